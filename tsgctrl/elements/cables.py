"""Sliding cables in the time loop.

A cable has one strain, so its rest length is shared among its segments in proportion to their lengths [1]_.
Once that is done the segments are members like any other, with the same law, yielding and events. Only what
couples them is here: that sharing, and the whole cable's dashpot and axial stiffness.

The members' variable ``rest_length`` has an entry for each cable, after those of the members. Inputs set that.

References
----------
.. [1] S. Ma, M. Chen and R. E. Skelton, "Dynamics and control of clustered tensegrity systems", Engineering
   Structures 264, 114391, 2022.
"""

import math
from typing import Any

import numpy as np

from ..common.blocks import Blocks, block_at
from ..common.checks import TINY, Floats
from ..common.jit import inline
from ..common.lanes import lane, load, total
from .integrator import CLOSED_UP, CULPRIT, STATUS, State
from .mesh import Mesh, across, pull

# A taut segment has shrunk to nothing below this fraction of its length at the start. No real pulley is so small.
CLOSED_LENGTH = 1e-3


@inline
def _span(mesh: Mesh, state: Floats, member: int) -> Any:
    return load(mesh.spans, member) + across(mesh.ends, state, 0, member)


@inline
def lead_of(mesh: Mesh, place: int) -> int:
    """The member whose law holds for an entry of ``rest_length``: itself, or a segment of its cable."""
    cable = np.int64(place) - 4 * mesh.groups
    return np.int64(place) if cable < 0 else np.int64(mesh.segments[mesh.cable_starts[cable]])  # type: ignore[return-value]


@inline
def length_of(mesh: Mesh, state: Floats, place: int) -> float:
    """The length of the member or the whole cable that has this entry of ``rest_length``."""
    cable, length = np.int64(place) - 4 * mesh.groups, 0.0
    if cable < 0:
        span = _span(mesh, state, place)
        return math.sqrt(total(span * span))
    for k in range(mesh.cable_starts[cable], mesh.cable_starts[cable + 1]):
        span = _span(mesh, state, mesh.segments[k])
        length += math.sqrt(total(span * span))
    return length


@inline
def share_rest_lengths(mesh: Mesh, state: Floats, rest_length: Floats) -> None:
    """Give each segment the rest length at which it has its cable's strain."""
    for cable in range(len(mesh.hubs)):
        length = 0.0
        for k in range(mesh.cable_starts[cable], mesh.cable_starts[cable + 1]):
            span = _span(mesh, state, mesh.segments[k])
            rest_length[mesh.segments[k]] = math.sqrt(total(span * span))
            length += rest_length[mesh.segments[k]]
        ratio = rest_length[4 * mesh.groups + cable] / length
        for k in range(mesh.cable_starts[cable], mesh.cable_starts[cable + 1]):
            rest_length[mesh.segments[k]] *= ratio


@inline
def add_cable_dashpot(
    mesh: Mesh, state: Floats, forces: Floats, length: Floats, cable: int, dashpot: float, least: float
) -> float:
    """Add the force of a taut cable's dashpot, which is no less than ``least``, and return its power."""
    rate = 0.0
    for k in range(mesh.cable_starts[cable], mesh.cable_starts[cable + 1]):
        member = mesh.segments[k]
        rate += (
            total(_span(mesh, state, member) * across(mesh.ends, state, mesh.nodes, member)) / length[member]
        )
    force = max(dashpot * rate, least)
    for k in range(mesh.cable_starts[cable], mesh.cable_starts[cable + 1]):
        member = mesh.segments[k]
        pull(mesh.ends, forces, member, _span(mesh, state, member) * (force / length[member]))
    return force * rate


@inline
def add_cable_tangent(
    mesh: Mesh, state: Floats, blocks: Blocks, length: Floats, cable: int, stiffness: float
) -> None:
    """Add ``stiffness g gᵀ``, for the gradient ``g`` of the cable's length, through the cable's own unknown.

    That has the row ``[√stiffness gᵀ, -1]``, so eliminating it adds the product, which is never formed.
    """
    hub, root = mesh.hubs[cable], math.sqrt(stiffness)
    for k in range(12):  # The block has three columns of four, and only its first entry is needed.
        blocks.diagonal[12 * hub + k] = -1.0 * (k % 5 == 0)
    for k in range(mesh.cable_starts[cable], mesh.cable_starts[cable + 1]):
        member = mesh.segments[k]
        direction = _span(mesh, state, member) * (root / length[member])
        for end in range(2):
            node = mesh.ends[2 * member + end]
            if mesh.vertices[node] < hub:
                place, column = block_at(blocks, hub, mesh.vertices[node]), direction * load(mesh.free, node)
                for axis in range(3):
                    blocks.lower[12 * place + 4 * axis] += (2 * end - 1) * lane(column, axis)


@inline
def watch_segments(mesh: Mesh, state: State, tension: Floats, rest_length: Floats, extremes: Floats) -> None:
    """Keep each segment's least and greatest rest length, and stop if a taut one has closed up or turned over."""
    for k in range(len(mesh.segments)):
        member = mesh.segments[k]
        extremes[2 * k] = min(extremes[2 * k], rest_length[member])
        extremes[2 * k + 1] = max(extremes[2 * k + 1], rest_length[member])
        start, now = load(mesh.spans, member), _span(mesh, state.trial, member)
        is_closed = total(now * _span(mesh, state.accepted, member)) < CLOSED_LENGTH**2 * total(start * start)
        if is_closed and tension[member] and not state.counts[STATUS]:
            state.counts[STATUS], state.counts[CULPRIT] = CLOSED_UP, member


@inline
def watch_slip(mesh: Mesh, state: Floats, rest_length: Floats, shares: Floats, moments: Floats) -> None:
    """Keep each cable's greatest ``Σ m s²``, for its segments' slip ``s``, and the same for its nodes' motion.

    ``shares`` holds three for each segment: its share of the rest length at the start, its mass, and 1 in a loop.
    """
    for cable in range(len(mesh.hubs)):
        slip = mass = first = second = of_nodes = 0.0
        for k in range(mesh.cable_starts[cable], mesh.cable_starts[cable + 1]):
            member = mesh.segments[k]
            gained = rest_length[member] - shares[3 * k] * rest_length[4 * mesh.groups + cable]
            own, middle, slip = shares[3 * k + 1], slip + gained / 2, slip + gained
            mass, first, second = (
                mass + own,
                first + own * middle * shares[3 * k + 2],
                second + own * middle**2,
            )
            for end in range(2 * member, 2 * member + 2):
                moved = load(state, mesh.ends[end])
                of_nodes += total(load(mesh.masses, mesh.ends[end]) * moved * moved) / 2
        # A loop has no end to count from, so it is taken not to circulate.
        moments[2 * cable] = max(moments[2 * cable], second - first * first / (mass + TINY))
        moments[2 * cable + 1] = max(moments[2 * cable + 1], of_nodes)
