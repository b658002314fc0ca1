"""Whether an equilibrium is stable, and what makes it so."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from ..common.checks import Floats, Ints
from ..common.errors import listed
from ..common.summary import Summarized
from ..mechanics.configuration import Configuration, as_drawn
from ..mechanics.factor import Factor
from ..mechanics.matrices import Matrices
from ..mechanics.modes import solve_modes
from ..mechanics.rigid import rigid_motions
from ..mechanics.statics import find_equilibrium
from ..structure.material import Material
from ..structure.parts import Members
from ..structure.structure import Structure, floor_axis

_MEANINGS = {
    "super-stable": "stable at any level of prestress, whatever the materials",
    "prestress-stable": "the member forces stiffen every mechanism",
    "stable": "the members resist every motion",
}

# If no member's elastic strain reaches this, the forces are only the round-off of the lengths, and there is
# no prestress. It is some thousands of times the machine precision, and far below any real prestrain.
_NO_PRESTRAIN = 1e-12
# An eigenvalue or singular value of the stress matrix below this fraction of the largest force density counts
# as zero. It must be above the relative error of the equilibrium, and below the smallest true eigenvalue.
_ZERO_EIGENVALUE = 1e-8
# The nodes lie in a plane or on a line if their spread across it is below about this fraction of the extent.
# It must be above the round-off in the coordinates, and below any real thickness.
_AFFINE_RANK_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class Stability(Summarized):
    """The verdict on an equilibrium. Rigid-body motions do not count against it.

    Attributes
    ----------
    equilibrium : Equilibrium
    verdict : str
        ``"super-stable"``, ``"prestress-stable"``, ``"stable"`` (it has no mechanism) or ``"unstable"``.
    stiffness : float
        The least eigenvalue of the tangent stiffness, in N/m. It is 0 for a mechanism that nothing stiffens.
    mode : ndarray, shape (n, 3)
        The motion with that stiffness, of unit length: the offending one, if unstable.
    buckled : ndarray of int
        Bars that carry more than Euler's load. The verdict takes them to stay straight.
    """

    equilibrium: Configuration
    verdict: str
    stiffness: float
    mode: Floats
    buckled: Ints

    @property
    def stable(self) -> bool:
        """Whether the verdict is any but ``"unstable"``."""
        return self.verdict != "unstable"

    def summary(self) -> str:
        """The verdict, the softest motion and any bars past Euler's load."""
        fault = "the member forces drive a motion" if self.stiffness else "nothing stiffens a mechanism"
        text = (
            f"{self.verdict.capitalize()}: {_MEANINGS.get(self.verdict, fault)}. The softest motion has "
            f"{self.stiffness:.4g} N/m, and moves node {np.linalg.norm(self.mode, axis=1).argmax()} most."
        )
        names = listed(map(self.equilibrium.structure.member_name, self.buckled), 3)
        return f"{text}\nPast Euler's load: {names}." if len(self.buckled) else text


def stability(structure: Structure | Configuration) -> Stability:
    """Judge the stability of an equilibrium, at any size.

    An equilibrium is stable if its tangent stiffness, the sum of a material and a geometric part [1]_, is
    positive definite apart from rigid-body motions. It is prestress-stable [2]_ if the material part alone
    leaves a mechanism; this is tested at the given level of prestress only. It is super-stable [3]_ if,
    besides being stable, its stress matrix is positive semidefinite and singular for affine motions only.
    That says nothing of a node that slides along a cable, so a structure with one is never called super-stable.

    Parameters
    ----------
    structure : Equilibrium or Structure
        A Structure is brought to equilibrium first.

    Returns
    -------
    Stability

    References
    ----------
    .. [1] S. D. Guest, "The stiffness of tensegrity structures", IMA Journal of Applied Mathematics 76,
       57-66, 2011.
    .. [2] R. Connelly and W. Whiteley, "Second-order rigidity and prestress stability for tensegrity
       frameworks", SIAM Journal on Discrete Mathematics 9(3), 453-491, 1996.
    .. [3] R. Connelly, "Rigidity and energy", Inventiones Mathematicae 66(1), 11-33, 1982.

    Examples
    --------
    >>> import tsgctrl as tsg
    >>> tsg.stability(tsg.shapes.prism()).verdict
    'super-stable'
    >>> tsg.stability(tsg.shapes.truss()).verdict
    'stable'
    """
    state = structure if isinstance(structure, Configuration) else find_equilibrium(as_drawn(structure))
    unit = _with_unit_masses(state)
    stiffness, mode = _softest(unit)
    if stiffness <= 0:
        verdict = "unstable"
    elif len(state.a) and _super_stable(state):
        verdict = "super-stable"
    else:
        rest = np.where(state.slack, 2 * state.lengths, state.lengths)
        relaxed = replace(
            unit, rest_lengths=rest, plastic_offset=0 * state.plastic_offset, loads=0 * state.loads
        )
        verdict = "stable" if _softest(relaxed)[0] > 0 else "prestress-stable"
    return Stability(state, verdict, stiffness, mode, np.flatnonzero(-state.tensions > state.euler_loads))


def _with_unit_masses(state: Configuration) -> Configuration:
    """The same stiffness with the identity for a mass matrix, so that modes are eigenvectors of K_T."""
    structure = state.structure
    massless = Members("all", "string", Material(0.0, 1.0), structure.pairs, 1.0, slack=False)
    drawn = structure.nodes.copy()
    if structure.floor:  # With no weight it may not be drawn sunk in. Only the state's own nodes count here.
        drawn[:, floor_axis(structure)] += structure.floor.height - drawn[:, floor_axis(structure)].min()
    bare = structure.replace(
        nodes=drawn, members=[massless], masses=[(np.arange(len(state.nodes)), 1.0)], gravity=None
    )
    return replace(state, structure=bare, loads=state.loads + structure.weights)


def _softest(state: Configuration) -> tuple[float, Floats]:
    """Return the least eigenvalue of the tangent stiffness that is not rigid-body motion, and its shape."""
    if len(state.a):
        modes = solve_modes(Matrices(state), min(rigid_motions(state).shape[1] + 1, len(state.a)))
        for value, shape, kind in zip(modes.eigenvalues, modes.shapes, modes.kinds, strict=True):
            if kind != "rigid":
                return float(value), shape
    return np.inf, np.zeros(state.nodes.shape)


def _super_stable(state: Configuration) -> bool:
    """Return whether the stress matrix is positive semidefinite, and singular for affine motions only.

    By Sylvester's law of inertia, the negative pivots in a factorization of ``K - σ I`` count the eigenvalues
    of K below σ. Two factorizations, with σ just below and just above zero, thus count the negative and the
    zero eigenvalues. The latter must not outnumber the affine motions that the supports allow and K does not
    resist.
    """
    strains = np.abs(state.tensions) / state.member_law.elastic
    if strains.max() < _NO_PRESTRAIN or state.structure.cables:
        return False
    geometric = Matrices(state).K_aa
    zero_level = _ZERO_EIGENVALUE * np.abs(state.tensions / state.lengths).max()
    positions = (state.nodes - state.nodes.mean(axis=0)) / state.structure.extent
    has_member = np.isin(np.arange(len(positions)), state.structure.pairs)[:, None]
    functions = linalg.orth(
        has_member * np.column_stack([np.ones(len(positions)), positions]), rcond=_AFFINE_RANK_TOLERANCE
    )
    affine = np.kron(functions, np.eye(3))
    resisted = np.vstack([affine[state.b], geometric @ affine[state.a] * _ZERO_EIGENVALUE / zero_level])
    affine_nullity = affine.shape[1] - (linalg.svdvals(resisted) > _ZERO_EIGENVALUE).sum()
    shift = zero_level * sparse.eye_array(len(state.a))
    try:
        return (
            not Factor(state, geometric + shift).negative_count
            and Factor(state, geometric - shift).negative_count <= affine_nullity
        )
    except np.linalg.LinAlgError:  # A zero pivot, which no definite matrix has.
        return False
