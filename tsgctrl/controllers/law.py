"""The extension point for control laws: what the loop, the margins and a campaign need of a controller.

An instance of any subclass of `ControlLaw` can be given wherever a controller is asked for.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from numba import types

from ..common.checks import Floats
from ..common.errors import InputError, SolverError
from ..common.jit import CFunction
from ..common.lanes import padded
from ..lti.realization import Realization
from ..models.plant import Plant

COMMAND, UPDATE = range(2)  # the tasks of a law's kernel: its output equation, and its state equation
_ARRAY = types.CPointer(types.float64)
_SAME_PERIOD = 1e-9  # the relative gap between two sample times that only round-off parts


def law_kernel(function: Callable[..., int]) -> Callable[[], int]:
    """Compile ``function(task, time, data, known, result)`` on first use, and return a getter of its address.

    The time loop calls it through that address, so a new law does not recompile the loop. ``data`` is the
    law's own array. ``known`` holds its states and then its readings, padded with zeros to a multiple of four.
    For `COMMAND` it writes a command for each of its outputs into ``result``. For `UPDATE`, which only a law
    with states is asked for, it writes their rates, or their next values if it is sampled. It returns True,
    or False if it has failed, which is also what the loop sees of an exception.
    """
    return CFunction(function, types.int32(types.int32, types.float64, _ARRAY, _ARRAY, _ARRAY))


class CompiledLaw:
    """A law in the form that the time loop calls: the address of its kernel, and the kernel's data.

    A sampled law's kernel is given each task once in a sample, so it may keep a memory in its data. That of a
    continuous law is called at trial states, and must keep none: ``has_memory`` says that a pass has shown
    it to keep one all the same.
    """

    has_memory = False

    def __init__(self, address: int, data: Floats) -> None:
        self.address, self.data, self._initial = address, padded(data), padded(data)

    def reset(self) -> None:
        """Forget the last run."""
        self.data[:] = self._initial

    def running(self) -> AbstractContextManager[None]:
        """A context that the time loop is run in, once for each pass."""
        return nullcontext()

    def failure(self, time: float) -> BaseException:
        """What to raise after the kernel has failed."""
        return SolverError(f"The controller found no command after {time:.4g} s. Check its design.")


class ControlLaw(ABC):
    """A controller ``u = g(t, x, y)`` with ``x' = f(t, x, y)``, or with ``x`` updated once in each period.

    The names of the attributes are python-control's.

    Attributes
    ----------
    input_labels : tuple of str
        The signals that it reads, references included.
    output_labels : tuple of str
        The actuators that it drives.
    dt : float
        Its period in s, or 0 if it is continuous.
    nstates : int
        How many states it has. The time loop holds them, and starts them at zero in every run.
    """

    input_labels: tuple[str, ...]
    output_labels: tuple[str, ...]
    dt: float
    nstates: int

    @abstractmethod
    def linearization(self) -> Realization | None:
        """The law about the equilibrium, on the same signals and states; None if it is not known.

        Margins and linear runs are those of this system.
        """

    @abstractmethod
    def compiled(self, plant: Plant) -> CompiledLaw:
        """A fresh copy for the time loop, on this plant."""

    @abstractmethod
    def identity(self) -> tuple[Any, list[Floats]]:
        """What a campaign knows it by: values that must be equal, and arrays that may differ by round-off."""

    @property
    def is_linear(self) -> bool:
        """Whether it equals its linearization, so that its gain and its fastest rate are known exactly."""
        return False

    @property
    def is_repeatable(self) -> bool:
        """Whether a reset makes it forget a run, so that the run can be repeated with a shorter step."""
        return True

    @property
    def overhead(self) -> float:
        """The cost of one call beyond that of a linear law of its size, in units of one member's force."""
        return 0.0

    def discretized(self, period: float) -> "ControlLaw":
        """This continuous law, run at a period."""
        raise InputError(f"This controller cannot be sampled. Design it for a sample_time of {period:g} s.")

    def at_period(self, period: float | None) -> "ControlLaw":
        """The law on hardware that has this sample time, or none."""
        if not period or np.isclose(self.dt, period, rtol=_SAME_PERIOD, atol=0):
            return self
        if self.dt:
            raise InputError(
                f"The controller is sampled every {self.dt:g} s, but the hardware's sample_time is "
                f"{period:g} s. Leave that out, or design for it."
            )
        return self.discretized(period)
