"""A structure at one position, with everything that decides its forces there."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..common.checks import Flags, Floats, Ints, Sparse, frozen
from ..structure.structure import Structure, cables_of
from .member_law import MemberLaw, strain_of


@dataclass(frozen=True, eq=False, repr=False)
class Deformation:
    """Positions, rest lengths, loads, constraints and plastic state, and the members' strains and forces."""

    structure: Structure
    nodes: Floats  # (n, 3)
    rest_lengths: Floats  # (m,); of a cable's segments only the sum counts
    loads: Floats  # (n, 3), without gravity
    fixed: Flags  # (n, 3)
    plastic_offset: Floats  # (m,) the committed plastic state
    member_law: MemberLaw
    # Whether yielding members take their elastic modulus in the tangent, as they do when they unload.
    elastic_tangent: bool = field(default=False, kw_only=True)
    damper_commands: Floats | None = field(default=None, kw_only=True)  # in motion; they do nothing at rest
    # (n, 3): the point of the floor that each node is tied to by friction. None stands for where the node is.
    anchors: Floats | None = field(default=None, kw_only=True)
    grips: Floats | None = field(default=None, kw_only=True)  # (n,) limits on friction, in place of Coulomb's

    def __post_init__(self) -> None:
        for array in (self.nodes, self.rest_lengths, self.loads, self.fixed, self.plastic_offset):
            frozen(array)

    @cached_property
    def a(self) -> Ints:
        """The free coordinates, stacked node by node."""
        return frozen(np.flatnonzero(~self.fixed))

    @cached_property
    def b(self) -> Ints:
        """The constrained coordinates."""
        return frozen(np.flatnonzero(self.fixed))

    @property
    def displacements(self) -> Floats:
        """How far each node is from where it was drawn, shape (n, 3)."""
        return self.nodes - self.structure.nodes

    @cached_property
    def vectors(self) -> Floats:
        """Each member as a vector from its first node to its second, shape (m, 3)."""
        first, second = self.structure.pairs.T
        return frozen(self.nodes[second] - self.nodes[first])

    @cached_property
    def lengths(self) -> Floats:
        """The length of every member, in m."""
        return frozen(np.linalg.norm(self.vectors, axis=1))

    @cached_property
    def cable_lengths(self) -> Floats:
        """The same, but a segment has the length of its whole cable."""
        return frozen(cables_of(self.structure).summed(self.lengths))

    @cached_property
    def cable_rest_lengths(self) -> Floats:
        """The rest length of every member, or of its whole cable."""
        return frozen(cables_of(self.structure).summed(self.rest_lengths))

    @cached_property
    def strains(self) -> Floats:
        """The engineering strain of every member."""
        return frozen(strain_of(self.cable_lengths, self.cable_rest_lengths))

    @cached_property
    def tensions(self) -> Floats:
        """The force in every member, in N; compression is negative."""
        return frozen(self.member_law.force(self.strains, self.plastic_offset))

    @cached_property
    def euler_loads(self) -> Floats:
        """The compression that buckles each pinned bar at its present rest length; infinite for strings."""
        return frozen(self.structure.euler_loads * (self.structure.lengths / self.rest_lengths) ** 2)

    @cached_property
    def slack(self) -> Flags:
        """Which members are slack strings."""
        return frozen(self.member_law.slack(self.strains, self.plastic_offset))

    @cached_property
    def yielding(self) -> Flags:
        """Which plastic members are on their yield surface."""
        softened = self.member_law.tangent(self.strains, self.plastic_offset) < self.member_law.elastic
        return frozen(self.member_law.plastic & softened & ~self.slack)

    @cached_property
    def stiffnesses(self) -> Floats:
        """The axial tangent stiffness ``E_t A / l0`` of every member, or of its whole cable, in N/m."""
        slope = self.member_law.tangent(self.strains, self.plastic_offset)
        if self.elastic_tangent:
            slope = np.where(self.yielding, self.member_law.elastic, slope)
        return frozen(slope / self.cable_rest_lengths)


def nodal_forces(state: Deformation, tensions: Floats) -> Floats:
    """``A2 t``: the nodal forces that hold the members at these tensions, shape (n, 3)."""
    first, second = state.structure.pairs.T
    count = len(state.nodes)
    end_forces = state.vectors.T * (tensions / state.lengths)
    return np.stack(
        [np.bincount(second, f, count) - np.bincount(first, f, count) for f in end_forces], axis=1
    )


def release_rates(state: Deformation) -> Floats:
    """``-∂t/∂l0``: how much force each member loses per metre that it is paid out."""
    return state.stiffnesses * state.cable_lengths / state.cable_rest_lengths


def tension_changes(state: Deformation, elongations: Floats) -> Floats:
    """The change of each tension, to first order, for the members' elongations or for each column of many."""
    return (state.stiffnesses * cables_of(state.structure).summed(elongations).T).T


def at_nodes(state: Deformation, values: Any) -> Floats:
    """The sum of a member quantity over the members that meet at each node."""
    return np.bincount(state.structure.pairs.ravel(), np.repeat(values, 2), len(state.nodes))


def compatibility(state: Deformation) -> Sparse:
    """``B_l``, which takes the motion of all coordinates to the changes of the members' lengths."""
    return stretch_matrix(state.nodes, state.structure.pairs)


def stretch_matrix(nodes: Floats, pairs: Ints) -> Sparse:
    """The same for the distances between any pairs of nodes."""
    vectors = nodes[pairs[:, 1]] - nodes[pairs[:, 0]]
    count, directions = len(pairs), vectors / np.linalg.norm(vectors, axis=1)[:, None]
    columns = (3 * pairs[:, :, None] + np.arange(3)).ravel()
    entries = np.hstack([-directions, directions]).ravel(), columns, np.arange(0, 6 * count + 1, 6)
    return sparse.csr_array(entries, shape=(count, nodes.size))
