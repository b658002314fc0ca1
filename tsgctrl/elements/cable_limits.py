"""Where the model of a sliding cable ends: mass that moves with it, and a segment that closes up."""

import numpy as np

from ..common.checks import TINY, Flags, Floats
from ..structure.structure import Structure, cables_of
from .deformation import Deformation, at_nodes

# The cable that has slid matters from this fraction of a node's mass, which changes a frequency by half as much.
_MOVED_MASS = 0.05
MOVED_MASS = "the mass matrix stays as drawn"  # stands in the note, by which a verdict makes it a caution
_BROKEN = 100  # A cable that is so many times longer than drawn stands for a broken one.
_NO_MOTION = 1e-9  # of the extent, for a kilogram: beside less, the slip is mostly round-off


def slip_shares(rest: Deformation) -> Floats:
    """The ``shares`` of `watch_slip`."""
    structure, cables = rest.structure, cables_of(rest.structure)
    start = structure.pairs[cables.firsts].sum(axis=1) - cables.far_ends[cables.starts[:-1]]
    is_loop = start == cables.far_ends[cables.starts[1:] - 1]
    columns = np.array([rest.lengths / rest.cable_lengths, structure.member_masses * _is_whole(rest)])
    return np.vstack([columns[:, cables.segments], is_loop[cables.owners]]).T.flatten()


def running_mass_notes(structure: Structure, moments: Floats) -> list[str]:
    """A note if `watch_slip` shows that the inertia of a cable's motion along itself matters."""
    shares = moments[::2] / (moments[1::2] + TINY) * (moments[1::2] > (_NO_MOTION * structure.extent) ** 2)
    return [
        f"The cable of {structure.member_name(cables_of(structure).firsts[k])} runs over its nodes, and would add "
        f"some {shares[k]:.0%} to their inertia, but {MOVED_MASS}. Its frequencies are too high."
        for k in np.argsort(-shares)[:1]
        if shares[k] > _MOVED_MASS
    ]


def _is_whole(state: Deformation) -> Flags:
    """Which members are segments of a cable that is not broken."""
    cables = cables_of(state.structure)
    return cables.is_segment & (
        state.cable_rest_lengths < _BROKEN * cables.summed(state.structure.rest_lengths)
    )


def closed_up(structure: Structure, member: int) -> str:
    """What to say of a segment that has shrunk to nothing."""
    first, second = structure.pairs[member]
    return (
        f"{structure.member_name(member)} shrinks to nothing: nodes {first} and {second} slide together along "
        "its cable. Hold them apart, or reel in less."
    )


def moved_mass_notes(state: Deformation, *rest_lengths: Floats) -> list[str]:
    """A note if any of these rest lengths differ from those drawn by a mass of cable that matters."""
    structure = state.structure
    if not structure.cables:
        return []
    changes = np.abs(np.array(rest_lengths) / structure.rest_lengths - 1).max(axis=0)
    moved = at_nodes(state, _is_whole(state) * changes * structure.member_masses / 2)
    shares = moved / (structure.nodal_masses + TINY) * ~state.fixed.all(axis=1)
    return [
        f"Cable of {shares.max():.0%} of the mass at node {shares.argmax()} slides past it or is reeled in, but "
        f"{MOVED_MASS}. Draw the structure near the shape that matters."
    ] * bool(shares.max() > _MOVED_MASS)
