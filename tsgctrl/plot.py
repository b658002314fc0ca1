"""Figures of structures, modes, runs, records and spectra.

Each function draws on the ``ax`` that it is given, or else on a new pyplot figure. None changes a global
setting of Matplotlib, and none calls ``show``.
"""

from .report.drawing.histories import record, run, spectrum
from .report.drawing.shapes import animate, mode, structure

__all__ = ["animate", "mode", "record", "run", "spectrum", "structure"]
