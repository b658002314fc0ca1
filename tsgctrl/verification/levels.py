"""Finding the levels of the range of validity from trials, and confirming the one that a requirement rests on."""

from collections.abc import Iterable

import numpy as np

from ..common.checks import TINY, Floats
from ..common.errors import SolverError
from ..controllers.hardware import Hardware, has_limits, per_signal
from ..elements.floor import floor_of, gaps
from ..elements.floor_kernels import EVENTS as FLOOR_EVENTS
from ..models.plant import Plant, signals_of
from ..simulation.refinement import Refinement
from ..simulation.run import Run, figures_of
from ..simulation.uncertainty import relative_figure_errors
from .check import Check, undecided
from .judged import LEAST_UNCERTAINTY, deciding_budget
from .trials import UNKNOWN_ERROR, Trials
from .validity import EVENT_TITLES, LINEAR_ERROR, Level, Validity

# The ratio between successive scales on the way up, so that two steps about double the excitation. A larger
# one takes fewer runs, but can miss more of the events that occur only between two scales.
_SCALE_RATIO = 1.4
# Bisection ends when the ends of the bracket are within this ratio, which finds each level to 1 %.
_BRACKET_RATIO = 1.01
# A safe bound on the bisections for one level. A bracket with a ratio of 2 needs seven.
_MAX_BISECTIONS = 16
# The excitation is not lowered below this scale, about 1/4000. An event that still occurs is taken to be
# present at rest, as with a string that is slack from the start.
MIN_SCALE = 2.0**-12
# Extrapolation divides the excitation by this until a run has no event. It needs one such run and no bracket,
# so its steps are larger than those of the search.
_BACKOFF_FACTOR = 4
_MAX_DOUBT = 0.3  # the largest fraction of a scale by which an unconverged run is taken to leave it in doubt

VALID_TO = "valid to"


def confirm(trials: Trials, scale: float) -> str:
    """Decide by converged runs whether any event occurs at this scale. Return why not, or an empty string.

    Every figure is about proportional to the scale, so a relative error in the figures is one in the scale. The
    answer stands if it is the same at a scale that differs by that error, on the side that could change it.
    """
    if any(trial.found and other < scale * (1 - _MAX_DOUBT) for other, trial in trials.done.items()):
        return ""
    try:
        refinement = trials.refined(scale)
        budget = deciding_budget(refinement)
        while refinement.error == np.inf:
            if not refinement.refine(budget):
                return UNKNOWN_ERROR
        while True:
            trial, doubt = trials.of_run(scale, refinement.best.run), _doubt(trials, refinement)
            beside = scale * (1 - doubt if trial.found else 1 + doubt)
            other = trials.one_pass(beside, refinement.best.plan)
            agree = bool(other.found) == bool(trial.found)
            if (
                agree
                or doubt <= LEAST_UNCERTAINTY
                or refinement.is_sensitive
                or not refinement.refine(budget)
            ):
                break
    except SolverError as error:
        trials.done[scale] = trials.of_failure(scale, error)
        return "" if hasattr(error, "time") else str(error)
    if refinement.error == np.inf:
        return UNKNOWN_ERROR
    trials.done |= {scale: trial, beside: other}
    return "" if agree else f"The limit lies within the uncertainty of {doubt * scale:.2g} ×."


def _doubt(trials: Trials, refinement: Refinement) -> float:
    """The relative bound on what decides events: forces, actuators and the gap from linear motion."""
    compiled, errors = refinement.compiled, refinement.errors
    signals, members = relative_figure_errors(compiled, errors.bounds, refinement.best)
    deciding, motion = (
        np.isin(compiled.monitored, names)
        for names in (compiled.job.plant.actuators + trials.contacts, trials.motion)
    )
    of_motion = 0.0 if trials.no_linear_run else errors.histories[motion].max() / LINEAR_ERROR
    worst = max(members.max(), signals[deciding].max(initial=0.0), of_motion)
    return float(np.clip(worst, LEAST_UNCERTAINTY, _MAX_DOUBT))


def validity_check(limit: float, validity: Validity | None, scales: Iterable[float], doubt: str) -> Check:
    """The requirement on the range of validity. ``scales`` are the trials', and ``doubt`` is `confirm`'s."""
    if validity is None:
        check = Check(VALID_TO, False, np.nan, ">=", limit, "×")
    else:
        value, is_level = validity.scale, np.isfinite(validity.levels[0].scale)
        gap = value - max((scale for scale in scales if scale < value), default=0.0) if is_level else 0.0
        passed = value > limit or (value == limit and not is_level)
        check = Check(VALID_TO, passed, value, ">=", limit, "×", validity.cause, uncertainty=gap)
    is_open = validity is None or check.value > limit * (1 - _MAX_DOUBT)
    if not check.passed and UNKNOWN_ERROR in check.where:
        return undecided(check, UNKNOWN_ERROR)
    return undecided(check, doubt) if doubt and is_open else check


def searched(trials: Trials, max_scale: float) -> Validity:
    """Find the level of each event by bracketing and bisection, with one nonlinear run for each scale.

    The scale is raised geometrically from 1 until every kind of event has occurred, a run diverges or it is at
    ``max_scale``. The first bracket of each kind is bisected on a logarithmic axis. Scaling one excitation in this
    way is the idea of incremental dynamic analysis [1]_, here with the events as its limit states.

    References
    ----------
    .. [1] D. Vamvatsikos and C. A. Cornell, "Incremental dynamic analysis", Earthquake Engineering and
       Structural Dynamics 31(3), 491-514, 2002.
    """
    wanted, scale = _applicable(trials), min(1.0, max_scale)
    _quiet_scale(trials, scale, 2)
    while scale < min(max_scale, _first(trials, "divergence")) and any(
        _first(trials, k) > scale for k in wanted
    ):
        trials.at(scale := min(scale * _SCALE_RATIO, max_scale))
    levels = [_bisected(trials, "divergence")] if _first(trials, "divergence") < np.inf else []
    end = min(max(trials.done), max_scale, _first(trials, "divergence"))
    for kind in wanted:
        found = _first(trials, kind) < np.inf
        levels.append(_bisected(trials, kind) if found else Level(kind, np.inf, f"not up to {end:.3g} ×"))
    return _validity(trials, levels, end, is_extrapolated=False)


def extrapolated(trials: Trials, max_scale: float, *, may_run: bool) -> Validity:
    """Project each level linearly from one run, and correct it wherever another trial contradicts it.

    Changes of force, actuator motions and the relative error of the linear prediction are all taken to be
    proportional to the scale. Slack and saturation clip them, so the excitation is first lowered until the run has
    no event. A level above a scale at which its event was seen is bisected if it ``may_run``, and capped if not.
    Where trials take next to no time, one is made just below each level.
    """
    scale = _quiet_scale(trials, 1.0, _BACKOFF_FACTOR, ignored="nonlinear")
    projected, levels = _projected(trials, scale), []
    for kind in sorted(projected.keys() & _applicable(trials), key=lambda kind: projected[kind].scale):
        if trials.is_instant and _first(trials, kind) == np.inf:
            trials.at(max(min(projected[kind].scale / _BRACKET_RATIO, max_scale), MIN_SCALE))
    for kind in ("divergence", *_applicable(trials)):
        level, seen = projected.get(kind, Level(kind, np.inf, "")), _first(trials, kind)
        clear = max((other for other in trials.done if other < seen), default=0.0)
        if level.scale <= seen and level.scale <= clear:  # A run beyond the projected level did not see it.
            level = level._replace(scale=clear * _BRACKET_RATIO)
        if level.scale > seen or not clear:
            level = _bisected(trials, kind) if may_run or not clear else trials.done[seen].found[kind]
        if level.scale <= max_scale:
            levels.append(level)
        elif kind != "divergence":
            levels.append(Level(kind, np.inf, f"not up to {max_scale:.3g} ×"))
    return _validity(trials, levels, min(max_scale, _first(trials, "divergence")), is_extrapolated=True)


def _first(trials: Trials, kind: str) -> float:
    """The lowest scale at which a trial saw this kind of event."""
    return min((scale for scale, trial in trials.done.items() if kind in trial.found), default=np.inf)


def _quiet_scale(trials: Trials, scale: float, factor: float, ignored: str = "") -> float:
    """Lower the scale until a trial has no event."""
    while trials.at(scale).found.keys() - {ignored} and scale > MIN_SCALE:
        scale /= factor
    return scale


def _bisected(trials: Trials, kind: str) -> Level:
    """The level of an event that some trial has seen. It is 0 if even the lowest trial did."""
    for _ in range(_MAX_BISECTIONS):
        high = _first(trials, kind)
        low = max((scale for scale in trials.done if scale < high), default=0.0)
        if high < _BRACKET_RATIO * low or high <= MIN_SCALE:
            break
        trials.at(float(np.sqrt(low * high)) if low else high / _BACKOFF_FACTOR)
    high = _first(trials, kind)
    return trials.done[high].found[kind]._replace(scale=high if min(trials.done) < high else 0.0)


def _projected(trials: Trials, scale: float) -> dict[str, Level]:
    """The level of each kind of event, if every change were proportional to that in the trial at this scale."""
    trial, plant, hardware = trials.done[scale], trials.job.plant, trials.study.hardware
    if trial.run is None:
        return {}
    structure, rest, figures = plant.structure, plant.equilibrium, figures_of(trial.run)[0]
    fall = np.maximum(rest.tensions - figures.least, TINY)
    rise = np.maximum(figures.most - rest.tensions, TINY)
    with np.errstate(over="ignore"):
        ratios = {
            "slack": np.where(structure.goes_slack, rest.tensions / fall, np.inf),
            "yield": np.minimum(
                (structure.yield_forces - rest.tensions) / rise,
                (structure.yield_forces + rest.tensions) / fall,
            ),
            "euler": (rest.euler_loads + rest.tensions) / fall,
        }
    levels = [Level(k, max(r.min(), 0.0), structure.member_name(int(r.argmin()))) for k, r in ratios.items()]
    levels += [Level(*each) for each in trial.run._projected]
    if plant.actuators and has_limits(hardware):
        levels.append(_extrapolated_saturation(plant, hardware, trial.run, fall, rise))
    if not trials.no_linear_run:
        levels.append(Level("nonlinear", LINEAR_ERROR / max(trial.linear_error, TINY), trial.worst_signal))
    return {level.kind: level._replace(scale=scale * float(level.scale)) for level in levels}


def _extrapolated_saturation(plant: Plant, hardware: Hardware, run: Run, fall: Floats, rise: Floats) -> Level:
    candidates = []
    for key in ("stroke", "rate", "force"):
        limits = per_signal(plant, getattr(hardware, key), plant.actuators, f"A {key} limit", np.inf)
        for signal, limit in zip(signals_of(plant, plant.actuators), limits, strict=True):
            name = signal.name
            used = np.abs(np.diff(run[name]) / np.diff(run.time)).max() if key == "rate" else run.peak(name)
            if key == "force" and signal.kind == "rest_length":
                member = signal.terms[0][0].at
                rest_tension = plant.equilibrium.tensions[member]
                limit, used = limit - abs(rest_tension), (rise if rest_tension >= 0 else fall)[member]
            candidates.append((limit / used if used else np.inf, f"{name} ({key})"))
    return Level("saturation", *min(candidates))


def _not_applicable(trials: Trials) -> dict[str, str]:
    """The kinds of event that cannot occur or cannot be judged, each with the reason."""
    plant, structure = trials.job.plant, trials.job.plant.structure
    reasons = {
        "slack": (structure.goes_slack.any(), "there are no strings that can"),
        "saturation": (plant.actuators and has_limits(trials.study.hardware), "the hardware has no limits"),
        "yield": (np.isfinite(structure.yield_forces).any(), "no material has a strength"),
        "euler": (not structure.is_string.all(), "there are no bars"),
        "nonlinear": (not trials.no_linear_run, trials.no_linear_run),
    }
    if structure.floor is not None:
        heights = gaps(plant.equilibrium)
        reasons |= {
            "lift-off": ((heights < 0).any(), "no node rests on the floor"),
            "slip": (floor_of(structure).friction > 0, "the floor has no friction"),
            "touchdown": (np.isfinite(heights[heights >= 0]).any(), "every node rests on the floor"),
        }
    return {kind: reason for kind, (possible, reason) in reasons.items() if not possible}


def _applicable(trials: Trials) -> list[str]:
    left_out = {
        "divergence",
        *_not_applicable(trials),
        *FLOOR_EVENTS * (trials.job.plant.structure.floor is None),
    }
    return [kind for kind in EVENT_TITLES if kind not in left_out]


def _validity(trials: Trials, levels: list[Level], end: float, *, is_extrapolated: bool) -> Validity:
    levels = levels + [Level(kind, np.inf, reason) for kind, reason in _not_applicable(trials).items()]
    scales = np.array(sorted(s for s, trial in trials.done.items() if not np.isnan(trial.linear_error)))
    errors = np.array([trials.done[scale].linear_error for scale in scales])
    return Validity(tuple(sorted(levels, key=lambda v: v.scale)), float(end), is_extrapolated, scales, errors)
