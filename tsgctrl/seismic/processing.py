"""Resampling, filtering and baseline correction of arrays of acceleration."""

import math

import numpy as np

from ..common.checks import Floats
from ..common.errors import InputError
from .kinematics import differentiate, end_state, ending_at, integrate

MOST_SAMPLES = 20_000_000
"""The longest array that an operation may make."""

_PASSED = 0.8  # Of the new Nyquist frequency. From that frequency up, resampling removes _STOP_DB.
_STOP_DB = 80.0


def sample_count(duration: float, dt: float) -> int:
    """How many samples at this step fit in the duration, both ends included."""
    steps = duration / dt
    if steps >= MOST_SAMPLES:
        raise InputError(
            f"{duration:g} s at a step of {dt:g} s is more than the limit of {MOST_SAMPLES:,} samples. "
            "Use a longer step or a shorter time."
        )
    return math.floor(steps + 1e-6) + 1


def resample(acceleration: Floats, dt: float, new_dt: float) -> Floats:
    """Samples at another step, with the same final velocity and displacement."""
    from scipy.interpolate import CubicSpline, make_interp_spline

    time = np.arange(len(acceleration)) * dt
    new_time = np.arange(sample_count(time[-1], new_dt)) * new_dt
    if len(new_time) < 2:
        raise InputError(f"A step of {new_dt:g} s is longer than the record's {time[-1]:g} s. Shorten it.")
    lines = make_interp_spline(time, acceleration, k=1)
    if math.isclose(dt / new_dt, round(dt / new_dt), rel_tol=1e-9):
        return lines(new_time)
    state = np.array([lines.antiderivative(order)(new_time[-1]) for order in (1, 2)])
    if new_dt < dt:  # New samples would cut the corners, and drift. Follow the displacement.
        return differentiate(lines.antiderivative(2)(new_time), new_dt, 0.0, state[0])[0]
    values = CubicSpline(time, _band_limited(acceleration, dt / new_dt))(new_time)
    return ending_at(values, new_dt, state, _near_ends(len(values), 1.0))


def _near_ends(count: int, reach: float) -> Floats:
    """Weights that fade within ``reach`` samples of either end: drift starts there, and is undone there."""
    fading = np.maximum(1 - np.arange(count) / reach, 0) ** 2
    return fading + fading[::-1]


def _band_limited(values: Floats, fraction: float) -> Floats:
    """Without what lies above this fraction of the Nyquist frequency, and with no delay."""
    from scipy import signal

    taps, beta = signal.kaiserord(_STOP_DB, (1 - _PASSED) * fraction)
    half = taps // 2
    kernel = signal.firwin(2 * half + 1, (1 + _PASSED) / 2 * fraction, window=("kaiser", beta))
    return signal.oaconvolve(np.pad(values, half, mode="reflect", reflect_type="odd"), kernel, mode="valid")


def band(
    values: Floats, dt: float, initial_velocity: float, low: float | None, high: float | None, order: int
) -> Floats:
    """The acceleration above the corner ``low`` and below the corner ``high``, in Hz."""
    if high:
        passed = _butterworth(values, dt, high, order, "lowpass")
        values = ending_at(passed, dt, end_state(values, dt), _near_ends(len(values), 0.5 / (high * dt)))
    if low:
        jolt = np.zeros(len(values))  # An initial velocity is an impulse, and has low frequencies too.
        jolt[0] = initial_velocity / dt
        values = _butterworth(values + jolt, dt, low, order, "highpass") - jolt
    return values


def _butterworth(values: Floats, dt: float, corner: float, order: int, kind: str) -> Floats:
    """A ``"lowpass"`` or ``"highpass"`` filter run forwards and backwards, with the ground still outside."""
    from scipy import signal

    duration = (len(values) - 1) * dt
    if not 0.1 / duration <= corner < 0.5 / dt:
        raise InputError(
            f"{kind} is {corner:g} Hz. For this record it must be at least {0.1 / duration:.3g} Hz, "
            f"and below the Nyquist frequency of {0.5 / dt:g} Hz."
        )
    pad = sample_count(1.5 * order / min(corner, max(0.5 / dt - corner, 1 / duration)), dt)
    sections = signal.butter(order, corner, kind, fs=1 / dt, output="sos")
    return signal.sosfiltfilt(sections, np.pad(values, pad), padtype=None)[pad:-pad]


def baseline(acceleration: Floats, dt: float, initial_velocity: float, degree: int, at_rest: bool) -> Floats:
    """The polynomial whose removal from the acceleration leaves the least squared displacement.

    With ``at_rest`` it must also leave no final velocity and, above degree 0, no final displacement.
    """
    from scipy.linalg import null_space

    # Time is counted in durations, which keeps the columns of one size.
    count = len(acceleration)
    step = 1 / (count - 1)
    terms = np.polynomial.legendre.legvander(np.linspace(-1, 1, count), degree).T
    moves = np.column_stack([integrate(term, step)[1] for term in terms])
    velocity, displacement = integrate(acceleration, step, initial_velocity * step / dt)
    weights, free = np.zeros(degree + 1), np.eye(degree + 1)
    if at_rest:
        ends = np.column_stack([end_state(term, step) for term in terms])[: degree + 1]
        weights = np.linalg.lstsq(ends, np.array([velocity[-1], displacement[-1]])[: degree + 1])[0]
        free = null_space(ends)
    weights = weights + free @ np.linalg.lstsq(moves @ free, displacement - moves @ weights)[0]
    return weights @ terms
