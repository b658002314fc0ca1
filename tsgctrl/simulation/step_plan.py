"""The method and the step of one pass through a job."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from .compiled import CompiledModel
from .kernels.layout import LEAST_PIECE, STEP_ROUNDING

# The residual tolerance with a step that the user fixed. No target error is known then, so it is far below the
# usual ones, which leaves the step to decide the error.
_FIXED_STEP_RESIDUAL = 1e-6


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
    local_tolerance: float = np.inf
    residual_tolerance: float = _FIXED_STEP_RESIDUAL
    peak_displacement: float = 0.0
    first_step: float = np.inf


def step_count(compiled: CompiledModel, step: float, pieces: int = 1) -> tuple[int, float]:
    """How many steps no longer than this the run takes between its breakpoints, and the longest of them."""
    spans = np.diff(compiled.job.timeline.times)
    counts = np.maximum(np.ceil(spans / np.clip(spans / pieces, LEAST_PIECE * step, step) - STEP_ROUNDING), 1)
    return int(counts[spans > 0].sum()), float((spans / counts).max())
