"""The reduced model that stands in for a large one, against dense models that are built here."""

import control
import numpy as np
import pytest
from scipy import signal

import tsgctrl as tsg
from tsgctrl.verification import reference
from tsgctrl.verification.reference import reduced_alike, reference_model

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
    for model in (found.model, reduced_alike(plant.linearize(), found.model.order)):
        loop = tsg.margins(model, law)
        assert loop.stable == (growth < 0) == (gain < 1)
        assert loop.poles.real.max() == pytest.approx(growth, rel=0.02)
