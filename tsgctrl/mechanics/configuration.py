"""A structure at one position, and the balance of the forces on its nodes."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from ..common.checks import EPSILON, Floats
from ..common.errors import InputError, SolverError, listed
from ..common.summary import Summarized, table
from ..elements.cable_limits import closed_up
from ..elements.cables import CLOSED_LENGTH
from ..elements.deformation import Deformation
from ..elements.floor import contact_forces
from ..elements.member_law import MemberLaw, strain_of
from ..structure.structure import AXES, Structure, cables_of
from .assembly import internal_forces, stiffness_bound

# A given state counts as being at rest if no net force exceeds this fraction of the largest force. It is much
# wider than the solvers' tolerances, to admit a structure whose forces were typed to about seven digits.
AT_REST_TOLERANCE = 1e-6
# Rounding the coordinates leaves a net force of about EPSILON times the largest coordinate times the stiffness
# at the node, which no solver can remove. A few times that is allowed, as a length takes several roundings.
_FORCE_ROUND_OFF = 4 * EPSILON


class Configuration(Deformation, Summarized):
    """A deformation with the net forces of all its elements. It need not be in balance."""

    @property
    def reactions(self) -> Floats:
        """The force of each support on the structure, shape (n, 3); zero on the free coordinates."""
        return np.where(self.fixed, -self._net_forces, 0.0)

    @property
    def contact_forces(self) -> Floats:
        """The force of the floor on each node, shape (n, 3)."""
        return contact_forces(self)

    @property
    def residual(self) -> float:
        """The largest force out of balance on a free coordinate, in N."""
        return float(np.abs(self._imbalance).max(initial=0.0))

    def unloading(self) -> Self:
        """The same state with yielding members at their elastic modulus, which small vibrations follow."""
        return replace(self, elastic_tangent=True)

    def summary(self) -> str:
        """The largest displacement, the residual and each group's range of forces."""
        rows = [
            (name, float(self.tensions[own].min()), float(self.tensions[own].max()), self.slack[own].sum())
            for name, own in self.structure.groups.items()
        ]
        return (
            f"{type(self).__name__} of {self.structure.name or 'the structure'}: nodes within "
            f"{np.linalg.norm(self.displacements, axis=1).max():.3g} m of the drawing, "
            f"residual {self.residual:.2g} N\n" + table(("group", "least (N)", "most (N)", "slack"), rows)
        )

    @cached_property
    def _net_forces(self) -> Floats:
        return self.loads + self.structure.weights - internal_forces(self)

    @property
    def _imbalance(self) -> Floats:
        return self._net_forces.ravel()[self.a]


class Equilibrium(Configuration):
    """A structure in balance, as ``equilibrium`` returns it.

    Attributes
    ----------
    structure : Structure
    nodes, displacements, reactions, contact_forces : ndarray, shape (n, 3)
    tensions, lengths, rest_lengths, strains, slack, yielding : ndarray, shape (m,)
        A segment of a sliding cable has the share of the rest length that lies in it now.
    residual : float
    """


def as_drawn(subject: Structure | Configuration) -> Configuration:
    """The configuration of a structure at its drawn position. A configuration is returned as it is."""
    if isinstance(subject, Configuration):
        return subject
    if not isinstance(subject, Structure):
        raise InputError(f"Expected a Structure or an Equilibrium, not {type(subject).__name__}.")
    member_law, rest = MemberLaw.of(subject), subject.rest_lengths
    strains = strain_of(*map(cables_of(subject).summed, (subject.lengths, rest)))
    plastic_offset = member_law.committed(strains, np.zeros(len(rest)))
    return Configuration(
        subject, subject.nodes, rest, subject.nodal_loads, subject.fixed, plastic_offset, member_law
    )


def imbalance(state: Configuration) -> Floats:
    """The net force on each free coordinate."""
    return state._imbalance


def is_balanced(state: Configuration, tolerance: float) -> bool:
    """Whether every net force is within this fraction of the largest force, plus its own round-off."""
    applied = (state.loads + state.structure.weights).ravel()[state.a]
    scale = max(np.abs(state.tensions).max(), np.abs(applied).max(initial=0.0))
    round_off = _FORCE_ROUND_OFF * np.abs(state.nodes).max() * stiffness_bound(state)
    return bool((np.abs(imbalance(state)) <= tolerance * scale + round_off[state.a // 3]).all())


def coordinate_name(coordinate: int) -> str:
    """How messages speak of a coordinate, such as ``node 7 along x``."""
    return f"node {coordinate // 3} along {AXES[coordinate % 3]}"


def worst_imbalance(state: Configuration) -> str:
    """A phrase that gives the largest net force and its place."""
    place = coordinate_name(state.a[np.argmax(np.abs(imbalance(state)))])
    return f"{state.residual:.3g} N is out of balance at {place}"


def require_lengths(state: Configuration) -> None:
    """Raise SolverError if a taut segment of a cable has closed up, or if any member has no length."""
    structure = state.structure
    if structure.cables:
        shares = np.where(
            cables_of(structure).is_segment & ~state.slack, state.lengths / structure.lengths, 1.0
        )
        if shares.min() < CLOSED_LENGTH:
            raise SolverError(closed_up(structure, int(shares.argmin())))
    for member in np.flatnonzero(state.lengths == 0)[:1]:
        raise SolverError(
            f"The ends of {structure.member_name(member)} are brought to one place. Move them less."
        )


def require_mass(state: Configuration) -> None:
    """Refuse a structure that cannot move, or that has a free node with no inertia."""
    if not len(state.a):
        raise InputError("Every coordinate is held, so nothing can move. Remove a support.")
    massless = np.flatnonzero((state.structure.nodal_masses <= 0) & ~state.fixed.all(axis=1))
    if len(massless):
        raise InputError(
            f"Node {listed(massless)} has no mass. Give it a point mass, or one of its members a density."
        )
