"""The equilibrium of a configuration, and the result of a load path."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..common.checks import Floats
from ..common.errors import SolverError, warn
from ..common.summary import Summarized, table
from .configuration import Configuration, Equilibrium
from .newton import minimize_energy
from .path import MIN_SNAP, Change, CriticalPoint, committed, follow_path, unstable_mode, unstable_node
from .tangent import displaced

# A loaded structure is reported as a mechanism if some member's vector changes by more than this fraction of
# its length, which is a turn of about 30 degrees. It lies well above ordinary elastic deflection, and below
# the quarter turn of a link that swings down to hang.
_COLLAPSE_MOTION = 0.5
# The structure's own loads are retraced in this many steps. The path takes shorter ones wherever it bends.
_RETRACING_STEPS = 2
# A limit point below this fraction of those loads is a mechanism that takes up its load, and no snap-through.
_LEAST_LIMIT_LOAD = 1e-4
# A structure that collapses under this fraction of them is reported as a mechanism. Its path is not retraced,
# which would take thousands of steps.
_SLIGHT_LOAD = 0.01
# A structure that is balanced on a point or an edge of the floor is nudged by this fraction of its shortest
# member, at most so many times. It may need one nudge to fall on an edge, and another to fall on a face.
_NUDGE, _MAX_NUDGES = 0.01, 6


@dataclass(frozen=True, eq=False, repr=False)
class LoadPath(Summarized):
    """Every step of a load path. ``path[k]`` is an Equilibrium, and ``path[0]`` is the start.

    Attributes
    ----------
    factors : ndarray
        The fraction of the changes applied at each step.
    equilibria : tuple of Equilibrium
    critical_points : tuple of CriticalPoint
    """

    factors: Floats
    equilibria: tuple[Equilibrium, ...]
    critical_points: tuple[CriticalPoint, ...]

    def __len__(self) -> int:
        return len(self.equilibria)

    def __getitem__(self, step: int) -> Equilibrium:
        return self.equilibria[step]

    def __iter__(self) -> Iterator[Equilibrium]:
        return iter(self.equilibria)

    @property
    def nodes(self) -> Floats:
        """Positions, shape (steps + 1, n, 3)."""
        return np.array([state.nodes for state in self])

    @property
    def tensions(self) -> Floats:
        """Member forces, shape (steps + 1, m)."""
        return np.array([state.tensions for state in self])

    @property
    def reactions(self) -> Floats:
        """Support forces, shape (steps + 1, n, 3)."""
        return np.array([state.reactions for state in self])

    def summary(self) -> str:
        """Where the path ends, and its critical points."""
        end = self[-1]
        text = (
            f"Load path of {len(self) - 1} steps: nodes move up to "
            f"{np.linalg.norm(end.nodes - self[0].nodes, axis=1).max():.4g} m; at the end "
            f"{end.slack.sum()} strings are slack and {np.count_nonzero(end.plastic_offset)} members have yielded"
        )
        if not self.critical_points:
            return f"{text}\nNo limit point and no buckling"
        return f"{text}\n" + table(("critical", "factor", "node"), [p[:3] for p in self.critical_points])


def find_equilibrium(state: Configuration) -> Equilibrium:
    """Find where a configuration comes to rest, and warn if that is far away, beyond a snap or unstable."""
    if isinstance(state, Equilibrium):
        return state
    found = committed(minimize_energy(state)) if state.structure.floor is None else _set_down(state)
    change = _relative_change(state, found)
    is_loaded = state.loads.any() or state.structure.weights.any()
    if (
        is_loaded
        and change > MIN_SNAP
        and not state.structure.floor
        and (point := _limit_point(state, found))
    ):
        warn(
            f"The structure reaches a limit point at {point.factor:.2%} of its weight and loads, and node "
            f"{point.node} snaps through. The result is the equilibrium beyond."
        )
    elif is_loaded and change > _COLLAPSE_MOTION:
        node = np.linalg.norm(found.displacements, axis=1).argmax()
        warn(
            f"Node {node} comes to rest {np.linalg.norm(found.displacements[node]):.3g} m from where it is "
            "drawn: the structure is a mechanism under its load, or collapses"
            f"{' or topples' * bool(state.structure.floor)}. If that is not meant, add a support, a member "
            "or prestress there."
        )
    if len(found.a) and (found.tensions < 0).any() and (node := unstable_node(found)) is not None:
        warn(f"This equilibrium is unstable, most at node {node}. Change the prestress, or brace that node.")
    return found


def _set_down(state: Configuration) -> Equilibrium:
    """The equilibrium on a floor. One that only symmetry keeps from toppling is left for a stable one."""
    found = committed(minimize_energy(state))
    for _ in range(_MAX_NUDGES if len(state.a) and found.contact_forces.any() else 0):
        if (mode := unstable_mode(found)) is None:
            break
        nudged = displaced(found, _NUDGE * found.lengths.min() * mode)
        found = committed(
            minimize_energy(replace(nudged, anchors=None if state.anchors is None else found.anchors))
        )
    return found


def _relative_change(before: Configuration, after: Configuration) -> float:
    """The largest change in a member's vector, over its length."""
    return float((np.linalg.norm(after.vectors - before.vectors, axis=1) / before.lengths).max())


def _limit_point(drawn: Configuration, found: Equilibrium) -> CriticalPoint | None:
    """The first limit point as weight and loads grow from zero, if the equilibrium that was found lies beyond it.

    Minimizing the energy passes such a point unawares, so the load path is retraced. There is no need where
    no member can push, since the energy is then convex, and no path where there is no unloaded equilibrium.
    """
    if drawn.structure.goes_slack.all() or not len(drawn.a):
        return None
    weights, still = drawn.structure.weights, np.zeros(drawn.nodes.shape)
    change = Change(drawn.loads + weights, np.zeros(len(drawn.lengths)), still, still != 0)
    try:
        unloaded = committed(minimize_energy(replace(drawn, loads=-weights)))
        if _relative_change(drawn, found) > _COLLAPSE_MOTION:
            slight = minimize_energy(replace(unloaded, loads=_SLIGHT_LOAD * change.loads - weights))
            if _relative_change(unloaded, slight) > _COLLAPSE_MOTION:
                return None
        states, critical = follow_path(unloaded, change, _RETRACING_STEPS)
    except SolverError:
        return None
    for point in critical:
        if point.kind == "limit" and point.factor > _LEAST_LIMIT_LOAD:
            before, end = (
                np.linalg.norm(found.vectors - each.vectors) for each in (point.equilibrium, states[-1])
            )
            return point if end < before else None
    return None
