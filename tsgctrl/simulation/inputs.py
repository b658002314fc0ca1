"""The inputs and the initial state of a run: what the user gives, checked and turned into arrays."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..common.checks import Floats, finite, number
from ..common.errors import InputError, suggest
from ..controllers.wiring import Wiring
from ..models.plant import Plant
from ..seismic.record import Record
from ..signals.names import INPUTS, OUTPUTS, expand, expand_built_in, unit_of
from .input_function import InputFunction

# The limit on report times, and on a controller's samples. An array of that many takes 160 MB, and a run holds
# several.
_MAX_POINTS = 20_000_000
# Two instants are one if they differ by less than this fraction of the largest time. It must lie above the
# round-off that builds up in a sum of many steps, and far below any real step.
_TIME_RESOLUTION = 1e-11
# A pulse that stands for a record's initial velocity lasts the record's step over this, so that it is an
# impulse to every frequency that the record holds.
_PULSES_PER_SAMPLE = 16


class Curve(NamedTuple):
    """A piecewise linear function of time, which is zero outside its points."""

    times: Floats
    values: Floats
    initial_impulse: float = 0.0  # at the start of the run; that of a record is its initial velocity
    function: InputFunction | None = None  # what it approximates, if it is not exact


def checked_times(times: Any) -> Floats:
    """The report times, rising."""
    if np.size(times) > _MAX_POINTS:
        raise InputError(f"times has more than the limit of {_MAX_POINTS:,} entries. Report less often.")
    times = finite(times, "times")
    if times.ndim != 1 or len(times) < 2:
        raise InputError("times must list two or more times to report at, as np.linspace(0, 10, 1001) does.")
    stuck = np.flatnonzero(np.diff(times) <= resolution(times))
    if len(stuck):
        raise InputError(f"times must rise, but entry {stuck[0] + 1} is not after the one before. Mend it.")
    return times


def resolution(times: Floats) -> float:
    """Instants closer than this are one instant."""
    return _TIME_RESOLUTION * float(np.abs(times[[0, -1]]).max())


def curves_of(
    plant: Plant, wiring: Wiring, times: Floats, inputs: Mapping[str, Any], noise_period: float | None = None
) -> dict[str, Curve]:
    """A curve for each input that is given, and for the noise on each noisy sensor.

    A continuous controller's noise is drawn at ``noise_period``, or else at the median report interval.
    """
    known = dict.fromkeys(plant.input_labels + wiring.references)
    curves: dict[str, Curve] = {}
    for key, given in inputs.items():
        curve = _curve(key, given, times)
        for name in _names(plant, key, wiring.references):
            if name not in known:
                raise InputError(
                    f"{name} is not an input of this plant or its controller. List it among the disturbances. "
                    + suggest(name, known)
                )
            if name in curves:
                raise InputError(f"{name} is given twice, the second time by {key!r}. Give it once.")
            if isinstance(given, Record) and unit_of(name, plant) != "m/s²":
                raise InputError(f"A record is an acceleration, so it cannot drive {name}. Give an array.")
            curves[name] = curve
    if wiring.noise:
        # A sampled controller reads the curve only at its points, so its noise samples are independent.
        period = wiring.controller.dt or noise_period or float(np.median(np.diff(times)))
        instants = times[0] + period * np.arange(instant_count(times, period) + 1)
        for name, draw in _noise_draws(plant, wiring, len(instants)).items():
            curves[f"noise_{name}"] = Curve(instants, wiring.noise[name] / np.sqrt(2 * period) * draw)
    return curves


def _noise_draws(plant: Plant, wiring: Wiring, count: int) -> dict[str, Floats]:
    """Standard normal samples for each noisy reading.

    A Python function is given every output. Each that is no sensor has a stream of its own, so that listing
    another changes no other's noise.
    """
    seed, shared = wiring.hardware.seed, list(wiring.noise)
    if wiring.linear is None:
        shared = [name for name in plant.sensors if name in wiring.noise]
    draws = dict(
        zip(shared, np.random.default_rng(seed).standard_normal((count, len(shared))).T, strict=True)
    )
    return {
        name: draws[name]
        if name in draws
        else np.random.default_rng([seed, *name.encode()]).standard_normal(count)
        for name in wiring.noise
    }


def instant_count(times: Floats, period: float) -> int:
    """How many instants of a period, the first included, fall within the run."""
    count = (times[-1] - times[0] + resolution(times)) / period
    if count > _MAX_POINTS:
        raise InputError(
            f"A period of {period:g} s makes more than the limit of {_MAX_POINTS:,} samples. Shorten the run."
        )
    return int(count) + 1


def _names(plant: Plant, key: Any, references: tuple[str, ...]) -> list[str]:
    if key in references:
        return [key]
    if isinstance(key, str) and key.startswith("ref_"):
        return [f"ref_{signal.name}" for signal in expand(plant, key[4:], INPUTS + OUTPUTS)]
    return [signal.name for signal in expand(plant, [key], INPUTS)]


def _curve(name: str, given: Any, times: Floats) -> Curve:
    if isinstance(given, Curve):
        return given
    if isinstance(given, Record):
        return _from_record(given, times)
    if callable(given):
        function = InputFunction(name, given, times)
        return Curve(*function.piecewise_linear(times, resolution(times)), function=function)
    values = finite(given, f"The input {name}")
    if not values.ndim:
        return Curve(times[[0, -1]], np.full(2, values))
    if values.shape != times.shape:
        raise InputError(
            f"The input {name} has shape {values.shape}, but there are {len(times)} times. Give a number, one "
            "value for each time, a function of time or a record."
        )
    return Curve(times, values)


def _from_record(record: Record, times: Floats) -> Curve:
    lead_time = record.start - times[0]
    if not record.initial_velocity or lead_time < -resolution(times):
        return Curve(record.time, record.acceleration)
    if lead_time <= resolution(times):
        return Curve(record.time, record.acceleration, record.initial_velocity)
    # A record that arrives during the run gains its initial velocity from a short pulse just before.
    width = min(lead_time, record.dt / _PULSES_PER_SAMPLE)
    pulse = [0.0, 2 * record.initial_velocity / width - record.acceleration[0] / 2]
    return Curve(
        np.r_[record.start - width, record.start - width / 2, record.time], np.r_[pulse, record.acceleration]
    )


def initial_state(plant: Plant, initial: Mapping[str, Any] | None) -> Floats:
    """Displacements and velocities at the start, shape (2, n, 3)."""
    state = plant.equilibrium
    result = np.zeros((2, *state.nodes.shape))
    if initial is not None and not isinstance(initial, Mapping):
        raise InputError("initial must be a mapping, such as {'disp_x[3]': 0.1, 'vel_y[top]': 2.0}.")
    for key, given in (initial or {}).items():
        if key in ("disp", "vel"):
            values = finite(given, f"initial[{key!r}]")
            if values.shape != state.nodes.shape:
                raise InputError(
                    f"initial[{key!r}] must have shape {state.nodes.shape}, a row for each node."
                )
            result[int(key == "vel")] += values
            continue
        for signal in expand_built_in(plant, [key], ("disp", "vel")):
            result[int(signal.kind == "vel"), signal.at, signal.axis] += number(given, f"initial[{key!r}]")
    for kind, node, axis in np.argwhere((result != 0) & state.fixed):
        if f"support_{'xyz'[axis]}[{node}]" not in plant.input_labels:
            raise InputError(
                f"Node {node} is held along {'xyz'[axis]}, so it can have no initial "
                f"{('displacement', 'velocity')[kind]} there. Leave it at zero."
            )
    return result
