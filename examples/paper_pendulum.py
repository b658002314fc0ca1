"""The paper's first example: a double pendulum of stiff bars, released from 45°."""

from pathlib import Path

import numpy as np

import tsgctrl as tsg

pendulum = tsg.load(Path(__file__).parent / "pendulum.toml")
plant = tsg.Plant(pendulum, outputs=["disp_x[2]", "disp_y[2]", "length[bars]"])  # It starts as drawn.
run = tsg.simulate(plant, np.linspace(0, 5, 501))

print(run)
print(f"The bars stretch by at most {run.peak('length[bars]'):.2g} m.")
