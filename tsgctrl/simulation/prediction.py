"""The error of a pass that cannot be compared with another, predicted from its own frequency content."""

import numpy as np

from ..common.checks import Floats
from .accuracy import relative_errors
from .compiled import CompiledModel
from .kernels.octaves import octave_peaks
from .passes import Pass
from .resolution import PHASE_ERROR, decay_rates

# The fewest rows of the trace that an octave band is measured on. A sixth difference takes seven.
_ROWS_PER_BAND = 8
_LEAST_ROWS = 2 * _ROWS_PER_BAND  # a trace with fewer than two bands predicts nothing
_BAND_CENTRE = 0.75  # the middle of an octave band, as a fraction of its highest frequency
_MAX_DRIFT = 2.0  # however far two sinusoids drift apart, they differ by at most twice their amplitude
# An actuator's predicted error is divided by this. Its fast content is damped by its own action, which the
# prediction does not know. The size is a rule of thumb.
_ACTUATOR_DISCOUNT = 10


def predicted_errors(compiled: CompiledModel, result: Pass) -> Floats:
    """The error that the method's drift in phase makes in each traced signal, as a fraction of its peak.

    The trace is split into octave bands. The error of a band is its amplitude times the phase drift that builds
    up at its frequency while a vibration lasts: for the decay time of the structure's damping, or for the whole
    run if that is shorter. The bands are combined by the root of the sum of their squares. This is an estimate,
    not a bound.
    """
    rows, width = result.trace.shape
    if rows < _LEAST_ROWS:
        return np.full(width, np.inf)
    peaks = np.zeros((int(np.log2(rows / _ROWS_PER_BAND)) + 1, width))
    octave_peaks(result.trace.ravel(), rows, width // 4, peaks.reshape(-1))
    step, plant = result.run.step, compiled.job.plant
    omega = _BAND_CENTRE * np.pi / (step * result.stride * 2.0 ** np.arange(len(peaks)))
    decay_time = 1 / decay_rates(compiled.job, omega)
    constant, order = PHASE_ERROR[result.plan.method]
    drift = np.minimum(constant * (omega * step) ** order * omega * decay_time, _MAX_DRIFT)
    errors = np.linalg.norm(peaks * drift[:, None], axis=0)
    errors[[name in plant.actuators for name in compiled.traced]] /= _ACTUATOR_DISCOUNT
    return relative_errors(compiled, compiled.traced, errors, np.abs(result.trace).max(axis=0), result)
