"""What the reports say, read from their HTML."""

import base64
import json
import re
import subprocess
import sys
from html import unescape
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
import structures

import tsgctrl as tsg
from tsgctrl.report import channels, viewer
from tsgctrl.report.blocks import figures, thinned
from tsgctrl.report.pages import render_report


def body(html):
    return re.sub(r"<(script|style)\b.*?</\1>", "", html.partition("</footer>")[0], flags=re.S)


def text(html):
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", body(html))).split())


def headings(html):
    return re.findall(r"<h2><span>\d+</span>(.*?)</h2>", body(html))


def rows(html):
    found = re.findall(r"<tr>(.*?)</tr>", body(html), flags=re.S)
    return [[text(cell) for cell in re.findall(r"<td[^>]*>(.*?)</td>", row, flags=re.S)] for row in found]


def row(html, *start):
    return next(cells for cells in rows(html) if tuple(cells[: len(start)]) == start)


def number(cell):
    return float(cell.split()[0].replace(",", "").replace("−", "-"))


def figure_text(html):
    """The words in every figure, each of which must be well-formed SVG."""
    pictures = re.findall(r'src="data:image/svg\+xml;base64,([^"]*)"', body(html))
    return " ".join(" ".join(ElementTree.fromstring(base64.b64decode(one)).itertext()) for one in pictures)


def view_data(html):
    return json.loads(re.search(r'id="view-data"[^>]*>(.*?)</script>', html, flags=re.S)[1])


def unpacked(packed):
    return np.frombuffer(base64.b64decode(packed["shares"]), "<i2") / 32767 * packed["peak"]


def test_a_verdict_comes_first_and_its_evidence_follows_in_order(html):
    page = html("verdict")
    assert text(page).index("PASS 10 of 10 checks passed") < text(page).index("Requirements")
    assert headings(page)[:10] == [
        "Structure",
        "Requirements",
        "Range of validity",
        "Open against closed loop",
        "Linear against nonlinear",
        "String tensions",
        "Actuator effort",
        "Controller",
        "Loop gain and closed-loop Bode plot",
        "Poles and margins",
    ]
    assert len(page.encode()) < 10e6


def test_the_tables_of_a_verdict_hold_the_figures_of_its_runs(made, html):
    verdict, page = made("verdict"), html("verdict")
    before, after = (np.abs(verdict.runs[f"{k}_nonlinear"]["disp_x[8]"]).max() for k in ("open", "closed"))
    cells = row(page, "disp_x[8]", "m")
    assert [number(cell) for cell in cells[2:4]] == pytest.approx([before, after], rel=1e-3)
    assert number(cells[4]) == pytest.approx(100 * (after / before - 1), abs=0.06)
    slack, peak = row(page, "A string goes slack")[1:3]
    assert number(slack) == pytest.approx(verdict.validity["slack"].scale, rel=5e-3)
    assert number(peak) == pytest.approx(2.75 * number(slack), rel=1e-2)
    assert number(row(page, "rings", "string")[2]) == pytest.approx(
        verdict.run.min_tensions[6:12].min(), rel=1e-3
    )
    stroke = row(page, "pass", "Stroke")
    assert number(stroke[4]) == pytest.approx(100 * (1 - number(stroke[2]) / 0.06), abs=0.1)


def test_a_report_records_inputs_settings_and_versions(html):
    words = text(html("verdict"))
    for expected in (
        "tower.toml",
        f"numpy {np.__version__}",
        f"tsgctrl {tsg.__version__}",
        "Step (s)",
        "Stroke 0.08",
    ):
        assert expected in words


def test_an_unstable_loop_says_what_is_missing_and_why(html):
    words = text(html("unstable"))
    assert "FAIL 9 of 9 checks failed" in words
    assert "no range of validity: the closed loop is unstable" in words
    assert "linear model only" in words and "runs off the scale" in words
    assert not re.search(r"\b(nan|None|inf)\b", words)


def test_a_planar_open_loop_without_strings(html):
    page = html("planar")
    assert {"Response", "Member forces"} <= set(headings(page))
    assert not {"Actuator effort", "String tensions"} & set(headings(page))
    assert "required at most 0.02 m" in text(page) and "extrapolated" in text(page)
    assert "Mass z" not in text(page)


def test_runs_without_nodes_leave_the_modes_to_play(html):
    assert {scene["kind"] for scene in view_data(html("unstored"))["scenes"]} == {"mode", "rest"}
    assert "only if it keeps its nodes" in text(html("unstored"))


def test_a_python_controller_on_a_plant_without_outputs():
    plant = tsg.Plant(tsg.equilibrium(structures.oscillator()), actuators=["force_x[1]"])
    verdict = tsg.verify(
        plant, np.linspace(0, 1, 51), {}, lambda t, y: [1.0], initial={"disp_x[1]": 0.01}, search=False
    )
    words = text(render_report(verdict))
    assert "The controller is not linear" in words and "Initial disp_x[1] 0.01 m" in words


def test_names_stay_text_and_folders_stay_out(html, hostile):
    page = html("named")
    assert hostile in text(page) and hostile not in page
    assert view_data(page)["groups"][1]["name"] == hostile
    assert "(</script><b>$x$ %{x}" in figure_text(page)
    assert "quake.AT2" in text(page) and "private folder" not in page


def test_the_modal_table_of_an_oscillator():
    page = render_report(tsg.modes(structures.oscillator(2.0, 800.0)), source="C:\\My work\\spring.toml")
    expected = [20 / (2 * np.pi), 2 * np.pi / 20, 20.0, 100.0, 0.0]
    assert [number(cell) for cell in row(page, "0", "elastic")[2:]] == pytest.approx(expected, rel=1e-3)
    assert "spring.toml" in text(page) and "My work" not in page


def test_the_attainable_mass_is_that_of_every_mode(html):
    every = tsg.modes(structures.tower())
    share = 100 * every.effective_masses[:, 0].sum() / structures.tower().nodal_masses.sum()
    assert number(row(html("modes"), "x")[3]) == pytest.approx(share, abs=0.06)
    assert row(html("modes"), "x")[4] == "needs more modes"


@pytest.mark.parametrize("most", [2500, 0])
def test_channels_match_the_receptance_of_an_oscillator(most, monkeypatch):
    monkeypatch.setattr(channels, "_MOST_CHANNELS", most)
    structure = structures.oscillator(2.0, 800.0, damping=tsg.Damping(mass=0.5))
    plant = tsg.Plant(structure, ["force_x[1]"], ["ground_x"], ["vel_x[1]"], ["disp_x[1]"])
    omega = np.array([3.0, 20.0, 70.0])
    blocks = channels.channels_of(plant.linearize(), omega)
    receptance = 1 / (800 - 2 * omega**2 + 1j * omega)
    expected = np.array([-2 * receptance, -2j * omega * receptance, receptance, 1j * omega * receptance])
    np.testing.assert_allclose([block.response[0, 0] for block in blocks], expected, rtol=1e-9)
    np.testing.assert_allclose([block.singular_values[:, 0] for block in blocks], np.abs(expected), rtol=1e-9)
    assert [block.unit for block in blocks] == ["m per m/s²", "m/s per m/s²", "m per N", "m/s per N"]


def test_a_model_has_its_plots_and_its_reach(html):
    page = html("model")
    assert headings(page)[:4] == [
        "Bode plots",
        "Singular values",
        "Controllability by mode",
        "Observability by mode",
    ]
    assert "frequency (Hz)" in figure_text(page) and "rest_length[12]" in figure_text(page)


def test_a_reduced_free_body_names_the_modes_out_of_reach():
    plant = tsg.Plant(tsg.equilibrium(structures.prism()), ["rest_length[verticals]"], outputs=["length[3]"])
    page = render_report(plant.linearize().reduce(20))
    assert "Out of the actuators' reach: modes 0, 1, 2, 3, 4, 5" in text(page)
    assert "Undamped modes have infinite peaks" in text(page)
    assert "Reduction" in headings(page) and "largest of the full model" in figure_text(page)


def test_a_campaign_counts_its_failures(made, html):
    page, failed = html("campaign"), ~made("campaign")["passed"]
    assert failed.tolist() == [False, True] * 4
    assert "FAIL 4 of 8 runs failed" in text(page)
    assert row(page, "0.1")[1:4] == ["0 of 4", "0", f"0.0 to {100 * (1 - 0.025**0.5):.1f}"]
    assert row(page, "30")[1:3] == ["4 of 4", "100"]
    assert "Prestress factor" in text(page) and "probability of failure (%)" in figure_text(page)


def test_a_run_loaded_from_a_file_needs_no_plotly(made, tmp_path):
    tsg.save(made("run"), tmp_path / "run.npz")
    tsg.write_report(tsg.load_run(tmp_path / "run.npz"), tmp_path / "new" / "run.html")
    page = (tmp_path / "new" / "run.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert number(row(page, "disp_x[8]")[2]) == pytest.approx(
        np.abs(made("run")["disp_x[8]"]).max(), rel=1e-3
    )


def test_the_view_holds_the_run(made, html):
    run, scene = made("run"), view_data(html("run"))["scenes"][0]
    moves = run.nodes - run.plant.equilibrium.nodes
    np.testing.assert_allclose(unpacked(scene["moves"]), moves.ravel(), atol=2e-5 * np.abs(moves).max())
    np.testing.assert_allclose(unpacked(scene["forces"]), run.tensions.ravel(), atol=5.0)


def test_the_view_of_a_large_model_is_a_sample_and_says_so(monkeypatch):
    monkeypatch.setattr(viewer, "MOST_MEMBERS", 500)
    modes = tsg.modes(tsg.shapes.grid(16), 1)
    page = render_report(modes)
    data, structure = view_data(page), modes.equilibrium.structure
    members, nodes, pairs = (
        np.frombuffer(base64.b64decode(data[k]), "<i4") for k in ("members", "nodes", "pairs")
    )
    np.testing.assert_array_equal(nodes[pairs], structure.pairs[members].ravel())
    assert "shows 500 of the 2,048 members" in text(page)
    assert "displacement (share of the largest)" in figure_text(page)


def test_a_refused_item_leaves_the_old_file(tmp_path):
    (path := tmp_path / "report.html").write_text("old")
    with pytest.raises(tsg.InputError, match="no report of Structure"):
        tsg.write_report(structures.tower(), path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_the_users_style_is_neither_used_nor_changed(made, html):
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black", "font.size": 30}):
        before = matplotlib.rcParams.copy()
        page = render_report(made("modes"))
        assert matplotlib.rcParams.copy() == before
    assert re.findall('<img src="[^"]*', page) == re.findall('<img src="[^"]*', html("modes"))


def test_importing_the_plots_and_reports_leaves_pyplot_out():
    code = "import sys, tsgctrl.plot, tsgctrl.report.pages\n"
    code += "print({'matplotlib.pyplot', 'plotly'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_thinning_keeps_the_peaks():
    y = np.random.default_rng(0).standard_normal(100_003)
    x, kept = thinned(np.arange(len(y)), y)
    assert len(x) < 4100 and (np.diff(x) > 0).all()
    assert (kept.min(), kept.max(), x[-1]) == (y.min(), y.max(), len(y) - 1)


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (123456.0, "123,500"),
        (-0.012344, "−0.01234"),
        (-0.0, "0"),
        (np.inf, "∞"),
        (np.nan, "–"),
        (999.99, "1,000"),
    ],
)
def test_figures(value, expected):
    assert figures(value) == expected


def test_a_balanced_model_warns_that_its_modes_are_counted_anew(made, html):
    caution = "counts the model's own poles"
    assert caution in text(
        render_report(made("verdict").study.plant.linearize().reduce(4, method="balanced"))
    )
    assert caution not in text(html("model"))


def test_the_measure_of_all_actuators_together_is_not_called_a_cosine(made, html):
    each = tsg.controllability(made("model")).measures
    together, alone = np.array(
        [list(map(number, r[4:6])) for r in rows(html("model"))[1:] if len(r) == 7][:18]
    ).T
    np.testing.assert_allclose(together, np.sqrt((each**2).sum(axis=1)), rtol=1e-3)
    np.testing.assert_allclose(alone, each.max(axis=1), rtol=1e-3)
    assert together.max() > 1.6 and "cosine" not in text(html("model"))
    assert "root of the sum of the squares" in text(html("model"))
