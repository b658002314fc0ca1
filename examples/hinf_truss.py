"""H∞ control of the cantilever truss from one accelerometer: designed on three modes, checked on all forty."""

from pathlib import Path

import numpy as np

import tsgctrl as tsg

truss = tsg.load(Path(__file__).parent / "truss.toml").replace(damping=tsg.Damping(ratio=0.01))
plant = tsg.Plant(
    truss,
    actuators=["rest_length[0]"],  # a stack in the lower chord, at the root
    disturbances=["force_y[tip]"],
    sensors=["accel_y[tip]"],
    outputs=["disp_y[tip]"],
)
model = plant.linearize()

# Under 1 kN at any frequency, the tip may move 10 mm and the actuator 1 mm.
controller = tsg.hinf(
    model.reduce(6),
    allowed={"disp_y[tip]": 0.01, "rest_length[0]": 0.001},
    disturbances={"force_y[tip]": 1e3, "rest_length[0]": 1e-4},
    noise=5.0,
    rolloff=30.0,
)
margins = tsg.margins(model, controller)

# Shake the nonlinear truss at its first natural frequency, which is the worst case without control.
omega, times = tsg.modes(truss, 1).omega[0], np.linspace(0, 2, 2001)
shaking = {"force_y[tip]": 1e3 * np.sin(omega * times)}
free = tsg.simulate(plant, times, shaking)
run = tsg.simulate(plant, times, shaking, controller)

print(controller, margins, sep="\n")
print(f"Tip: {1e3 * free.peak('disp_y[tip]'):.1f} mm free, {1e3 * run.peak('disp_y[tip]'):.2f} mm controlled")
print(f"Stroke: {1e3 * run.peak('rest_length[0]'):.3f} mm")
