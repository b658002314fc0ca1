"""The check that a closed loop settles once its excitation has ended.

The structure is passive: under steady loads only the actuators' work can keep it moving or make its motion
grow. So the loop settles if the actuators come to rest while the kinetic energy does not grow. That holds
whatever outputs are listed, and allows for steady loads, plastic offsets, a free body's drift and undamped
modes that are left alone.

Two kinds of evidence are used. The poles of the linearized loop show growth however slow, fast or hidden it is,
but only of small motion. The run, continued, shows what limits and nonlinearity do to the motion that it really
has.
"""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..analysis.margins import Margins, margins
from ..common.checks import Floats
from ..common.errors import DivergenceError, TsgError, TsgWarning
from ..controllers.fresh_start import left_unchanged
from ..controllers.function_law import FunctionLaw
from ..controllers.hardware import Hardware, per_signal
from ..controllers.wiring import has_linearization
from ..lti.realization import Realization
from ..mechanics.modes import modes
from ..models.equilibrium import equilibrium
from ..models.plant import Plant
from ..simulation.inputs import Curve, curves_of
from ..simulation.job import Job, job_of
from ..simulation.planner import BUDGET
from ..simulation.run import Run
from ..simulation.step_plan import StepPlan
from .check import Check
from .continuation import QUARTERS, RESOLVED_ANGLE, Continuation, FreeMotion
from .probing import SMALL_MOTION, Probe, probe
from .reference import reference_model
from .study import Study

SETTLES = "settles"
_PERSISTS = "persists"
_MODES_SEARCHED = 20  # for the lowest elastic one: enough to pass six rigid-body modes and some mechanisms

# The free motion is followed for at least the first number of periods of the lowest mode, and then _LONGER
# times as long, again and again, until it is decided. From the second number on, a steady motion is taken for a
# limit cycle: a damping ratio of 0.1 % changes an amplitude by a tenth in a quarter of that time.
_FIRST_PERIODS, _LONG_PERIODS, _MOST_PERIODS, _LONGER = 8, 64, 16384, 4
# The longest continuation may cost some seconds, or so many times the judged run if that is more.
_MAX_COST, _MAX_RUNS = 3 * BUDGET, 3

# A measure has grown if it rises by this factor, which is above what beats and aliasing do to a window's mean.
_GROWN = 1.1
_STEADY = 2e-3  # it is steady if it changes by less than this fraction, as that of a limit cycle does
# Without poles to vouch for small motion, the actuators must fall to this fraction of their peaks. It lies well
# below what the kick starts, so that a growing mode comes out from under those that decay.
_AT_REST = 1e-5
_ROUND_OFF = 1e-7  # of a peak: less than this is noise, whose rise and fall mean nothing
# A relay, a dead band or a quantizer keeps up a chatter. It passes if its speed is below this fraction of the
# peak.
_CHATTER = 0.05
# A mean that keeps moving by more than this fraction of an actuator's peak in a window has not come to rest.
_CREEP = 1e-3
_FAR = 0.2  # of the structure's extent: no steady load that a controller holds moves it so far
# A linear loop that ends its run with less than this fraction of its largest energy is known to be ringing down.
_RUNG_DOWN = 0.1
# A pole of an identified law grows only if its real part exceeds these fractions of its size and of the sampling
# rate, which cover the error of the fit.
_FIT_ERROR_OF_POLE, _FIT_ERROR_OF_SAMPLING = 1e-6, 1e-8


class _Poles(NamedTuple):
    """What the linearized loop says of small motion. Both flags are false if it says nothing."""

    stable: bool = False
    unstable: bool = False
    summary: str = ""
    slowest_decay: float = 0.0  # in 1/s
    fastest_rate: float = 0.0


def settling_check(
    plant: Plant,
    times: Any,
    inputs: Mapping[str, Any] | None,
    controller: Any,
    hardware: Hardware | None,
    initial: Mapping[str, Any] | None,
    run: Run,
    *,
    loop_margins: Margins | None = None,
    noise_period: float | None = None,
) -> Check:
    """Check that the closed loop's motion neither grows nor persists once the excitation has ended.

    The arguments are those of `simulate`, and the ``run`` that they gave, whose method and step are used.
    ``loop_margins`` are those of a controller that has a linearization; giving them saves finding the poles again.
    ``noise_period`` is that of the run; see `curves_of`.
    """
    if controller is None:
        return Check(SETTLES, True)
    job = job_of(plant, times, inputs, controller, hardware, initial, (), noise_period)
    if not job.wiring.controller.is_repeatable:
        return _undecided(
            "The controller has a state that cannot be restored, so its run cannot be continued."
        )
    with left_unchanged(controller), warnings.catch_warnings(action="ignore", category=TsgWarning):
        law = probe(plant, controller, hardware, run)
        study = Study(plant, times, inputs, controller, hardware=job.wiring.hardware, initial=initial)
        poles = _poles(study, law.linear) if loop_margins is None else _of_margins(loop_margins)
        if poles.unstable:
            return _failed(poles.summary)
        own = job.wiring.controller
        # A function's own feedforward is an excitation, and must end too. But one with a state may need its clock.
        if isinstance(own, FunctionLaw) and law.is_driven and (law.is_linear or law.secant is not None):
            job = replace(job, wiring=replace(job.wiring, controller=replace(own, last_time=job.times[-1])))
        curves = curves_of(plant, job.wiring, job.times, study.inputs, noise_period)
        return _Judge(study, job, curves, run, law, poles).check()


class _Judge:
    """Follows the free motion for longer and longer, until it is decided or the budget is spent."""

    def __init__(
        self, study: Study, job: Job, curves: dict[str, Curve], run: Run, law: Probe, poles: _Poles
    ) -> None:
        self.study, self.run, self.law, self.poles = study, run, law, poles
        lowest = modes(job.plant.equilibrium, min(_MODES_SEARCHED, len(job.plant.equilibrium.a)))
        self.needs_control = "unstable" in lowest.kinds
        self.continuation = Continuation(job, curves, run, lowest)
        self.is_loaded = self.continuation.is_loaded or law.has_offset
        self._loaded_poles: _Poles | None = None

    def check(self) -> Check:
        if self._has_rung_down():
            return Check(SETTLES, True)
        plan, period, duration = self._plan(), self.continuation.period, self.continuation.job.duration
        if plan is None:
            return _undecided(
                "The controller's mean gain would make a fast mode grow, which the step cannot resolve. Give the "
                "actuators a bandwidth, or the structure more damping."
            )
        longest = min(self._affordable(plan), max(_MOST_PERIODS * period, _MAX_RUNS * duration))
        first = _FIRST_PERIODS if self.law.is_linear and self.poles.stable else _LONG_PERIODS / _LONGER
        span, before = min(first * period, longest), None
        while True:
            try:
                motion = self._free_motion(span, plan)
            except DivergenceError as error:
                return _failed(f"after the excitation: {error}")
            except Exception as error:  # The user's function may raise anything at times beyond its run.
                return _undecided(f"The run could not be continued: {type(error).__name__}: {error}")
            if (check := self._judged(motion, before, is_last=2 * span > longest)) is not None:
                return check
            span, before = min(_LONGER * span, longest), motion

    def _has_rung_down(self) -> bool:
        """Whether the judged run itself shows a stable linear loop that is well on its way to rest."""
        energy, job = self.run.energy, self.continuation.job
        if (
            energy is None
            or self.run.events
            or self.is_loaded
            or not (self.law.is_linear and self.poles.stable)
        ):
            return False
        # With no initial displacement the potential counts from the equilibrium, so the sum measures the motion.
        total = energy.kinetic + energy.potential
        is_measure = not (job.initial[0].any() or self.needs_control) and not self.law.is_driven
        return is_measure and abs(total[-1]) + energy.kinetic[-1] < _RUNG_DOWN * total.max()

    def _affordable(self, plan: StepPlan) -> float:
        """The longest span of free motion that the budget allows."""
        return max(
            _MAX_COST / self.continuation.cost_per_second(plan), _MAX_RUNS * self.continuation.job.duration
        )

    def _plan(self) -> StepPlan | None:
        """The step. Where no poles vouch for the fast modes, numerical damping must not hide their growth.

        It is None if a mode that is suspected of growing is too fast to resolve.
        """
        continuation, is_sampled = self.continuation, bool(self.continuation.job.wiring.controller.dt)
        rate = max(continuation.fastest_rate, self.poles.fastest_rate * (not is_sampled))
        plan = continuation.plan(rate if is_sampled or (self.law.is_linear and self.poles.stable) else None)
        if self.poles.stable:
            return plan

        def is_affordable(finer: StepPlan, periods: int) -> bool:
            span = continuation.job.duration + periods * continuation.period
            return span * continuation.cost_per_second(finer) < _MAX_COST

        resolving = StepPlan("rk4", min(plan.step, RESOLVED_ANGLE / rate), safe_step=np.inf)
        if is_affordable(resolving, _LONG_PERIODS):
            return resolving
        secant = _poles(self.study, self.law.secant)
        if not secant.unstable or secant.fastest_rate * plan.step <= RESOLVED_ANGLE:
            return plan
        finer = replace(plan, step=RESOLVED_ANGLE / secant.fastest_rate)
        return finer if is_affordable(finer, _FIRST_PERIODS) else None

    def _free_motion(self, span: float, plan: StepPlan) -> FreeMotion:
        try:
            return self.continuation.free_motion(span, plan)
        except DivergenceError:  # The step may be too long for a motion that is larger than the run's.
            return self.continuation.free_motion(span, replace(plan, step=plan.step / _LONGER))

    def _judged(self, motion: FreeMotion, before: FreeMotion | None, is_last: bool) -> Check | None:
        """The check, or None if the motion must be followed for longer."""
        is_long = motion.span >= _LONG_PERIODS * self.continuation.period
        after = f"{motion.span:.3g} s after the excitation"
        if self._has_settled(motion, is_long, is_last):
            return self._at_rest(motion, before, is_last)
        fault = _fault(motion) if is_long else ""
        if fault and (is_last or (before is not None and _fault(before))):
            if self.law.is_driven and (self.law.secant is None or fault == _PERSISTS):
                return _undecided(
                    f"The motion {fault} {after}, but the controller's commands vary with the time by themselves. "
                    "Give its feedforward or reference as an input."
                )
            return _failed(
                f"the motion {fault} {after}, at {motion.speed[-1]:.2g} times its peak speed during it"
            )
        if not is_last:
            return None
        is_visible = motion.span >= _FIRST_PERIODS * self.continuation.period
        if is_visible and _is_dying_away(motion) and not self._small_motion(motion).unstable:
            return self._at_rest(motion, before, is_last)
        is_kept_up = (
            motion.speed[-1] * _GROWN > motion.speed[1:].mean() > _CHATTER and not motion.extracts_energy
        )
        if is_long and is_kept_up and motion.activity[-1] > SMALL_MOTION and not self.law.is_driven:
            return _failed(f"the actuators still keep the motion up {after}")
        return _undecided(
            f"The motion has neither died down nor clearly grown {after}. Lengthen the run, or add damping."
        )

    def _has_settled(self, motion: FreeMotion, is_long: bool, is_last: bool) -> bool:
        activity = motion.activity
        if _grows(motion.speed) or _grows(activity):
            return False
        poles = self._small_motion(motion)
        if poles.unstable:
            return False
        if poles.stable and self.law.is_linear and motion.events <= {"euler"}:
            # The loop is linear but for its geometry. It need only be seen to decay as its poles say, by half.
            as_predicted = activity[-1] <= _GROWN * activity[1] * np.exp(
                -poles.slowest_decay * motion.span / 4
            )
            if as_predicted and (is_long or is_last or activity[-1] <= activity[:-1].max() / 2):
                return True
        if _is_in_transit(motion):
            return False
        if poles.stable and self.law.is_linear_when_small:
            return bool(activity[-1] <= SMALL_MOTION)
        if _creeps(motion):
            return False
        return bool(activity[-1] <= _AT_REST or ((is_long or is_last) and motion.vibration <= _CHATTER))

    def _at_rest(self, motion: FreeMotion, before: FreeMotion | None, is_last: bool) -> Check | None:
        """The check of a motion that has died down, which an actuator that stays at its limit may yet spoil."""
        actuators, excess = self.study.plant.actuators, motion.excess
        far = _FAR * self.study.plant.structure.extent if self.is_loaded else motion.peak_displacement / 2
        if self.needs_control and (
            excess.any() or (motion.displacement > far and motion.vibration < _CHATTER)
        ):
            return _failed(
                "the controller loses hold of the unstable equilibrium, and the structure rests elsewhere"
            )
        if not excess.any():
            return Check(SETTLES, True)
        name, is_static = actuators[excess.argmax()], self.law.secant is not None
        if self.law.linear is not None and self.law.is_linear:
            is_static = not len(self.law.linear.A)
        if not is_static:
            # An integrator that winds up grows in proportion to the time, and one that unwinds will act again.
            if before is None or (excess < (1 - _STEADY) * before.excess).any() or not before.excess.any():
                reason = (
                    f"{name} is still at its limit, while its command has yet to unwind. Add anti-windup."
                )
                return _undecided(reason) if is_last else None
            if excess.max() > (motion.span / before.span) ** 3 * before.excess.max():
                return _failed(f"{name} stays at its limit, while the controller's own state diverges")
        return Check(SETTLES, True, where=f"{name} stays at its limit")

    def _small_motion(self, motion: FreeMotion) -> _Poles:
        """The poles about the state that the motion tends to, whose stiffness steady loads have changed."""
        if "yield" in motion.events or motion.excess.any() or (self.is_loaded and not self.law.is_linear):
            return _Poles()
        if not self.is_loaded or not self.poles.stable:
            return self.poles
        plant = self.study.plant
        changes = {name: value for name, value in motion.rest.items() if not name.startswith("support_")}
        try:
            loaded = plant.replace(equilibrium(plant.equilibrium, changes, steps=1))  # type: ignore[arg-type]
            return _poles(self.study.replace(plant=loaded), self.law.linear)
        except TsgError:
            return _Poles()


def _grows(measure: Floats) -> bool:
    return bool(measure[-1] > max(_GROWN * measure[1:-1].min(), _ROUND_OFF) and measure[-1] > measure[-2])


def _creeps(motion: FreeMotion) -> bool:
    """Whether an actuator's mean keeps moving one way, at a pace that does not clearly slacken."""
    first, last = np.diff(motion.means[1:], axis=0)
    least = np.maximum(np.abs(first) / _GROWN, max(_CREEP, motion.activity[-1]))
    return bool(((first * last > 0) & (np.abs(last) > least)).any())


def _is_in_transit(motion: FreeMotion) -> bool:
    """Whether steady actuators keep doing work, as they do while they brake a body with all their force."""
    first, last = np.diff(motion.work[1:])
    is_steady = np.abs(motion.means[-1]).max() * SMALL_MOTION > motion.activity[-1]
    return bool(
        is_steady
        and motion.speed[-1] > SMALL_MOTION
        and first * last > 0
        and abs(last) > max(abs(first) / 2, SMALL_MOTION**2)
    )


def _fault(motion: FreeMotion) -> str:
    """What is wrong with a motion that has not settled, if that is clear."""
    for measure in (motion.speed, motion.activity):
        if (measure[2:] > (1 + _STEADY) * measure[1:-1]).all() and measure[-1] > _CHATTER:
            return "still grows"
    is_steady = np.ptp(motion.speed[2:]) < _STEADY * motion.speed[-1] and not _is_dying_away(motion)
    return _PERSISTS if is_steady and motion.activity[-1] > SMALL_MOTION else ""


def _is_dying_away(motion: FreeMotion) -> bool:
    """Whether the actuators take energy out, and the speed falls at a pace that would bring it near zero.

    Its limit is Aitken's extrapolation, which is exact for a decay towards a limit cycle at a constant rate.
    """
    first, last = -np.diff(motion.speed[1:])
    if min(first, last) < _STEADY * motion.speed[-1] / QUARTERS or _grows(motion.activity):
        return False
    to_come = last**2 / (first - last) if first > last else np.inf
    return bool(to_come > motion.speed[-1] * (0.25 if motion.extracts_energy else 0.9))


def _poles(study: Study, linear: Realization | None) -> _Poles:
    if linear is None:
        return _Poles()
    is_function = not has_linearization(study.controller)
    strokes = per_signal(study.plant, study.hardware.stroke, study.plant.actuators, "A stroke limit", np.inf)
    moves = (strokes > 0)[:, None]
    linear = replace(linear, C=linear.C * moves, D=linear.D * moves)
    try:
        reference = reference_model(study.replace(controller=linear) if is_function else study)
        found = margins(reference.model, linear, hardware=study.hardware)
    except TsgError:
        return _Poles()
    if is_function and len(linear.A) and not found.stable:
        error = _FIT_ERROR_OF_POLE * abs(found.worst_pole) + _FIT_ERROR_OF_SAMPLING / linear.dt
        if found.worst_pole.real < error:
            return _Poles()
    return _Poles() if reference.loop_doubt else _of_margins(found)


def _of_margins(found: Margins) -> _Poles:
    if not found.stable:
        return _Poles(unstable=True, summary=found.summary(), fastest_rate=abs(found.worst_pole))
    return _Poles(True, False, "", float(np.abs(found.poles.real).min()), float(np.abs(found.poles).max()))


def _failed(cause: str) -> Check:
    return Check(SETTLES, False, where=cause)


def _undecided(reason: str) -> Check:
    return Check(SETTLES, False, undecided=True, reason=reason)
