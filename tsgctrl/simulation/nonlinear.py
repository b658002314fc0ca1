"""The nonlinear run: its passes, and the Run that is made of the last, with its error and its warnings."""

from dataclasses import replace
from typing import cast

import numpy as np

from ..common.checks import Floats
from ..common.errors import SolverError, warn
from ..common.progress import Progress
from .accuracy import has_moved, is_smooth_small_motion, round_off_error
from .checkpoints import subdivided
from .compiled import CompiledModel
from .job import Job
from .passes import Pass, integrate
from .planner import BUDGET, Planner
from .prediction import predicted_errors
from .refinement import ENERGY_TOLERANCE, WARNING_FACTOR, Refinement
from .run import Run
from .step_plan import StepPlan
from .turning import tilt_notes, turning_notes
from .uncertainty import Errors, assumed_errors, unknown

METHODS = ("auto", "explicit", "implicit", "verlet", "rk4", "bathe")

# The default target error, as a fraction of each signal's peak. It is looser above _LARGE_ABOVE members, where
# each further pass is a noticeable wait. The manual states all three.
_TARGET_ERROR = 1e-3
_LARGE_ABOVE, _LARGE_TARGET_ERROR = 2000, 1e-2
# The cost allowed for refinement if the user gives a tolerance, before any extension: about ten seconds.
_TOLERANCE_BUDGET = 10 * BUDGET
# A run whose integrator has made this fraction of its energy is refused, since none of its figures means anything.
_MAX_ENERGY_GAIN = 0.1
# A bar that has lost this fraction of its length has been crushed, or turned inside out.
_CRUSHED_STRAIN = 0.9
CRUSHED = "crushed to almost no length"
REMEMBERS = (
    "The controller keeps a state from call to call, but a continuous one is called at trial states, so the "
    "error of the run is not known. Give the hardware a sample_time."
)
# The note on the implicit method's numerical damping names the frequency with this many cycles in a step. Ten
# steps in a period is the usual rule of thumb for resolving a vibration.
_RESOLVED_CYCLES_PER_STEP = 0.1


def simulate_nonlinear(
    job: Job,
    method: str,
    step: float | None,
    tolerance: float | None,
    progress: Progress,
    effort: float = 1.0,
) -> Run:
    """Integrate a job; see `simulate`. ``effort`` multiplies the budget for refinement.

    A fixed step, or a controller that cannot be reset, gets a single pass.
    """
    planner = planner_of(job, method, tolerance, fixed_step=step is not None)
    if step is not None:
        return single_run(planner, planner.fixed(step), progress, np.inf)
    if not job.wiring.controller.is_repeatable:
        return single_run(planner, planner.single_pass(), progress, warning_level(planner, tolerance))
    return refined_run(refinement_of(planner, tolerance, progress, effort), tolerance)


def planner_of(job: Job, method: str, tolerance: float | None, *, fixed_step: bool = False) -> Planner:
    """Compile a job, and make its planner."""
    compiled = CompiledModel(job if fixed_step else replace(job, timeline=subdivided(job.timeline)))
    default = _TARGET_ERROR if len(job.plant.structure.pairs) <= _LARGE_ABOVE else _LARGE_TARGET_ERROR
    return Planner(compiled, "bathe" if method == "implicit" else method, tolerance or default)


def refinement_of(
    planner: Planner, tolerance: float | None, progress: Progress, effort: float = 1.0
) -> Refinement:
    """Make passes until the target error is met, the budget is spent, or the motion proves too sensitive."""
    return Refinement(planner, progress, effort * (_TOLERANCE_BUDGET if tolerance else BUDGET))


def warning_level(planner: Planner, tolerance: float | None) -> float:
    """The error that gives a warning. It is only an estimate, so a default target may be missed by a factor."""
    return tolerance or WARNING_FACTOR * planner.target_error


def refined_run(refinement: Refinement, tolerance: float | None) -> Run:
    """The Run of the best pass. It raises SolverError if the integrator has made much of its energy.

    With a regularized force, a gain in the balance is only a measure of the error.
    """
    compiled, best = refinement.compiled, refinement.best
    if best.energy_gain > _MAX_ENERGY_GAIN and not (refinement.is_balanced or len(compiled.regularized)):
        raise SolverError(
            f"With steps of {best.run.step:.3g} s the integrator makes {best.energy_gain:.0%} of the energy, "
            "and shorter ones would take too long. Shorten the run, add damping, or give a tolerance."
        )
    return _finished(compiled, best, refinement.errors, warning_level(refinement.planner, tolerance))


def single_run(planner: Planner, plan: StepPlan, progress: Progress, warn_above: float) -> Run:
    """The Run of one pass, whose error can only be predicted. A bound is known only if it resolves every mode."""
    compiled = planner.compiled
    result = cast(Pass, integrate(compiled, plan, progress))
    bound = planner.error_bound(result)
    errors = assumed_errors(compiled, result, planner.resolution.highest, min(bound, 1.0))
    predicted = np.minimum(predicted_errors(compiled, result), bound)
    errors.histories[[compiled.monitored.index(name) for name in compiled.traced]] = predicted
    return _finished(
        compiled, result, unknown(compiled, errors) if len(compiled.regularized) else errors, warn_above
    )


def _finished(compiled: CompiledModel, result: Pass, errors: Errors, warn_above: float) -> Run:
    """The run with its error, its uncertainties and its notes."""
    structure, round_off = compiled.job.plant.structure, round_off_error(compiled, result)
    imbalance = result.energy_error * has_moved(compiled, result)
    notes = _error_notes(compiled, result, errors, warn_above)
    if imbalance > ENERGY_TOLERANCE:
        notes.append(
            f"The energy balance misses by {imbalance:.1%}, so the step is too long for this motion. "
            "Set a shorter step, or a tolerance."
        )
    if round_off > WARNING_FACTOR * _TARGET_ERROR:
        stiffest = structure.member_name(int(compiled.job.plant.equilibrium.member_law.stiffest.argmax()))
        notes.append(
            f"{stiffest} is so stiff that round-off is {round_off:.0%} of the changes in force. Soften it."
        )
    for member in np.flatnonzero(_least_strains(compiled, result) < -_CRUSHED_STRAIN)[:1].tolist():
        notes.append(
            f"{structure.member_name(member)} is {CRUSHED}, and may have turned inside out. "
            "What follows is not physical: lower the load."
        )
    notes += compiled.element_notes()
    notes += [REMEMBERS] * compiled.compiled_law.has_memory
    notes += tilt_notes(compiled.tilts, dict(zip(compiled.monitored, result.figures.peak, strict=True)))
    notes += turning_notes(compiled.job, result.run, result.peak_displacement)
    for note in notes:
        warn(note)
    if result.plan.method == "bathe":
        resolved = _RESOLVED_CYCLES_PER_STEP / result.run.step
        notes.append(f"The implicit method damps out vibration above about {resolved:.3g} Hz.")
    error = max(
        float(np.concatenate(errors[:3]).max()), round_off, imbalance * (imbalance > ENERGY_TOLERANCE)
    )
    return replace(result.run, error=error, notes=tuple(notes), _uncertainty=errors.bounds)


def _error_notes(compiled: CompiledModel, result: Pass, errors: Errors, warn_above: float) -> list[str]:
    """A note on the worst history, and one on the worst figure, where either is too uncertain."""
    smooth, notes = is_smooth_small_motion(compiled, result), []
    resolve = "Set a shorter step, or a tolerance, to resolve it."
    sensitive = "Slack, limits or large motion make it sensitive"
    advice = resolve if smooth else f"{sensitive}: compare peaks and RMS, not single times."
    if len(compiled.regularized):
        sensitive = (
            "A power-law damper may be too stiff for the step: give its nodes more mass, or set a tolerance"
        )
        advice = f"{sensitive}."
        if np.inf == errors.histories.max() > warn_above:
            return [f"The error of this run is not known. {advice}"]
    if (error := errors.histories.max()) > warn_above:
        size = f"by {error:.1%} of its peak" if error < np.inf else "by an unknown amount"
        notes.append(
            f"{compiled.monitored[errors.histories.argmax()]} is uncertain {size} at single times. {advice}"
        )
    if (error := max(errors.signals.max(), errors.members.max())) > warn_above:
        what = (
            f"The peak or the RMS of {compiled.monitored[errors.signals.argmax()]}"
            if error == errors.signals.max()
            else f"The extreme force in {compiled.job.plant.structure.member_name(int(errors.members.argmax()))}"
        )
        notes.append(f"{what} is uncertain by {100 * error:.2g}%. {resolve if smooth else sensitive + '.'}")
    return notes


def _least_strains(compiled: CompiledModel, result: Pass) -> Floats:
    """The least strain of each member that can push, in the pass that was made last."""
    law = compiled.job.plant.equilibrium.member_law
    strains = compiled.of_members("least_strain") if len(law.drops) else result.figures.least / law.last
    return np.where(law.floor < 0, strains, 0.0)
