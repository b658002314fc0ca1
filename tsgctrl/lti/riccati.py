"""Optimal gains from Riccati equations: conditioned, solved by Slycot or SciPy, refined and checked."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..common.checks import TINY, Floats
from ..common.errors import SolverError
from .pbh import uncontrollable_subspace
from .poles import describe_modes
from .subspaces import complement, poles_of, unit_columns
from .tolerances import SEMIDEFINITE_ROUND_OFF, UNDAMPED, ZERO_POLE

# Residuals are relative to the sum of the norms of the equation's terms.
# The largest residual that a design may have. It must be far below the uncertainty of any model, and above
# what round-off leaves on a stiff structure.
_MAX_RESIDUAL = 1e-7
# A residual this far inside the limit is good enough: no other starting point is tried, and Newton's
# iteration ends at the first step that fails to halve it.
_GOOD_RESIDUAL = 1e-2 * _MAX_RESIDUAL
# Newton's iteration ends at once at this residual, which is near the round-off of forming it.
_CONVERGED_RESIDUAL = 1e-12
# Far from the solution Newton's iteration may converge slowly. Below this residual it should converge
# quadratically, so a step that fails to halve the residual counts as stalled.
_QUADRATIC_RESIDUAL = 1e-4
_MAX_STALLED_STEPS = 4
# From a poor start each step about halves the error, so this many cover the range of double precision.
_MAX_NEWTON_STEPS = 60
# A closed-loop pole counts as stable if its growth is below this fraction of its size. It allows for the
# round-off of a pole that the gain barely moves, and is far below the threshold of an undamped mode.
_MAX_GROWTH = 1e-12
# The cost does not see a mode whose product with the unit square root of Q is below this. Round-off in Q
# becomes its square root in that factor, so this is looser than the tolerance for signals.
_UNWEIGHTED = 1e-8

_FAILURES = (np.linalg.LinAlgError, ArithmeticError, ValueError)


class OptimalGain(NamedTuple):
    """The gain in ``u = -gain @ x``, and the relative residual of its Riccati equation.

    The gain does not move the nondecaying poles that are uncontrollable, or unobservable through the cost.
    """

    gain: Floats
    residual: float
    uncontrollable_poles: Floats
    unobservable_poles: Floats


@dataclass(frozen=True, eq=False)
class _Equation:
    """The Riccati equation of the cost ``xᵀQx + 2 xᵀNu + uᵀu``, on a continuous or a sampled system."""

    A: Floats
    B: Floats
    Q: Floats
    N: Floats
    dt: float

    def projected(self, basis: Floats) -> "_Equation":
        """Return the equation on the states that an orthonormal basis spans."""
        A, Q = basis.T @ self.A @ basis, basis.T @ self.Q @ basis
        return _Equation(A, basis.T @ self.B, (Q + Q.T) / 2, basis.T @ self.N, self.dt)

    def input_weight(self, P: Floats) -> Floats:
        return np.eye(self.B.shape[1]) + (self.B.T @ P @ self.B if self.dt else 0.0)

    def gain(self, P: Floats) -> Floats:
        cross_term = self.B.T @ P @ self.A if self.dt else self.B.T @ P
        return np.linalg.solve(self.input_weight(P), cross_term + self.N.T)

    def residual(self, P: Floats) -> tuple[Floats, float]:
        """Return the residual, and its norm relative to those of the three terms that it is the sum of."""
        gain = self.gain(P)
        lyapunov_term = self.A.T @ P @ self.A - P if self.dt else self.A.T @ P + P @ self.A
        terms = lyapunov_term, self.Q, -gain.T @ self.input_weight(P) @ gain
        total = terms[0] + terms[1] + terms[2]
        scale = sum(float(np.linalg.norm(term)) for term in terms)
        return (total + total.T) / 2, float(np.linalg.norm(total)) / (scale or 1.0)

    def cost_of(self, gain: Floats, weight: Floats) -> Floats:
        """Return the cost matrix of a weight on the states under this gain, from a Lyapunov equation."""
        closed = (self.A - self.B @ gain).T
        if self.dt:
            P = linalg.solve_discrete_lyapunov(closed, weight, method="bilinear")
        else:
            P = linalg.solve_continuous_lyapunov(closed, -weight)
        return (P + P.T) / 2

    def stabilises(self, gain: Floats) -> bool:
        poles = linalg.eigvals(self.A - self.B @ gain)
        growth = np.abs(poles) - 1 if self.dt else poles.real
        return bool((growth < _MAX_GROWTH * np.abs(poles)).all())


def optimal_gain(
    A: Floats, B: Floats, weight: Floats, dt: float, *, A_continuous: Floats, signals: str, remedy: str
) -> OptimalGain:
    """Return the linear quadratic regulator [1]_ for the cost ``[x; u]ᵀ weight [x; u]``.

    The cost is an integral, or with ``dt`` a sum over the samples. In continuous time, with the weight
    ``[[Q, N], [Nᵀ, R]]``, the gain is ``K = R⁻¹ (BᵀP + Nᵀ)``, where ``AᵀP + P A - KᵀR K + Q = 0``.

    That equation has no stabilising solution if an undamped mode is uncontrollable or has no cost, so it is
    solved without such modes. A mode without cost gets no gain. An uncontrollable one gets the gain that is
    optimal in the limit of zero damping.

    Parameters
    ----------
    A, B, weight : ndarray
    dt : float
        The sample time, or 0.
    A_continuous : ndarray
        The state matrix in continuous time, from which messages take frequencies that are not aliased.
    signals : str
        What messages call the inputs: "actuators", or "sensors" in the dual problem.
    remedy : str
        The sentence that ends the message of a failure.

    References
    ----------
    .. [1] B. D. O. Anderson and J. B. Moore, "Optimal Control: Linear Quadratic Methods", Prentice Hall,
       1990.
    """
    size = len(A)
    scales = np.sqrt(np.diag(weight)[size:])
    try:
        root = linalg.cholesky(weight[size:, size:] / np.outer(scales, scales))
    except _FAILURES:
        raise SolverError(f"The weights on the {signals} are lost in round-off. {remedy}") from None
    to_inputs = linalg.solve_triangular(root, np.eye(len(root))) / scales[:, None]
    whole = _Equation(A, B @ to_inputs, weight[:size, :size], weight[:size, size:] @ to_inputs, dt)
    unobservable = uncontrollable_subspace(A.T, _square_root(whole.Q), dt, tolerance=_UNWEIGHTED)
    observable = complement(unobservable)
    observed = whole.projected(observable)
    uncontrollable = uncontrollable_subspace(observed.A, observable.T @ unit_columns(B), dt, growing=True)
    poles = poles_of(A_continuous, observable @ uncontrollable)
    if (growing := poles.real > UNDAMPED * np.abs(poles)).any():
        raise SolverError(
            f"The structure is unstable, and the {signals} miss {describe_modes(poles[growing])}. "
            f"Add or move {signals}, or change the prestress."
        )
    controllable = complement(uncontrollable)
    gain, residual = np.zeros((B.shape[1], observable.shape[1])), 0.0
    if controllable.size:
        minimal = observed.projected(controllable)
        P, residual = _stabilising_solution(minimal, remedy)
        gain = minimal.gain(P) @ controllable.T
        if uncontrollable.size:
            gain = _with_feedforward(observed, minimal, P, controllable, uncontrollable)
    return OptimalGain(to_inputs @ gain @ observable.T, residual, poles, poles_of(A_continuous, unobservable))


def _square_root(weight: Floats) -> Floats:
    """Return ``F`` such that ``F Fᵀ`` is a semidefinite weight scaled to norm 1, without its round-off."""
    values, vectors = linalg.eigh(weight)
    kept = values > SEMIDEFINITE_ROUND_OFF * max(values.max(initial=0.0), 0.0)
    return vectors[:, kept] * np.sqrt(values[kept] / values.max(initial=0.0))


def _with_feedforward(
    observed: _Equation, minimal: _Equation, P: Floats, controllable: Floats, uncontrollable: Floats
) -> Floats:
    """Extend the gain to the uncontrollable states, which act on the others as a known disturbance.

    The block of ``P`` between the controllable and the uncontrollable states solves a Sylvester equation.
    """
    gain = minimal.gain(P)
    closed = (minimal.A - minimal.B @ gain).T
    coupling, A_free = (
        controllable.T @ observed.A @ uncontrollable,
        uncontrollable.T @ observed.A @ uncontrollable,
    )
    known = controllable.T @ observed.Q @ uncontrollable - gain.T @ observed.N.T @ uncontrollable
    if observed.dt:
        inverse = np.linalg.inv(A_free)
        cross = linalg.solve_sylvester(closed, -inverse, -(known + closed @ P @ coupling) @ inverse)
    else:
        cross = linalg.solve_sylvester(closed, A_free, -(known + P @ coupling))
    P_cross = controllable @ cross @ uncontrollable.T
    cross_term = minimal.B.T @ controllable.T @ (controllable @ P @ controllable.T + P_cross)
    return np.linalg.solve(
        minimal.input_weight(P), (cross_term @ observed.A if observed.dt else cross_term) + observed.N.T
    )


def _stabilising_solution(equation: _Equation, remedy: str) -> tuple[Floats, float]:
    """Return the stabilising solution and its residual, from the first starting point that gives a good one."""
    best, smallest = None, np.inf
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # The residual and the poles are checked here instead.
        for start in _starting_points(equation):
            with suppress(*_FAILURES):
                P, residual = _newton_kleinman(equation, start)
                if residual < smallest and equation.stabilises(equation.gain(P)):
                    best, smallest = P, residual
            if smallest <= _GOOD_RESIDUAL:
                break
    if best is None or smallest > _MAX_RESIDUAL:
        fault = (
            "no stabilising solution" if best is None else f"a relative residual of {smallest:.1e} at best"
        )
        raise SolverError(
            f"The Riccati equation has {fault} in double precision: the weights ask for poles that are too far "
            f"apart, or for action on a mode that is all but out of reach. {remedy}"
        )
    return best, smallest


def _starting_points(equation: _Equation) -> Iterator[Floats]:
    """Yield approximate solutions for Newton's iteration, the cheapest first."""
    for solve in (_by_pencil,) if equation.dt else (_by_schur, _by_pencil):
        with suppress(*_FAILURES):
            yield solve(equation)
    with suppress(*_FAILURES):
        # Newton's method converges from any stabilising gain, such as that of a well-conditioned problem.
        A, B = equation.A, equation.B
        speeds = np.abs(linalg.eigvals(A) - bool(equation.dt))
        scale = speeds[speeds > ZERO_POLE * speeds.max()].min() if speeds.any() else 1.0
        sizes = scale / np.maximum(np.linalg.norm(B, axis=0), TINY)
        simple = replace(equation, B=B * sizes, Q=np.eye(len(A)), N=np.zeros_like(B))
        gain = sizes[:, None] * simple.gain(_by_pencil(simple))
        cross = equation.N @ gain
        yield equation.cost_of(gain, equation.Q - cross - cross.T + gain.T @ gain)


def _by_schur(equation: _Equation) -> Floats:
    """Solve by Laub's method [1]_: the stable invariant subspace of the Hamiltonian matrix.

    References
    ----------
    .. [1] A. J. Laub, "A Schur method for solving algebraic Riccati equations", IEEE Transactions on
       Automatic Control 24(6), 913-921, 1979.
    """
    from slycot import sb02md

    A, B, N = equation.A, equation.B, equation.N
    return sb02md(len(A), A - B @ N.T, B @ B.T, equation.Q - N @ N.T, "C", scal="G")[0]


def _by_pencil(equation: _Equation) -> Floats:
    """Solve by Van Dooren's method [1]_: the stable deflating subspace of the extended pencil.

    References
    ----------
    .. [1] P. Van Dooren, "A generalized eigenvalue approach for solving Riccati equations", SIAM Journal on
       Scientific and Statistical Computing 2(2), 121-135, 1981.
    """
    solve = linalg.solve_discrete_are if equation.dt else linalg.solve_continuous_are
    # Scale all the states by one factor, so that the square root of Q and B are equal in norm.
    ratio = np.sqrt(np.linalg.norm(equation.Q)) / np.linalg.norm(equation.B) or 1.0
    B, N = equation.B * np.sqrt(ratio), equation.N / np.sqrt(ratio)
    return ratio * solve(equation.A, B, equation.Q / ratio, np.eye(B.shape[1]), s=N)


def _newton_kleinman(equation: _Equation, P: Floats) -> tuple[Floats, float]:
    """Refine a solution by the Newton-Kleinman iteration [1]_, and return the best one and its residual.

    Each step solves a Lyapunov equation of the closed loop for a correction, with the residual as its source.

    References
    ----------
    .. [1] D. L. Kleinman, "On an iterative technique for Riccati equation computations", IEEE Transactions
       on Automatic Control 13(1), 114-115, 1968.
    """
    best, smallest, stalled = P, np.inf, 0
    for _ in range(_MAX_NEWTON_STEPS):
        residual_matrix, residual = equation.residual(P)
        stalled = stalled + 1 if smallest / 2 < residual and smallest < _QUADRATIC_RESIDUAL else 0
        if residual < smallest:
            best, smallest = P, residual
        if smallest <= _CONVERGED_RESIDUAL or stalled >= (
            1 if smallest < _GOOD_RESIDUAL else _MAX_STALLED_STEPS
        ):
            break
        P = P + equation.cost_of(equation.gain(P), residual_matrix)
    return best, smallest
