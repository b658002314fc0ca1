"""Designs for sampling, delay and lag, against augmented models that are built here from SciPy alone."""

from functools import cache

import numpy as np
import pytest
from scipy import linalg, optimize
from structures import oscillator, prism, tower

import tsgctrl as tsg

VERTICALS = "rest_length[verticals]"
DT, HERTZ = 0.02, 4.0
# The first actuator lags. The second does not, so the accelerometer and the tension feel it at once.
LAG = {"force_x[1]": HERTZ}
ALLOWED = {"disp_x[1]": 0.01, "tension[0]": 20.0, "force_x[1]": 5.0, "rest_length[0]": 0.004}
LEVELS = {"ground_x": 1.0, "force_x[1]": 0.3, "rest_length[0]": 1e-3}
OUTPUT_FEEDBACK = {"allowed": ALLOWED, "noise": 0.2, "disturbances": LEVELS}
DELAYS = [0.0, 0.3 * DT, DT, 2.6 * DT]

# The oscillator below by hand: m = 2 kg, k = 800 N/m and 2 % damping. The states are the displacement, the
# velocity and the lagged force; a row acts on those and then on the two commands as they arrive.
RATE = 2 * np.pi * HERTZ
MOTION = np.array([[0, 1, 0, 0, 0], [-400, -0.8, 0.5, 0, 400], [0, 0, -RATE, RATE, 0], [0] * 5, [0] * 5])
DISP, TENSION, ACCEL = np.eye(5)[0], np.array([800.0, 0, 0, 0, -800]), MOTION[1]
WEIGHED = np.array([DISP / 0.01, TENSION / 20, np.eye(5)[3] / 5, np.eye(5)[4] / 0.004])


@cache
def small():
    structure = oscillator(damping=tsg.Damping(ratio=0.02))
    actuators = ["force_x[1]", "rest_length[0]"]
    return tsg.Plant(structure, actuators, ["ground_x"], ["accel_x[1]"], ["disp_x[1]"]).linearize()


@cache
def shaken_tower():
    eq, sensors = tsg.equilibrium(tower(tsg.Damping(ratio=0.01))), ["accel_x[top]", "accel_y[top]"]
    return tsg.Plant(eq, [VERTICALS], ["ground_x"], sensors, ["disp_x[top]"]).linearize()


def one_period(delay):
    """The step, the exact cost and the signals at a sample, on the state, the past commands and the new one."""
    whole, part = divmod(round(delay / DT, 9), 1)
    width = 3 + 2 * (int(whole) + 2)
    state, cost, (nodes, weights) = np.eye(3, width), 0.0, np.polynomial.legendre.leggauss(12)
    for k, span in enumerate([part * DT, (1 - part) * DT]):
        start = np.vstack([state, np.eye(2, width, 3 + 2 * k)])
        for node, weight in zip(nodes, weights, strict=True):
            rows = WEIGHED @ linalg.expm(MOTION * span * (node + 1) / 2) @ start
            cost = cost + weight * span / 2 * rows.T @ rows
        state = (linalg.expm(MOTION * span) @ start)[:3]
    return np.vstack([state, np.eye(width - 5, width, 5)]), cost, np.eye(5, width - 2)


def optimal(step, cost):
    size = len(step)
    A, B, N, R = step[:, :size], step[:, size:], cost[:size, size:], cost[size:, size:]
    P = linalg.solve_discrete_are(A, B, cost[:size, :size], R, s=N)
    return np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + N.T)


def response_of_state_feedback(step, gain, read, z):
    """The response of the law that reads some states, and runs its own copy of the others."""
    copied = np.setdiff1d(np.arange(len(step)), read)
    A, B = step[np.ix_(copied, copied)], step[copied, len(step) :]
    inner = gain[:, copied] @ np.linalg.solve(z * np.eye(len(A)) - A, B)
    return -np.linalg.solve(np.eye(2) + inner, gain[:, read])


POINTS = np.exp(1j * np.array([0.01, 0.4, 2.0]))


@pytest.mark.parametrize("delay", DELAYS)
def test_sampled_lqr_minimises_the_exact_integral_behind_the_delay(delay):
    hardware = tsg.Hardware(sample_time=DT, delay=delay, bandwidth=LAG)
    found = tsg.lqr(small(), allowed=ALLOWED, hardware=hardware)
    step, cost, _ = one_period(delay)
    gain = optimal(step, cost)
    np.testing.assert_allclose(found.gain, gain[:, :2], rtol=1e-7)
    for z in POINTS:
        np.testing.assert_allclose(found(z), response_of_state_feedback(step, gain, [0, 1], z), rtol=1e-7)
    assert found.residual < 1e-10 and tsg.margins(small(), found, hardware=hardware).stable


@pytest.mark.parametrize("delay", DELAYS)
def test_sampled_lqi_sums_the_readings_that_hold_the_command_before(delay):
    hardware = tsg.Hardware(sample_time=DT, delay=delay, bandwidth=LAG)
    found = tsg.lqi(small(), track={"tension[0]": 0.5}, allowed=ALLOWED, hardware=hardware)
    step, cost, signals = one_period(delay)
    step = np.vstack([np.r_[1.0, DT * TENSION @ signals, 0, 0], np.pad(step, ((0, 0), (1, 0)))])
    gain = optimal(step, linalg.block_diag(DT / 0.5**2, cost))
    assert found.input_labels == ["disp_x[1]", "vel_x[1]", "tension[0]", "ref_tension[0]"]
    for z in POINTS:
        expected = response_of_state_feedback(step, gain, [1, 2, 0], z) * [1, 1, DT / (z - 1)]
        np.testing.assert_allclose(found(z)[:, :3], expected, rtol=1e-6)
    assert tsg.margins(small(), found, hardware=hardware).stable


LOADS = np.array([[0, 0, 0], [-1, 0.5, 400]])  # of the ground and of the actuators' errors, on the structure


def held_loads(delay):
    """The effect over a period of the last errors and of the new loads. Errors change as the commands arrive."""
    part = round(delay / DT, 9) % 1
    whole, late = (
        linalg.expm(np.block([[MOTION[:2, :2], LOADS], [np.zeros((3, 5))]]) * span * DT)[:2, 2:]
        for span in (1, 1 - part)
    )
    return (whole - late)[:, 1:], np.c_[whole[:, 0], late[:, 1:]]


def sampled_filter(delay):
    """The model with two last states for the actuators' last errors, its Kalman gain and its regulator."""
    (step, cost, signals), (old, new) = one_period(delay), held_loads(delay)
    size = len(step)
    G = np.vstack([new, np.zeros((size - 2, 3)), np.eye(3)[1:]]) * list(LEVELS.values())
    A, B = np.pad(step[:, :size], (0, 2)), np.pad(step[:, size:], ((0, 2), (0, 0)))
    A[:2, size:], C = old, np.r_[ACCEL @ signals, LOADS[1, 1:]][None]
    P = linalg.solve_discrete_are(A.T, C.T, G @ G.T, 0.2**2)
    return A, B, C, A @ P @ C.T / (C @ P @ C.T + 0.2**2), np.pad(optimal(step, cost), ((0, 0), (0, 2)))


@pytest.mark.parametrize("delay", DELAYS)
def test_sampled_lqg_and_kalman_are_those_of_the_augmented_model(delay):
    hardware = tsg.Hardware(sample_time=DT, delay=delay, bandwidth=LAG, noise=0.2)
    A, B, C, L, K = sampled_filter(delay)
    found = tsg.lqg(small(), allowed=ALLOWED, disturbances=LEVELS, hardware=hardware)
    estimator = tsg.kalman(small(), disturbances=LEVELS, outputs=["tension[0]"], hardware=hardware)
    tension = np.r_[TENSION @ one_period(delay)[2], 0, 0]
    for z in POINTS:
        shifted = z * np.eye(len(A)) - A + L @ C
        np.testing.assert_allclose(found(z), -K @ np.linalg.solve(shifted + B @ K, L), rtol=1e-6)
        expected = tension @ np.linalg.solve(shifted, np.hstack([L, B]))
        np.testing.assert_allclose(estimator(z)[0], expected, rtol=1e-6)
    # By the separation principle, the loop that margins builds has the regulator's poles and the filter's.
    poles = np.exp(tsg.margins(small(), found, hardware=hardware).poles * DT)
    for pole in np.r_[linalg.eigvals(A - B @ K), linalg.eigvals(A - L @ C)]:
        assert abs(pole) < 0.05 or np.abs(poles - pole).min() < 1e-6


@pytest.mark.parametrize("delay", [0.0, 0.01, 0.08])
def test_continuous_lqr_is_the_predictor_of_the_exact_delay(delay):
    found = tsg.lqr(small(), allowed=ALLOWED, hardware=tsg.Hardware(delay=delay, bandwidth=LAG))
    A, B, weight = MOTION[:3, :3], MOTION[:3, 3:], WEIGHED.T @ WEIGHED
    P = linalg.solve_continuous_are(A, B, weight[:3, :3], weight[3:, 3:], s=weight[:3, 3:])
    K, onward = np.linalg.solve(weight[3:, 3:], B.T @ P + weight[3:, :3]), linalg.expm(A * delay)
    for s in (0.3j, 15j, 60j):
        lag = np.exp(-s * delay) * np.array([[RATE / (s + RATE), 0]])
        waiting = np.linalg.solve(s * np.eye(3) - A, np.eye(3) - onward * np.exp(-s * delay)) @ B
        expected = -np.linalg.solve(np.eye(2) + K @ (waiting + onward[:, 2:] @ lag), K @ onward[:, :2])
        np.testing.assert_allclose(found(s), expected, rtol=1e-5)


def peak_gain(controller, hardware):
    """The largest gain from the disturbances and the noise to the allowed signals, from responses alone."""
    delay, dt, eye = hardware.delay, hardware.sample_time, np.eye(2)
    A = MOTION[:2, :2]
    C, direct = np.array([DISP, TENSION, ACCEL]), np.array([[0, 0, 0], [0, 0, -800], [0, 0.5, 400]])
    if dt:
        step, _, signals = one_period(delay)
        old, new = held_loads(delay)

    def gain(omega):
        if dt:
            s = np.exp(1j * omega * dt)
            outside = (
                C[:, :2] @ np.linalg.solve(s * eye - step[:2, :2], new + np.c_[[0, 0], old] / s) + direct / s
            )
            driven = C @ signals @ np.linalg.solve(s * np.eye(len(step)) - step[:, :-2], step[:, -2:])
        else:
            s = 1j * omega
            outside = C[:, :2] @ np.linalg.solve(s * eye - A, LOADS) + direct
            driven = outside[:, 1:] * [RATE / (s + RATE), 1] * np.exp(-s * delay)
        K, outside = controller(s), np.c_[outside * list(LEVELS.values()), [0, 0, 0.2]]
        commands = np.linalg.solve(eye - K @ driven[2:], K @ outside[2:])
        closed = np.vstack([outside[:2] + driven[:2] @ commands, commands])
        return np.linalg.norm(closed / np.array(list(ALLOWED.values()))[:, None], 2)

    return max(map(gain, np.linspace(0.01, np.pi / DT, 400)))


@pytest.mark.parametrize(("dt", "delay"), [(DT, 0.0), (DT, 2.6 * DT), (None, 0.05)])
def test_hinf_norm_is_that_of_the_loop_with_the_hardware(dt, delay):
    hardware = tsg.Hardware(sample_time=dt, delay=delay, bandwidth=LAG)
    found = tsg.hinf(small(), **OUTPUT_FEEDBACK, hardware=hardware)
    assert tsg.margins(small(), found, hardware=hardware).stable
    assert found.gamma == pytest.approx(peak_gain(found, hardware), rel=2e-3)
    rival = tsg.lqg(small(), **OUTPUT_FEEDBACK, hardware=hardware)
    assert found.gamma < 1.11 * peak_gain(rival, hardware)


DESIGNS = {
    "lqr": lambda **timing: tsg.lqr(small(), allowed=ALLOWED, **timing),
    "lqi": lambda **timing: tsg.lqi(small(), track={"tension[0]": 0.5}, allowed=ALLOWED, **timing),
    "lqg": lambda **timing: tsg.lqg(small(), **OUTPUT_FEEDBACK, **timing),
    "hinf": lambda **timing: tsg.hinf(small(), **OUTPUT_FEEDBACK, **timing),
    "kalman": lambda **timing: tsg.kalman(small(), noise=0.2, disturbances=LEVELS, **timing),
}


@pytest.mark.parametrize("dt", [None, DT])
@pytest.mark.parametrize("method", DESIGNS)
def test_designs_tend_to_the_ideal_one_as_delay_and_lag_vanish(method, dt):
    point = np.exp(15j * dt) if dt else 15j
    ideal = DESIGNS[method](sample_time=dt)(point)
    scale = np.outer(np.abs(ideal).max(axis=1), np.ones(ideal.shape[1]))
    for time in (1e-4, 1e-6, 1e-9, 1e-14):
        for hardware in (tsg.Hardware(delay=time), tsg.Hardware(bandwidth=1 / (2 * np.pi * time))):
            gap = np.abs(DESIGNS[method](sample_time=dt, hardware=hardware)(point) - ideal) / scale
            # The bisection of an H∞ design ends within 1 % of the least norm.
            assert gap.max() < 1000 * time + (0.03 if method == "hinf" else 1e-9)


def desk():
    shape = tsg.shapes.prism(3, radius=0.15, height=0.4, prestress=40)
    carbon, cord = tsg.Material(1600.0, 1.2e11), tsg.Material(1100.0, 2e8)
    members = [
        tsg.Members(
            group.group,
            group.kind,
            carbon if group.kind == "bar" else cord,
            group.nodes,
            2.8e-5 if group.kind == "bar" else 2e-6,
            force=group.force,
        )
        for group in shape.members
    ]
    structure = shape.replace(
        members=members,
        supports=[([0, 1, 2], "xyz")],
        masses=[([3, 4, 5], 0.1)],
        gravity=[0, 0, -9.8],
        damping=tsg.Damping(ratio=0.01),
    )
    sensors = ["accel_x[3]", "accel_y[3]", "accel_z[3]", "tension[verticals]"]
    return tsg.Plant(tsg.equilibrium(structure), [VERTICALS], ["ground_x"], sensors, ["disp_x[3]"])


@pytest.mark.parametrize("design", [tsg.lqg, tsg.hinf])
def test_a_sampled_design_reads_then_acts_with_no_hardware_given(design):
    plant = desk()
    model, times = plant.linearize(), np.arange(201) * 0.01
    allowed, levels = {"disp_x[3]": 1e-3, VERTICALS: 2e-3}, {"ground_x": 0.1, VERTICALS: 1e-4}
    found = design(model, allowed=allowed, noise=1e-2, disturbances=levels, sample_time=0.01)
    at_once, later = (tsg.margins(model, found, hardware=tsg.Hardware(delay=delay)) for delay in (0, 1e-9))
    assert at_once.stable and later.stable
    assert later.phase_margin == pytest.approx(at_once.phase_margin, rel=1e-3)
    system, state = model.state_space().sample(0.01)[1:, :], np.ones(model.order) * 1e-4
    own, command, sizes = np.zeros(found.nstates), np.zeros(3), []
    for _ in times:
        reading = system.C @ state + system.D[:, 1:] @ command
        own, command = found.A @ own + found.B @ reading, found.C @ own + found.D @ reading
        state = system.A @ state + system.B[:, 1:] @ command
        sizes.append(np.abs(command).max())
    assert max(sizes[-20:]) < 0.1 * max(sizes[:20])


def test_a_filter_needs_no_actuators():
    model = small().plant.replace(actuators=[]).linearize()
    for dt in (None, DT):
        hardware = tsg.Hardware(sample_time=dt, delay=0.03, bandwidth=HERTZ, noise=0.2)
        ideal = tsg.kalman(model, noise=0.2, disturbances=1.0, sample_time=dt)
        np.testing.assert_array_equal(tsg.kalman(model, disturbances=1.0, hardware=hardware).B, ideal.B)


def test_a_continuous_filter_follows_commands_through_the_delay_and_the_lag():
    hardware = tsg.Hardware(delay=0.5, bandwidth=LAG, noise=0.2)
    found = tsg.kalman(small(), disturbances=LEVELS, outputs=["tension[0]"], hardware=hardware)
    for s in (3j, 19j):
        states = np.vstack([np.linalg.solve(s * np.eye(3) - MOTION[:3, :3], MOTION[:3, 3:]), np.eye(2)])
        true = states * np.exp(-0.5 * s)
        np.testing.assert_allclose(
            found(s)[0] @ np.vstack([ACCEL @ true, np.eye(2)]), TENSION @ true, rtol=1e-4
        )


def test_a_continuous_design_is_refined_until_it_holds_under_the_true_delay():
    model, hardware = small(), tsg.Hardware(delay=0.3)
    found = tsg.lqg(model, **OUTPUT_FEEDBACK, hardware=hardware)
    assert found.nstates > 2 + 2 * 8 and tsg.margins(model, found, hardware=hardware).stable
    assert not tsg.margins(model, tsg.lqg(model, **OUTPUT_FEEDBACK), hardware=hardware).stable


def test_a_delay_of_very_many_cycles_is_noted_and_then_refused():
    assert "approximates the delay" in str(
        tsg.lqr(small(), allowed=ALLOWED, hardware=tsg.Hardware(delay=5.0))
    )
    undamped = tsg.Plant(oscillator(), ["force_x[1]"]).linearize()
    with pytest.raises(tsg.SolverError, match="Give the hardware a sample_time"):
        tsg.lqr(undamped, R=0.01, hardware=tsg.Hardware(delay=9.0))


def test_the_tower_behind_slow_winches_needs_a_design_that_knows_them():
    model, hardware = shaken_tower(), tsg.Hardware(sample_time=0.01, delay=0.01, bandwidth=10.0, noise=1e-3)
    weights = {"R": 1e5, "disturbances": {"ground_x": 0.2, VERTICALS: 1e-4}}
    unaware = tsg.lqg(model, noise=1e-3, sample_time=0.01, **weights)
    assert not tsg.margins(model, unaware, hardware=hardware).stable
    assert tsg.margins(model, tsg.lqg(model, hardware=hardware, **weights), hardware=hardware).stable


@pytest.mark.parametrize("reduction", ["modal", "balanced"])
@pytest.mark.parametrize("design", [tsg.lqr, tsg.lqg])
def test_a_reduced_model_is_designed_on_as_a_full_one_is(design, reduction):
    model, hardware = shaken_tower(), tsg.Hardware(sample_time=0.02, delay=0.03, bandwidth=5.0, noise=1e-3)
    reduced = model.reduce(16, method=reduction)
    levels = {"disturbances": {"ground_x": 0.2, VERTICALS: 0.05}} if design is tsg.lqg else {}
    found = design(reduced, R=1e8, hardware=hardware, **levels)
    assert found.nstates <= 16 * (design is tsg.lqg) + 3 * 6
    assert tsg.margins(reduced, found, hardware=hardware).stable
    assert found.gain.shape == (6, 36) and found.residual < 1e-9


@pytest.mark.parametrize("dt", [None, DT])
def test_anti_windup_holds_the_integrators_and_the_copies_of_the_hardware(dt):
    plant = small().plant.replace(actuators=["force_x[1]"])
    timing = {"sample_time": dt, "delay": 0.03, "bandwidth": HERTZ, "stroke": 4.0}
    allowed = {"force_x[1]": 5.0, "vel_x[1]": 0.1}
    found = tsg.lqi(
        plant.linearize(), track={"disp_x[1]": 2e-3}, allowed=allowed, hardware=tsg.Hardware(**timing)
    )
    times = np.arange(0, 8, 0.02)
    reference = {"ref_disp_x[1]": np.where(times < 4, 0.02, 0.002)}  # The stroke reaches 0.005 m.
    held, wound = (
        tsg.simulate(plant, times, reference, found, hardware=tsg.Hardware(**timing, antiwindup=on))
        for on in (True, False)
    )
    assert held["disp_x[1]"][times > 6.5] == pytest.approx(0.002, rel=0.01)
    assert wound["force_x[1]"][-1] == pytest.approx(4.0)


def test_a_controller_that_is_unstable_by_itself_says_so_if_actuators_can_saturate():
    def design(**limits):
        weights = {"disp_x[1]": 1e-4, "force_x[1]": 5.0, "rest_length[0]": 0.004}
        return tsg.lqr(small(), allowed=weights, hardware=tsg.Hardware(sample_time=DT, delay=0.1, **limits))

    assert np.abs(design().poles()).max() > 1 and not design().notes
    assert "unstable by itself" in design(stroke=1.0).notes[0]


@pytest.mark.parametrize("method", DESIGNS)
def test_arguments_that_contradict_the_hardware(method):
    with pytest.raises(tsg.InputError, match=r"sample_time is 0.01 s, but the hardware's .* 0.02 s"):
        DESIGNS[method](sample_time=0.01, hardware=tsg.Hardware(sample_time=DT))
    with pytest.raises(tsg.InputError, match=r"must be a tsgctrl\.Hardware"):
        DESIGNS[method](hardware={"delay": 0.1})
    with pytest.raises(tsg.InputError, match="takes 100000 states on each of 2 actuators"):
        DESIGNS[method](hardware=tsg.Hardware(sample_time=1e-5, delay=1.0))
    own = DESIGNS[method](sample_time=DT, hardware=tsg.Hardware(sample_time=DT, noise=7.0))
    np.testing.assert_array_equal(own.B, DESIGNS[method](sample_time=DT).B)


def test_a_controller_records_its_settings():
    hardware = tsg.Hardware(sample_time=DT, delay=0.03, bandwidth=LAG, noise=0.2)
    assert tsg.lqg(small(), R=[1.0, 2e6], disturbances=1.5, hardware=hardware).settings == {
        "Q": "energy",
        "R": "the diagonal 1, 2e+06",
        "noise": "0.2",
        "disturbances": "1.5",
        "sample_time": "0.02 s",
        "delay": "0.03 s",
        "bandwidth": "force_x[1] = 4 Hz",
    }
    with pytest.raises(tsg.InputError, match=r"no noise on accel_x\[1\].*or in the hardware"):
        tsg.lqg(small(), R=1.0, disturbances=1.5, hardware=tsg.Hardware(delay=0.03))


def free_design(watched, sensor, damping, disturbance="force_z[3]"):
    plant = tsg.Plant(prism(damping=damping), [VERTICALS], [disturbance], [sensor], [watched])
    levels = {disturbance: 1.0, VERTICALS: 1e-4}
    found = tsg.hinf(
        plant.linearize(), allowed={watched: 1e-3, VERTICALS: 1e-3}, noise=1e-4, disturbances=levels
    )
    system = plant.linearize().state_space()

    def gain(omega):
        G, K = system(1j * omega), found(1j * omega)
        outside = np.c_[G * [1.0, 1e-4, 1e-4, 1e-4], [0, 1e-4]]
        commands = np.linalg.solve(np.eye(3) - K @ G[1:, 1:], K @ outside[1:])
        return np.linalg.norm(np.vstack([outside[:1] + G[:1, 1:] @ commands, commands]), 2) / 1e-3

    return found, gain


@pytest.mark.parametrize(
    ("watched", "sensor", "drifting"),
    [
        ("disp_z[4]", "length[3]", "disp_z[4]"),
        ("vel_z[4]", "length[3]", "vel_z[4]"),
        ("length[3]", "disp_z[3]", "disp_z[3]"),
    ],
)
def test_hinf_norm_is_infinite_where_a_signal_follows_a_drift(watched, sensor, drifting):
    found, gain = free_design(watched, sensor, tsg.Damping(ratio=0.01))
    assert gain(1e-3) > 9 * gain(1e-2)
    assert found.gamma == np.inf and f"and {drifting} would follow" in str(found)


@pytest.mark.parametrize(
    ("watched", "damping", "disturbance"),
    [
        ("accel_z[4]", tsg.Damping(ratio=0.01), "force_z[3]"),
        ("vel_z[4]", tsg.Damping(mass=0.3, stiffness=1e-4), "force_z[3]"),
        ("disp_z[4]", tsg.Damping(ratio=0.01), "rest_length[3]"),
    ],
)
def test_hinf_norm_includes_rigid_body_motion_that_stays_bounded(watched, damping, disturbance):
    found, gain = free_design(watched, "length[3]", damping, disturbance)
    poles = found.model.state_space().poles()
    grid = np.r_[np.geomspace(1e-2, 1e5, 150), poles.imag[poles.imag > 1]]
    best = max(grid, key=gain)
    peak = -optimize.minimize_scalar(lambda omega: -gain(omega), bounds=(0.97 * best, 1.03 * best)).fun
    assert found.gamma == pytest.approx(peak, rel=0.02)


STUDY = """
model = "model.toml"
plant = { actuators = ["force_x[1]"], disturbances = ["ground_x"], sensors = ["vel_x[1]"] }
hardware = { sample_time = 0.02, delay = 0.03, bandwidth = 4.0, noise = 0.1 }
verify = { tolerance = 1e-4, method = "rk4" }
[controller]
method = "lqg"
R = 0.01
disturbances = 1.0
"""


def test_a_study_passes_its_hardware_on_unless_told_not_to(tmp_path):
    tsg.save(oscillator(), tmp_path / "model.toml")

    def load(line=""):
        (tmp_path / "study.toml").write_text(STUDY + line)
        return tsg.load_study(tmp_path / "study.toml")

    study = load()
    model, weights = study.plant.linearize(), {"R": 0.01, "disturbances": 1.0}
    assert (study.tolerance, study.method) == (1e-4, "rk4")
    np.testing.assert_allclose(study.controller.A, tsg.lqg(model, hardware=study.hardware, **weights).A)
    ideal = tsg.lqg(model, noise=0.1, sample_time=0.02, **weights)
    np.testing.assert_allclose(load("hardware = false").controller.A, ideal.A)
    with pytest.raises(tsg.InputError, match=r"\[controller\]: hardware must be true or false"):
        load("hardware = { delay = 0.1 }")
