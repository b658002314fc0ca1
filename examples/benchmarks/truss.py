"""The paper's plastic truss under a step load."""

from collections.abc import Callable

import numpy as np
from opensees import step_response

import tsgctrl as tsg

WORK, PEER = "Plastic truss, 41 members, 1 s, output each 1 ms", "OpenSees, central difference"
SETTINGS = [
    f"BandSPD {count} steps per ms" for count in (6, 8, 10, 12, 16, 20, 25, 32)
]  # 5 would be unstable
TIMES = np.linspace(0, 1, 1001)


def structure() -> tsg.Structure:
    return tsg.shapes.truss(
        bar_material=tsg.Material(7870, 2.0604e11, yield_stress=300e6, hardening_modulus=6.1799e9)
    )


def ours(record: str | None, step: float | None = None) -> Callable:
    truss = structure()

    def call() -> np.ndarray:
        plant = tsg.Plant(truss, disturbances=["force_y[21]"], outputs=["disp_y[21]"])
        return tsg.simulate(plant, TIMES, {"force_y[21]": -1e5}, step=step)["disp_y[21]"]

    return call


def reference(record: str | None) -> Callable:
    return ours(record, 2e-6)


def peer(record: str | None, setting: str) -> Callable:
    return step_response(structure(), 21, 1, -1e5, TIMES, setting)
