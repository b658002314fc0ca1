"""The nonlinear run: choosing the method and the step, and refining until the result is accurate."""

from dataclasses import replace

import numpy as np

from ..common.errors import DivergenceError, InputError, warn
from ..common.progress import Progress
from ..systems.plant import damping_of
from .accuracy import is_tame, keeps_energy, measured_errors, predicted_errors
from .job import Job
from .machine import Machine
from .passes import (
    Pass,
    Plan,
    integrate,
    spectral_radius,
    step_count,
    work_per_evaluation,
    work_per_factoring,
)
from .run import Run

METHODS = ("auto", "explicit", "implicit", "verlet", "rk4", "bathe")
AIM = 1e-3  # of each signal's peak
_LARGE, _LARGE_AIM = 2000, 1e-2  # members, and the aim above that many
# Work is counted in member forces, which take a few nanoseconds each.
_TRIFLE = 1e6
_WORTH_TRYING_IMPLICIT = 2e7
_BUDGET = 3e8  # for refinement that nobody asked for
_MOST_WORK = 2e13
_MOST_HALVINGS = 12
_GAIN = {"verlet": 1, "rk4": 4, "bathe": 2}
_STEP_TOLERANCE = 2e-3  # the implicit method's error per step, as a share of the aim


def simulate_nonlinear(
    job: Job, method: str, step: float | None, tolerance: float | None, progress: Progress
) -> Run:
    """Integrate a job; see ``simulate``."""
    machine = Machine(job)
    aim = tolerance or (AIM if len(job.plant.structure.pairs) <= _LARGE else _LARGE_AIM)
    planner = _Planner(machine, "bathe" if method == "implicit" else method, aim)
    # A sampled Python function may keep state of its own, so it is run through once only.
    once = job.wiring.function is not None and job.wiring.law.dt > 0
    if step is not None or once:
        done = _complete(machine, planner.fixed(step) if step else planner.cautious(), progress)
        errors = np.minimum(predicted_errors(machine, done), planner.bound(done))
        return _finished(
            done, machine.traced[errors.argmax()], errors.max(), np.inf if step else 10 * aim, ""
        )
    done = _first_pass(planner, progress)
    errors = np.minimum(predicted_errors(machine, done), planner.bound(done))
    name, error, spent, stalls = machine.traced[errors.argmax()], float(errors.max()), done.work, 0
    settled = (
        error <= aim and tolerance is None and is_tame(machine, done) and keeps_energy(machine, done, 0.02)
    )
    for halving in range(0 if settled else _MOST_HALVINGS):
        plan = planner.finer(done, error, halving)
        if (
            tolerance is None
            and spent + max(planner.work(plan), 2 * done.work) > _BUDGET
            and (halving or error <= aim)
        ):
            break
        progress.describe("Checking with a shorter step")
        finer = _complete(machine, plan, progress)
        tame = is_tame(machine, finer)
        # The difference is mostly the coarser pass's error, if the method shows its order.
        errors = measured_errors(machine, done, finer) / (_GAIN[done.plan.method] if tame else 1)
        stalls += (
            halving > 0 and errors.max() > 0.6 * error and not tame and keeps_energy(machine, done, 1e-3)
        )
        done, name, error, spent = (
            finer,
            machine.watched[errors.argmax()],
            float(errors.max()),
            spent + finer.work,
        )
        if error <= aim or stalls == 2 or spent > 30 * _BUDGET:
            break
    sensitive = "" if is_tame(machine, done) else "Slack strings or large motion make it sensitive: "
    return _finished(done, name, error, tolerance or 10 * aim, sensitive)


def _finished(done: Pass, name: str, error: float, bearable: float, sensitive: str) -> Run:
    notes = []
    if error > bearable and np.isfinite(error):
        advice = (
            "compare peaks and RMS, not single times." if sensitive else "Set a shorter step to resolve it."
        )
        notes.append(f"{name} is uncertain by {error:.1%} of its peak at single times. {sensitive}{advice}")
        warn(notes[-1])
    if done.plan.method == "bathe":
        notes.append(f"The implicit method damps out vibration above about {0.1 / done.run.step:.3g} Hz.")
    return replace(done.run, error=float(error), notes=tuple(notes))


def _complete(machine: Machine, plan: Plan, progress: Progress) -> Pass:
    done = integrate(machine, plan, progress)
    if done is None:
        raise AssertionError("A pass with no budget gave up.")
    return done


def _first_pass(planner: "_Planner", progress: Progress) -> Pass:
    """The cheapest pass that holds. One that blows up is retried, in case its step was to blame."""
    machine = planner.machine
    plan = planner.implicit() if planner.method == "bathe" else planner.explicit()
    if planner.implicit_may_pay(plan):
        try:
            if done := integrate(machine, planner.implicit(), progress, budget=planner.work(plan) / 3):
                return done
        except DivergenceError:
            planner.method = "explicit"
    planner.require_affordable(plan)
    survived = -np.inf
    for _ in range(6):
        try:
            return _complete(machine, plan, progress)
        except DivergenceError as error:
            failure, lasted = error, error.time - machine.job.times[0]
        steps = lasted / step_count(machine, plan.step)[1]
        if 0.8 * survived < lasted < 1.25 * survived or plan.method == "bathe" or not steps:
            break
        survived, plan = (
            lasted,
            replace(plan, step=step_count(machine, plan.step)[1] / (4 if steps < 200 else 2)),
        )
    raise failure


class _Planner:
    """What each method could do on one job, and at what cost."""

    def __init__(self, machine: Machine, method: str, aim: float) -> None:
        job, damping = machine.job, damping_of(machine.job.plant)
        self.machine, self.method, self.aim = machine, method, aim
        self.rate = spectral_radius(machine)
        self.unit = work_per_evaluation(machine)
        delayed = job.wiring.closed and job.wiring.hardware.delay and not job.wiring.law.dt
        self.longest = min(job.duration / 64, job.wiring.hardware.delay if delayed else np.inf)
        self.rk4_limit = 2.5 / self.rate
        drag = damping.alpha + damping.beta * self.rate**2 + damping.rates.max(initial=0.0)
        self.verlet_limit = 0.93 * 2 / (np.hypot(drag, self.rate) + drag)
        # Verlet's one evaluation serves second-order motion only.
        self.second_order = (
            not (job.wiring.closed or machine.loop.actuators.limited) and damping.constant is None
        )
        if method == "verlet" and not self.second_order:
            raise InputError(
                "Verlet's method takes no controller, hardware or damping matrix. Use 'explicit'."
            )

    def work(self, plan: Plan) -> float:
        """The cost of a pass; for the implicit method, the least that it could be."""
        evaluations = {"verlet": 1, "rk4": 4, "bathe": 12}[plan.method]
        return step_count(self.machine, plan.step)[0] * evaluations * self.unit

    def resolving(self, drift: float) -> Plan:
        """Runge-Kutta with a step at which even the fastest mode drifts by only so many radians."""
        angle = min(0.5, (120 * drift / (self.rate * self.machine.job.duration)) ** 0.25)
        return Plan("rk4", min(angle / self.rate, self.longest))

    def bound(self, done: Pass) -> float:
        """The drift of the fastest mode under Runge-Kutta, which no signal's error exceeds in a tame run."""
        job = self.machine.job
        hidden = job.wiring.function is not None and not job.wiring.law.dt
        if done.plan.method != "rk4" or hidden or not is_tame(self.machine, done):
            return np.inf
        angle = self.rate * step_count(self.machine, done.plan.step)[1]
        return float(angle**4 / 120 * max(self.rate * job.duration, 1.0))

    def explicit(self) -> Plan:
        """The cheapest stable explicit plan, unless one that resolves everything costs next to nothing."""
        verlet = Plan("verlet", min(self.verlet_limit, self.longest))
        if self.method == "verlet":
            return verlet
        if self.work(fine := self.resolving(self.aim / 10)) < _TRIFLE:
            return fine
        rk4 = Plan("rk4", min(self.rk4_limit, self.longest))
        if self.method == "rk4" or not self.second_order:
            return rk4
        # Steps of uneven length can pump energy into Verlet's fastest modes, unless they are well inside its limit.
        spans = np.diff(self.machine.job.timeline.times)
        steps = spans[spans > 0] / np.maximum(np.ceil(spans[spans > 0] / verlet.step - 1e-6), 1)
        if np.count_nonzero(np.abs(np.diff(steps)) > 0.05 * steps.max()) > 4:
            verlet = replace(verlet, step=0.7 * verlet.step)
        return verlet if 2 * self.work(verlet) < self.work(rk4) else rk4

    def implicit(self) -> Plan:
        return Plan("bathe", step_count(self.machine, self.longest)[1], _STEP_TOLERANCE * self.aim)

    def implicit_may_pay(self, explicit: Plan) -> bool:
        if self.method != "auto" or self.work(explicit) < _WORTH_TRYING_IMPLICIT:
            return False
        return self.work(explicit) > 6 * (self.work(self.implicit()) + 10 * work_per_factoring(self.machine))

    def cautious(self) -> Plan:
        """A plan for a job that cannot be run twice."""
        plan = self.explicit()
        if self.method == "bathe" or (self.implicit_may_pay(plan) and self.work(plan) > 10 * _BUDGET):
            return replace(self.implicit(), tolerance=_STEP_TOLERANCE * self.aim / 8)
        fine = self.resolving(self.aim / 10)
        self.require_affordable(plan)
        return fine if self.work(fine) < _BUDGET else replace(plan, step=plan.step / 2)

    def finer(self, done: Pass, error: float, halving: int) -> Plan:
        """Half the step. If Verlet's second order will not get there soon, Runge-Kutta takes over."""
        plan = done.plan
        half = replace(plan, step=step_count(self.machine, plan.step)[1] / 2, tolerance=plan.tolerance / 8)
        if plan.method == "verlet" and self.method != "verlet" and halving and error > 4 * self.aim:
            for drift, budget in ((self.aim / 10, _BUDGET / 30), (0.3, _BUDGET / 4)):
                fine = self.resolving(drift)
                if 2 * done.work < self.work(fine) < budget and is_tame(self.machine, done):
                    return fine
        return half

    def fixed(self, step: float) -> Plan:
        """The user's step, refused if it cannot be stable."""
        step = min(step, self.longest if self.longest < self.machine.job.duration / 64 else np.inf)
        longest = step_count(self.machine, step)[1]
        limits = {
            "rk4": self.rk4_limit * 1.1,
            "verlet": self.verlet_limit / 0.95 * self.second_order,
            "bathe": np.inf,
        }
        allowed = [self.method] if self.method in limits else ["rk4", "verlet"]
        for method in allowed:
            if longest <= limits[method]:
                return self.require_affordable(Plan(method, step))
        start = float(self.machine.job.times[0])
        raise DivergenceError(
            f"A step of {longest:.3g} s would blow up from {start:g} s on: the fastest motion, at "
            f"{self.rate / (2 * np.pi):.4g} Hz, needs {max(limits[m] for m in allowed):.3g} s or less. "
            "Leave the step out, or pass method='implicit'.",
            start,
        )

    def require_affordable(self, plan: Plan) -> Plan:
        if self.work(plan) > _MOST_WORK:
            raise InputError(
                f"This run needs {step_count(self.machine, plan.step)[0]:.2g} steps of {plan.step:.2g} s, which "
                "would take days. Shorten it, soften the stiffest member or controller, or pass method='implicit'."
            )
        return plan
