"""The control law of a Python function ``f(t, y)``, which the time loop calls back."""

import ctypes
import math
import sys
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..common.checks import Floats, Ints, finite
from ..common.errors import InputError, suggest
from ..lti.realization import positions
from ..models.plant import Plant, signals_of
from ..signals.names import names_of
from .fresh_start import History, agree, fresh_start
from .law import CompiledLaw, ControlLaw
from .snapshot import Snapshot

_KERNEL = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_int32, ctypes.c_double, *[ctypes.c_void_p] * 3)
_RECENT_TIMES = 4  # of calls that are kept: more than a step and its start have
_CALL_COST = 2000.0  # a call into Python takes about as long as this many member forces


@dataclass(frozen=True, eq=False)
class FunctionLaw(ControlLaw):
    """A function of the time and of a dict of readings, which returns the commands by name or in order."""

    function: Callable[..., Any]
    input_labels: tuple[str, ...]
    output_labels: tuple[str, ...]
    dt: float = 0.0
    nstates: int = 0
    last_time: float = math.inf  # the function's clock stands still from then on

    @property
    def is_repeatable(self) -> bool:
        # A continuous function must keep no state, so whatever it holds is taken not to sway its commands.
        return not self.dt or not Snapshot(self.function).unsaved

    @property
    def overhead(self) -> float:
        return _CALL_COST

    def linearization(self) -> None:
        return None

    def discretized(self, period: float) -> "FunctionLaw":
        return replace(self, dt=period)

    def compiled(self, plant: Plant) -> CompiledLaw:
        return _Callback(self, plant)

    def identity(self) -> tuple[Any, list[Floats]]:
        return self.function, []


class Caller:
    """Calls a law's function on a list of readings, and returns its checked commands in order."""

    def __init__(self, law: FunctionLaw, plant: Plant) -> None:
        self._law, self._plant = law, plant
        self._places: dict[str, Ints] = {}

    def __call__(self, time: float, readings: list[float]) -> Any:
        named = dict(zip(self._law.input_labels, readings, strict=True))
        return self._commands(self._law.function(min(time, self._law.last_time), named), time)

    def _commands(self, returned: Any, time: float) -> Any:
        actuators = self._law.output_labels
        floats = type(returned) is list and all(isinstance(value, float) for value in returned)
        if floats and len(returned) == len(actuators) and math.isfinite(sum(returned)):
            return returned  # The checks below cost more than most functions do.
        what = f"The controller's command at {time:g} s"
        if not isinstance(returned, Mapping):
            values = finite(returned, what)
            if values.size != len(actuators):
                raise InputError(
                    f"{what} has {values.size} values for {len(actuators)} actuators. Give one each."
                )
            return values.ravel()
        commands = np.zeros(len(actuators))
        for key, value in returned.items():
            if key not in self._places:
                names = names_of(signals_of(self._plant, [key]))
                for name in set(names) - set(actuators):
                    raise InputError(
                        f"{what} is for {name}, which is no actuator. {suggest(name, actuators)}"
                    )
                self._places[key] = positions(actuators, names)
            commands[self._places[key]] = finite(value, what)
        return commands


class _Callback(CompiledLaw):
    """The function as a C function. An exception cannot cross the time loop, so it is kept until that returns."""

    def __init__(self, law: FunctionLaw, plant: Plant) -> None:
        self._law, self._caller = law, Caller(law, plant)
        self._start, self._is_repeatable = fresh_start(law.function), law.is_repeatable
        self._history = History(law.input_labels)
        self._error: BaseException | None = None
        self._addresses = 0, 0
        self._recent: deque[tuple[float, list[float], Floats]] = deque(maxlen=_RECENT_TIMES)
        self._pointer = _KERNEL(self._call)
        super().__init__(ctypes.cast(self._pointer, ctypes.c_void_p).value or 0, np.zeros(0))

    def reset(self) -> None:
        self._error, self._history = None, History(self._law.input_labels)
        self._recent.clear()
        self._start.restart(tested=self._is_repeatable)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Catch what ctypes would print and drop: an exception in `_call` outside its ``try``.

        Python runs a signal's handler when it next enters a function. So a Ctrl-C that arrives while the time
        loop is at work is raised on the very entry to `_call`.
        """
        previous = sys.unraisablehook

        def keep(dropped: Any) -> None:
            frames = dropped.exc_traceback
            if frames and frames.tb_frame.f_locals.get("self") is self:
                self._error = dropped.exc_value
            else:
                previous(dropped)

        sys.unraisablehook = keep
        try:
            yield
        finally:
            if sys.unraisablehook is keep:
                sys.unraisablehook = previous
            self._start.finish(self._history)
            if self._error is not None:  # It goes before whatever the loop made of the missing command.
                raise self._error

    def failure(self, time: float) -> BaseException:
        return super().failure(time) if self._error is None else self._error

    def _call(self, task: int, time: float, data: int, known: int, result: int) -> int:
        try:
            if self._error is not None:
                return False
            if (known, result) != self._addresses:  # They stay the same throughout a run.
                self._addresses = known, result
                self._readings = _view(known, len(self._law.input_labels))
                self._result = _view(result, len(self._law.output_labels))
            readings = self._readings.tolist()
            self._history.add(time, readings)
            is_tested = not self._law.dt and not self.has_memory
            if is_tested:
                self._test_for_memory(time)
            self._result[:] = self._caller(time, readings)
            if is_tested:
                self._recent.append((time, readings, self._result.copy()))
            if self._start.is_recording:
                self._start.record(self._caller, time, readings, self._result)
        except BaseException as error:
            self._error = error
            return False
        return True

    def _test_for_memory(self, time: float) -> None:
        """If a step has been rejected, ask again for the command at its start, which must be the same."""
        recent, is_rejected = self._recent, False
        while recent and recent[-1][0] >= time:
            is_rejected |= recent.pop()[0] > time
        if is_rejected and recent:
            then, readings, commands = recent[-1]
            again = np.array(self._caller(then, readings))
            if self._start.is_recording:
                self._start.record(self._caller, then, readings, again)
            self.has_memory = not agree([commands], [again])


def _view(address: int, count: int) -> Floats:
    return np.ctypeslib.as_array((ctypes.c_double * count).from_address(address))
