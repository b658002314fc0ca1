"""The frequency responses of a loop with its hardware: the loop gain, and the plant open and closed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..analysis.broken_loop import BrokenLoop
from ..common.checks import Floats
from ..controllers.loop import open_loop
from ..controllers.wiring import Wiring
from ..lti.frequency import chunks, resolvent
from ..lti.realization import Realization
from ..models.plant import Model

# A pattern of commands counts as unused if its singular value is below this fraction of the largest, once
# rows and columns are scaled. It lies just above round-off, so that nothing that could be seen is lost.
_UNUSED_PATTERN = 1e-13


@dataclass(frozen=True, eq=False)
class LoopResponse:
    """Complex gains at some frequencies, which are the first axis of each array."""

    omega: Floats
    loop_gains: Floats  # the eigenvalues of the loop gain under negative feedback, the largest first
    open: Floats  # (frequencies, outputs, inputs)
    closed: Floats


def loop_response(
    model: Model, wiring: Wiring, outputs: Sequence[str], inputs: Sequence[str], omega: Floats
) -> LoopResponse:
    """Evaluate the loop at these frequencies in rad/s, with its lags, its sampling and its exact delay.

    A sine ``d`` gives the commands ``u = (I - L)⁻¹ K P_rd d``, where ``L`` is the loop gain and ``K`` the
    controller, both at ``z = exp(jωT)`` if they are sampled, and ``P_rd`` is the continuous plant from the
    input to the readings. The outputs are ``P_yd d + P_yu H u``, where ``H`` is the delay, times
    ``(1 - exp(-jωT)) / (jωT)`` for a zero-order hold. A sampled loop also answers at the aliases of ω. This is
    its answer at ω itself, which holds on both sides of the Nyquist frequency.
    """
    plant, controller = _halves(model, wiring, tuple(outputs), tuple(inputs))
    dt, delay, rows, columns = controller.dt, wiring.delay, len(outputs), len(inputs)
    of_plant, of_controller = resolvent(plant), resolvent(controller)
    if dt:  # Further whole samples of delay only turn the phase, so they need no states.
        whole = dt * max(np.floor(delay / dt) - 1, 0)
        inner = plant.select(controller.inputs, controller.outputs)
        broken = BrokenLoop(inner, controller, np.eye(len(inner.A)), np.zeros(0), delay)
        of_loop = resolvent(broken.gain(delay - whole))
    parts = []
    for s in chunks(1j * omega, plant.D.size):
        z, lag = np.exp(s * dt) if dt else s, np.exp(-s * delay)[:, None, None]
        P, K = of_plant(s), of_controller(z)
        if dt:
            L = of_loop(z) * np.exp(-s * whole)[:, None, None]
            lag = lag * (-np.expm1(-s * dt) / (s * dt))[:, None, None]
        else:
            L = K @ P[:, rows:, columns:] * lag
        commands = np.linalg.solve(np.eye(L.shape[1]) - L, K @ P[:, rows:, :columns])
        direct = P[:, :rows, :columns]
        parts.append((-np.linalg.eigvals(L), direct, direct + lag * P[:, :rows, columns:] @ commands))
    gains, before, after = map(np.concatenate, zip(*parts, strict=True))
    return LoopResponse(omega, np.take_along_axis(gains, np.argsort(-np.abs(gains)), 1), before, after)


def command_patterns(controller: Realization) -> tuple[Floats, Floats]:
    """Return a basis of the commands that a controller can give, and a left inverse of it.

    One that was designed on a few modes moves hundreds of actuators in only a few patterns. The loop gain
    between those patterns has the same nonzero eigenvalues as that between the actuators.
    """
    both = np.hstack([controller.C, controller.D])
    if not both.any():
        return np.eye(len(both), 1), np.eye(1, len(both))
    both = both[:, both.any(axis=0)]
    both = both / np.abs(both).max(axis=0)
    sizes = np.where(both.any(axis=1), np.abs(both).max(axis=1), 1.0)[:, None]
    basis = linalg.orth(both / sizes, _UNUSED_PATTERN)
    return basis * sizes, (basis / sizes).T


def _halves(
    model: Model, wiring: Wiring, outputs: tuple[str, ...], inputs: tuple[str, ...]
) -> tuple[Realization, Realization]:
    """Return the plant behind its lags and the controller, joined by as few signals as will do.

    The plant runs from the inputs and the commands to the outputs and the readings.
    """
    law = wiring.linearization
    reads, commands = (f"read_{n}" for n in law.inputs), (f"command_{n}" for n in law.outputs)
    plant = open_loop(model, wiring, outputs).select((*outputs, *reads), (*inputs, *commands))
    patterns, inverse = command_patterns(law)
    read = np.vstack([law.B, inverse @ law.D])
    mixes, read = (
        (read, np.eye(len(read))) if len(read) < len(law.inputs) else (np.eye(len(law.inputs)), read)
    )
    left, right = (
        linalg.block_diag(np.eye(len(outputs)), mixes),
        linalg.block_diag(np.eye(len(inputs)), patterns),
    )
    readings = tuple(f"reading {k}" for k in range(len(mixes)))
    moves = tuple(f"pattern {k}" for k in range(len(inverse)))
    matrices = plant.A, plant.B @ right, left @ plant.C, left @ plant.D @ right
    B, D = np.vsplit(read, [len(law.A)])
    return (
        Realization(*matrices, inputs + moves, outputs + readings),
        replace(law, B=B, C=inverse @ law.C, D=D, inputs=readings, outputs=moves),
    )
