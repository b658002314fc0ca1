"""What each signal means to the linear model: sparse maps from inputs to forces and from motion to outputs.

With ``q`` the free coordinates, ``s`` the driven supports and ``u`` the inputs::

    M_aa q'' + D_aa q' + K_Taa q = forces u + support_disp s + support_vel s'      s'' = support_accel u
    y = disp [q; s] + vel [q'; s'] + accel q'' + direct u
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..common.checks import Ints
from ..mechanics.configuration import release_rates
from ..mechanics.matrices import Sparse, block
from ..structure.signals import OUTPUTS, Signal
from .plant import Plant, damping_of, signals_of


class InputMaps(NamedTuple):
    forces: Sparse  # (free, inputs)
    support_disp: Sparse  # (free, driven)
    support_vel: Sparse  # (free, driven)
    support_accel: Sparse  # (driven, inputs)


class OutputMaps(NamedTuple):
    disp: Sparse  # (outputs, free + driven)
    vel: Sparse  # (outputs, free + driven)
    accel: Sparse  # (outputs, free)
    direct: Sparse  # (outputs, inputs)


def driven_supports(plant: Plant) -> Ints:
    """The coordinates that ``support_`` inputs move, in the order of those inputs."""
    inputs = signals_of(plant, plant.input_labels)
    return np.array([signal.coordinate for signal in inputs if signal.kind == "support"], dtype=np.int64)


def state_labels(plant: Plant) -> list[str]:
    """The physical states: displacements and velocities of the free coordinates, then of driven supports."""
    return [
        Signal(kind, coordinate % 3, coordinate // 3).name
        for coordinates in (plant.equilibrium.a, driven_supports(plant))
        for kind in ("disp", "vel")
        for coordinate in coordinates.tolist()
    ]


def input_maps(plant: Plant) -> InputMaps:
    """How the inputs drive the equations of motion."""
    damping, driven = damping_of(plant), driven_supports(plant)
    parts, inputs = damping.parts, signals_of(plant, plant.input_labels)
    moves = _picks(inputs, "support", parts.state.nodes.size).T
    return InputMaps(
        sparse.csr_array(_loads(plant, inputs) - parts.M @ moves)[parts.a],
        -block(parts.K_T, parts.a, driven),
        -_sparse(damping.block(parts.a, driven)),
        sparse.csr_array(moves)[driven],
    )


def output_maps(plant: Plant, names: Sequence[str]) -> OutputMaps:
    """How any outputs follow from the motion and the inputs."""
    damping, state = damping_of(plant), plant.equilibrium
    parts, size, members = damping.parts, state.nodes.size, len(state.lengths)
    outputs, inputs = signals_of(plant, names, OUTPUTS), signals_of(plant, plant.input_labels)
    moving = np.r_[parts.a, driven_supports(plant)]
    tension = _picks(outputs, "tension", members) @ sparse.diags_array(state.stiffnesses)
    sensed, reaction = _picks(outputs, "accel", size), _picks(outputs, "reaction", size)
    disp = _picks(outputs, "disp", size) + (_picks(outputs, "length", members) + tension) @ parts.B_l
    vel = _picks(outputs, "vel", size)[:, moving]
    accel = sensed + reaction @ parts.M
    reeling = (
        sparse.diags_array(state.lengths / state.rest_lengths) @ _picks(inputs, "rest_length", members).T
    )
    direct = accel @ _picks(inputs, "support", size).T + sensed @ _ground(inputs, size) - tension @ reeling
    if reaction.nnz:
        held = np.unique(reaction.indices)
        disp = disp + reaction @ parts.K_T
        vel = vel + reaction[:, held] @ _sparse(damping.block(held, moving))
        direct = direct - reaction @ _loads(plant, inputs)
    return OutputMaps(disp[:, moving], vel, accel[:, parts.a], sparse.csr_array(direct))


def _picks(signals: list[Signal], kind: str, size: int) -> Sparse:
    """A row for each signal, with a 1 at its coordinate or member if it is of this kind."""
    rows = [row for row, signal in enumerate(signals) if signal.kind == kind]
    columns = [signals[row].at if signals[row].axis < 0 else signals[row].coordinate for row in rows]
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(signals), size))


def _ground(inputs: list[Signal], size: int) -> Sparse:
    """A column for each input, with a 1 at every coordinate that it accelerates as ground motion."""
    axes = np.array(
        [[s.kind == "ground" and s.axis == axis for s in inputs] for axis in range(3)], dtype=float
    )
    return sparse.csr_array(axes.reshape(3, -1))[np.arange(size) % 3]


def _loads(plant: Plant, inputs: list[Signal]) -> Sparse:
    """The force on every coordinate, supports included, per unit of each input."""
    state, size = plant.equilibrium, plant.equilibrium.nodes.size
    release = sparse.diags_array(release_rates(state))
    released = damping_of(plant).parts.A2 @ (release @ _picks(inputs, "rest_length", len(state.lengths)).T)
    inertia = sparse.diags_array(plant.structure.nodal_masses.repeat(3)) @ _ground(inputs, size)
    return _picks(inputs, "force", size).T + released - inertia


def _sparse(matrix: Sparse) -> Sparse:
    """A thin block of the damping as a sparse array, even where it came as an operator."""
    if sparse.issparse(matrix):
        return matrix
    rows, columns = matrix.shape
    return sparse.csr_array(matrix @ np.eye(columns) if columns < rows else (matrix.T @ np.eye(rows)).T)
