"""The frequency responses that a model's report shows, in blocks whose signals share their units."""

from dataclasses import dataclass

import numpy as np

from ..common.checks import Floats
from ..lti.frequency import resolvent, resonance_grid
from ..lti.realization import positions
from ..models.access import realize
from ..models.plant import Model
from ..signals.names import unit_of
from .drawing.style import by_quantity

MOST_SIGNALS = 32  # of one quantity in one role
_MOST_POINTS = 1500
_MOST_CHANNELS = 2500  # for which the whole transfer matrix is worked out
# The plots of a truncated model end at this many rad/s for each Hz of its last mode, which is 10 % past that
# mode. Higher up, the discarded modes would matter.
PAST_LAST_MODE = 2.2 * np.pi


@dataclass(frozen=True, eq=False)
class Channels:
    """The response of outputs of one quantity to inputs of one quantity."""

    title: str
    outputs: list[str]
    inputs: list[str]
    response: Floats  # (outputs, inputs, frequencies)
    complete: bool  # False if the signals are a sample
    unit: str  # of the gains

    @property
    def names(self) -> list[str]:
        """One for each channel, row by row."""
        return [f"{cause} → {effect}" for effect in self.outputs for cause in self.inputs]

    @property
    def singular_values(self) -> Floats:
        """Shape (frequencies, values), the largest first."""
        return np.linalg.svd(self.response.transpose(2, 0, 1), compute_uv=False)


def grid_of(model: Model, highest: float) -> Floats:
    """Frequencies in rad/s across the resonances, and up to ``highest`` at most."""
    poles = model.poles()
    omega = resonance_grid(poles)
    return thinned_grid(omega[omega <= highest], poles, _MOST_POINTS)


def thinned_grid(omega: Floats, poles: Floats, most: int) -> Floats:
    """A grid with every peak kept, and what lies between them thinned to about ``most`` points."""
    most = min(most, _MOST_POINTS)
    if len(omega) <= most:
        return omega
    peaks = np.abs(omega[:, None] - poles.imag[poles.imag > 0]).argmin(axis=0)
    return omega[np.union1d(peaks, np.linspace(0, len(omega) - 1, most).astype(int))]


def channels_of(model: Model, omega: Floats) -> list[Channels]:
    """A block for each quantity among the disturbances and the actuators, and each among the outputs."""
    plant = model.plant
    causes = [
        (f"{quantity} ({role})", names)
        for role in ("disturbances", "actuators")
        for quantity, names in by_quantity(getattr(plant, role), plant).items()
    ]
    effects = list(by_quantity(plant.output_labels, plant).items())
    inputs, outputs = ([name for _, names in side for name in _sample(names)] for side in (causes, effects))
    response, blocks = _response(model, outputs, inputs, omega), []
    for cause, given in causes:
        for effect, read in effects:
            rows, columns = _sample(read), _sample(given)
            own = response[np.ix_([outputs.index(n) for n in rows], [inputs.index(n) for n in columns])]
            complete = max(len(read), len(given)) <= MOST_SIGNALS
            unit = f"{unit_of(rows[0], plant)} per {unit_of(columns[0], plant)}"
            blocks.append(Channels(f"From {cause} to {effect}", rows, columns, own, complete, unit))
    return blocks


def _sample(names: list[str]) -> list[str]:
    return [
        names[k] for k in np.linspace(0, len(names) - 1, min(len(names), MOST_SIGNALS)).round().astype(int)
    ]


def _response(model: Model, outputs: list[str], inputs: list[str], omega: Floats) -> Floats:
    plant = model.plant
    if len(plant.input_labels) * len(plant.output_labels) <= _MOST_CHANNELS:
        rows, columns = positions(plant.output_labels, outputs), positions(plant.input_labels, inputs)
        return model.frequency_response(omega).frdata[np.ix_(rows, columns)]
    part = realize(model, outputs).select(inputs=inputs)
    return resolvent(part)(1j * omega).transpose(1, 2, 0)
