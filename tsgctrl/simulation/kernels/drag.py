"""Modal damping, and a constant damping matrix."""

from typing import Any

from ...common.checks import Floats
from ...common.jit import inline
from ...common.lanes import load, splat, store, total
from .layout import CONSTANTS, FLOOR, Drag, Frame, MemberState
from .members import across, pull


@inline
def add_drag(
    frame: Frame, members: MemberState, drag: Drag, state: Floats, forces: Floats, half: int, parts: int
) -> float:
    """Add the forces of these two, or of one half of the modes, and return their power."""
    nodes, power = frame.nodes, 0.0
    groups = frame.groups if len(drag.stretches) else 0
    count = 4 * groups
    for member in range(count):
        rate = total(_direction(frame, members, state, member) * across(frame.ends, state, nodes, member))
        drag.along[member] = rate if members.tension[member] > _floor(frame, member) else 0.0
        drag.along[count + member] = 0.0
    for mode in range(half, len(drag.rates), parts):
        even, odd = splat(0.0), splat(0.0)
        for pair in range(nodes // 2):
            even += load(drag.shapes, mode * nodes + 2 * pair) * load(state, nodes + 2 * pair)
            odd += load(drag.shapes, mode * nodes + 2 * pair + 1) * load(state, nodes + 2 * pair + 1)
        stretching = splat(0.0)
        for group in range(groups):
            stretching += load(drag.stretches, mode * groups + group) * load(drag.along, group)
        force = drag.rates[mode] * total(even + odd + stretching)
        power += force * total(even + odd)
        for node in range(nodes):
            store(forces, node, load(forces, node) - force * load(drag.shapes, mode * nodes + node))
        for group in range(groups):
            axial = force * load(drag.stretches, mode * groups + group)
            store(drag.along, groups + group, load(drag.along, groups + group) + axial)
    for member in range(count):
        spare = members.tension[member] - _floor(frame, member)
        if spare > 0:  # A string never pushes, its damping included.
            force = max(drag.along[count + member], -spare)
            pull(frame.ends, forces, member, force * _direction(frame, members, state, member))
            power += force * drag.along[member]
    for at in range(0 if half else len(drag.values)):
        force = drag.values[at] * state[4 * nodes + drag.columns[at]]
        forces[drag.rows[at]] -= force
        power += force * state[4 * nodes + drag.rows[at]]
    return power


@inline
def _direction(frame: Frame, members: MemberState, state: Floats, member: int) -> Any:
    return (load(frame.spans, member) + across(frame.ends, state, 0, member)) * (1 / members.length[member])


@inline
def _floor(frame: Frame, member: int) -> float:
    return frame.constants[4 * (member // 4 * (CONSTANTS + 2 * frame.kinks) + FLOOR) + member % 4]
