"""Figures of runs: side by side, member forces, actuator effort and energy."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import EngFormatter, MaxNLocator

from ...common.checks import Floats, Ints
from ...simulation.run import Run
from ...structure.structure import Structure
from .style import INK, PALE, RED, SERIES, legend_above, legend_entries, quantity_title, shortened, with_unit

Curves = Sequence[tuple[Run, Mapping[str, Any]]]  # runs, each with the look of its lines
_ONE_BY_ONE = 60  # members


def compared(axes: Sequence[Any], curves: Curves, names: Sequence[str], limits: Mapping[str, float]) -> None:
    """One signal on each axes, from several runs, between the limits on its peak."""
    for ax, name in zip(axes, names, strict=True):
        for run, look in curves:
            ax.plot(run.time, run[name], **{"lw": 1.0, **look})
        if name in limits:
            bounds(ax, limits[name], "required peak", RED)
        ax.set_ylabel(with_unit(shortened(name), name, curves[0][0]).replace(" (", "\n("))
        ax.margins(x=0)

    place = {"loc": "lower left", "bbox_to_anchor": (0.04, 1), "borderaxespad": 0.1}
    axes[0].legend(*legend_entries(axes), ncols=4, frameon=False, **place)
    axes[-1].set_xlabel("time (s)")


def bounds(ax: Any, limit: float, label: str, colour: str) -> None:
    """Dashed lines at plus and minus a limit."""
    ax.axhline(limit, color=colour, ls="--", lw=0.9, label=label)
    ax.axhline(-limit, color=colour, ls="--", lw=0.9)


def together(ax: Any, run: Run, names: Sequence[str]) -> None:
    """Signals of one quantity: the largest in colour, over the envelope of them all."""
    ranked = sorted(names, key=run.peak, reverse=True)
    shown = names if len(names) <= len(SERIES) else ranked[:3]
    for name, colour in zip(shown, SERIES, strict=False):
        ax.plot(run.time, run[name], color=colour, lw=0.9, label=shortened(name))
    if len(shown) < len(names):
        rows = np.array([run[name] for name in names])
        band = {"color": PALE, "lw": 0, "rasterized": True, "label": f"range of all {len(names)}"}
        ax.fill_between(run.time, rows.min(axis=0), rows.max(axis=0), **band)
    ax.update_datalim([(run.time[0], 0.0)])  # A step is seen against zero.
    ax.set(
        xlabel="time (s)", ylabel=with_unit(quantity_title(names[0], run), names[0], run).replace(" (", "\n(")
    )
    ax.margins(x=0)


def force_ranges(ax: Any, rest: Floats, members: Ints, noun: str, curves: Curves) -> None:
    """The least and the most force in each member. Many members are ranked by the last run's least."""
    few = len(members) <= _ONE_BY_ONE
    last = curves[-1][0].min_tensions
    if not few and last is not None:
        members = members[np.argsort(last[members], kind="stable")]
    places = np.arange(len(members))
    for k, (run, look) in enumerate(curves):
        if run.min_tensions is None or run.max_tensions is None:
            continue
        low, high = run.min_tensions[members], run.max_tensions[members]
        if few:
            ax.bar(places, high - low, 0.7 - 0.3 * k, low, **look)
        else:
            starts = np.unique(np.linspace(0, len(places) - 1, 600).astype(int))
            low, high = np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
            ax.fill_between(starts, low, high, lw=0.5, step="post", **look)
    if few:
        ax.plot(places, rest[members], "D", color="white", mec=INK, ms=4, label="at rest")
        ax.set_xticks(places, members, rotation=90 * (len(members) > 30))
    ax.use_sticky_edges = False
    ax.axhline(0.0, color=INK, lw=0.8)
    ax.set(xlabel=noun if few else f"{noun}s, ranked by their least force", ylabel="total force (N)")
    ax.yaxis.set_major_formatter(large_numbers(ax))


def force_histories(ax: Any, structure: Structure, time: Floats, tensions: Floats, members: Ints) -> None:
    """The total force in a few members."""
    for member, colour in zip(members, SERIES, strict=False):
        ax.plot(
            time,
            tensions[:, member],
            color=colour,
            lw=0.9,
            label=shortened(structure.member_name(member), 34),
        )
    ax.axhline(0.0, color=INK, lw=0.8)
    ax.set(xlabel="time (s)", ylabel="total force (N)")
    ax.yaxis.set_major_formatter(large_numbers(ax))
    ax.margins(x=0)
    legend_above(ax, 3)


def large_numbers(ax: Any) -> Any:
    """Thousands as k and millions as M, on an axis that reaches them."""
    return EngFormatter(sep="") if np.abs(ax.get_ylim()).max() >= 1000 else ax.yaxis.get_major_formatter()


def energies(ax: Any, run: Run) -> None:
    """Each term of the energy balance that is not zero."""
    titles = (
        "kinetic",
        "potential",
        "lost to damping",
        "lost to yield" + " and friction" * bool(run.plant and run.plant.structure.floor),
        "work of disturbances",
        "work of actuators",
    )
    for title, values, colour in zip(titles, run.energy or (), SERIES, strict=False):
        if values.any():
            ax.plot(run.time, values, color=colour, lw=1.0, label=title)
    ax.set(xlabel="time (s)", ylabel="energy (J)")
    ax.yaxis.set_major_locator(MaxNLocator(6))
    ax.yaxis.set_major_formatter(large_numbers(ax))
    ax.margins(x=0)
    legend_above(ax, 3)
