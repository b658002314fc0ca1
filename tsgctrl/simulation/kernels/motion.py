"""The equations of motion: from the state and the applied inputs to accelerations and reactions."""

from typing import Any

from ...common.checks import Floats
from ...common.jit import inline
from ...common.lanes import CACHE_LINE, load, splat, store
from ...elements.integrator import (
    ACTUATED,
    DISSIPATED,
    DISTURBED,
    FORCE,
    GROUND,
    SUPPORT,
    VARIABLE,
    InputMap,
    State,
)
from ...elements.mesh import Mesh
from .elements import add_forces
from .handoff import POSTED, done_by_worker, swap
from .layout import InverseMass, ThreadSync
from .mass_solve import solve_mass

# The number under which the element forces are posted to the second thread. Any number serves that is neither 0,
# which means no task, nor a phase of the mass solve.
FORCES_TASK = 9


@inline
def accelerate(
    mesh: Mesh,
    elements: tuple[Any, ...],
    inverse_mass: InverseMass,
    sync: ThreadSync,
    inputs: InputMap,
    integrator: State,
) -> None:
    """Fill in the rates of the displacements, the velocities and the energy integrals at the trial state.

    On the free coordinates, and relative to the ground, ``M (a + alpha v)`` equals the loads and applied
    forces, less the elements' internal forces and the inertia forces from the motion of the ground and of
    driven supports.
    """
    state, rates = integrator.trial, integrator.rates
    nodes, forces, first_velocity = mesh.nodes, inputs.forces, 4 * mesh.nodes
    for k in range(len(inputs.acting) if len(inputs.weights) else 0):
        inputs.acting[k] = 0.0
    for k in range(len(inputs.weights)):
        inputs.acting[inputs.sums[2 * k]] += inputs.weights[k] * inputs.applied[inputs.sums[2 * k + 1]]
    for k in range(len(inputs.actions)):
        if inputs.actions[k] >= VARIABLE:
            integrator.signal_buffer[inputs.entries[k]] = inputs.bases[k] + inputs.acting[k]
    if sync.split:
        swap(sync.flags, POSTED, FORCES_TASK)
    ground, momentum = load(inputs.ground, 0), splat(0.0)
    for node in range(nodes):
        mass, velocity = load(mesh.masses, node), load(state, nodes + node)
        store(forces, node, load(mesh.loads, node) - mass * ground)
        store(rates, node, velocity)
        momentum += mass * velocity
    store(inputs.ground, 1, momentum)
    for half in range(1 + sync.split):
        if not (half and done_by_worker(sync.flags)):
            add_element_forces(mesh, elements, sync, state, sync.forces if half else forces, half)
    for node in range(nodes if sync.split else 0):
        store(forces, node, load(forces, node) + load(sync.forces, node))
    for k in range(len(inputs.actions)):
        if inputs.actions[k] == FORCE:
            forces[inputs.places[k]] += inputs.acting[k]
        elif inputs.actions[k] == SUPPORT:  # The consistent mass couples a driven support to its neighbours.
            imposed, row = (
                inputs.acting[k] + mesh.alpha * state[first_velocity + inputs.places[k]],
                int(inputs.bases[k]),
            )
            for at in range(inputs.mass_starts[row], inputs.mass_starts[row + 1]):
                slot = inputs.mass_slots[at]
                forces[slot] -= mesh.free[slot] * inputs.mass_values[at] * imposed
    solve_mass(inverse_mass, sync, integrator.signal_buffer)
    for node in range(nodes):
        acceleration = load(rates, nodes + node) - mesh.alpha * load(state, nodes + node)
        store(rates, nodes + node, acceleration * load(mesh.free, node))
    if len(inputs.reaction_slots):
        _support_reactions(inputs, mesh.alpha, first_velocity, state, rates)
    disturbance_power = actuator_power = 0.0
    for k in range(len(inputs.actions)):
        power = _input_power(inputs, k, first_velocity, state)
        disturbance_power += power if k < inputs.disturbance_terms else 0.0
        actuator_power += 0.0 if k < inputs.disturbance_terms else power
    rates[DISSIPATED] = sync.power[0] + sync.power[CACHE_LINE]
    rates[DISTURBED], rates[ACTUATED] = disturbance_power, actuator_power


@inline
def add_element_forces(
    mesh: Mesh, elements: tuple[Any, ...], sync: ThreadSync, state: Floats, forces: Floats, half: int
) -> None:
    """Add the forces of the elements, or of one half of them, and note the power that they dissipate."""
    for node in range(mesh.nodes * half):
        store(forces, node, 0.0)
    sync.power[CACHE_LINE * half] = add_forces(elements, (mesh, state, forces, half, 1 + sync.split))


@inline
def _support_reactions(
    inputs: InputMap, alpha: float, first_velocity: int, state: Floats, rates: Floats
) -> None:
    """Accelerate the driven supports, and find the reaction at each support that is read or driven."""
    for k in range(len(inputs.actions)):
        if inputs.actions[k] == SUPPORT:
            rates[first_velocity + inputs.places[k]] = inputs.acting[k]
    for row in range(len(inputs.reaction_slots)):
        reaction = -inputs.forces[inputs.reaction_slots[row]]
        for at in range(inputs.mass_starts[row], inputs.mass_starts[row + 1]):
            slot = first_velocity + inputs.mass_slots[at]
            reaction += inputs.mass_values[at] * (rates[slot] + alpha * state[slot])
        inputs.reactions[row] = reaction


@inline
def _input_power(inputs: InputMap, k: int, first_velocity: int, state: Floats) -> float:
    """The power of one term. The work of a rest length is summed when a step is accepted."""
    kind, place = inputs.actions[k], inputs.places[k]
    if kind == FORCE:
        return inputs.acting[k] * state[first_velocity + place]
    if kind == GROUND:
        return -inputs.acting[k] * inputs.ground[4 + place]
    if kind == SUPPORT:
        return inputs.reactions[int(inputs.bases[k])] * state[first_velocity + place]
    return 0.0
