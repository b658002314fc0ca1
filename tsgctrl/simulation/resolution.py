"""How well a step resolves the structure's vibration: the drift in phase, and the integrator's own damping."""

import numpy as np

from ..common.checks import Floats
from ..mechanics.modes import highest_omega
from ..models.access import operating_point
from .job import Job

# On an undamped oscillator, each method's error in phase per radian is ``constant * (omega * step) ** order``, to
# leading order. The constant of Bathe's method is (3√2 - 4) / 6.
RK4_PHASE_DIVISOR = 120
PHASE_ERROR = {"verlet": (1 / 24, 2), "rk4": (1 / RK4_PHASE_DIVISOR, 4), "bathe": (0.0404, 2)}
# The damping ratio that each method adds, in the same form. That of Bathe's method is (17 - 12√2) / 8. Verlet adds
# none.
_NUMERICAL_DAMPING = {"rk4": (1 / 144, 5), "bathe": (0.00368, 3)}
# A step is safe while its damping is at most this multiple of the structure's. A random vibration then keeps half
# of its amplitude, so a comparison with a coarser pass, which loses it, shows the size of the error.
_SAFE_DAMPING_RATIO = 3
# It must also span at most so many radians of any mode that can overshoot, or that first overshoot is lost.
_SAFE_ANGLE = 1.5
_FREQUENCIES = 64  # that are tried, from one radian in the whole run to the highest


def decay_rates(job: Job, omega: Floats) -> Floats:
    """How fast vibration at these frequencies dies away at least, in 1/s. It cannot outlast the run."""
    damping, stated = operating_point(job.plant).damping, job.plant.structure.damping
    modal = (stated.ratio or 0.0) if stated and len(damping.rates) and not damping.alpha else 0.0
    return np.maximum((damping.alpha + damping.beta * omega**2) / 2 + modal * omega, 1 / job.duration)


class Resolution:
    """The frequencies at which a job's structure may vibrate, given the spectral radius of its loop."""

    def __init__(self, job: Job, spectral_radius: float) -> None:
        self.highest = min(spectral_radius, highest_omega(job.plant.equilibrium))
        omega = np.geomspace(min(1 / job.duration, self.highest), self.highest, _FREQUENCIES)
        ratios = decay_rates(job, omega) / omega
        self._omega, self._ratios = omega[ratios < 1], ratios[ratios < 1]

    def safe_step(self, method: str) -> float:
        """The longest step at which the method damps out no vibration that the structure would keep."""
        if method not in _NUMERICAL_DAMPING:
            return np.inf
        constant, order = _NUMERICAL_DAMPING[method]
        angles = np.minimum((_SAFE_DAMPING_RATIO * self._ratios / constant) ** (1 / order), _SAFE_ANGLE)
        return float((angles / self._omega).min(initial=np.inf))

    def drift(self, method: str, step: float) -> float:
        """The most radians by which any vibration drifts in phase while it lasts."""
        constant, order = PHASE_ERROR[method]
        return float((constant * (self._omega * step) ** order / self._ratios).max(initial=0.0))
