"""A structure in grey, with some members and nodes marked, and their numbers in the margins."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from scipy.optimize import isotonic_regression

from ...common.checks import Floats, Ints
from ...mechanics.configuration import Configuration
from ...structure.structure import Structure
from .members import (
    FLOOR_LOOK,
    MANY,
    damper_look,
    dashpots,
    floor_corners,
    line_scale,
    oblique,
    pulley_look,
    pulley_nodes,
    supported_nodes,
)
from .style import BLUE, GREY, INK, RED

# The colour of each tone, as in the style sheet.
TONE_COLOURS = {"bad": RED, "unsure": "#6d3fa8", "caution": "#a85c00", "plain": BLUE}
_STRING_GREY = "#b4bbc4"
# Sizes in inches. The figure is narrow, so that its labels can still be read at the width of a phone.
_WIDTH, _WIDE_WIDTH, _TALLEST, _LOWEST = 4.6, 5.6, 4.4, 1.2
_BORDER = 0.14  # around the structure
_LABEL_HEIGHT, _LABEL_PADDING, _DIGIT_WIDTH = 0.36, 0.24, 0.11
_LEADER = 0.22  # from the structure to its labels
_COMPASS = 0.24  # the length of an arrow that shows an axis
# A drawing that is more than this many times as wide as high has its labels above and below it.
_WIDE = 2.0
# A label points this far along its member, because members often cross at midspan.
_ALONG = 0.42
# A member shorter than this fraction of the structure needs a close-up, which shows about this many members.
_SMALL, _NEIGHBOURS = 0.05, 30
_CLOSE_UP_LINES = 0.5  # a factor on the widths of the other members there


class Place(NamedTuple):
    """A node or a member."""

    is_node: bool
    number: int


def is_wide(state: Configuration) -> bool:
    """Whether the drawing of a structure is much wider than it is high."""
    width, height = np.ptp(state.nodes @ oblique(state), axis=0)
    return bool(width > _WIDE * height)


def neighbourhood(state: Configuration, member: int) -> Ints | None:
    """The members around one that is too small to make out in the whole structure, or else None."""
    pairs = state.structure.pairs
    if len(pairs) <= _NEIGHBOURS or state.lengths[member] > _SMALL * np.ptp(state.nodes, axis=0).max():
        return None
    middles = state.nodes[pairs].mean(axis=1)
    nearest = np.argsort(np.linalg.norm(middles - middles[member], axis=1), kind="stable")[:_NEIGHBOURS]
    return np.union1d(nearest, np.flatnonzero(np.isin(pairs, pairs[member]).any(axis=1)))


def marked_structure(
    state: Configuration, tones: Mapping[Place, str], labels: int, part: Ints | None = None
) -> Figure:
    """Draw each place in the colour of its tone, and number the first few. ``part`` draws only those members.

    The axes measure inches. The labels stand in two rows outside the structure, so that they hide none of it
    and are as easily read among thousands of members as among ten.
    """
    structure, basis = state.structure, oblique(state)
    members = np.arange(len(structure.pairs)) if part is None else part
    nodes = np.arange(len(state.nodes)) if part is None else np.unique(structure.pairs[part])
    tones = {
        place: tone for place, tone in tones.items() if place.number in (nodes if place.is_node else members)
    }
    labelled, wide = list(tones)[:labels], part is None and is_wide(state)
    digits = max((len(str(place.number)) for place in labelled), default=1)
    label = np.array([_LABEL_PADDING + _DIGIT_WIDTH * digits, _LABEL_HEIGHT])
    label[1] = max(label[1], label[0] * any(place.is_node for place in labelled))
    across, along = (1, 0) if wide else (0, 1)
    margins = np.full(2, _BORDER)
    margins[across] += _LEADER + label[across]
    size = np.array([_WIDE_WIDTH if wide else _WIDTH, _TALLEST if part is None else _TALLEST / 2])
    corners = floor_corners(structure, state.nodes)[: 4 * (part is None)]  # They follow the nodes.
    points, nodes = (
        np.vstack([state.nodes, corners]) @ basis,
        np.r_[nodes, len(state.nodes) + np.arange(len(corners))],
    )
    points /= (np.ptp(points[nodes], axis=0) / (size - 2 * margins)).max() or 1.0
    spans, per_side = np.ptp(points[nodes], axis=0), min(len(labelled), -(-labels // 2))
    size[1] = max(spans[1] + 2 * margins[1], label[1] * per_side * (not wide) + 2 * _BORDER, _LOWEST)
    points -= points[nodes].min(axis=0) + spans / 2
    low, high = -size / 2, size / 2
    figure = Figure()
    ax = figure.add_axes((0.0, 0.0, 1.0, 1.0))
    _backdrop(ax, state, points, members, nodes)
    targets = _marks(ax, structure, points, tones)[: len(labelled)]
    order = np.argsort(targets[:, across], kind="stable")
    half = int(np.clip((targets[:, across] < 0).sum(), len(order) - per_side, per_side))
    for side, own in ((-1, order[:half]), (1, order[half:])):
        own = own[np.argsort(targets[own, along], kind="stable")]
        spots = np.zeros((len(own), 2))
        spots[:, across] = side * (spans[across] / 2 + _LEADER + label[across] / 2)
        spots[:, along] = _spread(targets[own, along], label[along], low[along], high[along])
        for k, spot in zip(own, spots, strict=True):
            _label(ax, labelled[k], TONE_COLOURS[tones[labelled[k]]], targets[k], spot)
    if part is None:
        low[1] -= 2.3 * _COMPASS
        _compass(ax, basis, low + np.array([0.5, 0.9]) * _COMPASS)
    figure.set_size_inches(*(high - low))
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.set_axis_off()
    return figure


def _backdrop(ax: Any, state: Configuration, points: Floats, members: Ints, nodes: Ints) -> None:
    """These members in grey, the supports and pulleys among these nodes, and a whole structure's other parts."""
    strings = state.structure.is_string[members]
    weight = line_scale(len(members)) if len(members) == len(state.lengths) else _CLOSE_UP_LINES
    lines = LineCollection(
        list(points[state.structure.pairs[members]]),
        colors=np.where(strings, _STRING_GREY, GREY).tolist(),
        linewidths=np.where(strings, 1.2, 2.8) * weight,
        capstyle="round",
        rasterized=len(members) > MANY,
    )
    ax.add_collection(lines, autolim=False)
    if len(members) == len(state.lengths) and state.structure.dampers:
        ax.add_collection(
            LineCollection(dashpots(state.structure, points), **damper_look(weight)), autolim=False
        )
    if len(corners := points[len(state.nodes) :]):
        ax.add_collection(PolyCollection([corners], **FLOOR_LOOK), autolim=False)
    if len(pulleys := points[np.intersect1d(pulley_nodes(state.structure), nodes)]):
        ax.plot(*pulleys.T, **pulley_look(weight))
    supports = points[np.intersect1d(supported_nodes(state), nodes)]
    ax.plot(*supports.T, "^", color=INK, markersize=0.5 + 6.5 * weight, zorder=5.1)


def _marks(ax: Any, structure: Structure, points: Floats, tones: Mapping[Place, str]) -> Floats:
    """Draw the places, the first on top, and return where a label should point at each."""
    targets = np.zeros((len(tones), 2))
    for k, (place, tone) in enumerate(tones.items()):
        look = {"color": TONE_COLOURS[tone], "zorder": 5 + place.is_node - k / len(tones)}
        if place.is_node:
            targets[k] = points[place.number]
            ax.plot(*targets[k], "o", ms=9, mec="white", **look)
        else:
            first, second = ends = points[structure.pairs[place.number]]
            targets[k] = first + _ALONG * (second - first)
            width = 2.6 if structure.is_string[place.number] else 4.6
            halo = [withStroke(linewidth=width + 2, foreground="white")]
            ax.plot(*ends.T, lw=width, solid_capstyle="round", path_effects=halo, **look)
    return targets


def _spread(wanted: Floats, gap: float, low: float, high: float) -> Floats:
    """The positions nearest to some ascending ones that are a gap apart, and half a gap within two bounds."""
    if not len(wanted):
        return wanted
    gap = min(gap, (high - low) / len(wanted))
    steps = gap * np.arange(len(wanted))
    return steps + np.clip(isotonic_regression(wanted - steps).x, low + gap / 2, high - gap / 2 - steps[-1])


def _label(ax: Any, place: Place, colour: str, target: Floats, spot: Floats) -> None:
    ax.plot(*np.c_[target, spot], color=colour, lw=0.8, marker="o", ms=4, markevery=[0], zorder=7)
    box = {"boxstyle": "circle,pad=0.25" if place.is_node else "round,pad=0.25", "fc": colour, "ec": "white"}
    look = {"ha": "center", "va": "center_baseline", "size": 11, "weight": "bold", "color": "white"}
    ax.text(*spot, str(place.number), bbox=box, zorder=8, **look)


def _compass(ax: Any, basis: Floats, origin: Floats) -> None:
    """A short line along each axis that the drawing shows."""
    for letter, direction in zip("xyz", basis, strict=True):
        if length := np.linalg.norm(direction):
            tip = origin + _COMPASS * direction
            ax.plot(*np.c_[origin, tip], color=INK, lw=0.8)
            ax.text(*(tip + 0.08 * direction / length), letter, ha="center", va="center", size=9)
