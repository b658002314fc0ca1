"""The damping matrix of all the elements, as ``D = alpha M + beta K_T + U diag(rates) Uᵀ + constant``."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from ..common.checks import Floats, Ints, Sparse
from ..common.errors import warn
from ..elements.catalogue import elements_of
from ..elements.deformation import tension_changes
from ..elements.element import DampingCoefficients
from ..structure.parts import Damping
from .assembly import elastic_elements
from .matrices import Matrices, block
from .modes import highest_omega, solve_modes

# Up to this many free coordinates a modal damping ratio holds for every mode. That takes a dense eigensolution
# and a dense D, whose costs grow with the cube and the square of the size.
EVERY_MODE_LIMIT = 1200
# In a larger model it holds for this many of the lowest modes. Each of them adds a dense column to U, which
# every evaluation of the forces pays for.
_LARGE_MODEL_MODES = 40


@dataclass(frozen=True, eq=False)
class DampingTerms:
    """The four terms of ``D`` about one configuration."""

    matrices: Matrices
    alpha: float
    beta: float
    shapes: Floats  # U, shape (3n, k)
    rates: Floats  # (k,)
    constant: Sparse | None  # (3n, 3n)
    coefficients: DampingCoefficients  # of the Damping that the structure states

    @property
    def proportional(self) -> bool:
        """Whether the undamped modes are sure to uncouple ``D_aa``."""
        return self.constant is None

    def block(self, rows: Ints, columns: Ints) -> Any:
        """A block of ``D``. It is sparse, or a LinearOperator where modal damping would fill a large matrix."""
        size = self.matrices.state.nodes.size
        matrix = sparse.csr_array((size, size)) if self.constant is None else self.constant
        if self.alpha:
            matrix = matrix + self.alpha * self.matrices.M
        if self.beta:
            matrix = matrix + self.beta * self.matrices.K_T
        matrix = block(matrix, rows, columns)
        if not len(self.rates):
            return matrix
        left, right = self.shapes[rows] * self.rates, self.shapes[columns].T
        if len(self.matrices.a) > EVERY_MODE_LIMIT and len(rows) * len(columns) > EVERY_MODE_LIMIT**2:
            return aslinearoperator(matrix) + aslinearoperator(left) @ aslinearoperator(right)
        return matrix + sparse.csr_array(left @ right)

    def sparse_block(self, rows: Ints, columns: Ints) -> Sparse:
        """A block of few rows or few columns of ``D`` as a sparse array, even where `block` gives an operator."""
        matrix = self.block(rows, columns)
        if hasattr(matrix, "tocsr"):
            return matrix.tocsr()
        tall = len(columns) < len(rows)
        return sparse.csr_array(matrix @ np.eye(len(columns)) if tall else (matrix.T @ np.eye(len(rows))).T)


def damping_terms(matrices: Matrices) -> DampingTerms:
    """Add up the linear damping of every element, about the configuration of these matrices."""
    state, coefficients = matrices.state, _coefficients(matrices)
    terms = {element: element.linear_damping(state, coefficients) for element in elements_of(state.structure)}
    constants = [term.matrix for term in terms.values() if term.matrix is not None]
    betas = {element: terms[element].stiffness for element in elastic_elements(state.structure)}
    beta = max(betas.values())
    if beta > min(betas.values()):  # The sum is then no multiple of K_T.
        constants += [own * element.tangent(state, state.tensions) for element, own in betas.items() if own]
        beta = 0.0
    modal = [term.modal for term in terms.values() if term.modal] or [
        (np.zeros((state.nodes.size, 0)), np.zeros(0))
    ]
    shapes, rates = modal[0] if len(modal) == 1 else map(np.hstack, zip(*modal, strict=True))
    constant = sum(constants[1:], constants[0]) if constants else None
    alpha = sum(term.mass for term in terms.values())
    return DampingTerms(matrices, alpha, beta, shapes, rates, constant, coefficients)


def _coefficients(matrices: Matrices) -> DampingCoefficients:
    """Turn the structure's Damping into the coefficients of Rayleigh damping and modal damping.

    A ratio ``ζ`` with two frequencies gives Rayleigh damping. A ratio alone gives the modal damping matrix
    ``M Φ diag(2 ζ ω) Φᵀ M`` [1]_, for mass-normalised modes ``Φ``. In a large model only the lowest modes are
    found. Rayleigh damping is then fitted at the highest of them and at a bound on all the frequencies, and the
    modal terms correct the ratio to ``ζ`` in the modes that were found.

    References
    ----------
    .. [1] E. L. Wilson and J. Penzien, "Evaluation of orthogonal damping matrices", International Journal for
       Numerical Methods in Engineering 4, 5-10, 1972.
    """
    state = matrices.state
    given = state.structure.damping or Damping()
    alpha, beta = given.mass or 0.0, given.stiffness or 0.0
    shapes, rates = np.zeros((state.nodes.size, 0)), np.zeros(0)
    stretches = np.zeros((0, 0))
    if given.ratio and given.frequencies:
        alpha, beta = _rayleigh_coefficients(given.ratio, *(2 * np.pi * np.array(given.frequencies)))
    elif given.ratio:
        large = len(matrices.a) > EVERY_MODE_LIMIT
        modes = solve_modes(matrices, _LARGE_MODEL_MODES if large else None, whole_clusters=True)
        omega = np.abs(modes.omega)
        if large:
            alpha, beta = _rayleigh_coefficients(given.ratio, omega[-1], highest_omega(state))
            warn(
                f"In a model this large, damping.ratio holds for the lowest {len(modes)} modes, up to "
                f"{modes.frequencies[-1]:.4g} Hz. Higher ones get less; add frequencies to choose otherwise."
            )
        rates = 2 * given.ratio * omega - alpha - beta * modes.eigenvalues
        # The rows at the supports are chosen so that the quasi-static shape that they impose is not damped.
        flexibility = np.divide(1.0, modes.eigenvalues, out=np.zeros(len(modes)), where=omega > 0)
        shapes = np.zeros((state.nodes.size, len(modes)))
        shapes[matrices.a] = matrices.M_aa @ modes.vectors
        shapes[matrices.b] = matrices.K_Tab.T @ modes.vectors * flexibility
        if not large:
            # A mode's velocity is Φᵀ K_T v / ω². The members' axial share of that is taken from their
            # true rates of elongation, so that the strong damping of stiff modes does not brake a large rotation.
            elongations = matrices.B_l[:, matrices.a] @ modes.vectors
            geometric = (state.tensions / state.lengths)[:, None] * elongations
            stretches = (tension_changes(state, elongations) - geometric) * flexibility
    return DampingCoefficients(alpha, beta, shapes, rates, stretches, given.matrix)


def _rayleigh_coefficients(ratio: float, first: float, second: float) -> tuple[float, float]:
    """The ``alpha`` and ``beta`` of Rayleigh damping that has this ratio at two frequencies, in rad/s.

    With ``D = alpha M + beta K`` a mode of frequency ``ω`` has the ratio ``alpha / (2 ω) + beta ω / 2`` [1]_.

    References
    ----------
    .. [1] A. K. Chopra, "Dynamics of Structures: Theory and Applications to Earthquake Engineering", 4th ed.,
       Prentice Hall, 2012.
    """
    return float(2 * ratio * first * second / (first + second)), float(2 * ratio / (first + second))
