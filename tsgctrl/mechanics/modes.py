"""Natural frequencies and mode shapes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from ..common.checks import EPSILON, Floats, Ints, whole
from ..common.errors import InputError, SolverError, warn
from ..common.summary import Summarized, table
from ..elements.cable_limits import moved_mass_notes
from ..elements.deformation import at_nodes
from ..elements.floor import contact_doubts
from ..structure.structure import Structure, cables_of
from .assembly import stiffness_bound
from .configuration import AT_REST_TOLERANCE, Configuration, as_drawn, require_mass
from .lanczos import lowest_eigenpairs, shift_below_spectrum
from .matrices import Matrices
from .rigid import rigid_motions
from .statics import find_equilibrium

# The most free coordinates that any dense method takes. One matrix of this order fills 128 MB, and the time
# grows with the cube of the order.
DENSE_LIMIT = 4000
# With fewer free coordinates than this the dense solver is quick, and is always used.
_MIN_SPARSE_SIZE = 400
# It is also used for more than one mode in this many, where the Lanczos basis would itself be nearly dense.
_MIN_SIZE_PER_MODE = 4
# How many modes to find beyond those asked for, in successive tries, to see where the last cluster ends. The
# first is enough for the pairs that symmetry gives.
_EXTRA_MODES = (2, 8, 32, 128, 512)
# If the eigenvalues spread over more than this many times the distance from the shift to the nearest, then a
# mechanism lies at the shift. The highest would lose as many digits as this has, so the shift is moved away.
_MAX_SPECTRAL_SPREAD = 1e6
# Frequencies within this relative gap count as one. It must be above the error of the eigensolver and the
# asymmetry that rounded coordinates leave, and below any gap that matters to a response.
_CLUSTER_GAP = 1e-6
# The largest residual of a mode, relative to the greatest nodal stiffness times the mode's largest entry. It
# is far above what a converged solver leaves, so that it refuses only modes that are wrong.
_RESIDUAL_TOLERANCE = 1e-6
# The round-off in a Rayleigh quotient, relative to the stiffness at the nodes that move. It allows for the sum
# over the members at a node, and is kept small so that the soft modes of stiff structures stay above it.
_EIGENVALUE_ROUND_OFF = 20 * EPSILON
# A residual force r leaves the geometric stiffness uncertain by about r / length for each member at a node.
# This many times that is added to the round-off.
_RESIDUAL_UNCERTAINTY = 4
# A mode of zero frequency is rigid if the cosine of its angle to the rigid-body motions is within this of 1.
# The cosines are near 1 or near 0, so any value that is well above the error of the vectors would do.
_RIGID_COSINE_TOLERANCE = 1e-6
# Repeated modes are aligned only with an axis along which their participation exceeds this fraction of its
# scale, the root of the mass. It is well above the error of the vectors, whose direction would not repeat.
_MIN_PARTICIPATION = 1e-6
# A mode's sign is that of its first entry above this fraction of the largest. It is below 1 so that round-off
# does not choose among the entries that symmetry makes equal.
_LARGE_ENTRY = 0.9


@dataclass(frozen=True, eq=False, repr=False)
class Modes(Summarized):
    """Undamped modes in ascending order, normalised to unit modal mass.

    Attributes
    ----------
    equilibrium : Equilibrium
    eigenvalues : ndarray
        ω², in rad²/s². Exactly 0 for rigid-body modes and mechanisms, and negative for unstable modes.
    vectors : ndarray, shape (free coordinates, count)
        The shapes as columns on the free coordinates, so that ``vectors.T @ M_aa @ vectors`` is I.
    kinds : tuple of str
        ``"elastic"``, ``"rigid"``, ``"mechanism"`` or ``"unstable"``.
    clusters : ndarray of int
        Modes that share a frequency share a label here.
    multiplicities : ndarray of int
        How many modes have each mode's frequency.
    participation : ndarray, shape (count, 3)
        The participation factors for ground motion along each axis. They include the mass that couples the
        free coordinates to the supports.
    """

    equilibrium: Configuration
    eigenvalues: Floats
    vectors: Floats
    kinds: tuple[str, ...]
    clusters: Ints
    multiplicities: Ints
    participation: Floats

    def __len__(self) -> int:
        return len(self.eigenvalues)

    @property
    def omega(self) -> Floats:
        """The natural frequencies in rad/s. For an unstable mode it is minus the rate of growth."""
        return np.sign(self.eigenvalues) * np.sqrt(np.abs(self.eigenvalues))

    @property
    def frequencies(self) -> Floats:
        """The natural frequencies in Hz, which are negative for unstable modes."""
        return self.omega / (2 * np.pi)

    @property
    def shapes(self) -> Floats:
        """The motion of every node, shape (count, n, 3)."""
        shapes = np.zeros((len(self), self.equilibrium.nodes.size))
        shapes[:, self.equilibrium.a] = self.vectors.T
        return shapes.reshape(len(self), -1, 3)

    @property
    def effective_masses(self) -> Floats:
        """The effective modal masses along each axis, in kg, shape (count, 3)."""
        return self.participation**2

    def summary(self) -> str:
        """A row for each mode, with its effective mass as a share of the whole."""
        shares = 100 * self.effective_masses / self.equilibrium.structure.nodal_masses.sum()
        rows = [
            (k, float(hertz), kind + f" (×{times})" * (times > 1), *np.round(share, 1).tolist())
            for k, (hertz, kind, times, share) in enumerate(
                zip(self.frequencies, self.kinds, self.multiplicities.tolist(), shares, strict=True)
            )
        ]
        return table(("mode", "Hz", "kind", "mass x %", "mass y %", "mass z %"), rows)


def modes(
    structure: Structure | Configuration, count: int | None = None, *, constrained: bool = True
) -> Modes:
    """The lowest natural modes about an equilibrium.

    They solve ``K_Taa φ = ω² M_aa φ``. A small model is solved with dense matrices, and the lowest modes of a
    large one by the shift-invert Lanczos method [1]_. The residual of every mode is checked.

    Parameters
    ----------
    structure : Equilibrium or Structure
        A Structure is brought to equilibrium first.
    count : int, optional
        How many modes to find. The default is all of them, which a large model refuses.
    constrained : bool
        False releases the supports and the floor, while their forces stay as constant loads.

    Returns
    -------
    Modes
        A warning tells of unstable modes.

    References
    ----------
    .. [1] T. Ericsson and A. Ruhe, "The spectral transformation Lanczos method for the numerical solution of
       large sparse generalized symmetric eigenvalue problems", Mathematics of Computation 35(152),
       1251-1268, 1980.

    Examples
    --------
    A mass of 1 kg sits between two massless strings of 1 m, each with a tension of 50 N. Only the prestress
    holds it sideways, so ``ω = √(2 t / (m l))`` = 10 rad/s:

    >>> import tsgctrl as tsg
    >>> strings = tsg.Members("wire", "string", tsg.Material(0.0, 1e9), [[0, 1], [1, 2]], 1e-4, force=50.0)
    >>> bead = tsg.Structure(
    ...     [[0, 0], [1, 0], [2, 0]], [strings], supports=[([0, 2], "xy")], masses=[([1], 1.0)]
    ... )
    >>> lowest = tsg.modes(bead, 1)
    >>> lowest.omega.round(6).tolist(), lowest.kinds
    ([10.0], ('elastic',))
    """
    state = structure if isinstance(structure, Configuration) else find_equilibrium(as_drawn(structure))
    if not constrained:
        released = np.zeros_like(state.fixed)
        released[:, 2] = state.structure.planar
        loads = state.loads + state.reactions + state.contact_forces
        free = state.structure.replace(floor=None) if state.structure.floor else state.structure
        state = replace(state, structure=free, fixed=released, loads=loads)
    warn_of_linearization(state)
    result = solve_modes(Matrices(state), count)
    if "unstable" in result.kinds:
        node = np.linalg.norm(result.shapes[0], axis=1).argmax()
        warn(
            f"This equilibrium is unstable in {result.kinds.count('unstable')} of these modes, which have "
            f"negative frequencies; node {node} moves most. Change the prestress, or brace that node."
        )
    return result


def warn_of_linearization(state: Configuration) -> None:
    """Warn of what a linear model misses here: members that yield, doubtful contacts, and cable that has slid."""
    for remark in contact_doubts(state) + moved_mass_notes(state, state.rest_lengths):
        warn(remark)
    if state.yielding.any() and not state.elastic_tangent:
        warn(
            f"{state.structure.member_name(int(state.yielding.argmax()))} is yielding here, and is given its "
            "hardening modulus. Vibration unloads it elastically: for that, pass equilibrium.unloading()."
        )


def solve_modes(matrices: Matrices, count: int | None = None, *, whole_clusters: bool = False) -> Modes:
    """The modes, with no warnings. ``whole_clusters`` adds modes so that no repeated set is split."""
    state, size = matrices.state, len(matrices.a)
    require_mass(state)
    count = size if count is None else whole(count, "The count of modes")
    if count > size:
        raise InputError(f"{count} modes were asked for, but there are only {size} free coordinates.")
    rigid = rigid_motions(state)
    wanted = max(count, rigid.shape[1])
    factored = None
    for extra in _EXTRA_MODES:
        if size < _MIN_SPARSE_SIZE or wanted + extra > size // _MIN_SIZE_PER_MODE:
            if size > DENSE_LIMIT:
                raise InputError(
                    f"{count} modes of {size} free coordinates would need a dense matrix. "
                    "Ask for the lowest few, as in modes(equilibrium, 20)."
                )
            vectors = linalg.eigh(matrices.K_Taa.toarray(), matrices.M_aa.toarray())[1]
        else:
            factored = factored or shift_below_spectrum(
                matrices, highest_omega(state), singular=bool(rigid.shape[1])
            )
            values, vectors = lowest_eigenpairs(matrices, wanted + extra, *factored)
            if np.ptp(values) > _MAX_SPECTRAL_SPREAD * (values.min() - factored[0]):
                factored = shift_below_spectrum(matrices, highest_omega(state), singular=True)
                values, vectors = lowest_eigenpairs(matrices, wanted + extra, *factored)
        values, vectors = _rayleigh_quotients(matrices, vectors)
        clusters = _clusters(values)
        if len(values) == size or clusters[-1] > clusters[count - 1] or not whole_clusters:
            break
    kinds = np.where(values > 0, "elastic", np.where(values < 0, "unstable", "mechanism"))
    _separate_rigid(matrices, rigid, vectors, kinds)
    ground = np.eye(3)[matrices.a % 3] * state.structure.nodal_masses[matrices.a // 3, None]
    _orient(vectors, ground, clusters, kinds)
    if whole_clusters:
        count = int(np.searchsorted(clusters, clusters[count - 1], side="right"))
    vectors = np.ascontiguousarray(vectors[:, :count])
    return Modes(
        state,
        values[:count],
        vectors,
        tuple(kinds[:count].tolist()),
        clusters[:count],
        np.bincount(clusters)[clusters[:count]],
        vectors.T @ ground,
    )


def highest_omega(state: Configuration) -> float:
    """An upper bound on every natural frequency, in rad/s, with all strings taut.

    The stiffness matrix is at most twice the diagonal of nodal stiffnesses, as in Gershgorin's theorem, and the
    consistent mass matrix is at least a third of the lumped one.
    """
    stiffness = stiffness_bound(state, state.tensions)
    moving = ~state.fixed.all(axis=1)
    ratio = (stiffness[moving] / state.structure.nodal_masses[moving]).max()
    return float(np.sqrt((2 if state.structure.lumped else 6) * ratio))


def _rayleigh_quotients(matrices: Matrices, vectors: Floats) -> tuple[Floats, Floats]:
    """The Rayleigh quotients ``φᵀ K_Taa φ`` of mass-normalised vectors, and the vectors, in ascending order.

    A quotient is accurate to second order in the error of its vector. One that is within its own uncertainty of
    zero is set to exactly zero. A vector that fails the residual check raises a SolverError.
    """
    state, forces = matrices.state, matrices.K_Taa @ vectors
    values = np.einsum("ij,ij->j", vectors, forces)
    axial = state.stiffnesses * cables_of(state.structure).counts
    stiffness = at_nodes(state, axial + np.abs(state.tensions) / state.lengths)[matrices.a // 3]
    stiffness = np.maximum(
        stiffness, matrices.K_Taa.diagonal()
    )  # Other elements may be stiffer than the members.
    residuals = np.abs(forces - matrices.M_aa @ vectors * values).max(axis=0)
    if not (residuals <= _RESIDUAL_TOLERANCE * stiffness.max() * np.abs(vectors).max(axis=0)).all():
        raise SolverError(
            "The modes fail their residual check: masses or stiffnesses span too many orders of magnitude. "
            f"Look at node {state.structure.nodal_masses.argmin()}, the lightest."
        )
    uncertainty = _EIGENVALUE_ROUND_OFF * stiffness
    if state.residual < AT_REST_TOLERANCE * np.abs(state.tensions).max():
        uncertainty += _RESIDUAL_UNCERTAINTY * state.residual / state.lengths.min()
    values[np.abs(values) <= uncertainty @ vectors**2] = 0.0
    order = np.argsort(values, kind="stable")
    return values[order], vectors[:, order]


def _clusters(values: Floats) -> Ints:
    """Label sorted eigenvalues, with one label for repeated ones. A relative gap in ω² is twice that in ω."""
    return np.r_[0, np.cumsum(np.diff(values) > 2 * _CLUSTER_GAP * np.abs(values[1:]))]


def _separate_rigid(matrices: Matrices, rigid: Floats, vectors: Floats, kinds: Any) -> None:
    """Rotate the modes of zero frequency, in place, so that the rigid-body motions come first, and label those.

    The singular values are the cosines of the principal angles between the two subspaces, in the mass norm.
    """
    zero = np.flatnonzero(kinds == "mechanism")
    if len(zero) and rigid.shape[1]:
        weighted = matrices.M_aa @ rigid
        weighted = linalg.solve_triangular(linalg.cholesky(rigid.T @ weighted), weighted.T, trans="T").T
        rotation, cosines, _ = np.linalg.svd(vectors[:, zero].T @ weighted)
        vectors[:, zero] = vectors[:, zero] @ rotation
        kinds[zero[: (cosines > 1 - _RIGID_COSINE_TOLERANCE).sum()]] = "rigid"


def _orient(vectors: Floats, ground: Floats, clusters: Ints, kinds: Any) -> None:
    """Make shapes repeatable: align repeated modes with the axes, and make each first large entry positive."""
    for label in np.flatnonzero(np.bincount(clusters) > 1):
        for kind in set(kinds[clusters == label]):
            own = np.flatnonzero((clusters == label) & (kinds == kind))
            factors = vectors[:, own].T @ ground
            excited = np.linalg.norm(factors, axis=0) > _MIN_PARTICIPATION * np.sqrt(ground.sum())
            if excited.any():
                vectors[:, own] = vectors[:, own] @ linalg.qr(factors[:, excited])[0]
    sizes = np.abs(vectors)
    first_large = (sizes > _LARGE_ENTRY * sizes.max(axis=0)).argmax(axis=0)
    vectors *= np.sign(vectors[first_large, np.arange(vectors.shape[1])])
