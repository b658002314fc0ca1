"""Axial members: bars, and strings that go slack, with Rayleigh's stiffness damping along and across them.

A member of length ``l``, direction ``d`` and tension ``t`` has the tangent
``(t / l) (I - d dᵀ) + (E_t A / l0) d dᵀ`` between its nodes. A sliding cable is one member that
runs through several segments: each has the first term, and the second is that of their whole length.

References
----------
.. [1] S. Ma, M. Chen and R. E. Skelton, "Tensegrity system dynamics based on finite element method",
   Composite Structures 280, 114838, 2022. doi:10.1016/j.compstruct.2021.114838
"""

from typing import Any

import numpy as np

from ..common.checks import Floats, Ints, Sparse
from ..structure.structure import Structure, cables_of
from .cable_limits import moved_mass_notes, running_mass_notes
from .clustered import axial_matrix
from .deformation import Deformation, at_nodes, compatibility, nodal_forces
from .element import DampingCoefficients, ElasticElement, Kernels, LinearDamping
from .integrator import Variable
from .member_kernels import (
    MemberTables,
    add_member_forces,
    add_member_tangent,
    commit_members,
    member_constants,
    member_variables,
    stiffest_members,
    strain_energy,
)
from .member_law import sideways_force
from .mesh import Numbering
from .nodal import connectivity, node_matrix, on_each_axis

_SEGMENT_COST = 2  # of each loop over the segments of cables, in member forces: they are taken one at a time


def stress_matrix(state: Deformation, tensions: Floats) -> Sparse:
    """The geometric stiffness ``(Cᵀ x̂ C) ⊗ I``, for the force densities ``x`` of these tensions."""
    densities, pairs = tensions / state.lengths, state.structure.pairs
    return on_each_axis(node_matrix(pairs, at_nodes(state, densities), -densities))


def material_matrix(state: Deformation, tensions: Floats) -> Sparse:
    """``K_E``, given the tensions that the geometric stiffness is built from."""
    cables = cables_of(state.structure)
    return axial_matrix(cables, compatibility(state), state.stiffnesses, -tensions / state.lengths)


class AxialMembers(ElasticElement):
    """All the bars and strings, those that slide included."""

    Tables = MemberTables
    kernels = Kernels(add_member_forces, add_member_tangent, strain_energy, commit_members)

    def is_in(self, structure: Structure) -> bool:
        return True

    def coupled_nodes(self, structure: Structure) -> Ints:
        return structure.pairs

    def forces(self, state: Deformation) -> Floats:
        return nodal_forces(state, state.tensions)

    def tangent(self, state: Deformation, tensions: Floats) -> Sparse:
        return stress_matrix(state, tensions) + material_matrix(state, tensions)

    def energies(self, state: Deformation) -> Floats:
        return state.member_law.energy(state.strains, state.plastic_offset) * state.rest_lengths

    def stiffness_bound(self, state: Deformation, tensions: Floats | float) -> Floats:
        # A cable is no stiffer than its segments would be if they were clamped, and had equal shares of it.
        axial = state.member_law.stiffest / state.cable_rest_lengths * cables_of(state.structure).counts
        return at_nodes(state, axial + np.abs(tensions) / state.lengths)

    def committed(self, state: Deformation) -> dict[str, Any]:
        return {
            "plastic_offset": state.member_law.committed(state.strains, state.plastic_offset),
            "rest_lengths": cables_of(state.structure).shared(state.rest_lengths, state.lengths),
        }

    def dynamic_forces(
        self, rest: Deformation, damping: DampingCoefficients, now: Deformation, velocity: Floats
    ) -> Floats:
        if not damping.beta:
            return self.forces(now).ravel()
        C = connectivity(rest.structure)
        directions, relative = now.vectors / now.lengths[:, None], C @ velocity.reshape(-1, 3)
        stretching = (directions * relative).sum(axis=1)
        axial = now.tensions + _dashpots(rest, damping) * cables_of(rest.structure).summed(stretching)
        axial = np.maximum(axial, now.member_law.floor) * ~now.slack  # A string never pushes.
        sideways = damping.beta * sideways_force(now.tensions, rest.tensions) / now.lengths
        return (
            nodal_forces(now, axial - sideways * stretching) + C.T @ (sideways[:, None] * relative)
        ).ravel()

    def linear_damping(self, rest: Deformation, damping: DampingCoefficients) -> LinearDamping:
        return LinearDamping(stiffness=damping.beta)

    def constants(
        self, rest: Deformation, damping: DampingCoefficients, numbering: Numbering
    ) -> dict[str, Any]:
        return member_constants(rest, _dashpots(rest, damping), damping.beta, numbering)

    def variables(
        self, rest: Deformation, damping: DampingCoefficients, numbering: Numbering
    ) -> dict[str, Variable]:
        return member_variables(rest, numbering)

    def cost(self, tables: MemberTables) -> float:
        return len(tables.length) + _SEGMENT_COST * (1 + tables.viscous) * len(tables.rest_extremes) // 2

    def allows_two_threads(self, rest: Deformation, damping: DampingCoefficients) -> bool:
        return not len(cables_of(rest.structure))

    def stiffest(self, tables: MemberTables, rest: Deformation, numbering: Numbering) -> MemberTables:
        return stiffest_members(tables, rest, numbering)

    def events(
        self, tables: MemberTables, rest: Deformation, numbering: Numbering
    ) -> list[tuple[float, str, Any, str]]:
        times = tables.event_times.reshape(-1, 4)[numbering.member_places]
        times = np.column_stack([times[:, :2], times[:, 2:].min(axis=1)])
        return [
            (
                float(times[member, k]),
                ("slack", "euler", "yield")[k],
                member,
                rest.structure.member_name(member),
            )
            for member, k in np.argwhere(np.isfinite(times)).tolist()
            if cables_of(rest.structure).leads[member] == member
        ]

    def has_parted(self, tables: MemberTables) -> bool:
        has_gone_slack = np.isfinite(tables.event_times[::4])
        return bool((has_gone_slack & (tables.tension == 0) & (tables.most_tension > 0)).any())

    def notes(self, tables: MemberTables, rest: Deformation, numbering: Numbering) -> list[str]:
        extremes = np.tile(rest.rest_lengths, (2, 1))
        extremes[:, cables_of(rest.structure).segments] = tables.rest_extremes.reshape(-1, 2).T
        return moved_mass_notes(rest, *extremes) or running_mass_notes(rest.structure, tables.slip_moments)


def _dashpots(rest: Deformation, damping: DampingCoefficients) -> Floats:
    """The dashpot along each member, in N s/m. A string that is slack at rest gets its own once it is taut."""
    return damping.beta * np.where(
        rest.slack, rest.member_law.elastic / rest.cable_rest_lengths, rest.stiffnesses
    )
