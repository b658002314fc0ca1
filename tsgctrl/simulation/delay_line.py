"""Room in a continuous controller's delay line, which holds the command of every step until it is due."""

import numpy as np

from ..common.errors import InputError
from ..common.lanes import zeros
from ..elements.integrator import NOW, WRITTEN
from .kernels.layout import Loop

_LEAST_ROOM = 4096  # in steps: enough for a call of the kernel to outweigh its overhead
_MAX_NUMBERS = 2**27  # 1 GB


def with_room(loop: Loop, steps: int) -> tuple[Loop, int]:
    """The loop, with a longer ring if that is needed, and how many of these steps it can take without a loss."""
    control, written = loop.control, int(loop.state.counts[WRITTEN])
    if control.sampled or not control.delay:
        return loop, steps
    ring = control.delay_line.reshape(-1, 1 + len(control.command))
    waiting = np.count_nonzero(ring[:written, 0] >= loop.state.clock[NOW] - control.delay)
    needed = min(int(waiting) + 2, written)  # The interpolation also reads the row before those.
    if len(ring) - needed < max(needed // 2, _LEAST_ROOM):
        rows, kept = 2 * max(needed, _LEAST_ROOM), np.arange(max(written - len(ring), 0), written)
        if rows * ring.shape[1] > _MAX_NUMBERS:
            raise InputError(
                f"The delay of {control.delay:g} s spans over {needed:,} steps, whose commands exceed 1 GB. "
                "Give the hardware a sample_time."
            )
        longer = zeros(rows * ring.shape[1]).reshape(rows, -1)
        longer[:, 0] = -np.inf
        longer[kept % rows] = ring[kept % len(ring)]
        loop, ring = loop._replace(control=control._replace(delay_line=longer.ravel())), longer
    return loop, min(steps, len(ring) - needed)
