"""Reading signals from the signal buffer."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.checks import Floats, Ints
from ...common.jit import inline
from ...elements.mesh import index_array


class OutputMap(NamedTuple):
    """Signals as a sparse matrix times the signal buffer, less an offset.

    Nearly every row has one entry. So the first of each row is kept in arrays with no row index, and the others
    as triplets, which is the hybrid format of Bell and Garland.

    References
    ----------
    .. [1] N. Bell and M. Garland, "Implementing sparse matrix-vector multiplication on throughput-oriented
       processors", Proceedings of the Conference on High Performance Computing Networking, Storage and Analysis
       (SC '09), article 18, 2009.
    """

    columns: Ints
    weights: Floats
    offsets: Floats
    further: Ints  # the row and the column of each further entry
    further_weights: Floats


class Row(NamedTuple):
    """One signal: the entries of the signal buffer that it sums, each with its weight, and its offset."""

    terms: list[tuple[int, float]]
    offset: float = 0.0


def summed(rows: Sequence[tuple[Row, float]]) -> Row:
    """The sum of some signals, each with its weight."""
    terms = [(entry, factor * weight) for row, factor in rows for entry, weight in row.terms]
    return Row(terms, sum(factor * row.offset for row, factor in rows))


def output_map(rows: Sequence[Row]) -> OutputMap:
    """The map to these signals."""
    further = [(k, *term) for k, row in enumerate(rows) for term in row.terms[1:]]
    return OutputMap(
        index_array([row.terms[0][0] for row in rows]),
        np.array([row.terms[0][1] for row in rows], dtype=float),
        np.array([row.offset for row in rows], dtype=float),
        index_array([entry[:2] for entry in further]),
        np.array([entry[2] for entry in further], dtype=float),
    )


@inline
def gather(outputs: OutputMap, signal_buffer: Floats, result: Floats, first: int) -> None:
    """Write the present values of the signals into ``result``, from ``first`` on."""
    for k in range(len(outputs.columns)):
        result[np.uint64(first + k)] = (
            outputs.weights[k] * signal_buffer[outputs.columns[k]] - outputs.offsets[k]
        )
    for k in range(len(outputs.further_weights)):
        row, column = outputs.further[2 * k], outputs.further[2 * k + 1]
        result[first + row] += outputs.further_weights[k] * signal_buffer[column]
