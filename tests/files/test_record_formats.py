"""The agencies' record formats, on real files and on small ones written here."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tsgctrl import InputError, TsgWarning, read_record

VALUES = np.array([1.5, -999.25, -100.125, 4, 0, -2, 7.75, -123.5, -456.5, 3, 0.5])


def rows(values, layout, per_row):
    starts = range(0, len(values), per_row)
    return "".join("".join(layout % value for value in values[k : k + per_row]) + "\n" for k in starts)


def peer(values=VALUES, size="NPTS= {n}, DT= .0200 SEC", kind="ACCELERATION TIME SERIES IN UNITS OF CM/S/S"):
    return f"PEER RECORD\nQuake 1/2/1990, Site 9, 180\n{kind}\n{size.format(n=len(values))}\n" + rows(
        values, "%13.6E", 5
    )


def csmip(values=VALUES, number=1, direction="90 Deg", tail="sec, in cm/sec2. (8f10.5)", layout="%10.5f"):
    text = f"Corrected accelerogram   1.CI.ABC   Chan  {number}: {direction}     from\nStation No. 1\nSite\n"
    text += f"{len(values)} points of instrument- and baseline-corrected accel, veloc and displ data\n    1  100\n"
    for kind, scale in (("accel", 1), ("veloc", 0.1), ("displ", 0.01)):
        text += f" {len(values)} points of {kind} data equally spaced at  .020 {tail}\n"
        text += rows(scale * values, layout, 8)
    return text + f"/&  ----------  End of data for channel  {number}  ----------\n"


def smc(values=VALUES, kind="2 CORRECTED ACCELEROGRAM", rate=50, comments=2, precise=False):
    integers, reals = [-32768] * 48, [1.7e38] * 50
    integers[15:17], integers[46], reals[1] = [comments, len(values)], 8 if precise else -32768, rate
    text = f"{kind}\n" + "*\n" * 4 + "station = Site    component= up\n" + "*\n" * 5
    text += rows(integers, "%10d", 8) + rows(reals, "%15.7E", 5) + "| 1 2 3\n" * comments
    return text + (rows(values, "%14.7E", 5) if precise else rows(values, "%10.5f", 8))


def knet(values=VALUES, direction="N-S"):
    entries = {"Origin Time": "2014/12/31 23:49:00", "Station Code": "ABC001", "Station Lat.": 35.7}
    entries |= {"Sampling Freq(Hz)": "50Hz", "Duration Time(s)": len(values) / 50, "Dir.": direction}
    entries |= {"Scale Factor": "2000(gal)/16000", "Max. Acc. (gal)": 1, "Memo.": "3 notes"}
    return "".join(f"{key:18}{value}\n" for key, value in entries.items()) + rows(
        8 * values + 3000, "%8d ", 8
    )


def esm(values=VALUES, kind="ACCELERATION", units="cm/s^2"):
    text = (
        f"EVENT_NAME: A: B\nMAGNITUDE_W: \nSAMPLING_INTERVAL_S: 0.020000\nNDATA: {len(values)}\nSTREAM: HNE\n"
    )
    return text + f"UNITS: {units}\nDATA_TYPE: {kind}\nUSER1: http://a:80\nUSER5:\n" + rows(values, "%.6f", 1)


WRITERS = [peer, csmip, smc, knet, esm]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("records") / "no_suffix"

    def read(text, **options):
        path.write_bytes(text.encode())
        return read_record(path, **options)

    return read


def test_every_real_record(shared):
    for entry in json.loads((shared / "records" / "index.json").read_text()):
        for fact in entry["channels"]:
            path = shared / "records" / entry["file"]
            record = read_record(path, channel=fact["channel"], **entry.get("not_in_the_file", {}))
            assert (record.dt, len(record.time)) == (fact["dt"], fact["samples"])
            assert (record.peak, record.peak_time) == pytest.approx((fact["peak_m_s2"], fact["peak_time"]))


@pytest.mark.parametrize("write", WRITERS)
@given(
    st.lists(st.integers(-7999, 7999), min_size=2, max_size=40), st.sampled_from(["\n", "\r\n", "\r", "  \n"])
)
def test_any_samples_read_back(read, write, eighths, end):
    values = np.array(eighths) / 8
    record = read(write(values).replace("\n", end))
    assert record.dt == 0.02
    assert_allclose(100 * record.acceleration, values - values.mean() * (write is knet), atol=1e-9)


@pytest.mark.filterwarnings("ignore::tsgctrl.TsgWarning")
@pytest.mark.parametrize("write", WRITERS)
@given(st.data())
def test_damage_gives_a_message_or_a_whole_record(read, write, data):
    text = write()
    at = data.draw(st.integers(0, len(text)))
    damaged = (
        text[:at] + data.draw(st.text(max_size=3)) + text[at + data.draw(st.sampled_from([0, 1, 9, 9999])) :]
    )
    try:
        record = read(damaged)
    except InputError as error:
        assert "no_suffix" in str(error)
    else:
        assert len(record.time) == len(VALUES) or damaged.count("11") < text.count("11") or write is knet


@pytest.mark.parametrize(
    "text",
    [
        peer(size="  {n}   0.0200   NPTS, DT"),
        peer(size=" .02 {n} dt, npts"),
        peer(size="dt=2.0E-02 sec, npts={n}"),
        peer(size="FILTER POINTS: HP=0.1 Hz LP=40.0 Hz\n\nNPTS={n} DT=.02"),
        peer(kind="Acceleration time history in units of cm/sec/sec. FILTER POINTS: HP=0.2 Hz"),
        peer() + "*** End of 1 record ***\n12 13\n",
        peer()[:-1] + " 0.0 0.0\n\x1a",
        csmip(tail="SEC.  (UNITS: CM/SEC/SEC)").upper(),
        csmip(tail="sec, in cm/sec2. (8f12.7)", layout="%12.7f"),
        csmip(VALUES / 100, tail="sec, in m/sec2. (8f10.7)", layout="%10.7f"),
        smc(comments=0),
        smc(precise=True),
        "\n" + smc(kind="1 UNCORRECTED ACCELEROGRAM"),
        esm(VALUES / 100, units="m/s^2"),
    ],
    ids=lambda text: "",
)
def test_other_layouts(read, text):
    record = read(text)
    assert record.dt == 0.02
    assert_allclose(record.acceleration, VALUES / 100)


def test_positive_numbers_that_touch(read):
    values = np.array([1234.5, 2345.25, 1000, 7])
    assert_allclose(read(csmip(values)).acceleration, values / 100)


def test_velocity_and_displacement_are_read_as_what_they_are(read):
    values = np.cos(np.arange(200) * 0.1)
    kind = "{} TIME SERIES IN UNITS OF {}".format
    for text in (
        peer(values, kind=kind("VELOCITY", "CM/S")),
        smc(values, "3 VELOCITY"),
        esm(values, "VELOCITY", "cm/s"),
    ):
        assert_allclose(read(text).velocity, values / 100, atol=2e-7)
    for text in (
        peer(values, kind=kind("DISPLACEMENT", "CM")),
        smc(values, "4 DISPLACEMENT"),
        esm(values, "", "cm"),
    ):
        assert_allclose(read(text).displacement, values / 100, atol=2e-7)


def test_channels_go_by_their_own_numbers_and_names(read):
    text = csmip(VALUES / 2, 3, "0 Deg") + csmip() + csmip(VALUES[:9] / 4, 2, "Up")
    for channel, divisor in [(1, 1), ("3", 2), ("up", 4), ("0 deg", 2), ("CHAN 1: 90 DEG", 1)]:
        assert read(text, channel=channel).peak == pytest.approx(9.9925 / divisor)
    for channel, message in [
        (None, r"3 channels: 3 \(CHAN 3: 0 Deg\).*--channel"),
        (0, "no ch"),
        ("deg", "Several"),
    ]:
        with pytest.raises(InputError, match=message):
            read(text, channel=channel)
    assert read(knet(direction="5"), channel="EW2").name == "ABC001 EW2"


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (peer().replace("= 11", "= 12"), {}, "declares 12 samples but holds only 11"),
        (peer()[:-2], {}, "not whole"),
        (peer().replace("4.000000E+00", "************"), {}, "line 5 has"),
        (peer(kind="ACCELERATION TIME SERIES"), {}, "--units g"),
        (peer(kind="VELOCITY TIME SERIES"), {"units": "g"}, "holds velocity"),
        (peer(), {"units": "g"}, "its own units"),
        (peer(), {"units": "furlongs"}, "not known"),
        (peer(), {"dt": 0.01}, "step of 0.02"),
        (peer(), {"channel": 2}, "no channel 2"),
        (peer(size="NPTS={n}, DT=0"), {}, "DT is '0'"),
        (csmip().replace(" 11 points of accel", " 12 points of accel"), {}, "declares 12"),
        (csmip()[:150], {}, "cut short"),
        (smc()[:-31], {}, "declares 11"),
        (smc(rate=1.7e38), {}, "uneven time"),
        (smc(kind="5 RESPONSE SPECTRA"), {}, "not a motion"),
        (smc().replace("| 1 2 3\n", "", 1), {}, "as a comment"),
        (knet()[:-10], {}, "declares 11"),
        (knet().replace("/16000", "/0"), {}, "Scale Factor"),
        (esm(kind="ACCELERATION RESPONSE SPECTRUM"), {}, "not a motion"),
        (esm(units=""), {}, "--units"),
        ("Corrected acceleration  (Format v01.20 with 13 text lines)\n1 2\n", {}, "COSMOS"),
    ],
    ids=lambda value: "",
)
def test_faults_are_named(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_more_samples_than_declared_warn(read):
    with pytest.warns(TsgWarning, match="declares 9 samples but holds 11"):
        assert len(read(peer().replace("= 11", "= 9")).time) == 9
