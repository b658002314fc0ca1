"""States of self-stress and mechanisms, from the equilibrium matrix."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from ..common.checks import Floats, positive
from ..common.errors import InputError, warn
from ..common.summary import Summarized, table
from ..mechanics.configuration import Configuration, as_drawn
from ..mechanics.matrices import Matrices
from ..mechanics.modes import DENSE_LIMIT
from ..mechanics.rigid import rigid_motions
from ..structure.structure import Structure, cables_of

# A singular value that counts as nonzero draws a warning if it is below the first of these fractions of the
# largest, and below the second of the one before it. Rounding coordinates to three or more digits lifts a
# zero to about that level and leaves such a gap, whereas the values of a slender structure fall gradually.
_DOUBTFUL_SINGULAR_VALUE = 1e-3
_RANK_GAP = 1e-2
# The summary rounds normalized forces to this many decimals, so that round-off prints as zero.
_SUMMARY_DECIMALS = 12


@dataclass(frozen=True, eq=False, repr=False)
class SelfStress(Summarized):
    """The two null spaces of the equilibrium matrix, each as an orthonormal basis.

    Attributes
    ----------
    structure : Structure
    states : ndarray, shape (count, m)
        Member forces that balance with no load.
    mechanisms : ndarray, shape (count, n, 3)
        Motions that stretch no member to first order, without those of a rigid body.
    rigid_motions : int
        How many rigid-body motions the supports leave.
    rank : int
    singular_values : ndarray
        Those of the equilibrium matrix of all members, as fractions of the largest.
    """

    structure: Structure
    states: Floats
    mechanisms: Floats
    rigid_motions: int
    rank: int
    singular_values: Floats

    def summary(self) -> str:
        """The counts, and each group's forces if there is just one state."""
        text = (
            f"States of self-stress: {len(self.states)}; mechanisms: {len(self.mechanisms)}; "
            f"rigid-body motions: {self.rigid_motions}; rank {self.rank}"
        )
        if len(self.states) != 1:
            return text
        forces = (self.states[0] / np.abs(self.states[0]).max()).round(_SUMMARY_DECIMALS)
        rows = [(name, forces[own].min(), forces[own].max()) for name, own in self.structure.groups.items()]
        return f"{text}\n" + table(("group", "least", "most"), rows)


def self_stress(
    structure: Structure | Configuration, *, grouped: bool = False, tolerance: float = 1e-9
) -> SelfStress:
    """Find the states of self-stress and the mechanisms of a geometry.

    They come from the singular value decomposition of the equilibrium matrix A, which maps member forces to
    forces on the free coordinates [1]_ [2]_. The states of self-stress span the null space of A. The
    mechanisms span that of Aᵀ, less the rigid-body motions. A sliding cable has one force, and so one column.

    Parameters
    ----------
    structure : Structure or Equilibrium
        A Structure is taken as drawn. Its forces, areas and materials play no part.
    grouped : bool
        Keep only the states in which all members of a group carry one force.
    tolerance : float
        Singular values below this fraction of the largest count as zero. The matrix holds direction
        cosines, so units do not matter. Raise it for coordinates with few digits.

    Returns
    -------
    SelfStress

    References
    ----------
    .. [1] S. Pellegrino and C. R. Calladine, "Matrix analysis of statically and kinematically
       indeterminate frameworks", International Journal of Solids and Structures 22(4), 409-428, 1986.
    .. [2] S. Pellegrino, "Structural computations with the singular value decomposition of the
       equilibrium matrix", International Journal of Solids and Structures 30(21), 3025-3035, 1993.

    Examples
    --------
    A triangular prism has 12 members and 18 coordinates, and so by Maxwell's rule as many states of self-stress
    as mechanisms, besides its six rigid-body motions:

    >>> import tsgctrl as tsg
    >>> found = tsg.self_stress(tsg.shapes.prism())
    >>> len(found.states), len(found.mechanisms), found.rigid_motions
    (1, 1, 6)
    """
    state, tolerance = as_drawn(structure), positive(tolerance, "tolerance")
    free, count = len(state.a), len(state.lengths)
    if max(free, count) > DENSE_LIMIT:
        raise InputError(
            f"self_stress needs dense matrices, and takes up to {DENSE_LIMIT} members and free coordinates; "
            f"this has {count} and {free}. prestress and stability work at any size."
        )
    matrix, cables = Matrices(state).A2[state.a].toarray(), cables_of(state.structure)
    per_cable = cables.S @ sparse.diags_array(
        cables.counts**-0.5
    )  # orthonormal, with one force in each cable
    left, values, right = linalg.svd(matrix @ per_cable.T)
    largest = max(values.max(initial=0.0), 1.0)
    rank = int((values > tolerance * largest).sum())
    _warn_of_rank_gap(values[:rank] / largest)
    states = right[rank:] @ per_cable
    if grouped:
        groups = _group_forces(state.structure)
        _, sizes, axes = linalg.svd(matrix @ groups.T)
        states = axes[(sizes > tolerance * largest).sum() :] @ groups
    # The sign of a state is arbitrary. It is chosen so that, on the whole, strings pull and bars push.
    orientation = states @ np.where(state.structure.is_string, 1.0, -1.0)
    rigid = rigid_motions(state)
    internal = left[:, rank:] @ linalg.svd(rigid.T @ left[:, rank:])[2][rigid.shape[1] :].T
    mechanisms = np.zeros((internal.shape[1], *state.nodes.shape))
    mechanisms[:, ~state.fixed] = internal.T
    states = np.where(orientation[:, None] < 0, -states, states)
    return SelfStress(state.structure, states, mechanisms, rigid.shape[1], rank, values / largest)


def _group_forces(structure: Structure) -> Floats:
    """Orthonormal rows of member forces, one for each group. Groups that share a cable count as one."""
    group = np.repeat(np.arange(len(structure.groups)), list(map(len, structure.groups.values())))
    joined = sparse.csr_array(
        (np.ones(len(group)), (group, group[cables_of(structure).leads])), (group[-1] + 1,) * 2
    )
    count, labels = connected_components(joined, directed=False)
    rows = np.eye(count)[:, labels[group]]
    return rows * rows.sum(axis=1, keepdims=True) ** -0.5


def _warn_of_rank_gap(kept: Floats) -> None:
    doubtful = kept[1:][(kept[1:] < _DOUBTFUL_SINGULAR_VALUE) & (kept[1:] < _RANK_GAP * kept[:-1])]
    if len(doubtful):
        warn(
            f"A singular value of {doubtful[0]:.1e} counts as nonzero, but lies far below the others, as "
            f"happens with rounded coordinates. To count it as zero pass tolerance={3 * doubtful[0]:.0e}."
        )
