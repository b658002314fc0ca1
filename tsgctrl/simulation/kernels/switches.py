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
from ...elements.integrator import BREAKPOINT, NOW, PIECES, READ, STEP, WRITTEN
from ...elements.member_law import clip
from .layout import LEAST_PIECE, LIMITS, STEP_ROUNDING, STROKE, Loop

# The signals of one actuator, and their number: its target within the stroke, and the commands that enter and
# leave a continuous law's delay line.
TARGET, ENTERING, LEAVING, SIGNALS = range(4)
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
# that was last rejected, less a margin; and how long into the run it started.
LIMIT, BRACKET, LAST_FOUND, MEMORY = range(4)

# A defect marks a switch if it is this many times the usual one. A smooth signal's grows fourfold if the step
# doubles.
_SUDDEN = 8.0
# The least of ALLOWED, as a fraction of the peak times the full step. It lies well above round-off.
_LEAST_ALLOWED = 1e-9
# Each rejection raises ALLOWED by this factor, and each full step lowers it by its share for one actuator. So a
# command that chatters is located only coarsely, at about one rejection a step, and a larger jump still finely.
# Some ten switches in quick succession are located in full.
_BACK_OFF = 2 ** (1 / 20)
# Past a switch, each step is longer by at most this fraction of the full one. If they only doubled, two passes
# would take the same steps between two switches that are close, and share the error of those.
_REGROWTH = 1 / 64
_GOLDEN = 0.618034  # its multiples are spread evenly, modulo 1
_SIDES = 64  # The side alternates so many times along those, so that each gets every distance.


@inline
def _value(loop: Loop, signal: int) -> float:
    j, control = loop.switches.actuators[signal // SIGNALS], loop.control
    if signal % SIGNALS != TARGET:
        delayed = control.command[j] if signal % SIGNALS == ENTERING else control.delivered[j]
        return delayed if control.delay and not control.sampled else 0.0
    wanted = control.delivered[j] + loop.inputs.given[loop.inputs.disturbances + j]
    stroke = loop.actuators.limits[LIMITS * j + STROKE]
    return clip(wanted, -stroke, stroke) if loop.actuators.limited else wanted


@inline
def _defect(loop: Loop, signal: int, h: float, fraction: float) -> float:
    """What leaves a delay line is also known at each row that the step passes, so no pulse in it is lost."""
    control, counts, table = loop.control, loop.state.counts, loop.switches.table
    start = table[ENTRIES * signal + START]
    change = _value(loop, signal) - start
    defect = abs(table[ENTRIES * signal + INNER] - start - fraction * change)
    if signal % SIGNALS == LEAVING and control.delay and not control.sampled and counts[READ]:
        width, since = 1 + len(control.command), loop.state.clock[NOW] - control.delay
        rows, column = len(control.delay_line) // width, 1 + loop.switches.actuators[signal // SIGNALS]
        newest = counts[WRITTEN] - 1 if h > control.delay else min(counts[READ], counts[WRITTEN] - 1)
        for row in range(newest, max(counts[WRITTEN] - rows, 0), -1):
            share = (control.delay_line[row % rows * width] - since) / h
            if share <= STEP_ROUNDING:
                break
            if share < 1:
                defect = max(
                    defect, abs(control.delay_line[row % rows * width + column] - start - share * change)
                )
    return defect


@inline
def shortened(loop: Loop, time: float) -> float:
    """The end of the next step, which would otherwise be at this time.

    A law that is not linear may repeat itself in time with the breakpoints, as a train of pulses does, and every
    pass would see it at one phase. So where there are several steps between two breakpoints, the first or the last
    is cut at an irregular distance from its breakpoint, which is often a very short one.
    """
    clock, times, breakpoint = loop.state.clock, loop.timeline.times, loop.state.counts[BREAKPOINT]
    now, limit = clock[NOW], loop.switches.memory[LIMIT]
    if 0 < limit < 0.75 * (time - now):
        return now + min(limit, (time - now) / 2)
    if len(loop.switches.actuators) and not (loop.control.linear or loop.control.sampled):
        start, end = times[max(breakpoint - 1, 0)], times[breakpoint]
        step, share = (
            min(clock[STEP], (end - start) / clock[PIECES]),
            (breakpoint + clock[PIECES]) * _GOLDEN % 1,
        )
        cut = start + share * share * step if share * _SIDES % 1 < 0.5 else end - share * share * step
        margin = LEAST_PIECE * clock[STEP]
        if step < 0.75 * (end - start) and now + margin < cut < time - margin:
            return cut
    return time


@inline
def is_at_switch(loop: Loop, h: float) -> bool:
    """Whether a step is one of the shortest around a switch, which together stand for an instant."""
    return loop.switches.memory[LIMIT] > 0 and h < _REGROWTH * loop.state.clock[STEP]


@inline
def note_commands(loop: Loop) -> None:
    """Keep the commands at the inner stage that has just been evaluated."""
    for signal in range(SIGNALS * len(loop.switches.actuators)):
        loop.switches.table[ENTRIES * signal + INNER] = _value(loop, signal)


@inline
def hides_switch(loop: Loop, time: float, fraction: float) -> bool:
    """Whether the step to this time must be taken again in halves. Its inner stage lay at ``fraction`` of it."""
    table, memory, clock, found = loop.switches.table, loop.switches.memory, loop.state.clock, False
    h = time - clock[NOW]
    if h <= LEAST_PIECE * clock[STEP] or not clock[NOW] < clock[NOW] + h / 4 < clock[NOW] + h / 2:
        return False
    for signal in range(SIGNALS * len(loop.switches.actuators)):
        at, defect = ENTRIES * signal, _defect(loop, signal, h, fraction)
        peak = max(table[at + PEAK], abs(table[at + INNER]), abs(_value(loop, signal)))
        allowed = max(table[at + ALLOWED], _LEAST_ALLOWED * peak * clock[STEP])
        if defect > _SUDDEN * table[at + USUAL] and defect * h > allowed:
            table[at + ALLOWED], found = _BACK_OFF * allowed, True
    if found:
        memory[LIMIT], memory[BRACKET], memory[LAST_FOUND] = (
            h / 2,
            time - h / 4,
            clock[NOW] - loop.timeline.times[0],
        )
    return found


@inline
def commit_commands(loop: Loop, time: float, fraction: float) -> None:
    """Take in the step to this time, which is about to be accepted. Past a switch, the steps grow again."""
    table, memory, count = loop.switches.table, loop.switches.memory, len(loop.switches.actuators)
    h, step = time - loop.state.clock[NOW], loop.state.clock[STEP]
    for signal in range(SIGNALS * count):
        at = ENTRIES * signal
        if h:
            table[at + USUAL] = max(_defect(loop, signal, h, fraction), table[at + USUAL] / 2)
            table[at + ALLOWED] /= 1 + (_BACK_OFF - 1) * h / (count * step)
        table[at + START] = _value(loop, signal)
        table[at + PEAK] = max(table[at + PEAK], abs(table[at + START]))
    if h and memory[LIMIT] and time > memory[BRACKET]:
        memory[LIMIT] = (memory[LIMIT] + min(memory[LIMIT], _REGROWTH * step)) * (memory[LIMIT] < step)
