"""An input that is given as a function of time: how it is called, and the straight lines that follow it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..common.checks import Floats, number
from ..common.errors import InputError, warn

# Straight lines follow it to this fraction of its peak. A small signal may feel that far more, as the acceleration
# under a slow load does, so each finer pass of a nonlinear run samples the function again; see `resampled`.
_FUNCTION_TOLERANCE = 1e-5
# It is probed at this many times, and at least so often in a report interval. A pulse that falls between two
# probes can be missed; more of them cost more calls of a function that may be slow.
_LEAST_PROBES, _PROBES_PER_INTERVAL = 20_000, 3
_VECTORIZED_PROBES = 300_000  # for a function that takes whole arrays, on which they cost some milliseconds
# A pulse usually comes at the start. So many more probes close in on that, down to this fraction of the run.
_EARLY_PROBES, _EARLIEST_PROBE = 200, 1e-7
# The probes are offset by this fraction of their spacing. It is the golden section, which is far from every simple
# fraction, so that a periodic function is unlikely to be zero at the probes as well as at the report times.
_PROBE_OFFSET = 0.381966
# Bisection ends at this multiple of the time resolution, as it must at a jump. The points then stay well distinct.
_SHORTEST_INTERVAL = 1e4
# A function that needs more points than this is taken for noise, on which bisection would never end.
_MAX_FUNCTION_POINTS = 2_000_000
# It is called on whole arrays if, at a few trial times, that agrees with single calls to this relative tolerance.
# The tolerance allows for the round-off between a vectorized routine and a scalar one.
_TRIAL_TIMES, _VECTORIZED_TOLERANCE = 7, 1e-9
# Such an array has at most so many times, since the function may expand each into thousands of harmonics.
_BLOCK = 4096
# An array of integers may have been truncated, as by ``np.vectorize``. So many of its entries are checked.
_INTEGER_CHECKS = 256


class InputFunction:
    """A function of time, which is called on whole arrays wherever that gives what it gives time by time."""

    def __init__(self, name: str, function: Callable[..., Any], times: Floats) -> None:
        self._name, self._function, self._latest = name, function, (np.zeros(0), np.zeros(0))
        trial = np.linspace(times[0], times[-1], _TRIAL_TIMES)
        expected, whole = self._singly(trial), self._at_once(trial)
        self._is_vectorized = whole is not None and _agree(whole, expected)

    def __call__(self, instants: Floats) -> Floats:
        """Its values. The latest are kept, since runs at many scales ask for the same."""
        if not np.array_equal(instants, self._latest[0]):
            self._latest = instants, self._values(instants)
        return self._latest[1]

    def piecewise_linear(self, times: Floats, resolution: float) -> tuple[Floats, Floats]:
        """The times and values of straight lines that follow it, by bisection of the intervals between ``times``.

        An interval is halved while its straight line misses the function at its middle, or at any of a fixed set
        of probes within it.
        """
        least = _VECTORIZED_PROBES if self._is_vectorized else _LEAST_PROBES
        name, count = self._name, max(least, _PROBES_PER_INTERVAL * len(times))
        early = np.geomspace(_EARLIEST_PROBE, 1, _EARLY_PROBES, endpoint=False)
        probes = times[0] + (times[-1] - times[0]) * np.sort(
            np.r_[early, (np.arange(count) + _PROBE_OFFSET) / count], kind="stable"
        )
        probed, breakpoints, values = self._values(probes), times, self._values(times)
        if not (peak := max(np.abs(probed).max(), np.abs(values).max())):
            spacing = (times[-1] - times[0]) / count
            warn(
                f"The function for {name} is zero when sampled every {spacing:.2g} s. Give a pulse as an array."
            )
        shortest = _SHORTEST_INTERVAL * resolution
        unchecked = np.ones(len(breakpoints) - 1, dtype=bool)
        while unchecked.any():
            if len(breakpoints) > _MAX_FUNCTION_POINTS:
                raise InputError(
                    f"The function for {name} varies too fast or at random. Give an array instead."
                )
            allowed = _FUNCTION_TOLERANCE * max(peak, np.abs(values).max())
            at = np.flatnonzero(unchecked)
            middles = (breakpoints[at] + breakpoints[at + 1]) / 2
            centre = self._values(middles)
            misses_probe = np.zeros(len(unchecked), dtype=bool)
            misses_probe[
                np.searchsorted(
                    breakpoints, probes[np.abs(np.interp(probes, breakpoints, values) - probed) > allowed]
                )
                - 1
            ] = True
            split = misses_probe[at] | (np.abs(centre - (values[at] + values[at + 1]) / 2) > allowed)
            split &= breakpoints[at + 1] - breakpoints[at] > shortest
            breakpoints, values = (
                np.insert(breakpoints, at[split] + 1, middles[split]),
                np.insert(values, at[split] + 1, centre[split]),
            )
            halves = at[split] + np.arange(split.sum())
            unchecked = np.zeros(len(breakpoints) - 1, dtype=bool)
            unchecked[halves] = unchecked[halves + 1] = True
            remaining = unchecked[np.searchsorted(breakpoints, probes).clip(1) - 1]
            probes, probed = probes[remaining], probed[remaining]
        return breakpoints, values

    def _values(self, instants: Floats) -> Floats:
        if not self._is_vectorized:
            return self._singly(instants)
        blocks = np.split(instants, range(_BLOCK, len(instants), _BLOCK))
        return np.concatenate([self._singly(b) if (v := self._at_once(b)) is None else v for b in blocks])

    def _singly(self, instants: Floats) -> Floats:
        values = [self._function(t) for t in instants.tolist()]
        if not all(isinstance(value, float | int) for value in values) or not np.isfinite(values).all():
            values = [
                number(v, f"The input {self._name} at {t:g} s") for t, v in zip(instants, values, strict=True)
            ]
        return np.array(values, dtype=float)

    def _at_once(self, instants: Floats) -> Floats | None:
        """The values from one call, or None if that fails or if single calls contradict it."""
        try:
            returned = np.asarray(self._function(instants.copy()))
            values = returned.astype(float, casting="same_kind")
        except Exception:  # Whatever the user's function makes of an array, it works on single times.
            return None
        if values.shape != instants.shape or not np.isfinite(values).all():
            return None
        checked = [int(np.abs(values).argmax())]
        if returned.dtype.kind != "f":
            checked += range(0, len(values), -(-len(values) // _INTEGER_CHECKS))
        return values if _agree(values[checked], self._singly(instants[checked])) else None


def _agree(first: Floats, second: Floats) -> bool:
    return bool(np.abs(first - second).max() <= _VECTORIZED_TOLERANCE * np.abs(second).max())
