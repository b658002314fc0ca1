"""A controller that looks good on the one mode it was designed on, and that `verify` catches spilling over."""

from pathlib import Path

import numpy as np

import tsgctrl as tsg

truss = tsg.load(Path(__file__).parent / "truss.toml").replace(damping=tsg.Damping(ratio=0.005))
plant = tsg.Plant(
    truss,
    actuators=["force_y[tip]"],
    disturbances=["force_y[10]"],
    sensors=["vel_y[16]"],  # at mid-span, where the second mode moves against the tip
    outputs=["disp_y[tip]"],
)
reduced = plant.linearize().reduce(2)
controller = tsg.lqg(reduced, R=1e-5, noise=1e-4, disturbances=10.0)
promised = tsg.margins(reduced, controller)

times = np.linspace(0, 0.5, 501)
verdict = tsg.verify(plant, times, {"force_y[10]": 1e3}, controller)

# The remedy: design on the modes that the loop reaches.
wider = tsg.lqg(plant.linearize().reduce(16), R=1e-5, noise=1e-4, disturbances=10.0)
mended = tsg.margins(plant.linearize(), wider)

print(f"On its own model: {promised}", verdict, f"Designed on eight modes: {mended}", sep="\n\n")
