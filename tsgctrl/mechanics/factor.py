"""Sparse factorization of matrices on the free coordinates."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..common.checks import Floats, Ints
from ..structure.structure import Structure
from .configuration import Configuration
from .matrices import Sparse, block, node_matrix

_DISSECT_FROM = 12  # nodes


def node_order(structure: Structure) -> Ints:
    """The nodes in an order that keeps factors sparse: METIS's nested dissection of the node graph."""
    kept = structure.__dict__  # A structure is immutable, so its order is kept beside its cached properties.
    if "_node_order" not in kept:
        count = len(structure.nodes)
        order: Any = np.arange(count)
        if count >= _DISSECT_FROM:
            import pymetis

            graph = node_matrix(structure, np.zeros(count), np.ones(len(structure.pairs)))
            graph.eliminate_zeros()
            order, _ = pymetis.nested_dissection(adjacency=pymetis.CSRAdjacency(graph.indptr, graph.indices))
        kept["_node_order"] = np.array(order, dtype=np.int64)
    return kept["_node_order"]


class Factor:
    """The factors of a symmetric matrix, real or complex, on a configuration's free coordinates.

    Raises ``numpy.linalg.LinAlgError`` if the matrix is exactly singular. With ``pivot`` the solve is
    stable for indefinite matrices, but ``negative`` has no meaning.
    """

    def __init__(self, state: Configuration, matrix: Sparse, *, pivot: bool = False) -> None:
        rank = np.argsort(node_order(state.structure))
        self._order = np.argsort(rank[state.a // 3], kind="stable")
        ordered = sparse.csc_array(block(sparse.csr_array(matrix), self._order, self._order))
        try:
            self._lu = splu(
                ordered, "NATURAL", diag_pivot_thresh=0.01 * pivot, options={"SymmetricMode": True}
            )
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None

    @property
    def negative(self) -> int:
        """How many eigenvalues are negative, by Sylvester's law of inertia."""
        return int((self._lu.U.diagonal() < 0).sum())

    def solve(self, right: Any) -> Floats:
        """Solve for one right-hand side, or for each column of many."""
        solved = self._lu.solve(np.asarray(right)[self._order])
        result = np.empty_like(solved)
        result[self._order] = solved
        return result
