"""The linear loop: a model behind its actuators' lags, open at the controller or closed through it."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ..common.checks import Floats
from ..common.errors import InputError, listed
from .hardware import lag_rates
from .model import Model, realize
from .realization import Realization, in_series, positions
from .wiring import Wiring

PADE_ORDER = 8  # of the stand-in for a delay behind a continuous controller


def open_loop(model: Model, wiring: Wiring, outputs: Sequence[str] | None = None) -> Realization:
    """Everything but the controller and its delay. The model's states come first, then the lags'.

    Inputs are the plant's, the wiring's extra inputs, and last ``command_`` for each actuator. Outputs are
    the given ones, the plant's inputs as applied, and last ``read_`` for each input of the controller.
    """
    if wiring.function is not None:
        raise InputError("A Python function has no linear model. Run it on the Plant, or give a StateSpace.")
    plant, law = model.plant, wiring.law
    outputs = plant.output_labels if outputs is None else tuple(outputs)
    inner = realize(model, tuple(dict.fromkeys(outputs + wiring.measured)))
    own, count = len(plant.input_labels), len(plant.actuators)
    inputs = plant.input_labels + wiring.extra_inputs + tuple(f"command_{name}" for name in plant.actuators)
    demand = np.eye(own, len(inputs))
    demand[own - count :, len(inputs) - count :] += np.eye(count)
    rates = np.r_[np.full(own - count, np.inf), lag_rates(plant, wiring.hardware)]
    lagged = np.isfinite(rates)
    from_lags, from_inputs = np.eye(own)[:, lagged], demand * ~lagged[:, None]
    A = linalg.block_diag(inner.A, np.diag(-rates[lagged]))
    A[: len(inner.A), len(inner.A) :] = inner.B @ from_lags
    B = np.vstack([inner.B @ from_inputs, rates[lagged, None] * demand[lagged]])
    extra = np.eye(len(inputs))[own : len(inputs) - count]
    C = np.zeros((len(inner.outputs) + own + len(extra), len(A)))
    C[: len(inner.outputs)] = np.hstack([inner.C, inner.D @ from_lags])
    C[len(inner.outputs) : len(inner.outputs) + own, len(inner.A) :] = from_lags
    D = np.vstack([inner.D @ from_inputs, from_inputs, extra])
    known = inner.outputs + plant.input_labels + wiring.extra_inputs
    rows = positions(known, outputs + plant.input_labels + law.inputs)
    C, D = C[rows], D[rows]
    noisy = len(rows) - len(law.inputs) + positions(law.inputs, wiring.noise)
    D[noisy, positions(inputs, (f"noise_{name}" for name in wiring.noise))] += 1.0
    return Realization(
        A, B, C, D, inputs, outputs + plant.input_labels + tuple(f"read_{n}" for n in law.inputs)
    )


def closed_loop(model: Model, wiring: Wiring, outputs: Sequence[str] | None = None) -> Realization:
    """The loop closed through a continuous controller, or through none. A delay becomes Padé's approximant."""
    if wiring.law.dt:
        raise InputError("This needs a continuous controller. Leave out the sample time.")
    return feedback(open_loop(model, wiring, outputs), delayed(wiring.law, wiring.delay))


def feedback(opened: Realization, law: Realization) -> Realization:
    """Connect a controller from the last outputs of a system to its last inputs, with no minus sign."""
    keep_out, keep_in = len(opened.outputs) - len(law.inputs), len(opened.inputs) - len(law.outputs)
    size, extra = len(opened.A), len(law.A)
    # Each block row below acts on the plant's states, the controller's states and the remaining inputs.
    sensed = np.hstack([opened.C, np.zeros((len(opened.C), extra)), opened.D[:, :keep_in]])
    command = law.D @ sensed[keep_out:]
    command[:, size : size + extra] += law.C
    command = loop_inverse(law, opened.D[keep_out:, keep_in:]) @ command
    sensed += opened.D[:, keep_in:] @ command
    moving = np.hstack([opened.A, np.zeros((size, extra)), opened.B[:, :keep_in]])
    rates = np.vstack([moving + opened.B[:, keep_in:] @ command, law.B @ sensed[keep_out:]])
    rates[size:, size : size + extra] += law.A
    A, B = np.hsplit(rates, [size + extra])
    C, D = np.hsplit(sensed[:keep_out], [size + extra])
    return Realization(A, B, C, D, opened.inputs[:keep_in], opened.outputs[:keep_out], opened.dt)


def loop_inverse(law: Realization, feedthrough: Floats) -> Floats:
    """``(I - D_controller D_plant)⁻¹``, which solves the algebraic loop through the feedthrough."""
    gain = law.D @ feedthrough
    if len(gain) and np.abs(1 - np.linalg.eigvals(gain)).min() < 1e-8:
        names = [name for name, row in zip(law.outputs, gain, strict=True) if row.any()]
        raise InputError(
            f"The algebraic loop from {listed(names)} through the sensors and back has a gain of 1, so it has "
            "no solution. Change the controller's direct gain, or give the actuators a bandwidth."
        )
    return np.linalg.inv(np.eye(len(gain)) - gain)


def delayed(law: Realization, delay: float) -> Realization:
    """A continuous controller followed by Padé's approximant of a delay on each output."""
    if not delay:
        return law
    import control

    pade = control.ss(control.tf(*control.pade(1.0, PADE_ORDER)))
    balanced, (scales, _) = linalg.matrix_balance(pade.A, permute=False, separate=True)
    single = balanced / delay, pade.B / scales[:, None] / delay, pade.C * scales, pade.D
    A, B, C, D = (np.kron(np.eye(len(law.outputs)), part) for part in single)
    return in_series(law, Realization(A, B, C, D, law.outputs, law.outputs))
