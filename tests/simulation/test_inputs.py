"""Inputs, report times, failures and the Run itself."""

import _thread
import math
import threading

import control
import numpy as np
import pytest
from structures import oscillator, tower, truss

import tsgctrl as tsg

PLANT = tsg.Plant(oscillator(), disturbances=["force_x[1]", "ground_x"], outputs=["disp_x[1]", "accel_x[1]"])
BOTH = pytest.mark.parametrize("subject", [PLANT, PLANT.linearize()], ids=["nonlinear", "linear"])


@BOTH
def test_a_pulse_between_report_times_is_not_stepped_over(subject):
    samples = np.zeros(2001)
    samples[777] = -100.0
    run = tsg.simulate(subject, [0, 0.1, 0.2], {"ground_x": tsg.Record(samples, 1e-4)})
    assert run["disp_x[1]"][1:] == pytest.approx(0.01 / 20 * np.sin(20 * (run.time[1:] - 0.0777)), rel=1e-4)


@BOTH
def test_a_short_pulse_in_a_function_is_found(subject):
    run = tsg.simulate(subject, [0, 1, 2], {"force_x[1]": lambda t: 80.0 if 0.3131 <= t < 0.3137 else 0.0})
    expected = 0.1 * (np.cos(20 * (run.time[1:] - 0.3137)) - np.cos(20 * (run.time[1:] - 0.3131)))
    assert run["disp_x[1]"][1:] == pytest.approx(expected, rel=2e-3)


@BOTH
@pytest.mark.parametrize("sine", [np.sin, math.sin])
def test_a_function_that_is_zero_at_every_report_time(subject, sine):
    w = 8 * np.pi
    run = tsg.simulate(subject, np.arange(5) / 4, {"force_x[1]": lambda t: 8 * sine(w * t)})
    assert run["disp_x[1]"] == pytest.approx(-4 / (400 - w**2) * w / 20 * np.sin(20 * run.time), abs=1e-5)


@BOTH
def test_a_record_is_zero_outside_its_own_span(subject):
    times = np.linspace(0, 1, 21)
    run = tsg.simulate(subject, times, {"ground_x": tsg.Record(np.full(3, -4.0), 0.11).delayed(0.12)})
    expected = sum(
        sign * 0.01 * (1 - np.cos(20 * np.maximum(times - t, 0))) for sign, t in ((1, 0.12), (-1, 0.34))
    )
    assert run["disp_x[1]"] == pytest.approx(expected, abs=1e-5)


@BOTH
def test_a_step_acts_from_the_first_time_whenever_that_is(subject):
    times = 100 + np.sort(np.r_[0, np.random.default_rng(0).uniform(0, 1, 30)])
    run = tsg.simulate(subject, times, {"force_x[1]": 8.0})
    assert run["accel_x[1]"] == pytest.approx(4 * np.cos(20 * (times - 100)), abs=1e-3)
    assert run["force_x[1]"].tolist() == [8.0] * 31


def test_the_linear_run_is_exact_on_el_centro(shared):
    record = tsg.read_record(shared / "records" / "RSN6_IMPVALL.I_I-ELC180.AT2")
    model = tsg.Plant(
        tower(tsg.Damping(mass=0.00962)), disturbances=["ground_x"], outputs=["disp_x[7]"]
    ).linearize()
    run = tsg.simulate(model, record.time, {"ground_x": record})
    expected = control.forced_response(model.state_space(), record.time, record.acceleration).outputs
    assert run["disp_x[7]"] == pytest.approx(expected, abs=1e-9)
    assert (run.peak("disp_x[7]"), run.rms("disp_x[7]")) == pytest.approx((0.2351, 0.0907), abs=1e-4)


def test_sensitive_motion_is_said_to_be(shared):
    record = tsg.read_record(shared / "records" / "RSN6_IMPVALL.I_I-ELC180.AT2")
    plant = tsg.Plant(tower(tsg.Damping(mass=0.00962)), disturbances=["ground_x"], outputs=["disp_x[7]"])
    with pytest.warns(tsg.TsgWarning, match="compare peaks and RMS"):
        assert tsg.simulate(plant, record.time, {"ground_x": record}).error > 0.01


@BOTH
def test_default_times_span_ten_periods_of_an_undamped_structure(subject):
    assert tsg.simulate(subject, inputs={"force_x[1]": 1.0}).time[-1] == pytest.approx(10 * 2 * np.pi / 20)


def test_a_run_gives_groups_totals_and_a_python_control_response():
    plant = tsg.Plant(tower(), disturbances=["force_x[top]"], outputs=["disp_x[top]", "tension[6]"])
    run = tsg.simulate(plant, np.linspace(0, 1, 11), {"force_x[top]": 100.0})
    assert run["disp_x[top]"].shape == (3, 11)
    assert run["disp_x[8]"] == pytest.approx(run.nodes[:, 8, 0] - 5.0, abs=1e-13)
    assert run.tensions[:, 6] == pytest.approx(56050.67075735606 + run["tension[6]"])
    assert run["disp_y[3]"].shape == (11,)
    assert isinstance(run.response, control.TimeResponseData)
    assert run.response.outputs["disp_x[7]"].tolist() == run["disp_x[7]"].tolist()
    bare = tsg.simulate(plant, [0, 1], store=[])
    assert (bare.nodes, bare.tensions) == (None, None)
    with pytest.raises(tsg.InputError, match=r"did not keep disp_y\[3\]"):
        bare["disp_y[3]"]


@pytest.mark.parametrize(
    ("times", "inputs", "message"),
    [
        (10.0, {}, "two or more times"),
        ([0, 1, 1], {}, "entry 2 is not after"),
        ([0, 1], {"force_y[1]": 1}, "not an input of this plant"),
        ([0, 1], {"force_x[1]": [1, 2, 3]}, "there are 2 times"),
        ([0, 1], {"force_x[1]": [1, np.nan]}, "NaN or infinite at entry 1"),
        ([0, 1], {"force_x[1]": lambda t: np.nan if t > 0.5 else 0}, "at 0.66.* s is NaN"),
        ([0, 1], {"force_x[1]": tsg.Record([0, 1.0], 1.0)}, "record is an acceleration"),
        ([0, 1e12], {"force_x[1]": 1.0}, "would take days"),
    ],
)
def test_bad_arguments_are_refused(times, inputs, message):
    with pytest.raises(tsg.InputError, match=message):
        tsg.simulate(PLANT, times, inputs, method="explicit")


def test_a_step_that_is_too_long_is_refused_with_the_limit():
    plant = tsg.Plant(truss(), disturbances=["force_y[21]"])
    limit = 2.83 / tsg.modes(truss()).omega[-1]
    with pytest.raises(tsg.DivergenceError, match=r"would blow up from 0 s .* needs 0.0002\d+ s or less"):
        tsg.simulate(plant, [0, 1], {"force_y[21]": 1.0}, step=1.05 * limit)


@pytest.mark.parametrize("how", ["explicit", "implicit", "linear"])
def test_an_unstable_controller_gives_the_time_and_the_cause(how):
    plant = tsg.Plant(oscillator(), actuators=["force_x[1]"], outputs=["disp_x[1]"])
    pusher = control.ss([], [], [], [[200.0]], inputs=["vel_x[1]"], outputs=["force_x[1]"])
    subject, method = (plant.linearize(), "auto") if how == "linear" else (plant, how)
    with pytest.raises(tsg.DivergenceError, match=r"\d s.* unstable") as caught:
        tsg.simulate(subject, np.linspace(0, 10, 101), {"force_x[1]": 1.0}, pusher, method=method)
    assert 0 < caught.value.time < 3


def test_reeling_in_to_nothing_names_the_member():
    plant = tsg.Plant(oscillator(), actuators=["rest_length[0]"])
    with pytest.raises(tsg.DivergenceError, match=r"At 9\.9\d* s, Bar 0 \(spring\) is reeled in"):
        tsg.simulate(plant, [0, 20], {"rest_length[0]": [0, -2.0]})


def test_ctrl_c_stops_a_long_run_and_a_bar_shows(capsys):
    plant = tsg.Plant(truss(), disturbances=["force_y[21]"])
    tsg.simulate(plant, [0, 0.01], {"force_y[21]": 1.0})
    timer = threading.Timer(0.5, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        tsg.simulate(plant, [0, 1e5], {"force_y[21]": 1.0}, method="explicit", progress=True)
    assert "Simulating" in capsys.readouterr().err


def test_a_function_is_not_truncated_by_the_integer_zero_that_vectorize_meets_first():
    pulse = np.vectorize(lambda t: 1.9 if 1.01 < t < 1.11 else 0)
    run = tsg.simulate(PLANT, [0, 5], {"force_x[1]": pulse})
    assert run.peak("disp_x[1]") == pytest.approx(2 * 1.9 / 800 * np.sin(20 * 0.1 / 2), rel=1e-3)


def test_a_function_is_given_arrays_of_bounded_size():
    sizes = []
    tsg.simulate(PLANT, [0, 1], {"force_x[1]": lambda t: sizes.append(np.size(t)) or np.sin(t)})
    assert 100 < max(sizes) < 10_000
