"""Nanoseconds per member and step of the explicit loop, on one core and on two."""

import os
import time

import grid
import truss

import tsgctrl as tsg


def measure(record: str | None) -> dict:
    """Whole Verlet steps, with the mass solve and the bookkeeping, over runs of a few seconds."""
    figures = {}
    for structure, steps in (
        (truss.structure(), 4_000_000),
        (grid.structure(), 40_000),
        (grid.structure(112), 4_000),
    ):
        plant, members = tsg.Plant(structure, disturbances=["ground_y"]), len(structure.pairs)
        for threads in ("1", "2") if members > 100 else ("1",):
            os.environ["TSGCTRL_THREADS"], seconds = threads, []
            for _ in range(3):
                started = time.perf_counter()
                tsg.simulate(plant, [0, steps * 1e-4], {"ground_y": 1.0}, method="verlet", step=1e-4)
                seconds.append(time.perf_counter() - started)
            figures[f"{members} members, {threads} thread(s)"] = round(
                1e9 * min(seconds) / steps / members, 1
            )
    del os.environ["TSGCTRL_THREADS"]
    return figures
