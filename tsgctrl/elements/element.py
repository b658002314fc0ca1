"""The extension point for force elements: what statics, the linear model and the time loop ask of one.

An element is one kind of force, such as that of all the axial members. It holds no data: it reads its own from
the Structure. Forces are internal ones, which resist the motion, and coordinates are stacked node by node.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..common.checks import Flags, Floats, Ints, Sparse
from ..structure.structure import Structure
from .deformation import Deformation
from .integrator import Variable
from .mesh import Numbering

PRODUCTS_PER_MEMBER = 32  # multiplications in a dense product that take about as long as one member's force


class DampingCoefficients(NamedTuple):
    """The structure's Damping about one state: ``alpha M + beta K_T + U diag(rates) Uᵀ + constant``."""

    alpha: float
    beta: float
    shapes: Floats  # U, shape (3n, modes)
    rates: Floats  # (modes,)
    # (m, modes), or empty. Where given, ``B_lᵀ stretches`` is the part of U that turns with the members.
    stretches: Floats
    constant: Sparse  # (3n, 3n), or None


class LinearDamping(NamedTuple):
    """An element's share of ``D``, as terms that add up. The first three leave the modes uncoupled."""

    mass: float = 0.0  # times M. The time loop applies this term itself, after its solve with M.
    stiffness: float = 0.0  # times the element's own tangent
    modal: tuple[Floats, Floats] | None = None  # U and the rates in ``U diag(rates) Uᵀ``
    matrix: Sparse | None = None


class Nonlinearity(NamedTuple):
    """A way in which the linear model misses an element's force, however small the motion."""

    remark: str  # for the user, with the name of a part
    is_left_out: bool  # whether the model lacks the force, and does not merely idealize it
    regularized: tuple[str, ...] = ()  # the signal of each force that `ForceElement.regularized` changes


class Kernels(NamedTuple):
    """An element's compiled functions, each marked ``@inline``. None stands for one that would do nothing.

    Attributes
    ----------
    add_forces : function of (tables, mesh, state, forces, half, halves)
        Subtracts the internal forces from ``forces``, and returns the power that they dissipate. ``state`` holds
        the displacements and then the velocities. With ``halves`` of 2, two threads each call it for one ``half``.
    add_tangent : function of (tables, mesh, state, blocks, tau)
        Adds ``tau D + tau² K_T`` to the implicit method's matrix. Without it that method converges more slowly.
    energy : function of (tables, mesh, state)
        Returns the stored energy at the state that was last evaluated.
    commit : function of (tables, mesh, inputs, integrator, time)
        Accepts that state: updates any history, notes events, and returns the energy that yielding or slip took.
    impact_rate : function of (tables, mesh)
        Returns the frequency of a bounce that has begun since the last accepted step, in rad/s, or 0. The implicit
        method shortens its step to resolve it.
    """

    add_forces: Any
    add_tangent: Any = None
    energy: Any = None
    commit: Any = None
    impact_rate: Any = None


class ForceElement(ABC):
    """A kind of force that acts only in motion. One that also acts at rest is an `ElasticElement`.

    Attributes
    ----------
    Tables : type
        The named tuple that its kernels are given. Each field is filled by its name: from `constants`, or else
        with a variable in the signal buffer, which may be another element's.
    kernels : Kernels
    """

    Tables: ClassVar[Any]
    kernels: ClassVar[Kernels]

    @abstractmethod
    def is_in(self, structure: Structure) -> bool:
        """Whether the structure has any. If not, it is asked only for its tables, which are then empty."""

    def coupled_nodes(self, structure: Structure) -> Ints:
        """The pairs of nodes between which its tangents have entries, shape (k, 2)."""
        return np.zeros((0, 2), dtype=np.int64)

    def nonlinearities(self, structure: Structure) -> list[Nonlinearity]:
        """If there are any, the poles of a loop do not decide its stability, and a run is not smooth."""
        return []

    @abstractmethod
    def dynamic_forces(
        self, rest: Deformation, damping: DampingCoefficients, now: Deformation, velocity: Floats
    ) -> Floats:
        """Its whole force on every coordinate. It is written in NumPy, as the check on the other two forms."""

    @abstractmethod
    def linear_damping(self, rest: Deformation, damping: DampingCoefficients) -> LinearDamping:
        """The derivative of that force with the velocity, at rest."""

    @abstractmethod
    def constants(
        self, rest: Deformation, damping: DampingCoefficients, numbering: Numbering
    ) -> dict[str, Any]:
        """The fields of its tables that no kernel writes. Their types must be the same for every structure."""

    def variables(
        self, rest: Deformation, damping: DampingCoefficients, numbering: Numbering
    ) -> dict[str, Variable]:
        """What its kernels write, as every run starts. They lie in the signal buffer, where signals reach them."""
        return {}

    @abstractmethod
    def cost(self, tables: Any) -> float:
        """What one call of ``add_forces`` costs, in units of one member's force."""

    def stiffest(self, tables: Any, rest: Deformation, numbering: Numbering) -> Any:
        """Its tables with every part at its stiffest, on which the loop measures its fastest rate."""
        return tables

    def regularized(self, tables: Any, rest: Deformation, step: float) -> Any:
        """Its tables for a pass that resolves times as short as ``step``, if its law has no bounded rate."""
        return tables

    def creep(self, tables: Any) -> Floats:
        """For each part, in m: the most that `regularized` let it give way in a pass, and that its nodes moved."""
        return np.zeros((0, 2))

    def allows_two_threads(self, rest: Deformation, damping: DampingCoefficients) -> bool:
        """False if one half of its kernel reads what the other half of some element writes."""
        return True

    def events(
        self, tables: Any, rest: Deformation, numbering: Numbering
    ) -> list[tuple[float, str, Any, str]]:
        """The events that its kernels noted in a run, each as the fields of an Event."""
        return []

    def projected_events(self, tables: Any, rest: Deformation) -> list[tuple[str, float, str]]:
        """For each of its own kinds of event: the multiple of a run's motion that would cause it, and where."""
        return []

    def has_parted(self, tables: Any) -> bool:
        """Whether a one-sided part that has carried force ends a run with none, so that it may strike again."""
        return False

    def notes(self, tables: Any, rest: Deformation, numbering: Numbering) -> list[str]:
        """Warnings that a run has left the range in which the element's model holds."""
        return []


class ElasticElement(ForceElement):
    """A kind of force that has a potential, and so takes part in statics and in the modes."""

    @abstractmethod
    def forces(self, state: Deformation) -> Floats:
        """Its force on every node at rest, shape (n, 3)."""

    @abstractmethod
    def tangent(self, state: Deformation, tensions: Floats) -> Sparse:
        """The derivative of that force. Newton's method may give it a guess of the members' ``tensions``."""

    @abstractmethod
    def energies(self, state: Deformation) -> Floats:
        """The potential of that force, in J, as a term for each of its parts."""

    @abstractmethod
    def stiffness_bound(self, state: Deformation, tensions: Floats | float) -> Floats:
        """The sum of the greatest stiffnesses of its parts at each node, in N/m, which bounds the frequencies."""

    def grounded(self, state: Deformation) -> Flags:
        """The coordinates that it ties to the ground, so that they have no rigid-body motion, shape (n, 3)."""
        return np.zeros(state.nodes.shape, dtype=bool)

    def committed(self, state: Deformation) -> dict[str, Any]:
        """The new value of each field of the deformation that holds its history, once this state is accepted."""
        return {}
