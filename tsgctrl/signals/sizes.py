"""How large each signal could be for a motion of unit energy. Dividing a signal by its size removes its unit.

The sizes are only scales, so they use the lumped masses, and give a driven support the whole structure's mass.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..common.checks import Floats
from .maps import SignalMaps
from .names import AnySignal


def input_sizes(maps: SignalMaps) -> Floats:
    """The norm of each input's column of ``B`` in energy-scaled states: ``√(fᵀ M⁻¹ f)`` for its forces ``f``."""
    matrices, masses = maps.of_inputs(), maps.point.state.structure.nodal_masses
    squares = matrices.forces.power(2).T @ (1 / masses[maps.point.state.a // 3])
    return np.sqrt(squares + masses.sum() * matrices.support_accel.power(2).sum(axis=0))


def output_sizes(maps: SignalMaps, outputs: Sequence[AnySignal]) -> Callable[[float], Floats]:
    """A function of ω that bounds each output, for a vibration at ω whose energy-scaled state has unit norm.

    The velocity then has at most unit mass norm, the displacement ``1 / ω`` and the acceleration ``ω``.
    """
    matrices, masses = maps.of_outputs(outputs), maps.point.state.structure.nodal_masses
    inertias = np.r_[masses[maps.point.state.a // 3], np.full(len(maps.driven_supports), masses.sum())]
    disp, vel, accel = (np.sqrt(each.power(2) @ (1 / inertias[: each.shape[1]])) for each in matrices[:3])
    return lambda omega: disp / omega + vel + accel * omega
