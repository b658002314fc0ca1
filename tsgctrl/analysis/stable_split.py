"""The split of a loop into its stable and its nondecaying states, for the analysis of its response."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from ..common.checks import EPSILON, TINY, Flags, Floats
from ..common.errors import SolverError
from ..equations.linear import slowest_omega
from ..lti.lyapunov import excited_nondecaying
from ..lti.poles import Subsystem, decaying, round_off, split_by_poles
from ..lti.realization import Realization, balanced
from ..lti.tolerances import UNDAMPED
from ..models.access import state_form
from ..models.plant import Model

# Round-off splits the double pole of a rigid-body mode by about the square root of the machine precision
# times the scale of the system. Poles within this multiple of that estimate are at zero; it is a safety factor.
_ZERO_POLE_FACTOR = 10
# An output sees the excited nondecaying states if they give more than this fraction of its row of C. It must
# lie above the round-off of the split and below any real coupling.
_VISIBLE = 1e-9
# They must also give more than this fraction of what they would give the row that sees them best. The subspace of
# a double pole, such as a free body's, is known only to about the square root of the machine precision.
_VISIBLE_SHARE = 1e-7


@dataclass(frozen=True, eq=False)
class StableSplit:
    """A diagonally balanced system, and its stable and nondecaying subsystems."""

    system: Realization
    stable: Subsystem
    nondecaying: Subsystem
    scales: Floats  # the states before balancing are these multiples of the system's

    def grows(self, C: Floats, B: Floats) -> Flags:
        """Return which of these outputs see nondecaying states that these inputs excite.

        Sizes are compared in the states before balancing, where the structure's are scaled by energy. Balancing
        gives a state that nothing depends on, such as a free body's position, an arbitrary scale.
        """
        own, scales = self.nondecaying, self.scales[:, None]
        if not own.A.size:
            return np.zeros(len(C), dtype=bool)
        right, change = np.linalg.qr(scales * own.right)
        A = np.linalg.solve(change.T, (change @ own.A).T).T
        unscaled = Subsystem(A, right, change @ own.left / scales.T)
        states = excited_nondecaying(unscaled, scales * B, sampled=bool(self.system.dt))
        rows, least = C / scales.T, max(_VISIBLE, _VISIBLE_SHARE * float(np.linalg.norm(states)))
        return np.linalg.norm(rows @ states, axis=1) > least * np.linalg.norm(rows, axis=1)


def stable_split(model: Model, system: Realization, *, undamped: bool = False) -> StableSplit:
    """Split a system, and refuse an unstable one. With ``undamped``, only poles at zero count as nondecaying."""
    scales = linalg.matrix_balance(system.A, permute=False, separate=True)[1][0]
    system = balanced(system)
    A = system.A
    noise, step = round_off(A), system.dt or 1.0
    zero = _ZERO_POLE_FACTOR * np.sqrt(
        EPSILON * np.abs(A).max() * slowest_omega(state_form(model).modal_states()[0]) * step
    )

    def exponent(value: Any) -> Any:
        return np.log(np.where(value == 0, TINY, value) + 0j) if system.dt else value + 0j

    poles = exponent(np.linalg.eigvals(A))
    growing = (
        poles[(poles.real > np.maximum(UNDAMPED * np.abs(poles), noise)) & (np.abs(poles) > zero)] / step
    )
    if len(growing):
        worst = growing[growing.real.argmax()]
        raise SolverError(
            f"The system is unstable, so its response has no bound: a motion at {abs(worst.imag) / 2 / np.pi:.4g} "
            f"Hz doubles every {np.log(2) / worst.real:.3g} s. Redesign the controller, or brace the structure."
        )
    subsystems = split_by_poles(
        A, lambda value: abs(exponent(value)) > zero and (undamped or decaying(exponent(value), noise))
    )
    return StableSplit(system, *subsystems, scales)
