"""The table of signal kinds. A new kind is one more row here; ``kind.py`` says what the fields mean."""

import numpy as np
from scipy import sparse

from ..common.checks import Ints, Sparse
from ..elements.dampers import damper_stretches, damper_tensions, linear_coefficients
from ..elements.deformation import release_rates
from ..elements.floor import contact_forces, floor_of, held_by_floor
from ..elements.integrator import FORCE, GROUND, REST_LENGTH, SUPPORT, VARIABLE
from ..mechanics.configuration import Configuration, coordinate_name
from ..mechanics.operating_point import OperatingPoint
from ..structure.structure import cables_of
from .kind import (
    AT_DAMPER,
    AT_FLOOR,
    AT_GROUND,
    AT_MEMBER,
    AT_NODE,
    AT_NODE_SET,
    AT_SEMI_ACTIVE,
    AT_SUPPORT,
    AT_WINCH,
    InputKind,
    Loading,
    OutputKind,
    Reading,
    Sensitivity,
    no_obstacle,
)
from .rotation import fitted_rotations, rotation_fit


def applied_loads(point: OperatingPoint, inputs: Loading) -> Sparse:
    """The force on every coordinate, supports included, per unit of each input."""
    state = point.state
    paid_out = cables_of(state.structure).summed(inputs.rest_lengths)
    released = point.matrices.A2 @ (sparse.diags_array(release_rates(state)) @ paid_out)
    inertia = sparse.diags_array(state.structure.nodal_masses.repeat(3)) @ _everywhere(point, inputs.ground)
    return inputs.forces + released - inertia - damper_stretches(state).T @ inputs.damper_commands


def _everywhere(point: OperatingPoint, along_axes: Sparse) -> Sparse:
    """A row for each coordinate, from a row for each axis."""
    return sparse.csr_array(along_axes)[np.arange(point.state.nodes.size) % 3]


def _stretch(point: OperatingPoint, members: Sparse, inputs: Loading) -> Sensitivity:
    """Sums of the members' elastic elongations ``l0 dε = dl - (l / l0) dl0``, each over its whole cable."""
    state, members = point.state, sparse.csr_array(cables_of(point.state.structure).summed(members.T).T)
    paid_out = sparse.diags_array(state.cable_lengths / state.cable_rest_lengths) @ inputs.rest_lengths
    return Sensitivity(disp=members @ point.matrices.B_l, direct=-(members @ paid_out))


def _reaction(point: OperatingPoint, picks: Sparse, inputs: Loading) -> Sensitivity:
    """The supports' own rows of the equations of motion."""
    rows, matrices = np.unique(picks.indices), point.matrices
    damping = point.damping.sparse_block(rows, np.arange(point.state.nodes.size))
    return Sensitivity(
        disp=picks @ matrices.K_T,
        vel=picks[:, rows] @ damping,
        accel=picks @ matrices.M,
        direct=-(picks @ applied_loads(point, inputs)),
    )


def _contact(point: OperatingPoint, picks: Sparse, inputs: Loading) -> Sensitivity:
    floor, held = (
        floor_of(point.state.structure),
        picks @ sparse.diags_array(-1.0 * held_by_floor(point.state).ravel()),
    )
    return Sensitivity(disp=floor.stiffness * held, vel=floor.damping * held)


def _rotations(point: OperatingPoint, picks: Sparse) -> Sparse:
    sites = np.unique(picks.indices)
    return picks[:, sites] @ rotation_fit(point.state, sites)


def _rotation_reading(variable: str, state: Configuration, sites: Ints) -> Reading:
    return Reading([(variable, np.arange(state.nodes.size), rotation_fit(state, sites))], 0.0)


def _slack_string(state: Configuration, member: int, name: str) -> str:
    return (
        f"{state.structure.member_name(member)} is slack at this equilibrium, so it cannot act as an actuator. "
        "Raise its prestress or choose another."
    ) * bool(state.slack[member])


def _supported(state: Configuration, coordinate: int, name: str) -> str:
    return (
        f"A support holds {coordinate_name(coordinate)}, so {name} cannot act as an actuator. "
        "Choose a free coordinate."
    ) * bool(state.fixed.flat[coordinate])


_ROWS: tuple[InputKind | OutputKind, ...] = (
    InputKind(
        name="rest_length",
        title="change of rest length",
        unit="m",
        site=AT_WINCH,
        scale=lambda scales, state: scales.length,
        linear=lambda point, picks: {"rest_lengths": picks},
        value=lambda state, values: {
            "rest_lengths": cables_of(state.structure).shared(values, state.rest_lengths)
        },
        action=REST_LENGTH,
        variable="rest_length",
        obstacle=_slack_string,
    ),
    InputKind(
        name="force",
        title="force",
        unit="N",
        site=AT_NODE,
        scale=lambda scales, state: scales.force,
        linear=lambda point, picks: {"forces": picks},
        value=lambda state, values: {"forces": values},
        action=FORCE,
        variable="forces",
        obstacle=_supported,
    ),
    InputKind(
        name="ground",
        title="ground acceleration",
        unit="m/s²",
        site=AT_GROUND,
        scale=lambda scales, state: scales.acceleration,
        linear=lambda point, picks: {"ground": picks},
        value=lambda state, values: {"ground": values},
        action=GROUND,
        variable="ground",
        obstacle=no_obstacle,
    ),
    InputKind(
        name="support",
        title="support acceleration",
        unit="m/s²",
        site=AT_SUPPORT,
        scale=lambda scales, state: scales.acceleration,
        linear=lambda point, picks: {"supports": picks},
        value=lambda state, values: {"supports": values},
        action=SUPPORT,
        variable="acceleration",
        obstacle=no_obstacle,
    ),
    InputKind(
        name="damper_command",
        title="commanded damper force",
        unit="N",
        site=AT_SEMI_ACTIVE,
        scale=lambda scales, state: scales.force,
        linear=lambda point, picks: {"damper_commands": picks},
        value=lambda state, values: {"damper_commands": values},
        action=VARIABLE,
        variable="damper_command",
        obstacle=no_obstacle,
    ),
    OutputKind(
        name="damper_force",
        title="damper force",
        unit="N",
        site=AT_DAMPER,
        scale=lambda scales, state: scales.force,
        linear=lambda point, picks, inputs: Sensitivity(
            vel=picks
            @ sparse.diags_array(linear_coefficients(point.state.structure))
            @ damper_stretches(point.state),
            direct=picks @ inputs.damper_commands,
        ),
        value=lambda at: damper_tensions(at.now, at.vel),
        reading=lambda state, sites: Reading([("damper_force", sites, 1.0)], 0.0),
        needs_forces=True,
        shows_fast_modes=True,
        shows_force_noise=False,
        pooled=True,
    ),
    OutputKind(
        name="length",
        title="change of length",
        unit="m",
        site=AT_MEMBER,
        scale=lambda scales, state: scales.length,
        linear=lambda point, picks, inputs: Sensitivity(disp=picks @ point.matrices.B_l),
        value=lambda at: at.now.lengths - at.rest.lengths,
        reading=lambda state, sites: Reading([("length", sites, 1.0)], state.lengths[sites]),
        needs_forces=True,
        shows_fast_modes=True,
        shows_force_noise=False,
        pooled=True,
    ),
    OutputKind(
        name="tension",
        title="change of tension",
        unit="N",
        site=AT_MEMBER,
        scale=lambda scales, state: scales.force,
        linear=lambda point, picks, inputs: _stretch(
            point, picks @ sparse.diags_array(point.state.stiffnesses), inputs
        ),
        value=lambda at: at.now.tensions - at.rest.tensions,
        reading=lambda state, sites: Reading([("tension", sites, 1.0)], state.tensions[sites]),
        needs_forces=True,
        shows_fast_modes=True,
        shows_force_noise=True,
        pooled=True,
    ),
    OutputKind(
        name="strain",
        title="change of strain",
        unit="m/m",
        site=AT_MEMBER,
        scale=lambda scales, state: scales.force / state.member_law.stiffest.max(),
        linear=lambda point, picks, inputs: _stretch(
            point, picks @ sparse.diags_array(1 / point.state.cable_rest_lengths), inputs
        ),
        value=lambda at: at.now.strains - at.rest.strains,
        reading=lambda state, sites: Reading([("strain", sites, 1.0)], state.strains[sites]),
        needs_forces=True,
        shows_fast_modes=True,
        shows_force_noise=True,
        pooled=False,  # A stiff bar's strain matters, however small it is beside that of a soft string.
    ),
    OutputKind(
        name="disp",
        title="displacement",
        unit="m",
        site=AT_NODE,
        scale=lambda scales, state: scales.length,
        linear=lambda point, picks, inputs: Sensitivity(disp=picks),
        value=lambda at: at.disp,
        reading=lambda state, sites: Reading([("displacement", sites, 1.0)], 0.0),
        needs_forces=False,
        shows_fast_modes=False,
        shows_force_noise=False,
        pooled=True,
    ),
    OutputKind(
        name="reaction",
        title="change of reaction",
        unit="N",
        site=AT_SUPPORT,
        scale=lambda scales, state: scales.force,
        linear=_reaction,
        value=lambda at: at.reactions - at.rest.reactions.ravel(),
        reading=lambda state, sites: Reading([("reactions", sites, 1.0)], state.reactions.ravel()[sites]),
        needs_forces=True,
        shows_fast_modes=True,
        shows_force_noise=True,
        pooled=True,
    ),
    OutputKind(
        name="contact",
        title="change of contact force",
        unit="N",
        site=AT_FLOOR,
        scale=lambda scales, state: scales.force + floor_of(state.structure).stiffness * scales.length,
        linear=_contact,
        value=lambda at: (contact_forces(at.now, at.vel) - at.rest.contact_forces).ravel(),
        reading=lambda state, sites: Reading([("contact", sites, 1.0)], state.contact_forces.ravel()[sites]),
        needs_forces=True,
        shows_fast_modes=True,
        shows_force_noise=False,
        pooled=True,
    ),
    OutputKind(
        name="accel",
        title="acceleration",
        unit="m/s²",
        site=AT_NODE,
        scale=lambda scales, state: scales.acceleration,
        linear=lambda point, picks, inputs: Sensitivity(
            accel=picks, direct=picks @ _everywhere(point, inputs.ground)
        ),
        value=lambda at: at.accel + at.ground,
        reading=lambda state, sites: Reading([("acceleration", sites, 1.0), ("ground", sites % 3, 1.0)], 0.0),
        needs_forces=True,
        shows_fast_modes=True,
        shows_force_noise=True,
        pooled=True,
    ),
    OutputKind(
        name="vel",
        title="velocity",
        unit="m/s",
        site=AT_NODE,
        scale=lambda scales, state: scales.speed,
        linear=lambda point, picks, inputs: Sensitivity(vel=picks),
        value=lambda at: at.vel,
        reading=lambda state, sites: Reading([("velocity", sites, 1.0)], 0.0),
        needs_forces=False,
        shows_fast_modes=True,
        shows_force_noise=False,
        pooled=True,
    ),
    OutputKind(
        name="tilt",
        title="tilt",
        unit="rad",
        site=AT_NODE_SET,
        scale=lambda scales, state: scales.length / state.lengths.min(),
        linear=lambda point, picks, inputs: Sensitivity(disp=_rotations(point, picks)),
        value=lambda at: fitted_rotations(at.rest, at.disp),
        reading=lambda state, sites: _rotation_reading("displacement", state, sites),
        needs_forces=False,
        shows_fast_modes=True,
        shows_force_noise=False,
        pooled=True,
    ),
    OutputKind(
        name="gyro",
        title="rate of tilt",
        unit="rad/s",
        site=AT_NODE_SET,
        scale=lambda scales, state: scales.speed / state.lengths.min(),
        linear=lambda point, picks, inputs: Sensitivity(vel=_rotations(point, picks)),
        value=lambda at: fitted_rotations(at.rest, at.vel),
        reading=lambda state, sites: _rotation_reading("velocity", state, sites),
        needs_forces=False,
        shows_fast_modes=True,
        shows_force_noise=False,
        pooled=True,
    ),
)

KINDS = {row.name: row for row in _ROWS}
INPUT_KINDS = {row.name: row for row in _ROWS if isinstance(row, InputKind)}
OUTPUT_KINDS = {row.name: row for row in _ROWS if isinstance(row, OutputKind)}
