"""Run tsgctrl and its peers side by side, and print a Markdown table.

    python examples/benchmarks/run.py [CASE ...] [--record FILE] [--json FILE]

Each contender runs in a process of its own. A peer tries its settings from the fastest on, with one BLAS thread
and with all. It is timed at the fastest setting that is within 0.1 % of the peak, and at the fastest that is as
accurate as tsgctrl. Errors below 1e-5 count as equal.
"""

import argparse
import importlib
import json
import os
import pickle
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

RACES = ("truss", "grid", "tower", "modes", "ball", "stiff", "damped", "frequency")
SOLOS = ("kernel", "large", "waiting", "campaign_scaling")
GOOD_ENOUGH, AS_GOOD_AS_EXACT = 1e-3, 1e-5


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage would count the parent's memory too.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def child(case: str, function: str, arguments: list[Any], repeat: bool, target: str) -> None:
    """Time one contender. It prepares its model, untimed, and returns the call that is timed."""
    started = time.perf_counter()
    prepare = getattr(importlib.import_module(case), function)
    result = prepare(*arguments)()
    first, warm = time.perf_counter() - started, []
    while repeat and len(warm) < 40 and (len(warm) < 2 or sum(warm) < 2.0):
        call = prepare(*arguments)
        started = time.perf_counter()
        call()
        warm.append(time.perf_counter() - started)
    figures = {"first": first, "warm": min(warm, default=first), "memory": peak_megabytes(), "result": result}
    Path(target).write_bytes(pickle.dumps(figures))


def apart(case: str, function: str, *arguments: Any, repeat: bool = True, threads: int | None = None) -> dict:
    """The figures of one contender, from a fresh process."""
    blas = {} if threads is None else {"OPENBLAS_NUM_THREADS": str(threads)}
    with tempfile.TemporaryDirectory() as folder:
        order = json.dumps([case, function, arguments, repeat, f"{folder}/figures"])
        command = [sys.executable, __file__, "--child", order]
        done = subprocess.run(command, env=os.environ | blas, capture_output=True, text=True, cwd=folder)
        if done.returncode:
            sys.exit(f"{case}.{function} failed:\n{done.stderr[-2000:]}")
        return pickle.loads(Path(folder, "figures").read_bytes())


def race(case: str, record: str | None) -> dict:
    """Our figures, and the peer's at its fastest fair setting."""
    import numpy as np

    module = importlib.import_module(case)
    reference = apart(case, "reference", record, repeat=False)["result"]

    def judged(figures: dict) -> dict:
        error = np.abs(figures.pop("result") - reference).max() / np.abs(reference).max()
        return figures | {"error": float(np.nan_to_num(error, nan=np.inf))}

    ours, tried = judged(apart(case, "ours", record)), {}

    def peer_within(allowed: float) -> dict:
        for setting in module.SETTINGS:
            if setting not in tried:
                tried[setting] = judged(apart(case, "peer", record, setting, threads=1)) | {
                    "setting": setting
                }
            if tried[setting]["error"] <= allowed:
                break
        threaded = judged(apart(case, "peer", record, setting, threads=os.cpu_count())) | {"setting": setting}
        return min(tried[setting], threaded, key=lambda figures: figures["warm"])

    equal = peer_within(max(1.05 * ours["error"], AS_GOOD_AS_EXACT))
    looser = any(figures["error"] <= GOOD_ENOUGH for figures in list(tried.values())[:-1])
    peers = [equal, peer_within(GOOD_ENOUGH)] if looser else [equal]
    return {"work": module.WORK, "peer": module.PEER, "ours": ours, "peers": peers}


def rows(found: dict) -> str:
    figures, ours = "{warm:.3g} | {first:.2g} | {error:.1e} | {memory:.0f}".format, found["ours"]
    lines = [f"| {found['work']} | tsgctrl | {figures(**ours)} | |"]
    for peer in found["peers"]:
        lines.append(
            f"| | {found['peer']}, {peer['setting']} | {figures(**peer)} | {peer['warm'] / ours['warm']:.3g} |"
        )
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "cases", nargs="*", metavar="CASE", help=f"any of {', '.join(RACES + SOLOS)}; all by default"
    )
    parser.add_argument("--record", help="the earthquake for the tower; a synthetic one by default")
    parser.add_argument("--json", help="also write the figures to this file")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.child:
        return child(*json.loads(given.child))
    if unknown := set(given.cases) - set(RACES + SOLOS):
        parser.error(f"unknown case {unknown.pop()}; choose from {', '.join(RACES + SOLOS)}")
    record, figures = given.record and str(Path(given.record).resolve()), {}
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Work | Contender | Warm (s) | First (s) | Error | Peak (MB) | Ratio |\n" + "| --- " * 7 + "|")
    for case in given.cases or RACES + SOLOS:
        figures[case] = race(case, record) if case in RACES else importlib.import_module(case).measure(record)
        print(
            rows(figures[case]) if case in RACES else f"\n{case}: {json.dumps(figures[case], indent=1)}",
            flush=True,
        )
    if given.json:
        Path(given.json).write_text(json.dumps(figures, indent=1))


if __name__ == "__main__":
    main()
