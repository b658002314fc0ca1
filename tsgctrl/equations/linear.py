"""The linear equations of motion: sparse and second order, with first-order forms on request."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import linalg

from ..common.checks import Floats, Sparse
from ..common.errors import InputError
from ..lti.realization import Realization
from ..mechanics.modes import DENSE_LIMIT, Modes, solve_modes
from ..mechanics.operating_point import OperatingPoint
from ..signals.maps import SignalMaps
from ..signals.names import AnySignal, names_of

# A modal damping coefficient 2ζω below this fraction of the largest is set to zero. It is some tens of
# EPSILON, so that round-off does not make an undamped mode, such as a rigid-body one, appear to decay.
_NEGLIGIBLE_DAMPING = 1e-14


class StateForm(Protocol):
    """A choice of first-order states for a second-order system: all of its modes, or a reduction of them."""

    @property
    def full(self) -> "SecondOrderSystem":
        """The full-order system that these states represent or approximate."""

    @property
    def order(self) -> int:
        """The number of states."""

    def labels(self) -> list[str]:
        """A name for each state."""

    def modal_states(self) -> tuple[Modes, Floats | None]:
        """The modes, and the matrix from these states to energy-scaled modal ones (None for the identity)."""

    def realize(self, outputs: Sequence[AnySignal]) -> Realization:
        """A dense state-space realization in these states, from the system's inputs to the given outputs."""

    def transforms(self) -> tuple[Floats, Floats]:
        """The matrices that take these states to physical ones, and physical states to these."""


@dataclass(frozen=True, eq=False)
class SecondOrderSystem:
    """``M q'' + D q' + K q = f`` on the free coordinates, with the maps of its inputs and outputs.

    As a `StateForm`, its states are the energy-scaled coordinates of all its modes.
    """

    M: Sparse
    D: Sparse
    K: Sparse
    maps: SignalMaps
    outputs: tuple[AnySignal, ...]

    @property
    def full(self) -> "SecondOrderSystem":
        return self

    @property
    def order(self) -> int:
        return 2 * (self.M.shape[0] + len(self.maps.driven_supports))

    @property
    def point(self) -> OperatingPoint:
        return self.maps.point

    @cached_property
    def modes(self) -> Modes:
        """Every mode."""
        require_dense(self)
        return solve_modes(self.point.matrices)

    def labels(self) -> list[str]:
        return modal_labels(self.M.shape[0], self.order)

    def modal_states(self) -> tuple[Modes, None]:
        return self.modes, None

    def realize(self, outputs: Sequence[AnySignal]) -> Realization:
        shapes, scales = self.modes.vectors, modal_scales(self, self.modes)
        stiffness = np.diag(self.modes.eigenvalues)
        unscaled = first_order(
            self.maps, outputs, shapes, shapes.T, stiffness, modal_damping(self, self.modes)
        )
        A, B, C = scales[:, None] * unscaled.A / scales, scales[:, None] * unscaled.B, unscaled.C / scales
        return Realization(A, B, C, unscaled.D, unscaled.inputs, unscaled.outputs)

    def transforms(self) -> tuple[Floats, Floats]:
        shapes, scales = self.modes.vectors, modal_scales(self, self.modes)
        projection, supports = (self.M @ shapes).T, np.eye(self.order - 2 * len(shapes))
        return (
            linalg.block_diag(shapes, shapes, supports) / scales,
            scales[:, None] * linalg.block_diag(projection, projection, supports),
        )

    def physical(self) -> Realization:
        """A dense state-space realization whose states are the displacements and the velocities."""
        require_dense(self)
        identity = np.eye(self.M.shape[0])
        inverse = linalg.cho_solve(linalg.cho_factor(self.M.toarray()), identity)
        return first_order(
            self.maps, self.outputs, identity, inverse, inverse @ self.K, (self.D.T @ inverse.T).T
        )


def require_dense(full: SecondOrderSystem) -> None:
    """Raise InputError if the system is too large for dense matrices."""
    if full.M.shape[0] > DENSE_LIMIT:
        raise InputError(
            f"This needs dense matrices of all {full.order} states, and the limit is {2 * DENSE_LIMIT}. "
            "Work on model.reduce(order) instead."
        )


def modal_labels(modes: int, order: int) -> list[str]:
    """Names for ``order`` states: two for each mode, followed by two for each driven support."""
    counts = {"mode": modes, "support": order // 2 - modes}
    return [f"{of}_{x}[{k}]" for of in counts for x in ("disp", "vel") for k in range(counts[of])]


def slowest_omega(modes: Modes) -> float:
    """The lowest nonzero natural frequency in rad/s, or 1. It is used to scale modes of zero frequency."""
    omega = np.abs(modes.omega)
    return float(omega[omega > 0].min()) if omega.any() else 1.0


def modal_scales(full: SecondOrderSystem, modes: Modes) -> Floats:
    """The factors that turn modal coordinates into energy-scaled states, whose unit is √J.

    A mode has the states ``ω p`` and ``p'``, so that half the sum of their squares is its energy. A driven
    support is scaled as if it carried the whole mass. Where ω is zero, `slowest_omega` takes its place.
    """
    omega, slowest = np.abs(modes.omega), slowest_omega(modes)
    support = np.full(len(full.maps.driven_supports), np.sqrt(full.point.state.structure.nodal_masses.sum()))
    return np.r_[np.where(omega > 0, omega, slowest), np.ones(len(omega)), slowest * support, support]


def modal_damping(full: SecondOrderSystem, modes: Modes) -> Floats:
    """``Φᵀ D_aa Φ``, exactly diagonal where the damping is proportional."""
    damping = full.point.damping
    if not damping.proportional:
        return modes.vectors.T @ (full.D @ modes.vectors)
    overlaps = modes.vectors.T @ damping.shapes[damping.matrices.a]
    coefficients = damping.alpha + damping.beta * modes.eigenvalues + overlaps**2 @ damping.rates
    return np.diag(
        np.where(np.abs(coefficients) > _NEGLIGIBLE_DAMPING * np.abs(coefficients).max(), coefficients, 0.0)
    )


def first_order(
    maps: SignalMaps,
    outputs: Sequence[AnySignal],
    shapes: Floats,
    force_to_accel: Floats,
    stiffness: Floats,
    damping: Floats,
) -> Realization:
    """The first-order form of the equations in generalized coordinates ``p``, where ``q = shapes p``.

    They obey ``p'' = force_to_accel f - stiffness p - damping p'``. The states are ``[p; p'; s; s']``, where
    ``s`` holds the displacements of the driven supports.
    """
    input_maps, output_maps = maps.of_inputs(), maps.of_outputs(outputs)
    (free, size), driven = shapes.shape, input_maps.support_accel.shape[0]
    p, rate, s, support_rate = np.split(np.arange(2 * (size + driven)), np.cumsum([size, size, driven]))
    A, B = np.zeros((2 * (size + driven),) * 2), np.zeros((2 * (size + driven), input_maps.forces.shape[1]))
    A[p, rate] = A[s, support_rate] = 1.0
    A[rate] = np.hstack(
        [
            -stiffness,
            -damping,
            force_to_accel @ input_maps.support_disp,
            force_to_accel @ input_maps.support_vel,
        ]
    )
    B[rate], B[support_rate] = force_to_accel @ input_maps.forces, input_maps.support_accel.toarray()
    motion = [output_maps.disp[:, :free] @ shapes, output_maps.vel[:, :free] @ shapes]
    accel = output_maps.accel @ shapes
    C = (
        np.hstack([*motion, output_maps.disp[:, free:].toarray(), output_maps.vel[:, free:].toarray()])
        + accel @ A[rate]
    )
    return Realization(
        A, B, C, output_maps.direct.toarray() + accel @ B[rate], names_of(maps.inputs), names_of(outputs)
    )
