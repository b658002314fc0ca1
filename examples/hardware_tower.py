"""Ten LQG designs for the paper's tower behind 10 ms of delay and 10 Hz winches, with and without knowing them."""

from pathlib import Path

import tsgctrl as tsg

WINCHES = "rest_length[verticals]"
tower = tsg.load(Path(__file__).parent / "paper_tower.toml")  # Its fast modes are all but undamped.
plant = tsg.Plant(tsg.equilibrium(tower), [WINCHES], ["ground_x"], ["accel_x[top]", "accel_y[top]"])
model = plant.linearize()
hardware = tsg.Hardware(noise=1e-3, sample_time=0.01, delay=0.01, bandwidth=10.0)

costs = [{"R": R} for R in (1e6, 1e7, 1e8)]
costs += [{"allowed": {"disp_x[top]": 0.1, WINCHES: stroke}} for stroke in (0.01, 0.03)]
found = []
for cost in costs:
    for doubt in (0.001, 0.01):
        options = {**cost, "disturbances": {"ground_x": 0.2, WINCHES: doubt}}
        unaware = tsg.lqg(model, noise=hardware.noise, sample_time=hardware.sample_time, **options)
        aware = tsg.lqg(model, hardware=hardware, **options)
        found.append([tsg.margins(model, each, hardware=hardware) for each in (unaware, aware)])
        said = [
            f"delay margin {each.delay_margin:.2g} s" if each.stable else "unstable" for each in found[-1]
        ]
        print(f"{cost}, {doubt} on the winches\n  without hardware=: {said[0]}; with it: {said[1]}")

stable = [sum(each.stable for each in column) for column in zip(*found, strict=True)]
print(f"Stable: {stable[0]} of {len(found)} without hardware=, and {stable[1]} with it.")
