"""Modal truncation with static correction. It needs no dense matrix of full size on a large model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from ..common.checks import TINY, Floats, Ints, Sparse
from ..common.errors import InputError, SolverError
from ..equations.linear import SecondOrderSystem, modal_damping, modal_labels, modal_scales
from ..lti.realization import Realization
from ..mechanics.factor import Factor
from ..mechanics.modes import DENSE_LIMIT, Modes, solve_modes
from ..signals.names import AnySignal, names_of

# Below this many free coordinates, a dense solve for every mode is the quickest way to get a few.
ALL_MODES_BELOW = 400
# It is also used when more than one mode in this many is wanted, since a sparse eigensolver pays only for few.
_SPARSE_MODES_DIVISOR = 4
# The most entries in a dense matrix of shapes (free coordinates × shapes), which then takes 400 MB.
MAX_BASIS_ENTRIES = 50_000_000
# The largest residual of a static solve, relative to the load plus the largest stiffness times the largest
# deflection. It is far above round-off, so that only a nearly singular stiffness fails.
_MAX_STATIC_RESIDUAL = 1e-6
# The number of Ritz vectors to aim at. Each moment adds one for every load pattern, so this sets the number
# of moments, within the bounds below. More vectors make the surrogate both more accurate and more costly.
_RITZ_VECTOR_TARGET = 48
_MIN_MOMENTS, _MAX_MOMENTS = 2, 6
# For each of two passes of orthogonalization, the squared mass norm that must remain of a unit vector for it
# to be kept. The first pass drops the vectors that are dependent to within round-off. The second drops those
# that lose half their length again, and so were mostly round-off from the first.
_INDEPENDENCE_THRESHOLDS = (1e-12, 0.25)


@dataclass(frozen=True, eq=False)
class ModalForm:
    """A `StateForm` in the energy-scaled states of some modes, which obey ``x' = A x + B u``.

    Derivative ``k`` (0, 1 or 2) of the free coordinates is ``basis @ motion[k] @ [x; u]``. The basis consists
    of the kept modes, followed by the static correction shapes that represent the discarded ones.
    """

    full: SecondOrderSystem
    modes: Modes
    scales: Floats
    A: Floats
    B: Floats
    basis: Floats
    motion: tuple[Floats, Floats, Floats]

    @property
    def order(self) -> int:
        return len(self.A)

    def labels(self) -> list[str]:
        return modal_labels(len(self.modes), len(self.A))

    def modal_states(self) -> tuple[Modes, None]:
        return self.modes, None

    def realize(self, outputs: Sequence[AnySignal]) -> Realization:
        signals, free, order = self.full.maps, len(self.basis), len(self.A)
        output_maps, modal_order = signals.of_outputs(outputs), 2 * len(self.modes)
        maps = output_maps.disp[:, :free], output_maps.vel[:, :free], output_maps.accel
        C, D = np.hsplit(sum(m @ self.basis @ k for m, k in zip(maps, self.motion, strict=True)), [order])
        C[:, modal_order:] += (
            sparse.hstack([output_maps.disp[:, free:], output_maps.vel[:, free:]]).toarray()
            / self.scales[modal_order:]
        )
        return Realization(
            self.A, self.B, C, D + output_maps.direct.toarray(), names_of(signals.inputs), names_of(outputs)
        )

    def transforms(self) -> tuple[Floats, Floats]:
        order, modal_order = len(self.A), 2 * len(self.modes)
        supports = np.eye(order)[modal_order:] / self.scales
        projection = (self.full.M @ self.modes.vectors).T
        from_physical = linalg.block_diag(projection, projection, np.eye(order - modal_order))
        from_physical *= self.scales[:, None]
        return np.vstack(
            [*(self.basis @ derivative[:, :order] for derivative in self.motion[:2]), supports]
        ), from_physical


class ResidualFlexibility:
    """The residual flexibility ``K⁻¹ - Σ φ φᵀ / ω²``, which is that of the discarded modes [1]_.

    It is applied by a sparse solve, with the kept modes projected out of both the load and the deflection.
    They must include every mode of zero frequency. If there are any, ``K`` is made regular by as many springs
    to the ground, at coordinates that a pivoted QR factorization chooses. These supports are statically
    determinate, so they take no force from the projected load, which is self-equilibrated.

    References
    ----------
    .. [1] M. Geradin and D. J. Rixen, "Mechanical Vibrations: Theory and Application to Structural
       Dynamics", 3rd ed., Wiley, 2015.
    """

    def __init__(self, full: SecondOrderSystem, modes: Modes) -> None:
        self.full, stiffness = full, full.K
        null_modes = modes.vectors[:, modes.eigenvalues == 0]
        if null_modes.size:
            grounded = linalg.qr(null_modes.T, mode="r", pivoting=True)[1][: null_modes.shape[1]]
            springs = np.full(len(grounded), np.abs(stiffness.diagonal()).mean() or 1.0)
            stiffness = stiffness + sparse.csr_array((springs, (grounded, grounded)), shape=stiffness.shape)
        try:
            self.factor = Factor(full.point.state, stiffness, pivot=bool(modes.eigenvalues[0] < 0))
        except np.linalg.LinAlgError:
            raise SolverError(
                "The structure has mechanisms that were not found. Brace or prestress it."
            ) from None

    def deflection(self, shapes: Floats, loads: Floats) -> Floats:
        """The static deflection under ``loads`` in all modes except the mass-normalised ``shapes``."""
        if not loads.size or shapes.shape[1] == len(shapes):
            return np.zeros(loads.shape)
        M, K = self.full.M, self.full.K
        residual_loads = loads - M @ (shapes @ (shapes.T @ loads))
        deflection = self.factor.solve(residual_loads)
        size = np.abs(loads).max(axis=0) + np.abs(K.diagonal()).max() * np.abs(deflection).max(axis=0)
        if not (np.abs(K @ deflection - residual_loads).max(axis=0) <= _MAX_STATIC_RESIDUAL * size).all():
            raise SolverError(
                "The static correction fails its residual check: the structure is close to a mechanism. "
                "Keep more modes, or brace it."
            )
        return deflection - shapes @ (shapes.T @ (M @ deflection))


def lowest_modes(full: SecondOrderSystem, count: int) -> Modes:
    """At least ``count`` of the lowest modes, up to an elastic one, with repeated modes kept together."""
    size = full.M.shape[0]
    while True:
        if size < ALL_MODES_BELOW or (count > size // _SPARSE_MODES_DIVISOR and size <= DENSE_LIMIT):
            return full.modes
        count = min(count, size)
        _require_basis_fits(
            size, count, "modes", "Ask for a lower order or a wider tolerance, or brace any mechanisms."
        )
        modes = solve_modes(full.point.matrices, count, whole_clusters=True)
        if modes.eigenvalues[-1] > 0 or len(modes) == size:
            return modes
        count = 2 * len(modes)


def _require_basis_fits(size: int, count: int, what: str, remedy: str) -> None:
    """Raise InputError if ``count`` shapes of ``size`` coordinates would take too much memory."""
    if size * count > MAX_BASIS_ENTRIES:
        raise InputError(
            f"{count} {what} on {size} free coordinates pass the limit of {MAX_BASIS_ENTRIES // size}. {remedy}"
        )


def unsplit_count(modes: Modes, count: int) -> int:
    """``count``, raised to include every mode that is not elastic and to keep repeated modes together."""
    count = max(count, int((modes.eigenvalues <= 0).sum()), 1)
    return int(np.searchsorted(modes.clusters, modes.clusters[count - 1], side="right"))


def select_modes(modes: Modes, indices: Ints) -> Modes:
    """The modes with these indices."""
    return Modes(
        modes.equilibrium,
        modes.eigenvalues[indices],
        modes.vectors[:, indices],
        tuple(modes.kinds[k] for k in indices),
        modes.clusters[indices],
        modes.multiplicities[indices],
        modes.participation[indices],
    )


def truncate(full: SecondOrderSystem, modes: Modes, flexibility: ResidualFlexibility | None) -> ModalForm:
    """Modal truncation with static correction, also called the mode acceleration method [1]_.

    The kept modes respond dynamically, and the discarded ones statically: ``q = Φ p + F f``, where ``F`` is
    the residual flexibility. This keeps the DC gain. Beyond the standard method, ``f`` includes the forces
    from driven supports, and those by which non-proportional damping couples kept modes to discarded ones.

    If ``flexibility`` is None, this is a plain projection, for shapes that already span the static response.

    References
    ----------
    .. [1] M. Geradin and D. J. Rixen, "Mechanical Vibrations: Theory and Application to Structural
       Dynamics", 3rd ed., Wiley, 2015.
    """
    M, D, shapes = full.M, full.D, modes.vectors
    input_maps, count = full.maps.of_inputs(), len(modes)
    _require_basis_fits(len(shapes), len(full.maps.inputs), "inputs", "Give the Plant fewer inputs.")
    support_accel = input_maps.support_accel.toarray()
    coupled = bool(flexibility) and not full.point.damping.proportional
    driven, inputs = support_accel.shape

    def damping_forces(vectors: Floats) -> Floats:
        return D @ vectors if vectors.size else vectors

    def residual_deflection(loads: Floats) -> Floats:
        return flexibility.deflection(shapes, loads) if flexibility else np.zeros(loads.shape)

    # The residual deflection per unit of each support's displacement and velocity, each input and each p'.
    disp_shapes = residual_deflection(input_maps.support_disp.toarray())
    vel_loads = input_maps.support_vel.toarray() - damping_forces(disp_shapes)
    vel_shapes = residual_deflection(vel_loads)
    forces = input_maps.forces.toarray() - (M @ disp_shapes + damping_forces(vel_shapes)) @ support_accel
    input_shapes = residual_deflection(forces)
    coupling_shapes = residual_deflection(-damping_forces(shapes[:, : count * coupled]))

    scales = modal_scales(full, modes)
    selectors = np.diag(np.r_[1 / scales, np.ones(inputs)])
    p, rate, s, support_rate, u = np.split(selectors, np.cumsum([count, count, driven, driven]))
    accel = -modes.eigenvalues[:, None] * p - modal_damping(full, modes) @ rate
    accel += (
        shapes.T @ input_maps.support_disp @ s + shapes.T @ vel_loads @ support_rate + shapes.T @ forces @ u
    )
    A, B = np.hsplit(
        scales[:, None] * np.vstack([rate, accel, support_rate, support_accel @ u]), [len(scales)]
    )
    zeros = np.zeros((inputs + coupling_shapes.shape[1], len(selectors)))
    motion = (
        np.vstack([p, s, support_rate, u, rate[: coupling_shapes.shape[1]]]),
        np.vstack([rate, support_rate, support_accel @ u, zeros]),
        np.vstack([accel, support_accel @ u, 0 * s, zeros]),
    )
    basis = np.hstack([shapes, disp_shapes, vel_shapes, input_shapes, coupling_shapes])
    return ModalForm(full, modes, scales, A, B, basis, motion)


def with_ritz_vectors(full: SecondOrderSystem, modes: Modes, flexibility: ResidualFlexibility) -> Modes:
    """The modes, followed by load-dependent Ritz vectors [1]_ that represent the higher modes.

    The first block of vectors is the residual static deflection under the load patterns, and each later block
    is that under the inertia forces of the block before. This Krylov sequence matches the first moments of
    the response about s = 0. The vectors are made orthonormal in ``M``, and rotated to diagonalize ``K``.
    Unlike in [1]_, they supplement the computed modes and do not replace them.

    Only the eigenvalues and the vectors of the result are extended.

    References
    ----------
    .. [1] E. L. Wilson, M.-W. Yuan and J. M. Dickens, "Dynamic analysis by direct superposition of Ritz
       vectors", Earthquake Engineering and Structural Dynamics 10, 813-821, 1982.
    """
    M, input_maps, basis = full.M, full.maps.of_inputs(), modes.vectors
    _require_basis_fits(
        len(basis), 2 * input_maps.forces.shape[1], "input shapes", "Give the Plant fewer inputs."
    )
    loads = sparse.hstack([input_maps.forces, input_maps.support_disp, input_maps.support_vel]).toarray()
    moments = int(np.clip(_RITZ_VECTOR_TARGET // max(loads.shape[1], 1), _MIN_MOMENTS, _MAX_MOMENTS))
    if not full.point.damping.proportional:  # The damping couples the low modes to the high ones.
        loads, moments = np.hstack([loads, full.D @ basis]), _MIN_MOMENTS
    for _ in range(moments):
        vectors = new_directions(M, basis, flexibility.deflection(modes.vectors, loads))
        basis, loads = np.hstack([basis, vectors]), M @ vectors
    ritz = basis[:, len(modes) :]
    values, rotation = np.linalg.eigh(ritz.T @ (full.K @ ritz))
    basis[:, len(modes) :] = ritz @ rotation
    return replace(modes, eigenvalues=np.r_[modes.eigenvalues, values], vectors=basis)


def new_directions(M: Sparse, basis: Floats, vectors: Floats) -> Floats:
    """What the vectors add to a basis, as columns that are orthonormal in ``M`` as those of the basis are."""
    vectors = vectors / (np.sqrt(np.einsum("ij,ij->j", vectors, M @ vectors)) + TINY)
    for threshold in _INDEPENDENCE_THRESHOLDS:
        vectors -= basis @ (basis.T @ (M @ vectors))
        norms, rotation = np.linalg.eigh(vectors.T @ (M @ vectors))
        vectors = vectors @ (rotation[:, norms > threshold] / np.sqrt(norms[norms > threshold]))
    return vectors
