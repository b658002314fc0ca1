"""What follows from the judged run: the checks on it, the range of validity and the capacity."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..analysis.margins import Margins
from ..common.errors import DivergenceError, SolverError, TsgWarning
from ..common.progress import Progress
from ..controllers.wiring import Wiring
from ..models.plant import Model
from ..simulation.job import Job
from ..simulation.run import Run
from .capacity import Capacity, run_capacity, with_settling
from .check import Check, undecided
from .excitation import scaled
from .judged import Judged, with_cheapest_step
from .levels import VALID_TO, confirm, extrapolated, searched, validity_check
from .probing import probed_linearization
from .reference import Reference
from .requirements import run_checks
from .settling import settling_check
from .study import Study, noise_period
from .trials import Trials, events_of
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
    loop_margins: Margins | None,
    of_loop: list[Check],
    bar: Progress,
) -> Findings:
    """The findings from a judged run, and from trials at other scales. ``of_loop`` are the checks made so far."""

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
    search = (
        len(study.plant.structure.pairs) <= _MAX_SEARCHED_MEMBERS if study.search is None else study.search
    )
    with warnings.catch_warnings(action="ignore", category=TsgWarning):
        trials = Trials(
            study, job, judged.refinement, _linear_loop(study, job, judged.run, reference), progress
        )
        trials.at(1.0).found.update(events_of(judged.run, 1.0))
        may_run, doubt = search or trials.is_cheap, "" if limit is None else confirm(trials, limit)
        if (
            search
        ):  # The capacity starts from these trials. Its own may see more, so the levels are read after it.
            searched(trials, study.max_scale)
        capacity = _loop_capacity(of_loop) or run_capacity(
            trials, judged.checks, study.max_scale, may_run=may_run
        )
        if search:
            validity = searched(trials, study.max_scale)
        else:
            validity = extrapolated(trials, study.max_scale, may_run=may_run or limit is not None)
        if limit is not None:
            check = validity_check(limit, validity, trials.done, doubt)
            is_doubted = check.passed and reference.response_doubt
            checks.append(undecided(check, reference.response_doubt) if is_doubted else check)
            if np.isfinite(validity.levels[0].scale) and validity.scale / limit < capacity.scale:
                capacity = Capacity(validity.scale / limit, VALID_TO)
        if study.controller is not None:
            capacity = with_settling(capacity, settles, trials, settling, search=search)
    return Findings(tuple(checks), validity, capacity)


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


def _linear_loop(study: Study, job: Job, run: Run, reference: Reference) -> tuple[Model, Wiring] | str:
    """The model and the controller whose prediction the trials are compared with, or why there are none."""
    if reference.response_doubt:
        return "the reduced model is not accurate enough to compare"
    if job.wiring.linear is not None:
        return reference.model, job.wiring
    linear = probed_linearization(study.plant, study.controller, study.hardware, run)
    if linear is None:
        return "the controller has no linear model to compare"
    return reference.model, replace(job.wiring, linear=linear)
