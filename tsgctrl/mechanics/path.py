"""Following equilibria as loads, rest lengths and prescribed coordinates change."""

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from ..common.checks import TINY, Flags, Floats
from ..common.errors import SolverError
from ..elements.deformation import nodal_forces, release_rates
from ..elements.floor import contact_forces, dragged_anchors, grips_of, normal_of
from ..structure.structure import cables_of
from .assembly import committed_history
from .configuration import Configuration, Equilibrium, require_lengths
from .matrices import Matrices
from .newton import minimize_energy, newton_corrector
from .tangent import TangentFactor

# The shortest increment of the load factor, to which a critical point is bracketed. It gives the critical load
# to between six and seven digits of the whole change, and each further halving would cost more solves.
_MIN_INCREMENT = 2.0**-22
# An increment may be lengthened by this factor to end on a reported step, so that round-off leaves no sliver.
_INCREMENT_OVERRUN = 1.01
# The most increments, failed ones included, in one reported step. Bracketing a critical point takes some tens,
# so this stops only a path that makes no progress.
_MAX_INCREMENTS = 5000

# The next three are sizes of a displacement as `_relative_size` measures it, in member lengths.
# A prediction is not tried beyond this. It must be well below 1 for the linearized geometry to hold.
_MAX_PREDICTION = 0.3
# Below this a displacement is too small to be a snap-through. Such a step is accepted even if the tangents do
# not predict it, as happens where a string goes slack or a member yields.
MIN_SNAP = 1e-3
# A jump at the very start is reported as a mechanism only beyond this. A smaller one is the ordinary sag with
# which an unstressed cable, for example, takes up its load.
_MIN_MECHANISM_MOTION = 0.1
# A step stays on its branch if the tangents at both ends predict it to within this fraction of its size. It
# must be below 1, which is the error of a jump that the tangents know nothing of.
_MAX_PREDICTION_ERROR = 0.5

# A residual r leaves the force densities, and so the eigenvalues of the tangent, uncertain by about r / length.
# Stability is judged with a shift of this many times that, which allows for several members at one node.
_RESIDUAL_SHIFT = 10
# The search for a shift beyond the lowest eigenvalue starts from this fraction of the largest force density,
# which is the scale of any negative stiffness. It is small because that eigenvalue has often just passed zero.
_INITIAL_SHIFT = 1e-6
# The shift grows by this factor, so it overshoots the eigenvalue by no more than that,
_SHIFT_GROWTH = 4
# and at most this many times, which takes it to a million times the largest force density.
_MAX_SHIFTS = 20
# The mode serves only to name the node that moves most, so a few inverse iterations are enough.
_INVERSE_ITERATIONS = 12
# The distance that a node slips in one increment, times the angle by which its friction turns, in units of the
# shortest member. Its place is then off by up to about half the root of this for each radian of the whole turn.
_SLIP_ERROR = 1e-4
_CLOSE_PREDICTION = 4  # times closer than _MAX_PREDICTION_ERROR asks for
_MAX_SLIDE_SIZE = 0.02  # A slide counts as no larger than this, or a snap elsewhere would hide in its error.
_SLIPPING = 1 - 1e-6  # of its limit: a node with more friction than this has reached it, but for round-off


class CriticalPoint(NamedTuple):
    """Where a load path loses stability.

    Attributes
    ----------
    kind : str
        ``"limit"``: the structure can carry no more and snaps to another shape. ``"buckling"``: the path
        goes on, unstable. ``"mechanism"``: it moves freely from the start, before it takes load.
    factor : float
        The fraction of the changes that had been applied.
    node : int
        The node that moves most.
    equilibrium : Equilibrium
        The last state before it.
    """

    kind: str
    factor: float
    node: int
    equilibrium: Equilibrium


@dataclass(frozen=True)
class Change:
    """What is added to a starting configuration as the load factor goes from 0 to 1."""

    loads: Floats  # (n, 3)
    rest_lengths: Floats  # (m,)
    displacements: Floats  # (n, 3), zero except on the prescribed coordinates
    prescribed: Flags  # (n, 3), the coordinates that are constrained to follow those displacements


def committed(state: Configuration) -> Equilibrium:
    """A balanced configuration as an Equilibrium, with its plastic state committed."""
    values: dict[str, Any] = {entry.name: getattr(state, entry.name) for entry in fields(state)}
    values.update(committed_history(state), elastic_tangent=False)
    return Equilibrium(**values)


class _PathPoint(NamedTuple):
    """An equilibrium on the path."""

    factor: float
    state: Equilibrium
    derivative: Floats  # (n, 3), of the positions with respect to the load factor: the path's tangent
    unstable_count: int  # the number of unstable modes


def follow_path(
    start: Equilibrium, change: Change, steps: int
) -> tuple[list[Equilibrium], list[CriticalPoint]]:
    """Follow a load path by predictor-corrector continuation in the load factor.

    Each increment predicts along the path's tangent (Euler's predictor) and corrects by Newton's method [1]_.
    It is doubled after a success. It is halved if the corrector fails or leaves the branch, or if the tangent
    stiffness gains a negative eigenvalue, and so a critical point is bracketed by bisection.

    The parameter is the load factor and not the arc length, so the path does not turn back at a limit point.
    It jumps to the equilibrium that minimizing the energy finds, as a structure under a dead load snaps through.

    Returns the start and the equilibrium after each of ``steps`` equal steps, and the critical points passed.

    References
    ----------
    .. [1] E. L. Allgower and K. Georg, "Introduction to Numerical Continuation Methods", SIAM, 2003.
    """
    start = replace(start, fixed=start.fixed | change.prescribed)
    current = _path_point(0.0, start, change)
    states: list[Equilibrium] = [start]
    critical: list[CriticalPoint] = []
    increment = 1 / steps
    for goal in np.arange(1, steps + 1) / steps:
        for _ in range(_MAX_INCREMENTS):
            is_last = current.factor + _INCREMENT_OVERRUN * increment >= goal
            factor = goal if is_last else current.factor + increment
            target = replace(
                current.state,
                nodes=np.where(start.fixed, start.nodes + factor * change.displacements, current.state.nodes),
                loads=start.loads + factor * change.loads,
                rest_lengths=start.rest_lengths + factor * change.rest_lengths,
            )
            increment = factor - current.factor
            following = _predict_and_correct(current, factor, target, change)
            if following is None or following.unstable_count > current.unstable_count:
                if increment > _MIN_INCREMENT:
                    increment /= 2
                    continue
                following = _cross_critical_point(current, following, factor, target, change, critical)
            current, increment = following, min(2 * increment, 1 / steps)
            if factor == goal:
                break
        else:
            raise SolverError(
                f"The load path stalls at {current.factor:.1%} of the changes. Apply less, or in more steps."
            )
        states.append(current.state)
    return states, critical


def _path_point(factor: float, state: Equilibrium, change: Change) -> _PathPoint:
    """Find the path's tangent and the number of unstable modes at an equilibrium."""
    derivative = change.displacements.copy()
    if not len(state.a):
        return _PathPoint(factor, state, derivative, 0)
    released = release_rates(state) * cables_of(state.structure).summed(change.rest_lengths)
    forces = (change.loads + nodal_forces(state, released)).ravel()
    if change.displacements.any():
        forces -= Matrices(state).K_T @ change.displacements.ravel()
    # A node on the verge of slipping is taken to slip on, as a yielding member is taken to yield on.
    slipping = replace(state, grips=_SLIPPING * grips_of(state)) if state.structure.floor else state
    tangent = _tangent_at_equilibrium(slipping, state.residual)
    derivative.ravel()[state.a] = tangent.solve(forces[state.a])
    return _PathPoint(factor, state, derivative, tangent.negative_count)


def _relative_size(state: Configuration, displacement: Floats) -> float:
    """The largest displacement of one end of a member against the other, as a fraction of its length."""
    first, second = state.structure.pairs.T
    return float((np.linalg.norm(displacement[second] - displacement[first], axis=1) / state.lengths).max())


def _predict_and_correct(
    current: _PathPoint, factor: float, target: Configuration, change: Change
) -> _PathPoint | None:
    """The point of the same branch at this load factor, or None if the increment is too long to find it.

    The corrector may converge on another branch. Its result is therefore accepted only if the tangents at both
    ends of the increment predict the displacement.
    """
    increment = factor - current.factor
    prediction = increment * current.derivative
    if not _relative_size(current.state, prediction) < _MAX_PREDICTION:
        return None
    predicted = replace(target, nodes=np.where(target.fixed, target.nodes, target.nodes + prediction))
    found = newton_corrector(predicted, current.state) if len(target.a) else predicted
    if found is None or _slip_curves(current.state, found):
        return None
    require_lengths(found)
    following = _path_point(factor, committed(found), change)
    displacement = found.nodes - current.state.nodes
    size = _relative_size(found, displacement)
    from_start, from_end = (
        _relative_size(found, displacement - increment * point.derivative) for point in (current, following)
    )
    if _has_friction(found):
        size = min(size, _MAX_SLIDE_SIZE)
        # The symmetric tangent misses how friction follows the load. So the secant predicts the next increment,
        # and one that it has predicted closely needs no confirmation from its end.
        following = following._replace(derivative=displacement / increment)
        from_end = min(from_end, _CLOSE_PREDICTION * from_start) if current.factor else from_end
    prediction_error = max(from_start, from_end)
    return following if size < MIN_SNAP or prediction_error < _MAX_PREDICTION_ERROR * size else None


def _has_friction(state: Configuration) -> bool:
    return bool(state.structure.floor and grips_of(state).any())


def _slip_curves(before: Configuration, after: Configuration) -> bool:
    """Whether a node's friction turns too much over the distance that it slips, which is taken as straight."""
    if not _has_friction(after):
        return False
    old, new = (-contact_forces(each) / (grips_of(each) + TINY)[:, None] for each in (before, after))
    plane = 1 - normal_of(before.structure)
    turns = np.linalg.norm(new * plane - old * plane, axis=1) * (grips_of(after) > 0)
    slips = np.linalg.norm((dragged_anchors(after) - dragged_anchors(before)) * plane, axis=1)
    return bool((turns * slips).max() > _SLIP_ERROR * before.lengths.min())


def _cross_critical_point(
    current: _PathPoint,
    following: _PathPoint | None,
    factor: float,
    target: Configuration,
    change: Change,
    critical: list[CriticalPoint],
) -> _PathPoint:
    """Take the shortest increment, within which the branch ends or loses stability, and add to ``critical``.

    If the branch goes on in the same direction, the point is a bifurcation, which is reported as buckling.
    Otherwise the energy is minimized at the new load, and a jump is reported as a limit point or a mechanism.
    """
    if following is not None and np.vdot(current.derivative, following.derivative) > 0:
        critical.append(CriticalPoint("buckling", factor, unstable_node(following.state) or 0, current.state))
        return following
    try:
        following = _path_point(factor, committed(minimize_energy(target)), change)
    except SolverError as error:
        raise SolverError(
            f"The structure carries only {current.factor:.2%} of the changes. {error}"
        ) from None
    displacement = following.state.nodes - current.state.nodes
    size = _relative_size(following.state, displacement)
    if size > MIN_SNAP and (current.factor > 0 or size > _MIN_MECHANISM_MOTION):
        node = int(np.linalg.norm(displacement, axis=1).argmax())
        kind = "limit" if current.factor else "mechanism"
        critical.append(CriticalPoint(kind, current.factor, node, current.state))
    return following


def _tangent_at_equilibrium(state: Configuration, residual: float) -> TangentFactor:
    """The factored tangent, shifted so that what is left of the residual cannot make it seem unstable."""
    return TangentFactor(state, _RESIDUAL_SHIFT * residual / state.lengths.min())


def unstable_node(state: Configuration) -> int | None:
    """The node that moves most in an unstable mode, or None if the equilibrium has none."""
    mode = unstable_mode(state)
    return None if mode is None else int(state.a[np.abs(mode).argmax()] // 3)


def unstable_mode(state: Configuration) -> Floats | None:
    """That mode on the free coordinates, with a largest entry of 1.

    It is found by shifted inverse iteration [1]_. The shift is raised until the tangent is just positive
    definite, so that the lowest eigenvalue is the one nearest to it.

    References
    ----------
    .. [1] G. H. Golub and C. F. Van Loan, "Matrix Computations", 4th ed., Johns Hopkins University Press, 2013.
    """
    tangent = _tangent_at_equilibrium(state, state.residual)
    shift = _INITIAL_SHIFT * np.abs(state.tensions / state.lengths).max()
    if not tangent.negative_count:
        return None
    for _ in range(_MAX_SHIFTS):
        shift = _SHIFT_GROWTH * shift
        tangent = TangentFactor(state, shift)
        if not tangent.negative_count:
            break
    mode = np.random.default_rng(0).standard_normal(len(state.a))
    for _ in range(_INVERSE_ITERATIONS):
        mode = tangent.solve(mode / np.abs(mode).max())
    return mode / np.abs(mode).max()
