"""The explicit integrators, and the measure of the fastest rate that limits their step."""

import math

from ...common.checks import Floats
from ...common.jit import inline, kernel
from ...common.lanes import load, splat, store, total
from .accept import accept, report
from .actuation import release
from .evaluate import evaluate
from .layout import APPLY, KNOT, NOW, REPORT, SAMPLE, STATUS, STEP, Log, Loop, State


@inline
def next_time(now: float, end: float, step: float) -> float:
    """The end of the first of the fewest equal steps that reach a knot."""
    count = math.ceil((end - now) / step - 1e-6)
    return end if count <= 1 else now + (end - now) / count


@kernel("the time loop")
def advance_explicit(loop: Loop, log: Log, verlet: bool, scratch: Floats, steps: int) -> None:
    """Take up to so many steps, by velocity Verlet or by the classical Runge-Kutta rule."""
    state, timeline, counts = loop.state, loop.timeline, loop.state.counts
    for _ in range(steps):
        knot, now = counts[KNOT], state.clock[NOW]
        if knot == len(timeline.times) or counts[STATUS]:
            break
        flags, time = timeline.flags[knot], next_time(now, timeline.times[knot], state.clock[STEP])
        h, sampling = time - now, flags & SAMPLE != 0
        if flags & APPLY:
            release(loop.control, counts)
        # The rates at the start are those that the last step ended on, so each stage looks ahead.
        for stage in range(3 if verlet or h == 0 else 0, 4):
            if verlet:
                _verlet_predict(state, loop.frame.nodes, scratch, h)
            elif h:
                _runge_kutta_stage(state, scratch, stage, h)
            evaluate(loop, knot, time if stage >= 2 else now + h / 2, sampling)
        if verlet:
            _verlet_correct(state, loop.frame.nodes, scratch, h)
        accept(loop, log, time, sampling)
        if time == timeline.times[knot]:
            if flags & REPORT:
                report(loop.frame, loop.members, state, log)
            counts[KNOT] += 1


@inline
def _runge_kutta_stage(state: State, weighted: Floats, stage: int, h: float) -> None:
    """Add the latest rates to the weighted sum, and set the next point to evaluate."""
    weight, reach = h / 3 if stage in (1, 2) else h / 6, h / 2 if stage < 2 else h
    for k in range(len(state.trial) // 4):
        start, rate = load(state.accepted, k), load(state.rates, k)
        summed = (load(weighted, k) if stage else start) + weight * rate
        store(weighted, k, summed)
        store(state.trial, k, summed if stage == 3 else start + reach * rate)


@inline
def _verlet_predict(state: State, nodes: int, halfway: Floats, h: float) -> None:
    """Move the nodes, and predict their velocities to second order for the damping."""
    for node in range(nodes):
        kick = 0.5 * h * load(state.rates, nodes + node)
        velocity = load(state.accepted, nodes + node) + kick
        store(state.trial, node, load(state.accepted, node) + h * velocity)
        store(state.trial, nodes + node, velocity + kick)
        store(halfway, nodes + node, velocity)
    for k in range(2 * nodes, len(state.trial) // 4):
        store(halfway, k, load(state.accepted, k) + 0.5 * h * load(state.rates, k))


@inline
def _verlet_correct(state: State, nodes: int, halfway: Floats, h: float) -> None:
    for k in range(nodes, len(state.trial) // 4):
        store(state.trial, k, load(halfway, k) + 0.5 * h * load(state.rates, k))


@kernel("the choice of step")
def fastest_rate(
    loop: Loop, direction: Floats, weights: Floats, base: Floats, size: float, count: int
) -> float:
    """The spectral radius of the loop's Jacobian at the accepted state, by power iteration on differences.

    ``direction`` is scaled by ``weights`` to about ``size`` before each difference.
    """
    state, growth = loop.state, 0.0
    for iteration in range(count + 1):
        for k in range(len(base) // 4):
            nudge = load(direction, k) if iteration else splat(0.0)
            store(state.trial, k, load(state.accepted, k) + nudge)
        evaluate(loop, 0, state.clock[NOW], False)
        squares = splat(0.0)
        for k in range(len(base) // 4):
            if iteration:
                store(direction, k, load(state.rates, k) - load(base, k))
            else:
                store(base, k, load(state.rates, k))
            weighted = load(direction, k) * load(weights, k)
            squares += weighted * weighted
        norm = math.sqrt(total(squares)) / size
        if not norm > 0:
            return 0.0
        for k in range(len(base) // 4):
            store(direction, k, load(direction, k) * (1 / norm))
        if iteration > count // 2:
            growth += math.log(norm)
    return math.exp(growth / (count - count // 2))
