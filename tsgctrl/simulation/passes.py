"""A pass: one integration of a job from start to end, with a given method and step.

The kernel is called for a *slice* of steps at a time, so that Ctrl-C and the progress bar get a turn.
"""

import time
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ..common.checks import TINY, Floats
from ..common.lanes import zeros
from ..common.progress import Progress
from ..elements.catalogue import ELEMENTS
from ..elements.integrator import (
    BREAKPOINT,
    EVALUATIONS,
    FACTORIZATIONS,
    NOW,
    PEAK_DISPLACEMENT,
    PIECES,
    STEP,
    STEPS,
)
from ..lti.realization import positions
from ..mechanics.modes import highest_omega
from .compiled import CompiledModel
from .cost import evaluation_cost, factorization_cost
from .delay_line import with_room
from .figures import Figures
from .kernels import layout as at
from .kernels.explicit import RUNGE_KUTTA, VERLET, advance_explicit
from .kernels.switches import LAST_FOUND
from .kernels.watch import HIGH, LONGEST_STEP, LOST, LOW, ROWS
from .run import Energy, Run
from .second_thread import SecondThread
from .step_plan import StepPlan, resampled, step_count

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
# The round-off in the energy balance, relative to the sum of each member's force times its length. It is some
# hundreds of machine epsilon, since the strain energy is the difference of such terms.
_ENERGY_ROUND_OFF = 1e-13
_STILL = 1e-8  # of the peak displacement: a node that moves less is still, but for round-off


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
    figures: Figures  # at the steps
    envelope: Figures  # the same with the extremes between the steps
    checkpoints: Floats  # the monitored signals and then the members' forces, a row for each checkpoint
    damped_out: Floats  # the amplitude of the vibration that the steps have taken out of each of those
    longest_step: float
    has_switched: bool  # whether a switch in a command was located, other than that at the start
    energy_gain: float  # the most that the balance is ever over, as a fraction of its largest term
    energy_error: float  # the most that it is over or under
    creep: Floats  # see `ForceElement.creep`

    @property
    def creep_shares(self) -> Floats:
        """The creep of each regularized part, as a fraction of the motion of its nodes."""
        return self.creep[:, 0] / (self.creep[:, 1] + _STILL * self.peak_displacement + TINY)


def integrate(
    compiled: CompiledModel, plan: StepPlan, progress: Progress, budget: float = np.inf
) -> Pass | None:
    """Make one pass. Give up and return None once it is clear that its cost will exceed the budget."""
    compiled.reset()
    job, counts = compiled.job, compiled.loop.state.counts
    timeline, pieces = resampled(job, plan)
    loop = compiled.loop._replace(timeline=timeline, elements=_regularized(compiled, plan))
    law = compiled.compiled_law
    if law.has_memory or not plan.locates:  # A rejected step would leave its mark on such a law.
        loop = loop._replace(switches=loop.switches._replace(actuators=loop.switches.actuators[:0]))
    count = step_count(compiled, plan.step, plan.pieces)[0]
    log = compiled.new_log(count, plan.safe_step)
    loop.state.clock[STEP], loop.state.clock[PIECES] = min(plan.step, plan.first_step), pieces
    evaluation, factorization = evaluation_cost(compiled), 0.0
    advance: Any = advance_explicit
    arguments: tuple[Any, ...] = (
        VERLET if plan.method == "verlet" else RUNGE_KUTTA,
        zeros(2 * len(loop.state.trial)),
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
    with SecondThread(loop) as second_thread, law.running():
        while counts[BREAKPOINT] < len(loop.timeline.times):
            loop, steps = with_room(loop, steps)
            started = time.perf_counter()
            advance(loop, log, *arguments, steps)
            seconds = max(time.perf_counter() - started, _LEAST_SECONDS)
            if law.has_memory and len(loop.switches.actuators):
                break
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
    if law.has_memory and len(loop.switches.actuators):
        return integrate(compiled, plan, progress, budget)
    return _finished(compiled, plan, log, float(cost))


def _regularized(compiled: CompiledModel, plan: StepPlan) -> tuple[Any, ...]:
    """The elements' tables for a pass. The implicit method copes with far higher rates than its step resolves."""
    rest, step = compiled.job.plant.equilibrium, plan.step
    if plan.method == "bathe":
        step = min(step, 1 / (plan.pieces**2 * highest_omega(rest)))
    pairs = zip(ELEMENTS, compiled.loop.elements, strict=True)
    return tuple(element.regularized(tables, rest, step) for element, tables in pairs)


def _finished(compiled: CompiledModel, plan: StepPlan, log: at.Log, cost: float) -> Pass:
    state, watch, count = compiled.loop.state, log.watch, len(compiled.monitored)
    run = compiled.run(log, plan.method)
    figures = cast(Figures, run._figures)
    watched = np.r_[:count, len(watch.signals) + compiled.numbering.member_places]
    table = watch.table.reshape(-1, ROWS, 4).swapaxes(0, 1).reshape(ROWS, -1)[:, watched]
    kept = watch.checkpoints.reshape(-1, len(watch.signals) + len(watch.tensions) + at.ENERGY_SLOTS)[:-1]
    gain, loss = _energy_errors(
        compiled,
        np.vstack([kept[:, -at.ENERGY_SLOTS :][:, : at.ENERGIES], log.energies.reshape(-1, at.ENERGIES)]),
    )
    floor = compiled.job.plant.equilibrium.member_law.floor
    return Pass(
        plan,
        run,
        monitored=log.signals.reshape(len(run.time), -1)[:, positions(compiled.labels, compiled.monitored)],
        trace=log.trace.reshape(-1, len(compiled.traced))[: -(-state.counts[STEPS] // log.stride)],
        stride=log.stride,
        peak_displacement=float(state.clock[PEAK_DISPLACEMENT]),
        cost=cost,
        figures=figures,
        envelope=figures._replace(
            peak=np.maximum(table[HIGH, :count], -table[LOW, :count]),
            least=np.clip(table[LOW, count:], floor, figures.least),
            most=np.maximum(table[HIGH, count:], figures.most),
        ),
        checkpoints=kept[:, watched],
        damped_out=np.sqrt(table[LOST]),
        longest_step=float(watch.memory[LONGEST_STEP]),
        has_switched=bool(compiled.loop.switches.memory[LAST_FOUND] > plan.step),
        energy_gain=gain,
        energy_error=max(gain, loss),
        creep=np.vstack(
            [each.creep(own) for each, own in zip(ELEMENTS, compiled.loop.elements, strict=True)]
        ),
    )


def _energy_errors(compiled: CompiledModel, rows: Floats) -> tuple[float, float]:
    """The integrator's largest gain and largest loss of energy beyond round-off, over the largest term."""
    rest, counted_from_start = compiled.job.plant.equilibrium, np.arange(at.ENERGIES) != at.KINETIC
    energy = Energy(*(rows - rows[0] * counted_from_start).T)
    round_off = _ENERGY_ROUND_OFF * (np.abs(rest.tensions) @ rest.lengths + abs(rows[0, at.POTENTIAL]))
    largest, residual = max(np.abs(energy).max(), TINY), energy.residual
    return max(residual.max() - round_off, 0.0) / largest, max(-residual.min() - round_off, 0.0) / largest
