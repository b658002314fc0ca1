"""200 nonlinear closed-loop runs of the tower, on one worker and on two."""

import time
from pathlib import Path

import numpy as np

import tsgctrl as tsg

TOWER = Path(__file__).parent.parent / "paper_tower.toml"


def measure(path: str | None, runs: int = 200) -> dict:
    """The better of two whole campaigns each, set-up and the workers' start included."""
    record = tsg.read_record(path) if path else tsg.synthetic_record()
    study = tsg.load_study(TOWER, record)
    tsg.campaign(study, record, workers=1)  # Compiling, or loading what is compiled, counts against neither.
    seconds, tables = [], []
    for workers in (1, 2, 1, 2):
        start = time.perf_counter()
        result = tsg.campaign(study, record, scales=np.linspace(0.5, 1.0, runs), workers=workers)
        seconds.append(time.perf_counter() - start)
        tables.append(result.table)
    return {
        "runs": runs,
        "one_worker_s": min(seconds[::2]),
        "two_workers_s": min(seconds[1::2]),
        "speedup": min(seconds[::2]) / min(seconds[1::2]),
        "identical": all(np.array_equal(tables[0][key], tables[1][key]) for key in tables[0]),
    }
