"""The full linear model: sparse and second order, with first-order forms on request."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from ..common.checks import Floats, one_of
from ..common.errors import InputError, listed, warn
from ..mechanics.configuration import is_balanced, worst_imbalance
from ..mechanics.matrices import Sparse
from ..mechanics.modes import DENSE_LIMIT, Modes, solve_modes, warn_of_yield
from .maps import driven_supports, input_maps, output_maps, state_labels
from .model import Model
from .plant import Plant, damping_of, require_working_actuators
from .realization import Realization


@dataclass(frozen=True, eq=False, repr=False)
class LinearModel(Model):
    """``M_aa q'' + D_aa q' + K_Taa q = forces``, as ``Plant.linearize`` returns it.

    Attributes
    ----------
    plant : Plant
    M_aa, D_aa, K_Taa, M_ab, D_ab, K_Tab : sparse arrays
        Rows are the free coordinates ``plant.equilibrium.a``; ``b`` are the constrained ones. With a modal
        damping ratio on a large model, the blocks of ``D`` are LinearOperators.
    """

    plant: Plant
    M_aa: Sparse = field(kw_only=True)
    D_aa: Sparse = field(kw_only=True)
    K_Taa: Sparse = field(kw_only=True)
    M_ab: Sparse = field(kw_only=True)
    D_ab: Sparse = field(kw_only=True)
    K_Tab: Sparse = field(kw_only=True)

    @cached_property
    def order(self) -> int:
        """The number of states: two for each free coordinate and each driven support."""
        return 2 * (self.M_aa.shape[0] + len(driven_supports(self.plant)))

    def state_space(self, coordinates: str = "physical") -> Any:
        """The model as a ``control.StateSpace``, with every signal and state named.

        Parameters
        ----------
        coordinates : {"physical", "modal"}
            Physical states are the displacements of the free coordinates, then their velocities. Modal
            states are ``omega * q`` and ``q'`` of the mass-normalised modes, so that half their squared
            length is the energy. Driven supports add their own states at the end.

        Returns
        -------
        control.StateSpace
            Inputs are disturbances, then actuators. Outputs are outputs, then sensors.
        """
        modal = one_of(coordinates, "coordinates", ("physical", "modal")) == "modal"
        require_dense(self)
        outputs, size = self.plant.output_labels, self.M_aa.shape[0]
        if modal:
            return self._realize(outputs).to_control(states=modal_labels(size, self.order))
        inverse = linalg.cho_solve(linalg.cho_factor(self.M_aa.toarray()), np.eye(size))
        system = first_order(
            self.plant, outputs, np.eye(size), inverse, inverse @ self.K_Taa, (self.D_aa.T @ inverse.T).T
        )
        return system.to_control(states=state_labels(self.plant))

    def summary(self) -> str:
        """The size and the signals."""
        return f"Linear model with {self.order} states\n{self.plant.summary()}"

    @cached_property
    def _modes(self) -> Modes:
        require_dense(self)
        return solve_modes(damping_of(self.plant).parts)

    @cached_property
    def _scales(self) -> Floats:
        return modal_scales(self.plant, self._modes)

    def _modal_states(self) -> tuple[Modes, None]:
        return self._modes, None

    def _realize(self, outputs: Sequence[str]) -> Realization:
        shapes, scales = self._modes.vectors, self._scales
        stiffness = np.diag(self._modes.eigenvalues)
        raw = first_order(self.plant, outputs, shapes, shapes.T, stiffness, modal_damping(self, self._modes))
        A, B, C = scales[:, None] * raw.A / scales, scales[:, None] * raw.B, raw.C / scales
        return Realization(A, B, C, raw.D, raw.inputs, raw.outputs)

    def _transforms(self) -> tuple[Floats, Floats]:
        shapes, scales = self._modes.vectors, self._scales
        weighted, supports = (self.M_aa @ shapes).T, np.eye(self.order - 2 * len(shapes))
        return (
            linalg.block_diag(shapes, shapes, supports) / scales,
            scales[:, None] * linalg.block_diag(weighted, weighted, supports),
        )


def linearized(plant: Plant) -> LinearModel:
    """Linearize a plant that is in balance, and warn of members whose stiffness holds one way only."""
    state = plant.equilibrium
    if not is_balanced(state, 1e-6):
        raise InputError(
            f"As drawn, {worst_imbalance(state)}, so there is nothing to linearize about. "
            "Build the Plant on equilibrium(structure)."
        )
    require_working_actuators(plant)
    warn_of_yield(state)
    limp = np.flatnonzero(plant.structure.goes_slack & (state.tensions <= 1e-12 * state.law.elastic))
    if len(limp):
        others = f" (so do strings {listed(limp[1:])})" if len(limp) > 1 else ""
        warn(
            f"{plant.structure.member_name(limp[0])} has zero tension{others}. The linear model leaves out a "
            "slack string and lets a just-taut one push, so it will not match the motion. Add prestress."
        )
    damping = damping_of(plant)
    parts = damping.parts
    return LinearModel(
        plant,
        M_aa=parts.M_aa,
        D_aa=damping.block(parts.a, parts.a),
        K_Taa=parts.K_Taa,
        M_ab=parts.M_ab,
        D_ab=damping.block(parts.a, parts.b),
        K_Tab=parts.K_Tab,
    )


def require_dense(model: LinearModel) -> None:
    """Refuse at once what would need dense matrices of a large model."""
    if model.M_aa.shape[0] > DENSE_LIMIT:
        raise InputError(
            f"This needs dense matrices of all {model.order} states, and the limit is {2 * DENSE_LIMIT}. "
            "Work on model.reduce(order) instead."
        )


def modal_labels(modes: int, order: int) -> list[str]:
    """Names for the states of so many modes, and for those of the driven supports after them."""
    counts = {"mode": modes, "support": order // 2 - modes}
    return [f"{of}_{x}[{k}]" for of in counts for x in ("disp", "vel") for k in range(counts[of])]


def slowest_omega(modes: Modes) -> float:
    """The lowest frequency that is not zero, in rad/s: the time scale given to modes that have none."""
    omega = np.abs(modes.omega)
    return float(omega[omega > 0].min()) if omega.any() else 1.0


def modal_scales(plant: Plant, modes: Modes) -> Floats:
    """What each modal coordinate is multiplied by to make a state in the square root of joules."""
    omega, slowest = np.abs(modes.omega), slowest_omega(modes)
    support = np.full(len(driven_supports(plant)), np.sqrt(plant.structure.nodal_masses.sum()))
    return np.r_[np.where(omega > 0, omega, slowest), np.ones(len(omega)), slowest * support, support]


def modal_damping(model: LinearModel, modes: Modes) -> Floats:
    """``Φᵀ D_aa Φ``, exactly diagonal where the damping is proportional."""
    damping = damping_of(model.plant)
    if not damping.proportional:
        return modes.vectors.T @ (model.D_aa @ modes.vectors)
    shares = modes.vectors.T @ damping.shapes[damping.parts.a]
    rates = damping.alpha + damping.beta * modes.eigenvalues + shares**2 @ damping.rates
    return np.diag(np.where(np.abs(rates) > 1e-14 * np.abs(rates).max(), rates, 0.0))


def first_order(
    plant: Plant, outputs: Sequence[str], shapes: Floats, weights: Floats, stiffness: Floats, damping: Floats
) -> Realization:
    """States ``[p; p'; s; s']``, where ``q = shapes p`` and ``p'' = weights f - stiffness p - damping p'``."""
    drive, read = input_maps(plant), output_maps(plant, outputs)
    (free, size), driven = shapes.shape, drive.support_accel.shape[0]
    p, rate, s, support_rate = np.split(np.arange(2 * (size + driven)), np.cumsum([size, size, driven]))
    A, B = np.zeros((2 * (size + driven),) * 2), np.zeros((2 * (size + driven), drive.forces.shape[1]))
    A[p, rate] = A[s, support_rate] = 1.0
    A[rate] = np.hstack([-stiffness, -damping, weights @ drive.support_disp, weights @ drive.support_vel])
    B[rate], B[support_rate] = weights @ drive.forces, drive.support_accel.toarray()
    motion = [read.disp[:, :free] @ shapes, read.vel[:, :free] @ shapes]
    accel = read.accel @ shapes
    C = np.hstack([*motion, read.disp[:, free:].toarray(), read.vel[:, free:].toarray()]) + accel @ A[rate]
    return Realization(A, B, C, read.direct.toarray() + accel @ B[rate], plant.input_labels, tuple(outputs))
