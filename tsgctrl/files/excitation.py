"""The [excitation] table of a study file."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..common.checks import finite, number, positive
from ..common.errors import InputError, suggest
from ..models.plant import Plant
from ..seismic.record import Record
from ..seismic.synthetic import synthetic_record
from ..signals.names import is_shaking
from ..simulation.inputs import Curve
from ..verification.excitation import Sine
from .records import read_record
from .tree import Number, Table, called_with, located, lower_keys, validated

_SETTINGS = ("duration", "report_step", "initial")

# A last time, in s, that no run reaches. A point there makes a curve keep its last value.
_FOREVER = 1e300


class Excitation(NamedTuple):
    inputs: dict[str, Any]
    initial: dict[str, Any]
    duration: float | None
    report_step: float | None


class RecordEntry(Table):
    """A record on disk, and how to read and scale it."""

    record: str
    units: str | None = None
    dt: Number | None = None
    channel: int | str | None = None
    scale: Number | None = None
    peak: Number | None = None
    delay: Number = 0.0

    def read(self, folder: Path) -> Record:
        if self.scale is not None and self.peak is not None:
            raise InputError("give a scale or a peak, and not both.")
        record = read_record(folder / self.record, self.units, self.dt, self.channel)
        if self.scale is not None or self.peak is not None:
            record = record.scaled(self.scale, peak=self.peak)
        return record.delayed(self.delay) if self.delay else record


class _Lines(Table):
    times: list[Number]
    values: list[Number]


class _Sine(Table):
    amplitude: Number
    frequency: Number
    phase: Number = 0.0


def excitation_from(table: dict[str, Any], plant: Plant, folder: Path, record: Record | None) -> Excitation:
    """The inputs of a study. ``record`` takes the place of its first ground motion.

    With no input at all, the plant's first ground or support motion gets the default synthetic record.
    """
    settings = {key.lower(): value for key, value in table.items() if key.lower() in _SETTINGS}
    entries = {key: value for key, value in table.items() if key.lower() not in _SETTINGS}
    for key in entries:
        if (
            "[" not in key
            and not is_shaking(key, plant)
            and key.lower().removeprefix("ref_") not in map(str.lower, plant.signals)
        ):
            raise InputError(f"unknown key {key!r}. {suggest(key, _SETTINGS + plant.input_labels)}")
    shaken = next((key for key in (*entries, *plant.disturbances) if is_shaking(key, plant)), None)
    inputs: dict[str, Any] = {}
    if record is not None:
        if shaken is None:
            raise InputError('a record needs a ground motion to drive. Add "ground_x" to the disturbances.')
        inputs[shaken] = record
    elif shaken is not None and not entries and "initial" not in settings:
        inputs[shaken] = synthetic_record()
    for key in entries:
        if key not in inputs:
            with located(key):
                inputs[key] = _input(entries[key], folder)
    duration, step = (positive(settings[key], key) if key in settings else None for key in _SETTINGS[:2])
    return Excitation(inputs, settings.get("initial", {}), duration, step)


def _input(entry: Any, folder: Path) -> Any:
    if isinstance(entry, str):
        entry = {"record": entry}
    if not isinstance(entry, dict):
        return number(entry, "a step")
    entry = lower_keys(entry)
    if "record" in entry:
        return validated(RecordEntry, entry).read(folder)
    if "seed" in entry:
        return called_with(synthetic_record, entry)
    if "amplitude" in entry or "frequency" in entry:
        return Sine(**dict(validated(_Sine, entry)))
    if "times" in entry or "values" in entry:
        lines = validated(_Lines, entry)
        times, values = finite(lines.times, "times"), finite(lines.values, "values")
        if not len(times) or len(times) != len(values) or (np.diff(times) <= 0).any():
            raise InputError("times must rise, with one of the values for each.")
        return Curve(np.r_[times, _FOREVER], np.r_[values, values[-1]])
    raise InputError("give a number, or a table with record, with seed, with amplitude, or with times.")
