"""Figures of a linear model: gains, phases and singular values, and modal measures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ...analysis.controllability import ModalMeasures
from ...common.checks import TINY, Floats
from .style import BLUE, GREY, INK, ORANGE, PALE, RED, SERIES, logarithmic, shortened

_CHANNELS = 3  # drawn one by one
_DEPTH = 180.0  # dB under the peak that an axis shows
_MOST_MARKED, MOST_MAPPED, MOST_SIGNALS = 80, 60, 24

# A channel or a singular value whose peak is below this fraction of the highest is not drawn. It would lie
# more than _DEPTH under the peak, where the axis ends.
_NEGLIGIBLE_GAIN = 1e-9
# The phase wraps at minus this many degrees. At exactly -180°, round-off would make an undamped phase
# flicker.
_PHASE_CUT = 181
# A change of more than this many degrees between two points is a wrap, and breaks the line. It must be above
# the 180° by which an undamped resonance turns the phase.
_PHASE_JUMP = 200
_MOST_SINGULAR_VALUES = 6
# The numbers of two modes must be this fraction of the axis apart, or they would overlap.
_LABEL_GAP = 0.025


def decibels(values: Floats) -> Floats:
    """20 log10 of the magnitude."""
    return 20 * np.log10(np.maximum(np.abs(values), TINY))


def bode(gain: Any, phase: Any, hertz: Floats, response: Floats, names: Sequence[str], unit: str) -> int:
    """The strongest channels, the rows of ``response``, under the envelope of all. Returns how many."""
    peaks = np.abs(response).max(axis=1)
    shown = [
        k for k in np.argsort(-peaks, kind="stable")[:_CHANNELS] if peaks[k] > _NEGLIGIBLE_GAIN * peaks.max()
    ]
    for place, (k, colour) in enumerate(zip(shown, SERIES, strict=False)):
        look = {"color": colour, "lw": 1.0, "zorder": 3 - 0.1 * place}
        gain.plot(hertz, decibels(response[k]), label=shortened(names[k], 72), **look)
        _phase_curve(phase, hertz, response[k], look)
    if len(shown) < len(names):
        envelope = decibels(response).max(axis=0)
        gain.plot(hertz, envelope, color=PALE, lw=3, label=f"largest of the {len(names):,} channels")
    _gain_axis(gain, f"gain (dB re 1 {unit})")
    return len(shown)


def _phase_curve(ax: Any, hertz: Floats, response: Floats, look: Mapping[str, Any]) -> None:
    degrees = (np.angle(response, deg=True) + _PHASE_CUT) % 360 - _PHASE_CUT
    wraps = np.flatnonzero(np.abs(np.diff(degrees)) > _PHASE_JUMP) + 1
    ax.plot(np.insert(hertz, wraps, hertz[wraps]), np.insert(degrees, wraps, np.nan), **look)
    ax.set(ylabel="phase (°)", yticks=[-180, -90, 0, 90, 180], ylim=(-195, 195))


def loop_gain(gain: Any, phase: Any, hertz: Floats, values: Floats) -> None:
    """The largest few eigenvalues of a loop gain, the columns of ``values``, against the line of unit gain."""
    look = {"color": BLUE, "lw": 1.3, "zorder": 3}
    several = values.shape[1] > 1
    gain.plot(hertz, decibels(values[:, 0]), label="largest eigenvalue" if several else "loop gain", **look)
    _phase_curve(phase, hertz, values[:, 0], look)
    gain.axhline(0.0, color=RED, ls="--", lw=0.9, label="a gain of 1")
    gain.update_datalim([(hertz[0], 0.0)])
    _gain_axis(gain, "loop gain (dB)")  # The smaller eigenvalues do not set the range.
    count = min(int((decibels(values).max(axis=0) > gain.get_ylim()[0]).sum()), _MOST_SINGULAR_VALUES)
    for k in range(1, count):
        label = f"next {count - 1}" if k == 1 else None
        gain.plot(hertz, decibels(values[:, k]), color=GREY, lw=0.7, label=label)
    if several:
        phase.set_ylabel("phase of the\nlargest (°)")


def open_and_closed(
    gain: Any, phase: Any, hertz: Floats, before: Floats, after: Floats, unit: str, nyquist: float
) -> None:
    """One channel without the controller and with it, and the Nyquist frequency if it is in range."""
    for response, colour, label in ((before, GREY, "open loop"), (after, BLUE, "closed loop")):
        gain.plot(hertz, decibels(response), color=colour, lw=1.2, label=label)
        _phase_curve(phase, hertz, response, {"color": colour, "lw": 1.2})
    _gain_axis(gain, f"gain (dB re 1 {unit})")
    if nyquist < hertz[-1]:
        gain.axvline(nyquist, color=ORANGE, ls="--", lw=0.9, label="Nyquist frequency")
        phase.axvline(nyquist, color=ORANGE, ls="--", lw=0.9)


def singular_values(ax: Any, hertz: Floats, values: Floats, unit: str, full: Floats | None = None) -> None:
    """The largest few singular values, the columns of ``values``, and the full model's largest."""
    count = int((values.max(axis=0) > _NEGLIGIBLE_GAIN * values.max()).sum())
    ax.plot(hertz, decibels(values[:, 0]), color=BLUE, lw=1.3, zorder=3, label="largest")
    for k in range(1, min(count, _MOST_SINGULAR_VALUES)):
        label = f"next {min(count, _MOST_SINGULAR_VALUES) - 1}" if k == 1 else None
        ax.plot(hertz, decibels(values[:, k]), color=GREY, lw=0.8, label=label)
    if full is not None:
        ax.plot(
            hertz, decibels(full), color=ORANGE, lw=1.0, ls="--", zorder=4, label="largest of the full model"
        )
    _gain_axis(ax, f"singular value\n(dB re 1 {unit})")


def _gain_axis(ax: Any, label: str) -> None:
    low, high = ax.dataLim.intervaly
    ax.set(ylabel=label, ylim=(max(low, high - _DEPTH) - 4, high + 6))


def mark_modes(axes: Sequence[Any], hertz: Floats, frequencies: Floats) -> None:
    """A frequency axis under all the axes, a line at each mode, and its number on top where there is room."""
    inside = np.flatnonzero((frequencies > hertz[0]) & (frequencies < hertz[-1]))[:_MOST_MARKED]
    for ax in axes:
        logarithmic(ax, "x", dense=hertz[-1] < 1000 * hertz[0])
        ax.set_xlim(hertz[0], hertz[-1])
        ax.grid(False, axis="x")
        along = ax.get_xaxis_transform()
        ax.vlines(frequencies[inside], 0, 1, transform=along, color=GREY, lw=0.6, ls=":", zorder=1)
    axes[-1].set_xlabel("frequency (Hz)")
    numbered: list[int] = []
    for k in inside:
        if not numbered or frequencies[k] / frequencies[numbered[-1]] > (hertz[-1] / hertz[0]) ** _LABEL_GAP:
            numbered.append(k)
    place = {"xycoords": axes[0].get_xaxis_transform(), "textcoords": "offset points", "xytext": (0, 3)}
    for k in numbered:
        axes[0].annotate(str(k), (frequencies[k], 1), ha="center", size=7.5, color=INK, **place)
    axes[0].annotate("mode", (0, 1), (-4, 3), "axes fraction", "offset points", ha="right", size=7.5)


def modal_measure_map(together: Any, each: Any, analysis: ModalMeasures) -> None:
    """Draw each low mode's measure for all the signals together, above a map of it for the best signals."""
    measures, totals = analysis.measures[:MOST_MAPPED], analysis.mode_measures[:MOST_MAPPED]
    best = np.sort(np.argsort(-np.linalg.norm(measures, axis=0), kind="stable")[:MOST_SIGNALS])
    top = max(totals.max(), TINY) if totals.any() else 1.0
    floor = 10 ** np.floor(np.log10(min(totals[totals > 0].min(initial=top), top / 10) / 2))
    modes, uncoupled = np.arange(len(totals)), totals == 0
    together.bar(modes[~uncoupled], totals[~uncoupled] - floor, 0.7, floor, color=BLUE)
    if uncoupled.any():
        along = together.get_xaxis_transform()
        together.plot(
            modes[uncoupled],
            np.full(uncoupled.sum(), 0.1),
            "x",
            color=RED,
            transform=along,
            label="out of reach",
        )
    together.set_ylim(floor, 2 * top)
    logarithmic(together, "y")
    together.set_ylabel("measure of\nall together")
    edges = np.arange(len(modes) + 1) - 0.5, np.arange(len(best) + 1) - 0.5
    shades = np.ma.masked_equal(measures[:, best].T, 0.0)
    mesh = each.pcolormesh(*edges, shades, norm=LogNorm(floor, top), cmap="Blues", ec="white", lw=0.5)
    each.set_yticks(range(len(best)), [shortened(analysis.signals[k]) for k in best])
    each.set(xlabel="mode", ylim=(len(best) - 0.5, -0.5))
    each.xaxis.set_major_locator(MaxNLocator(20, integer=True, min_n_ticks=1))
    each.grid(False)
    numbers = FuncFormatter(lambda value, _: f"{value:g}")
    each.figure.colorbar(mesh, ax=[together, each], label="measure of each", format=numbers, pad=0.02)
