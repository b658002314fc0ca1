"""A campaign passes nothing that `verify` would not, and keeps the runs of release 1.0 apart from its own."""

import importlib
import json
import runpy
import shutil
import sys
import zlib
from pathlib import Path

import control
import pytest

import tsgctrl as tsg

V1 = Path(__file__).parents[1] / "release" / "v1"
DISP, VEL, FORCE = "disp_x[1]", "vel_x[1]", "force_x[1]"
SPRING = tsg.Members("spring", "bar", tsg.Material(0.0, 1e4), [[0, 1]], area=1.0)
OSCILLATOR = tsg.Structure(
    [[0, 0], [1, 0]], [SPRING], supports=[([0], "xy"), ([1], "y")], masses=[([1], 100)]
)
PLANT, PULSE = tsg.Plant(OSCILLATOR, [FORCE], ["ground_x"], [DISP, VEL]), tsg.Record([0, 1, 0, 0, 0], 0.1)


def as_release_1(folder, last_figure_times=1.0):
    """Rewrite a closed loop's journal as release 1.0 had it: no marks, and no figure for `settles`."""
    head, *outcomes = (json.loads(line[9:]) for line in (folder / "journal.log").read_bytes().splitlines())
    for outcome in outcomes:
        if len(outcome[4]) > 1:
            del outcome[3][1], outcome[4][1]
            outcome[3][-1] *= last_figure_times
    entries = [{key: head[key] for key in ("campaign", "format")}, *(outcome[:7] for outcome in outcomes)]
    texts = (json.dumps(entry).encode() for entry in entries)
    (folder / "journal.log").write_bytes(b"".join(b"%08x %b\n" % (zlib.crc32(text), text) for text in texts))


def test_a_run_that_does_not_settle_fails():
    law = control.ss([], [], [], [[-1e5, -3e3]], inputs=[DISP, VEL], outputs=[FORCE])
    study = tsg.Study(PLANT, None, {"ground_x": PULSE}, law, hardware=tsg.Hardware(rate=300, bandwidth=50))
    result = tsg.campaign(study, PULSE, scales=[0.01, 1], workers=1)
    assert result["stable closed loop passed"].all() and result["bounded nonlinear run passed"].all()
    assert result["settles passed"].tolist() == result["passed"].tolist() == [True, False]


def test_a_limit_that_the_peak_just_meets_is_undecided():
    """A sudden, steady ground acceleration moves an undamped oscillator by 2 a / ω²."""
    study = tsg.Study(PLANT, [0, 1], requirements={"peak": {DISP: 0.02}})
    result = tsg.campaign(study, tsg.Record([1.0, 1.0], 1.0), scales=[0.99, 1, 1.01], workers=1)
    assert result["status"].tolist() == ["ok", "undecided", "ok"]
    assert result["passed"].tolist() == [True, False, False]


def test_the_globals_of_an_imported_controller_do_not_leak_from_run_to_run(tmp_path, monkeypatch):
    source = "x = 0.0\ndef law(t, y):\n    global x\n    x += y['disp_x[1]']\n"
    source += "    return -200 * x - 800 * y['vel_x[1]']"
    (tmp_path / "integrating.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("integrating")
    study = tsg.Study(PLANT, None, {"ground_x": PULSE}, module.law, hardware=tsg.Hardware(sample_time=0.01))
    result = tsg.campaign(study, PULSE, scales=[1, 2], workers=1)
    assert result[f"peak {FORCE}"][1] == pytest.approx(2 * result[f"peak {FORCE}"][0], rel=1e-3)
    assert result.passed and module.x == 0


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="The journal holds a hash of that byte code.")
def test_the_runs_of_release_1_are_marked(tmp_path):
    shutil.copy(V1 / "journals/function.log", tmp_path / "journal.log")
    for _ in range(2):
        result = runpy.run_path(str(V1 / "campaigns.py"))["run"]("function", tmp_path, samples=3)
        assert result["checks version"].tolist() == [1, 1, 1, 1, 2, 2]
        assert result.notes[0].startswith("4 of these runs are as release 1.0 stored them")


def test_a_corrected_design_supersedes_the_stored_runs_once_and_deletes_nothing(tmp_path):
    def run(weight, folder):
        options = {"noise": 1e-3, "disturbances": {"ground_x": 1.0}, "sample_time": 0.01}
        study = tsg.Study(PLANT, None, {"ground_x": PULSE}, tsg.lqg(PLANT.linearize(), R=weight, **options))
        return tsg.campaign(study, PULSE, scales=[1, 2], folder=folder, workers=1)

    old = run(1e-3, tmp_path)
    as_release_1(tmp_path)
    journal, table = ((tmp_path / name).read_bytes() for name in ("journal.log", "runs.csv"))
    with pytest.warns(tsg.TsgWarning, match="done again"):
        run(1e-2, tmp_path)
    resumed, peak = run(1e-2, tmp_path), f"peak {FORCE}"
    assert resumed[peak].tolist() == run(1e-2, None)[peak].tolist() != old[peak].tolist()
    assert resumed.resumed == 2 and resumed["checks version"].tolist() == [2, 2]
    assert (tmp_path / "journal.log").read_bytes().startswith(journal)
    assert (tmp_path / "runs-superseded.csv").read_bytes() == table
    with pytest.raises(tsg.InputError, match=r"Changed: controller\."):
        run(1e-3, tmp_path)


def test_a_stored_pass_of_release_1_that_does_not_settle_is_superseded(tmp_path):
    law = control.ss([], [], [], [[-1e5, -3e3]], inputs=[DISP, VEL], outputs=[FORCE])
    study = tsg.Study(PLANT, None, {"ground_x": PULSE}, law, hardware=tsg.Hardware(rate=300, bandwidth=50))
    tsg.campaign(study, PULSE, folder=tmp_path, workers=1)
    as_release_1(tmp_path)
    journal = (tmp_path / "journal.log").read_bytes()
    with pytest.warns(tsg.TsgWarning, match="did not check that a loop settles"):
        first = tsg.campaign(study, PULSE, folder=tmp_path, workers=1)
    for result in (first, tsg.campaign(study, PULSE, folder=tmp_path, workers=1)):
        assert not result.passed and result["settles passed"].tolist() == [False]
    assert (tmp_path / "journal.log").read_bytes().startswith(journal)


def test_a_stored_figure_of_release_1_that_does_not_come_out_again_is_superseded(tmp_path):
    law = control.ss([], [], [], [[-200.0]], inputs=[VEL], outputs=[FORCE])
    study = tsg.Study(PLANT, None, {"ground_x": PULSE}, law)
    true = tsg.campaign(study, PULSE, folder=tmp_path, workers=1)[f"RMS {FORCE}"].item()
    as_release_1(tmp_path, last_figure_times=1.1)
    with pytest.warns(tsg.TsgWarning, match="same verdicts and figures"):
        assert tsg.campaign(study, PULSE, folder=tmp_path, workers=1)[f"RMS {FORCE}"].item() == true


class WithSettings:
    settings = (200.0,)

    def __call__(self, t, y):
        return [-self.settings[0] * y[VEL]]


def test_a_users_object_may_have_the_attributes_of_a_design(tmp_path):
    study = tsg.Study(
        PLANT, None, {"ground_x": PULSE}, WithSettings(), hardware=tsg.Hardware(sample_time=0.01)
    )
    assert tsg.campaign(study, PULSE, folder=tmp_path, workers=1).passed
