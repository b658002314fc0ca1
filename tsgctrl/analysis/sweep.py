"""A loop's sensitivity over frequency, and from it the disk margin and the gain crossovers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from ..common.checks import Flags, Floats
from ..lti.frequency import MARGIN_GRID, Transfer, resolvent, resonance_grid
from ..lti.mu import largest_singular_values, mu_upper_bound, osborne_balanced
from .broken_loop import ClosedLoop

# Bisections of the grid interval around a crossover. An interval is at most 8 % wide, so these locate the
# frequency to about 2e-8.
_CROSSOVER_BISECTIONS = 22
# Before that, an interval in which a crossover could hide is halved up to this many times, while that adds no
# more than this many points at once. Only a gain that stays near 1 over a wide band reaches the second bound.
_MAX_HALVINGS, _MAX_NEW_POINTS = 10, 1000
# An eigenvalue's path between two points is taken to be up to this many times as long as the straight line.
_DETOUR = 2.0
# The grid may pass a resonant peak about 3 % below its top. So the intervals beside each local maximum within the
# first of these fractions of the highest are quartered, which leaves a sixteenth of that error, and so on.
_RIVAL_PEAKS = (0.1, 1e-2, 1e-3)
# At most this many maxima are refined, since round-off gives a flat curve hundreds of them.
_MAX_RIVALS = 20
# The scaling of μ is optimised at this many frequencies at most. Stopping early leaves a valid upper bound.
_MAX_SCALED_PEAKS = 40
# A frequency needs no scaling of its own if its bound is within this fraction of an optimised one. That is
# finer than the three digits of the summary.
_PEAK_TOLERANCE = 1e-4
# The peak is then located to this fraction of the span between its neighbours on the grid, in this many
# evaluations at most. A smooth peak is flat, so its height is much more accurate than its place.
_PEAK_LOCATION, _MAX_PEAK_EVALUATIONS = 5e-3, 15

# A delay makes the sensitivity ripple once in each 2π of phase lag. The grid includes the frequencies of
# these lags, in radians, which gives about 25 points to each of the first 16 ripples.
_DELAY_PHASES = np.arange(1, 400) * 0.25
# The fast evaluation of the sensitivity is checked at these quantiles of the grid: one at low frequency and
# one among the resonances. The shift is an arbitrary factor near 1 that moves them off the grid's points,
# which may lie on a sharp resonance where a direct solve is inaccurate too.
_PROBE_QUANTILES, _PROBE_SHIFT = (0.05, 0.6), 0.9937


@dataclass(frozen=True, eq=False)
class Sweep:
    """The sensitivity of a closed loop, to which an exact ``delay`` is added if it is continuous."""

    closed: ClosedLoop
    open_poles: Floats
    delay: float = 0.0
    delayed_poles: Floats | None = None  # those of the loop with the delay in it

    @cached_property
    def omega(self) -> Floats:
        """A grid that resolves every resonance of the open and the closed loop."""
        extra = [] if self.delayed_poles is None else [self.delayed_poles]
        poles = np.concatenate([self.open_poles, self.closed.poles, *extra])
        lags = _DELAY_PHASES / self.delay if self.delay else ()
        return resonance_grid(
            poles[np.isfinite(poles)], MARGIN_GRID, dt=self.closed.system.dt, including=lags
        )

    def sensitivity(self, omega: Floats) -> Floats:
        """Return ``S`` with the delay in the loop, in the shape (frequencies, actuators, actuators)."""
        undelayed = self._undelayed(omega)
        if not self.delay:
            return undelayed
        phasor = np.exp(-1j * omega * self.delay)[:, None, None]
        return np.linalg.solve(undelayed * (1 - phasor) + phasor * np.eye(undelayed.shape[1]), undelayed)

    @cached_property
    def crossings(self) -> tuple[Floats, Floats]:
        """The gain crossovers: where an eigenvalue of the loop gain has magnitude 1, and its phase there."""
        omega, values = self._resolved_eigenvalues()
        sizes = _sorted_log_gains(values)
        span, rank = np.nonzero((sizes[:-1] > 0) != (sizes[1:] > 0))
        if not len(span):
            return np.zeros(0), np.zeros(0)
        low, high, rising = omega[span], omega[span + 1], sizes[span + 1, rank] > 0
        each = np.arange(len(span))
        for _ in range(_CROSSOVER_BISECTIONS):
            middle = (low + high) / 2
            past = (_sorted_log_gains(self._eigenvalues(middle))[each, rank] > 0) == rising
            low, high = np.where(past, low, middle), np.where(past, middle, high)
        gains = 1 - 1 / self._eigenvalues(low)
        return low, np.angle(gains[each, np.argsort(np.abs(gains))[each, rank]]) - low * self.delay

    @property
    def crosses_at_nyquist(self) -> bool:
        """Whether a sampled loop's gain is still 1 or more at the Nyquist frequency."""
        return bool((_sorted_log_gains(self._eigenvalues(self.omega[-1:])) >= 0).any())

    def nearest_delay(self, sign: float = 1.0) -> float:
        """Return the least delay to add (or to remove, with a sign of -1) that puts a pole on the axis."""
        omega, phase = self.crossings
        return float(((sign * phase) % (2 * np.pi) / omega).min(initial=np.inf))

    def disk(self) -> tuple[float, float]:
        """Return the balanced multi-loop disk margin ``1 / max μ(S - I/2)`` [1]_, and the frequency that sets it.

        It uses an upper bound on μ, so it errs on the safe side at each frequency that is tried.

        References
        ----------
        .. [1] P. Seiler, A. Packard and P. Gahinet, "An introduction to disk margins", IEEE Control Systems
           Magazine 40(5), 78-95, 2020.
        """
        omega = self.omega

        def balanced(at: Floats) -> Floats:
            return osborne_balanced(self.sensitivity(at) - np.eye(len(self.closed.system.D)) / 2)

        matrices = balanced(omega)
        bounds, optimised = largest_singular_values(matrices), np.zeros(len(omega), bool)
        _tighten(matrices, bounds, optimised)
        for within in _RIVAL_PEAKS:
            added = _beside_peaks(omega, bounds, within)
            new, places = balanced(added), np.searchsorted(omega, added)
            omega, matrices = np.insert(omega, places, added), np.insert(matrices, places, new, axis=0)
            bounds = np.insert(bounds, places, largest_singular_values(new))
            optimised = np.insert(optimised, places, False)
            _tighten(matrices, bounds, optimised)
        peak = int(bounds.argmax())
        low, high = omega[max(peak - 1, 0)], omega[min(peak + 1, len(omega) - 1)]
        found = optimize.minimize_scalar(
            lambda share: -mu_upper_bound(balanced(np.array([low + share * (high - low)]))[0])[0],
            bounds=(0.0, 1.0),
            options={"xatol": _PEAK_LOCATION, "maxiter": _MAX_PEAK_EVALUATIONS},
        )
        top, where = max((bounds[peak], omega[peak]), (-found.fun, low + found.x * (high - low)))
        if not self.closed.system.dt and not self.delay:
            direct = self.closed.system.D - np.eye(len(self.closed.system.D)) / 2
            top, where = max(
                (top, where), (mu_upper_bound(osborne_balanced(direct[None] + 0j)[0])[0], np.inf)
            )
        return (float(1 / top) if top else np.inf), float(where)

    def _eigenvalues(self, omega: Floats) -> Floats:
        """Return the eigenvalues of ``S``. Their real part is 1/2 where one of the loop gain has magnitude 1."""
        return np.linalg.eigvals(self._undelayed(omega))

    def _resolved_eigenvalues(self) -> tuple[Floats, Floats]:
        """Return a grid on which no crossover hides between two points, and the `_eigenvalues` on it.

        One would hide if an eigenvalue crossed and came back, or if two crossed in opposite directions.
        """
        omega, values = self.omega, self._eigenvalues(self.omega)
        spans = np.arange(len(omega) - 1)
        for _ in range(_MAX_HALVINGS):
            spans = spans[may_cross(values[spans] - 0.5, values[spans + 1] - 0.5)]
            if not 0 < len(spans) <= _MAX_NEW_POINTS:
                break
            middles = (omega[spans] + omega[spans + 1]) / 2
            omega = np.insert(omega, spans + 1, middles)
            values = np.insert(values, spans + 1, self._eigenvalues(middles), axis=0)
            spans = ((spans + np.arange(len(spans)))[:, None] + np.arange(2)).ravel()
        return omega, values

    def _undelayed(self, omega: Floats) -> Floats:
        return self._transfer(self._points(omega))

    def _points(self, omega: Floats) -> Floats:
        """Return the values of s, or of z for a sampled loop, at these frequencies."""
        dt = self.closed.system.dt
        return np.exp(1j * omega * dt) if dt else 1j * omega

    @cached_property
    def _transfer(self) -> Transfer:
        probes = self._points(np.quantile(self.omega, _PROBE_QUANTILES) * _PROBE_SHIFT)
        return resolvent(self.closed.system, eigen=(self.closed.values, self.closed.vectors), probes=probes)


def may_cross(before: Floats, after: Floats) -> Flags:
    """Return whether an eigenvalue may touch the imaginary axis between two sets of them, along the last axis.

    Each is paired with the nearest of the other set. It may if it moves far beside their distance from the axis.
    """

    def one_way(start: Floats, end: Floats) -> Flags:
        nearest = np.abs(start[..., :, None] - end[..., None, :]).argmin(axis=-1)
        end = np.take_along_axis(end, nearest, axis=-1)
        return (_DETOUR * np.abs(end - start) > np.abs(start.real) + np.abs(end.real)).any(axis=-1)

    return one_way(before, after) | one_way(after, before)


def _sorted_log_gains(of_sensitivity: Floats) -> Floats:
    """Return the logarithms of the loop gain's eigenvalues by rising size, given those of the sensitivity."""
    with np.errstate(all="ignore"):
        return np.log(np.sort(np.abs(1 - 1 / of_sensitivity)))


def _tighten(matrices: Floats, bounds: Floats, optimised: Flags) -> None:
    """Lower the bounds on μ in place, until the highest is one whose scaling is optimised."""
    for _ in range(_MAX_SCALED_PEAKS):
        peak = int(bounds.argmax())
        if optimised[peak]:
            break
        (value, scales), optimised[peak] = mu_upper_bound(matrices[peak]), True
        # The scaling that is best at the peak also lowers the bound at other frequencies.
        above = np.flatnonzero(bounds > value)
        bounds[above] = np.minimum(
            bounds[above], largest_singular_values(matrices[above] * scales[:, None] / scales)
        )
        optimised |= bounds <= value * (1 + _PEAK_TOLERANCE)


def _beside_peaks(omega: Floats, heights: Floats, within: float) -> Floats:
    """Return points that quarter the intervals beside each local maximum within this fraction of the top."""
    around = np.pad(heights, 1)
    peaks = np.flatnonzero(
        heights >= np.maximum(np.maximum(around[:-2], around[2:]), (1 - within) * heights.max())
    )
    peaks = peaks[np.argsort(-heights[peaks])[:_MAX_RIVALS]]
    spans = np.unique(np.clip(np.r_[peaks - 1, peaks], 0, len(omega) - 2))
    return np.linspace(omega[spans], omega[spans + 1], 5)[1:-1].T.ravel()
