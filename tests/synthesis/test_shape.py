"""Shape control in the nonlinear statics, and the integral action that tracks it."""

import control
import numpy as np
import pytest
from scipy import linalg
from structures import oscillator, prism, tower

import tsgctrl as tsg

VERTICALS, RINGS = "rest_length[verticals]", "rest_length[rings]"


@pytest.fixture(scope="module")
def plant():
    return tsg.Plant(tsg.equilibrium(tower(tsg.Damping(ratio=0.02))), [VERTICALS, RINGS])


def test_hanging_mass_matches_the_closed_form():
    found = tsg.shape_control(
        tsg.Plant(oscillator(kind="string", force=80.0), ["rest_length[0]"]), {"disp_x[1]": 0.33}
    )
    assert found.changes["rest_length[0]"] == pytest.approx(0.33 / 1.1, rel=1e-7)  # at a constant 10 % strain


@pytest.mark.parametrize(
    "target", [{"disp_z[top]": -3.0}, {"disp_x[7]": 3.0, "disp_y[7]": 0.0}, {"disp_z[top]": 0.3}]
)
def test_target_is_an_equilibrium_with_taut_strings(plant, target):
    found = tsg.shape_control(plant, target, min_tension=2e4)
    reached = tsg.equilibrium(plant.structure, found.changes)
    moved = reached.nodes - plant.equilibrium.nodes
    for name, value in found.references.items():
        assert moved[int(name[-2]), "xyz".index(name[9])] == pytest.approx(value, abs=1e-6)
    assert reached.tensions[6:].min() >= 2e4 * (1 - 1e-6)


def test_tension_is_raised_where_the_shape_stays(plant):
    found = tsg.shape_control(plant, {"disp_z[top]": 0.0}, min_tension=6e4)
    assert tsg.equilibrium(plant.structure, found.changes).tensions[6:].min() >= 6e4 * (1 - 1e-6)


def test_stroke_binds(plant):
    target = {"disp_x[7]": 1.0}
    free = max(map(abs, tsg.shape_control(plant, target).changes.values()))
    assert max(map(abs, tsg.shape_control(plant, target, stroke=0.9 * free).changes.values())) <= 0.9 * free
    with pytest.raises(tsg.SolverError, match="stroke"):
        tsg.shape_control(plant, target, stroke=0.01 * free)


def test_free_prism():
    plant = tsg.Plant(prism(), [VERTICALS, RINGS])
    reached = tsg.equilibrium(plant.structure, tsg.shape_control(plant, {"disp_z[3]": -0.02}).changes)
    assert reached.displacements[3, 2] == pytest.approx(-0.02, abs=2e-6)


def test_overload_is_noted(plant):
    assert "strength" in str(tsg.shape_control(plant.replace(actuators=[VERTICALS]), {"disp_z[top]": -2.0}))


@pytest.mark.parametrize(
    ("target", "error", "message"),
    [
        ({"disp_z[top]": 5.0}, tsg.SolverError, "below the least tension"),
        ({"disp_x[top]": 1.0, "disp_y[top]": 0.0, "disp_z[top]": 0.0}, tsg.SolverError, "only 6 independent"),
        ({"disp_x[0]": 1.0}, tsg.InputError, "support holds"),
        ({"vel_x[7]": 1.0}, tsg.InputError, "cannot stand here"),
        ({}, tsg.InputError, "empty"),
    ],
)
def test_impossible_targets_say_why(plant, target, error, message):
    with pytest.raises(error, match=message):
        tsg.shape_control(plant.replace(actuators=[VERTICALS]), target)


def test_lqi_gain_matches_scipy(plant):
    model = plant.replace(actuators=[VERTICALS], outputs=["disp_x[7]", "tension[12]"]).linearize()
    found = tsg.lqi(model, "energy", 1e7, track={"disp_x[7]": 1e-3, "tension[12]": 100.0})
    system = model.state_space()
    A, B = np.pad(np.vstack([system.A, system.C]), ((0, 0), (0, 2))), np.vstack([system.B, system.D])
    Q = linalg.block_diag(model.K_Taa.toarray(), model.M_aa.toarray(), 1e6, 1e-4)
    expected = B.T @ linalg.solve_continuous_are(A, B, Q, 1e7 * np.eye(6)) / 1e7
    np.testing.assert_allclose(found.gain, expected[:, :36], atol=1e-5 * np.abs(expected).max())
    np.testing.assert_allclose(
        -found.C / np.abs(expected[:, 36:]).max(axis=0),
        expected[:, 36:] / np.abs(expected[:, 36:]).max(axis=0),
        atol=1e-5,
    )


@pytest.mark.parametrize("order", [None, 12])
@pytest.mark.parametrize("dt", [None, 0.05])
def test_lqi_has_exact_integrators_and_no_steady_error(plant, dt, order):
    model = plant.replace(actuators=[VERTICALS]).linearize()
    found = tsg.lqi(
        model.reduce(order) if order else model,
        track={"disp_x[7]": 1.0, "length[12]": 1.0},
        allowed={VERTICALS: 0.1, "disp_x[top]": 1.0},
        sample_time=dt,
    )
    np.testing.assert_array_equal(found.A, np.eye(2) * bool(dt))
    assert found.input_labels[-2:] == ["ref_disp_x[7]", "ref_length[12]"]
    system = model.plant.replace(outputs=found.input_labels[:-2]).linearize().state_space("modal")
    system = system.sample(dt) if dt else system
    closed = control.interconnect(
        [system, found], inputs=found.input_labels[-2:], outputs=["disp_x[7]", "length[12]"]
    )
    np.testing.assert_allclose(closed.dcgain(), np.eye(2), atol=1e-6)
    assert tsg.margins(model, found).stable


@pytest.mark.parametrize(
    ("track", "message"),
    [
        ({"vel_x[7]": 1.0}, r"cannot hold vel_x\[7\]"),
        ({"accel_x[7]": 1.0}, r"cannot hold accel_x\[7\]"),
        (
            {"length[0]": 1.0, "tension[0]": 1.0, "disp_x[7]": 1.0},
            r"cannot hold length\[0\], tension\[0\] at",
        ),
        ({"disp_x[top]": 1.0, "disp_y[top]": 1.0, "disp_z[top]": 1.0}, "at most 6"),
        ({"ground_x": 1.0}, "cannot stand here"),
        ({}, "empty"),
    ],
)
def test_lqi_refuses_what_cannot_be_held(plant, track, message):
    with pytest.raises(tsg.InputError, match=message):
        tsg.lqi(plant.replace(actuators=[VERTICALS]).linearize(), R=1.0, track=track)


def test_a_sampled_lqi_allows_for_the_feedthrough_of_a_reduction_as_it_does_with_a_tiny_delay():
    structure = tsg.shapes.truss(bays=6).replace(damping=tsg.Damping(ratio=0.02))
    full = tsg.Plant(structure, ["rest_length[0]"]).linearize()
    found = []
    for delay in (0.0, 1e-9):
        hardware = tsg.Hardware(sample_time=0.05, delay=delay)
        weights = {"track": {"disp_x[1]": 1e-5}, "allowed": {"rest_length[0]": 1e-3}}
        found.append(
            tsg.margins(full, tsg.lqi(full.reduce(4), **weights, hardware=hardware), hardware=hardware)
        )
    assert found[0].stable and found[0].disk_margin == pytest.approx(found[1].disk_margin, rel=1e-4)
