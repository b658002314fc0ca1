"""Sums over a structure's elements: what statics and modes need of them."""

from functools import reduce
from operator import add, or_
from typing import Any

import numpy as np

from ..common.checks import Flags, Floats, Ints, Sparse
from ..elements.catalogue import elements_of
from ..elements.deformation import Deformation
from ..elements.element import ElasticElement
from ..structure.structure import Structure


def elastic_elements(structure: Structure) -> list[ElasticElement]:
    """The elements that carry force at rest. The members are always one."""
    return [element for element in elements_of(structure) if isinstance(element, ElasticElement)]


def internal_forces(state: Deformation) -> Floats:
    """The nodal forces that hold every element at this deformation, shape (n, 3)."""
    return reduce(add, (element.forces(state) for element in elastic_elements(state.structure)))


def tangent_stiffness(state: Deformation, tensions: Floats) -> Sparse:
    """The derivative of the internal forces, with the geometric stiffness of these member tensions."""
    return reduce(add, (element.tangent(state, tensions) for element in elastic_elements(state.structure)))


def strain_energies(state: Deformation) -> Floats:
    """The potential of the internal forces, in J, as separate terms, such as one for each member."""
    return np.concatenate([element.energies(state) for element in elastic_elements(state.structure)])


def stiffness_bound(state: Deformation, tensions: Floats | float = 0.0) -> Floats:
    """A bound on the stiffness at each node, in N/m, including the geometric stiffness of these tensions."""
    return reduce(add, (each.stiffness_bound(state, tensions) for each in elastic_elements(state.structure)))


def committed_history(state: Deformation) -> dict[str, Any]:
    """The fields of the deformation that change when it is accepted, such as the plastic offsets."""
    elements = elastic_elements(state.structure)
    return {key: value for element in elements for key, value in element.committed(state).items()}


def grounded(state: Deformation) -> Flags:
    """The coordinates that a support or an element ties to the ground, shape (n, 3)."""
    return reduce(
        or_, (element.grounded(state) for element in elastic_elements(state.structure)), state.fixed
    )


def coupled_nodes(structure: Structure, *, elastic: bool = False) -> Ints:
    """Every pair of nodes that an element joins; with ``elastic``, only those that it joins at rest."""
    elements = elastic_elements(structure) if elastic else elements_of(structure)
    return np.concatenate([element.coupled_nodes(structure) for element in elements])
