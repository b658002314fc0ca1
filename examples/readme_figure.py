"""Draw the README's picture: the tower beside its response to an earthquake, in open and in closed loop.

Run it as: python examples/readme_figure.py docs/images/tower.png
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import tsgctrl as tsg

study = tsg.load_study(Path(__file__).with_name("tower.toml"))
open_loop, closed_loop = study.simulate(closed=False), study.simulate()
signal = "disp_x[8]"

figure = Figure((10, 4.2), layout="constrained")
grid = figure.add_gridspec(2, 2, width_ratios=[1, 1.35], wspace=0.07, height_ratios=[1, 2.4])
tower = figure.add_subplot(grid[:, 0], projection="3d", elev=18, azim=-52)
ground = figure.add_subplot(grid[0, 1])
top = figure.add_subplot(grid[1, 1], sharex=ground)

tsg.plot.structure(study.plant.equilibrium, node_numbers=[8], ax=tower)
tower.set_yticks([0, 10])
tsg.plot.record(study.inputs["ground_x"], label="", ax=ground)
ground.set(xlabel="", ylabel="ground (m/s²)")
top.set_prop_cycle(color=["#9aa3ad", "#0b62a4"])
tsg.plot.run(open_loop, signal, label="open loop", ax=top)
tsg.plot.run(closed_loop, signal, label="sampled LQG", ax=top)

ratio = closed_loop.rms(signal) / open_loop.rms(signal)
print(f"The controller leaves {ratio:.0%} of the RMS sway.")

if __name__ == "__main__" and len(sys.argv) > 1:
    figure.savefig(sys.argv[1], dpi=110)
