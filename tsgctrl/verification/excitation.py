"""Scaling and describing the inputs of a run."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.checks import Floats
from ..seismic.record import Record
from ..simulation.inputs import Curve

# A note is made if a run leaves out more than this fraction of a record's Arias intensity. The significant
# duration of a record leaves out as much at each end.
_MAX_OMITTED_INTENSITY = 0.05


@dataclass(frozen=True)
class Sine:
    """``amplitude * sin(2π frequency t + phase)``, with the phase in degrees."""

    amplitude: float
    frequency: float
    phase: float = 0.0

    def __call__(self, time: Any) -> Any:
        return self.amplitude * np.sin(2 * np.pi * self.frequency * time + np.radians(self.phase))


@dataclass(frozen=True)
class _Scaled:
    function: Callable[..., Any]
    factor: float

    def __call__(self, time: Any) -> Any:
        return self.factor * self.function(time)


def scaled(inputs: Mapping[str, Any], factor: float) -> dict[str, Any]:
    """The inputs, or the initial values, multiplied by a factor."""

    def one(given: Any) -> Any:
        if isinstance(given, Record):
            return given.scaled(factor)
        if isinstance(given, Curve):
            return Curve(given.times, factor * given.values, factor * given.initial_impulse)
        return _Scaled(given, factor) if callable(given) else factor * np.asarray(given)

    return dict(inputs) if factor == 1 else {name: one(given) for name, given in inputs.items()}


def described(given: Any) -> str:
    """A short description of an input, for summaries and reports."""
    if isinstance(given, Record):
        return f"{given.name or 'record'}: {given.duration:g} s at {given.dt:g} s, peak {given.peak:.4g} m/s²"
    if isinstance(given, Sine):
        return f"sine of {given.amplitude:g} at {given.frequency:g} Hz, phase {given.phase:g}°"
    if callable(given):
        return "a function of time"
    values = given.values if isinstance(given, Curve) else np.asarray(given)
    return f"straight lines, peak {np.abs(values).max():.4g}" if values.ndim else f"step of {float(values):g}"


def truncation_notes(inputs: Mapping[str, Any], times: Floats) -> list[str]:
    """A note for each record of which the run leaves out more than 5 % of the Arias intensity."""
    notes = []
    for name, given in inputs.items():
        if isinstance(given, Record) and given.peak:
            outside = (given.time < times[0] - given.dt / 2) | (given.time > times[-1] + given.dt / 2)
            share = (given.acceleration[outside] ** 2).sum() / (given.acceleration**2).sum()
            if share > _MAX_OMITTED_INTENSITY:
                notes.append(
                    f"The run ends at {times[-1]:g} s, and leaves out {share:.0%} of the record on {name}."
                )
    return notes
