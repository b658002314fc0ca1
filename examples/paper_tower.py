"""The paper's third example: the tower on ground that moves by 5 sin(4πt) m, with and without slack."""

import dataclasses
from pathlib import Path

import numpy as np

import tsgctrl as tsg

tower = tsg.load(Path(__file__).parent / "paper_tower.toml").replace(damping=None)
modes = tsg.modes(tsg.equilibrium(tower), 4)
print(modes)

# The ground sets off at 20π m/s from under a tower at rest. The record states that velocity.
shaking = tsg.Record.from_displacement(5 * np.sin(4 * np.pi * np.arange(1001) * 1e-3), 1e-3)
print(f"The ground starts at {shaking.initial_velocity:.2f} m/s.")

runs = {}
for slack in (False, True):
    structure = tower.replace(members=[dataclasses.replace(group, slack=slack) for group in tower.members])
    plant = tsg.Plant(tsg.equilibrium(structure), disturbances=["ground_x"], outputs=["disp_x[top]"])
    run = runs[slack] = tsg.simulate(plant, np.linspace(0, 1, 101), {"ground_x": shaking})
    print(f"slack={slack}: string 12 carries from {run.min_tensions[12]:.4g} to {run.max_tensions[12]:.4g} N")
