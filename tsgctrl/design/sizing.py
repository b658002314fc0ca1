"""The least areas that carry a structure's forces, against yield and Euler buckling."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..common.checks import Floats, positive
from ..common.errors import InputError, SolverError, suggest, warn
from ..mechanics.configuration import AT_REST_TOLERANCE, as_drawn, is_balanced
from ..mechanics.newton import minimize_energy
from ..structure.parts import Members
from ..structure.structure import Structure, cables_of
from .balance import Rebalancer, applied_loads, require_structure, residual_forces, within

# A member with less force than this fraction of the largest is sized for that much, since an area must be
# positive. It adds next to no weight, and limits the spread of the stiffnesses.
_LEAST_FORCE = 1e-4
# Sizing as drawn has converged when the new weights leave no residual above this fraction of the largest
# force. It is a tenth of the tolerance of equilibrium, BALANCED.
_WEIGHT_TOLERANCE = 1e-11
# The tolerance of the last check, with forces recomputed from the new rest lengths. It is wider than the one
# above so that the round-off of that conversion does not fail it.
_SIZED_BALANCE = 1e-9
# Sizing at the equilibrium has converged when no area changes by this fraction. It must be above the error
# that the equilibrium leaves in the forces, and is far finer than any section is made.
_AREA_TOLERANCE = 1e-7
# The iteration converges linearly, and slowly for a structure that can barely carry its own weight. This many
# passes reach _AREA_TOLERANCE at a rate of up to about 0.95 a pass.
_MAX_ITERATIONS = 300
# In a statically indeterminate structure, force can shift from member to member almost without end. If, after
# this many passes, one leaves more than this fraction of the change before it, the areas may from then on
# only grow. The result is safe, though it may not be the lightest.
_FREE_ITERATIONS = 40
_SLOW_CONVERGENCE = 0.9
# Areas that only grow are sized for this multiple of the force, so that they overtake it in a finite number
# of passes at the cost of 0.1 % in mass.
_OVERSIZE = 1.001
# The iteration has diverged when a force passes this multiple of the largest as drawn (or of 1 N), or an area
# this multiple of the squared extent. Both are beyond any design, and stop it long before overflow.
_DIVERGED_FORCE = 1e12
_DIVERGED_AREA = 1e3
# A deflection above this fraction of the extent draws a warning, since the form is then plainly not that
# drawn.
_LARGE_DEFLECTION = 0.1


def size(
    structure: Structure, utilisation: float | Mapping[str, float] = 0.1, *, wall: float | None = None
) -> Structure:
    """Give every member the least area that carries its force.

    This is fully stressed design against yield and Euler buckling, the two limits of minimal-mass tensegrity
    design [1]_ [2]_. Unlike those methods, it takes the prestress as given and does not optimize it.

    A structure in equilibrium as drawn keeps its forces, except that under gravity they change as little
    as the new weights need. Any other keeps its forces as drawn, and is sized for those and for the forces
    where it comes to rest. Either way, sizing repeats until the weights converge.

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

    References
    ----------
    .. [1] R. E. Skelton and M. C. de Oliveira, "Tensegrity Systems", Springer, 2009.
    .. [2] M. Chen and R. E. Skelton, "A general approach to minimal mass tensegrity", Composite
       Structures, 112454, 2020.

    Examples
    --------
    A rod of strength 300 MPa that carries 30 kN at half its strength needs 200 mm²:

    >>> import tsgctrl as tsg
    >>> rod = tsg.Members("rod", "bar", tsg.MATERIALS["steel"], [[0, 1]], area=1.0, force=30e3)
    >>> tie = tsg.Structure([[0, 0], [1, 0]], [rod], supports=[([0, 1], "xy")])
    >>> (1e6 * tsg.size(tie, 0.5).areas).round(6)
    array([200.])
    """
    utilisations = _group_utilisations(require_structure(structure), utilisation)
    wall = None if wall is None else positive(wall, "wall")
    state = as_drawn(structure)
    drawn = state.tensions.copy()
    for part, own in zip(structure.members, structure.groups.values(), strict=True):
        if part.force is not None:
            drawn[own] = part.force
    drawn = np.where(cables_of(structure).is_segment, state.tensions, drawn)
    if not drawn.any() and not applied_loads(structure).any():
        raise InputError("No member carries a force, so nothing sets a size. Add loads, or call prestress.")
    if is_balanced(state, AT_REST_TOLERANCE):
        if structure.gravity is None or not structure.gravity.any():
            return _sized(structure, drawn, _force_envelope([drawn]), utilisations, wall)
        for prescribed in (~structure.is_string, np.zeros(len(drawn), dtype=bool)):
            if (
                found := _size_as_drawn(structure, drawn, Rebalancer(state, prescribed), utilisations, wall)
            ) is not None:
                return found
        warn(
            "No taut forces balance the new weights as drawn, so the structure is sized for where it comes "
            "to rest. Call equilibrium on it, or prestress it again."
        )
    return _size_at_equilibrium(structure, drawn, utilisations, wall)


def section(part: Members, lengths: Floats, pull: Floats, push: Floats, wall: float | None = None) -> Members:
    """Return the group with the least areas that neither yield under ``pull`` or ``push``, nor buckle.

    Yield needs ``A ≥ force / σ``. Euler buckling of a pinned bar needs ``I ≥ push L² / (π² E)``, and a solid
    round section has ``I = A² / 4π``. With ``wall``, a bar is a tube unless it is too thin to have a bore.
    """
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


def _group_utilisations(structure: Structure, utilisation: float | Mapping[str, float]) -> list[float]:
    """Return the utilisation of each group. An entry for its name overrules one for its kind."""
    by_name = (
        utilisation if isinstance(utilisation, Mapping) else dict.fromkeys(structure.groups, utilisation)
    )
    known = [*structure.groups, "bar", "string"]
    for name in by_name.keys() - set(known):
        raise InputError(f"utilisation names no group or kind with {name!r}. {suggest(name, known)}")
    utilisations = []
    for part in structure.members:
        if part.group not in by_name and part.kind not in by_name:
            raise InputError(
                f"utilisation has no entry for group {part.group!r} or for {part.kind!r}. Add one."
            )
        utilisations.append(positive(by_name.get(part.group, by_name.get(part.kind)), "utilisation"))
    if max(utilisations) > 1:
        raise InputError(f"utilisation is {max(utilisations):g}, which is past failure. For 10 % write 0.1.")
    return utilisations


def _force_envelope(cases: list[Floats]) -> Floats:
    """Return the largest tension and the largest compression of each member over load cases, as two rows."""
    pull, push = np.max(cases, axis=0).clip(0), (-np.min(cases, axis=0)).clip(0)
    least = _LEAST_FORCE * max(pull.max(), push.max())
    return np.array([pull, np.where(np.maximum(pull, push) < least, least, push)])


def _sized(
    structure: Structure, forces: Floats, demand: Floats, utilisations: list[float], wall: float | None
) -> Structure:
    """The structure with ``forces`` as drawn, and with sections that meet the demand."""
    of_members = np.repeat(utilisations, [len(own) for own in structure.groups.values()])
    pull, push = (cables_of(structure).greatest(each / of_members) for each in demand)
    members = [
        replace(
            section(part, structure.lengths[own], pull[own], push[own], wall),
            force=forces[own].clip(0) if structure.goes_slack[own[0]] else forces[own],
            rest_length=None,
        )
        for part, own in zip(structure.members, structure.groups.values(), strict=True)
    ]
    return structure.replace(members=members)


def _size_as_drawn(
    structure: Structure, drawn: Floats, rebalance: Rebalancer, utilisations: list[float], wall: float | None
) -> Structure | None:
    """Alternate between sizing the members and balancing their new weights, with the nodes as drawn.

    Return None if the new weights cannot be balanced with taut strings.
    """
    state, tensions = as_drawn(structure), drawn
    for _ in range(_MAX_ITERATIONS):
        current = _sized(structure, tensions, _force_envelope([tensions]), utilisations, wall)
        loads = applied_loads(current)
        if within(residual_forces(state, tensions, loads), tensions, _WEIGHT_TOLERANCE):
            return (
                None if (tensions[structure.goes_slack & (drawn > 0)] <= 0).any() else _if_balanced(current)
            )
        tensions = rebalance(drawn, loads)
        if not within(residual_forces(state, tensions, loads), tensions):
            return None
        if np.abs(tensions).max() > _DIVERGED_FORCE * np.abs(drawn).max(initial=1.0):
            break
    raise _divergence_error(structure, tensions)


def _if_balanced(structure: Structure) -> Structure | None:
    return structure if is_balanced(as_drawn(structure), _SIZED_BALANCE) else None


def _size_at_equilibrium(
    structure: Structure, drawn: Floats, utilisations: list[float], wall: float | None
) -> Structure:
    """Size for the forces as drawn and at the equilibrium, which moves as the areas change."""
    state = as_drawn(structure)
    rebalance = Rebalancer(state, np.zeros(len(drawn), dtype=bool))
    # The first guess comes from the equilibrium equations alone, since the given areas may be far too small.
    gravity = np.zeros(3) if structure.gravity is None else structure.gravity
    guess = rebalance(
        drawn, (structure.nodal_loads + np.outer(structure.point_masses, gravity))[~structure.fixed]
    )
    demand = _force_envelope([drawn, guess if guess.any() else rebalance(drawn, applied_loads(structure))])
    if not demand.any():
        raise InputError(
            "No member resists the loads as drawn, so nothing sets a size. Call find_form first."
        )
    nodes, monotone, last_change = structure.nodes, False, np.inf
    for count in range(_MAX_ITERATIONS):
        current = _sized(structure, drawn, demand, utilisations, wall)
        if current.areas.max() > _DIVERGED_AREA * structure.extent**2:
            break
        try:
            rest = minimize_energy(replace(as_drawn(current), nodes=nodes))
        except SolverError as error:
            raise SolverError(f"Sized for its forces, the structure does not stand. {error}") from None
        needed = _force_envelope([drawn, rest.tensions])
        growth = _sized(structure, drawn, needed, utilisations, wall).areas / current.areas - 1
        change = (growth if monotone else np.abs(growth)).max()
        if change < _AREA_TOLERANCE:
            _warn_of_large_deflection(structure, rest.nodes)
            return current
        monotone = monotone or (count >= _FREE_ITERATIONS and change > _SLOW_CONVERGENCE * last_change)
        demand = np.maximum(demand, _OVERSIZE * needed) if monotone else needed
        # On a floor the rest depends on the way there, so each pass sets the structure down anew.
        nodes, last_change = structure.nodes if structure.floor else rest.nodes, change
    raise _divergence_error(structure, demand.max(axis=0))


def _warn_of_large_deflection(structure: Structure, nodes: Floats) -> None:
    moves = np.linalg.norm(nodes - structure.nodes, axis=1)
    if moves.max() > _LARGE_DEFLECTION * structure.extent:
        warn(
            f"With these areas node {moves.argmax()} comes to rest {moves.max():.3g} m from where it is drawn. "
            "Sizing limits stress, not deflection: raise the prestress, or lower the utilisation."
        )


def _divergence_error(structure: Structure, tensions: Floats) -> SolverError:
    return SolverError(
        f"The areas do not settle: the force in {structure.member_name(int(np.abs(tensions).argmax()))} grows "
        "with the weight that it needs. Raise the utilisation, or choose a stronger material or hollow bars."
    )
