"""The excitations and the results of stationary and response-spectrum analysis, by signal name."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..common.errors import InputError, suggest
from ..models.plant import Plant, signals_of
from ..signals.names import INPUTS, OUTPUTS, expand
from ..signals.table import KINDS


def wanted_outputs(plant: Plant, outputs: Iterable[str] | None) -> tuple[str, ...]:
    """Return the names of the outputs to report, with node sets and groups expanded."""
    signals = signals_of(plant, plant.output_labels if outputs is None else outputs, OUTPUTS)
    if not signals:
        raise InputError("There is no output to report. Give the Plant some, or pass outputs=[...].")
    return tuple(dict.fromkeys(signal.name for signal in signals))


def driven_inputs(plant: Plant, given: Any, example: str) -> dict[str, list[str]]:
    """Return the inputs of the plant that each key of a mapping covers."""
    if not isinstance(given, Mapping):
        raise InputError(f"Expected a mapping from inputs to their excitation, such as {example}.")
    covered, known, taken = {}, set(plant.input_labels), set()
    for key in given:
        covered[key] = [signal.name for signal in signals_of(plant, [key], INPUTS)]
        for name in covered[key]:
            if name not in known:
                raise InputError(f"{name} is not an input of the plant. List it among the disturbances.")
            if name in taken:
                raise InputError(f"{name} is given twice, the second time by {key!r}. Give it once.")
            taken.add(name)
    return covered


def look_up(plant: Plant, values: Mapping[str, float], name: str) -> Any:
    """Return the value of one signal, or an array of the values of a node set or a group."""
    signals = expand(plant, [name])
    names = [signal.name for signal in signals]
    for each in names:
        if each not in values:
            raise InputError(f"{each} was not worked out. Add it to outputs. {suggest(each, values)}")
    place = name.partition("[")[2].strip(" ]")
    is_one = not place or place.isdigit() or KINDS[signals[0].kind].site.is_whole_set
    return values[names[0]] if is_one else np.array([values[each] for each in names])
