"""The reduced model that stands in for a large one, against dense models that are built here."""

import control
import numpy as np
import pytest
from scipy import linalg, signal

import tsgctrl as tsg
from tsgctrl.verification import reference
from tsgctrl.verification.reference import reference_model, variant_margins
from tsgctrl.verification.requirements import margin_checks

COUNT, STIFFNESS, ALPHA = 120, 400.0, 0.5


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    """A chain of 120 masses counts as large, and keeps exact modes only up to 2 of its 40 rad/s."""
    monkeypatch.setattr(reference, "_MAX_FULL_ORDER", 200)
    monkeypatch.setattr(reference, "_MIN_REDUCED_ORDER", 8)


def chain(last_mass=1.0):
    springs = tsg.Members(
        "springs", "bar", tsg.Material(0.0, STIFFNESS), [[k, k + 1] for k in range(COUNT)], 1.0
    )
    return tsg.Structure(
        [[k, 0] for k in range(COUNT + 1)],
        [springs],
        supports=[([0], "x"), (list(range(COUNT + 1)), "y")],
        masses=[(list(range(1, COUNT)), 1.0), ([COUNT], last_mass)],
        damping=tsg.Damping(mass=ALPHA),
    )


def state_matrix(last_mass=1.0):
    K = STIFFNESS * (2 * np.eye(COUNT) - np.eye(COUNT, k=1) - np.eye(COUNT, k=-1))
    K[-1, -1] /= 2
    K[-1] /= last_mass
    return np.block([[0 * K, np.eye(COUNT)], [-K, -ALPHA * np.eye(COUNT)]])


def shaken(**options):
    times = np.linspace(0, 5, 501)
    plant = tsg.Plant(chain(), disturbances=["ground_x"], outputs=[f"disp_x[{COUNT}]"])
    return tsg.Study(plant, times, {"ground_x": np.sin(10 * times)}, **options)


def test_shaking_above_the_kept_modes_gives_the_full_models_motion():
    study, unit = shaken(), np.eye(2 * COUNT)
    system = state_matrix(), -unit[:, COUNT:].sum(axis=1, keepdims=True), unit[[COUNT - 1]], 0.0
    exact = signal.lsim(system, study.inputs["ground_x"], study.times)[1]
    found = reference_model(study)
    errors = [
        np.abs(tsg.simulate(model, study.times, study.inputs)[f"disp_x[{COUNT}]"] - exact).max()
        for model in (found.model, study.plant.linearize().reduce(8))
    ]
    assert found.model.order < 2 * COUNT and not found.response_doubt
    assert errors[0] < 0.01 * np.abs(exact).max() < 0.1 * errors[1]


def test_an_initial_displacement_of_one_node_is_not_lost():
    study = shaken(initial={"disp_x[61]": 1.0})
    model = reference_model(study).model
    run = tsg.simulate(model, [0, 0.1], initial=study.initial)
    assert run.nodes[0, 61, 0] - 61 == pytest.approx(1.0, abs=0.02)


def test_a_model_that_cannot_grow_enough_is_doubted(monkeypatch):
    monkeypatch.setattr(reference, "_MAX_RITZ_ENTRIES", 4 * COUNT)
    times = np.linspace(0, 20, 501)
    plant = tsg.Plant(chain(), disturbances=["force_x[60]"])
    found = reference_model(tsg.Study(plant, times, {"force_x[60]": np.sin(30 * times)}))
    assert "has not converged" in found.response_doubt and not found.loop_doubt


@pytest.mark.parametrize("gain", [0.002, 1.0])
def test_spillover_into_the_highest_mode_is_found(gain):
    """A light last mass has a mode far above the rest, which a gain of the wrong sign makes grow."""
    plant = tsg.Plant(chain(0.01), [f"force_x[{COUNT}]"], sensors=[f"vel_x[{COUNT}]"])
    law = control.ss([], [], [], [[gain]], inputs=list(plant.sensors), outputs=list(plant.actuators))
    A = state_matrix(0.01)
    A[-1, -1] += gain / 0.01
    growth = np.linalg.eigvals(A).real.max()
    found = reference_model(tsg.Study(plant, np.linspace(0, 1, 11), {plant.actuators[0]: 1.0}, law))
    assert not found.loop_doubt
    assert tsg.margins(plant.linearize().reduce(8), law).stable
    variant, _ = variant_margins(plant.linearize(), 40, law, tsg.Hardware(), tsg.Requirements())
    for loop in (tsg.margins(found.model, law), variant):
        assert loop.stable == (growth < 0) == (gain < 1)
        assert loop.poles.real.max() == pytest.approx(growth, rel=0.02)


def uneven_loop(actuator, sensor, law):
    """A study of a chain of uneven masses, and the growth rate of its loop, from dense matrices."""
    masses = np.exp(np.random.default_rng(1).normal(0, 0.15, COUNT))
    structure = chain().replace(masses=[([k + 1], mass) for k, mass in enumerate(masses)])
    plant = tsg.Plant(structure, [f"force_x[{actuator}]"], sensors=[f"vel_x[{sensor}]"])
    law = control.ss(control.ss(law), inputs=list(plant.sensors), outputs=list(plant.actuators))
    A, unit = state_matrix(), np.eye(2 * COUNT)
    A[COUNT:, :COUNT] /= masses[:, None]
    B, C = unit[:, [COUNT + actuator - 1]] / masses[actuator - 1], unit[[COUNT + sensor - 1]]
    growth = linalg.eigvals(np.block([[A + B @ law.D @ C, B @ law.C], [law.B @ C, law.A]])).real.max()
    return tsg.Study(plant, np.linspace(0, 1, 11), {plant.actuators[0]: 1.0}, law), growth


@pytest.mark.parametrize("is_affordable", [True, False])
def test_a_distant_sensor_gets_the_true_stability_or_a_doubt(is_affordable, monkeypatch):
    monkeypatch.setattr(reference, "_MAX_DECIDING_ORDER", 2 * COUNT * is_affordable)
    monkeypatch.setattr(reference, "_MAX_RITZ_ENTRIES", 32 * COUNT)
    study, growth = uneven_loop(20, 95, control.tf([-160, 0], [1, 4, 400]) - control.tf(50, [1, 1]))
    found = reference_model(study)
    variant = variant_margins(
        study.plant.linearize(), 16, study.controller, study.hardware, study.requirements
    )
    for loop, each in ((tsg.margins(found.model, study.controller), found), variant):
        assert (each.loop_doubt and not is_affordable) or (
            not each.loop_doubt and loop.stable == (growth < 0)
        )


def test_a_strong_collocated_damper_is_decided_and_its_margin_carries_the_reductions_error():
    study, growth = uneven_loop(60, 60, control.tf(-30, [0.001, 1]))
    study = study.replace(requirements={"disk_margin": 0.1})
    found = reference_model(study)
    loop, full = (tsg.margins(model, study.controller) for model in (found.model, study.plant.linearize()))
    assert found.model.order < 2 * COUNT and not found.loop_doubt and loop.stable and growth < 0
    check = margin_checks(study.requirements, loop, found.margin_error)[-1]
    assert check.uncertainty >= found.margin_error * check.value > 0
    assert abs(check.value - full.disk_margin) <= check.uncertainty


def reduced_checks(study):
    """The checks on the loop, as `verify` makes them and as a campaign does."""
    found, model = reference_model(study), study.plant.linearize()
    loop, variant = variant_margins(model, 16, study.controller, study.hardware, study.requirements)
    return (
        found.checks(study.requirements, tsg.margins(found.model, study.controller)),
        variant.checks(study.requirements, loop),
    )


@pytest.mark.parametrize("is_affordable", [True, False])
def test_damping_is_not_passed_on_a_model_that_lacks_the_least_damped_mode(is_affordable, monkeypatch):
    monkeypatch.setattr(reference, "_MAX_DECIDING_ORDER", 2 * COUNT * is_affordable)
    study, _ = uneven_loop(60, 60, control.tf(-3, 1))
    true = tsg.margins(study.plant.linearize(), study.controller).least_damping
    for stability, damping in reduced_checks(study.replace(requirements={"damping": 1.02 * true})):
        assert stability.passed and not damping.passed and damping.undecided != is_affordable
    for _, damping in reduced_checks(study.replace(requirements={"damping": ALPHA / 2 / 250})):
        assert damping.passed  # Every mode lies far below 250 rad/s, and a dashpot takes no damping away.


@pytest.mark.parametrize(("gain", "is_affordable"), [(3, False), (4, False), (4, True)])
def test_ritz_vectors_alone_do_not_fail_a_margin(gain, is_affordable, monkeypatch):
    monkeypatch.setattr(reference, "_MAX_DECIDING_ORDER", 2 * COUNT * is_affordable)
    study, _ = uneven_loop(60, 60, control.tf(-gain, 1))
    holds = tsg.margins(study.plant.linearize(), study.controller).delay_margin > 1
    for _, delay in reduced_checks(study.replace(requirements={"delay_margin": 1.0})):
        assert delay.passed == holds == (gain == 3)
        assert delay.undecided == (not holds and not is_affordable)


def test_velocity_feedback_on_the_full_model_is_still_judged_on_a_reduction(monkeypatch):
    monkeypatch.setattr(reference, "_MAX_DECIDING_ORDER", COUNT)
    study, _ = uneven_loop(60, 60, control.tf(-3, 1))
    law = tsg.velocity_feedback(study.plant.linearize(), 3.0)
    assert reference_model(study.replace(controller=law)).model.order < 2 * COUNT
