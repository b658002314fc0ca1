"""``verify``: run a design linear and nonlinear, open and closed, and judge it."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..analysis.margins import margins
from ..common.errors import InputError, SolverError, TsgWarning
from ..common.progress import Progress
from ..controllers.fresh_start import left_unchanged
from ..controllers.hardware import Hardware
from ..controllers.wiring import has_linearization
from ..elements.catalogue import nonlinearities_of
from ..mechanics.modes import modes
from ..models.plant import Model, Plant
from ..simulation.job import Job, job_of, require_clear_start
from ..simulation.linear import simulate_linear
from ..simulation.nonlinear import simulate_nonlinear
from ..simulation.run import Run
from .cautions import cautions_of, loop_cautions
from .check import Check, undecided
from .excitation import truncation_notes
from .findings import with_run, without_run
from .judged import Judged, judge
from .probing import probed_linearization
from .reference import reference_model
from .requirements import Requirements
from .study import Study, noise_period, open_loop_inputs
from .verdict import LOWEST_MODE_COUNT, RUNS, STABLE_EQUILIBRIUM, Verdict, run_title

_PROGRESS_PER_RUN = 0.1  # of the progress bar, for each of the four main runs
_UNJUDGED_EFFORT = 0.1  # of the usual budget, for an open loop that is shown only for comparison


def verify(
    plant: Plant | Study,
    times: Any = None,
    inputs: Mapping[str, Any] | None = None,
    controller: Any = None,
    *,
    hardware: Hardware | None = None,
    initial: Mapping[str, Any] | None = None,
    requirements: Requirements | Mapping[str, Any] | None = None,
    max_scale: float | None = None,
    search: bool | None = None,
    progress: bool | None = None,
    tolerance: float | None = None,
    method: str | None = None,
) -> Verdict:
    """Judge a controller on the nonlinear plant, and find the range of excitation over which it is valid.

    Parameters
    ----------
    plant : Plant or Study
        With a Study, any other argument that is given replaces the study's own.
    times, inputs, controller, hardware, initial, progress
        As for `simulate`. Without a controller, the open loop is judged.
    requirements : Requirements or mapping, optional
    max_scale, search
        How the range of validity is found; see `Study`.
    tolerance, method
        The accuracy and the integrator of the nonlinear runs; see `Study`.

    Returns
    -------
    Verdict
        A run that diverges raises no error. It gives a failed verdict, with the time and the cause.
        A check whose limit lies within the uncertainty of its value is undecided, and so not passed.

    Examples
    --------
    A step of 1 N on an undamped spring of 100 N/m overshoots to twice the static deflection, or 0.02 m.

    >>> import numpy as np
    >>> import tsgctrl as tsg
    >>> massless = tsg.Material(density=0, modulus=1e6)
    >>> oscillator = tsg.Structure(
    ...     nodes=[[0, 0], [1, 0]],
    ...     members=[tsg.Members("spring", "bar", massless, nodes=[[0, 1]], area=1e-4)],
    ...     supports=[([0], "xy"), ([1], "y")],
    ...     masses=[([1], 1.0)],
    ... )
    >>> plant = tsg.Plant(oscillator, disturbances=["force_x[1]"], outputs=["disp_x[1]"])
    >>> times, limits = np.linspace(0, 1, 201), {"peak": {"disp_x[1]": 0.03}}
    >>> verdict = tsg.verify(plant, times, {"force_x[1]": 1.0}, requirements=limits, search=False)
    >>> verdict.passed
    True
    >>> check = verdict.checks[-1]
    >>> print(check.name, round(check.value, 4), check.sense, check.limit)
    peak disp_x[1] 0.02 <= 0.03
    """
    options: dict[str, Any] = {
        "hardware": hardware,
        "initial": initial,
        "requirements": requirements,
        "max_scale": max_scale,
    }
    options |= {"times": times, "inputs": inputs, "controller": controller, "search": search}
    options |= {"tolerance": tolerance, "method": method}
    given: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
    study = plant.replace(**given) if isinstance(plant, Study) else Study(plant, **given)
    if not study.inputs and not study.initial:
        raise InputError("Nothing excites the structure, so there is nothing to verify. Give it an input.")
    with warnings.catch_warnings(record=True) as caught, Progress("Verifying", progress) as bar:
        warnings.simplefilter("always", TsgWarning)
        with left_unchanged(study.controller):
            verdict = _verdict(study, bar)
    for other in (w for w in caught if w.category is not TsgWarning):
        warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
    caveats = [str(w.message) for w in caught if w.category is TsgWarning]
    return replace(verdict, notes=tuple(dict.fromkeys([*caveats, *verdict.notes])))


def _verdict(study: Study, bar: Progress) -> Verdict:
    plant, controller, reference = study.plant, study.controller, reference_model(study)
    model, is_linear = reference.model, has_linearization(controller)
    notes = [*getattr(controller, "notes", ()), *truncation_notes(study.inputs, study.times)]
    if model.order < 2 * len(plant.equilibrium.a):
        notes.append(f"Poles, margins and linear runs are on a reduced model of {model.order} states.")
    notes += [doubt for doubt in (reference.loop_doubt, reference.response_doubt) if doubt]
    loop_margins = margins(model, controller, hardware=study.hardware) if is_linear else None
    lowest = modes(plant.equilibrium, min(LOWEST_MODE_COUNT, len(plant.equilibrium.a)))
    checks = reference.checks(study.requirements, loop_margins) if loop_margins else []
    if controller is None and "unstable" in lowest.kinds:
        checks.append(Check(STABLE_EQUILIBRIUM, False, where="it has unstable modes"))
    job = _job(study, controller)
    require_clear_start(job)
    runs, failures, judged = _runs(study, job, model, bar)
    for key in RUNS:
        own = runs[key].notes * key.endswith("nonlinear") if key in runs else [failures.get(key)]
        notes += [f"{run_title(key)}: {note}" for note in own if note]
    linear, run = job.wiring.linear, None
    if isinstance(judged, SolverError):
        found = without_run(study, judged, checks)
    else:
        run, judged = judged.run, _doubting_silence(study, job, judged)
        linear = linear or probed_linearization(plant, controller, study.hardware, run)
        deciding = None if nonlinearities_of(plant.structure) else loop_margins
        found = with_run(study, job, judged, reference, linear, deciding, checks, bar)
    cautions = cautions_of(study, job, run, found.checks)
    if controller is not None:
        cautions += loop_cautions(study, job.wiring, model, linear, loop_margins)
    return Verdict(
        study,
        found.checks,
        found.validity,
        loop_margins,
        runs,
        {key: str(error) for key, error in failures.items()},
        lowest,
        tuple(notes),
        tuple(cautions),
        *found.capacity,
        model=model,
    )


def _doubting_silence(study: Study, job: Job, judged: Judged) -> Judged:
    """Leave the checks undecided if the only excitation is a function that was zero wherever it was sampled."""
    timeline = job.timeline
    given = timeline.sources[timeline.columns < len(job.input_labels) - len(job.wiring.noise)]
    is_excited = timeline.values.reshape(len(timeline.times), -1)[:, given].any() or job.initial.any()
    if is_excited or not any(map(callable, study.inputs.values())):
        return judged
    reason = "The excitation is zero wherever it was sampled. Give a very short pulse as an array."
    return judged._replace(checks=[undecided(c, reason) if c.passed else c for c in judged.checks])


def _job(study: Study, controller: Any) -> Job:
    """The study's job, with this controller or none."""
    inputs = open_loop_inputs(study) if controller is None else study.inputs
    return job_of(
        study.plant, study.times, inputs, controller, study.hardware, study.initial, None, noise_period(study)
    )


def _runs(
    study: Study, job: Job, model: Model, bar: Progress
) -> tuple[dict[str, Run], dict[str, SolverError], Judged | SolverError]:
    """The runs that apply, the errors of those that failed, and the judged run or its error.

    Their warnings are suppressed, since their notes repeat them.
    """
    is_open, silent = study.controller is None, Progress("", False)
    open_job, judged_key = (
        job if is_open else _job(study, None),
        "open_nonlinear" if is_open else "closed_nonlinear",
    )
    runs, failures = {}, {}
    judged: Judged | SolverError = SolverError()
    for k, key in enumerate(RUNS[:2] if is_open else RUNS):
        bar.show(k * _PROGRESS_PER_RUN)
        own = open_job if key.startswith("open") else job
        try:
            with warnings.catch_warnings(action="ignore", category=TsgWarning):
                if key == judged_key:
                    judged = judge(job, study.requirements, study.method, study.tolerance, silent)
                    runs[key] = judged.run
                elif key.endswith("nonlinear"):
                    runs[key] = simulate_nonlinear(own, study.method, None, None, silent, _UNJUDGED_EFFORT)
                elif own.wiring.linear is not None:
                    runs[key] = simulate_linear(model, own, silent)
        except SolverError as error:
            failures[key], judged = error, error if key == judged_key else judged
    return runs, failures, judged
