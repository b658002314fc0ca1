"""Lean the tower's top by a metre: check the statics first, then track it with winches of limited speed."""

from pathlib import Path

import numpy as np

import tsgctrl as tsg

tower = tsg.load(Path(__file__).parent / "tower.toml").replace(damping=tsg.Damping(ratio=0.02))
plant = tsg.Plant(tsg.equilibrium(tower), actuators=["rest_length[verticals]"], outputs=["disp_x[top]"])
winches = tsg.Hardware(stroke=0.3, rate=0.01)  # m, and m/s

shape = tsg.shape_control(plant, {"disp_x[top]": 1.0}, stroke=winches.stroke)

controller = tsg.lqi(
    plant.linearize(),
    track={"disp_x[top]": 5.0},  # m s of integrated error
    allowed={"rest_length[verticals]": 0.1, "vel_x[top]": 0.5},
)
times = np.linspace(0, 120, 1201)
run = tsg.simulate(plant, times, shape.references, controller, hardware=winches)

speed = np.abs(np.diff(run["rest_length[verticals]"]) / np.diff(times)).max()
print(shape, controller, sep="\n")
print("The top ends at", run["disp_x[top]"][:, -1].round(4), "m")
print(f"Winches: up to {run.peak('rest_length[verticals]'):.3f} m and {speed:.4f} m/s")
print(f"Least string tension: {run.min_tensions[tower.is_string].min():.0f} N")
