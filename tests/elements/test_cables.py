"""Sliding cables, against closed forms, differences and their own dense equations."""

import tracemalloc

import control
import numpy as np
import pytest
from scipy import linalg, sparse
from scipy.integrate import solve_ivp
from structures import ELEMENT_SAMPLES

import tsgctrl as tsg

EA, G = 1e5, 10.0
ROPE = tsg.Material(0.0, EA / 1e-4)
METHODS = pytest.mark.parametrize("method", ["explicit", "implicit"])


def strings(pairs, group="rope", material=ROPE, area=1e-4, **options):
    return tsg.Members(group, "string", material, pairs, area, **options)


def pulley(material=ROPE, mass=20.0, **options):
    """A mass that hangs on a cable between two points at different heights."""
    return tsg.Structure(
        [[0, 0], [1, -1.5], [3, 1]],
        [strings([[0, 1], [1, 2]], material=material)],
        **{"supports": [([0, 2], "xy")], "masses": [([1], mass)], "gravity": [0, -G], "cables": [[0, 1]]}
        | options,
    )


def atwood(material=ROPE, force=None, **options):
    """Two masses that move up and down, on a cable over two fixed pulleys."""
    return tsg.Structure(
        [[0, -2], [0, 0], [1, 0], [1, -3]],
        [strings([[0, 1], [2, 3], [2, 1]], material=material, force=force)],
        supports=[([1, 2], "xy"), ([0, 3], "x")],
        cables=["rope"],
        **{"masses": [([0], 2.0), ([3], 3.0)], "gravity": [0, -G]} | options,
    )


def tackle(material=ROPE, **options):
    """50 kg on three falls of one cable, each 2 m long and already stretched by the weight."""
    falls = strings([[0, 1], [1, 0], [0, 1]], material=material, force=50 * G / 3)
    held = [([0], "xy"), ([1], "x")]
    return tsg.Structure(
        [[0, 0], [0, -2]],
        [falls],
        supports=held,
        masses=[([1], 50.0)],
        gravity=[0, -G],
        cables=["rope"],
        **options,
    )


def net(side, cables=True, **options):
    """A flat net of ``2 side`` cables, each of ``side + 1`` segments, whose crossings also have soft ties."""
    index = np.arange((side + 2) ** 2).reshape(side + 2, -1)
    inner = index[1:-1, 1:-1].ravel()
    lines = [np.column_stack([row[:-1], row[1:]]) for row in (*index[1:-1], *index.T[1:-1])]
    used, pairs = np.unique(lines, return_inverse=True)
    nodes = np.column_stack([*np.divmod(used, side + 2), np.zeros(len(used))])
    nodes[:, 2] = 0.02 * ((nodes[:, 0] - side / 2) ** 2 - (nodes[:, 1] - side / 2) ** 2) / side
    pairs = pairs.reshape(-1, 2)
    ties = strings(pairs, "ties", tsg.Material(0.0, 2e7), force=50.0)
    return tsg.Structure(
        nodes,
        [strings(pairs, material=tsg.Material(100.0, 1e9), force=500.0), ties],
        supports=[(np.flatnonzero(~np.isin(used, inner)), "xyz")],
        masses=[(range(len(used)), 1.0)],
        cables=np.arange(len(pairs)).reshape(2 * side, -1) if cables else [],
        **options,
    )


def test_a_pulley_rests_where_both_sides_of_its_cable_are_equally_steep():
    rest = tsg.equilibrium(built := pulley())
    (tension,), length = set(rest.tensions), rest.lengths.sum()
    sine = np.sqrt(1 - (3 / length) ** 2)
    assert np.abs(rest.vectors[:, 1]) / rest.lengths == pytest.approx([sine, sine], rel=1e-9)
    assert tension == pytest.approx(20 * G / (2 * sine)) == EA * (length / built.lengths.sum() - 1)
    assert rest.rest_lengths == pytest.approx(rest.lengths / (1 + tension / EA))


def test_a_tackle_has_the_stiffness_and_the_travel_of_its_falls():
    rest, unstretched = tsg.equilibrium(tackle()), 6 / (1 + 50 * G / 3 / EA)
    assert tsg.modes(rest).omega == pytest.approx([np.sqrt(9 * EA / unstretched / 50)])
    for segment in range(3):
        raised = tsg.equilibrium(rest, {f"rest_length[{segment}]": -3.0})  # more than any one segment has
        assert raised.nodes[1, 1] == pytest.approx(-2 * (1 - 3 / unstretched))
    with pytest.raises(tsg.InputError, match=r"is 5\.99 m long at rest, so it cannot be shortened by 7 m"):
        tsg.equilibrium(rest, {"rest_length[1]": -7.0})


@METHODS
def test_atwoods_machine_has_its_acceleration_and_its_tension(method):
    tension, times = 2 * 2 * 3 * G / 5, np.linspace(0, 1, 11)
    plant = tsg.Plant(atwood(force=tension), outputs=["disp_y[0]", "disp_y[3]"])
    run = tsg.simulate(plant, times, method=method)
    assert run["disp_y[0]"] == pytest.approx(G / 5 * times**2 / 2, abs=1e-6)
    assert run["disp_y[3]"] == pytest.approx(-run["disp_y[0]"], abs=1e-6)
    assert run.tensions == pytest.approx(tension, rel=1e-4)


@METHODS
def test_a_run_stops_where_a_segment_closes_up(method):
    with pytest.raises(
        tsg.DivergenceError, match=r"String 0 \(rope\) shrinks to nothing: nodes 0 and 1"
    ) as caught:
        tsg.simulate(tsg.Plant(atwood(force=24.0)), [0, 3], method=method)
    assert caught.value.time == pytest.approx(np.sqrt(2), rel=0.02)


def test_statics_names_a_segment_that_closes_up():
    with pytest.raises(tsg.SolverError, match=r"String 0 \(rope\) shrinks to nothing"):
        tsg.equilibrium(atwood(force=24.0))


@METHODS
def test_slack_and_the_dashpot_belong_to_the_whole_cable(method):
    plant = tsg.Plant(tsg.equilibrium(tackle(damping=tsg.Damping(stiffness=2e-3))), outputs=["disp_y[1]"])
    times, rest = np.linspace(0, 0.4, 81), 6 / (1 + 50 * G / 3 / EA)

    def rates(t, x):
        spring = EA * ((6 - 3 * x[0]) / rest - 1)
        return x[1], 3 * max(spring - 2e-3 * EA / rest * 3 * x[1], 0) * (spring > 0) / 50 - G

    exact = solve_ivp(rates, (0, 0.4), [0, 1.0], t_eval=times, rtol=1e-10, atol=1e-12, max_step=1e-3).y[0]
    run = tsg.simulate(plant, times, initial={"vel_y[1]": 1.0}, method=method)
    assert run["disp_y[1]"] == pytest.approx(exact, abs=2e-3 * exact.max())
    assert [event[1:3] for event in run.events] == [("slack", 0)]


@METHODS
def test_a_cable_yields_as_one(method):
    """A perfectly plastic cable stops a falling mass over the distance at which it has taken its energy."""
    plastic = tsg.Material(0.0, 1e9, yield_stress=4e6, hardening_modulus=0.0)
    plant = tsg.Plant(tsg.equilibrium(tackle(plastic)), outputs=["disp_y[1]"])
    run = tsg.simulate(plant, np.linspace(0, 0.3, 31), initial={"vel_y[1]": -2.0}, method=method)
    net_force, stiffness = 3 * 400 - 50 * G, 9 * EA / plant.equilibrium.rest_lengths.sum()
    flow = (50 * 2.0**2 / 2 - net_force**2 / stiffness / 2) / net_force
    assert run.peak("disp_y[1]") == pytest.approx(flow + net_force / stiffness, rel=2e-3)
    assert run.energy.plastic[-1] == pytest.approx(3 * 400 * flow, rel=2e-3)


@METHODS
def test_a_winch_does_the_work_of_the_whole_cable_and_gives_way_at_its_force_limit(method):
    plant = tsg.Plant(tsg.equilibrium(tackle()), ["rest_length[2]"], outputs=["disp_y[1]"])
    run = tsg.simulate(plant, [0, 0.02, 0.05], {"rest_length[2]": [0, -0.003, -0.003]}, method=method)
    assert run.energy.error < 1e-3 and run.energy.actuators[-1] > 0.003 * 50 * G / 3
    limited = tsg.Hardware(force=200.0)
    run = tsg.simulate(plant, [0, 0.1], {"rest_length[2]": -1.0}, hardware=limited, method=method)
    assert run["disp_y[1]"][-1] == pytest.approx((3 * 200 / 50 - G) * 0.1**2 / 2, rel=1e-3)


def test_any_segment_names_the_winch_and_a_group_gives_each_cable_once():
    rest = tsg.equilibrium(tackle(damping=tsg.Damping(mass=5.0)))
    assert tsg.Plant(rest, ["rest_length[rope]"]).actuators == ("rest_length[0]",)
    plant = tsg.Plant(rest, ["rest_length[2]", "rest_length[rope]"], outputs=["tension[rope]", "disp_y[1]"])
    assert plant.actuators == ("rest_length[2]",) and len(plant.outputs) == 4
    run = tsg.simulate(plant, [0, 0.1], {"rest_length[1]": -0.001})
    assert run["rest_length[0]"][-1] == run["rest_length[2]"][-1] == -0.001
    assert plant.linearize().static_gain()[-1, 0] == pytest.approx(-(1 + 50 * G / 3 / EA) / 3)
    with pytest.raises(tsg.InputError, match="given twice"):
        tsg.equilibrium(rest, {"rest_length[0]": -0.1, "rest_length[1]": -0.1})
    with pytest.raises(tsg.InputError, match="both an actuator and a disturbance"):
        tsg.Plant(rest, ["rest_length[0]"], ["rest_length[1]"])


def test_velocity_feedback_on_a_cable_gives_the_damping_asked_for():
    model = tsg.Plant(tsg.equilibrium(tackle()), ["rest_length[1]"]).linearize()
    assert tsg.margins(model, tsg.velocity_feedback(model, ratio=0.1)).least_damping == pytest.approx(
        0.1, rel=1e-3
    )


def test_cable_that_slides_with_much_of_the_mass_is_warned_of():
    heavy, times = atwood(tsg.Material(5e3, 1e9), force=30.0), np.linspace(0, 1, 5)
    with pytest.warns(tsg.TsgWarning, match="of the mass at node 0 slides past it"):
        tsg.simulate(tsg.Plant(heavy), times)
    with pytest.warns(tsg.TsgWarning, match="runs over its nodes, and would add some .*% to their inertia"):
        tsg.simulate(tsg.Plant(heavy), times / 10)
    assert not tsg.simulate(tsg.Plant(atwood(tsg.Material(100.0, 1e9), force=24.0)), times).notes
    with pytest.warns(tsg.TsgWarning, match="the mass matrix stays as drawn"):
        tsg.equilibrium(tackle(tsg.Material(3e4, 1e9)), {"rest_length[0]": -3.0})


def t_bar(cables, height=2.0):
    steel = tsg.MATERIALS["steel"]
    members = [
        tsg.Members("bars", "bar", steel, [[0, 2], [1, 3]], 1e-3),
        strings([[0, 1], [1, 2]], "upper", steel),
        strings([[2, 3], [3, 0]], "lower", steel),
    ]
    return tsg.Structure([[0, 0], [1, height], [2, 0], [1, -2]], members, cables=cables)


def test_a_cable_has_one_force_in_self_stress_and_prestress():
    side = 100 * np.sqrt(5) / 2
    expected = np.array([-100, -200, *[side] * 4])
    for cables in ([[2, 3]], [[3, 4, 5, 2]]):
        (state,) = tsg.self_stress(t_bar(cables)).states
        assert state == pytest.approx(expected / np.linalg.norm(expected))
    assert tsg.prestress(t_bar([[2, 3]]), {3: side}).members[0].force == pytest.approx(expected[:2])
    assert (
        len(tsg.self_stress(t_bar([[3, 4]], 1.0)).states) == 0
    )  # A kite's two kinds of side differ in force.
    with pytest.raises(tsg.InputError, match="Give a cable one force"):
        tsg.prestress(t_bar([[3, 4]]), {"upper": 10.0, "lower": 20.0})


def test_form_finding_moves_a_pulley_to_where_its_bar_bisects_the_cable():
    rough = t_bar([[2, 3]], 1.0)
    form = tsg.find_form(
        rough.replace(nodes=rough.nodes + np.outer([0, 0.3, 0, 0], [1, 0, 0])), {"upper": 100.0}
    )
    left, right, down = (form.nodes[k] - form.nodes[1] for k in (0, 2, 3))
    assert left @ down / form.lengths[2] == pytest.approx(right @ down / form.lengths[3], rel=1e-8)
    assert tsg.equilibrium(form).tensions[2:4] == pytest.approx(100.0)


def test_sizing_gives_a_cable_the_largest_area_that_its_groups_need():
    stressed = tsg.prestress(t_bar([[3, 4]]), {"upper": 3e3})
    sized = tsg.size(stressed, {"bars": 0.1, "upper": 0.5, "lower": 0.25})
    assert sized.areas[2:] * 300e6 / 3e3 == pytest.approx([2, 4, 4, 4])


def test_the_prestress_of_long_cables_balances_with_one_force_in_each():
    drawn = tsg.equilibrium(net(14))
    found = tsg.prestress(drawn.structure.replace(nodes=drawn.nodes), {0: 400.0})
    state = tsg.Plant(found).equilibrium
    assert state.residual < 1e-6 and state.tensions[found.is_string].min() > 0
    assert state.tensions[:15] == pytest.approx(400.0)


def test_a_structure_with_a_cable_is_not_super_stable():
    assert tsg.stability(tsg.prestress(t_bar([]), {0: -100.0})).verdict == "super-stable"
    assert tsg.stability(tsg.prestress(t_bar([[2, 3]]), {0: -100.0})).verdict == "prestress-stable"


def test_shape_control_finds_the_length_that_geometry_needs():
    plant = tsg.Plant(tsg.equilibrium(tackle()), ["rest_length[1]"])
    assert tsg.shape_control(plant, {"disp_y[1]": 0.5}).changes == pytest.approx(
        {"rest_length[1]": -1.5 / (1 + 50 * G / 3 / EA)}
    )


def dense_tangent(rest):
    """``K_T`` by the formula of Ma, Chen and Skelton, for elastic members."""
    structure, m = rest.structure, len(rest.lengths)
    alone = np.setdiff1d(np.arange(m), np.concatenate(structure.cables))
    S = np.array([np.isin(np.arange(m), own) for own in (*structure.cables, *alone)], dtype=float)
    C = np.diff(np.eye(len(rest.nodes))[structure.pairs], axis=1)[:, 0]
    B = (C[:, :, None] * (rest.vectors / rest.lengths[:, None])[:, None]).reshape(m, -1)
    x, rigidities = rest.tensions / rest.lengths, S @ rest.member_law.elastic / S.sum(axis=1)
    whole = (
        np.kron(C.T * x @ C, np.eye(3))
        - B.T * x @ B
        + (S @ B).T * (rigidities / (S @ rest.rest_lengths)) @ S @ B
    )
    return whole[np.ix_(rest.a, rest.a)]


def test_long_cables_give_the_dense_models_modes_and_responses(tmp_path):
    rest = tsg.equilibrium(net(13, damping=tsg.Damping(mass=0.1, stiffness=1e-4)))
    loaded = f"[{rest.a[200] // 3}]"
    model = tsg.Plant(rest, [f"force_z{loaded}", "rest_length[3]"], outputs=[f"disp_z{loaded}"]).linearize()
    K, M, row = dense_tangent(rest), model.M_aa.toarray(), 200 // 3 * 3 + 2
    assert not sparse.issparse(model.K_Taa) and model.K_Taa.toarray() == pytest.approx(K, abs=1e-7)
    assert (model.K_Taa - 2 * model.M_aa).T[:5][:, [0, 7]].toarray() == pytest.approx((K - 2 * M)[:5, [0, 7]])
    assert tsg.modes(rest, 6).eigenvalues == pytest.approx(linalg.eigh(K, M)[0][:6], rel=1e-9)
    gain = np.linalg.inv(K)[row, row]
    assert model.static_gain()[0, 0] == pytest.approx(gain) == model.reduce(10).static_gain()[0, 0]
    exact = np.linalg.inv(K * (1 + 7e-4j) + (0.7j - 49) * M)[row, row]
    assert model.frequency_response([7.0]).frdata[0, 0, 0] == pytest.approx(exact, rel=1e-8)
    assert tsg.export(model, tmp_path / "net.mat")


def test_the_factors_with_slips_count_unstable_modes_and_allow_slack_cables():
    from tsgctrl.mechanics.factor import Factor

    rest = tsg.equilibrium(net(13), {"rest_length[0]": 1.0}, steps=1)
    K, load = tsg.matrices(rest).K_Taa, np.random.default_rng(0).standard_normal(len(rest.a))
    values = np.linalg.eigvalsh(K.toarray())
    shifted = K - (values[40] + values[41]) / 2 * sparse.eye_array(len(load))
    assert rest.slack[:14].all() and Factor(rest, shifted).negative_count == 41
    assert shifted @ Factor(rest, shifted, pivot=True).solve(load) == pytest.approx(load, abs=1e-7)


def test_cables_of_a_hundred_segments_keep_the_model_sparse():
    def peak_memory(cables):
        tracemalloc.start()
        matrices = tsg.matrices(net(99, cables))
        entries, peak = matrices.K_Taa.nnz, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([entries, peak])

    assert (peak_memory(True) < 2 * peak_memory(False)).all()


def test_the_implicit_method_takes_long_steps_with_stiff_cables():
    rest = tsg.equilibrium(ELEMENT_SAMPLES["long cable"]().replace(damping=tsg.Damping(stiffness=2e-3)))
    plant, times = tsg.Plant(rest, ["rest_length[0]"], outputs=["tension[0]"]), np.linspace(0, 1, 21)
    run = tsg.simulate(plant, times, {"rest_length[0]": -times}, method="implicit", step=0.05)
    still = tsg.equilibrium(rest, {"rest_length[0]": -1.0}, steps=1)
    assert run.step == pytest.approx(0.05) and run.tensions[-1, 0] == pytest.approx(
        still.tensions[0], rel=1e-4
    )


def test_a_campaign_breaks_a_cable_as_a_whole():
    stay = strings([[0, 1]], "stay", force=100.0)
    built = tackle()
    plant = tsg.Plant(
        tsg.equilibrium(built.replace(members=[*built.members, stay])), ["rest_length[2]"], ["ground_y"]
    )
    from tsgctrl.campaigns.scatter import sampler_of, scattered

    sampler = sampler_of(plant, tsg.Scatter(broken_string=1.0, strings=[1, 2], stiffness=0.1), 0)
    assert sampler.faults["broken_string"][1] == (0,)
    assert scattered(plant.equilibrium, sampler.draw(0)).tensions == pytest.approx([0, 0, 0, 50 * G])
    with pytest.raises(tsg.InputError, match=r"only a part of cables\[0\]"):
        sampler_of(tsg.Plant(t_bar([[3, 4]])), tsg.Scatter(stiffness={"upper": 0.1}), 0)


@pytest.mark.parametrize(
    ("members", "cables", "message"),
    [
        ([strings([[0, 1], [2, 3]])], [[0, 1]], r"String 1 \(rope\) does not join String 0 \(rope\)"),
        ([strings([[0, 1], [0, 2], [0, 3]])], ["rope"], r"cables\[0\] branches"),
        ([strings([[0, 1]]), strings([[1, 2]], "b", tsg.Material(1.0, 1e9))], [[0, 1]], "differ in material"),
        ([strings([[0, 1], [1, 2]], area=[1e-4, 2e-4])], [[0, 1]], "differ in area"),
        ([strings([[0, 1], [1, 2]], force=[1.0, 2.0])], [[0, 1]], "differ in force"),
        ([strings([[0, 1]]), tsg.Members("b", "bar", ROPE, [[1, 2]], 1e-4)], [[0, 1]], "only strings slide"),
        ([strings([[0, 1], [1, 2], [2, 3]])], [[0, 1], [1, 2]], r"cables\[1\].* is in cables\[0\] already"),
        (
            [strings([[0, 1]], force=9.0), strings([[1, 2]], "b", rest_length=1.0)],
            [[0, 1]],
            "the one or the other",
        ),
        ([strings([[0, 1], [1, 2]])], np.array(3), "must be a list"),
        ([strings([[0, 1], [1, 2]])], [[0, 9]], "member 9, which does not exist"),
        ([strings([[0, 1], [1, 2]])], [0, 1], "Give a list of lists"),
        ([strings([[0, 1], [1, 2]])], ["roep"], "no member group 'roep'.*rope"),
    ],
)
def test_a_bad_cable_is_refused_with_its_place(members, cables, message):
    frame = tsg.Members("frame", "bar", ROPE, [[0, 2], [1, 3]], 1e-4)
    with pytest.raises(tsg.InputError, match=message):
        tsg.Structure([[0, 0], [1, 0], [1, 1], [0, 1]], [*members, frame], cables=cables)


@pytest.mark.parametrize("suffix", [".py", ".apdl"])
def test_a_script_of_trusses_refuses_a_cable_by_name(suffix, tmp_path):
    with pytest.raises(tsg.InputError, match=r"String 0 \(rope\) is a segment of a sliding cable"):
        tsg.export(pulley(), tmp_path / f"model{suffix}")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("loads", "changes"), [([([1], [1e3, 0])], {}), ([], {"force_x[1]": 10.0}), ([], {"disp_x[1]": 1.55})]
)
def test_statics_takes_no_pulley_through_an_anchor(loads, changes):
    rope = strings([[0, 1], [1, 2]], force=100.0)
    bead = tsg.Structure(
        [[0, 0], [1, 0], [2, 0]], [rope], supports=[([0, 2], "xy")], loads=loads, cables=["rope"]
    )
    with pytest.raises(tsg.SolverError, match=r"String 1 \(rope\) shrinks to nothing"):
        tsg.equilibrium(bead, changes)


def test_a_state_space_may_name_any_segment():
    plant = tsg.Plant(tsg.equilibrium(tackle(damping=tsg.Damping(mass=60.0))), ["rest_length[0]"])
    law = control.ss([[-5]], [[5]], [[-1]], [[0]], inputs=["rest_length[1]"], outputs=["rest_length[2]"])
    run = tsg.simulate(plant, [0, 3], {"rest_length[1]": 1e-3}, law)
    assert run["rest_length[0]"][-1] == pytest.approx(5e-4)
    twice = control.ss(
        [], [], [], [[1], [1]], inputs=["disp_y[1]"], outputs=["rest_length[0]", "rest_length[2]"]
    )
    with pytest.raises(tsg.InputError, match="is the same cable"):
        tsg.simulate(plant, [0, 1], None, twice)
