"""A run continued past its end, with its excitation over: the *free motion* of the closed loop."""

from dataclasses import replace
from typing import cast
from weakref import WeakKeyDictionary

import numpy as np

from ..common.checks import TINY, Floats
from ..common.progress import Progress
from ..controllers.hardware import per_signal
from ..elements.catalogue import ELEMENTS
from ..elements.integrator import SUPPORT
from ..mechanics.configuration import Configuration
from ..mechanics.modes import modes
from ..models.plant import signals_of
from ..signals.names import Signal, unit_of
from ..signals.table import INPUT_KINDS
from ..simulation.compiled import CompiledModel
from ..simulation.cost import evaluation_cost
from ..simulation.inputs import Curve
from ..simulation.job import Job
from ..simulation.kernels.layout import SATURATIONS
from ..simulation.passes import Pass, integrate
from ..simulation.planner import EVALUATIONS_PER_STEP, delay_step_limit
from ..simulation.run import Energy, Run
from ..simulation.spectral_radius import spectral_radius
from ..simulation.step_plan import StepPlan
from ..simulation.timeline import timeline_of
from .free_motion import QUARTERS, FreeMotion

# The motion is read at so many instants during the excitation. Afterwards it is read so often in each period of
# the lowest mode, within bounds. Faster vibration is aliased, which leaves its mean square as it is.
_EXCITATION_READINGS, _READINGS_PER_PERIOD, _LEAST_READINGS, _MOST_READINGS = 256, 16, 512, 8192
# Spans are multiplied by this, the golden section squared, so that the readings keep step with no vibration.
_IRRATIONAL = 0.381966
_FINAL_STRETCH = 0.25  # of the run: what an input does in this last part decides the level that it is held at

# A kick on the actuators starts every mode that they can move, so that none is missed for being at rest. It is the
# first fraction of their peaks, but at least the second of what would change the forces as much as the run did.
_KICK, _LEAST_KICK = 0.01, 1e-3
_LEAST_STRAIN = 1e-9  # stands in for a run that changes no force; it is far above the round-off in a strain

# At so many radians of a mode in a step, Runge-Kutta's own damping ratio is 1e-5, and that of Bathe's method 1e-4.
RESOLVED_ANGLE = 0.27
_STABLE_ANGLE = 2.0  # Runge-Kutta is stable up to 2.6 in every direction, and the rate is only an estimate
_LOCAL_TOLERANCE = 1e-6  # of the implicit method: half of what a first pass has by default
_COASTING = 0.9  # of its greatest: a kinetic energy that stays above this is that of no vibration
_AT_LIMIT = 1 - 1e-6  # of the stroke: an actuator behind a lag only tends to its limit
# Commands that read a free body's position follow its drift. A polynomial of this degree takes that out.
_DRIFT_DEGREE = 3

_MODES_SEARCHED = 20  # for the lowest elastic one: enough to pass six rigid-body modes and some mechanisms
_LOWEST: WeakKeyDictionary[Configuration, tuple[float, frozenset[str]]] = WeakKeyDictionary()


class Continuation:
    """Repeats a job and lets it go on.

    The excitation is what acts within the job's times. Afterwards each input is held at its steady part, so a
    step, a preload or a reference stays on, while a record, a pulse, a sine and the sensor noise end. Driven
    supports are brought to rest, and a free body is relieved of the loads that would accelerate it for ever.
    """

    def __init__(self, job: Job, curves: dict[str, Curve], run: Run) -> None:
        self.job, self._run = job, run
        frequency, kinds = lowest_modes(job.plant.equilibrium)
        self.period = 1 / frequency if frequency else job.duration
        self.is_free, self.needs_control = "rigid" in kinds, "unstable" in kinds
        self._curves = curves
        self._levels = {name: self._level(name, curve) for name, curve in self._curves.items()}
        self.is_loaded = any(self._levels.values())
        compiled = CompiledModel(job)
        self.fastest_rate, self._evaluation_cost = spectral_radius(compiled), evaluation_cost(compiled)
        self._longest_step = min(delay_step_limit(job, self.fastest_rate), self.period / _READINGS_PER_PERIOD)
        self._kicks = self._kick_sizes()

    def plan(self, fastest_rate: float | None) -> StepPlan:
        """The judged run's method and step. The step is longer if it still resolves the loop's fastest rate."""
        if self._run.method == "bathe":
            return StepPlan(
                "bathe",
                min(self._run.step, self._longest_step),
                safe_step=np.inf,
                local_tolerance=_LOCAL_TOLERANCE,
            )
        resolving = RESOLVED_ANGLE / fastest_rate if fastest_rate else 0.0
        return StepPlan("rk4", min(max(self._run.step, resolving), self._longest_step), safe_step=np.inf)

    def quick_plan(self, fastest_rate: float) -> StepPlan:
        """Runge-Kutta near its stability limit. It resolves the lower modes, and damps the highest."""
        return StepPlan("rk4", min(_STABLE_ANGLE / fastest_rate, self._longest_step), safe_step=np.inf)

    def cost_per_second(self, plan: StepPlan) -> float:
        """The cost of a second of motion, in the unit of ``cost.py``."""
        law, per_step = self.job.wiring.controller, EVALUATIONS_PER_STEP[plan.method] * self._evaluation_cost
        return per_step / plan.step + ((2 * per_step + law.overhead) / law.dt if law.dt else 0.0)

    def free_motion(self, span: float, plan: StepPlan) -> FreeMotion:
        """Run to so many seconds after the excitation. Raises what `simulate` would."""
        job, (start, end) = self.job, self.job.times[[0, -1]]
        count = np.clip(_READINGS_PER_PERIOD * span / self.period, _LEAST_READINGS, _MOST_READINGS)
        count = QUARTERS * int(count / QUARTERS)
        later = end + span * (np.arange(count) + _IRRATIONAL) / (count - 1 + _IRRATIONAL)
        times = np.r_[np.linspace(start, end, _EXCITATION_READINGS), later]
        timeline = timeline_of(times, self._continued(span), job.input_labels, job.wiring)
        compiled = CompiledModel(replace(job, times=times, timeline=timeline, stored=(), approximated=()))
        return self._measured(compiled, cast(Pass, integrate(compiled, plan, Progress("", False))), span)

    def _level(self, name: str, curve: Curve) -> float:
        """The steady part of an input: its last value if it ends flat, or else the least that it lately had."""
        plant, end = self.job.plant, self.job.times[-1]
        if name.startswith("noise_") or name in self._supports():
            return 0.0
        if self.is_free and name in plant.input_labels and unit_of(name, plant) != "m":
            return 0.0
        since = end - _FINAL_STRETCH * self.job.duration
        instants = np.r_[since, curve.times[(curve.times > since) & (curve.times < end)], end]
        values = np.asarray(np.interp(instants, curve.times, curve.values, left=0.0, right=0.0))
        return float(values[-1] if values[-1] == values[-2] else np.clip(0.0, values.min(), values.max()))

    def _supports(self) -> dict[str, float]:
        """Each input that accelerates supports, with the initial velocity of its own support. A sum has none."""
        signals = signals_of(self.job.plant, self.job.plant.disturbances)
        return {
            s.name: self.job.initial[1].flat[s.site] if isinstance(s, Signal) else 0.0
            for s in signals
            if INPUT_KINDS[s.kind].action == SUPPORT
        }

    def _kick_sizes(self) -> Floats:
        plant, run = self.job.plant, self._run
        state, stiffest = plant.equilibrium, plant.equilibrium.member_law.stiffest
        changes = np.maximum(run.max_tensions - state.tensions, state.tensions - run.min_tensions)
        force = max(changes.max(), _LEAST_STRAIN * stiffest.min())
        natural = {"N": force, "m": force * (state.lengths / stiffest).min()}
        signs = np.random.default_rng(0).choice([-1, 1], len(plant.actuators))
        sizes = [
            max(_KICK * run.peak(name), _LEAST_KICK * natural.get(unit_of(name, plant), 0.0))
            for name in plant.actuators
        ]
        # They differ in size as well as in sign, so that no symmetry cancels them.
        return signs * np.array(sizes) * (1 - np.arange(len(sizes)) * _IRRATIONAL % 1 / 2)

    def _continued(self, span: float) -> dict[str, Curve]:
        """Every input over the excitation and so many seconds more. Curves that were one object stay one."""
        job, (start, end) = self.job, self.job.times[[0, -1]]
        width = _IRRATIONAL * min(self.period, span / QUARTERS)
        after = end + np.array(
            [width / _LEAST_READINGS, width / 2, width, width + width / _LEAST_READINGS, 2 * span]
        )
        kicks = dict(zip(job.plant.actuators, self._kicks, strict=True))
        supports, none = self._supports(), Curve(job.times[[0, -1]], np.zeros(2))
        curves: dict[str, Curve] = {}
        shared: dict[int, Curve] = {}
        for name in dict.fromkeys([*self._curves, *kicks, *supports]):
            curve, level = self._curves.get(name, none), self._levels.get(name, 0.0)
            times, values = _cut(curve, start, end, width / _LEAST_READINGS)
            times, values = (
                np.r_[times, after],
                np.r_[values, level + kicks.get(name, 0.0) * (after <= end + width)],
            )
            if name in supports:  # A triangular pulse takes away the velocity that the support is left with.
                velocity = supports[name] + curve.initial_impulse + np.trapezoid(values, times)
                values[-4] -= 2 * velocity / (after[2] - after[0])
            curves[name] = Curve(times, values)
            if name not in kicks and name not in supports:
                curves[name] = shared.setdefault(id(curve), curves[name])
        return curves

    def _measured(self, compiled: CompiledModel, result: Pass, span: float) -> FreeMotion:
        run, commands = result.run, compiled.loop.control.command[: len(self._kicks)]
        plant, energy, first = self.job.plant, cast(Energy, run.energy), _EXCITATION_READINGS
        kinetic = energy.kinetic[first:].reshape(QUARTERS, -1)
        # A Hann window makes the mean of a vibration nearly independent of where the window cuts it.
        weights = np.hanning(kinetic.shape[1]) / np.hanning(kinetic.shape[1]).sum()
        peak = max(energy.kinetic[:first].max(), TINY)
        applied = np.array([run.inputs[name][first:] for name in plant.actuators]).reshape(-1, *kinetic.shape)
        sizes = np.maximum([self._run.peak(name) for name in plant.actuators], np.abs(self._kicks) + TINY)
        means = applied @ weights
        varying = applied - means[..., None]
        if self.is_free:
            roots, powers = np.sqrt(weights), np.vander(np.linspace(-1, 1, len(weights)), _DRIFT_DEGREE + 1)
            varying -= (varying * roots) @ np.linalg.pinv(roots[:, None] * powers).T @ powers.T
        deviations = np.sqrt(varying**2 @ weights)
        strokes = per_signal(
            plant, self.job.wiring.hardware.stroke, plant.actuators, "A stroke limit", np.inf
        )
        pinned = (strokes > 0) & (np.abs(means[:, -1]) - deviations[:, -1] >= _AT_LIMIT * strokes)
        demands = commands + [self._levels.get(name, 0.0) for name in plant.actuators]
        work = energy.actuators[first:].reshape(QUARTERS, -1) @ weights
        saturations = compiled.loop.actuators.excess[: SATURATIONS * len(strokes)]
        has_parted = any(
            each.has_parted(own) for each, own in zip(ELEMENTS, compiled.loop.elements, strict=True)
        )
        return FreeMotion(
            span,
            speed=np.sqrt(kinetic @ weights / peak),
            activity=(deviations / sizes[:, None]).max(axis=0),
            means=means.T / sizes,
            vibration=float(np.sqrt((kinetic[-1].max() - self.is_free * kinetic[-1].min()) / peak)),
            work=work / peak,
            displacement=float(np.abs(compiled.buffer["displacement"]).max()),
            peak_displacement=result.peak_displacement,
            events=event_kinds(self.job, run),
            is_saturated=bool(saturations.reshape(-1, SATURATIONS)[strokes > 0].any()),
            excess=np.where(pinned, np.maximum(np.abs(demands) - strokes, TINY), 0.0),
            rest={name: float(run.inputs[name][-len(weights) :] @ weights) for name in plant.input_labels},
            readings={name: run[name][-len(weights) :] for name in [*run.outputs, *run.inputs]},
            energy_error=result.energy_error,
            has_parted=has_parted,
            exchange=(kinetic - energy.potential[first:].reshape(QUARTERS, -1)) @ weights / peak,
            is_coasting=bool(kinetic[-1].min() > _COASTING * kinetic[-1].max()),
        )


def stuck_actuators(job: Job) -> set[str]:
    """Those with a stroke of zero. They are no part of the loop, so they do not make it nonlinear."""
    names = job.plant.actuators
    strokes = per_signal(job.plant, job.wiring.hardware.stroke, names, "A stroke limit", np.inf)
    return {name for name, stroke in zip(names, strokes, strict=True) if not stroke}


def event_kinds(job: Job, run: Run) -> frozenset[str]:
    """The kinds of event in a run that change its forces, without those of stuck actuators."""
    stuck = stuck_actuators(job)
    return frozenset(event.kind for event in run.events if event.name not in stuck) - {"euler"}


def lowest_modes(state: Configuration) -> tuple[float, frozenset[str]]:
    """The lowest frequency above zero, if any, and the kinds of the lowest modes. Further runs reuse them."""
    if state not in _LOWEST:
        lowest = modes(state, min(_MODES_SEARCHED, len(state.a)))
        frequencies = np.abs(lowest.frequencies)
        _LOWEST[state] = float(min(frequencies[frequencies > 0], default=0.0)), frozenset(lowest.kinds)
    return _LOWEST[state]


def _cut(curve: Curve, start: float, end: float, gap: float) -> tuple[Floats, Floats]:
    """A curve's points from ``start`` to ``end``. If it stops sooner, it falls to zero within the ``gap``."""
    first, last = np.clip(curve.times[[0, -1]], start, end)
    if first == last:
        return np.array([start, end]), np.zeros(2)
    times = np.r_[first, curve.times[(curve.times > first) & (curve.times < last)], last]
    values = np.asarray(np.interp(times, curve.times, curve.values))
    if last + gap < end:
        return np.r_[times, last + gap, end], np.r_[values, 0.0, 0.0]
    return times, values
