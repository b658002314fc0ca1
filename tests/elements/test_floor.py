"""The floor, against closed forms."""

import meshio
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

import tsgctrl as tsg

G, RIGID = 10.0, tsg.Material(0.0, 1e11)
METHODS = pytest.mark.parametrize("method", ["explicit", "implicit"])
FEET = ["disp_x[0]", "disp_y[0]", "contact_x[0]", "contact_y[0]"]


def block(floor, slope=0.0, height=0.0, **options):
    """Two masses of 1 kg, side by side on a bar."""
    return tsg.Structure(
        [[0, height], [1, height]],
        [tsg.Members("bar", "bar", tsg.Material(0.0, 1e9), [[0, 1]], 1e-4)],
        masses=[([0, 1], 1.0)],
        gravity=[G * np.sin(slope), -G * np.cos(slope)],
        floor=floor,
        **options,
    )


def a_frame(friction, tie=None, lifted=0.0, **floor):
    """100 N on two legs whose thrust is half of what each foot bears."""
    members = [tsg.Members("legs", "bar", RIGID, [[0, 2], [1, 2]], 1e-3)]
    members += [tsg.Members("tie", "string", tsg.Material(0.0, tie), [[0, 1]], 1.0)] if tie else []
    return tsg.Structure(
        [[-0.5, 0], [0.5, lifted], [0, 1]],
        members,
        masses=[([0, 1, 2], 1.0)],
        loads=[([2], [0, -100])],
        floor=tsg.Floor(1e8, friction=friction, **floor),
    )


def test_a_block_on_a_slope_sticks_below_the_angle_of_friction_and_has_no_rest_above():
    rest = tsg.equilibrium(block(tsg.Floor(1e5, friction=0.5), np.arctan(0.49), height=3.0))
    assert rest.contact_forces == pytest.approx(-rest.structure.weights) and not rest.reactions.any()
    assert rest.nodes[0] == pytest.approx(rest.structure.weights[0] / 1e5)
    for friction in (0.5, 0.0):
        with pytest.raises(tsg.SolverError, match="slide, roll or lift off the floor"):
            tsg.equilibrium(block(tsg.Floor(1e5, friction=friction), np.arctan(0.51)))


@pytest.mark.parametrize("lifted", [0.0, 1e-3])
def test_friction_holds_a_frame_whose_feet_land_together_or_in_turn(lifted):
    forces = tsg.equilibrium(a_frame(0.55, lifted=lifted)).contact_forces
    assert forces[:2, :2] == pytest.approx(np.array([[25, 50], [-25, 50]]), rel=3 * lifted + 1e-4)
    with pytest.warns(tsg.TsgWarning, match="collapses"):
        assert tsg.equilibrium(a_frame(0.45, lifted=lifted)).nodes[2, 1] == pytest.approx(0, abs=1e-5)


def test_feet_slip_until_a_tie_takes_what_friction_cannot():
    rest = tsg.equilibrium(a_frame(0.2, tie=1e4))
    thrust = 50 * (rest.nodes[1, 0] - rest.nodes[2, 0]) / (rest.nodes[2, 1] - rest.nodes[1, 1])
    assert (rest.contact_forces[0, 0], rest.tensions[2]) == pytest.approx((10, thrust - 10), rel=1e-7)
    with pytest.warns(tsg.TsgWarning, match="Node 0 rests on the verge of slipping"):
        tsg.Plant(rest).linearize()
    placed = tsg.equilibrium(a_frame(0.2, tie=1e4, placing_friction=0.05))
    assert placed.contact_forces[0, 0] == pytest.approx(2.5, rel=1e-7)
    assert "rigid" not in tsg.modes(tsg.equilibrium(a_frame(0.2, tie=1e4, placing_friction=0.0))).kinds


def test_a_block_that_a_spring_drags_there_and_back_has_coulombs_loop():
    built = block(tsg.Floor(1e7, friction=0.5))
    spring = tsg.Members("spring", "bar", tsg.Material(0.0, 200.0), [[1, 2]], 1.0)
    dragged = built.replace(
        nodes=[[0, 0], [1, 0], [2, 0]], members=[*built.members, spring], supports=[([2], "xy")]
    )
    out = tsg.equilibrium_path(dragged, {"disp_x[2]": 0.2}, steps=8)
    assert out.tensions[:, 1] == pytest.approx(np.minimum(200 * 0.2 * out.factors, 10), abs=0.02)
    back = tsg.equilibrium_path(out[-1], {"disp_x[2]": -0.2}, steps=8)
    assert back.tensions[:, 1] == pytest.approx(np.maximum(10 - 200 * 0.2 * back.factors, -10), abs=0.03)
    assert not out.critical_points and back.nodes[-1, 1, 0] == pytest.approx(1.05, abs=1e-4)
    with pytest.raises(tsg.SolverError, match=r"carries only (49\.9|50\.0)"):
        tsg.equilibrium(built, {"force_x[0]": 20.0})


@pytest.mark.filterwarnings("ignore:.*topples")
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("stiffness", "friction"), [(1e4, 0.0), (1e9, 0.3), (1e6, 1.0)])
def test_a_ball_in_any_pose_comes_to_a_stable_rest_within_the_cones(stiffness, friction, seed):
    ball = tsg.shapes.ball()  # As it is drawn, it is balanced on an edge.
    turn = Rotation.from_rotvec(seed * np.array([0.3, 0.8, -0.5])).as_matrix()
    floor = tsg.Floor(stiffness, friction=friction, height=-2.0)
    rest = tsg.equilibrium(ball.replace(nodes=ball.nodes @ turn, gravity=[0, 0, -G], floor=floor))
    forces, applied = rest.contact_forces, rest.structure.weights + rest.contact_forces
    assert np.count_nonzero(forces[:, 2]) == 3 and tsg.stability(rest).stable
    assert np.abs([applied.sum(axis=0), np.cross(rest.nodes, applied).sum(axis=0)]).max() < 1e-5
    assert (np.hypot(*forces[:, :2].T) <= friction * forces[:, 2] + 1e-9).all()
    assert forces[:, 2] == pytest.approx(stiffness * np.maximum(-2 - rest.nodes[:, 2], 0), abs=1e-5)


def test_the_linear_model_holds_what_sticks():
    sticking, smooth = (tsg.equilibrium(block(tsg.Floor(400.0, 4.0, friction))) for friction in (0.5, 0.0))
    assert tsg.modes(sticking).omega[:3] == pytest.approx(20.0)
    assert tsg.modes(smooth).kinds[:2] == ("rigid", "elastic")
    assert tsg.modes(sticking, constrained=False).kinds[:2] == ("rigid", "rigid")
    model = tsg.Plant(sticking, disturbances=["ground_x"], outputs=["contact_x[0]"]).linearize()
    assert model.damping_ratios()[:6] == pytest.approx(0.1) and model.static_gain() == pytest.approx(1.0)


@METHODS
def test_a_dropped_mass_meets_the_force_and_leaves_with_the_speed_of_the_closed_form(method):
    k, times = 1e4, np.linspace(0, 1, 101)
    run = tsg.simulate(tsg.Plant(block(tsg.Floor(k), height=0.8), outputs=FEET), times, method=method)
    assert run.peak("contact_y[0]") == pytest.approx(G * (1 + np.sqrt(1 + 2 * k * 0.8 / G)), rel=1e-3)
    contact = (np.pi + 2 * np.arctan(G / 100 / 4)) / 100
    flight = times[50:] - 0.4 - contact
    assert run["disp_y[0]"][50:] == pytest.approx(4 * flight - G * flight**2 / 2 - 0.8, abs=1e-3)
    own = {event.kind: event.time for event in run.events if event.name == "Node 0"}
    assert own == pytest.approx({"touchdown": 0.4, "lift-off": 0.4 + contact}, abs=2e-3)


@METHODS
def test_a_damped_floor_never_pulls(method):
    """Without gravity the mass leaves where the dashpot cancels the spring, before the floor has come back."""
    ratio, times = 0.3, np.linspace(0, 0.2, 201)
    plant = tsg.Plant(
        block(tsg.Floor(1e4, 200 * ratio), height=0.05).replace(gravity=None), outputs=[*FEET, "vel_y[0]"]
    )
    run = tsg.simulate(plant, times, initial={"vel_y[0]": -1.0, "vel_y[1]": -1.0}, method=method)
    restitution = np.exp(-2 * ratio * np.arccos(ratio) / np.sqrt(1 - ratio**2))
    assert run["vel_y[0]"][-1] == pytest.approx(restitution, rel=3e-3) and run["contact_y[0]"].min() == 0
    assert run.energy.damping[-1] == pytest.approx(1 - restitution**2, rel=3e-3)


@METHODS
def test_a_sliding_block_stops_at_the_distance_of_the_closed_form(method):
    plant = tsg.Plant(tsg.equilibrium(block(tsg.Floor(1e5, 300.0, 0.4))), outputs=FEET)
    run = tsg.simulate(
        plant, np.linspace(0, 1, 21), initial={"vel_x[0]": 2.0, "vel_x[1]": 2.0}, method=method
    )
    assert run["disp_x[0]"][12:] == pytest.approx(2.0**2 / (2 * 0.4 * G), rel=1e-3)
    assert run["contact_x[0]"][1:9] == pytest.approx(-0.4 * G, rel=1e-6)
    assert run.energy.plastic[-1] + run.energy.damping[-1] == pytest.approx(4.0, rel=1e-3)
    assert run.energy.plastic[-1] > 3.99 and {event.kind for event in run.events} == {"slip"}


@METHODS
def test_friction_in_space_opposes_the_velocity(method):
    flat = block(None)
    spatial = flat.replace(planar=False, gravity=[1.5, 0, -G], floor=tsg.Floor(1e6, 500.0, 0.4))
    plant, times = tsg.Plant(tsg.equilibrium(spatial), outputs=FEET[:2]), np.linspace(0, 0.5, 11)
    run = tsg.simulate(plant, times, initial={"vel": [[0, 2.0, 0]] * 2}, method=method)

    def rates(t, x):
        return [*x[2:], *(np.array([1.5, 0]) - 0.4 * G * x[2:] / np.hypot(*x[2:]))]

    exact = solve_ivp(rates, (0, 0.5), [0, 0, 0, 2.0], t_eval=times, rtol=1e-10, atol=1e-12).y[:2]
    assert np.array([run[name] for name in FEET[:2]]) == pytest.approx(exact, abs=1e-3 * exact.max())


@METHODS
def test_a_block_on_a_slope_does_not_creep_while_it_shakes_and_slides_on_a_steeper_one(method):
    floor, times = tsg.Floor(1e5, 100.0, 0.5), np.linspace(0, 20, 2001)
    plant = tsg.Plant(tsg.equilibrium(block(floor, np.arctan(0.45))), [], ["ground_x"], outputs=FEET)
    run = tsg.simulate(
        plant, times, {"ground_x": 0.3 * np.sin(2 * np.pi * times) * (times < 19)}, method=method
    )
    assert abs(run["disp_x[0]"][-1]) < 1e-9 and not run.events
    slope = np.arctan(0.6)
    steep = tsg.Plant(block(floor, slope, height=-G * np.cos(slope) / 1e5), outputs=FEET)
    slid = tsg.simulate(steep, [0, 1, 2, 3], method=method)["disp_x[0]"]
    assert np.diff(slid, 2)[-1] == pytest.approx(G * (np.sin(slope) - 0.5 * np.cos(slope)), rel=1e-4)


def test_the_numpy_model_slides_and_sticks():
    system = tsg.Plant(tsg.equilibrium(block(tsg.Floor(1e4, 100.0, 0.4)))).nonlinear_system()
    assert system.state_labels[8:] == ["slip_x[0]", "slip_x[1]"]
    start = [2.0 * name.startswith("vel_x") for name in system.state_labels]
    end = solve_ivp(lambda t, x: system.dynamics(t, x, []), (0, 0.8), start, "LSODA", rtol=1e-6).y[:, -1]
    assert end[[0, 8]] == pytest.approx(0.5, rel=2e-3) and abs(end[4]) < 1e-5


@pytest.mark.parametrize("search", [True, False])
@pytest.mark.parametrize(("axis", "kind", "level"), [("x", "slip", 0.4 * G), ("y", "lift-off", G)])
def test_slip_and_lift_off_end_the_range_of_validity(axis, kind, level, search):
    plant = tsg.Plant(
        tsg.equilibrium(block(tsg.Floor(1e5, 300.0, 0.4))), [], [f"ground_{axis}"], outputs=FEET
    )
    times = np.linspace(0, 1, 101)
    inputs = {f"ground_{axis}": -(np.sin(np.pi * times) ** 2)}
    for factor, passed in ((0.98, True), (1.02, False)):
        verdict = tsg.verify(plant, times, inputs, requirements={"valid_to": factor * level}, search=search)
        assert verdict.passed == passed and verdict.validity.levels[0].kind == kind
        assert verdict.validity.scale == pytest.approx(level, rel=0.02)


@pytest.mark.parametrize("capacity", [1.5, 3.5])
def test_a_drop_that_has_not_landed_does_not_hide_the_capacity(capacity):
    plant, k = tsg.Plant(tsg.equilibrium(block(tsg.Floor(1e4))), outputs=FEET), 1e4
    limits = {"peak": {"contact_y[0]": np.sqrt(2 * k * G * 0.2 * capacity)}}
    lifted = {"disp_y[0]": 0.2, "disp_y[1]": 0.2}
    verdict = tsg.verify(plant, np.linspace(0, 0.4, 41), initial=lifted, requirements=limits, search=False)
    assert verdict.capacity == pytest.approx(capacity, rel=0.02)
    assert any("Node 0 lifts off the floor at 0 s" in caution for caution in verdict.cautions)


def test_damping_that_brakes_the_flight_is_warned_of():
    plant = tsg.Plant(tsg.equilibrium(block(tsg.Floor(1e4), damping=tsg.Damping(ratio=0.02))))
    with pytest.warns(tsg.TsgWarning, match="brakes flight and sliding"):
        tsg.simulate(plant, [0, 0.1], initial={"vel_y[0]": 1.0})


def test_a_campaign_sets_each_sample_down_and_scatters_the_floors_damping():
    from tsgctrl.campaigns.scatter import sampler_of, scattered

    plant = tsg.Plant(tsg.equilibrium(block(tsg.Floor(1e4, 10.0, 0.5), 0.3)))
    draw = sampler_of(plant, tsg.Scatter(mass=0.2, damping=0.2), 0).draw(0)
    sample = scattered(plant.equilibrium, draw)
    assert sample.contact_forces == pytest.approx(draw.factors["mass", ""] * plant.equilibrium.contact_forces)
    assert sample.structure.floor.damping == pytest.approx(10 * draw.factors["damping", ""])


def test_bad_floors_and_starts_are_refused():
    with pytest.raises(tsg.InputError, match=r"Node 0 starts 0\.5 m below the floor.*Raise the structure"):
        block(tsg.Floor(1e5, height=0.5))
    assert block(tsg.Floor(1e5, height=0.5), supports=[([0, 1], "y")]) and block(tsg.Floor(20.0, height=0.5))
    with pytest.raises(tsg.InputError, match=r"Node 1 starts 0\.2 m below.*initial displacement"):
        tsg.simulate(tsg.Plant(block(tsg.Floor(1e5))), [0, 1], initial={"disp_y[1]": -0.2})
    for options in ({"stiffness": 0}, {"friction": -1}, {"height": np.nan}, {"placing_friction": 0.1}):
        with pytest.raises(tsg.InputError, match=f"floor.{next(iter(options))}"):
            tsg.Floor(**{"stiffness": 1.0} | options)
    with pytest.raises(tsg.InputError, match="needs a floor"):
        tsg.Plant(block(None), outputs=["contact_y[0]"])


def test_exports_hold_the_floor_or_refuse_it_by_name(tmp_path):
    built = block(tsg.Floor(1e5, height=-1.0))
    for suffix in (".py", ".apdl"):
        with pytest.raises(tsg.InputError, match="The floor cannot be written"):
            tsg.export(built, tmp_path / f"model{suffix}")
    (path,) = tsg.export(built, tmp_path / "model.vtu")
    assert meshio.read(path).point_data["height_above_floor"].tolist() == [1.0, 1.0]


def frame(height, **options):
    bars = tsg.Members("bars", "bar", tsg.Material(0.0, 2e8), [[0, 1], [1, 2], [2, 3], [3, 0], [0, 2]], 1e-2)
    nodes, floor = [[0, 0], [1, 0], [1, height], [0, height]], tsg.Floor(1e5, friction=0.5)
    return tsg.Structure(nodes, [bars], masses=[(range(4), 1.0)], gravity=[0, -G], floor=floor, **options)


@pytest.mark.parametrize(("distance", "steps"), [(0.1, 1), (0.5, 5)])
def test_a_frame_that_is_dragged_by_its_top_meets_all_the_friction(distance, steps):
    path = tsg.equilibrium_path(frame(0.4), {"disp_x[3]": distance}, steps)
    assert [state.contact_forces[:, 0].sum() for state in path][1:] == pytest.approx([-20.0] * steps)


def test_the_foot_that_bears_more_stays_while_a_frame_spreads():
    bars = tsg.Members("bars", "bar", tsg.Material(0.0, 2e8), [[0, 1], [1, 2], [0, 2]], 1e-2)
    options = {"masses": [(range(3), 1.0)], "gravity": [0, -G], "floor": tsg.Floor(1e7, friction=0.5)}
    spread = tsg.equilibrium(
        tsg.Structure([[0, 0], [1, 0], [0.3, 1]], [bars], **options), {"rest_length[0]": 0.4}, 1
    )
    assert spread.nodes[:2, 0] == pytest.approx([0, 1.4], abs=1e-4)


def test_a_frame_that_would_tip_if_it_stuck_slides_upright():
    built = frame(0.8)
    spring = tsg.Members("spring", "string", tsg.Material(0.0, 1e3), [[2, 4]], 1.0, rest_length=8.0)
    nodes = np.vstack([built.nodes[:, :2], [11, 0.8]])
    rest = tsg.equilibrium(
        built.replace(nodes=nodes, members=[*built.members, spring], supports=[([4], "xy")])
    )
    assert (
        rest.tensions[-1] == pytest.approx(20.0, rel=1e-3) and np.abs(rest.displacements[:, 1]).max() < 1e-3
    )


def test_too_low_a_placing_friction_is_named():
    with pytest.raises(tsg.SolverError, match="placing_friction, so raise that"):
        tsg.equilibrium(block(tsg.Floor(1e5, friction=0.8, placing_friction=0.05), 0.1))


@pytest.mark.parametrize(("duration", "gain"), [(0.03, 0.3), (0.3, 0.3), (0.03, -0.3)])
def test_a_hopper_does_not_settle_merely_because_its_actuator_is_idle_in_flight(
    duration, gain, brief_settling
):
    leg = tsg.Members("leg", "bar", tsg.Material(0.0, 2e7), [[0, 1]], 5e-2)
    parts = {
        "floor": tsg.Floor(1e5, 10.0),
        "dampers": [tsg.Dampers("knee", [[0, 1]], 200.0)],
        "gravity": [0, -G],
    }
    hopper = tsg.Structure(
        [[0, 0], [0, 0.3]], [leg], masses=[([0, 1], 0.5)], supports=[([0, 1], "x")], **parts
    )
    plant = tsg.Plant(tsg.equilibrium(hopper), ["force_y[1]"], sensors=["vel_y[1]", "contact_y[0]"])

    def law(t, y):  # With a positive gain it pushes off harder than it lands.
        return gain * max(y["contact_y[0]"] - 20, 0) * np.tanh(y["vel_y[1]"] / 0.1)

    options = {"hardware": tsg.Hardware(sample_time=2e-4), "initial": {"vel": [[0, -2.0, 0]] * 2}}
    verdict = tsg.verify(plant, np.linspace(0, duration, 21), {}, law, search=False, max_scale=1, **options)
    assert verdict.passed == (gain < 0)


@pytest.mark.filterwarnings("ignore:.*is uncertain")
def test_a_limit_cycle_of_brief_pushes_on_the_floor_does_not_settle(brief_settling):
    spring = tsg.Members("spring", "bar", tsg.Material(0.0, 30.0), [[0, 1]], 1.0, force=G, second_moment=1.0)
    parts = {"supports": [([0], "xy"), ([1], "x")], "masses": [([1], 1.0)], "gravity": [0, -G]}
    hanging = tsg.Structure([[0, 2], [0, 0.02]], [spring], floor=tsg.Floor(1e5, 20.0), **parts)
    plant = tsg.Plant(tsg.equilibrium(hanging), ["force_y[1]"], sensors=["disp_y[1]", "vel_y[1]"])

    def law(t, y):
        return 100.0 * (y["disp_y[1]"] < -0.02 and y["vel_y[1]"] > 0)

    options = {"hardware": tsg.Hardware(sample_time=1e-3), "search": False, "max_scale": 1}
    assert (
        tsg.simulate(plant, [0, 30], {}, law, hardware=options["hardware"], initial={"vel_y[1]": 2.0}).rms(
            "vel_y[1]"
        )
        > 0.5
    )
    assert not tsg.verify(plant, [0, 1], {}, law, initial={"vel_y[1]": 2.0}, **options).passed


def hoist(hook, **options):
    """1 kg on the floor, on a string from a hook."""
    rope = tsg.Members("rope", "string", tsg.Material(0.0, 1e4), [[0, 1]], 1.0)
    return tsg.Structure(
        [[0, 0], hook], [rope], supports=[([1], "xy")], masses=[([0], 1.0)], gravity=[0, -G], **options
    )


def test_a_load_that_is_lifted_off_the_floor_and_held_settles():
    built = hoist([0, 1], floor=tsg.Floor(1e5, 100.0, 0.5), damping=tsg.Damping(stiffness=1e-3))
    plant = tsg.Plant(tsg.equilibrium(built), ["rest_length[0]"], sensors=["vel_y[0]"])
    inputs, law = {"rest_length[0]": [0, -0.1, -0.1]}, lambda t, y: [2e-3 * y["vel_y[0]"]]
    assert tsg.verify(
        plant, [0, 1, 2], inputs, law, hardware=tsg.Hardware(sample_time=1e-3), search=False
    ).passed


def test_a_slanting_string_drags_a_mass_under_its_hook_and_lifts_it():
    rest = tsg.equilibrium(hoist([0.6, 0.8], floor=tsg.Floor(1e5, friction=0.5)), {"disp_y[1]": 0.3})
    assert rest.nodes[0, :2] == pytest.approx([0.6, 0.099]) and not rest.contact_forces.any()


def test_a_mass_that_is_towed_follows_the_tractrix():
    flat = hoist([0, -1]).replace(planar=False, supports=[([1], "xyz")], gravity=[0, 0, -G])
    rest = tsg.equilibrium(flat.replace(floor=tsg.Floor(1e6, friction=0.5)), {"disp_x[1]": 1.0}, steps=1)
    assert rest.nodes[0, :2] == pytest.approx([1 - np.tanh(1), 1 / np.cosh(1) - 1], abs=5e-3)


def test_a_snap_through_is_reported_beside_a_long_slide():
    bars = tsg.Members("bars", "bar", tsg.Material(0.0, 2e11), [[0, 1], [1, 2]], 1e-4)
    spring = tsg.Members("spring", "bar", tsg.Material(0.0, 100.0), [[3, 4]], 1.0, second_moment=1.0)
    structure = tsg.Structure(
        [[-1, 1], [0, 1.02], [1, 1], [0, 0], [1, 0]],
        [bars, spring],
        supports=[([0, 2, 4], "xy")],
        loads=[([3], [0, -10])],
        floor=tsg.Floor(1e6, friction=0.5),
    )
    path = tsg.equilibrium_path(structure, {"force_y[1]": -100.0, "force_x[3]": -33.0}, steps=1)
    assert [(p.kind, p.node, round(100 * p.factor)) for p in path.critical_points] == [("limit", 1, 62)]
