"""Controllers, actuators and sensors in the loop, against exact linear results."""

import control
import numpy as np
import pytest
from scipy import linalg
from structures import oscillator, tower

import tsgctrl as tsg

FORCE, TIMES = "force_x[1]", np.linspace(0, 1.5, 151)
PLANT = tsg.Plant(oscillator(), [FORCE], ["ground_x"], ["vel_x[1]", "accel_x[1]"], ["disp_x[1]"])
MODEL = PLANT.linearize()
WAYS = {"explicit": (PLANT, "explicit"), "implicit": (PLANT, "implicit"), "linear": (MODEL, "auto")}
EVERY_WAY = pytest.mark.parametrize("way", WAYS)


def state_space(A, B, C, D, reads, dt=0):
    return control.ss(A, B, C, D, dt, inputs=reads, outputs=[FORCE])


def gain(reads, values, dt=0):
    return state_space([], [], [], [values], reads, dt)


def run(way, controller, inputs=None, times=TIMES, **options):
    subject, method = WAYS[way]
    return tsg.simulate(
        subject, times, {"ground_x": 1.0} if inputs is None else inputs, controller, method=method, **options
    )


def joined(plant, *others):
    return control.interconnect(
        [plant, *others], inplist=["ground_x"], outlist=["disp_x[1]"], check_unused=False
    )


def assert_close(found, expected, fraction=1e-3):
    assert np.abs(found - expected).max() <= fraction * np.abs(expected).max()


def test_the_towers_reference_closed_loop(shared):
    record = tsg.read_record(shared / "records" / "RSN6_IMPVALL.I_I-ELC180.AT2")
    plant = tsg.Plant(
        tower(tsg.Damping(mass=0.00962)), ["rest_length[verticals]"], ["ground_x"], outputs=["disp_x[7]"]
    )
    model = plant.linearize()
    controller = tsg.lqr(
        model, Q=linalg.block_diag(model.K_Taa.toarray(), model.M_aa.toarray()), R=1e7 * np.eye(6)
    )
    linear, nonlinear = (
        tsg.simulate(p, record.time, {"ground_x": record}, controller) for p in (model, plant)
    )
    assert (linear.peak("disp_x[7]"), linear.peak("rest_length[verticals]")) == pytest.approx(
        (0.1643, 0.0381), abs=5e-5
    )
    assert nonlinear.peak("disp_x[7]") == pytest.approx(0.1644, abs=5e-5)
    assert nonlinear.rms("disp_x[7]") == pytest.approx(0.03828, abs=5e-6)
    assert nonlinear.energy.error < 1e-3


@EVERY_WAY
@pytest.mark.parametrize("pole", [30.0, 3e4])
def test_a_dynamic_controller_slow_or_stiff(way, pole):
    controller = state_space([[-pole]], [[pole, 0.01 * pole]], [[-6.0]], [[0, 0]], ["vel_x[1]", "accel_x[1]"])
    expected = control.forced_response(joined(MODEL.state_space(), controller), TIMES, 1.0).outputs
    assert_close(run(way, controller)["disp_x[1]"], expected)


def test_a_high_gain_shortens_the_step():
    found = run("explicit", gain(["vel_x[1]", "disp_x[1]"], [-4e4, -1e5]))
    assert_close(found["disp_x[1]"], control.step_response(control.tf([-2], [2, 4e4, 100800]), TIMES).outputs)


@EVERY_WAY
@pytest.mark.parametrize("added", [1.0, 20.0])
def test_an_algebraic_loop_through_an_accelerometer_adds_mass(way, added):
    found = run(way, gain(["accel_x[1]"], [-added]))
    assert_close(found["disp_x[1]"], -(2 + added) / 800 * (1 - np.cos(np.sqrt(800 / (2 + added)) * TIMES)))


@EVERY_WAY
def test_an_algebraic_loop_with_no_solution_is_refused(way):
    with pytest.raises(tsg.InputError, match="algebraic loop .* give the actuators a bandwidth"):
        run(way, gain(["accel_x[1]"], [2.0]))


def test_tension_feedback_on_a_rest_length_is_a_spring_in_series():
    plant = tsg.Plant(oscillator(), ["rest_length[0]"], ["ground_x"], ["tension[0]"], ["disp_x[1]"])
    soften = control.ss([], [], [], [[3 / 800]], inputs=["tension[0]"], outputs=["rest_length[0]"])
    assert_close(
        tsg.simulate(plant, TIMES, {"ground_x": 1e-3}, soften)["disp_x[1]"], -1e-5 * (1 - np.cos(10 * TIMES))
    )


@EVERY_WAY
@pytest.mark.parametrize("samples_late", [0, 2])
def test_a_sampled_loop_matches_the_exact_discrete_one(way, samples_late):
    controller = state_space(
        [[0.5]], [[1.0, 0.01]], [[-1.0]], [[-3.0, -0.2]], ["vel_x[1]", "accel_x[1]"], 0.01
    )
    late = control.ss(control.tf([1], [1] + [0] * samples_late, 0.01)) * controller
    held = control.c2d(MODEL.state_space(), 0.01)  # A reading holds the feedthrough of the command before.
    B, C = np.vstack([held.B, [0, 1]]), np.hstack([held.C, held.D[:, 1:]])
    plant = control.ss(np.pad(held.A, (0, 1)), B, C, held.D * [1, 0], 0.01)
    back = np.array([[0], [1.0]]) * late * np.array([[0, 1.0, 0], [0, 0, 1.0]])
    expected = control.forced_response(control.feedback(plant, back, 1)[0, 0], TIMES, 1.0).outputs
    assert_close(
        run(way, controller, hardware=tsg.Hardware(delay=0.01 * samples_late))["disp_x[1]"], expected
    )


@EVERY_WAY
def test_three_clocks_and_a_fractional_delay_stay_aligned(way):
    record = tsg.Record(np.random.default_rng(0).normal(size=31), 0.02)
    fine = control.c2d(MODEL.state_space(), 0.001)
    ramp = linalg.expm(
        np.block(
            [
                [MODEL.state_space().A, MODEL.state_space().B[:, :1], np.zeros((2, 1))],
                [0, 0, 0, 1],
                [0, 0, 0, 0],
            ]
        )
        * 1e-3
    )
    ground, state, commands, expected = (
        np.interp(np.arange(602) * 1e-3, record.time, record.acceleration),
        np.zeros(2),
        [],
        [],
    )
    for k in range(601):
        commands.append(-8 * state[1] if k % 3 == 0 else commands[-1])
        expected.append(state[0])
        delayed = commands[k - 4] if k >= 4 else 0.0
        state = ramp[:2] @ [*state, ground[k], (ground[k + 1] - ground[k]) / 1e-3] + fine.B[:, 1] * delayed
    hardware = tsg.Hardware(sample_time=0.003, delay=0.004)
    found = run(
        way, gain(["vel_x[1]"], [-8.0]), {"ground_x": record}, np.arange(61) * 0.01, hardware=hardware
    )
    assert_close(found["disp_x[1]"], np.array(expected[::10]))


@EVERY_WAY
def test_bandwidth_and_a_continuous_delay(way):
    lag = control.tf([40 * np.pi], [1, 40 * np.pi]) * control.tf(*control.pade(0.02, 5)) * -6.0
    expected = control.forced_response(
        joined(MODEL.state_space(), control.ss(lag, inputs="vel_x[1]", outputs=FORCE)), TIMES, 1.0
    )
    found = run(way, gain(["vel_x[1]"], [-6.0]), hardware=tsg.Hardware(bandwidth=20.0, delay=0.02))
    assert_close(found["disp_x[1]"], expected.outputs)


@pytest.mark.parametrize("way", ["explicit", "implicit"])
@pytest.mark.parametrize("bandwidth", [None, 1e3])
def test_stroke_and_rate_limits(way, bandwidth):
    found = run(way, None, {FORCE: 10.0}, hardware=tsg.Hardware(stroke=4.0, rate=8.0, bandwidth=bandwidth))
    assert_close(found[FORCE], np.minimum(8 * TIMES, 4.0))
    ramp = [0.01 * (t - np.sin(20 * t) / 20) for t in (TIMES, np.maximum(TIMES - 0.5, 0))]
    assert_close(found["disp_x[1]"], ramp[0] - ramp[1])
    assert {(event.kind, event.name) for event in found.events} == {("force", FORCE), ("rate", FORCE)}


def test_a_winch_gives_way_at_its_force_limit():
    plant = tsg.Plant(oscillator(kind="string", force=8.0), ["rest_length[0]"], outputs=["disp_x[1]"])
    times = np.linspace(0, 0.1, 11)
    found = tsg.simulate(plant, times, {"rest_length[0]": -0.2}, hardware=tsg.Hardware(force=12.0))
    assert found.tensions[:, 0] == pytest.approx(np.full(11, 12.0))
    assert_close(found["disp_x[1]"], -(times**2))
    with pytest.raises(tsg.InputError, match="carries 8 N at rest"):
        tsg.simulate(plant, times, hardware=tsg.Hardware(force=5.0))


@pytest.mark.parametrize("sample_time", [None, 0.01])
def test_anti_windup_lets_go_of_the_limit_at_once(sample_time):
    plant = tsg.Plant(oscillator(damping=tsg.Damping(ratio=0.7)), [FORCE], outputs=["disp_x[1]"])
    integral = state_space([[0.0]], [[1.0, -1.0]], [[2400.0]], [[0, 0]], ["ref_disp_x[1]", "disp_x[1]"])
    times, ends = np.linspace(0, 7, 701), []
    for antiwindup in (True, False):
        hardware = tsg.Hardware(stroke=8.0, antiwindup=antiwindup, sample_time=sample_time)
        wanted = {"ref_disp_x[1]": np.where(times < 5, 0.03, 0.005)}
        ends.append(tsg.simulate(plant, times, wanted, integral, hardware=hardware)["disp_x[1]"][-1])
    assert ends == pytest.approx([0.005, 0.01], rel=0.01)


@EVERY_WAY
def test_noise_is_seeded_and_has_its_density(way):
    def noisy(seed):
        hardware = tsg.Hardware(noise={"vel_x[1]": 1e-3}, seed=seed)
        return run(way, gain(["vel_x[1]"], [-4.0], 0.005), {}, np.arange(4001) * 0.005, hardware=hardware)

    first = noisy(1)
    noise = first[FORCE] / -4.0 - first["vel_x[1]"]
    assert noise.std() == pytest.approx(1e-3 * np.sqrt(100), rel=0.05)
    assert first[FORCE].tolist() == noisy(1)[FORCE].tolist()
    assert first[FORCE].tolist() != noisy(2)[FORCE].tolist()


@pytest.mark.parametrize("command", [lambda u: {FORCE: u}, lambda u: [u], lambda u: u])
def test_a_python_function_is_the_same_as_its_gain(command):
    found = run("explicit", lambda t, y: command(-8 * y["vel_x[1]"]))
    assert_close(found["disp_x[1]"], run("linear", gain(["vel_x[1]"], [-8.0]))["disp_x[1]"])


def test_a_sampled_function_is_called_once_per_sample():
    calls = []

    def controller(t, y):
        calls.append(t)
        return -8 * y["vel_x[1]"]

    found = run("explicit", controller, hardware=tsg.Hardware(sample_time=0.007))
    assert calls == pytest.approx(np.arange(215) * 0.007)
    assert_close(found["disp_x[1]"], run("linear", gain(["vel_x[1]"], [-8.0], 0.007))["disp_x[1]"])


def test_a_functions_own_exception_reaches_the_caller():
    with pytest.raises(KeyError, match="nothing"):
        run("explicit", lambda t, y: y["nothing"] if t > 0.5 else 0.0)
    with pytest.raises(tsg.InputError, match="command at 0 s is NaN"):
        run("explicit", lambda t, y: np.nan)


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        (control.ss([], [], [], [[1.0]]), r"drives 'y\[0\]', which is not an actuator"),
        (gain(["vel_x[11]"], [1.0]), r"reads 'vel_x\[11\]'.*Did you mean 'vel_x\[1\]'"),
        (state_space([[0.5]], [[1]], [[1]], [[0]], ["vel_x[1]"], True), "no stated period"),
        (np.eye(2), "cannot be a ndarray"),
    ],
)
def test_a_miswired_controller_is_refused(controller, message):
    with pytest.raises(tsg.InputError, match=message):
        run("explicit", controller)


@pytest.mark.parametrize("compliance", [1e-6, 1e-4])
def test_a_strong_algebraic_loop_converges_for_a_system_and_for_a_function(compliance):
    structure, times = tower(tsg.Damping(stiffness=1e-3)), np.linspace(0, 0.5, 26)
    plant = tsg.Plant(structure, ["rest_length[12]"], ["force_x[7]"], ["tension[12]"], ["disp_x[7]"])
    system = control.ss([], [], [], compliance, inputs=["tension[12]"], outputs=["rest_length[12]"])
    expected = tsg.simulate(plant.linearize(), times, {"force_x[7]": 100.0}, system)["disp_x[7]"]
    for controller in (system, lambda t, y: compliance * y["tension[12]"]):
        assert_close(tsg.simulate(plant, times, {"force_x[7]": 100.0}, controller)["disp_x[7]"], expected)
