"""The tables of the time loop that depend on the plant alone, and so serve all of its runs."""

from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..common.lanes import padded
from ..elements.catalogue import ELEMENTS
from ..elements.integrator import Variable
from ..elements.mesh import Mesh, Numbering, index_array
from ..elements.nodal import mass_coupling
from ..mechanics.factor import node_order
from ..mechanics.operating_point import OperatingPoint
from ..models.access import operating_point
from ..models.plant import Plant
from ..structure.structure import cables_of
from .kernels.layout import InverseMass
from .row_blocks import dense_inverse_mass, sparse_inverse_mass, split_in_halves

_DENSE_UP_TO = 40  # moving nodes, up to which a product with the dense inverse of M beats substitution
_SPLIT_FROM = 5000  # members, from which half of a step is long enough to be worth handing to a second thread
_TABLES: "WeakKeyDictionary[OperatingPoint, ModelTables]" = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class ModelTables:
    """A plant's structure, laid out for the time loop."""

    numbering: Numbering
    mesh: Mesh
    inverse_mass: InverseMass
    split: bool  # whether the work is laid out for two threads
    constants: tuple[dict[str, Any], ...]  # the constant tables of each of ELEMENTS
    variables: dict[str, Variable]  # the variables of all the elements, by name


def tables_of(plant: Plant) -> ModelTables:
    """The plant's tables, made on first use. Plants that differ only in their signals share them."""
    if (point := operating_point(plant)) not in _TABLES:
        _TABLES[point] = _tables(point)
    return _TABLES[point]


def _tables(point: OperatingPoint) -> ModelTables:
    state, structure, damping = point.state, point.state.structure, point.damping.coefficients
    constrained = np.asarray(state.fixed.all(axis=1))
    moving = int((~constrained).sum())
    dense = moving <= _DENSE_UP_TO
    order = np.arange(len(constrained)) if dense else node_order(structure)
    order = order[np.argsort(constrained[order], kind="stable")]
    split, halves = len(structure.pairs) >= _SPLIT_FROM and not dense, (0, 0)
    split = split and all(element.allows_two_threads(state, damping) for element in ELEMENTS)
    if split:
        order[:moving], halves = split_in_halves(order[:moving], structure.pairs)
    places = np.argsort(order)
    first = places[structure.pairs].min(axis=1)
    numbering = Numbering(places, np.arange(len(first)) if dense else np.argsort(first, kind="stable"))
    nodes, free = order[:moving], ~state.fixed[order[:moving]]
    inverse_mass = (
        dense_inverse_mass(structure, mass_coupling(structure), nodes, free, numbering.nodes)
        if dense
        else sparse_inverse_mass(structure, nodes, free, numbering.nodes, halves)
    )
    variables = [pair for each in ELEMENTS for pair in each.variables(state, damping, numbering).items()]
    if len(dict(variables)) < len(variables):
        raise TypeError("Two force elements have a variable of the same name. Rename one.")
    constants = tuple(element.constants(state, damping, numbering) for element in ELEMENTS)
    return ModelTables(
        numbering, _mesh(point, numbering, moving), inverse_mass, split, constants, dict(variables)
    )


def _mesh(point: OperatingPoint, numbering: Numbering, moving: int) -> Mesh:
    state, structure, order = point.state, point.state.structure, numbering.member_order
    ends, padding = numbering.node_places[structure.pairs[order]], -len(order) % 4
    # A cable's unknown follows the last of its moving nodes, where eliminating it couples no further nodes.
    cables = cables_of(structure)
    nodes, last = numbering.node_places[structure.pairs[cables.segments]], np.full(len(cables), -1)
    np.maximum.at(last, cables.owners, np.where(nodes < moving, nodes, -1).max(axis=1))
    rows = np.argsort(np.argsort(np.r_[np.arange(numbering.nodes), last], kind="stable"))
    return Mesh(
        nodes=numbering.nodes,
        members=len(order),
        groups=(len(order) + padding) // 4,
        alpha=float(point.damping.alpha),
        # The members that pad the last group join a node to itself, one metre long and with no stiffness.
        ends=index_array(np.concatenate([ends, np.full((padding, 2), numbering.nodes - 1)])),
        spans=padded(np.concatenate([state.vectors[order], np.tile([1.0, 0, 0], (padding, 1))])),
        coupling=numbering.on_members(mass_coupling(structure)),
        loads=numbering.on_nodes(state.loads + structure.weights),
        masses=numbering.on_nodes(structure.nodal_masses[:, None]),
        free=numbering.on_nodes(~state.fixed),
        axes=padded(np.eye(3)),
        segments=index_array(numbering.member_places[cables.segments]),
        cable_starts=index_array(cables.starts),
        vertices=index_array(rows[: numbering.nodes]),
        hubs=index_array(rows[numbering.nodes :]),
    )
