"""Statics on a floor: setting a structure down, and Coulomb's friction by a sequence of minimizations."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..common.checks import TINY, Floats
from ..common.errors import SolverError
from ..elements.floor import floor_of, gaps, normal_forces, normal_of, touching
from ..structure.structure import floor_axis
from .configuration import Configuration, is_balanced, worst_imbalance
from .rigid import connected_nodes

_MAX_ROUNDS = 200  # A few are usual.
_MOST_RELAXATION = 2.0  # A longer extrapolation would mostly pass a node's lift-off, or the end of its slip.
# On a stiff floor, high friction multiplies the round-off of the normal forces, on which the rounds then stall.
# After so many, the tolerance is multiplied by this. That is still a hundredth of what counts as being at rest.
_STALLED_ROUNDS, _STALLED_TOLERANCE = 60, 100
FLOOR_FAULT = (
    "It may slide, roll or lift off the floor. Raise the friction, lower the load, or add a support."
)


def on_floor(
    state: Configuration,
    last: Configuration,
    minimize: Callable[[Configuration], Configuration],
    tolerance: float,
) -> Configuration:
    """An equilibrium that obeys Coulomb's law, by a fixed-point iteration on Tresca's friction [1]_.

    Each round minimizes the energy with a given limit on each node's friction. At first every node sticks where
    it touches. The next round's limits follow from the normal forces that were found. The anchors stay where they
    are, so the result does not depend on the rounds, and is that of a slip that never turns back.

    References
    ----------
    .. [1] P. D. Panagiotopoulos, "A nonlinear programming approach to the unilateral contact-, and
       friction-boundary value problem in the theory of elasticity", Ingenieur-Archiv 44, 421-432, 1975.
    """
    floor = floor_of(state.structure)
    if state.anchors is not None or floor.placing_friction is None:
        return _with_friction(state, last, floor.friction, minimize, tolerance)
    try:
        return _with_friction(state, last, floor.placing_friction, minimize, tolerance)
    except SolverError as error:
        raise SolverError(
            f"{error} It is set down with the floor's placing_friction, so raise that."
        ) from None


def _with_friction(
    state: Configuration,
    last: Configuration,
    friction: float,
    minimize: Callable[[Configuration], Configuration],
    tolerance: float,
) -> Configuration:
    # Nodes that stood at the last equilibrium keep their anchors, even if a prediction or a round lifts them.
    least = TINY * (touching(last) & (state.anchors is not None))
    state = _lowered(state)
    if not friction:
        found = minimize(replace(state, anchors=None, grips=np.zeros(len(state.nodes))))
        return replace(found, anchors=found.nodes)
    grips = np.where(touching(state) | (least > 0), _greatest_grip(state, friction), 0.0)
    state = replace(state, anchors=state.nodes if state.anchors is None else state.anchors, grips=grips)
    factor, change = 1.0, np.zeros(len(grips))
    for count in range(_MAX_ROUNDS):
        found = minimize(state)
        before, grips = np.asarray(found.grips), friction * normal_forces(found)
        anchors = np.where((before > 0)[:, None], np.asarray(found.anchors), found.nodes)
        state = replace(found, anchors=anchors, grips=grips)
        if is_balanced(state, tolerance * (1 if count < _STALLED_ROUNDS else _STALLED_TOLERANCE)):
            return state
        if count and np.isfinite(before).all():
            factor, change = _aitken(factor, change, grips - before), grips - before
            grips = before + factor * change
        state = replace(state, grips=np.maximum(grips, least))
    raise SolverError(f"No rest on the floor was found: {worst_imbalance(state)}. {FLOOR_FAULT}")


def _aitken(factor: float, last: Floats, change: Floats) -> float:
    """The share of a round's change to take, by Aitken's relaxation, which is the secant method for one grip."""
    difference = change - last
    if not (last.any() and difference.any()):
        return 1.0
    secant = -factor * (last @ difference) / (difference @ difference)
    return float(min(secant, _MOST_RELAXATION)) if secant > 0 else 1.0


def _greatest_grip(state: Configuration, friction: float) -> float:
    """The friction on a node that bears the whole load. With more, a structure would tip where it should slide."""
    load = -((state.loads + state.structure.weights) @ normal_of(state.structure)).clip(max=0).sum()
    is_known = load > 0 and not state.fixed[:, floor_axis(state.structure)].any()
    return friction * load if is_known else np.inf


def caught(state: Configuration) -> Configuration:
    """The state in which every node that has just come down sticks where it is. That changes no energy.

    A solve without anchors has no friction.
    """
    if (
        state.grips is None
        or state.anchors is None
        or not (landed := touching(state) & (state.grips == 0)).any()
    ):
        return state
    anchors = np.where(landed[:, None], state.nodes, state.anchors)
    return replace(
        state,
        anchors=anchors,
        grips=np.where(landed, _greatest_grip(state, floor_of(state.structure).friction), state.grips),
    )


def landing_fraction(state: Configuration, step: Floats) -> float:
    """The fraction of a step at which the first node comes down on the floor; infinite if none does."""
    if state.structure.floor is None:
        return np.inf
    descents = np.zeros(state.nodes.shape)
    descents.ravel()[state.a] = -step
    descents = descents[:, floor_axis(state.structure)]
    falling = ~touching(state) & (descents > 0)
    return float((gaps(state)[falling] / descents[falling]).min(initial=np.inf))


def _lowered(state: Configuration) -> Configuration:
    """Let down each part that nothing holds up, until it touches."""
    nodes, axis, heights = state.nodes.copy(), floor_axis(state.structure), gaps(state)
    loads = (state.loads + state.structure.weights) @ normal_of(state.structure)
    for part in connected_nodes(state.structure):
        if loads[part].sum() < 0 < heights[part].min() and not state.fixed[part, axis].any():
            nodes[part, axis] -= heights[part].min()
    return replace(state, nodes=nodes)
