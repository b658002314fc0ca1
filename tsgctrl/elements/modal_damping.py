"""Modal damping: ``U diag(rates) Uᵀ``, which gives every mode its own damping ratio.

This is Wilson and Penzien's superposition of modal damping matrices, with ``U = M Φ``. A constant matrix would
brake a member that merely turns. So the members' share of ``U`` follows their present directions and rates of
stretch, and only the rest keeps its direction.

References
----------
.. [1] E. L. Wilson and J. Penzien, "Evaluation of orthogonal damping matrices", International Journal for
   Numerical Methods in Engineering 4, 5-10, 1972.
"""

from typing import Any, NamedTuple

import numpy as np

from ..common.checks import Floats
from ..common.jit import inline
from ..common.lanes import load, padded, splat, store, total, zeros
from ..structure.structure import Structure
from .deformation import Deformation, compatibility, nodal_forces
from .element import PRODUCTS_PER_MEMBER, DampingCoefficients, ForceElement, Kernels, LinearDamping
from .integrator import Variable
from .mesh import Mesh, Numbering, across, pull


class ModalTables(NamedTuple):
    rates: Floats
    shapes: Floats  # for each mode, the part of U that keeps its direction
    stretches: Floats  # for each mode, the part that turns with the members; empty on a large model
    floor: Floats  # each member's least force
    modal_scratch: Floats  # each member's rate of stretch, then its damping force
    length: Floats
    tension: Floats


@inline
def _add_forces(
    modal: ModalTables, mesh: Mesh, state: Floats, forces: Floats, half: int, halves: int
) -> float:
    nodes, power, along = mesh.nodes, 0.0, modal.modal_scratch
    groups = mesh.groups if len(modal.stretches) else 0
    count = 4 * groups
    for member in range(count):
        rate = total(_direction(modal, mesh, state, member) * across(mesh.ends, state, nodes, member))
        along[member] = rate if modal.tension[member] > modal.floor[member] else 0.0
        along[count + member] = 0.0
    for mode in range(half, len(modal.rates), halves):
        even, odd = splat(0.0), splat(0.0)
        for pair in range(nodes // 2):
            even += load(modal.shapes, mode * nodes + 2 * pair) * load(state, nodes + 2 * pair)
            odd += load(modal.shapes, mode * nodes + 2 * pair + 1) * load(state, nodes + 2 * pair + 1)
        stretching = splat(0.0)
        for group in range(groups):
            stretching += load(modal.stretches, mode * groups + group) * load(along, group)
        force = modal.rates[mode] * total(even + odd + stretching)
        power += force * total(even + odd)
        for node in range(nodes):
            store(forces, node, load(forces, node) - force * load(modal.shapes, mode * nodes + node))
        for group in range(groups):
            axial = force * load(modal.stretches, mode * groups + group)
            store(along, groups + group, load(along, groups + group) + axial)
    for member in range(count):
        spare = modal.tension[member] - modal.floor[member]
        if spare > 0:  # A string never pushes, its damping included.
            force = max(along[count + member], -spare)
            pull(mesh.ends, forces, member, force * _direction(modal, mesh, state, member))
            power += force * along[member]
    return power


@inline
def _direction(modal: ModalTables, mesh: Mesh, state: Floats, member: int) -> Any:
    return (load(mesh.spans, member) + across(mesh.ends, state, 0, member)) * (1 / modal.length[member])


class ModalDamping(ForceElement):
    """The damping of a ``ratio`` that holds for every mode."""

    Tables = ModalTables
    kernels = Kernels(_add_forces)

    def is_in(self, structure: Structure) -> bool:
        return bool(structure.damping and structure.damping.ratio and not structure.damping.frequencies)

    def dynamic_forces(
        self, rest: Deformation, damping: DampingCoefficients, now: Deformation, velocity: Floats
    ) -> Floats:
        if not len(damping.stretches):
            return damping.shapes @ (damping.rates * (velocity @ damping.shapes))
        # U less the part that turns, as it stood at rest, plus that part as it stands now.
        first, second = rest.structure.pairs.T
        relative = velocity.reshape(-1, 3)[second] - velocity.reshape(-1, 3)[first]
        before, after = ((each.vectors * relative).sum(axis=1) / each.lengths for each in (rest, now))
        modal = damping.rates * (
            velocity @ damping.shapes + (after * ~now.slack - before) @ damping.stretches
        )
        axial = damping.stretches @ modal
        pulling = np.maximum(axial, now.member_law.floor - now.tensions) * ~now.slack
        return damping.shapes @ modal + (nodal_forces(now, pulling) - nodal_forces(rest, axial)).ravel()

    def linear_damping(self, rest: Deformation, damping: DampingCoefficients) -> LinearDamping:
        return LinearDamping(modal=(damping.shapes, damping.rates))

    def constants(
        self, rest: Deformation, damping: DampingCoefficients, numbering: Numbering
    ) -> dict[str, Any]:
        fixed, stretches, floor = damping.shapes, np.zeros(0), np.zeros(0)
        if len(damping.stretches):
            fixed = fixed - compatibility(rest).T.tocsr() @ damping.stretches
            stretches = padded(damping.stretches[numbering.member_order].T)
            floor = numbering.on_members(rest.member_law.floor)
        shapes = zeros(4 * numbering.nodes * len(damping.rates))
        shapes.reshape(-1, 4 * numbering.nodes)[:, numbering.slots] = fixed.T
        return {"rates": damping.rates, "shapes": shapes, "stretches": stretches, "floor": floor}

    def variables(
        self, rest: Deformation, damping: DampingCoefficients, numbering: Numbering
    ) -> dict[str, Variable]:
        return {"modal_scratch": Variable(padded(np.zeros((2, len(damping.stretches)))))}

    def cost(self, tables: ModalTables) -> float:
        products = 2 * (len(tables.shapes) + len(tables.stretches))
        return products / PRODUCTS_PER_MEMBER + len(tables.floor)

    def stiffest(self, tables: ModalTables, rest: Deformation, numbering: Numbering) -> ModalTables:
        return tables._replace(floor=np.full(len(tables.floor), -np.inf))

    def allows_two_threads(self, rest: Deformation, damping: DampingCoefficients) -> bool:
        return not len(damping.stretches)  # Every mode reads the tension of every member.
