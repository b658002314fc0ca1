"""The breakpoints that a run must stop at: reports, corners of inputs, samples and delayed commands."""

import numpy as np

from ..common.checks import Floats, Ints
from ..controllers.wiring import Wiring
from ..elements.mesh import index_array
from ..lti.realization import positions
from ..lti.sampling import split_delay
from .inputs import Curve, instant_count, resolution
from .kernels.layout import APPLY, REPORT, SAMPLE, Timeline

# A command that arrives within this fraction of a period after a sample arrives at it, so that a report there
# shows what it would without so slight a delay. Below the Nyquist frequency that is a phase of under 4e-5 rad.
_AT_THE_SAMPLE = 1e-5
# A continuous controller's first command arrives at the start if its delay is below this fraction of the run. A
# step as short as that would show little but round-off.
_AT_THE_START = 1e-8


def timeline_of(times: Floats, curves: dict[str, Curve], names: tuple[str, ...], wiring: Wiring) -> Timeline:
    """Merge the breakpoints into one rising list, with the inputs' values at each.

    Where something jumps, the breakpoint comes twice: first with the values before the jump, then with those after
    it and with its flags. ``names`` lists all the inputs, given or not.

    A sampled controller reads, then acts. So where a command arrives at a sample, the breakpoint comes a third
    time: the second has the sample, and the third has the arrival and any report.
    """
    same_instant, period = resolution(times), wiring.controller.dt
    samples = times[0] + period * np.arange(instant_count(times, period)) if period else times[:0]
    arrivals, follow_samples = _arrivals(times, samples, wiring)
    breakpoints, distinct = times, {id(curve): curve for curve in curves.values()}
    corners = {id(curve.times): curve.times for curve in curves.values()}.values()
    for extra in (samples, arrivals, *corners):
        breakpoints = _merged(breakpoints, extra)
    if not period and (arrivals > times[0]).any():
        for own in corners:
            breakpoints = _merged(breakpoints, _hidden_by_delay(breakpoints, own, wiring.delay))
    flags = np.zeros(len(breakpoints), dtype=np.uint32)
    for flag, instants in (
        (REPORT, times),
        (SAMPLE, samples),
        (APPLY, arrivals[arrivals <= times[-1] + same_instant]),
    ):
        flags[_nearest(breakpoints, instants)] |= flag
    before, after = np.zeros((2, len(breakpoints), len(distinct)))
    for k, curve in enumerate(distinct.values()):
        values = np.interp(breakpoints, curve.times, curve.values)
        before[:, k] = values * (
            (breakpoints > curve.times[0] + same_instant) & (breakpoints <= curve.times[-1] + same_instant)
        )
        after[:, k] = values * (
            (breakpoints >= curve.times[0] - same_instant) & (breakpoints < curve.times[-1] - same_instant)
        )
    after[-1] = before[-1]
    doubled = (before != after).any(axis=1) | (flags & (SAMPLE | APPLY) != 0)
    doubled[0] = True
    before[0] = 0.0 if not period else after[0]
    tripled = (flags & SAMPLE != 0) & (flags & APPLY != 0) & follow_samples
    copies = 1 + doubled + tripled
    at, last = np.arange(len(breakpoints)).repeat(copies), copies.cumsum() - 1
    values, placed = after[at], np.zeros(len(at), dtype=np.uint32)
    values[(last - copies + 1)[doubled]] = before[doubled]
    placed[last] = flags
    placed[last[tripled]] ^= SAMPLE
    placed[last[tripled] - 1] = SAMPLE
    columns, sources = positions(names, curves), positions(distinct, map(id, curves.values()))
    return Timeline(
        breakpoints[at],
        placed,
        index_array(columns),
        index_array(sources),
        len(distinct),
        values.ravel(),
    )


def _merged(breakpoints: Floats, extra: Floats) -> Floats:
    """The breakpoints, with those further instants that lie between them."""
    extra = extra[(extra > breakpoints[0]) & (extra < breakpoints[-1])]
    new = extra[np.abs(breakpoints[_nearest(breakpoints, extra)] - extra) > resolution(breakpoints)]
    return np.sort(np.concatenate([breakpoints, new])) if len(new) else breakpoints


def _hidden_by_delay(breakpoints: Floats, corners: Floats, delay: float) -> Floats:
    """When a continuous law's answer to an input's corners arrives, wherever a step could pass over it.

    That is where the breakpoints are over twice as far apart as the corners were, and at the input's two ends.
    """
    gaps = np.r_[0.0, np.diff(corners), 0.0]
    later = np.searchsorted(breakpoints, corners + delay).clip(1, len(breakpoints) - 1)
    return corners[2 * np.minimum(gaps[:-1], gaps[1:]) < breakpoints[later] - breakpoints[later - 1]] + delay


def _arrivals(times: Floats, samples: Floats, wiring: Wiring) -> tuple[Floats, bool]:
    """When commands reach the actuators, and whether one that shares an instant with a sample comes after it."""
    period, delay = wiring.controller.dt, wiring.delay
    if not period:
        is_slight = delay < _AT_THE_START * (times[-1] - times[0])
        return times[: bool(delay)] + (0.0 if is_slight else delay), False
    whole, fraction = split_delay(delay, period)
    return samples[whole:] if fraction < _AT_THE_SAMPLE else samples + delay, fraction < 0.5


def _nearest(breakpoints: Floats, instants: Floats) -> Ints:
    """The index of the breakpoint that is nearest to each instant."""
    later = np.searchsorted(breakpoints, instants).clip(1, len(breakpoints) - 1)
    return later - (instants - breakpoints[later - 1] < breakpoints[later] - instants)
