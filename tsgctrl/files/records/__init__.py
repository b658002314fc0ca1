"""Reading ground-motion records."""

from pathlib import Path

from ...common.atomic import PathLike
from ...common.errors import InputError
from ...seismic.record import Record
from ...seismic.units import parse_unit
from ..text import read_text
from . import peer
from .series import to_record


def read_record(
    path: PathLike, units: str | None = None, dt: float | None = None, channel: int | str | None = None
) -> Record:
    """Read a PEER record."""
    lines = read_text(path, 64).split("\n")
    if not peer.recognise(lines) or channel is not None:
        raise InputError(f"{path} is not a PEER record of one channel.")
    return to_record(peer.parse(lines), None if units is None else parse_unit(units), dt, Path(path).stem)
