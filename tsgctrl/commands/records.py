"""The command that reads, measures and converts a record."""

from pathlib import Path
from typing import Any

import numpy as np

from ..common.errors import InputError
from ..common.summary import table
from ..files.records import read_record, write_record
from ..files.results import record_content
from ..seismic.spectrum import response_spectrum
from .outcome import Outcome

_PERIODS = np.array([0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0])


def record(
    path: Path, reading: dict[str, Any], scale: float | None, peak: float | None, target: Path | None
) -> Outcome:
    if target is not None and target.resolve() == path.resolve():
        raise InputError(f"{target} is the record itself, and writing would replace it. Give another name.")
    if scale is not None and peak is not None:
        raise InputError("Give --scale or --peak, and not both.")
    motion = read_record(path, **reading)
    if scale is not None or peak is not None:
        motion = motion.scaled(scale, peak=peak)
    accelerations = response_spectrum(motion, _PERIODS).pseudo_acceleration
    if target is not None:
        write_record(motion, target)
    rows = zip(_PERIODS.tolist(), accelerations.tolist(), strict=True)
    text = f"{motion}\n\n" + table(("period (s)", "pseudo-acceleration at 5 % (m/s²)"), rows)
    return Outcome(text, record_content(motion, _PERIODS, accelerations), [] if target is None else [target])
