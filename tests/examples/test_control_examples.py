"""The control examples, each pinned to a number and to an independent calculation."""

import runpy
from dataclasses import replace

import control
import numpy as np
import pytest
from scipy import linalg
from structures import EXAMPLES

import tsgctrl as tsg


def run_example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


def test_lqg_halves_the_motion_of_the_tower():
    found = run_example("lqg_tower")
    record, controller = found["record"], found["controller"]
    times = np.arange(6001) * controller.dt
    plant, rate = found["model"].state_space("modal"), 20 * np.pi
    A = np.block([[plant.A, plant.B[:, 1:]], [np.zeros((6, 36)), -rate * np.eye(6)]])
    B, C = linalg.block_diag(plant.B[:, :1], rate * np.eye(6)), np.hstack([plant.C, plant.D[:, 1:]])
    names = {"inputs": plant.input_labels, "outputs": plant.output_labels}
    closed = control.interconnect(
        [control.ss(A, B, C, plant.D * np.eye(7)[0], **names).sample(controller.dt), controller],
        inputs="ground_x",
        outputs=list(found["plant"].outputs),
    )
    top = control.forced_response(closed, times, np.interp(times, record.time, record.acceleration)).outputs
    rms = found["run"].rms("disp_x[top]")
    quiet = replace(found["hardware"], noise=None)
    linear = tsg.simulate(found["model"], record.time, {"ground_x": record}, controller, hardware=quiet)
    assert linear.rms("disp_x[top]") == pytest.approx(np.sqrt((top**2).mean(axis=1)).max(), rel=0.005)
    assert rms == pytest.approx(found["linear"].rms("disp_x[top]"), rel=0.02)
    assert rms == pytest.approx(0.0488, abs=5e-4) and rms < 0.5 * found["free"].rms("disp_x[top]")
    assert found["margins"].disk_margin > 0.9


def test_hinf_keeps_its_promise_on_the_nonlinear_truss():
    found = run_example("hinf_truss")
    controller, run = found["controller"], found["run"]
    assert controller.gamma == pytest.approx(0.353, rel=0.02) and found["margins"].stable
    G, K = found["model"].state_space("modal")(1j * found["omega"]), controller(1j * found["omega"])
    steady = 1e3 * abs(G[0, 0] + G[0, 1] * K * G[1, 0] / (1 - K * G[1, 1]))
    assert np.abs(run["disp_y[tip]"][-300:]).max() == pytest.approx(steady, rel=0.01)
    assert steady < controller.gamma * 0.01 < 0.1 * found["free"].peak("disp_y[tip]")


def test_the_shape_is_reached_within_the_limits_of_the_winches():
    found = run_example("shape_change")
    run = found["run"]
    np.testing.assert_allclose(run["disp_x[top]"][:, -1], 1.0, atol=0.01)
    assert found["speed"] == pytest.approx(0.01, rel=1e-3) and run.peak("rest_length[verticals]") < 0.3
    assert run.min_tensions[6:].min() > 2e4
    held = tsg.equilibrium(
        found["tower"], {name: run[name][-300:].mean() for name in found["plant"].actuators}
    )
    np.testing.assert_allclose(held.displacements[6:, 0], 1.0, atol=0.01)


def test_verify_catches_the_spillover():
    found = run_example("spillover")
    caught = found["verdict"].margins
    assert found["promised"].least_damping > 0.2 and found["mended"].stable
    assert not found["verdict"].passed and caught.spillover and caught.worst_mode == 1
    system = found["plant"].linearize().state_space("modal")[1, 1]
    growth = control.feedback(system, found["controller"], sign=1).poles().real.max()
    assert caught.worst_pole.real == pytest.approx(growth, rel=1e-6) and growth == pytest.approx(
        5.24, abs=0.01
    )


def test_the_boom_points_only_with_its_tendons():
    found = run_example("pointing_boom")
    verdict, times = found["verdict"], found["times"]
    system = found["plant"].replace(outputs=["disp_x[base]", "disp_x[tip]"]).linearize().state_space()
    x = control.forced_response(system, times, [found["thrust"], 0 * times]).outputs
    bend = np.array((x[2] - x[3]) - (x[0] - x[1])) / found["side"]
    assert verdict.runs["open_nonlinear"].rms("pointing") == pytest.approx(
        np.sqrt(np.mean(bend**2)), rel=3e-3
    )
    assert verdict.passed and verdict.run.rms("pointing") < 0.5 * verdict.runs["open_nonlinear"].rms(
        "pointing"
    )


def test_the_semi_active_tower_meets_two_limits_that_no_end_setting_does():
    found = run_example("semi_active_tower")
    least, most, switched = found["runs"].values()
    assert least.rms("disp_x[top]") > 0.08 and most.peak("damper_force[stays]") > 1e4
    assert found["verdict"].passed and not switched.energy.actuators.any()
    assert (np.diff(switched.energy.damping) >= 0).all() and switched.energy.error < 1e-3


def test_the_dish_folds_to_the_hexagon_that_its_hoop_makes():
    found = run_example("folding_dish")
    state, run, hoop = found["folded"].equilibrium, found["run"], found["dish"].groups["hoop"]
    assert np.hypot(*state.nodes[:6, :2].T) == pytest.approx(0.5, abs=1e-6)
    (change,) = found["folded"].changes.values()
    assert change == pytest.approx(6 * 0.5 / (1 + state.tensions[hoop[0]] / 1e5) - 6 * 1.5 / (1 + 150 / 1e5))
    assert run.nodes[-1] == pytest.approx(state.nodes, abs=1e-3) and not run.notes and not run.events


def test_the_lander_falls_freely_and_its_payload_lands_alike_by_both_methods():
    found = run_example("lander_drop")
    plant, verdict, times = found["plant"], found["verdict"], found["times"]
    run, masses = verdict.run, plant.structure.nodal_masses
    fall = (run.nodes[:300, :, 2] - run.nodes[0, :, 2]) @ masses / masses.sum()
    assert fall == pytest.approx(-9.81 * times[:300] ** 2 / 2, abs=1e-9) and run.energy.error < 1e-3
    assert verdict.passed and 1 < verdict.capacity < 2 and len(found["feet"]) == 3
    implicit = tsg.simulate(plant, times, initial=found["lifted"], method="implicit", tolerance=0.01)
    assert run.peak("accel_z[12]") == pytest.approx(implicit.peak("accel_z[12]"), rel=2e-3)


def test_ferons_simplex_is_as_near_to_its_measurements_as_the_manual_says(shared):
    found = run_example("feron_simplex")
    excess = np.array(list(found["frequencies"].values())) / [2.54, 3.04, 3.52, 3.91, 4.29] - 1
    assert (100 * excess).round(1).tolist() == [-0.8, 1.6, 2.9, 4.8, 5.6]
    gaps = found["gaps"](shared / "measured" / "simplex_load_test.csv")
    assert (np.abs(gaps[gaps[:, 0] < 1.3, 1:]).max(axis=0) < [3.6, 0.51, 0.13]).all()
    assert gaps[-1].round(1).tolist() == [2.1, 10.3, 4.1, -0.5]
