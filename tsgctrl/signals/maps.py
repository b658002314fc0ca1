"""What each signal means to the linear model: sparse maps from inputs to forces and from motion to outputs.

With ``q`` the free coordinates, ``s`` the driven supports and ``u`` the inputs::

    M_aa q'' + D_aa q' + K_Taa q = forces u + support_disp s + support_vel s'      s'' = support_accel u
    y = disp [q; s] + vel [q'; s'] + accel q'' + direct u
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..common.checks import Ints, Sparse, frozen
from ..elements.integrator import SUPPORT
from ..mechanics.matrices import block
from ..mechanics.operating_point import OperatingPoint
from ..structure.structure import Structure
from .kind import Loading
from .names import AnySignal, Signal, by_kind, terms_of
from .table import INPUT_KINDS, KINDS, OUTPUT_KINDS, applied_loads


class InputMatrices(NamedTuple):
    forces: Sparse  # (free, inputs)
    support_disp: Sparse  # (free, driven)
    support_vel: Sparse  # (free, driven)
    support_accel: Sparse  # (driven, inputs)


class OutputMatrices(NamedTuple):
    disp: Sparse  # (outputs, free + driven)
    vel: Sparse  # (outputs, free + driven)
    accel: Sparse  # (outputs, free)
    direct: Sparse  # (outputs, inputs)


@dataclass(frozen=True, eq=False)
class SignalMaps:
    """The linear maps of some inputs, and of any outputs, about an operating point."""

    point: OperatingPoint
    inputs: tuple[AnySignal, ...]

    @cached_property
    def driven_supports(self) -> Ints:
        """The coordinates that ``support_`` inputs move, in the order of those inputs."""
        driven = [
            signal.site for signal in terms_of(self.inputs) if INPUT_KINDS[signal.kind].action == SUPPORT
        ]
        return frozen(np.array(driven, dtype=np.int64))

    def state_labels(self) -> list[str]:
        """The physical states: displacements and velocities of the free coordinates, then of driven supports."""
        return [
            Signal(kind, coordinate % 3, coordinate // 3).name
            for coordinates in (self.point.state.a, self.driven_supports)
            for kind in ("disp", "vel")
            for coordinate in coordinates.tolist()
        ]

    def of_inputs(self) -> InputMatrices:
        """How the inputs drive the equations of motion."""
        matrices, driven, inputs = self.point.matrices, self.driven_supports, self._loading()
        return InputMatrices(
            sparse.csr_array(applied_loads(self.point, inputs) - matrices.M @ inputs.supports)[matrices.a],
            -block(matrices.K_T, matrices.a, driven).tocsr(),
            -self.point.damping.sparse_block(matrices.a, driven),
            sparse.csr_array(inputs.supports)[driven],
        )

    def of_outputs(self, outputs: Sequence[AnySignal]) -> OutputMatrices:
        """How any outputs follow from the motion and the inputs."""
        state, inputs, count = self.point.state, self._loading(), len(outputs)
        terms = [
            OUTPUT_KINDS[kind].linear(self.point, picks, inputs)
            for kind, picks in _selections(state.structure, outputs).items()
        ]
        widths = [state.nodes.size] * 3 + [len(self.inputs)]
        disp, vel, accel, direct = (_summed([t[k] for t in terms], (count, n)) for k, n in enumerate(widths))
        moving = np.r_[state.a, self.driven_supports]
        direct = sparse.csr_array(accel @ inputs.supports + direct)
        # Sorted rows are summed in one order, so that no output's round-off depends on which others are listed.
        return OutputMatrices(
            *(m.sorted_indices() for m in (disp[:, moving], vel[:, moving], accel[:, state.a], direct))
        )

    def _loading(self) -> Loading:
        structure = self.point.state.structure
        terms = [
            INPUT_KINDS[kind].linear(self.point, picks.T)
            for kind, picks in _selections(structure, self.inputs).items()
        ]
        heights = Loading.sizes(structure)._asdict()
        return Loading(
            *(_summed([term.get(key) for term in terms], (n, len(self.inputs))) for key, n in heights.items())
        )


def _selections(structure: Structure, signals: Sequence[AnySignal]) -> dict[str, Sparse]:
    """For each kind, a matrix of signals by sites, with the weights of the terms that are of that kind."""
    return {
        kind: sparse.csr_array((weights, (rows, sites)), (len(signals), KINDS[kind].site.size(structure)))
        for kind, (rows, sites, weights) in by_kind(signals).items()
    }


def _summed(terms: list[Sparse], shape: tuple[int, int]) -> Sparse:
    given = [term for term in terms if term is not None]
    return sum(given[1:], given[0]) if given else sparse.csr_array(shape)
