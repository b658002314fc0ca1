"""The verdict and the range of validity, on an oscillator whose levels have closed forms."""

import control
import numpy as np
import pytest
from structures import oscillator, tower

import tsgctrl as tsg

TIMES = np.linspace(0, 1, 2001)
# 800 N of prestress on a stiffness of 80,800 N/m. A step of 100 N swings the force by 200 N.
ROPE = tsg.Material(0.0, 8e4, strength=2000.0)
STRING = tsg.Plant(
    oscillator(200.0, kind="string", force=800.0, material=ROPE),
    ["rest_length[0]"],
    ["force_x[1]"],
    outputs=["disp_x[1]"],
)


def gain(value, reads="vel_x[1]", drives="force_x[1]"):
    return control.ss([], [], [], [[value]], inputs=[reads], outputs=[drives])


@pytest.mark.parametrize("search", [True, False])
def test_slack_and_yield_come_at_their_closed_form_levels(search):
    pushed, pulled = (
        tsg.verify(STRING, TIMES, {"force_x[1]": force}, search=search).validity for force in (-100, 100)
    )
    assert pushed["slack"].scale == pytest.approx(4.0, rel=0.011)
    assert pushed["slack"].where == "String 0 (spring)"
    assert pulled["yield"].scale == pytest.approx(6.0, rel=0.011)
    assert pulled["slack"].scale == np.inf
    assert (pulled.scale, pulled.extrapolated) == (pulled["yield"].scale, not search)
    assert pulled["saturation"].where == "the hardware has no limits"


def test_the_linear_prediction_is_ten_percent_off_where_it_says():
    level = tsg.verify(STRING, TIMES, {"force_x[1]": -100}).validity["nonlinear"].scale
    gaps = []
    for scale in (level / 1.011, level):
        run, linear = (
            tsg.simulate(p, TIMES, {"force_x[1]": -100 * scale})["disp_x[1]"]
            for p in (STRING, STRING.linearize())
        )
        gaps.append(np.abs(run - linear).max() / max(np.abs(run).max(), np.abs(linear).max()))
    assert gaps[0] < 0.1 < gaps[1]


@pytest.mark.parametrize("search", [True, False])
def test_a_level_below_the_excitation_is_found_too(search):
    verdict = tsg.verify(
        STRING, TIMES, {"force_x[1]": -1000}, requirements={"valid_to": 1.0, "min_tension": 0}, search=search
    )
    assert verdict.validity.scale == pytest.approx(0.4, rel=0.011)
    assert [check.passed for check in verdict.checks] == [True, False, False]
    assert "goes slack" in verdict.checks[1].where


@pytest.mark.parametrize("search", [True, False])
def test_saturation_and_euler_levels(search):
    plant = tsg.Plant(
        oscillator(stiffness=800.0).with_members(second_moment=[1e-3]),
        ["force_x[1]"],
        ["ground_x"],
        outputs=["disp_x[1]"],
    )
    # The damper makes it critically damped: the velocity peaks at 1 / (20 e), and the force creeps up to 2 N.
    hardware = tsg.Hardware(force=8.0)
    validity = tsg.verify(
        plant, TIMES, {"ground_x": 1.0}, gain(-80.0), hardware=hardware, search=search
    ).validity
    assert validity["saturation"].scale == pytest.approx(8.0 / (80 / (20 * np.e)), rel=0.011)
    assert validity["euler"].scale == pytest.approx(np.pi**2 * 0.8 / 2, rel=0.011)


def test_each_requirement_has_its_figure():
    requirements = tsg.Requirements(
        peak={"disp_x[1]": 0.003, "accel_x[1]": 0.4},
        rms={"disp_x[1]": 0.002},
        stroke=0.01,
        min_tension=700.0,
        max_tension={"tension[spring]": 990.0},
        utilisation=0.6,
    )
    period = 2 * np.pi / np.sqrt(80800 / 200)
    verdict = tsg.verify(
        STRING, np.linspace(0, 2 * period, 2001), {"force_x[1]": 100}, requirements=requirements, search=False
    )
    static = 100 / 80800
    assert {check.name: (check.value, check.passed) for check in verdict.checks[1:]} == {
        "peak disp_x[1]": (pytest.approx(2 * static, rel=1e-4), True),
        "peak accel_x[1]": (pytest.approx(0.5, rel=1e-4), False),
        "RMS disp_x[1]": (pytest.approx(np.sqrt(1.5) * static, rel=1e-4), True),
        "stroke": (0, True),
        "least string tension": (pytest.approx(800, rel=1e-4), True),
        "most tension[spring]": (pytest.approx(1000, rel=1e-4), False),
        "utilisation": (pytest.approx(0.5, rel=1e-4), True),
    }
    assert not verdict
    assert "FAIL: 2 of 8" in str(verdict)


def test_an_unstable_controller_is_a_failed_verdict_with_the_time_and_the_cause():
    plant = tsg.Plant(oscillator(), ["force_x[1]"], ["ground_x"], outputs=["disp_x[1]"])
    verdict = tsg.verify(
        plant, TIMES, {"ground_x": 1.0}, gain(200.0), requirements={"peak": {"disp_x[1]": 1.0}}
    )
    assert not any(check.passed for check in verdict.checks)
    assert "blows up" in verdict.failures["closed_nonlinear"]
    assert (verdict.run, verdict.validity) == (None, None)


def test_a_python_function_is_verified_without_margins():
    plant = tsg.Plant(oscillator(), ["force_x[1]"], ["ground_x"], ["vel_x[1]"], ["disp_x[1]"])
    verdict = tsg.verify(
        plant, TIMES[::20], {"ground_x": 1.0}, lambda t, y: -80 * y["vel_x[1]"], search=False
    )
    assert verdict.passed and verdict.margins is None
    assert verdict.run["disp_x[1]"][-1] == pytest.approx(-1 / 400, rel=1e-3)


def test_a_large_model_is_judged_on_more_modes_than_the_design_saw():
    grid = tsg.shapes.grid(12).replace(damping=tsg.Damping(mass=0.5, stiffness=1e-5))
    plant = tsg.Plant(tsg.equilibrium(grid), ["force_z[centre]"], ["ground_z"], outputs=["disp_z[centre]"])
    controller = tsg.lqr(
        plant.linearize().reduce(2), allowed={"disp_z[centre]": 0.01, "force_z[centre]": 1e4}
    )
    times = np.linspace(0, 0.5, 51)
    verdict = tsg.verify(plant, times, {"ground_z": np.sin(20 * times)}, controller, search=False)
    assert verdict.passed and len(verdict.margins.poles) >= 80
    assert verdict.run.peak("disp_z[centre]") == pytest.approx(
        verdict.runs["closed_linear"].peak("disp_z[centre]"), rel=0.01
    )


@pytest.mark.parametrize(
    ("requirements", "message"),
    [
        ({"strok": 1}, "Did you mean 'stroke'"),
        ({"peak": 0.1}, "maps signals to limits"),
        ({"peak": {"disp_x[top]": -1}}, "must be positive"),
        ({"stroke": {"rest_length[6]": 1}}, "not an actuator"),
        ({"phase_margin": 30}, "needs a linear controller"),
    ],
)
def test_a_requirement_that_cannot_be_judged_is_refused(requirements, message):
    plant = tsg.Plant(tower(), ["rest_length[verticals]"], ["ground_x"])
    with pytest.raises(tsg.InputError, match=message):
        tsg.verify(plant, TIMES, {"ground_x": 1.0}, requirements=requirements)


def test_coarse_report_times_hide_no_peak_and_a_cut_record_is_noted():
    plant = tsg.Plant(oscillator(), disturbances=["ground_x"], outputs=["disp_x[1]"])
    steady, limits = tsg.Record(np.full(11, 4.0), 0.1), {"peak": {"disp_x[1]": 0.015}}
    verdict = tsg.verify(plant, [0, np.pi / 10], {"ground_x": steady}, requirements=limits, search=False)
    assert np.abs(verdict.run["disp_x[1]"]).max() < 1e-6
    assert (verdict.checks[-1].value, verdict.passed) == (pytest.approx(0.02, rel=1e-3), False)
    assert "leaves out 64% of the record on ground_x" in verdict.notes[0]
