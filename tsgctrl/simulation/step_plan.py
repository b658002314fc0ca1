"""The method and the step of one pass through a job."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from .checkpoints import cut
from .compiled import CompiledModel
from .job import Job
from .kernels.layout import LEAST_PIECE, STEP_ROUNDING, Timeline

# The residual tolerance with a step that the user fixed. No target error is known then, so it is far below the
# usual ones, which leaves the step to decide the error.
_FIXED_STEP_RESIDUAL = 1e-6
_MAX_RESAMPLED = 8_000_000  # the most numbers in a timeline whose functions are sampled again: 64 MB


@dataclass(frozen=True)
class StepPlan:
    """How to integrate. The last four fields are for the implicit method alone.

    Attributes
    ----------
    method : {"verlet", "rk4", "bathe"}
    step : float
        The longest step allowed, in s. Breakpoints may force shorter ones.
    safe_step : float
        Longer steps than this may damp out vibration; see `Resolution`.
    pieces : int
        The fewest steps between two breakpoints, so that halving the step refines short intervals too.
    locates : bool
        Whether steps are shortened around the switches in a command.
    local_tolerance : float
        The error allowed in one step, as a fraction of the peak displacement. Infinity turns error control off.
    residual_tolerance : float
        The force that Newton's iteration may leave unbalanced, as a fraction of the peak inertia force.
    peak_displacement : float
        In m, if an earlier pass has shown it, and otherwise 0.
    first_step : float
        The step to start from, if that is shorter than ``step``.
    """

    method: str
    step: float
    _: KW_ONLY
    safe_step: float
    pieces: int = 1
    locates: bool = True
    local_tolerance: float = np.inf
    residual_tolerance: float = _FIXED_STEP_RESIDUAL
    peak_displacement: float = 0.0
    first_step: float = np.inf


def step_count(compiled: CompiledModel, step: float, pieces: int = 1) -> tuple[int, float]:
    """How many steps no longer than this the run takes between its breakpoints, and the longest of them."""
    spans = np.diff(compiled.job.timeline.times)
    counts = np.maximum(np.ceil(spans / np.clip(spans / pieces, LEAST_PIECE * step, step) - STEP_ROUNDING), 1)
    return int(counts[spans > 0].sum()), float((spans / counts).max())


def resampled(job: Job, plan: StepPlan) -> tuple[Timeline, int]:
    """The timeline of a pass, and the pieces into which the time loop has yet to cut each interval.

    If an input is a function, the plan's pieces become breakpoints, at which it is sampled again. The error of
    its straight lines then falls with the step, and so shows in the difference between two passes.
    """
    timeline, count = job.timeline, plan.pieces
    while count > 1 and count * (timeline.values.size + len(timeline.times)) > _MAX_RESAMPLED:
        count //= 2
    if count == 1 or not job.approximated:
        return timeline, plan.pieces
    timeline = cut(timeline, np.minimum(count, np.diff(timeline.times) // (LEAST_PIECE * plan.step)))
    values = timeline.values.reshape(len(timeline.times), -1).copy()
    for source, function, factor in job.approximated:
        values[1:, source] = factor * function(timeline.times[1:])  # The first is the value before the start.
    return timeline._replace(values=values.ravel()), plan.pieces // count
