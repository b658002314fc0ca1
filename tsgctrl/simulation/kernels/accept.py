"""Accepting a step: plastic state, events, checks for divergence, and what the run keeps."""

from typing import Any

from ...common.checks import Floats
from ...common.jit import inline
from ...common.lanes import greater, if_below, lane, load, magnitude, splat, store, total
from ...elements.integrator import (
    ACTUATED,
    BREAKPOINT,
    DISSIPATED,
    DISTURBED,
    NOW,
    PEAK_DISPLACEMENT,
    REPORTS,
    STATES_PER_NODE,
    STEPS,
    YIELDED,
    State,
)
from ...elements.mesh import Mesh, kinetic_energy
from .actuation import push_command
from .elements import commit_elements, stored_energy
from .layout import (
    ACTUATOR_WORK,
    BANDWIDTH,
    CHECKPOINT,
    DAMPING,
    DISTURBANCE_WORK,
    ENERGIES,
    ENERGY_SLOTS,
    KINETIC,
    LIMITS,
    PLASTIC_WORK,
    POTENTIAL,
    REPORT,
    SATURATIONS,
    STATISTICS,
    Actuators,
    Log,
    Loop,
)
from .outputs import gather
from .switches import is_at_switch
from .watch import CHECKPOINTS, follow_extremes, group_count, is_usable, note_stage, present, sum_defects

# States and rates below this magnitude are set to zero, since arithmetic on denormal numbers is slow. Its
# square is still a normal number, and it is far below any physical value.
_FLUSH_TO_ZERO = 1e-150
# The steps between two updates of the peak displacement and two such flushes. Both sweep the whole state, and
# neither is needed at every step: the peak serves only as a scale.
_SWEEP_INTERVAL = 16


@inline
def note_inner_stage(loop: Loop, log: Log) -> None:
    """Keep the watched signals at the stage that has just been evaluated."""
    gather(log.monitored, loop.state.signal_buffer, log.statistics, 0)
    note_stage(log.watch)


@inline
def accept(loop: Loop, log: Log, time: float, sampling: bool, noted_at: float) -> None:
    """Make the trial state, which has just been evaluated, the accepted one.

    ``noted_at`` is the fraction of the step at which an inner stage was noted, or 0 if none was.
    """
    mesh, control, state = loop.mesh, loop.control, loop.state
    trial, counts, moved = state.trial, state.counts, time > state.clock[NOW]
    trial[YIELDED] += commit_elements(loop.elements, (mesh, loop.inputs, state, time))
    if loop.actuators.limited:
        _commit_actuators(loop.actuators, log.events, time, moved)
    if sampling or (control.delay and not control.sampled):
        push_command(control, counts, time)
    # At a sample, the rates of the controller's states hold their next values.
    for k in range(
        STATES_PER_NODE * mesh.nodes, STATES_PER_NODE * mesh.nodes + control.states if sampling else 0
    ):
        trial[k], state.rates[k] = state.rates[k], 0.0
    if counts[STEPS] % _SWEEP_INTERVAL == 0:
        peak = splat(0.0)
        for node in range(mesh.nodes):
            peak = greater(peak, magnitude(load(trial, node)))
        state.clock[PEAK_DISPLACEMENT] = max(
            state.clock[PEAK_DISPLACEMENT], lane(peak, 0), lane(peak, 1), lane(peak, 2)
        )
        for k in range(len(trial) // 4):
            for values in (trial, state.rates):
                store(values, k, if_below(magnitude(load(values, k)), _FLUSH_TO_ZERO, 0.0, load(values, k)))
    for k in range(len(trial) // 4):
        store(state.accepted, k, load(trial, k))
    if counts[BREAKPOINT]:  # At the very first instant the inputs have not begun to act.
        h = time - state.clock[NOW]
        _update_statistics(log, state, h)
        h = 0.0 if is_at_switch(loop, h) else h  # A jump's steep ramp would be extrapolated.
        if noted_at and is_usable(log.watch, h):
            sum_defects(log.watch, h, noted_at)
        follow_extremes(log.watch, h)
    state.clock[NOW] = time
    if moved:
        at = counts[STEPS] // log.stride * len(log.traced.columns)
        if counts[STEPS] % log.stride == 0 and at < len(log.trace):
            gather(log.traced, state.signal_buffer, log.trace, at)
        counts[STEPS] += 1


@inline
def _update_statistics(log: Log, state: State, h: float) -> None:
    """Update each monitored signal's peak, and the integral of its square by the trapezoidal rule."""
    statistics, count = log.statistics, len(log.statistics) // (4 * STATISTICS)
    gather(log.monitored, state.signal_buffer, statistics, 0)
    for k in range(count):
        value, last = load(statistics, k), load(statistics, count + k)
        store(statistics, count + k, value * value)
        store(statistics, 2 * count + k, greater(load(statistics, 2 * count + k), magnitude(value)))
        store(statistics, 3 * count + k, load(statistics, 3 * count + k) + 0.5 * h * (last + value * value))


@inline
def _commit_actuators(actuators: Actuators, events: Floats, time: float, moved: bool) -> None:
    """Accept the actuators' positions, and note the first time that each saturates in each way."""
    count, excess = len(actuators.position) // 3, actuators.excess
    for j in range(count):
        actuators.position[count + j] = actuators.position[j]
        actuators.position[2 * count + j] = excess[SATURATIONS * j + 1]
        # At a jump in the command, a rate limit has had no time to show whether it can follow. Behind a lag it
        # shows at once, and may be over by the end of the next step.
        if moved or actuators.limits[LIMITS * j + BANDWIDTH]:
            excess[SATURATIONS * count + j] = (
                excess[SATURATIONS * j] + excess[SATURATIONS * j + 1] + excess[SATURATIONS * j + 2]
            )
            for at in range(SATURATIONS * j, SATURATIONS * j + SATURATIONS):
                if excess[at] and events[at] > time:
                    events[at] = time


@inline
def report(mesh: Mesh, elements: tuple[Any, ...], state: State, log: Log, flags: int) -> None:
    """Keep what the flags of a breakpoint ask for, once a step has been accepted there."""
    if not flags & (REPORT | CHECKPOINT):
        return
    watch, trial, potential = log.watch, state.trial, splat(0.0)
    for node in range(mesh.nodes):
        potential -= load(mesh.loads, node) * load(trial, node)
    # The energies go into the next checkpoint's row, which a later breakpoint overwrites if this is none.
    groups, kept = group_count(watch), watch.checkpoints
    first = int(watch.memory[CHECKPOINTS]) * (groups + ENERGY_SLOTS // 4)
    at = 4 * (first + groups)
    kept[at + KINETIC] = kinetic_energy(mesh, trial, 0, mesh.groups)
    kept[at + POTENTIAL] = total(potential) + stored_energy(elements, (mesh, trial))
    kept[at + DAMPING], kept[at + PLASTIC_WORK] = trial[DISSIPATED], trial[YIELDED]
    kept[at + DISTURBANCE_WORK], kept[at + ACTUATOR_WORK] = trial[DISTURBED], trial[ACTUATED]
    if flags & CHECKPOINT:
        for group in range(groups):
            store(kept, first + group, present(watch, group))
        watch.memory[CHECKPOINTS] += 1
    if flags & REPORT:
        row = state.counts[REPORTS]
        gather(log.reported, state.signal_buffer, log.signals, row * len(log.reported.offsets))
        gather(log.stored_map, state.signal_buffer, log.stored, row * len(log.stored_map.columns))
        for term in range(ENERGIES):
            log.energies[row * ENERGIES + term] = kept[at + term]
        state.counts[REPORTS] += 1
