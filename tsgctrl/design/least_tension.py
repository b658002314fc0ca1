"""The linear programme that chooses, among the forces in equilibrium, those with the tautest strings."""

from typing import Any

import numpy as np
from scipy import sparse

from ..common.checks import Flags, Floats, Sparse
from ..common.errors import SolverError
from ..mechanics.configuration import Configuration
from ..mechanics.matrices import Matrices
from ..structure.structure import cables_of
from .balance import Rebalancer, residual_forces, within

# The programmes measure forces in units of the largest force in the balanced set that they start from.

# Residuals and violations below this fraction of the largest force count as zero. It equals the default
# feasibility tolerance of HiGHS, so the programme's own answer need be no more accurate.
PROGRAMME_TOLERANCE = 1e-7
# An allowance for round-off in the optimal margin. A margin this near to 1 is at its cap, and the second
# programme asks for this much less so that it stays feasible. It must be below PROGRAMME_TOLERANCE.
_MARGIN_TOLERANCE = 1e-9
# Where the margin has no bound of its own, these bounds on the forces are tried in turn, and the first that
# gives the useful margin is taken. They are choices that keep the prestress to a few times what is needed,
# and its least tension clearly above zero.
_FORCE_BOUNDS = (2.0, 8.0, 32.0)
_USEFUL_MARGIN = 1e-3
# A string whose bound has a Lagrange multiplier above this is at the margin in every optimum. Below the cap
# the strings' multipliers sum to 1, so this only tells them from round-off.
_ACTIVE_MULTIPLIER = 1e-9
# Strings whose violation is above this fraction of the worst become active together, so that strings which
# are equal by symmetry stay equal.
_WORST_VIOLATIONS = 0.99
# Each step costs a sparse factorization. After this many, the second programme takes over.
_MAX_ACTIVE_SET_STEPS = 20


def maximize_least_tension(state: Configuration, tensions: Floats, prescribed: Flags) -> Floats:
    """Add the self-stress that maximizes the margin, which is the least tension of any string.

    Prescribed forces stay as they are. The margin comes from a linear programme, solved by the interior-point
    method of HiGHS [1]_. Its optimum is seldom unique, and the vertex that it returns breaks any symmetry of
    the structure. So an active-set iteration then seeks small forces, by least squares, with the same margin:
    strings that fall below the margin are fixed at it, and are never released again. If that fails, a second
    programme minimizes the sum of length times absolute force.

    References
    ----------
    .. [1] Q. Huangfu and J. A. J. Hall, "Parallelizing the dual revised simplex method", Mathematical
       Programming Computation 10(1), 119-142, 2018.
    """
    cables = cables_of(state.structure)
    scale, is_free = np.abs(tensions).max(), ~prescribed[cables.distinct]
    free = cables.distinct[is_free]  # A cable has one unknown, which its lead stands for.
    if not scale:
        return tensions
    equilibrium_matrix = Matrices(state).A2[state.a]
    matrix, strings = (equilibrium_matrix @ cables.S.T.tocsr())[:, is_free], state.structure.is_string[free]
    target = matrix @ tensions[free] / scale
    answer = _margin_programme(matrix, target, strings, np.inf)
    if answer is None:
        raise SolverError("The linear programme for the prestress failed. Give the forces of more groups.")
    if answer.x[-1] > 1 - _MARGIN_TOLERANCE:
        # The margin is at its cap, so more prestress would always give more. Bound the forces instead.
        limited = (_margin_programme(matrix, target, strings, limit) for limit in _FORCE_BOUNDS)
        answer = next(
            (found for found in limited if found is not None and found.x[-1] > _USEFUL_MARGIN), answer
        )
    margin, vertex = scale * answer.x[-1], tensions.copy()
    vertex[free] = scale * answer.x[:-1] + margin * strings
    active, loads = prescribed.copy(), equilibrium_matrix @ tensions
    active[free[strings & (answer.lower.marginals[:-1] > _ACTIVE_MULTIPLIER)]] = True
    active = active[cables.leads]
    for _ in range(_MAX_ACTIVE_SET_STEPS):
        candidate = Rebalancer(state, active)(np.where(prescribed, tensions, margin * active), loads)
        violation = np.where(state.structure.is_string & ~active, margin - candidate, 0.0)
        if not within(residual_forces(state, candidate, loads), vertex, PROGRAMME_TOLERANCE):
            break
        if violation.max() <= PROGRAMME_TOLERANCE * scale:
            return candidate
        active |= violation > _WORST_VIOLATIONS * violation.max()
    lightest = _least_force_programme(
        matrix, target, strings, answer.x[-1], state.cable_lengths[free] / state.lengths.mean()
    )
    if lightest is not None:
        vertex[free] = scale * lightest
    return vertex[cables.leads]


def _margin_programme(matrix: Sparse, target: Floats, strings: Flags, limit: float) -> Any:
    """Maximize the margin, up to 1, subject to equilibrium. Return SciPy's result, or None on failure.

    The unknowns are each bar's force and each string's excess over the margin, both at most ``limit`` in
    size, and then the margin itself.
    """
    from scipy.optimize import linprog

    lowest, highest = np.where(strings, 0.0, -limit), np.full(len(strings), limit)
    answer = linprog(
        np.r_[np.zeros(len(strings)), -1.0],
        A_eq=sparse.hstack([matrix, sparse.csr_array((matrix @ strings.astype(float))[:, None])]),
        b_eq=target,
        bounds=np.column_stack([np.r_[lowest, -np.inf], np.r_[highest, 1.0]]),
        method="highs-ipm",
    )
    return answer if answer.success else None


def _least_force_programme(
    matrix: Sparse, target: Floats, strings: Flags, margin: float, lengths: Floats
) -> Floats | None:
    """Return the forces with this margin and the least ``Σ length × |force|``, or None on failure.

    Each bar's force is split into a tension and a compression, which makes the objective linear.
    """
    from scipy.optimize import linprog

    bars, floor = np.flatnonzero(~strings), (margin - _MARGIN_TOLERANCE) * strings
    both = sparse.hstack([matrix, -matrix[:, bars]])
    answer = linprog(
        np.r_[lengths, lengths[bars]], A_eq=both, b_eq=target - matrix @ floor, method="highs-ipm"
    )
    if not answer.success:
        return None
    forces = floor + answer.x[: len(strings)]
    forces[bars] -= answer.x[len(strings) :]
    return forces
