"""The axial members in the time loop: their tables, and the kernels that take four members at a time."""

from typing import Any, NamedTuple

import numpy as np

from ..common.blocks import Blocks
from ..common.checks import TINY, Floats
from ..common.jit import inline, rarely
from ..common.lanes import (
    any_below,
    greater,
    if_below,
    lane,
    lesser,
    load,
    magnitude,
    padded,
    padded_length,
    splat,
    sqrt,
    store,
    total,
    totals,
)
from ..structure.structure import cables_of
from .cable_limits import slip_shares
from .cables import (
    add_cable_dashpot,
    add_cable_tangent,
    lead_of,
    share_rest_lengths,
    watch_segments,
    watch_slip,
)
from .deformation import Deformation
from .integrator import (
    ACTUATED,
    CULPRIT,
    DISTURBED,
    DIVERGED,
    LAW_FAILED,
    NOW,
    REELED_IN,
    REST_LENGTH,
    STATUS,
    STEP,
    InputMap,
    State,
    Variable,
)
from .member_law import kink_energy, kink_force, kink_tangent, return_mapping, sideways_force, strain_of
from .mesh import Mesh, Numbering, across, add_pair_tangent, pull

# A group's row of ``constants`` has a vector for each of these, and then a drop and a limit for each kink.
LAST, FLOOR, DASHPOT, AT_REST, PLASTIC, CONSTANTS = range(6)
TILE, TILE_ROW = 32, 10  # the groups in a tile of scratch, and the vectors for each
_NO_KINK = 1e100  # the strain of a kink that a material lacks; infinity times its zero drop would be NaN
_JUST_YIELDING = 1 - 1e-12  # A perfectly plastic member reaches its yield force, but never passes it.
_VECTORS, _RATES, _ALONG, _ACROSS = 0, 4, 8, 9  # within a group's row of the tile
_EULER = 1  # the place of Euler's load among a member's thresholds
_INSTANT = 1e-2  # a step below this fraction of the usual one may have been shortened around a jump
MOST_STRETCH = 100.0  # a member this many times its rest length means that the motion has blown up
NEVER = 1e300  # a force that no member passes, in N


class MemberTables(NamedTuple):
    """The members' constants, and then their variables."""

    kinks: int
    viscous: bool  # whether members have dashpots
    plastic: bool  # whether any member is
    beta: float
    constants: Floats
    # Four for each: the force of slack, Euler's load times the square of the rest length, and the forces of
    # yield in compression and in tension.
    thresholds: Floats
    is_whole: Floats  # 1 for a member, and 0 for a segment, whose axial stiffness and dashpot are its cable's
    cable_dashpots: Floats
    slip_shares: Floats
    rest_length: Floats  # of each member, and then of each cable
    rest_extremes: Floats  # the least and the greatest of each segment
    slip_moments: Floats
    plastic_offset: Floats
    length: Floats
    strain: Floats
    tension: Floats
    least_tension: Floats
    most_tension: Floats
    least_strain: Floats  # these two are kept only if a material has a kink
    most_strain: Floats
    least_buckling: Floats  # tension times the square of the rest length, kept where an input changes that
    next_low_threshold: Floats  # the force below which an event is still to be noted
    next_high_threshold: Floats
    event_times: Floats  # when each threshold was first passed
    tile: Floats  # scratch, for each thread


def member_constants(
    rest: Deformation, dashpots: Floats, beta: float, numbering: Numbering
) -> dict[str, Any]:
    """The constant fields of the tables."""
    member_law, cables = rest.member_law, cables_of(rest.structure)
    rows = [
        member_law.last,
        member_law.floor,
        dashpots * ~cables.is_segment,
        rest.tensions,
        member_law.plastic,
    ]
    for drop, limit in zip(member_law.drops, member_law.limits, strict=True):
        rows += [drop, np.minimum(limit, _NO_KINK)]
    by_group = padded(np.array(rows)[:, numbering.member_order]).reshape(len(rows), -1, 4).swapaxes(0, 1)
    return {
        "kinks": len(member_law.drops),
        "viscous": bool(beta),
        "plastic": bool(member_law.plastic.any()),
        "beta": float(beta),
        "constants": padded(by_group.ravel()),
        "thresholds": _thresholds(rest, numbering).ravel(),
        "is_whole": numbering.on_members(1.0 * ~cables.is_segment),
        "cable_dashpots": dashpots[cables.firsts],
        "slip_shares": slip_shares(rest),
    }


def member_variables(rest: Deformation, numbering: Numbering) -> dict[str, Variable]:
    """The other fields, as a run starts."""
    count, cables = padded_length(len(rest.lengths)), cables_of(rest.structure)
    driven = numbering.member_places.copy()
    driven[cables.segments] = count + cables.owners
    rest_lengths = np.r_[numbering.on_members(rest.rest_lengths, 1.0), rest.cable_rest_lengths[cables.firsts]]
    of_members = {
        "plastic_offset": numbering.on_members(rest.plastic_offset),
        **dict.fromkeys(("length", "tension"), np.zeros(count)),
        **dict.fromkeys(("least_tension", "least_strain", "least_buckling"), np.full(count, np.inf)),
        **dict.fromkeys(("most_tension", "most_strain"), np.full(count, -np.inf)),
        "next_low_threshold": np.full(count, NEVER),  # Every force is below it, so the first step sets both.
        "next_high_threshold": np.full(count, NEVER),
    }
    return {name: Variable(values, numbering.member_places) for name, values in of_members.items()} | {
        "rest_length": Variable(rest_lengths, driven),
        "rest_extremes": Variable(np.tile([np.inf, -np.inf], len(cables.segments))),
        "slip_moments": Variable(np.zeros(2 * len(cables))),
        "strain": Variable(np.zeros(count), numbering.member_places, on_demand=True),
        "event_times": Variable(np.full(4 * count, np.inf)),
        "tile": Variable(np.zeros(2 * 4 * TILE * TILE_ROW)),
    }


def stiffest_members(tables: MemberTables, rest: Deformation, numbering: Numbering) -> MemberTables:
    """The tables with every string taut, and every material linear at its steepest slope."""
    rows = tables.constants.copy().reshape(len(tables.length) // 4, -1, 4)
    rows[:, LAST] = numbering.on_members(rest.member_law.stiffest).reshape(-1, 4)
    rows[:, FLOOR], rows[:, CONSTANTS::2] = -np.inf, 0.0
    return tables._replace(constants=rows.ravel())


def _thresholds(rest: Deformation, numbering: Numbering) -> Floats:
    """A row of ``MemberTables.thresholds`` for each member."""
    structure = rest.structure
    back_force, radius = rest.member_law.last * rest.plastic_offset, structure.yield_forces * _JUST_YIELDING
    buckling = -rest.euler_loads * rest.rest_lengths**2
    lower = np.where(structure.goes_slack, TINY, -np.inf), buckling, back_force - radius
    columns = [numbering.on_members(forces, -np.inf) for forces in lower]
    return np.column_stack([*columns, numbering.on_members(back_force + radius, np.inf)])


@inline
def unclipped_force(constants: Floats, row: int, kinks: int, strain: Any, plastic_offset: Any) -> Any:
    """The member law for the group whose constants start at ``row``, before strings go slack."""
    force = load(constants, row + LAST) * strain
    for kink in range(kinks):
        at = row + CONSTANTS + 2 * kink
        force += kink_force(strain, plastic_offset, load(constants, at), load(constants, at + 1))
    return force


@inline
def add_member_forces(
    members: MemberTables, mesh: Mesh, state: Floats, forces: Floats, half: int, halves: int
) -> float:
    """Add the members' forces to the nodes, keep lengths and tensions, and return the dashpots' power."""
    if rarely(len(mesh.hubs)):
        share_rest_lengths(mesh, state, members.rest_length)
    power = add_own_forces(members, mesh, state, forces, half, halves)
    if rarely(len(mesh.hubs)):
        power += _add_cable_dashpots(members, mesh, state, forces)
    return power


@inline
def add_own_forces(
    members: MemberTables, mesh: Mesh, state: Floats, forces: Floats, half: int, halves: int
) -> float:
    """The part of that which takes each member alone.

    Three short loops over a tile that fits the first cache keep more work in flight than one long loop.
    """
    power, size = splat(0.0), 4 * TILE * TILE_ROW
    tile = members.tile[half * size : (half + 1) * size]
    first, last = mesh.groups * half // halves, mesh.groups * (half + 1) // halves
    for start in range(first, last, TILE):
        count = min(TILE, last - start)
        _gather_kinematics(mesh, members, tile, state, start, count)
        power += _apply_member_law(members, tile, start, count)
        _scatter_forces(mesh, members, tile, forces, start, count)
    for group in range(first, last if len(members.strain) else first):
        store(members.strain, group, strain_of(load(members.length, group), load(members.rest_length, group)))
    return total(power)


@inline
def _add_cable_dashpots(members: MemberTables, mesh: Mesh, state: Floats, forces: Floats) -> float:
    power = 0.0
    for cable in range(len(mesh.hubs) if members.viscous else 0):
        lead = lead_of(mesh, 4 * mesh.groups + cable)
        least = _constant(members, lead, FLOOR) - members.tension[lead]
        if least < 0:
            power += add_cable_dashpot(
                mesh, state, forces, members.length, cable, members.cable_dashpots[cable], least
            )
    return power


@inline
def _constant(members: MemberTables, member: int, row: int) -> float:
    return members.constants[4 * (member // 4 * (CONSTANTS + 2 * members.kinks) + row) + member % 4]


@inline
def _slope(members: MemberTables, member: int) -> float:
    """A member's tangent modulus times its area, as if it were taut."""
    slope, strain = (
        _constant(members, member, LAST),
        strain_of(members.length[member], members.rest_length[member]),
    )
    for kink in range(CONSTANTS, CONSTANTS + 2 * members.kinks, 2):
        drop, limit = _constant(members, member, kink), _constant(members, member, kink + 1)
        slope += kink_tangent(strain, members.plastic_offset[member], drop, limit)
    return slope


@inline
def _gather_kinematics(
    mesh: Mesh, members: MemberTables, tile: Floats, state: Floats, start: int, count: int
) -> None:
    """Work out each member's vector and length, and that vector's rate if members have dashpots."""
    ends, spans = mesh.ends, mesh.spans
    for k in range(count):
        m, at = 4 * (start + k), TILE_ROW * k
        h0 = load(spans, m) + across(ends, state, 0, m)
        h1 = load(spans, m + 1) + across(ends, state, 0, m + 1)
        h2 = load(spans, m + 2) + across(ends, state, 0, m + 2)
        h3 = load(spans, m + 3) + across(ends, state, 0, m + 3)
        _store_four(tile, at + _VECTORS, h0, h1, h2, h3)
        store(members.length, start + k, sqrt(totals(h0 * h0, h1 * h1, h2 * h2, h3 * h3)))
        if members.viscous:
            v0, v1 = across(ends, state, mesh.nodes, m), across(ends, state, mesh.nodes, m + 1)
            v2, v3 = across(ends, state, mesh.nodes, m + 2), across(ends, state, mesh.nodes, m + 3)
            _store_four(tile, at + _RATES, v0, v1, v2, v3)
            store(tile, at + _ALONG, totals(h0 * v0, h1 * v1, h2 * v2, h3 * v3))
            store(tile, at + _ACROSS, totals(v0 * v0, v1 * v1, v2 * v2, v3 * v3))


@inline
def _store_four(tile: Floats, at: int, a: Any, b: Any, c: Any, d: Any) -> None:
    store(tile, at, a)
    store(tile, at + 1, b)
    store(tile, at + 2, c)
    store(tile, at + 3, d)


@inline
def _apply_member_law(members: MemberTables, tile: Floats, start: int, count: int) -> Any:
    """Work out the tensions, and the factors on each member's vector and its rate that give its force."""
    constants, power = members.constants, splat(0.0)
    for k in range(count):
        group, at = start + k, TILE_ROW * k
        row, length = group * (CONSTANTS + 2 * members.kinks), load(members.length, group)
        strain = strain_of(length, load(members.rest_length, group))
        unclipped = unclipped_force(
            constants, row, members.kinks, strain, load(members.plastic_offset, group)
        )
        floor, inverse = load(constants, row + FLOOR), 1.0 / length
        along = tension = greater(unclipped, floor)
        store(members.tension, group, tension)
        if members.viscous:
            stretching = load(tile, at + _ALONG) * inverse
            axial = greater(tension + load(constants, row + DASHPOT) * stretching, floor)
            axial = if_below(unclipped, floor, 0.0, axial)
            sideways = members.beta * sideways_force(tension, load(constants, row + AT_REST)) * inverse
            power += (axial - tension) * stretching + sideways * (
                load(tile, at + _ACROSS) - stretching * stretching
            )
            along = axial - sideways * stretching
            store(tile, at + _ACROSS, sideways)
        store(tile, at + _ALONG, along * inverse)
    return power


@inline
def _scatter_forces(
    mesh: Mesh, members: MemberTables, tile: Floats, forces: Floats, start: int, count: int
) -> None:
    """Add the force of each member of a tile to its two nodes."""
    for k in range(count):
        at = TILE_ROW * k
        for j in range(4):
            force = tile[4 * (at + _ALONG) + j] * load(tile, at + _VECTORS + j)
            if members.viscous:
                force += tile[4 * (at + _ACROSS) + j] * load(tile, at + _RATES + j)
            pull(mesh.ends, forces, 4 * (start + k) + j, force)


@inline
def _energy_density(members: MemberTables, group: int) -> Any:
    """The strain energy per rest length of four members, at the lengths last evaluated."""
    constants, row = members.constants, group * (CONSTANTS + 2 * members.kinks)
    strain, plastic_offset = (
        strain_of(load(members.length, group), load(members.rest_length, group)),
        load(members.plastic_offset, group),
    )
    last = load(constants, row + LAST)
    unloaded = splat(0.0)
    if members.plastic:
        drop = load(constants, row + CONSTANTS)
        unloaded = drop * plastic_offset / greater(last + drop, TINY)
    strain = greater(strain, load(constants, row + FLOOR) + unloaded)
    energy = 0.5 * last * strain * strain
    for kink in range(members.kinks):
        at = row + CONSTANTS + 2 * kink
        energy += kink_energy(strain, plastic_offset, load(constants, at), load(constants, at + 1))
    return energy


@inline
def strain_energy(members: MemberTables, mesh: Mesh, state: Floats) -> float:
    """The strain energy of all the members."""
    energy = splat(0.0)
    for group in range(mesh.groups):
        energy += _energy_density(members, group) * load(members.rest_length, group)
    return total(energy)


@inline
def add_member_tangent(members: MemberTables, mesh: Mesh, state: Floats, blocks: Blocks, tau: float) -> None:
    """Add each member's ``tau D + tau² K_T``, and the mass that it couples between its nodes."""
    mass_factor = 1 + tau * mesh.alpha
    for cable in range(len(mesh.hubs)):
        place = 4 * mesh.groups + cable
        lead = lead_of(mesh, place)
        axial = tau * (
            tau * _slope(members, lead) / members.rest_length[place] + members.cable_dashpots[cable]
        )
        taut = members.tension[lead] > _constant(members, lead, FLOOR)
        add_cable_tangent(mesh, state, blocks, members.length, cable, axial * taut)
    for member in range(mesh.members):
        length, rest, tension = members.length[member], members.rest_length[member], members.tension[member]
        axial = tau * (tau * _slope(members, member) / rest + _constant(members, member, DASHPOT))
        taut, sideways = tension > _constant(members, member, FLOOR), tau * tau * tension / length
        along = (axial * members.is_whole[member] - sideways) * taut / (length * length)
        span = load(mesh.spans, member) + across(mesh.ends, state, 0, member)
        add_pair_tangent(
            mesh, blocks, mesh.ends, member, span, along, sideways - mass_factor * mesh.coupling[member]
        )


@inline
def commit_members(members: MemberTables, mesh: Mesh, inputs: InputMap, state: State, time: float) -> float:
    """Accept the state that was last evaluated, and return the energy that yielding took."""
    _commit_rest_lengths(
        members, mesh, inputs, state, time
    )  # It needs the plastic offsets from before the step.
    if rarely(len(mesh.hubs)):
        watch_segments(mesh, state, members.tension, members.rest_length, members.rest_extremes)
        watch_slip(mesh, state.trial, members.rest_length, members.slip_shares, members.slip_moments)
    return _commit_forces(mesh, members, state, time)


@inline
def _commit_forces(mesh: Mesh, members: MemberTables, state: State, time: float) -> float:
    """Commit the plastic offsets, track extreme forces and events, and return the energy that yielding took."""
    dissipated, diverged = splat(0.0), splat(0.0)
    for group in range(mesh.groups):
        length, rest = load(members.length, group), load(members.rest_length, group)
        tension = load(members.tension, group)
        diverged += if_below(length, MOST_STRETCH * rest, 0.0, 1.0)  # NaN is not below, so it counts too.
        store(members.least_tension, group, lesser(load(members.least_tension, group), tension))
        store(members.most_tension, group, greater(load(members.most_tension, group), tension))
        if members.kinks:
            strain = strain_of(length, rest)
            store(members.least_strain, group, lesser(load(members.least_strain, group), strain))
            store(members.most_strain, group, greater(load(members.most_strain, group), strain))
        if members.plastic:
            row, offset = group * (CONSTANTS + 2 * members.kinks), load(members.plastic_offset, group)
            drop, limit = (
                load(members.constants, row + CONSTANTS),
                load(members.constants, row + CONSTANTS + 1),
            )
            plastic_flow = (return_mapping(strain_of(length, rest), offset, limit) - offset) * load(
                members.constants, row + PLASTIC
            )
            plastic_flow = if_below(load(members.constants, row + FLOOR), tension, plastic_flow, 0.0)
            store(members.plastic_offset, group, offset + plastic_flow)
            dissipated += drop * limit * magnitude(plastic_flow) * rest
        low, high = load(members.next_low_threshold, group), load(members.next_high_threshold, group)
        if any_below(tension, low) or any_below(high, tension):
            for member in range(4 * group, 4 * group + 4):
                _note_events(members, member, time)
    if total(diverged) and not state.counts[STATUS]:
        state.counts[STATUS] = DIVERGED
    return total(dissipated)


@inline
def _note_events(members: MemberTables, member: int, time: float) -> None:
    """Note the thresholds that a member passes for the first time, and set the next one to watch for."""
    tension, next_low = members.tension[member], -NEVER
    for at in range(4 * member, 4 * member + 3):
        threshold = members.thresholds[at] / (members.rest_length[member] ** 2 if at % 4 == _EULER else 1.0)
        if members.event_times[at] > time and tension < threshold:
            members.event_times[at] = time
        elif members.event_times[at] > time:
            next_low = max(next_low, threshold)
    members.next_low_threshold[member] = next_low
    at = 4 * member + 3
    if members.event_times[at] > time and tension > members.thresholds[at]:
        members.event_times[at] = time
    members.next_high_threshold[member] = members.thresholds[at] if members.event_times[at] > time else NEVER


@inline
def _energy_and_slope(members: MemberTables, member: int) -> tuple[float, float]:
    """A member's strain energy per rest length, and the derivative of its energy with the rest length."""
    group, rest = member // 4, members.rest_length[member]
    row = group * (CONSTANTS + 2 * members.kinks)
    strain = strain_of(load(members.length, group), load(members.rest_length, group))
    force = unclipped_force(
        members.constants, row, members.kinks, strain, load(members.plastic_offset, group)
    )
    tension = lane(greater(force, load(members.constants, row + FLOOR)), member % 4)
    density = lane(_energy_density(members, group), member % 4)
    return density, density - tension * members.length[member] / rest


@inline
def _commit_rest_lengths(
    members: MemberTables, mesh: Mesh, inputs: InputMap, state: State, time: float
) -> None:
    """Add the work of changing rest lengths, and follow the change in Euler's load.

    The work is summed by the trapezoidal rule. In a step that may hold a jump, it is the change in the member's
    energy, which is exact even if it goes slack or yields within the jump, less the share of the nodes' motion.
    """
    last = inputs.last_step
    for k in range(len(inputs.actions)):
        if inputs.actions[k] == REST_LENGTH:
            member, rest = lead_of(mesh, inputs.places[k]), members.rest_length[inputs.places[k]]
            if rest < inputs.bases[k] / MOST_STRETCH and state.counts[STATUS] != LAW_FAILED:
                state.counts[STATUS], state.counts[CULPRIT] = REELED_IN, member
            buckling = members.tension[member] * rest * rest
            if buckling < members.least_buckling[member]:
                members.least_buckling[member] = buckling
                _note_events(members, member, time)
            density, slope = _energy_and_slope(members, member)
            change, h = rest - last[2 * k + 1], time - state.clock[NOW]
            work = 0.5 * (slope + last[2 * k]) * change if last[2 * k + 1] else 0.0
            if h <= _INSTANT * state.clock[STEP] and last[2 * k + 1]:
                own = members.rest_length[member]  # A segment has only a share of its cable's.
                members.rest_length[member] = last[2 * k + 1] * (own / rest)
                unchanged, its_slope = _energy_and_slope(members, member)
                work = density * rest - unchanged * last[2 * k + 1]
                work -= 0.5 * (its_slope - last[2 * k]) * change if h else 0.0
                members.rest_length[member] = own
            state.trial[DISTURBED if k < inputs.disturbance_terms else ACTUATED] += work
            last[2 * k], last[2 * k + 1] = slope, rest
