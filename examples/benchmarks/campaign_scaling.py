"""Time 1,000 nonlinear closed-loop runs of the tower on one worker and on two.

Usage: python campaign_scaling.py RECORD [RUNS]
"""

import json
import sys
import time
from pathlib import Path

import numpy as np

import tsgctrl as tsg

TOWER = Path(__file__).parent.parent / "tower.toml"


def measure(record: "tsg.Record | str | Path", runs: int = 1000) -> dict:
    """Wall times of whole campaigns, set-up and the workers' start included, and whether their tables agree."""
    record = record if isinstance(record, tsg.Record) else tsg.read_record(record)
    study = tsg.load_study(TOWER, record)
    tsg.campaign(study, record, workers=1)  # Compiling, or loading what is compiled, counts against neither.
    seconds, tables = [], []
    for workers in (1, 2):
        start = time.perf_counter()
        result = tsg.campaign(study, record, scales=np.linspace(0.5, 1.0, runs), workers=workers)
        seconds.append(time.perf_counter() - start)
        tables.append(result.table)
    return {
        "runs": runs,
        "one_worker_s": seconds[0],
        "two_workers_s": seconds[1],
        "speedup": seconds[0] / seconds[1],
        "identical": all(np.array_equal(tables[0][key], tables[1][key]) for key in tables[0]),
    }


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    print(json.dumps(measure(sys.argv[1], *map(int, sys.argv[2:])), indent=2))
