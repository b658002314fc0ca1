"""Every pass of every run starts a Python controller from the same state, and Ctrl-C stops it."""

import collections
import functools
import gc
import importlib
import itertools
import os
import signal
import subprocess
import sys
import time
import weakref

import control
import numpy as np
import pytest

import tsgctrl as tsg
from tsgctrl.controllers import fresh_start
from tsgctrl.controllers.wiring import wire

SPRING = tsg.Members("spring", "bar", tsg.Material(0.0, 1e4), [[0, 1]], area=1.0)
OSCILLATOR = tsg.Structure(
    [[0, 0], [1, 0]], [SPRING], supports=[([0], "xy"), ([1], "y")], masses=[([1], 100.0)]
)
DISP, VEL, FORCE = "disp_x[1]", "vel_x[1]", "force_x[1]"
PLANT = tsg.Plant(OSCILLATOR, [FORCE], ["ground_x"], sensors=[DISP, VEL])
PERIOD, INTEGRAL, DERIVATIVE = 0.01, 2e4, 800.0
HARDWARE, TIMES, STEP = tsg.Hardware(sample_time=PERIOD), np.linspace(0, 2, 41), {"ground_x": 1.0}
SYSTEM = control.ss(
    1,
    [[PERIOD, 0]],
    -INTEGRAL,
    [[-INTEGRAL * PERIOD, -DERIVATIVE]],
    PERIOD,
    inputs=[DISP, VEL],
    outputs=[FORCE],
)
total = 0.0


def command(integral, y):
    return [-INTEGRAL * integral - DERIVATIVE * y[VEL]]


class Integrator:
    def __init__(self):
        self.total, self.log = 0.0, []

    def __call__(self, t, y):
        self.total += PERIOD * y[DISP]
        self.log.append(t)
        return command(self.total, y)


class Slotted:
    __slots__ = ("total",)

    def step(self, t, y):
        self.total = getattr(self, "total", 0.0) + PERIOD * y[DISP]
        return command(self.total, y)


class InClass:
    total = 0.0

    def __call__(self, t, y):
        type(self).total += PERIOD * y[DISP]
        return command(self.total, y)


def with_cell():
    integral = 0.0

    def law(t, y):
        nonlocal integral
        integral += PERIOD * y[DISP]
        return command(integral, y)

    return law


def with_history(kind=list):
    readings = kind()

    def law(t, y):
        readings.append(y[DISP])
        return command(PERIOD * sum(readings), y)

    return law


def in_array(state, t, y):
    state += PERIOD * y[DISP]
    return command(state[0], y)


def in_default(t, y, state={}):  # noqa: B006
    state["total"] = state.get("total", 0.0) + PERIOD * y[DISP]
    return command(state["total"], y)


def in_attribute(t, y):
    in_attribute.total = getattr(in_attribute, "total", 0.0) + PERIOD * y[DISP]
    return command(in_attribute.total, y)


def in_global(t, y):
    global total
    total += PERIOD * y[DISP]
    return command(total, y)


KINDS = {
    "object": Integrator,
    "bound method with slots": lambda: Slotted().step,
    "class attribute": InClass,
    "cell": with_cell,
    "list": with_history,
    "deque": lambda: with_history(collections.deque),
    "partial": lambda: functools.partial(in_array, np.zeros(1)),
    "default": lambda: in_default,
    "function attribute": lambda: in_attribute,
    "global": lambda: in_global,
}


def response(controller, **options):
    options = options or {"tolerance": 1e-6}
    return tsg.simulate(PLANT, TIMES, STEP, controller, hardware=HARDWARE, **options)[DISP]


@functools.cache
def expected():
    return tsg.simulate(PLANT.linearize(), TIMES, STEP, SYSTEM)[DISP]


@pytest.mark.parametrize("kind", KINDS)
def test_each_pass_and_each_run_starts_afresh(kind):
    controller = KINDS[kind]()
    for _ in range(2):
        np.testing.assert_allclose(response(controller), expected(), atol=1e-7)


def test_the_state_in_an_imported_module_is_restored(tmp_path, monkeypatch):
    source = "total = 0.0\ndef add(value):\n    global total\n    total += value\n    return total\n"
    (tmp_path / "summing.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    summing = importlib.import_module("summing")
    for _ in range(2):
        found = response(lambda t, y: command(summing.add(PERIOD * y[DISP]), y))
        np.testing.assert_allclose(found, expected(), atol=1e-7)


def test_a_run_leaves_its_state_and_one_line_of_log_for_each_sample():
    controller = Integrator()
    response(controller)
    np.testing.assert_allclose(controller.log, PERIOD * np.arange(201))
    assert controller.total == pytest.approx(-100 / INTEGRAL, rel=0.1)  # It carries the step's 100 N.
    response(controller)
    assert len(controller.log) == 402


def test_a_list_that_is_read_only_late_in_the_run_starts_afresh_and_keeps_its_entries():
    readings = []

    def law(t, y):
        readings.append(y[DISP])
        return command(PERIOD * sum(readings) * (t > 2.5), y)

    arguments = PLANT, [0, 4], STEP, law
    first, second = (tsg.simulate(*arguments, hardware=HARDWARE).peak(FORCE) for _ in range(2))
    verdict = tsg.verify(*arguments, hardware=HARDWARE, search=False, max_scale=1)
    assert first == second == pytest.approx(verdict.run.peak(FORCE), rel=1e-3)
    assert len(readings) == 802 and readings[:401] == readings[401:]
    assert tsg.simulate(*arguments, hardware=HARDWARE).peak(FORCE) == first


def test_a_run_is_remembered_for_as_long_as_its_controller_lives(monkeypatch):
    monkeypatch.setattr(fresh_start, "_REMEMBERED_RUNS", 1)
    kept, dropped = Integrator(), Integrator()
    dropped.payload = np.zeros(1)
    payload = weakref.ref(dropped.payload)
    response(lambda t, y: kept(t, y))
    response(dropped)
    del dropped
    for _ in range(2):
        gc.collect()
        response(Integrator())
    gc.collect()
    assert payload() is None
    np.testing.assert_allclose(response(kept), expected(), atol=1e-7)


def test_a_state_that_the_user_sets_between_runs_is_kept():
    controller, other = Integrator(), Integrator()
    response(controller)
    controller.total = other.total = 0.01
    np.testing.assert_array_equal(response(controller), response(other))
    assert np.abs(response(controller) - expected()).max() > 0.01


@pytest.mark.parametrize("draw", [np.random.default_rng(0).normal, lambda: np.random.normal()])
def test_random_numbers_repeat_within_a_run_and_go_on_in_the_next(draw):
    def noisy(t, y):
        return [10 * draw() - DERIVATIVE * y[VEL]]

    run = tsg.simulate(PLANT, TIMES, STEP, noisy, hardware=HARDWARE, tolerance=1e-5)
    assert run.error < 1e-5
    assert np.abs(response(noisy) - run[DISP]).max() > 1e-5


def test_a_function_has_the_range_of_validity_of_the_same_system_and_is_left_as_it_was():
    hardware, controller = tsg.Hardware(sample_time=PERIOD, stroke=400.0), Integrator()
    scales = [
        tsg.verify(PLANT, TIMES, STEP, law, hardware=hardware, max_scale=5).validity.scale
        for law in (SYSTEM, controller)
    ]
    linear = tsg.simulate(PLANT.linearize(), np.linspace(0, 2, 201), STEP, SYSTEM)
    assert scales == pytest.approx([400 / linear.peak(FORCE)] * 2, rel=0.02)
    assert (controller.total, controller.log) == (0.0, [])


def test_an_iterator_makes_a_single_pass():
    counter = itertools.count()

    def law(t, y):
        return [0.0 * next(counter)]

    assert not wire(PLANT, law, HARDWARE).controller.is_repeatable
    response(law, method="auto")
    assert next(counter) == 201


def test_a_state_that_cannot_be_seen_is_refused(monkeypatch):
    monkeypatch.setenv("HIDDEN_TOTAL", "0")

    def law(t, y):
        os.environ["HIDDEN_TOTAL"] = repr(float(os.environ["HIDDEN_TOTAL"]) + PERIOD * y[DISP])
        return command(float(os.environ["HIDDEN_TOTAL"]), y)

    with pytest.raises(tsg.InputError, match="state that cannot be restored"):
        response(law)


CHILD = """
import numpy as np, tsgctrl as tsg
plant = tsg.Plant(tsg.shapes.tower(), ["rest_length[12]"], ["ground_x"], outputs=["disp_x[8]"])
def law(t, y):
    if t == 1:
        print("running", flush=True)
    return [0.0]
for _ in range(3):
    try:
        tsg.simulate(plant, [0, 5000], {"ground_x": 0.1}, law, hardware=tsg.Hardware(sample_time=0.5), step=1e-4)
    except KeyboardInterrupt:
        print("stopped", flush=True)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="A child there takes no SIGINT.")
def test_ctrl_c_stops_a_run():
    """Nearly all of this run's time is spent outside Python, so the signal is raised on entry to the callback."""
    arguments = [sys.executable, "-c", "import signal; signal.signal(2, signal.default_int_handler)" + CHILD]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as child:
        try:
            for _ in range(3):
                assert child.stdout.readline() == "running\n"
                time.sleep(0.02)
                child.send_signal(signal.SIGINT)
                assert child.stdout.readline() == "stopped\n"
            assert "Exception ignored" not in child.communicate(timeout=60)[1]
        finally:
            child.kill()


@pytest.mark.parametrize("log", [{}, np.zeros(201)], ids=["dict", "array"])
def test_another_function_can_replay_what_a_run_has_logged(log):
    inner = Integrator()

    def recording(t, y):
        log[round(t / PERIOD)] = np.ravel(inner(t, y))[0]
        return [log[round(t / PERIOD)]]

    response(recording)
    for _ in range(2):
        np.testing.assert_allclose(response(lambda t, y: [log[round(t / PERIOD)]]), expected(), atol=1e-7)


def test_another_function_around_the_same_object_starts_afresh():
    inner = Integrator()
    for law in (inner, lambda t, y: inner(t, y), functools.partial(lambda gain, t, y: inner(t, y), 1.0)):
        np.testing.assert_allclose(response(law), expected(), atol=1e-7)


def test_an_integrator_that_large_readings_would_halt_starts_afresh_behind_another_function():
    inner = Integrator()

    def guarded(t, y):
        return inner(t, y) if abs(y[DISP]) < 0.1 else [0.0]

    for law in (guarded, lambda t, y: guarded(t, y)):
        np.testing.assert_allclose(response(law), expected(), atol=1e-7)


def test_a_latch_that_one_sample_trips_starts_afresh_behind_another_function():
    armed = []

    def damper(t, y):
        if not armed and abs(y["accel_x[1]"]) > 0.5:
            armed.append(t)
        return [-200 * y[VEL] * bool(armed)]

    plant, times = PLANT.replace(sensors=[VEL, "accel_x[1]"]), [0, 5.002, 5.003, 5.004, 10]
    options = {"hardware": tsg.Hardware(sample_time=1e-3), "initial": {DISP: 1e-3}}
    first, second = (
        tsg.simulate(plant, times, {FORCE: [0, 0, 200, 0, 0]}, law, **options).rms(VEL)
        for law in (damper, lambda t, y: damper(t, y))
    )
    assert first == second and armed == [pytest.approx(5.003)] * 2
