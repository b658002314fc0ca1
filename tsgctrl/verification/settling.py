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
from typing import Any

import numpy as np

from ..analysis.margins import Margins
from ..common.errors import DivergenceError, TsgWarning, listed
from ..controllers.fresh_start import left_unchanged
from ..controllers.function_law import FunctionLaw
from ..controllers.hardware import Hardware
from ..controllers.snapshot import Snapshot
from ..elements.catalogue import nonlinearities_of
from ..elements.floor_kernels import EVENTS as FLOOR_EVENTS
from ..models.plant import Plant, signals_of
from ..simulation.inputs import Curve, curves_of
from ..simulation.job import Job, job_of
from ..simulation.planner import BUDGET
from ..simulation.run import Run
from ..simulation.step_plan import StepPlan
from .check import Check
from .continuation import RESOLVED_ANGLE, Continuation, event_kinds, lowest_modes, stuck_actuators
from .free_motion import CHATTER, GROWN, QUARTERS, SMALL_MOTION, STEADY, FreeMotion
from .probing import Probe, may_chatter, probe
from .small_motion import Poles, loaded_poles, loop_poles, poles_of_margins
from .study import Study

SETTLES = "settles"

# The free motion is followed for at least the first number of periods of the lowest mode, and then _LONGER
# times as long, again and again, until it is decided. From the second number on, a steady motion is taken for a
# limit cycle: a damping ratio of 0.1 % changes an amplitude by a tenth in a quarter of that time.
_FIRST_PERIODS, _LONG_PERIODS, _MOST_PERIODS, _LONGER = 8, 64, 16384, 4
_JUST_OVER = 1.001  # keeps round-off from making a span fall short of those numbers
# The longest continuation may cost some seconds, or so many times the judged run if that is more.
_MAX_COST, _MAX_RUNS = 3 * BUDGET, 3

# Without poles to vouch for small motion, the actuators must fall to this fraction of their peaks. It lies well
# below what the kick starts, so that a growing mode comes out from under those that decay.
_AT_REST = 1e-5
_FAR = 0.2  # of the structure's extent: no steady load that a controller holds moves it so far
# A speed is running down if it is on its way to lose this share. Else a mode that keeps its energy, or gains some,
# may hold much of it.
_RUNNING_DOWN = 0.75
# The quick step is tried if it is so many times cheaper. Its result counts if the integrator's own damping has
# taken no more than the energy of a chatter, so that it was the loop that calmed the motion.
_QUICK_SAVING, _QUICK_ENERGY_ERROR = 1.5, CHATTER**2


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
    # Semi-active dampers do no work, whatever they are commanded.
    if all(signal.kind == "damper_command" for signal in signals_of(plant, plant.actuators)):
        is_unstable = "unstable" in lowest_modes(plant.equilibrium)[1]
        return (
            _failed("the equilibrium is unstable, and dampers cannot hold it")
            if is_unstable
            else Check(SETTLES, True)
        )
    if not job.wiring.controller.is_repeatable:
        held = listed(sorted(set(Snapshot(getattr(job.wiring.controller, "function", None)).unsaved)))
        return _undecided(
            f"The controller has a state that cannot be restored{f' ({held})' * bool(held)}, so its run cannot "
            "be continued. Keep its state and its logs in attributes, lists or arrays."
        )
    with left_unchanged(controller), warnings.catch_warnings(action="ignore", category=TsgWarning):
        law = probe(plant, controller, hardware, run)
        study = Study(plant, times, inputs, controller, hardware=job.wiring.hardware, initial=initial)
        if loop_margins is not None and not (stuck_actuators(job) or nonlinearities_of(plant.structure)):
            poles = poles_of_margins(loop_margins)
        else:
            is_known = law.is_linear_when_small or law.has_gain
            poles = loop_poles(study, law.linear if is_known else None, is_exact=law.is_linear)
            if poles.stable and not law.is_linear_when_small:  # They vouch only for the very smallest motion.
                poles = Poles()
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
        self, study: Study, job: Job, curves: dict[str, Curve], run: Run, law: Probe, poles: Poles
    ) -> None:
        self.study, self.run, self.law, self.poles = study, run, law, poles
        self.continuation = Continuation(job, curves, run)
        self.is_loaded = self.continuation.is_loaded or law.has_offset
        self._fastest_rate = max(
            self.continuation.fastest_rate, poles.fastest_rate * (not job.wiring.controller.dt)
        )

    def check(self) -> Check:
        plan = self._plan()
        if plan is None:
            return _undecided(
                "The controller's mean gain would make a fast mode grow, which the step cannot resolve. Give the "
                "actuators a bandwidth, or the structure more damping."
            )
        return self._quick_check(plan) or self._followed(plan)

    def _quick_check(self, plan: StepPlan) -> Check | None:
        """The pass of a stable linear loop that meets no event and clearly settles at a long step, or None."""
        continuation = self.continuation
        if not (self.law.is_linear and self.poles.stable) or event_kinds(continuation.job, self.run):
            return None
        quick = continuation.quick_plan(self._fastest_rate)
        if _QUICK_SAVING * continuation.cost_per_second(quick) > continuation.cost_per_second(plan):
            return None
        span = _FIRST_PERIODS * continuation.period * _JUST_OVER
        while span <= min(self._affordable(quick), _LONGER * _LONG_PERIODS * continuation.period):
            try:
                motion = continuation.free_motion(span, quick)
            except Exception:  # The accurate step will show whether the loop or this step is at fault.
                return None
            if motion.events or motion.energy_error > _QUICK_ENERGY_ERROR:
                return None
            poles = self._small_motion(motion)
            if poles.stable and self._has_settled(motion, poles, span / continuation.period, is_last=False):
                return self._at_rest(motion, None, is_last=False)
            span *= _LONGER
        return None

    def _followed(self, plan: StepPlan) -> Check:
        period, duration = self.continuation.period, self.continuation.job.duration
        longest = min(self._affordable(plan), max(_MOST_PERIODS * period, _MAX_RUNS * duration))
        first = _FIRST_PERIODS if self.law.is_linear and self.poles.stable else _LONG_PERIODS / _LONGER
        span, before = min(first * period * _JUST_OVER, longest), None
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
        rate = self._fastest_rate
        plan = continuation.plan(rate if is_sampled or (self.law.is_linear and self.poles.stable) else None)
        if self.poles.stable:
            return plan

        def is_affordable(finer: StepPlan, periods: int) -> bool:
            span = continuation.job.duration + periods * continuation.period
            return span * continuation.cost_per_second(finer) < _MAX_COST

        resolving = StepPlan("rk4", min(plan.step, RESOLVED_ANGLE / rate), safe_step=np.inf)
        if is_affordable(resolving, _LONG_PERIODS):
            return resolving
        secant = loop_poles(self.study, self.law.secant, is_exact=False)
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
        """The check, or None if the motion must be followed for longer.

        A slow transient can look like growth, so a fault must show over two spans in a row, or over the last.
        """
        periods, poles = motion.span / self.continuation.period, self._small_motion(motion)
        if motion.is_in_flight and not (
            motion.is_fed or is_last
        ):  # Neither idle actuators nor a fall show anything.
            return None
        if not (poles.unstable or motion.is_in_flight) and self._has_settled(motion, poles, periods, is_last):
            return self._at_rest(motion, before, is_last)
        if not (poles.unstable or motion.is_in_flight) and (
            caveat := self._allowance(motion, poles, periods, is_last)
        ):
            check = self._at_rest(motion, before, is_last)
            if check is None or not check.passed:
                return check
            return Check(SETTLES, True, where="; ".join(filter(None, [check.where, caveat])))
        is_confirmed = is_last or (before is not None and (before.grows or before.persists))
        if periods >= _LONG_PERIODS and is_confirmed:
            if motion.grows and not (self.law.is_driven and self.law.secant is None):
                return _failed(f"the motion still grows {_when(motion)}")
            if motion.grows or motion.persists or (is_last and motion.is_kept_up):
                if not self.law.is_driven:
                    return _failed(f"the actuators keep the motion up {_when(motion)}")
                return _undecided(
                    "The motion goes on after the excitation, but the controller's commands vary with the time "
                    "by themselves. Give its feedforward or reference as an input."
                )
        if not is_last:
            return None
        if poles.unstable:
            return _undecided(
                f"Under the loads that stay on, the linearized loop is not stable. {poles.summary}."
            )
        if (
            periods >= _FIRST_PERIODS
            and motion.is_dying_away
            and not (motion.is_in_flight or motion.has_pulses)
        ):
            return self._at_rest(motion, before, is_last)
        return _undecided(
            f"The motion has neither died down nor clearly grown {_when(motion)}. "
            "Lengthen the run, or add damping."
        )

    def _has_settled(self, motion: FreeMotion, poles: Poles, periods: float, is_last: bool) -> bool:
        """Whether the motion has died down far enough, which depends on how much the poles vouch for."""
        activity, is_enough = motion.activity, periods >= (_FIRST_PERIODS if is_last else _LONG_PERIODS)
        if motion.may_grow or (periods < _FIRST_PERIODS and motion.activity[-1] > _AT_REST):
            return False
        is_running_down = motion.falls_by(_RUNNING_DOWN)
        if poles.stable:
            # The poles do not see a mode that the actuators pump through the geometry. Its energy shows in the
            # speed, however large the other modes have made the actuators' peaks.
            is_small = min(motion.speed[-1], motion.vibration) <= SMALL_MOTION
            if not (is_small or is_running_down or (is_enough and not motion.speeds_up)):
                return False
            # A loop that is linear but for its geometry need only be seen to decay half as fast as its poles say.
            predicted = GROWN * activity[1] * np.exp(-poles.slowest_decay * motion.span / QUARTERS)
            is_linear = self.law.is_linear and not motion.events
            is_ebbing = is_small and GROWN * activity[-1] < activity[1] and not motion.speeds_up
            has_fallen = is_enough or is_ebbing or activity[-1] <= activity.max() / 2
            if is_linear and activity[-1] <= predicted and has_fallen:
                return True
        if motion.is_in_transit or motion.is_fed:
            return False
        if poles.stable and not motion.is_saturated:
            # A limit cycle may be small, and between its limits at the last instant. But it does not fall.
            may_cycle = motion.events - {"slack"} and activity[-1] * GROWN > activity[1]
            return bool(activity[-1] <= (_AT_REST if may_cycle else SMALL_MOTION))
        is_fading = is_enough and is_running_down and motion.vibration <= CHATTER and not motion.is_saturated
        return not motion.creeps and bool(activity[-1] <= _AT_REST or is_fading)

    def _allowance(self, motion: FreeMotion, poles: Poles, periods: float, is_last: bool) -> str:
        """The ground on which a motion passes that was not seen to die down, or nothing if there is none."""
        if periods < _FIRST_PERIODS:  # Windows so short show no trend, unless it is a strong one.
            if poles.stable and self.law.is_linear and not motion.events and not motion.runs_away:
                return (
                    f"judged by its poles, since its motion could be followed for only {periods:.2g} periods"
                )
            return ""
        if self.law.has_gain or poles.stable or not (is_last or periods >= _LONG_PERIODS):
            return ""
        if motion.may_grow or motion.is_in_transit or motion.creeps or motion.vibration > CHATTER:
            return ""
        own, plant = self.continuation.job.wiring.controller, self.study.plant
        if isinstance(own, FunctionLaw) and not may_chatter(
            own, plant, self.run, motion, is_loaded=self.is_loaded
        ):
            return ""
        return f"the actuators chatter, which keeps up {100 * motion.vibration:.2g} % of the peak speed"

    def _at_rest(self, motion: FreeMotion, before: FreeMotion | None, is_last: bool) -> Check | None:
        """The check of a motion that has died down, which an actuator that stays at its limit may yet spoil."""
        actuators, excess = self.study.plant.actuators, motion.excess
        far = _FAR * self.study.plant.structure.extent if self.is_loaded else motion.peak_displacement / 2
        if self.continuation.needs_control and (
            excess.any() or (motion.displacement > far and motion.vibration < CHATTER)
        ):
            return _failed(
                "the controller loses hold of the unstable equilibrium, and the structure rests elsewhere"
            )
        if not excess.any():
            is_drifting = self.continuation.is_free and motion.follows_drift
            return Check(SETTLES, True, where="the commands follow the free body's drift" * is_drifting)
        name, is_static = actuators[excess.argmax()], self.law.secant is not None
        if self.law.linear is not None and self.law.is_linear:
            is_static = not len(self.law.linear.A)
        if not is_static:
            # An integrator that winds up grows in proportion to the time, and one that unwinds will act again.
            if before is None or (excess < (1 - STEADY) * before.excess).any() or not before.excess.any():
                reason = (
                    f"{name} is still at its limit, while its command has yet to unwind. Add anti-windup."
                )
                return _undecided(reason) if is_last else None
            if excess.max() > (motion.span / before.span) ** 3 * before.excess.max():
                return _failed(f"{name} stays at its limit, while the controller's own state diverges")
        return Check(SETTLES, True, where=f"{name} stays at its limit")

    def _small_motion(self, motion: FreeMotion) -> Poles:
        """The poles about the state that the motion tends to, whose stiffness steady loads have changed."""
        has_shifted = motion.events & {
            "yield",
            *FLOOR_EVENTS,
        }  # It may come to rest in another shape or pose.
        if has_shifted or motion.excess.any() or (self.is_loaded and not self.law.is_linear):
            return Poles()
        if not self.is_loaded or not self.poles.stable:
            return self.poles
        return loaded_poles(self.study, self.law.linear, motion.rest)


def _when(motion: FreeMotion) -> str:
    return (
        f"{motion.span:.3g} s after the excitation, at {motion.speed[-1]:.2g} times its peak speed until then"
    )


def _failed(cause: str) -> Check:
    return Check(SETTLES, False, where=cause)


def _undecided(reason: str) -> Check:
    return Check(SETTLES, False, undecided=True, reason=reason)
