"""Runs on disk."""

import numpy as np
import pytest
from structures import oscillator

import tsgctrl as tsg


@pytest.fixture(scope="module")
def run():
    plant = tsg.Plant(
        oscillator(kind="string", force=8.0), ["rest_length[0]"], ["ground_x"], ["accel_x[1]"], ["disp_x[1]"]
    )
    return tsg.simulate(plant, np.linspace(0, 0.5, 11), {"ground_x": 3.0})


def test_npz_holds_everything(run, tmp_path):
    tsg.save(run, tmp_path / "run.npz")
    loaded = tsg.load_run(tmp_path / "run.npz")
    assert loaded.events == run.events and loaded.events[0].kind == "slack"
    assert str(loaded) == str(run)
    for key in ("time", "nodes", "tensions", "min_tensions", "max_tensions", "energy"):
        assert np.array_equal(getattr(loaded, key), getattr(run, key))


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode(),
        lambda text: text.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: ("My run\n\n" + text.upper().replace(",", "\t")).encode("utf-16"),
    ],
)
def test_csv_holds_the_signals_however_a_spreadsheet_saves_it(run, tmp_path, resave):
    path = tmp_path / "run.csv"
    tsg.save(run, path)
    path.write_bytes(resave(path.read_text()))
    loaded = tsg.load_run(path)
    assert (list(loaded.outputs), list(loaded.inputs)) == (list(run.outputs), list(run.inputs))
    assert (loaded.method, loaded.step) == (run.method, run.step)
    assert all(loaded[name].tolist() == run[name].tolist() for name in run.outputs | run.inputs)


def test_damaged_and_newer_files_are_refused(run, tmp_path):
    for suffix in ("npz", "csv"):
        tsg.save(run, tmp_path / f"run.{suffix}")
    whole, text = (tmp_path / "run.npz").read_bytes(), (tmp_path / "run.csv").read_text()
    (tmp_path / "run.npz").write_bytes(whole[:-200])
    with pytest.raises(tsg.InputError, match="cut short"):
        tsg.load_run(tmp_path / "run.npz")
    for damaged, message in (
        (text.replace("format 1", "format 2"), "Upgrade"),
        (text.rsplit(",", 2)[0], "line 13"),
    ):
        (tmp_path / "run.csv").write_text(damaged)
        with pytest.raises(tsg.InputError, match=message):
            tsg.load_run(tmp_path / "run.csv")
