"""Refinement: passes with ever shorter steps, until the result is as accurate as it needs to be."""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from ..common.checks import Floats
from ..common.errors import DivergenceError
from ..common.progress import Progress
from .accuracy import has_moved, is_smooth, is_smooth_small_motion
from .compiled import CompiledModel
from .figures import Figures
from .passes import Pass, integrate
from .planner import IMPLICIT_SAVING, Planner, halved
from .step_plan import StepPlan, step_count
from .uncertainty import Errors, disagreement, measured_errors, relative_figure_errors

_MAX_PASSES = (
    24  # a backstop at millions of times the steps; the budget ends all but the cheapest runs sooner
)
# An energy balance that misses by more than this fraction of its largest term shows that the step is at fault.
ENERGY_TOLERANCE = 0.02
# An error above this multiple of the target, or a bad energy balance, would give a warning. So much more of the
# budget may be spent to avoid that.
WARNING_FACTOR = _EXTENSION = 10
# A halving has stalled if it leaves more than this fraction of the error. Even first order, which is what a
# kink in the forces allows, would leave only half.
_STALL_RATIO = 0.6
# It counts only if the energy balance holds to this fraction, which shows that the step itself is not at fault.
_STALL_ENERGY_ERROR = 1e-3
_MAX_STALLS = 2  # one may be chance; after two the motion is taken to be too sensitive to converge
_RESOLVED_DRIFT = 1.0  # in radians: with less, even the fastest vibration is in step between two passes
# Below this bound on the figures, two passes still follow the same motion, and a stall is only the erratic
# convergence that a kink in the forces gives.
_DECORRELATED = 0.15
# What `cheapest` allows, as a fraction of each peak. It is half of the 1 % to which levels of excitation are
# found.
_CHEAP_ERROR = 5e-3

# Retries of a pass that diverges.
_MAX_ATTEMPTS = 6  # enough to divide the step by 32 or more, and few enough to fail promptly
# A pass that diverges within so many steps is taken to be far beyond its stability limit, so its step is quartered
# and not halved.
_EARLY_DIVERGENCE_STEPS = 200
# If a retry lasts between these multiples of the time that the attempt before it did, the divergence does not
# depend on the step. It is then taken to be physical.
_SAME_TIME_LOW, _SAME_TIME_HIGH = 0.8, 1.25


class _Tried(NamedTuple):
    plan: StepPlan
    mean_step: float
    figures: Figures
    creep_shares: Floats


class Refinement:
    """The passes through one job. It starts with two, so that every result has been checked against another.

    Attributes
    ----------
    best : Pass
        The finest so far.
    errors : Errors
        Those of that pass.
    spent : float
        The cost of all the passes.
    stalls, resolved_stalls : int
        How many halvings have not lowered the error of a sensitive motion, and how many of those had resolved
        every mode and yet parted ways, so that no shorter step is likely to help.
    """

    def __init__(self, planner: Planner, progress: Progress, budget: float) -> None:
        self.planner, self.compiled, self._progress = planner, planner.compiled, progress
        self.best = self._first_pass()
        self._passes, self._tried = (
            [self.best],
            [_Tried(self.best.plan, self.best.run.step, self.best.figures, self.best.creep_shares)],
        )
        self.spent, self.stalls, self.resolved_stalls, self.error = self.best.cost, 0, 0, np.inf
        progress.describe("Checking with a shorter step")
        self._add(halved(self.compiled, self.best))
        while not self._is_accurate() and self.stalls < _MAX_STALLS:
            alarming = self.error > WARNING_FACTOR * planner.target_error or not self.is_balanced
            if not self.refine(budget * (_EXTENSION if alarming else 1)):
                break

    @property
    def is_balanced(self) -> bool:
        """Whether the energy balance of the best pass holds."""
        return self.best.energy_error <= ENERGY_TOLERANCE or not has_moved(self.compiled, self.best)

    @property
    def is_sensitive(self) -> bool:
        """Whether the motion has proved too sensitive to converge at any step."""
        return self.resolved_stalls >= _MAX_STALLS

    def refine(self, budget: float) -> bool:
        """Make one more pass, unless that would take the cost of all of them over the budget.

        Once the likely error has met its target, it is the bounds that are to be narrowed.
        """
        error = self.error if self.error > self.planner.target_error else self._worst_bound()
        plan = self.planner.finer(self.best, error, budget - self.spent)
        cost = max(self.planner.cost(plan), 2 * self.best.cost * (plan.method == self.best.plan.method))
        if self.spent + cost > budget or len(self._tried) == _MAX_PASSES:
            return False
        self._add(plan)
        return True

    def cheapest(self) -> tuple[StepPlan, float]:
        """The first plan from which on all figures nearly agreed with the best, and its mean step.

        It serves for further runs of the same kind, which need not be as accurate as the best.
        """
        found = self._tried[-1]
        for earlier in self._tried[-2::-1]:
            if disagreement(self.compiled, earlier.figures, self.best) > _CHEAP_ERROR:
                break
            found = earlier
        return found[:2]

    def creep_shares(self, plan: StepPlan) -> Floats:
        """Those of the pass that was made with this plan."""
        return next(tried.creep_shares for tried in self._tried if tried.plan is plan)

    def _worst_bound(self) -> float:
        return float(
            np.concatenate(relative_figure_errors(self.compiled, self.errors.bounds, self.best)).max()
        )

    def _is_accurate(self) -> bool:
        coarse, fine = self._passes[-2:]
        same_events = {event[1:] for event in coarse.run.events} == {event[1:] for event in fine.run.events}
        # No shorter step mends an energy balance that stays the same while all else has converged.
        settled = abs(fine.energy_error - coarse.energy_error) < self.planner.target_error * fine.energy_error
        return self.error <= self.planner.target_error and same_events and (self.is_balanced or settled)

    def _add(self, plan: StepPlan) -> None:
        compiled, coarse, before = self.compiled, self.best, self.error
        fine = self.best = surviving_pass(compiled, plan, self._progress)
        self._passes = [*self._passes[-2:], fine]
        self._tried.append(_Tried(fine.plan, fine.run.step, fine.figures, fine.creep_shares))
        self.spent += fine.cost
        self.errors: Errors = measured_errors(compiled, self._passes, self.planner.resolution.highest)
        self.error = float(np.concatenate(self.errors[:3]).max())
        sensitive = not is_smooth(compiled, fine) or (
            not is_smooth_small_motion(compiled, fine) and coarse.plan.method != "verlet"
        )
        if (
            sensitive
            and np.inf > self.error > _STALL_RATIO * before
            and coarse.energy_error < _STALL_ENERGY_ERROR
        ):
            self.stalls += 1
            drift = self.planner.resolution.drift(coarse.plan.method, coarse.longest_step)
            self.resolved_stalls += bool(drift < _RESOLVED_DRIFT and self._worst_bound() > _DECORRELATED)

    def _first_pass(self) -> Pass:
        """The implicit method is tried first if it may be cheaper, and is abandoned if it proves not to be."""
        planner = self.planner
        plan = planner.implicit() if planner.method == "bathe" else planner.explicit()
        if planner.implicit_may_be_cheaper(plan):
            budget = planner.cost(plan) / IMPLICIT_SAVING
            try:
                if result := integrate(self.compiled, planner.implicit(), self._progress, budget):
                    return result
            except DivergenceError:
                planner.method = "explicit"
        return surviving_pass(self.compiled, planner.require_affordable(plan), self._progress)


def surviving_pass(compiled: CompiledModel, plan: StepPlan, progress: Progress) -> Pass:
    """Make a pass. An explicit one that diverges is retried with a shorter step, in case that was to blame."""
    lasted_before = -np.inf
    for _ in range(_MAX_ATTEMPTS):
        try:
            return cast(Pass, integrate(compiled, plan, progress))  # With no budget it never gives up.
        except DivergenceError as error:
            failure, lasted = error, error.time - compiled.job.times[0]
        step = step_count(compiled, plan.step)[1]
        physical = _SAME_TIME_LOW * lasted_before < lasted < _SAME_TIME_HIGH * lasted_before
        if physical or plan.method == "bathe" or not lasted:
            break
        early = lasted / step < _EARLY_DIVERGENCE_STEPS
        lasted_before, plan = lasted, replace(plan, step=step / (4 if early else 2))
    raise failure
