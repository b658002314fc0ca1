"""A reduced model for every frequency: the lowest modes, and Ritz vectors in place of all the others.

A truncation treats the modes that it drops as static. That is wrong wherever the excitation or the loop reaches
their frequencies. Here they keep their inertia, in a basis that is built from sparse solves with the full model.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..common.checks import TINY, Floats, Sparse
from ..equations.linear import SecondOrderSystem
from ..mechanics.factor import Factor
from ..mechanics.modes import Modes, highest_omega
from .error import Reference
from .order import Reduction
from .truncation import (
    ResidualFlexibility,
    lowest_modes,
    new_directions,
    select_modes,
    truncate,
    unsplit_count,
)

# There is one shift for each decade above the kept modes, up to this many. Each costs a sparse factorization.
_MAX_SHIFTS = 5
# A pattern needs no vectors if the kept modes hold all but this fraction of it, which is their own error.
_WITHIN_MODES = 1e-7


class WideBand:
    """Projections of a system on its lowest modes and on rational Krylov spaces of its load patterns.

    For each shift ``σ``, the first block of vectors solves ``(K + σ² M) x = f`` for the patterns ``f``, and each
    later block does so for the inertia forces of the one before. The shifts run from zero, which keeps the static
    gain, to the highest natural frequency. Modes that the patterns excite strongly are the first to be resolved.

    Attributes
    ----------
    width : int
        The number of independent patterns.
    block : int
        The most vectors that each moment adds.
    max_moments : int
        The most moments that fit in the room. It is zero if there are too many patterns.
    """

    def __init__(self, full: SecondOrderSystem, count: int, room: int, patterns: Sparse) -> None:
        """Keep ``count`` modes, and at most ``room`` Ritz vectors. The patterns are columns of nodal forces."""
        modes = lowest_modes(full, count)
        self.full, self.modes = full, select_modes(modes, np.arange(unsplit_count(modes, count)))
        self.room, self._flexibility = room, ResidualFlexibility(full, modes)
        used = np.flatnonzero(abs(patterns).sum(axis=0))
        fits = len(used) <= room
        loads, shapes = sparse.csc_array(patterns)[:, used[: len(used) * fits]].toarray(), self.modes.vectors
        beyond = np.linalg.norm(loads - full.M @ (shapes @ (shapes.T @ loads)), axis=0)
        self._loads = _independent(loads[:, beyond > _WITHIN_MODES * np.linalg.norm(loads, axis=0)])
        self._low, width = float(np.abs(modes.omega).max()), max(self._loads.shape[1], 1)
        high = max(highest_omega(full.point.state), 2 * self._low)
        # Fewer shifts are taken where that leaves room for two moments, so that two models can be compared.
        number = max(min(int(np.ceil(np.log10(high / self._low))), _MAX_SHIFTS, room // (2 * width) - 1), 1)
        self._shifts = [0.0, *np.geomspace(self._low, high, 2 * number + 1)[1::2].tolist()]
        self.width, self.block = width, width * len(self._shifts)
        self.max_moments = room // self.block * fits

    def basis(self, moments: int) -> Floats:
        """The modes, and so many blocks of vectors for each shift."""
        basis = self.modes.vectors
        for shift in self._shifts:
            basis = self._with_sequence(basis, shift, self._loads, moments)
        return basis

    def enriched(self, basis: Floats, loads: Floats, omega: float, count: int) -> Floats:
        """A basis with up to ``count`` more vectors, for the response to these loads at about ``omega`` rad/s."""
        loads = _independent(loads)
        blocks = max(count // max(loads.shape[1], 1), 1)
        return self._with_sequence(basis, max(omega / 2, self._low), loads, blocks)

    def _with_sequence(self, basis: Floats, shift: float, loads: Floats, blocks: int) -> Floats:
        """A basis with the Krylov sequence of one shift added."""
        if not loads.size:
            return basis
        full, modes = self.full, self.modes.vectors
        factor = Factor(full.point.state, full.K + shift**2 * full.M) if shift else None
        own = np.empty((len(modes), modes.shape[1] + blocks * loads.shape[1]), order="F")
        own[:, : modes.shape[1]], size = modes, modes.shape[1]
        for _ in range(blocks):
            solved = factor.solve(loads) if factor else self._flexibility.deflection(modes, loads)
            block = new_directions(full.M, own[:, :size], solved)
            if not block.size:
                break
            own[:, size : size + block.shape[1]] = block
            size, loads = size + block.shape[1], full.M @ block
        return np.hstack([basis, new_directions(full.M, basis, own[:, modes.shape[1] : size])])

    def reduction(self, basis: Floats, other: Reduction | None = None) -> Reduction:
        """The projection on a basis. Its error is measured against ``other``, if that is given."""
        full, kept = self.full, self.modes
        ritz = basis[:, len(kept) :]
        values, rotation = np.linalg.eigh(ritz.T @ (full.K @ ritz))
        form = truncate(full, _extended(kept, np.maximum(values, TINY), ritz @ rotation), None)
        reference = Reference(full)
        if other is not None:
            reference = Reference(full, other.form.realize(full.outputs), float(kept.omega[-1]))
        note = (
            f"It keeps the modes up to {kept.frequencies[-1]:.4g} Hz, and {len(values)} Ritz vectors "
            "stand for the higher ones."
        )
        return Reduction(form, reference, "modal", (note,))


def _independent(columns: Floats) -> Floats:
    """An orthonormal basis of these columns."""
    return new_directions(sparse.eye_array(len(columns), format="csr"), columns[:, :0], columns)


def _extended(modes: Modes, eigenvalues: Floats, vectors: Floats) -> Modes:
    """The modes, followed by Ritz vectors as elastic modes whose participation is not known."""
    count = len(eigenvalues)
    return replace(
        modes,
        eigenvalues=np.r_[modes.eigenvalues, eigenvalues],
        vectors=np.hstack([modes.vectors, vectors]),
        kinds=modes.kinds + ("elastic",) * count,
        clusters=np.r_[modes.clusters, modes.clusters[-1] + 1 + np.arange(count)],
        multiplicities=np.r_[modes.multiplicities, np.ones(count, int)],
        participation=np.pad(modes.participation, ((0, count), (0, 0)), constant_values=np.nan),
    )
