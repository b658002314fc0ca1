"""Warnings of a rotation too large for what is linear in the displacements: state feedback, and a tilt."""

from collections.abc import Iterable

import numpy as np

from ..common.checks import TINY, Floats
from ..mechanics.configuration import Configuration
from ..mechanics.rigid import connected_nodes, rigid_motions
from ..models.plant import signals_of
from ..signals.names import AnySignal, Signal, terms_of
from ..signals.rotation import undetermined
from ..signals.table import KINDS
from .job import Job
from .run import Run

# The false command matters from this fraction of the run's largest command, as a linear prediction's error does.
_FALSE_SHARE = 0.1
# A run that keeps no positions is doubted once a node has moved by this fraction of the structure's extent. A
# turn by that many radians looks like a strain of its square, which is what small vibrations reach.
_UNCHECKED_MOTION = 1e-3
# A rigid-body motion is a translation if members' ends part by less than this fraction of it: round-off only.
_NO_TURN = 1e-6
_MAX_FRAMES = 2000  # the positions that are examined, which bounds the time

FALSE_STRAIN = "rotation for strain"  # stands in each note, by which a verdict makes it a caution
LARGE_TILT = "holds for small angles"  # likewise
_SMALL_ANGLE = 0.1  # in rad. A rate that is fitted about the position at rest is then off by 0.5 %.


def fitted_tilts(rest: Configuration, signals: Iterable[AnySignal]) -> dict[str, list[Signal]]:
    """The tilt about every axis that it shows, for each node set whose rotation is in one of these signals."""
    sets = {term.place: term.at for term in terms_of(signals) if KINDS[term.kind].site.is_whole_set}
    return {
        place: [
            Signal("tilt", axis, at, place) for axis in range(3) if not undetermined(rest, 3 * at + axis, "")
        ]
        for place, at in sets.items()
    }


def tilt_notes(fitted: dict[str, list[Signal]], peaks: dict[str, float]) -> list[str]:
    """A note on the node set that has turned most, if that is too far for its tilt and its gyro to be right."""
    angles = {place: np.linalg.norm([peaks[tilt.name] for tilt in tilts]) for place, tilts in fitted.items()}
    return [
        f"The node set {place!r} turns by some {angles[place]:.2g} rad or more, but the fit of its tilt and gyro "
        f"{LARGE_TILT}: it gives the sine of the angle. Take a large rotation from run.nodes."
        for place in sorted(angles, key=lambda place: -angles[place])[:1]
        if angles[place] > _SMALL_ANGLE
    ]


def turning_notes(job: Job, run: Run, peak_displacement: float) -> list[str]:
    """A note if a structure that is free to turn has turned enough to falsify its controller's commands.

    A linear gain knows a rotation only to first order, as motion along tangents. The nodes move along arcs, and
    the gain takes the difference for a deformation. That difference is found from the rigid motion that best fits
    each reported position, and is passed through the gain.
    """
    law, rest = job.wiring.linear, job.plant.equilibrium
    if law is None or len(job.wiring.measured) < len(rest.a) or not (rigid := rigid_motions(rest)).size:
        return []
    measured = signals_of(job.plant, job.wiring.measured)
    read = [each for each in measured if all(term.kind in ("disp", "vel") for term, _ in each.terms)]
    if len(read) < len(rest.a) or not _can_turn(rest, rigid):
        return []
    advice = "Feed back lengths or tensions, which a rotation does not change, or hold the body's attitude."
    if run.nodes is None:
        note = (
            f"On this free structure, state feedback takes any {FALSE_STRAIN}. To have that checked, "
            f'store "nodes". {advice}'
        )
        return [note] * bool(peak_displacement > _UNCHECKED_MOTION * rest.structure.extent)
    stride = -(-len(run.time) // _MAX_FRAMES)
    time, (arcs, angle) = run.time[::stride], _second_order_motion(rest, run.nodes[::stride])
    arcs[:, rest.a] -= arcs[:, rest.a] @ rigid @ rigid.T
    motion = {"disp": arcs, "vel": np.gradient(arcs, time, axis=0)}
    readings = np.array(
        [sum(w * motion[term.kind][:, term.coordinate] for term, w in each.terms) for each in read]
    )
    places = {name: k for k, name in enumerate(law.inputs)}
    false = np.abs(law.D[:, [places[each.name] for each in read]] @ readings).max(axis=1)
    commands = np.array([np.abs(run.inputs[name]).max() for name in law.outputs])
    kinds = np.array([each.kind for each in signals_of(job.plant, law.outputs)])
    shares = false / np.array([commands[kinds == kind].max() + TINY for kind in kinds])
    if angle < _NO_TURN or shares.max() <= _FALSE_SHARE:
        return []
    worst = int(shares.argmax())
    return [
        f"The structure turns by {np.degrees(angle):.3g}°, and state feedback takes that {FALSE_STRAIN}: "
        f"it alone asks {false[worst]:.3g} of {law.outputs[worst]}, whose peak is {commands[worst]:.3g}. {advice}"
    ]


def _can_turn(rest: Configuration, rigid: Floats) -> bool:
    """Whether some of these rigid-body motions moves one end of a member against the other."""
    shapes = np.zeros((rest.nodes.size, rigid.shape[1]))
    shapes[rest.a] = rigid
    first, second = shapes.reshape(len(rest.nodes), -1)[rest.structure.pairs.T]
    return bool(np.abs(second - first).max() > _NO_TURN * np.abs(rigid).max())


def _second_order_motion(rest: Configuration, positions: Floats) -> tuple[Floats, float]:
    """The part of each body's best-fitting rotation that is not linear, shape (times, 3n), and the largest angle.

    The rotation is the orthogonal factor of the mass-weighted covariance of the positions with those at rest.
    """
    arcs, angle = np.zeros(positions.shape), 0.0
    for nodes in connected_nodes(rest.structure):
        masses = rest.structure.nodal_masses[nodes] + TINY
        arms = rest.nodes[nodes] - np.average(rest.nodes[nodes], axis=0, weights=masses)
        covariance = np.einsum(
            "tni,nj->tij", positions[:, nodes] - positions[:, nodes[:1]], masses[:, None] * arms
        )
        # A trace of the identity settles the turn about an axis on which all the nodes lie.
        left, _, right = np.linalg.svd(covariance + _NO_TURN**2 * np.abs(covariance).max() * np.eye(3))
        left[:, :, -1] *= np.linalg.det(left @ right)[:, None]
        rotations = left @ right
        arcs[:, nodes] = arms @ ((rotations + rotations.swapaxes(1, 2)) / 2 - np.eye(3))
        cosines = (np.trace(rotations, axis1=1, axis2=2) - 1) / 2
        angle = max(angle, float(np.arccos(np.clip(cosines.min(), -1.0, 1.0))))
    return arcs.reshape(len(positions), -1), angle
