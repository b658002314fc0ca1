"""How large each signal could be for a motion of unit energy. Dividing by that removes the units."""

from collections.abc import Callable, Sequence

import numpy as np

from ..common.checks import Floats
from .maps import driven_supports, input_maps, output_maps
from .plant import Plant


def input_sizes(plant: Plant) -> Floats:
    """The length of each input's column of ``B`` in energy-scaled states, with the mass lumped."""
    drive, masses = input_maps(plant), plant.structure.nodal_masses
    squares = drive.forces.power(2).T @ (1 / masses[plant.equilibrium.a // 3])
    return np.sqrt(squares + masses.sum() * drive.support_accel.sum(axis=0))


def output_sizes(plant: Plant, outputs: Sequence[str]) -> Callable[[float], Floats]:
    """The most that each output could read of a unit state that swings at a given ω, with the mass lumped."""
    read, masses = output_maps(plant, outputs), plant.structure.nodal_masses
    moving = np.r_[masses[plant.equilibrium.a // 3], np.full(len(driven_supports(plant)), masses.sum())]
    disp, vel, accel = (np.sqrt(part.power(2) @ (1 / moving[: part.shape[1]])) for part in read[:3])
    return lambda omega: disp / omega + vel + accel * omega
