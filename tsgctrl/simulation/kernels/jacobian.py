"""The matrices that the implicit integrator's Newton iteration solves with."""

from typing import Any, NamedTuple

from ...common.blocks import Blocks, factorize, substitute
from ...common.checks import Floats
from ...common.jit import inline, rarely
from ...common.lanes import any_below, lane, load, store
from ...elements.mesh import Mesh, across, pull
from .elements import add_tangents
from .layout import Control

_BLOCK_ENTRIES = 12  # a 3 × 3 block is stored as three vectors of four


class Newton(NamedTuple):
    """The implicit integrator's factors, settings and scratch."""

    blocks: Blocks  # the factors of M + tau D + tau² K_T
    controller_inverse: Floats  # (I - tau A)⁻¹ of a continuous controller, beside scratch of the same size
    tolerance: float  # the local error allowed in a step, as a fraction of the peak displacement
    residual_tolerance: float  # the force that a stage may leave unbalanced, over the peak inertia force
    displacement_floor: float  # stands in for the peak displacement while that is still smaller
    force_round_off: float  # in a nodal force, in N
    refactor_ratio: (
        float  # the matrix is factored again when an iteration leaves more than this of the residual
    )
    longest: float  # the bounds on the step
    shortest: float
    # For each member, the longest step in which it may come taut; and the steps for which doubling is then barred.
    contact_steps: Floats
    contact_wait: float
    contact_angle: float  # the radians of an element's `impact_rate` that a step may span
    memory: Floats  # see ``implicit.py``
    start_rates: Floats  # the rates at the start of the step
    inner_rates: Floats  # the rates at its inner stage
    trend: Floats  # the time derivative of the rates over the last step
    guess: Floats  # the present iterate of the stage's rates
    base: Floats  # the part of the stage's state that does not depend on them
    change: Floats  # scratch of the size of the state vector
    residual: Floats  # the unbalanced nodal forces, which a solve overwrites with its result


@inline
def times_mass(mesh: Mesh, values: Floats, result: Floats) -> None:
    """``M`` times a nodal vector, on the free coordinates."""
    for node in range(mesh.nodes):
        store(result, node, load(mesh.masses, node) * load(values, node))
    for group in range(mesh.groups):
        coupling = load(mesh.coupling, group)
        for j in range(4 if any_below(0.0, coupling) else 0):
            member = 4 * group + j
            pull(mesh.ends, result, member, lane(coupling, j) * across(mesh.ends, values, 0, member))
    for node in range(mesh.nodes):
        store(result, node, load(result, node) * load(mesh.free, node))


@inline
def factor_structure(
    mesh: Mesh, elements: tuple[Any, ...], newton: Newton, state: Floats, tau: float
) -> None:
    """Assemble and factor ``M + tau D + tau² K_T`` at the state last evaluated."""
    diagonal, lower, axes = newton.blocks.diagonal, newton.blocks.lower, mesh.axes
    moving, mass_factor = len(diagonal) // _BLOCK_ENTRIES - len(mesh.hubs), 1 + tau * mesh.alpha
    for k in range(len(lower) // 4):
        store(lower, k, 0.0)
    for node in range(moving):
        free = load(mesh.free, node)
        for k in range(3):
            store(
                diagonal,
                3 * mesh.vertices[node] + k,
                load(axes, k) * (free * mass_factor * load(mesh.masses, node) + (1 - free)),
            )
    add_tangents(elements, (mesh, state, newton.blocks, tau))
    factorize(newton.blocks)


@inline
def solve_structure(mesh: Mesh, newton: Newton) -> None:
    """Overwrite ``newton.residual`` with its solution. It is spread out to make room for the cables' unknowns."""
    values, count = newton.residual, len(newton.blocks.diagonal) // _BLOCK_ENTRIES
    moving = count - len(mesh.hubs)
    if rarely(len(mesh.hubs)):
        for node in range(moving - 1, -1, -1):
            store(values, mesh.vertices[node], load(values, node))
        for cable in range(len(mesh.hubs)):
            store(values, mesh.hubs[cable], 0.0)
    substitute(newton.blocks, values)
    if rarely(len(mesh.hubs)):
        for node in range(moving):
            store(values, node, load(values, mesh.vertices[node]))
        for cable in range(len(mesh.hubs)):
            store(values, moving + cable, 0.0)


@inline
def invert_controller(control: Control, table: Floats, tau: float) -> None:
    """Invert ``I - tau A`` by Gauss-Jordan elimination with partial pivoting.

    Each row of the table holds a row of the matrix, and then one of the inverse.
    """
    size, width = control.states, 2 * control.states
    for row in range(size):
        for column in range(size):
            table[row * width + column] = (row == column) - tau * control.jacobian[row * size + column]
            table[row * width + size + column] = row == column
    for pivot in range(size):
        best = pivot
        for row in range(pivot + 1, size):
            if abs(table[row * width + pivot]) > abs(table[best * width + pivot]):
                best = row
        scale = 1 / table[best * width + pivot]
        for column in range(width):
            scaled = table[best * width + column] * scale
            table[best * width + column] = table[pivot * width + column]
            table[pivot * width + column] = scaled
        for row in range(size):
            factor = table[row * width + pivot] * (row != pivot)
            for column in range(width):
                table[row * width + column] -= factor * table[pivot * width + column]
