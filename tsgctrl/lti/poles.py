"""Poles, and the split of a system into the states that decay and those that do not."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ..common.checks import EPSILON, Floats
from ..common.errors import SolverError, counted, listed
from .tolerances import UNDAMPED

# A computed eigenvalue is exact for a matrix within a modest multiple of the machine precision times the
# norm. This multiple is a safe choice for well-conditioned eigenvalues; it does not cover defective ones.
_EIGENVALUE_ERROR = 200 * EPSILON
# Modes are used as they are up to this condition number of the eigenvectors, which leaves ten digits.
_MAX_MODE_CONDITION = 1e6
# Beyond it, each entry of A is perturbed by up to this fraction. That splits a double pole by about the
# square root, 1e-4, which is small beside the accuracy of any estimate that is built on the modes.
_PERTURBATION = 1e-8
_MAX_PERTURBED_CONDITION = 1e9  # leaves seven digits


class Subsystem(NamedTuple):
    """The dynamics on an invariant subspace: ``whole_A @ right == right @ A``, and ``left @ right`` is I."""

    A: Floats
    right: Floats
    left: Floats


def round_off(A: Floats) -> float:
    """Return the size below which an eigenvalue of this matrix, or its real part, is only round-off."""
    return _EIGENVALUE_ERROR * float(np.abs(A).sum(axis=0).max(initial=0.0))


def eigenvalues(A: Floats) -> Floats:
    """Return the eigenvalues, with real and imaginary parts below their round-off set to zero."""
    values, noise = np.linalg.eigvals(A) + 0j, round_off(A)
    values.real[np.abs(values.real) <= noise] = 0.0
    values.imag[np.abs(values.imag) <= noise] = 0.0
    return values


def damping_ratios_of(poles: Floats) -> Floats:
    """Return the damping ratio of each pole, which is 0 for a pole at the origin."""
    return -poles.real / np.where(poles == 0, 1.0, np.abs(poles)) + 0.0


def decaying(poles: Any, noise: float = 0.0) -> Any:
    """Return whether each pole is stable: more than undamped, and further than ``noise`` from the axis."""
    return np.real(poles) < -np.maximum(UNDAMPED * np.abs(poles), noise)


def split_by_poles(A: Floats, chosen: Callable[[complex], bool] | None = None) -> tuple[Subsystem, Subsystem]:
    """Decouple the states of the chosen poles, by default the stable ones, from the rest.

    This is block diagonalisation. An ordered real Schur form puts the chosen poles in ``T11``, and the
    solution of the Sylvester equation ``T11 X - X T22 = -T12`` [1]_ removes the coupling ``T12``.

    References
    ----------
    .. [1] R. H. Bartels and G. W. Stewart, "Solution of the matrix equation AX + XB = C", Communications of
       the ACM 15(9), 820-826, 1972.
    """
    noise = round_off(A)
    is_chosen = chosen or (lambda pole: decaying(pole, noise))
    try:
        T, Z, count = linalg.schur(A, sort=lambda real, imag: bool(is_chosen(complex(real, imag))))
    except np.linalg.LinAlgError:
        raise SolverError(
            "Some poles are too near the imaginary axis to tell whether they decay. Add damping."
        ) from None
    first, rest = T[:count, :count], T[count:, count:]
    if count == len(A) or not count:
        whole, empty = (
            Subsystem(A, np.eye(len(A)), np.eye(len(A))),
            Subsystem(A[:0, :0], A[:, :0], A[:0]),
        )
        return (whole, empty) if count else (empty, whole)
    coupling, scale, _ = linalg.lapack.dtrsyl(first, rest, -T[:count, count:], isgn=-1)
    Z_chosen, Z_rest = Z[:, :count], Z[:, count:]
    return Subsystem(first, Z_chosen, Z_chosen.T - coupling / scale @ Z_rest.T), Subsystem(
        rest, Z_rest + Z_chosen @ coupling / scale, Z_rest.T
    )


def describe_modes(poles: Floats) -> str:
    """Describe some nondecaying modes for a message, given their poles."""
    hertz = np.sort(poles.imag[poles.imag > 0]) / (2 * np.pi)
    growing = np.sort(poles.real[(poles.imag == 0) & (poles.real > 0)])
    phrases = []
    if len(hertz):
        phrases.append(f"{counted(len(hertz), 'undamped mode')} at {listed(f'{f:.4g}' for f in hertz)} Hz")
    if len(growing):
        phrases.append(
            f"{counted(len(growing), 'mode')} growing at {listed(f'{r:.4g}' for r in growing)} 1/s"
        )
    if at_zero := len(poles) - 2 * len(hertz) - len(growing):
        phrases.append(f"{counted(at_zero, 'state')} of zero frequency (free motion or a driven support)")
    return " and ".join(phrases)


def complex_modes(A: Floats) -> tuple[Floats, Floats]:
    """Return the poles and a full set of eigenvectors.

    A defective pole, as at critical damping, is split by a small and repeatable perturbation of ``A``.
    """
    for size, limit in ((0.0, _MAX_MODE_CONDITION), (_PERTURBATION, _MAX_PERTURBED_CONDITION)):
        poles, vectors = np.linalg.eig(A * (1 + size * np.random.default_rng(0).uniform(-1, 1, A.shape)))
        if not len(A) or np.linalg.cond(vectors) < limit:
            return poles, vectors
    raise SolverError(
        "Several poles coincide without having a mode each, so there are no modes to combine. "
        "Change the controller a little, or simulate."
    )
