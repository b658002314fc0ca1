"""The frequency response of a truss with 1,000 states: 4 × 4 signals at 1,000 frequencies."""

from collections.abc import Callable

import control
import numpy as np
from scipy.sparse.linalg import spsolve

import tsgctrl as tsg

WORK, PEER = "Frequency response, 1,000 states, linearize included", "control.frequency_response"
SETTINGS = ["with Slycot"]
OMEGA, NODES = np.logspace(-1, 4, 1000), (30, 60, 90, 125)


def plant() -> tsg.Plant:
    truss = tsg.shapes.truss(125).replace(damping=tsg.Damping(mass=0.01, stiffness=1e-5))
    return tsg.Plant(truss, [f"force_y[{n}]" for n in NODES], outputs=[f"disp_y[{n}]" for n in NODES])


def ours(record: str | None) -> Callable:
    fresh = plant()
    return lambda: fresh.linearize().frequency_response(OMEGA).complex


def reference(record: str | None) -> Callable:
    model = plant().linearize()
    picks = np.eye(500)[:, np.searchsorted(model.plant.equilibrium.a, 3 * np.array(NODES) + 1)]
    matrices = (model.K_Taa - w**2 * model.M_aa + 1j * w * model.D_aa for w in OMEGA)
    return lambda: np.stack([picks.T @ spsolve(matrix.tocsc(), picks) for matrix in matrices], axis=-1)


def peer(record: str | None, setting: str) -> Callable:
    system = plant().linearize().state_space()
    return lambda: control.frequency_response(system, OMEGA).complex
