"""The frequency response of a dense system, and a grid that resolves it."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ..common.checks import Floats
from .realization import Realization, balanced
from .tolerances import UNDAMPED

Transfer: TypeAlias = Callable[[Floats], Floats]  # from values of s to shape (points, outputs, inputs)
_CHUNK = 1_000_000  # entries of a work array, which is then 16 MB of complex numbers
# A sum over poles loses about as many digits as the condition number of the eigenvectors has. This leaves 12.
_MAX_CONDITION = 1e4
# How closely a sum over poles must match a direct solve at the probes. The margins that rest on it are
# refined to about four digits, and these leave two more.
_PROBE_RELATIVE, _PROBE_ABSOLUTE = 1e-6, 1e-7
# Back substitution runs on all the points at once if there are more than this many for each state. With
# fewer, a loop over the points spends less time in Python. It takes this many rows at a time, so that
# most of the work is in matrix products. Both decide only the speed.
_POINTS_PER_STATE, _BLOCK_ROWS = 3, 16


class GridRule(NamedTuple):
    """Where `resonance_grid` puts its points."""

    zero_pole: float  # Poles up to this fraction of the largest do not set the range.
    overhang: float  # The range extends by this factor beyond the smallest and the largest pole.
    per_decade: int  # The logarithmic grid has this many points in a decade,
    extra_points: int  # and this many more in all.
    sharpness: float  # A pole is a resonance if its frequency is more than this multiple of its decay rate.
    across: tuple[float, ...]  # The points across a resonance, in units of its decay rate.
    beside: tuple[float, ...]  # The points beside an undamped resonance, relative to its frequency.
    clearance: float  # No point is left within this relative distance of an undamped resonance.
    resolution: float  # Points within this relative distance of each other count as one.


# The default grid of a frequency response is drawn, so it is dense enough for smooth curves, and it stays
# far enough from an undamped pole that the peak does not flatten the rest of the plot.
RESPONSE_GRID = GridRule(
    zero_pole=0.0,
    overhang=10.0,
    per_decade=50,
    extra_points=2,
    sharpness=0.0,
    across=(-4.0, -2.0, -1.0, -0.5, -0.2, 0.0, 0.2, 0.5, 1.0, 2.0, 4.0),
    beside=(-3e-2, -1e-2, -1e-3, -1e-4, 1e-4, 1e-3, 1e-2, 3e-2),
    clearance=1e-6,
    resolution=1e-9,
)
# The grid of the margins only brackets peaks and crossovers, which are then refined, so it can be coarser.
# It is wider and goes closer to undamped poles, because a high gain crosses over far from the poles and a
# low gain right beside them.
MARGIN_GRID = GridRule(
    zero_pole=1e-11,
    overhang=1e3,
    per_decade=30,
    extra_points=0,
    sharpness=2.0,
    across=(-3.0, -1.0, -0.4, 0.0, 0.4, 1.0, 3.0),
    beside=(-1e-8, 1e-8),
    clearance=0.0,
    resolution=1e-11,
)


def resonance_grid(
    poles: Floats, rule: GridRule = RESPONSE_GRID, *, dt: float = 0.0, including: ArrayLike = ()
) -> Floats:
    """Return ascending frequencies in rad/s: a logarithmic grid, and points across each resonance.

    The poles are in continuous time. With a sample time ``dt`` the grid ends at the Nyquist frequency, and
    resonances above it are aliased. The frequencies of ``including`` are added where they are in range.
    """
    sizes = np.abs(poles)
    sizes = sizes[sizes > rule.zero_pole * sizes.max()] if sizes.any() else np.ones(1)
    high = np.pi / dt if dt else sizes.max() * rule.overhang
    low = min(sizes.min(), high) / rule.overhang
    logarithmic = np.geomspace(low, high, int(rule.per_decade * np.log10(high / low)) + rule.extra_points)
    resonant = poles[poles.imag > rule.sharpness * np.abs(poles.real)]
    omega, decay = resonant.imag, np.abs(resonant.real)
    centres = np.abs(np.angle(np.exp(1j * omega * dt))) / dt if dt else omega
    undamped = decay < UNDAMPED * omega
    across = (centres + np.outer(rule.across, decay))[:, ~undamped]
    beside = (centres - omega + np.outer(np.add(1, rule.beside), omega))[:, undamped]
    grid = np.sort(np.concatenate([logarithmic, across.ravel(), beside.ravel(), np.ravel(including)]))
    grid = grid[(grid >= low) & (grid <= high)]
    grid = grid[np.r_[True, np.diff(grid) > rule.resolution * grid[1:]]]
    below, above = np.searchsorted(
        np.sort(centres[undamped]), np.outer(1 + rule.clearance * np.array([-1, 1]), grid)
    )
    return grid[below == above]


def resolvent(
    system: Realization, *, eigen: tuple[Floats, Floats] | None = None, probes: Floats | None = None
) -> Transfer:
    """Return the function that evaluates ``C (sI - A)⁻¹ B + D`` for a small dense system.

    It sums partial fractions over the poles where that is accurate. Near a defective pole it is not, and
    the system is then balanced and brought to Schur form, so that each point costs one triangular solve.
    That is Laub's method [1]_, with the Schur form in place of the Hessenberg form.

    Parameters
    ----------
    system : Realization
    eigen : tuple of ndarray, optional
        The eigenvalues and eigenvectors of ``A``, if they are known.
    probes : ndarray, optional
        Values of ``s`` at which the sum must agree with a direct solve. Give them only for a response that
        has no unit and is of order 1, such as a sensitivity. Without them the eigenvectors must be well
        conditioned, which needs no knowledge of the scale but rejects many sums that are accurate.

    References
    ----------
    .. [1] A. J. Laub, "Efficient multivariable frequency response computations", IEEE Transactions on
       Automatic Control 26(2), 407-408, 1981.
    """
    if not len(system.A):
        return lambda points: np.zeros((len(points), 1, 1), complex) + system.D
    poles, vectors = np.linalg.eig(system.A) if eigen is None else eigen
    if probes is None:
        if np.linalg.cond(vectors) < _MAX_CONDITION:
            return _partial_fractions(system, poles, vectors)
    else:
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            transfer = _partial_fractions(system, poles, vectors)
            direct = [system.C @ np.linalg.solve(s * np.eye(len(poles)) - system.A, system.B) for s in probes]
            if np.allclose(transfer(probes) - system.D, direct, rtol=_PROBE_RELATIVE, atol=_PROBE_ABSOLUTE):
                return transfer
    return _triangular_solves(system)


def _partial_fractions(system: Realization, poles: Floats, vectors: Floats) -> Transfer:
    """Evaluate the response as ``D`` plus the sum of ``residue / (s - pole)``."""
    weighted_sum = _weighted_sum(system.C @ vectors, np.linalg.solve(vectors, system.B))
    return chunked(lambda s: system.D + weighted_sum(1 / (s[:, None] - poles)), len(poles) + system.D.size)


def _triangular_solves(system: Realization) -> Transfer:
    """Evaluate the response by back substitution in the Schur form of the balanced system."""
    system = balanced(system)
    T, Z = linalg.rsf2csf(*linalg.schur(system.A))
    C, B, poles = system.C @ Z, Z.conj().T @ system.B, np.diag(T)

    def point_by_point(points: Floats) -> Floats:
        shifted, values = np.negative(T, order="F"), np.empty((len(points), *system.D.shape), complex)
        for k, point in enumerate(points):
            np.fill_diagonal(shifted, point - poles)
            values[k] = C @ linalg.blas.ztrsm(1.0, shifted, B)
        return system.D + values

    def state_by_state(points: Floats) -> Floats:
        states = np.tile(B[:, :, None], len(points))
        flat = states.reshape(len(T), -1)
        for end in range(len(T), 0, -_BLOCK_ROWS):
            start = max(end - _BLOCK_ROWS, 0)
            flat[start:end] += T[start:end, end:] @ flat[end:]
            for k in reversed(range(start, end)):
                flat[k] += T[k, k + 1 : end] @ flat[k + 1 : end]
                states[k] *= 1 / (points - poles[k])
        return system.D + (C @ flat).reshape(*system.D.shape, len(points)).transpose(2, 0, 1)

    def transfer(points: Floats) -> Floats:
        if len(points) > _POINTS_PER_STATE * len(T):
            return chunked(state_by_state, B.size + system.D.size)(points)
        return point_by_point(points)

    return transfer


def sum_over_poles(rows: Floats, weights: Floats, loads: Floats) -> Floats:
    """Return ``rows @ diag(w) @ loads`` for each row ``w`` of the weights."""
    return _weighted_sum(rows, loads)(weights)


def _weighted_sum(rows: Floats, loads: Floats) -> Callable[[Floats], Floats]:
    """Return `sum_over_poles` as a function of the weights. The residues are formed once if they are few."""
    if rows.size * loads.shape[1] <= _CHUNK:
        residues = (rows[:, None] * loads.T).reshape(-1, len(loads))
        return lambda weights: (weights @ residues.T).reshape(len(weights), len(rows), -1)
    if len(rows) < loads.shape[1]:
        return lambda weights: sum_over_poles(loads.T, weights, rows.T).transpose(0, 2, 1)
    return lambda weights: np.stack([weights @ (rows * column).T for column in loads.T], axis=2)


def chunks(points: Floats, entries: int) -> list[Floats]:
    """Split the points so that an array with this many entries for each point stays small in memory."""
    count = min(len(points) * entries // _CHUNK, len(points))
    return np.array_split(points, count) if count > 1 else [points]


def chunked(transfer: Transfer, entries: int) -> Transfer:
    """Return the same transfer function, evaluated on one of the `chunks` at a time."""
    return lambda points: np.concatenate([transfer(some) for some in chunks(points, entries)])
