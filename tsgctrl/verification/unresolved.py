"""Whether a loop could make a mode grow that a reduced model does not resolve.

A Ritz vector stands for many modes. It has about their total weight at each actuator and sensor, but not the sign
with which each of them couples the two. So two reduced models can agree, and both miss a mode that grows. The test
here uses the weights alone: at each frequency, the loop must feed less power into every combination of the nearby
Ritz vectors than the structure's damping takes out. A passive collocated loop feeds in none, and nor does one that
reads only the kept modes.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..common.checks import Floats
from ..controllers.hardware import lag_rates
from ..controllers.wiring import Wiring
from ..lti.frequency import resolvent
from ..lti.sampling import continuous_poles
from ..mechanics.modes import highest_omega
from ..models.access import realize, state_form
from ..models.plant import Model

# The Ritz vectors within this factor of a frequency are near it, as are the next ones on either side.
_NEAR = 1.2
# Frequencies tested, on a logarithmic scale and again on an even one, which follows the phase of a delay.
_POINTS = 150
# A sampled controller's resonances are tested at this many multiples of the sampling frequency.
_ALIASES = 4
# The loop may take this share of the damping. The rest allows for the error of the weights.
_SHARE = 0.5
# A loss of damping below this fraction of the frequency is round-off.
_ROUND_OFF = 1e-9


class Unresolved(NamedTuple):
    """What a loop may do to the modes that a reduced model does not resolve."""

    endangered_omega: float = 0.0  # the lowest frequency at which it may undo their damping, if any, in rad/s
    sure_damping: float = np.inf  # a damping ratio that it leaves to all of them


def unresolved(model: Model, wiring: Wiring, kept: int, patterns: int) -> Unresolved:
    """Test a model that has ``kept`` exact modes, followed by Ritz vectors for so many ``patterns`` of force."""
    form, law, plant = state_form(model), wiring.linearization, model.plant
    natural = np.abs(form.modal_states()[0].omega)
    count, terms = len(natural), form.full.point.damping
    if count == kept or not wiring.measured:
        return Unresolved()
    system = realize(model, wiring.measured).select(inputs=plant.actuators)
    law = law.select(inputs=wiring.measured)
    sums = np.vstack([law.B, law.D])
    if len(sums) < len(wiring.measured):  # State feedback reads many signals, but uses few sums of them.
        system, unit = replace(system, C=sums @ system.C, D=sums @ system.D), np.eye(len(sums))
        law = replace(law, B=unit[: len(law.A)], D=unit[len(law.A) :])
    p, rate = np.arange(count), count + np.arange(count)
    forces, damping = system.B[rate], -system.A[rate, rate]
    # The readings per unit of each mode's displacement and velocity.
    of_disp, of_vel = system.C[:, p] * system.A[p, rate], system.C[:, rate]
    resonances = np.abs(continuous_poles(np.linalg.eigvals(law.A).astype(complex), law.dt).imag)
    omega = _frequencies(natural[kept - 1 :], highest_omega(plant.equilibrium), resonances, law.dt)
    points = np.exp(1j * omega * law.dt) if law.dt else 1j * omega
    gains = resolvent(law)(points) if len(law.A) else [law.D] * len(points)
    lags = 1 / lag_rates(plant, wiring.hardware)

    def drive(w: float) -> Floats:
        hold = np.sinc(w * law.dt / (2 * np.pi)) * np.exp(-0.5j * w * law.dt)
        return hold * np.exp(-1j * w * wiring.hardware.delay) / (1 + 1j * w * lags)

    def response(w: float, which: Floats) -> Floats:
        receptance = which / np.where(which, natural**2 - w**2 + 1j * w * damping, 1.0)
        return (of_disp + 1j * w * of_vel) @ (receptance[:, None] * forces * drive(w))

    # A damper may miss a mode altogether, so only the proportional damping is sure to reach it.
    least = terms.alpha + terms.beta * omega**2
    if terms.proportional:
        least = np.interp(omega**2, natural**2, damping)
    sure = np.inf
    for k, w in enumerate(omega):
        gain, at = gains[k], kept + np.searchsorted(natural[kept:], w)
        near = (p >= kept) & (
            (np.abs(p - at + 0.5) < patterns) | ((natural > w / _NEAR) & (natural < w * _NEAR))
        )
        others = response(w, ~near) + system.D * drive(w)
        if law.dt and w * law.dt > np.pi:  # The loop also answers through the kept modes, at the alias.
            others = others + response(float(np.angle(points[k])) / law.dt, p < kept)
        closed = np.linalg.solve(
            np.eye(len(gain)) - gain @ others, gain @ (of_disp / (1j * w) + of_vel)[:, near]
        )
        power = forces[near] * drive(w) @ closed
        loss = max(np.linalg.eigvalsh(power + power.conj().T)[-1] / 2 - _ROUND_OFF * w, 0.0) / _SHARE
        if loss > least[k]:
            return Unresolved(float(w), 0.0)
        sure = min(sure, (least[k] - loss) / (2 * w))
    return Unresolved(sure_damping=float(sure))


def _frequencies(natural: Floats, highest: float, resonances: Floats, dt: float) -> Floats:
    """Frequencies from the last kept mode to the highest of all, with the model's and the controller's own."""
    low, high = natural[0], max(highest, natural[-1])
    if dt:
        multiples = 2 * np.pi / dt * (np.floor(low * dt / (2 * np.pi)) + np.arange(_ALIASES + 1))
        resonances = np.add.outer(multiples, np.r_[resonances, -resonances]).ravel()
    omega = np.r_[np.geomspace(low, high, _POINTS), np.linspace(low, high, _POINTS), natural, resonances]
    return np.unique(omega[(omega > low) & (omega <= high)])
