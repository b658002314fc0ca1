"""The warning that feedback on displacements takes the rotation of a free body for strain."""

import numpy as np

from ..common.checks import TINY, Floats
from ..mechanics.configuration import Configuration
from ..mechanics.rigid import connected_nodes, rigid_motions
from ..models.plant import signals_of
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


def turning_notes(job: Job, run: Run, peak_displacement: float) -> list[str]:
    """A note if a structure that is free to turn has turned enough to falsify its controller's commands.

    A linear gain knows a rotation only to first order, as motion along tangents. The nodes move along arcs, and
    the gain takes the difference for a deformation. That difference is found from the rigid motion that best fits
    each reported position, and is passed through the gain.
    """
    law, rest = job.wiring.linear, job.plant.equilibrium
    read = [name for name in job.wiring.measured if name.startswith(("disp_", "vel_"))]
    if law is None or len(read) < len(rest.a) or not (rigid := rigid_motions(rest)).size:
        return []
    if not _can_turn(rest, rigid):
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
    readings = np.array([motion[each.kind][:, each.coordinate] for each in signals_of(job.plant, read)])
    places = {name: k for k, name in enumerate(law.inputs)}
    false = np.abs(law.D[:, [places[name] for name in read]] @ readings).max(axis=1)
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
