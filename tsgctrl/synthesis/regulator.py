"""Optimal state feedback behind lags and a delay, with or without integrators: the core of lqr, lqi and lqg."""

from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..common.checks import Floats
from ..common.errors import InputError, SolverError
from ..lti.interconnect import delayed, identity
from ..lti.poles import describe_modes
from ..lti.realization import Realization
from ..lti.riccati import OptimalGain, optimal_gain
from ..lti.sampling import delay_samples, hold, sampled_cost, split_delay, zoh
from .design_model import Actuation, behind_lags, commanded, designed
from .weights import Cost

_REMEDY = "Bring the weights closer together, raise R, or design on model.reduce(order)."
# The largest relative residual that a predictor may have in its own equation. It is that of a Riccati equation.
_MAX_RESIDUAL = 1e-7


class Regulator(NamedTuple):
    """The feedback ``u = -gain @ x`` on the states of the `commanded` model."""

    gain: Floats
    matrices: Realization  # the same as a controller that reads the system's states and copies the others
    residual: float
    notes: list[str]
    integrands: Floats  # what sampled integrators read, from the same states as the gain


def state_feedback(system: Realization, cost: Cost, actuation: Actuation, integrators: int = 0) -> Regulator:
    """Return the `regulator` of a system whose states are all read, on a model that is close enough."""
    size = len(system.A)
    states = replace(system, C=np.eye(size), D=np.zeros_like(system.B), outputs=tuple(map(str, range(size))))
    found, notes = designed(states, actuation, lambda trial: regulator(system, cost, trial, integrators))
    return found._replace(notes=found.notes + notes)


def regulator(system: Realization, cost: Cost, actuation: Actuation, integrators: int = 0) -> Regulator:
    """Return the optimal feedback for a continuous system from what the actuators apply.

    A command cannot change the motion before it arrives. So the optimal feedback behind a delay is the
    optimal gain without the delay, on the state that is predicted for the arrival, and the delay adds no state
    to the Riccati equation. A sampled cost is the exact integral from one arrival to the next.

    The last ``integrators`` states are integrals that the controller forms. In a sampled controller they are
    constant between samples, and at each they add the period times the reading of their rate.

    The outputs of the system matter only because their feedthrough may add states to the model.
    """
    (size, count), dt = system.B.shape, actuation.dt
    if not system.B.any():
        raise InputError("The actuators move no mode of this model. Choose others, or keep more modes.")
    sums = np.arange(size - integrators * bool(dt), size)
    moving = ~np.isin(np.arange(size), sums)[:, None]
    # The outputs are the rates of the sums, the system's own, and the states and inputs that the cost weighs.
    read = np.vstack([np.hstack([system.A, system.B])[sums], np.hstack([system.C, system.D])])
    C, D = np.hsplit(np.vstack([read, np.eye(size + count)]), [size])
    system = Realization(
        moving * system.A, moving * system.B, C, D, system.inputs, tuple(map(str, range(len(C))))
    )
    lagged = behind_lags(system, actuation)
    rates, _, weighed = np.vsplit(np.hstack([lagged.C, lagged.D]), [len(sums), len(read)])
    weight = weighed.T @ cost.on_signals @ weighed
    weight[-count:, -count:] += cost.on_commands
    model = commanded(system.select(outputs=system.outputs[: len(read)]), actuation)
    A, B = lagged.A, lagged.B
    if dt:
        weight, (A, B) = sampled_cost(A, B, weight, dt), zoh(A, B, dt)
        # From an arrival, the next reading comes after `wait`, and it is the last of `readings` from now.
        readings = split_delay(actuation.delay, dt)[0] + 1
        wait = readings * dt - actuation.delay
        added = (
            dt * rates @ np.vstack([np.hstack(zoh(lagged.A, lagged.B, wait)), np.eye(len(weight))[-count:]])
        )
        A[sums], B[sums] = A[sums] + added[:, :-count], B[sums] + added[:, -count:]
        model.A[sums] += dt * model.C[: len(sums)]
        predictor = _sampled_predictor(lagged, actuation, len(model.A))
        predictor[sums] = reduce(np.matmul, [model.A] * (readings - 1), model.A[sums])
    else:
        predictor = _pade_predictor(model, len(A), actuation)
    found = optimal_gain(A, B, weight, dt, A_continuous=lagged.A, signals="actuators", remedy=_REMEDY)
    residual = max(found.residual, _checked(predictor, model, A, B, actuation.delay))
    gain = found.gain @ predictor
    copied, driven = model.A[size:, size:], model.B[size:]
    on_own, on_copy = -gain[:, :size], -gain[:, size:]
    names = tuple(map(str, range(size))), system.inputs
    matrices = Realization(copied + driven @ on_copy, driven @ on_own, on_copy, on_own, *names, dt)
    return Regulator(gain, matrices, residual, _undamped_notes(found), model.C[: len(sums)])


def _sampled_predictor(lagged: Realization, actuation: Actuation, states: int) -> Floats:
    """Return the matrix from the states of the sampled model to the state when the new command arrives.

    Each command on its way acts for a period, or the oldest for what is left of one, and the motion that it
    causes then goes on freely.
    """
    (size, count), dt, delay = lagged.B.shape, actuation.dt, actuation.delay
    step, waiting = hold(lagged.A, lagged.B / actuation.scales, 0), delay_samples(delay, dt)
    predictor, onward, whole = np.zeros((size, states)), np.eye(size), step(dt)
    for age in range(waiting):
        of_state, of_input = whole if age < waiting - 1 else step(delay - age * dt)
        predictor[:, states - (age + 1) * count : states - age * count] = onward @ of_input
        onward = onward @ of_state
    predictor[:, :size] = onward
    return predictor


def _pade_predictor(model: Realization, size: int, actuation: Actuation) -> Floats:
    """Return the matrix from the states of a continuous model to those of the same without its delay.

    If ``N(s)`` is the approximant, the first block is ``N(A)⁻¹``, which stands for ``exp(A delay)``. The
    second solves a Sylvester equation with the state matrix of ``N⁻¹``.
    """
    if not actuation.delay:
        return np.eye(size)
    A, eye, pade = model.A[:size, :size], np.eye(size), actuation.pade()
    onward = eye.astype(complex)
    for pole in linalg.eigvals(delayed(identity(("command",)), actuation.delay / actuation.sections).A):
        onward = np.linalg.solve(pole * eye + A, (pole * eye - A) @ onward)
    inverse = pade.A - pade.B @ np.linalg.solve(pade.D, pade.C)
    coupling = model.A[:size, size:] / pade.D[0, 0]
    return np.hstack(
        [
            np.linalg.matrix_power(onward.real, actuation.sections),
            linalg.solve_sylvester(A, -inverse, coupling),
        ]
    )


def _checked(predictor: Floats, model: Realization, A: Floats, B: Floats, delay: float) -> float:
    """Return the relative residual of the claim that the predicted state moves by ``A`` and ``B``."""
    residual = 0.0
    for left, right, expected in ((predictor, model.A, A @ predictor), (predictor, model.B, B)):
        scale = np.linalg.norm(np.abs(left) @ np.abs(right)) + np.linalg.norm(expected)
        residual = max(residual, float(np.linalg.norm(left @ right - expected) / (scale or 1.0)))
    if not residual <= _MAX_RESIDUAL:
        raise SolverError(
            f"The motion cannot be predicted over a delay of {delay:g} s in double precision: the relative "
            f"residual is {residual:.1e}. Shorten the delay, or design on model.reduce(order)."
        )
    return residual


def _undamped_notes(found: OptimalGain) -> list[str]:
    """Return notes on the nondecaying modes that a regulator does not damp."""
    notes = []
    if len(found.uncontrollable_poles):
        notes.append(
            f"Out of reach of the actuators, and set aside: {describe_modes(found.uncontrollable_poles)}."
        )
    if len(found.unobservable_poles):
        notes.append(f"Not seen by the cost, and left alone: {describe_modes(found.unobservable_poles)}.")
    return notes
