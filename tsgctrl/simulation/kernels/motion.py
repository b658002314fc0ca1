"""The equations of motion: from the state and the applied inputs to accelerations and reactions."""

from ...common.checks import Floats
from ...common.jit import inline
from ...common.lanes import load, splat, store
from .crew import POSTED, done_by_other, swap
from .drag import add_drag
from .inertia import solve_mass
from .layout import (
    ACTUATED,
    DISSIPATED,
    DISTURBED,
    FORCE,
    GROUND,
    REST_LENGTH,
    SUPPORT,
    Crew,
    Drag,
    Drive,
    Frame,
    Inertia,
    MemberState,
    State,
)
from .members import add_member_forces, kinetic_energy

RESIST = 9  # the task that is not a phase of the mass solve


@inline
def accelerate(
    frame: Frame, members: MemberState, inertia: Inertia, drag: Drag, crew: Crew, drive: Drive, memory: State
) -> None:
    """Fill in the rates of the displacements, the velocities and the energy flows."""
    state, rates = memory.trial, memory.rates
    nodes, forces, speeds = frame.nodes, drive.forces, 4 * frame.nodes
    for k in range(len(drive.kinds)):
        if drive.kinds[k] == GROUND:
            drive.ground[drive.places[k]] = drive.applied[k]
        elif drive.kinds[k] == REST_LENGTH:
            members.rest[drive.places[k]] = drive.bases[k] + drive.applied[k]
    if crew.split:
        swap(crew.flags, POSTED, RESIST)
    ground, momentum = load(drive.ground, 0), splat(0.0)
    for node in range(nodes):
        mass, velocity = load(frame.masses, node), load(state, nodes + node)
        store(forces, node, load(frame.loads, node) - mass * ground)
        store(rates, node, velocity)
        momentum += mass * velocity
    store(drive.ground, 1, momentum)
    for half in range(1 + crew.split):
        if not (half and done_by_other(crew.flags)):
            resist(frame, members, drag, crew, state, crew.forces if half else forces, half)
    for node in range(nodes if crew.split else 0):
        store(forces, node, load(forces, node) + load(crew.forces, node))
    for k in range(len(drive.kinds)):
        if drive.kinds[k] == FORCE:
            forces[drive.places[k]] += drive.applied[k]
        elif drive.kinds[k] == SUPPORT:
            dragged, row = (
                drive.applied[k] + frame.alpha * state[speeds + drive.places[k]],
                int(drive.bases[k]),
            )
            for at in range(drive.mass_starts[row], drive.mass_starts[row + 1]):
                slot = drive.mass_slots[at]
                forces[slot] -= frame.free[slot] * drive.mass_values[at] * dragged
    solve_mass(inertia, crew, memory.bus)
    for node in range(nodes):
        acceleration = load(rates, nodes + node) - frame.alpha * load(state, nodes + node)
        store(rates, nodes + node, acceleration * load(frame.free, node))
    if len(drive.reaction_slots):
        _react(drive, frame.alpha, speeds, state, rates)
    disturbing = actuating = 0.0
    for k in range(len(drive.kinds)):
        power = _input_power(drive, k, speeds, state)
        disturbing += power if k < drive.disturbances else 0.0
        actuating += 0.0 if k < drive.disturbances else power
    rates[DISSIPATED] = crew.power[0] + crew.power[8]
    rates[DISTURBED], rates[ACTUATED] = disturbing, actuating


@inline
def resist(
    frame: Frame, members: MemberState, drag: Drag, crew: Crew, state: Floats, forces: Floats, half: int
) -> None:
    """Add the forces of the members and the damping, or of one half of them, and note the power they take."""
    parts = 1 + crew.split
    first, last = frame.groups * half // parts, frame.groups * (half + 1) // parts
    for node in range(frame.nodes * half):
        store(forces, node, 0.0)
    power = add_member_forces(frame, members, state, forces, first, last, half)
    power += add_drag(frame, members, drag, state, forces, half, parts)
    if frame.alpha:
        power += 2 * frame.alpha * kinetic_energy(frame, state, first, last)
    crew.power[8 * half] = power


@inline
def _react(drive: Drive, alpha: float, speeds: int, state: Floats, rates: Floats) -> None:
    """Move the driven supports, and find the force of each support that is watched or driven."""
    for k in range(len(drive.kinds)):
        if drive.kinds[k] == SUPPORT:
            rates[speeds + drive.places[k]] = drive.applied[k]
    for row in range(len(drive.reaction_slots)):
        reaction = -drive.forces[drive.reaction_slots[row]]
        for at in range(drive.mass_starts[row], drive.mass_starts[row + 1]):
            slot = speeds + drive.mass_slots[at]
            reaction += drive.mass_values[at] * (rates[slot] + alpha * state[slot])
        drive.reactions[row] = reaction


@inline
def _input_power(drive: Drive, k: int, speeds: int, state: Floats) -> float:
    """The power of one input. The work of a rest length is summed when a step is accepted."""
    kind, place = drive.kinds[k], drive.places[k]
    if kind == FORCE:
        return drive.applied[k] * state[speeds + place]
    if kind == GROUND:
        return -drive.applied[k] * drive.ground[4 + place]
    if kind == SUPPORT:
        return drive.reactions[int(drive.bases[k])] * state[speeds + place]
    return 0.0
