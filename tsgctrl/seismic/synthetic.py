"""Seeded synthetic ground motions."""

import numpy as np

from ..common.checks import Floats, positive, whole
from ..common.errors import InputError
from .kinematics import ending_at
from .processing import sample_count
from .record import Record

_FINAL_LEVEL = 0.05  # Of the envelope, at the last sample.
_FILTER_DAMPING = 0.6
_HIGHEST = 25.0  # Hz.


def synthetic_record(
    *,
    seed: int = 0,
    peak: float = 2.75,
    duration: float = 30.0,
    dt: float = 0.01,
    ground_frequency: float = 1.8,
    ground_damping: float = 0.7,
    highpass: float = 0.5,
    rise: float = 0.05,
    decay: float = 0.35,
) -> Record:
    """A random motion with a Clough-Penzien spectrum, which starts at rest and ends at rest where it began.

    Harmonics up to 25 Hz, of random phase, have the power spectral density

    ``(1 + 4ζ²r²) / ((1 - r²)² + 4ζ²r²) × q⁴ / ((1 - q²)² + 1.44 q²)``

    where ``r = f / ground_frequency``, ``ζ = ground_damping`` and ``q = f / highpass``. Their envelope
    grows as ``t²``, stays level, then falls exponentially to 5 %. The defaults resemble the 1940 El Centro
    record in strength and in response spectrum.

    Parameters
    ----------
    seed : int
        The same seed gives the same record.
    peak : float
        Peak acceleration, m/s².
    duration : float
        Length, s.
    dt : float
        The step, s. Harmonics at or above its Nyquist frequency are left out.
    ground_frequency : float
        The soil's natural frequency, Hz.
    ground_damping : float
        The soil's fraction of critical damping.
    highpass : float
        The frequency below which the motion fades, Hz.
    rise, decay : float
        The fractions of the duration at which the envelope becomes level, and begins to fall.

    Returns
    -------
    Record
    """
    from scipy.signal import czt

    random = np.random.default_rng(whole(seed, "seed", 0))
    duration, dt = positive(duration, "duration"), positive(dt, "dt")
    ground_frequency = positive(ground_frequency, "ground_frequency")
    if not positive(rise, "rise") <= positive(decay, "decay") < 1:
        raise InputError("rise and decay are fractions of the duration. Give 0 < rise <= decay < 1.")
    count = sample_count(duration, dt)
    if count < 16 or duration * _HIGHEST < 4 or ground_frequency >= min(_HIGHEST, 0.5 / dt):
        raise InputError(
            f"{duration:g} s at a step of {dt:g} s cannot hold a motion near {ground_frequency:g} Hz. Use a "
            f"longer duration, a shorter dt, or a ground_frequency below {min(_HIGHEST, 0.5 / dt):g} Hz."
        )
    frequencies = np.arange(0, min(_HIGHEST, 0.5 / dt), 0.5 / duration)
    density = clough_penzien(
        frequencies,
        ground_frequency,
        positive(ground_damping, "ground_damping"),
        positive(highpass, "highpass"),
    )
    harmonics = np.sqrt(density) * np.exp(2j * np.pi * random.random(len(frequencies)))
    stationary = czt(harmonics, count, np.exp(1j * np.pi * dt / duration)).real
    shape = _envelope(np.arange(count) * dt / duration, rise, decay)
    acceleration = ending_at(shape * stationary, dt, np.zeros(2), shape)
    return Record(acceleration, dt, name=f"synthetic {seed}").scaled(peak=positive(peak, "peak"))


def clough_penzien(frequencies: Floats, ground_frequency: float, damping: float, highpass: float) -> Floats:
    """The power spectral density of ground acceleration over that of the white noise at bedrock."""
    r, q = frequencies / ground_frequency, frequencies / highpass
    soil = (1 + (2 * damping * r) ** 2) / ((1 - r**2) ** 2 + (2 * damping * r) ** 2)
    return soil * q**4 / ((1 - q**2) ** 2 + (2 * _FILTER_DAMPING * q) ** 2)


def _envelope(fraction: Floats, rise: float, decay: float) -> Floats:
    return np.minimum(fraction / rise, 1) ** 2 * _FINAL_LEVEL ** (
        np.maximum(fraction - decay, 0) / (1 - decay)
    )
