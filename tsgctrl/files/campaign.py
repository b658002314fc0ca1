"""The [campaign] table of a study file."""

import glob
from pathlib import Path
from typing import Any

from pydantic import StrictInt

from ..campaigns.scatter import Scatter
from ..common.atomic import PathLike
from ..common.errors import InputError
from ..models.plant import Plant
from ..seismic.record import Record
from ..seismic.synthetic import synthetic_record
from ..signals.names import is_shaking
from .excitation import RecordEntry
from .tree import Number, Table, called_with, located, lower_keys, validated

# All the records are read into memory, so a pattern that matches far too many files is refused.
MOST_RECORDS = 10_000


class _Campaign(Table):
    records: Any
    scales: list[Number] | None = None
    peaks: list[Number] | None = None
    spectral: list[Number] | None = None
    period: Number | None = None
    damping: Number | None = None
    samples: StrictInt | None = None
    seed: StrictInt | None = None
    scatter: dict[str, Any] | None = None


def campaign_options(tree: dict[str, Any], path: PathLike, plant: Plant | None = None) -> dict[str, Any]:
    """The keyword arguments of `campaign` that a study file gives, with its records read."""
    if "campaign" not in tree:
        raise InputError(
            f'{path} has no [campaign] table. Add one, with at least records = ["FILE", ...] or, for '
            "synthetic ones, records = [{ seed = 0 }, { seed = 1 }]."
        )
    with located(f"{path}: [campaign]"):
        given = validated(_Campaign, tree["campaign"])
        options = {key: value for key, value in given if value is not None}
        entries = given.records if isinstance(given.records, list) else [given.records]
        if not 0 < len(entries) <= MOST_RECORDS:
            raise InputError(f"records lists {len(entries):,} entries. Give from 1 to {MOST_RECORDS:,}.")
        records: dict[str, Any] = {}
        for k, entry in enumerate(entries):
            with located(f"records[{k}]"):
                for name, motion in _motions(entry, Path(path).parent, plant):
                    if name in records:
                        raise InputError(f"{name!r} comes twice. Remove one, or give it a name of its own.")
                    records[name] = motion
        if given.scatter is not None:
            with located("scatter"):
                options["scatter"] = called_with(Scatter, given.scatter)
    return options | {"records": records}


def _motions(entry: Any, folder: Path, plant: Plant | None) -> list[tuple[str, Any]]:
    """The named motions of one entry: several if it is a pattern."""
    entry, name = _as_table(entry), ""
    for key in [key for key in entry if key.strip().lower() == "name"]:
        name = str(entry.pop(key))
    if not any(is_shaking(key, plant) for key in entry):
        found = _records(entry, folder)
        return [(f"{name}: {own}" if name and len(found) > 1 else name or own, r) for own, r in found]
    components = {}
    for key, component in entry.items():
        with located(key):
            if not is_shaking(key, plant):
                raise InputError("beside components, only name can stand. Put this inside each component.")
            if len(found := _records(_as_table(component), folder)) > 1:
                raise InputError(f"a component is one record, but this matches {len(found)}. Name one.")
            components[key] = found[0]
    name = name or " + ".join(dict.fromkeys(own for own, _ in components.values()))
    return [(name, {key: record for key, (_, record) in components.items()})]


def _as_table(entry: Any) -> dict[str, Any]:
    if not isinstance(entry, str | dict):
        raise InputError('give a path, or a table such as { record = "FILE", units = "g" } or { seed = 0 }.')
    return {"record": entry} if isinstance(entry, str) else dict(entry)


def _records(entry: dict[str, Any], folder: Path) -> list[tuple[str, Record]]:
    entry = lower_keys(entry)
    if "seed" in entry:
        return [(f"synthetic {entry['seed']}", called_with(synthetic_record, entry))]
    source = validated(RecordEntry, entry)
    names = [source.record]
    if any(sign in source.record for sign in "*?[") and not (folder / source.record).exists():
        matches = glob.glob(source.record, root_dir=folder, recursive=True)
        names = sorted(Path(name).as_posix() for name in matches if (folder / name).is_file())
        if not 0 < len(names) <= MOST_RECORDS:
            raise InputError(
                f"{source.record!r} matches {len(names):,} files, counted from {folder.resolve()}. It must "
                f"match from 1 to {MOST_RECORDS:,}."
            )
    channel = "" if source.channel is None else f" channel {source.channel}"
    return [(name + channel, source.model_copy(update={"record": name}).read(folder)) for name in names]
