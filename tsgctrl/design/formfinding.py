"""Form-finding: from connectivity and a rough position to a stable, prestressed form."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from ..common.checks import Floats, Ints
from ..common.errors import InputError, SolverError, listed, warn
from ..mechanics.configuration import Configuration, as_drawn
from ..mechanics.newton import minimize_energy
from ..mechanics.tangent import TangentFactor, displaced
from ..structure.material import Material
from ..structure.parts import Members
from ..structure.structure import Structure
from .balance import applied_loads, balance_by_moving_nodes, given_forces, require_structure, with_forces
from .prestress import require_taut, with_feasible_areas
from .stability import stability

# The strings' rest lengths in the search, as fractions of their target lengths. They are tried in this order
# until all strings are taut, because the mildest shortening keeps the form nearest to the rough one.
_REST_LENGTH_RATIOS = (0.95, 0.9, 0.8, 0.7, 0.55, 0.4, 0.2)
# The axial rigidities E A in the search, as multiples of the level of force. A string carries that level at a
# strain of 5 %, the first shortening above. Bars are 1e4 times stiffer, so that they keep their lengths.
_STRING_RIGIDITY, _BAR_RIGIDITY = 20.0, 2e5
# A string in the search is taut above this strain, at which it carries 0.2 % of the level of force.
_TAUT_STRAIN = 1e-4
# The most iterations of one minimization. It is generous because the start may be far from any equilibrium.
_MAX_DESCENT_STEPS = 1000
# The shift of the tangent stiffness in the test for a saddle point, relative to the stiffness of a string in
# the search. It keeps the zero eigenvalues of rigid-body motions from counting as negative.
_SADDLE_SHIFT = 1e-6
# The standard deviation of the move off a saddle point, as a fraction of the shortest member. It must break
# the symmetry clearly, and yet stay near the form.
_PERTURBATION = 1e-2
# If a node moves by more than this fraction of the extent, the rough position was a poor guide and the
# minimum may be only a local one, so the search is restarted.
_FAR_MOVE = 0.1
# The rest length ratio for that restart. Near zero a string's energy is close to a convex quadratic in the
# coordinates, which leaves fewer local minima.
_RESTART_RATIO = 0.02
# The restart's form is taken only below this fraction of the first form's energy, so that a mirror image or
# another form of equal energy does not replace it.
_LOWER_ENERGY = 0.999
# A form has lost a dimension if its spread in one direction is below this fraction of the largest. It must be
# above the error of the minimization, and below the thickness of any useful form.
_FLAT = 1e-5
# Under loads the form depends on the level of prestress, so the two are found by fixed-point iteration, until
# the level changes by less than the tolerance. A rough level is enough, because a Gauss-Newton correction
# then gives the prescribed forces exactly.
_MAX_LEVEL_ITERATIONS = 6
_LEVEL_TOLERANCE = 1e-2
# The forces found cannot be scaled to the prescribed ones if their dot product is below this fraction of the
# product of the largest of each. It stands for zero, with an allowance for the error of the search.
_NO_PROJECTION = 1e-9
# With no force given, the prestress is the highest at which no member passes this strain, this fraction of
# its yield force, or its Euler load over this factor. They are safe choices that leave room for loads.
_DEFAULT_STRAIN = 1e-3
_DEFAULT_UTILISATION = 0.1
_BUCKLING_SAFETY = 10


def find_form(
    structure: Structure, forces: Mapping[Any, Any] | None = None, *, regular: bool = True
) -> Structure:
    """Move the free nodes to a stable form in which every string is taut.

    This is form-finding by minimizing the potential energy; see [1]_ for a review of the methods. Bars keep
    their rough lengths, while strings are made soft and are shortened until all of them pull. The form is a
    local minimum of their energy, under the structure's gravity and loads. Its forces are then scaled to
    those given, and Gauss-Newton steps remove what is left out of balance.

    Parameters
    ----------
    structure : Structure
        Its nodes are the rough position. Supports stay where they are.
    forces : mapping, optional
        Forces by group or member, as for `prestress`. By default the most loaded member is at a tenth of
        what it can carry, or at a strain of 0.1 % if that is less; loads may raise that.
    regular : bool
        Members of a group aim at one length, their mean, so that a rough symmetric form comes out exactly
        symmetric. With False each aims at its own rough length.

    Returns
    -------
    Structure
        In equilibrium as drawn.

    References
    ----------
    .. [1] A. Tibert and S. Pellegrino, "Review of form-finding methods for tensegrity structures",
       International Journal of Space Structures 18(4), 209-223, 2003.

    Examples
    --------
    A triangular prism that is drawn with no twist turns to its equilibrium at 90° - 180°/3:

    >>> import numpy as np
    >>> import tsgctrl as tsg
    >>> prism = tsg.shapes.prism()
    >>> base = prism.nodes[:3]
    >>> form = tsg.find_form(prism.replace(nodes=np.vstack([base, base + [0, 0, 1]])))
    >>> low, high = (ring[0] - ring.mean(axis=0) for ring in (form.nodes[:3], form.nodes[3:]))
    >>> cosine = low @ high / (np.linalg.norm(low) * np.linalg.norm(high))
    >>> print(f"{np.degrees(np.arccos(cosine)):.3f}°")
    30.000°
    """
    given, prescribed = given_forces(require_structure(structure), forces)
    if structure.floor is not None:
        raise InputError(
            "find_form does not model the floor. Find the form without it, and add it afterwards."
        )
    rough = with_forces(structure, np.zeros(len(given)))
    total_load = np.abs(applied_loads(rough)).sum()
    if not total_load and not structure.is_string.any():
        raise InputError("find_form needs strings to pull, or loads. This structure has neither.")
    capacities = np.minimum(
        _DEFAULT_STRAIN * as_drawn(rough).member_law.elastic, _DEFAULT_UTILISATION * structure.yield_forces
    )
    level = np.abs(given).max() or max(capacities.min(), total_load)
    targets = _target_lengths(rough, regular)
    found = _minimum_energy_form(rough, targets, level, rough.nodes)
    tensions = found.tensions
    if given.any():
        for _ in range(_MAX_LEVEL_ITERATIONS if total_load else 0):
            ratio = _force_scale(structure, tensions, given)
            if abs(ratio - 1) < _LEVEL_TOLERANCE:
                break
            level *= ratio
            found = _minimum_energy_form(rough, targets, level, found.nodes)
            tensions = found.tensions
        tensions = tensions * _force_scale(structure, tensions, given)
    elif not total_load:
        formed = rough.replace(nodes=found.nodes)
        tensions = (
            tensions
            / np.maximum(
                np.abs(tensions) / capacities, -_BUCKLING_SAFETY * tensions / formed.euler_loads
            ).max()
        )
    tensions = np.where(prescribed, given, tensions)
    answer = balance_by_moving_nodes(
        with_feasible_areas(rough.replace(nodes=found.nodes), tensions), tensions, prescribed
    )
    if answer is None:
        raise SolverError(
            "No form near the rough one has these forces. Give the force of one group only, and more "
            "prestress if there are loads."
        )
    require_taut(structure, answer[1], prescribed)
    verdict = stability(answer[0])
    if not verdict.stable:
        warn(f"The form is in equilibrium, but needs more members or supports. {verdict.summary()}")
    return answer[0]


def _target_lengths(structure: Structure, regular: bool) -> Floats:
    """Return the length that each member aims at. A member between two fixed nodes keeps its own."""
    targets = structure.lengths.copy()
    movable = (~structure.fixed[structure.pairs]).sum(axis=(1, 2)) > 0
    for own in structure.groups.values() if regular else ():
        if movable[own].any():
            targets[own[movable[own]]] = targets[own[movable[own]]].mean()
    return targets


def _force_scale(structure: Structure, tensions: Floats, given: Floats) -> float:
    """Return the factor that gives the forces the same projection on the prescribed ones as those have."""
    asked = np.flatnonzero(given)
    work = tensions[asked] @ given[asked]
    if not work > _NO_PROJECTION * np.abs(tensions).max() * np.abs(given).max():
        member = asked[(tensions[asked] * given[asked]).argmin()]
        raise SolverError(
            f"{structure.member_name(member)} is asked for {given[member]:g} N, but in the form found it "
            "carries nothing, or the other sign. Compression is negative."
        )
    return float(given[asked] @ given[asked] / work)


def _minimum_energy_form(structure: Structure, targets: Floats, level: float, nodes: Floats) -> Configuration:
    """Minimize the energy of stiff bars and soft strings, shortening the strings until all are taut."""
    members = [
        Members(
            p.group,
            p.kind,
            Material(0.0, _BAR_RIGIDITY if p.kind == "bar" else _STRING_RIGIDITY),
            p.nodes,
            level,
        )
        for p in structure.members
    ]
    soft = as_drawn(structure.replace(members=members, gravity=None))
    state = replace(soft, nodes=nodes, loads=structure.nodal_loads + structure.weights)
    for rest_ratio in _REST_LENGTH_RATIOS:
        state = _local_minimum(state, targets, rest_ratio)
        if len(slack := _slack_strings(state)):
            continue
        if np.linalg.norm(state.nodes - nodes, axis=1).max() > _FAR_MOVE * structure.extent:
            state = _restarted(state, targets, rest_ratio)
            if len(slack := _slack_strings(state)):
                continue
        if _has_collapsed(state):
            raise SolverError(
                "The form collapses flat as its strings tighten. Check the connectivity, or start from a "
                "position nearer to the form."
            )
        return state
    raise SolverError(
        f"No form was found in which every string is taut: {listed(map(structure.member_name, slack), 4)} "
        "stayed slack. Check that bars or supports hold their ends apart, or start nearer to the form."
    )


def _local_minimum(state: Configuration, targets: Floats, rest_ratio: float) -> Configuration:
    """Return a local minimum of the energy, with the strings' rest lengths at a fraction of their targets."""
    state = minimize_energy(
        replace(state, rest_lengths=np.where(state.structure.is_string, rest_ratio * targets, targets)),
        _MAX_DESCENT_STEPS,
    )
    shift = _SADDLE_SHIFT * state.stiffnesses.max() * _STRING_RIGIDITY / _BAR_RIGIDITY
    if len(state.a) and not len(_slack_strings(state)) and TangentFactor(state, shift).negative_count:
        # A symmetric start can end on a saddle point, which a random perturbation leaves.
        perturbation = _PERTURBATION * targets.min() * np.random.default_rng(0).standard_normal(len(state.a))
        return minimize_energy(displaced(state, perturbation), _MAX_DESCENT_STEPS)
    return state


def _restarted(state: Configuration, targets: Floats, rest_ratio: float) -> Configuration:
    """Restart the search from very short strings, and return whichever form has the lower energy.

    A form far from the rough one may be a tangled local minimum. A loaded form is left as it is, because only
    the strain energy is compared.
    """

    def energy(form: Configuration) -> float:
        return float(form.member_law.energy(form.strains, form.plastic_offset) @ form.rest_lengths)

    if state.loads.any():
        return state
    try:
        other = _local_minimum(_local_minimum(state, targets, _RESTART_RATIO), targets, rest_ratio)
    except SolverError:
        return state
    better = energy(other) < _LOWER_ENERGY * energy(state) and not _has_collapsed(other)
    return other if better else state


def _slack_strings(state: Configuration) -> Ints:
    return np.flatnonzero(state.structure.is_string & (state.strains < _TAUT_STRAIN))


def _has_collapsed(state: Configuration) -> bool:
    """Whether a free-standing form spans fewer dimensions than its rough position."""
    spreads = [linalg.svdvals(nodes - nodes.mean(axis=0)) for nodes in (state.nodes, state.structure.nodes)]
    now, before = ((spread > _FLAT * spread[0]).sum() for spread in spreads)
    return bool(now < before and not state.structure.supports)
