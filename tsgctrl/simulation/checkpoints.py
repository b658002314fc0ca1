"""The checkpoints: the breakpoints at which two passes are compared, whatever times the user has reported."""

import numpy as np

from ..common.checks import Floats
from .kernels.layout import CHECKPOINT, STEP_ROUNDING, Timeline

# The fewest steps in a run, and the fewest checkpoints. An error that builds up shows at many of so many.
MIN_STEPS = 64
# The most checkpoints, and the most numbers in them (32 MB), which lowers their count for a large model.
_MAX_CHECKPOINTS, _MAX_NUMBERS = 1024, 4_000_000


def subdivided(timeline: Timeline, count: int = MIN_STEPS) -> Timeline:
    """The timeline with each long interval cut into equal ones, so that there are so many or more."""
    times, spans = timeline.times, np.diff(timeline.times)
    return cut(timeline, np.ceil(spans * count / (times[-1] - times[0]) - STEP_ROUNDING))


def cut(timeline: Timeline, counts: Floats) -> Timeline:
    """The timeline with each interval cut into its count of equal ones, or left whole if that is 0."""
    times, pieces = timeline.times, np.maximum(counts, 1).astype(int)
    if pieces.max() == 1:
        return timeline
    ends = np.r_[0, np.arange(1, len(times)).repeat(pieces)]
    remaining = np.r_[0, pieces.cumsum()][ends] - np.arange(len(ends))
    back = (remaining / np.r_[1, pieces][ends])[:, None]
    table = np.column_stack([times, timeline.values.reshape(len(times), -1)])
    table = table[ends] + back * (table[ends - 1] - table[ends])
    return timeline._replace(
        times=table[:, 0].copy(), flags=timeline.flags[ends] * (remaining == 0), values=table[:, 1:].flatten()
    )


def with_checkpoints(timeline: Timeline, width: int) -> Timeline:
    """Flag breakpoints that are spread evenly in time, each of which will keep ``width`` numbers."""
    return flagged(timeline, CHECKPOINT, int(np.clip(_MAX_NUMBERS // width, MIN_STEPS, _MAX_CHECKPOINTS)))


def flagged(timeline: Timeline, flag: int, count: int) -> Timeline:
    """The timeline with this flag on up to so many breakpoints, spread evenly in time, and on no others."""
    times, flags = timeline.times, timeline.flags & ~np.uint32(flag)
    flags[np.searchsorted(times, np.linspace(times[0], times[-1], count), side="right") - 1] |= flag
    return timeline._replace(flags=flags)
