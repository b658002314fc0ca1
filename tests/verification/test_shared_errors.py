"""Errors that two passes could share, since every instant of the coarser one is an instant of the finer."""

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
