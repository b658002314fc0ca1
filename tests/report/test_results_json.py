"""What the command tells a script about a verdict."""

import importlib
import json
from dataclasses import replace

import numpy as np
import pytest
import structures
from typer.testing import CliRunner

from tsgctrl.cli import app
from tsgctrl.files.results import as_json, verdict_content


def test_an_undecided_verdict_says_so_first_and_exits_with_one(made, monkeypatch, tmp_path):
    verdict = made("undecided")
    monkeypatch.setattr(importlib.import_module("tsgctrl.verification.verify"), "verify", lambda _: verdict)
    study = structures.EXAMPLES / "paper_tower.toml"
    result = CliRunner().invoke(app, ["verify", str(study), "-o", str(tmp_path), "--json"])
    printed, stored = json.loads(result.stdout), json.loads((tmp_path / "results.json").read_text())
    assert result.exit_code == 1 and printed == stored | {"files": printed["files"]}
    assert list(stored.items())[3:9] == [
        ("passed", False),
        ("outcome", "UNDECIDED"),
        ("undecided", ["peak disp_y[tip]"]),
        ("cautions", list(verdict.cautions)),
        ("capacity", 1.002),
        ("capacity_cause", "peak disp_y[tip]"),
    ]
    assert stored["checks"][-1] == {
        **{"name": "peak disp_y[tip]", "passed": False, "value": 0.019999, "sense": "<=", "limit": 0.02},
        **{"unit": "m", "where": "disp_y[2]", "uncertainty": 3e-5, "undecided": True},
        "reason": verdict.checks[-1].reason,
    }
    assert (stored["format"], stored["tolerance"], stored["method"]) == (1, None, "auto")


@pytest.mark.parametrize(
    ("capacity", "expected"),
    [(np.inf, [None, 20.0]), (np.nan, [None, None]), (0.0, [0, 0]), (2.5, [2.5, 2.5])],
)
def test_a_capacity_beyond_the_search_differs_from_an_unknown_one(made, capacity, expected):
    stored = json.loads(as_json("verify", verdict_content(replace(made("planar"), capacity=capacity))))
    assert [stored["capacity"], stored["capacity_at_least"]] == expected
