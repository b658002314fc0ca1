"""Velocity feedback against dashpots."""

import numpy as np
import pytest
from scipy import linalg
from structures import oscillator, prism, tower, truss

import tsgctrl as tsg


def test_ratio_gives_the_dashpot_of_the_closed_form():
    dashpot = 2 * 0.3 * np.sqrt(2.0 * 800.0)
    for actuator, gain in (("force_x[1]", dashpot), ("rest_length[0]", dashpot / 800.0)):
        found = tsg.velocity_feedback(tsg.Plant(oscillator(), [actuator]).linearize(), ratio=0.3)
        assert found.input_labels == ["vel_x[1]"]
        assert found.D[0, 0] == pytest.approx(-gain, rel=1e-8)


@pytest.mark.parametrize("structure", [tower(), prism()])
@pytest.mark.parametrize("gain", [1e-3, 1.0])
def test_rest_lengths_add_a_symmetric_positive_damping_matrix(structure, gain):
    model = tsg.Plant(tsg.equilibrium(structure), ["rest_length[verticals]"]).linearize()
    found, system = tsg.velocity_feedback(model, gain), model.state_space()
    reads = np.eye(36)[[system.state_labels.index(name) for name in found.input_labels]]
    damping = -model.M_aa @ (system.B @ found.D @ reads)[18:, 18:]
    np.testing.assert_allclose(damping, damping.T, atol=1e-9 * damping.max())
    assert linalg.eigvalsh(damping)[0] > -1e-9 * damping.max()
    margins = tsg.margins(model, found)
    assert margins.stable and margins.disk_margin == pytest.approx(2.0, rel=1e-3)  # passive, so ±90°


def test_ratio_on_the_truss_and_its_limit():
    model = tsg.Plant(truss(), ["rest_length[0]", "rest_length[31]"]).linearize()
    poles = tsg.margins(model, tsg.velocity_feedback(model, ratio=0.05)).poles
    lowest = poles[poles.imag > 1][0]
    assert -lowest.real / abs(lowest) == pytest.approx(0.05, rel=1e-6)
    with pytest.raises(tsg.InputError, match="at most"):
        tsg.velocity_feedback(model, ratio=0.9)


def test_slow_sampling_warns():
    model = tsg.Plant(oscillator(), ["force_x[1]"]).linearize()
    assert not tsg.velocity_feedback(model, 10.0, sample_time=0.01).notes
    with pytest.warns(tsg.TsgWarning, match="unstable"):
        tsg.velocity_feedback(model, 500.0, sample_time=0.01)


@pytest.mark.parametrize(
    ("actuator", "arguments", "message"),
    [
        ("force_x[1]", {}, "either gain"),
        ("force_x[1]", {"gain": 1.0, "ratio": 0.1}, "either gain"),
        ("force_x[1]", {"gain": -1.0}, "positive"),
        ("force_x[1]", {"ratio": 1.5}, "between"),
        ("ground_x", {"gain": 1.0}, "no velocity of its own"),
    ],
)
def test_bad_arguments(actuator, arguments, message):
    with pytest.raises(tsg.InputError, match=message):
        tsg.velocity_feedback(tsg.Plant(oscillator(), [actuator]).linearize(), **arguments)
