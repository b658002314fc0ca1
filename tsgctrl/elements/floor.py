"""The floor: a spring and a dashpot on each node below it, with Coulomb friction.

Along the plane a node is tied to its *anchor* by the same spring. The spring's force is at most the friction times
that of the normal spring, and beyond that the anchor is dragged along, as in the return mapping of plasticity.
The dashpots' forces are added, and the sum is kept within the cone of friction.

Coulomb's law has no potential, because the limit depends on the normal force. Statics therefore holds each limit
constant for one solve, as the node's *grip*; see ``mechanics/contact.py``.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ..common.checks import TINY, Flags, Floats, Sparse
from ..common.lanes import padded
from ..structure.floor import Floor
from ..structure.structure import Structure, floor_axis, floor_nodes
from .deformation import Deformation
from .element import DampingCoefficients, ElasticElement, Kernels, LinearDamping
from .floor_kernels import (
    EVENTS,
    FloorTables,
    add_floor_forces,
    add_floor_tangent,
    commit_floor,
    floor_energy,
    impact_rate,
)
from .integrator import Variable
from .mesh import Numbering, index_array

# A node touches if it is no higher than this fraction of the extent. That is above the round-off with which nodes
# are drawn level, and far below any gap that is meant.
TOUCHING = 1e-12
_VERGE = 1 - 1e-4  # of its limit: a node with more friction than this slips under the least disturbance
_COST = 4  # of one node, in member forces
_NO_FLOOR = Floor(1.0)  # for the tables of a structure that has none, and so no nodes on it
BRAKED_FLIGHT = "brakes flight and sliding"  # stands in the note, by which a verdict makes it a caution


def floor_of(structure: Structure) -> Floor:
    """The structure's floor, or one that acts on no node."""
    return structure.floor or _NO_FLOOR


def normal_of(structure: Structure) -> Floats:
    """The unit vector that points out of the floor."""
    return np.eye(3)[floor_axis(structure)]


def gaps(state: Deformation) -> Floats:
    """The height of each node above the floor; infinite for one that it does not act on."""
    heights = state.nodes[:, floor_axis(state.structure)] - floor_of(state.structure).height
    return np.where(floor_nodes(state.structure), heights, np.inf)


def touching(state: Deformation) -> Flags:
    """Which nodes are on the floor."""
    return gaps(state) <= TOUCHING * state.structure.extent


def normal_forces(state: Deformation) -> Floats:
    """The force of each node's normal spring."""
    return floor_of(state.structure).stiffness * np.maximum(-gaps(state), 0.0)


def grips_of(state: Deformation) -> Floats:
    """The most friction that each node can have."""
    return floor_of(state.structure).friction * normal_forces(state) if state.grips is None else state.grips


def held_by_floor(state: Deformation) -> Flags:
    """The coordinates on which the floor's springs act in a small motion, shape (n, 3)."""
    return np.where(normal_of(state.structure), touching(state)[:, None], (grips_of(state) > 0)[:, None])


def shear_forces(state: Deformation) -> Floats:
    """The force that each node's spring along the plane would have if its anchor held."""
    stretches = state.nodes - (state.nodes if state.anchors is None else state.anchors)
    return floor_of(state.structure).stiffness * stretches * (1 - normal_of(state.structure))


def _within(forces: Floats, limits: Floats) -> Floats:
    sizes = np.linalg.norm(forces, axis=1)
    return forces * (np.minimum(sizes, limits) / np.maximum(sizes, TINY))[:, None]


def contact_forces(state: Deformation, velocity: Floats | None = None) -> Floats:
    """The force of the floor on each node, shape (n, 3)."""
    floor, normal = floor_of(state.structure), normal_of(state.structure)
    pressing, friction = normal_forces(state), _within(shear_forces(state), grips_of(state))
    if velocity is not None:
        viscous = floor.damping * velocity.reshape(-1, 3)
        pressing = np.maximum(pressing - viscous @ normal, 0.0) * (gaps(state) <= 0)
        friction = _within(friction + viscous * (1 - normal), floor.friction * pressing)
    return np.outer(pressing, normal) - friction + 0.0


def dragged_anchors(state: Deformation) -> Floats:
    """The anchors, once those whose springs pass their limits have been dragged along."""
    return state.nodes - _within(shear_forces(state), grips_of(state)) / floor_of(state.structure).stiffness


def contact_doubts(state: Deformation) -> list[str]:
    """A remark on the contacts that a linear model holds, but that the least motion opens or drags."""
    if state.structure.floor is None:
        return []
    grips, pressed = grips_of(state), gaps(state) < -TOUCHING * state.structure.extent
    return [
        f"Node {node} touches the floor with no force. The linear model lets the floor pull there, so it will "
        "not match the motion. Add gravity, or lower the floor."
        for node in np.flatnonzero(touching(state) & ~pressed)[:1]
    ] + [
        f"Node {node} rests on the verge of slipping. The linear model holds it, but the least motion makes it "
        "slip, and the pose may then give way. To leave it a reserve, give the floor a lower placing_friction."
        for node in np.flatnonzero(pressed & (np.linalg.norm(shear_forces(state), axis=1) > _VERGE * grips))[
            :1
        ]
    ]


class FloorContact(ElasticElement):
    """The contacts of all the nodes with the floor."""

    Tables = FloorTables
    kernels = Kernels(add_floor_forces, add_floor_tangent, floor_energy, commit_floor, impact_rate)

    def is_in(self, structure: Structure) -> bool:
        return structure.floor is not None

    def forces(self, state: Deformation) -> Floats:
        return -contact_forces(state)

    def tangent(self, state: Deformation, tensions: Floats) -> Sparse:
        """Without given grips every node counts as sticking, as it does in a small vibration."""
        blocks = held_by_floor(state)[:, None] * np.eye(3)
        if state.grips is not None:
            shear, plane = shear_forces(state), np.diag(1 - normal_of(state.structure))
            sizes = np.linalg.norm(shear, axis=1)
            slipping = np.flatnonzero((sizes > state.grips) & (state.grips > 0))
            along = shear[slipping] / sizes[slipping, None]
            across = (plane - along[:, :, None] * along[:, None]) * (state.grips / (sizes + TINY))[
                slipping, None, None
            ]
            blocks[slipping] += across - plane
        places = np.arange(len(blocks) + 1)
        matrix = sparse.bsr_array((floor_of(state.structure).stiffness * blocks, places[:-1], places)).tocsr()
        matrix.eliminate_zeros()
        return matrix

    def energies(self, state: Deformation) -> Floats:
        sizes = np.linalg.norm(shear_forces(state), axis=1)
        friction = np.minimum(sizes, grips_of(state))
        squares = normal_forces(state) ** 2 / 2 + friction * (sizes - friction / 2)
        return squares / floor_of(state.structure).stiffness

    def stiffness_bound(self, state: Deformation, tensions: Floats | float) -> Floats:
        return floor_of(state.structure).stiffness * floor_nodes(state.structure)

    def grounded(self, state: Deformation) -> Flags:
        return held_by_floor(state)

    def committed(self, state: Deformation) -> dict[str, Any]:
        return {"anchors": dragged_anchors(state), "grips": None}

    def dynamic_forces(
        self, rest: Deformation, damping: DampingCoefficients, now: Deformation, velocity: Floats
    ) -> Floats:
        return -contact_forces(now, velocity).ravel()

    def linear_damping(self, rest: Deformation, damping: DampingCoefficients) -> LinearDamping:
        held, dashpot = held_by_floor(rest).ravel(), floor_of(rest.structure).damping
        if not held.any():  # Its tangent is zero, so the damping of the rest stays proportional.
            return LinearDamping(stiffness=damping.beta)
        return LinearDamping(matrix=sparse.diags_array(dashpot * held, format="csr") if dashpot else None)

    def constants(
        self, rest: Deformation, damping: DampingCoefficients, numbering: Numbering
    ) -> dict[str, Any]:
        floor, nodes = floor_of(rest.structure), np.flatnonzero(floor_nodes(rest.structure))
        return {
            **{key: float(getattr(floor, key)) for key in ("stiffness", "damping", "friction")},
            "axis": floor_axis(rest.structure),
            "is_glued": False,
            "nodes": index_array(numbering.node_places[nodes]),
            "gaps": gaps(rest)[nodes],
            "at_rest": padded(contact_forces(rest)[nodes]),
        }

    def variables(
        self, rest: Deformation, damping: DampingCoefficients, numbering: Numbering
    ) -> dict[str, Variable]:
        nodes, floor = np.flatnonzero(floor_nodes(rest.structure)), floor_of(rest.structure)
        shear = _within(shear_forces(rest), grips_of(rest))[nodes]
        return {
            "contact": Variable(np.zeros(4 * numbering.nodes * self.is_in(rest.structure)), numbering.slots),
            "anchors": Variable(padded(-shear / floor.stiffness).ravel()),
            "last_grip": Variable(grips_of(rest)[nodes]),
            "was_pressed": Variable(1.0 * (normal_forces(rest)[nodes] > 0)),
            "contact_times": Variable(np.full(len(EVENTS) * len(nodes), np.inf)),
            "contact_uses": Variable(np.zeros(len(EVENTS) * len(nodes))),
        }

    def cost(self, tables: FloorTables) -> float:
        return _COST * len(tables.nodes)

    def stiffest(self, tables: FloorTables, rest: Deformation, numbering: Numbering) -> FloorTables:
        return tables._replace(is_glued=True)

    def events(
        self, tables: FloorTables, rest: Deformation, numbering: Numbering
    ) -> list[tuple[float, str, Any, str]]:
        nodes, times = (
            np.flatnonzero(floor_nodes(rest.structure)),
            tables.contact_times.reshape(-1, len(EVENTS)),
        )
        return [
            (float(times[k, kind]), EVENTS[kind], None, f"Node {nodes[k]}")
            for k, kind in np.argwhere(np.isfinite(times)).tolist()
        ]

    def projected_events(self, tables: FloorTables, rest: Deformation) -> list[tuple[str, float, str]]:
        nodes, uses = (
            np.flatnonzero(floor_nodes(rest.structure)),
            tables.contact_uses.reshape(-1, len(EVENTS)),
        )
        return [
            (kind, 1 / max(float(use.max()), TINY), f"Node {nodes[use.argmax()]}")
            for kind, use in zip(EVENTS, uses.T, strict=True)
            if len(use)
        ]

    def has_parted(self, tables: FloorTables) -> bool:
        has_left = np.isfinite(tables.contact_times[EVENTS.index("lift-off") :: len(EVENTS)])
        return bool((has_left & (tables.was_pressed == 0)).any())

    def notes(self, tables: FloorTables, rest: Deformation, numbering: Numbering) -> list[str]:
        stated = rest.structure.damping
        is_braked = stated is not None and bool(stated.mass or stated.ratio)
        return [
            f"The structure's damping acts on its velocity over the ground, so it also {BRAKED_FLIGHT}. To avoid "
            "that, use Damping(stiffness=...) and the floor's own damping."
        ] * bool(is_braked and np.isfinite(tables.contact_times).any())
