"""The linear system that a Python controller amounts to, found by calling it on made-up readings."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..common.checks import TINY, Floats
from ..controllers.fresh_start import fresh_start, left_unchanged
from ..controllers.function_law import Caller, FunctionLaw
from ..controllers.hardware import Hardware
from ..controllers.wiring import wire
from ..lti.realization import Realization, static_system
from ..models.plant import Plant
from ..signals.names import unit_of
from ..simulation.run import Run
from .free_motion import QUANTUM, SMALL_MOTION, FreeMotion

# The amplitudes of the readings, as multiples of their peaks in the run. The large one covers motion that goes on
# growing after the run. SMALL_MOTION lies between. The small one is so small
# that a smooth function's curvature is lost in round-off.
_LARGE, _INFINITESIMAL = 4.0, 2.0**-30
# The misfit allowed at each, as a fraction of the commands. The first and last are well above round-off. The
# middle one asks only that the gain be roughly the same.
_EXACT, _ROUGH, _DIFFERENTIABLE = 1e-7, 0.1, 1e-5
_NEGLIGIBLE = 1e-3  # of a command's peak: an offset this small is lost in the error of a run
# A reading that stays at zero in the run is given this fraction of the largest peak in its unit, or else this
# value.
_LEAST_PEAK = 1e-3

# Whether a law may chatter is tried at this amplitude, which a law in single precision still resolves. Halving it
# leaves a share of the commands that is between the next two if they are in proportion, and above the
# last at a jump.
_SLIGHT, _LEAST_HALF, _MOST_HALF, _WHOLE = 2.0**-17, 0.4, 0.6, 0.99
# A command chatters like a relay if its swing is under so many times a jump that outlasts so many bisections.
_SWING_OF_JUMPS, _JUMP_BISECTIONS = 4, 20

# A function without a state is tried at so many times over twice the run. As many samples in a row show a state.
_SPOT_CHECKS = 64
# The pulse responses are this many samples long, which determines up to half as many states for each reading or
# command. All of them together may take so many calls, which is about a second.
_PULSE_SAMPLES, _MAX_CALLS = 256, 50_000
# A fit must predict a sequence that is as long as the run, within these bounds. The lower is well beyond the
# pulses.
_LEAST_TEST_SAMPLES, _MAX_TEST_SAMPLES = 4 * _PULSE_SAMPLES, 20_000
_MAX_HANKEL_SIDE = 1024  # bounds the time of the singular value decomposition
_RANK_TOLERANCE = 1e-12  # a smaller singular value of the Hankel matrix, over its largest, is round-off
_ROUGH_RANK_TOLERANCE = 1e-5  # the same for a law that computes in single precision

_Found = TypeVar("_Found")


class Probe(NamedTuple):
    """What is known of a control law about the equilibrium."""

    linear: Realization | None = None  # its linearization
    is_linear: bool = False  # whether it equals that, but for an offset, over the whole motion
    is_linear_when_small: bool = False  # whether it roughly does for SMALL_MOTION
    secant: Realization | None = None  # the gain of a law without a state across the whole motion
    has_offset: bool = False  # whether it commands anything while all its readings are zero
    is_driven: bool = False  # whether that offset varies in time, as a feedforward does, or ends with the run

    @property
    def has_gain(self) -> bool:
        """Whether it answers the smallest motion in proportion, unlike a relay, a dead band or a quantizer."""
        return self.linear is not None and (
            self.is_linear or bool(self.linear.D.any() or self.linear.C.any())
        )


def probed_linearization(
    plant: Plant, controller: Any, hardware: Hardware | None, run: Run
) -> Realization | None:
    """The linear system that stands for a controller: its own linearization, or one that predicts a function.

    That is the function's gain for small motion, or failing that its secant gain across the run's motion, as for a
    quantized law. The result can be given as a controller to ``margins`` and to a linear run. It is None if
    neither predicts the commands to a tenth, or if the function's commands at zero readings are not negligible.
    """
    wiring = wire(plant, controller, hardware, run.inputs)
    if not isinstance(wiring.controller, FunctionLaw):
        return wiring.linear
    return _probed(wiring.controller, plant, run, _Prober.stand_in, None)


def probe(plant: Plant, controller: Any, hardware: Hardware | None, run: Run) -> Probe:
    """Find out how linear a controller is, over readings of the size that they had in a run.

    A function without a state has its gain taken by central differences. One with a state is identified from its
    pulse responses. Either result is kept only if it predicts the commands for random readings throughout the run.
    """
    wiring = wire(plant, controller, hardware, run.inputs)
    law = wiring.controller
    if not isinstance(law, FunctionLaw):
        return Probe(wiring.linear, law.is_linear, wiring.linear is not None)
    return _probed(law, plant, run, _Prober.probe, Probe())


def may_chatter(law: FunctionLaw, plant: Plant, run: Run, motion: FreeMotion, *, is_loaded: bool) -> bool:
    """Whether what is left of a motion is a function's chatter, and not the limit cycle of an unstable loop.

    It is if the commands' swing is mostly a jump, as a relay's is. It also is if the swing is small and the
    function has no finite gain at rest, like a dead band or a quantizer. None of that needs a linearization.
    """
    return _probed(law, plant, run, lambda prober: prober.may_chatter(motion, is_loaded=is_loaded), False)


def _probed(
    law: FunctionLaw, plant: Plant, run: Run, task: Callable[["_Prober"], _Found], unknown: _Found
) -> _Found:
    if not law.is_repeatable:
        return unknown
    with left_unchanged(law), np.errstate(all="ignore"):
        try:
            return task(_Prober(law, plant, run))
        except Exception:  # A user's function may raise anything on readings that it was not written for.
            return unknown


class _Prober:
    def __init__(self, law: FunctionLaw, plant: Plant, run: Run) -> None:
        self.law, self.call, self.start = law, Caller(law, plant), fresh_start(law.function)
        self.first, self.last = float(run.time[0]), float(run.time[-1])
        peaks = np.array([run.peak(name) for name in law.input_labels])
        units = np.array([unit_of(name, plant) for name in law.input_labels])
        least = _LEAST_PEAK * np.array([peaks[units == unit].max() or 1.0 for unit in units])
        self.sizes = 2.0 ** np.ceil(np.log2(np.maximum(peaks, least)))  # Powers of 2 add no round-off.
        self.command_sizes = np.array([run.peak(name) for name in law.output_labels])
        self.has_state = self._has_state()
        self.times, self.ends_with_run = self._test_times(), False
        try:
            self.offsets = self._commands(self.times, np.zeros((len(self.times), len(peaks))))
        except Exception:  # It may look its feedforward up in a table that ends with the run.
            self.times, self.ends_with_run = self.times[self.times <= self.last], True
            self.offsets = self._commands(self.times, np.zeros((len(self.times), len(peaks))))
        self.readings = self._random_readings(len(self.times))

    def probe(self) -> Probe:
        found = Probe(
            secant=None if self.has_state else self._differenced(1.0),
            has_offset=bool(self.offsets.any()),
            is_driven=self.ends_with_run or bool(np.ptp(self.offsets, axis=0).any()),
        )
        fit = self._identified if self.has_state else self._differenced
        large = self._responses(_LARGE)
        if self._agree(large[:_SPOT_CHECKS], 2 * self._responses(_LARGE / 2, _SPOT_CHECKS), _EXACT, 0.0):
            linear = fit(_LARGE)
            if linear and self._agree(large, self._predicted(linear, _LARGE), _EXACT, 0.0):
                return found._replace(linear=linear, is_linear=True, is_linear_when_small=True)
        # With an offset the loop comes to rest elsewhere, where a nonlinear law has another gain.
        linear = None if found.has_offset else fit(_INFINITESIMAL)
        if linear is None or not self._fits(linear, _INFINITESIMAL, _DIFFERENTIABLE):
            return found
        return found._replace(linear=linear, is_linear_when_small=self._fits(linear, SMALL_MOTION, _ROUGH))

    def may_chatter(self, motion: FreeMotion, *, is_loaded: bool) -> bool:
        """See `may_chatter`."""
        readings = np.column_stack([motion.readings[name][-_SPOT_CHECKS:] for name in self.law.input_labels])
        rest = np.array([motion.readings[name].mean() for name in self.law.input_labels])
        swings, jumps = self._swings_and_jumps(rest, readings - rest)
        at_zero = self._shares_at_half(0 * rest, _INFINITESIMAL)
        is_root = (at_zero > _MOST_HALF) & (at_zero < _WHOLE)  # A power below 1 has an infinite gain, too.
        is_relay = is_root | (_SWING_OF_JUMPS * jumps > swings)
        if (swings[~is_relay] > 2 * QUANTUM * self.command_sizes[~is_relay]).any():
            return False
        if is_relay.any():
            return True
        shares = self._shares_at_half(rest * is_loaded, _SLIGHT)
        return bool(motion.activity[-1] <= QUANTUM and ((shares < _LEAST_HALF) | (shares > _MOST_HALF)).all())

    def _swings_and_jumps(self, rest: Floats, changes: Floats) -> tuple[Floats, Floats]:
        """The range of each command over a motion, and a jump that bisection finds as that shrinks to rest."""
        times = self.last - self.law.dt * np.arange(len(changes))[::-1]

        @cache
        def commands(share: float) -> Floats:
            return self._commands(times, rest + share * changes)

        def gap(column: int, ends: tuple[float, float]) -> float:
            return float(np.abs(commands(ends[1]) - commands(ends[0]))[:, column].max())

        swings = np.ptp(np.vstack([commands(0.0), commands(1.0)]), axis=0)
        jumps = np.zeros(len(swings))
        for column in np.flatnonzero(swings).tolist():
            ends = 0.0, 1.0
            for _ in range(_JUMP_BISECTIONS):
                middle = sum(ends) / 2
                ends = max((ends[0], middle), (middle, ends[1]), key=partial(gap, column))
                jumps[column] = gap(column, ends)
                if _SWING_OF_JUMPS * jumps[column] <= swings[column]:
                    break
        return swings, jumps

    def _shares_at_half(self, centre: Floats, amplitude: float) -> Floats:
        """How much is left of each command's answer to slight readings if they are halved; 0 if it has none."""
        times = self.times + max(self.last - self.times[-1], 0.0)  # They must reach the end of the run.
        at_rest, half, whole = (
            self._commands(times, centre + share * amplitude * self.readings) for share in (0.0, 0.5, 1.0)
        )
        half, whole = (np.sqrt(((each - at_rest) ** 2).mean(axis=0)) for each in (half, whole))
        return np.where(whole > _NEGLIGIBLE * amplitude * self.command_sizes, half / whole, 0.0)

    def stand_in(self) -> Realization | None:
        """See `probed_linearization`."""
        if (np.abs(self.offsets) > _NEGLIGIBLE * self.command_sizes).any():
            return None
        found = self.probe()
        if found.is_linear_when_small and found.has_gain:
            return found.linear
        small, secant = (
            self._identified(size, _ROUGH_RANK_TOLERANCE) if self.has_state else self._differenced(size)
            for size in (SMALL_MOTION, 1.0)
        )
        if secant is not None and not self._fits(secant, 1.0, _ROUGH):
            secant = None
        if found.is_linear_when_small:  # A gain of zero, which is all that a coarse quantizer shows.
            return secant or found.linear
        # Round-off spoils the gain for small motion, and curvature the secant. The better one is taken.
        responses = self._responses(SMALL_MOTION)
        fits = [fit for fit in (secant, small) if fit is not None and self._fits(fit, SMALL_MOTION, _ROUGH)]
        misfits = [
            np.linalg.norm((responses - self._predicted(fit, SMALL_MOTION)) / (self.command_sizes + TINY))
            for fit in fits
        ]
        return fits[np.argmin(misfits)] if fits else secant

    def _test_times(self) -> Floats:
        """Samples in a row for a function with a state, and otherwise times that are spread over twice the run."""
        duration, period = self.last - self.first, self.law.dt
        if self.has_state:
            count = int(np.clip(duration / period, _LEAST_TEST_SAMPLES, _MAX_TEST_SAMPLES))
            return self.first + period * np.arange(count)
        elapsed = 2 * duration * np.r_[0.0, np.sort(np.random.default_rng(1).random(_SPOT_CHECKS))]
        return self.first + (period * np.unique(elapsed // period) if period else elapsed)

    def _random_readings(self, count: int) -> Floats:
        return np.random.default_rng(0).uniform(-1, 1, (count, len(self.sizes))) * self.sizes

    def _commands(self, times: Floats, readings: Floats) -> Floats:
        """The commands for a sequence of readings, from a fresh start."""
        self.start.restart(tested=False)
        pairs = zip(times.tolist(), readings.tolist(), strict=False)
        return np.array([np.array(self.call(time, row), dtype=float) for time, row in pairs])

    def _responses(self, amplitude: float, count: int | None = None) -> Floats:
        return self._commands(self.times[:count], amplitude * self.readings) - self.offsets[:count]

    def _has_state(self) -> bool:
        """Whether a command depends on earlier readings: it changes if two in three of them are zeroed."""
        if not self.law.dt:
            return False
        count = np.clip((self.last - self.first) // self.law.dt, 4, _SPOT_CHECKS)
        times = self.first + self.law.dt * np.arange(count)
        readings, kept = self._random_readings(len(times)), np.arange(len(times)) % 3 == 0
        return not all(
            np.array_equal(
                self._commands(times, given)[kept], self._commands(times, given * kept[:, None])[kept]
            )
            for given in (readings, _INFINITESIMAL * readings)
        )

    def _differenced(self, amplitude: float) -> Realization:
        steps = np.diag(amplitude * self.sizes)
        ahead, behind = (
            np.array([self._commands(self.times[:1], row[None])[0] for row in sign * steps]).reshape(
                len(steps), len(self.command_sizes)
            )
            for sign in (1, -1)
        )
        changes = (ahead - behind).T / 2
        if amplitude == _INFINITESIMAL:  # What is left of a term of higher order is no gain.
            changes[np.abs(changes) < _EXACT * amplitude * self.command_sizes[:, None]] = 0.0
        return static_system(
            changes / steps.diagonal(), self.law.input_labels, self.law.output_labels, self.law.dt
        )

    def _identified(self, amplitude: float, rank_tolerance: float = _RANK_TOLERANCE) -> Realization | None:
        """The system with the function's pulse responses, by the eigensystem realization algorithm.

        The Hankel matrix of those responses is the product of the observability and controllability matrices,
        which its singular value decomposition gives. The same matrix one sample later then gives ``A``.
        """
        count, length = len(self.sizes), _PULSE_SAMPLES
        if count * length > _MAX_CALLS or len(self.times) < _LEAST_TEST_SAMPLES:
            return None
        pulses = np.zeros((count, length, count))
        pulses[:, 0] = np.diag(amplitude * self.sizes)
        responses = np.stack(
            [self._commands(self.times, pulse) - self.offsets[:length] for pulse in pulses], 2
        )
        scales = np.maximum(np.abs(responses[1:]).max(axis=(0, 2)), TINY)
        markov = responses[1:] / scales[:, None]
        used = np.flatnonzero(markov.any(axis=(0, 1)))
        if not len(used):
            return None
        rows, columns = (
            max(min(length // 2 - 1, _MAX_HANKEL_SIDE // n), 1) for n in (len(scales), len(used))
        )
        hankel, later = (
            markov[:, :, used][shift + np.add.outer(np.arange(rows), np.arange(columns))]
            .swapaxes(1, 2)
            .reshape(rows * len(scales), -1)
            for shift in (0, 1)
        )
        left, values, right = np.linalg.svd(hankel, full_matrices=False)
        order = np.count_nonzero(values > rank_tolerance * values[0])
        left, roots, right = left[:, :order], np.sqrt(values[:order]), right[:order]
        B = np.zeros((order, count))
        B[:, used] = roots[:, None] * right[:, : len(used)]
        steps = amplitude * self.sizes
        return replace(
            static_system(responses[0] / steps, self.law.input_labels, self.law.output_labels, self.law.dt),
            A=(left / roots).T @ later @ (right.T / roots),
            B=B / steps,
            C=scales[:, None] * left[: len(scales)] * roots,
        )

    def _predicted(self, linear: Realization, amplitude: float) -> Floats:
        readings = amplitude * self.readings
        states = np.zeros((len(readings), len(linear.A)))
        for k, drive in enumerate(readings[:-1] @ linear.B.T if len(linear.A) else ()):
            states[k + 1] = linear.A @ states[k] + drive
        return states @ linear.C.T + readings @ linear.D.T

    def _fits(self, linear: Realization, amplitude: float, tolerance: float) -> bool:
        return self._agree(
            self._responses(amplitude), self._predicted(linear, amplitude), tolerance, amplitude
        )

    def _agree(self, found: Floats, expected: Floats, tolerance: float, floor: float) -> bool:
        """Whether each command agrees to a fraction of its peak, or of ``floor`` times that in the run."""
        sizes = np.maximum(np.abs(expected).max(axis=0), floor * self.command_sizes)
        return bool((np.abs(found - expected) <= tolerance * sizes).all())
