"""A progress bar that appears only when there is something to wait for."""

import sys
import time
from typing import Any, Self

_PATIENCE = 1.5  # s


class Progress:
    """A context manager. ``wanted`` is True, False, or None for long jobs in a terminal."""

    def __init__(self, description: str, wanted: bool | None) -> None:
        self._description = description
        self._bar: Any = None
        self._task: Any = None
        terminal = sys.stderr is not None and sys.stderr.isatty()
        wait = 0.0 if wanted else _PATIENCE if wanted is None and terminal else float("inf")
        self._due = time.monotonic() + wait

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def describe(self, description: str) -> None:
        """Change the text beside the bar."""
        self._description = description

    def show(self, fraction: float) -> None:
        """Say how much of the job is done."""
        if self._bar is None:
            if time.monotonic() < self._due:
                return
            from rich import console, progress

            self._bar = progress.Progress(console=console.Console(stderr=True), transient=sys.stderr.isatty())
            self._task = self._bar.add_task(self._description, total=1.0)
            self._bar.start()
        self._bar.update(self._task, completed=fraction, description=self._description)
