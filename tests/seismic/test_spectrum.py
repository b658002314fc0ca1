"""Response spectra against closed forms, a matrix exponential and eqsig."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from tsgctrl import InputError, Record, read_record, response_spectrum, synthetic_record


@pytest.mark.parametrize("damping", [0, 0.05, 0.7])
def test_a_step_overshoots_as_it_should_even_between_samples(damping):
    periods = np.array([0.003, 0.037, 0.5, 3.3])
    values = np.interp(np.arange(3001) * 0.1, [0, 10, 300], [2, 2, 0])
    spectrum = response_spectrum(Record(values, 0.1), periods, damping=damping)
    overshoot = np.exp(-np.pi * damping / np.sqrt(1 - damping**2))
    assert_allclose(spectrum.pseudo_acceleration, 2 * (1 + overshoot), rtol=1e-9)


def test_a_short_pulse_peaks_after_the_record_ends():
    omega = 2 * np.pi / np.array([0.7, 5, 100])
    spectrum = response_spectrum(Record([3, 3, 3], 0.05), 2 * np.pi / omega, damping=0)
    assert_allclose(spectrum.displacement, 6 / omega**2 * np.sin(omega * 0.05), rtol=1e-9)


def test_an_initial_velocity_is_a_jolt():
    spectrum = response_spectrum(Record(np.zeros(9), 0.1, initial_velocity=2), [0, 0.3], damping=0)
    assert_allclose(spectrum.pseudo_velocity, [0, 2])


@pytest.mark.parametrize("period", [0.013, 0.05, 0.4, 8])
def test_rough_input_against_a_finely_stepped_solution(period):
    record = Record(np.random.default_rng(1).normal(size=40), 0.02)
    time = np.arange(39 * 400 + 1) * 0.02 / 400
    omega = 2 * np.pi / period
    last = [-(omega**2), -0.1 * omega]
    system = ([[0, 1], last], [[0], [-1]], [[1, 0], [0, 1], last], np.zeros((3, 1)))
    _, forced, states = signal.lsim(system, np.interp(time, record.time, record.acceleration), time)
    free = signal.lsim(system, 0, np.linspace(0, period, 1000), X0=states[-1])[1]
    spectrum = response_spectrum(record, period)
    found = np.r_[spectrum.displacement, spectrum.velocity, spectrum.acceleration]
    assert_allclose(found, np.abs(np.r_[forced, free]).max(axis=0), rtol=1e-4)


@pytest.mark.parametrize("real", [False, True])
def test_peaks_at_samples_equal_eqsig(real, request):
    sdof = pytest.importorskip("eqsig.sdof")
    record = synthetic_record()
    if real:
        record = read_record(request.getfixturevalue("shared") / "records" / "RSN6_IMPVALL.I_I-ELC180.AT2")
    periods = np.geomspace(0.02, 10, 25)
    peer = np.abs(sdof.response_series(record.acceleration, record.dt, periods, 0.05)).max(axis=2)
    ours = response_spectrum(record, periods, at_samples=True)
    assert_allclose([ours.displacement, ours.velocity, ours.acceleration], peer, rtol=1e-6)
    assert np.all(response_spectrum(record, periods).displacement >= ours.displacement)


def test_limits_of_rigid_and_of_soft_structures():
    record = synthetic_record()
    spectrum = response_spectrum(record, [0, 1e-4, 1e4])
    assert_allclose(spectrum.pseudo_acceleration[:2], record.peak, rtol=1e-3)
    assert spectrum.displacement[2] == pytest.approx(record.peak_displacement, rel=1e-3)
    assert "3 periods, 5 % damping" in repr(spectrum)


@pytest.mark.parametrize(("periods", "damping"), [([-1], 0.05), ([], 0.05), ([1e-9], 0.05), ([1], 5)])
def test_bad_periods_and_damping(periods, damping):
    with pytest.raises(InputError, match=r"period|0\.05 for 5 %"):
        response_spectrum(Record([0, 1], 0.01), periods, damping=damping)
