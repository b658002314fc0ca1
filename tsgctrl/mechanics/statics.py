"""Equilibria and load paths, as users ask for them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..common.checks import Floats, number, whole
from ..common.errors import InputError, SolverError, warn
from ..common.summary import Summarized, table
from ..structure.signals import expand_values
from ..structure.structure import Structure
from .configuration import Configuration, Equilibrium, as_drawn
from .newton import descend
from .path import Change, CriticalPoint, accepted, follow, unstable_node

_TROUBLE = {
    "limit": "The structure reaches a limit point at {factor:.2%} of the changes, and node {node} snaps "
    "through. The result is the equilibrium beyond; equilibrium_path shows the way there.",
    "buckling": "The structure buckles at {factor:.2%} of the changes, most at node {node}. The result is "
    "on the unstable branch; add a small side load to follow the buckled one.",
    "mechanism": "The structure is a mechanism under this load: node {node} moves far before it finds "
    "equilibrium. If that is not meant, add a support, a member or prestress there.",
}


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
            f"{end.slack.sum()} strings are slack and {np.count_nonzero(end.slip)} members have yielded"
        )
        if not self.critical_points:
            return f"{text}\nNo limit point and no buckling"
        return f"{text}\n" + table(("critical", "factor", "node"), [p[:3] for p in self.critical_points])


def equilibrium(
    structure: Structure | Equilibrium, changes: Mapping[str, float] | None = None, steps: int = 10
) -> Equilibrium:
    """Find where a structure comes to rest.

    Parameters
    ----------
    structure : Structure or Equilibrium
        An Equilibrium continues from its state, plastic strain included.
    changes : mapping, optional
        Changes from that equilibrium by signal name: ``force_x[node]``, ``rest_length[member]``,
        ``ground_x`` (a steady acceleration), and ``disp_x[node]``, which holds the coordinate there.
    steps : int
        The changes are applied in at least this many steps. Steps shrink where they fail.

    Returns
    -------
    Equilibrium
        A warning tells of any limit point or buckling on the way.
    """
    if not changes:
        whole(steps, "steps")
        return _settled(as_drawn(structure))
    path = equilibrium_path(structure, changes, steps)
    for point in path.critical_points[:3]:
        warn(_TROUBLE[point.kind].format(factor=point.factor, node=point.node))
    return path[-1]


def equilibrium_path(
    structure: Structure | Equilibrium, changes: Mapping[str, float], steps: int = 10
) -> LoadPath:
    """Apply changes in equal steps, and keep the equilibrium after each.

    Parameters
    ----------
    structure : Structure or Equilibrium
    changes : mapping
        As for `equilibrium`.
    steps : int
        How many steps to report. More are taken between them where needed.

    Returns
    -------
    LoadPath
    """
    steps = whole(steps, "steps")
    drawn = as_drawn(structure)
    change = _change(drawn, changes)
    try:
        start = _settled(drawn)
    except SolverError:
        if not (change.held & ~drawn.fixed).any():
            raise
        start = _settled(replace(drawn, fixed=drawn.fixed | change.held))
        warn("The structure has no equilibrium unless held, so the disp_ changes count from the drawing.")
    states, critical = follow(start, change, steps)
    return LoadPath(np.arange(steps + 1) / steps, tuple(states), tuple(critical))


def _settled(state: Configuration) -> Equilibrium:
    if isinstance(state, Equilibrium):
        return state
    found = accepted(descend(state))
    turns = np.linalg.norm(found.vectors - state.vectors, axis=1) / state.lengths
    if turns.max() > 0.5 and (state.loads.any() or state.structure.weights.any()):
        node = np.linalg.norm(found.displacements, axis=1).argmax()
        warn(
            f"Node {node} comes to rest {np.linalg.norm(found.displacements[node]):.3g} m from where it is "
            "drawn: the structure is a mechanism under its load, or collapses. If that is not meant, add a "
            "support, a member or prestress there."
        )
    if len(found.a) and (found.tensions < 0).any() and (node := unstable_node(found)) is not None:
        warn(f"This equilibrium is unstable, most at node {node}. Change the prestress, or brace that node.")
    return found


def _change(state: Configuration, changes: Mapping[str, float]) -> Change:
    structure, shape = state.structure, state.nodes.shape
    change = Change(np.zeros(shape), np.zeros(len(state.lengths)), np.zeros(shape), np.zeros(shape, bool))
    for signal, given in expand_values(
        structure, changes, ("force", "rest_length", "ground", "disp")
    ).items():
        value = number(given, f"The change of {signal.name}")
        if signal.kind == "force":
            change.loads[signal.at, signal.axis] += value
        elif signal.kind == "ground":
            change.loads[:, signal.axis] -= value * structure.nodal_masses
        elif signal.kind == "disp":
            change.moves[signal.at, signal.axis], change.held[signal.at, signal.axis] = value, True
        elif state.rest_lengths[signal.at] + value <= 0:
            raise InputError(
                f"{structure.member_name(signal.at)} is {state.rest_lengths[signal.at]:.4g} m long at rest, "
                f"so it cannot be shortened by {-value:.4g} m. Reel in less."
            )
        else:
            change.rest_lengths[signal.at] = value
    return change
