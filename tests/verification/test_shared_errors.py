"""Errors that two passes could share, since every instant of the coarser one is an instant of the finer."""

import warnings

import control
import numpy as np
import pytest
from scipy.optimize import brentq
from structures import oscillator

import tsgctrl as tsg

FORCE, VEL = "force_x[1]", "vel_x[1]"
FREE_MASS = tsg.Plant(oscillator(100.0, 1e-6), [FORCE], outputs=[VEL])


def checked(times, inputs, controller, hardware, **requirements):
    options = {"hardware": hardware, "requirements": requirements, "search": False, "max_scale": 1}
    return tsg.verify(FREE_MASS, times, inputs, controller, **options).checks[-1]


@pytest.mark.parametrize("frequency", np.linspace(5, 9, 6))
def test_a_rate_limited_actuator_turns_where_the_falling_command_meets_it(frequency):
    true = brentq(lambda t: t - 20 * np.sin(frequency * t), 0.1, 4 / frequency)
    command = {FORCE: lambda t: 20 * np.sin(frequency * t)}
    check = checked([0, 4.5 / frequency], command, None, tsg.Hardware(rate=1.0), stroke=1.0)
    assert abs(check.value - true) <= check.uncertainty < 0.01


@pytest.mark.parametrize("start", [0.1023, 0.1123, 0.124])
def test_a_rate_limited_actuator_starts_when_its_command_jumps(start):
    options = {"hardware": tsg.Hardware(rate=100.0), "initial": {VEL: 1e-6}}
    run = tsg.simulate(FREE_MASS, [0, 1], None, lambda t, y: [200.0 * (t >= start)], **options)
    assert run[FORCE][-1] == pytest.approx(100 * (1 - start), rel=2 * run.error) and run.error < 0.002


@pytest.mark.parametrize(("width", "delay"), [(1e-3, 0.023), (1e-5, 0.05)])
def test_the_delayed_answer_to_a_short_pulse_is_not_stepped_over(width, delay):
    law = control.ss([], [], [], [[1.0]], inputs=[f"ref_{VEL}"], outputs=[FORCE])
    times = np.r_[0, 1 + width * np.arange(3), 10]
    pulse = {f"ref_{VEL}": [0, 0, 200, 0, 0]}
    run = tsg.simulate(FREE_MASS, times, pulse, law, hardware=tsg.Hardware(delay=delay))
    assert run.peak(FORCE) == pytest.approx(200, rel=1e-3)
    assert run[VEL][-1] == pytest.approx(200 * width / 100, rel=1e-3)


@pytest.mark.parametrize("method", ["rk4", "implicit"])
@pytest.mark.parametrize("delay", [0.0, 0.0371])
@pytest.mark.parametrize("end", [0.1131, 0.12415, 0.1248])
def test_a_rate_limited_actuator_turns_when_its_command_jumps_back(end, delay, method):
    hardware = tsg.Hardware(rate=200.0, delay=delay)
    options = {"hardware": hardware, "initial": {VEL: 1e-9}, "method": method}
    run = tsg.simulate(FREE_MASS, [0, 1], None, lambda t, y: [25.0 * (t < end)], **options)
    assert run.peak(FORCE) == pytest.approx(200 * end, rel=1e-4)
    assert run[VEL][-1] == pytest.approx(200 * end**2 / 100, rel=max(2 * run.error, 1e-5))


@pytest.mark.parametrize("method", ["rk4", "implicit"])
@pytest.mark.parametrize("start", 0.125 + np.array([0.02, 0.35, 0.49, 0.75]) / 64)
def test_a_jump_of_an_ideal_actuator_acts_at_its_time(start, method):
    options = {"initial": {VEL: 1.0}, "method": method}
    run = tsg.simulate(FREE_MASS, [0, 1], None, lambda t, y: [100.0 * (t >= start)], **options)
    assert run[VEL][-1] == pytest.approx(2 - start, rel=1e-6)


def test_a_rate_limited_actuator_starts_when_its_command_leaves_the_stroke():
    leaves = 0.5 + 0.1 / 64  # The command falls through 1 here, far faster than the actuator can.
    command = {FORCE: [1 + 1e3 * leaves, 1 - 1e3 * (1 - leaves)]}
    run = tsg.simulate(FREE_MASS, [0, 1], command, hardware=tsg.Hardware(stroke=1.0, rate=3.0))
    assert run[FORCE][-1] == pytest.approx(1 - 3 * (1 - leaves), rel=1e-4)


@pytest.mark.parametrize("method", ["rk4", "implicit"])
def test_a_delay_of_very_many_steps_keeps_the_peak_of_a_pulse(method):
    law = control.ss([], [], [], [[1.0]], inputs=[f"ref_{VEL}"], outputs=[FORCE])
    times = np.linspace(0, 1, 20001)
    pulse = {f"ref_{VEL}": np.interp(times, [0.1, 0.1001, 0.1002], [0, 200, 0])}
    run = tsg.simulate(FREE_MASS, times, pulse, law, hardware=tsg.Hardware(delay=0.700013), method=method)
    assert run.peak(FORCE) == pytest.approx(200, rel=2e-3)
    assert run[VEL][-1] == pytest.approx(200 * 1e-4 / 100, rel=1e-3)


def test_chatter_is_not_located_switch_by_switch_and_hides_no_larger_jump():
    calls = []

    def law(time, y):
        calls.append(time)
        return [1e-6 * np.sign(np.sin(1e4 * time)) + 100.0 * (time > 0.80013)]

    run = tsg.simulate(FREE_MASS, [0, 1], None, law, step=1e-3)
    assert run[VEL][-1] == pytest.approx(1 - 0.80013, rel=1e-6)
    assert len(calls) < 4 * 4 * 1000  # four times as many as with no search


def test_a_jump_in_rest_length_that_makes_a_string_slack_keeps_the_energy_balance():
    plant = tsg.Plant(oscillator(kind="string", force=20.0), ["rest_length[0]"], outputs=[VEL])
    run = tsg.simulate(plant, [0, 0.15], None, lambda t, y: [0.2 * (t > 0.1003)])
    assert run[VEL][-1] == pytest.approx(20 / 2 * (0.15 - 0.1003), rel=1e-5)
    assert run.energy.actuators[-1] == pytest.approx(-(20**2) / 800 / 2 / 1.025, rel=1e-4)


def test_a_continuous_function_that_keeps_a_state_is_named_in_the_cautions():
    class Latch:
        tripped = False

        def __call__(self, time, y):
            self.tripped |= time > 0.3003
            return [100.0 * self.tripped * (time < 0.8)]

    with pytest.warns(tsg.TsgWarning, match="keeps a state"):
        run = tsg.simulate(FREE_MASS, [0, 1], None, Latch())
    assert run[VEL][-1] == pytest.approx(0.8 - 0.3003, rel=5e-3)
    with warnings.catch_warnings(action="ignore"):
        verdict = tsg.verify(FREE_MASS, [0, 1], None, Latch(), initial={VEL: 1.0}, search=False, max_scale=1)
    assert any("keeps a state" in caution for caution in verdict.cautions)
