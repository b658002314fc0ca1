"""A double-layer grid of 9,800 members under a step load at its centre."""

from collections.abc import Callable

import numpy as np
from opensees import step_response

import tsgctrl as tsg

WORK, PEER = "Grid, 9,800 members, step load, 0.05 s", "OpenSees, central difference"
SETTINGS = [f"BandSPD {count} steps per ms" for count in (5, 6, 8, 10, 14, 20, 30)]  # 4 would be unstable
TIMES = np.linspace(0, 0.05, 51)


def structure(bays: int = 35) -> tsg.Structure:
    return tsg.shapes.grid(bays, bay_length=1.0, depth=0.7)


def ours(record: str | None, step: float | None = None) -> Callable:
    grid = structure()

    def call() -> np.ndarray:
        plant = tsg.Plant(grid, disturbances=["force_z[centre]"], outputs=["disp_z[centre]"])
        return tsg.simulate(plant, TIMES, {"force_z[centre]": -1e4}, step=step)["disp_z[centre]"]

    return call


def reference(record: str | None) -> Callable:
    return ours(record, 1e-5)


def peer(record: str | None, setting: str) -> Callable:
    grid = structure()
    return step_response(grid, int(grid.node_sets["centre"][0]), 2, -1e4, TIMES, setting)
