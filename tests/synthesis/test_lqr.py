"""The regulator against closed forms, SciPy in physical coordinates and the reference run."""

import copy
import pickle
import tracemalloc

import control
import numpy as np
import pytest
from scipy import integrate, linalg, sparse
from structures import STEEL, oscillator, prism, random_structure, tower, truss

import tsgctrl as tsg

VERTICALS = "rest_length[verticals]"


def linear(structure, actuators=(VERTICALS,), **signals):
    return tsg.Plant(tsg.equilibrium(structure), actuators, **signals).linearize()


def matrices(model):
    system, first = model.state_space(), len(model.plant.disturbances)
    return system.A, system.B[:, first:], system.C, system.D[:, first:]


def energy(model):
    return linalg.block_diag(model.K_Taa.toarray(), model.M_aa.toarray())


def distance(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.fixture(scope="module")
def damped():
    return linear(tower(tsg.Damping(mass=0.00962)), disturbances=["ground_x"], outputs=["disp_x[7]"])


def test_oscillator_matches_the_closed_form():
    mass, stiffness, on_disp, on_vel, effort = 2.0, 800.0, 5e6, 300.0, 0.7
    found = tsg.lqr(linear(oscillator(mass, stiffness), ["force_x[1]"]), [on_disp, on_vel], effort)
    spring = np.sqrt(stiffness**2 + on_disp / effort) - stiffness
    np.testing.assert_allclose(
        found.gain, [[spring, np.sqrt(2 * mass * spring + on_vel / effort)]], rtol=1e-10
    )
    np.testing.assert_array_equal(found.D, -found.gain)
    assert (found.input_labels, found.output_labels) == (["disp_x[1]", "vel_x[1]"], ["force_x[1]"])


@pytest.mark.parametrize("rate", [0.00962, 0.0096234, 0.0])
def test_tower_gain_is_right_where_slycot_in_physical_coordinates_is_not(rate):
    model = linear(tower(tsg.Damping(mass=rate)))
    A, B, _, _ = matrices(model)
    expected = B.T @ linalg.solve_continuous_are(A, B, energy(model), 1e7 * np.eye(6)) / 1e7
    for Q in (energy(model), sparse.csr_array(energy(model)), "energy", None):
        found = tsg.lqr(model, Q, 1e7 * np.eye(6))
        assert distance(found.gain, expected) < 1e-6
        assert found.residual < 1e-10


def test_reference_run_under_el_centro(damped, shared):
    record = tsg.read_record(shared / "records" / "RSN6_IMPVALL.I_I-ELC180.AT2")
    system, gain = damped.state_space(), tsg.lqr(damped, energy(damped), 1e7).gain
    closed = control.ss(system.A - system.B[:, 1:] @ gain, system.B[:, :1], np.vstack([system.C, -gain]), 0)
    outputs = control.forced_response(closed, record.time, record.acceleration).outputs
    assert np.abs(outputs[0]).max() == pytest.approx(0.1643, abs=1e-4)
    assert np.abs(outputs[1:]).max() == pytest.approx(0.0381, abs=1e-4)


def test_bryson_on_the_undamped_tower_damps_every_mode():
    model = linear(tower(), outputs=["disp_x[top]"])
    found = tsg.lqr(model, allowed={"disp_x[top]": 0.1, VERTICALS: 0.03})
    A, B, C, _ = matrices(model)
    expected = B.T @ linalg.solve_continuous_are(A, B, C.T @ C / 0.1**2, np.eye(6) / 0.03**2) * 0.03**2
    assert distance(found.gain, expected) < 1e-5
    assert linalg.eigvals(A - B @ found.gain).real.max() < 0


def test_bryson_includes_feedthrough():
    names = ["tension[19]", "accel_x[6]"]
    model = linear(
        random_structure(1, damping=tsg.Damping(ratio=0.01)), ["rest_length[strings]"], outputs=names
    )
    found = tsg.lqr(model, allowed={names[0]: 20.0, names[1]: 0.5, "rest_length[strings]": 0.02})
    A, B, C, D = matrices(model)
    W = np.diag([20.0**-2, 0.5**-2])
    R, N = D.T @ W @ D + np.eye(3) / 0.02**2, C.T @ W @ D
    P = linalg.solve_continuous_are(A, B, C.T @ W @ C, R, s=N)
    assert distance(found.gain, np.linalg.solve(R, B.T @ P + N.T)) < 1e-6


@pytest.mark.parametrize("effort", [1e-6, 1.0, 1e9])
@pytest.mark.parametrize("weight", [1e-6, 1.0, 1e9])
def test_wide_weights_meet_the_return_difference_identity(damped, weight, effort):
    gain = tsg.lqr(damped, weight, effort).gain
    A, B, _, _ = matrices(damped)
    for omega in (0.4, 1.3, 50.0):
        states = np.linalg.solve(1j * omega * np.eye(36) - A, B)
        back = np.eye(6) + gain @ states
        expected = effort * np.eye(6) + weight * states.conj().T @ states
        assert distance(effort * back.conj().T @ back, expected) < 1e-5


def test_inputs_of_very_different_scale():
    model = linear(truss(damping=tsg.Damping(ratio=0.01)), ["force_y[21]", "rest_length[0]"])
    gain = tsg.lqr(model, R={"force_y[21]": 1e-6, "rest_length[0]": 1e9}).gain
    A, B, _, _ = matrices(model)
    scaled = B * [1e3, 1e9**-0.5]
    expected = scaled.T @ linalg.solve_continuous_are(A, scaled, energy(model), np.eye(2))
    assert distance(gain / [[1e3], [1e9**-0.5]], expected) < 1e-5


def test_hopeless_weights_are_an_error():
    with pytest.raises(tsg.SolverError, match="weights"):
        tsg.lqr(linear(truss(), ["force_y[21]", "rest_length[3]"]), 1e30, 1e-30)


def test_round_off_in_q_is_forgiven(damped):
    rng = np.random.default_rng(0)
    C, root = rng.standard_normal((4, 36)), rng.standard_normal((4, 4))
    Q = C.T @ (1e9 * root @ root.T) @ C
    assert (Q != Q.T).any()
    A, B, _, _ = matrices(damped)
    expected = B.T @ linalg.solve_continuous_are(A, B, (Q + Q.T) / 2, 1e12 * np.eye(6)) / 1e12
    assert distance(tsg.lqr(damped, Q, 1e12).gain, expected) < 1e-5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"Q": np.eye(36) + 0.1 * np.eye(36, k=1), "R": 1}, "not symmetric"),
        ({"Q": np.eye(36) + np.eye(36, k=1) + np.eye(36, k=-1), "R": 1}, "indefinite"),
        ({"Q": -1, "R": 1}, "indefinite"),
        ({"Q": np.eye(5), "R": 1}, "physical state"),
        ({"Q": np.nan, "R": 1}, "NaN"),
        ({"Q": 0, "R": 1}, "nothing to control"),
        ({"Q": "enrgy", "R": 1}, "energy"),
        ({"Q": 1, "R": np.ones((6, 6))}, "positive definite"),
        ({}, "Give R"),
        ({"allowed": {"disp_x[7]": 0.1, "rest_length[12]": 0.1}}, r"rest_length\[13\]"),
        ({"allowed": {VERTICALS: 0.1}}, "nothing to control"),
        ({"allowed": {VERTICALS: 0.1, "ground_x": 1}}, "neither"),
        ({"allowed": {VERTICALS: 0.1, "disp_x[7]": 0}}, "positive"),
        ({"allowed": {VERTICALS: 1e-200, "disp_x[7]": 1}}, "overflow"),
        ({"R": 1, "sample_time": -1}, "sample_time"),
    ],
)
def test_bad_weights_are_refused(damped, arguments, message):
    with pytest.raises(tsg.InputError, match=message):
        tsg.lqr(damped, **arguments)


@pytest.mark.parametrize("damping", [None, tsg.Damping(mass=0.05)])
@pytest.mark.parametrize("weights", [{"R": 1e3}, {"Q": 1.0, "R": 1e3}])
def test_free_prism_sets_six_rigid_modes_aside(damping, weights):
    model = linear(prism(2e11, damping), [VERTICALS, "rest_length[rings]"])
    found = tsg.lqr(model, **weights)
    assert "6 rigid-body modes" in str(found)
    A, B, _, _ = matrices(model)
    poles = linalg.eigvals(A - B @ found.gain)
    moving = poles[np.abs(poles) > 0.1]
    assert len(moving) == 24 and moving.real.max() < 0
    rigid = tsg.modes(model.plant.equilibrium).vectors[:, :6]
    assert np.abs(found.gain @ linalg.block_diag(rigid, rigid)).max() < 1e-7 * np.abs(found.gain).max()


def test_a_free_prism_with_thrusters_has_its_position_held():
    model = linear(prism(), [f"force_{axis}[{node}]" for axis in "xyz" for node in range(3)])
    A, B, _, _ = matrices(model)
    expected = B.T @ linalg.solve_continuous_are(A, B, np.eye(36), np.eye(9))
    assert distance(tsg.lqr(model, 1.0, 1.0).gain, expected) < 1e-5


@pytest.mark.parametrize("sample_time", [None, 0.004])
def test_undamped_modes_out_of_reach_get_the_limit_of_light_damping(sample_time):
    options = {
        "allowed": {"disp_x[7]": 0.1, "vel_z[4]": 0.1, "rest_length[12]": 0.03},
        "sample_time": sample_time,
    }
    found = tsg.lqr(linear(tower(), ["rest_length[12]"]), **options)
    limit = tsg.lqr(linear(tower(tsg.Damping(ratio=3e-7)), ["rest_length[12]"]), **options)
    assert "6 undamped modes at 0.2062" in found.notes[0] and not limit.notes
    assert distance(found.gain, limit.gain) < 1e-2


def test_modes_that_the_cost_misses_are_left_alone():
    model = linear(tower())
    found = tsg.lqr(model, allowed={"disp_z[7]": 0.1, VERTICALS: 0.03})
    A, B, _, _ = matrices(model)
    assert "Not seen by the cost" in found.notes[0]
    assert (linalg.eigvals(A - B @ found.gain).real < -1e-8).sum() == 24


def test_driven_support_gets_the_gain_of_a_long_horizon():
    model = linear(oscillator(), ["force_x[1]"], disturbances=["support_x[0]"], outputs=["length[0]"])
    found = tsg.lqr(model, allowed={"length[0]": 0.01, "force_x[1]": 10.0})
    A, B, C, _ = matrices(model)

    def backwards(_, flat):
        P = flat.reshape(4, 4)
        return (A.T @ P + P @ A + C.T @ C / 0.01**2 - P @ B @ B.T @ P * 100).ravel()

    P = integrate.solve_ivp(backwards, (0, 1.5), np.zeros(16), "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]
    assert distance(found.gain, 100 * B.T @ P.reshape(4, 4)) < 1e-6


def test_an_unstable_mode_is_stabilised_or_named():
    member = tsg.Members("post", "bar", tsg.Material(0.0, 1e6), [[0, 1]], 1.0, force=-10.0)
    post = tsg.Structure(
        [[0, 0], [0, 1]], [member], supports=[([0], "xy")], masses=[([1], 1.0)], loads=[([1], [0, -10.0])]
    )
    model = linear(post, ["force_x[1]"])
    A, B, _, _ = matrices(model)
    assert linalg.eigvals(A - B @ tsg.lqr(model, R=1.0).gain).real.max() < 1e-9
    with pytest.raises(tsg.SolverError, match=r"unstable.*growing at 3\.162"):
        tsg.lqr(linear(post, ["force_y[1]"]), R=1.0)


def test_sampled_design_minimises_the_continuous_cost():
    model, dt = linear(oscillator(damping=tsg.Damping(ratio=0.05)), ["force_x[1]"]), 0.06
    A, B, _, _ = matrices(model)
    joined, weight = np.block([[A, B], [np.zeros((1, 3))]]), np.diag([5e6, 300.0, 0.7])
    W = integrate.quad_vec(lambda t: linalg.expm(joined * t).T @ weight @ linalg.expm(joined * t), 0, dt)[0]
    W = (W + W.T) / 2
    F, G = np.hsplit(linalg.expm(joined * dt)[:2], [2])
    expected = control.dlqr(F, G, W[:2, :2], W[2:, 2:], W[:2, 2:], method="scipy")[0]
    found = tsg.lqr(model, [5e6, 300.0], 0.7, sample_time=dt)
    assert found.dt == dt and distance(found.gain, expected) < 1e-8


def test_sampled_design_survives_heavily_damped_fast_modes():
    model = linear(truss(damping=tsg.Damping(stiffness=1e-3)), ["force_y[21]"])
    fast, slow = (tsg.lqr(model, R=1e-3, sample_time=dt) for dt in (1e-6, 0.02))
    assert distance(fast.gain, tsg.lqr(model, R=1e-3).gain) < 1e-2
    assert tsg.margins(model, slow).stable


@pytest.mark.parametrize("method", ["modal", "balanced"])
def test_reduced_design_holds_the_full_model(method):
    model = linear(prism(damping=tsg.Damping(ratio=0.01)), outputs=["length[0]", "tension[rings]"])
    small = model.reduce(18, method=method)
    found = tsg.lqr(small, R=1e3)
    assert "6 rigid-body modes" in str(found)
    A, B, _, _ = matrices(model)
    full, own = linalg.eigvals(A - B @ found.gain), tsg.margins(small, found).poles
    assert full[np.abs(full) > 0.1].real.max() < 0
    if method == "modal":
        assert max(np.abs(full / pole - 1).min() for pole in own[np.abs(own) > 0.1]) < 1e-7


def test_a_large_reduced_model_needs_nothing_dense():
    side = 50
    grid = np.arange(side**2).reshape(side, side)
    ends = [(grid[1:], grid[:-1]), (grid[:, 1:], grid[:, :-1]), (grid[1:, 1:], grid[:-1, :-1])]
    pairs = np.vstack([np.column_stack([a.ravel(), b.ravel()]) for a, b in ends])
    wall = tsg.Structure(
        np.column_stack(np.divmod(grid.ravel(), side)),
        [tsg.Members("bars", "bar", STEEL, pairs, 1e-3)],
        supports=[(grid[0], "xy")],
    )
    small = linear(wall, ["rest_length[0]"]).reduce(6)
    Q = sparse.block_diag([small.full.K_Taa, small.full.M_aa])
    tracemalloc.start()
    given, default = tsg.lqr(small, Q, 1e7), tsg.lqr(small, R=1e7)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert given.gain.shape == (1, 9800) and distance(given.gain, default.gain) < 1e-7
    assert peak < 0.05 * 8 * 9800**2
    with pytest.raises(tsg.InputError, match="reduce"):
        tsg.lqr(small.full, allowed={"disp_x[60]": 0.1, "rest_length[0]": 0.1})


def test_controller_survives_python_control(damped):
    found = tsg.lqr(damped, R=1e7)
    for twin in (found.copy(), copy.deepcopy(found), copy.copy(found), pickle.loads(pickle.dumps(found))):
        assert twin.method == "LQR" and twin.input_labels == found.input_labels
        np.testing.assert_array_equal(twin.gain, found.gain)
    assert found.copy().model is damped and type(found.system) is control.StateSpace
    assert found.sample(0.1).output_labels == found.output_labels
    system = damped.plant.replace(outputs=found.input_labels).linearize().state_space()
    closed = control.interconnect(
        [system, found], inputs="ground_x", outputs=["disp_x[7]"], check_unused=False
    )
    np.testing.assert_allclose(closed.A, system.A - system.B[:, 1:] @ found.gain, rtol=1e-6, atol=1e-4)
    assert len(repr(found).splitlines()) == 3
