"""Measures of a closed loop's motion after its excitation, and the trends that they show.

The time is cut into quarters. The first holds the transient of the excitation's end, so trends are read from
the rest.
"""

from typing import NamedTuple

import numpy as np

from ..common.checks import Floats

QUARTERS = 4
# A measure has grown if it rises by this factor, which is above what beats and aliasing do to a window's mean.
GROWN = 1.1
STEADY = 2e-3  # it is steady if it changes by less than this fraction, as the speed of a limit cycle does
SMALL_MOTION = 0.01  # of a peak: a motion that has died down
# A relay, a dead band or a quantizer keeps up a chatter. That is a speed below this fraction of the peak.
CHATTER = 0.05
QUANTUM = 0.2  # of its peak: the most by which a command may chatter, unless it jumps like a relay's
_ROUND_OFF = 1e-7  # of a peak: less than this is noise, whose rise and fall mean nothing
# A mean that keeps moving by more than this fraction of an actuator's peak in a window has not come to rest.
_CREEP = 1e-3
# Work counts from this fraction of the kinetic energy. A damping ratio of 2e-5 takes as much in four periods.
_FED = 2e-3
# A flight shows by a change in the exchange of the first fraction of the kinetic energy, which is above the
# scatter of a vibration's means. Below the second fraction of the peak speed, it is a creep to rest.
_EXCHANGED, _LEAST_THROW = 0.05, 1e-4
# A falling speed is dying away if at least this share of it is still to go: the first if the actuators take energy
# out, which allows for the slow decay under a cubic damper, and the second if they put energy in.
_TO_GO_IF_DAMPED, _TO_GO_IF_DRIVEN = 0.15, 0.9


class FreeMotion(NamedTuple):
    """The measures. Each array but ``excess`` has an entry or a row for each quarter."""

    span: float  # in s
    speed: Floats  # the root of the mean kinetic energy, over that of its peak during the excitation
    activity: Floats  # the largest standard deviation of an actuator, over its peak during the excitation
    means: Floats  # of each actuator, in the same measure
    work: Floats  # the mean of what the actuators have put in, over that peak of the kinetic energy
    vibration: float  # the last quarter's peak of ``speed``, without any steady drift of a free body
    displacement: float  # the largest of any node at the end, in m
    peak_displacement: float  # the same over the whole run
    events: frozenset[str]  # the kinds of event in the whole run that change its forces
    is_saturated: bool  # whether any actuator is at any limit at the end
    excess: Floats  # how far each command ends beyond the stroke, if its actuator stays there; else 0
    rest: dict[str, float]  # the mean of each of the plant's inputs in the last quarter
    readings: dict[str, Floats]  # every signal that a controller may read, in that quarter
    energy_error: float  # what the integrator has lost or gained, over the largest term of the energy balance
    has_parted: bool  # whether it ends with a string slack or a contact open that has carried force
    exchange: Floats  # the mean kinetic less the mean potential energy, in the measure of ``work``
    is_coasting: bool  # whether the speed is all but constant in the last quarter

    @property
    def is_in_flight(self) -> bool:
        """Whether it may be between two impacts. Actuators can then be idle, and still drive it ever higher.

        A vibration holds on average as much kinetic as potential energy, but a flight turns one into the other.
        """
        speed = self.speed[1:].max()
        is_thrown = speed > _LEAST_THROW and np.ptp(self.exchange[1:]) > _EXCHANGED * speed**2
        return bool(self.has_parted and (is_thrown or (self.is_coasting and speed > SMALL_MOTION)))

    @property
    def is_fed(self) -> bool:
        """Whether the actuators put in enough energy to sustain the motion, or any that the readings miss."""
        is_enough = (
            self.speed[-1] > SMALL_MOTION and self.work[-1] - self.work[1] > _FED * self.speed[-1] ** 2
        )
        return bool(is_enough or self.has_pulses)

    @property
    def has_pulses(self) -> bool:
        """Whether the actuators' work rises steadily although every reading finds them idle."""
        first, last = np.diff(self.work[1:])
        return bool(self.activity[-1] < _ROUND_OFF < first < 2 * last)

    @property
    def may_grow(self) -> bool:
        """Whether the speed or the activity has lately risen by more than noise."""
        return _has_risen(self.speed) or _has_risen(self.activity)

    @property
    def grows(self) -> bool:
        """Whether either rises from window to window, to more than it began with, and is not small."""
        return any(
            (measure[2:] > factor * measure[1:-1]).all() and measure[-1] > max(measure[0], CHATTER)
            for measure, factor in ((self.speed, 1 + STEADY), (self.activity, np.sqrt(GROWN)))
        )

    @property
    def persists(self) -> bool:
        """Whether the actuators stay at work on a motion of steady size, as in a limit cycle."""
        is_steady = np.ptp(self.speed[2:]) < STEADY * self.speed[-1] and not self.is_dying_away
        return bool(is_steady and (self.activity[-1] > SMALL_MOTION or self.is_fed))

    @property
    def is_kept_up(self) -> bool:
        """Whether the actuators feed a motion that, however irregular, gets no smaller."""
        is_sustained = self.speed[-1] * GROWN > self.speed[1:].mean() > CHATTER
        return bool(is_sustained and self.activity[-1] > SMALL_MOTION and not self._extracts_energy)

    @property
    def is_dying_away(self) -> bool:
        """Whether the speed falls at a pace that leads well below its present value."""
        return self.falls_by(_TO_GO_IF_DAMPED if self._extracts_energy else _TO_GO_IF_DRIVEN)

    @property
    def runs_away(self) -> bool:
        """Whether the actuators drive the speed up in every window, to twice its peak during the excitation."""
        return bool((np.diff(self.speed) > 0).all() and self.speed[-1] > 2 and (np.diff(self.work) > 0).all())

    @property
    def speeds_up(self) -> bool:
        """Whether the speed has lately risen at all. Only long windows measure it so finely."""
        return bool(self.speed[-1] > (1 + STEADY / QUARTERS) * self.speed[1:].min())

    def falls_by(self, share: float) -> bool:
        """Whether the speed is on its way to lose this share of its present value.

        Its limit is Aitken's extrapolation, which is exact for a decay at a constant rate towards a limit cycle.
        """
        first, last = -np.diff(self.speed[1:])
        if min(first, last) < STEADY * self.speed[-1] / QUARTERS or _has_risen(self.activity):
            return False
        return bool(first <= last or last**2 / (first - last) > share * self.speed[-1])

    @property
    def creeps(self) -> bool:
        """Whether an actuator's mean keeps moving one way, at a pace that does not clearly slacken."""
        first, last = np.diff(self.means[1:], axis=0)
        least = np.maximum(np.abs(first) / GROWN, max(_CREEP, self.activity[-1]))
        return bool(((first * last > 0) & (np.abs(last) > least)).any())

    @property
    def follows_drift(self) -> bool:
        """Whether an actuator's mean moves ever faster, as when a law in fixed axes reads a body that turns."""
        first, last = np.diff(self.means[1:], axis=0)
        return bool(((first * last > 0) & (np.abs(last) > np.maximum(np.abs(first), SMALL_MOTION))).any())

    @property
    def is_in_transit(self) -> bool:
        """Whether steady actuators keep doing work, as they do while they brake a body with all their force."""
        first, last = np.diff(self.work[1:])
        is_steady = np.abs(self.means[-1]).max() * SMALL_MOTION > self.activity[-1]
        is_working = first * last > 0 and abs(last) > max(abs(first) / 2, SMALL_MOTION**2)
        return bool(is_steady and is_working and self.speed[-1] > SMALL_MOTION)

    @property
    def _extracts_energy(self) -> bool:
        return bool((np.diff(self.work[1:]) < 0).all())


def _has_risen(measure: Floats) -> bool:
    return bool(measure[-1] > max(GROWN * measure[1:-1].min(), measure[-2], _ROUND_OFF))
