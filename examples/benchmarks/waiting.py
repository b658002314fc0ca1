"""How long users wait: for the import, for the help, and for the first run after installing."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def seconds(*arguments: str, **environment: str) -> float:
    started = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments], env=os.environ | environment, capture_output=True, check=True
    )
    return round(time.perf_counter() - started, 3)


def measure(record: str | None) -> dict:
    """Whole processes, the interpreter's start included."""
    quick = {
        "import control": ("-c", "import control"),
        "import tsgctrl": ("-c", "import tsgctrl"),
        "tsgctrl --help": ("-m", "tsgctrl", "--help"),
    }
    figures = {name: min(seconds(*arguments) for _ in range(5)) for name, arguments in quick.items()}
    with tempfile.TemporaryDirectory() as folder:
        verify = "-m", "tsgctrl", "verify", str(Path(__file__).parent.parent / "tower.toml"), "-o", folder
        for name in ("tsgctrl verify, empty cache", "tsgctrl verify, again"):
            figures[name] = seconds(*verify, NUMBA_CACHE_DIR=folder)
    return figures
