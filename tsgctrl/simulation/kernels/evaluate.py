"""One evaluation of the whole loop: inputs, sensors, controller, actuators and structure."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ...common.checks import Floats
from ...common.jit import inline
from ...controllers.law import COMMAND, UPDATE
from ...elements.integrator import (
    EVALUATIONS,
    LAW_FAILED,
    LOOP_UNSOLVED,
    NOW,
    READ,
    STATES_PER_NODE,
    STATUS,
    STEP,
    State,
)
from .actuation import actuate, blend_command, interpolate_command, present_share
from .algebraic import correct_command
from .layout import ALGEBRAIC_LOOP, BEFORE_FORCES, SATURATIONS, Control, Loop
from .motion import accelerate
from .outputs import gather

# The iterations on an algebraic loop after which the run fails. A linear law needs a few. Broyden's method
# needs more, in proportion to the number of actuators, so this is only a generous bound.
_MAX_LOOP_ITERATIONS = 200


@intrinsic
def _call_law(typing: Any, address: Any, task: Any, time: Any, data: Any, known: Any, result: Any) -> Any:
    """Call a law's kernel at an address; see `law_kernel`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = zip(signature.args[3:], arguments[3:], strict=True)
        given = [*arguments[1:3], *(context.make_array(kind)(context, builder, a).data for kind, a in arrays)]
        kind = ir.FunctionType(ir.IntType(32), [value.type for value in given])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), given)

    return types.int32(types.int64, types.int32, types.float64, data, known, result), build


@inline
def evaluate(loop: Loop, breakpoint: int, time: float, sampling: bool) -> None:
    """Fill ``rates`` for the ``trial`` state, at a time in the interval that ends at this breakpoint.

    With ``sampling``, a sampled controller acts, and the rates of its states are their next values.
    """
    mesh, inputs, control, state, timeline = loop.mesh, loop.inputs, loop.control, loop.state, loop.timeline
    before = max(breakpoint - 1, 0)
    span = timeline.times[breakpoint] - timeline.times[before]
    remaining = (timeline.times[breakpoint] - time) / span if span > 0 else 0.0
    for k in range(len(timeline.columns)):
        start = timeline.values[before * timeline.curves + timeline.sources[k]]
        end = timeline.values[breakpoint * timeline.curves + timeline.sources[k]]
        inputs.given[timeline.columns[k]] = end + remaining * (start - end)
    for k in range(inputs.disturbances):
        inputs.applied[k] = inputs.given[k]
    acting, first = control.active and (sampling or not control.sampled), STATES_PER_NODE * mesh.nodes
    elapsed = time - state.clock[NOW]
    share = present_share(control, state.counts, elapsed, state.clock[STEP])
    if control.delay and share:
        blend_command(control, state.counts, share)
    elif control.delay and not control.sampled and state.counts[READ]:
        interpolate_command(control, state.counts, time)
    # The turns alternate between the structure, on the present command, and the controller, on the present
    # readings. Written as a loop, each is inlined only once, which keeps compilation short.
    structure_next = not (acting and control.timing == BEFORE_FORCES)
    commanded = not acting
    for turn in range(2 * _MAX_LOOP_ITERATIONS):
        if structure_next:
            lags = first + control.states
            actuate(mesh, inputs, loop.actuators, control.delivered, state.trial, state.rates, lags, elapsed)
            if commanded and control.timing != BEFORE_FORCES and acting:
                break
            accelerate(mesh, loop.elements, loop.inverse_mass, loop.sync, inputs, state)
            state.counts[EVALUATIONS] += 1
            if commanded:
                break
        else:
            commanded = _command(control, state, first, time, share, turn > 1)
        structure_next = not structure_next
    else:
        state.counts[STATUS] = state.counts[STATUS] or LOOP_UNSOLVED
    if acting and control.states:
        # The command did not need the readings that depend on the forces, but the state equation may.
        if control.timing == BEFORE_FORCES and control.linear:
            _read(control, state, first)
        _update_states(control, loop.actuators.excess, state, first, time)


@inline
def _read(control: Control, state: State, first: int) -> None:
    """Collect the law's arguments. ``first`` is where its states start in the state vector."""
    for k in range(control.states):
        control.known[k] = state.trial[first + k]
    gather(control.readings, state.signal_buffer, control.known, control.states)


@inline
def _command(control: Control, state: State, first: int, time: float, share: float, again: bool) -> bool:
    """Read the sensors and set the command. Return False if an algebraic loop needs a further iteration.

    ``share`` is the part of the command that acts at once. ``again`` says that an iteration has been made already.
    """
    count, converged = len(control.command), True
    _read(control, state, first)
    if not _call_law(control.function, COMMAND, time, control.data, control.known, control.result):
        state.counts[STATUS] = LAW_FAILED
        return True
    for j in range(count):
        control.proposed[j] = 0.0
    for k in range(len(control.driven)):
        control.proposed[control.driven[k]] = control.result[k]
    if control.timing == ALGEBRAIC_LOOP and share:
        converged = correct_command(control, again and control.broyden)
    else:
        for j in range(count):
            control.command[j] = control.proposed[j]
    if share:
        blend_command(control, state.counts, share)
    return converged


@inline
def _update_states(control: Control, excess: Floats, state: State, first: int, time: float) -> None:
    """Evaluate the controller's state equation, with back-calculation anti-windup [1]_.

    The rates are ``f(t, x, y) - L (u - sat(u))``, where ``u - sat(u)`` is what the actuators' limits took off the
    command. A sampled law takes that from the last accepted step.

    References
    ----------
    .. [1] K. J. Astrom and L. Rundqwist, "Integrator windup and how to avoid it", Proceedings of the American
       Control Conference, 1693-1698, 1989.
    """
    count, rates = len(control.command), state.rates
    if not _call_law(control.function, UPDATE, time, control.data, control.known, control.result):
        state.counts[STATUS] = LAW_FAILED
    for k in range(control.states):
        rates[first + k] = control.result[k]
    for j in range(count if len(control.antiwindup) else 0):
        saturation = (
            excess[SATURATIONS * count + j]
            if control.sampled
            else excess[SATURATIONS * j] + excess[SATURATIONS * j + 1] + excess[SATURATIONS * j + 2]
        )
        for k in range(control.states):
            rates[first + k] -= control.antiwindup[k * count + j] * saturation
