"""A loop behind its delay, and how much more or less delay it tolerates."""

from collections import deque
from functools import cache
from itertools import pairwise

import numpy as np
from scipy import linalg, optimize

from ..common.checks import Floats
from ..lti.interconnect import (
    PADE_MAX_PHASE,
    PADE_ORDER,
    is_short_delay,
    most_pade_sections,
    pade_sections,
    unresolved_delay,
)
from ..lti.sampling import JUST_SHORT, continuous_poles, delay_samples, just_short_of_whole
from .broken_loop import MAX_DELAY_STATES, BrokenLoop, ClosedLoop, close, slightly_delayed
from .sweep import Sweep, may_cross

# The delay margin of a sampled loop costs one eigenvalue problem for each fraction of a sample that is tried.
# Up to this many states the search is fine, and above it coarse.
MAX_FINE_STATES = 300
# The poles confirm that the loop is stable this fraction below the margin, after a fine and a coarse search.
FINE_ERROR, COARSE_ERROR = 1e-3, 1e-2
# The relative accuracy to which each search locates the margin, and a bound on the steps that reach it.
_FINE_TOLERANCE, _COARSE_TOLERANCE, _MAX_ROOT_STEPS = 1e-4, 5e-3, 25
# Delays are tried at this many points for each half cycle of the fastest mode.
_PER_HALF_CYCLE = 4
# The least and the most fractions of a sample in the fine search, and the same for the delays at which the poles
# confirm it. Between those, their number times the cube of the states is at most the work, which limits the time.
_FRACTIONS, _CONFIRMATIONS, _WORK = (4, 12), (4, 96), 5e7
# The poles are tried only at delays that add at most this many states, for the same reason.
_MAX_ADDED_STATES = 200
# Where no gain crossover is found, they are still tried over this many samples.
_SAMPLES_WITHOUT_CROSSOVER = 2
# A pole refutes a margin only if it grows by this multiple of its round-off, which a fixed mode never does.
_CLEARLY = 1e3
# This fraction of a period keeps the spare delay of an unstable loop below zero, even right at the boundary.
_BELOW_ZERO = 1e-12


def closed_with_delay(loop: BrokenLoop, extra: float = 0.0) -> tuple[Sweep, ClosedLoop]:
    """Return the sweep of the loop, and the closed loop with its delay and any extra delay in it."""
    dt, delay = loop.controller.dt, loop.delay + extra
    open_poles = np.r_[loop.plant_poles, continuous_poles(linalg.eigvals(loop.controller.A), dt)]
    open_poles = open_poles[np.isfinite(open_poles)]
    closed = close(loop.gain(delay if dt else 0.0))
    sweep = Sweep(closed, open_poles)
    if dt or not delay:
        return sweep, closed
    if is_short_delay(delay, np.r_[open_poles, closed.poles]):
        with_delay = slightly_delayed(closed, delay)
        return Sweep(closed, open_poles, delay, with_delay.poles), with_delay
    # A delay can destabilise only at a gain crossover, so the approximant must hold up to the highest one.
    highest = sweep.crossings[0].max(initial=0.0)
    most = most_pade_sections(len(loop.controller.outputs))
    with_delay = close(loop.gain(delay, min(pade_sections(highest, delay), most)))
    valid_up_to = PADE_MAX_PHASE * most / delay
    if (
        highest > valid_up_to
        and not loop.tolerates_no_delay
        and not (with_delay.is_unstable(open_poles) & (np.abs(with_delay.poles) < valid_up_to)).any()
    ):
        raise unresolved_delay(highest, delay)
    return Sweep(closed, open_poles, delay, with_delay.poles), with_delay


def fails_with_less_delay(loop: BrokenLoop) -> bool:
    """Whether a sampled loop at a whole number of samples of delay is unstable just short of that.

    There a reading with feedthrough shows the next command, so the poles jump.
    """
    shorter = just_short_of_whole(loop.delay, loop.controller.dt)
    if shorter is None or not _reads_feedthrough(loop):
        return False
    sweep, closed = closed_with_delay(loop, shorter - loop.delay)
    return bool(closed.is_unstable(sweep.open_poles).any())


def delay_margin(loop: BrokenLoop, sweep: Sweep) -> float:
    """Return the least extra delay that destabilises a stable loop: found by frequency, confirmed by poles."""
    return _confirmed(
        loop, sweep, _sampled_delay_margin(loop, sweep) if loop.controller.dt else sweep.nearest_delay()
    )


def _reads_feedthrough(loop: BrokenLoop) -> bool:
    return bool((loop.controller.B @ loop.plant.D).any() or (loop.controller.D @ loop.plant.D).any())


def _points_within(loop: BrokenLoop, span: float) -> float:
    """Return how many delays follow the fastest mode over this span of them."""
    return float(np.ceil(_PER_HALF_CYCLE * np.abs(loop.plant_poles.imag).max(initial=0.0) * span / np.pi))


def _confirmed(loop: BrokenLoop, sweep: Sweep, margin: float) -> float:
    """Return the margin if the poles are stable at a spread of delays below it, or else the first that is not.

    The spread is even at first. Then, widest first, each interval in which a pole may cross the axis is halved.
    """
    dt, count = loop.controller.dt, len(loop.controller.outputs)
    highest = 0.0 if dt else sweep.crossings[0].max(initial=0.0)
    if dt:
        reach = dt * (_SAMPLES_WITHOUT_CROSSOVER if np.isinf(margin) else max(_MAX_ADDED_STATES // count, 1))
        reach = min(reach, dt * (MAX_DELAY_STATES // count) - loop.delay)
    else:
        sections = max(_MAX_ADDED_STATES // (PADE_ORDER * count), 1)
        reach = PADE_MAX_PHASE * sections / highest - loop.delay if highest else 0.0
    top = min(reach, margin * (1 - (FINE_ERROR if len(loop.plant.A) <= MAX_FINE_STATES else COARSE_ERROR)))
    if top <= 0:
        return margin

    @cache
    def poles(extra: float) -> Floats:
        """Return the poles in the upper half plane that are clearly off the axis."""
        delay = loop.delay + extra
        if not dt and is_short_delay(delay, np.r_[sweep.open_poles, sweep.closed.poles]):
            closed = slightly_delayed(sweep.closed, delay)
        else:
            closed = close(loop.gain(delay, pade_sections(highest, delay)), shapes=False)
        found = closed.poles
        return found[
            np.isfinite(found) & (found.imag >= 0) & (np.abs(found.real) > _CLEARLY * closed.tolerance)
        ]

    def grows(extra: float) -> bool:
        return bool((poles(extra).real > 0).any())

    added = count * (np.ceil(top / dt) if dt else PADE_ORDER * pade_sections(highest, loop.delay + top))
    most = int(np.clip(_WORK / (len(sweep.closed.values) + added) ** 3, *_CONFIRMATIONS))
    # A continuous loop has no aliases, so its crossovers leave less to confirm.
    most = most if dt else _CONFIRMATIONS[0]
    even = int(np.clip(_points_within(loop, top), _CONFIRMATIONS[0], max(most // 2, _CONFIRMATIONS[0])))
    spans, halvings, first = deque(pairwise(np.linspace(0.0, top, even + 1).tolist())), most - even, None
    while spans:
        low, high = spans.popleft()
        if grows(high):
            first, spans = (low, high), deque(span for span in spans if span[1] <= low)
        elif halvings and len(poles(low)) and len(poles(high)) and may_cross(poles(low), poles(high)):
            spans.extend(pairwise((low, (low + high) / 2, high)))
            halvings -= 1
    if first is None:
        return margin
    low, high = first
    for _ in range(_MAX_ROOT_STEPS):
        if high - low <= _FINE_TOLERANCE * high:
            break
        middle = (low + high) / 2
        low, high = (low, middle) if grows(middle) else (middle, high)
    return low


def _sampled_delay_margin(loop: BrokenLoop, sweep: Sweep) -> float:
    """Return the delay margin of a sampled loop.

    Whole samples of delay only shift the phase, so one sweep covers them all. Each fraction of a sample needs
    its own discretisation. A few fractions bracket the first unstable delay, and Brent's method refines it.
    """
    dt = loop.controller.dt

    @cache
    def spare(fraction: float) -> float:
        """Return the delay that can be added after this fraction, which is negative if the loop is unstable."""
        shifted, closed = closed_with_delay(loop, fraction) if fraction else (sweep, sweep.closed)
        if closed.is_unstable(shifted.open_poles).any():
            return -min(shifted.nearest_delay(-1.0), dt) - _BELOW_ZERO * dt
        # Each whole sample turns the gain at the Nyquist frequency by half a turn, so the next one encircles 1.
        return min(shifted.nearest_delay(), dt / 2 if shifted.crosses_at_nyquist else np.inf)

    fine = len(loop.plant.A) <= MAX_FINE_STATES
    count = int(np.clip(_points_within(loop, dt), *_FRACTIONS)) if fine else 1
    fractions = [dt * k / count for k in range(count)]
    if _reads_feedthrough(loop):
        # As the delay reaches a whole sample, the sensors' feedthrough jumps to the command before.
        whole = max(delay_samples(loop.delay, dt) * dt - loop.delay, 0.0)
        fractions = sorted({*fractions, whole, (whole - JUST_SHORT * dt) % dt})
    first = (np.inf, 0)  # the earliest unstable delay, as whole samples and a place among the fractions
    for k, fraction in enumerate(fractions):
        first = min(first, (max(np.floor(spare(fraction) / dt) + 1, 0.0), k))
        if first[0] == 0:
            break
    steps, k = first
    if np.isinf(steps):
        return np.inf
    steps, low, high = (steps, fractions[k - 1], fractions[k]) if k else (steps - 1, fractions[-1], dt)

    def remaining(fraction: float) -> float:
        room = spare(0.0) - dt if fraction == dt else spare(fraction)
        return float(min(room - steps * dt, dt))

    if (
        high - low < 2 * JUST_SHORT * dt
        or np.ceil(loop.delay / dt + 1) * len(loop.controller.outputs) > MAX_DELAY_STATES
    ):
        return float(steps * dt + low)
    tolerance = (_FINE_TOLERANCE if fine else _COARSE_TOLERANCE) * min(steps * dt + high, spare(0.0))
    return float(
        steps * dt
        + optimize.brentq(remaining, low, high, xtol=tolerance, maxiter=_MAX_ROOT_STEPS, disp=False)
    )
