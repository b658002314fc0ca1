"""The member law, written once for statics, linearization and the time loop.

Every material is a linear spring in parallel with springs that saturate, one for each kink of its curve::

    stress = last_slope * strain + sum(drop * clip(strain - plastic_offset, -limit, limit))

``drop`` is the fall of the slope at the kink, and ``limit`` is the strain there. This is the form of Iwan's
parallel-series model [1]_. A plastic material has one such spring, whose ``plastic_offset`` follows the strain
while it is saturated, which gives bilinear kinematic hardening. In an elastic material the offset stays 0, so,
unlike Iwan's model, it unloads along its loading curve.

A string's stress has a floor at zero. The formulae have no branches, so the time loop can evaluate four members
at once in vector registers.

References
----------
.. [1] W. D. Iwan, "A distributed-element model for hysteresis and its steady-state dynamic response", Journal
   of Applied Mechanics 33(4), 893-900, 1966.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..common.checks import Flags, Floats
from ..common.jit import shared
from ..common.lanes import greater, lesser
from ..structure.structure import Structure, cables_of

# A spring counts as saturated within this fraction of its limit. The return mapping leaves a yielding member on
# the yield surface only to round-off, which this must exceed so that the member keeps its hardening slope.
_YIELD_TOLERANCE = 1e-9
# A string counts as slack only if it is short of its unstressed length by more than this strain. It is some
# tens of times the round-off of a strain, so that a string drawn with no tension keeps its stiffness.
_SLACK_STRAIN = 1e-14
# The sideways damping fades out once a member's force is this many times smaller than at equilibrium. It must be
# above 1, so that small vibrations have the damping of the linear model.
_FADE_RATIO = 4


@shared
def clip(value: Any, low: Any, high: Any) -> Any:
    """The value, kept between two bounds."""
    return lesser(greater(value, low), high)


@shared
def strain_of(length: Any, rest_length: Any) -> Any:
    """Engineering strain."""
    return (length - rest_length) / rest_length


@shared
def kink_force(strain: Any, plastic_offset: Any, drop: Any, limit: Any) -> Any:
    """The force in one saturating spring."""
    return drop * clip(strain - plastic_offset, -limit, limit)


@shared
def kink_tangent(strain: Any, plastic_offset: Any, drop: Any, limit: Any) -> Any:
    """The slope of one saturating spring. On the yield surface it counts as saturated."""
    return drop * (np.abs(strain - plastic_offset) < limit * (1 - _YIELD_TOLERANCE))


@shared
def kink_energy(strain: Any, plastic_offset: Any, drop: Any, limit: Any) -> Any:
    """The work done on one saturating spring since ``plastic_offset`` was committed, per rest length."""
    elastic_strain = clip(strain - plastic_offset, -limit, limit)
    return drop * elastic_strain * (strain - plastic_offset - elastic_strain / 2)


@shared
def return_mapping(strain: Any, plastic_offset: Any, limit: Any) -> Any:
    """Return mapping: the plastic offset of a plastic member once this strain is accepted.

    The trial state keeps the old offset. If that lies outside the yield surface, the offset moves just far enough
    to put it back on the surface [1]_. In one dimension this projection is a clip.

    References
    ----------
    .. [1] J. C. Simo and T. J. R. Hughes, "Computational Inelasticity", Springer, 1998.
    """
    return clip(plastic_offset, strain - limit, strain + limit)


@dataclass(frozen=True)
class MemberLaw:
    """The constants of the member law for every member, in N: each modulus is multiplied by the area."""

    last: Floats  # (m,) the last slope
    drops: Floats  # (kinks, m) the fall of the slope at each kink
    limits: Floats  # (kinks, m) the strain at each kink, and infinity where a material has fewer kinks
    plastic: Flags  # (m,) which members are plastic; those have only the first kink
    floor: Floats  # (m,) the least force: 0 for strings that go slack, and otherwise minus infinity

    @classmethod
    def of(cls, structure: Structure) -> "MemberLaw":
        """The member law of a structure's materials and areas."""
        count = len(structure.pairs)
        kinks = max(len(group.material.kinks) for group in structure.members)
        last, plastic = np.empty(count), np.zeros(count, dtype=bool)
        drops, limits = np.zeros((kinks, count)), np.full((kinks, count), np.inf)
        for group, own in zip(structure.members, structure.groups.values(), strict=True):
            slopes, strains = group.material.slopes, group.material.kinks
            last[own] = slopes[-1] * group.area
            drops[: len(strains), own] = np.outer(-np.diff(slopes), group.area)
            limits[: len(strains), own] = strains[:, None]
            plastic[own] = group.material.yield_stress is not None
        leads = cables_of(structure).leads  # The areas along a cable may differ by rounding.
        return cls(
            last[leads], drops[:, leads], limits, plastic, np.where(structure.goes_slack, 0.0, -np.inf)
        )

    @property
    def elastic(self) -> Floats:
        """Modulus times area on the first branch."""
        return self.last + self.drops.sum(axis=0)

    @property
    def stiffest(self) -> Floats:
        """Modulus times area on the steepest branch."""
        return self.last + np.cumsum(self.drops[::-1], axis=0).max(axis=0, initial=0.0)

    def softened(self, max_rigidity: float) -> "MemberLaw":
        """The same curves, scaled down so that no string's modulus times area is above ``max_rigidity``."""
        scale = np.where(self.floor == 0, np.minimum(max_rigidity / self.elastic, 1.0), 1.0)
        return replace(self, last=scale * self.last, drops=scale * self.drops)

    def unclipped(self, strain: Floats, plastic_offset: Floats) -> Floats:
        """The force that a member would carry if it could push."""
        return self.last * strain + kink_force(strain, plastic_offset, self.drops, self.limits).sum(axis=0)

    def force(self, strain: Floats, plastic_offset: Floats) -> Floats:
        """The axial force, positive in tension."""
        return np.maximum(self.unclipped(strain, plastic_offset), self.floor)

    def slack(self, strain: Floats, plastic_offset: Floats) -> Flags:
        """Which strings are shorter than their unstressed length by more than round-off."""
        return self.unclipped(strain, plastic_offset) < self.floor - _SLACK_STRAIN * self.elastic

    def tangent(self, strain: Floats, plastic_offset: Floats) -> Floats:
        """Tangent modulus times area. A string exactly at zero tension counts as taut."""
        slope = self.last + kink_tangent(strain, plastic_offset, self.drops, self.limits).sum(axis=0)
        return np.where(self.slack(strain, plastic_offset), 0.0, slope)

    def energy(self, strain: Floats, plastic_offset: Floats) -> Floats:
        """The potential of ``force``, per rest length, at a constant ``plastic_offset``."""
        unstressed_strain = self.drops.sum(axis=0) * plastic_offset / self.elastic
        strain = np.where(self.floor == 0, np.maximum(strain, unstressed_strain), strain)
        return self.last * strain**2 / 2 + kink_energy(strain, plastic_offset, self.drops, self.limits).sum(
            axis=0
        )

    def committed(self, strain: Floats, plastic_offset: Floats) -> Floats:
        """The plastic offsets after accepting this strain. A slack string does not yield in compression."""
        if not self.plastic.any():
            return plastic_offset
        may_yield = self.plastic & ~self.slack(strain, plastic_offset)
        return np.where(may_yield, return_mapping(strain, plastic_offset, self.limits[0]), plastic_offset)


@shared
def sideways_force(tension: Any, at_rest: Any) -> Any:
    """The axial force that sets a member's sideways damping.

    Rayleigh's term ``beta K_T`` includes the geometric stiffness, so it damps motion across a member with the
    coefficient ``beta * force / length``. The force is taken at equilibrium, so that the centrifugal tension of a
    spinning bar does not brake it. It fades out as the member unloads. A compressed bar's coefficient is
    negative, and would feed energy in once the strings that offset it had gone slack.
    """
    return clip(_FADE_RATIO * tension, lesser(at_rest, 0.0), greater(at_rest, 0.0))
