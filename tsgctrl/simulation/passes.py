"""A pass: one integration of a job from start to end, with a given method and step.

The kernel is called for a *slice* of steps at a time, so that Ctrl-C and the progress bar get a turn.
"""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.checks import Floats
from ..common.lanes import zeros
from ..common.progress import Progress
from ..elements.integrator import BREAKPOINT, EVALUATIONS, FACTORIZATIONS, NOW, PEAK_DISPLACEMENT, STEP, STEPS
from ..lti.realization import positions
from .compiled import CompiledModel
from .cost import evaluation_cost, factorization_cost
from .kernels.explicit import RUNGE_KUTTA, VERLET, advance_explicit
from .run import Run
from .second_thread import SecondThread
from .step_plan import StepPlan, step_count

_SLICE_SECONDS = 0.1  # short enough for Ctrl-C to feel prompt, and long against the overhead of a call
_FIRST_SLICE_COST = 2e6  # some milliseconds, from which the slices grow
_MAX_SLICE_GROWTH = 4.0  # from one slice to the next, so that one quick slice cannot make the next very long
_LEAST_SECONDS = 1e-6  # stands in for the time of a slice that the clock did not resolve
_SLICES_PER_BUDGET = 100  # so that a pass with a budget is checked against it often
# A pass gives up once the fraction of its budget that is spent leads the fraction of the run that is done by this
# much. The lead allows for the short steps at the start, and is also the most by which the budget can be overrun.
_BUDGET_LEAD = 0.2
# An implicit iteration, with its residual and its solve, is counted as this many evaluations.
_ITERATION_COST = 3


@dataclass(frozen=True, eq=False)
class Pass:
    """A finished pass, with what its accuracy is judged by."""

    plan: StepPlan
    run: Run
    monitored: Floats  # the monitored signals, a row for each report time
    trace: Floats  # the traced signals, a row for every ``stride``-th step
    stride: int
    peak_displacement: float  # of any node along any axis, in m
    cost: float


def integrate(
    compiled: CompiledModel, plan: StepPlan, progress: Progress, budget: float = np.inf
) -> Pass | None:
    """Make one pass. Give up and return None once it is clear that its cost will exceed the budget."""
    compiled.reset()
    job, loop, counts = compiled.job, compiled.loop, compiled.loop.state.counts
    count = step_count(compiled, plan.step)[0]
    log = compiled.new_log(count)
    loop.state.clock[STEP] = plan.step
    evaluation, factorization = evaluation_cost(compiled), 0.0
    advance: Any = advance_explicit
    arguments: tuple[Any, ...] = (
        VERLET if plan.method == "verlet" else RUNGE_KUTTA,
        zeros(len(loop.state.trial)),
    )
    if plan.method == "bathe":
        from .kernels.implicit import advance_implicit
        from .newton import newton_table

        advance, arguments = advance_implicit, (newton_table(compiled, plan),)
        evaluation, factorization = _ITERATION_COST * evaluation, factorization_cost(compiled)
    steps, cost = (
        max(1, int(min(_FIRST_SLICE_COST, budget / _SLICES_PER_BUDGET) / (4 * evaluation + factorization))),
        0.0,
    )
    with SecondThread(loop) as second_thread, compiled.compiled_law.running():
        while counts[BREAKPOINT] < len(loop.timeline.times):
            started = time.perf_counter()
            advance(loop, log, *arguments, steps)
            seconds = max(time.perf_counter() - started, _LEAST_SECONDS)
            compiled.raise_failure()
            fraction = (loop.state.clock[NOW] - job.times[0]) / job.duration
            cost = counts[EVALUATIONS] * evaluation + counts[FACTORIZATIONS] * factorization
            if cost > budget * (_BUDGET_LEAD + fraction):
                return None
            if plan.method != "bathe":
                second_thread.record_slice(seconds / steps, count - counts[STEPS])
            if budget == np.inf:  # With a budget, slices stay fixed, so that the clock never sways a result.
                steps = max(1, int(steps * min(_MAX_SLICE_GROWTH, _SLICE_SECONDS / seconds)))
            progress.show(fraction)
    trace = log.trace.reshape(-1, len(compiled.traced))[: -(-counts[STEPS] // log.stride)]
    monitored = log.signals.reshape(len(job.times), -1)[:, positions(compiled.labels, compiled.monitored)]
    run = compiled.run(log, plan.method)
    return Pass(
        plan, run, monitored, trace, log.stride, float(loop.state.clock[PEAK_DISPLACEMENT]), float(cost)
    )
