"""The factor that brings a motion to a stated intensity."""

import math
from collections.abc import Sequence

from ..common.checks import number, positive
from ..common.errors import InputError
from .record import Record
from .spectrum import response_spectrum


def scale_factor(
    records: Sequence[Record],
    factor: float | None,
    peak: float | None,
    spectral: float | None,
    period: float | None,
    damping: float,
) -> float:
    """The factor as given, or that for the records' largest peak, or for their geometric mean Sa."""
    if sum(value is not None for value in (factor, peak, spectral)) != 1:
        raise InputError("Give exactly one of scale, peak and spectral to scale by.")
    if (spectral is None) != (period is None):
        raise InputError(
            "spectral and period go together: the pseudo-acceleration in m/s², at a period in s."
        )
    if factor is not None:
        return number(factor, "scale")
    if peak is not None:
        wanted, present = positive(peak, "peak", or_zero=True), max(record.peak for record in records)
    else:
        wanted, period = positive(spectral, "spectral", or_zero=True), number(period, "period")
        spectra = [response_spectrum(record, period, damping=damping) for record in records]
        present = math.prod(float(each.pseudo_acceleration[0]) for each in spectra) ** (1 / len(spectra))
    if not present:
        raise InputError("A record that is zero throughout cannot be scaled to an intensity. Use another.")
    return wanted / present
