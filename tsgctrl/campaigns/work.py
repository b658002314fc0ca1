"""Doing one task of a plan. The same code runs here, in a child process and on a Dask worker."""

import pickle
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from ..analysis.margins import margins
from ..common.errors import InputError, SolverError, TsgError, TsgWarning
from ..controllers.hardware import Hardware, per_signal
from ..mechanics.configuration import Configuration
from ..mechanics.modes import modes
from ..models.plant import Plant, signals_of
from ..simulation.run import Run
from ..simulation.simulate import simulate
from ..verification.check import Check
from ..verification.excitation import scaled
from ..verification.requirements import margin_checks, run_checks
from ..verification.verdict import BOUNDED, LOWEST_MODE_COUNT, STABLE_EQUILIBRIUM
from .plan import Outcome, Plan
from .scatter import Draw, scattered

# Stands in for the least tension of a broken string, so that a check of minimum tension passes it over. It
# is above any real force, and marks a check in which the broken string is the only member.
_BROKEN_TENSION = 1e300
# A string has lost its tension when less than this fraction of the nominal value remains. It lies well above
# the residual of the static solution, and well below any prestress that is of use.
_NEGLIGIBLE_TENSION = 1e-6


class _Sample(NamedTuple):
    plant: Plant
    hardware: Hardware
    draw: Draw


class Worker:
    """A private copy of a plan, and the sample that it last worked on. One thread uses it."""

    def __init__(self, payload: bytes) -> None:
        self.plan: Plan = pickle.loads(payload)
        self._last: tuple[int, _Sample | Outcome] | None = None

    def do(self, task: int) -> Outcome:
        """Do one task. A failure of the structure is an outcome; only an error in the study raises."""
        number, run_index = self.plan.locate(task)
        with _PROCESS_SETTINGS.applied():
            if self._last is None or self._last[0] != number:
                self._last = number, _sample(self.plan, number)
            if isinstance(sample := self._last[1], Outcome):
                return sample
            if run_index is None:
                return _judge_sample(self.plan, sample)
            return _judge_run(self.plan, sample, run_index)


class _ProcessSettings:
    """Limits BLAS to one thread, so that round-off does not depend on the cores, and silences TsgWarnings.

    Both are settings of the whole process, so they stay in force while any thread is at work.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._stack = threading.Lock(), 0, ExitStack()

    @contextmanager
    def applied(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._stack.enter_context(_libraries().limit(limits=1))
                self._stack.enter_context(warnings.catch_warnings(action="ignore", category=TsgWarning))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._stack.close()


_PROCESS_SETTINGS = _ProcessSettings()


@cache
def _libraries() -> ThreadpoolController:
    import slycot  # noqa: F401  It brings a BLAS of its own, which must be loaded to be found.

    return ThreadpoolController()


def _sample(plan: Plan, number: int) -> _Sample | Outcome:
    draw, hardware = plan.sampler.draw(number), plan.hardware
    try:
        plant = plan.plant.replace(scattered(plan.plant.equilibrium, draw))
    except SolverError as error:
        return Outcome("no equilibrium", str(error))
    if stuck := {draw.failed_actuator, f"rest_length[{draw.broken_string}]"} & set(plant.actuators):
        limits = per_signal(plant, hardware.stroke, plant.actuators, "A stroke limit", np.inf).tolist()
        strokes = {name: limit for name, limit in zip(plant.actuators, limits, strict=True) if limit < np.inf}
        hardware = replace(hardware, stroke=strokes | dict.fromkeys(stuck, 0.0))
    return _Sample(plant, hardware, draw)


def _simulated(plan: Plan, plant: Plant, hardware: Hardware, run_index: int, count: int | None = None) -> Run:
    record, level = divmod(run_index, plan.factors.shape[1])
    inputs = plan.inputs | scaled(plan.motions[record].inputs, float(plan.factors[record, level]))
    controller = plan.controller and pickle.loads(plan.controller)
    times = plan.times[record][:count]
    return simulate(
        plant, times, inputs, controller, hardware=hardware, initial=plan.initial, store=(), progress=False
    )


def _judge_run(plan: Plan, sample: _Sample, run_index: int) -> Outcome:
    plant, broken = sample.plant, sample.draw.broken_string
    try:
        run = _simulated(plan, plant, sample.hardware, run_index)
    except SolverError as error:
        return Outcome("diverged", str(error))
    except InputError as error:
        _simulated(plan, plan.plant, plan.hardware, run_index, 2)  # Raises if the nominal plant fails too.
        return Outcome("refused", str(error))
    if broken >= 0 and run.min_tensions is not None:
        run.min_tensions[broken] = _BROKEN_TENSION
    checks = [Check(BOUNDED, True)] + [
        check._replace(passed=False, value=0.0, where=f"{check.where} is broken")
        if check.value == _BROKEN_TENSION
        else check
        for check in run_checks(plan.requirements, plant, run)
    ]
    figures = [measure(name) for name in plan.signals for measure in (run.peak, run.rms)]
    faulty = (sample.draw.failed_actuator, f"rest_length[{broken}]")
    events = (event for event in run.events if event.member != broken and event.name not in faulty)
    first = next((f"{e.kind}: {e.name} at {e.time:.4g} s" for e in events), "")
    return _outcome(checks, figures)._replace(event=first, note=" ".join(run.notes))


def _judge_sample(plan: Plan, sample: _Sample) -> Outcome:
    state, checks = sample.plant.equilibrium, []
    shift = float(np.linalg.norm(state.nodes - plan.plant.equilibrium.nodes, axis=1).max())
    try:
        if plan.linearization is not None:
            checks = _loop_checks(plan, sample)
        elif plan.of_samples:
            unstable = "unstable" in modes(state, min(LOWEST_MODE_COUNT, len(state.a))).kinds
            checks = [Check(STABLE_EQUILIBRIUM, not unstable, where="it has unstable modes" * unstable)]
    except TsgError as error:
        checks = [Check(criterion.name, False) for criterion in plan.of_samples]
        return _outcome(checks, [shift])._replace(cause=f"Stability cannot be judged. {error}")
    return _outcome(checks, [shift])


def _loop_checks(plan: Plan, sample: _Sample) -> list[Check]:
    """The margins of the nominal controller on this sample, without its stuck or slack actuators."""
    plant, slack = sample.plant, sample.plant.equilibrium.slack
    _require_tension(plant.equilibrium, plan.plant.equilibrium)
    slack_actuators = [
        s.name for s in signals_of(plant, plant.actuators) if s.kind == "rest_length" and slack[s.at]
    ]
    working = [name for name in plant.actuators if name not in slack_actuators]
    if not working or plan.linearization is None:
        raise SolverError("Every actuator's string is slack")
    controller = plan.linearization.select(outputs=working)
    healthy = np.array([[name != sample.draw.failed_actuator] for name in working])
    corners = per_signal(plant, plan.hardware.bandwidth, plant.actuators, "A bandwidth", np.inf).tolist()
    bandwidth = {
        name: corner for name, corner in zip(plant.actuators, corners, strict=True) if corner < np.inf
    }
    hardware = Hardware(
        bandwidth={n: bandwidth[n] for n in working if n in bandwidth}, delay=plan.hardware.delay
    )
    model = plant.replace(actuators=working, disturbances=[*plant.disturbances, *slack_actuators]).linearize()
    full_order = plan.order >= 2 * len(plant.equilibrium.a)
    loop_margins = margins(
        model if full_order else model.reduce(plan.order),
        replace(controller, C=controller.C * healthy, D=controller.D * healthy),
        hardware=hardware,
    )
    return margin_checks(plan.requirements, loop_margins)


def _require_tension(state: Configuration, nominal: Configuration) -> None:
    """Raise SolverError if the sample has no valid linearization.

    That is so if all prestress is lost, or if a string lies at the boundary between taut and slack, where it
    resists stretching but not shortening.
    """
    taut = state.structure.goes_slack & (nominal.tensions > 0)
    threshold = _NEGLIGIBLE_TENSION * nominal.tensions
    just_taut = taut & (np.abs(state.member_law.unclipped(state.strains, state.plastic_offset)) < threshold)
    if taut.any() and (state.tensions < threshold)[taut].all():
        raise SolverError("The structure has lost its prestress, so no linear model holds")
    if just_taut.any():
        name = state.structure.member_name(int(just_taut.argmax()))
        raise SolverError(f"{name} is left with no tension, so no linear model holds")


def _outcome(checks: list[Check], figures: list[float]) -> Outcome:
    cause = "; ".join(c.name + f" ({c.where})" * bool(c.where) for c in checks if not c.passed)
    return Outcome("ok", cause, [c.value for c in checks] + figures, [bool(c.passed) for c in checks])
