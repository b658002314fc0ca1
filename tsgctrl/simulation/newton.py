"""The tolerances and the work arrays of the implicit method, for one pass."""

import numpy as np

from ..common.blocks import Blocks, empty_blocks, fill_pattern
from ..common.checks import EPSILON, TINY, Floats
from ..common.lanes import zeros
from ..mechanics.assembly import coupled_nodes
from ..mechanics.configuration import Configuration
from ..mechanics.modes import highest_omega
from .compiled import CompiledModel
from .kernels.implicit import MEMORY
from .kernels.jacobian import Newton
from .step_plan import StepPlan

# With a step that the user fixed there is no error control, and the tolerance applies only to the iteration on
# the states of the controller and the lags. It is relative to those states, and tight so that the step decides
# the error.
_FIXED_STEP_TOLERANCE = 1e-8
# Stands in for the peak displacement until that is known, as a fraction of the structure's extent. Without it the
# first steps from rest would be allowed no error. Smaller motion than this is left to the next pass to resolve.
_DISPLACEMENT_FLOOR = 1e-5
# The round-off in a nodal force, which Newton's iteration cannot remove. The first term is relative to the largest
# axial stiffness EA, since a strain is known to a few epsilon and several members meet at a node. The second is
# relative to the largest prestress, and is a safe margin above the round-off in summing such forces.
_STIFFNESS_ROUND_OFF, _PRESTRESS_ROUND_OFF = 16 * EPSILON, 1e-11
# The matrix is factored again when an iteration leaves more than this fraction of the residual. On a small model a
# factorization costs little more than an iteration; from _LARGE_FROM moving nodes on, slow convergence is cheaper.
_REFACTOR_RATIO_SMALL, _REFACTOR_RATIO_LARGE, _LARGE_FROM = 0.05, 0.3, 100
# The shortest step is the lesser of this angle of the fastest mode, in radians, and this fraction of the longest
# step. Such a step resolves every mode, so a failure at it is not for a shorter one to mend.
_SHORTEST_ANGLE, _SHORTEST_FRACTION = 1e-3, 1e-6
# A string may come taut only in a step of at most so many radians of the bounce that follows, in the first pass. A
# light node's impact moves it too little for the local error to show, yet gives a large force.
_CONTACT_ANGLE = 0.5
_ANY_ANGLE = 1e100  # for a step that the user fixed. It is finite, so that an impact is still noticed.


def newton_table(compiled: CompiledModel, plan: StepPlan) -> Newton:
    """The table that `advance_implicit` works in."""
    loop, state = compiled.loop, compiled.job.plant.equilibrium
    size, adaptive = len(loop.state.trial), plan.local_tolerance < np.inf
    start_rates, inner_rates, trend, guess, base, change = zeros(6 * size).reshape(6, -1)
    floor = state.structure.floor.stiffness if state.structure.floor else 0.0
    angle = _CONTACT_ANGLE / plan.pieces if adaptive else _ANY_ANGLE
    return Newton(
        empty_matrix(compiled),
        controller_inverse=zeros(2 * loop.control.states**2),
        tolerance=plan.local_tolerance if adaptive else _FIXED_STEP_TOLERANCE,
        residual_tolerance=plan.residual_tolerance,
        displacement_floor=(plan.peak_displacement or _DISPLACEMENT_FLOOR * state.structure.extent)
        if adaptive
        else np.inf,
        force_round_off=float(
            _STIFFNESS_ROUND_OFF * max(state.member_law.stiffest.max(), floor * state.structure.extent)
            + _PRESTRESS_ROUND_OFF * np.abs(state.tensions).max()
        ),
        refactor_ratio=_REFACTOR_RATIO_SMALL
        if loop.inverse_mass.moving < _LARGE_FROM
        else _REFACTOR_RATIO_LARGE,
        longest=plan.step,
        shortest=min(_SHORTEST_ANGLE / highest_omega(state), _SHORTEST_FRACTION * plan.step),
        contact_steps=compiled.numbering.on_members(
            np.where(state.structure.goes_slack, angle / _contact_omegas(state), np.inf), np.inf
        ),
        contact_wait=2 * np.pi / angle,
        contact_angle=angle,
        memory=np.zeros(MEMORY),
        start_rates=start_rates,
        inner_rates=inner_rates,
        trend=trend,
        guess=guess,
        base=base,
        change=change,
        residual=zeros(4 * (loop.mesh.nodes + len(loop.mesh.hubs))),
    )


def empty_matrix(compiled: CompiledModel) -> Blocks:
    """The pattern of the method's matrix, in which each cable's unknown is coupled to that cable's nodes."""
    mesh = compiled.mesh
    count = compiled.loop.inverse_mass.moving + len(mesh.hubs)
    of_nodes = mesh.vertices[compiled.numbering.node_places[coupled_nodes(compiled.job.plant.structure)]]
    ends = mesh.vertices[mesh.ends.reshape(-1, 2)[mesh.segments].ravel()]
    pairs = np.vstack([of_nodes, np.column_stack([ends, mesh.hubs.repeat(2 * np.diff(mesh.cable_starts))])])
    return empty_blocks(*fill_pattern(count, pairs[pairs.max(axis=1) < count]))


def _contact_omegas(state: Configuration) -> Floats:
    """The frequency at which each member's two nodes would bounce on it, in rad/s."""
    structure = state.structure
    mobilities = ~state.fixed.all(axis=1) / np.maximum(structure.nodal_masses, TINY)
    squares = state.member_law.stiffest / state.rest_lengths * mobilities[structure.pairs].sum(axis=1)
    return np.sqrt(np.maximum(squares, TINY))
