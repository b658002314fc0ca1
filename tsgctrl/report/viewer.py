"""The data behind the 3-D view, which ``static/viewer.js`` plays, and the still that stands in for it."""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..common.checks import Floats, Ints
from ..mechanics.configuration import Configuration
from ..mechanics.modes import Modes
from ..simulation.run import Run
from ..structure.structure import dampers_of
from .blocks import Picture, Section, Text, Viewer, picture, sheet
from .drawing import shapes
from .drawing.members import parts_caption, pulley_nodes, supported_nodes
from .drawing.motion import FORCE, FORCE_CHANGE, mode_shape, mode_title, run_motion
from .drawing.style import FORCE_COLOURS, SPATIAL

MOST_MEMBERS = 12_000  # that a browser moves smoothly
_MOST_MODES = 30
_MOST_FRAMES = 1500
_BUDGET = 450_000  # numbers for all the runs, and as many for all the modes
_NUMBERED_UP_TO = 60  # members

# A run keeps this many frames even if that exceeds the budget, so that it can still be seen to move.
_FEWEST_FRAMES = 12
# A sampled view always shows this many members with the highest force, and as many with the lowest.
_EXTREME_MEMBERS = 100
_INT16_MAX = 32767


def view_section(state: Configuration, runs: Mapping[str, Run], modes: Modes | None) -> Section:
    """A view of the runs that kept their nodes, of the lowest modes, and of the structure at rest."""
    structure, members = state.structure, _shown_members(state)
    dampers = dampers_of(structure)
    nodes, pairs = np.unique(np.vstack([structure.pairs[members], dampers.pairs]), return_inverse=True)
    per_frame = 3 * len(nodes) + len(members)

    def scene(title: str, kind: str, legend: str, moves: Floats, forces: Floats) -> dict[str, Any]:
        packed = {"moves": _packed(moves[:, nodes]), "forces": _packed(forces[:, members])}
        return {"title": title, "kind": kind, "legend": legend.replace(", ", "<br>"), **packed}

    scenes = []
    playable = {title: run for title, run in runs.items() if run.nodes is not None}
    for title, run in playable.items():
        motion = run_motion(
            run, int(np.clip(_BUDGET // (per_frame * len(playable)), _FEWEST_FRAMES, _MOST_FRAMES))
        )
        timing = {
            "captions": motion.captions,
            "seconds": motion.seconds,
            "start": int(motion.peak_displacements.argmax()),
        }
        played = scene(title, "run", motion.legend, motion.moves, motion.forces)
        scenes.append(played | timing | {"magnify": motion.magnification})
    if modes is not None:
        for index in range(min(len(modes), _MOST_MODES, _BUDGET // per_frame)):
            shape, forces = mode_shape(modes, index)
            scenes.append(scene(mode_title(modes, index), "mode", FORCE_CHANGE, shape[None], forces[None]))
    scenes.append(scene("At rest", "rest", FORCE, np.zeros((1, *state.nodes.shape)), state.tensions[None]))
    ends = [own[-1] for own in structure.groups.values()]
    data = {
        "planar": structure.planar,
        "colours": FORCE_COLOURS,
        "positions": _encoded(state.nodes[nodes], "<f8"),
        "nodes": _encoded(nodes, "<i4"),
        "held": np.flatnonzero(np.isin(nodes, supported_nodes(state))).tolist(),
        "pulleys": np.flatnonzero(np.isin(nodes, pulley_nodes(structure))).tolist(),
        "floor": structure.floor and structure.floor.height,
        "members": _encoded(members, "<i4"),
        "pairs": _encoded(pairs, "<i4"),
        "groupOf": _encoded(np.searchsorted(ends, members), "<i4"),
        "groups": [{"name": part.group, "kind": part.kind} for part in structure.members],
        "dampers": [dampers.name(k) for k in range(len(dampers.pairs))],  # Their pairs follow the members'.
        "scenes": scenes,
    }
    note = "Drag to rotate, and point at a member or a node to read it."
    if len(members) < len(structure.pairs):
        note += f" The view shows {len(members):,} of the {len(structure.pairs):,} members: those with the"
        note += " extreme forces at rest, and a random sample of the others."
    missing = (
        "A run can be played only if it keeps its nodes, which that of a large model does not by default."
    )
    asides = [Text(missing, "aside")] * (len(playable) < len(runs))
    return Section("View in 3-D", [Viewer(data, _still(state), note), *asides])


def _still(state: Configuration) -> Picture:
    planar, few = state.structure.planar, len(state.lengths) <= _NUMBERED_UP_TO
    figure = sheet(3.2 if planar else 4.8)
    ax = figure.add_subplot(**({} if planar else SPATIAL))
    shapes.structure(state, node_numbers=few, member_numbers=few, ax=ax).set_title("")
    colours = "coloured by force" if state.tensions.any() else "with no force in any member"
    caption = f"The structure at rest, {colours}. Bars are thick and strings thin."
    caption += parts_caption(state.structure)
    return picture(
        figure,
        caption + " Node numbers are in circles, dark at supports; member numbers are in italics." * few,
    )


def _shown_members(state: Configuration) -> Ints:
    count = len(state.lengths)
    if count <= MOST_MEMBERS:
        return np.arange(count)
    ranked = np.argsort(state.tensions, kind="stable")
    sample = np.random.default_rng(0).choice(
        ranked[_EXTREME_MEMBERS:-_EXTREME_MEMBERS], MOST_MEMBERS - 2 * _EXTREME_MEMBERS, replace=False
    )
    return np.sort(np.r_[ranked[:_EXTREME_MEMBERS], sample, ranked[-_EXTREME_MEMBERS:]])


def _encoded(values: Any, dtype: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, dtype).tobytes()).decode()


def _packed(values: Floats) -> dict[str, Any]:
    """Sixteen bits for each number, as a share of the largest."""
    peak = float(np.abs(values).max())
    return {"peak": peak, "shares": _encoded(np.round(values / (peak or 1.0) * _INT16_MAX), "<i2")}
