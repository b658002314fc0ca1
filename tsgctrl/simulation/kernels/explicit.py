"""The explicit integrators, and the power method for the spectral radius that limits their step."""

import math

from ...common.checks import Floats
from ...common.jit import inline, kernel
from ...common.lanes import load, splat, store, total
from ...elements.integrator import BREAKPOINT, NOW, PIECES, STATUS, STEP, State
from .accept import accept, note_inner_stage, report
from .actuation import release_command
from .evaluate import evaluate
from .layout import APPLY, LEAST_PIECE, SAMPLE, STEP_ROUNDING, Log, Loop, Timeline
from .switches import commit_commands, hides_switch, note_commands, shortened

RUNGE_KUTTA, VERLET, POWER_METHOD = range(3)


@inline
def next_time(timeline: Timeline, breakpoint: int, clock: Floats) -> float:
    """Divide the time up to a breakpoint into the fewest equal steps allowed, and return the end of the first."""
    now, end = clock[NOW], timeline.times[breakpoint]
    piece = (end - timeline.times[max(breakpoint - 1, 0)]) / clock[PIECES]
    step = min(clock[STEP], max(piece, LEAST_PIECE * clock[STEP]))
    count = math.ceil((end - now) / step - STEP_ROUNDING)
    return end if count <= 1 else now + (end - now) / count


@kernel("the time loop")
def advance_explicit(loop: Loop, log: Log, scheme: int, scratch: Floats, steps: int) -> None:
    """Take up to so many steps of the classical Runge-Kutta method [1]_ or of velocity Verlet [2]_.

    Runge-Kutta is ``x += h (k1 + 2 k2 + 2 k3 + k4) / 6``. Verlet is ``q += h v + h² a / 2`` and then
    ``v += h (a + a_new) / 2``. Its published form has no forces that depend on velocity; here they are evaluated
    at the predicted velocity ``v + h a``, which keeps it explicit and of second order.

    ``scratch`` is twice as long as the state. Its second half keeps the rates in case a step is rejected.

    ``POWER_METHOD`` takes as many iterations of `_power_step` instead. It shares this kernel because the
    evaluation of the loop is what takes long to compile.

    References
    ----------
    .. [1] E. Hairer, S. P. Norsett and G. Wanner, "Solving Ordinary Differential Equations I: Nonstiff
       Problems", 2nd ed., Springer, 1993.
    .. [2] W. C. Swope, H. C. Andersen, P. H. Berens and K. R. Wilson, "A computer simulation method for the
       calculation of equilibrium constants for the formation of physical clusters of molecules: application to
       small water clusters", Journal of Chemical Physics 76(1), 637-649, 1982.
    """
    state, timeline, counts = loop.state, loop.timeline, loop.state.counts
    for step in range(steps):
        breakpoint, now = counts[BREAKPOINT], state.clock[NOW]
        if breakpoint == len(timeline.times) or counts[STATUS]:
            break
        flags, time = (
            timeline.flags[breakpoint],
            shortened(loop, next_time(timeline, breakpoint, state.clock)),
        )
        h, sampling = time - now, flags & SAMPLE != 0
        if flags & APPLY:
            release_command(loop.control, counts)
        noting = scheme == RUNGE_KUTTA and h > log.watch.safe_step
        searched = len(state.rates) // 4 if h and len(loop.switches.actuators) else 0
        for k in range(searched):
            store(scratch, searched + k, load(state.rates, k))
        # The last step left the rates at the start of this one. So the four evaluations are the three later
        # stages and the end of the step. Verlet, and a jump with h = 0, need only the last of them.
        for stage in range(0 if h and scheme == RUNGE_KUTTA else 3, 4):
            if h and scheme == VERLET:
                _verlet_predict(state, loop.mesh.nodes, scratch, h)
            elif h:
                _runge_kutta_stage(state, scratch, stage, h)
            evaluate(loop, breakpoint, time if stage >= 2 else now + h / 2, sampling)
            if stage == 1:
                note_commands(loop)
            if noting and stage == 2:
                note_inner_stage(loop, log)
        if scheme == POWER_METHOD:
            log.trace[step] = _power_step(state, scratch, step)
            continue
        if h and scheme == VERLET:
            _verlet_correct(state, loop.mesh.nodes, scratch, h)
        if searched and hides_switch(loop, time, 0.5):
            for k in range(searched):
                store(state.rates, k, load(scratch, searched + k))
            continue
        commit_commands(loop, time, 0.5)
        accept(loop, log, time, sampling, 1.0 if noting else 0.0)
        if time == timeline.times[breakpoint]:
            report(loop.mesh, loop.elements, state, log, flags)
            counts[BREAKPOINT] += 1


@inline
def _runge_kutta_stage(state: State, weighted: Floats, stage: int, h: float) -> None:
    """Add the latest rates to the weighted sum, and set the next point to evaluate."""
    weight, advance = h / 3 if stage in (1, 2) else h / 6, h / 2 if stage < 2 else h
    for k in range(len(state.trial) // 4):
        start, rate = load(state.accepted, k), load(state.rates, k)
        summed = (load(weighted, k) if stage else start) + weight * rate
        store(weighted, k, summed)
        store(state.trial, k, summed if stage == 3 else start + advance * rate)


@inline
def _verlet_predict(state: State, nodes: int, half_step: Floats, h: float) -> None:
    """Move the nodes, and predict their velocities to second order for the damping."""
    for node in range(nodes):
        kick = 0.5 * h * load(state.rates, nodes + node)
        velocity = load(state.accepted, nodes + node) + kick
        store(state.trial, node, load(state.accepted, node) + h * velocity)
        store(state.trial, nodes + node, velocity + kick)
        store(half_step, nodes + node, velocity)
    for k in range(2 * nodes, len(state.trial) // 4):
        store(half_step, k, load(state.accepted, k) + 0.5 * h * load(state.rates, k))


@inline
def _verlet_correct(state: State, nodes: int, half_step: Floats, h: float) -> None:
    """Add the second half step to the velocities and the energy integrals, with the new rates."""
    for k in range(nodes, len(state.trial) // 4):
        store(state.trial, k, load(half_step, k) + 0.5 * h * load(state.rates, k))


@inline
def _power_step(state: State, scratch: Floats, step: int) -> float:
    """One iteration of the power method on the Jacobian ``J`` of the rates; see `spectral_radius`.

    The product ``J d`` is the forward difference ``f(x + d) - f(x)``. Its weighted norm is returned, and it is
    scaled to a norm of 1 to become the next perturbation ``d``. ``scratch`` holds that product, the weights of
    the norm, and ``f(x)``.
    """
    count, squares = len(state.trial) // 4, splat(0.0)
    for k in range(count):
        if step:
            store(scratch, k, load(state.rates, k) - load(scratch, 2 * count + k))
        else:
            store(scratch, 2 * count + k, load(state.rates, k))
        weighted = load(scratch, k) * load(scratch, count + k)
        squares += weighted * weighted
    growth = math.sqrt(total(squares))
    for k in range(count):
        store(state.trial, k, load(state.accepted, k) + load(scratch, k) * (1 / growth if growth else 0.0))
    return growth
