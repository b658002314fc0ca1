"""Real actuators and sensors: limits, bandwidth, sampling, delay and noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ..common.checks import Floats, positive, whole
from ..common.errors import InputError, suggest
from ..models.plant import Plant
from ..signals.names import expand_values, unit_of

PerSignal: TypeAlias = float | Mapping[str, float] | None


@dataclass(frozen=True, kw_only=True)
class Hardware:
    """What stands between a controller and the structure. Whatever is left out is ideal.

    Each of the first five parameters is one number for all signals, or a mapping from signal names to numbers.

    Parameters
    ----------
    stroke : float or mapping, optional
        How far an actuator moves either way, in its signal's unit.
    rate : float or mapping, optional
        How fast it moves, in its unit per second.
    force : float or mapping, optional
        The largest force that it exerts, in N. A rest-length actuator gives way, as a slipping clutch does, to
        keep its member's force within that.
    bandwidth : float or mapping, optional
        The corner frequency of its first-order lag, in Hz.
    noise : float or mapping, optional
        White noise on a sensor, as data sheets give it: the one-sided density, in its unit per √Hz.
    sample_time : float, optional
        Run a continuous controller (by Tustin's rule) or a Python function at this period, in s.
    delay : float
        The time from the controller's command to the actuators, in s.
    antiwindup : bool
        Keep a controller's integrators from winding up while an actuator is at a limit.
    seed : int
        The seed of the random sensor noise.

    Examples
    --------
    Velocity feedback damps a mass on a spring. A delay in the hardware uses up as much of its delay margin:

    >>> import tsgctrl as tsg
    >>> spring = tsg.Members("spring", "bar", tsg.Material(0.0, 1e7), [[0, 1]], area=1e-4)
    >>> oscillator = tsg.Structure(
    ...     [[0, 0], [1, 0]], [spring], supports=[([0], "xy"), ([1], "y")], masses=[([1], 10.0)]
    ... )
    >>> model = tsg.Plant(oscillator, ["force_x[1]"], sensors=["vel_x[1]"]).linearize()
    >>> controller = tsg.velocity_feedback(model, 20.0)
    >>> ideal = tsg.margins(model, controller)
    >>> delayed = tsg.margins(model, controller, hardware=tsg.Hardware(delay=0.02))
    >>> round(float(ideal.delay_margin - delayed.delay_margin), 4)
    0.02
    """

    stroke: PerSignal = None
    rate: PerSignal = None
    force: PerSignal = None
    bandwidth: PerSignal = None
    noise: PerSignal = None
    sample_time: float | None = None
    delay: float = 0.0
    antiwindup: bool = True
    seed: int = 0

    def __post_init__(self) -> None:
        for key in ("stroke", "rate", "force", "bandwidth", "noise"):
            given = getattr(self, key)
            for value in given.values() if isinstance(given, Mapping) else [] if given is None else [given]:
                positive(value, f"The hardware's {key}", or_zero=key in ("stroke", "noise"))
        if self.sample_time is not None:
            positive(self.sample_time, "The hardware's sample_time")
        positive(self.delay, "The hardware's delay", or_zero=True)
        if not isinstance(self.antiwindup, bool):
            raise InputError("The hardware's antiwindup must be true or false.")
        whole(self.seed, "The hardware's seed", 0)


def per_signal(plant: Plant, given: Any, names: Sequence[str], what: str, default: float) -> Floats:
    """One value for each name, from None, one number, or a mapping whose keys must be among the names."""
    if not isinstance(given, Mapping):
        return np.full(len(names), default if given is None else given, dtype=float)
    values = {signal.name: value for signal, value in expand_values(plant, given).items()}
    for name in sorted(values.keys() - set(names)):
        raise InputError(f"{what} is given for {name}, to which it does not apply. {suggest(name, names)}")
    return np.array([values.get(name, default) for name in names], dtype=float)


def lag_rates(plant: Plant, hardware: Hardware) -> Floats:
    """Each actuator's bandwidth in rad/s; infinite where it has no lag."""
    return 2 * np.pi * per_signal(plant, hardware.bandwidth, plant.actuators, "A bandwidth", np.inf)


def saturation_levels(plant: Plant, hardware: Hardware) -> Floats:
    """The largest value that each actuator can take, in its own unit; infinite where it has no such limit."""
    stroke, force = (
        per_signal(plant, getattr(hardware, key), plant.actuators, f"A {key} limit", np.inf)
        for key in ("stroke", "force")
    )
    return np.where(
        [unit_of(name, plant) == "N" for name in plant.actuators], np.minimum(stroke, force), stroke
    )


def has_limits(hardware: Hardware) -> bool:
    """Whether any stroke, rate or force limit is set."""
    return any(limit is not None for limit in (hardware.stroke, hardware.rate, hardware.force))
