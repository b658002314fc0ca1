"""The capacity: the multiple of the excitation at which a requirement first fails."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..simulation.figures import Figures
from ..simulation.run import Run
from .check import Check
from .levels import MIN_SCALE
from .requirements import GOES_SLACK, figure_checks, figures_at_rest
from .trials import Trial, Trials
from .verdict import BOUNDED

# The search ends when the scales that pass and fail are within this ratio. Each guess is kept the second ratio
# inside the bracket, so that a good one closes it from the other side.
_BRACKET_RATIO, _NUDGE = 1.01, 1.008
# The secant method takes two or three guesses where the response is nearly linear. After the first number of them
# the search bisects, and the second bounds it.
_SECANT_GUESSES, _MAX_GUESSES = 4, 16
_DOUBTFUL_GAP = (
    2.5  # of the scale at which a limit is projected to fail; the search's own steps are at most 2
)
_DOUBTFUL_FALL = 0.8  # of the share of a limit that a lower scale used; sensitive motion scatters by less
_SETTLING_RATIO = 1.03  # the same as _BRACKET_RATIO for settling, whose check costs several runs


class Capacity(NamedTuple):
    """A multiple of the excitation, and the requirement that fails there."""

    scale: float
    cause: str


class _Load(NamedTuple):
    """The requirement that a run is nearest to failing, and how much of the way from rest to its limit it went."""

    used: float
    failed: bool
    name: str


def run_capacity(trials: Trials, judged: list[Check], max_scale: float, *, may_run: bool) -> Capacity:
    """The capacity of the requirements on the run, given their checks on the judged one.

    The share of each limit that is used is nearly proportional to the scale, so the level is found by the secant
    method. Unless it ``may_run`` more trials, the first guess stands.
    """
    plant, at_rest = trials.job.plant, figures_at_rest(trials.job.plant)
    resting = figure_checks(trials.study.requirements, plant, at_rest, Figures(*map(np.zeros_like, at_rest)))
    for check in resting:
        if not check.passed and not check.undecided:
            return Capacity(0.0, check.name)
    if any(check.undecided and check.uncertainty == np.inf for check in judged):
        return Capacity(np.nan, "not known, since the error of the run is not")
    for guesses in range(_MAX_GUESSES + 1):
        loads = {scale: _load(trial, trial.checks, resting) for scale, trial in trials.done.items()}
        loads |= {0.0: _Load(0.0, False, ""), 1.0: _load(None, judged, resting)}
        high = min((scale for scale, load in loads.items() if load.failed), default=np.inf)
        low, above = _last_cleared(loads, high)
        guess, cause = _secant(low, high, loads), loads[high if high < np.inf else low].name
        if high <= MIN_SCALE:
            return Capacity(0.0, cause)
        if high < _BRACKET_RATIO * low or low >= max_scale or not may_run:
            break
        if above < np.inf and guesses >= _SECANT_GUESSES:
            guess = np.sqrt(max(low, MIN_SCALE**2) * above)
        elif guesses >= _SECANT_GUESSES:
            guess = 2 * low
        trials.at(float(min(max(guess, low * _NUDGE, MIN_SCALE), above / _NUDGE, max_scale)))
    projected = "" if high < _BRACKET_RATIO * low or (may_run and guesses < _MAX_GUESSES) else " (projected)"
    if guess > max(max_scale, 1.0):
        what = "no requirement fails" if resting else "no limit is set on the run, which stays bounded"
        return Capacity(np.inf, f"{what} up to {max_scale:.3g} ×{projected}")
    return Capacity(float(guess), cause + projected)


def with_settling(
    capacity: Capacity,
    judged: Check,
    trials: Trials,
    settling: Callable[[float, Run], Check],
    *,
    search: bool,
) -> Capacity:
    """Lower a capacity to the scale from which the loop does not settle, found by bisection.

    ``judged`` is that check on the judged run, and ``settling`` makes it on a run at another scale. Without
    ``search``, it is made once more only if a cheap trial below the capacity has had an event.
    """

    def settles(scale: float) -> bool:
        return (run := trials.at(scale).run) is not None and settling(scale, run).passed

    if not capacity.scale > 0:
        return capacity
    if judged.passed:
        passes, fails = 1.0, max((scale for scale in trials.done if scale <= capacity.scale), default=1.0)
        is_due = search or (trials.is_cheap and bool(trials.at(fails).found.keys() - {"nonlinear"}))
        if fails <= passes or not is_due or settles(fails):
            return capacity
    elif judged.undecided or not search:
        return Capacity(
            np.nan, "not known, since the loop " + ("may not" if judged.undecided else "does not") + " settle"
        )
    else:
        passes, fails = MIN_SCALE, min(capacity.scale, 1.0)
        if fails < 1 and settles(fails):
            return capacity
        if not settles(passes):
            return Capacity(0.0, judged.name)
    while fails > _SETTLING_RATIO * passes:
        middle = float(np.sqrt(passes * fails))
        passes, fails = (middle, fails) if settles(middle) else (passes, middle)
    return Capacity(float(np.sqrt(passes * fails)), judged.name)


def _load(trial: Trial | None, checks: list[Check], resting: list[Check]) -> _Load:
    if trial is not None and trial.run is None:
        return _Load(np.inf, True, BOUNDED)
    loads = [_Load(0.0, False, "")]
    for check, rest in zip(checks, resting, strict=True):
        room, change = check.limit - rest.value, check.value - rest.value
        used = change / room if room else np.inf if change else 0.0
        if check.where.endswith(GOES_SLACK):
            # Its tension has stopped at zero, and no longer shows the scale.
            used = np.inf
        loads.append(_Load(used, used > 1 if check.undecided else not check.passed, check.name))
    return max(loads, key=lambda load: (load.failed, load.used))


def _last_cleared(loads: dict[float, _Load], high: float) -> tuple[float, float]:
    """The largest scale below ``high`` to which those that pass lead without a doubtful gap, and the next one.

    A run above the scale at which a limit is expected to fail may pass by chance, as a drop does that has not
    landed when the run ends. If it is far above, or uses less of the limit, it says nothing of the scales between.
    """
    scales = sorted(scale for scale in loads if scale < high)
    for low, above in pairwise(scales):
        used = loads[low].used
        has_fallen = loads[above].used < _DOUBTFUL_FALL * used and above > _BRACKET_RATIO * low
        if used * above > low * (1 if has_fallen else _DOUBTFUL_GAP):
            return low, above
    return scales[-1], high


def _secant(low: float, high: float, loads: dict[float, _Load]) -> float:
    """The scale at which all of a limit is used, by a straight line through the bracket, or from the origin."""
    first = loads[low].used
    if high == np.inf:
        return low / first if first > 0 else np.inf
    last = loads[high].used
    if not 1 < last < np.inf:  # It has diverged, or a slack string's tension has stopped falling.
        return low / first if first * high > low else (low + high) / 2
    return low + (high - low) * (1 - first) / (last - first)
