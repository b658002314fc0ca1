"""The Structure: everything that is built, checked once and then read-only."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..common.checks import Flags, Floats, Ints, finite, frozen, positive
from ..common.errors import InputError, listed, suggest
from ..common.summary import Summarized, table
from .cables import CableTable, checked_cables, require_uniform_strings
from .dampers import Dampers, DamperTable
from .floor import Floor
from .parts import Damping, EqualByValue, Members, checked_name, indices

AXES = "xyz"

# A member no longer than this fraction of the structure's extent has zero length. It is some thousands of
# times the round-off in the coordinates, and far below any real member.
_ZERO_LENGTH = 1e-12
# A node may start below the floor by this fraction of the extent, which allows for rounded coordinates, plus so
# many times what all the loads and the largest member force together would press one node in.
_FLOOR_ROUNDING, _FLOOR_SINKING = 0.01, 2


@dataclass(frozen=True, eq=False, repr=False)
class Structure(EqualByValue, Summarized):
    """Nodes, groups of members, supports, masses and loads, in SI units.

    Parameters
    ----------
    nodes : array_like, shape (n, 3) or (n, 2)
        Two columns make a planar structure. The attribute always has three.
    members : sequence of Members
        Members count from 0, in this order.
    supports : sequence of (nodes, axes), optional
        Such as ``[([0, 1, 2], "xyz")]``. Here and below, nodes are indices or the name of a node set,
        and entries add up.
    masses : sequence of (nodes, mass), optional
        A point mass at each of the nodes, in kg.
    loads : sequence of (nodes, force), optional
        A constant force vector at each of the nodes, in N.
    gravity : array_like, optional
        The acceleration of gravity as a vector, in m/s².
    node_sets : mapping, optional
        Names for lists of nodes.
    damping : Damping, optional
    lumped : bool
        Lump each member's mass at its ends, in place of the consistent mass matrix.
    planar : bool
        Keep all motion in the x-y plane. Nodes with two columns imply it.
    name : str, optional
    dampers : sequence of Dampers, optional
        Dampers count from 0, in this order.
    cables : sequence of lists of members, optional
        Each list, or name of a group, holds the strings that are the segments of one cable, in any order. It
        slides over its nodes without friction, so it has one tension. Its rest length is the sum of theirs.
    floor : Floor, optional

    Examples
    --------
    A mass of 10 kg on a massless bar of stiffness ``E A / L`` = 1000 N/m has ``ω = √(k / m)`` = 10 rad/s:

    >>> import tsgctrl as tsg
    >>> bar = tsg.Members("spring", "bar", tsg.Material(0.0, 1e7), [[0, 1]], area=1e-4)
    >>> oscillator = tsg.Structure(
    ...     [[0, 0], [1, 0]], [bar], supports=[([0], "xy"), ([1], "y")], masses=[([1], 10.0)]
    ... )
    >>> tsg.modes(oscillator).omega.round(6)
    array([10.])
    """

    nodes: Floats | Any  # any array-like goes in, and an array comes out
    members: Sequence[Members]
    _: KW_ONLY
    supports: Sequence[tuple[Any, str]] = ()
    masses: Sequence[tuple[Any, Any]] = ()
    loads: Sequence[tuple[Any, Any]] = ()
    gravity: Any = None
    node_sets: Mapping[str, Any] = field(default_factory=dict)
    damping: Damping | None = None
    lumped: bool = False
    planar: bool = False
    name: str = ""
    dampers: Sequence[Dampers] = ()
    cables: Sequence[Any] = ()
    floor: Floor | None = None

    def __post_init__(self) -> None:
        def assign(key: str, value: Any) -> None:
            object.__setattr__(self, key, value)

        nodes = finite(self.nodes, "nodes")
        if nodes.ndim != 2 or nodes.shape[1] not in (2, 3) or len(nodes) < 2:
            raise InputError("nodes must be two or more rows of 3 coordinates, or of 2 for a planar model.")
        assign("planar", bool(self.planar or nodes.shape[1] == 2))
        assign("nodes", frozen(np.pad(nodes, ((0, 0), (0, 3 - nodes.shape[1])))))
        if self.planar and self.nodes[:, 2].any():
            raise InputError(f"Node {np.flatnonzero(self.nodes[:, 2])[0]} of a planar model must have z = 0.")
        assign("lumped", bool(self.lumped))
        assign("members", (self.members,) if isinstance(self.members, Members) else tuple(self.members))
        sets = {checked_name(key, "node set"): nodes for key, nodes in self.node_sets.items()}
        assign(
            "node_sets", {key: self._node_indices(nodes, f"Node set {key!r}") for key, nodes in sets.items()}
        )
        assign("supports", self._entries("supports", self._axes))
        assign(
            "masses", self._entries("masses", lambda mass, at: positive(mass, f"{at}: mass", or_zero=True))
        )
        assign("loads", self._entries("loads", lambda force, at: self._vector(force, f"{at}: force")))
        if self.gravity is not None:
            assign("gravity", self._vector(self.gravity, "gravity"))
        assign("dampers", tuple(self.dampers) if isinstance(self.dampers, list | tuple) else (self.dampers,))
        self._check_members()
        assign("cables", checked_cables(self.cables, self.groups, len(self.pairs)))
        self._check_cables()
        _ = self.rest_lengths  # Refuses a force that its member cannot carry.
        self._check_floor()
        self._check_damping()

    def replace(self, **changes: Any) -> "Structure":
        """A copy with ``changes`` to the constructor's arguments, as in ``dataclasses.replace``."""
        return dataclasses.replace(self, **changes)

    def with_members(
        self, *, area: Any = None, force: Any = None, rest_length: Any = None, second_moment: Any = None
    ) -> "Structure":
        """A copy with a new ``area``, ``force``, ``rest_length`` or ``second_moment`` for every member.

        Each takes one value per member of the whole structure. Forces replace rest lengths, and the reverse.
        """
        given = {"area": area, "force": force, "rest_length": rest_length, "second_moment": second_moment}
        arrays: dict[str, Any] = {
            key: finite(value, key) for key, value in given.items() if value is not None
        }
        for key, values in arrays.items():
            if values.shape != (len(self.pairs),):
                raise InputError(f"{key} needs one value for each of the {len(self.pairs)} members.")
        cleared: dict[str, Any] = {}
        if force is not None or rest_length is not None:
            cleared = {"force": None, "rest_length": None}
        groups = [
            dataclasses.replace(part, **cleared | {key: values[own] for key, values in arrays.items()})
            for part, own in zip(self.members, self.groups.values(), strict=True)
        ]
        return self.replace(members=groups)

    @cached_property
    def groups(self) -> dict[str, Ints]:
        """The indices of each group's members."""
        ends = np.cumsum([len(part.nodes) for part in self.members])
        return {
            part.group: frozen(np.arange(end - len(part.nodes), end))
            for part, end in zip(self.members, ends, strict=True)
        }

    @cached_property
    def pairs(self) -> Ints:
        """The two nodes of every member, shape (m, 2)."""
        return frozen(np.concatenate([part.nodes for part in self.members]))

    @cached_property
    def lengths(self) -> Floats:
        """The length of every member as drawn."""
        return frozen(np.linalg.norm(self.nodes[self.pairs[:, 1]] - self.nodes[self.pairs[:, 0]], axis=1))

    @cached_property
    def rest_lengths(self) -> Floats:
        """The unstressed length of every member. A cable's is shared in proportion to its segments' lengths."""
        rest = self.lengths.copy()
        for part, own in zip(self.members, self.groups.values(), strict=True):
            if part.rest_length is not None:
                rest[own] = part.rest_length
            elif part.force is not None:
                strain = part.material.strain_at(part.force / part.area)
                pushing = (part.force < 0) & (part.kind == "string" and part.slack)
                self._refuse(own[pushing], "is given a negative force. Make it a bar, or set slack = false.")
                beyond = ~np.isfinite(strain) | (strain <= -1)
                self._refuse(own[beyond], "cannot carry its force. Raise its area or lower the force.")
                rest[own] /= 1 + strain
        return frozen(self._cables.shared(rest, self.lengths))

    @cached_property
    def areas(self) -> Floats:
        """The area of every member."""
        return self._per_member(lambda part: part.area)

    @cached_property
    def is_string(self) -> Flags:
        """Which members are strings."""
        return self._per_member(lambda part: part.kind == "string")

    @cached_property
    def goes_slack(self) -> Flags:
        """Which members carry no compression."""
        return self._per_member(lambda part: part.kind == "string" and part.slack)

    @cached_property
    def member_masses(self) -> Floats:
        """Density times area times rest length. It stays constant when an actuator changes that length."""
        return frozen(self._per_member(lambda part: part.material.density) * self.areas * self.rest_lengths)

    @cached_property
    def yield_forces(self) -> Floats:
        """Area times the material's yield stress or strength, whichever is less; infinite with neither."""
        return self._per_member(
            lambda part: (
                part.area * min(part.material.yield_stress or np.inf, part.material.strength or np.inf)
            )
        )

    @cached_property
    def euler_loads(self) -> Floats:
        """The compression that buckles each pinned bar at its drawn length; infinite for strings."""

        def flexural_rigidity(part: Members) -> Any:
            moment = part.area**2 / (4 * np.pi) if part.second_moment is None else part.second_moment
            return np.inf if part.kind == "string" else part.material.slopes[0] * moment

        return frozen(np.pi**2 * self._per_member(flexural_rigidity) / self.lengths**2)

    @cached_property
    def fixed(self) -> Flags:
        """Which coordinates are constrained, shape (n, 3). In a planar structure every z is."""
        constrained = np.zeros(self.nodes.shape, dtype=bool)
        constrained[:, 2] = self.planar
        for nodes, axes in self.supports:
            constrained[np.ix_(nodes, [AXES.index(axis) for axis in axes])] = True
        return frozen(constrained)

    @cached_property
    def point_masses(self) -> Floats:
        """The point mass at every node."""
        return _summed(self.masses, np.zeros(len(self.nodes)))

    @cached_property
    def nodal_masses(self) -> Floats:
        """Each node's point mass plus half of each of its members: the row sums of the mass matrix."""
        halves = np.bincount(self.pairs.ravel(), np.repeat(self.member_masses / 2, 2), len(self.nodes))
        return frozen(halves + self.point_masses)

    @cached_property
    def nodal_loads(self) -> Floats:
        """The constant load on every node, without gravity, shape (n, 3)."""
        return _summed(self.loads, np.zeros(self.nodes.shape))

    @cached_property
    def weights(self) -> Floats:
        """The force of gravity on every node, shape (n, 3)."""
        return frozen(np.outer(self.nodal_masses, np.zeros(3) if self.gravity is None else self.gravity))

    @cached_property
    def extent(self) -> float:
        """The diagonal of the box around the nodes."""
        return float(np.linalg.norm(np.ptp(self.nodes, axis=0)))

    def member_name(self, member: int) -> str:
        """How messages speak of a ``member``, such as ``String 14 (verticals)``."""
        part = next(p for p, own in zip(self.members, self.groups.values(), strict=True) if member <= own[-1])
        return f"{part.kind.capitalize()} {member} ({part.group})"

    def summary(self) -> str:
        """The counts, the mass and a line for each group."""
        rows = [
            (part.group, part.kind, len(own), f"{own[0]}-{own[-1]}", float(self.member_masses[own].sum()))
            for part, own in zip(self.members, self.groups.values(), strict=True)
        ]
        rows += [
            (name, "damper", len(own), f"{own[0]}-{own[-1]}", 0.0)
            for name, own in self._dampers.groups.items()
        ]
        return (
            f"{self.name or 'Structure'}: {len(self.nodes)} nodes, {len(self.pairs)} members, "
            f"{(~self.fixed).sum()} free coordinates, {self.nodal_masses.sum():.4g} kg\n"
            + table(("group", "kind", "count", "members", "mass (kg)"), rows)
            + f"\nSliding cables: {listed((cable.tolist() for cable in self.cables), 4)}" * bool(self.cables)
            + f"\n{self.floor}" * bool(self.floor)
        )

    @cached_property
    def _dampers(self) -> DamperTable:
        return DamperTable.of(self.dampers)

    @cached_property
    def _cables(self) -> CableTable:
        return CableTable.of(self.cables, self.pairs, self.member_name)

    def _per_member(self, value: Callable[[Members], Any]) -> Any:
        """Evaluate ``value`` for each group, and return it as one array with an entry for each member."""
        return frozen(np.concatenate([np.full(len(p.nodes), value(p)) for p in self.members]))

    def _refuse(self, members: Ints, fault: str) -> None:
        if len(members):
            raise InputError(f"{self.member_name(members[0])} {fault}")

    def _node_indices(self, nodes: Any, what: str) -> Ints:
        found = np.atleast_1d(indices(nodes, f"{what}: nodes"))
        if found.ndim != 1 or not len(found):
            raise InputError(f"{what} must list one or more nodes, such as [0, 1].")
        missing = found[(found < 0) | (found >= len(self.nodes))]
        if len(missing):
            raise InputError(f"{what} {self._missing(missing[0])}")
        values, counts = np.unique(found, return_counts=True)
        if (counts > 1).any():
            raise InputError(f"{what} lists node {values[counts > 1][0]} twice. List it once.")
        return found

    def _missing(self, node: int) -> str:
        return f"names node {node}, which does not exist. Nodes count from 0 to {len(self.nodes) - 1}."

    def _entries(self, key: str, checked: Callable[[Any, str], Any]) -> tuple[tuple[Ints, Any], ...]:
        entries = []
        for k, entry in enumerate(getattr(self, key)):
            place = f"{key}[{k}]"
            if not isinstance(entry, tuple | list) or len(entry) != 2:
                raise InputError(f"{place} must be a pair (nodes, value), and {key} a list of such pairs.")
            nodes, value = entry
            if isinstance(nodes, str):
                if nodes not in self.node_sets:
                    raise InputError(f"{place}: no node set {nodes!r}. {suggest(nodes, self.node_sets)}")
                nodes = self.node_sets[nodes]
            entries.append((self._node_indices(nodes, place), checked(value, place)))
        return tuple(entries)

    def _axes(self, axes: Any, what: str) -> str:
        letters = set(axes.lower()) - set(" ,") if isinstance(axes, str) else set()
        if not letters or letters - set(AXES):
            raise InputError(f'{what}: axes is {axes!r}. Give letters from x, y and z, such as "xz".')
        return "".join(sorted(letters))

    def _vector(self, value: Any, what: str) -> Floats:
        vector = finite(value, what)
        if vector.shape != (3,) and not (self.planar and vector.shape == (2,)):
            raise InputError(f"{what} must be a vector of {2 if self.planar else 3} components.")
        if self.planar and vector[2:].any():
            raise InputError(f"{what} has a z component, but the model is planar. Use x and y.")
        return frozen(np.pad(vector, (0, 3 - len(vector))))

    def _check_members(self) -> None:
        if not self.members or not all(isinstance(part, Members) for part in self.members):
            raise InputError("members must be a list of one or more tsgctrl.Members.")
        if len(self.groups) < len(self.members):
            names = [part.group for part in self.members]
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"Two groups are called {twice!r}. Merge them or rename one.")
        self._check_pairs(self.pairs, self.member_name, "member")
        self._check_pairs(self._dampers.pairs, self._dampers.name, "damper")
        alone = np.setdiff1d(np.arange(len(self.nodes)), self.pairs)
        if len(unconnected := np.setdiff1d(alone, self._dampers.pairs)):
            raise InputError(f"Node {listed(unconnected)} has no member. Connect it or remove it.")
        if len(loose := alone[~self.fixed[alone].all(axis=1)]):
            raise InputError(
                f"Node {listed(loose)} has only dampers, which hold nothing at rest. Give it a member, or support "
                "it along every axis."
            )

    def _check_cables(self) -> None:
        if len(self._cables):
            require_uniform_strings(self.cables, self.members, self._per_member, self.member_name)

    def _check_floor(self) -> None:
        if not isinstance(self.floor, Floor | None):
            raise InputError("floor must be a tsgctrl.Floor, such as Floor(stiffness=1e6, friction=0.5).")
        require_above_floor(self, self.nodes, "Raise the structure, or lower the floor's height.")

    def _check_pairs(self, pairs: Ints, name_of: Callable[[int], str], noun: str) -> None:
        for k, end in np.argwhere((pairs < 0) | (pairs >= len(self.nodes)))[:1]:
            raise InputError(f"{name_of(k)} {self._missing(pairs[k, end])}")
        lengths = np.linalg.norm(self.nodes[pairs[:, 1]] - self.nodes[pairs[:, 0]], axis=1)
        for k in np.flatnonzero(lengths <= _ZERO_LENGTH * self.extent)[:1]:
            raise InputError(
                f"{name_of(k)} has zero length: nodes {pairs[k, 0]} and {pairs[k, 1]} are at one place. "
                f"Move a node or remove the {noun}."
            )

    def _check_damping(self) -> None:
        if self.damping is None:
            return
        if not isinstance(self.damping, Damping):
            raise InputError("damping must be a tsgctrl.Damping, such as Damping(ratio=0.02).")
        size = self.nodes.size
        if self.damping.matrix is not None and self.damping.matrix.shape != (size, size):
            raise InputError(f"damping.matrix must be {size} by {size}: x, y and z of every node.")


def dampers_of(structure: Structure) -> DamperTable:
    """All of a structure's dampers."""
    return structure._dampers


def cables_of(structure: Structure) -> CableTable:
    """All of a structure's sliding cables."""
    return structure._cables


def floor_axis(structure: Structure) -> int:
    """The axis that a floor is normal to."""
    return 1 if structure.planar else 2


def floor_nodes(structure: Structure) -> Flags:
    """Which nodes the floor acts on, if there is one."""
    return ~structure.fixed[:, floor_axis(structure)] & (structure.floor is not None)


def require_above_floor(structure: Structure, nodes: Floats, remedy: str, pressing: float = 0.0) -> None:
    """Refuse a position from which the floor would throw a node. ``pressing`` is a further load on it, in N."""
    if structure.floor is None:
        return
    depths = (structure.floor.height - nodes[:, floor_axis(structure)]) * floor_nodes(structure)
    rigidities = structure._per_member(lambda part: part.material.slopes[0]) * structure.areas
    forces = rigidities * (structure.lengths / structure.rest_lengths - 1)
    load = np.abs(structure.nodal_loads + structure.weights).sum() + forces.max(initial=0.0) + pressing
    if depths.max() > _FLOOR_ROUNDING * structure.extent + _FLOOR_SINKING * load / structure.floor.stiffness:
        raise InputError(
            f"Node {depths.argmax()} starts {depths.max():.4g} m below the floor, which would throw it up with "
            f"{depths.max() * structure.floor.stiffness:.3g} N. {remedy}"
        )


def _summed(entries: Sequence[tuple[Any, Any]], total: Floats) -> Floats:
    for nodes, value in entries:
        total[nodes] += value
    return frozen(total)
