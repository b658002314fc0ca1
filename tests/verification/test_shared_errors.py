"""Errors that two passes could share, since every instant of the coarser one is an instant of the finer."""

import warnings

import control
import numpy as np
import pytest
from scipy.optimize import brentq
from structures import oscillator

import tsgctrl as tsg
from tsgctrl.common.progress import Progress
from tsgctrl.simulation.compiled import CompiledModel
from tsgctrl.simulation.job import job_of
from tsgctrl.simulation.passes import integrate
from tsgctrl.simulation.step_plan import StepPlan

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

    compiled = CompiledModel(job_of(FREE_MASS, [0, 1], None, law, None, None, None))
    run = integrate(compiled, StepPlan("rk4", 1e-3, safe_step=np.inf), Progress("", False)).run
    assert run[VEL][-1] == pytest.approx(1 - 0.80013, rel=1e-6)
    assert len(calls) < 6 * 4 * 1000  # six times as many as with no search


def test_a_jump_in_rest_length_that_makes_a_string_slack_keeps_the_energy_balance():
    plant = tsg.Plant(oscillator(kind="string", force=20.0), ["rest_length[0]"], outputs=[VEL])
    run = tsg.simulate(plant, [0, 0.15], None, lambda t, y: [0.2 * (t > 0.1003)])
    assert run[VEL][-1] == pytest.approx(20 / 2 * (0.15 - 0.1003), rel=1e-5)
    assert run.energy.actuators[-1] == pytest.approx(-(20**2) / 800 / 2 / 1.025, rel=1e-4)


class Latch:
    tripped = False

    def __call__(self, time, y):
        self.tripped |= time > 0.3003
        return [100.0 * self.tripped * (time < 0.8)]


class Hysteresis:
    """It pushes until the speed is 0.3003, and would again below 0.1."""

    on = True

    def __call__(self, time, y):
        self.on = y[VEL] < (0.3003 if self.on else 0.1)
        return [100.0 * self.on]


@pytest.mark.parametrize(("law", "speed"), [(Latch, 0.8 - 0.3003), (Hysteresis, 0.3003)])
def test_a_continuous_function_that_keeps_a_state_runs_but_does_not_pass(law, speed):
    with pytest.warns(tsg.TsgWarning, match="keeps a state"):
        run = tsg.simulate(FREE_MASS, [0, 1], None, law())
    assert run[VEL][-1] == pytest.approx(speed, rel=5e-3)
    options = {"initial": {VEL: 1e-3}, "requirements": {"peak": {VEL: 1.0}}, "search": False, "max_scale": 1}
    with warnings.catch_warnings(action="ignore"):
        check = tsg.verify(FREE_MASS, [0, 1], None, law(), **options).checks[-1]
    assert check.undecided and "sample_time" in check.reason


@pytest.mark.parametrize("half_width", [0.01, 0.02, 0.04])
def test_the_steps_between_two_corners_are_refined_too(half_width):
    def law(time, y):
        return [100 * max(0.0, 1 - abs(time - 0.503) / half_width)]

    run = tsg.simulate(FREE_MASS, [0, 2], None, law)
    assert run.rms(FORCE) == pytest.approx(100 * np.sqrt(half_width / 3), rel=3e-3)


@pytest.mark.parametrize("delay", [1e-3, 0.0437, 0.084, 0.1116])
def test_a_pulse_that_has_entered_the_delay_line_leaves_it(delay):
    times, width = [0, 0.5, 0.5001, 0.5002, 2], 1e-4

    def law(time, y):
        return [1e4 * max(0.0, 1 - abs(time - 0.5001) / width)]

    run = tsg.simulate(FREE_MASS, times, None, law, hardware=tsg.Hardware(delay=delay))
    assert run[VEL][-1] == pytest.approx(1e4 * width / 100, rel=2e-3)


def test_a_train_of_pulses_in_time_with_the_reports_is_seen():
    def law(time, y):
        return [100.0 * (0.15 < 200 * time % 1 < 0.85)]

    run = tsg.simulate(FREE_MASS, np.linspace(0, 0.5, 101)[::4], None, law, initial={VEL: 1.0})
    assert run[VEL][-1] == pytest.approx(1 + 0.7 * 0.5, rel=2e-3)


def test_the_work_of_a_finely_tabulated_rest_length_is_of_second_order():
    plant, times = tsg.Plant(oscillator(), ["rest_length[0]"]), np.linspace(0, 1, 5001)
    run = tsg.simulate(plant, times, {"rest_length[0]": 1e-3 * np.sin(60 * times)}, step=0.05)
    assert run.energy.error < 1e-4


@pytest.mark.parametrize("gap", [(0.93, 1.0), (1e-9, 0.07)])
def test_a_narrow_gap_beside_every_report_is_seen(gap):
    def law(time, y):
        return [100.0 * (not gap[0] < (100 * time + 1e-10) % 1 < gap[1])]

    run = tsg.simulate(FREE_MASS, np.linspace(0, 0.7, 71), None, law)
    assert run[VEL][-1] == pytest.approx(0.93 * 0.7, rel=2e-3)


@pytest.mark.parametrize("hardware", [tsg.Hardware(delay=0.1), tsg.Hardware(rate=1e8)])
def test_a_located_jump_is_not_taken_to_overshoot(hardware):
    plant = tsg.Plant(oscillator(), [FORCE], outputs=["accel_x[1]"])
    run = tsg.simulate(plant, [0, 0.5], None, lambda t, y: [10.0 * (t > 0.1234)], hardware=hardware)
    assert run.peak("accel_x[1]") == pytest.approx(10 / 2, rel=1e-3) and run.error < 2e-3


def test_the_implicit_method_names_the_remedy_for_a_law_that_slides():
    plant, options = tsg.Plant(oscillator(), [FORCE], outputs=[VEL]), {"method": "implicit", "step": 1e-3}
    with pytest.raises(tsg.DivergenceError, match="needs method='explicit'"):
        tsg.simulate(plant, [0, 1], None, lambda t, y: [-50 * np.sign(y[VEL])], initial={VEL: 0.1}, **options)
