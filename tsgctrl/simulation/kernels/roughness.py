"""How much of a traced signal lies in each octave below the integrator's own rate."""

from ...common.checks import Floats
from ...common.jit import kernel


@kernel()
def octave_peaks(trace: Floats, rows: int, width: int, peaks: Floats) -> None:
    """Row ``k`` of ``peaks`` gets each signal's largest sixth difference over ``2**k`` rows, over 64.

    That is the amplitude of whatever oscillates with a period of two to three times that many rows.
    """
    for octave in range(len(peaks) // width):
        lag = width << octave
        for column in range(width):
            most = 0.0
            for at in range(3 * lag + column, rows * width - 3 * lag, lag):
                outer = (
                    trace[at - 3 * lag]
                    + trace[at + 3 * lag]
                    - 6 * (trace[at - 2 * lag] + trace[at + 2 * lag])
                )
                most = max(most, abs(outer + 15 * (trace[at - lag] + trace[at + lag]) - 20 * trace[at]))
            peaks[octave * width + column] = most / 64
