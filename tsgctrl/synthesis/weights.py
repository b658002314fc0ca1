"""Weights as users give them, turned into a cost on a model's own states."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..common.checks import Floats, finite, one_of, positive
from ..common.errors import InputError, listed
from ..controllers.hardware import per_signal
from ..equations.linear import require_dense
from ..lti.tolerances import SEMIDEFINITE_ROUND_OFF
from ..models.access import operating_point, realize, require_model, signal_maps, state_form, transforms
from ..models.plant import LinearModel, Model, Plant
from ..signals.names import OUTPUTS, expand, expand_values

# A weight may be asymmetric or negative by this much once its diagonal is scaled to 1. It forgives the
# round-off of a matrix that the user computed, and is far below any entry that is meant.
_WEIGHT_ROUND_OFF = 1e-8
# R is singular if an eigenvalue is below this once its diagonal is scaled to 1. Its inverse would then keep
# only about four digits.
_SINGULAR_WEIGHT = 1e-12
# In that scaling, a diagonal entry counts as at least this fraction of the largest. It keeps zeros from
# dividing, and is small enough for weights in very different units.
_MIN_DIAGONAL = 1e-20
# The largest reciprocal of an allowed size. Its square, the weight, must stay well below overflow at 1e308.
_MAX_RECIPROCAL = 1e100
# Up to this many physical states Q is checked as given, which takes a dense eigenvalue problem. A larger Q
# is checked only on the states of the model.
_MAX_CHECKED_STATES = 2000


class Cost(NamedTuple):
    """The weights of a quadratic cost. They are kept apart because a lag separates a command from its effect."""

    on_signals: Floats  # on the states, and then what the actuators apply
    on_commands: Floats
    Q: Any  # as given, or its default

    def projected(self, kept: Floats) -> "Cost":
        """Return the cost on the states that an orthonormal basis spans."""
        both = linalg.block_diag(kept, np.eye(len(self.on_commands)))
        return self._replace(on_signals=both.T @ self.on_signals @ both)


def dense_plant(model: Any) -> Plant:
    """Return the plant of a linear model, which must be small enough for dense matrices."""
    if isinstance(require_model(model), LinearModel):
        require_dense(state_form(model).full)
    return model.plant


def actuated(model: Any, *, dense: bool = True) -> Plant:
    """Return the plant of a linear model, which must have actuators."""
    plant = dense_plant(model) if dense else require_model(model).plant
    if not plant.actuators:
        raise InputError(
            "The plant has no actuators. Give it some, as in actuators=['rest_length[strings]']."
        )
    return plant


def levels(plant: Plant, given: Any, what: str, names: Sequence[str], *, or_zero: bool = False) -> Floats:
    """Return a level for each name, from one number or a mapping. Names that are left out get 0."""
    if given is None:
        return np.zeros(len(names))
    if not isinstance(given, Mapping):
        return np.full(len(names), positive(given, what, or_zero=or_zero))
    return per_signal(plant, by_name(plant, given, what, or_zero=or_zero), names, what, 0.0)


def by_name(plant: Plant, given: Any, what: str, *, or_zero: bool = False) -> dict[str, float]:
    """Check a mapping of positive numbers, and expand its node sets and groups."""
    return {
        signal.name: positive(value, f"{what} for {signal.name}", or_zero=or_zero)
        for signal, value in expand_values(plant, given).items()
    }


def require_each(names: Sequence[str], values: Floats, fault: str, remedy: str) -> None:
    """Refuse levels of which some are zero. The remedy may hold ``{}`` for the first such name."""
    if missing := [name for name, value in zip(names, values, strict=True) if not value > 0]:
        raise InputError(f"{fault} {listed(missing)}. {remedy.replace('{}', repr(missing[0]))}")


def bryson(plant: Plant, allowed: Any) -> tuple[dict[str, float], Floats]:
    """Return the allowed size of each output that is named, and the reciprocal of each actuator's, or 0.

    Bryson's rule [1]_ weights each signal by the inverse square of its allowed size.

    References
    ----------
    .. [1] A. E. Bryson and Y.-C. Ho, "Applied Optimal Control: Optimization, Estimation, and Control",
       Hemisphere, 1975.
    """
    sizes = {} if allowed is None else by_name(plant, allowed, "allowed")
    input_scales = np.array([1 / sizes.pop(name, np.inf) for name in plant.actuators])
    for signal in expand(plant, sizes):
        if signal.kind not in OUTPUTS:
            raise InputError(
                f"allowed names {signal.name}, which is neither an output signal nor an actuator of the plant. "
                f"The actuators are {listed(plant.actuators)}."
            )
    return sizes, input_scales


def quadratic_cost(model: Model, Q: Any, R: Any, allowed: Any, *, states_optional: bool = False) -> Cost:
    """Return the sum of Q, R and Bryson's rule, for the states of ``realize``."""
    plant, size = model.plant, model.order
    sizes, input_scales = bryson(plant, allowed)
    if max(input_scales.max(), 1 / min(sizes.values(), default=1.0)) > _MAX_RECIPROCAL:
        raise InputError(
            "allowed is so small that the weights overflow. Give sizes that can occur, in SI units."
        )
    input_weight = np.diag(input_scales**2) + (0.0 if R is None else _input_weight(plant, R))
    require_each(
        plant.actuators,
        np.diag(input_weight),
        "Nothing limits the use of",
        "Give R, or say how far each actuator may go, as in allowed={{}: 0.01}.",
    )
    if _least_eigenvalue(input_weight) < _SINGULAR_WEIGHT:
        raise InputError(
            "R is not positive definite, so some use of the actuators is free. Raise its diagonal."
        )
    if Q is None and not sizes and not states_optional:
        if R is None:
            raise InputError(
                "allowed names only actuators, so there is nothing to control. Add what should stay small, "
                "as in allowed={'disp_x[3]': 0.1, ...}, or give Q."
            )
        Q = "energy"
    weight = np.pad(np.zeros((size, size)) if Q is None else _state_weight(model, Q), (0, len(input_weight)))
    if sizes:
        system = realize(model, tuple(sizes)).select(inputs=plant.actuators)
        rows = np.hstack([system.C, system.D]) / np.array(list(sizes.values()))[:, None]
        weight += rows.T @ rows
    if not (np.isfinite(weight).all() and np.isfinite(input_weight).all()):
        raise InputError("The weights overflow. Give Q, R and allowed in SI units, at sizes that can occur.")
    if not weight[:size].any() and not states_optional:
        raise InputError(
            "The weights are zero on every state, so there is nothing to control. Weigh what moves."
        )
    return Cost(weight, input_weight, Q)


def _input_weight(plant: Plant, R: Any) -> Floats:
    if isinstance(R, Mapping):
        return np.diag(levels(plant, R, "R", plant.actuators))
    matrix = _symmetric(R, "R", len(plant.actuators), "actuator")
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _state_weight(model: Model, Q: Any) -> Floats:
    to_physical = transforms(model)[0]
    if isinstance(Q, str):
        one_of(Q, "Q", ("energy",))
        return _energy(model.plant, to_physical)
    matrix = _symmetric(Q, "Q", len(to_physical), "physical state (displacements, then velocities)")
    weight = to_physical.T @ (matrix @ to_physical)
    weight = (weight + weight.T) / 2
    checked = weight
    if len(to_physical) <= _MAX_CHECKED_STATES:
        checked = matrix.toarray() if sparse.issparse(matrix) else matrix
    if _least_eigenvalue(checked) < -_WEIGHT_ROUND_OFF * np.sqrt(len(checked)):
        raise InputError(
            "Q is indefinite: it rewards some motion. Build it as C.T @ W @ C with positive W, or use allowed=."
        )
    return weight


def _energy(plant: Plant, to_physical: Floats) -> Floats:
    """Return the weight of twice the strain and kinetic energy. Negative stiffness counts as positive."""
    matrices, supports = operating_point(plant).matrices, signal_maps(plant).driven_supports
    free, moving = len(matrices.a), np.r_[matrices.a, supports]
    disp, vel, support_disp, support_vel = np.split(to_physical, np.cumsum([free, free, len(supports)]))
    disp, vel = np.vstack([disp, support_disp]), np.vstack([vel, support_vel])
    values, vectors = linalg.eigh(disp.T @ (matrices.K_T[moving][:, moving] @ disp))
    if not len(supports):  # Leave no round-off on modes of zero frequency: it would count as a weight.
        noise = SEMIDEFINITE_ROUND_OFF * (abs(matrices.K_Taa.tocsr()).sum(axis=1) @ (disp @ vectors) ** 2)
        values[np.abs(values) <= noise] = 0.0
    return (vectors * np.abs(values)) @ vectors.T + vel.T @ (matrices.M[moving][:, moving] @ vel)


def _symmetric(given: Any, what: str, size: int, each: str) -> Any:
    """Return a checked symmetric matrix, dense or sparse, from a matrix, its diagonal or one number."""
    if sparse.issparse(given):
        matrix = sparse.csr_array(given)
        finite(matrix.data, what)
    else:
        matrix = finite(given, what)
        if matrix.shape in ((), (size,)):
            matrix = sparse.diags_array(np.broadcast_to(matrix, size)).tocsr()
    if matrix.shape != (size, size):
        raise InputError(
            f"{what} has shape {matrix.shape}, but needs a row and a column for each {each}: {size}. "
            "Give that matrix, its diagonal or one number."
        )
    diagonal = matrix.diagonal().astype(float)
    if diagonal.min() < -SEMIDEFINITE_ROUND_OFF * diagonal.max():
        raise InputError(
            f"{what} is indefinite: entry {diagonal.argmin()} of its diagonal is negative. Use positive weights."
        )
    scale = sparse.diags_array(_reciprocal_roots(diagonal))
    skew = abs(scale @ (matrix - matrix.T) @ scale)
    if skew.max() > _WEIGHT_ROUND_OFF:
        row, column = divmod(int(skew.argmax()), size)
        raise InputError(
            f"{what} is not symmetric: entries ({row}, {column}) and ({column}, {row}) differ. "
            f"If that is meant, pass ({what} + {what}.T) / 2."
        )
    return (matrix + matrix.T) / 2


def _reciprocal_roots(diagonal: Floats) -> Floats:
    """Return the scales that bring a diagonal to 1, except for entries that are negligible."""
    return np.maximum(diagonal, _MIN_DIAGONAL * diagonal.max() or 1.0) ** -0.5


def _least_eigenvalue(matrix: Floats) -> float:
    """Return the smallest eigenvalue of a symmetric matrix after its diagonal is scaled to 1."""
    scale = _reciprocal_roots(np.diag(matrix))
    return float(linalg.eigvalsh(matrix * np.outer(scale, scale))[0])


def period(sample_time: float | None) -> float:
    """Return the checked sample time, or 0 for a continuous design."""
    return 0.0 if sample_time is None else positive(sample_time, "sample_time")
