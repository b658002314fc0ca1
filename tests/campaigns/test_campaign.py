"""What a campaign's rows, curves and probabilities say."""

import csv
import json
import tracemalloc

import control
import numpy as np
import pytest
from scipy import stats
from structures import EXAMPLES, oscillator

import tsgctrl as tsg
from tsgctrl.campaigns.statistics import independent_count, interval, percentile

# A steady 1 m/s² from rest takes an undamped oscillator to twice its static displacement, 2 m / k.
STEP = tsg.Record(np.ones(501), 0.001, name="step")
PEAK = 2 * 2.0 / 800.0


def study_of(controller=None, structure=None, **options):
    plant = tsg.Plant(
        tsg.equilibrium(structure or oscillator()), ["force_x[1]"], ["ground_x"], outputs=["disp_x[1]"]
    )
    return tsg.Study(plant, None, {"ground_x": STEP}, controller, **options)


def gain(value, reads="vel_x[1]"):
    return control.ss([], [], [], [[value]], inputs=[reads], outputs=["force_x[1]"])


def test_rows_follow_the_closed_form_with_the_factors_they_state():
    study = study_of(requirements={"peak": {"disp_x[1]": 1.5 * PEAK}})
    scatter = tsg.Scatter(stiffness=0.2, mass=0.1)
    result = tsg.campaign(
        study, [STEP, STEP.scaled(0.5)], scales=[2, 1], scatter=scatter, samples=8, workers=1
    )
    assert len(result) == 32
    assert result["record"][:4].tolist() == ["step", "step", "step (1)", "step (1)"]
    assert result["intensity"][:4].tolist() == [1, 2, 1, 2]
    strength = result["scale"] * np.where(result["record"] == "step", 1.0, 0.5)
    expected = PEAK * strength * result["mass factor"] / result["stiffness factor"]
    assert result["peak disp_x[1]"] == pytest.approx(expected, rel=1e-3)
    assert (result["passed"] == (expected <= 1.5 * PEAK)).all()
    assert not result
    assert len(set(result["mass factor"])) == 8
    curve, rows = result.curve("disp_x[1]", percentiles=[10]), expected.reshape(-1, 2)
    assert curve.median == pytest.approx(np.median(rows, axis=0), rel=1e-3)
    assert curve.percentiles[10] == pytest.approx(np.percentile(rows, 10, axis=0), rel=1e-3)
    assert result.failure_probability().failures.tolist() == (rows > 1.5 * PEAK).sum(axis=0).tolist()
    assert "FAIL" in repr(result)


def test_the_interval_is_the_binomial_one_and_holds_the_true_probability():
    study = study_of(requirements={"peak": {"disp_x[1]": 1.2 * PEAK}})
    result = tsg.campaign(study, STEP, scatter=tsg.Scatter(mass=0.3), samples=80, workers=1)
    found, sigma = result.failure_probability("peak disp_x[1]", confidence=0.9), np.sqrt(np.log(1.09))
    exact = stats.binomtest(int(found.failures[0]), 80).proportion_ci(0.9)
    assert (found.low[0], found.high[0]) == pytest.approx((exact.low, exact.high))
    assert found.low[0] < stats.norm.sf((np.log(1.2) + sigma**2 / 2) / sigma) < found.high[0]


@pytest.mark.parametrize("shared_part", [0.0, 0.7, 1.0])
def test_the_interval_keeps_its_coverage_when_a_samples_runs_fail_together(shared_part):
    rng, covered = np.random.default_rng(0), []
    for _ in range(600):
        demand = shared_part * rng.normal(size=(20, 1)) + np.sqrt(1 - shared_part**2) * rng.normal(
            size=(20, 10)
        )
        failed = demand > stats.norm.isf(0.2)
        low, high = interval(failed.mean(), independent_count(failed, 0.95), 0.95)
        covered.append(low <= 0.2 <= high)
    assert np.mean(covered) > 0.93


def test_runs_with_no_figure_rank_as_the_worst():
    values = np.array([[3.0, np.nan, 1.0, 2.0, np.nan]])
    assert [percentile(values, p, np.inf)[0] for p in (12.5, 50, 51)] == [1.5, 3.0, np.inf]
    assert [percentile(values, p, -np.inf)[0] for p in (49, 50, 100)] == [-np.inf, 1.0, 3.0]


def test_intensities_by_peak_and_by_spectral_value():
    records = [tsg.synthetic_record(seed=seed, duration=3.0, dt=0.004, peak=1.0 + seed) for seed in (0, 1)]
    study = study_of(structure=oscillator(damping=tsg.Damping(ratio=0.05)))
    assert tsg.campaign(study, records, peaks=[4.0], workers=1)["scale"] == pytest.approx([4.0, 2.0])
    result = tsg.campaign(study, records, spectral=[2.0, 8.0], period=2 * np.pi / 20, workers=1)
    assert result["peak disp_x[1]"] == pytest.approx(result["intensity"] / 20**2, rel=3e-3)


def test_components_act_together_as_in_verify():
    x, y = (tsg.synthetic_record(seed=seed, duration=4.0) for seed in (0, 1))
    study, motion = tsg.load_study(EXAMPLES / "paper_tower.toml"), tsg.components(x=x, y=y)
    result = tsg.campaign(study, motion, workers=1)
    plant = study.plant.replace(disturbances=list(motion))
    verdict = tsg.verify(study.replace(plant=plant, inputs=motion, times=None), search=False)
    checks = {check.name: check for check in verdict.checks}
    assert set(checks) - {c.name for c in result.requirements} == {"valid to"}
    assert "valid_to is not judged" in repr(result)
    for name in (c.name for c in result.requirements if c.sense):
        assert result[name][0] == pytest.approx(checks[name].value, rel=1e-6)


def test_a_longer_record_is_run_to_its_end_and_other_inputs_stay_unscaled():
    late = tsg.Record(np.r_[np.zeros(1000), np.ones(500)], 0.001)
    assert tsg.campaign(study_of(), late)["peak disp_x[1]"] == pytest.approx(PEAK, rel=1e-3)
    study = study_of().replace(inputs={"ground_x": STEP, "force_x[1]": np.full(501, -2.0)})
    assert tsg.campaign(study, STEP, scales=[3])["peak disp_x[1]"] == pytest.approx(4 * PEAK, rel=1e-3)


def test_margins_are_those_of_each_sample_under_the_nominal_controller():
    study = study_of(gain(-8.0), oscillator(damping=tsg.Damping(mass=0.4)), requirements={"damping": 0.05})
    scatter = tsg.Scatter(mass=0.2, failed_actuator=0.4)
    result = tsg.campaign(study, STEP, scatter=scatter, samples=8, workers=1)
    mass, works = 2.0 * result["mass factor"], result["failed actuator"] == ""
    assert 0 < works.sum() < 8
    ratio = (8.0 + 0.4 * mass) / (2 * np.sqrt(800.0 * mass))
    assert result["least damping ratio"][works] == pytest.approx(ratio[works], rel=1e-6)
    assert (result["passed"] == works).all()
    assert ((result["peak force_x[1]"] > 0) == works).all()


def test_a_run_that_diverges_is_a_failed_row_with_its_cause():
    study = study_of(gain(400.0), requirements={"peak": {"disp_x[1]": 1.0}})
    result = tsg.campaign(study, STEP, scatter=tsg.Scatter(failed_actuator=0.5), samples=6, workers=1)
    wild = result["failed actuator"] == ""
    assert 0 < wild.sum() < 6
    assert (result["status"] == np.where(wild, "diverged", "ok")).all()
    assert all("blows up" in cause and "Unstable" in cause for cause in result["cause"][wild])
    assert np.isnan(result["peak disp_x[1]"][wild]).all()
    assert result.failure_probability("peak disp_x[1]").failures[0] == wild.sum()
    figures = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert figures["statuses"]["diverged"] == wild.sum()
    assert figures["curves"][0]["percentiles"]["84"] == [None]


def test_a_structure_with_no_equilibrium_is_a_failed_row():
    hung = oscillator(kind="string", force=50.0)
    result = tsg.campaign(study_of(structure=hung), STEP, scatter=tsg.Scatter(broken_string=0.5), samples=6)
    broken = result["broken string"] != ""
    assert 0 < broken.sum() < 6
    assert (result["status"] == np.where(broken, "no equilibrium", "ok")).all()
    assert (result["passed"] == ~broken).all()
    assert "node 1" in result["cause"][broken][0]


def test_a_controller_with_state_starts_afresh_in_every_run():
    calls = []

    def controller(t, y):
        calls.append(t)
        return [-2.0 if len(calls) < 100 else 0.0]

    study = study_of(controller, hardware=tsg.Hardware(sample_time=0.002))
    first, second = tsg.campaign(study, [STEP, STEP], workers=1)["peak force_x[1]"]
    assert first == second == 2.0


def test_a_fault_of_the_controller_is_raised_and_not_tabulated():
    with pytest.raises(tsg.InputError, match="2 values for 1 actuators"):
        tsg.campaign(study_of(lambda t, y: [0.0, 0.0]), STEP)


def test_the_csv_holds_the_table_and_names_stay_text(tmp_path):
    names = ["=1+1", "\t@x", 'a,"b"\n=c', "é;-2"]
    result = tsg.campaign(study_of(), dict.fromkeys(names, STEP), folder=tmp_path, workers=1)
    with (tmp_path / "runs.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["record"] for row in rows] == ["'=1+1", "'@x", 'a,"b" =c', "é;'-2"]
    assert [float(row["peak disp_x[1]"]) for row in rows] == result["peak disp_x[1]"].tolist()
    assert list(rows[0]) == [*result.table, "format"]
    assert result["record"].tolist() == names


def test_memory_grows_by_the_table_alone(tmp_path):
    study, peaks = study_of(), []
    for count in (2, 10, 100):
        tracemalloc.start()
        tsg.campaign(study, STEP, scales=np.linspace(1, 2, count), workers=1, folder=tmp_path / str(count))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"records": []}, "at least one record"),
        ({"records": ["a.AT2"]}, "read_record"),
        ({"records": [{"force_x[1]": STEP}]}, "force_x"),
        ({"records": STEP.scaled(0), "peaks": [1]}, "step: A record that is zero"),
        ({"scales": [1], "peaks": [1]}, "one of"),
        ({"scales": [1, 1]}, "each once"),
        ({"spectral": [1]}, "period"),
        ({"samples": 5}, "would be the same"),
        ({"scatter": tsg.Scatter(mass=0.1), "samples": 10**12}, "limit"),
        ({"workers": 0}, "workers"),
        ({"workers": 2, "client": object()}, "not both"),
        ({"scatter": {"mass": 0.1}}, "Scatter"),
        ({"scatter": tsg.Scatter(damping=0.1)}, "no damping"),
        ({"scatter": tsg.Scatter(prestress=0.1)}, "no prestress"),
        ({"scatter": tsg.Scatter(broken_string=0.1)}, "none to choose"),
        ({"scatter": tsg.Scatter(mass={"sprung": 0.1})}, "Did you mean 'spring'"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(tsg.InputError, match=message):
        tsg.campaign(study_of(), **{"records": STEP} | options)
