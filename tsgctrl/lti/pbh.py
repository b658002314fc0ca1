"""The Popov-Belevitch-Hautus (PBH) test of controllability and observability.

A pole is unobservable if ``C v = 0`` for one of its eigenvectors ``v`` [1]_. A rank test of a whole stiff
system fails in floating point, so the test is made on the invariant subspace of one cluster of poles at a
time. Controllability is the observability of ``(Aᵀ, Bᵀ)``.

References
----------
.. [1] M. L. J. Hautus, "Controllability and observability conditions of linear autonomous systems",
   Indagationes Mathematicae 31, 443-448, 1969.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from ..common.checks import Flags, Floats
from .poles import round_off
from .realization import Realization
from .subspaces import complement, invariant_subspace, null_space, rank_test, restricted, unit_columns
from .tolerances import DEPENDENT, REPEATED_POLE, UNCOUPLED, UNDAMPED, ZERO_POLE

# Within a cluster, a coupling between states is real if it exceeds this fraction of the pole. It is ten
# times the width of a cluster, so that the spread of the cluster's own poles does not count as a coupling.
_CLUSTER_COUPLING = 10 * REPEATED_POLE
# The staircase raises that threshold after a weakly observed direction, but never above this. The coupling
# along a Jordan chain is of order 1 on the same scale, and must still count.
_MAX_CLUSTER_COUPLING = 1e-3
# Overdamped poles crowd together without being repeated, so real poles must match more closely than others.
_REPEATED_REAL_POLE = 1e-3 * REPEATED_POLE
# In `pole_blocks`, a pole is at zero below this fraction of the slowest natural frequency. It must cover
# the split of a rigid-body mode's double pole, which is about 1e-8 on that scale.
_ZERO_BESIDE_SLOWEST = 1e-7
# The unit eigenvectors of a cluster span its invariant subspace if no singular value is below this. Those
# of a defective pole that round-off has split are parallel to about the width of a cluster or better.
_DEFECTIVE = 10 * REPEATED_POLE


class PoleBlock(NamedTuple):
    """The states of one cluster of poles, or of one set of repeated modes."""

    pole: complex  # the least stable one
    omega: float  # the natural frequency, negative if the pole is unstable
    A: Floats  # the state matrix in the basis
    basis: Floats  # of the invariant subspace
    eigenvectors: Floats  # of that pole, in the basis
    copies: int = 1  # 2 if the block stands for its complex conjugate too


def pole_clusters(poles: Floats, widths: Floats) -> Iterator[Flags]:
    """Yield a mask for each cluster: a set of poles that are linked by distances within their widths."""
    if len(poles):
        count, labels = connected_components(np.abs(poles[:, None] - poles) <= widths, directed=False)
        yield from (labels == label for label in range(count))


def staircase(A: Floats, C: Floats, tolerance: float, coupling: Callable[[float], float]) -> Floats:
    """Return an orthonormal basis of the unobservable subspace, by the staircase algorithm [1]_.

    It starts from the null space of ``C``, which for a basis of eigenvectors is the PBH test. Each further
    step drops the directions that ``A`` moves out of the subspace, until what is left is invariant.

    ``tolerance`` decides the rank of ``C``. ``coupling`` gives the tolerance of the later steps from the
    smallest singular value that the step before accepted. That tolerance never falls from step to step.

    References
    ----------
    .. [1] P. Van Dooren, "The generalized eigenstructure problem in linear system theory", IEEE
       Transactions on Automatic Control 26(1), 111-129, 1981.
    """
    values, vectors = rank_test(C, tolerance)
    basis, threshold = vectors[:, len(values) :], 0.0
    while len(values) and basis.size:
        threshold = max(threshold, coupling(values[-1]))
        values, vectors = rank_test(A @ basis - basis @ (basis.conj().T @ A @ basis), threshold)
        if len(values):
            basis = basis @ vectors[:, len(values) :]
    return basis


def cluster_staircase(A: Floats, C: Floats, tolerance: float, zero_scale: float = 0.0) -> Floats:
    """Return the `staircase` of the block of one cluster, with tolerances that allow for the cluster's width.

    A cluster away from zero is shifted to its centre and scaled by its size. For one at zero, give the
    frequency ``zero_scale`` to scale it by.
    """
    shifted = A / zero_scale if zero_scale else (A - np.trace(A) / len(A) * np.eye(len(A))) / np.abs(A).max()

    def coupling(weakest: float) -> float:
        # A weakly observed direction is known less well, and so is all that follows from it.
        return max(_CLUSTER_COUPLING, min(tolerance / weakest, _MAX_CLUSTER_COUPLING))

    return staircase(shifted, C, tolerance, coupling)


def pole_blocks(A: Floats, slowest: float) -> Iterator[PoleBlock]:
    """Yield a block for each cluster of poles on or above the real axis, from the complex Schur form.

    ``slowest`` is the lowest natural frequency that is not zero, which sets the scale for poles at zero.
    """
    T, Z = linalg.rsf2csf(*linalg.schur(A))
    poles, noise = np.diag(T).copy(), round_off(A)
    poles[np.abs(poles) <= max(noise, _ZERO_BESIDE_SLOWEST * slowest)] = 0.0
    widths = np.where(np.abs(poles.imag) > noise, REPEATED_POLE, _REPEATED_REAL_POLE) * np.abs(poles) + noise
    for chosen in pole_clusters(poles, widths):
        pole = poles[chosen].mean()
        oscillates = abs(pole.imag) > widths[chosen.argmax()]
        if oscillates and pole.imag < 0:
            continue
        block, basis = invariant_subspace(T, Z, chosen)
        pole = complex(pole.real * (abs(pole.real) > noise), pole.imag * oscillates)
        vectors = eigenvectors_at(block, pole, _CLUSTER_COUPLING * (abs(pole) or slowest) + noise)
        omega = -abs(pole) if pole.real > 0 else abs(pole)
        yield PoleBlock(pole, omega, block, basis, vectors, 1 + int(oscillates))


def eigenvectors_at(A: Floats, pole: complex, tolerance: float) -> Floats:
    """Return an orthonormal basis of the null space of ``A - pole I``, with at least one vector."""
    values, vectors = rank_test(A - pole * np.eye(len(A)), tolerance)
    return vectors[:, min(len(values), len(A) - 1) :]


def uncontrollable_subspace(
    A: Floats, B: Floats, dt: float = 0.0, *, growing: bool = False, tolerance: float = UNCOUPLED
) -> Floats:
    """Return an orthonormal ``W`` such that ``Wᵀ x`` neither decays nor responds to the inputs.

    Only poles on the imaginary axis are tested, and with ``growing`` the unstable ones too. The columns of
    ``B`` should have about unit length. Given ``Aᵀ`` and ``Cᵀ``, it returns the unobservable motion.
    """
    found = [np.zeros((len(A), 0))]
    if not len(A):
        return found[0]
    # A sampled system is tested in delta form, whose poles tend to the continuous ones as dt falls.
    dual = (A - np.eye(len(A))).T / dt if dt else A.T
    zero = ZERO_POLE * np.linalg.norm(dual, 1)
    poles, vectors = linalg.eig(dual)
    growth, sizes = poles.real + dt * np.abs(poles) ** 2 / 2, np.abs(poles)
    if (sizes <= zero).any():
        # Poles at zero come in Jordan chains, which have too few eigenvectors.
        T, Z = linalg.schur(dual)
        block, basis = invariant_subspace(T, Z, _pole_sizes(T) <= zero)
        found.append(basis @ staircase(block, B.T @ basis, tolerance, lambda _: zero))
    nondecaying = (growth > -UNDAMPED * sizes) & (growing | (growth < UNDAMPED * sizes))
    tested = np.flatnonzero(nondecaying & (sizes > zero) & (poles.imag >= 0))
    for chosen in pole_clusters(poles[tested], REPEATED_POLE * sizes[tested]):
        cluster = tested[chosen]
        basis = linalg.orth(vectors[:, cluster], rcond=_DEFECTIVE)
        if basis.shape[1] == len(cluster):
            hidden = basis @ null_space(B.T @ basis, tolerance)
        else:
            T, Z = linalg.rsf2csf(*linalg.schur(dual))
            distances = np.abs(np.diag(T) - poles[cluster].mean())
            block, basis = invariant_subspace(T, Z, distances <= np.sort(distances)[len(cluster) - 1])
            hidden = basis @ cluster_staircase(block, B.T @ basis, tolerance)
        found += [hidden.real, hidden.imag]
    stacked = np.hstack(found)
    return linalg.orth(stacked, rcond=DEPENDENT) if stacked.size else stacked


def _pole_sizes(T: Floats) -> Floats:
    """Return the magnitude of the pole at each diagonal entry of a real Schur form."""
    # A complex pair has a block [[a, b], [c, a]], and the imaginary part √|bc|.
    imaginary = np.sqrt(np.abs(np.diag(T, 1) * np.diag(T, -1)))
    return np.hypot(np.diag(T), np.r_[imaginary, 0.0] + np.r_[0.0, imaginary])


def without_unobservable(system: Realization) -> Realization:
    """Remove the nondecaying states that do not show in the outputs, such as an estimate of free drift."""
    hidden = uncontrollable_subspace(system.A.T, unit_columns(system.C.T), system.dt)
    return restricted(system, complement(hidden))
