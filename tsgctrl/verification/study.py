"""A study: a plant, a controller, an excitation and what is required of them."""

import dataclasses
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from ..common.checks import one_of, positive
from ..common.errors import InputError, listed
from ..common.summary import Summarized
from ..controllers.hardware import Hardware, lag_rates
from ..controllers.wiring import has_linearization
from ..models.plant import Plant
from ..simulation.inputs import checked_times
from ..simulation.job import job_of
from ..simulation.nonlinear import METHODS
from ..simulation.run import Run
from ..simulation.simulate import default_times, simulate
from .excitation import described
from .requirements import Requirements, as_requirements, with_required_outputs

# A continuous controller's noise is drawn at least once in each time constant of its actuators, and between so
# many times in a run. The first makes it white for the lower modes, and the second bounds the cost.
_LEAST_NOISE_SAMPLES, _MOST_NOISE_SAMPLES = 4000, 100_000


@dataclass(frozen=True, eq=False, repr=False)
class Study(Summarized):
    """Everything that `verify` and `campaign` need, as a study file describes it.

    Parameters
    ----------
    plant : Plant
        Outputs that the requirements name are added to it.
    times, inputs, controller, hardware, initial
        As for `simulate`.
    requirements : Requirements or mapping, optional
    max_scale : float
        The range of validity is examined up to this multiple of the excitation.
    search : bool, optional
        If true, find that range by repeated nonlinear runs. If false, extrapolate it from one run. By
        default it is true for structures of up to 2,000 members.
    source : str
        Where the study came from, for reports.
    tolerance, method
        As for `simulate`. Whatever the tolerance, the step is refined further while a limit lies within the
        uncertainty of its value.

    Examples
    --------
    >>> import numpy as np
    >>> import tsgctrl as tsg
    >>> plant = tsg.Plant(tsg.shapes.tower(), disturbances=["ground_x"])
    >>> limits = tsg.Requirements(peak={"disp_x[8]": 0.2})
    >>> study = tsg.Study(plant, np.linspace(0, 2, 201), {"ground_x": 0.1}, requirements=limits)
    >>> study.plant.outputs
    ('disp_x[8]',)
    >>> study.replace(max_scale=5).max_scale
    5.0
    """

    plant: Plant
    times: Any = None
    inputs: Any = None
    controller: Any = None
    _: KW_ONLY
    hardware: Hardware = field(default_factory=Hardware)
    initial: Any = None
    requirements: Requirements = field(default_factory=Requirements)
    max_scale: float = 20.0
    search: bool | None = None
    source: str = ""
    tolerance: float | None = None
    method: str = "auto"

    def __post_init__(self) -> None:
        if not isinstance(self.plant, Plant):
            raise InputError(f"A study takes the nonlinear Plant, not {type(self.plant).__name__}.")
        requirements = as_requirements(self.requirements)
        plant = with_required_outputs(self.plant, requirements, has_linearization(self.controller))
        times = checked_times(default_times(plant, self.inputs) if self.times is None else self.times)
        job = job_of(plant, times, self.inputs, self.controller, self.hardware, self.initial, ())
        checked: Mapping[str, Any] = {
            "plant": plant,
            "times": times,
            "inputs": dict(self.inputs or {}),
            "hardware": job.wiring.hardware,
            "initial": dict(self.initial or {}),
            "requirements": requirements,
            "max_scale": max(positive(self.max_scale, "max_scale"), requirements.valid_to or 0.0),
            "tolerance": None if self.tolerance is None else positive(self.tolerance, "tolerance"),
            "method": one_of(self.method, "method", METHODS),
        }
        for key, value in checked.items():
            object.__setattr__(self, key, value)

    def replace(self, **changes: Any) -> "Study":
        """A copy with ``changes`` to the constructor's arguments, as in ``dataclasses.replace``."""
        return dataclasses.replace(self, **changes)

    def simulate(self, *, linear: bool = False, closed: bool = True) -> Run:
        """One run of the study: on the ``linear`` model or the plant, with the loop ``closed`` or open."""
        subject = self.plant.linearize() if linear else self.plant
        inputs, controller = (self.inputs, self.controller) if closed else (open_loop_inputs(self), None)
        return simulate(
            subject,
            self.times,
            inputs,
            controller,
            hardware=self.hardware,
            initial=self.initial,
            method=self.method,
            tolerance=self.tolerance,
        )

    def summary(self) -> str:
        """The plant, the controller and the excitation."""
        method = getattr(self.controller, "method", "none" if self.controller is None else "the user's own")
        lines = [f"  {name}: {described(given)}" for name, given in self.inputs.items()]
        lines += [f"  initial: {listed(self.initial)}"] * bool(self.initial)
        span = f"Excitation from {self.times[0]:g} to {self.times[-1]:g} s"
        return "\n".join([self.plant.summary(), f"Controller: {method}", span, *lines])


def open_loop_inputs(study: Study) -> dict[str, Any]:
    """The inputs without the controller's references."""
    references = set(getattr(study.controller, "input_labels", ())) - set(study.plant.input_labels)
    return {
        name: given
        for name, given in study.inputs.items()
        if name not in references and not name.startswith("ref_")
    }


def noise_period(study: Study) -> float:
    """The period at which `verify` draws a continuous controller's noise. It does not depend on the report times.

    It is a round number, so that most of its instants are report times or samples of a record too.
    """
    duration, rates = float(study.times[-1] - study.times[0]), lag_rates(study.plant, study.hardware)
    period = min(duration / _LEAST_NOISE_SAMPLES, 1 / rates[np.isfinite(rates)].max(initial=1 / duration))
    period = max(period, duration / _MOST_NOISE_SAMPLES)
    decade = 10 ** np.floor(np.log10(period))
    return float(decade * (5 if period >= 5 * decade else 2 if period >= 2 * decade else 1))
