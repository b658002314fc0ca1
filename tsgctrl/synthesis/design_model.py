"""The model that a controller is designed on: the structure behind its actuators' lags, delay and hold."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, Protocol, TypeVar

import numpy as np
from scipy import linalg

from ..common.checks import Flags, Floats
from ..common.errors import InputError, SolverError
from ..controllers.hardware import Hardware, lag_rates
from ..lti.frequency import resolvent, resonance_grid
from ..lti.interconnect import (
    PADE_MAX_PHASE,
    PADE_ORDER,
    delayed,
    fails_with_any_delay,
    feedback,
    identity,
    in_series,
    pade_sections,
    sensitivity,
)
from ..lti.realization import Realization
from ..lti.sampling import (
    LESS_DELAY_FAILS,
    delay_samples,
    just_short_of_whole,
    sampled,
    sampled_with_delay,
    split_delay,
)
from ..models.access import realize
from ..models.plant import Model
from .weights import period

# Two sample times are the same within this relative difference, which allows for the round-off of 1 / rate.
_SAME_PERIOD = 1e-9
# A sampled design leaves out a lag whose time constant is below this fraction of a period. Such a lag has no
# effect that a sample could show, and would cost the matrix exponential its accuracy.
_INSTANT_LAG = 1e-5
# A continuous design first leaves out a lag or a delay that turns the fastest mode by less than this angle, in
# radians. Its poles would lie so far beyond the structure's that the Riccati equations lose their accuracy.
_NEGLIGIBLE_PHASE = 1e-3
# What a continuous design leaves out or approximates may change the loop by this fraction at any frequency.
# The true loop is stable below 1, and this is a small part of any useful disk margin.
_MAX_MISMATCH = 0.05
# The most Padé sections that a delay is given, and the most states that a further section may bring the
# approximant to. They bound the time of an H∞ design, which is cubic in the states.
_MAX_SECTIONS, _MAX_PADE_STATES = 8, 400
# The most states that a delay may add to a controller, whose matrices are dense.
_MAX_DELAY_STATES = 2000
# A sampled pole grows if it lies this far outside the unit circle, beyond the round-off of a double pole on it.
_GROWING = 1e-7

ANY_DELAY_FAILS = (
    "The direct gain from the commands through the sensors and back is 1 or more, so any delay destabilises the "
    "loop. Design for hardware with a bandwidth or a sample_time."
)


@dataclass(frozen=True, eq=False)
class Actuation:
    """The way from a controller's commands to what the actuators apply: a hold, a delay, and a lag each."""

    rates: Floats  # each actuator's bandwidth in rad/s, which is infinite where it has no lag
    # The states of the lags and the delay are the commands times these. They bring those states to the size of
    # the structure's, so that an actuator's unit decides no rank, and are powers of 2, which add no round-off.
    scales: Floats
    dt: float = 0.0
    delay: float = 0.0
    sections: int = 1  # how many Padé approximants in series stand for the delay of a continuous controller

    @property
    def needs_approximating(self) -> bool:
        """Whether it is continuous with a delay or a lag. Any other has an exact, well-conditioned model."""
        return not self.dt and bool(self.delay or np.isfinite(self.rates).any())

    def ideal(self) -> "Actuation":
        """Return the same actuators with no hold, delay or lag."""
        return Actuation(np.full(len(self.rates), np.inf), self.scales)

    def pade(self) -> Realization:
        """Return the rational approximant of a continuous controller's delay, on every command."""
        return delayed(identity(tuple(map(str, range(len(self.rates))))), self.delay, self.sections)

    def response(self, omega: Floats, *, exact: bool) -> Floats:
        """Return each continuous actuator's frequency response, with the exact delay or its approximant."""
        delay = np.exp(-1j * omega * self.delay)
        if not exact:
            section = delayed(identity(("command",)), self.delay / self.sections)
            delay = resolvent(section)(1j * omega)[:, 0, 0] ** self.sections
        return delay[:, None] / (1 + 1j * (omega[:, None] / self.rates))


def actuation_of(model: Model, hardware: Any, sample_time: float | None) -> Actuation:
    """Return what a design must know of the hardware. The sample time may come from either argument."""
    hardware = Hardware() if hardware is None else hardware
    if not isinstance(hardware, Hardware):
        raise InputError(
            "hardware must be a tsgctrl.Hardware, such as Hardware(sample_time=0.01, delay=0.01)."
        )
    own, stated = period(sample_time), period(hardware.sample_time)
    if own and stated and abs(own - stated) > _SAME_PERIOD * stated:
        raise InputError(
            f"sample_time is {own:g} s, but the hardware's sample_time is {stated:g} s. A controller runs at "
            "the period that it is designed for: leave one of them out."
        )
    dt, rates = stated or own, lag_rates(model.plant, hardware)
    delay = float(hardware.delay) if len(rates) else 0.0
    each = delay_samples(delay, dt) if dt else PADE_ORDER * bool(delay)
    if each * len(rates) > _MAX_DELAY_STATES:
        raise InputError(
            f"A delay of {delay:g} s takes {each} states on each of {len(rates)} actuators, and a design holds "
            f"at most {_MAX_DELAY_STATES} in all. Choose a sample time nearer to the delay, or fewer actuators."
        )
    if dt:
        rates = np.where(rates * dt * _INSTANT_LAG > 1, np.inf, rates)
    system = realize(model, ()).select(inputs=model.plant.actuators)
    sizes = np.linalg.norm(system.B, axis=0) / (np.abs(system.A).max(initial=0.0) or 1.0)
    return Actuation(rates, np.exp2(np.round(np.log2(np.where(sizes > 0, sizes, 1.0)))), dt, delay)


def behind_lags(system: Realization, actuation: Actuation) -> Realization:
    """Return a continuous system from the commands, given one from what the actuators apply.

    The states of the lags follow the system's own.
    """
    rates, scales, size = actuation.rates, actuation.scales, len(system.A)
    lagged = np.isfinite(rates)
    from_lags, from_commands = np.diag(1 / scales)[:, lagged], np.diag(1.0 * ~lagged)
    A = linalg.block_diag(system.A, np.diag(-rates[lagged]))
    A[:size, size:] = system.B @ from_lags
    B = np.vstack([system.B @ from_commands, rates[lagged, None] * np.diag(scales)[lagged]])
    C, D = np.hstack([system.C, system.D @ from_lags]), system.D @ from_commands
    return replace(system, A=A, B=B, C=C, D=D)


def commanded(system: Realization, actuation: Actuation) -> Realization:
    """Return the design model from the commands, given a continuous system from what the actuators apply.

    Its states are the system's own, then the lags', then the delay's, and only the commands move the last
    two kinds. In a sampled model the delay's states are the past commands, from the oldest on, and an output
    holds the feedthrough of a command only from the sample after its arrival.
    """
    scales, lagged = actuation.scales, behind_lags(system, actuation)
    lagged = replace(lagged, B=lagged.B / scales, D=lagged.D / scales)
    if actuation.dt:
        whole = sampled_with_delay(lagged, actuation.dt, actuation.delay)
    else:
        whole = in_series(actuation.pade(), lagged)
        order = np.roll(np.arange(len(whole.A)), len(lagged.A))
        whole = replace(whole, A=whole.A[np.ix_(order, order)], B=whole.B[order], C=whole.C[:, order])
    return replace(whole, B=whole.B * scales, D=whole.D * scales, inputs=system.inputs)


def disturbed_model(system: Realization, actuation: Actuation, disturbed: Flags) -> Realization:
    """Return the design model from those inputs of a continuous system that are flagged as disturbed.

    The system's last inputs are the actuators. A disturbance there is an error in what they apply, so it is
    added behind the lags. A sampled model holds each disturbance over a period. An actuator's error changes
    when a command arrives and is read as a command is, since an error in its gain would be. That takes further
    states, which follow the system's own.
    """
    dt, first = actuation.dt, len(system.inputs) - len(actuation.rates)
    names = tuple(compress(system.inputs, disturbed))
    model, outer = sampled(system.select(inputs=names), dt), int(disturbed[:first].sum())
    if dt and outer < len(names):
        fraction = split_delay(actuation.delay, dt)[1] * dt
        timing = Actuation(
            np.full(len(names) - outer, np.inf), actuation.scales[disturbed[first:]], dt, fraction
        )
        errors = commanded(system.select(inputs=names[outer:]), timing)
        B = np.pad(model.B[:, :outer], ((0, len(errors.A) - len(model.A)), (0, 0)))
        model = replace(errors, B=np.hstack([B, errors.B]), D=np.hstack([model.D[:, :outer], errors.D]))
    return replace(model, inputs=tuple(f"disturbance_{name}" for name in names))


def design_model(system: Realization, actuation: Actuation, disturbed: Flags) -> Realization:
    """Return the `disturbed_model` and the `commanded` one as one system, with the commands as last inputs."""
    size, outside = len(system.A), disturbed_model(system, actuation, disturbed)
    model = commanded(system.select(inputs=system.inputs[-len(actuation.rates) :]), actuation)
    errors = len(outside.A) - size
    shared = np.r_[:size, len(model.A) : len(model.A) + errors]
    A, B = np.pad(model.A, (0, errors)), np.pad(model.B, ((0, errors), (len(outside.inputs), 0)))
    A[shared, len(model.A) :], B[shared, : len(outside.inputs)] = outside.A[:, size:], outside.B
    C, D = np.hstack([model.C, outside.C[:, size:]]), np.hstack([outside.D, model.D])
    return replace(model, A=A, B=B, C=C, D=D, inputs=outside.inputs + model.inputs)


class Design(Protocol):
    """The result of a design method on one `Actuation`."""

    @property
    def matrices(self) -> Realization:
        """The controller, from the outputs of the system to the commands."""


Found = TypeVar("Found", bound=Design)


def designed(
    system: Realization, actuation: Actuation, design: Callable[[Actuation], Found]
) -> tuple[Found, list[str]]:
    """Return a design on a model that is close enough to the true actuation, and any note on that model.

    A sampled model is exact. A continuous one leaves out what is far faster than the structure, and has Padé
    approximants for the delay. It is refined until its `_mismatch` is small in the loop that was designed.
    The system runs from what the actuators apply to what the controller reads.
    """
    if not actuation.needs_approximating:
        found = design(actuation)
        return found, _timing_notes(system, found.matrices, actuation)
    best: tuple[float, Found] | None = None
    for trial in _refinements(actuation, _fastest(system)):
        try:
            found = design(trial)
        except SolverError:
            if best is None or best[0] >= 1:
                raise
            break  # A finer model is harder to solve on, and the last one already gave a stable loop.
        if (best is None or best[0] >= 1) and (notes := _timing_notes(system, found.matrices, actuation)):
            return found, notes  # No finer model of the delay mends a direct gain.
        mismatch, unavoidable = _mismatch(system, found.matrices, trial, actuation)
        best = (mismatch, found) if best is None or mismatch < best[0] else best
        if mismatch <= _MAX_MISMATCH + unavoidable < 1:
            break
    if best is None or best[0] >= 1:
        raise SolverError(
            f"The loop acts at frequencies too high for a continuous model of a delay of {actuation.delay:g} s. "
            "Give the hardware a sample_time, for which the delay is exact, or a bandwidth, or ask for less gain."
        )
    note = f"The design approximates the delay, which changes its loop by up to {best[0]:.0%}."
    return best[1], [note] if best[0] > _MAX_MISMATCH else []


def _timing_notes(system: Realization, controller: Realization, actuation: Actuation) -> list[str]:
    """Return a note if the least error in the timing destabilises the loop, as feedthrough to a reading can."""
    if not actuation.dt:
        fails = fails_with_any_delay(controller.D @ behind_lags(system, actuation).D)
        return [ANY_DELAY_FAILS] if fails else []
    shorter = just_short_of_whole(actuation.delay, actuation.dt)
    if shorter is None or not behind_lags(system, actuation).D.any():
        return []

    def radius(delay: float) -> float:
        loop = in_series(commanded(system, replace(actuation, delay=delay)), controller)
        return float(np.abs(linalg.eigvals(sensitivity(loop).A)).max())

    return [LESS_DELAY_FAILS] if radius(shorter) > max(radius(actuation.delay), 1.0) + _GROWING else []


def _refinements(actuation: Actuation, fastest: float) -> Iterator[Actuation]:
    """Yield ever closer models: without what is negligible, then whole, then with twice the Padé sections."""
    simple = _without_negligible(actuation, fastest)
    if simple.delay != actuation.delay or (simple.rates != actuation.rates).any():
        yield simple
    for doublings in range(_most_sections(actuation).bit_length() if actuation.delay else 1):
        yield replace(actuation, sections=2**doublings)


def resolving(system: Realization, actuation: Actuation) -> tuple[Actuation, list[str]]:
    """Return an actuation that is accurate up to the system's fastest mode, and a note if that is too fast."""
    if not actuation.needs_approximating:
        return actuation, []
    fastest = _fastest(system)
    actuation = _without_negligible(actuation, fastest)
    needed = pade_sections(fastest, actuation.delay)
    actuation = replace(actuation, sections=min(needed, _most_sections(actuation)))
    if actuation.sections == needed:
        return actuation, []
    hertz = PADE_MAX_PHASE * actuation.sections / actuation.delay / (2 * np.pi)
    return actuation, [f"The model of the delay holds only for commands up to {hertz:.3g} Hz."]


def _fastest(system: Realization) -> float:
    """Return the magnitude of the fastest pole, or infinity if all are at zero, so that nothing is negligible."""
    return float(np.abs(linalg.eigvals(system.A)).max(initial=0.0)) or np.inf


def _without_negligible(actuation: Actuation, fastest: float) -> Actuation:
    rates = np.where(_NEGLIGIBLE_PHASE * actuation.rates > fastest, np.inf, actuation.rates)
    return replace(
        actuation, rates=rates, delay=actuation.delay * (actuation.delay >= _NEGLIGIBLE_PHASE / fastest)
    )


def _most_sections(actuation: Actuation) -> int:
    return int(np.clip(_MAX_PADE_STATES // (PADE_ORDER * len(actuation.rates)), 1, _MAX_SECTIONS))


def _mismatch(
    system: Realization, controller: Realization, modelled: Actuation, true: Actuation
) -> tuple[float, float]:
    """Return the peak gain of the loop that the error of a continuous model of the actuation closes.

    That loop is the error times the designed closed loop from an error in what the actuators apply to the
    commands. By the small gain theorem [1]_, the true loop is stable if its spectral radius stays below 1.
    The second result is the part that no rational model of a delay removes: twice the direct gain.

    References
    ----------
    .. [1] K. Zhou, J. C. Doyle and K. Glover, "Robust and Optimal Control", Prentice Hall, 1996.
    """
    if not true.delay and (modelled.rates == true.rates).all():
        return 0.0, 0.0
    names = system.inputs
    loop = in_series(design_model(system, modelled, np.ones(len(names), dtype=bool)), controller)
    twice = replace(loop, C=np.tile(loop.C, (2, 1)), D=np.tile(loop.D, (2, 1)), outputs=names * 2)
    closed = feedback(twice, identity(names))
    corners = np.r_[true.rates[np.isfinite(true.rates)], [1 / true.delay] if true.delay else []]
    poles = linalg.eigvals(closed.A)
    omega = np.union1d(resonance_grid(poles), resonance_grid(-corners.astype(complex)))
    error = true.response(omega, exact=True) - modelled.response(omega, exact=False)
    # Where the phase of the error turns faster than the grid follows it, its largest value so far stands for it.
    error = np.maximum.accumulate(np.abs(error).max(axis=1))
    peak = float((error * np.abs(np.linalg.eigvals(resolvent(closed)(1j * omega))).max(axis=1)).max())
    unavoidable = 2 * float(np.abs(np.linalg.eigvals(closed.D)).max()) * bool(true.delay)
    return max(peak, unavoidable), unavoidable
