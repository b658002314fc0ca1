"""The linear loop: a model behind its actuators' lags, either open at the controller or closed through it."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from ..common.errors import InputError
from ..lti.interconnect import delayed_feedback
from ..lti.realization import Realization, positions
from ..models.access import realize
from ..models.plant import Model, Plant
from .hardware import lag_rates
from .wiring import Wiring


def open_loop(model: Model, wiring: Wiring, outputs: Sequence[str] | None = None) -> Realization:
    """Return the loop without the controller and its delay. The model's states come first, then the lags'.

    The inputs are the plant's, the wiring's extra inputs, and last ``command_`` for each actuator. The outputs
    are the given ones, the plant's inputs as applied, and last ``read_`` for each input of the controller.
    """
    outputs = model.plant.output_labels if outputs is None else tuple(outputs)
    return with_actuators(model.plant, realize(model, loop_outputs(wiring, outputs)), wiring, outputs)


def loop_outputs(wiring: Wiring, outputs: tuple[str, ...]) -> tuple[str, ...]:
    """Return the outputs that a loop needs of its plant: these, and those that the controller measures."""
    return tuple(dict.fromkeys(outputs + wiring.measured))


def with_actuators(plant: Plant, inner: Realization, wiring: Wiring, outputs: tuple[str, ...]) -> Realization:
    """Build the `open_loop` around any system from the plant's inputs to its `loop_outputs`."""
    controller = wiring.linearization
    input_count, actuator_count = len(plant.input_labels), len(plant.actuators)
    inputs = plant.input_labels + wiring.extra_inputs + tuple(f"command_{name}" for name in plant.actuators)
    demand = np.eye(input_count, len(inputs))
    demand[input_count - actuator_count :, len(inputs) - actuator_count :] += np.eye(actuator_count)
    rates = np.r_[np.full(input_count - actuator_count, np.inf), lag_rates(plant, wiring.hardware)]
    lagged = np.isfinite(rates)
    from_lags, from_inputs = np.eye(input_count)[:, lagged], demand * ~lagged[:, None]
    A = linalg.block_diag(inner.A, np.diag(-rates[lagged]))
    A[: len(inner.A), len(inner.A) :] = inner.B @ from_lags
    B = np.vstack([inner.B @ from_inputs, rates[lagged, None] * demand[lagged]])
    extra = np.eye(len(inputs))[input_count : len(inputs) - actuator_count]
    C = np.zeros((len(inner.outputs) + input_count + len(extra), len(A)))
    C[: len(inner.outputs)] = np.hstack([inner.C, inner.D @ from_lags])
    C[len(inner.outputs) : len(inner.outputs) + input_count, len(inner.A) :] = from_lags
    D = np.vstack([inner.D @ from_inputs, from_inputs, extra])
    known = inner.outputs + plant.input_labels + wiring.extra_inputs
    rows = positions(known, outputs + plant.input_labels + controller.inputs)
    C, D = C[rows], D[rows]
    noisy = len(rows) - len(controller.inputs) + positions(controller.inputs, wiring.noise)
    D[noisy, positions(inputs, (f"noise_{name}" for name in wiring.noise))] += 1.0
    return Realization(
        A, B, C, D, inputs, outputs + plant.input_labels + tuple(f"read_{n}" for n in controller.inputs)
    )


def closed_loop(model: Model, wiring: Wiring, outputs: Sequence[str] | None = None) -> Realization:
    """Close the loop through a continuous controller, if there is one. A delay is approximated."""
    if wiring.controller.dt:
        raise InputError("This needs a continuous controller. Leave out the sample time.")
    return delayed_feedback(open_loop(model, wiring, outputs), wiring.linearization, wiring.delay)
