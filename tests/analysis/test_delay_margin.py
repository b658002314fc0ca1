"""What the margins' searches could pass over, against closed forms and a sampled loop built by hand."""

import control
import numpy as np
import pytest
from scipy import linalg
from structures import oscillator

import tsgctrl as tsg
from tsgctrl.analysis import delay_margin
from tsgctrl.analysis.broken_loop import close
from tsgctrl.analysis.sweep import Sweep
from tsgctrl.lti.realization import Realization
from tsgctrl.verification.requirements import Requirements, margin_checks

DT = 0.01


def decoupled(*channels):
    """The sweep of a loop gain with one transfer function for each actuator."""
    system = control.append(*map(control.ss, channels))
    names = tuple(map(str, range(len(channels))))
    return Sweep(close(Realization(system.A, system.B, system.C, system.D, names, names)), system.poles())


def single(omega, ratio):
    """A unit mass, pushed by a force and shaken at its base."""
    structure = oscillator(1.0, omega**2, damping=tsg.Damping(ratio=ratio))
    return tsg.Plant(structure, ["force_x[1]"], ["ground_x"], ["accel_x[1]"], ["disp_x[1]"])


def radius(omega, ratio, law, delay):
    """The spectral radius of `single` under a law. The state is the law's, the motion and the past commands."""
    rates = np.array([[0, 1, 0], [-(omega**2), -2 * ratio * omega, 1], [0, 0, 0]])
    whole = int(delay / DT + 1e-11)
    early, late = (linalg.expm(rates * t)[:2] for t in (delay - whole * DT, (whole + 1) * DT - delay))
    own, motion, past = np.vsplit(np.eye(law.nstates + whole + 3), [law.nstates, law.nstates + 2])
    before = np.vstack([motion, past[-1]])
    read = motion[1:] if law.input_labels == ["vel_x[1]"] else rates[1:2] @ before
    commands = [law.C @ own + law.D @ read, *past[:-1]]
    step = np.vstack(
        [law.A @ own + law.B @ read, late @ np.vstack([early @ before, commands[-1]]), *commands]
    )
    return np.abs(linalg.eigvals(step)).max()


def test_crossovers_in_opposite_directions_do_not_hide_each_other():
    # The gain of the first falls through 1 at 20 rad/s, just as that of the second rises through it.
    rising, falling = 20.002, 20.0
    first = control.tf([-np.hypot(falling, 3.0)], [1, 3.0])
    second = control.tf([-np.hypot(rising, 50.0) / rising, 0], [1, 50.0])
    omega, _ = decoupled(first, second).crossings
    assert np.sort(omega) == pytest.approx([falling, rising], rel=1e-6)


def test_the_disk_margin_finds_the_higher_of_two_nearly_equal_peaks():
    def loop(omega, phase, size):
        return control.tf(
            [size * np.cos(phase) * omega, size * np.sin(phase) * omega**2], [1, 0.02 * omega, omega**2]
        )

    omega = np.r_[np.linspace(9, 11, 20001), np.linspace(90, 110, 20001)]
    for phase in np.linspace(0.3, 1.5, 7):
        sharp = loop(10.0, phase, 0.008)
        peak = np.abs(1 / (1 - sharp(1j * omega)) - 0.5).max()
        # The rival's peak is lower by 0.2 %, and lies on a point of the grid.
        rival = loop(100.0, 0.0, 0.02 * (1 - 1 / (0.998 * peak + 0.5)))
        assert decoupled(sharp, rival).disk()[0] == pytest.approx(1 / peak, rel=1e-4)


def random_loops(count):
    """Stable loops whose mode lies near the Nyquist frequency or above it."""
    rng = np.random.default_rng(3)
    while count:
        omega, ratio = np.pi / DT * rng.uniform(0.7, 3.3), rng.choice([0.01, 0.05])
        gain = rng.choice([-1, 1]) * omega * rng.uniform(0.05, 0.6)
        case = omega, ratio, control.ss([], [], [], [[gain]], DT, inputs="vel_x[1]", outputs="force_x[1]")
        if radius(*case, delay := DT * rng.uniform(0, 2)) < 1:
            count -= 1
            yield case, delay


@pytest.mark.parametrize(("case", "delay"), list(random_loops(12)))
def test_no_delay_below_the_margin_is_unstable(case, delay):
    model = single(*case[:2]).linearize()
    margin = tsg.margins(model, case[2], hardware=tsg.Hardware(delay=delay)).delay_margin
    assert max(radius(*case, delay + extra) for extra in np.linspace(0, 0.999 * min(margin, 0.1), 100)) < 1
    assert np.isinf(margin) or radius(*case, delay + 1.001 * margin) > 1


@pytest.mark.parametrize("dt", [0, DT])
def test_the_poles_correct_a_margin_that_is_too_large(monkeypatch, dt):
    monkeypatch.setattr(Sweep, "nearest_delay", lambda self: 0.3)
    monkeypatch.setattr(delay_margin, "_sampled_delay_margin", lambda loop, sweep: 0.3)
    dashpot = control.ss([], [], [], [[-15.0]], dt, inputs="vel_x[1]", outputs="force_x[1]")
    margin = tsg.margins(single(10.0, 0.0).linearize(), dashpot).delay_margin
    # It crosses over at 20 rad/s with 90° to spare, and a hold lags by half a sample.
    assert margin == pytest.approx(np.pi / 40 - dt / 2, rel=2e-3)


@pytest.mark.parametrize(("delay", "doubtful"), [(DT, True), (DT + 1e-9, True), (1.02 * DT, False)])
def test_stability_that_needs_the_whole_sample_of_delay_is_undecided(delay, doubtful):
    plant, meant = single(100.0, 0.01), tsg.Hardware(sample_time=DT, delay=DT, noise=1e-3)
    levels = {"ground_x": 1.0, "force_x[1]": 0.1}
    case = 100.0, 0.01, tsg.lqg(plant.linearize(), "energy", 1e-4, disturbances=levels, hardware=meant)
    assert radius(*case, delay) < 1 < radius(*case, DT - 1e-9)
    hardware = tsg.Hardware(delay=delay)
    found = tsg.margins(plant.linearize(), case[2], hardware=hardware)
    check = margin_checks(Requirements(), found)[0]
    assert found.stable and found.fails_with_less_delay == doubtful
    assert (check.passed, check.undecided) == (not doubtful, doubtful)
    assert not doubtful or "bandwidth" in check.reason
    assert any("just short" in note for note in case[2].notes)
