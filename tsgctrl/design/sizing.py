"""The least areas that carry a structure's forces, against yield and Euler buckling."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..common.checks import Floats, positive
from ..common.errors import InputError, SolverError, suggest, warn
from ..mechanics.configuration import as_drawn, is_balanced
from ..mechanics.newton import descend
from ..structure.parts import Members
from ..structure.structure import Structure
from .balance import Rebalancer, applied, require_structure, unbalanced, within

_LEAST_FORCE = 1e-4  # of the largest: what an idle member is sized for
_MOST_ROUNDS = 300
_FREE_ROUNDS = 40  # if a redundant structure still drifts slowly after these, its areas only grow


def size(
    structure: Structure, utilisation: float | Mapping[str, float] = 0.1, *, wall: float | None = None
) -> Structure:
    """Give every member the least area that carries its force.

    A structure in equilibrium as drawn keeps its forces, except that under gravity they change as little
    as the new weights need. Any other keeps its forces as drawn, and is sized for those and for the forces
    where it comes to rest. Either way, sizing repeats until the weights settle.

    Parameters
    ----------
    structure : Structure
        Each material needs a ``strength`` or a ``yield_stress``.
    utilisation : float or mapping
        The force as a fraction of the least load that yields or buckles the member. A mapping gives it by
        group name, or by kind: ``{"bar": 0.5, "string": 0.3}``.
    wall : float, optional
        Makes bars round tubes with this wall thickness, in m. By default they are solid and round.

    Returns
    -------
    Structure
    """
    shares = _shares(require_structure(structure), utilisation)
    wall = None if wall is None else positive(wall, "wall")
    state = as_drawn(structure)
    drawn = state.tensions.copy()
    for part, own in zip(structure.members, structure.groups.values(), strict=True):
        if part.force is not None:
            drawn[own] = part.force
    if not drawn.any() and not applied(structure).any():
        raise InputError("No member carries a force, so nothing sets a size. Add loads, or call prestress.")
    if is_balanced(state, 1e-6):
        if structure.gravity is None or not structure.gravity.any():
            return _sized(structure, drawn, _demand([drawn]), shares, wall)
        for held in (~structure.is_string, np.zeros(len(drawn), dtype=bool)):
            if (found := _in_place(structure, drawn, Rebalancer(state, held), shares, wall)) is not None:
                return found
        warn(
            "No taut forces balance the new weights as drawn, so the structure is sized for where it comes "
            "to rest. Call equilibrium on it, or prestress it again."
        )
    return _at_rest(structure, drawn, shares, wall)


def section(part: Members, lengths: Floats, pull: Floats, push: Floats, wall: float | None = None) -> Members:
    """The group with the least areas that neither yield under ``pull`` or ``push``, nor buckle."""
    material = part.material
    limits = [stress for stress in (material.strength, material.yield_stress) if stress]
    if not limits:
        raise InputError(
            f"Group {part.group!r} cannot be sized, because its material has no strength. Give it one."
        )
    area = np.maximum(pull, push) / min(limits)
    if part.kind == "string":
        return replace(part, area=area, second_moment=None)
    moment = push * lengths**2 / (np.pi**2 * material.slopes[0])
    solid = np.sqrt(4 * np.pi * moment)
    if wall is None:
        return replace(part, area=np.maximum(area, solid), second_moment=None)
    # A tube of mean radius r has A = 2π r w and I = π r w (r² + w²/4), a cubic in r with one real root.
    radius = wall / np.sqrt(3) * np.sinh(np.arcsinh(12 * np.sqrt(3) * moment / (np.pi * wall**4)) / 3)
    filled = np.pi * wall**2
    area = np.maximum(area, np.where(solid > filled, 2 * np.pi * radius * wall, solid))
    tube = area / 2 * ((area / (2 * np.pi * wall)) ** 2 + wall**2 / 4)
    return replace(part, area=area, second_moment=np.where(area > filled, tube, area**2 / (4 * np.pi)))


def _shares(structure: Structure, utilisation: float | Mapping[str, float]) -> list[float]:
    by_name = (
        utilisation if isinstance(utilisation, Mapping) else dict.fromkeys(structure.groups, utilisation)
    )
    known = [*structure.groups, "bar", "string"]
    for name in by_name.keys() - set(known):
        raise InputError(f"utilisation names no group or kind with {name!r}. {suggest(name, known)}")
    shares = []
    for part in structure.members:
        if part.group not in by_name and part.kind not in by_name:
            raise InputError(
                f"utilisation has no entry for group {part.group!r} or for {part.kind!r}. Add one."
            )
        shares.append(positive(by_name.get(part.group, by_name.get(part.kind)), "utilisation"))
    if max(shares) > 1:
        raise InputError(f"utilisation is {max(shares):g}, which is past failure. For 10 % write 0.1.")
    return shares


def _demand(cases: list[Floats]) -> Floats:
    """The most tension and the most compression of each member over some cases, as two rows."""
    pull, push = np.max(cases, axis=0).clip(0), (-np.min(cases, axis=0)).clip(0)
    least = _LEAST_FORCE * max(pull.max(), push.max())
    return np.array([pull, np.where(np.maximum(pull, push) < least, least, push)])


def _sized(
    structure: Structure, forces: Floats, demand: Floats, shares: list[float], wall: float | None
) -> Structure:
    """The structure with ``forces`` as drawn, and with sections that meet the demand."""
    pull, push = demand
    members = [
        replace(
            section(part, structure.lengths[own], pull[own] / share, push[own] / share, wall),
            force=forces[own].clip(0) if structure.goes_slack[own[0]] else forces[own],
            rest_length=None,
        )
        for part, own, share in zip(structure.members, structure.groups.values(), shares, strict=True)
    ]
    return structure.replace(members=members)


def _in_place(
    structure: Structure, drawn: Floats, rebalance: Rebalancer, shares: list[float], wall: float | None
) -> Structure | None:
    """Size and rebalance in turn. None if the new weights cannot be balanced with taut strings."""
    state, tensions = as_drawn(structure), drawn
    for _ in range(_MOST_ROUNDS):
        current = _sized(structure, tensions, _demand([tensions]), shares, wall)
        loads = applied(current)
        if within(unbalanced(state, tensions, loads), tensions, 1e-11):
            return (
                None if (tensions[structure.goes_slack & (drawn > 0)] <= 0).any() else _if_balanced(current)
            )
        tensions = rebalance(drawn, loads)
        if not within(unbalanced(state, tensions, loads), tensions):
            return None
        if np.abs(tensions).max() > 1e12 * np.abs(drawn).max(initial=1.0):
            break
    raise _too_heavy(structure, tensions)


def _if_balanced(structure: Structure) -> Structure | None:
    return structure if is_balanced(as_drawn(structure), 1e-9) else None


def _at_rest(structure: Structure, drawn: Floats, shares: list[float], wall: float | None) -> Structure:
    """Size for the forces as drawn and at the equilibrium, which moves as the areas change."""
    state = as_drawn(structure)
    rebalance = Rebalancer(state, np.zeros(len(drawn), dtype=bool))
    # A first guess from statics alone, so that the areas it came with need not hold it up.
    gravity = np.zeros(3) if structure.gravity is None else structure.gravity
    guess = rebalance(
        drawn, (structure.nodal_loads + np.outer(structure.point_masses, gravity))[~structure.fixed]
    )
    demand = _demand([drawn, guess if guess.any() else rebalance(drawn, applied(structure))])
    if not demand.any():
        raise InputError(
            "No member resists the loads as drawn, so nothing sets a size. Call find_form first."
        )
    nodes, only_grow, before = structure.nodes, False, np.inf
    for count in range(_MOST_ROUNDS):
        current = _sized(structure, drawn, demand, shares, wall)
        if current.areas.max() > 1e3 * structure.extent**2:
            break
        try:
            rest = descend(replace(as_drawn(current), nodes=nodes))
        except SolverError as error:
            raise SolverError(f"Sized for its forces, the structure does not stand. {error}") from None
        needed = _demand([drawn, rest.tensions])
        growth = _sized(structure, drawn, needed, shares, wall).areas / current.areas - 1
        change = (growth if only_grow else np.abs(growth)).max()
        if change < 1e-7:
            _warn_if_fallen(structure, rest.nodes)
            return current
        only_grow = only_grow or (count >= _FREE_ROUNDS and change > 0.9 * before)
        demand = np.maximum(demand, 1.001 * needed) if only_grow else needed
        nodes, before = rest.nodes, change
    raise _too_heavy(structure, demand.max(axis=0))


def _warn_if_fallen(structure: Structure, nodes: Floats) -> None:
    moves = np.linalg.norm(nodes - structure.nodes, axis=1)
    if moves.max() > 0.1 * structure.extent:
        warn(
            f"With these areas node {moves.argmax()} comes to rest {moves.max():.3g} m from where it is drawn. "
            "Sizing limits stress, not deflection: raise the prestress, or lower the utilisation."
        )


def _too_heavy(structure: Structure, tensions: Floats) -> SolverError:
    return SolverError(
        f"The areas do not settle: the force in {structure.member_name(int(np.abs(tensions).argmax()))} grows "
        "with the weight that it needs. Raise the utilisation, or choose a stronger material or hollow bars."
    )
