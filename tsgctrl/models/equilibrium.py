"""Equilibria and load paths, with their changes given by signal name."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..common.checks import number, whole
from ..common.errors import InputError, SolverError, warn
from ..elements.cable_limits import moved_mass_notes
from ..elements.integrator import SUPPORT, VARIABLE
from ..mechanics.configuration import Configuration, Equilibrium, as_drawn
from ..mechanics.path import Change, follow_path
from ..mechanics.statics import LoadPath, find_equilibrium
from ..signals.loading import loading_of
from ..signals.names import built_in, expand_values
from ..signals.table import INPUT_KINDS
from ..structure.structure import Structure, cables_of

# Only the first few critical points get a warning, so that they are not buried. A LoadPath lists them all.
_MAX_WARNINGS = 3
_CRITICAL_POINT_WARNINGS = {
    "limit": "The structure reaches a limit point at {factor:.2%} of the changes, and node {node} snaps "
    "through. The result is the equilibrium beyond; equilibrium_path shows the way there.",
    "buckling": "The structure buckles at {factor:.2%} of the changes, most at node {node}. The result is "
    "on the unstable branch; add a small side load to follow the buckled one.",
    "mechanism": "The structure is a mechanism under this load: node {node} moves far before it finds "
    "equilibrium. If that is not meant, add a support, a member or prestress there.",
}


def equilibrium(
    structure: Structure | Equilibrium, changes: Mapping[str, float] | None = None, steps: int = 10
) -> Equilibrium:
    """Find where a structure comes to rest.

    This solves the nonlinear equilibrium equations ``K(n) n = f_ex - g`` of [1]_ on the free coordinates, with
    large displacements, slack strings and yielding. The potential energy is minimized by Newton's method with
    Levenberg-Marquardt damping and a line search [2]_, so the structure may start as a mechanism. Any changes
    are then applied as in `equilibrium_path`.

    On a floor, the structure is let down until it touches, and may topple to a stable pose. Its nodes stick where
    they land, and slip only as far as they must.

    Parameters
    ----------
    structure : Structure or Equilibrium
        An Equilibrium continues from its state, plastic strain included.
    changes : mapping, optional
        Changes from that equilibrium by signal name: ``force_x[node]``, ``rest_length[member]``,
        ``ground_x`` (a steady acceleration), and ``disp_x[node]``, which prescribes that displacement.
    steps : int
        The changes are applied in at least this many steps. Steps shrink where they fail.

    Returns
    -------
    Equilibrium
        A warning tells of any limit point or buckling on the way.

    References
    ----------
    .. [1] S. Ma, M. Chen and R. E. Skelton, "Tensegrity system dynamics based on finite element method",
       Composite Structures 280, 114838, 2022. doi:10.1016/j.compstruct.2021.114838
    .. [2] J. Nocedal and S. J. Wright, "Numerical Optimization", 2nd ed., Springer, 2006.

    Examples
    --------
    A load of 1 kN stretches a string of 2 m and ``E A`` = 100 kN by ``F L / (E A)`` = 20 mm:

    >>> import tsgctrl as tsg
    >>> rope = tsg.Members("rope", "string", tsg.Material(1000.0, 1e9), [[0, 1]], area=1e-4)
    >>> hoist = tsg.Structure([[0, 0], [0, -2]], [rope], supports=[([0], "xy")], loads=[([1], [0, -1e3])])
    >>> state = tsg.equilibrium(hoist)
    >>> round(float(state.displacements[1, 1]), 6), round(float(state.tensions[0]), 3)
    (-0.02, 1000.0)

    Taking in 100 mm of it raises the load by 101 mm, since the string is stretched by 1 %:

    >>> raised = tsg.equilibrium(state, {"rest_length[0]": -0.1})
    >>> round(float(raised.nodes[1, 1] - state.nodes[1, 1]), 6)
    0.101
    """
    if not changes:
        whole(steps, "steps")
        return _noting_moved_weight(find_equilibrium(as_drawn(structure)))
    path = equilibrium_path(structure, changes, steps)
    for point in path.critical_points[:_MAX_WARNINGS]:
        warn(_CRITICAL_POINT_WARNINGS[point.kind].format(factor=point.factor, node=point.node))
    return path[-1]


def equilibrium_path(
    structure: Structure | Equilibrium, changes: Mapping[str, float], steps: int = 10
) -> LoadPath:
    """Apply changes in equal steps, and keep the equilibrium after each.

    The path is followed by predictor-corrector continuation in the load factor [1]_, and limit points and
    buckling are located by bisection. At a limit point the structure snaps through to the equilibrium beyond.
    To trace the branch in between, prescribe a displacement instead of a force.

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

    References
    ----------
    .. [1] E. L. Allgower and K. Georg, "Introduction to Numerical Continuation Methods", SIAM, 2003.

    Examples
    --------
    A shallow truss of two bars, with a half-span of 1 m and a rise ``h``, snaps through under a load close to
    ``2 E A (h / l)³ / (3 √3)``. For ``E A`` = 20 MN and ``h`` = 20 mm that is 62 N:

    >>> import tsgctrl as tsg
    >>> bars = tsg.Members("bars", "bar", tsg.Material(7850.0, 2e11), [[0, 1], [1, 2]], area=1e-4)
    >>> truss = tsg.Structure([[-1, 0], [0, 0.02], [1, 0]], [bars], supports=[([0, 2], "xy")])
    >>> path = tsg.equilibrium_path(truss, {"force_y[1]": -100.0})
    >>> (point,) = path.critical_points
    >>> point.kind, point.node, round(100 * float(point.factor))
    ('limit', 1, 62)
    """
    steps = whole(steps, "steps")
    drawn = as_drawn(structure)
    change = _parse_changes(drawn, changes)
    try:
        start = find_equilibrium(drawn)
    except SolverError:
        if not (change.prescribed & ~drawn.fixed).any():
            raise
        start = find_equilibrium(replace(drawn, fixed=drawn.fixed | change.prescribed))
        warn("The structure has no equilibrium unless held, so the disp_ changes count from the drawing.")
    states, critical = follow_path(start, change, steps)
    _noting_moved_weight(states[-1])
    return LoadPath(np.arange(steps + 1) / steps, tuple(states), tuple(critical))


def _noting_moved_weight(state: Equilibrium) -> Equilibrium:
    for note in moved_mass_notes(state, state.rest_lengths) if state.structure.weights.any() else ():
        warn(note)
    return state


def _parse_changes(state: Configuration, changes: Mapping[str, float]) -> Change:
    """Turn changes by signal name into changes of the loads, rest lengths and prescribed coordinates."""
    structure, kinds = (
        state.structure,
        [k for k, row in INPUT_KINDS.items() if row.action not in (SUPPORT, VARIABLE)],
    )
    given = expand_values(structure, changes, (*kinds, "disp"))
    values = {
        built_in(signal): number(value, f"The change of {signal.name}") for signal, value in given.items()
    }
    displacements, prescribed = np.zeros(state.nodes.shape), np.zeros(state.nodes.shape, bool)
    for signal in [signal for signal in values if signal.kind == "disp"]:
        displacements.flat[signal.site], prescribed.flat[signal.site] = values.pop(signal), True
    loading = loading_of(state, list(values), list(values.values()))
    for member in np.flatnonzero(state.rest_lengths + loading.rest_lengths <= 0)[:1]:
        raise InputError(
            f"{structure.member_name(member)} is {state.cable_rest_lengths[member]:.4g} m long at rest, "
            f"so it cannot be shortened by {-cables_of(structure).summed(loading.rest_lengths)[member]:.4g} m. "
            "Reel in less."
        )
    loads = loading.forces.reshape(-1, 3) - np.outer(structure.nodal_masses, loading.ground)
    return Change(loads, loading.rest_lengths, displacements, prescribed)
