"""The small rotation that best fits the motion of each node set.

With ``r`` the arms from the set's centroid, the rotation ``θ`` that minimizes ``Σ |u - ū - θ × r|²`` solves
``J θ = Σ r × u``, where ``J = Σ (|r|² I - r rᵀ)``. Every node counts equally.
"""

import numpy as np
from scipy import sparse

from ..common.checks import Floats, Ints, Sparse
from ..mechanics.configuration import Configuration
from ..structure.structure import AXES

# Nodes lie on a line if they are off it by less than about this fraction of its length. The rotation about that
# line would magnify their displacements by the inverse. An axis is across the line to within the same angle.
_OFF_LINE = 1e-4


def rotation_fit(state: Configuration, sites: Ints) -> Sparse:
    """The matrix from all coordinates to the rotations at these sites, which are ``3 * node set + axis``."""
    sets = list(state.structure.node_sets.values())
    rows, columns, weights = [], [], []
    for row, site in enumerate(sites.tolist()):
        nodes = sets[site // 3]
        arms, inertia = _arms_and_inertia(state, nodes)
        weights.append(
            np.cross(np.linalg.pinv(inertia, _OFF_LINE**2, hermitian=True)[site % 3], arms).ravel()
        )
        columns.append((3 * nodes[:, None] + np.arange(3)).ravel())
        rows.append(np.full(3 * len(nodes), row))
    entries = np.concatenate(weights), (np.concatenate(rows), np.concatenate(columns))
    matrix = sparse.csr_array(entries, shape=(len(sites), state.nodes.size))
    matrix.eliminate_zeros()
    return matrix


def fitted_rotations(state: Configuration, motion: Floats) -> Floats:
    """The same at every site, by a direct least-squares fit, as the check on that matrix."""
    rotations = []
    for nodes in state.structure.node_sets.values():
        arms, moved = _arms_and_inertia(state, nodes)[0], motion.reshape(-1, 3)[nodes]
        turns = np.column_stack([np.cross(axis, arms).ravel() for axis in np.eye(3)])
        rotations.append(np.linalg.lstsq(turns, (moved - moved.mean(axis=0)).ravel(), _OFF_LINE)[0])
    return np.ravel(rotations)


def undetermined(state: Configuration, site: int, name: str) -> str:
    """Why a node set does not show its rotation about an axis, or an empty string."""
    title, nodes = list(state.structure.node_sets.items())[site // 3]
    values, vectors = np.linalg.eigh(_arms_and_inertia(state, nodes)[1])
    if np.linalg.norm(vectors[site % 3, values <= _OFF_LINE**2 * values[-1]]) <= _OFF_LINE:
        return ""
    return (
        f"The nodes of {title!r} lie {'on one line' if values[-1] else 'at one place'}, so they do not fix "
        f"{name}, their rotation about {AXES[site % 3]}. Add a node to the set."
    )


def _arms_and_inertia(state: Configuration, nodes: Ints) -> tuple[Floats, Floats]:
    arms = state.nodes[nodes] - state.nodes[nodes].mean(axis=0)
    return arms, (arms**2).sum() * np.eye(3) - arms.T @ arms
