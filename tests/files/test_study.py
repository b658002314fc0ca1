"""Study files."""

import numpy as np
import pytest
from structures import oscillator

import tsgctrl as tsg

PLANT = """
model = "model.toml"
[plant]
actuators = ["force_x[1]"]
disturbances = ["ground_x"]
sensors = ["vel_x[1]"]
outputs = ["disp_x[1]"]
"""


@pytest.fixture
def study(tmp_path):
    tsg.save(oscillator(damping=tsg.Damping(ratio=0.02)), tmp_path / "model.toml")

    def load(text, record=None):
        (tmp_path / "study.toml").write_text(PLANT + text)
        return tsg.load_study(tmp_path / "study.toml", record)

    return load


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ("3", lambda t: 3 + 0 * t),
        ("{ amplitude = 2, frequency = 1.5, phase = 90 }", lambda t: 2 * np.cos(3 * np.pi * t)),
        ("{ times = [0.2, 0.5], values = [0, 3] }", lambda t: np.clip(10 * (t - 0.2), 0, 3)),
        (
            '{ record = "quake.txt", units = "m/s2", dt = 0.5, scale = 2 }',
            lambda t: np.interp(t, [0, 0.5, 1], [0, 2, -4]),
        ),
    ],
)
def test_each_kind_of_excitation(study, tmp_path, entry, expected):
    (tmp_path / "quake.txt").write_text("0\n1\n-2\n")
    run = study(f"[excitation]\nduration = 1\nreport_step = 0.05\nGround_X = {entry}").simulate()
    assert run.time == pytest.approx(np.arange(21) * 0.05)
    assert run["ground_x"] == pytest.approx(expected(run.time), abs=1e-9)


def test_a_record_replaces_the_default_synthetic_motion(study):
    assert study("").inputs["ground_x"].acceleration.tolist() == tsg.synthetic_record().acceleration.tolist()
    given = study("[excitation]\nground_x = { seed = 3 }", tsg.Record([0, 1.0, 0], 0.1))
    assert given.times == pytest.approx([0, 0.1, 0.2])


def test_the_controller_table_calls_the_design_function(study):
    found = study('[controller]\nmethod = "LQR"\nq = [0, 9.0]\nr = 1.0').controller
    assert found.gain[0] == pytest.approx([0, np.hypot(1.6, 3.0) - 1.6], abs=1e-9)
    sampled = study(
        '[hardware]\nsample_time = 0.01\nnoise = 1e-3\n[controller]\nmethod = "lqg"\nR = 1.0\ndisturbances = 1.0'
    )
    assert (sampled.controller.dt, sampled.controller.input_labels) == (0.01, ["vel_x[1]"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("outpts = []", r"\[plant\]: unknown key 'outpts'. Did you mean 'outputs'"),
        ('[controller]\nmethod = "lgr"', r"\[controller\]: method cannot be 'lgr'"),
        ('[controller]\nmethod = "lqr"\nalowed = 1', "Did you mean 'allowed'"),
        ('[controller]\nmethod = "hinf"', "allowed is missing"),
        ("[controller]\nR = 1", "method is missing"),
        ("[hardware]\nstroke = -1", r"\[hardware\]: .*stroke is -1"),
        ('[hardware]\nantiwindup = "no"', "true or false"),
        ("[requirements]\nstroke = true", "stroke must be"),
        ("[requirements]\npeaks = {}", r"\[requirements\]: unknown key 'peaks'"),
        ("[excitation]\nduraton = 1", "Did you mean 'duration'"),
        ("[excitation]\nground_y = 1", "ground_y is not an input"),
        ('[excitation]\nground_x = "none.AT2"', "Cannot read .*none.AT2"),
        ("[excitation]\nground_x = { sed = 1 }", "give a number, or a table"),
        ("[excitation]\nduration = 1e12\nreport_step = 1e-3", "more than the limit"),
        ("[requirement]", "Did you mean 'requirements'"),
        ("[requirements]\npeak = { disp_x[1] = 1 }", "needs quotes"),
        ("[[verify]]", r"\[verify\]: it must be one table"),
    ],
)
def test_a_bad_study_names_the_file_and_the_table(study, text, message):
    with pytest.raises(tsg.InputError, match=f"study.toml.*{message}"):
        study(text)
