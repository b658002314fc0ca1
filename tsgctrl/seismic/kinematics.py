"""Velocity and displacement of an acceleration that runs straight between its samples, and the reverse."""

import numpy as np

from ..common.checks import Floats


def integrate(acceleration: Floats, dt: float, initial_velocity: float = 0.0) -> tuple[Floats, Floats]:
    """Exact velocity, and displacement from the first sample, at every sample."""
    left, right = acceleration[:-1], acceleration[1:]
    velocity = initial_velocity + np.r_[0.0, np.cumsum((left + right) * (dt / 2))]
    moves = velocity[:-1] * dt + (2 * left + right) * (dt**2 / 6)
    return velocity, np.r_[0.0, np.cumsum(moves)]


def differentiate(
    displacement: Floats, dt: float, first: float | None = None, last: float | None = None
) -> tuple[Floats, float]:
    """The acceleration and initial velocity that ``integrate`` turns back into these displacements.

    A cubic spline's second derivative runs straight between the knots, so it is that acceleration.
    ``first`` and ``last`` are the velocities at the ends, where they are known.
    """
    from scipy.interpolate import CubicSpline

    steps = np.arange(len(displacement))
    ends = ["not-a-knot" if velocity is None else (1, velocity * dt) for velocity in (first, last)]
    spline = CubicSpline(steps, displacement, bc_type=ends)
    return spline(steps, 2) / dt**2, float(spline(0, 1)) / dt if first is None else first


def travel(velocity: Floats, dt: float) -> Floats:
    """The displacement under a smooth curve through samples of velocity."""
    from scipy.interpolate import CubicSpline

    steps = np.arange(len(velocity))
    return CubicSpline(steps, velocity).antiderivative()(steps) * dt


def end_state(acceleration: Floats, dt: float) -> Floats:
    """Velocity and displacement at the last sample, from rest."""
    velocity, displacement = integrate(acceleration, dt)
    return np.array([velocity[-1], displacement[-1]])


def ending_at(acceleration: Floats, dt: float, state: Floats, shape: Floats) -> Floats:
    """The acceleration plus ``shape`` times the straight line that makes its ``end_state`` as given."""
    terms = np.array([shape, shape * np.linspace(-1, 1, len(shape))])
    effects = np.column_stack([end_state(term, dt) for term in terms])
    return acceleration + np.linalg.solve(effects, state - end_state(acceleration, dt)) @ terms
