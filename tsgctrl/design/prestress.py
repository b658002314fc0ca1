"""Member forces that hold a structure in equilibrium where it is drawn."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..common.checks import Flags, Floats
from ..common.errors import InputError, SolverError, listed, warn
from ..mechanics.configuration import as_drawn, coordinate_name
from ..structure.structure import Structure
from .balance import (
    CONVERGED,
    Rebalancer,
    applied_loads,
    balance_by_moving_nodes,
    given_forces,
    require_structure,
    residual_forces,
    with_forces,
    within,
)
from .least_tension import PROGRAMME_TOLERANCE, maximize_least_tension

# Weights depend on rest lengths, and those on the forces, so the forces are found by fixed-point iteration.
# Each pass cuts the error by a factor of the order of the strain, so only very soft members come near this
# bound.
_MAX_WEIGHT_ITERATIONS = 100
# The linear programme is solved in at most this many of the first passes. It may jump between equally good
# answers, which would prevent convergence, so later changes of weight are balanced by least squares.
_MAX_PROGRAMME_ROUNDS = 3
# How far a node may be moved to reach equilibrium, as a fraction of the extent. This much is explained by
# coordinates that were rounded to three or four digits.
_MAX_MOVE_UNLOADED = 1e-3
# The same under loads, where a mechanism must sag before it resists. A larger move would be a change of form,
# which is left to find_form.
_MAX_MOVE_LOADED = 2e-2
# A move is tried only if the residual, relative to the largest force, is within this multiple of the allowed
# move. Moving a node turns its members by about the move over their length, and the factor allows for members
# that are shorter than the extent.
_RESIDUAL_PER_MOVE = 10
# A move below this fraction of the extent draws no warning, since no structure is built so precisely.
_NEGLIGIBLE_MOVE = 1e-8
# The loads drive a mechanism if a residual above this fraction of the largest force remains when every force
# is free. It only chooses the error message, and is well above the error of the least-squares solution.
_MECHANISM_RESIDUAL = 1e-6
# A string's force counts as zero within this fraction of the largest, which is 100 times the tolerance of
# equilibrium.
_NO_FORCE = 1e-8
# No rest length gives a strain of -1 or less, and near it the rest length grows without bound. A member that
# would need less than this strain gets a larger area.
_CRUSHING_STRAIN = -0.9
# That area carries the force at this strain, which is usual for metals, or at half the first kink of the
# material's curve if that is less.
_RESIZED_STRAIN = 1e-3
# An error sorts strings by their forces in N, rounded to these decimals so that round-off does not order
# equal ones, and names this many of them.
_ORDER_DECIMALS = 6
_MOST_NAMED = 12


def prestress(structure: Structure, forces: Mapping[Any, Any] | None = None) -> Structure:
    """Find the member forces that balance a structure as drawn, under its gravity and loads.

    The forces t solve the equilibrium equations ``A t = loads``, whose solutions differ by states of
    self-stress [1]_. Where the given forces leave a choice, a linear programme maximizes the least tension of
    any string. Where that has no bound, the forces are kept within a few times those that equilibrium needs
    anyway.

    Parameters
    ----------
    structure : Structure
        Any forces or rest lengths that it has are replaced.
    forces : mapping, optional
        Forces in N, tension positive, by group name or member index: ``{"bars": -1e5, 12: 4e4}``.
        A group takes one force, or one for each member. A loaded structure may need none.

    Returns
    -------
    Structure
        In equilibrium as drawn. If rounded coordinates prevent that, nodes move by up to 0.1 % of the
        structure's size, with a warning; by up to 2 % where loads drive a mechanism.

    References
    ----------
    .. [1] S. Pellegrino and C. R. Calladine, "Matrix analysis of statically and kinematically
       indeterminate frameworks", International Journal of Solids and Structures 22(4), 409-428, 1986.

    Examples
    --------
    In the six-bar ball, each string's tension is the bars' compression divided by √6:

    >>> import tsgctrl as tsg
    >>> ball = tsg.prestress(tsg.shapes.ball(), {"bars": -600.0})
    >>> tensions = tsg.equilibrium(ball).tensions[ball.groups["strings"]]
    >>> print(f"{tensions.min():.3f} {tensions.max():.3f} {600 / 6**0.5:.3f}")
    244.949 244.949 244.949
    """
    given, prescribed = given_forces(require_structure(structure), forces)
    current = with_forces(structure, np.zeros(len(given)))
    if not given.any() and not applied_loads(current).any():
        raise InputError("Nothing sets the level of prestress. Give a force, such as {'bars': -1e3}.")
    state = as_drawn(current)
    rebalance = Rebalancer(state, prescribed)
    adjustable = (structure.is_string & ~prescribed).any() and rebalance.has_self_stress()
    tensions, chosen_for = given, None
    for count in range(_MAX_WEIGHT_ITERATIONS):
        loads = applied_loads(current)
        tensions = rebalance(tensions, loads)
        if (
            adjustable
            and count < _MAX_PROGRAMME_ROUNDS
            and (chosen_for is None or not within(loads - chosen_for, tensions, PROGRAMME_TOLERANCE))
        ):
            tensions, chosen_for = maximize_least_tension(state, rebalance(given, loads), prescribed), loads
            tensions = rebalance(tensions, loads)
        current = with_forces(with_feasible_areas(current, tensions), tensions)
        if within(applied_loads(current) - loads, tensions, CONVERGED):
            break
    else:
        raise SolverError("The weights do not settle, because members stretch so far. Raise their areas.")
    residual = residual_forces(state, tensions, applied_loads(current))
    if not within(residual, tensions):
        current, tensions = _balance_or_explain(current, tensions, prescribed, residual)
    require_taut(structure, tensions, prescribed)
    return current


def with_feasible_areas(structure: Structure, tensions: Floats) -> Structure:
    """Return the structure, with a larger area for each member that could not carry its force at any strain."""
    areas = structure.areas.copy()
    for part, own in zip(structure.members, structure.groups.values(), strict=True):
        strains = part.material.strain_at(tensions[own] / part.area)
        weak = own[
            (~np.isfinite(strains) | (strains < _CRUSHING_STRAIN))
            & ~(structure.goes_slack[own] & (strains < 0))
        ]
        elastic = min(_RESIZED_STRAIN, part.material.kinks.min(initial=np.inf) / 2)
        areas[weak] = np.abs(tensions[weak]) / (elastic * part.material.slopes[0])
    raised = np.flatnonzero(areas != structure.areas)
    if not len(raised):
        return structure
    warn(
        f"{listed(map(structure.member_name, raised.tolist()), 3)} cannot carry the force at all, so the area was "
        "raised. Call size to choose the areas."
    )
    return structure.with_members(area=areas)


def require_taut(structure: Structure, tensions: Floats, prescribed: Flags) -> None:
    """Refuse strings that would have to push, and warn of those left without force."""
    least = _NO_FORCE * np.abs(tensions).max()
    pushing = np.flatnonzero(structure.goes_slack & (tensions < -least))
    if len(pushing):
        worst = pushing[np.argsort(tensions[pushing].round(_ORDER_DECIMALS), kind="stable")]
        named = [
            f"{structure.member_name(member)} at {tensions[member]:.4g} N" for member in worst[:_MOST_NAMED]
        ]
        raise SolverError(
            f"No prestress keeps every string taut. At best {len(worst)} would have to push: "
            f"{listed([*named, *worst[_MOST_NAMED:]], _MOST_NAMED)}. "
            "Check the signs (compression is negative), raise the prestress against the loads, or "
            "make those members bars."
        )
    slack = np.flatnonzero(structure.goes_slack & ~prescribed & (tensions <= least))
    if len(slack):
        warn(
            f"{listed(map(structure.member_name, slack.tolist()), 3)} can carry no force in this form, "
            "and will go slack at the least motion. Give more of the forces, or call find_form."
        )


def _balance_or_explain(
    structure: Structure, tensions: Floats, prescribed: Flags, residual: Floats
) -> tuple[Structure, Floats]:
    """Restore equilibrium by a small move of the nodes, or raise an error that says why there is none.

    The move must be small enough to be put down to rounded coordinates, or to a mechanism sagging under load.
    """
    allowed = _MAX_MOVE_LOADED if applied_loads(structure).any() else _MAX_MOVE_UNLOADED
    found = (
        balance_by_moving_nodes(structure, tensions, prescribed)
        if within(residual, tensions, _RESIDUAL_PER_MOVE * allowed)
        else None
    )
    if found is not None:
        moves = np.linalg.norm(found[0].nodes - structure.nodes, axis=1)
        if moves.max() <= allowed * structure.extent:
            if moves.max() > _NEGLIGIBLE_MOVE * structure.extent:
                warn(
                    f"No forces balance this structure exactly as drawn, so nodes were moved, node "
                    f"{moves.argmax()} the most: by {moves.max():.2g} m."
                )
            return found
    state, loads = as_drawn(structure), applied_loads(structure)
    unconstrained = Rebalancer(state, np.zeros_like(prescribed))
    if structure.floor is not None and loads.any():
        cause = "The floor counts as no support here. Prestress without gravity and loads, then add them."
    elif not within(
        residual_forces(state, unconstrained(tensions, loads), loads), tensions, _MECHANISM_RESIDUAL
    ):
        cause = (
            "The loads or gravity drive a mechanism, which must move before it resists. Check the supports. "
            "Then call find_form, or prestress without the loads and add them afterwards."
        )
    elif loads.any() or unconstrained.has_self_stress():
        cause = "The given forces contradict each other or the loads. Give fewer; self_stress shows how many."
    else:
        cause = "This geometry has no state of self-stress. Call find_form to move the nodes to one that has."
    place = coordinate_name(state.a[np.abs(residual).argmax()])
    raise SolverError(
        f"No forces balance as drawn: {np.abs(residual).max():.3g} N is left at {place}. {cause}"
    )
