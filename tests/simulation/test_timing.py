"""One timing for sampled controllers, and continuous delays from a nanosecond to many periods."""

import control
import numpy as np
import pytest
from scipy import linalg, optimize
from structures import oscillator

import tsgctrl as tsg

FORCE, DT, TIMES = "force_x[1]", 0.01, np.linspace(0, 0.6, 61)
READS = ["vel_x[1]", "accel_x[1]", FORCE]
PLANT = tsg.Plant(oscillator(), [FORCE], ["ground_x"], READS[:2], ["disp_x[1]"])  # m = 2 kg, k = 800 N/m
MODEL = PLANT.linearize()
WAYS = {"explicit": (PLANT, "explicit"), "implicit": (PLANT, "implicit"), "linear": (MODEL, "auto")}
GAINS = np.array([-6.0, -0.8, 0.1])
# Each delay, with the whole samples and the fraction of one that it stands for.
DELAYS = [(d, 0, d / DT) for d in (0, 1e-12, 1e-9, 1e-6, 0.004)]
DELAYS += [(DT - 1e-9, 0, 1 - 1e-7), (DT, 1, 0), (DT + 1e-9, 1, 1e-7), (0.1 * 0.3, 3, 0), (0.3 - 0.27, 3, 0)]


def gain(values, dt=0):
    return control.ss([], [], [], [values], dt, inputs=READS, outputs=[FORCE])


def run(way, controller, delay, **options):
    subject, method = WAYS[way]
    hardware = tsg.Hardware(delay=delay, sample_time=options.pop("sample_time", None))
    return tsg.simulate(
        subject, TIMES, {"ground_x": 1.0}, controller, hardware=hardware, method=method, **options
    )


def recursion(whole, fraction, gains=GAINS):
    """The exact step of [x, v, ground, past commands from the oldest on]. The accelerometer is absolute."""
    rates = np.array([[0, 1, 0, 0], [-400, 0, -1, 0.5], [0] * 4, [0] * 4])
    now = np.eye(4 + whole)
    command = gains @ [now[1], -400 * now[0] + 0.5 * now[3], now[3]]
    line = np.vstack([now[3:], command])
    state = linalg.expm(rates * fraction * DT)[:3] @ now[:4]
    state = linalg.expm(rates * (1 - fraction) * DT)[:3] @ np.vstack([state, line[1]])
    return np.vstack([state, line[1:]])


def radius(whole, fraction, gains=GAINS):
    step = np.delete(np.delete(recursion(whole, fraction, gains), 2, 0), 2, 1)
    return np.abs(linalg.eigvals(step)).max()


@pytest.mark.parametrize("delay, whole, fraction", DELAYS)
def test_every_run_and_the_poles_follow_the_exact_recursion(delay, whole, fraction):
    step = recursion(whole, fraction)
    expected = np.array([np.linalg.matrix_power(step, k)[0, 2] for k in range(len(TIMES))])
    for way in WAYS:
        found = run(way, gain(GAINS, DT), delay)["disp_x[1]"]
        assert found == pytest.approx(
            expected, abs=(1e-6 if way == "linear" else 2e-3) * np.abs(expected).max()
        )
    poles = tsg.margins(MODEL, gain(GAINS), hardware=tsg.Hardware(sample_time=DT, delay=delay)).poles
    assert np.exp(poles.real.max() * DT) == pytest.approx(radius(whole, fraction), rel=1e-9)


@pytest.mark.parametrize("delay", [0, 1e-9, DT])
def test_a_function_is_timed_as_its_matrices_are(delay):
    found = run("explicit", lambda t, y: -6 * y[READS[0]] - 0.8 * y[READS[1]], delay, sample_time=DT)
    expected = run("linear", gain([-6, -0.8, 0], DT), DT * round(delay / DT))
    assert found[FORCE] == pytest.approx(expected[FORCE], abs=1e-3 * expected.peak(FORCE))


@pytest.mark.parametrize("gains", [GAINS, [-30, 0.5, 0], [-10, -1.7, 0], [-60, -0.3, 0.2]])
@pytest.mark.parametrize("delay", [0, 1e-9, 0.003])
def test_the_delay_margin_ends_at_the_first_unstable_delay(gains, delay):
    found = tsg.margins(MODEL, gain(gains, DT), hardware=tsg.Hardware(delay=delay))
    delays = np.arange(round(1e4 * delay), 3000)
    first = next(k for k in delays if radius(k // 100, k % 100 / 100, np.array(gains)) >= 1)
    assert delay + found.delay_margin == pytest.approx(1e-4 * first, abs=1.1e-4)


@pytest.mark.parametrize("delay, whole", [(0, 0), (1e-9, 0), (DT, 1)])
def test_the_random_response_of_the_command_is_that_of_the_recursion(delay, whole):
    step = np.delete(np.delete(recursion(whole, 0), 2, 0), 2, 1)
    held = [0, 0, 0, 1] if whole else [(1 - np.cos(20 * DT)) / 800, np.sin(20 * DT) / 40, 1]
    noise = np.outer(held, held) * (GAINS[0] * 1e-3) ** 2 / (2 * DT)
    hardware = tsg.Hardware(delay=delay, noise={READS[0]: 1e-3})
    found = tsg.stationary_response(MODEL, {}, gain(GAINS, DT), hardware=hardware)
    assert found[FORCE] ** 2 == pytest.approx(linalg.solve_discrete_lyapunov(step, noise)[-1, -1], rel=1e-5)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("gains", [[-6, 0, 0], [-6, -1.8, 0], [-6, 0.8, 0.3]])
def test_a_nanosecond_changes_neither_a_continuous_run_nor_its_step(way, gains):
    found, expected = (run(way, gain(gains), delay) for delay in (1e-9, 0))
    for name in ("disp_x[1]", FORCE):
        assert found[name] == pytest.approx(expected[name], abs=1e-3 * expected.peak(name))
    assert found.step > 0.4 * expected.step


@pytest.mark.parametrize("method", ["rk4", "bathe"])
@pytest.mark.parametrize("added", [0.0, 1.0])
def test_a_delay_within_the_step_acts_and_its_error_shrinks_with_the_step(method, added):
    delay = 5e-5
    law = control.ss([], [], [], [[-800, -added]], inputs=["disp_x[1]", READS[1]], outputs=[FORCE])
    lag = control.tf(*control.pade(delay, 3))
    loop = control.feedback(control.tf([1], [2, 0, 800]), control.tf([added, 0, 800], [1]) * lag)
    exact = control.step_response(-(2 + added * lag) * loop, TIMES).outputs
    options = {"hardware": tsg.Hardware(delay=delay), "method": method}
    errors = [
        np.abs(
            tsg.simulate(PLANT, TIMES, {"ground_x": 1.0}, law, step=h, **options)["disp_x[1]"] - exact
        ).max()
        for h in (1e-3, 5e-4, 2.5e-4)
    ]
    assert errors[2] < 0.7 * errors[1] < 0.7**2 * errors[0]
    assert errors[2] < 0.2 * np.abs(run("linear", law, 0)["disp_x[1]"] - exact).max()


@pytest.mark.parametrize("delay", [1e-12, 1e-9, 1e-6, 1e-4, 0.05])
def test_a_continuous_delay_moves_the_pole_as_the_characteristic_equation_says(delay):
    root = optimize.newton(
        lambda s: 2 * s**2 + 800 + (0.2 * s + 0.5 * s**2) * np.exp(-s * delay), 18j, tol=1e-13
    )
    found = tsg.margins(MODEL, gain([-0.2, -0.5, 0]), hardware=tsg.Hardware(delay=delay))
    assert found.stable
    assert np.abs(found.poles - root).min() < 1e-7


@pytest.mark.parametrize("delay", [0, 1e-9, 1e-3, 3.0])
def test_a_direct_gain_above_one_is_unstable_at_every_delay(delay):
    found = tsg.margins(MODEL, gain([-6, -3, 0]), hardware=tsg.Hardware(delay=delay))
    assert (found.stable, found.fails_with_any_delay, found.delay_margin) == (False, True, 0)
    assert "any delay" in found.summary()


def test_stability_behind_long_delays_is_that_of_the_argument_principle():
    rng, s, seen = np.random.default_rng(1), 1j * np.linspace(0, 400, 80_001), set()
    model = tsg.Plant(oscillator(damping=tsg.Damping(ratio=0.01)), [FORCE], sensors=READS[:2]).linearize()
    for damper, delay in zip(rng.uniform(0.8, 1.1, 8), rng.uniform(0.5, 6, 8), strict=True):
        turn = np.unwrap(np.angle(2 * s**2 + 0.8 * s + 800 + damper * s * np.exp(-s * delay)))[-1]
        stable = tsg.margins(model, gain([-damper, 0, 0]), hardware=tsg.Hardware(delay=delay)).stable
        assert stable == (round(turn / np.pi) == 1)
        seen.add(stable)
    assert seen == {True, False}


def test_a_design_that_dropped_no_mode_has_no_spillover():
    def model(stiffness):
        return tsg.Plant(oscillator(stiffness=stiffness), [FORCE], sensors=["disp_x[1]"]).linearize()

    design = tsg.lqg(
        model(800.0), allowed={"disp_x[1]": 1e-3, FORCE: 10.0}, noise=1e-4, disturbances={FORCE: 1.0}
    )
    found = [tsg.margins(model(stiffness), design) for stiffness in (800.0, 8.0, 8e4)]
    assert found[0].stable and not all(each.stable for each in found)
    assert not any(each.spillover or "spillover" in each.summary() for each in found)
