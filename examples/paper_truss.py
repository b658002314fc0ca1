"""The paper's second example: a cantilever truss under a step load, in three materials."""

import dataclasses
from pathlib import Path

import numpy as np

import tsgctrl as tsg

truss = tsg.load(Path(__file__).parent / "truss.toml")
modes = tsg.modes(tsg.equilibrium(truss), 4)
print(modes)

materials = {
    "linear": tsg.Material(7870, 2.0604e11),
    "multilinear": tsg.Material(7870, points=[[1.456e-3, 300e6], [23.301e-3, 435e6]]),
    "plastic": tsg.Material(7870, 2.0604e11, yield_stress=300e6, hardening_modulus=6.1799e9),
}
runs = {}
for name, material in materials.items():
    structure = truss.replace(members=[dataclasses.replace(truss.members[0], material=material)])
    plant = tsg.Plant(structure, disturbances=["force_y[tip]"], outputs=["disp_y[tip]"])
    run = runs[name] = tsg.simulate(plant, np.linspace(0, 1, 1001), {"force_y[tip]": -1e5})
    print(f"{name:12} peak {run.peak('disp_y[tip]'):.5f} m, at 0.5 s {run['disp_y[tip]'][500]:.5f} m")
