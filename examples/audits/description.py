"""What a study is, in the plain terms that the audit's integrator and tsgctrl are both given."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import tsgctrl as tsg


class Unsuitable(Exception):
    """A study that the audit cannot use. If it was drawn, the seed's next draw is taken."""


@dataclass(frozen=True)
class Curve:
    """An input that is linear between its points and constant after the last."""

    times: np.ndarray
    values: np.ndarray
    form: str = "function"  # how tsgctrl is given it: "step", "array", "function" or "record"

    def __call__(self, time: Any) -> Any:
        return np.interp(time, self.times, self.values)

    def given(self, times: np.ndarray) -> Any:
        """The entry of ``inputs``, for a run with these report times."""
        if self.form == "step":
            return float(self.values[0])
        if self.form == "record":
            return tsg.Record(self.values, float(self.times[1]))
        return self(times) if self.form == "array" and np.isin(self.times, times).all() else self


@dataclass(frozen=True)
class Law:
    """``u = soft tanh((C z + D y) / soft)``, where ``A z + B y`` is the rate or the next value of ``z``.

    With a ``window``, it is that plus ``bias`` between those two times, and 0 at all others.
    """

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    reads: tuple[str, ...]
    dt: float = 0.0
    soft: float = np.inf
    window: tuple[float, float] | None = None
    bias: float = 0.0


class Stepper:
    """A law as a Python object ``f(t, y)``. If it has a state, each call is one sample."""

    def __init__(self, law: Law) -> None:
        self.law, self.state = law, np.zeros(len(law.A))

    def __call__(self, time: float, y: Mapping[str, float]) -> np.ndarray:
        law, read = self.law, np.array([y[name] for name in self.law.reads])
        command = law.D @ read
        if len(self.state):
            command, self.state = command + law.C @ self.state, law.A @ self.state + law.B @ read
        command = command if law.soft == np.inf else law.soft * np.tanh(command / law.soft)
        return (command + law.bias) * (law.window[0] <= time < law.window[1]) if law.window else command


def closure(law: Law) -> Any:
    """The same as a plain function, whose state is in its closure."""
    stepper = Stepper(law)
    return lambda time, y: stepper(time, y)


@dataclass(frozen=True)
class Case:
    """A study without its requirements."""

    equilibrium: Any
    times: np.ndarray
    inputs: Mapping[str, Curve] = field(default_factory=dict)
    initial: Mapping[str, float] = field(default_factory=dict)
    actuators: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    law: Law | None = None
    system: Any = None  # the law as a StateSpace; or "object" or "closure", for a Python function
    hardware: Any = field(default_factory=tsg.Hardware)
    method: str | None = None
    limited: tuple[str, ...] = ()  # the signals whose peak and RMS are to be judged
    asks_validity: bool = False
    few_limits: bool = (
        False  # whether only two measures get a limit, so that no other one forces a refinement
    )
    labels: Mapping[str, str] = field(default_factory=dict)  # what the counts are broken down by

    def scaled(self, factor: float) -> "Case":
        """The same with every input and initial value multiplied."""
        inputs = {name: replace(curve, values=factor * curve.values) for name, curve in self.inputs.items()}
        return replace(self, inputs=inputs, initial={k: factor * v for k, v in self.initial.items()})

    def plant(self) -> Any:
        """The plant, with what the law reads as its sensors."""
        sensors = [name for name in self.law.reads if name not in self.actuators] if self.law else []
        return tsg.Plant(
            self.equilibrium,
            actuators=list(self.actuators),
            disturbances=[name for name in self.inputs if not name.startswith("ref_")],
            sensors=[name for name in sensors if not name.startswith("ref_")],
            outputs=list(self.outputs),
        )

    def arguments(self) -> dict[str, Any]:
        """The arguments of ``simulate`` and ``verify``, with a controller that has never been called."""
        controller = self.system
        if isinstance(controller, str):
            controller = {"object": Stepper, "closure": closure}[controller](self.law)
        return {
            "plant": self.plant(),
            "times": self.times,
            "inputs": {name: curve.given(self.times) for name, curve in self.inputs.items()},
            "controller": controller,
            "hardware": self.hardware,
            "initial": dict(self.initial),
        }
