"""The command, as users and scripts meet it."""

import json
import subprocess
import sys

import pytest
from scipy.io import loadmat
from structures import EXAMPLES
from typer.testing import CliRunner

import tsgctrl as tsg
from tsgctrl.cli import app

TOWER = (EXAMPLES / "paper_tower.toml").read_text()


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, status=0):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return json.loads(result.stdout) if "--json" in arguments else result.output

    return invoke


def test_the_main_job_on_el_centro(command, shared, tmp_path):
    text = command(
        "verify",
        EXAMPLES / "paper_tower.toml",
        "--record",
        shared / "records" / "RSN6_IMPVALL.I_I-ELC180.AT2",
        "-o",
        "a/b",
    )
    results = json.loads((tmp_path / "a/b/results.json").read_text())
    peaks = {key: run["signals"]["disp_x[7]"]["peak"] for key, run in results["runs"].items()}
    assert "PASS" in text and results["passed"]
    assert [peaks[key] for key in ("open_linear", "closed_linear", "closed_nonlinear")] == pytest.approx(
        [0.2351, 0.1643, 0.1644], abs=5e-5
    )
    assert (tmp_path / "a/b/report.html").stat().st_size < 10e6


def test_the_example_and_the_starter_pass_without_a_record(command, tmp_path):
    assert command("verify", EXAMPLES / "tower.toml", "--json")["passed"]
    command("new", "tower.toml")
    assert "exists already" in command("new", "tower.toml", status=2)
    assert command("verify", "tower.toml", "--json")["files"] == ["out/report.html", "out/results.json"]


def test_a_failed_requirement_exits_with_one(command, tmp_path):
    (tmp_path / "tight.toml").write_text(
        TOWER.replace("stroke = 0.06", "stroke = 0.01") + "[verify]\nsearch = false"
    )
    failed = [
        check
        for check in command("verify", "tight.toml", "--json", status=1)["checks"]
        if not check["passed"]
    ]
    assert [(check["name"], check["limit"]) for check in failed] == [("stroke", 0.01)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "modulus = 2.06e11",
            "modulous = 2.06e11",
            "materials.steel: unknown key 'modulous'. Did you mean 'modulus'",
        ),
        ('"disp_x[top]", ', '"dips_x[top]", ', "Did you mean 'disp_x'"),
        ("[[0, 4], [1, 5]", "[[0, 40], [1, 5]", "Bar 0 (bars) names node 40"),
        ("[10.0, 0.0, 0.0]", "[10.0, nan, 0.0]", "nodes[0][1]: should be a finite number"),
        (
            'axes = "xyz"',
            'axes = "xy"\n[[loads]]\nnodes = [7]\nforce = [0, 0, -1e3]',
            "node 7, and no support holds that part along z",
        ),
        ('name = "Prism tower"', "name = Prism", "line 5"),
        ("[plant]", "[plan]", "Did you mean 'plant'"),
    ],
)
def test_a_bad_model_exits_with_two_and_leaves_earlier_output_whole(command, tmp_path, old, new, message):
    assert old in TOWER
    (tmp_path / "bad.toml").write_text(TOWER.replace(old, new))
    (tmp_path / "out").mkdir()
    (tmp_path / "out/report.html").write_text("earlier")
    text = command("verify", "bad.toml", status=2)
    assert message in text and "Traceback" not in text and "Unexpected" not in text
    assert [(path.name, path.read_text()) for path in (tmp_path / "out").iterdir()] == [
        ("report.html", "earlier")
    ]


def test_a_failure_is_json_too(command):
    assert "Cannot read missing.toml" in command("verify", "missing.toml", "--json", status=2)["failure"]


def test_modes_and_bode(command, tmp_path):
    frequencies = command("modes", EXAMPLES / "truss.toml", "-n", 2, "--json")["frequencies"]
    assert frequencies == pytest.approx([8.9734, 45.6159], abs=5e-5)
    assert command("bode", EXAMPLES / "paper_tower.toml", "--json")["controllability"]["rank"] == 36
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["bode.html", "modes.html"]


def test_record_simulate_and_export(command, tmp_path):
    (tmp_path / "pulse.txt").write_text("0\n100\n-50\n0\n")
    assert "--units" in command("record", "pulse.txt", "--dt", 0.5, status=2)
    assert (
        command(
            "record", "pulse.txt", "--dt", 0.5, "--units", "cm/s2", "--scale", 2, "-o", "si.csv", "--json"
        )["peak"]
        == 2
    )
    command(
        "simulate",
        EXAMPLES / "paper_tower.toml",
        "--record",
        "si.csv",
        "--open-loop",
        "--linear",
        "-o",
        "run.npz",
    )
    run = tsg.load_run("run.npz")
    assert (run["ground_x"].tolist(), run.method, run.peak("rest_length[12]")) == ([0, 2, -1, 0], "exact", 0)
    command("export", EXAMPLES / "paper_tower.toml", "model.mat")
    command("export", EXAMPLES / "paper_tower.toml", "model.json")
    assert loadmat("model.mat")["A"].shape == (36, 36)
    command("export", EXAMPLES / "paper_tower.toml", "law.mat", "--controller")
    assert loadmat("law.mat")["D"] == pytest.approx(
        -tsg.load_study(EXAMPLES / "paper_tower.toml").controller.gain
    )
    assert tsg.load("model.json") == tsg.load(EXAMPLES / "paper_tower.toml")
    assert "the input itself" in command("export", "model.json", "model.json", status=2)


def test_a_campaign_writes_its_table_and_report(command, tmp_path):
    (tmp_path / "study.toml").write_text(
        TOWER + "[campaign]\nrecords = [{ seed = 0, duration = 10 }]\nscales = [0.1, 5.0]"
    )
    command("campaign", "study.toml", "--workers", 1, status=1)
    assert {"runs.csv", "summary.json", "campaign.html"} <= {
        path.name for path in (tmp_path / "out").iterdir()
    }


def test_the_import_and_the_help_load_no_heavy_library():
    script = (
        "import sys, tsgctrl, tsgctrl.cli\n"
        "tsgctrl.cli.app(['verify', '--help'], standalone_mode=False)\n"
        "print(sorted({'numpy', 'scipy', 'numba', 'control', 'matplotlib'} & set(sys.modules)))"
    )
    text = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "Example:" in text and text.endswith("[]\n")
