"""Doing one task of a plan. The same code runs here, in a child process and on a Dask worker."""

import pickle
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ..analysis.margins import Margins
from ..common.errors import DivergenceError, InputError, SolverError, TsgError, TsgWarning
from ..common.progress import Progress
from ..controllers.fresh_start import left_unchanged
from ..controllers.hardware import Hardware, per_signal
from ..mechanics.configuration import Configuration
from ..mechanics.modes import modes
from ..models.plant import Plant, signals_of
from ..simulation.job import job_of
from ..simulation.run import Run, figures_of
from ..simulation.simulate import simulate
from ..structure.structure import cables_of
from ..verification.check import Check
from ..verification.excitation import scaled
from ..verification.judged import judge, with_cheapest_step
from ..verification.reference import Reference, variant_margins
from ..verification.requirements import run_checks
from ..verification.settling import SETTLES, settling_check
from ..verification.verdict import BOUNDED, LOWEST_MODE_COUNT, STABLE_EQUILIBRIUM
from .plan import Outcome, Plan
from .scatter import Draw, scattered

# Stands in for the least tension of a broken string, so that a check of minimum tension passes it over. It
# is above any real force, and marks a check in which the broken string is the only member.
_BROKEN_TENSION = 1e300
# A string has lost its tension when less than this fraction of the nominal value remains. It lies well above
# the residual of the static solution, and well below any prestress that is of use.
_NEGLIGIBLE_TENSION = 1e-6


@dataclass(frozen=True, eq=False)
class _Sample:
    plan: Plan
    plant: Plant
    hardware: Hardware
    draw: Draw

    @cached_property
    def loop(self) -> tuple[Margins, Reference] | TsgError | None:
        """Its margins and their model, or why they cannot be found; None without a linear controller."""
        try:
            return None if self.plan.linearization is None else _margins(self.plan, self)
        except TsgError as error:
            return error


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
    if stuck := _faulty(plant, draw) & set(plant.actuators):
        limits = per_signal(plant, hardware.stroke, plant.actuators, "A stroke limit", np.inf).tolist()
        strokes = {name: limit for name, limit in zip(plant.actuators, limits, strict=True) if limit < np.inf}
        hardware = replace(hardware, stroke=strokes | dict.fromkeys(stuck, 0.0))
    return _Sample(plan, plant, hardware, draw)


def _excitation(plan: Plan, run_index: int) -> tuple[Any, dict[str, Any]]:
    """The report times and the inputs of one of a sample's runs."""
    record, level = divmod(run_index, plan.factors.shape[1])
    inputs = scaled(plan.motions[record].inputs, float(plan.factors[record, level]))
    return plan.times[record], plan.inputs | inputs


def _checked_run(plan: Plan, sample: _Sample, run_index: int, controller: Any) -> tuple[Run, list[Check]]:
    """A run, and the checks that `verify` would make of it, in the order of ``plan.of_runs``."""
    given = sample.plant, *_excitation(plan, run_index), controller, sample.hardware, plan.initial
    judged = judge(job_of(*given, ()), plan.requirements, plan.method, plan.tolerance, Progress("", False))
    run, checks, settles = judged.run, judged.checks, []
    if isinstance(sample.loop, TsgError):
        # The sample has failed, so a long continuation is not worth making.
        settles = [Check(SETTLES, False, where="not judged")]
    elif controller is not None:
        known = sample.loop[0] if sample.loop and not sample.loop[1].loop_doubt else None
        settles = [settling_check(*given, with_cheapest_step(judged), loop_margins=known)]
    if (broken := sample.draw.broken_string) >= 0:
        figures_of(run)[0].least[cables_of(sample.plant.structure).whole(broken)] = _BROKEN_TENSION
        again = run_checks(plan.requirements, sample.plant, run, sample.hardware)
        checks = [
            new._replace(passed=False, value=0.0, where=f"{new.where} is broken")
            if new.value == _BROKEN_TENSION
            else (new if new.sense == ">=" else old)
            for old, new in zip(checks, again, strict=True)
        ]
    return run, [Check(BOUNDED, True), *settles, *checks]


def _judge_run(plan: Plan, sample: _Sample, run_index: int) -> Outcome:
    controller, broken = plan.controller and pickle.loads(plan.controller), sample.draw.broken_string
    with left_unchanged(controller):  # A pickle holds no copy of an imported module's globals.
        try:
            run, checks = _checked_run(plan, sample, run_index, controller)
        except SolverError as error:
            return Outcome("diverged" if isinstance(error, DivergenceError) else "undecided", str(error))
        except InputError as error:
            times, inputs = _excitation(plan, run_index)
            options: dict[str, Any] = {"hardware": plan.hardware, "initial": plan.initial, "progress": False}
            simulate(plan.plant, times[:2], inputs, controller, **options)  # Raises if the study is at fault.
            return Outcome("refused", str(error))
    figures = [measure(name) for name in plan.signals for measure in (run.peak, run.rms)]
    faulty = _faulty(sample.plant, sample.draw)
    events = (event for event in run.events if event.member != broken and event.name not in faulty)
    first = next((f"{e.kind}: {e.name} at {e.time:.4g} s" for e in events), "")
    return _outcome(checks, figures)._replace(event=first, note=" ".join(run.notes))


def _faulty(plant: Plant, draw: Draw) -> set[str]:
    """The names of the actuator that has failed, and of any on the string that is broken."""
    broken = cables_of(plant.structure).whole(draw.broken_string) if draw.broken_string >= 0 else ()
    return {draw.failed_actuator, *(f"rest_length[{member}]" for member in broken)}


def _judge_sample(plan: Plan, sample: _Sample) -> Outcome:
    state, checks = sample.plant.equilibrium, []
    shift = float(np.linalg.norm(state.nodes - plan.plant.equilibrium.nodes, axis=1).max())
    try:
        if isinstance(sample.loop, TsgError):
            raise sample.loop
        if sample.loop is not None:
            found, reference = sample.loop
            checks = reference.checks(plan.requirements, found)
        elif plan.of_samples:
            unstable = "unstable" in modes(state, min(LOWEST_MODE_COUNT, len(state.a))).kinds
            checks = [Check(STABLE_EQUILIBRIUM, not unstable, where="it has unstable modes" * unstable)]
    except TsgError as error:
        checks = [Check(criterion.name, False) for criterion in plan.of_samples]
        return _outcome(checks, [shift])._replace(cause=f"Stability cannot be judged. {error}")
    return _outcome(checks, [shift])


def _margins(plan: Plan, sample: _Sample) -> tuple[Margins, Reference]:
    """The margins of the nominal controller on this sample, without its stuck or slack actuators."""
    plant, slack = sample.plant, sample.plant.equilibrium.slack
    _require_tension(plant.equilibrium, plan.plant.equilibrium)
    slack_actuators = [
        s.name
        for s in signals_of(plant, plant.actuators)
        if s.kind == "rest_length" and all(slack[term.at] for term, _ in s.terms)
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
    controller = replace(controller, C=controller.C * healthy, D=controller.D * healthy)
    return variant_margins(model, plan.order, controller, hardware, plan.requirements)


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
    open_checks = [check for check in checks if not check.passed]
    cause = "; ".join(
        f"{c.name} is undecided ({c.reason})" if c.undecided else c.name + f" ({c.where})" * bool(c.where)
        for c in open_checks
    )
    status = "undecided" if open_checks and all(check.undecided for check in open_checks) else "ok"
    return Outcome(status, cause, [c.value for c in checks] + figures, [bool(c.passed) for c in checks])
