"""The choice of integrator and step for a job, from stability, phase error and cost.

Costs are in the unit of ``cost.py``. Errors are fractions of each signal's peak.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..common.errors import DivergenceError, InputError
from ..elements.catalogue import nonlinearities_of
from ..mechanics.configuration import AT_REST_TOLERANCE, is_balanced
from ..models.access import operating_point
from .accuracy import is_smooth, is_smooth_small_motion
from .checkpoints import MIN_STEPS
from .compiled import CompiledModel
from .controls import echoes_grow
from .cost import evaluation_cost, factorization_cost
from .job import Job
from .kernels.layout import LOCAL_HALVING_GAIN, STEP_ROUNDING
from .passes import Pass
from .resolution import RK4_PHASE_DIVISOR, Resolution
from .spectral_radius import spectral_radius
from .step_plan import StepPlan, step_count

# Costs.
BUDGET = 3e8  # about a second: what may be spent on refinement that the user did not ask for
NEGLIGIBLE_COST = 1e6  # a few milliseconds: a pass that costs less is not worth making cheaper
_MAX_COST = 2e13  # of the order of a day: an explicit pass that costs more is refused
# The evaluations that one step costs. The implicit method's are at its best: two stages of two iterations, each of
# which costs about three evaluations.
EVALUATIONS_PER_STEP = {"verlet": 1, "rk4": 4, "bathe": 12}
_VERLET_SAVING = 2  # how many times cheaper than Runge-Kutta Verlet must be, to make up for its lower order

# Stability.
# The largest product of step and spectral radius for Runge-Kutta. Its stability region extends to 2.83 along
# the imaginary axis, 2.79 along the negative real one and 2.62 in between. The rest is a margin for the
# radius's error.
_RK4_STABILITY_RADIUS = 2.5
# The fraction of Verlet's stability limit that is used. The rest is a margin for the error in the spectral radius,
# and for a structure that stiffens as it moves.
_VERLET_SAFETY = 0.93
# A step that the user fixes is refused only near the true limit, so most of each margin is given back.
# Runge-Kutta's limit is multiplied by the first, which gives 2.75 over the spectral radius. Verlet's is
# divided by the second, which gives 0.98 of its true limit.
_FIXED_RK4_FACTOR, _FIXED_VERLET_DIVISOR = 1.1, 0.95
# Steps of varying length can excite Verlet's fastest modes parametrically, unless they are well inside its
# limit. They count as uneven if they change by more than _UNEVEN_CHANGE of the longest more than _UNEVEN_COUNT
# times, which lets a few odd intervals pass. The step is then multiplied by _UNEVEN_SAFETY. All three are rules
# of thumb.
_UNEVEN_CHANGE, _UNEVEN_COUNT, _UNEVEN_SAFETY = 0.05, 4, 0.7
# A continuous delay bounds the step if that takes at most so many times the steps of a stable explicit pass, and
# at most so many in all. Both only weigh cost against accuracy, since refinement measures the error either way.
_DELAY_STEP_FACTOR, _MAX_DELAY_STEPS = 8, 1e5

# Runge-Kutta steps that resolve every mode.
# The most radians of the fastest mode in one step. The formula for the phase error holds for small angles only.
_MAX_ANGLE = 0.5
_DRIFT_MARGIN = 10  # the phase drift that is planned for is the target error over this, so one pass is enough
_SECOND_ORDER_GAIN = 4  # by which a halving lowers the error
# When Runge-Kutta replaces Verlet in a refinement, it lets the fastest mode drift by at most so many radians,
# which is well under a cycle.
_ROUGH_DRIFT = 0.3
_CHECKED_COST = 3  # a pass and its check at half the step, in units of the first

# The implicit method.
_IMPLICIT_FROM_COST = 3e6  # an explicit pass that costs less takes about 10 ms, so there is nothing to gain
# It must be this many times cheaper than the explicit pass, since it usually needs a second pass as well.
IMPLICIT_SAVING = 3
_SUDDEN_START = 1e-2  # an input that starts above this fraction of its peak counts as a step
_EXPECTED_FACTORIZATIONS = 10  # a low guess for one pass, by which to tell whether a trial could succeed
# A job that cannot be repeated allows no trial, so it goes implicit only if the explicit pass costs more than
# this.
_UNTRIED_IMPLICIT_FROM_COST = 10 * BUDGET
# The local error allowed in a step, as a fraction of the target error. Local errors add up, so this allows for
# some hundreds of steps over which they are not damped out; refinement makes up for a run with more.
_LOCAL_TOLERANCE = 2e-3
# Newton's residual tolerance is the target error over this, which leaves most of that error to the step.
_RESIDUAL_MARGIN = 5
# The least peak displacement that the local error is measured against in a refinement, as a fraction of the
# structure's extent. It keeps the error allowed off zero where nothing moves.
_LEAST_PEAK_DISPLACEMENT = 1e-9


class Planner:
    """Makes the step plans of one job.

    Attributes
    ----------
    method : str
        What the user asked for: ``"auto"``, ``"explicit"`` or the name of an integrator.
    target_error : float
    rate : float
        The spectral radius of the loop, in 1/s.
    max_step : float
        The longest step for any method, in s. A continuous controller's delay may bound it; see
        `delay_step_limit`.
    rk4_limit, verlet_limit : float
        The longest stable steps, less their margins. Verlet's limit solves ``(h ω)² + 4 h c = 4``, for the
        frequency ``ω`` and the damping ``c = 2 ζ ω`` of the fastest mode.
    """

    def __init__(self, compiled: CompiledModel, method: str, target_error: float) -> None:
        job, damping = compiled.job, operating_point(compiled.job.plant).damping
        self.compiled, self.method, self.target_error = compiled, method, target_error
        self.rate = spectral_radius(compiled)
        self.resolution = Resolution(job, self.rate)
        self.evaluation_cost = evaluation_cost(compiled)
        self.max_step = min(job.duration / MIN_STEPS, delay_step_limit(job, self.rate))
        self.rk4_limit = _RK4_STABILITY_RADIUS / self.rate
        damping_rate = damping.alpha + damping.beta * self.rate**2 + damping.rates.max(initial=0.0)
        self.verlet_limit = _VERLET_SAFETY * 2 / (np.hypot(damping_rate, self.rate) + damping_rate)
        # Verlet integrates no first-order states, and its limit does not account for a damping matrix, nor
        # for the dashpots of a floor.
        self.verlet_applies = (damping.constant is None and job.plant.structure.floor is None) and not (
            job.wiring.closed or compiled.loop.actuators.limited or nonlinearities_of(job.plant.structure)
        )
        if method == "verlet" and not self.verlet_applies:
            raise InputError(
                "Verlet's method takes no controller, hardware or damping matrix, no dampers and no floor. "
                "Use 'explicit'."
            )

    def plan(self, method: str, step: float, **options: Any) -> StepPlan:
        """A plan with this method and step."""
        return StepPlan(method, step, safe_step=self.resolution.safe_step(method), **options)

    def cost(self, plan: StepPlan) -> float:
        """The cost of a pass; for the implicit method, the least that it could be."""
        evaluations = EVALUATIONS_PER_STEP[plan.method]
        return step_count(self.compiled, plan.step, plan.pieces)[0] * evaluations * self.evaluation_cost

    def resolving(self, drift: float) -> StepPlan:
        """A Runge-Kutta plan in which the phase of the fastest mode drifts by at most so many radians.

        Over a duration ``T``, a mode of frequency ``ω`` drifts by ``ω T (ω h)⁴ / 120``.
        """
        angle = min(
            _MAX_ANGLE, (RK4_PHASE_DIVISOR * drift / (self.rate * self.compiled.job.duration)) ** 0.25
        )
        return self.plan("rk4", min(angle / self.rate, self.max_step))

    def error_bound(self, result: Pass) -> float:
        """The phase drift of the fastest mode in a Runge-Kutta pass, which bounds the error of every signal.

        That holds for smooth, small motion in a loop whose spectral radius is known. Otherwise this is infinite.
        """
        job = self.compiled.job
        rate_unknown = not job.wiring.controller.is_linear and not job.wiring.controller.dt
        if result.plan.method != "rk4" or rate_unknown or not is_smooth_small_motion(self.compiled, result):
            return np.inf
        angle = self.rate * step_count(self.compiled, result.plan.step)[1]
        return float(angle**4 / RK4_PHASE_DIVISOR * max(self.rate * job.duration, 1.0))

    def explicit(self) -> StepPlan:
        """The cheapest stable explicit plan, unless one that resolves every mode has a negligible cost."""
        verlet = self.plan("verlet", min(self.verlet_limit, self.max_step))
        if self.method == "verlet":
            return verlet
        fine = self.resolving(self.target_error / _DRIFT_MARGIN)
        # The first test is a lower bound on the second, and saves counting the steps.
        if (
            4 * self.evaluation_cost * self.compiled.job.duration / fine.step < NEGLIGIBLE_COST
            and self.cost(fine) < NEGLIGIBLE_COST
        ):
            return fine
        rk4 = self.plan("rk4", min(self.rk4_limit, self.max_step))
        if self.method == "rk4" or not self.verlet_applies:
            return rk4
        spans = np.diff(self.compiled.job.timeline.times)
        steps = spans[spans > 0] / np.maximum(np.ceil(spans[spans > 0] / verlet.step - STEP_ROUNDING), 1)
        if np.count_nonzero(np.abs(np.diff(steps)) > _UNEVEN_CHANGE * steps.max()) > _UNEVEN_COUNT:
            verlet = replace(verlet, step=_UNEVEN_SAFETY * verlet.step)
        return verlet if _VERLET_SAVING * self.cost(verlet) < self.cost(rk4) else rk4

    def implicit(self) -> StepPlan:
        """The implicit method with error control.

        After a sudden start it begins with a step that resolves the fastest mode, so that it sees the transient
        before it damps it out. Otherwise it begins with the longest step that is allowed.
        """
        job, step = self.compiled.job, step_count(self.compiled, self.max_step)[1]
        values = np.abs(job.timeline.values.reshape(len(job.timeline.times), -1))
        sudden = (values[1] > _SUDDEN_START * values.max(axis=0)).any() or job.initial.any()
        sudden = (
            sudden or job.initial_impulses.any() or not is_balanced(job.plant.equilibrium, AT_REST_TOLERANCE)
        )
        halvings = max(np.ceil(np.log2(step * self.resolution.highest / _MAX_ANGLE)), 0.0) * sudden
        return self.plan(
            "bathe",
            step,
            local_tolerance=_LOCAL_TOLERANCE * self.target_error,
            residual_tolerance=self.target_error / _RESIDUAL_MARGIN,
            first_step=step / 2**halvings,
        )

    def implicit_may_be_cheaper(self, explicit: StepPlan) -> bool:
        """Whether the choice is open, and the implicit method at its best would cost far less than this plan."""
        if self.method != "auto" or self.cost(explicit) < _IMPLICIT_FROM_COST:
            return False
        return self.cost(explicit) > IMPLICIT_SAVING * (
            self.cost(self.implicit()) + _EXPECTED_FACTORIZATIONS * factorization_cost(self.compiled)
        )

    def single_pass(self) -> StepPlan:
        """A plan for a job that cannot be repeated: it resolves every mode, or else halves the usual step."""
        plan = self.explicit()
        if self.method == "bathe" or (
            self.implicit_may_be_cheaper(plan) and self.cost(plan) > _UNTRIED_IMPLICIT_FROM_COST
        ):
            return replace(
                self.implicit(), local_tolerance=_LOCAL_TOLERANCE * self.target_error / LOCAL_HALVING_GAIN
            )
        fine = self.resolving(self.target_error / _DRIFT_MARGIN)
        self.require_affordable(plan)
        return fine if self.cost(fine) < BUDGET else replace(plan, step=plan.step / 2)

    def finer(self, result: Pass, error: float, budget: float) -> StepPlan:
        """The plan that follows a pass with this error: half the step, or a method of higher order.

        If a second-order method is still far from the target, Runge-Kutta takes over where the user left the
        choice open, the budget allows a pass and its check, and more halvings would cost as much.
        """
        half, method = halved(self.compiled, result), result.plan.method
        if method in ("rk4", self.method) or error <= _SECOND_ORDER_GAIN * self.target_error:
            return half
        # Two passes with the same pieces would share the error of sampling a function.
        least_pieces = half.pieces if self.compiled.job.approximated else 1
        if method == "bathe":
            pieces = max(result.plan.pieces, least_pieces)
            plan = self.plan("rk4", min(self.rk4_limit / 2, self.max_step), pieces=pieces)
            damps_out = result.damped_out.any() or result.energy_error > self.target_error
            cheaper = self.cost(plan) < result.cost * np.sqrt(error / self.target_error)
            return plan if (damps_out or cheaper) and _CHECKED_COST * self.cost(plan) < budget else half
        # At twice Verlet's step it costs as much as a halving.
        step = min(self.resolving(_ROUGH_DRIFT).step, 2 * result.longest_step)
        plan = self.plan("rk4", step, pieces=max(result.plan.pieces // 2, least_pieces))
        is_affordable = _CHECKED_COST * self.cost(plan) < budget
        return plan if is_affordable and is_smooth(self.compiled, result) else half

    def fixed(self, step: float) -> StepPlan:
        """The plan for the user's step, shortened to `delay_step_limit`. An unstable one is refused."""
        step = min(step, self.max_step if self.max_step < self.compiled.job.duration / MIN_STEPS else np.inf)
        longest = step_count(self.compiled, step)[1]
        limits = {
            "rk4": self.rk4_limit * _FIXED_RK4_FACTOR,
            "verlet": self.verlet_limit / _FIXED_VERLET_DIVISOR * self.verlet_applies,
            "bathe": np.inf,
        }
        allowed = [self.method] if self.method in limits else ["rk4", "verlet"]
        for method in allowed:
            if longest <= limits[method]:
                return self.require_affordable(self.plan(method, step, locates=False))
        start = float(self.compiled.job.times[0])
        raise DivergenceError(
            f"A step of {longest:.3g} s would blow up from {start:g} s on: the fastest motion, at "
            f"{self.rate / (2 * np.pi):.4g} Hz, needs {max(limits[m] for m in allowed):.3g} s or less. "
            "Leave the step out, or pass method='implicit'.",
            start,
        )

    def require_affordable(self, plan: StepPlan) -> StepPlan:
        """Return the plan, or refuse it if its pass would take days."""
        if self.cost(plan) > _MAX_COST:
            raise InputError(
                f"This run needs {step_count(self.compiled, plan.step)[0]:.2g} steps of {plan.step:.2g} s, which "
                "would take days. Shorten it, soften the stiffest member or controller, or pass method='implicit'."
            )
        return plan


def delay_step_limit(job: Job, rate: float) -> float:
    """The longest step that a continuous controller's delay allows, in a loop of this spectral radius.

    A step within the delay takes its commands from accepted steps alone. A far shorter delay sets no limit, and is
    interpolated within the step, unless the echoes of each command grow, which that would hide.
    """
    delay, usual = job.wiring.continuous_delay, min(_RK4_STABILITY_RADIUS / rate, job.duration / MIN_STEPS)
    is_long = delay >= max(usual / _DELAY_STEP_FACTOR, job.duration / _MAX_DELAY_STEPS)
    return delay if is_long or echoes_grow(job.plant, job.wiring) else np.inf


def halved(compiled: CompiledModel, result: Pass) -> StepPlan:
    """The plan of this pass with half the step."""
    plan, extent = result.plan, compiled.job.plant.structure.extent
    return replace(
        plan,
        step=step_count(compiled, plan.step, plan.pieces)[1] / 2,
        pieces=2 * plan.pieces,
        local_tolerance=plan.local_tolerance / LOCAL_HALVING_GAIN,
        residual_tolerance=plan.residual_tolerance / _SECOND_ORDER_GAIN,
        peak_displacement=max(result.peak_displacement, _LEAST_PEAK_DISPLACEMENT * extent),
        first_step=plan.first_step / 2,
    )
