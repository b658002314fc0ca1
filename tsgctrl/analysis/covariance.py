"""The variance of a loop's outputs under white noise of unit intensity, continuous or sampled."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import linalg

from ..common.checks import Flags, Floats, Ints
from ..common.errors import InputError
from ..controllers.wiring import Wiring
from ..lti.interconnect import delayed_feedback, feedback
from ..lti.lyapunov import covariance_factor, finite_gramian, lyapunov_cholesky
from ..lti.realization import Realization
from ..lti.sampling import delay_samples, delayed_hold, with_constant_input, zoh
from ..models.plant import Model
from .stable_split import stable_split

# Takes the indices of some noise inputs, and gives each output's variance and whether it grows without bound.
Variance: TypeAlias = Callable[[Ints], tuple[Floats, Flags]]

# The most delayed commands that a sampled loop may have. Each is a state of its dense Lyapunov equations.
_MAX_DELAYED_COMMANDS = 1000


def continuous_variance(model: Model, opened: Realization, wiring: Wiring) -> Variance:
    """Return the variance of a continuous loop, ``diag(C P Cᵀ)`` with ``A P + P Aᵀ + B Bᵀ = 0``.

    Noise that passes straight through to an output is left out.
    """
    split = stable_split(model, delayed_feedback(opened, wiring.linearization, wiring.delay))
    system, stable = split.system, split.stable

    def variance(columns: Ints) -> tuple[Floats, Flags]:
        factor = stable.right @ lyapunov_cholesky(stable.A, stable.left @ system.B[:, columns])
        return ((system.C @ factor) ** 2).sum(axis=1), split.grows(system.C, system.B[:, columns])

    return variance


def sampled_variance(model: Model, opened: Realization, wiring: Wiring) -> Variance:
    """Return the variance of a sampled loop, as its exact mean over a period.

    Sensor noise is drawn at each sample, and other noise acts between the samples too. A discrete Lyapunov
    equation gives the covariance at the samples [1]_, and Van Loan's integrals [2]_ carry it through the period.

    References
    ----------
    .. [1] K. J. Astrom and B. Wittenmark, "Computer-Controlled Systems: Theory and Design", 3rd ed.,
       Prentice Hall, 1997.
    .. [2] C. F. Van Loan, "Computing integrals involving the matrix exponential", IEEE Transactions on
       Automatic Control 23(3), 395-404, 1978.
    """
    controller, delay, size = wiring.linearization, wiring.hardware.delay, len(opened.A)
    dt, count, reported = controller.dt, len(controller.outputs), len(opened.C) - len(controller.inputs)
    sources, steps = opened.B.shape[1] - count, delay_samples(delay, dt)
    if steps * count > _MAX_DELAYED_COMMANDS:
        raise InputError(
            f"The delay holds {steps * count} commands, and the limit is {_MAX_DELAYED_COMMANDS}. "
            "Lengthen the sample time, or analyse the continuous controller."
        )
    B_noise, B_command = np.hsplit(opened.B, [sources])
    is_sensor_noise = np.arange(sources) >= sources - len(wiring.noise)
    # The augmented state is the plant's, the delayed commands from the oldest on, and the present command.
    feedthrough = bool(opened.D[reported:, sources:].any())
    step, spans, starts = delayed_hold(opened.A, B_command, dt, delay, feedthrough=feedthrough)
    kept, augmented = len(step), np.eye(step.shape[1])
    C = np.hstack([opened.C, opened.D[:, sources:]])
    outputs = np.vstack([augmented, C[reported:] @ augmented[: size + count]])
    # The inputs are what noise adds to each state over a period, the sensors' noise, and the command.
    direct = np.zeros((len(outputs), size + sources))
    direct[len(augmented) :, size:] = opened.D[reported:, :sources] * is_sensor_noise / np.sqrt(dt)
    B, D = (
        np.hstack([np.eye(kept, size), np.zeros((kept, sources)), step[:, kept:]]),
        np.hstack([direct, outputs[:, kept:]]),
    )
    unnamed = ("",) * B.shape[1], ("",) * len(outputs)
    split = stable_split(
        model, feedback(Realization(step[:, :kept], B, outputs[:, :kept], D, *unnamed, dt), controller)
    )
    loop, stable = split.system, split.stable
    A_hold = with_constant_input(opened.A, B_command)
    A_averaging = np.block([[opened.A, np.eye(size) / dt], [0 * opened.A, opened.A]])

    def variance(columns: Ints) -> tuple[Floats, Flags]:
        # One Gramian gives the covariance of the noise that enters within a period, both at the end of the
        # period and as a mean over it.
        gramian = finite_gramian(A_averaging, np.vstack([0 * B_noise[:, columns], B_noise[:, columns]]), dt)
        mean = gramian[size:, size:] - gramian[:size, size:]
        total = np.einsum("ij,ij->i", opened.C[:reported] @ mean, opened.C[:reported])
        noise_factor = linalg.block_diag(
            covariance_factor(gramian[size:, size:]), np.eye(sources)[:, columns]
        )
        factor = stable.right @ lyapunov_cholesky(stable.A, stable.left @ loop.B @ noise_factor, sampled=True)
        state_factor = np.hstack([loop.C @ factor, loop.D @ noise_factor])
        for start, span in zip(starts, spans, strict=True):
            summed = finite_gramian(A_hold, start @ state_factor, span)
            total += np.einsum("ij,ij->i", C[:reported] @ summed, C[:reported]) / dt
        increments = np.vstack([zoh(opened.A, B_noise[:, columns], dt)[1], np.eye(sources)[:, columns]])
        return np.maximum(total, 0.0), split.grows(C[:reported] @ starts[0] @ loop.C, loop.B @ increments)

    return variance
