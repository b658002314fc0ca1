"""What follows from the judged run: the checks on it, the range of validity and the capacity."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..analysis.margins import Margins
from ..common.errors import DivergenceError, SolverError, TsgWarning
from ..common.progress import Progress
from ..controllers.wiring import Wiring
from ..elements.catalogue import nonlinearities_of
from ..lti.realization import Realization
from ..models.plant import Model
from ..simulation.job import Job
from ..simulation.run import Run
from .capacity import Capacity, run_capacity, with_settling
from .check import Check, undecided
from .excitation import scaled
from .judged import Judged, with_cheapest_step
from .levels import VALID_TO, confirm, extrapolated, searched, validity_check
from .reference import Reference
from .requirements import run_checks
from .settling import settling_check
from .study import Study, noise_period
from .trials import UNKNOWN_ERROR, Trials, events_of
from .validity import Validity
from .verdict import BOUNDED

# By default the range of validity is searched up to this many members, and extrapolated for more, because a
# search takes dozens of nonlinear runs.
_MAX_SEARCHED_MEMBERS = 2000
# The search takes this fraction of the progress bar. Its length is unknown, so it closes the remaining gap by a
# factor of e in every so many runs.
_PROGRESS_OF_SEARCH, _PROGRESS_DECAY_RUNS = 0.6, 20


class Findings(NamedTuple):
    """All the checks of a verdict, and how far the excitation can grow."""

    checks: tuple[Check, ...]
    validity: Validity | None
    capacity: Capacity


def without_run(study: Study, error: SolverError, of_loop: list[Check]) -> Findings:
    """The findings if the judged run raised. It fails if it diverged, and is undecided if it could not be made."""
    checks = [Check(BOUNDED, False, where=str(error)), *run_checks(study.requirements, study.plant, None)]
    if study.requirements.valid_to is not None:
        checks.append(validity_check(study.requirements.valid_to, None, (), ""))
    if not isinstance(error, DivergenceError):
        checks = [undecided(checks[0], str(error)), *(undecided(c, "There is no run.") for c in checks[1:])]
    unknown = Capacity(np.nan, "not known, since the judged run failed")
    return Findings((*of_loop, *checks), None, _loop_capacity(of_loop) or unknown)


def with_run(
    study: Study,
    job: Job,
    judged: Judged,
    reference: Reference,
    linear: Realization | None,
    loop_margins: Margins | None,
    of_loop: list[Check],
    bar: Progress,
) -> Findings:
    """The findings from a judged run, and from trials at other scales.

    ``linear`` is the controller's linearization, which may be probed, and ``of_loop`` are the checks made so far.
    """

    def settling(scale: float, run: Run) -> Check:
        return settling_check(
            study.plant,
            study.times,
            scaled(study.inputs, scale),
            study.controller,
            study.hardware,
            scaled(study.initial, scale),
            run,
            loop_margins=None if reference.loop_doubt else loop_margins,
            noise_period=noise_period(study),
        )

    def progress(count: int) -> None:
        bar.show(1 - _PROGRESS_OF_SEARCH * np.exp(-count / _PROGRESS_DECAY_RUNS))

    settles, limit = settling(1.0, with_cheapest_step(judged)), study.requirements.valid_to
    checks = [*of_loop, Check(BOUNDED, True), *[settles] * (study.controller is not None), *judged.checks]
    if judged.refinement is None or (loop_margins is not None and not loop_margins.stable):
        why = "The controller cannot be run again, at other scales." * (judged.refinement is None)
        checks += [] if limit is None else [validity_check(limit, None, (), why or reference.loop_doubt)]
        unknown = Capacity(np.nan, "not known, since the controller cannot be run again")
        return Findings(tuple(checks), None, _loop_capacity(of_loop) or unknown)
    if judged.refinement.error == np.inf:  # Trials with the same step would show nothing.
        checks += [] if limit is None else [validity_check(limit, None, (), UNKNOWN_ERROR)]
        unknown = Capacity(np.nan, "not known, since the error of the run is not")
        return Findings(tuple(checks), None, _loop_capacity(of_loop) or unknown)
    with warnings.catch_warnings(action="ignore", category=TsgWarning):
        trials = Trials(study, job, judged.refinement, _linear_loop(job, linear, reference), progress)
        trials.at(1.0).found.update(events_of(judged.run, 1.0))
        is_small = len(study.plant.structure.pairs) <= _MAX_SEARCHED_MEMBERS
        search = is_small if study.search is None else study.search
        validity, capacity, doubt = _range(trials, judged, _loop_capacity(of_loop), search=search)
        if limit is not None:
            check = validity_check(limit, validity, trials.done, doubt)
            is_doubted = check.passed and reference.response_doubt
            checks.append(undecided(check, reference.response_doubt) if is_doubted else check)
            capacity = _with_validity(trials, capacity, validity, limit, search=search)
        if study.controller is not None:
            capacity = with_settling(capacity, settles, trials, settling, search=search)
    return Findings(tuple(checks), validity, capacity)


def _range(
    trials: Trials, judged: Judged, known: Capacity | None, *, search: bool
) -> tuple[Validity, Capacity, str]:
    """The range of validity, the capacity of the run unless one is ``known``, and any doubt about ``valid_to``."""
    max_scale, limit = trials.study.max_scale, trials.study.requirements.valid_to
    doubt = "" if limit is None else confirm(trials, limit)
    # The capacity starts from these trials, and its own may see more.
    _levels(trials, max_scale, search=search)
    capacity = known or run_capacity(trials, judged.checks, max_scale, may_run=search or trials.is_cheap)
    return _levels(trials, max_scale, search=search), capacity, doubt


def _levels(trials: Trials, max_scale: float, *, search: bool) -> Validity:
    if search:
        return searched(trials, max_scale)
    is_required = trials.study.requirements.valid_to is not None
    return extrapolated(trials, max_scale, may_run=trials.is_cheap or is_required)


def _with_validity(
    trials: Trials, capacity: Capacity, validity: Validity, limit: float, *, search: bool
) -> Capacity:
    """Lower a capacity to the scale at which the range of validity no longer extends ``limit`` times as far."""
    end = min(capacity.scale, trials.study.max_scale)
    if np.isinf(validity.levels[0].scale) and limit * end > validity.searched_to:
        validity = _levels(trials, limit * end, search=search)
    scale = validity.levels[0].scale / limit
    return Capacity(scale, VALID_TO + " (projected)" * validity.extrapolated) if scale <= end else capacity


def _loop_capacity(checks: list[Check]) -> Capacity | None:
    """The capacity if a check that does not depend on the excitation has not passed."""
    for check in sorted(checks, key=lambda check: check.undecided):
        if not check.passed:
            return (
                Capacity(np.nan, f"not known, since {check.name} is undecided")
                if check.undecided
                else Capacity(0.0, check.name)
            )
    return None


def _linear_loop(job: Job, linear: Realization | None, reference: Reference) -> tuple[Model, Wiring] | str:
    """The model and the controller whose prediction the trials are compared with, or why there are none."""
    if nonlinearities_of(job.plant.structure):
        return "the linear model misses the dampers' forces at any scale"
    if reference.response_doubt:
        return "the reduced model is not accurate enough to compare"
    if linear is None:
        return "the controller has no linear model to compare"
    return reference.model, replace(job.wiring, linear=linear)
