"""Runs as ``.npz`` and CSV files."""

import csv
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from ..common.atomic import PathLike, replacing
from ..common.errors import InputError
from ..signals.kind import OutputKind
from ..signals.names import kind_of, unit_of
from ..signals.table import INPUT_KINDS, KINDS
from ..simulation.run import Energy, Event, Run
from .delimited import read_table

FORMAT = 1
_LIMIT_MB = 256  # of a CSV file
_MOST_BYTES = 2**33  # of the arrays in an .npz file
_ARRAYS = ("nodes", "tensions", "min_tensions", "max_tensions")
_MARK, _OWN = "tsgctrl run", "signal"


def write_run(run: Run, path: PathLike) -> None:
    """Save all of a run as ``.npz``, or its signals as CSV."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".npz", ".csv"):
        raise InputError(f"A run is saved as .npz or .csv, not as {path}. For VTK, see export.")
    with replacing(path) as scratch:
        (_write_npz if suffix == ".npz" else _write_csv)(run, scratch)


def load_run(path: PathLike) -> Run:
    """Read a run that `save` wrote.

    Parameters
    ----------
    path : path
        An ``.npz`` file holds everything but the plant. A CSV file holds the times and the signals.

    Returns
    -------
    Run
    """
    return _read_npz(path) if Path(path).suffix.lower() == ".npz" else _read_csv(path)


def _own_kinds(run: Run) -> dict[str, str]:
    """The kind of each of the user's own signals, which gives its unit and its role."""
    return {name: signal.kind for name, signal in run._own.items()}


def _known_kinds(path: PathLike, kinds: dict[str, str]) -> dict[str, str]:
    for name in (name for name, kind in kinds.items() if kind not in KINDS):
        raise InputError(
            f"{path} has {name} as a {kinds[name]!r} signal, which is not known. Upgrade tsgctrl."
        )
    return kinds


def _write_npz(run: Run, path: Path) -> None:
    about = {
        "format": FORMAT,
        "outputs": list(run.outputs),
        "inputs": list(run.inputs),
        "measures": {name: (run.peak(name), run.rms(name)) for name in run.outputs | run.inputs},
        **{key: getattr(run, key) for key in ("method", "step", "error", "events", "notes")},
        **({"own signals": kinds} if (kinds := _own_kinds(run)) else {}),
    }
    arrays = {key: getattr(run, key) for key in (*_ARRAYS, "energy") if getattr(run, key) is not None}
    signals = np.array([*run.outputs.values(), *run.inputs.values()]).reshape(-1, len(run.time))
    with path.open("wb") as file:
        np.savez(file, about=json.dumps(about), time=run.time, signals=signals, **arrays)


def _read_npz(path: PathLike) -> Run:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > _MOST_BYTES:
            raise InputError(f"{path} holds more than the limit of {_MOST_BYTES // 2**30} GB.")
        with np.load(path, allow_pickle=False) as file:
            about = json.loads(str(file["about"]))
            _require_format(path, about["format"])
            signals, split = list(file["signals"]), len(about["outputs"])
            arrays: dict[str, Any] = {key: file[key] for key in _ARRAYS if key in file}
            return Run(
                time=file["time"],
                outputs=dict(zip(about["outputs"], signals[:split], strict=True)),
                inputs=dict(zip(about["inputs"], signals[split:], strict=True)),
                method=about["method"],
                step=about["step"],
                error=about["error"],
                events=tuple(Event(*event) for event in about["events"]),
                energy=Energy(*file["energy"]) if "energy" in file else None,
                notes=tuple(about["notes"]),
                _measures={name: (peak, rms) for name, (peak, rms) in about["measures"].items()},
                _saved_kinds=_known_kinds(path, dict(about.get("own signals", {}))),
                **arrays,
            )
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Check the path.") from None
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, TypeError, EOFError):
        raise InputError(f"{path} is cut short, or is not a run that tsgctrl saved. Save it again.") from None


def _require_format(path: PathLike, version: Any) -> None:
    if version != FORMAT:
        raise InputError(
            f"{path} has format {version}, but this release reads format {FORMAT}. Upgrade tsgctrl."
        )


def _write_csv(run: Run, path: Path) -> None:
    signals = run.outputs | run.inputs
    # A spreadsheet would take a name that starts with a sign for a formula.
    titles = [
        f"{chr(39) * (name[:1] in '=+-@')}{name} ({unit_of(name, run).replace('²', '2') or '-'})"
        for name in signals
    ]
    with path.open("w", encoding="utf-8", newline="") as file:
        own = "".join(f" | {_OWN} {quote(name, safe='')} {kind}" for name, kind in _own_kinds(run).items())
        file.write(
            f"# {_MARK} | format {FORMAT} | method {run.method} | step {run.step!r} | error {run.error!r}{own}\n"
        )
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["time (s)", *titles])
        writer.writerows(row.tolist() for row in np.column_stack([run.time, *signals.values()]))


def _read_csv(path: PathLike) -> Run:
    table = read_table(path, _LIMIT_MB)
    texts = [row.cell(0) for row in (*table.comments, *table.rows[:3])]
    marks = [text.split("|")[1:] for text in texts if _MARK in text.lower()]
    about = dict(part.strip().lower().partition(" ")[::2] for part in (marks[0] if marks else ()))
    _require_format(path, table.number(about.get("format", str(FORMAT))))
    header, rows = table.under(["time (s)"])
    if len(rows) < 2:
        raise InputError(f"{path} has fewer than two rows under its header, so it holds no run.")
    words = [part.split() for part in (marks[0] if marks else ())]
    kinds = _known_kinds(
        path, {unquote(w[1]): w[2].lower() for w in words if len(w) == 3 and w[0].lower() == _OWN}
    )
    columns = {}
    for k, title in enumerate(header.cells):
        name = title.removeprefix("'").rpartition(" (")[0] or title
        name = _canonical(name, kinds)
        if name in columns:
            raise InputError(f"{path} has two columns called {name}. Remove one.")
        if title:
            columns[name] = np.array([table.value(row, k, title) for row in rows])
    time = columns.pop("time")
    for k in np.flatnonzero(np.diff(time) <= 0)[:1]:
        raise InputError(f"{path}, line {rows[k + 1].line}: the time does not rise. Sort the rows by time.")
    driving = [
        name
        for name in columns
        if (
            kinds[name] in INPUT_KINDS
            if name in kinds
            else name.startswith("ref_") or not isinstance(kind_of(name, None), OutputKind)
        )
    ]
    step, error = (table.number(about.get(key, "")) for key in ("step", "error"))
    return Run(
        time=time,
        outputs={name: values for name, values in columns.items() if name not in driving},
        inputs={name: columns[name] for name in driving},
        method=about.get("method", "unknown"),
        step=np.nan if step is None else step,
        error=np.inf if error is None else error,
        _saved_kinds=kinds,
    )


def _canonical(name: str, own: dict[str, str]) -> str:
    """A column's name in the letter case that a run has it in. That of a node set is the user's."""
    if name.removeprefix("ref_") in own:
        return name
    stem, bracket, place = name.partition("[")
    if name.lower() == "time" or (name.lower() not in map(str.lower, own) and unit_of(stem.lower(), None)):
        return stem.lower() + bracket + place
    return next((key for key in own if key.lower() == name.lower()), name)
