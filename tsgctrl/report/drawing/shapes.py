"""Structures and mode shapes, still and animated."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes

from ...common.checks import Floats, number, positive, whole
from ...mechanics.configuration import Configuration, as_drawn
from ...mechanics.modes import Modes
from ...mechanics.statics import LoadPath
from ...simulation.run import Run
from ...structure.structure import Structure
from .members import MANY, Canvas
from .motion import FORCE, FORCE_CHANGE, mode_motion, mode_shape, mode_title, path_motion, run_motion
from .style import require, shortened

# The default number of frames for one cycle of a mode, and for a run or a load path.
_MODE_FRAMES, _RUN_FRAMES = 40, 400


def structure(
    structure: Structure | Configuration,
    *,
    node_numbers: bool | Sequence[int] = False,
    member_numbers: bool | Sequence[int] = False,
    view: str | None = None,
    colorbar: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw a structure, with thick bars, thin strings, green dampers and a triangle at each support.

    A ring marks each node that a cable slides over, and a floor is beige.

    Parameters
    ----------
    structure : Structure or Equilibrium
        A Structure has blue bars and red strings. An Equilibrium is coloured by force, if it has any.
    node_numbers, member_numbers : bool or list of int
        Number all of them, or those listed. Node numbers are in circles, dark at supports.
    view : {"xy", "xz", "yz"}, optional
        Project on this plane. By default a planar structure is drawn flat, and any other in 3-D.
    colorbar : bool
        Show the scale of an Equilibrium's forces.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure. Flat axes show a spatial structure's ``"xz"`` view.

    Returns
    -------
    matplotlib.axes.Axes
    """
    state = as_drawn(structure)
    canvas = Canvas.of(state, ax, view)
    loaded = isinstance(structure, Configuration) and state.tensions.any()
    first, second = state.nodes[state.structure.pairs.T]
    canvas.numbers(state.nodes, node_numbers, "node")
    canvas.numbers(0.58 * first + 0.42 * second, member_numbers, "member")  # Members often cross at midspan.
    lines = canvas.members(state.nodes, state.tensions if loaded else None)
    canvas.dampers(state.nodes)
    canvas.pulleys(state.nodes)
    canvas.supports(state.nodes)
    canvas.frame(state.nodes)
    canvas.ax.set_title(shortened(state.structure.name))
    if loaded and colorbar:
        canvas.colour_bar(lines, FORCE)
    return canvas.ax


def mode(
    modes: Modes,
    index: int = 0,
    *,
    magnify: float = 1.0,
    view: str | None = None,
    colorbar: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw a mode shape over the structure at rest, coloured by the change of force that it brings.

    Above 2,000 members, where that could not be made out, the colour is the size of the displacement.

    Parameters
    ----------
    modes : Modes
    index : int
        Which mode, counted from 0.
    magnify : float
        At 1, the node that moves most does so by 8 % of the structure's size. Negative turns the sign.
    view, colorbar, ax
        As for `structure`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    require(modes, Modes, "the result of tsgctrl.modes")
    (shape, forces), factor = mode_shape(modes, index), number(magnify, "magnify")
    canvas = Canvas.of(modes.equilibrium, ax, view)
    lines, legend = draw_mode(canvas, factor * shape, np.sign(factor) * forces)
    canvas.frame(modes.equilibrium.nodes + factor * shape)
    canvas.ax.set_title(mode_title(modes, index))
    if colorbar:
        canvas.colour_bar(lines, legend)
    return canvas.ax


def draw_mode(canvas: Canvas, shape: Floats, forces: Floats) -> tuple[Any, str]:
    """The members of a mode shape, and what their colours mean."""
    state, nodes = canvas.state, canvas.state.nodes + shape
    canvas.outline()
    canvas.dampers(nodes)
    canvas.pulleys(nodes)
    canvas.supports(nodes)
    if len(forces) <= MANY:
        return canvas.members(nodes, forces, 1.0), FORCE_CHANGE
    # Tension and compression that lie closer than the eye can tell would blend to grey.
    moved = np.linalg.norm(shape, axis=1)[state.structure.pairs].mean(axis=1)
    lines = canvas.members(nodes, moved / (moved.max() or 1.0))
    lines.set(cmap="viridis", clim=(0.0, 1.0))
    return lines, "displacement (share of the largest)"


def animate(
    result: Modes | Run | LoadPath,
    index: int = 0,
    *,
    magnify: float | None = None,
    frames: int | None = None,
    view: str | None = None,
    colorbar: bool = True,
    ax: Axes | None = None,
) -> FuncAnimation:
    """Animate a mode, a run or a load path, with members coloured by force.

    Parameters
    ----------
    result : Modes, Run or LoadPath
        A run must have kept its nodes.
    index : int
        Which of the Modes, counted from 0.
    magnify : float, optional
        A factor on the displacements. By default a round one that makes them easy to see, given in the title.
    frames : int, optional
        The most frames to show: by default 40 of a mode, and 400 otherwise.
    view, colorbar, ax
        As for `structure`.

    Returns
    -------
    matplotlib.animation.FuncAnimation
        Keep it in a variable while it plays. It has ``save("name.gif")`` and ``to_jshtml()``.
    """
    require(result, Modes | Run | LoadPath, "Modes, a Run or a LoadPath")
    default = _MODE_FRAMES if isinstance(result, Modes) else _RUN_FRAMES
    count = default if frames is None else whole(frames, "frames", 2)
    if isinstance(result, Modes):
        motion = mode_motion(result, index, count)
    else:
        motion = run_motion(result, count) if isinstance(result, Run) else path_motion(result, count)
    factor = motion.magnification if magnify is None else positive(magnify, "magnify")
    canvas, nodes = Canvas.of(motion.state, ax, view), motion.state.nodes + factor * motion.moves
    canvas.outline()
    lines = canvas.members(nodes[0], motion.forces[0], float(np.abs(motion.forces).max()))
    dampers, pulleys, supports = canvas.dampers(nodes[0]), canvas.pulleys(nodes[0]), canvas.supports(nodes[0])
    canvas.frame(nodes)
    if colorbar:
        canvas.colour_bar(lines, motion.legend)

    def show(frame: int) -> list[Any]:
        lines.set_segments(canvas.segments(nodes[frame]))
        lines.set_array(motion.forces[frame])
        if dampers is not None:
            dampers.set_segments(canvas.damper_segments(nodes[frame]))
        for markers, positions in ((supports, canvas.support_positions), (pulleys, canvas.pulley_positions)):
            if markers is not None:
                (markers.set_data_3d if canvas.spatial else markers.set_data)(*positions(nodes[frame]))
        title = canvas.ax.set_title(motion.captions[frame] + f", motion × {factor:g}" * (factor != 1))
        return [lines, supports, title]

    show(0)
    return FuncAnimation(canvas.ax.figure, show, len(nodes), interval=1000 * motion.seconds / len(nodes))
