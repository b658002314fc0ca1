"""Least-change corrections that bring member forces into equilibrium, with or without moving the nodes."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from ..common.checks import Flags, Floats, Sparse, finite
from ..common.errors import InputError, suggest
from ..elements.clustered import axial_matrix
from ..elements.deformation import nodal_forces
from ..elements.members import stress_matrix
from ..mechanics.configuration import Configuration, as_drawn
from ..mechanics.factor import Factor
from ..mechanics.matrices import Matrices, block
from ..structure.cables import SAME_ALONG_CABLE
from ..structure.structure import Structure, cables_of

# Forces are in equilibrium if no residual exceeds this fraction of the largest member force. It must be well
# above the round-off of a sum of forces, and low enough that the structure does not move measurably.
BALANCED = 1e-10
# Iterations aim at this tighter tolerance, so that their results pass a test at BALANCED with room to spare.
CONVERGED = BALANCED / 100
# The shift μ, as a fraction of the largest diagonal entry of A Aᵀ. At about 50 times the machine precision it
# keeps the pivots of a singular matrix off zero. It damps singular values below about 1e-7 of the largest.
_TIKHONOV_SHIFT = 1e-14
# The passes end when one leaves more than this fraction of the residual's norm. What is left then lies
# outside the range of A, or along singular values that the shift damps.
_STAGNATION = 0.99
# A bound for the case that every pass gains just enough to go on. A well-conditioned matrix needs a few.
_MAX_TIKHONOV_PASSES = 200
# A self-stress exists if projecting random forces of about 1 N on the null space leaves a force above this,
# in N. It must lie between the error of the projection and the size of a true component, which is of order
# 1/√m for m members.
_SELF_STRESS_THRESHOLD = 1e-6
# Near a solution a few steps suffice. The rest allow for steps that _MAX_STEP shortens.
_MAX_GAUSS_NEWTON_STEPS = 60
# The most that one step moves a coordinate, as a fraction of the mean length, or changes a force, as a
# fraction of its scale. It is a safe choice that keeps the step where the linearization holds.
_MAX_STEP = 0.2
# A force changes in proportion to its own size plus this fraction of the largest. Without the addition, a
# member with no force could never gain one.
_LEAST_FORCE_SCALE = 1e-3
# The relative error of a coordinate, a few times the machine precision. Times the largest coordinate over the
# shortest length, it bounds the error of a member's direction, below which no residual can fall.
_COORDINATE_ROUND_OFF = 1e-15


def require_structure(structure: Any) -> Structure:
    """Return the argument if it is a Structure, and refuse it otherwise."""
    if not isinstance(structure, Structure):
        raise InputError(
            f"Expected a Structure, not {type(structure).__name__}. Pass what load or a shape returns; "
            "an Equilibrium keeps its own in .structure."
        )
    return structure


def given_forces(structure: Structure, forces: Mapping[Any, Any] | None) -> tuple[Floats, Flags]:
    """Return the force prescribed for each member, or zero, and a mask of the members that have one.

    A member's own entry overrules that of its group. The force of a segment is that of its whole cable.
    """
    count = len(structure.pairs)
    tensions, prescribed = np.zeros(count), np.zeros(count, dtype=bool)
    is_by_index = prescribed.copy()
    if not isinstance(forces, Mapping | None):
        raise InputError("forces must map groups or members to forces in N, such as {'bars': -1e5}.")
    for key, value in sorted((forces or {}).items(), key=lambda entry: not isinstance(entry[0], str)):
        own, values = _members_named(structure, key), finite(value, f"The force of {key!r}")
        if values.shape not in ((), (len(own),)):
            raise InputError(f"{key!r} has {len(own)} members. Give one force, or one for each.")
        tensions[own], prescribed[own] = values, True
        is_by_index[own] = not isinstance(key, str)
    cables = cables_of(structure)
    counts = np.where(cables.greatest(is_by_index), is_by_index, prescribed)
    most, prescribed = cables.greatest(np.where(counts, tensions, -np.inf)), cables.greatest(prescribed)
    for member in np.flatnonzero(counts & ~np.isclose(tensions, most, SAME_ALONG_CABLE, 0))[:1]:
        raise InputError(
            f"{structure.member_name(member)} is asked for {tensions[member]:g} N, and another segment of its "
            f"cable for {most[member]:g} N. Give a cable one force."
        )
    tensions = np.where(prescribed, most, 0.0)
    for member in np.flatnonzero(structure.goes_slack & (tensions < 0))[:1]:
        raise InputError(
            f"{structure.member_name(member)} is asked for {tensions[member]:g} N, but a string cannot push. "
            "Tension is positive."
        )
    return tensions, prescribed


def _members_named(structure: Structure, key: Any) -> Any:
    if isinstance(key, Integral) and not isinstance(key, bool):
        if not 0 <= int(key) < len(structure.pairs):
            raise InputError(f"There is no member {key}. They count from 0 to {len(structure.pairs) - 1}.")
        return [int(key)]
    if key not in structure.groups:
        raise InputError(f"There is no group {key!r}. {suggest(key, structure.groups)}")
    return structure.groups[key]


def applied_loads(structure: Structure) -> Floats:
    """Return the sum of the loads and the weights on the free coordinates."""
    return (structure.nodal_loads + structure.weights)[~structure.fixed]


def residual_forces(state: Configuration, tensions: Floats, loads: Floats) -> Floats:
    """Return the out-of-balance forces ``loads - A2 t`` on the free coordinates."""
    return loads - nodal_forces(state, tensions).ravel()[state.a]


def within(residual: Floats, tensions: Floats, tolerance: float = BALANCED) -> bool:
    """Return whether no residual force exceeds the fraction ``tolerance`` of the largest member force."""
    return bool(np.abs(residual).max(initial=0.0) <= tolerance * np.abs(tensions).max())


class LeastNorm:
    """The minimum-norm least-squares solution of ``A x = b``, for a sparse matrix of any rank.

    The last columns of ``A`` are the nodal forces of each member or cable at the tension ``scales``. Any
    ``others`` come before them.

    The method is iterated Tikhonov regularization [1]_, with a constant shift μ where the reference varies
    it. Each pass adds ``Aᵀ (A Aᵀ + μ I)⁻¹ (b - A x)`` to x, which reduces the bias that the shift left in the
    pass before. One sparse factorization serves all passes and all right-hand sides.

    References
    ----------
    .. [1] M. Hanke and C. W. Groetsch, "Nonstationary iterated Tikhonov regularization", Journal of
       Optimization Theory and Applications 98(1), 37-53, 1998.
    """

    def __init__(self, state: Configuration, scales: Floats, others: Sparse = None) -> None:
        cables, A2 = cables_of(state.structure), Matrices(state).A2[state.a]
        self.to_tensions = sparse.diags_array(scales) @ cables.S.T  # from the last entries of x
        self._matrix, normal = A2 @ self.to_tensions, axial_matrix(cables, A2.T.tocsr(), scales**2)
        if others is not None:
            self._matrix, normal = (
                sparse.hstack([others, self._matrix], format="csr"),
                normal + others @ others.T,
            )
        shift = _TIKHONOV_SHIFT * (np.abs(normal.data).max(initial=0.0) or 1.0)
        self._factor = Factor(state, normal + shift * sparse.eye_array(len(state.a))) if normal.nnz else None

    def solve(self, load: Floats) -> Floats:
        """Return x for the right-hand side ``load``, iterating until the residual stops falling."""
        solution, residual = np.zeros(self._matrix.shape[1]), load
        for _ in range(_MAX_TIKHONOV_PASSES if self._factor else 0):
            trial = solution + self._matrix.T @ self._factor.solve(residual)  # type: ignore[union-attr]
            trial_residual = load - self._matrix @ trial
            if not np.linalg.norm(trial_residual) < np.linalg.norm(residual):
                break
            stalled = np.linalg.norm(trial_residual) > _STAGNATION * np.linalg.norm(residual)
            solution, residual = trial, trial_residual
            if stalled:
                break
        return solution


class Rebalancer:
    """The weighted least-squares correction of member forces that balances a load.

    It minimizes ``Σ l Δt²`` subject to ``A2 (t + Δt) = loads``, where l is a member's length, and leaves the
    prescribed forces as they are. If no correction balances the load, it leaves the least residual.
    """

    def __init__(self, state: Configuration, prescribed: Flags) -> None:
        self._state = state
        scales = np.where(prescribed, 0.0, np.sqrt(state.lengths.mean() / state.cable_lengths))
        self._solver = LeastNorm(state, scales)

    def __call__(self, tensions: Floats, loads: Floats) -> Floats:
        residual = residual_forces(self._state, tensions, loads)
        return tensions + self._solver.to_tensions @ self._solver.solve(residual)

    def has_self_stress(self) -> bool:
        """Return whether the members without a prescribed force have a state of self-stress among themselves.

        Random forces are projected on the null space of the equilibrium matrix, which needs no dense SVD.
        """
        probe = self._solver.to_tensions @ np.random.default_rng(0).standard_normal(
            self._solver.to_tensions.shape[1]
        )
        return bool(np.abs(self(probe, np.zeros(len(self._state.a)))).max() > _SELF_STRESS_THRESHOLD)


def with_forces(structure: Structure, tensions: Floats) -> Structure:
    """Return the structure with these forces as drawn. A string that would push is given no force."""
    return structure.with_members(force=np.where(structure.goes_slack, np.maximum(tensions, 0.0), tensions))


def balance_by_moving_nodes(
    structure: Structure, tensions: Floats, prescribed: Flags
) -> tuple[Structure, Floats] | None:
    """Return nearby nodes and forces that are in equilibrium, or None if none are found.

    This is the Gauss-Newton method [1]_ on the underdetermined equations ``A2(x) t = loads``, in the free
    coordinates x and the forces t that are not prescribed. Each step is the minimum-norm solution of the
    linearized equations, with x scaled by the mean length and each force by its own size. A cap on the step
    takes the place of a line search.

    References
    ----------
    .. [1] J. Nocedal and S. J. Wright, "Numerical Optimization", 2nd ed., Springer, 2006.
    """
    for _ in range(_MAX_GAUSS_NEWTON_STEPS):
        structure = with_forces(structure, tensions)
        state = as_drawn(structure)
        residual = residual_forces(state, tensions, applied_loads(structure))
        round_off = _COORDINATE_ROUND_OFF * np.abs(state.nodes).max() / state.lengths.min()
        if within(residual, tensions, CONVERGED + round_off):
            return structure, tensions
        matrices, mean_length = Matrices(state), state.lengths.mean()
        geometric = stress_matrix(state, tensions)
        geometric -= matrices.A2 @ sparse.diags_array(tensions / state.lengths) @ matrices.B_l
        scales = np.where(prescribed, 0.0, np.abs(tensions) + _LEAST_FORCE_SCALE * np.abs(tensions).max())
        solver = LeastNorm(state, scales, mean_length * block(geometric, state.a, state.a))
        step = solver.solve(residual)
        if not step.any():
            break
        step *= min(1.0, _MAX_STEP / np.abs(step).max())
        nodes = state.nodes.copy()
        nodes.ravel()[state.a] += mean_length * step[: len(state.a)]
        structure, tensions = (
            structure.replace(nodes=nodes),
            tensions + solver.to_tensions @ step[len(state.a) :],
        )
    return None
