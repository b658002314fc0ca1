"""A mode, a run or a load path as frames, for animations and for the 3-D view."""

from dataclasses import dataclass

import numpy as np

from ...common.checks import Floats, whole
from ...common.errors import InputError
from ...mechanics.configuration import Configuration
from ...mechanics.modes import Modes
from ...mechanics.statics import LoadPath
from ...simulation.run import Run
from ...structure.structure import cables_of

FORCE, FORCE_CHANGE = "member force (N), tension positive", "change of force (share of the largest)"
VISIBLE = 0.08  # of the structure's extent: a displacement that is easy to see

# Motion below this fraction of the extent is round-off in the positions, and is not magnified.
_NO_MOTION = 1e-12
# A magnification within this fraction below a round number counts as that number, so that round-off does not
# choose the next one down.
_ROUND_UP = 1e-9
# A stretch below this fraction of a mode's largest displacement is round-off. Colours are scaled to the
# largest force, so a mechanism would otherwise be coloured by noise.
_NO_STRETCH = 1e-10
# A run plays in real time if that takes between these many seconds, and is otherwise slowed or hastened.
_SHORTEST_PLAY, _LONGEST_PLAY = 5.0, 60.0


@dataclass(frozen=True, eq=False)
class Motion:
    """Frames of a structure that moves about ``state``."""

    state: Configuration
    moves: Floats  # (frames, n, 3), in m
    forces: Floats  # (frames, m)
    captions: list[str]
    legend: str  # what the forces are
    seconds: float  # how long it takes to play

    @property
    def peak_displacements(self) -> Floats:
        """The largest displacement in each frame."""
        return np.linalg.norm(self.moves, axis=2).max(axis=1)

    @property
    def magnification(self) -> float:
        """A round factor, 1 or more, that makes the motion easy to see."""
        largest, extent = self.peak_displacements.max(), self.state.structure.extent
        if largest < _NO_MOTION * extent:
            return 1.0
        wanted = max(VISIBLE * extent / largest * (1 + _ROUND_UP), 1.0)
        decade = 10 ** np.floor(np.log10(wanted))
        return float(decade * max(step for step in (1, 2, 5) if step * decade <= wanted))


def mode_title(modes: Modes, index: int) -> str:
    """Such as ``Mode 2: 0.2062 Hz``."""
    named = {"rigid": "rigid body", "mechanism": "mechanism", "unstable": "unstable"}
    return f"Mode {index}: " + named.get(modes.kinds[index], f"{modes.frequencies[index]:.4g} Hz")


def mode_shape(modes: Modes, index: int) -> tuple[Floats, Floats]:
    """A mode at a size that is easy to see, and its changes of force as shares of the largest."""
    if whole(index, "The mode's index", 0) >= len(modes):
        raise InputError(f"There is no mode {index}. These modes count from 0 to {len(modes) - 1}.")
    state = modes.equilibrium
    shape = np.zeros(state.nodes.shape)
    shape.flat[state.a] = modes.vectors[:, index]
    size = VISIBLE * state.structure.extent
    shape *= size / np.linalg.norm(shape, axis=1).max()
    first, second = state.structure.pairs.T
    stretch = np.einsum("ij,ij->i", shape[second] - shape[first], state.vectors) / state.lengths
    stretch = cables_of(state.structure).summed(stretch)
    forces = state.stiffnesses * np.where(np.abs(stretch) > _NO_STRETCH * size, stretch, 0.0)
    return shape, forces / (np.abs(forces).max() or 1.0)


def mode_motion(modes: Modes, index: int, frames: int) -> Motion:
    """One cycle of a mode, from its crest."""
    shape, forces = mode_shape(modes, index)
    cosine = np.cos(2 * np.pi * np.arange(frames) / frames)
    captions = [mode_title(modes, index)] * frames
    moves = cosine[:, None, None] * shape
    return Motion(modes.equilibrium, moves, np.outer(cosine, forces), captions, FORCE_CHANGE, 2.0)


def run_motion(run: Run, frames: int) -> Motion:
    """A run at evenly spread times, with the time of its largest displacement among them."""
    if run.plant is None:
        raise InputError("A run loaded from a file has no structure to draw. Use the run from simulate.")
    if run.nodes is None:
        raise InputError("This run did not keep its nodes. Simulate with store=['nodes', 'tensions'].")
    state, count = run.plant.equilibrium, len(run.time)
    kept = np.arange(count)
    if count > frames:
        even = np.linspace(run.time[0], run.time[-1], frames)
        kept = np.interp(even, run.time, kept).round().astype(int)
        peak = int(np.argmax([((nodes - state.nodes) ** 2).sum(axis=1).max() for nodes in run.nodes]))
        kept[np.abs(kept - peak).argmin()] = peak
    forces, legend = np.tile(state.tensions, (len(kept), 1)), "member force at rest (N), tension positive"
    if run.tensions is not None:
        forces, legend = run.tensions[kept], FORCE
    captions = [f"t = {time:.4g} s" for time in run.time[kept]]
    seconds = float(np.clip(run.time[-1] - run.time[0], _SHORTEST_PLAY, _LONGEST_PLAY))
    return Motion(state, run.nodes[kept] - state.nodes, forces, captions, legend, seconds)


def path_motion(path: LoadPath, frames: int) -> Motion:
    """The steps of a load path."""
    kept = np.linspace(0, len(path) - 1, min(frames, len(path))).round().astype(int)
    captions = [f"{100 * factor:.3g} % of the changes" for factor in path.factors[kept]]
    return Motion(path[0], path.nodes[kept] - path[0].nodes, path.tensions[kept], captions, FORCE, 3.0)
