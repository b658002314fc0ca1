"""Reduce a large grid, design LQG on it, and verify that on the full nonlinear model for 1 s."""

import time
from collections.abc import Callable

import numpy as np
from grid import structure
from run import apart

import tsgctrl as tsg


def workflow(bays: int) -> Callable:
    designed(24)()  # Imports and compiled code count against neither size.
    return designed(bays)


def designed(bays: int) -> Callable:
    grid = structure(bays).replace(damping=tsg.Damping(mass=0.05, stiffness=1e-6))
    places = [
        int((bays + 1) * round(bays * i) + round(bays * j)) for i, j in ((0.5, 0.5), (0.3, 0.4), (0.6, 0.25))
    ]
    grid = grid.replace(node_sets={"mounts": places})

    def call() -> dict:
        started = time.perf_counter()
        signals = ["force_z[mounts]"], ["ground_z"], ["vel_z[mounts]"], ["disp_z[mounts]"]
        plant = tsg.Plant(tsg.equilibrium(grid), *signals)
        controller = tsg.lqg(
            plant.linearize().reduce(20),
            allowed={"disp_z[mounts]": 0.01, "force_z[mounts]": 500.0},
            noise=1e-2,
            disturbances={"ground_z": 0.1, "force_z[mounts]": 100.0},
        )
        times = np.linspace(0, 1, 101)
        verdict = tsg.verify(plant, times, {"ground_z": np.sin(2 * np.pi * times)}, controller)
        return {
            "seconds": time.perf_counter() - started,
            "outcome": verdict.outcome,
            "method": verdict.run.method,
        }

    return call


def measure(record: str | None) -> dict:
    """Each size once, in a fresh process."""
    runs = (apart("large", "workflow", bays, repeat=False) for bays in (35, 112))
    small, large = (found["result"] | {"megabytes": found["memory"]} for found in runs)
    growth = {key: large[key] / small[key] for key in ("seconds", "megabytes")}
    return {"9,800 members": small, "100,352 members": large, "growth": growth}
