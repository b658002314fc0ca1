"""Signals against time, and response spectra."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...common.checks import one_of
from ...common.errors import InputError, listed
from ...seismic.record import Record
from ...seismic.spectrum import Spectrum
from ...signals.names import expand
from ...simulation.run import Run
from .style import axes_or_new, by_quantity, logarithmic, plain, require, shortened, with_unit

_UNITS = {"acceleration": "m/s²", "velocity": "m/s", "displacement": "m"}
_MOST_IN_LEGEND = 12


def run(
    run: Run,
    signals: str | Iterable[str] | None = None,
    *,
    label: str | None = None,
    ax: Axes | Sequence[Axes] | None = None,
) -> Any:
    """Draw signals of a run against time, on one axes for each quantity.

    Parameters
    ----------
    run : Run
    signals : str or list of str, optional
        Such as ``"disp_x[top]"``. By default the outputs; on a single ``ax``, those like the first.
    label : str, optional
        Names this run in the legend, to tell it from others on the same axes.
    ax : matplotlib.axes.Axes or list of them, optional
        One for each quantity among the signals. By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes, or an array of them if there are several quantities
    """
    require(run, Run, "a Run, as simulate returns it")
    groups = list(by_quantity(_names(run, signals), run).items())
    if signals is None and isinstance(ax, Axes):
        groups = groups[:1]
    histories = {name: run[name] for _, names in groups for name in names}
    if ax is None:
        from matplotlib import pyplot

        size = (7.0, 1.4 + 2.0 * len(groups))
        ax = pyplot.subplots(len(groups), sharex=True, layout="constrained", figsize=size)[1]
    axes = [axes_or_new(one) for one in np.ravel(np.array(ax, dtype=object))]
    if len(axes) != len(groups):
        raise InputError(
            f"These signals need {len(groups)} axes ({listed(quantity for quantity, _ in groups)}), but ax "
            f"has {len(axes)}. Give one for each quantity, or choose other signals."
        )
    for one, (quantity, names) in zip(axes, groups, strict=True):
        for name in names:
            one.plot(run.time, histories[name], lw=1.0, label=plain(f"{label}: {name}" if label else name))
        one.set_ylabel(with_unit(quantity, names[0], run))
        one.margins(x=0)
        if len(one.get_legend_handles_labels()[0]) <= _MOST_IN_LEGEND:
            one.legend(loc="upper right", fontsize="small", ncols=1 + (len(one.lines) > 4))
    axes[-1].set_xlabel("time (s)")
    return axes[0] if len(axes) == 1 else np.array(axes)


def record(
    record: Record, quantity: str = "acceleration", *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a ground motion against time.

    Parameters
    ----------
    record : Record
    quantity : {"acceleration", "velocity", "displacement"}
    label : str, optional
        For the legend. By default the record's name.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require(record, Record, "a Record, as read_record returns it")
    quantity, axes = one_of(quantity, "quantity", _UNITS), axes_or_new(ax)
    name = shortened(record.name, 70) if label is None else plain(label)
    axes.plot(record.time, getattr(record, quantity), lw=0.8, label=name)
    axes.set(xlabel="time (s)", ylabel=f"ground {quantity} ({_UNITS[quantity]})")
    axes.margins(x=0)
    if name:
        axes.legend(loc="upper right", fontsize="small")
    return axes


def spectrum(
    spectrum: Spectrum,
    quantity: str = "pseudo_acceleration",
    *,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a response spectrum against the period, on a logarithmic axis if the periods span a decade.

    Parameters
    ----------
    spectrum : Spectrum
    quantity : {"pseudo_acceleration", "pseudo_velocity", "acceleration", "velocity", "displacement"}
    label : str, optional
        For the legend. By default the damping.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require(spectrum, Spectrum, "a Spectrum, as response_spectrum returns it")
    quantity = one_of(quantity, "quantity", ("pseudo_acceleration", "pseudo_velocity", *_UNITS))
    axes, order = axes_or_new(ax), np.argsort(spectrum.periods)
    name = f"{100 * spectrum.damping:g} % damping" if label is None else plain(label)
    periods, values = spectrum.periods[order], getattr(spectrum, quantity)[order]
    axes.plot(periods, values, marker="o" if len(order) < 20 else "", label=name)
    if periods[0] > 0 and periods[-1] >= 10 * periods[0]:
        logarithmic(axes, "x", dense=periods[-1] < 2000 * periods[0])
    unit = _UNITS[quantity.removeprefix("pseudo_")]
    axes.set(xlabel="period (s)", ylabel=f"{quantity.replace('_', '-')} ({unit})")
    if name:
        axes.legend(fontsize="small")
    return axes


def _names(run: Run, signals: str | Iterable[str] | None) -> list[str]:
    """One name for each signal."""
    given = [signals] if isinstance(signals, str) else run.outputs if signals is None else signals
    require(given, Iterable, "signal names such as 'disp_x[3]'")
    names: list[str] = []
    for name in given:
        if run.plant is None or name in run:
            names.append(name)
        else:
            names += [signal.name for signal in expand(run.plant, [name])]
    if not names:
        raise InputError("There is no signal to draw. Name some, as in plot.run(run, 'disp_x[3]').")
    return list(dict.fromkeys(names))
