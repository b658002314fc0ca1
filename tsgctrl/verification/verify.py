"""``verify``: run a design linear and nonlinear, open and closed, and judge it."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..analysis.margins import margins
from ..common.errors import InputError, SolverError, TsgWarning
from ..common.progress import Progress
from ..controllers.fresh_start import left_unchanged
from ..controllers.hardware import Hardware
from ..controllers.wiring import has_linearization
from ..mechanics.modes import modes
from ..models.plant import Model, Plant
from ..simulation.run import Run
from ..simulation.simulate import simulate
from .check import Check
from .excitation import scaled, truncation_notes
from .reference import reference_model
from .requirements import Requirements, margin_checks, run_checks, validity_checks
from .study import Study, open_loop_inputs
from .validity import Validity, extrapolated, searched
from .verdict import BOUNDED, LOWEST_MODE_COUNT, STABLE_EQUILIBRIUM, Verdict, run_title

# By default the range of validity is searched up to this many members, and extrapolated for more, because a
# search takes dozens of nonlinear runs.
_MAX_SEARCHED_MEMBERS = 2000
# The progress bar advances by the first fraction for each of the four main runs. The search, whose length is
# unknown, closes the remaining gap by a factor of e in every _PROGRESS_DECAY_RUNS runs.
_PROGRESS_PER_RUN, _PROGRESS_OF_SEARCH, _PROGRESS_DECAY_RUNS = 0.1, 0.6, 20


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
    plant, controller, model = study.plant, study.controller, reference_model(study).model
    is_linear = has_linearization(controller)
    notes = [*getattr(controller, "notes", ()), *truncation_notes(study.inputs, study.times)]
    if model.order < 2 * len(plant.equilibrium.a):
        notes.append(f"Poles, margins and linear runs are on a reduced model of {model.order} states.")
    loop_margins = margins(model, controller, hardware=study.hardware) if is_linear else None
    cases: dict[str, tuple[Any, Any]] = {"open_linear": (model, None), "open_nonlinear": (plant, None)}
    if is_linear:
        cases["closed_linear"] = model, controller
    if controller is not None:
        cases["closed_nonlinear"] = plant, controller
    runs, failures = {}, {}
    for k, (key, (subject, case_controller)) in enumerate(cases.items()):
        bar.show(k * _PROGRESS_PER_RUN)
        title = run_title(key)
        try:
            runs[key] = _run(study, subject, case_controller)
            notes += [f"{title}: {note}" for note in runs[key].notes if subject is plant]
        except SolverError as error:
            failures[key] = str(error)
            notes.append(f"{title}: {error}")
    loop = "open" if controller is None else "closed"
    run, lowest = (
        runs.get(f"{loop}_nonlinear"),
        modes(plant.equilibrium, min(LOWEST_MODE_COUNT, len(plant.equilibrium.a))),
    )
    validity = None
    if run is not None and (loop_margins is None or loop_margins.stable):
        validity = _validity(study, model, run, runs.get(f"{loop}_linear"), bar)
    checks = margin_checks(study.requirements, loop_margins) if loop_margins else []
    if controller is None and "unstable" in lowest.kinds:
        checks.append(Check(STABLE_EQUILIBRIUM, False, where="it has unstable modes"))
    checks.append(Check(BOUNDED, run is not None, where=failures.get(f"{loop}_nonlinear", "")))
    checks += run_checks(study.requirements, plant, run) + validity_checks(study.requirements, validity)
    return Verdict(
        study, tuple(checks), validity, loop_margins, runs, failures, lowest, tuple(notes), model=model
    )


def _run(study: Study, subject: Any, controller: Any, scale: float = 1.0, **options: Any) -> Run:
    """One run with the excitation scaled. Its warnings are suppressed, since its notes repeat them."""
    inputs = scaled(open_loop_inputs(study) if controller is None else study.inputs, scale)
    options.setdefault("hardware", study.hardware)
    options.setdefault("method", study.method)
    options["initial"] = scaled(study.initial, scale)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TsgWarning)
        return simulate(subject, study.times, inputs, controller, progress=False, **options)


def _validity(study: Study, model: Model, run: Run, linear: Run | None, bar: Progress) -> Validity:
    plant, controller = study.plant, study.controller
    # Noise does not grow with the excitation, so the search leaves it out.
    noise_free: dict[str, Any] = {"hardware": replace(study.hardware, noise=None), "store": ()}
    if linear is not None and study.hardware.noise is not None:
        linear = _run(study, model, controller, 1.0, **noise_free)
    count = 0

    def run_at(scale: float) -> Run:
        nonlocal count
        if scale == 1 and study.hardware.noise is None:
            return run
        count += 1
        bar.show(1 - _PROGRESS_OF_SEARCH * np.exp(-count / _PROGRESS_DECAY_RUNS))
        if run.method != "bathe":  # Reuse the explicit step that was accurate at scale 1, without refining.
            try:
                return _run(study, plant, controller, scale, **noise_free, method=run.method, step=run.step)
            except SolverError:
                pass
        return _run(study, plant, controller, scale, **noise_free)

    search = len(plant.structure.pairs) <= _MAX_SEARCHED_MEMBERS if study.search is None else study.search
    return (searched if search else extrapolated)(plant, study.hardware, run_at, linear, study.max_scale)
