"""Trials: runs of a study with its excitation scaled, and what each of them shows.

They report at times of their own and watch the structure's own motion, so that nothing found from them depends on
the study's report times or on the outputs that it lists.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..common.checks import TINY, Floats, Ints
from ..common.errors import SolverError
from ..common.progress import Progress
from ..controllers.wiring import Wiring
from ..elements.floor import held_by_floor
from ..models.plant import Model, Plant, signals_of
from ..signals.names import Signal, terms_of
from ..simulation.accuracy import has_moved, is_smooth
from ..simulation.checkpoints import MIN_STEPS, flagged, subdivided
from ..simulation.compiled import CompiledModel
from ..simulation.job import Job
from ..simulation.kernels.layout import REPORT
from ..simulation.linear import simulate_linear
from ..simulation.nonlinear import planner_of, refined_run, refinement_of
from ..simulation.passes import Pass
from ..simulation.planner import BUDGET, NEGLIGIBLE_COST, halved
from ..simulation.refinement import Refinement, surviving_pass
from ..simulation.run import Event, Run
from ..simulation.step_plan import StepPlan
from ..simulation.uncertainty import assumed_errors
from .check import Check
from .requirements import run_checks
from .study import Study
from .validity import LINEAR_ERROR, Level

# The linear and the nonlinear motion are compared at so many times, on the displacements of so many free
# coordinates at most. A model of more members than the last number gets no more times than its steps give anyway.
_REPORTS, _COORDINATES, _MAX_SUBDIVIDED_MEMBERS = 2048, 64, 2000
# The cheapest step that suited the judged run may be too long for another scale, as once strings go slack. So a
# trial is repeated with half the step, up to so many times, while its energy balance or the forces that it
# damps out show more than this error.
_MAX_HALVINGS, _UNSOUND_ERROR = 4, 0.01
_CHEAP_TRIAL = BUDGET / 4  # a few trials of this cost are no wait
_NO_MOTION = 1e-10  # of the structure's extent: smaller displacements are too near round-off to compare
UNKNOWN_ERROR = "No affordable step follows the power-law dampers, so the error of the run is not known."


class Trial(NamedTuple):
    """What a run at one scale shows."""

    found: dict[str, Level]  # the first event of each kind
    linear_error: float  # NaN if there is no linear run to compare
    worst_signal: str  # the displacement that has that error
    checks: list[Check]  # the requirements on the run
    run: Run | None  # None if it diverged


class Trials:
    """Makes trials, and keeps them.

    Attributes
    ----------
    done : dict
        The trial at each scale so far.
    no_linear_run : str
        Why the linear prediction is not judged, or an empty string.
    is_cheap, is_instant : bool
        Whether a few more trials are no noticeable wait, and whether dozens are.
    """

    def __init__(
        self,
        study: Study,
        job: Job,
        judged: Refinement,
        linear: tuple[Model, Wiring] | str,
        progress: Callable[[int], None],
    ) -> None:
        """``linear`` is the linear model with its controller, or else the reason why there is none."""
        self.study, self.motion, self._progress = study, motion_signals(job.plant), progress
        self.contacts = contact_signals(job.plant)
        count = _REPORTS if len(job.plant.structure.pairs) <= _MAX_SUBDIVIDED_MEMBERS else MIN_STEPS
        timeline = flagged(subdivided(job.timeline, count), REPORT, _REPORTS)
        plant = job.plant.replace(outputs=dict.fromkeys(job.plant.outputs + self.motion + self.contacts))
        times = timeline.times[timeline.flags & REPORT != 0]
        self.job = replace(job, plant=plant, times=times, timeline=timeline, stored=())
        self.done: dict[float, Trial] = {}
        self.no_linear_run = linear if isinstance(linear, str) else ""
        self._linear = None if isinstance(linear, str) else self._linear_parts(*linear)
        self._plan = self._rough_plan = judged.cheapest()[0]
        self._rough_from, self._imbalance = np.inf, judged.best.energy_error
        self._creep_shares = judged.creep_shares(self._plan)
        self.is_cheap = judged.planner.cost(self._plan) < _CHEAP_TRIAL
        self.is_instant = judged.planner.cost(self._plan) < NEGLIGIBLE_COST

    def at(self, scale: float) -> Trial:
        """The trial at a scale, which is made if it has not been."""
        if scale not in self.done:
            self._progress(len(self.done))
            try:
                self.done[scale] = self.of_run(scale, self._sound_run(scale))
            except SolverError as error:
                self.done[scale] = self.of_failure(scale, error)
        return self.done[scale]

    def refined(self, scale: float) -> Refinement:
        """Passes at a scale that meet the study's target error."""
        planner = planner_of(self._scaled(scale), self.study.method, self.study.tolerance)
        return refinement_of(planner, self.study.tolerance, Progress("", False))

    def one_pass(self, scale: float, plan: StepPlan) -> Trial:
        """A trial with a given plan, which is not kept."""
        try:
            return self.of_run(
                scale, surviving_pass(CompiledModel(self._scaled(scale)), plan, Progress("", False)).run
            )
        except SolverError as error:
            return self.of_failure(scale, error)

    def of_run(self, scale: float, run: Run) -> Trial:
        """What a run of the trials' own job shows."""
        found, (error, name, time) = events_of(run, scale), self._linear_error(run, scale)
        if error > LINEAR_ERROR:
            found["nonlinear"] = Level("nonlinear", scale, name, time)
        return Trial(found, error, name, run_checks(self.study.requirements, self.job.plant, run), run)

    def of_failure(self, scale: float, error: SolverError) -> Trial:
        """The trial of a run that raised."""
        level = Level("divergence", scale, str(error), getattr(error, "time", np.nan))
        return Trial(
            {"divergence": level}, np.nan, "", run_checks(self.study.requirements, self.job.plant, None), None
        )

    def _scaled(self, scale: float, *, noisy: bool = True) -> Job:
        """The job with its excitation scaled. Sensor noise is no part of that."""
        job, timeline = self.job, self.job.timeline
        factors = np.full(timeline.curves, float(scale))
        is_noise = timeline.columns >= len(job.input_labels) - len(job.wiring.noise)
        factors[timeline.sources[is_noise]] = noisy
        values = (timeline.values.reshape(len(timeline.times), -1) * factors).ravel()
        return replace(
            job,
            timeline=timeline._replace(values=values),
            initial=scale * job.initial,
            initial_impulses=scale * job.initial_impulses,
            approximated=tuple(each._replace(factor=float(scale)) for each in job.approximated),
        )

    def _sound_run(self, scale: float) -> Run:
        compiled, silent = CompiledModel(self._scaled(scale)), Progress("", False)
        plan = self._rough_plan if scale >= self._rough_from else self._plan
        plan = replace(plan, peak_displacement=scale * plan.peak_displacement)
        for halvings in range(_MAX_HALVINGS + 1):
            result = surviving_pass(compiled, plan, silent)
            if self._is_sound(compiled, result) or (halvings and result.cost > BUDGET):
                break
            plan = halved(compiled, result)
        if halvings and not is_smooth(compiled, result):
            self._rough_from = min(scale, self._rough_from)
            self._rough_plan = replace(result.plan, peak_displacement=result.plan.peak_displacement / scale)
        if self._creeps(result):
            run = refined_run(self.refined(scale), None)
            if run.error == np.inf:
                raise SolverError(UNKNOWN_ERROR)
            return run
        is_doubtful = result.energy_gain > _UNSOUND_ERROR and not len(compiled.regularized)
        if is_doubtful and not self._is_sound(compiled, result):
            return refined_run(self.refined(scale), None)
        return result.run

    def _creeps(self, result: Pass) -> bool:
        """Whether the cap on a regularized force binds much more than it did at the judged scale."""
        return bool((result.creep_shares > _UNSOUND_ERROR + 2 * self._creep_shares).any())

    def _is_sound(self, compiled: CompiledModel, result: Pass) -> bool:
        if self._creeps(result):
            return False
        if has_moved(compiled, result) and result.energy_error > _UNSOUND_ERROR + 2 * self._imbalance:
            return False
        if is_smooth(compiled, result) or not result.damped_out.any():
            return True
        return bool(assumed_errors(compiled, result, 0.0, 0.0).members.max() < _UNSOUND_ERROR)

    def _linear_parts(self, model: Model, wiring: Wiring) -> tuple[Floats, Floats | float] | None:
        """The linear motion under the excitation alone, and under the sensor noise alone."""

        def motion(job: Job) -> Floats:
            job = replace(job, plant=job.plant.replace(outputs=self.motion), wiring=wiring)
            run = simulate_linear(model, job, Progress("", False))
            return np.array([run[name] for name in self.motion])

        try:
            return motion(self._scaled(1.0, noisy=False)), motion(
                self._scaled(0.0)
            ) if self.job.wiring.noise else 0.0
        except SolverError as error:
            self.no_linear_run = str(error)
            return None

    def _linear_error(self, run: Run, scale: float) -> tuple[float, str, float]:
        """The largest gap in a displacement over the largest displacement, with its signal and its time."""
        if self._linear is None:
            return np.nan, "", np.nan
        linear, nonlinear = (
            scale * self._linear[0] + self._linear[1],
            np.array([run[name] for name in self.motion]),
        )
        gaps = np.abs(nonlinear - linear)
        least = _NO_MOTION * self.job.plant.structure.extent + TINY
        row, column = np.unravel_index(gaps.argmax(), gaps.shape)
        error = gaps.max() / max(np.abs(linear).max(), np.abs(nonlinear).max(), least)
        return float(error), self.motion[row], float(run.time[column])


def level_kind(event: Event) -> str:
    """The kind of level that an event counts for. All of an actuator's limits are one kind."""
    return "saturation" if event.kind in ("stroke", "rate", "force") else event.kind


def events_of(run: Run, scale: float) -> dict[str, Level]:
    """The first event of each kind in a run at this scale."""
    found: dict[str, Level] = {}
    for event in run.events:
        kind = level_kind(event)
        where = event.name if kind == event.kind else f"{event.name} ({event.kind})"
        found.setdefault(kind, Level(kind, scale, where, event.time))
    return found


def contact_signals(plant: Plant) -> tuple[str, ...]:
    """The floor's forces at rest, or some spread over them. Their accuracy decides lift-off and slip."""
    held = np.flatnonzero(held_by_floor(plant.equilibrium) & ~plant.equilibrium.fixed)
    return tuple(Signal("contact", c % 3, c // 3).name for c in _spread(held).tolist())


def _spread(coordinates: Ints) -> Ints:
    """Some of them, at a stride with no factor in common with the number of axes, so that each has its share."""
    stride = -(-len(coordinates) // _COORDINATES)
    while np.gcd(stride, 6) > 1:
        stride += 1
    return coordinates[::stride]


def motion_signals(plant: Plant) -> tuple[str, ...]:
    """Displacements that stand for the structure's motion: spread over it, and where forces act on it."""
    free = plant.equilibrium.a
    loaded = [
        signal.site for signal in terms_of(signals_of(plant, plant.input_labels)) if signal.kind == "force"
    ]
    loaded = loaded[:: max(len(loaded) // _COORDINATES, 1)]
    chosen = np.union1d(_spread(free), np.intersect1d(loaded, free).astype(int))
    return tuple(Signal("disp", coordinate % 3, coordinate // 3).name for coordinate in chosen.tolist())
