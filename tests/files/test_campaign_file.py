"""The [campaign] table, and the examples that use it."""

import runpy
import tomllib

import numpy as np
import pytest
from structures import EXAMPLES

import tsgctrl as tsg
from tsgctrl.files.campaign import campaign_options
from tsgctrl.files.study import study_from
from tsgctrl.files.tree import read_tree


@pytest.fixture
def options(tmp_path):
    folder = tmp_path / "site [1]"
    (folder / "suite").mkdir(parents=True)
    for name, peak in (("b", 2.0), ("a", 1.0)):
        tsg.save(tsg.Record([0.0, peak, 0.0], 0.01), folder / "suite" / f"{name}.csv")
    (folder / "bare[1].txt").write_text("0\n0.5\n0\n")
    return lambda text: campaign_options({"campaign": tomllib.loads(text)}, folder / "study.toml")


def test_records_as_patterns_tables_seeds_and_components(options):
    found = options("""
        Records = [
          "suite/*.csv",
          { record = "bare[1].txt", units = "g", dt = 0.02 },
          { Name = "soft soil", seed = 3, peak = 1.5, duration = 4.0 },
          { ground_x = "suite/a.csv", ground_y = { record = "suite/b.csv", scale = 2 } },
        ]
        spectral = [1, 2.5]
        period = 3
        samples = 4
        scatter = { Mass = 0.1, prestress = { Rings = 0.2 } }
    """)
    records = found.pop("records")
    both = records.pop("suite/a.csv + suite/b.csv")
    assert {key: record.peak for key, record in both.items()} == {"ground_x": 1.0, "ground_y": 4.0}
    assert list(records) == ["suite/a.csv", "suite/b.csv", "bare[1].txt", "soft soil"]
    assert [record.peak for record in records.values()] == pytest.approx([1.0, 2.0, 0.5 * 9.80665, 1.5])
    scatter = tsg.Scatter(mass=0.1, prestress={"Rings": 0.2})
    assert found == {"spectral": [1, 2.5], "period": 3, "samples": 4, "scatter": scatter}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("samples = 2", "records: this key is missing"),
        ("records = []", "0 entries"),
        ("records = [3]", r"records\[0\]: give a path"),
        ('records = "*.AT2"', "matches 0 files"),
        ('records = ["suite/a.csv", "suite/*"]', r"records\[1\]: 'suite/a.csv' comes twice"),
        ('records = [{ ground_x = "suite/*" }]', "one record"),
        ('records = [{ ground_x = "suite/a.csv", units = "g" }]', "inside each component"),
        ('records = "suite/a.csv"\nsample = 2', "Did you mean 'samples'"),
        ('records = "suite/a.csv"\nsamples = 2.5', "samples"),
        ('records = "suite/a.csv"\nscatter = { stifness = 0.1 }', "Did you mean 'stiffness'"),
        ('records = "suite/a.csv"\nscatter = { mass = 5 }', "write 0.1"),
    ],
)
def test_faults_name_their_place(options, text, message):
    with pytest.raises(tsg.InputError, match=rf"study.toml: \[campaign\]: .*{message}"):
        options(text)


def test_a_study_without_the_table_is_told_what_to_add():
    with pytest.raises(tsg.InputError, match=r"no \[campaign\] table"):
        campaign_options(read_tree(EXAMPLES / "paper_tower.toml"), "tower.toml")


def test_the_example_agrees_with_a_tower_built_by_hand():
    path = EXAMPLES / "campaign.toml"
    study, given = study_from(read_tree(path), path), campaign_options(read_tree(path), path)
    result = tsg.campaign(study, **given | {"samples": 1}, workers=1)
    assert len(result) == 12
    prestress, stiffness, mass, damping = (
        result[f"{kind} factor"][0] for kind in ("prestress", "stiffness", "mass", "damping")
    )
    nominal = study.plant.structure
    members = [
        tsg.Members(
            part.group,
            part.kind,
            tsg.Material(mass * part.material.density, stiffness * part.material.modulus),
            part.nodes,
            part.area,
            force=prestress * part.force,
        )
        for part in nominal.members
    ]
    plant = study.plant.replace(nominal.replace(members=members, damping=tsg.Damping(mass=damping * 0.00962)))
    run = tsg.simulate(
        plant, None, {"ground_x": tsg.synthetic_record(duration=15.0, peak=3.0)}, study.controller
    )
    assert result["peak disp_x[top]"][2] == pytest.approx(run.peak("disp_x[top]"), rel=1e-3)
    assert np.all(np.diff(result.curve("stroke").median) > 0)


def test_the_benchmark_runs(tmp_path):
    measure = runpy.run_path(str(EXAMPLES / "benchmarks" / "campaign_scaling.py"))["measure"]
    tsg.save(tsg.synthetic_record(duration=2.0), tmp_path / "short.csv")
    figures = measure(tmp_path / "short.csv", runs=4)
    assert figures["identical"]
    assert figures["runs"] == 4
