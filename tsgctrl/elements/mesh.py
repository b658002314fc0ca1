"""The nodes as the time loop numbers them, and what the kernels of all elements do with them.

Every array is flat. A node takes four entries (x, y, z and a spare), and a *slot* is an index into such an array.
Nodes are renumbered in elimination order with the fully constrained ones last. Members are sorted by node, and
padded to whole *groups* of four.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..common.blocks import Blocks, block_at
from ..common.checks import Floats, Ints
from ..common.jit import inline
from ..common.lanes import lane, load, padded, padded_length, splat, store, total, totals, zeros


@dataclass(frozen=True, eq=False)
class Numbering:
    """The way between the user's numbering of nodes and members and the time loop's."""

    node_places: Ints  # where each of the user's nodes is in the time loop
    member_order: Ints  # which of the user's members each one in the time loop is

    @property
    def nodes(self) -> int:
        """How many nodes the time loop has, with the spare ones that make a multiple of four."""
        return padded_length(len(self.node_places))

    @cached_property
    def member_places(self) -> Ints:
        """Where each of the user's members is in the time loop."""
        return np.argsort(self.member_order)

    @cached_property
    def slots(self) -> Ints:
        """The slot of each coordinate."""
        return (4 * self.node_places[:, None] + np.arange(3)).ravel()

    def on_nodes(self, values: Any) -> Floats:
        """An (n, 3) array in the time loop's layout."""
        flat = zeros(4 * self.nodes)
        flat.reshape(-1, 4)[self.node_places, :3] = values
        return flat

    def on_members(self, values: Floats, fill: float = 0.0) -> Floats:
        """A value for each member in the time loop's layout."""
        return padded(values[self.member_order], fill)


class Mesh(NamedTuple):
    """The nodes with their masses and loads, and the members as the carriers of the consistent mass."""

    nodes: int
    members: int
    groups: int
    alpha: float  # the rate of mass-proportional damping
    ends: Ints  # two nodes for each member
    spans: Floats  # each member's vector at the start, four entries each
    coupling: Floats  # what each member adds to the mass matrix between its nodes
    loads: Floats  # the constant forces, weight included
    masses: Floats  # each node's share of the mass, in its three slots
    free: Floats  # 1 in the slots that are free
    axes: Floats  # the three unit vectors
    segments: Ints  # the members of the sliding cables, cable after cable
    cable_starts: Ints  # where each cable begins among them, and where the last one ends
    # The implicit method's matrix has a row of blocks for each moving node and for each cable. These are theirs.
    vertices: Ints  # A node that does not move has one beyond the last.
    hubs: Ints


def index_array(values: object) -> Ints:
    """Indices as the kernels take them: unsigned, so that no negative one has to be checked for."""
    return np.ascontiguousarray(values, dtype=np.uint32).ravel()


@inline
def across(ends: Ints, values: Floats, first: int, pair: int) -> Any:
    """A nodal vector at a pair's second node less that at its first. The nodes' block starts at ``first``."""
    return load(values, first + ends[2 * pair + 1]) - load(values, first + ends[2 * pair])


@inline
def pull(ends: Ints, forces: Floats, pair: int, force: Any) -> None:
    """Add a force to a pair's first node, and take it from its second."""
    first, second = ends[2 * pair], ends[2 * pair + 1]
    store(forces, first, load(forces, first) + force)
    store(forces, second, load(forces, second) - force)


@inline
def add_pair_tangent(
    mesh: Mesh, blocks: Blocks, ends: Ints, pair: int, span: Any, along: float, isotropic: float
) -> None:
    """Add the stiffness ``along * span spanᵀ + isotropic * I`` between a pair of `coupled_nodes`."""
    diagonal, lower, moving = blocks.diagonal, blocks.lower, len(blocks.diagonal) // 12
    low, high = min(ends[2 * pair], ends[2 * pair + 1]), max(ends[2 * pair], ends[2 * pair + 1])
    at_low, at_high = mesh.vertices[low], mesh.vertices[high]
    place = block_at(blocks, at_high, at_low) if at_high < moving else -1
    for k in range(3):
        column = along * lane(span, k) * span + isotropic * load(mesh.axes, k)
        of_low, of_high = column * load(mesh.free, low), column * load(mesh.free, high)
        if at_low < moving:
            store(diagonal, 3 * at_low + k, load(diagonal, 3 * at_low + k) + of_low * mesh.free[4 * low + k])
        if at_high < moving:
            store(
                diagonal, 3 * at_high + k, load(diagonal, 3 * at_high + k) + of_high * mesh.free[4 * high + k]
            )
        if place >= 0:
            store(lower, 3 * place + k, load(lower, 3 * place + k) - of_high * mesh.free[4 * low + k])


@inline
def add_node_tangent(
    mesh: Mesh, blocks: Blocks, node: int, span: Any, along: float, isotropic: float
) -> None:
    """Add the same stiffness between a node and the ground."""
    at = 3 * mesh.vertices[node]
    for k in range(3 if 4 * at < len(blocks.diagonal) else 0):
        column = (along * lane(span, k) * span + isotropic * load(mesh.axes, k)) * load(mesh.free, node)
        store(blocks.diagonal, at + k, load(blocks.diagonal, at + k) + column * mesh.free[4 * node + k])


@inline
def kinetic_energy(mesh: Mesh, state: Floats, first: int, last: int) -> float:
    """Half of ``vᵀ M v``: the lumped masses' share, less what some groups of members couple.

    The range of groups that starts at 0 takes the lumped masses.
    """
    ends, twice = mesh.ends, splat(0.0)
    for node in range(0 if first else mesh.nodes):
        velocity = load(state, mesh.nodes + node)
        twice += load(mesh.masses, node) * velocity * velocity
    for group in range(first, last):
        m = 4 * group
        v0, v1 = across(ends, state, mesh.nodes, m), across(ends, state, mesh.nodes, m + 1)
        v2, v3 = across(ends, state, mesh.nodes, m + 2), across(ends, state, mesh.nodes, m + 3)
        coupling = load(mesh.coupling, group)
        twice -= coupling * totals(v0 * v0, v1 * v1, v2 * v2, v3 * v3)
    return 0.5 * total(twice)
