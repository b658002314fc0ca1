"""What every control law must meet: its kernel against NumPy, its linearization against differences, and reset."""

import ctypes
import pickle
import runpy
from dataclasses import dataclass, fields, is_dataclass, replace

import cloudpickle
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from structures import EXAMPLES, oscillator

import tsgctrl as tsg
from tsgctrl.campaigns.digest import digest
from tsgctrl.common.lanes import padded
from tsgctrl.controllers.function_law import FunctionLaw
from tsgctrl.controllers.law import COMMAND, UPDATE, CompiledLaw, ControlLaw, law_kernel
from tsgctrl.controllers.linear_law import LinearLaw
from tsgctrl.lti.realization import Realization
from tsgctrl.simulation.kernels.explicit import advance_explicit

SoftLimit = runpy.run_path(str(EXAMPLES / "extending/soft_limit.py"))["SoftLimit"]
MASS, STIFFNESS, DT = 2.0, 800.0, 0.01
READS, DRIVES = ("disp_x[1]", "vel_x[1]"), ("force_x[1]",)
# No law here drives the first actuator, so each must find its own by name.
PLANT = tsg.Plant(oscillator(MASS, STIFFNESS), ["rest_length[0]", *DRIVES], ["ground_x"], outputs=READS)
A, B = np.array([[-30, 4, 0], [0, -50, 7], [1, 0, -80.0]]), np.array([[9, 30], [0, 50], [-20, 1.0]])
C, D = np.array([[-3, -4, 1.0]]), np.array([[-40, -2.0]])
DECAY = np.exp(-90 * DT)

# Each law, with its output equation and its state equation as functions of the time, the states and the readings.
LAWS = {
    "linear": (
        LinearLaw(Realization(A, B, C, D, READS, DRIVES)),
        lambda t, x, y: C @ x + D @ y,
        lambda t, x, y: A @ x + B @ y,
    ),
    "sampled linear": (
        LinearLaw(Realization(np.eye(3) + DT * A, DT * B, C, D, READS, DRIVES, DT)),
        lambda t, x, y: C @ x + D @ y,
        lambda t, x, y: x + DT * (A @ x + B @ y),
    ),
    **{
        f"{timing}function": (
            FunctionLaw(lambda t, y: {"force_x[1]": t - 9 * np.tanh(y["vel_x[1]"])}, READS, DRIVES, dt),
            lambda t, x, y: np.array([t - 9 * np.tanh(y[1])]),
            lambda t, x, y: x,
        )
        for timing, dt in (("", 0.0), ("sampled ", DT))
    },
    "soft limit": (
        SoftLimit(READS[1:], DRIVES, 12.0, 5.0, 90.0),
        lambda t, x, y: -5 * np.tanh(12 * x / 5),
        lambda t, x, y: 90 * (y - x),
    ),
    "sampled soft limit": (
        SoftLimit(READS[1:], DRIVES, 12.0, 5.0, 90.0).at_period(DT),
        lambda t, x, y: -5 * np.tanh(12 * x / 5),
        lambda t, x, y: y + DECAY * (x - y),
    ),
}
every_law = pytest.mark.parametrize(("law", "command", "update"), LAWS.values(), ids=LAWS)


def kernel(law, task, time, known):
    compiled, result = (
        law.compiled(PLANT),
        np.zeros(law.nstates if task == UPDATE else len(law.output_labels)),
    )
    kind = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_int32, ctypes.c_double, *[ctypes.c_void_p] * 3)
    arrays = compiled.data, padded(known), result
    assert not len(result) or kind(compiled.address)(task, time, *(array.ctypes.data for array in arrays))
    return result


def test_every_law_of_the_package_is_here():
    def below(kind):
        return {each for child in kind.__subclasses__() for each in (child, *below(child))}

    _ = [getattr(tsg, name) for name in tsg.__all__]
    ours = {kind for kind in below(ControlLaw) if kind.__module__.startswith("tsgctrl")}
    assert ours and ours <= {type(law) for law, *_ in LAWS.values()}


@every_law
def test_the_kernel_follows_the_equations(law, command, update):
    known = np.random.default_rng(0).normal(size=law.nstates + len(law.input_labels))
    x, y = np.split(known, [law.nstates])
    assert kernel(law, COMMAND, 0.3, known) == pytest.approx(command(0.3, x, y), rel=1e-13)
    assert kernel(law, UPDATE, 0.3, known) == pytest.approx(update(0.3, x, y), rel=1e-13)


@every_law
def test_the_linearization_is_the_derivative_of_the_kernel(law, command, update):
    if (linear := law.linearization()) is None:
        with pytest.raises(tsg.InputError, match="no linear model"):
            tsg.margins(PLANT.linearize(), law)
        return
    assert (linear.inputs, linear.outputs, linear.dt) == (law.input_labels, law.output_labels, law.dt)
    step = 1e3 if law.is_linear else 1e-6
    points = step * np.eye(law.nstates + len(law.input_labels))
    for task, matrices in ((COMMAND, [linear.C, linear.D]), (UPDATE, [linear.A, linear.B])):
        slopes = np.array([kernel(law, task, 0.0, point) for point in points]).T / step
        assert slopes == pytest.approx(np.hstack(matrices), rel=1e-9, abs=1e-12)


def by_scipy(law, command, update, times):
    """The oscillator's displacement under the law, from a velocity of 1 m/s."""
    reads = [READS.index(name) for name in law.input_labels]

    def rates(t, z, held):
        force = command(t, z[2:], z[reads]) if held is None else held
        own = update(t, z[2:], z[reads]) if held is None else 0 * z[2:]
        return np.r_[z[1], (force - STIFFNESS * z[0]) / MASS, own]

    z, found = np.r_[0.0, 1.0, np.zeros(law.nstates)], [0.0]
    for start in times[:-1]:
        held = command(start, z[2:], z[reads]) if law.dt else None
        z[2:] = update(start, z[2:], z[reads]) if law.dt else z[2:]
        z = solve_ivp(rates, (start, start + DT), z, args=(held,), rtol=1e-9, atol=1e-12).y[:, -1]
        found.append(z[0])
    return np.array(found)


@every_law
@pytest.mark.filterwarnings("ignore:force_x.*is uncertain")
@pytest.mark.parametrize("method", ["rk4", "bathe"])
def test_the_closed_loop_follows_scipy_and_keeps_its_energy(law, command, update, method):
    times = DT * np.arange(61)
    runs = [tsg.simulate(PLANT, times, None, law, initial={"vel_x[1]": 1.0}, method=method) for _ in range(2)]
    expected = by_scipy(law, command, update, times)
    assert runs[0]["disp_x[1]"] == pytest.approx(expected, abs=1e-3 * np.abs(expected).max())
    assert (
        np.array_equal(runs[0]["force_x[1]"], runs[1]["force_x[1]"]) and not runs[0]["rest_length[0]"].any()
    )
    assert runs[0].energy.error < 1e-3 and runs[0].energy.actuators[-1] < -0.1
    assert len(advance_explicit.signatures) == 1  # No law has made the loop compile again.


@every_law
def test_a_copy_for_a_worker_has_the_same_identity(law, command, update):
    first, second = (digest(each.identity()) for each in (law, pickle.loads(cloudpickle.dumps(law))))
    assert (
        first
        == second
        not in [
            digest(other.identity()) for other, *_ in LAWS.values() if other is not law and other.dt == law.dt
        ]
    )


@every_law
def test_verify_a_report_and_a_campaign_take_it(law, command, update, tmp_path):
    record = tsg.synthetic_record(duration=1.0)
    study = tsg.Study(
        PLANT, None, {"ground_x": record}, law, requirements={"peak": {"disp_x[1]": 1.0}}, search=False
    )
    verdict = tsg.verify(study)
    assert verdict.passed and (verdict.margins is None) == (law.linearization() is None)
    if isinstance(law, SoftLimit) and law.dt:
        tsg.write_report(verdict, tmp_path / "report.html")
        assert "1 state, sampled every 0.01 s" in (tmp_path / "report.html").read_text(encoding="utf-8")
    for resumed in (0, 1):
        found = tsg.campaign(study, record, folder=tmp_path / "runs", workers=1)
        assert (found.resumed, found["peak disp_x[1]"]) == (
            resumed,
            pytest.approx(verdict.run.peak("disp_x[1]")),
        )


@law_kernel
def count_samples(task, time, data, known, result):
    data[0] += 1
    result[0] = data[0]
    if data[0] > data[1]:
        raise ValueError
    return True


@dataclass(frozen=True)
class Counting(ControlLaw):
    """It commands the number of samples so far, and fails after ``most``."""

    most: int
    input_labels, output_labels, dt, nstates = (), DRIVES, DT, 0

    def linearization(self):
        return None

    def compiled(self, plant):
        return CompiledLaw(count_samples(), np.array([0.0, self.most]))

    def identity(self):
        return self.most, []


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("method", ["rk4", "bathe"])
def test_a_memory_in_the_data_advances_once_a_sample_and_is_reset_for_each_pass(method):
    run = tsg.simulate(PLANT, DT * np.arange(30), None, Counting(100), method=method, tolerance=1e-5)
    assert run["force_x[1]"].tolist() == list(range(1, 31))
    with pytest.raises(tsg.SolverError, match=r"no command after 0\.1 s"):
        tsg.simulate(PLANT, DT * np.arange(30), None, Counting(10), method=method)


@every_law
def test_its_identity_covers_every_number_in_its_data(law, command, update):
    def numbers(item):
        if is_dataclass(item):
            return [(f.name, *path) for f in fields(item) for path in numbers(getattr(item, f.name))]
        return [()] * bool(isinstance(item, float | np.ndarray) and np.any(item))

    def changed(item, path):
        return replace(item, **{path[0]: changed(getattr(item, path[0]), path[1:])}) if path else 1.5 * item

    for other in (changed(law, path) for path in numbers(law)):
        same_data = np.array_equal(other.compiled(PLANT).data, law.compiled(PLANT).data)
        assert same_data or digest(other.identity()) != digest(law.identity())


@pytest.mark.parametrize("method", ["rk4", "bathe"])
def test_a_functions_exception_outlives_a_fault_that_follows_it(method):
    late = []

    def interrupted(t, y):
        late.extend([t] * (t > 0.3))
        if len(late) == 1:
            raise KeyboardInterrupt
        return [50 * y["accel_x[1]"] ** 2 + 50 if late else 0.0]  # Then the algebraic loop has no solution.

    plant = tsg.Plant(oscillator(), DRIVES, outputs=["accel_x[1]"])
    with pytest.raises(KeyboardInterrupt):
        tsg.simulate(plant, np.linspace(0, 1, 11), {"force_x[1]": 1.0}, interrupted, method=method)
