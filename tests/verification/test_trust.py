"""Runs and verdicts that once were wrong with no word, against closed forms and SciPy."""

import copy
import pickle

import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from structures import oscillator, tower

import tsgctrl as tsg

WIRE = tsg.Material(7870.0, 2.06e11, strength=3e8)
HANGING = 9.8 * (1 + 7870 * 1e-4)  # the weight of 1 kg and of half the string


def hanger(damping=None):
    string = tsg.Members("wire", "string", WIRE, [[0, 1]], 1e-4)
    return tsg.equilibrium(
        tsg.Structure(
            [[0, 0], [0, -2]],
            [string],
            supports=[([0], "xy")],
            masses=[([1], 1.0)],
            gravity=[0, -9.8],
            damping=damping,
        )
    )


def slider(stiffness, mass, damping=None, material=None, **outputs):
    bar = tsg.Members("bar", "bar", material or tsg.Material(0.0, stiffness), [[0, 1]], 1.0)
    structure = tsg.Structure(
        [[0, 0], [1, 0]], [bar], supports=[([0], "xy"), ([1], "y")], masses=[([1], mass)], damping=damping
    )
    return tsg.Plant(structure, disturbances=["force_x[1]"], **outputs)


def overshoot(ratio):
    return 1 + np.exp(-np.pi * ratio / np.sqrt(1 - ratio**2))


def named(verdict, name):
    return next(check for check in verdict.checks if check.name.startswith(name))


@pytest.mark.parametrize("outputs", [["disp_x[1]"], ["disp_x[1]", "tension[0]"]])
def test_a_string_goes_slack_whichever_outputs_are_listed(outputs):
    plant = tsg.Plant(
        hanger(tsg.Damping(mass=0.1)), ["force_x[1]"], ["force_y[1]", "ground_x"], outputs=outputs
    )
    damper = control.ss([], [], [], [[-1.0]], inputs=["vel_x[1]"], outputs=["force_x[1]"])
    inputs = {"force_y[1]": 10.0, "ground_x": 0.02}  # The force swings by 20 N, from 17.5 N.
    verdict = tsg.verify(
        plant, np.linspace(0, 2, 21), inputs, damper, requirements={"min_tension": 1}, search=False
    )
    assert (verdict.outcome, verdict.checks[-1].value) == ("FAIL", 0)
    assert "goes slack" in verdict.cautions[0]


def test_a_members_extreme_force_is_resolved_though_it_is_no_output():
    plant = tsg.Plant(tower(tsg.Damping(mass=0.00962)), disturbances=["force_z[3]"], outputs=["disp_x[7]"])
    run = tsg.simulate(plant, np.linspace(0, 20, 201), {"force_z[3]": -1e4})
    assert run.min_tensions[3] == pytest.approx(-105_505, abs=10)


@pytest.mark.parametrize("method", ["auto", "verlet", "rk4", "implicit"])
@pytest.mark.parametrize("count", [2, 21, 2001])
def test_a_peak_between_report_times_is_judged(method, count):
    plant, peak = slider(1e6, 100.0, tsg.Damping(ratio=0.05)), 1e-4 * overshoot(0.05)
    for factor, outcome in ((0.999, "FAIL"), (1.001, "PASS")):
        limits = {"peak": {"disp_x[1]": factor * peak}}
        verdict = tsg.verify(
            plant,
            np.linspace(0, 20, count),
            {"force_x[1]": 100},
            requirements=limits,
            method=method,
            search=False,
        )
        assert verdict.outcome == outcome
        assert abs(verdict.checks[-1].value - peak) <= verdict.checks[-1].uncertainty
        assert verdict.capacity == pytest.approx(factor, rel=5e-3)


@pytest.mark.parametrize("options", [{}, {"method": "implicit"}, {"method": "implicit", "step": 1.0}])
def test_the_implicit_step_does_not_turn_a_bar_inside_out(options, recwarn):
    plant = slider(2e8, 1.0, tsg.Damping(mass=8485), outputs=["disp_x[1]"])
    run = tsg.simulate(plant, np.linspace(0, 100, 101), {"force_x[1]": -300}, **options)
    assert run["disp_x[1]"][-1] == pytest.approx(-1.5e-6, rel=1e-3)
    if "step" in options:  # It steps over the first overshoot, and says so.
        assert run.error > 0.1 and "energy balance" in str(recwarn[0].message)
    else:
        assert run.min_tensions[0] == pytest.approx(-300 * overshoot(0.3), rel=1e-3)


@pytest.mark.parametrize("method", ["auto", "rk4", "implicit"])
def test_ringing_that_the_integrator_would_damp_out_is_kept(method):
    # A light mass on a stiff bar rings undamped on top of the slow swing of a heavy one on a soft pad.
    members = [
        tsg.Members("pad", "bar", tsg.Material(0.0, 1e4), [[0, 1]], 1.0),
        tsg.Members("rod", "bar", tsg.Material(0.0, 1e8), [[1, 2]], 1.0),
    ]
    structure = tsg.Structure(
        [[0, 0], [1, 0], [2, 0]],
        members,
        supports=[([0], "xy"), ([1, 2], "y")],
        masses=[([1], 10.0), ([2], 90.0)],
    )
    plant = tsg.Plant(structure, disturbances=["force_x[2]"], outputs=["disp_x[2]"])
    stiffness, root = np.array([[1e8 + 1e4, -1e8], [-1e8, 1e8]]), np.sqrt([10.0, 90.0])
    squares, shapes = np.linalg.eigh(stiffness / np.outer(root, root))
    shapes /= root[:, None]
    shares = 1e8 * (shapes[1] - shapes[0]) * shapes[1] * 100 / squares
    most = (shares @ (1 - np.cos(np.outer(np.sqrt(squares), np.linspace(0, 1, 1_000_001))))).max()
    run = tsg.simulate(plant, [0, 1], {"force_x[2]": 100}, method=method)
    assert run.max_tensions[1] == pytest.approx(most, rel=2e-3)


def test_a_step_that_slack_makes_unstable_is_not_kept():
    plant = tsg.Plant(hanger(), disturbances=["force_y[1]"], outputs=["disp_x[1]"])
    run = tsg.simulate(plant, np.linspace(0, 35, 36), {"force_y[1]": 10.0})
    assert run.max_tensions[0] == pytest.approx(HANGING, rel=5e-3)
    swung = tsg.Plant(
        hanger(tsg.Damping(mass=0.1)), disturbances=["force_y[1]", "force_x[1]"], outputs=["disp_x[1]"]
    )
    verdict = tsg.verify(swung, np.linspace(0, 2, 21), {"force_y[1]": 5, "force_x[1]": 0.1}, max_scale=3)
    assert verdict.validity["slack"].scale == pytest.approx(HANGING / 10, rel=0.012)
    assert verdict.validity["yield"].scale == np.inf


def test_a_spent_budget_leaves_a_warning_or_an_error_if_the_energy_does_not_balance(monkeypatch):
    monkeypatch.setattr("tsgctrl.simulation.nonlinear.BUDGET", 0.0)
    plant, times = slider(1e8, 1.0), np.linspace(0, 10, 11)
    with pytest.warns(tsg.TsgWarning) as caught:
        assert tsg.simulate(plant, times, initial={"disp_x[1]": 1e-3}, method="verlet").error > 0.1
    assert any("energy balance" in str(warning.message) for warning in caught)
    with pytest.raises(tsg.SolverError, match="of the energy"):
        tsg.simulate(plant, times, initial={"vel_x[1]": 1.0}, method="verlet")
    verdict = tsg.verify(plant, times, initial={"vel_x[1]": 1.0}, method="verlet")
    assert (verdict.outcome, verdict.undecided) == ("UNDECIDED", ("bounded nonlinear run",))


def test_a_limit_on_the_value_itself_is_undecided():
    plant, limits = slider(800.0, 2.0), {"peak": {"disp_x[1]": 0.02}}
    verdict = tsg.verify(plant, [0, 1], {"force_x[1]": 8.0}, requirements=limits, search=False)
    assert (verdict.outcome, verdict.passed, verdict.undecided) == ("UNDECIDED", False, ("peak disp_x[1]",))
    assert "on the limit" in verdict.checks[-1].reason in str(verdict).split("\n\n")[0]
    name, passed, *_, where = check = verdict.checks[-1]
    assert (name, passed, where, len(check)) == ("peak disp_x[1]", False, "disp_x[1]", 7)
    for same in (pickle.loads(pickle.dumps(check)), copy.copy(check), check._replace(unit="m")):
        assert (same, same.undecided, same.uncertainty) == (check, True, check.uncertainty)


def test_a_stroke_that_the_hardware_enforces_passes():
    plant = tsg.Plant(oscillator(damping=tsg.Damping(ratio=0.1)), ["force_x[1]"], outputs=["disp_x[1]"])
    hardware = tsg.Hardware(stroke=2.0, bandwidth=20.0)
    verdict = tsg.verify(plant, [0, 2], {"force_x[1]": 5.0}, hardware=hardware, requirements={"stroke": 2.0})
    assert verdict.passed and "saturation" in verdict.cautions[0]


@pytest.mark.parametrize("search", [True, False])
@pytest.mark.parametrize("count", [3, 2001])
def test_a_rate_limit_between_report_times_ends_the_range(search, count):
    plant = tsg.Plant(oscillator(damping=tsg.Damping(ratio=0.1)), ["force_x[1]"], outputs=["disp_x[1]"])
    inputs, times = {"force_x[1]": lambda t: np.sin(4 * np.pi * t)}, np.linspace(0, 1, count)
    for level in (0.98, 1.02):
        hardware = tsg.Hardware(rate=4 * np.pi * level)
        verdict = tsg.verify(
            plant, times, inputs, hardware=hardware, requirements={"valid_to": 1}, search=search
        )
        assert verdict.outcome == ("PASS" if level > 1 else "FAIL")
        assert verdict.validity["saturation"].scale == pytest.approx(level, rel=0.011)


def test_a_projected_level_is_confirmed_before_it_passes():
    rope = tsg.Material(0.0, 2e6, strength=3000.0)
    strings = tsg.Members("line", "string", rope, [[0, 1], [1, 2]], 1.0, force=2500.0)
    line = tsg.Structure([[0, 0], [1, 0], [2, 0]], [strings], supports=[([0, 2], "xy")], masses=[([1], 10.0)])
    plant = tsg.Plant(line, disturbances=["force_y[1]"])
    verdict = tsg.verify(plant, [0, 1], {"force_y[1]": 15.0}, requirements={"valid_to": 10}, search=False)
    # At the furthest point the load's work is all in the strings.
    stretch = 500 / (2e6 + 2500)
    level = (2500 + 3000) * stretch / np.sqrt((1 + stretch) ** 2 - 1) / 15
    assert verdict.outcome == "FAIL"
    assert verdict.validity["yield"].scale == pytest.approx(level, rel=0.011)


def test_an_output_that_is_zero_by_symmetry_does_not_end_the_range():
    rope = tsg.Material(0.0, 2e6)
    strings = tsg.Members("line", "string", rope, [[0, 1], [1, 2]], 1.0, force=2500.0)
    line = tsg.Structure(
        [[0, 0], [1, 0], [2.5, 0]], [strings], supports=[([0, 2], "xy")], masses=[([1], 10.0)]
    )
    levels = [
        tsg.verify(
            tsg.Plant(line, disturbances=["force_y[1]"], outputs=[output]), [0, 1], {"force_y[1]": 5.0}
        ).validity
        for output in ("disp_y[1]", "tension[0]")
    ]
    assert levels[0].scale == pytest.approx(levels[1].scale, rel=0.011) and levels[1].scale > 1


def test_eulers_load_follows_the_rest_length():
    bar = tsg.Members("bar", "bar", tsg.Material(0.0, 2e11, strength=3e8), [[0, 1]], 1e-4)
    column = tsg.Structure(
        [[0, 0], [1, 0]],
        [bar],
        supports=[([0], "xy"), ([1], "y")],
        masses=[([1], 0.01)],
        loads=[([1], [-1200.0, 0.0])],
        damping=tsg.Damping(ratio=0.005),
    )
    plant, times = tsg.Plant(tsg.equilibrium(column), ["rest_length[0]"]), np.linspace(0, 1, 101)
    inputs = {"rest_length[0]": 0.3 * times}
    verdict = tsg.verify(plant, times, inputs, requirements={"utilisation": 1.0}, search=False)
    euler = np.pi**2 * 2e11 * 1e-8 / (4 * np.pi)
    assert (verdict.outcome, verdict.checks[-1].value) == (
        "FAIL",
        pytest.approx(1200 * 1.3**2 / euler, rel=2e-3),
    )
    (event,) = verdict.run.events
    assert (event.kind, event.time) == ("euler", pytest.approx((np.sqrt(euler / 1200) - 1) / 0.3, abs=0.02))


def test_utilisation_needs_a_strength_takes_the_smaller_limit_and_counts_flow():
    def utilisation(plant, force, limit):
        limits = {"utilisation": limit}
        return tsg.verify(plant, [0, 0.5], {"force_x[1]": force}, requirements=limits, search=False).checks[
            -1
        ]

    string = tsg.Plant(oscillator(kind="string", force=8.0), disturbances=["force_x[1]"])
    assert (
        utilisation(string, 1600.0, 1.0).undecided and "no strength" in utilisation(string, 1.0, 1.0).reason
    )
    brittle = tsg.Material(0.0, 800.0, strength=10.0, yield_stress=20.0, hardening_modulus=0.0)
    assert utilisation(slider(0, 2.0, material=brittle), 4.0, 1.0).value == pytest.approx(0.8, rel=1e-3)
    ideal = tsg.Material(0.0, 800.0, yield_stress=8.0, hardening_modulus=0.0)
    flowed = utilisation(slider(0, 2.0, material=ideal), 6.0, 1.0)
    assert (flowed.passed, flowed.undecided, flowed.value) == (
        False,
        False,
        pytest.approx(8 / (2 * (8 - 6)), rel=1e-3),
    )


def test_the_capacity_is_where_a_requirement_first_fails_in_nonlinear_motion():
    softening = tsg.Material(0.0, points=[[0.01, 8.0], [1.01, 88.0]])
    plant = slider(0, 2.0, tsg.Damping(mass=1.0), material=softening)

    def peak(force):
        def rates(t, x):
            return x[1], (force - 80 * x[0] - 720 * np.clip(x[0], -0.01, 0.01)) / 2 - x[1]

        return (
            solve_ivp(rates, (0, 1), [0, 0], t_eval=np.linspace(0, 1, 1001), rtol=1e-8, atol=1e-12).y[0].max()
        )

    level = brentq(lambda scale: peak(2 * scale) - 0.05, 1, 10, xtol=1e-4)
    for search in (True, False):
        limits = {"peak": {"disp_x[1]": 0.05, "vel_x[1]": 10.0}}
        verdict = tsg.verify(plant, [0, 1], {"force_x[1]": 2.0}, requirements=limits, search=search)
        assert (verdict.capacity, verdict.capacity_cause) == (
            pytest.approx(level, rel=5e-3),
            "peak disp_x[1]",
        )
    assert tsg.verify(plant, [0, 1], {"force_x[1]": 2.0}, requirements=limits, max_scale=2).capacity == np.inf


def test_the_cautions_say_what_a_pass_hides():
    plant = tsg.Plant(oscillator(), ["force_x[1]"], ["ground_x"], ["vel_x[1]"])
    model, times = plant.linearize(), np.linspace(0, 1, 101)
    inputs = {"ground_x": np.sin(9 * times), "force_x[1]": 1.0}
    ideal = tsg.verify(plant, times, inputs, tsg.lqr(model, R=1e-2), search=False)
    assert ideal.passed
    for words in ("no requirements", "hardware is ideal", "full state feedback", "preload on force_x[1]"):
        assert words in str(ideal).split("\n\n")[0]
    options = {"requirements": {"peak": {"disp_x[1]": 1.0}}, "search": False}
    for gain, expected in ((10.0, []), (120.0, ["under one sample"])):
        hardware = tsg.Hardware(sample_time=0.01, delay=0.01, bandwidth=100.0)
        damper = tsg.velocity_feedback(model, gain)
        built = tsg.verify(
            plant, times, {"ground_x": inputs["ground_x"]}, damper, hardware=hardware, **options
        )
        assert built.passed and len(built.cautions) == len(expected)
        assert all(words in built.cautions[0] for words in expected)


@pytest.mark.parametrize("search", [True, False])
def test_the_capacity_counts_a_range_of_validity_beyond_the_search(search):
    # A step of 1 N yields at 5 times.
    plant = slider(0, 2.0, material=tsg.Material(0.0, 800.0, strength=10.0))
    verdict = tsg.verify(
        plant, [0, 1], {"force_x[1]": 1.0}, requirements={"valid_to": 3}, max_scale=3, search=search
    )
    assert verdict.passed and verdict.capacity == pytest.approx(5 / 3, rel=0.011)


def test_a_function_gets_the_cautions_of_its_linear_law_and_a_relay_its_own():
    plant = tsg.Plant(oscillator(), ["force_x[1]"], ["ground_x"], ["disp_x[1]", "vel_x[1]"])

    def cautions(law, **hardware):
        options = {"hardware": tsg.Hardware(**hardware), "requirements": {"valid_to": 1}, "search": False}
        return " ".join(tsg.verify(plant, [0, 1], {"ground_x": 1.0}, law, **options).cautions)

    said = cautions(lambda t, y: -y["disp_x[1]"] - 300 * y["vel_x[1]"], sample_time=0.01, delay=1e-9)
    assert all(words in said for words in ("ideal", "full state", "under one sample"))
    assert "no linear model" in cautions(lambda t, y: -0.1 * np.sign(y["vel_x[1]"]), sample_time=0.01)


@pytest.mark.parametrize("gap", [0.00311, 0.00537])
def test_the_implicit_method_does_not_step_over_a_light_impact(gap):
    members = [
        tsg.Members("spring", "bar", tsg.Material(0.0, 1e4), [[0, 1]], 1.0),
        tsg.Members("tether", "string", tsg.Material(0.0, 1e10), [[2, 3]], 1.0, rest_length=1 + gap),
    ]
    supports, masses = [([0, 2], "xy"), ([1, 3], "y")], [([1], 1e3), ([3], 0.01)]
    plant = tsg.Plant(
        tsg.Structure([[0, 0], [1, 0], [0, 1], [1, 1]], members, supports=supports, masses=masses)
    )
    run = tsg.simulate(plant, [0, 1], initial={"vel_x[1]": 1.0, "vel_x[3]": 0.01}, method="implicit")
    assert run.max_tensions[1] == pytest.approx(0.01 * np.sqrt(1e10 / (1 + gap) * 0.01), rel=0.01)


@pytest.mark.parametrize("start", [0.0, 7.3])
@pytest.mark.parametrize("form", ["function", "array"])
def test_a_short_pulse_in_a_long_run_is_resolved(form, start):
    plant, width = slider(1e6, 100.0, tsg.Damping(mass=10.0), outputs=["disp_x[1]", "accel_x[1]"]), 5e-4
    corners = start + width * np.array([0, 0.5, 1])
    times = np.linspace(0, 30, 31) if form == "function" else np.unique(np.r_[0, corners, 30])

    def pulse(t):
        return np.interp(t, corners, [0, 1e4, 0])

    run = tsg.simulate(plant, times, {"force_x[1]": pulse if form == "function" else pulse(times)})
    # It then rings down, with a mean square in proportion to that of the speed.
    speed = 1e4 * width / 2 / 100
    squares = 100.0**2 * width / 3 + speed**2 * (1e4 + 10.0**2) / (2 * 10.0)
    assert run.rms("accel_x[1]") == pytest.approx(np.sqrt(squares / 30), rel=3e-3)


def test_a_pulse_that_no_sample_finds_leaves_the_verdict_undecided():
    inputs, limits = (
        {"force_x[1]": lambda t: 1e4 if 7.3 < t < 7.30001 else 0.0},
        {"peak": {"disp_x[1]": 1e-9}},
    )
    with pytest.warns(tsg.TsgWarning, match="zero when sampled"):
        verdict = tsg.verify(slider(1e6, 100.0), [0, 30], inputs, requirements=limits, search=False)
    assert verdict.undecided == ("peak disp_x[1]",)


def test_a_stocky_bar_without_a_strength_is_not_rated_by_its_euler_load():
    for force, outcome in ((1e6, "PASS"), (3e9, "UNDECIDED"), (-3e9, "UNDECIDED")):
        limits = {"utilisation": 1.0}
        verdict = tsg.verify(
            slider(2e11, 1e6), [0, 0.01], {"force_x[1]": force}, requirements=limits, search=False
        )
        assert verdict.outcome == outcome


def test_a_projected_capacity_is_not_taken_from_a_tension_that_has_stopped_at_zero(monkeypatch):
    monkeypatch.setattr("tsgctrl.verification.trials._CHEAP_TRIAL", 0.0)
    monkeypatch.setattr("tsgctrl.verification.trials.NEGLIGIBLE_COST", 0.0)
    plant = tsg.Plant(oscillator(kind="string", force=8.0), disturbances=["force_x[1]"])
    verdict = tsg.verify(
        plant, [0, 0.2], {"force_x[1]": -30.0}, requirements={"min_tension": 2}, search=False
    )
    assert verdict.capacity == pytest.approx((8 - 2) / (2 * 30), rel=0.01)


@pytest.mark.parametrize(("count", "method"), [(101, "auto"), (401, "verlet"), (2001, "implicit")])
def test_the_corners_of_a_sampled_function_do_not_ring_in_the_verdict(count, method):
    mass, omega, slow = 1e3, 20 * np.pi, np.pi / 20
    plant = slider(mass * omega**2, mass, outputs=["accel_x[1]"])
    times = np.linspace(0, 20, 400_001)
    true = np.abs(10 * slow**2 / (omega**2 - slow**2) * (np.cos(slow * times) - np.cos(omega * times))).max()
    load = {"force_x[1]": lambda t: 1e4 * (1 - np.cos(slow * t))}
    options = {"requirements": {"peak": {"accel_x[1]": 0.98 * true}}, "search": False, "method": method}
    verdict = tsg.verify(plant, np.linspace(0, 20, count), load, max_scale=1, **options)
    check = named(verdict, "peak")
    assert verdict.outcome == "FAIL" and abs(check.value - true) < check.uncertainty


def test_the_jump_in_acceleration_as_a_damped_string_comes_taut_is_decided():
    members = [
        tsg.Members("tether", "string", tsg.Material(0.0, 1.0137e4), [[0, 1]], 1.0, rest_length=1.0137),
        tsg.Members("guide", "bar", tsg.Material(0.0, 1e-3), [[0, 1]], 1.0),
    ]
    structure = oscillator(1.0, damping=tsg.Damping(stiffness=0.01)).replace(members=members)
    options = {"initial": {"vel_x[1]": 1.0}, "requirements": {"peak": {"accel_x[1]": 101}}, "search": False}
    verdict = tsg.verify(tsg.Plant(structure), [0, 0.1], max_scale=1, **options)
    check = named(verdict, "peak")
    assert verdict.passed and abs(check.value - 100) < check.uncertainty  # β k v / m


def test_a_crushed_bar_is_a_caution():
    verdict = tsg.verify(slider(100.0, 1.0), [0, 1], {"force_x[1]": -48.0}, search=False, max_scale=1)
    assert "crushed" in verdict.cautions[0]  # The step overshoots to twice its static strain of 48 %.
