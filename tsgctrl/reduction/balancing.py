"""Balanced reduction of the stable states, which keeps the DC gain and every nondecaying state."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..common.checks import Floats
from ..common.errors import InputError, SolverError
from ..equations.linear import SecondOrderSystem, StateForm
from ..lti.lyapunov import lyapunov_cholesky
from ..lti.poles import split_by_poles
from ..lti.realization import Realization
from ..mechanics.modes import Modes
from ..signals.names import AnySignal
from .error import Reference

# Hankel singular values below this fraction of the largest count as zero. Their error is of the order of
# EPSILON times the largest, and balancing divides by their square roots, so the cut must lie well above that.
_NEGLIGIBLE_HANKEL_VALUE = 1e-11
# Passes of scaling the inputs and the outputs in turn to a peak gain of 1. The scales only weight the
# signals against each other, so they need not converge.
_SCALING_PASSES = 4
# An order is allowed only if the first discarded Hankel value is below a fraction of the last one kept.
# After an even number of states the two need only be distinct beyond round-off, which keeps the model stable.
_EVEN_CUT_RATIO = 1 - 1e-6
# After an odd number they must differ clearly, because a lightly damped mode has two nearly equal values.
_ODD_CUT_RATIO = 0.8


@dataclass(frozen=True, eq=False)
class BalancedForm:
    """A `StateForm` in balanced states, which obey ``x' = A x + B u``.

    The parent's states are approximated by ``right @ x + static @ u``, and ``left`` projects them onto ``x``.
    """

    parent: StateForm
    A: Floats
    B: Floats
    right: Floats
    left: Floats
    static: Floats

    @property
    def full(self) -> SecondOrderSystem:
        return self.parent.full

    @property
    def order(self) -> int:
        return len(self.A)

    def labels(self) -> list[str]:
        return [f"balanced[{k}]" for k in range(len(self.A))]

    def modal_states(self) -> tuple[Modes, Floats]:
        modes, to_modal = self.parent.modal_states()
        return modes, self.right if to_modal is None else to_modal @ self.right

    def realize(self, outputs: Sequence[AnySignal]) -> Realization:
        original = self.parent.realize(outputs)
        C, D = original.C @ self.right, original.D + original.C @ self.static
        return Realization(self.A, self.B, C, D, original.inputs, original.outputs)

    def transforms(self) -> tuple[Floats, Floats]:
        to_physical, from_physical = self.parent.transforms()
        return to_physical @ self.right, self.left @ from_physical


class Balancing:
    """Square-root balancing [1]_ [2]_ of the stable part of a system.

    With Cholesky factors ``P = S Sᵀ`` and ``Q = R Rᵀ`` of the controllability and observability Gramians, the
    singular value decomposition ``Rᵀ S = U Σ Vᵀ`` gives the Hankel singular values Σ and the projections
    ``right = S V / √Σ`` and ``left = (R U / √Σ)ᵀ``. Each kind of signal is first scaled to a peak gain of 1,
    so that the result does not depend on units.

    References
    ----------
    .. [1] B. C. Moore, "Principal component analysis in linear systems: controllability, observability,
       and model reduction", IEEE Transactions on Automatic Control 26(1), 17-32, 1981.
    .. [2] A. J. Laub, M. T. Heath, C. C. Paige and R. C. Ward, "Computation of system balancing
       transformations and other applications of simultaneous diagonalization algorithms", IEEE
       Transactions on Automatic Control 32(2), 115-122, 1987.
    """

    def __init__(self, parent: StateForm, reference: Reference) -> None:
        self.parent, self.system = parent, parent.realize(parent.full.outputs)
        self.stable, self.nondecaying = split_by_poles(self.system.A)
        if not len(self.stable.A):
            raise InputError(
                'Balanced truncation needs damping, and no mode here decays. Use method="modal", '
                "or give the structure damping."
            )
        output_scales, input_scales = np.ones(len(self.system.C)), np.ones(self.system.B.shape[1])
        for _ in range(_SCALING_PASSES):
            input_scales = 1 / (output_scales[:, None] * reference.peaks).max(axis=0)
            output_scales = 1 / (reference.peaks * input_scales).max(axis=1)
        controllability_factor = lyapunov_cholesky(
            self.stable.A, self.stable.left @ self.system.B * input_scales
        )
        observability_factor = lyapunov_cholesky(
            self.stable.A.T, (self.system.C @ self.stable.right).T * output_scales
        )
        U, values, Vt = linalg.svd(observability_factor.T @ controllability_factor)
        count = int((values > _NEGLIGIBLE_HANKEL_VALUE * values[0]).sum())
        self.hankel_values = values[:count]
        self.right = controllability_factor @ Vt[:count].T / np.sqrt(self.hankel_values)
        self.left = (observability_factor @ U[:, :count] / np.sqrt(self.hankel_values)).T
        if not count:
            raise InputError(
                'No input reaches any output, so there is nothing to balance. Use method="modal".'
            )

    def orders(self) -> list[int]:
        """The orders that separate neither equal Hankel values nor the nearly equal pair of one mode."""
        ratios = np.r_[self.hankel_values[1:], 0.0] / self.hankel_values
        cuts = [
            k + 1 for k, ratio in enumerate(ratios) if ratio < (_EVEN_CUT_RATIO if k % 2 else _ODD_CUT_RATIO)
        ]
        return [len(self.nondecaying.A) + cut for cut in cuts]

    def form(self, order: int) -> BalancedForm:
        """The balanced singular perturbation approximation [1]_ of this order.

        The discarded states are residualized, which keeps the DC gain. This is computed as the balanced
        truncation of the reciprocal system ``G(1/s)``, which has the same Gramians and the state matrix
        ``A⁻¹``. The nondecaying states are appended unchanged, and count towards the order.

        References
        ----------
        .. [1] Y. Liu and B. D. O. Anderson, "Singular perturbation approximation of balanced systems",
           International Journal of Control 50, 1379-1405, 1989.
        """
        stable, nondecaying, count = self.stable, self.nondecaying, order - len(self.nondecaying.A)
        right, left = self.right[:, :count], self.left[:count]
        reciprocal_right, reciprocal_B = np.hsplit(
            np.linalg.solve(stable.A, np.hstack([right, stable.left @ self.system.B])), [count]
        )
        A = np.linalg.inv(left @ reciprocal_right)
        if np.linalg.eigvals(A).real.max() >= 0:
            raise SolverError(
                f'Round-off leaves the balanced model of order {order} unstable. Lower it, or use method="modal".'
            )
        B = A @ left @ reciprocal_B
        return BalancedForm(
            self.parent,
            linalg.block_diag(A, nondecaying.A),
            np.vstack([B, nondecaying.left @ self.system.B]),
            np.hstack([stable.right @ reciprocal_right @ A, nondecaying.right]),
            np.vstack([left @ stable.left, nondecaying.left]),
            stable.right @ (reciprocal_right @ B - reciprocal_B),
        )
