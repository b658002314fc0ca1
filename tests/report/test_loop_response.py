"""The loop gain and the closed-loop Bode plot, against closed forms and a loop that is stepped in time."""

import control
import numpy as np
import pytest
import structures
from scipy import linalg

import tsgctrl as tsg
from tsgctrl.controllers.wiring import wire
from tsgctrl.report import control_parts
from tsgctrl.report.blocks import Picture
from tsgctrl.report.loop_response import loop_response

MASS, STIFFNESS, DASHPOT = 2.0, 800.0, 16.0
PERIOD, PARTS = 0.04, 200
# The law x⁺ = 0.5 x + y, u = -0.2 x - 0.3 y on the acceleration, which its own command changes at once.
LAW = 0.5, 1.0, -0.2, -0.3


def oscillator():
    structure = structures.oscillator(MASS, STIFFNESS, damping=tsg.Damping(mass=DASHPOT / MASS))
    return tsg.Plant(structure, ["force_x[1]"], ["ground_x"], ["accel_x[1]", "vel_x[1]"], ["disp_x[1]"])


def stepped(omega, late, bandwidth, broken):
    """Step a loop that reads and then acts, ``late`` parts of a period later, until its motion is steady.

    If it is ``broken``, the commands are exp(jωt), and the result is what comes back. Otherwise that is the
    ground's acceleration, and the result is the part of the displacement that has this frequency.
    """
    rate, acting = 2 * np.pi * (bandwidth or 0), 2 if bandwidth else 3
    A = np.zeros((5, 5), complex)  # displacement, velocity, lagged force, held command, ground
    A[0, 1], A[1, :2], A[1, acting] = 1, [-STIFFNESS / MASS, -DASHPOT / MASS], 1 / MASS
    A[1, 4], A[2, 2:4], A[4, 4] = -1, [-rate, rate], 1j * omega
    step, state = linalg.expm(A * PERIOD / PARTS), np.array([0, 0, 0, 0, not broken], complex)
    memory, waiting, motion = 0.0, {}, []
    for k in range(150 * PARTS):
        turn = np.exp(1j * omega * k * PERIOD / PARTS)
        if k % PARTS == 0:
            reading = A[1, :4] @ state[:4]  # An accelerometer reads the absolute acceleration.
            memory, command = LAW[0] * memory + LAW[1] * reading, LAW[2] * memory + LAW[3] * reading
            waiting[k + late], returned = turn if broken else command, command / turn
        state[3] = waiting.pop(k, state[3])
        motion.append(state[0] / turn)
        state = step @ state
    return returned if broken else np.mean(motion[-PARTS:])


@pytest.mark.parametrize(("late", "bandwidth"), [(0, None), (70, None), (PARTS, None), (470, 6.0)])
def test_a_sampled_loop_matches_one_that_is_stepped_in_time(late, bandwidth):
    plant, omega = oscillator(), np.array([19.0, 130.0])  # The Nyquist frequency is 78.5 rad/s.
    law = control.ss(*LAW, PERIOD, inputs=["accel_x[1]"], outputs=["force_x[1]"])
    wiring = wire(plant, law, tsg.Hardware(delay=late * PERIOD / PARTS, bandwidth=bandwidth))
    response = loop_response(plant.linearize(), wiring, ["disp_x[1]"], ["ground_x"], omega)
    closed, returned = ([stepped(one, late, bandwidth, broken) for one in omega] for broken in (False, True))
    np.testing.assert_allclose(response.closed[:, 0, 0], closed, rtol=1e-5)
    np.testing.assert_allclose(-response.loop_gains[:, 0], returned, rtol=1e-5)
    assert np.abs(response.closed / response.open - 1).min() > 5e-4  # far more than the tolerance


def test_the_curves_on_the_page_are_those_of_a_delayed_dashpot(monkeypatch):
    law = control.ss([], [], [], [[-20.0]], inputs=["vel_x[1]"], outputs=["force_x[1]"])
    hardware = tsg.Hardware(delay=0.01, bandwidth=30.0)
    verdict = tsg.verify(oscillator(), [0, 0.2], {"ground_x": 1.0}, law, hardware=hardware, search=False)
    drawn = []
    monkeypatch.setattr(control_parts, "picture", lambda figure, _: drawn.append(figure) or Picture("", ""))
    control_parts.controller_sections(verdict)

    def curve(figure, line):
        hertz, decibels = figure.axes[0].lines[line].get_data()
        degrees = figure.axes[1].lines[line].get_ydata()
        return 2j * np.pi * hertz, 10 ** (decibels / 20) * np.exp(
            1j * np.radians(degrees[~np.isnan(degrees)])
        )

    (s, gain), (_, before), (_, after) = curve(drawn[0], 0), curve(drawn[1], 0), curve(drawn[1], 1)
    bare = MASS * s**2 + DASHPOT * s + STIFFNESS
    added = 20 * s * np.exp(-0.01 * s) / (1 + s / (60 * np.pi))
    np.testing.assert_allclose([gain, before, after], [added / bare, -MASS / bare, -MASS / (bare + added)])
    assert len(drawn) == 2 and abs(s[0]) < 5 and abs(s[-1]) > 150


def test_many_actuators_in_few_patterns_match_the_whole_matrices():
    structure = structures.tower(tsg.Damping(ratio=0.02))
    actuators = ["rest_length[verticals]", "force_x[8]"]
    model = tsg.Plant(structure, actuators, ["ground_x"], ["disp_x[top]"], ["tension[3]"]).linearize()
    rng, omega = np.random.default_rng(0), np.array([0.3, 1.3, 11.0])
    C = np.r_[[0.01] * 6, 1e4][:, None] * rng.standard_normal((7, 2))
    names = {"inputs": list(model.plant.sensors), "outputs": list(model.plant.actuators)}
    law = control.ss([[-1, 2], [-2, -1]], rng.standard_normal((2, 3)), C, np.zeros((7, 3)), **names)
    response = loop_response(model, wire(model.plant, law), ["tension[3]"], ["ground_x"], omega)
    labels = list(model.plant.output_labels)
    reads, row = [labels.index(name) for name in names["inputs"]], labels.index("tension[3]")
    for k, P in enumerate(model.frequency_response(omega).frdata.transpose(2, 0, 1)):
        K = law(1j * omega[k])
        L = K @ P[reads, 1:]
        closed = P[row, 0] + P[row, 1:] @ np.linalg.solve(np.eye(7) - L, K @ P[reads, 0])
        assert response.closed[k, 0, 0] == pytest.approx(closed, rel=1e-7)
        assert response.loop_gains[k] == pytest.approx(sorted(-linalg.eigvals(L), key=abs)[:-3:-1], rel=1e-7)
