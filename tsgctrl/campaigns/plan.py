"""A campaign as numbered tasks, with everything that a worker needs to do any of them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import cloudpickle

from ..analysis.margins import margins
from ..common.checks import Floats
from ..common.errors import InputError
from ..controllers.hardware import Hardware
from ..controllers.wiring import wire
from ..lti.realization import Realization
from ..mechanics.configuration import AT_REST_TOLERANCE, is_balanced
from ..models.plant import Plant
from ..signals.names import expand
from ..simulation.job import job_of
from ..verification.check import Check
from ..verification.reference import reference_model
from ..verification.requirements import Requirements, run_checks
from ..verification.settling import SETTLES
from ..verification.study import Study
from ..verification.verdict import BOUNDED, STABLE_EQUILIBRIUM
from .motions import Motion, other_inputs, report_times
from .result import Criterion
from .scatter import Sampler

# The version of the checks that judge a run. Those of version 1, in release 1.0, took a figure at its face value
# whatever its numerical error, and did not ask that the loop settle. Raise it when a verdict can change.
CHECKS_VERSION = 2


class Outcome(NamedTuple):
    """The result of one task. If ``values`` and ``passed`` are None, all of its criteria count as failed."""

    status: str
    cause: str = ""
    values: Any = None  # one for each criterion, then the other figures
    passed: Any = None
    event: str = ""
    note: str = ""
    version: int = CHECKS_VERSION


LOST = Outcome(
    "lost", "Its worker died three times, perhaps for lack of memory. Run again with fewer workers."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """Everything that defines the tasks of a campaign.

    Tasks are numbered sample by sample. A sample has one for each run, by record and then by intensity, and
    a last one for its stability and margins. ``of_runs`` and ``of_samples`` are the criteria of the two kinds.
    """

    plant: Plant
    controller: bytes | None  # its control law, pickled, so that each run starts from a fresh copy
    linearization: Realization | None
    hardware: Hardware
    requirements: Requirements
    inputs: dict[str, Any]
    initial: dict[str, Any]
    motions: list[Motion]
    times: list[Floats]
    factors: Floats  # (records, intensities)
    sampler: Sampler
    samples: int
    order: int  # of the linear model that margins are found on
    of_samples: tuple[Criterion, ...]
    of_runs: tuple[Criterion, ...]
    method: str
    tolerance: float | None

    @property
    def signals(self) -> tuple[str, ...]:
        return self.plant.outputs + self.plant.actuators

    @property
    def tasks(self) -> int:
        return self.samples * (self.factors.size + 1)

    def locate(self, task: int) -> tuple[int, int | None]:
        """The task's sample, and its index among that sample's runs (None for the stability checks)."""
        sample, run_index = divmod(task, self.factors.size + 1)
        return sample, run_index if run_index < self.factors.size else None


def plan_of(study: Study, motions: list[Motion], factors: Floats, sampler: Sampler, samples: int) -> Plan:
    """Build the plan. Errors that every task would raise are raised here, once, on the nominal plant."""
    plant, controller, inputs = study.plant, study.controller, other_inputs(study)
    shaken = [s.name for motion in motions for s in expand(plant, list(motion.inputs))]
    added = [name for name in dict.fromkeys(shaken) if name not in plant.input_labels]
    plant = plant.replace(disturbances=[*plant.disturbances, *added])
    times = [report_times(study, motion) for motion in motions]
    for motion, motion_times in zip(motions, times, strict=True):
        job_of(plant, motion_times, inputs | motion.inputs, controller, study.hardware, study.initial, ())
    wiring = wire(plant, controller, study.hardware, inputs)
    linear, order = controller is not None and wiring.linear is not None, 0
    open_at_rest = controller is None and is_balanced(plant.equilibrium, AT_REST_TOLERANCE)
    of_samples = [Check(STABLE_EQUILIBRIUM, False)] if open_at_rest else []
    if linear:
        reference = reference_model(study)
        nominal = margins(reference.model, controller, hardware=study.hardware)
        of_samples, order = reference.checks(study.requirements, nominal), reference.model.order
    settles = [] if controller is None else [Check(SETTLES, False)]
    return Plan(
        plant=plant,
        controller=None if controller is None else pickled(wiring.controller),
        linearization=wiring.linear if linear else None,
        hardware=study.hardware,
        requirements=study.requirements,
        inputs=inputs,
        initial=study.initial,
        motions=motions,
        times=times,
        factors=factors,
        sampler=sampler,
        samples=samples,
        order=order,
        of_samples=_criteria(of_samples),
        of_runs=_criteria([Check(BOUNDED, False), *settles, *run_checks(study.requirements, plant, None)]),
        method=study.method,
        tolerance=study.tolerance,
    )


def pickled(item: Any) -> bytes:
    """Pickle an item for a worker. Functions from a script or a notebook are pickled with their code."""
    try:
        return bytes(cloudpickle.dumps(item))
    except Exception as error:  # A user's object may raise anything.
        raise InputError(
            f"A Python controller or input cannot be copied for each run: {error}. Keep open files, locks "
            "and connections out of it."
        ) from None


def _criteria(checks: list[Check]) -> tuple[Criterion, ...]:
    return tuple(Criterion(check.name, check.sense, check.limit, check.unit) for check in checks)
