"""What the steps leave out of each watched signal: its extremes between them, and vibration that they damp out.

The *watched* signals are the monitored ones and then every member's tension. Two passes with different steps can
agree and yet both miss these two things, so each pass measures them itself.
"""

from typing import Any, NamedTuple

from ...common.checks import Floats
from ...common.jit import inline
from ...common.lanes import greater, if_below, lesser, load, magnitude, splat, store

# The vectors that ``Watch.table`` holds for every four signals, and their number.
(
    LAST,  # the value at the last accepted step
    SLOPE,  # over that step; 0 if it is not known, as after a jump
    BEND,  # the second derivative over the last two steps
    OLD_SLOPE,  # over the step before the last; 0 if it is not known
    OLD_CHANGE,  # the size of the change in slope that led to that
    HIGH,  # the extremes, those between steps included
    LOW,
    INNER,  # the value at an inner stage of the present step
    INNER_BEND,  # the last step's departure from a straight line at its inner stage, over h²
    LOST,  # the sum of the squares of the stage defects
    ROWS,
) = range(11)
# The entries of ``Watch.memory``, and their number: the last step that was not too short to use, the length below
# which the next one is, the longest so far, and how many checkpoints have been logged.
LAST_STEP, TOO_SHORT, LONGEST_STEP, CHECKPOINTS, MEMORY = range(5)
# A step below this fraction of the one before gives no slope, since round-off would swamp a very short one's.
_SHORT_STEP = 0.05
# A turn counts as a jump if one of its slopes is this many times the other. A smooth peak may too, but its gentle
# slope then adds less than the parabola may.
_JUMP_RATIO = 8.0
# A turn over two steps is a corner if it is this many times the change in the step before. A parabola's is twice.
_CORNER_RATIO = 8.0


class Watch(NamedTuple):
    """The tables of one pass."""

    signals: Floats  # the present values of the monitored signals
    tensions: Floats  # those of the members' forces
    table: Floats
    memory: Floats
    safe_step: (
        float  # the longest step that damps out no vibration; only longer ones have their defects summed
    )
    checkpoints: Floats  # for each checkpoint, the watched signals and then the energies


@inline
def group_count(watch: Watch) -> int:
    """How many vectors the watched signals fill."""
    return len(watch.table) // (4 * ROWS)


@inline
def present(watch: Watch, group: int) -> Any:
    """The values of four watched signals."""
    count = len(watch.signals) // 4
    return load(watch.signals, group) if group < count else load(watch.tensions, group - count)


@inline
def last_tension(watch: Watch, member: int) -> float:
    """A member's force at the last accepted step."""
    return watch.table[4 * (ROWS * ((len(watch.signals) + member) // 4) + LAST) + member % 4]


@inline
def note_stage(watch: Watch) -> None:
    """Keep the values at an inner stage, for `sum_defects`."""
    for group in range(group_count(watch)):
        store(watch.table, ROWS * group + INNER, present(watch, group))


@inline
def sum_defects(watch: Watch, h: float, fraction: float) -> None:
    """Add up the squared amplitude of the vibration that a step has damped out of each signal.

    The stage that was noted lies at ``fraction`` of the step. For a mode of amplitude ``A`` and ``x = ω h``:

    - Runge-Kutta's last stage lies at the end, and differs from the result by ``A x³ / 12``. The step takes
      ``A² x⁶ / 72`` off the squared amplitude, which is four times the mean square of that difference.
    - Bathe's inner stage departs from the straight line through the step by ``0.12 A x²``, whose square is what
      the step takes off. For a very fast mode the departure is about ``A``. Its change from the last step is
      summed, since that keeps the fast modes and leaves out the smooth motion.
    """
    table = watch.table
    for group in range(group_count(watch)):
        at, value = ROWS * group, present(watch, group)
        defect = load(table, at + INNER) - fraction * value - (1 - fraction) * load(table, at + LAST)
        if fraction < 1:
            expected = load(table, at + INNER_BEND) * (h * h)
            store(table, at + INNER_BEND, defect * (1 / (h * h)))
            defect -= expected
        else:
            defect *= 2.0
        if h > watch.safe_step:
            store(table, at + LOST, load(table, at + LOST) + defect * defect)


@inline
def is_usable(watch: Watch, h: float) -> bool:
    """Whether a step is long enough for differences over it to mean something."""
    return h > watch.memory[TOO_SHORT]


@inline
def _corner(table: Floats, at: int, first: Any, span: float, later: Any) -> Any:
    """The value at a corner within the last step, which began at ``first``; or ``first`` if there is none."""
    earlier, slope = load(table, at + OLD_SLOPE), load(table, at + SLOPE)
    share = lesser(greater((slope - later) / (earlier - later), splat(0.0)), splat(1.0))
    rise = if_below(earlier * later, 0.0, earlier * share * span, 0.0)
    rise = if_below(_CORNER_RATIO * load(table, at + OLD_CHANGE), magnitude(earlier - later), rise, 0.0)
    store(table, at + OLD_CHANGE, magnitude(slope - earlier))
    store(table, at + OLD_SLOPE, slope)
    return first + rise


@inline
def follow_extremes(watch: Watch, h: float) -> None:
    """Widen each signal's range by its new value, and by the vertex of the parabola through its last three.

    At a kink, as where a string goes slack, the parabola overshoots. So the vertex may lie only as far beyond the
    three values as twice the curvature of one step earlier allows. A signal can also jump within a step, as an
    acceleration does when a damped string comes taut. The line on its gentle side is then extended across it. Or
    it can turn at a corner, as an actuator does at its rate limit. The lines on both sides then meet at the peak.
    """
    table, memory, usable = watch.table, watch.memory, is_usable(watch, h)
    before = memory[LAST_STEP]
    for group in range(group_count(watch)):
        at, value = ROWS * group, present(watch, group)
        last, old_slope = load(table, at + LAST), load(table, at + SLOPE)
        high = low = value
        if usable:
            slope = (value - last) * (1 / h)
            bend = if_below(0.0, magnitude(slope * old_slope), (slope - old_slope) * (2 / (h + before)), 0.0)
            middle, first = slope - bend * (h / 2), last - old_slope * before
            turns = (middle - bend * before) * (middle + bend * h)
            vertex = if_below(turns, 0.0, last - middle * middle / (2.0 * bend), value)
            allowed = magnitude(load(table, at + BEND)) * (max(h, before) ** 2 / 4)
            high = greater(value, lesser(vertex, greater(greater(first, last), value) + allowed))
            low = lesser(value, greater(vertex, lesser(lesser(first, last), value) - allowed))
            gentle = if_below(magnitude(slope), magnitude(old_slope), -before * slope, h * old_slope)
            steeper = greater(magnitude(slope), magnitude(old_slope))
            beyond = last + if_below(
                _JUMP_RATIO * magnitude(slope * old_slope), steeper * steeper, gentle, 0.0
            )
            beyond = if_below(slope * old_slope, 0.0, beyond, value)
            corner = _corner(table, at, first, before, slope)
            high, low = greater(high, greater(beyond, corner)), lesser(low, lesser(beyond, corner))
            store(table, at + SLOPE, slope)
            # The bend into a jump is no curvature that the next vertex could be allowed.
            store(
                table,
                at + BEND,
                if_below(_JUMP_RATIO * magnitude(old_slope), magnitude(slope), splat(0.0), bend),
            )
        elif not h:
            for row in (at + SLOPE, at + OLD_SLOPE):
                store(table, row, if_below(0.0, magnitude(value - last), splat(0.0), load(table, row)))
        store(table, at + LAST, value)
        store(table, at + HIGH, greater(load(table, at + HIGH), high))
        store(table, at + LOW, lesser(load(table, at + LOW), low))
    if usable:
        memory[LAST_STEP], memory[TOO_SHORT] = h, _SHORT_STEP * h
        memory[LONGEST_STEP] = max(memory[LONGEST_STEP], h)
    elif h:
        memory[TOO_SHORT] /= 2  # The step may have been cut for good.
