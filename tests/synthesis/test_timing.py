"""Loops that a delay decides: long behind a continuous controller, or exact behind feedthrough."""

import control
import numpy as np
import pytest
from scipy import integrate
from structures import oscillator

import tsgctrl as tsg

OMEGA, RATIO, DELAY = 200.0, 0.01, 10 * np.pi / 200.0  # The delay is five periods of the mode.


def single(sensor="accel_x[1]"):
    structure = oscillator(1.0, OMEGA**2, damping=tsg.Damping(ratio=RATIO))
    return tsg.Plant(structure, ["force_x[1]"], ["ground_x"], [sensor], ["disp_x[1]"]).linearize()


def dashpot(size):
    return control.ss([], [], [], [[-size]], inputs="vel_x[1]", outputs="force_x[1]")


def receptance(omega, size):
    s = 1j * omega
    return 1 / (s**2 + 2 * RATIO * OMEGA * s + OMEGA**2 + size * s * np.exp(-s * DELAY))


@pytest.mark.parametrize("size", [1.0, 6.0])  # a loop gain of 0.25 and 1.5 at resonance
def test_linear_responses_follow_a_delay_of_many_periods(size):
    model, hardware = single("vel_x[1]"), tsg.Hardware(delay=DELAY)
    omega = np.linspace(0, 20 * OMEGA, 80001)
    rms = np.sqrt(integrate.trapezoid(np.abs(receptance(omega, size)) ** 2, omega) / (2 * np.pi))
    found = tsg.stationary_response(model, {"ground_x": 1.0}, dashpot(size), hardware=hardware)
    assert found["disp_x[1]"] == pytest.approx(rms, rel=2e-3)
    times = np.linspace(0, 8, 32001)
    run = tsg.simulate(model, times, {"ground_x": np.sin(OMEGA * times)}, dashpot(size), hardware=hardware)
    assert np.abs(run["disp_x[1]"][-1000:]).max() == pytest.approx(abs(receptance(OMEGA, size)), rel=2e-3)


def test_a_delay_beyond_the_sections_is_warned_of_or_refused():
    model, times, hardware = single("vel_x[1]"), np.linspace(0, 1, 11), tsg.Hardware(delay=10.0)
    with pytest.warns(UserWarning, match="holds only up to"):
        tsg.simulate(model, times, {"ground_x": 1.0}, dashpot(1.0), hardware=hardware)
    with pytest.raises(tsg.SolverError, match="too high to resolve"):
        tsg.simulate(model, times, {"ground_x": 1.0}, dashpot(6.0), hardware=hardware)


@pytest.mark.parametrize(("delay", "bandwidth"), [(0.0, None), (1e-9, None), (1e-4, None), (0.0, 100.0)])
def test_hinf_notes_a_direct_gain_that_no_delay_allows(delay, bandwidth):
    allowed, levels = {"accel_x[1]": 0.1, "force_x[1]": 10.0}, {"ground_x": 1.0, "force_x[1]": 0.5}
    hardware = tsg.Hardware(delay=delay, bandwidth=bandwidth, noise=0.01)
    law = tsg.hinf(single(), allowed=allowed, disturbances=levels, hardware=hardware)
    # On a unit mass with no lag, the direct gain of the loop is that of the controller.
    assert bandwidth or abs(law.D.item()) > 1
    assert any("any delay" in note for note in law.notes) == (not bandwidth)
    assert np.isinf(law.gamma) == bool(delay)
