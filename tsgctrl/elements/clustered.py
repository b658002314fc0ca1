"""Stiffness matrices with sliding cables, kept sparse.

A cable's axial stiffness ``w g gᵀ`` couples all its nodes, where ``g`` is the gradient of its whole length. Where
those blocks would be large, the matrix is kept as its sparse part and the vectors ``g``.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..common.checks import Floats, Ints, Sparse
from ..structure.cables import CableTable
from ..structure.parts import same

# The cables' blocks are written out if they have no more entries than this, as for one cable of 55 segments. A
# small model thus has ordinary sparse arrays, at no noticeable cost.
_MOST_WRITTEN_OUT = 30_000


class ClusteredMatrix(LinearOperator):
    """``local + (S rows)ᵀ diag(weights) (S columns)``, where ``S`` sums over each cable's segments.

    It can be multiplied, added, scaled and sliced as a sparse array can. ``tocsr`` and ``toarray`` write it out.
    """

    def __init__(
        self, local: Sparse, rows: Sparse, columns: Sparse, weights: Any, cables: CableTable
    ) -> None:
        super().__init__(np.result_type(local.dtype, weights), local.shape)
        self.local, self.weights, self.cables = sparse.csr_array(local), weights, cables
        self._rows, self._columns = rows, columns  # Each has a row for each of ``cables.segments``.
        count = len(cables.segments)
        sums = sparse.csr_array((np.ones(count), np.arange(count), cables.starts))
        self._left, self._right = (sums @ rows).T @ sparse.diags_array(weights), sums @ columns

    @property
    def nnz(self) -> int:
        """How many numbers are stored."""
        return int(self.local.nnz + self._rows.nnz)

    @property
    def data(self) -> Floats:
        """The entries of the sparse part, and the stiffness that each segment has in `with_slips`."""
        return np.r_[self.local.data, self.weights * np.diff(self.cables.starts)]

    def diagonal(self) -> Floats:
        """The main diagonal."""
        return self.local.diagonal() + self._left.multiply(self._right.T).sum(axis=1)

    def tocsr(self) -> Sparse:
        """The matrix as a sparse array, with a full block for each cable."""
        return sparse.csr_array(self.local + self._left @ self._right)

    def toarray(self) -> Floats:
        """The matrix as a dense array."""
        return self.tocsr().toarray()

    def with_slips(self) -> tuple[Sparse, Ints]:
        """A larger sparse matrix of which this one is the Schur complement, and the node of each new unknown.

        The new unknowns are the lengths that slip from one segment to the next. Each of a cable's ``n`` segments
        has the stiffness ``n w``, so that in series they have ``w``. The slips' own block is positive definite,
        so both matrices have equally many negative eigenvalues.
        """
        cables = self.cables
        before = np.delete(np.arange(len(cables.segments)), cables.starts[1:] - 1)
        slips = np.arange(len(before))
        passed = sparse.csr_array(
            (np.repeat([1.0, -1.0], len(slips)), (np.r_[before, before + 1], np.r_[slips, slips]))
        )
        stretches = sparse.hstack([self._columns, passed], format="csr")
        stiffnesses = (self.weights * np.diff(cables.starts))[cables.owners]
        idle = sparse.diags_array(1.0 * (stiffnesses[before] == 0))  # the slips of slack cables
        whole = (
            sparse.block_diag([self.local, idle]) + stretches.T @ sparse.diags_array(stiffnesses) @ stretches
        )
        return sparse.csr_array(whole), cables.far_ends[before]

    def _with(self, local: Sparse, weights: Any) -> "ClusteredMatrix":
        return ClusteredMatrix(local, self._rows, self._columns, weights, self.cables)

    def _matmat(self, other: Any) -> Any:
        return self.local @ other + self._left @ (self._right @ other)

    def _transpose(self) -> "ClusteredMatrix":
        return ClusteredMatrix(self.local.T, self._columns, self._rows, self.weights, self.cables)

    def _adjoint(self) -> "ClusteredMatrix":
        return self._with(self.local.conj(), self.weights.conj())._transpose()

    def __matmul__(self, other: Any) -> Any:
        return super().__matmul__(other) if isinstance(other, LinearOperator) else self._matmat(other)

    def __rmatmul__(self, other: Any) -> Any:
        return other @ self.local + (other @ self._left) @ self._right

    def __getitem__(self, key: Any) -> "ClusteredMatrix":
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        if np.isscalar(rows) or np.isscalar(columns) or slice not in (type(rows), type(columns)):
            raise IndexError(
                "Take rows and columns in turn, as in K[rows][:, columns], or call tocsr() first."
            )
        local = self.local[rows][:, columns]
        return ClusteredMatrix(
            local, self._rows[:, rows], self._columns[:, columns], self.weights, self.cables
        )

    def __add__(self, other: Any) -> Any:
        if sparse.issparse(other):
            return self._with(self.local + other, self.weights)
        if isinstance(other, ClusteredMatrix) and same(*((m._rows, m._columns) for m in (self, other))):
            return self._with(self.local + other.local, self.weights + other.weights)
        return self.toarray() + other if isinstance(other, np.ndarray) else super().__add__(other)

    def __mul__(self, factor: Any) -> Any:
        return (
            self._with(factor * self.local, factor * self.weights) if np.isscalar(factor) else NotImplemented
        )

    def __neg__(self) -> Any:
        return self * -1.0

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    __radd__, __rmul__ = __add__, __mul__


def axial_matrix(
    cables: CableTable, B_l: Sparse, of_cables: Floats, of_members: Floats | float = 0.0
) -> Sparse:
    """``(S B_l)ᵀ diag(of_cables) (S B_l) + B_lᵀ diag(of_members) B_l``. Both hold a value for each member."""
    local = B_l.T.tocsr() @ (sparse.diags_array(of_cables * ~cables.is_segment + of_members) @ B_l)
    if not len(cables):
        return local
    stretches = B_l[cables.segments]
    matrix = ClusteredMatrix(local, stretches, stretches, of_cables[cables.firsts], cables)
    return matrix if ((3 * np.diff(cables.starts) + 3) ** 2).sum() > _MOST_WRITTEN_OUT else matrix.tocsr()
