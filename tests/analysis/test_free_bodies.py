"""A boom with no supports under feedback, and one meaning of undamped."""

import warnings

import numpy as np
import pytest

import tsgctrl as tsg


def boom(damping, sensors=(), outputs=()):
    tower = tsg.shapes.tower(3, 3)
    bars = tower.members[0]
    ring = tsg.Members("ring", "bar", bars.material, [[0, 1], [1, 2], [2, 0]], area=float(np.max(bars.area)))
    rest = tsg.equilibrium(tower.replace(members=[*tower.members, ring], supports=[], damping=damping))
    return tsg.Plant(rest, [f"rest_length[{k}]" for k in (9, 10, 11)], ["force_x[9]"], sensors, outputs)


def test_lengths_and_commands_of_a_free_body_have_the_rms_of_their_spectrum():
    sensors = [f"length[{k}]" for k in (9, 10, 11)]
    model = boom(tsg.Damping(stiffness=1e-4), sensors, ["disp_x[9]", "length[12]"]).linearize()
    law = tsg.lqg(model, "energy", 1e6, noise=1e-6, disturbances=10.0)
    with pytest.warns(tsg.TsgWarning, match="free body"):
        found = tsg.stationary_response(model, {"force_x[9]": 10.0}, law)
    assert [name for name, value in found.rms.items() if np.isinf(value)] == ["disp_x[9]"]
    omega = np.geomspace(1e-3, 3e4, 20000)
    G = np.moveaxis(model.frequency_response(omega).complex, -1, 0)
    poles, vectors = np.linalg.eig(law.A)
    K = (law.C @ vectors) / (1j * omega[:, None, None] - poles) @ np.linalg.solve(vectors, law.B) + law.D
    commands = np.linalg.solve(np.eye(3) - K @ G[:, 2:, 1:], K @ G[:, 2:, :1])
    length = G[:, 1, 0] + (G[:, 1:2, 1:] @ commands)[:, 0, 0]
    for name, gain in (("length[12]", length), ("rest_length[9]", commands[:, 0, 0])):
        variance = np.sum(np.abs(10 * gain) ** 2 * np.gradient(omega)) / (2 * np.pi)
        assert found[name] == pytest.approx(np.sqrt(variance), rel=0.02)


@pytest.mark.parametrize("spin", [0.0, 0.035])
def test_state_feedback_warns_once_the_body_has_turned(spin):
    plant = boom(tsg.Damping(stiffness=1e-4))
    law, nodes = tsg.lqr(plant.linearize(), "energy", 1e6), plant.equilibrium.nodes
    velocities = np.cross([0, spin, 0], nodes - nodes.mean(axis=0)) + np.array([0.5, 0, 0])
    with warnings.catch_warnings(action="ignore"):
        run = tsg.simulate(
            plant, np.linspace(0, 1, 51), {"force_x[9]": 10.0}, law, initial={"vel": velocities}
        )
    notes = [note for note in run.notes if "rotation for strain" in note]
    assert len(notes) == (spin > 0)
    for note in notes:
        assert float(note.split(" by ")[1].split("°")[0]) == pytest.approx(np.degrees(spin), rel=0.05)


@pytest.mark.parametrize("ratio", [0.0, 1e-9, 1e-8, 1e-7, 1e-6])
def test_analysis_and_design_agree_on_what_is_undamped(ratio):
    """Two oscillators, of which the actuator reaches one."""
    springs = tsg.Members("springs", "bar", tsg.Material(0.0, 100.0), [[0, 1], [0, 2]], 1.0)
    supports, masses = [([0], "xy"), ([1, 2], "y")], [([1], 1.0), ([2], 2.0)]
    pair = tsg.Structure([[0, 0], [1, 0], [-1, 0]], [springs], supports=supports, masses=masses)
    pair = pair.replace(damping=tsg.Damping(ratio=ratio))
    model = tsg.Plant(pair, ["force_x[1]"], ["ground_x"], ["disp_x[1]"], ["disp_x[2]"]).linearize()
    with warnings.catch_warnings(action="ignore"):
        rms = tsg.stationary_response(model, {"ground_x": 1.0})["disp_x[2]"]
        notes = tsg.lqr(model, "energy", 1.0).notes
    damped = ratio >= 1e-7
    assert tsg.controllability(model).stabilisable == np.isfinite(rms) == damped
    assert any("undamped" in note for note in notes) != damped
