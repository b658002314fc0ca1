"""Locating the jumps and corners in a command, by bisecting the steps that hold them.

A step takes each command to be smooth, and an ideal rate limit and the delay line take it to be straight. A switch
within the step then acts at a wrong time, and two passes can have the very same error. As in [1]_, a switch shows
as a sudden rise in a local error: here the *defect*, by which the command at an inner stage misses the straight
line through the step.

References
----------
.. [1] C. W. Gear and O. Osterby, "Solving ordinary differential equations with discontinuities", ACM Transactions
   on Mathematical Software 10(1), 23-44, 1984.
"""

from ...common.jit import inline
from ...elements.integrator import NOW, STEP
from ...elements.member_law import clip
from .layout import LEAST_PIECE, LIMITS, STROKE, Loop

# The entries of ``Switches.table`` for one signal, and their number.
(
    START,  # its value at the last accepted step
    INNER,  # at the inner stage of the present step
    PEAK,  # its largest magnitude so far
    USUAL,  # the defect of the last steps: the largest, after halving each for every step since
    ALLOWED,  # the product of defect and step that is not worth a shorter step
    ENTRIES,
) = range(6)
# The entries of ``Switches.memory``, and their number: the longest next step (0 for any), and the end of the step
# that was last rejected.
LIMIT, BRACKET, MEMORY = range(3)

# A defect marks a switch if it is this many times the usual one. A smooth signal's grows fourfold if the step
# doubles.
_SUDDEN = 8.0
# The least of ALLOWED, as a fraction of the peak times the full step. It lies well above round-off.
_LEAST_ALLOWED = 1e-9
# Each rejection raises ALLOWED by this factor, and each full step lowers it by its share for one actuator. So a
# command that chatters is located only coarsely, at about one rejection a step, and a larger jump still finely.
# Some ten switches in quick succession are located in full.
_BACK_OFF = 2 ** (1 / 20)


@inline
def _value(loop: Loop, signal: int) -> float:
    """Each actuator has two signals: its target within the stroke, and the command that enters a delay line."""
    j, control = loop.switches.actuators[signal // 2], loop.control
    if signal % 2:
        return control.command[j] if control.delay and not control.sampled else 0.0
    wanted = control.delivered[j] + loop.inputs.given[loop.inputs.disturbances + j]
    stroke = loop.actuators.limits[LIMITS * j + STROKE]
    return clip(wanted, -stroke, stroke) if loop.actuators.limited else wanted


@inline
def _defect(loop: Loop, signal: int, fraction: float) -> float:
    table, at = loop.switches.table, ENTRIES * signal
    return abs(table[at + INNER] - (1 - fraction) * table[at + START] - fraction * _value(loop, signal))


@inline
def shortened(loop: Loop, time: float) -> float:
    """The end of the next step, which would otherwise be at this time."""
    now, limit = loop.state.clock[NOW], loop.switches.memory[LIMIT]
    return now + min(limit, (time - now) / 2) if 0 < limit < 0.75 * (time - now) else time


@inline
def note_commands(loop: Loop) -> None:
    """Keep the commands at the inner stage that has just been evaluated."""
    for signal in range(2 * len(loop.switches.actuators)):
        loop.switches.table[ENTRIES * signal + INNER] = _value(loop, signal)


@inline
def hides_switch(loop: Loop, time: float, fraction: float) -> bool:
    """Whether the step to this time must be taken again in halves. Its inner stage lay at ``fraction`` of it."""
    table, memory, clock, found = loop.switches.table, loop.switches.memory, loop.state.clock, False
    h = time - clock[NOW]
    if h <= LEAST_PIECE * clock[STEP] or not clock[NOW] < clock[NOW] + h / 4 < clock[NOW] + h / 2:
        return False
    for signal in range(2 * len(loop.switches.actuators)):
        at, defect = ENTRIES * signal, _defect(loop, signal, fraction)
        peak = max(table[at + PEAK], abs(table[at + INNER]), abs(_value(loop, signal)))
        allowed = max(table[at + ALLOWED], _LEAST_ALLOWED * peak * clock[STEP])
        if defect > _SUDDEN * table[at + USUAL] and defect * h > allowed:
            table[at + ALLOWED], found = _BACK_OFF * allowed, True
    if found:
        memory[LIMIT], memory[BRACKET] = h / 2, time - h / 4
    return found


@inline
def commit_commands(loop: Loop, time: float, fraction: float) -> None:
    """Take in the step to this time, which is about to be accepted. Past a switch, the steps double again."""
    table, memory, count = loop.switches.table, loop.switches.memory, len(loop.switches.actuators)
    h = time - loop.state.clock[NOW]
    for signal in range(2 * count):
        at = ENTRIES * signal
        if h:
            table[at + USUAL] = max(_defect(loop, signal, fraction), table[at + USUAL] / 2)
        if h and not memory[LIMIT]:
            table[at + ALLOWED] /= 1 + (_BACK_OFF - 1) / count
        table[at + START] = _value(loop, signal)
        table[at + PEAK] = max(table[at + PEAK], abs(table[at + START]))
    if h and memory[LIMIT] and time > memory[BRACKET]:
        memory[LIMIT] = 2 * memory[LIMIT] if memory[LIMIT] < 2 * h else 0.0
