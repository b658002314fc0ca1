"""The tower's closed loop under an earthquake, against python-control on a vectorised right-hand side."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import control
import numpy as np

import tsgctrl as tsg

WORK, PEER = "Tower, closed loop, earthquake", "control.input_output_response"
SETTINGS = [f"RK45 rtol {tolerance}" for tolerance in ("1e-2", "1e-3", "1e-4", "1e-5", "1e-6", "1e-8")]
SIGNALS = {"actuators": ["rest_length[verticals]"], "disturbances": ["ground_x"], "outputs": ["disp_x[7]"]}


def design(path: str | None) -> tuple[tsg.Equilibrium, Any, tsg.Record]:
    state = tsg.equilibrium(tsg.load(Path(__file__).parent.parent / "paper_tower.toml"))
    controller = tsg.lqr(tsg.Plant(state, **SIGNALS).linearize(), Q="energy", R=1e7)
    return state, controller, tsg.read_record(path) if path else tsg.synthetic_record()


def ours(path: str | None, step: float | None = None) -> Callable:
    state, controller, record = design(path)
    inputs = {"ground_x": record}
    return lambda: tsg.simulate(tsg.Plant(state, **SIGNALS), record.time, inputs, controller, step=step)[
        "disp_x[7]"
    ]


def reference(path: str | None) -> Callable:
    return ours(path, 2e-4)


def peer(path: str | None, setting: str) -> Callable:
    state, controller, record = design(path)
    tower, parts = state.structure, tsg.matrices(state)
    incidence, inverse = parts.C.toarray()[:, 3:], np.linalg.inv(parts.M_aa.toarray()[::3, ::3])
    to_nodes, shaken = inverse @ incidence.T, np.outer(inverse @ tower.nodal_masses[3:], [1.0, 0, 0])
    spans, floor = parts.C @ state.nodes, np.where(tower.is_string, 0.0, -np.inf)
    stiffness = tower.areas * np.where(tower.is_string, 7.6e10, 2.06e11)
    gain = np.vstack([np.zeros((12, 36)), controller.gain])

    def rates(t: float, x: np.ndarray, u: np.ndarray, params: dict) -> np.ndarray:
        vectors = spans + incidence @ x[:18].reshape(6, 3)
        lengths = np.sqrt((vectors * vectors).sum(axis=1))
        tensions = np.maximum(stiffness * (lengths / (tower.rest_lengths - gain @ x) - 1), floor)
        accelerations = -to_nodes @ (vectors * (tensions / lengths)[:, None]) - shaken * u[0]
        return np.concatenate([x[18:], accelerations.ravel() - tower.damping.mass * x[18:]])

    system = control.nlsys(rates, lambda t, x, u, params: x[12], inputs=1, outputs=1, states=36)
    tolerance = float(setting.split()[-1])
    options = {"solve_ivp_kwargs": {"rtol": tolerance, "atol": 1e-3 * tolerance}}
    return lambda: control.input_output_response(system, record.time, record.acceleration, **options).outputs
