"""The Kalman filter, LQG and H∞ against independent calculations in physical coordinates."""

import control
import numpy as np
import pytest
from scipy import linalg, optimize
from structures import oscillator, prism, tower, truss

import tsgctrl as tsg

VERTICALS = "rest_length[verticals]"
ALLOWED = {"disp_x[top]": 0.1, VERTICALS: 0.03}


def shaken(structure):
    sensors = ["accel_x[top]", "accel_y[top]"]
    return tsg.Plant(tsg.equilibrium(structure), [VERTICALS], ["ground_x"], sensors).linearize()


def pushed(damping=0.02):
    """An oscillator whose accelerometer feels both the disturbance and the actuator at once."""
    structure = oscillator(damping=tsg.Damping(ratio=damping))
    return tsg.Plant(structure, ["rest_length[0]"], ["force_x[1]"], ["accel_x[1]"], ["disp_x[1]"]).linearize()


def read_then_act(model, dt):
    """The sampled model, in which the actuators, which follow one disturbance, feed through a sample late."""
    if not dt:
        return model.state_space()
    system, count = model.state_space().sample(dt), len(model.plant.actuators)
    B, C = np.vstack([system.B, np.eye(count + 1)[1:]]), np.hstack([system.C, system.D[:, 1:]])
    return control.ss(np.pad(system.A, (0, count)), B, C, system.D * np.eye(count + 1)[0], dt)


def same_poles(found, expected, tolerance):
    gaps = np.abs(found[:, None] - expected) / np.abs(expected)
    return len(found) == len(expected) and gaps[optimize.linear_sum_assignment(gaps)].max() < tolerance


@pytest.mark.parametrize("dt", [None, 0.01])
def test_kalman_gain_minimises_the_error_with_correlated_feedthrough(dt):
    model = pushed()
    system = model.state_space()
    system = system.sample(dt) if dt else system
    A, G, C, H = system.A, system.B[:, :1] * 3.0, system.C[1:], system.D[1:, :1] * 3.0

    def error(flat):
        L = flat[:, None]
        drive = (G - L @ H) @ (G - L @ H).T + 0.4**2 * L @ L.T
        if dt:
            return np.trace(linalg.solve_discrete_lyapunov(A - L @ C, drive))
        return np.trace(linalg.solve_continuous_lyapunov(A - L @ C, -drive))

    found = tsg.kalman(model, noise=0.4, disturbances={"force_x[1]": 3.0}, sample_time=dt)
    assert found.input_labels == ["accel_x[1]", "rest_length[0]"]
    assert found.output_labels == ["est_disp_x[1]", "est_accel_x[1]", "est_vel_x[1]"]
    gain = found.C[[0, 2]] @ found.B[:, 0]
    searched = optimize.minimize(
        lambda share: error(gain * share) / error(gain), [1.02, 0.98], method="Nelder-Mead", tol=1e-10
    )
    np.testing.assert_allclose(searched.x, 1.0, atol=1e-4)


def test_the_estimate_follows_commands_exactly():
    model = pushed()
    found = tsg.kalman(model, noise=0.4, disturbances=3.0, outputs=["tension[0]"])
    true = model.plant.replace(outputs=["tension[0]"]).linearize().state_space()(13j)[:, 1]
    assert found(13j)[0] @ [true[1], 1.0] == pytest.approx(true[0], rel=1e-9)


@pytest.mark.parametrize("dt", [None, 0.005])
def test_lqg_poles_are_those_of_the_regulator_and_the_filter(dt):
    model, shaking = shaken(tower(tsg.Damping(ratio=0.01))), {"ground_x": 0.2, VERTICALS: 1e-3}
    found = tsg.lqg(model, allowed=ALLOWED, noise=1e-2, disturbances=shaking, sample_time=dt)
    np.testing.assert_allclose(found.gain, tsg.lqr(model, allowed=ALLOWED, sample_time=dt).gain)
    system = read_then_act(model, dt)
    A, B, C, D = system.A, system.B, system.C, system.D
    G, H = B * np.r_[0.2, [1e-3] * 6], D * np.r_[0.2, [1e-3] * 6]
    V, S = H @ H.T + 1e-4 * np.eye(6), G @ H.T
    if dt:
        P = linalg.solve_discrete_are(A.T, C.T, G @ G.T, V, s=S)
        L = (A @ P @ C.T + S) @ np.linalg.inv(C @ P @ C.T + V)
    else:
        L = (linalg.solve_continuous_are(A.T, C.T, G @ G.T, V, s=S) @ C.T + S) @ np.linalg.inv(V)
    gain = np.pad(found.gain, ((0, 0), (0, len(A) - 36)))
    expected = np.r_[linalg.eigvals(A - B[:, 1:] @ gain), linalg.eigvals(A - L @ C)]
    closed = control.feedback(system[:, 1:], found, sign=1).poles()
    assert same_poles(*(poles[np.abs(poles) > 1e-2] for poles in (closed, expected)), 1e-5)


@pytest.mark.parametrize("dt", [None, 0.01])
def test_lqg_does_not_follow_the_drifting_estimate_of_a_support(dt):
    model = shaken(tower(tsg.Damping(ratio=0.01))).plant.replace(disturbances=["support_x[0]"]).linearize()
    shaking = {"support_x[0]": 0.1, VERTICALS: 1e-2}
    found = tsg.lqg(model, allowed=ALLOWED, noise=1e-2, disturbances=shaking, sample_time=dt)
    assert found.nstates == 36 + 6 * bool(dt) and tsg.margins(model, found).stable


def test_lqg_warns_of_undamped_modes_that_nothing_excites():
    model = shaken(tower())
    with pytest.warns(tsg.TsgWarning, match="Name the actuators in disturbances"):
        fragile = tsg.lqg(model, allowed=ALLOWED, noise=1e-2, disturbances=0.2)
    assert "never decays" in str(tsg.margins(model, fragile))
    sound = tsg.lqg(model, allowed=ALLOWED, noise=1e-2, disturbances={"ground_x": 0.2, VERTICALS: 1e-3})
    assert tsg.margins(model, sound).stable


@pytest.mark.parametrize("design", [tsg.lqg, tsg.hinf])
@pytest.mark.parametrize("sensors", [["length[verticals]"], ["disp_z[3]", "accel_x[4]"]])
def test_free_prism(design, sensors):
    structure = prism(damping=tsg.Damping(ratio=0.01))
    model = tsg.Plant(structure, [VERTICALS], ["force_z[3]"], sensors).linearize()
    allowed = {"length[rings]": 1e-4, VERTICALS: 1e-3}
    found = design(model, allowed=allowed, noise=1e-4, disturbances={"force_z[3]": 1.0, VERTICALS: 1e-4})
    assert "6 rigid-body modes" in str(found)
    assert tsg.margins(model, found).stable


@pytest.mark.parametrize("design", [tsg.lqg, tsg.hinf])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"noise": 0.0}, "no noise"),
        ({"noise": {"accel_x[top]": 1.0}}, r"no noise on accel_y\[6\]"),
        ({"noise": {"accel_z[6]": 1.0}}, "does not apply"),
        ({"disturbances": {}}, "Nothing disturbs"),
        ({"allowed": {"disp_x[top]": 0.1}}, "Nothing limits"),
        ({"allowed": {VERTICALS: 0.1}}, "only actuators"),
    ],
)
def test_ill_posed_problems_are_refused(design, changes, message):
    with pytest.raises(tsg.InputError, match=message):
        design(shaken(tower()), **{"allowed": ALLOWED, "noise": 1e-2, "disturbances": 0.2, **changes})


def test_hinf_refuses_undamped_modes_that_it_cannot_treat():
    with pytest.raises(tsg.InputError, match="no disturbance excites 12 undamped modes"):
        tsg.hinf(shaken(tower()), allowed=ALLOWED, noise=1e-2, disturbances=0.2)
    single = shaken(tower()).plant.replace(actuators=["rest_length[12]"]).linearize()
    with pytest.raises(tsg.InputError, match="actuators do not reach 6 undamped modes"):
        tsg.hinf(single, allowed={"disp_x[7]": 0.1, "rest_length[12]": 0.03}, noise=1e-2, disturbances=0.2)


def weighted_peak(system, controller, omega, sizes, weight=lambda omega: 1.0):
    """The largest gain from [disturbance, noise] to [output, command], from frequency responses alone."""
    points = np.exp(1j * omega * system.dt) if system.dt else 1j * omega
    G, K = system(points), controller(points)
    force, noise, disp, stroke = sizes
    command = K / (1 - K * G[1, 1]) * np.array([G[1, 0] * force, np.full(len(omega), noise)])
    output = G[0, 1] * command + np.array([G[0, 0] * force, 0 * omega])
    closed = np.array([output / disp, weight(omega) * command / stroke]).transpose(2, 0, 1)
    return np.linalg.svd(closed, compute_uv=False).max()


def controller_exists(system, sizes, gamma):
    """The conditions of the two Riccati equations for a controller of this norm."""
    force, noise, disp, stroke = sizes
    A, G, B, Z, C = system.A, force * system.B[:, :1], system.B[:, 1:], system.C[:1] / disp, system.C[1:]
    direct = force * system.D[1, 0]
    problems = [
        (A, np.hstack([G, B]), Z.T @ Z, np.diag([-(gamma**2), stroke**-2]), np.zeros((2, 2))),
        (A.T, np.vstack([Z, C]).T, G @ G.T, np.diag([-(gamma**2), direct**2 + noise**2]), G * [0, direct]),
    ]
    solutions = []
    for a, b, q, r, s in problems:
        try:
            P = linalg.solve_continuous_are(a, b, q, r, s=s)
        except np.linalg.LinAlgError:
            return False
        if (
            linalg.eigvalsh(P)[0] < 0
            or linalg.eigvals(a - b @ np.linalg.solve(r, b.T @ P + s.T)).real.max() > -1e-6
        ):
            return False
        solutions.append(P)
    return np.abs(linalg.eigvals(solutions[0] @ solutions[1])).max() < gamma**2


@pytest.mark.parametrize("damping", [0.0, 0.02])
@pytest.mark.parametrize("dt", [None, 0.02])
def test_hinf_norm_is_measured_and_near_the_least(dt, damping):
    model, sizes = pushed(damping), (3.0, 0.4, 0.01, 0.005)
    allowed = {"disp_x[1]": sizes[2], "rest_length[0]": sizes[3]}
    found = tsg.hinf(model, allowed=allowed, noise=sizes[1], disturbances=sizes[0], sample_time=dt)
    system = read_then_act(model, dt)
    peak = weighted_peak(system, found, np.linspace(0.0, 157.0, 3001) + 1e-3, sizes)
    assert found.gamma == pytest.approx(peak, rel=1e-4)
    assert tsg.margins(model, found).stable
    if not dt:
        assert controller_exists(system, sizes, 1.001 * found.gamma)
        assert not controller_exists(system, sizes, found.gamma / 1.102)


def test_hinf_on_the_stiff_truss_with_rolloff():
    structure = truss(damping=tsg.Damping(ratio=0.01))
    model = tsg.Plant(
        structure, ["rest_length[0]"], ["force_y[21]"], ["accel_y[21]"], ["disp_y[21]"]
    ).linearize()
    allowed = {"disp_y[21]": 5e-3, "rest_length[0]": 5e-4}
    found = tsg.hinf(model, allowed=allowed, noise=0.1, disturbances=1e3, rolloff=30.0)

    def weight(omega):
        return (1 + 1j * omega / (60 * np.pi)) / (1 + 1j * omega / (6000 * np.pi))

    omega = np.geomspace(0.1, 3e4, 1500)
    peak = weighted_peak(model.state_space("modal"), found, omega, (1e3, 0.1, 5e-3, 5e-4), weight)
    assert found.gamma == pytest.approx(peak, rel=2e-3)
