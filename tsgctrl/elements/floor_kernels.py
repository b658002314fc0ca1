"""The floor in the time loop. ``floor.py`` states the law."""

import math
from typing import Any, NamedTuple

from ..common.blocks import Blocks
from ..common.checks import TINY, Floats, Ints
from ..common.jit import inline, rarely
from ..common.lanes import load, splat, store, total
from .integrator import InputMap, State
from .mesh import Mesh, add_node_tangent

EVENTS = ("lift-off", "slip", "touchdown")
_LIFT_OFF, _SLIP, _TOUCHDOWN, _KINDS = range(4)


class FloorTables(NamedTuple):
    """The floor's constants, and then its variables. Arrays have an entry or a vector for each of ``nodes``."""

    stiffness: float
    damping: float
    friction: float
    axis: int
    is_glued: bool  # whether every node is held as if it touched and stuck, to measure the fastest rate
    nodes: Ints  # those that the floor acts on
    gaps: Floats  # their heights at rest
    at_rest: Floats  # the floor's force on them there
    contact: Floats  # its force now, on every node of the mesh
    anchors: Floats  # as displacements
    last_grip: Floats  # the limit on the spring along the plane, at the last accepted step
    was_pressed: Floats  # 1 if the floor pushed then
    contact_times: Floats  # when each of EVENTS first happened
    contact_uses: Floats  # how near each has come: 1 over the multiple of the motion that would cause it


@inline
def _share(force: Any, limit: float) -> float:
    """The fraction of a force that is within a limit on its size."""
    size = math.sqrt(total(force * force))
    return limit / size if size > limit else 1.0


@inline
def _springs(floor: FloorTables, mesh: Mesh, state: Floats, k: int) -> tuple[float, Any]:
    """The force of the normal spring, negative above the floor, and that of the other if its anchor held."""
    up, moved = load(mesh.axes, floor.axis), load(state, floor.nodes[k])
    shear = floor.stiffness * (moved - load(floor.anchors, k)) * (1.0 - up)
    return -floor.stiffness * (floor.gaps[k] + total(moved * up)), shear


@inline
def _dashpots(floor: FloorTables, mesh: Mesh, state: Floats, k: int) -> tuple[float, Any]:
    """The same for the dashpots."""
    up, viscous = load(mesh.axes, floor.axis), floor.damping * load(state, mesh.nodes + floor.nodes[k])
    return -total(viscous * up), viscous * (1.0 - up)


@inline
def add_floor_forces(
    floor: FloorTables, mesh: Mesh, state: Floats, forces: Floats, half: int, halves: int
) -> float:
    """Add the floor's force to each node, keep it, and return the dashpots' power."""
    power, count = 0.0, len(floor.nodes)
    if not rarely(count):
        return power
    for k in range(count * half // halves, count * (half + 1) // halves):
        node, force = floor.nodes[k], splat(0.0)
        spring, shear = _springs(floor, mesh, state, k)
        if spring >= 0 or floor.is_glued:
            up = load(mesh.axes, floor.axis)
            pressing, dragging = _dashpots(floor, mesh, state, k)
            if floor.is_glued:
                force = (spring + pressing) * up - (shear + dragging) * (1.0 if floor.friction else 0.0)
            else:
                normal, shear = max(spring + pressing, 0.0), shear * _share(shear, floor.friction * spring)
                force = normal * up - (shear + dragging) * _share(shear + dragging, floor.friction * normal)
            power += total((spring * up - shear - force) * load(state, mesh.nodes + node))
            store(forces, node, load(forces, node) + force)
        store(floor.contact, node, force)
    return power


@inline
def add_floor_tangent(floor: FloorTables, mesh: Mesh, state: Floats, blocks: Blocks, tau: float) -> None:
    """Add the symmetric part of the tangent, which leaves out how friction follows the normal force."""
    for k in range(len(floor.nodes)):
        spring, shear = _springs(floor, mesh, state, k)
        pressing, dragging = _dashpots(floor, mesh, state, k)
        if spring < 0 or spring + pressing < 0:
            continue
        stiff, viscous = tau * tau * floor.stiffness, tau * floor.damping
        of_spring = _share(shear, floor.friction * spring)
        both = shear * of_spring + dragging
        of_both = _share(both, floor.friction * (spring + pressing))
        in_plane = of_both * (of_spring * stiff + viscous) * (floor.friction > 0)
        lost, direction = of_spring * stiff * (of_spring < 1), shear
        if of_both < 1 and floor.damping:
            lost, direction = in_plane, both
        node, up = floor.nodes[k], load(mesh.axes, floor.axis)
        add_node_tangent(mesh, blocks, node, up, stiff + viscous - in_plane, in_plane)
        if lost:
            add_node_tangent(mesh, blocks, node, direction, -lost / total(direction * direction), 0.0)


@inline
def floor_energy(floor: FloorTables, mesh: Mesh, state: Floats) -> float:
    """The energy in the floor's springs."""
    squares = 0.0
    for k in range(len(floor.nodes)):
        spring, shear = _springs(floor, mesh, state, k)
        if spring > 0:
            share = _share(shear, floor.friction * spring)
            squares += spring * spring / 2 + total(shear * shear) * share * (1 - share / 2)
    return squares / floor.stiffness


@inline
def impact_rate(floor: FloorTables, mesh: Mesh) -> float:
    """The fastest bounce among the nodes that have landed since the last accepted step, in rad/s."""
    rate = 0.0
    for k in range(len(floor.nodes)):
        slot = 4 * floor.nodes[k] + floor.axis
        if floor.contact[slot] > 0 and not floor.was_pressed[k]:
            mass = mesh.masses[slot]
            rate = max(rate, math.sqrt(floor.stiffness / mass), floor.damping / mass)
    return rate


@inline
def commit_floor(floor: FloorTables, mesh: Mesh, inputs: InputMap, state: State, time: float) -> float:
    """Drag the anchors, note events, and return the work of friction on the anchors, by the trapezoidal rule."""
    work = 0.0
    if not rarely(len(floor.nodes)):
        return work
    for k in range(len(floor.nodes)):
        spring, shear = _springs(floor, mesh, state.trial, k)
        pressing, dragging = _dashpots(floor, mesh, state.trial, k)
        normal = floor.contact[4 * floor.nodes[k] + floor.axis]
        grip = floor.friction * max(spring, 0.0)
        share = _share(shear, grip)
        slip = shear * ((1 - share) / floor.stiffness)
        work += math.sqrt(total(slip * slip)) * (floor.last_grip[k] + grip) / 2
        store(floor.anchors, k, load(floor.anchors, k) + slip)
        floor.last_grip[k] = grip
        at, is_pressed = _KINDS * k, normal > 0
        if is_pressed != (floor.was_pressed[k] > 0):
            kind = at + (_TOUCHDOWN if is_pressed else _LIFT_OFF)
            floor.contact_times[kind] = min(floor.contact_times[kind], time)
        floor.was_pressed[k] = is_pressed
        if (
            floor.friction
            and is_pressed
            and min(share, _share(shear + dragging, floor.friction * normal)) < 1
        ):
            floor.contact_times[at + _SLIP] = min(floor.contact_times[at + _SLIP], time)
        _note_uses(floor, mesh, k, spring, shear, pressing, dragging)
    return work


@inline
def _note_uses(
    floor: FloorTables, mesh: Mesh, k: int, spring: float, shear: Any, pressing: float, dragging: Any
) -> None:
    """Keep how near each event has come, if every force changed in proportion to the motion."""
    uses, at, rest = floor.contact_uses, _KINDS * k, -floor.stiffness * floor.gaps[k]
    if rest <= 0:
        uses[at + _TOUCHDOWN] = max(uses[at + _TOUCHDOWN], (spring - rest) / (TINY - rest))
        return
    uses[at + _LIFT_OFF] = max(uses[at + _LIFT_OFF], 1 - min(spring, spring + pressing) / rest)
    start = load(floor.at_rest, k) * (load(mesh.axes, floor.axis) - 1.0)
    for damped in range(2 if floor.friction else 0):
        # The line from the force at rest through the present one leaves the cone at the root of a quadratic.
        change, limit = shear + dragging * float(damped) - start, floor.friction * rest
        growth = floor.friction * (spring + damped * pressing - rest)
        a, b = total(change * change) - growth * growth, total(start * change) - limit * growth
        reserve = max(limit * limit - total(start * start), TINY)
        uses[at + _SLIP] = max(uses[at + _SLIP], (b + math.sqrt(max(b * b + a * reserve, 0.0))) / reserve)
