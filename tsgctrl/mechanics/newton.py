"""One static solve: Newton's method on the potential energy, safe for mechanisms and slack strings."""

from dataclasses import replace

import numpy as np

from ..common.errors import SolverError
from ..structure.structure import AXES
from .assembly import grounded
from .configuration import (
    Configuration,
    coordinate_name,
    imbalance,
    is_balanced,
    require_lengths,
    worst_imbalance,
)
from .contact import FLOOR_FAULT, caught, on_floor
from .line_search import MAX_RELATIVE_STEP, line_search
from .rigid import connected_nodes
from .tangent import TangentFactor, displaced, relative_step

# A solve has converged when no net force exceeds this fraction of the largest force. It is far below
# AT_REST_TOLERANCE, so every result passes that test, and quadratic convergence makes the extra digits cheap.
_RESIDUAL_TOLERANCE = 1e-10
# The positions have converged when a Newton step is below this fraction of the structure's extent. It must be
# well above the round-off of the coordinates, and far below any displacement of interest.
_STEP_TOLERANCE = 1e-10
# A node that has moved this many times the structure's extent is taken to have no equilibrium. It must be well
# above 2, which is how far a mechanism can move by swinging over.
_RUNAWAY_DISTANCE = 20

# Bounds on iterations. They limit the time that is spent before the next remedy is tried or a failure is
# reported, and are generous for a solve that converges quadratically.
_DIRECT_ITERATIONS = 60  # with the true stiffnesses, before the strings are softened
_SOFTENED_ITERATIONS = 30  # at each softened stiffness, where the result is only a starting point
_FINAL_ITERATIONS = 400  # in the last attempt, which may have to follow a mechanism a long way
_CORRECTOR_ITERATIONS = 25  # on a load path, where a failure only shortens the increment
_CHORD_ITERATIONS = 30  # on one factorization; together they lower the residual by at least 2**30
_REFINEMENT_ITERATIONS = 8  # on one factorization, after the forces balance
_REFINEMENT_RETRIES = 5  # with new factors, after which a state is accepted on its residual alone

# Softened strings are stiffened by this factor at each stage. A larger one takes fewer stages, but starts each
# of them further from its solution.
_STIFFENING_FACTOR = 4

# The Levenberg-Marquardt damping is the shift of the tangent in units of residual / extent. Along a mechanism a
# damping of 1 thus gives a step of about the structure's extent. These values affect how many iterations are
# needed, and not the test that the result must pass.
_INITIAL_LM_DAMPING = 0.1  # below 1, so that at first the line search limits the step and the shift does not
_MIN_LM_DAMPING = 1e-4  # above 0, so that a few increases make it effective again
_MAX_LM_DAMPING = 1e30  # only ends the increases where no shift helps, as when the residual is zero
_LM_DECREASE = 4  # the divisor after a full step
_LM_INCREASE = 2  # the factor after a shortened step
_LM_LARGE_INCREASE = 8  # the factor after a very short step, and while the shifted tangent is indefinite
_VERY_SHORT_STEP = 0.1  # as a fraction of the Newton step: more than three halvings
# The corrector's fixed damping. It is small, so that the steps are Newton's, yet keeps a mechanism's finite.
_CORRECTOR_LM_DAMPING = 1e-3

# Old factors serve for as long as each step multiplies the residual by less than this, which must be below 1,
_CHORD_CONTRACTION = 0.5
# and has a `relative_step` below this. The tangent then barely changes, and no line search is needed.
_CHORD_RELATIVE_STEP = 0.01


def minimize_energy(
    state: Configuration, iterations: int = _FINAL_ITERATIONS, *, last: Configuration | None = None
) -> Configuration:
    """Find an equilibrium by Newton's method with Levenberg-Marquardt damping and a line search.

    Each iteration solves ``(K_Taa + μ I) step = r`` for the net forces ``r``, and `line_search` then lowers
    the total potential energy along that step [1]_. The shift ``μ`` is raised until the matrix is positive
    definite, so every step leads downhill, even for a mechanism. It is proportional to the residual, so it
    vanishes at the solution and convergence stays quadratic.

    Stiff strings that start slack come taut only a few in each iteration. If a loaded structure with strings
    does not converge soon, its strings are softened until the load stretches them all, and then stiffened in
    stages. ``iterations`` bounds the last attempt. The plastic state of the result is not committed.

    On a floor the strings are not softened, since the structure might come up from that in another pose.
    ``last`` is the equilibrium from which ``state`` is only a prediction, if it is one.

    References
    ----------
    .. [1] J. Nocedal and S. J. Wright, "Numerical Optimization", 2nd ed., Springer, 2006.
    """
    require_lengths(state)
    if state.structure.floor is None or is_balanced(state, _RESIDUAL_TOLERANCE):
        return _minimized(state, iterations)
    return on_floor(
        state, last or state, lambda gripping: _minimized(gripping, iterations), _RESIDUAL_TOLERANCE
    )


def _minimized(state: Configuration, iterations: int) -> Configuration:
    if is_balanced(state, _RESIDUAL_TOLERANCE):
        return state
    _require_support(state)
    found = _damped_newton(state, _DIRECT_ITERATIONS)
    total_load = np.abs(state.loads + state.structure.weights).sum()
    may_soften = state.structure.goes_slack.any() and total_load and state.structure.floor is None
    if may_soften and not is_balanced(found, _RESIDUAL_TOLERANCE):
        rigidity = total_load  # The whole load would double the length of a string with this E A.
        while rigidity < state.member_law.elastic.max():
            softened = replace(found, member_law=state.member_law.softened(rigidity))
            found = _damped_newton(softened, _SOFTENED_ITERATIONS)
            rigidity *= _STIFFENING_FACTOR
        found = replace(found, member_law=state.member_law)
    if not is_balanced(found, _RESIDUAL_TOLERANCE):
        found = _damped_newton(found, iterations)
    if not is_balanced(found, _RESIDUAL_TOLERANCE):
        raise SolverError(
            f"No equilibrium was found in {iterations} iterations: {worst_imbalance(found)}. "
            + _likely_cause(found)
        )
    return _centred(state, found)


def _damped_newton(state: Configuration, iterations: int) -> Configuration:
    """The state after at most so many damped Newton iterations, whether or not they have converged."""
    start, predicted_tensions = state, state.tensions
    lm_damping, failed_refinements = _INITIAL_LM_DAMPING, 0
    for _ in range(iterations):
        shift = lm_damping * state.residual / state.structure.extent
        tangent = TangentFactor(state, shift, predicted_tensions)
        while tangent.negative_count and lm_damping < _MAX_LM_DAMPING:
            lm_damping, shift = _LM_LARGE_INCREASE * lm_damping, _LM_LARGE_INCREASE * shift
            tangent = TangentFactor(state, shift, predicted_tensions)
        state, predicted_tensions, fraction = line_search(state, tangent, tangent.solve(imbalance(state)))
        state, lm_damping = caught(state), _next_lm_damping(lm_damping, fraction)
        if (improved := _chord_iterations(state, tangent)) is not state:
            state, predicted_tensions = improved, improved.tensions
        require_lengths(state)
        if is_balanced(state, _RESIDUAL_TOLERANCE):
            state, converged = _refined(state, tangent)
            if converged or (failed_refinements := failed_refinements + 1) > _REFINEMENT_RETRIES:
                break
        distances = np.abs(state.nodes - start.nodes)
        if distances.max() > _RUNAWAY_DISTANCE * state.structure.extent:
            raise SolverError(
                f"There is no equilibrium: {coordinate_name(int(distances.argmax()))} runs away under the load. "
                f"{_likely_cause(state)}"
            )
    return state


def _next_lm_damping(lm_damping: float, fraction: float) -> float:
    """The damping for the next iteration, after the line search took this fraction of the step."""
    if fraction == 1:
        return max(lm_damping / _LM_DECREASE, _MIN_LM_DAMPING)
    return lm_damping * (_LM_INCREASE if fraction > _VERY_SHORT_STEP else _LM_LARGE_INCREASE)


def newton_corrector(state: Configuration, start: Configuration) -> Configuration | None:
    """Find the equilibrium near a predicted state by Newton's method, or return None if that fails.

    There is no line search and the tangent may be indefinite, so unstable equilibria are found as well. A
    structure that is free to translate keeps the centre of mass that it had at ``start``.

    With friction there is no symmetric tangent, so the energy is minimized instead.
    """
    if state.structure.floor and state.structure.floor.friction:
        try:
            return minimize_energy(state, _CORRECTOR_ITERATIONS, last=start)
        except SolverError:
            return None
    for _ in range(_CORRECTOR_ITERATIONS):
        tangent = TangentFactor(state, _CORRECTOR_LM_DAMPING * state.residual / state.structure.extent)
        step = tangent.solve(imbalance(state))
        if not relative_step(state, step) <= MAX_RELATIVE_STEP:
            return None
        state = _chord_iterations(displaced(state, step), tangent)
        if is_balanced(state, _RESIDUAL_TOLERANCE):
            return _centred(start, _refined(state, tangent)[0])
    return None


def _chord_iterations(state: Configuration, tangent: TangentFactor) -> Configuration:
    """The chord (modified Newton) method: reuse the factors while that converges fast, as new ones cost more."""
    for _ in range(_CHORD_ITERATIONS):
        if is_balanced(state, _RESIDUAL_TOLERANCE):
            break
        step = tangent.solve(imbalance(state))
        trial = displaced(state, step)
        contracts = trial.residual < _CHORD_CONTRACTION * state.residual
        if not (contracts and relative_step(state, step) < _CHORD_RELATIVE_STEP):
            break
        state = trial
    return state


def _refined(state: Configuration, tangent: TangentFactor) -> tuple[Configuration, bool]:
    """Take a few more steps from a balanced state, and tell whether the positions have converged.

    A small residual alone can hide a large error along a soft mode.
    """
    for _ in range(_REFINEMENT_ITERATIONS):
        step = tangent.solve(imbalance(state))
        trial = displaced(state, step)
        if not is_balanced(trial, _RESIDUAL_TOLERANCE):
            break
        state = trial
        if np.abs(step).max(initial=0.0) < _STEP_TOLERANCE * state.structure.extent:
            return state, True
    return state, False


def _require_support(state: Configuration) -> None:
    """Refuse a net load on a connected component along an axis on which it has no support."""
    applied, held = state.loads + state.structure.weights, grounded(state)
    for nodes in connected_nodes(state.structure):
        net = np.where(held[nodes].any(axis=0), 0.0, applied[nodes].sum(axis=0))
        axis = int(np.abs(net).argmax())
        if abs(net[axis]) > _RESIDUAL_TOLERANCE * np.abs(applied[nodes]).sum():
            loaded = nodes[np.abs(applied[nodes, axis]).argmax()]
            raise SolverError(
                f"There is no equilibrium: a net load of {net[axis]:.4g} N acts along {AXES[axis]} on the "
                f"part with node {loaded}, and no support holds that part along {AXES[axis]}. "
                + (FLOOR_FAULT if state.structure.floor else "Add a support, or balance the loads.")
            )


def _centred(start: Configuration, end: Configuration) -> Configuration:
    """Put each connected component's centre of mass back, along the axes on which it has no support."""
    nodes, masses, held = end.nodes.copy(), end.structure.nodal_masses, grounded(start) | grounded(end)
    for component in connected_nodes(end.structure):
        weights = masses[component] if masses[component].any() else None
        drift = np.average(end.nodes[component] - start.nodes[component], axis=0, weights=weights)
        nodes[component] -= np.where(held[component].any(axis=0), 0.0, drift)
    return end if np.array_equal(nodes, end.nodes) else replace(end, nodes=nodes)


def _likely_cause(state: Configuration) -> str:
    """The end of an error message: why the solve probably failed, and the remedy."""
    at_capacity = np.flatnonzero((state.stiffnesses == 0) & ~state.slack)
    if len(at_capacity):
        member = state.structure.member_name(at_capacity[np.abs(state.strains[at_capacity]).argmax()])
        return f"{member} has reached the most force it can carry. Raise its area or lower the load."
    if state.structure.floor:
        return FLOOR_FAULT
    return "The structure may be a mechanism under this load. Add a support or a member there, or check the units."
