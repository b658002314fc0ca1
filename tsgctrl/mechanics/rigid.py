"""The rigid-body motions that a structure's supports leave open."""

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from ..common.checks import Floats, Ints
from ..elements.nodal import node_matrix
from ..structure.structure import Structure
from .assembly import coupled_nodes, grounded
from .configuration import Configuration

# Rigid-body motions of unit size count as dependent, or as leaving the supports still, below this singular
# value. It must be above the round-off of coordinates that are meant to lie on one line, and below any offset
# from that line, relative to the component's size, that is drawn on purpose.
_RANK_TOLERANCE = 1e-9


def connected_nodes(structure: Structure) -> list[Ints]:
    """The nodes of each connected component."""
    pairs = coupled_nodes(structure, elastic=True)
    graph = node_matrix(pairs, np.ones(len(structure.nodes)), np.ones(len(pairs)))
    _, labels = connected_components(graph, directed=False)
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def rigid_motions(state: Configuration) -> Floats:
    """An orthonormal basis, on the free coordinates, of the rigid-body motions that supports and floor allow.

    Each connected component has three translations and up to three rotations. The combinations that it is
    allowed are the null space of their rows at the constrained coordinates.
    """
    columns, held = [np.zeros((len(state.a), 0))], grounded(state)
    for nodes in connected_nodes(state.structure):
        if len(nodes) == 1:  # It only anchors dampers.
            continue
        arms = state.nodes[nodes] - state.nodes[nodes].mean(axis=0)
        arms /= np.abs(arms).max()
        translations = np.tile(np.eye(3), (len(nodes), 1))
        rotations = [np.cross(axis, arms).ravel() for axis in np.eye(3)]
        motions = linalg.orth(np.column_stack([translations, *rotations]), rcond=_RANK_TOLERANCE)
        constrained = motions[held[nodes].ravel()]
        # Rows of zeros give every motion a singular value, however few the supports are.
        padded = np.vstack([constrained, np.zeros((6, constrained.shape[1]))])
        _, singular_values, right_vectors = np.linalg.svd(padded, full_matrices=False)
        allowed = motions @ right_vectors[singular_values < _RANK_TOLERANCE].T
        on_all_nodes = np.zeros((len(state.nodes), 3, allowed.shape[1]))
        on_all_nodes[nodes] = allowed.reshape(len(nodes), 3, allowed.shape[1])
        columns.append(on_all_nodes.reshape(state.nodes.size, allowed.shape[1])[state.a])
    return np.hstack(columns)
