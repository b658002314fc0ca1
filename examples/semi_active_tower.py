"""The tower under an earthquake, with semi-active dampers and a clipped LQR."""

from pathlib import Path

import numpy as np

import tsgctrl as tsg

tower = tsg.load(Path(__file__).parent / "tower.toml")
anchors = tower.nodes[3:6] * [4, 4, 0]  # on the ground, out from the top of the first stage
stays, least, most = [[9, 3], [10, 4], [11, 5]], 200.0, 1e5  # in N s/m
inputs = {"ground_x": tsg.synthetic_record(duration=20, peak=2.0)}


def plant_with(dampers: tsg.Dampers, actuators: list[str]) -> tsg.Plant:
    nodes, supports = np.vstack([tower.nodes, anchors]), [*tower.supports, ([9, 10, 11], "xyz")]
    rest = tsg.equilibrium(tower.replace(nodes=nodes, supports=supports, dampers=[dampers]))
    return tsg.Plant(rest, actuators, ["ground_x"], outputs=["disp_x[top]", "damper_force[stays]"])


plant = plant_with(tsg.Dampers("stays", stays, least, max_coefficient=most), ["damper_command[stays]"])
hardware = tsg.Hardware(sample_time=0.01, delay=0.01)
allowed = {"disp_x[top]": 0.05, "damper_command[stays]": 1e3}
controller = tsg.lqr(plant.linearize(), allowed=allowed, hardware=hardware)
# The least setting, held fixed, misses the first of these, and the most misses the second.
limits = tsg.Requirements(rms={"disp_x[top]": 0.08}, peak={"damper_force[stays]": 1e4})
verdict = tsg.verify(plant, None, inputs, controller, hardware=hardware, requirements=limits, search=False)

runs = {
    "passive, least": verdict.runs["open_nonlinear"],
    "passive, most": tsg.simulate(plant_with(tsg.Dampers("stays", stays, most), []), None, inputs),
    "semi-active": verdict.run,
}
for title, run in runs.items():
    print(
        f"{title}: RMS {run.rms('disp_x[top]'):.4f} m, damper force up to {run.peak('damper_force[stays]'):.0f} N"
    )
print(verdict)
