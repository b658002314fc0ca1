"""Sliding cables and the floor against MuJoCo, which has rigid bars, its own tendons and its own contacts."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import tsgctrl as tsg

mujoco = pytest.importorskip("mujoco")
EA = 2000.0


def ball(**options):
    """Steel rods, and strings without mass, as MuJoCo's tendons are."""
    materials = {"bar_material": tsg.Material(7870, 2.06e11), "string_material": tsg.Material(0, EA / 1e-5)}
    return tsg.shapes.ball(prestress=300.0, bar_area=3e-4, string_area=1e-5, **materials).replace(**options)


def spaced(values):
    return " ".join(map(repr, np.ravel(values).tolist()))


def in_mujoco(structure, routes, times, step, beta=0.0, kick=None):
    """The nodes' positions. ``routes`` are the nodes and the members of each tendon."""
    floor, bodies, tendons = structure.floor, "", ""
    contact = 'contype="0" conaffinity="0"'
    if (
        floor
    ):  # With so low an impedance a contact is a spring and a dashpot, here given per unit of a bar's mass.
        solver = spaced(-np.array([floor.stiffness, floor.damping]) / structure.member_masses[0])
        contact = (
            f'solref="{solver}" solimp="0.001 0.001 0.001" friction="{floor.friction} 0 0" '
            f'condim="{3 if floor.friction else 1}" contype="1" conaffinity="0"'
        )
        bodies += f'<geom type="plane" size="0 0 1" pos="0 0 -0.001" {contact[:-3]}"1"/>'
    for pair, mass, length in zip(
        structure.pairs[:6], structure.member_masses, structure.lengths, strict=False
    ):
        centre, across = structure.nodes[pair].mean(axis=0), float(mass * length**2 / 12)
        ends = [(node, spaced(structure.nodes[node] - centre)) for node in pair]
        bodies += (
            f'<body pos="{spaced(centre)}"><freejoint/><inertial pos="0 0 0" mass="{mass}" zaxis="{ends[0][1]}" '
            f'diaginertia="{across} {across} {across / 100}"/>'
            + "".join(
                f'<site name="n{n}" pos="{at}"/><geom size="0.001" pos="{at}" {contact}/>' for n, at in ends
            )
            + "</body>"
        )
    for nodes, members in routes:
        rest = float(structure.rest_lengths[members].sum())
        sites = "".join(f'<site site="n{node}"/>' for node in nodes)
        law = f'springlength="0 {rest}" stiffness="{EA / rest}" damping="{beta * EA / rest}"'
        tendons += f"<spatial {law}>{sites}</spatial>"
    gravity = spaced(np.zeros(3) if structure.gravity is None else structure.gravity)
    model = mujoco.MjModel.from_xml_string(
        f'<mujoco><option timestep="{step}" integrator="RK4" gravity="{gravity}" cone="elliptic"/>'
        f"<worldbody>{bodies}</worldbody><tendon>{tendons}</tendon></mujoco>"
    )
    data, positions = mujoco.MjData(model), []
    if kick is not None:
        data.qvel.reshape(6, 6)[:, :3] = kick
    for count in np.diff(np.round(times / step).astype(int), prepend=0):
        mujoco.mj_step(model, data, count) if count else None
        mujoco.mj_kinematics(model, data)
        positions.append([data.site(f"n{node}").xpos.copy() for node in range(12)])
    return np.array(positions)


def routes_of(structure, *cables):
    """The given routes of nodes with their members, and then every other string alone."""
    member = {frozenset(pair): k for k, pair in enumerate(structure.pairs.tolist())}
    routes = [(nodes, [member[frozenset(pair)] for pair in pairwise(nodes)]) for nodes in cables]
    used = {k for _, members in routes for k in members}
    return routes + [(structure.pairs[k], [k]) for k in range(6, 30) if k not in used]


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_a_ball_with_sliding_cables_vibrates_as_it_does_with_tendons(method):
    routes, times = routes_of(ball(), [0, 4, 8, 0], [1, 6, 9], [3, 7, 2, 5]), np.linspace(0, 1, 101)
    structure, kick = (
        ball(cables=[members for _, members in routes[:3]]),
        np.random.default_rng(0).normal(0, 0.5, (6, 3)),
    )
    expected = in_mujoco(structure, routes, times, 1e-4, kick=kick) - structure.nodes
    velocities = np.zeros((12, 3))
    velocities[structure.pairs[:6]] = kick[:, None]
    found, clamped = (
        tsg.simulate(tsg.Plant(each), times, initial={"vel": velocities}, method=method).nodes
        - structure.nodes
        for each in (structure, ball())
    )
    error, effect = (np.abs(moved - expected).max() / np.abs(expected).max() for moved in (found, clamped))
    print(f"{method}: within {error:.1e} of the peak, where clamping the cables changes {effect:.0%}")
    assert error < 1e-3 and effect > 0.05


def dropped(floor, **options):
    turned = ball().nodes @ Rotation.from_rotvec([0.5, -0.6, 0.2]).as_matrix()
    return ball(
        nodes=turned + np.array([0, 0, 0.2 - turned[:, 2].min()]),
        gravity=[0, 0, -9.81],
        floor=floor,
        **options,
    )


def test_a_dropped_balls_first_bounce():
    structure, times = dropped(tsg.Floor(2e4, 30.0)), np.linspace(0, 0.6, 121)
    expected = in_mujoco(structure, routes_of(structure), times, 1e-4)
    found = tsg.simulate(tsg.Plant(structure), times).nodes
    error = np.abs(found - expected).max() / np.abs(expected - structure.nodes).max()
    print(f"first bounce: within {error:.1e} of the peak")
    assert error < 0.01 and expected[-1, :, 2].mean() > expected[:, :, 2].mean(axis=1).min() + 0.05


@pytest.mark.parametrize("friction", [0.0, 0.5])
def test_a_dropped_ball_comes_to_rest_in_the_same_pose(friction):
    """Friction in MuJoCo creeps, so its feet end with none. After a run ours keep some, and lie apart."""
    structure = dropped(
        tsg.Floor(2e4, 100.0, friction, placing_friction=0.0), damping=tsg.Damping(stiffness=0.02)
    )
    structure = structure.replace(
        members=[
            tsg.Members("bars", "bar", tsg.Material(7870, 2e9), structure.pairs[:6], 3e-4, force=-300.0),
            structure.members[1],
        ]
    )
    times = np.array([0, 4.0])
    expected = in_mujoco(structure, routes_of(structure), times, 5e-4, beta=0.02)[-1, :, 2]
    found, rest = (
        tsg.simulate(tsg.Plant(structure), times).nodes[-1, :, 2],
        tsg.equilibrium(structure).nodes[:, 2],
    )
    gaps = np.abs([found - expected, rest - expected]).max(axis=1)
    print(
        f"friction {friction}: heights within {gaps[0]:.1e} m after the run, and {gaps[1]:.1e} m by statics"
    )
    assert rest == pytest.approx(expected, abs=1e-3) and found == pytest.approx(
        expected, abs=3e-3 if friction else 1e-3
    )
