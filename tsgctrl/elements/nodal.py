"""Sparse matrices on the nodes: connectivity and mass."""

import numpy as np
from scipy import sparse

from ..common.checks import Floats, Ints, Sparse
from ..structure.structure import Structure


def connectivity(structure: Structure) -> Sparse:
    """``C``: a row for each member, -1 at its first node and 1 at its second."""
    count = len(structure.pairs)
    entries = np.tile([-1.0, 1.0], count), structure.pairs.flatten(), np.arange(0, 2 * count + 1, 2)
    return sparse.csr_array(entries, shape=(count, len(structure.nodes)))


def node_matrix(pairs: Ints, diagonal: Floats, between: Floats) -> Sparse:
    """A symmetric n × n matrix from its diagonal and one off-diagonal value for each pair of nodes."""
    first, second = pairs.T
    nodes = np.arange(len(diagonal))
    places = np.concatenate([nodes, first, second]), np.concatenate([nodes, second, first])
    return sparse.csr_array((np.concatenate([diagonal, between, between]), places))


def mass_coupling(structure: Structure) -> Floats:
    """Each member's mass matrix entry between its two nodes: a sixth of its mass, or 0 if mass is lumped."""
    return structure.member_masses * (0.0 if structure.lumped else 1 / 6)


def node_mass(structure: Structure) -> Sparse:
    """The n × n mass matrix that each axis shares."""
    coupling = mass_coupling(structure)
    coupled = np.bincount(structure.pairs.ravel(), np.repeat(coupling, 2), len(structure.nodes))
    matrix = node_matrix(structure.pairs, structure.nodal_masses - coupled, coupling)
    matrix.eliminate_zeros()
    return matrix


def on_each_axis(matrix: Sparse) -> Sparse:
    """The Kronecker product with the 3 × 3 identity."""
    entries = matrix.tocoo()
    rows, columns = ((3 * index[:, None] + np.arange(3)).ravel() for index in entries.coords)
    return sparse.csr_array((entries.data.repeat(3), (rows, columns)), shape=[3 * n for n in matrix.shape])
