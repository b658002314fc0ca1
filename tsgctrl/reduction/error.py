"""Measuring how far a reduced model's frequency response lies from the full one's."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common.checks import TINY, Floats, Ints
from ..equations.linear import SecondOrderSystem, slowest_omega
from ..equations.poles import model_poles
from ..equations.transfer import modal_sum
from ..lti.frequency import Transfer, chunks, resolvent, resonance_grid
from ..lti.poles import damping_ratios_of, eigenvalues
from ..lti.realization import Realization
from ..lti.tolerances import UNDAMPED
from ..signals.names import AnySignal, Combination
from ..signals.sizes import input_sizes, output_sizes

# The peak of an undamped mode would hide the error at every other frequency. If there is one, this damping ratio
# is added to every mode: a usual figure for a lightly damped structure.
_ADDED_DAMPING = 0.01
# The floor on a peak gain, relative to the gain that the sizes of the two signals would allow. Between
# signals that are not coupled, it keeps the relative error from being round-off divided by round-off.
_GAIN_FLOOR = 1e-9
# A reduced model's pole below this fraction of the lowest natural frequency is taken for a pole at the
# origin, and does not extend the grid. Round-off moves a double pole there by about √EPSILON, well below this.
_ORIGIN_RADIUS = 1e-4
# The last point of an unlimited band, as a multiple of the grid's highest frequency. It lies three decades
# above the fastest pole, where only the direct feedthrough remains.
_FEEDTHROUGH_FACTOR = 100


@dataclass(frozen=True, eq=False)
class Reference:
    """The frequency response ``G`` that a reduced model is compared with, up to ``band`` rad/s.

    It is that of the full model. Where finding every mode would cost too much, it is that of ``surrogate``,
    a reduction of higher order which is accurate within the band. Peaks are taken on a grid that resolves
    every resonance, so they are estimates and not bounds.
    """

    full: SecondOrderSystem
    surrogate: Realization | None = None
    band: float = np.inf

    @cached_property
    def added_damping(self) -> float:
        """The damping ratio added to every mode for the comparison: zero unless some mode is undamped."""
        oscillatory = self._poles[self._poles.imag > 0]
        return _ADDED_DAMPING * bool((np.abs(damping_ratios_of(oscillatory)) < UNDAMPED).any())

    @cached_property
    def peaks(self) -> Floats:
        """For each output and input, the peak gain between any signals of their two kinds."""
        full, points, slowest = self.full, self._points(self._poles), self._slowest
        if not self._poles.all():  # A pole at the origin has infinite DC gain, which would hide any error.
            points = points[points.imag >= min(slowest, self.band) / 2]
        peaks = self._peak(self._transfer(), points)
        gain_scales = (
            np.outer(output_sizes(full.maps, full.outputs)(slowest), input_sizes(full.maps)) / slowest
        )
        rows, columns = _kind_labels(full.outputs), _kind_labels(full.maps.inputs)
        by_kind = np.full((rows.max() + 1, columns.max() + 1), TINY)
        np.maximum.at(by_kind, np.ix_(rows, columns), np.maximum(peaks, _GAIN_FLOOR * gain_scales))
        return by_kind[np.ix_(rows, columns)]

    def distance(self, system: Realization) -> Floats:
        """The peak of ``|G - G_system|`` over the band, for each output and input."""
        if not system.D.size:
            return np.zeros(system.D.shape)
        exact, reduced, reduced_poles = self._transfer(), resolvent(system), eigenvalues(system.A)
        reduced_poles = reduced_poles[np.abs(reduced_poles) > _ORIGIN_RADIUS * self._slowest]
        return self._peak(lambda s: exact(s) - reduced(s), self._points(np.r_[self._poles, reduced_poles]))

    @cached_property
    def _poles(self) -> Floats:
        return model_poles(self.full) if self.surrogate is None else eigenvalues(self.surrogate.A)

    @cached_property
    def _slowest(self) -> float:
        if self.surrogate is None:
            return slowest_omega(self.full.modes)
        oscillatory = self._poles[self._poles.imag > 0]
        return float(np.abs(oscillatory).min(initial=self.band))

    def _transfer(self) -> Transfer:
        if self.surrogate is None and self.full.point.damping.proportional:
            return modal_sum(self.full)
        return resolvent(self.surrogate or self.full.realize(self.full.outputs))

    def _points(self, poles: Floats) -> Floats:
        """Values of s that resolve these poles. Damping is added by moving them right of the imaginary axis."""
        omega = resonance_grid(poles - self.added_damping * np.abs(poles.imag))
        omega = np.r_[omega[omega < self.band], min(self.band, _FEEDTHROUGH_FACTOR * omega[-1])]
        return omega * (1j + self.added_damping)

    def _peak(self, transfer: Transfer, points: Floats) -> Floats:
        peak = np.zeros((len(self.full.outputs), len(self.full.maps.inputs)))
        for chunk in chunks(points, peak.size):
            peak = np.maximum(peak, np.abs(transfer(chunk)).max(axis=0))
        return peak


def _kind_labels(signals: Sequence[AnySignal]) -> Ints:
    """The index of each signal's kind among the kinds that are present. A user's sum is a kind of its own."""
    kinds = [f"[{s.name}]" if isinstance(s, Combination) else s.kind for s in signals]
    return np.unique(kinds, return_inverse=True)[1]
