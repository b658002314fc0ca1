"""The record, its measures and what can be done to it, against closed forms and eqsig."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tsgctrl import InputError, Record, read_record, response_spectrum, synthetic_record
from tsgctrl.seismic.components import components
from tsgctrl.seismic.synthetic import clough_penzien

TIME = np.arange(2001) * 0.01


def tone(frequency, time=TIME):
    """A sine under a smooth window."""
    return np.sin(2 * np.pi * frequency * time) * np.sin(np.pi * time / time[-1]) ** 2


def test_a_ramp_integrates_exactly():
    record = Record(2 + 3 * TIME, 0.01, start=1.5, initial_velocity=-4, initial_displacement=1)
    assert_allclose(record.time, 1.5 + TIME)
    assert_allclose(record.velocity, -4 + 2 * TIME + 1.5 * TIME**2, atol=1e-10)
    assert_allclose(record.displacement, 1 - 4 * TIME + TIME**2 + 0.5 * TIME**3, atol=1e-9)
    assert (record.peak, record.peak_time, record.duration) == (62, 21.5, 20)
    assert (record.peak_velocity, record.peak_displacement) == pytest.approx((636, 4321))


def test_a_record_is_immutable_also_after_pickling():
    values = tone(1)
    record = Record(values, 0.01, name="a", initial_velocity=2)
    values[:] = 0
    copy = pickle.loads(pickle.dumps(record))
    assert_array_equal(copy.acceleration, tone(1))
    assert repr(copy) == repr(record)
    assert not copy.acceleration.flags.writeable


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda r: Record([1.0], 0.01), "two samples"),
        (lambda r: Record([1.0, np.nan], 0.01), "entry 1"),
        (lambda r: Record(np.ones((3, 2)), 0.01), "flat list"),
        (lambda r: Record([1, 2], 0), "dt"),
        (lambda r: r.scaled(2, peak=1), "exactly one"),
        (lambda r: r.scaled(spectral=1), "period"),
        (lambda r: r.scaled(0).scaled(peak=1), "zero throughout"),
        (lambda r: r.trimmed(30, 40), "0 to 20 s"),
        (lambda r: r.resampled(1e-9), "limit"),
        (lambda r: r.resampled(50), "longer than"),
        (lambda r: r.filtered(lowpass=50), "Nyquist"),
        (lambda r: r.filtered(highpass=5, lowpass=1), "lower of the two"),
        (lambda r: r.significant_duration(5, 95), "fractions"),
        (lambda r: r.baseline_corrected(11), "10 or less"),
        (lambda r: components(), "at least one"),
        (lambda r: components(x=r.acceleration), "must be a Record"),
        (lambda r: synthetic_record(dt=1), "shorter dt"),
        (lambda r: synthetic_record(duration=1e12), "limit"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make(Record(tone(1), 0.01))


def test_the_papers_ground_displacement():
    motion = 5 * np.sin(4 * np.pi * TIME)
    record = Record.from_displacement(motion, 0.01)
    assert record.initial_velocity == pytest.approx(20 * np.pi, rel=1e-4)
    assert_allclose(record.displacement, motion, atol=1e-9)
    assert_allclose(record.acceleration, -16 * np.pi**2 * motion, atol=2e-3 * record.peak)
    stated = Record.from_displacement(motion, 0.01, initial_velocity=20 * np.pi)
    assert stated.initial_velocity == 20 * np.pi
    assert_allclose(stated.displacement, motion, atol=1e-9)
    assert_allclose(record.resampled(0.003).displacement[::10], motion[::3], atol=1e-8)
    assert record.resampled(0.02).peak_displacement == pytest.approx(5, rel=0.01)
    assert record.filtered(lowpass=20).peak_displacement == pytest.approx(5, rel=0.01)


@given(st.lists(st.floats(-10, 10), min_size=2, max_size=50), st.floats(1e-3, 1))
def test_any_displacement_is_reproduced(values, dt):
    assert_allclose(Record.from_displacement(values, dt).displacement, values, atol=1e-9)


def test_a_given_velocity_is_reproduced_without_drift():
    record = Record.from_velocity(20 * np.pi * np.cos(4 * np.pi * TIME), 0.01)
    assert_allclose(record.velocity, 20 * np.pi * np.cos(4 * np.pi * TIME), atol=1e-3)
    assert_allclose(record.displacement, 5 * np.sin(4 * np.pi * TIME), atol=1e-5)


def test_measures_of_a_steady_acceleration():
    record = Record(np.r_[np.zeros(500), np.full(1001, 3.0), np.zeros(500)], 0.01)
    assert record.arias_intensity == pytest.approx(np.pi / (2 * 9.80665) * 9 * 10.01)
    assert record.significant_duration() == pytest.approx(0.9 * 10.01)
    assert record.significant_duration(0, 1) == pytest.approx(10.02)


def test_measures_agree_with_eqsig():
    eqsig = pytest.importorskip("eqsig")
    record = synthetic_record(seed=4)
    peer = eqsig.AccSignal(record.acceleration, record.dt)
    assert record.arias_intensity == pytest.approx(eqsig.im.calc_arias_intensity(peer)[-1] * 9.81 / 9.80665)
    assert record.significant_duration() == pytest.approx(eqsig.im.calc_sig_dur(peer), abs=0.02)
    assert record.peak_velocity == pytest.approx(peer.pgv)
    assert record.peak_displacement == pytest.approx(peer.pgd, rel=1e-3)


def test_scaling():
    record = Record(tone(1), 0.01, initial_velocity=0.2)
    assert_allclose(record.scaled(-2).displacement, -2 * record.displacement)
    assert record.scaled(peak=3).peak == pytest.approx(3)
    scaled = record.scaled(spectral=4, period=0.8, damping=0.02)
    assert response_spectrum(scaled, 0.8, damping=0.02).pseudo_acceleration[0] == pytest.approx(4)


def test_trimming_and_delay():
    record = Record(tone(1), 0.01, initial_velocity=0.2).delayed(1)
    piece = record.trimmed(1.07, 6)
    assert_array_equal(piece.acceleration, record.acceleration[7:501])
    assert (piece.start, piece.initial_velocity, record.trimmed(end=3).initial_velocity) == (1, 0, 0.2)
    assert_allclose(record.trimmed(1.07, 6, keep_velocity=True).displacement, record.displacement[7:501])


@pytest.mark.parametrize("dt", [0.04, 0.033])
def test_a_longer_step_keeps_what_it_can_hold_and_aliases_nothing(dt):
    record = Record(tone(2) + tone(16) + tone(24), 0.01).resampled(dt)
    expected = np.sin(4 * np.pi * record.time) * np.sin(np.pi * record.time / 20) ** 2
    assert_allclose(record.acceleration, expected, atol=3e-4)


def test_a_divided_step_is_the_same_motion():
    record = synthetic_record()
    assert_allclose(record.resampled(0.0025).displacement[::4], record.displacement, atol=1e-10)


@pytest.mark.parametrize("frequency", [0.7, 1, 4, 10, 14])
def test_filters_have_butterworths_gain_and_no_phase(frequency):
    time = np.arange(20001) * 0.01
    warped, low, high = np.tan(np.pi * 0.01 * np.array([frequency, 1, 10]))
    gain = 1 / (1 + (low / warped) ** 8) / (1 + (warped / high) ** 8)
    result = Record(tone(frequency, time), 0.01).filtered(highpass=1, lowpass=10)
    assert_allclose(result.acceleration, gain * tone(frequency, time), atol=6e-3)


def test_drift_is_removed():
    clean = synthetic_record(seed=2)
    drifting = Record(clean.acceleration + 0.02 - 1e-3 * clean.time, clean.dt)
    assert drifting.peak_displacement > 4
    assert_allclose(drifting.baseline_corrected(1).acceleration, clean.acceleration, atol=1e-10)
    assert drifting.filtered(highpass=0.05).peak_displacement < 2 * clean.peak_displacement
    for degree in (0, 2, 6):
        assert drifting.baseline_corrected(degree).velocity[-1] == pytest.approx(0, abs=1e-10)
    cubic = Record(1 + TIME**3, 0.01)
    assert cubic.baseline_corrected(3, at_rest=False).peak < 1e-7


def test_obspy_traces_need_no_obspy():
    trace = SimpleNamespace(data=np.array([1, -4, 2]), stats=SimpleNamespace(delta=0.02, calib=0.5), id="A.B")
    record = Record.from_obspy(trace, "cm/s2")
    assert_allclose(record.acceleration, [0.005, -0.02, 0.01])
    assert (record.dt, record.name) == (0.02, "A.B")
    with pytest.raises(InputError, match="2 traces"):
        Record.from_obspy(SimpleNamespace(traces=[trace, trace]), "g")
    trace.data = np.ma.masked_less(trace.data, 0)
    with pytest.raises(InputError, match="gaps"):
        Record.from_obspy(trace, "g")


@pytest.mark.filterwarnings("ignore")
def test_obspy_reads_the_same_knet_record(shared):
    path = shared / "records" / "CHB0031412312349.NS"
    stream = pytest.importorskip("obspy").read(path, format="KNET").detrend("demean")
    assert_allclose(
        Record.from_obspy(stream, "m/s2").acceleration, read_record(path).acceleration, atol=1e-12
    )


def test_components_share_a_time_base_and_a_factor():
    x, y, z = Record([0, 2, 0], 0.02), Record([0, -4, 1, 0], 0.01, start=0.03), Record([8, 0], 0.01)
    motion = components(x=x, y=y, z=z, peak=2)
    assert_allclose(motion["ground_x"].acceleration, [0, 0.5, 1, 0.5, 0, 0, 0], atol=1e-12)
    assert_allclose(motion["ground_y"].acceleration, [0, 0, 0, 0, -2, 0.5, 0], atol=1e-12)
    assert_allclose(motion["ground_z"].acceleration, [4, 0, 0, 0, 0, 0, 0], atol=1e-12)


def test_components_turn_and_scale_to_a_geometric_mean():
    x = Record(tone(1), 0.01, initial_velocity=1)
    turned = components(x=x, angle=30)
    assert_allclose(turned["ground_y"].velocity, 0.5 * x.velocity)
    assert_allclose(components(y=x, angle=90)["ground_x"].velocity, -x.velocity)
    motion = components(x=x, y=x.scaled(4), spectral=6, period=1)
    assert response_spectrum(motion["ground_x"], 1).pseudo_acceleration[0] == pytest.approx(3)


def test_a_synthetic_motion_is_seeded_and_ends_at_rest():
    record = synthetic_record(seed=3, peak=2, duration=20)
    assert_array_equal(record.acceleration, synthetic_record(seed=3, peak=2, duration=20).acceleration)
    other = synthetic_record(seed=4, peak=2, duration=20)
    assert abs(np.corrcoef(record.acceleration, other.acceleration)[0, 1]) < 0.3
    assert (record.peak, record.duration) == pytest.approx((2, 20))
    assert_allclose([record.acceleration[0], record.velocity[-1], record.displacement[-1]], 0, atol=1e-12)


def test_synthetic_motions_have_the_stated_spectrum_and_envelope():
    from scipy.signal import welch

    suite = np.array([synthetic_record(seed=seed).acceleration for seed in range(60)])
    frequencies, power = welch(suite, 100, nperseg=1000)
    inside = (frequencies > 0.4) & (frequencies < 20)
    ratio = power.mean(0)[inside] / clough_penzien(frequencies[inside], 1.8, 0.7, 0.5)
    assert_allclose(ratio / ratio.mean(), 1, atol=0.3)
    assert clough_penzien(np.array([2.0]), 2.0, 0.5, 2.0) == pytest.approx(2 / 1.44)
    level = np.sqrt(np.mean(suite[:, 200:1000] ** 2))
    assert np.sqrt(np.mean(suite[:, 65:86] ** 2)) / level == pytest.approx(0.25, rel=0.2)
    assert np.sqrt(np.mean(suite[:, 1975:2076] ** 2)) / level == pytest.approx(0.05**0.5, rel=0.1)


def test_the_default_motions_resemble_el_centro(shared):
    periods = [0.1, 0.2, 0.5, 1, 1.5, 2, 3, 5, 10]
    real = response_spectrum(read_record(shared / "records" / "RSN6_IMPVALL.I_I-ELC180.AT2"), periods)
    suite = [response_spectrum(synthetic_record(seed=seed), periods).displacement for seed in range(10)]
    assert np.abs(np.log(np.mean(suite, axis=0) / real.displacement)).max() < np.log(2)
