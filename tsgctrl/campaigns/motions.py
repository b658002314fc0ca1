"""The records of a campaign as inputs of its plant, and the factors that bring them to each intensity."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..common.checks import Floats, finite, number
from ..common.errors import InputError, listed
from ..models.plant import Plant
from ..seismic.record import Record, require_record
from ..seismic.scaling import scale_factor
from ..signals.names import expand, is_shaking, terms_of
from ..simulation.inputs import Curve, instant_count
from ..simulation.simulate import default_times
from ..verification.study import Study

# A study reports more finely than its record if its step is below this fraction of the record's step. The
# margin below 1 keeps round-off in equal steps from counting as finer.
_FINER_STEP_RATIO = 0.999


class Motion(NamedTuple):
    """One earthquake: a record for each input that it drives."""

    name: str
    inputs: dict[str, Record]


def motions_of(study: Study, records: Any) -> list[Motion]:
    """Convert the user's records to motions with unique names."""
    if isinstance(records, Record) or (isinstance(records, Mapping) and _is_one_motion(study, records)):
        records = [records]
    if isinstance(records, str) or not isinstance(records, Iterable):
        raise InputError("records must be a list of Records, as in [read_record(path) for path in paths].")
    motions: dict[str, Motion] = {}
    for name, given in records.items() if isinstance(records, Mapping) else (("", r) for r in records):
        place = f"records[{name or len(motions)!r}]"
        inputs = dict(given) if isinstance(given, Mapping) else {_default_input(study): given}
        for key, record in inputs.items():
            require_record(record, place)
            expand(study.plant, [key], ("ground", "support"))
        if not inputs:
            raise InputError(f"{place} is empty. Give it a record, as in {{'ground_x': record}}.")
        name = stem = str(name) or next(iter(inputs.values())).name or f"record {len(motions)}"
        while name in motions:
            name = f"{stem} ({len(motions)})" if name == stem else f"{name}'"
        motions[name] = Motion(name, inputs)
    if not motions:
        raise InputError("A campaign needs at least one record.")
    return list(motions.values())


def _is_one_motion(study: Study, records: Mapping[Any, Any]) -> bool:
    try:
        return bool(expand(study.plant, list(records), ("ground", "support")))
    except InputError:
        return False


def _default_input(study: Study) -> str:
    """The input that a bare record drives: the study's own ground motion."""
    own = [key for key in study.inputs if is_shaking(key, study.plant)]
    if len(own) > 1:
        raise InputError(
            f"The study shakes {listed(own)}, so one record alone is ambiguous. Give each earthquake as a "
            f"mapping, such as {{{own[0]!r}: record}}, or in a file {{ {own[0]} = 'FILE' }}."
        )
    possible = own or [key for key in study.plant.disturbances if is_shaking(key, study.plant)]
    if not possible:
        raise InputError('A record needs a ground motion to drive. Add "ground_x" to the disturbances.')
    return possible[0]


def other_inputs(study: Study) -> dict[str, Any]:
    """The study's inputs other than ground motions. Arrays become curves on the study's own times."""

    def as_curve(given: Any) -> Any:
        plain = not (isinstance(given, Curve | Record) or callable(given)) and np.ndim(given)
        return Curve(study.times, np.array(given, dtype=float)) if plain else given

    return {key: as_curve(given) for key, given in study.inputs.items() if not is_shaking(key, study.plant)}


def report_times(study: Study, motion: Motion) -> Floats:
    """The report times of a run: the whole motion, at its own step.

    If the study runs on after its own record, or reports more finely than that record's step, so does this.
    """
    times = default_times(study.plant, motion.inputs)
    if not any(isinstance(given, Record) for given in study.inputs.values()):
        return times
    record_times, step = default_times(study.plant, study.inputs), times[1] - times[0]
    study_step, tail = np.median(np.diff(study.times)), study.times[-1] - record_times[-1]
    finer = study_step < _FINER_STEP_RATIO * (record_times[1] - record_times[0]) and study_step < step
    if not finer and tail < step / 2:
        return times
    step = study_step if finer else step
    return times[0] + step * np.arange(instant_count(np.r_[times[0], times[-1] + max(tail, 0)], step))


def intensities_of(
    plant: Plant, motions: list[Motion], given: Mapping[str, Any], period: float | None, damping: float
) -> tuple[Floats, str, Floats]:
    """The intensities in ascending order, their title, and the scale factors (motions × intensities)."""
    chosen = {key: values for key, values in given.items() if values is not None} or {"scales": 1.0}
    if len(chosen) > 1:
        raise InputError(f"Give the intensities as one of scales, peaks and spectral, not {listed(chosen)}.")
    ((key, values),) = chosen.items()
    levels = np.sort(finite(values, key).ravel())
    if not len(levels) or levels[0] <= 0 or (np.diff(levels) == 0).any():
        raise InputError(f"{key} must list positive values, each once, as in [0.5, 1, 2].")
    if (key == "spectral") != (period is not None):
        raise InputError("spectral and period go together: pseudo-accelerations in m/s², at a period in s.")
    if key == "scales":
        return levels, "scale", np.tile(levels, (len(motions), 1))
    peak, spectral = (1.0, None) if key == "peaks" else (None, 1.0)
    unit_factors = []
    for motion in motions:
        horizontal = [
            r
            for name, r in motion.inputs.items()
            if any(term.axis < 2 for term in terms_of(expand(plant, name)))
        ]
        try:
            unit_factors.append(
                scale_factor(horizontal or [*motion.inputs.values()], None, peak, spectral, period, damping)
            )
        except InputError as error:
            raise InputError(f"{motion.name}: {error}") from None
    measure = "peak acceleration" if peak else f"Sa({number(period, 'period'):g} s, {100 * damping:g} %)"
    return levels, f"{measure} (m/s²)", np.outer(unit_factors, levels)
