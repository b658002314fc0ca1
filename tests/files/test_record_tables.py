"""Records in text and CSV."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from tsgctrl import InputError, Record, TsgWarning, read_record
from tsgctrl.files.records import write_record

G = 9.80665
VALUES = np.round(0.3 * np.sin(0.4 * np.arange(30)) + 0.0063, 4)
BOTH = {"units": "g", "dt": 0.02}


def lines(layout):
    """One line per sample, from its count i, time t, time in ms, acceleration a and another value b."""
    fields = (
        {"i": i, "t": f"{0.02 * i:.2f}", "ms": 20 * i, "a": a, "b": 5 - a} for i, a in enumerate(VALUES)
    )
    return "".join(layout.format(**entry) + "\n" for entry in fields)


def wrapped(width, layout="{:9.4f}"):
    return "".join("".join(map(layout.format, VALUES[k : k + width])) + "\n" for k in range(0, 30, width))


CSV = "time (s),acc (g)\n" + lines("{t},{a}")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "motion.csv"


def read(path, text, **options):
    path.write_bytes(text.encode())
    return read_record(path, **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("\ufeff" + CSV, BOTH),
        ("El Centro 1940, 180\n1940\nPGA (cm/s2),300\n\n" + CSV + "\nEnd of data\n", {}),
        ("1940,180\n" + CSV + "Peak,0.3\n", {}),
        (CSV.replace("(g)", "（g）"), {}),
        (CSV.replace(",", ";").replace(".", ","), {}),
        ("NPTS=30, DT=0.02\n" + CSV, {}),
        ("ACCELERATION IN UNITS OF G\nNPTS=30, DT=0.02\n" + lines("{t} {a}"), {}),
        ("# Time (s)  Ground acceleration (g)\n" + lines("{t}  {a}"), {}),
        ("time,acc\ns,g\n" + lines("{t},{a}"), {}),
        ("time acc\n(s) (g)\n" + lines("{t} {a}"), {}),
        ("t_ms,accel_g\n" + lines("{ms},{a}"), {}),
        ("Acceleration in g,Time\n" + lines("{a},{t}"), {}),
        (",time,acc [g],note\n" + lines("{i},{t},{a},ok"), {}),
        ("t,vel (cm/s),acc (g),disp (cm)\n" + lines("{t},{b},{a},{b}"), {}),
        ("t,NS (g),EW (g)\n" + lines("{t},{b},{a}"), {"channel": "ew"}),
        ("t,90,180\n" + lines("{t},{b},{a}"), {"channel": "180", "units": "g"}),
        ("when,acc (g)\n" + lines("2020-01-01T00:00:0{t},{a}"), {}),
        ("% units: g\n% sampling rate: 50 Hz\n" + lines("{a}"), {}),
        ("Time step = 20 ms\nacc (g)\n" + lines("{a}").replace(".", ","), {}),
        ("1940 El Centro\n" + lines("{a}  # fine"), BOTH),
        ("30\n0.02\n" + lines("{a}"), BOTH),
        ("30 0.02\n" + lines("{t} {a}"), {"units": "g"}),
        (lines("{t} {a}").replace(".", ","), {"units": "g"}),
        (lines("{t},\t{a}"), {"units": "g"}),
        (lines("{i} {t} {a}"), {"units": "g"}),
        (lines("{i},{a}"), BOTH),
        (lines("{t} {b} {a}"), {"units": "g", "channel": 2}),
        (lines("{b} {a} {b}"), BOTH | {"channel": 2}),
        ("Acceleration record of El Centro 1940\n" + wrapped(6), BOTH),
        ("30 0.02\n" + wrapped(8), BOTH),
        ("Acceleration (g)\ndt = 0.02 s\n" + wrapped(8, "{:7.4f}"), {}),
        (wrapped(5, "{},"), BOTH),
        (wrapped(2), BOTH | {"channel": "rows"}),
        (wrapped(30), BOTH),
    ],
    ids=lambda value: "",
)
def test_layouts_of_one_motion(path, text, options):
    record = read(path, text, **options)
    assert (record.dt, record.start) == (0.02, 0)
    assert_allclose(record.acceleration, G * VALUES)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (lines("{a}"), {}, r"--units g.*--dt 0\.02"),
        ("PGA = 0.3 g\n" + lines("{t},{a}"), {}, "--units"),
        ("t,acc (0.001 g)\n" + lines("{t},{a}"), {}, "--units"),
        ("t,acc (g) x 1000\n" + lines("{t},{a}"), {}, "--units"),
        ("time,acc (g)\n" + lines("{ms},{a}"), {}, "--dt"),
        ("t,velocity\n" + lines("{t},{a}"), {"units": "g"}, "holds velocity"),
        ("t,NS (g),EW (g)\n" + lines("{t},{b},{a}"), {}, r"2 channels: 1 \(NS \(g\)\)"),
        (lines("{t} {b} {a}"), {"units": "g"}, "2 channels"),
        (lines("{b} {a} {b}"), BOTH, "3 untitled columns"),
        (CSV.replace("0.10,", "0.11,"), {}, "uneven: line 7"),
        (CSV.replace("0.10,", "# 0.10,"), {}, "uneven: line 8"),
        (lines("{t} {a}").replace("0.10 ", "0.08 "), BOTH, "uneven: line 6"),
        (CSV + lines("{t},{a}"), {}, "uneven: line 32"),
        (CSV.replace("0.00,0.0063", "0.00,NaN"), {}, "Line 2 has 'NaN'"),
        (CSV.replace("0.00,0.0063", "0.00,"), {}, "Line 2 has nothing"),
        (CSV.replace("0.00,0.0063", "0.00,0,0063"), {}, "Line 2 has 3 entries"),
        (CSV + "0.60,", {}, "Line 32 has nothing"),
        (lines("{a}") + "#N/A\n", BOTH, "Line 31"),
        (lines("{a}") + "Channel 2\n" + lines("{a}"), BOTH, "Line 31"),
        ("acc (g)\nabout 0\n" + lines("{a}"), BOTH, "Line 2 has 'about"),
        ("2688\n" + lines("{a}"), BOTH, "cut short"),
        ("# npts = 31\n" + CSV, {}, "declares 31"),
        ("# dt = 0.01\n" + CSV, {}, "states a step"),
        ("0.1 0.2\n" + wrapped(6), BOTH, "Line 1 has 2 entries"),
        ("", {}, "empty"),
        ("time,acc\n", {}, "no columns of numbers"),
        (CSV.replace("0.00,", "about 0.00,"), {}, "Line 2 has 'about"),
        ("t,acc (g),v (m/s)\n" + lines("{t},{a} g,{b}"), {}, "Line 2 has '0.0063 g'"),
        ('acc (g)\n""\n' + lines("{a}"), BOTH, "Line 2 has an empty cell"),
        ("time,acc (g)\n0,1\n", {}, "fewer than two"),
        ("# tsgctrl record format: 2\n" + CSV, {}, "Upgrade"),
    ],
    ids=lambda value: "",
)
def test_nothing_is_guessed(path, text, options, message):
    with pytest.raises(InputError, match=message):
        read(path, text, **options)


@pytest.mark.parametrize(
    ("unit", "factor"),
    [("m/s²", 1), ("m s^-2", 1), ("Gal", 0.01), ("cm/sec/sec", 0.01), ("in/s**2", 0.0254), ("%g", G / 100)],
)
def test_units_in_a_title(path, unit, factor):
    assert_allclose(read(path, CSV.replace("(g)", f"[{unit}]")).acceleration, factor * VALUES)


def test_a_column_of_displacement(path):
    assert_allclose(read(path, CSV.replace("acc (g)", "disp_mm")).displacement, VALUES / 1000, atol=1e-15)


def test_a_blank_line_among_samples_without_times_warns(path):
    with pytest.warns(TsgWarning, match="Line 3 "):
        assert len(read(path, "0.1\n0.2\n\n0.3\n0.4\n", **BOTH).time) == 4


def test_a_ramp_along_the_rows_is_not_a_column_of_time(path):
    record = read(path, "0.1 0.2 0.3\n0.4 0.5 0.6\n0.7 0.8 0.9\n1.0\n", units="m/s2", dt=0.02)
    assert_allclose(record.acceleration, np.arange(1, 11) / 10)


def test_rounded_times_are_even(path):
    record = read(path, "".join(f"{5 + k / 256:.3f},{k % 3}\n" for k in range(1025)), units="g")
    assert (record.dt, record.start) == (1 / 256, 5)


@given(
    st.lists(st.floats(-50, 50), min_size=2, max_size=30),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", "."), ("  ", ","), (", ", ".")]),
    st.sampled_from(["", "Kobe 1995, 090\n", "# 1 2\n\n", "7\n"]),
)
def test_any_samples_in_any_dialect(path, values, dialect, title):
    separator, mark = dialect
    body = "".join(f"{k * 0.005:.3f}{separator}{value:.17e}\n" for k, value in enumerate(values))
    record = read(path, f"{title}t(s){separator}a(m/s2)\n{body.replace('.', mark)}")
    assert record.dt == 0.005
    assert_array_equal(record.acceleration, values)


@given(
    st.lists(
        st.sampled_from([*'019.,;-e" \t\n\n\n#(', "time", "acc", "0.5", "dt=", "NPTS=", "g)"]), max_size=60
    )
)
def test_any_text_gives_a_record_or_a_message(path, pieces):
    try:
        assert np.isfinite(read(path, "".join(pieces), **BOTH).peak)
    except InputError as error:
        assert "motion.csv" in str(error)


@given(
    st.lists(st.floats(-1e3, 1e3), min_size=2, max_size=20),
    st.floats(1e-4, 10),
    st.text(max_size=12),
    st.tuples(*[st.floats(-100, 100)] * 3),
)
def test_a_written_record_reads_back_exactly(path, values, dt, name, state):
    record = Record(
        values, dt, name=name, start=state[0], initial_velocity=state[1], initial_displacement=state[2]
    )
    write_record(record, path)
    np.testing.assert_equal(read_record(path).__getstate__(), record.__getstate__())


def test_a_name_opens_no_cell_of_its_own(path):
    write_record(Record([0, 1], 0.01, name="a,=1+1;@b\n-2"), path)
    assert path.read_text().splitlines()[1] == "# name: a%2C%3D1%2B1%3B%40b%0A-2"
