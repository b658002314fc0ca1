"""Viscous dampers between pairs of nodes: linear, power-law and semi-active.

A power law's slope is unbounded: at rest for an exponent below 1, and at high speed for one above. So each pass
caps the ratio of force to speed at what its step can integrate, which is a regularization that vanishes with the
step. The kernel reports the power of the exact law, so the energy balance shows what the cap has left out.
It also sums each damper's *creep*: the travel beyond what the exact law allows under the same force. A cap that
binds at working speeds shows as a creep that does not fall from pass to pass, or as a force that grows; see
``uncertainty.py``.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..common.blocks import Blocks
from ..common.checks import TINY, Floats, Ints, Sparse
from ..common.jit import inline, rarely
from ..common.lanes import load, padded, total
from ..structure.structure import Structure, dampers_of
from .deformation import Deformation, at_nodes, stretch_matrix
from .element import DampingCoefficients, ForceElement, Kernels, LinearDamping, Nonlinearity
from .integrator import NOW, InputMap, State, Variable
from .member_law import clip
from .mesh import Mesh, Numbering, across, add_pair_tangent, index_array, pull
from .nodal import mass_coupling

_NO_CAP = 1e150  # in N s/m. It exceeds any physical value, yet its product with a speed stays finite.
_LINEAR_COST, _POWER_COST = 3, 12  # of one damper, in member forces: they are taken one at a time


class DamperTables(NamedTuple):
    """The dampers' constants, and then their variables."""

    ends: Ints
    spans: Floats
    least: Floats
    most: Floats
    exponents: Floats
    caps: Floats  # on the ratio of force to speed, in N s/m
    damper_command: Floats
    damper_force: Floats
    damper_slope: Floats  # what Newton's iteration takes for the derivative of the force with the speed
    damper_creep: (
        Floats  # four for each: its rate, its sum, the peak of that, and the peak motion of the nodes
    )


@inline
def _add_forces(
    dampers: DamperTables, mesh: Mesh, state: Floats, forces: Floats, half: int, halves: int
) -> float:
    power, count = 0.0, len(dampers.least)
    if not rarely(count):
        return power
    for k in range(count * half // halves, count * (half + 1) // halves):
        span = load(dampers.spans, k) + across(dampers.ends, state, 0, k)
        direction = span * (1 / math.sqrt(total(span * span) + TINY))
        rate = total(direction * across(dampers.ends, state, mesh.nodes, k))
        speed, sign, exponent = abs(rate), math.copysign(1.0, rate), dampers.exponents[k]
        powered, wanted = speed if exponent == 1 else speed**exponent, sign * dampers.damper_command[k]
        exact = clip(wanted, dampers.least[k] * powered, dampers.most[k] * powered)
        force = min(exact, dampers.caps[k] * speed)
        dampers.damper_force[k] = sign * force
        creeping = rate * (1 - (force / exact) ** (1 / exponent)) if force < exact else 0.0
        dampers.damper_creep[4 * k] = creeping
        # The secant serves for a concave law, on whose tangent Newton's iteration would overshoot zero.
        at_rest = dampers.caps[k] if exponent < 1 else dampers.least[k] * (exponent == 1)
        slope = max(exponent, 1.0) * force / speed * (force != wanted) if speed else at_rest
        dampers.damper_slope[k] = slope
        pull(dampers.ends, forces, k, sign * force * direction)
        power += exact * speed
    return power


@inline
def _add_tangent(dampers: DamperTables, mesh: Mesh, state: Floats, blocks: Blocks, tau: float) -> None:
    for k in range(len(dampers.least)):
        span = load(dampers.spans, k) + across(dampers.ends, state, 0, k)
        along = tau * dampers.damper_slope[k] / (total(span * span) + TINY)
        add_pair_tangent(mesh, blocks, dampers.ends, k, span, along, 0.0)


@inline
def _commit(dampers: DamperTables, mesh: Mesh, inputs: InputMap, state: State, time: float) -> float:
    creep = dampers.damper_creep
    if not rarely(len(creep)):
        return 0.0
    for k in range(len(dampers.least)):
        if dampers.exponents[k] != 1:
            creep[4 * k + 1] += creep[4 * k] * (time - state.clock[NOW])
            creep[4 * k + 2] = max(creep[4 * k + 2], abs(creep[4 * k + 1]))
            span = load(dampers.spans, k)
            for end in range(2 * k, 2 * k + 2):
                along = abs(total(span * load(state.trial, dampers.ends[end]))) / math.sqrt(
                    total(span * span)
                )
                creep[4 * k + 3] = max(creep[4 * k + 3], along)
    return 0.0


def damper_stretches(state: Deformation) -> Sparse:
    """The matrix from the motion of all coordinates to the changes of the dampers' lengths."""
    return stretch_matrix(state.nodes, dampers_of(state.structure).pairs)


def linear_coefficients(structure: Structure) -> Floats:
    """Each damper's coefficient in the linear model, which leaves a power law out."""
    table = dampers_of(structure)
    return table.least * (table.exponents == 1)


def damper_tensions(now: Deformation, velocity: Floats) -> Floats:
    """The force in each damper, by its exact law."""
    table, rates = dampers_of(now.structure), damper_stretches(now) @ velocity
    bounds = np.sort(
        np.array([table.least, table.most]) * np.sign(rates) * np.abs(rates) ** table.exponents, axis=0
    )
    return np.clip(0.0 if now.damper_commands is None else now.damper_commands, *bounds)


class ViscousDampers(ForceElement):
    """All the dampers of a structure."""

    Tables = DamperTables
    kernels = Kernels(_add_forces, _add_tangent, commit=_commit)

    def is_in(self, structure: Structure) -> bool:
        return bool(structure.dampers)

    def coupled_nodes(self, structure: Structure) -> Ints:
        return dampers_of(structure).pairs

    def nonlinearities(self, structure: Structure) -> list[Nonlinearity]:
        table = dampers_of(structure)
        curved = np.flatnonzero((table.exponents != 1) & (table.most > 0))
        power_laws = [
            Nonlinearity(
                f"{table.name(k)} has an exponent of {table.exponents[k]:g}, so it has no linearization, and the "
                "linear model leaves out every such damper. To design with them, put linear dampers in their "
                "place, with a coefficient of c v**(exponent - 1) for a typical speed v.",
                is_left_out=True,
                regularized=tuple(f"damper_force[{each}]" for each in curved),
            )
            for k in curved[:1]
        ]
        return power_laws + [
            Nonlinearity(
                f"{table.name(k)} is semi-active. Poles, margins and linear runs take its command for an ideal "
                "pair of forces, of which it gives only what resists its motion.",
                is_left_out=False,
            )
            for k in np.flatnonzero(table.is_semi_active)[:1]
        ]

    def dynamic_forces(
        self, rest: Deformation, damping: DampingCoefficients, now: Deformation, velocity: Floats
    ) -> Floats:
        return damper_stretches(now).T @ damper_tensions(now, velocity)

    def linear_damping(self, rest: Deformation, damping: DampingCoefficients) -> LinearDamping:
        stretches, coefficients = damper_stretches(rest), linear_coefficients(rest.structure)
        matrix = sparse.csr_array(stretches.T @ sparse.diags_array(coefficients) @ stretches)
        return LinearDamping(matrix=matrix if coefficients.any() else None)

    def constants(
        self, rest: Deformation, damping: DampingCoefficients, numbering: Numbering
    ) -> dict[str, Any]:
        table = dampers_of(rest.structure)
        return {
            "ends": index_array(numbering.node_places[table.pairs]),
            "spans": padded(rest.nodes[table.pairs[:, 1]] - rest.nodes[table.pairs[:, 0]]),
            **{key: getattr(table, key).copy() for key in ("least", "most", "exponents")},
            "caps": np.full(len(table.pairs), _NO_CAP),
        }

    def variables(
        self, rest: Deformation, damping: DampingCoefficients, numbering: Numbering
    ) -> dict[str, Variable]:
        count = len(dampers_of(rest.structure).pairs)
        names = "damper_command", "damper_force", "damper_slope"
        own = {name: Variable(np.zeros(count), np.arange(count)) for name in names}
        return own | {"damper_creep": Variable(np.zeros(4 * count))}

    def cost(self, tables: DamperTables) -> float:
        return float(np.where(tables.exponents == 1, _LINEAR_COST, _POWER_COST).sum())

    def stiffest(self, tables: DamperTables, rest: Deformation, numbering: Numbering) -> DamperTables:
        most = tables.most * (tables.exponents == 1)  # The cap keeps a power law within any step's reach.
        return tables._replace(least=most, most=most)

    def creep(self, tables: DamperTables) -> Floats:
        return tables.damper_creep.reshape(-1, 4)[:, 2:].copy()

    def regularized(self, tables: DamperTables, rest: Deformation, step: float) -> DamperTables:
        """Cap the power laws so that together they damp no motion at a rate above ``1 / step``.

        A node's share of the mass matrix is at least its mass less twice what its members couple, and it is
        divided among the power laws that meet there.
        """
        structure, curved = rest.structure, tables.exponents != 1
        if not curved.any():
            return tables
        pairs, count = dampers_of(structure).pairs, len(rest.nodes)
        coupled = at_nodes(rest, mass_coupling(structure))
        masses = np.where(rest.fixed.all(axis=1), np.inf, structure.nodal_masses - 2 * coupled)
        mobilities = (np.bincount(pairs[curved].ravel(), minlength=count) / masses)[pairs].sum(axis=1)
        caps = 1 / np.maximum(step * mobilities * np.maximum(tables.exponents, 1), 1 / _NO_CAP)
        return tables._replace(caps=np.where(curved, caps, _NO_CAP))
