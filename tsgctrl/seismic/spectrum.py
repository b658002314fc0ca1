"""Elastic response spectra."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..common.checks import Floats, finite, frozen, positive
from ..common.errors import InputError
from ..common.summary import Summarized, table
from .oscillator import oscillator_peaks
from .record import Record, require_record


@dataclass(frozen=True, repr=False, eq=False)
class Spectrum(Summarized):
    """Peak responses of damped oscillators to one ground motion.

    Attributes
    ----------
    periods : ndarray
        Undamped natural periods, s.
    damping : float
        Fraction of critical damping.
    displacement : ndarray
        Peak displacement relative to the ground, m.
    velocity : ndarray
        Peak velocity relative to the ground, m/s.
    acceleration : ndarray
        Peak absolute acceleration, m/s².
    """

    periods: Floats
    damping: float
    displacement: Floats
    velocity: Floats
    acceleration: Floats

    @property
    def pseudo_velocity(self) -> Floats:
        """ω times the displacement, m/s."""
        return 2 * np.pi * self.displacement / np.where(self.periods > 0, self.periods, np.inf)

    @property
    def pseudo_acceleration(self) -> Floats:
        """ω² times the displacement, m/s²: the Sa of building codes. At period 0, the ground's peak."""
        flexible = self.periods > 0
        omega = 2 * np.pi / np.where(flexible, self.periods, np.inf)
        return np.where(flexible, omega**2 * self.displacement, self.acceleration)

    def summary(self) -> str:
        """The spectrum at up to a dozen of its periods."""
        count = len(self.periods)
        shown = np.linspace(0, count - 1, min(count, 12)).round().astype(int)
        columns = np.column_stack([self.periods, self.displacement, self.velocity, self.pseudo_acceleration])
        header = ["period (s)", "displacement (m)", "velocity (m/s)", "pseudo-acceleration (m/s²)"]
        title = f"Response spectrum at {count} period{'s' * (count != 1)}, {100 * self.damping:g} % damping"
        return f"{title}\n{table(header, columns[shown].tolist())}"


def response_spectrum(
    record: Record, periods: ArrayLike | None = None, *, damping: float = 0.05, at_samples: bool = False
) -> Spectrum:
    """The response spectrum of a record, exact for an acceleration that runs straight between samples.

    Parameters
    ----------
    record : Record
        The ground motion. Its initial velocity acts as a jolt.
    periods : float or array_like, optional
        Periods in s, in any order; 0 is a rigid structure. By default, 200 from 0.02 to 10 s.
    damping : float
        Fraction of critical damping, from 0 to below 1.
    at_samples : bool
        Look for peaks only at the record's samples, as many other programs do. By default, peaks
        between samples and in the free vibration after the record count too.

    Returns
    -------
    Spectrum
    """
    require_record(record, "record")
    damping = positive(damping, "damping", or_zero=True)
    if damping >= 1:
        raise InputError(f"damping is {damping:g}. Give a fraction of critical below 1: 0.05 for 5 %.")
    values = np.geomspace(0.02, 10, 200) if periods is None else np.atleast_1d(finite(periods, "periods"))
    if values.ndim != 1 or not values.size:
        raise InputError("periods must be one period, or a flat list of them, in seconds.")
    outside = values[(values != 0) & ((values < record.dt / 1000) | (values > 1e4))]
    if outside.size:
        raise InputError(
            f"A period of {outside[0]:g} s is out of range. "
            f"Give periods from {record.dt / 1000:g} to 10,000 s, or 0 for a rigid structure."
        )
    peaks = [
        oscillator_peaks(record.acceleration, record.dt, record.initial_velocity, period, damping, at_samples)
        if period
        else [0.0, 0.0, record.peak]
        for period in values
    ]
    displacement, velocity, acceleration = frozen(np.array(peaks).T.copy())
    return Spectrum(frozen(values), damping, displacement, velocity, acceleration)
