"""LQG from six accelerometers on the tower, sampled and noisy, in the nonlinear run under an earthquake."""

from pathlib import Path

import tsgctrl as tsg

tower = tsg.load(Path(__file__).parent / "tower.toml")
plant = tsg.Plant(
    tsg.equilibrium(tower),
    actuators=["rest_length[verticals]"],
    disturbances=["ground_x"],
    sensors=["accel_x[top]", "accel_y[top]"],
    outputs=["disp_x[top]"],
)
model = plant.linearize()

hardware = tsg.Hardware(noise=1e-3, sample_time=0.005, bandwidth=10.0)  # m/s² per √Hz, s and Hz
controller = tsg.lqg(
    model,
    allowed={"disp_x[top]": 0.1, "rest_length[verticals]": 0.03},
    # Doubt about what the actuators apply costs some performance, and buys the margins back.
    disturbances={"ground_x": 0.2, "rest_length[verticals]": 0.05},
    hardware=hardware,
)
margins = tsg.margins(model, controller, hardware=hardware)

record = tsg.synthetic_record(seed=1)
free = tsg.simulate(model, record.time, {"ground_x": record})
linear = tsg.simulate(model, record.time, {"ground_x": record}, controller, hardware=hardware)
run = tsg.simulate(plant, record.time, {"ground_x": record}, controller, hardware=hardware)

print(controller, margins, sep="\n")
for title, each in (("open loop, linear", free), ("LQG, linear", linear), ("LQG, nonlinear", run)):
    print(f"{title:18} top moves {each.rms('disp_x[top]'):.4f} m RMS")
