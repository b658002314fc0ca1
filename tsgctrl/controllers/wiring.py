"""Wiring a controller to a plant by signal names."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from ..common.errors import InputError, suggest
from ..lti.realization import Realization, positions, static_system
from ..models.plant import Plant, signals_of
from ..signals.kind import OutputKind
from ..signals.names import OUTPUTS, kind_of, plants_name
from .function_law import FunctionLaw
from .hardware import Hardware, per_signal
from .law import ControlLaw
from .linear_law import LinearLaw, from_control


@dataclass(frozen=True, eq=False)
class Wiring:
    """A controller with its signals matched to a plant's. An open loop has a linear law with no inputs."""

    controller: ControlLaw
    linear: Realization | None  # its linearization, with an output for each of the plant's actuators
    hardware: Hardware
    measured: tuple[str, ...]  # the outputs of the plant that it reads
    references: tuple[str, ...]  # the inputs that it takes from the user
    noise: dict[str, float]  # the density on each noisy measurement

    @property
    def closed(self) -> bool:
        """Whether there is a controller."""
        return bool(self.controller.input_labels or self.controller.nstates) or not self.controller.is_linear

    @property
    def linearization(self) -> Realization:
        """``linear``, for an analysis that needs it. A controller that has none raises an InputError."""
        if self.linear is None:
            raise InputError(
                "A Python function has no linear model. Run it on the Plant, or give a StateSpace."
            )
        return self.linear

    @property
    def delay(self) -> float:
        """The hardware's delay, which acts only on a controller's commands."""
        return self.hardware.delay if self.closed else 0.0

    @property
    def continuous_delay(self) -> float:
        """The delay of a continuous controller, which must be interpolated or approximated; 0 if sampled."""
        return 0.0 if self.controller.dt else self.delay

    @property
    def extra_inputs(self) -> tuple[str, ...]:
        """The closed loop's inputs beside the plant's own: the references, then the sensor noise."""
        return self.references + tuple(f"noise_{name}" for name in self.noise)


def wire(
    plant: Plant, controller: Any, hardware: Hardware | None = None, given: Iterable[str] = ()
) -> Wiring:
    """Match a controller's signals to the plant's.

    An input of the controller that is no signal of the plant is a reference. Its name must begin with
    ``ref_`` or be among the ``given`` inputs, so that a misspelt sensor is never read as zero.
    """
    hardware = Hardware() if hardware is None else hardware
    if not isinstance(hardware, Hardware):
        raise InputError("hardware must be a tsgctrl.Hardware, such as Hardware(stroke=0.05).")
    if controller is not None and not plant.actuators:
        raise InputError("A controller needs actuators. Give the Plant some, as in actuators=['force_x[3]'].")
    period = None if controller is None else hardware.sample_time
    law = _respelt(plant, _as_control_law(plant, controller, period)).at_period(period)
    for name in set(law.output_labels) - set(plant.actuators):
        raise InputError(
            f"The controller drives {name!r}, which is not an actuator of the plant. Name its outputs, as in "
            f"control.ss(A, B, C, D, inputs=[...], outputs=[...]). {suggest(name, plant.actuators)}"
        )
    if (linear := law.linearization()) is not None:
        to_actuators = np.eye(len(plant.actuators))[:, positions(plant.actuators, linear.outputs)]
        linear = replace(
            linear, C=to_actuators @ linear.C, D=to_actuators @ linear.D, outputs=plant.actuators
        )
        law = LinearLaw(linear) if law.is_linear else law
    plant_inputs, given = set(plant.input_labels), set(given)
    not_plant_inputs = [name for name in law.input_labels if name not in plant_inputs]
    references = tuple(
        n for n in not_plant_inputs if n.startswith("ref_") or (n in given and not _is_output(plant, n))
    )
    measured = tuple(name for name in not_plant_inputs if name not in references)
    for name in measured:
        if not _is_output(plant, name):
            raise InputError(
                f"The controller reads {name!r}, which is not one signal of the plant. Name its inputs after "
                f"sensors, and begin a reference with ref_. {suggest(name, plant.output_labels)}"
            )
    candidates = tuple(dict.fromkeys(measured + plant.sensors))
    densities = per_signal(plant, hardware.noise, candidates, "Sensor noise", 0.0)
    noise = {name: float(density) for name, density in zip(measured, densities, strict=False) if density}
    return Wiring(law, linear, hardware, measured, references, noise)


def has_linearization(controller: Any) -> bool:
    """Whether a controller has a linear model. A system has one, and a Python function or None does not."""
    if isinstance(controller, ControlLaw):
        return controller.linearization() is not None
    return hasattr(controller, "A") or hasattr(controller, "input_labels")


def _respelt(plant: Plant, law: ControlLaw) -> ControlLaw:
    """The law with the plant's own name for each sliding cable that it names by another segment."""
    given = tuple(law.input_labels), tuple(law.output_labels)
    inputs, outputs = (tuple(plants_name(plant, name) for name in names) for names in given)
    for old, new in zip((*given[0], *given[1]), inputs + outputs, strict=True):
        if old != new and not (law.is_linear and inputs.count(new) < 2 > outputs.count(new)):
            raise InputError(
                f"The controller's {old!r} is the same cable as {new!r}. Name it once, as the latter."
            )
    linear = None if (inputs, outputs) == given else law.linearization()
    return law if linear is None else LinearLaw(replace(linear, inputs=inputs, outputs=outputs))


def _is_output(plant: Plant, name: str) -> bool:
    """Whether the name is that of exactly one output that the plant could have."""
    try:
        return [signal.name for signal in signals_of(plant, name, OUTPUTS)] == [name]
    except InputError:
        return False


def _as_control_law(plant: Plant, controller: Any, sample_time: float | None) -> ControlLaw:
    """Convert whatever a user may give as a controller to a ControlLaw."""
    if isinstance(controller, ControlLaw):
        return controller
    if controller is None:
        controller = static_system(np.zeros((len(plant.actuators), 0)), (), plant.actuators, 0.0)
    if isinstance(controller, Realization):
        return LinearLaw(controller)
    if hasattr(controller, "input_labels"):
        return LinearLaw(from_control(controller, sample_time))
    if callable(controller):
        return FunctionLaw(controller, plant.output_labels, plant.actuators)
    raise InputError(
        f"A controller cannot be a {type(controller).__name__}. Give the result of a design function, "
        "a control.StateSpace with named signals, or a function f(t, y)."
    )


def read_after_forces(plant: Plant, measured: tuple[str, ...], reads: Iterable[str]) -> list[str]:
    """Those of a controller's readings that its own command may change at once: actuators, and some outputs."""
    late = {name for name in measured if cast(OutputKind, kind_of(name, plant)).needs_forces} | set(
        plant.actuators
    )
    return [name for name in reads if name in late]
