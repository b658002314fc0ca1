"""Poles and margins against closed forms, python-control and loops stepped by hand."""

import control
import numpy as np
import pytest
from scipy import linalg, optimize
from structures import oscillator, prism, tower, truss

import tsgctrl as tsg

VERTICALS = "rest_length[verticals]"
MASS, STIFFNESS = 2.0, 800.0


def single(ratio=0.0):
    return tsg.Plant(
        oscillator(MASS, STIFFNESS, damping=tsg.Damping(ratio=ratio)), ["force_x[1]"]
    ).linearize()


def static(gain, reads="vel_x[1]", dt=0):
    return control.ss([], [], [], [[gain]], dt, inputs=reads, outputs="force_x[1]")


def linear(structure, actuators=(VERTICALS,), **signals):
    return tsg.Plant(tsg.equilibrium(structure), actuators, **signals).linearize()


@pytest.mark.parametrize("dashpot", [1e-4, 8.0, 500.0])
def test_dashpot_matches_the_closed_form(dashpot):
    found = tsg.margins(single(), static(-dashpot))
    np.testing.assert_allclose(np.poly(found.poles), np.array([MASS, dashpot, STIFFNESS]) / MASS, rtol=1e-7)
    np.testing.assert_allclose(found.open_loop_poles, [-20j, 20j], atol=1e-9)
    crossover = (dashpot + np.sqrt(dashpot**2 + 4 * MASS * STIFFNESS)) / (2 * MASS)
    assert found.delay_margin == pytest.approx(np.pi / 2 / crossover, rel=1e-5)
    assert found.stable and found.worst_mode == 0 and not found.spillover
    assert found.least_damping == pytest.approx(min(dashpot / 80, 1.0), rel=1e-6)
    assert found.phase_margin == pytest.approx(90.0, abs=1e-3) and found.gain_margin > 100


def test_delayed_poles_solve_the_characteristic_equation():
    found = tsg.margins(single(), static(-8.0), hardware=tsg.Hardware(delay=0.03, bandwidth=20.0))
    s = found.worst_pole
    assert abs(MASS * s**2 + STIFFNESS + 8.0 * s * np.exp(-0.03 * s) / (1 + s / (40 * np.pi))) < 1e-6


@pytest.mark.parametrize("cycles", [5.0, 5.5, 12.0, 12.5])
def test_a_delay_of_many_periods_is_resolved(cycles):
    found = tsg.margins(single(), static(-0.01), hardware=tsg.Hardware(delay=cycles * np.pi / 10))
    assert found.stable == (cycles % 1 == 0)


def test_a_narrow_resonance_is_not_missed():
    found = tsg.margins(single(1e-5), static(4e-4))  # takes away half of the damping
    assert found.disk_margin == pytest.approx(2 / 3, rel=1e-4)
    assert found.gain_margin == pytest.approx(20 * np.log10(2), rel=1e-4)
    assert found.disk_omega == pytest.approx(20.0, rel=1e-6) and found.delay_margin == np.inf


@pytest.mark.parametrize("dt", [None, 0.02])
def test_multi_loop_disk_margin_matches_python_control(dt):
    sensors = ["accel_x[7]", "disp_y[6]"]
    actuators = ["rest_length[12]", "rest_length[13]", "force_x[8]"]
    model = linear(tower(tsg.Damping(ratio=0.03)), actuators, disturbances=["ground_x"], sensors=sensors)
    allowed = {"disp_x[top]": 0.1, **dict(zip(actuators, [0.03, 0.03, 1e3], strict=True))}
    controller = tsg.lqg(model, allowed=allowed, noise=0.1, disturbances=0.2, sample_time=dt)
    found, system = tsg.margins(model, controller), model.state_space("modal")[:, 1:]
    scale = np.diag([0.03, 0.03, 1e3])
    if dt:  # A reading holds the feedthrough of the command before.
        held = system.sample(dt)
        B, C = np.vstack([held.B, np.eye(3)]), np.hstack([held.C, held.D])
        system = control.ss(np.pad(held.A, (0, 3)), B, C, 0, dt)
    loop = -np.linalg.inv(scale) * controller.system * system * scale
    omega = np.r_[np.geomspace(0.1, 150, 150), found.disk_omega * np.linspace(0.99, 1.01, 21)]
    disk, gain, phase = control.disk_margins(loop, np.sort(omega))
    assert (found.disk_margin, found.gain_margin, found.phase_margin) == pytest.approx(
        (disk, gain, phase), rel=1e-3
    )


def stepped_radius(model, controller, delay, substeps):
    """The spectral radius over one sample, in substeps of which the delay is a whole number."""
    system = model.plant.replace(outputs=controller.input_labels).linearize().state_space()
    fine, (size, count) = system.sample(controller.dt / substeps), system.B.shape
    lag = round(delay / fine.dt)
    state = np.eye(size + (lag + 1) * count)
    x, line = state[:size], np.split(state[size:], lag + 1)  # the command now, a part ago, and so on
    for part in range(substeps):
        line = [line[0], *line[:-1]]
        if part == 0:
            line[0] = controller.D @ (system.C @ x + system.D @ line[-1])
        x = fine.A @ x + fine.B @ line[-1]
    return np.abs(linalg.eigvals(np.vstack([x, *line]))).max()


@pytest.mark.parametrize("delay", [0.0, 0.003, 0.01, 0.027])
def test_sampled_poles_with_fractional_delay(delay):
    model = linear(tower(tsg.Damping(ratio=0.002)))
    controller = tsg.lqr(model, R=1e7, sample_time=0.01)
    found = tsg.margins(model, controller, hardware=tsg.Hardware(delay=delay))
    radius = stepped_radius(model, controller, delay, 10)
    assert np.exp(found.poles.real.max() * 0.01) == pytest.approx(radius, abs=1e-9)
    assert found.stable == (radius < 1)


@pytest.mark.parametrize(
    ("gain", "reads", "dt"), [(-8.0, "vel_x[1]", 0.02), (-30.0, "vel_x[1]", 0.08), (0.3, "accel_x[1]", 0.02)]
)
def test_sampled_delay_margin_is_where_the_stepped_loop_turns(gain, reads, dt):
    model, controller = single(0.02), static(gain, reads, dt)
    found, part = tsg.margins(model, controller).delay_margin, dt / 40
    last = int(found / part)
    assert all(stepped_radius(model, controller, k * part, 40) < 1 for k in range(last, 0, -7))
    assert stepped_radius(model, controller, (last + 1) * part, 40) > 1


@pytest.mark.parametrize("delay", [0.013, 0.04, 0.09])
def test_the_nonlinear_run_grows_or_decays_as_the_worst_pole(delay):
    model, hardware = single(0.02), tsg.Hardware(sample_time=0.02, delay=delay, bandwidth=15.0)
    controller = control.ss(
        [], [], [], [[-3.0, 0.1]], inputs=["vel_x[1]", "accel_x[1]"], outputs="force_x[1]"
    )
    pole = tsg.margins(model, controller, hardware=hardware).worst_pole
    times = np.arange(151) * 0.02
    motion = tsg.simulate(model.plant, times, {}, controller, hardware=hardware, initial={"disp_x[1]": 1e-5})
    x = motion["disp_x[1]"][75:]
    first, second = np.linalg.lstsq(np.column_stack([x[1:-1], x[:-2]]), x[2:])[0]
    root = np.roots([1, -first, -second])[0]
    assert np.log(root) / 0.02 == pytest.approx(pole, abs=0.02)


def test_aliased_modes_are_reported_at_their_own_frequency():
    model = linear(tower(tsg.Damping(ratio=0.02)))
    found = tsg.margins(model, tsg.lqr(model, R=1e11, sample_time=0.05))
    assert np.abs(found.poles).max() == pytest.approx(tsg.modes(model.plant.equilibrium).omega[-1], rel=1e-4)
    assert found.least_damping == pytest.approx(0.02, rel=0.02)


def test_multi_loop_delay_margin_is_where_pade_turns():
    model = linear(tower(tsg.Damping(ratio=0.02)))
    controller = tsg.lqr(model, allowed={"disp_x[top]": 0.1, VERTICALS: 0.03})
    system = model.state_space()

    def growth(delay):
        late = control.append(*[control.ss(control.tf(*control.pade(delay, 5)))] * 6)
        return control.feedback(control.ss(system.A, system.B, controller.gain, 0), late).poles().real.max()

    expected = optimize.brentq(growth, 0.01, 0.2, xtol=1e-7)
    assert tsg.margins(model, controller).delay_margin == pytest.approx(expected, rel=1e-4)
    assert tsg.margins(model, controller, hardware=tsg.Hardware(delay=0.05)).delay_margin == pytest.approx(
        expected - 0.05, rel=1e-4
    )


def test_feedthrough_of_one_or_more_tolerates_no_delay():
    controller = static(-3.0, "accel_x[1]")
    found = tsg.margins(single(0.02), controller)
    assert found.poles.real.max() < 0 and not found.stable and found.delay_margin == 0
    assert not tsg.margins(single(0.02), controller, hardware=tsg.Hardware(delay=1e-4)).stable


@pytest.mark.parametrize("dt", [None, 1e-3])
def test_untouched_modes_do_not_count(dt):
    for model in (
        linear(prism()),
        linear(tower(), ["rest_length[12]"]),
        linear(tower(), disturbances=["support_x[0]"]),
    ):
        found = tsg.margins(model, tsg.lqr(model, R=1e7, sample_time=dt))
        assert found.stable and found.least_damping > 0 and found.disk_margin > 1
        assert len(found.poles) == model.order and (np.abs(found.poles.real) < 1e-9).sum() >= 2


def test_a_spring_alone_is_not_stable_and_no_gain_is():
    assert not tsg.margins(single(), static(-100.0, "disp_x[1]")).stable
    idle = tsg.margins(single(), static(0.0))
    assert idle.stable and idle.delay_margin == np.inf


def test_repeated_closed_loop_poles():
    lag = control.ss(-20 * np.eye(4) + 20 * np.eye(4, k=-1), np.eye(4, 1), -1e-3 * np.eye(1, 4, 3), 0)
    lag = control.ss(lag, inputs="vel_x[1]", outputs="force_x[1]")
    model = single(1.0)
    loop = -lag * model.plant.replace(outputs=["vel_x[1]"]).linearize().state_space()
    expected = control.disk_margins(loop, np.geomspace(0.1, 1e3, 500))[0]
    assert tsg.margins(model, lag).disk_margin == pytest.approx(expected, rel=1e-8)


def test_spillover_names_the_mode():
    structure = truss(damping=tsg.Damping(ratio=0.002))
    model = linear(structure, ["force_y[21]"], disturbances=["force_y[10]"], sensors=["vel_y[16]"])
    small = model.reduce(2)
    controller = tsg.lqg(small, R=1e-4, noise=1e-4, disturbances=10.0)
    assert tsg.margins(small, controller).stable
    found = tsg.margins(model, controller)
    poles = control.feedback(model.state_space("modal")[:, 1:], controller, sign=1).poles()
    worst = poles[poles.real.argmax()]
    assert found.spillover and not found.stable and (found.disk_margin, found.delay_margin) == (0, 0)
    assert found.worst_pole == pytest.approx(complex(worst.real, abs(worst.imag)), rel=1e-8)
    assert found.worst_mode == np.abs(tsg.modes(structure).omega - abs(worst)).argmin() > 0
    assert "spillover" in str(found) and not tsg.margins(model, controller.system).spillover


@pytest.mark.parametrize(
    ("controller", "hardware", "message"),
    [
        (None, None, "needs a controller"),
        (lambda t, y: 0.0, None, "no linear model"),
        (static(MASS, "accel_x[1]"), None, "algebraic loop"),
        (static(-1.0, dt=1e-4), tsg.Hardware(delay=10.0), "at most"),
    ],
)
def test_bad_arguments(controller, hardware, message):
    with pytest.raises(tsg.InputError, match=message):
        tsg.margins(single(), controller, hardware=hardware)
