"""Discretisation: exact behind a hold or a delay, of a quadratic cost, and by Tustin's rule."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..common.checks import TINY, Floats
from .lyapunov import exponential_integral
from .realization import Realization

# A delay within this fraction of a period of a whole number of periods counts as whole. It must exceed the
# round-off of delay / dt, and be far below any delay that is meant.
_WHOLE_SAMPLE = 1e-9
# "Just short of" a whole sample is by this fraction of a period. It must exceed the fraction that counts as whole.
JUST_SHORT = 1e-6
# A delay up to this fraction of a period above a whole number of them may well lie below it on real hardware.
_NEARLY_WHOLE = 1e-2
# A sampled pole below this magnitude counts as at the origin. Its motion is gone within one sample, and its
# logarithm would mostly show round-off.
_AT_ORIGIN = 1e-9

LESS_DELAY_FAILS = (
    "The loop is unstable if the delay falls just short of its whole number of samples, because a reading then "
    "shows the next command. Give the actuators a bandwidth, or give the true latency as the delay."
)


def hold(A: Floats, B: Floats, order: int) -> Callable[[float], list[Floats]]:
    """Return the exact step of ``x' = A x + B u`` behind a hold of order 0 or 1, as a function of its length.

    The function gives the matrices that multiply the state, the input at the start and, for order 1, the
    change of the input over the step. All are blocks of one exponential [1]_, that of ``A`` bordered by
    ``B`` and by an integrator for the ramp. ``A`` is balanced and the columns of ``B`` are normalised
    first, so that units do not decide how often the exponential is squared.

    References
    ----------
    .. [1] C. F. Van Loan, "Computing integrals involving the matrix exponential", IEEE Transactions on
       Automatic Control 23(3), 395-404, 1978.
    """
    size, count = B.shape
    A, (scales, _) = linalg.matrix_balance(A, permute=False, separate=True)
    B = B / scales[:, None]
    norms = np.maximum(np.abs(B).max(axis=0, initial=0.0), TINY)

    def step(span: float) -> list[Floats]:
        bordered = np.zeros((size + (order + 1) * count,) * 2)
        bordered[:size, : size + count] = np.hstack([A * span, B / norms])
        bordered[size : size + order * count, size + count :] = np.eye(order * count)
        rows = scales[:, None] * linalg.expm(bordered)[:size]
        of_state, *of_inputs = np.hsplit(rows, size + count * np.arange(order + 1))
        return [of_state / scales, *(block * norms * span for block in of_inputs)]

    return step


def zoh(A: Floats, B: Floats, time: float) -> tuple[Floats, Floats]:
    """Return ``exp(A time)`` and the integral of ``exp(A t) B``: the step behind a zero-order `hold`."""
    of_state, of_input = hold(A, B, 0)(time)
    return of_state, of_input


def sampled(system: Realization, dt: float) -> Realization:
    """Return the system at its sample instants, behind a zero-order hold. A period of 0 returns it as it is."""
    if not dt:
        return system
    A, B = zoh(system.A, system.B, dt)
    return replace(system, A=A, B=B, dt=dt)


class DelayedHold(NamedTuple):
    """One period of a system whose commands pass through a delay and a zero-order hold.

    The matrices act on the state, the commands still on their way from the oldest on, and the new command.
    """

    transition: Floats  # gives the state and the commands on their way at the next sample
    spans: list[float]  # the lengths of the one or two intervals in which the applied command is constant
    starts: list[Floats]  # give the state and the applied command at the start of each interval


def delay_samples(delay: float, dt: float) -> int:
    """Return how many commands are on their way at a sample: the delay in periods, rounded up."""
    return int(np.ceil(delay / dt - _WHOLE_SAMPLE))


def split_delay(delay: float, dt: float) -> tuple[int, float]:
    """Return the whole periods in a delay, and the fraction of a period that is left. Round-off leaves none."""
    whole = -delay_samples(-delay, dt)
    return whole, 0.0 if whole == delay_samples(delay, dt) else delay / dt - whole


def just_short_of_whole(delay: float, dt: float) -> float | None:
    """Return a delay just short of the one or more whole periods that this one is or barely exceeds, or None."""
    whole, fraction = split_delay(delay, dt) if dt else (0, 0.0)
    return (whole - JUST_SHORT) * dt if whole and fraction < _NEARLY_WHOLE else None


def delayed_hold(A: Floats, B: Floats, dt: float, delay: float, *, feedthrough: bool = False) -> DelayedHold:
    """Discretise ``x' = A x + B u(t - delay)`` exactly, with past commands as further states [1]_.

    Unless the delay is a whole number of periods, the applied command changes once within each period. The
    steps over the two intervals are multiplied, which stays accurate when one of them is very short.

    With ``feedthrough``, the oldest command is always the one that acts just before the sample, which a
    reading shows. If the delay is a whole number of periods, that takes one more than the motion needs.

    References
    ----------
    .. [1] K. J. Astrom and B. Wittenmark, "Computer-Controlled Systems: Theory and Design", 3rd ed.,
       Prentice Hall, 1997.
    """
    (size, count), (whole, fraction) = B.shape, split_delay(delay, dt)
    spent = int(feedthrough and not fraction)
    samples = whole + bool(fraction) + spent
    width = size + (samples + 1) * count
    spans = [delay - whole * dt, samples * dt - delay] if fraction else [dt]
    step, state, starts = hold(A, B, 0), np.eye(size, width), []
    for k, span in enumerate(spans, spent):
        starts.append(np.vstack([state, np.eye(count, width, size + k * count)]))
        of_state, of_input = step(span)
        state = of_state @ state if k > spent else np.pad(of_state, ((0, 0), (0, width - size)))
        state[:, size + k * count : size + (k + 1) * count] += of_input
    return DelayedHold(np.vstack([state, np.eye(samples * count, width, size + count)]), spans, starts)


def sampled_with_delay(system: Realization, dt: float, delay: float) -> Realization:
    """Return the system at its sample instants behind a `delayed_hold`. Its own states come first.

    A sampled controller reads, then acts. A command that arrives exactly at a sample, as it does with no delay,
    acts after that reading. So the result has no feedthrough, and is continuous as the delay falls to any whole
    number of periods. The system's own feedthrough shows the oldest of the past commands.
    """
    transition = delayed_hold(system.A, system.B, dt, delay, feedthrough=bool(system.D.any())).transition
    direct = np.hstack([system.C, system.D])
    outputs = np.pad(direct, ((0, 0), (0, transition.shape[1] - direct.shape[1])))
    (A, B), (C, D) = np.hsplit(transition, [len(transition)]), np.hsplit(outputs, [len(transition)])
    return replace(system, A=A, B=B, C=C, D=D, dt=dt)


def sampled_cost(A: Floats, B: Floats, weight: Floats, dt: float) -> Floats:
    """Return the weight on ``[x; u]`` at a sample that equals the integral of ``weight`` over the next period.

    Behind a zero-order hold ``[x; u]`` moves by ``F = [[A, B], [0, 0]]``, so this is the integral of
    ``exp(Fᵀ t) weight exp(F t)`` [1]_. Each column of ``B`` is first scaled to the size of ``A``.

    References
    ----------
    .. [1] C. F. Van Loan, "Computing integrals involving the matrix exponential", IEEE Transactions on
       Automatic Control 23(3), 395-404, 1978.
    """
    input_sizes = np.abs(B).sum(axis=0) / (np.abs(A).max(initial=0.0) or 1.0)
    sizes = np.r_[np.ones(len(A)), np.where(input_sizes > 0, input_sizes, 1.0)]
    scales = np.outer(sizes, sizes)
    return exponential_integral((with_constant_input(A, B) / sizes).T, weight / scales, dt) * scales


def with_constant_input(A: Floats, B: Floats) -> Floats:
    """Return ``[[A, B], [0, 0]]``, the state matrix of ``[x; u]`` while ``u`` is constant."""
    return np.vstack([np.hstack([A, B]), np.zeros((B.shape[1], len(A) + B.shape[1]))])


def tustin(system: Realization, dt: float, *, symmetric: bool = False) -> Realization:
    """Discretise a continuous system by Tustin's rule [1]_, ``s = (2 / dt) (z - 1) / (z + 1)``.

    The rule keeps stability and the H∞ norm. A period of 0 returns the system as it is. The states are
    scaled as by ``scipy.signal.cont2discrete``, with the factor ``dt`` in ``B``; campaign journals hash
    these matrices, so that must stay. With ``symmetric``, ``B`` and ``C`` each take ``√dt``, which keeps
    the Gramians too.

    References
    ----------
    .. [1] A. Tustin, "A method of analysing the behaviour of linear systems in terms of time series",
       Journal of the Institution of Electrical Engineers, Part IIA 94(1), 130-142, 1947.
    """
    if not dt or not len(system.A):
        return replace(system, dt=dt)
    eye, half_step = np.eye(len(system.A)), dt / 2 * system.A
    implicit = eye - half_step
    A, B = linalg.solve(implicit, eye + half_step), linalg.solve(implicit, dt * system.B)
    C, D = linalg.solve(implicit.T, system.C.T).T, system.D + system.C @ B / 2
    scale = np.sqrt(dt) if symmetric else 1.0
    return replace(system, A=A, B=B / scale, C=C * scale, D=D, dt=dt)


def inverse_tustin(system: Realization) -> Realization:
    """Return the continuous system that the symmetric `tustin` maps to this one, or a continuous one as it is."""
    if not system.dt:
        return system
    eye, rate = np.eye(len(system.A)), 2 / system.dt
    inverse, scale = np.linalg.inv(eye + system.A), np.sqrt(2 * rate)
    A, B, C = rate * inverse @ (system.A - eye), scale * inverse @ system.B, scale * system.C @ inverse
    return replace(system, A=A, B=B, C=C, D=system.D - system.C @ inverse @ system.B, dt=0.0)


def continuous_poles(values: Floats, dt: float) -> Floats:
    """Return ``log(z) / dt`` for the eigenvalues of a sampled system. Those at the origin become -inf."""
    if not dt:
        return values
    with np.errstate(divide="ignore"):
        sizes = np.where(np.abs(values) > _AT_ORIGIN, np.abs(values), 0.0)
        return np.log(sizes) / dt + 1j * np.angle(values) / dt
