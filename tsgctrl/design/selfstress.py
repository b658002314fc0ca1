"""States of self-stress and mechanisms, from the equilibrium matrix."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..common.checks import Floats, positive
from ..common.errors import InputError, warn
from ..common.summary import Summarized, table
from ..mechanics.configuration import Configuration, as_drawn
from ..mechanics.matrices import Matrices
from ..mechanics.modes import DENSE_LIMIT
from ..mechanics.rigid import rigid_motions
from ..structure.structure import Structure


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
        Of the equilibrium matrix of all members, as fractions of the largest.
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
        forces = (self.states[0] / np.abs(self.states[0]).max()).round(12)
        rows = [(name, forces[own].min(), forces[own].max()) for name, own in self.structure.groups.items()]
        return f"{text}\n" + table(("group", "least", "most"), rows)


def self_stress(
    structure: Structure | Configuration, *, grouped: bool = False, tolerance: float = 1e-9
) -> SelfStress:
    """Find the states of self-stress and the mechanisms of a geometry.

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
    """
    state, tolerance = as_drawn(structure), positive(tolerance, "tolerance")
    free, count = len(state.a), len(state.lengths)
    if max(free, count) > DENSE_LIMIT:
        raise InputError(
            f"self_stress needs dense matrices, and takes up to {DENSE_LIMIT} members and free coordinates; "
            f"this has {count} and {free}. prestress and stability work at any size."
        )
    matrix = Matrices(state).A2[state.a].toarray()
    left, values, right = linalg.svd(matrix)
    largest = max(values.max(initial=0.0), 1.0)
    rank = int((values > tolerance * largest).sum())
    _warn_of_rounding(values[:rank] / largest)
    states = right[rank:]
    if grouped:
        groups = np.zeros((len(state.structure.groups), count))
        for row, own in zip(groups, state.structure.groups.values(), strict=True):
            row[own] = len(own) ** -0.5
        _, sizes, axes = linalg.svd(matrix @ groups.T)
        states = axes[(sizes > tolerance * largest).sum() :] @ groups
    pull = states @ np.where(state.structure.is_string, 1.0, -1.0)
    rigid = rigid_motions(state)
    internal = left[:, rank:] @ linalg.svd(rigid.T @ left[:, rank:])[2][rigid.shape[1] :].T
    mechanisms = np.zeros((internal.shape[1], *state.nodes.shape))
    mechanisms[:, ~state.fixed] = internal.T
    states = np.where(pull[:, None] < 0, -states, states)
    return SelfStress(state.structure, states, mechanisms, rigid.shape[1], rank, values / largest)


def _warn_of_rounding(kept: Floats) -> None:
    doubtful = kept[1:][(kept[1:] < 1e-3) & (kept[1:] < 1e-2 * kept[:-1])]
    if len(doubtful):
        warn(
            f"A singular value of {doubtful[0]:.1e} counts as nonzero, but lies far below the others, as "
            f"happens with rounded coordinates. To count it as zero pass tolerance={3 * doubtful[0]:.0e}."
        )
