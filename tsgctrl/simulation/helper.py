"""The second thread of a large run, kept only while it makes the run faster."""

import os
import threading
from typing import Self

from .kernels.crew import STOP
from .kernels.layout import Loop

_WORTH_IT = 1.0  # s that a run must still take
_TRIALS = 3  # slices that are timed without the thread, and then with it


def usable_cores() -> int:
    """How many cores this process may use. ``TSGCTRL_THREADS=1`` holds it to one."""
    if os.environ.get("TSGCTRL_THREADS") == "1":
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Helper:
    """A context manager that is told each slice's pace, tries the thread once, and stops it if it does not pay."""

    def __init__(self, loop: Loop) -> None:
        self._loop, self._undecided = loop, loop.crew.split and usable_cores() > 1
        self._paces: list[float] = []
        self._thread: threading.Thread | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def consider(self, seconds_per_step: float, steps_left: int) -> None:
        if not self._undecided:
            return
        self._paces.append(seconds_per_step)
        if len(self._paces) == _TRIALS:
            self._undecided = min(self._paces) * steps_left > _WORTH_IT
            if self._undecided:
                self.start()
        elif len(self._paces) == 2 * _TRIALS:
            self._undecided = False
            if sorted(self._paces[_TRIALS:])[_TRIALS // 2] > 0.95 * min(self._paces[:_TRIALS]):
                self.stop()

    def start(self) -> None:
        from .kernels.assist import assist

        loop = self._loop
        arguments = loop.frame, loop.members, loop.inertia, loop.drag, loop.crew, loop.state
        loop.crew.flags[STOP] = 1
        assist(*arguments)  # Returns at once, compiled.
        loop.crew.flags[STOP] = 0
        self._thread = threading.Thread(target=assist, args=arguments, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        if self._thread is not None:
            self._loop.crew.flags[STOP] = 1
            self._thread.join()
            self._thread = None
