"""Members, supports and numbers on flat or 3-D axes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.ticker import EngFormatter, FixedLocator, MaxNLocator
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from ...common.checks import Floats, Ints, one_of
from ...common.errors import InputError
from ...mechanics.configuration import Configuration
from ...structure.structure import AXES, Structure, cables_of, dampers_of, floor_axis
from .style import BLUE, FORCE_MAP, GREEN, INK, PALE, RED, SPATIAL, axes_or_new

MANY = 2000  # members, above which vector formats hold a bitmap of them
_MOST_NUMBERS = 2000
_FLOOR_MARGIN = 0.05  # by which the floor is drawn wider than the structure, as a fraction of its extent
FLOOR_LOOK: dict[str, Any] = {
    "facecolors": "#efe9dc",
    "edgecolors": "#a8997a",
    "linewidths": 1.2,
    "zorder": 1.5,
}
_CYLINDER = np.array(
    [[0.72, 0.28], [0.52, 0.48]]
)  # its ends, as weights on a damper's; members cross at midspan


@dataclass(frozen=True)
class Canvas:
    """Axes, the structure that is drawn on them, and the directions in space that they show."""

    ax: Any
    state: Configuration
    basis: Floats  # (3, 2) or (3, 3): a column for each axis
    letters: str  # the names of the axes; empty if they are oblique

    @classmethod
    def of(cls, state: Configuration, ax: Any, view: str | None) -> "Canvas":
        """Flat axes show the ``view``: by default the plane of a planar structure, or else an elevation."""
        planar = state.structure.planar
        view = None if view is None else one_of(view, "view", ("xy", "xz", "yz"))
        ax = axes_or_new(ax, spatial=view is None and not planar)
        if ax.name == "3d":
            if view is not None:
                raise InputError(
                    "A view is drawn on flat axes. Leave out view, or turn these by ax.view_init."
                )
            return cls(ax, state, np.eye(3), AXES)
        letters = view or ("xy" if planar else "xz")
        return cls(ax, state, np.eye(3)[:, [AXES.index(letter) for letter in letters]], letters)

    @classmethod
    def bare(cls, state: Configuration, ax: Any) -> "Canvas":
        """Flat axes with no scales, which small pictures fill better than 3-D ones."""
        return cls(ax, state, oblique(state), "")

    @property
    def spatial(self) -> bool:
        """Whether the axes are 3-D."""
        return len(self.letters) == 3

    def segments(self, nodes: Floats) -> Any:
        """The two ends of each member."""
        return (nodes @ self.basis)[self.state.structure.pairs]

    def members(self, nodes: Floats, forces: Floats | None = None, limit: float | None = None) -> Any:
        """Thick bars and thin strings, coloured by forces from ``-limit`` to ``limit``, or else by kind."""
        strings = self.state.structure.is_string
        widths = np.where(strings, 1.2, 2.8) * self._line_scale
        if forces is None:
            return self._lines(nodes, linewidths=widths, colors=np.where(strings, RED, BLUE).tolist())
        limit = (float(np.abs(forces).max()) if limit is None else limit) or 1.0
        return self._lines(
            nodes, linewidths=widths, array=forces, cmap=FORCE_MAP, norm=Normalize(-limit, limit)
        )

    def dampers(self, nodes: Floats) -> Any:
        """A green rod for each damper, with a cylinder on it. Without dampers it is None."""
        if not self.state.structure.dampers:
            return None
        kind = Line3DCollection if self.spatial else LineCollection
        lines = kind(self.damper_segments(nodes), **damper_look(self._line_scale))
        self.ax.add_collection(lines, autolim=False)
        return lines

    def damper_segments(self, nodes: Floats) -> Any:
        """The ends of each damper's rod and of its cylinder."""
        return dashpots(self.state.structure, nodes @ self.basis)

    def pulleys(self, nodes: Floats) -> Any:
        """A ring at each node that a cable slides over. Without cables it is None."""
        if not self.state.structure.cables:
            return None
        return self.ax.plot(*self.pulley_positions(nodes), **pulley_look(self._line_scale))[0]

    def pulley_positions(self, nodes: Floats) -> Floats:
        """The coordinates of those nodes, a row for each axis."""
        return (nodes[pulley_nodes(self.state.structure)] @ self.basis).T

    def outline(self) -> None:
        """The structure at rest, faintly. A large one would only blur what is drawn over it."""
        if len(self.state.lengths) <= MANY:
            self._lines(self.state.nodes, linewidths=0.8, colors=PALE, zorder=1.6)

    def supports(self, nodes: Floats) -> Any:
        """A triangle at each supported node."""
        size = 0.5 + 6.5 * self._line_scale
        return self.ax.plot(*self.support_positions(nodes), "^", color=INK, markersize=size, zorder=3)[0]

    def support_positions(self, nodes: Floats) -> Floats:
        """The coordinates of the supported nodes, a row for each axis."""
        return (nodes[supported_nodes(self.state)] @ self.basis).T

    def numbers(self, places: Floats, chosen: Any, noun: str) -> None:
        """Write the index at each of the places, or at those chosen."""
        kept = np.arange(len(places) * chosen) if isinstance(chosen, bool | np.bool_) else np.ravel(chosen)
        if len(kept) and (kept.dtype.kind not in "iu" or kept.min() < 0 or kept.max() >= len(places)):
            raise InputError(
                f"{noun}_numbers must be True, or a list of {noun}s from 0 to {len(places) - 1}."
            )
        if len(kept) > _MOST_NUMBERS:
            raise InputError(
                f"{len(kept)} {noun} numbers could not be read. List up to {_MOST_NUMBERS}, as in "
                f"{noun}_numbers=[0, 5]."
            )
        node = noun == "node"
        box = {"boxstyle": "circle,pad=0.2" if node else "round,pad=0.1", "lw": 0.6 * node}
        look = {
            "ha": "center",
            "va": "center",
            "fontsize": 8 if node else 7,
            "zorder": 4 + node,
        }
        # Their numbers cover their triangles.
        supported = set(supported_nodes(self.state)) if node else set()
        for k in kept:
            paper, ink = (INK, "white") if k in supported else ("white", INK)
            self.ax.text(
                *(places[k] @ self.basis),
                str(k),
                bbox=box | {"fc": paper},
                color=ink,
                style="normal" if node else "italic",
                **look,
            )

    def colour_bar(self, lines: Any, label: str) -> None:
        """The scale of the members' colours, beside the axes or under a wide drawing."""
        width, height = np.ptp(self.state.nodes @ self.basis[:, :2], axis=0)
        wide = not self.spatial and width > 2 * height
        place = {"location": "bottom", "aspect": 35} if wide else {"pad": 0.12 if self.spatial else 0.04}
        numbers = EngFormatter(sep="") if lines.norm.vmax >= 1000 else None
        self.ax.figure.colorbar(lines, ax=self.ax, label=label, shrink=0.7, format=numbers, **place)

    def frame(self, nodes: Floats) -> None:
        """Draw any floor, label the axes, and fit them to all these positions at one scale."""
        points = np.vstack([nodes.reshape(-1, 3), self.state.nodes])
        corners = floor_corners(self.state.structure, points)
        points = np.vstack([points, corners]) @ self.basis
        if len(corners):
            kind = Poly3DCollection if self.spatial else PolyCollection
            self.ax.add_collection(kind([corners @ self.basis], **FLOOR_LOOK), autolim=False)
        pad = 0.04 * (np.ptp(points, axis=0).max() or self.state.structure.extent)
        low, high = points.min(axis=0) - pad, points.max(axis=0) + pad
        spans = (high - low) / (high - low).max()
        self.ax.set(**{f"{letter}lim": (low[k], high[k]) for k, letter in enumerate(AXES[: len(low)])})
        if not self.letters:
            self.ax.set_axis_off()
        for k, (letter, name) in enumerate(zip(AXES, self.letters, strict=False)):
            self.ax.set(**{f"{letter}label": f"{name} (m)"})
            if self.spatial:
                ticks = (
                    MaxNLocator(max(int(6 * spans[k]), 3), min_n_ticks=1, steps=[1, 2, 5, 10])
                    if spans[k] > 0.2
                    else FixedLocator([points[:, k].min()])
                )
                axis = getattr(self.ax, f"{letter}axis")
                axis.set_major_locator(ticks)
                axis.set_tick_params(labelsize="small", pad=2 if letter == "z" else -2)
                axis.labelpad = 4 if letter == "z" else 12 * spans[k] - 6
        if self.spatial:
            self.ax.set_box_aspect(spans, zoom=0.78 if spans[2] > 1.2 * spans[:2].max() else 0.88)
        else:
            self.ax.set_aspect("equal")

    @property
    def _line_scale(self) -> float:
        return line_scale(len(self.state.lengths))

    def _lines(self, nodes: Floats, **look: Any) -> Any:
        kind = Line3DCollection if self.spatial else LineCollection
        lines = kind(self.segments(nodes), capstyle="round", **{"zorder": 2} | look)
        lines.set_rasterized(len(self.state.lengths) > MANY)
        if self.spatial:
            self.ax.computed_zorder = False
        self.ax.add_collection(lines, autolim=False)
        return lines


def dashpots(structure: Structure, points: Floats) -> list[Floats]:
    """For each damper, the segment between its nodes and then that of its cylinder."""
    return [part for ends in points[dampers_of(structure).pairs] for part in (ends, _CYLINDER @ ends)]


def damper_look(scale: float) -> dict[str, Any]:
    """The style of the segments of `dashpots`."""
    return {"colors": GREEN, "linewidths": [1.2 * scale, 5.5 * scale], "capstyle": "butt", "zorder": 2.2}


def pulley_nodes(structure: Structure) -> Ints:
    """The nodes at which two segments of a cable meet."""
    cables = cables_of(structure)
    ends = np.column_stack([cables.owners.repeat(2), structure.pairs[cables.segments].ravel()])
    places, counts = np.unique(ends, axis=0, return_counts=True)
    return np.unique(places[counts > 1, 1])


def pulley_look(scale: float) -> dict[str, Any]:
    """The style of the markers at `pulley_nodes`."""
    return {"ls": "", "marker": "o", "ms": 1 + 7 * scale, "mfc": "white", "mec": INK, "zorder": 2.8}


def floor_corners(structure: Structure, nodes: Floats) -> Floats:
    """The four corners of a patch of floor under these positions; none if there is no floor."""
    if structure.floor is None:
        return np.zeros((0, 3))
    margin = _FLOOR_MARGIN * structure.extent * np.array([1, 1, not structure.planar])
    low, high = nodes.min(axis=0) - margin, nodes.max(axis=0) + margin
    corners = np.where([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], high, low)
    corners[:, floor_axis(structure)] = structure.floor.height
    return corners


def parts_caption(structure: Structure) -> str:
    """What a caption says of the parts other than members."""
    return (
        " Dampers are green." * bool(structure.dampers)
        + " Cables slide over the ringed nodes." * bool(structure.cables)
        + " The floor is beige." * bool(structure.floor)
    )


def line_scale(count: int) -> float:
    """A factor on line widths and markers, which falls from 1 as the members become many."""
    return float(np.clip((80 / count) ** 0.35, 0.1, 1.0))


def oblique(state: Configuration) -> Floats:
    """The directions to the right and upwards, as 3-D axes are first seen; x and y of a planar structure."""
    if state.structure.planar:
        return np.eye(3)[:, :2]
    turn, tilt = np.radians([SPATIAL["azim"], SPATIAL["elev"]])
    right = [-np.sin(turn), np.cos(turn), 0.0]
    return np.array([right, [-np.sin(tilt) * np.cos(turn), -np.sin(tilt) * np.sin(turn), np.cos(tilt)]]).T


def supported_nodes(state: Configuration) -> Ints:
    """The nodes with a support."""
    return np.flatnonzero(state.fixed[:, : 2 if state.structure.planar else 3].any(axis=1))
