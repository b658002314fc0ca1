"""The factored tangent stiffness that Newton's method and load paths solve with, and the steps that it gives."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..common.checks import EPSILON, Floats
from ..structure.structure import cables_of
from .assembly import stiffness_bound, tangent_stiffness
from .configuration import Configuration
from .factor import Factor
from .matrices import block
from .rigid import rigid_motions

# The least shift of each diagonal entry, relative to the stiffness that meets at its node. It must exceed the
# round-off of assembly and factorization, so that a mechanism does not count as an unstable mode, and should be
# no larger than that, so that it hides no real instability.
_ROUND_OFF_SHIFT = 50 * EPSILON
# A shift that makes the matrix exactly singular is multiplied by this. Any factor a little above 1 would do.
_SHIFT_RETRY_FACTOR = 1.5


class TangentFactor:
    """The factors of the shifted tangent stiffness ``K_Taa + shift I``.

    A further shift at the level of round-off is always added, so that a mechanism can be factored. If the
    structure carries no load, its open rigid-body motions are projected out of every solution. The projection
    is weighted by mass, unless a free node has none.

    Attributes
    ----------
    negative_count : int
        The number of negative eigenvalues of the shifted matrix.
    """

    def __init__(self, state: Configuration, shift: float = 0.0, tensions: Floats | None = None) -> None:
        tensions = state.tensions if tensions is None else tensions
        matrix = block(tangent_stiffness(state, tensions), state.a, state.a)
        shifts = shift + _ROUND_OFF_SHIFT * stiffness_bound(state)[state.a // 3]
        try:
            self._factor = Factor(state, matrix + sparse.diags_array(shifts))
        except np.linalg.LinAlgError:  # The shift hit an eigenvalue exactly.
            self._factor = Factor(state, matrix + sparse.diags_array(_SHIFT_RETRY_FACTOR * shifts))
        self.negative_count = self._factor.negative_count
        loaded = (state.loads + state.structure.weights).ravel()[state.a].any()
        self._rigid = np.zeros((len(state.a), 0)) if loaded else rigid_motions(state)
        masses = state.structure.nodal_masses[state.a // 3]
        weighted = self._rigid.T * (masses if masses.all() else 1.0)
        self._to_rigid_amplitudes = np.linalg.solve(weighted @ self._rigid, weighted)

    def solve(self, forces: Floats) -> Floats:
        """The displacement of the free coordinates under these forces."""
        step = self._factor.solve(forces)
        return step - self._rigid @ (self._to_rigid_amplitudes @ step)


def displaced(state: Configuration, step: Floats) -> Configuration:
    """The configuration after a step of its free coordinates."""
    nodes = state.nodes.copy()
    nodes.ravel()[state.a] += step
    return replace(state, nodes=nodes)


def relative_step(state: Configuration, step: Floats) -> float:
    """The largest change that a step makes in any member's vector, as a fraction of that member's length.

    For a stiff member this is about the angle through which it turns, in radians.
    """
    change = displaced(state, step).vectors - state.vectors
    # A taut segment's share of the rest length shrinks with it, so that no step takes a pulley past its neighbour.
    is_sliding = cables_of(state.structure).is_segment & ~state.slack
    lengths = np.maximum(state.lengths, state.rest_lengths * ~is_sliding)
    return float((np.linalg.norm(change, axis=1) / lengths).max())
