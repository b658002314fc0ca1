"""The judged run: a nonlinear run whose step is refined until every requirement on it is decided."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..common.progress import Progress
from ..simulation.job import Job
from ..simulation.nonlinear import REMEMBERS, planner_of, refined_run, refinement_of, simulate_nonlinear
from ..simulation.planner import BUDGET
from ..simulation.refinement import Refinement
from ..simulation.run import Run
from .check import Check, undecided
from .requirements import Requirements, run_checks

# What may be spent on deciding a check: about half a minute, or so many times the passes that met the target
# error, which allows two more halvings.
_DECIDING_BUDGET, _DECIDING_FACTOR = 30 * BUDGET, 5
# No step is shortened for an uncertainty below this fraction of the value, unless the tolerance is smaller still.
LEAST_UNCERTAINTY = 1e-5


class Judged(NamedTuple):
    """A run with its checks, and its passes unless its controller could not be run twice."""

    run: Run
    checks: list[Check]
    refinement: Refinement | None


def judge(
    job: Job, requirements: Requirements, method: str, tolerance: float | None, progress: Progress
) -> Judged:
    """Run a job, and halve its step further while a limit lies within the uncertainty of its value."""

    def checks_of(run: Run) -> list[Check]:
        return run_checks(requirements, job.plant, run, job.wiring.hardware)

    if not job.wiring.controller.is_repeatable:
        run = simulate_nonlinear(job, method, None, tolerance, progress)
        return Judged(
            run, _explained(checks_of(run), "The controller cannot be run again to refine it."), None
        )
    refinement = refinement_of(planner_of(job, method, tolerance), tolerance, progress)
    least, budget = min(LEAST_UNCERTAINTY, tolerance or np.inf), deciding_budget(refinement)
    while True:
        checks = checks_of(replace(refinement.best.run, _uncertainty=refinement.errors.bounds))
        if refinement.compiled.compiled_law.has_memory:
            doubted = [
                undecided(check, REMEMBERS) if check.passed or check.undecided else check for check in checks
            ]
            return Judged(refined_run(refinement, tolerance), doubted, refinement)
        open_checks = [check for check in checks if _is_too_close(check)]
        if all(check.uncertainty <= least * abs(check.value) for check in open_checks):
            why = "The value is on the limit."
        elif refinement.is_sensitive:
            why = "The motion is too sensitive for a shorter step to narrow that."
        elif refinement.refine(budget):
            continue
        else:
            remedy = "give the dampers' nodes more mass" if refinement.error == np.inf else "add damping"
            why = f"A shorter step would take too long: shorten the run, or {remedy}."
        return Judged(refined_run(refinement, tolerance), _explained(checks, why), refinement)


def with_cheapest_step(judged: Judged) -> Run:
    """The run, labelled with the cheapest method and step that nearly gave its figures, for continuing it."""
    if judged.refinement is None:
        return judged.run
    plan, step = judged.refinement.cheapest()
    return replace(judged.run, method=plan.method, step=step)


def deciding_budget(refinement: Refinement) -> float:
    """The cost up to which a run that has met its target error may be refined further."""
    return max(_DECIDING_BUDGET, _DECIDING_FACTOR * refinement.spent)


def _explained(checks: list[Check], why: str) -> list[Check]:
    return [undecided(check, f"{check.reason} {why}") if _is_too_close(check) else check for check in checks]


def _is_too_close(check: Check) -> bool:
    """Whether a check is undecided because of its uncertainty."""
    return check.undecided and abs(check.value - check.limit) <= check.uncertainty
