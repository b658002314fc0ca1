"""Sparse factorization of matrices on the free coordinates."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..common.blocks import Blocks, add_rows, empty_blocks, factor_blocks, fill_pattern, solve_blocks
from ..common.checks import Floats, Ints, Sparse
from ..common.lanes import zeros
from ..elements.clustered import ClusteredMatrix
from ..elements.nodal import node_matrix
from ..structure.structure import Structure
from .assembly import coupled_nodes
from .configuration import Configuration
from .matrices import block

# With fewer nodes than this the factors are small in any order, so the nodes keep their own.
_MIN_NODES_TO_DISSECT = 12
# With fewer free coordinates than this SuperLU is as quick as the block factorization, and needs no compiling.
_MIN_SIZE_TO_COMPILE = 3000
# With pivoting, a diagonal pivot is kept unless it is below this fraction of the largest entry in its column.
# At 1 this would be partial pivoting, which spoils the sparse order, and at 0 nothing would bound the growth.
_PIVOT_THRESHOLD = 0.01


def node_order(structure: Structure) -> Ints:
    """An order of the nodes that keeps factors sparse, by nested dissection of the graph of the elements.

    Nested dissection [1]_ numbers last a small set of nodes that cuts the graph in two, and orders each half in
    the same way, so that elimination never couples the halves. METIS [2]_ finds those sets.

    References
    ----------
    .. [1] A. George, "Nested dissection of a regular finite element mesh", SIAM Journal on Numerical
       Analysis 10(2), 345-363, 1973.
    .. [2] G. Karypis and V. Kumar, "A fast and high quality multilevel scheme for partitioning irregular
       graphs", SIAM Journal on Scientific Computing 20(1), 359-392, 1998.
    """
    # A structure is immutable, so its order is kept beside its cached properties.
    cache = structure.__dict__
    if "_node_order" not in cache:
        count = len(structure.nodes)
        order: Any = np.arange(count)
        if count >= _MIN_NODES_TO_DISSECT:
            import pymetis

            pairs = coupled_nodes(structure)
            graph = node_matrix(pairs, np.zeros(count), np.ones(len(pairs)))
            graph.eliminate_zeros()
            order, _ = pymetis.nested_dissection(adjacency=pymetis.CSRAdjacency(graph.indptr, graph.indices))
        cache["_node_order"] = np.array(order, dtype=np.int64)
    return cache["_node_order"]


class Factor:
    """The factors of a symmetric matrix, real or complex, on a configuration's free coordinates.

    The coordinates are taken in `node_order`. A large real matrix gets the compiled block ``L D Lᵀ``
    factorization, and any other goes to SuperLU. By default neither pivots, so that the signs of the pivots are
    those of the eigenvalues. With ``pivot`` the solve is stable for indefinite matrices too, but
    ``negative_count`` has no meaning. An exactly singular matrix raises ``numpy.linalg.LinAlgError``.

    Long sliding cables add the unknowns of `ClusteredMatrix.with_slips`, each after the node that it slips over.
    """

    def __init__(self, state: Configuration, matrix: Sparse, *, pivot: bool = False) -> None:
        position = np.argsort(node_order(state.structure))
        # Where each free coordinate lies in a reordered vector that has four entries for each node.
        self._slots = 4 * position[state.a // 3] + state.a % 3
        self._blocks: Blocks | None = None
        self._lu: Any = None
        if isinstance(matrix, ClusteredMatrix):
            matrix, pulleys = matrix.with_slips()
            self._slots = np.r_[self._slots, 4 * position[pulleys] + 3]
        elif len(state.a) >= _MIN_SIZE_TO_COMPILE and not pivot and not np.iscomplexobj(matrix):
            self._blocks = _as_blocks(state.structure, matrix, self._slots)
        if self._blocks is not None:
            self._negative_count = factor_blocks(self._blocks)
            if not np.isfinite(self._blocks.diagonal).all():
                raise np.linalg.LinAlgError("The matrix is exactly singular.")
            return
        self._order = np.argsort(self._slots, kind="stable")
        ordered = sparse.csc_array(block(sparse.csr_array(matrix), self._order, self._order))
        try:
            self._lu = splu(
                ordered,
                "NATURAL",
                diag_pivot_thresh=_PIVOT_THRESHOLD * pivot,
                options={"SymmetricMode": True},
            )
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None

    @property
    def negative_count(self) -> int:
        """How many eigenvalues are negative, by Sylvester's law of inertia."""
        return self._negative_count if self._lu is None else int((self._lu.U.diagonal() < 0).sum())

    def solve(self, right: Any) -> Floats:
        """Solve for one right-hand side, or for each column of many."""
        right = np.asarray(right)
        if self._blocks is None:
            padded = np.concatenate([right, np.zeros((len(self._order) - len(right), *right.shape[1:]))])
            solved = self._lu.solve(padded[self._order])
            result = np.empty_like(solved)
            result[self._order] = solved
            return result[: len(right)]
        if np.iscomplexobj(right):
            return self.solve(right.real) + 1j * self.solve(right.imag)
        result, x = np.empty(right.shape), zeros(len(self._blocks.diagonal) // 3)
        for column in np.ndindex(right.shape[1:]):
            x[self._slots] = right[:, *column]
            solve_blocks(self._blocks, x)
            result[:, *column] = x[self._slots]
        return result


def _as_blocks(structure: Structure, matrix: Sparse, slots: Ints) -> Blocks | None:
    """The matrix in block form, or None if it couples nodes that the structure's fill pattern does not.

    Each constrained coordinate gets a 1 on the diagonal, which keeps the blocks invertible.
    """
    cache = structure.__dict__
    if "_fill_pattern" not in cache:
        cache["_fill_pattern"] = fill_pattern(
            len(structure.nodes), np.argsort(node_order(structure))[coupled_nodes(structure)]
        )
    blocks, rows = empty_blocks(*cache["_fill_pattern"]), sparse.csr_array(matrix, dtype=float)
    # A block is three columns of four entries, so its own diagonal is every fifth of those twelve.
    blocks.diagonal.reshape(-1, 12)[:, ::5] = 1.0
    blocks.diagonal[12 * (slots // 4) + 5 * (slots % 4)] = 0.0
    indices = rows.indptr.astype(np.int64), rows.indices.astype(np.int64, copy=False)
    return blocks if add_rows(blocks, slots, *indices, rows.data) else None
