"""The user's own signals, against the same sums of built-in signals and against closed forms."""

import control
import numpy as np
import pytest
from scipy import linalg
from scipy.spatial.transform import Rotation
from structures import DAMPINGS, prism, random_structure

import tsgctrl as tsg

DRIFT, PAIR = {"disp_x[2]": 1, "disp_x[1]": -1}, {"force_x[2]": 1, "force_x[1]": -1}
MASS, STIFFNESS = np.diag([50.0, 30.0]), 2e4 * np.array([[2.0, -1], [-1, 1]])
TIMES = np.linspace(0, 1, 201)


def chain():
    bars = tsg.Members("storeys", "bar", tsg.Material(0.0, 2e6), [[0, 1], [1, 2]], 1.0)
    return tsg.Structure(
        [[0, 0], [100, 0], [200, 0]],
        [bars],
        supports=[([0], "xy"), ([1, 2], "y")],
        masses=[([1], 50.0), ([2], 30.0)],
        node_sets={"floors": [1, 2]},
        damping=tsg.Damping(mass=1.0),
    )


def storeys(**roles):
    roles = {"actuators": ["pair"], "disturbances": ["ground_x"], "outputs": ["drift"]} | roles
    return tsg.Plant(chain(), **roles, signals={"drift": DRIFT, "pair": PAIR})


INPUTS = {
    "tendons": {"rest_length[19]": 1.0, "rest_length[20]": -0.5},
    "push": {"force_x[4]": 2.0, "force_y[5]": -1.0},
    "wind": {"force_x[4]": 1.0, "force_x[6]": 3.0},
    "quake": {"ground_x": 0.6, "ground_y": 0.8},
    "rocking": {"support_z[1]": 1.0, "support_z[2]": -1.0},
}
OUTPUTS = {
    "gap": {"disp_x[6]": 1.0, "length[2]": -2.0},
    "net": {"tension[19]": 1.0, "reaction_z[1]": 0.5},
    "sway": {"accel_x[6]": 1.0, "accel_x[3]": -1.0},
    "twist": {"tilt_z[roof]": 1.0, "tilt_z[Side]": -1.0},
}


@pytest.mark.parametrize("method", ["rk4", "implicit", "linear", "numpy"])
def test_sums_of_every_kind_act_as_their_terms_do(method):
    rest = tsg.equilibrium(random_structure(1, damping=DAMPINGS["rayleigh"]))
    plant = tsg.Plant(
        rest, list(INPUTS)[:2], list(INPUTS)[2:], outputs=list(OUTPUTS), signals=INPUTS | OUTPUTS
    )
    times, terms = np.linspace(0, 0.01, 21), {}
    sizes = {"tendons": 0.01, "push": 200.0, "wind": 50.0, "quake": 20.0, "rocking": 30.0}
    given = {name: size * np.sin(300 * times * (k + 1)) for k, (name, size) in enumerate(sizes.items())}
    for name, weights in INPUTS.items():
        for term, weight in weights.items():
            terms[term] = terms.get(term, 0.0) + weight * given[name]
    plain = tsg.Plant(rest, disturbances=list(terms), outputs=[n for sums in OUTPUTS.values() for n in sums])

    def run(plant, inputs):
        if method == "numpy":
            rows = [inputs[name] for name in plant.input_labels]
            options = {"solve_ivp_kwargs": {"rtol": 1e-7, "atol": 1e-10}}
            outputs = control.input_output_response(plant.nonlinear_system(), times, rows, **options).outputs
            return dict(zip(plant.output_labels, np.array(outputs), strict=True))
        if method == "linear":
            return tsg.simulate(plant.linearize(), times, inputs)
        return tsg.simulate(plant, times, inputs, method=method, step=1e-5)

    found, expected = run(plant, given), run(plain, terms)
    for name, weights in OUTPUTS.items():
        total = sum(weight * expected[term] for term, weight in weights.items())
        assert found[name] == pytest.approx(total, abs=1e-4 * np.abs(total).max())
    if method == "rk4":
        work = found.energy.disturbances + found.energy.actuators
        assert work == pytest.approx(expected.energy.disturbances) and found.energy.actuators.any()


def test_weights_on_own_signals_give_scipys_gain():
    A = np.block([[np.zeros((2, 2)), np.eye(2)], [-np.linalg.solve(MASS, STIFFNESS), -np.eye(2)]])
    B, C = np.r_[0, 0, np.linalg.solve(MASS, [-1, 1])][:, None], np.array([[-1.0, 1, 0, 0]])
    gain = 100.0**2 * B.T @ linalg.solve_continuous_are(A, B, C.T @ C / 0.01**2, [[100.0**-2]])
    controller = tsg.lqr(storeys().linearize(), allowed={"drift": 0.01, "pair": 100.0})
    assert controller.output_labels == ["pair"] and pytest.approx(-gain, rel=1e-6) == controller.D


def test_velocity_feedback_on_a_pair_is_a_dashpot_between_its_nodes():
    controller = tsg.velocity_feedback(storeys().linearize(), 70.0)
    assert controller.input_labels == ["vel_x[1]", "vel_x[2]"] and controller.D.tolist() == [[70.0, -70.0]]


def test_hardware_requirements_and_a_report_take_them(tmp_path):
    plant = storeys(sensors=["drift"], outputs=[])
    hardware = tsg.Hardware(stroke={"pair": 5.0}, noise={"drift": 1e-9}, sample_time=2e-3)
    law = control.ss([], [], [], [[1e3]], 2e-3, inputs=["drift"], outputs=["pair"])
    run = tsg.simulate(
        plant.replace(outputs=["disp_x[floors]"]), TIMES, {"ground_x": 5.0}, law, hardware=hardware
    )
    peak = np.abs(run["disp_x[2]"] - run["disp_x[1]"]).max()
    assert run.peak("pair") == 5.0 and "pair" in {event.name for event in run.events}
    for factor in (0.98, 1.02):
        requirements = {"peak": {"drift": factor * peak}, "stroke": {"pair": 6.0}}
        options = {"hardware": hardware, "requirements": requirements, "search": False}
        verdict = tsg.verify(plant, TIMES, {"ground_x": 5.0}, law, **options)
        checks = {check.name: check for check in verdict.checks}
        assert (checks["peak drift"].passed, checks["peak drift"].unit) == (factor > 1, "m")
        assert (checks["stroke pair"].value, checks["stroke pair"].unit) == (5.0, "N")
    tsg.write_report(verdict, tmp_path / "report.html")
    assert "+1 disp_x[2], -1 disp_x[1]" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_placement_chooses_among_them():
    # The first mode is (1, r). A pair weighted by (r, -1) does no work on it.
    shape = linalg.eigh(STIFFNESS, MASS)[1][:, 0]
    signals = {"blind": {"force_x[1]": shape[1], "force_x[2]": -shape[0]}, "pair": PAIR}
    model = tsg.Plant(chain(), signals=signals).linearize()
    assert list(tsg.place_actuators(model, list(signals), 1, modes=[0]).chosen) == ["pair"]


@pytest.mark.parametrize("suffix", ["npz", "csv"])
def test_a_saved_run_keeps_their_names_units_and_roles(suffix, tmp_path):
    name = "=Drift, | $x$ (1)"
    plant = tsg.Plant(chain(), ["Force"], outputs=[name], signals={name: DRIFT, "Force": PAIR})
    tsg.save(run := tsg.simulate(plant, TIMES, {"force": 1.0}), tmp_path / f"run.{suffix}")
    loaded = tsg.load_run(tmp_path / f"run.{suffix}")
    assert (list(loaded.outputs), list(loaded.inputs)) == ([name], ["Force"])
    assert loaded[name] == pytest.approx(run[name])
    assert [line.split()[-3] for line in loaded.summary().splitlines() if name in line] == ["m"]


def test_a_study_file_and_its_campaign_take_them(tmp_path):
    tsg.save(chain(), tmp_path / "model.toml")
    (tmp_path / "study.toml").write_text("""
        model = "model.toml"
        excitation = { quake = { seed = 1, duration = 5 } }
        requirements = { peak = { drift = 1.0 } }
        [plant]
        disturbances = ["quake"]
        outputs = ["drift"]
        signals = { drift = { "disp_x[2]" = 1, "disp_x[1]" = -1 }, quake = { ground_x = 0.5 } }
        """)
    study = tsg.load_study(tmp_path / "study.toml")
    record = study.inputs["quake"]
    expected = 0.5 * tsg.simulate(storeys().linearize(), record.time, {"ground_x": record}).peak("drift")
    result = tsg.campaign(study, [record], workers=1, folder=tmp_path / "runs", progress=False)
    assert result["peak drift"][0] == pytest.approx(expected, rel=0.01) and result.units["peak drift"] == "m"
    other = study.plant.replace(signals=study.plant.signals | {"drift": {"disp_x[2]": 1}})
    with pytest.raises(tsg.InputError, match="own signals"):
        tsg.campaign(study.replace(plant=other), [record], workers=1, folder=tmp_path / "runs")


def test_a_set_expands_and_a_signal_may_use_an_earlier_one():
    signals = {"mean": {"disp_x[floors]": 0.5}, "off": {"disp_x[2]": 1, "mean": -1}}
    assert tsg.Plant(chain(), signals=signals).signals["off"] == {"disp_x[2]": 0.5, "disp_x[1]": -0.5}


@pytest.mark.parametrize(
    ("signals", "message"),
    [
        ({"a": {"disp_x[1]": 1, "vel_x[1]": 1}}, r"'a': disp_x\[1\] is in m and vel_x\[1\] in m/s"),
        ({"a": {"disp_x[1]": 1, "rest_length[0]": 1}}, "an input and an output"),
        ({"a": {"ground_x": 1, "support_x[0]": 1}}, "two kinds"),
        ({"a": {"disp_x[1]": 1, "DISP_X[1]": -1}}, "cancel"),
        ({"a": {"disp_x[7]": 1}}, "'a': .* no node 7"),
        ({"a": {"reaction_x[1]": 1}}, "needs a support"),
        ({"a": {"disp_x[1]": np.nan}}, "weight"),
        ({"a": {"a": 1}}, "Unknown signal"),
        ({"a": {}}, "one or more"),
        ({"ground_x": DRIFT}, "taken"),
        ({"ref_a": DRIFT}, "taken"),
        ({"disp_x[1]": DRIFT}, "brackets"),
        (["drift"], "must map"),
    ],
)
def test_a_bad_definition_is_refused(signals, message):
    with pytest.raises(tsg.InputError, match=message):
        tsg.Plant(chain(), signals=signals)


def test_what_a_sum_cannot_do_is_refused_by_name():
    with pytest.raises(tsg.InputError, match="'drift' is an output"):
        storeys(actuators=["drift"])
    with pytest.raises(tsg.InputError, match="'drift' is a sum"):
        tsg.simulate(storeys(), TIMES, initial={"drift": 0.1})
    signals = {"winch": {"rest_length[0]": 1, "rest_length[1]": -1}}
    with pytest.raises(tsg.InputError, match="force limit on winch"):
        tsg.simulate(tsg.Plant(chain(), ["winch"], signals=signals), TIMES, hardware=tsg.Hardware(force=1.0))
    with pytest.raises(tsg.InputError, match=r"same place, rest_length\[0\]"):
        tsg.simulate(tsg.Plant(chain(), ["winch"], ["rest_length[0]"], signals=signals), TIMES)


def test_a_clutch_acts_on_its_own_member_beside_a_sum():
    plant = tsg.Plant(chain(), ["pair", "rest_length[1]"], signals={"pair": PAIR})
    run = tsg.simulate(plant, TIMES, {"rest_length[1]": -0.1}, hardware=tsg.Hardware(force=50.0))
    assert run.max_tensions[1] == pytest.approx(50.0)


def spun(spin, seconds):
    free = prism().replace(node_sets={"top": [3, 4, 5], "bar": [0, 3]})
    names = [f"{kind}_{axis}[top]" for kind in ("tilt", "gyro") for axis in "xyz"]
    plant = tsg.Plant(tsg.equilibrium(free), outputs=names)
    velocities = np.cross(spin, plant.equilibrium.nodes - free.nodes.mean(axis=0)) + np.array([1.0, 2, 3])
    return tsg.simulate(plant, [0, seconds], initial={"vel": velocities}), names


def test_tilt_and_gyro_read_a_rigid_rotation_and_no_translation():
    run, names = spun(spin := np.array([0.03, -0.02, 0.01]), 0.05)
    first, last = (nodes[3:] - nodes[3:].mean(axis=0) for nodes in run.nodes)
    turned = Rotation.align_vectors(last, first)[0].as_rotvec()
    assert [run[name][0] for name in names[3:]] == pytest.approx(spin)
    assert [run[name][1] for name in names[:3]] == pytest.approx(turned, abs=1e-3 * np.abs(turned).max())


def test_a_rotation_too_large_for_the_fit_warns():
    with pytest.warns(tsg.TsgWarning, match="'top' turns by some 0.48 rad"):
        spun(np.array([0.0, 0.0, 1.0]), 0.5)


def test_a_planar_set_has_one_tilt_and_a_line_none_about_itself():
    floors = chain().replace(supports=[([0], "xy")])
    run = tsg.simulate(tsg.Plant(floors, outputs=["TILT_Z[Floors]"]), [0, 1e-6], initial={"disp_y[2]": 0.5})
    assert run["tilt_z[floors]"][0] == pytest.approx(0.5 / 100)
    for structure, name, message in (
        (floors, "tilt_x[floors]", "Use z"),
        (floors, "tilt_z[1]", "no node set '1'"),
        (floors.replace(planar=False, supports=[([0], "xyz")]), "gyro_x[floors]", "lie on one line"),
    ):
        with pytest.raises(tsg.InputError, match=message):
            tsg.Plant(structure, outputs=[name])
