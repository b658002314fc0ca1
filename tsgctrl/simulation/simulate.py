"""``simulate``: one entry for linear and nonlinear runs."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..common.checks import Floats, one_of, positive
from ..common.errors import InputError
from ..common.progress import Progress
from ..controllers.hardware import Hardware
from ..mechanics.modes import solve_modes
from ..models.access import operating_point
from ..models.plant import Model, Plant
from ..seismic.record import Record
from .job import job_of, require_clear_start
from .kernels.layout import STEP_ROUNDING
from .linear import simulate_linear
from .nonlinear import METHODS, simulate_nonlinear
from .run import Run

# Without times or a record, a run spans ten periods of the lowest elastic mode, with 200 report intervals in each.
_DEFAULT_PERIODS, _DEFAULT_REPORTS = 10, 2001
_MODES_SEARCHED = 20  # for that mode: enough to pass six rigid-body modes and a number of mechanisms


def simulate(
    plant: Plant | Model,
    times: Any = None,
    inputs: Mapping[str, Any] | None = None,
    controller: Any = None,
    *,
    hardware: Hardware | None = None,
    initial: Mapping[str, Any] | None = None,
    method: str = "auto",
    step: float | None = None,
    tolerance: float | None = None,
    store: Iterable[str] | None = None,
    progress: bool | None = None,
) -> Run:
    """Simulate in open or closed loop: nonlinear for a Plant, linear and exact for a model.

    Parameters
    ----------
    plant : Plant, LinearModel or ReducedModel
    times : array_like, optional
        The times to report at, in s; not the integration step. By default those of the records among the
        inputs, or else ten periods of the lowest mode.
    inputs : mapping, optional
        For each signal name a number (constant from the start), an array on ``times`` (joined by straight
        lines), a function of time, or a Record. One left out is zero. An actuator's adds to its command.
    controller : control.StateSpace or callable, optional
        Wired by signal names, with no hidden minus sign. A function ``f(t, y)`` gets the plant's outputs
        and sensors as a dict, and returns the commands, by name or in order. It must keep no state of its
        own unless the hardware has a ``sample_time``; then it is called once per sample.
    hardware : Hardware, optional
        Actuator limits, lag, sampling, delay and sensor noise.
    initial : mapping, optional
        Such as ``{"disp_x[top]": 0.1, "vel_y[3]": 2.0}``. The keys ``"disp"`` and ``"vel"`` take (n, 3) arrays.
    method : {"auto", "explicit", "implicit", "verlet", "rk4", "bathe"}
        The integrator of a nonlinear run: velocity Verlet and classical Runge-Kutta are explicit, and Bathe's
        method is implicit. ``run.method`` says which was taken.
    step : float, optional
        The longest integration step, in s. It turns refinement off.
    tolerance : float, optional
        Halve the step until two runs agree to this fraction of the peak, in each signal and in each member's
        extreme forces. By default the target is 0.1 %, or 1 % above 2,000 members.
    store : list of {"nodes", "tensions"}, optional
        What to keep beside the signals. By default both up to 1,000 members, and neither above.
    progress : bool, optional
        Show a bar. By default on long runs in a terminal.

    Returns
    -------
    Run

    Raises
    ------
    DivergenceError
        If the motion blows up, with the time and the cause.
    SolverError
        If no affordable step keeps the integrator from making energy.

    Examples
    --------
    A mass of 2 kg on a spring of 800 N/m has ω = 20 rad/s. A sudden force of 8 N moves it by
    ``0.01 (1 - cos ω t)``, which is twice the static displacement after half a period:

    >>> import numpy as np
    >>> import tsgctrl as tsg
    >>> spring = tsg.Members("spring", "bar", tsg.Material(0.0, 800.0), [[0, 1]], area=1.0)
    >>> structure = tsg.Structure(
    ...     [[0, 0], [1, 0]], [spring], supports=[([0], "xy"), ([1], "y")], masses=[([1], 2.0)]
    ... )
    >>> plant = tsg.Plant(structure, actuators=["force_x[1]"], outputs=["disp_x[1]", "vel_x[1]"])
    >>> run = tsg.simulate(plant, [0, np.pi / 40, np.pi / 20], {"force_x[1]": 8.0})
    >>> run["disp_x[1]"].round(4)
    array([0.  , 0.01, 0.02])

    Velocity feedback of 80 N s/m damps it critically, so that it comes to rest at 0.01 m with no overshoot:

    >>> run = tsg.simulate(plant, [0, 1], {"force_x[1]": 8.0}, lambda t, y: -80 * y["vel_x[1]"])
    >>> round(run.peak("disp_x[1]"), 4)
    0.01
    """
    if not isinstance(plant, Plant | Model):
        raise InputError(
            f"simulate takes a Plant or a linear model, not {type(plant).__name__}. Build a Plant."
        )
    method = one_of(method, "method", METHODS)
    step = None if step is None else positive(step, "step")
    tolerance = None if tolerance is None else positive(tolerance, "tolerance")
    if step and tolerance:
        raise InputError("Give a step or a tolerance, not both: the tolerance chooses the step.")
    own = plant if isinstance(plant, Plant) else plant.plant
    job = job_of(
        own,
        default_times(own, inputs) if times is None else times,
        inputs,
        controller,
        hardware,
        initial,
        store,
    )
    with Progress("Simulating", progress) as bar:
        if isinstance(plant, Model):
            return simulate_linear(plant, job, bar)
        require_clear_start(job)
        return simulate_nonlinear(job, method, step, tolerance, bar)


def default_times(plant: Plant, inputs: Mapping[str, Any] | None) -> Floats:
    """The span and finest step of the records, or else ten periods of the lowest elastic mode."""
    records = [
        given
        for given in (inputs.values() if isinstance(inputs, Mapping) else ())
        if isinstance(given, Record)
    ]
    if records:
        start, end = min(0.0, *(r.start for r in records)), max(r.time[-1] for r in records)
        step = min(record.dt for record in records)
        return start + step * np.arange(int(np.ceil((end - start) / step - STEP_ROUNDING)) + 1)
    matrices = operating_point(plant).matrices
    frequencies = np.abs(solve_modes(matrices, min(len(matrices.a), _MODES_SEARCHED)).frequencies)
    if not frequencies.any():
        raise InputError("This structure has no low elastic mode to choose a time span from. Give times.")
    return np.linspace(0.0, _DEFAULT_PERIODS / frequencies[frequencies > 0].min(), _DEFAULT_REPORTS)
