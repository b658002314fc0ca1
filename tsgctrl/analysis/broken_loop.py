"""The loop broken at the actuators, with its lags, delay and sampling, and the poles when it is closed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ..common.checks import Flags, Floats
from ..common.errors import InputError
from ..controllers.loop import open_loop
from ..controllers.wiring import Wiring
from ..lti.interconnect import delayed, fails_with_any_delay, in_series, sensitivity
from ..lti.pbh import uncontrollable_subspace
from ..lti.realization import Realization
from ..lti.sampling import continuous_poles, delay_samples, sampled_with_delay
from ..lti.subspaces import complement, poles_of, restricted, unit_columns
from ..models.plant import Model
from .rigid_body import uncontrollable_rigid_body

# The most states that a delay may add. It bounds the time of the dense eigenvalue problems, which is cubic.
MAX_DELAY_STATES = 2000
# A pole is on the imaginary axis if its real part is within the first of these fractions of its own size,
# plus the second of the largest pole or the sampling rate. Both allow only for round-off, so that the
# slightest damping or growth from a controller counts.
AXIS_TOLERANCE, _AXIS_TOLERANCE_OF_LARGEST = 1e-10, 1e-13
# Such a pole equals an open-loop pole within this multiple of that tolerance. The two come from different
# eigenvalue problems, so the multiple must be well above 1.
_SAME_POLE = 1e3
# It oscillates if its frequency is above this multiple of that tolerance, which must cover the split that
# round-off gives a double pole at zero.
_OSCILLATING = 1e6
# It is hidden from the loop if its residue in the sensitivity is below this fraction of its frequency. It
# must lie above the round-off of the eigenvectors and below the residue of a mode that the loop acts on.
_HIDDEN_RESIDUE = 1e-6


@dataclass(frozen=True, eq=False)
class BrokenLoop:
    """The two halves of a loop that is broken at the commands.

    The plant is continuous, and runs from the commands to what the controller reads. Its nondecaying modes
    that are uncontrollable or unobservable have been removed.
    """

    plant: Realization
    controller: Realization
    basis: Floats  # from these states to those of the model and its lags
    fixed_poles: Floats  # the poles that were removed, which no gain at the actuators can move
    delay: float

    @cached_property
    def plant_poles(self) -> Floats:
        return poles_of(self.plant.A, np.eye(len(self.plant.A)))

    @cached_property
    def tolerates_no_delay(self) -> bool:
        """Whether it is continuous with a direct gain of 1 or more, so that any delay destabilises it."""
        return not self.controller.dt and fails_with_any_delay(self.controller.D @ self.plant.D)

    def gain(self, delay: float = 0.0, sections: int = 1) -> Realization:
        """Return the loop gain from the commands back to the commands, with the plant's states first.

        The delay is exact in a sampled loop. In a continuous one it is this many Padé approximants in series.
        """
        if self.controller.dt:
            return in_series(_sampled(self.plant, self.controller.dt, delay), self.controller)
        return delayed(in_series(self.plant, self.controller), delay, sections)


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """A closed loop as its sensitivity ``S = (I - L)⁻¹``, with the eigenvalues and eigenvectors of that."""

    system: Realization
    values: Floats
    vectors: Floats

    @cached_property
    def poles(self) -> Floats:
        """The poles in rad/s. A sampled pole at the origin is infinitely fast."""
        return continuous_poles(self.values, self.system.dt)

    @cached_property
    def tolerance(self) -> Floats:
        """How close to the imaginary axis each pole may be and count as on it."""
        sizes = np.where(np.isfinite(self.poles), np.abs(self.poles), 0.0)
        return AXIS_TOLERANCE * sizes + _AXIS_TOLERANCE_OF_LARGEST * (
            1 / self.system.dt if self.system.dt else sizes.max(initial=0.0)
        )

    def is_fixed(self, open_poles: Floats) -> Flags:
        """Return which poles are fixed modes on the imaginary axis: open-loop poles hidden from the loop."""
        dt, flags = self.system.dt, np.abs(self.poles.real) <= self.tolerance
        open_values = np.exp(open_poles * dt) if dt else open_poles
        for k in np.flatnonzero(flags):
            gap = np.abs(open_values - self.values[k]).min(initial=np.inf) / (dt or 1.0)
            flags[k] = gap <= _SAME_POLE * self.tolerance[k]
        oscillating = np.flatnonzero(flags & (np.abs(self.poles.imag) > _OSCILLATING * self.tolerance))
        # An observer's copy of an undamped mode has the same pole, but shows in the loop: any error moves it.
        if len(oscillating):
            modal_inputs = np.linalg.lstsq(self.vectors, self.system.B)[0][oscillating]
            residues = np.linalg.norm(self.system.C @ self.vectors[:, oscillating], axis=0) * np.linalg.norm(
                modal_inputs, axis=1
            )
            flags[oscillating] = residues <= _HIDDEN_RESIDUE * np.abs(self.poles[oscillating]) * (dt or 1.0)
        return flags

    def is_unstable(self, open_poles: Floats) -> Flags:
        """Return which poles grow, or were put on the imaginary axis by the controller."""
        return (self.poles.real >= -self.tolerance) & ~self.is_fixed(open_poles)


def broken_loop(model: Model, wiring: Wiring) -> BrokenLoop:
    """Break the loop at the commands to the actuators."""
    controller = wiring.linearization
    reads, commands = (
        [f"read_{name}" for name in controller.inputs],
        [f"command_{name}" for name in controller.outputs],
    )
    plant = open_loop(model, wiring, ()).select(reads, commands)
    combinations = np.vstack([controller.B, controller.D])
    if len(combinations) < len(reads):
        # State feedback reads many signals, but uses few combinations of them.
        names, selection = tuple(map(str, range(len(combinations)))), np.eye(len(combinations))
        plant = replace(plant, C=combinations @ plant.C, D=combinations @ plant.D, outputs=names)
        controller = replace(
            controller, B=selection[: len(controller.A)], D=selection[len(controller.A) :], inputs=names
        )
        combinations = selection
    rigid = np.pad(uncontrollable_rigid_body(model), ((0, len(plant.A) - model.order), (0, 0)))
    fixed_poles, basis = [poles_of(plant.A, rigid)], complement(rigid)
    plant = restricted(plant, basis)
    for dual in (False, True):
        A, B = (plant.A.T, (combinations @ plant.C).T) if dual else (plant.A, plant.B)
        hidden = uncontrollable_subspace(A, unit_columns(B))
        if hidden.size:
            fixed_poles.append(poles_of(A, hidden))
            kept = complement(hidden)
            plant, basis = restricted(plant, kept), basis @ kept
    return BrokenLoop(plant, controller, basis, np.concatenate(fixed_poles), wiring.hardware.delay)


def close(loop: Realization, *, shapes: bool = True) -> ClosedLoop:
    """Close the loop, with no minus sign. Without ``shapes`` it has no eigenvectors, which halves the time."""
    system = sensitivity(loop)
    values, vectors = linalg.eig(system.A) if shapes else (linalg.eigvals(system.A), np.zeros((0, 0)))
    return ClosedLoop(system, values, vectors)


def slightly_delayed(closed: ClosedLoop, delay: float) -> ClosedLoop:
    """Return a continuous loop with its poles moved by a short delay, which adds ``-delay u'`` to its commands."""
    system = closed.system
    system = replace(system, A=system.A - delay * system.B @ (system.C @ system.A))
    values, vectors = linalg.eig(system.A)
    return ClosedLoop(system, values, vectors)


def _sampled(plant: Realization, dt: float, delay: float) -> Realization:
    """Return the plant at the sample instants behind its delay, unless that takes too many states."""
    steps, count = delay_samples(delay, dt), len(plant.inputs)
    if steps * count > MAX_DELAY_STATES:
        raise InputError(
            f"A delay of {delay:g} s spans {steps} samples on each of {count} actuators, and margins holds at "
            f"most {MAX_DELAY_STATES} in all. Lengthen the sample time, or check the continuous controller."
        )
    return sampled_with_delay(plant, dt, delay)
