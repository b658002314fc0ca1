"""Connecting systems: in series, side by side, in feedback, and through a delay."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from ..common.checks import Flags, Floats
from ..common.errors import InputError, SolverError, listed, warn
from .frequency import resolvent, resonance_grid
from .realization import Realization, static_system

# The order of the Padé approximant that stands for a delay behind a continuous controller. Each output
# gains this many states. PADE_MAX_PHASE is the phase lag, in radians, up to which it is right to 1e-4.
PADE_ORDER = 8
PADE_MAX_PHASE = 7.0
# The most states that the sections may add to a loop. It bounds the time of dense eigenvalue problems.
_MAX_PADE_STATES = 1000
# Where the loop gain is below the first of these, a wrong phase changes the response by at most twice as much, so
# the sections need not hold there. A resonance beyond them with more than the second gives a warning.
_SLIGHT_GAIN, _NOTABLE_GAIN = 1e-3, 0.025
# Sections that only add accuracy, above the last crossover, stop at this many states.
_MAX_REFINING_STATES = 400
# An algebraic loop is singular if an eigenvalue of its gain is this close to 1. Solving it would then lose
# half of the digits.
_SINGULAR_LOOP = 1e-8
# A delay is short if it turns the loop's fastest pole by less than this angle, in radians. It is then taken to
# first order, which errs by the square of this, since the poles of a Padé approximant would swamp the loop's own.
_SHORT_DELAY_PHASE = 1e-3


def in_series(first: Realization, second: Realization) -> Realization:
    """Feed the outputs of one system to the inputs of another. The states of the first come first."""
    A = np.block([[first.A, np.zeros((len(first.A), len(second.A)))], [second.B @ first.C, second.A]])
    B, C = np.vstack([first.B, second.B @ first.D]), np.hstack([second.D @ first.C, second.C])
    return Realization(A, B, C, second.D @ first.D, first.inputs, second.outputs, first.dt)


def side_by_side(systems: Sequence[Realization]) -> Realization:
    """Join systems without coupling them. States, inputs and outputs keep the order of the systems."""
    A, B, C, D = (linalg.block_diag(*(getattr(system, name) for system in systems)) for name in "ABCD")
    inputs = tuple(name for system in systems for name in system.inputs)
    outputs = tuple(name for system in systems for name in system.outputs)
    return Realization(A, B, C, D, inputs, outputs, systems[0].dt)


def identity(names: Sequence[str], dt: float = 0.0) -> Realization:
    """Return the system that passes these signals on unchanged."""
    return static_system(np.eye(len(names)), names, names, dt)


def feedback(plant: Realization, controller: Realization) -> Realization:
    """Connect a controller from the last outputs of a plant to its last inputs, with no minus sign.

    This is the lower linear fractional transformation [1]_, ``P11 + P12 K (I - P22 K)⁻¹ P21``. The result
    has the other inputs and outputs of the plant, and the plant's states before the controller's.

    References
    ----------
    .. [1] K. Zhou, J. C. Doyle and K. Glover, "Robust and Optimal Control", Prentice Hall, 1996.
    """
    kept_out = len(plant.outputs) - len(controller.inputs)
    kept_in = len(plant.inputs) - len(controller.outputs)
    size, extra = len(plant.A), len(controller.A)
    # Each block row below acts on the plant's states, the controller's states and the remaining inputs.
    outputs = np.hstack([plant.C, np.zeros((len(plant.C), extra)), plant.D[:, :kept_in]])
    command = controller.D @ outputs[kept_out:]
    command[:, size : size + extra] += controller.C
    command = loop_inverse(controller, plant.D[kept_out:, kept_in:]) @ command
    outputs += plant.D[:, kept_in:] @ command
    open_rates = np.hstack([plant.A, np.zeros((size, extra)), plant.B[:, :kept_in]])
    rates = np.vstack([open_rates + plant.B[:, kept_in:] @ command, controller.B @ outputs[kept_out:]])
    rates[size:, size : size + extra] += controller.A
    A, B = np.hsplit(rates, [size + extra])
    C, D = np.hsplit(outputs[:kept_out], [size + extra])
    return Realization(A, B, C, D, plant.inputs[:kept_in], plant.outputs[:kept_out], plant.dt)


def loop_inverse(controller: Realization, feedthrough: Floats) -> Floats:
    """Return ``(I - D_controller D_plant)⁻¹``, which solves the algebraic loop through the feedthrough."""
    gain = controller.D @ feedthrough
    if not gain.any():
        return np.eye(len(gain))
    if np.abs(1 - np.linalg.eigvals(gain)).min() < _SINGULAR_LOOP:
        names = [name for name, row in zip(controller.outputs, gain, strict=True) if row.any()]
        raise InputError(
            f"The algebraic loop from {listed(names)} through the sensors and back has a gain of 1, so it has "
            "no solution. Change the controller's direct gain, or give the actuators a bandwidth."
        )
    return np.linalg.inv(np.eye(len(gain)) - gain)


def sensitivity(loop_gain: Realization) -> Realization:
    """Return the sensitivity ``S = (I - L)⁻¹`` of a loop gain ``L`` that is closed with no minus sign."""
    inputs, outputs = loop_gain.inputs, loop_gain.outputs
    # The junction adds an outside signal to the output of L. The sum is the result and the input of L.
    summing = np.tile(np.eye(len(inputs)), (2, 2))
    return feedback(static_system(summing, inputs + outputs, outputs + inputs, loop_gain.dt), loop_gain)


def observer(plant: Realization, gain: Floats, estimated: Floats, names: Sequence[str]) -> Realization:
    """Return the observer ``x' = A x + B u + gain (y - C x - D u)``, from ``[y; u]`` to ``estimated @ x``."""
    count, known = len(plant.outputs), plant.outputs + plant.inputs
    # A copy of the plant has the innovation as its last output and as its last input.
    B = np.hstack([np.zeros_like(gain), plant.B, gain])
    D = np.pad(np.hstack([np.eye(count), -plant.D]), ((len(names), 0), (0, count)))
    C = np.vstack([estimated, -plant.C])
    copy = replace(plant, B=B, C=C, D=D, inputs=known + plant.outputs, outputs=(*names, *plant.outputs))
    return feedback(copy, identity(plant.outputs, plant.dt))


def observer_controller(plant: Realization, observer_gain: Floats, state_gain: Floats) -> Realization:
    """Return the controller from ``y`` to ``u = -state_gain @ x``, where ``x`` is the `observer`'s estimate."""
    twice = observer(plant, observer_gain, np.vstack([-state_gain, -state_gain]), plant.inputs * 2)
    return feedback(twice, identity(plant.inputs, plant.dt))


def delayed(system: Realization, delay: float, sections: int = 1) -> Realization:
    """Follow each output of a continuous system by the Padé approximant of ``exp(-s delay)`` [1]_.

    The approximant is built for a unit delay, balanced and then scaled in time, because the coefficients
    of its polynomials would otherwise span many powers of the delay. Several ``sections`` in series share
    the delay, and hold up to as many times the frequency.

    References
    ----------
    .. [1] G. H. Golub and C. F. Van Loan, "Matrix Computations", 4th ed., Johns Hopkins University Press,
       2013.
    """
    if not delay:
        return system
    import control

    pade = control.ss(control.tf(*control.pade(1.0, PADE_ORDER)))
    balanced, (scales, _) = linalg.matrix_balance(pade.A, permute=False, separate=True)
    share = delay / sections
    single = balanced / share, pade.B / scales[:, None] / share, pade.C * scales, pade.D
    A, B, C, D = (np.kron(np.eye(len(system.outputs)), matrix) for matrix in single)
    for _ in range(sections):
        system = in_series(system, Realization(A, B, C, D, system.outputs, system.outputs))
    return system


def pade_sections(omega: float, delay: float) -> int:
    """Return how many Padé sections stand for a delay up to this frequency, in rad/s."""
    return max(1, int(np.ceil(omega * delay / PADE_MAX_PHASE)))


def most_pade_sections(signals: int) -> int:
    """Return how many Padé sections the analysis of a loop may put on each of so many signals."""
    return max(1, _MAX_PADE_STATES // (PADE_ORDER * signals))


def fails_with_any_delay(direct_gain: Floats) -> bool:
    """Whether a continuous loop with this gain at infinite frequency is unstable behind every delay.

    Each command comes back a delay later, times this matrix, so its spectral radius must be below 1.
    """
    return bool(np.abs(np.linalg.eigvals(direct_gain)).max(initial=0.0) >= 1 - _SINGULAR_LOOP)


def is_short_delay(delay: float, poles: Floats) -> bool:
    """Whether a loop with these poles, open and closed, needs its delay only to first order."""
    return bool(delay * np.abs(poles).max(initial=0.0) < _SHORT_DELAY_PHASE)


def delayed_feedback(plant: Realization, controller: Realization, delay: float) -> Realization:
    """Return the `feedback` through a continuous controller whose commands are `delayed`.

    A short delay adds no states. It adds the error ``-delay u'`` to the commands ``u``, where ``u'`` is their rate
    through the states of the loop without it.
    """
    count, reads = len(controller.outputs), len(controller.inputs)
    kept_out, kept_in = len(plant.outputs) - reads, len(plant.inputs) - count
    if not delay or fails_with_any_delay(controller.D @ plant.D[kept_out:, kept_in:]):
        return feedback(plant, delayed(controller, delay))
    # The errors are further inputs, and the commands are further outputs.
    B, D = (np.hstack([matrix, matrix[:, kept_in:]]) for matrix in (plant.B, plant.D))
    C = np.vstack([np.zeros((count, len(plant.A))), plant.C])
    D = np.vstack([np.eye(count, D.shape[1], kept_in + count), D])
    names = plant.inputs + controller.outputs, controller.outputs + plant.outputs
    loop = feedback(Realization(plant.A, B, C, D, *names), controller)
    poles = np.concatenate([linalg.eigvals(each.A) for each in (loop, plant, controller)])
    if not is_short_delay(delay, poles):
        half = plant.select(plant.outputs[kept_out:], plant.inputs[kept_in:])
        return feedback(
            plant, delayed(controller, delay, _sections_for(in_series(half, controller), poles, delay))
        )
    (B, of_error), error = np.hsplit(loop.B, [kept_in]), -delay * loop.C[:count]
    A, B = (matrix + of_error @ (error @ matrix) for matrix in (loop.A, B))
    C = loop.C[count:] + loop.D[count:, kept_in:] @ error @ loop.A
    return Realization(A, B, C, loop.D[count:, :kept_in], plant.inputs[:kept_in], plant.outputs[:kept_out])


def _sections_for(gain: Realization, poles: Floats, delay: float) -> int:
    """Return how many Padé sections a loop needs, given its gain and its poles, open and closed.

    They must hold up to the last gain crossover, which decides stability, and should hold at every resonance
    on which the loop acts.
    """
    omega, count = resonance_grid(poles), len(gain.outputs)
    sizes = np.abs(np.linalg.eigvals(resolvent(gain)(1j * omega))).max(axis=1)
    resonant = omega <= np.abs(poles.imag).max() + 1 / delay

    def highest(flags: Flags) -> float:
        """Return the frequency that follows the last flagged one."""
        return float(np.r_[omega[1:], omega[-1]][flags].max(initial=0.0))

    crossover = highest(sizes >= 1)
    if (needed := pade_sections(crossover, delay)) > most_pade_sections(count):
        raise unresolved_delay(crossover, delay)
    wanted = pade_sections(highest(resonant & (sizes >= _SLIGHT_GAIN)), delay)
    sections = max(needed, min(wanted, _MAX_REFINING_STATES // (PADE_ORDER * count)))
    valid_up_to = PADE_MAX_PHASE * sections / delay
    if (left := sizes[resonant & (omega > valid_up_to)].max(initial=0.0)) > _NOTABLE_GAIN:
        warn(
            f"The model of the delay holds only up to {valid_up_to / (2 * np.pi):.4g} Hz, and the loop gain still "
            f"reaches {left:.2g} above that, so the response there is inexact. Give the hardware a sample_time, "
            "for which the delay is exact."
        )
    return sections


def unresolved_delay(crossover: float, delay: float) -> SolverError:
    """Return the error for a gain crossover, in rad/s, that lies beyond `most_pade_sections`."""
    return SolverError(
        f"The loop gain reaches 1 at {crossover / (2 * np.pi):.4g} Hz, too high to resolve behind a delay of "
        f"{delay:g} s. Give the hardware a sample_time or a bandwidth."
    )
