"""The check that a closed loop settles, on loops whose fate is known from their energy or their poles."""

import itertools
import os

import control
import numpy as np
import pytest
from structures import prism

import tsgctrl as tsg
from tsgctrl.verification.probing import probed_linearization
from tsgctrl.verification.settling import settling_check

DISP, VEL, FORCE = "disp_x[1]", "vel_x[1]", "force_x[1]"
SPRING = tsg.Members("spring", "bar", tsg.Material(0.0, 1e4), [[0, 1]], area=1.0)
TIMES, SAMPLED = np.linspace(0, 5, 501), tsg.Hardware(sample_time=0.01)
PULSE, STEP = {"ground_x": np.interp(TIMES, [0, 0.1, 0.2], [0, 1, 0])}, {"ground_x": 1.0}


def oscillator(ratio=0.0):
    """100 kg on 10 kN/m, so that ω is 10 rad/s and a dashpot of 2 N s/m gives a damping ratio of 0.1 %."""
    supports, damping = [([0], "xy"), ([1], "y")], tsg.Damping(mass=20 * ratio) if ratio else None
    structure = tsg.Structure(
        [[0, 0], [1, 0]], [SPRING], supports=supports, masses=[([1], 100)], damping=damping
    )
    return tsg.Plant(structure, [FORCE], ["ground_x"], sensors=[DISP, VEL])


UNDAMPED, DAMPED = oscillator(), oscillator(0.02)


def gains(stiffness, damping):
    return control.ss([], [], [], [[-stiffness, -damping]], inputs=[DISP, VEL], outputs=[FORCE])


class Integrator:
    """Integral and velocity feedback. By Routh's test it is stable up to a gain of about 8e4."""

    def __init__(self, gain):
        self.gain, self.total = gain, 0.0

    def __call__(self, t, y):
        self.total += 0.01 * y[DISP]
        return [-self.gain * self.total - 800 * y[VEL]]


def settles(plant, inputs, controller, hardware=None, times=TIMES, initial=None):
    run = tsg.simulate(plant, times, inputs, controller, hardware=hardware, initial=initial)
    return settling_check(plant, times, inputs, controller, hardware, initial, run)


def beyond(value, band):
    return value - min(max(value, -band), band)


SETTLING = {
    "no action on an undamped mode": (UNDAMPED, PULSE, lambda t, y: [0.0], SAMPLED),
    "a step that stays on": (UNDAMPED, STEP, gains(0, 20)),
    "a sine at resonance": (UNDAMPED, {"ground_x": np.sin(10 * TIMES)}, gains(0, 20)),
    "a damper that saturates for minutes": (UNDAMPED, PULSE, gains(0, 2000), tsg.Hardware(stroke=0.1)),
    "a relay that chatters": (UNDAMPED, PULSE, lambda t, y: [-2 * np.sign(y[VEL])], SAMPLED),
    "a dead band": (UNDAMPED, PULSE, lambda t, y: [-200 * beyond(y[VEL], 0.01)], SAMPLED),
    "a feedforward": (UNDAMPED, PULSE, lambda t, y: [50 * np.sin(3 * t) - 200 * y[VEL]], SAMPLED),
    "a table that ends": (UNDAMPED, PULSE, lambda t, y: [TIMES[round(100 * t)] - 200 * y[VEL]], SAMPLED),
    "noise": (UNDAMPED, STEP, gains(0, 200), tsg.Hardware(sample_time=0.01, noise=1e-2, delay=0.013)),
    "an integrator": (UNDAMPED, STEP, Integrator(2e4), SAMPLED),
    "an integrator at its limit": (DAMPED, STEP, Integrator(2e4), tsg.Hardware(sample_time=0.01, stroke=50)),
}
FAILING = {
    "negative damping of 0.1 %": (UNDAMPED, PULSE, lambda t, y: [2 * y[VEL]]),
    "the same one way only": (UNDAMPED, PULSE, lambda t, y: [4 * max(y[VEL], 0.0)], SAMPLED),
    "a limit cycle of a relay": (DAMPED, PULSE, lambda t, y: [2 * np.sign(y[VEL])], SAMPLED),
    "a delay past a quarter period": (UNDAMPED, PULSE, lambda t, y: [-20 * y[VEL]], tsg.Hardware(delay=0.2)),
    "parametric resonance": (DAMPED, PULSE, lambda t, y: [1500 * np.sin(20 * t) * y[DISP]], SAMPLED),
    "an integrator that is too fast": (UNDAMPED, STEP, Integrator(9e4), SAMPLED),
}


@pytest.mark.parametrize("name", SETTLING)
def test_a_loop_that_comes_to_rest_passes(name):
    assert settles(*SETTLING[name]).passed


@pytest.mark.parametrize("name", FAILING)
def test_a_loop_that_does_not_fails(name):
    check = settles(*FAILING[name])
    assert not check.passed and not check.undecided


@pytest.mark.parametrize("count", [2, 501])
def test_a_rate_limit_makes_a_stable_loop_grow_whatever_the_report_times(count):
    hardware, times = tsg.Hardware(rate=300, bandwidth=50), np.linspace(0, 5, count)
    options = {"hardware": hardware, "requirements": {"peak": {DISP: 0.1}}, "search": False, "max_scale": 1}
    for size, outcome in ((1.0, "FAIL"), (0.01, "PASS")):
        record = tsg.Record([0, size, 0], 0.1)
        verdict = tsg.verify(UNDAMPED, times, {"ground_x": record}, gains(1e5, 3e3), **options)
        assert verdict.margins.stable and verdict.outcome == outcome
        assert [check.name for check in verdict.checks if not check.passed] == ["settles"] * (size == 1)


def test_a_function_fails_as_its_system_does():
    for law in (gains(0, -200), lambda t, y: [200 * y[VEL]]):
        verdict = tsg.verify(UNDAMPED, TIMES, PULSE, law, search=False)
        (check,) = (check for check in verdict.checks if check.name == "settles")
        assert verdict.outcome == "FAIL" and "grows at 1 1/s" in check.where  # c / 2m
    assert verdict.margins is None


def test_a_growing_mode_is_found_under_a_decaying_one_although_nothing_excites_it():
    members = [tsg.Members("springs", "bar", tsg.Material(0.0, 1e4), [[0, 1], [2, 3]], area=1.0)]
    supports, masses = [([0, 2], "xy"), ([1, 3], "y")], [([1], 100.0), ([3], 30.0)]
    pair = tsg.Structure([[0, 0], [1, 0], [0, 1], [1, 1]], members, supports=supports, masses=masses)
    plant = tsg.Plant(pair, [FORCE, "force_x[3]"], sensors=[VEL, "vel_x[3]"])
    for gain in (-4, 4):

        def law(t, y, gain=gain):
            return [-200 * y[VEL], gain * max(y["vel_x[3]"], 0.0)]

        assert settles(plant, {}, law, SAMPLED, initial={VEL: 0.1}).passed == (gain < 0)


def test_a_free_body_may_drift_but_not_be_driven_on():
    body = tsg.Structure([[0, 0], [1, 0]], [SPRING], supports=[([0, 1], "y")], masses=[([0, 1], 100.0)])
    plant = tsg.Plant(body, [FORCE, "rest_length[0]"], ["force_x[0]"], sensors=[VEL, "vel_x[0]"])
    push = {"force_x[0]": 10.0}
    assert settles(plant, push, lambda t, y: [0, 0.01 * (y["vel_x[0]"] - y[VEL])], SAMPLED).passed
    assert "grows" in settles(plant, push, lambda t, y: [np.sign(y[VEL]), 0], SAMPLED).where


def test_an_inverted_pendulum_that_falls_after_the_run_fails():
    supports, masses, weight = [([0], "xy")], [([1], 1.0)], [([1], [0, -10.0])]
    upright = tsg.Structure(
        [[0, 0], [0, 1]],
        [SPRING],
        supports=supports,
        masses=masses,
        loads=weight,
        damping=tsg.Damping(mass=0.5),
    )
    with pytest.warns(tsg.TsgWarning, match="unstable"):
        plant = tsg.Plant(tsg.equilibrium(upright), [FORCE], sensors=[DISP, VEL])
    # With 1 N against 10 N/m, it can be caught from up to about 0.1 √10 m/s.
    for speed in (0.2, 0.6):
        check = settles(plant, {}, gains(30, 6), tsg.Hardware(stroke=1.0), [0, 0.1], {VEL: speed})
        assert check.passed == (speed < 0.3) and not check.undecided


def test_a_controller_that_cannot_be_restarted_is_undecided():
    counter = itertools.count()
    assert settles(DAMPED, PULSE, lambda t, y: [0.0 * next(counter)], SAMPLED).undecided


def linearized(law, hardware=None):
    return probed_linearization(
        DAMPED, law, hardware, tsg.simulate(DAMPED, TIMES, PULSE, law, hardware=hardware)
    )


def test_the_gain_of_a_smooth_function_is_its_derivative():
    linear = linearized(lambda t, y: [-5 * np.tanh(40 * y[VEL]) + np.sin(3 * y[DISP]) + y[DISP] ** 2])
    np.testing.assert_allclose(linear.D, [[3, -200]], rtol=1e-6)


def test_an_integrator_is_identified():
    linear, z = linearized(Integrator(2e4), SAMPLED), np.exp(0.3j)
    assert linear.A.shape == (1, 1) and linear.dt == 0.01
    np.testing.assert_allclose(linear.to_control()(z), [[-200 * z / (z - 1), -800]], rtol=1e-9)


@pytest.mark.parametrize(
    "law", [lambda t, y: [-np.sign(y[VEL])], lambda t, y: [-abs(y[VEL])], lambda t, y: [-y[VEL] * (t > 1)]]
)
def test_a_function_with_a_kink_or_a_clock_has_no_linearization(law):
    assert linearized(law, SAMPLED) is None


@pytest.mark.parametrize(("speed", "passes"), [(0.45, False), (0.05, True)])
def test_a_mode_that_is_pumped_through_the_geometry_shows_under_a_damped_one(speed, passes):
    """SciPy's DOP853 on the equations of this mass between two strings diverges at 43 s from 0.45 m/s."""
    strings = tsg.Members("line", "string", tsg.Material(0.0, 2e5), [[0, 1], [1, 2]], 1.0, force=2500.0)
    line = tsg.Structure(
        [[0, 0], [1, 0], [2, 0]],
        [strings],
        supports=[([0, 2], "xy")],
        masses=[([1], 10.0)],
        damping=tsg.Damping(mass=0.02),
    )
    drives, reads = ["rest_length[0]", "rest_length[1]", "force_x[1]"], ["tension[0]", "tension[1]", VEL]
    law = control.ss(
        -45,
        [[22.5, 22.5, 0]],
        [[-2.5e-6], [-2.5e-6], [0]],
        np.diag([0, 0, -200]),
        inputs=reads,
        outputs=drives,
    )
    plant, initial = tsg.Plant(line, drives, sensors=reads), {VEL: 2.4, "vel_y[1]": speed}
    check = settles(plant, {}, law, times=[0, 3], initial=initial)
    assert check.passed == passes and not check.undecided


def test_a_limit_cycle_of_a_linear_law_fails_however_strong_the_shaking():
    """By SciPy, it keeps an amplitude of 1.2 mm, which is 3 % of the peak."""
    strong, hardware = {"ground_x": 5 * PULSE["ground_x"]}, tsg.Hardware(rate=10, bandwidth=50)
    assert "keep the motion up" in settles(oscillator(0.05), strong, gains(1e5, 3e3), hardware).where


def test_a_clip_does_not_excuse_negative_damping():
    check = settles(DAMPED, PULSE, lambda t, y: [np.clip(2000 * y[VEL], -0.1, 0.1)], SAMPLED)
    assert not check.passed and "grows" in check.where


def test_a_pass_says_whether_it_rests_on_chatter():
    relay = settles(UNDAMPED, PULSE, lambda t, y: [-2 * np.sign(y[VEL])], SAMPLED)
    cubic = settles(oscillator(0.002), PULSE, lambda t, y: [-2e3 * y[VEL] ** 3], SAMPLED)
    assert relay.passed and "chatter" in relay.where
    assert cubic.passed and not cubic.where


@pytest.mark.parametrize("damping", [None, tsg.Damping(ratio=0.01)])
def test_state_feedback_may_follow_the_turning_of_a_free_body(damping):
    plant = tsg.Plant(prism(damping=damping), ["rest_length[verticals]"], ["force_x[3]"])
    check = settles(plant, {"force_x[3]": 0.01}, tsg.lqr(plant.linearize(), R=1e7), times=[0, 0.3])
    assert check.passed and "drift" in check.where


@pytest.mark.parametrize(
    "law",
    [
        lambda t, y: [round(-200 * y[VEL], 3)],
        lambda t, y: [round(-200 * y[VEL])],
        lambda t, y: [1e-6 - 200 * y[VEL]],
        lambda t, y: [1e-6 - 20 * np.tanh(10 * y[VEL])],
        lambda t, y: [float(np.float32(-200 * y[VEL]))],
    ],
)
def test_rounding_and_a_tiny_offset_leave_the_gain(law):
    np.testing.assert_allclose(linearized(law, SAMPLED).D, [[0, -200]], rtol=0.02)


def test_an_integrator_in_single_precision_is_identified():
    inner, z = Integrator(2e4), np.exp(0.3j)
    linear = linearized(lambda t, y: np.float32(inner(t, y)), SAMPLED)
    np.testing.assert_allclose(linear.to_control()(z), [[-200 * z / (z - 1), -800]], rtol=1e-4)


def test_an_object_that_cannot_be_restored_is_named():
    with open(os.devnull, "w") as log:
        check = settles(DAMPED, PULSE, lambda t, y: [0.0 * log.write("")], SAMPLED, TIMES)
    assert check.undecided and "TextIOWrapper" in check.reason


LATE_LAWS = {
    "switched on": lambda t, y: [-100 * y["vel_x[2]"] * (t >= 1)],
    "on a rounded reading": lambda t, y: [min(max(-100 * round(y["vel_x[2]"], 5), -1), 1)],
    "about a set point": lambda t, y: [min(max(100 * (1e-5 - y["disp_x[2]"] - y["vel_x[2]"]), -1), 1)],
}


@pytest.mark.parametrize("name", LATE_LAWS)
def test_an_unstable_loop_that_bangs_between_its_limits_is_no_chatter(name, monkeypatch):
    """With 30 ms of delay, the exact discretization of this velocity feedback has a pole at 5.7 ± 70j."""
    monkeypatch.setattr("tsgctrl.verification.settling._MOST_PERIODS", 64)
    springs = tsg.Members("springs", "bar", tsg.Material(0.0, 4e3), [[0, 1], [1, 2]], area=[1.0, 5.0])
    structure = tsg.Structure(
        [[0, 0], [1, 0], [2, 0]],
        [springs],
        supports=[([0], "xy"), ([1, 2], "y")],
        masses=[([1], 100.0), ([2], 5.0)],
        damping=tsg.Damping(ratio=0.01),
    )
    plant = tsg.Plant(structure, ["force_x[2]"], ["ground_x"], sensors=["disp_x[2]", "vel_x[2]"])
    hardware = tsg.Hardware(sample_time=0.01, delay=0.03, stroke=1.0)
    assert not settles(plant, {"ground_x": 0.3 * np.sin(6 * TIMES)}, LATE_LAWS[name], hardware).passed


@pytest.mark.parametrize(
    "law",
    [
        lambda t, y: [-2 * np.sign(y[VEL]) - 20 * y[VEL]],
        lambda t, y: [-2 * np.sign(y[VEL]) * (t >= 1)],
        lambda t, y: [5 - 2 * np.sign(y[VEL])],
        lambda t, y: [-20 * np.sign(y[VEL]) * abs(y[VEL]) ** 0.15],
        lambda t, y: [190 - 500 * (s := y[VEL] + 10 * (y[DISP] - 0.01)) - 20 * np.sign(s)],
    ],
)
def test_a_relay_may_chatter_beside_a_gain_a_clock_or_an_offset(law):
    check = settles(UNDAMPED, STEP, law, SAMPLED)
    assert check.passed and "chatter" in check.where


def test_pulses_that_every_reading_misses_still_keep_a_motion_up(brief_settling):
    """An escapement: it pushes only within a millimetre of the centre, and sustains a few percent of the speed."""
    omega, spring = 2 * np.pi, tsg.Members("spring", "bar", tsg.Material(0.0, 4e3 * np.pi**2), [[0, 1]], 1.0)
    parts = {"supports": [([0], "xy"), ([1], "y")], "masses": [([1], 1.0)], "damping": tsg.Damping(mass=0.02)}
    plant = tsg.Plant(
        tsg.Structure([[0, 0], [1e3, 0]], [spring], **parts),
        ["force_x[1]"],
        sensors=["disp_x[1]", "vel_x[1]"],
    )

    def law(t, y):
        return 0.1 * max(1 - (y["disp_x[1]"] / 1e-3) ** 2, 0) ** 2 * np.tanh(y["vel_x[1]"] / 0.01) ** 3

    options = {"initial": {"disp_x[1]": 1 / omega}, "hardware": tsg.Hardware(sample_time=5e-4)}
    assert not tsg.verify(plant, [0, 2], {}, law, search=False, max_scale=1, **options).passed


def test_a_stay_that_stays_slack_does_not_keep_a_ringing_loop_from_settling():
    stays = tsg.Members("stays", "string", tsg.Material(0.0, 1e4), [[0, 1], [1, 2]], 1.0, force=20.0)
    held = tsg.Structure([[-1, 0], [0, 0], [1, 0]], [stays], supports=[([0, 2], "xy")], masses=[([1], 1.0)])
    plant = tsg.Plant(held, ["force_x[1]"], ["ground_x"], sensors=["vel_x[1]"])
    law = control.ss([], [], [], [[-50.0]], inputs=["vel_x[1]"], outputs=["force_x[1]"])
    options = {"initial": {"vel_y[1]": 0.01}, "search": False, "max_scale": 1}
    verdict = tsg.verify(plant, [0, 1], {"ground_x": -60.0}, law, **options)
    assert verdict.passed and verdict.run.events[0].kind == "slack"
