"""What the page of a verdict says first, what it marks, and its table of linear against nonlinear."""

from dataclasses import replace

import numpy as np
import pytest
import structures

import tsgctrl as tsg
from tsgctrl.report import control_parts, loop_parts, provenance
from tsgctrl.report.blocks import Picture, Table, Text
from tsgctrl.report.drawing.marks import Place, marked_structure, neighbourhood
from tsgctrl.report.structure_part import MOST_LABELS, named_places, places_in
from tsgctrl.report.verdict_page import _findings
from tsgctrl.verification.check import Check


def test_an_undecided_check_shows_its_uncertainty_and_its_reason_as_text(html, hostile):
    page = html("undecided").partition("</footer>")[0].replace("\xa0", " ")
    header = page[page.index("<header>") : page.index('class="tiles"')]
    assert 'id="outcome" class="unsure"' in header and "so this is not a pass" in header
    assert "Capacity 1.002 ×" in header and "yields in the judged run" in header
    assert ">0.019999 m<" in page and ">≤ 0.02 m<" in page and ">± 3e−05 m<" in page
    assert "disp_y[2]. It did not converge &lt;/script&gt;" in page and hostile not in page


@pytest.mark.parametrize(
    ("capacity", "expected"),
    [
        (np.inf, "Capacity: the cause."),
        (np.nan, "not known: the cause."),
        (0.0, "fails at any excitation: the cause."),
        (0.9996, "Capacity 0.9996\xa0×"),
    ],
)
def test_the_capacity_is_the_second_line(made, capacity, expected):
    assert expected in _findings(replace(made("planar"), capacity=capacity, capacity_cause="the cause"))[1]


def test_a_lower_capacity_and_a_doubtful_model_are_said_beside_the_figures_that_they_qualify(made, html):
    assert made("verdict").capacity < made("verdict").validity.scale
    assert "A requirement fails sooner" in html("verdict")
    doubt = Check("stable closed loop", False, undecided=True, reason="The model is too small.")
    first = loop_parts.margins_section(replace(made("verdict"), checks=(doubt,))).blocks[0]
    assert first == ("These poles and margins are in doubt. The model is too small.", "warning")


def test_a_failure_is_counted_apart_from_a_doubt(made):
    verdict = made("undecided")
    lines = _findings(replace(verdict, checks=(*verdict.checks, Check("stroke", False, 2.0, "<=", 1.0, "m"))))
    assert lines[0] == "1 of 3 checks failed, and 1 could not be judged."


def test_places_come_from_checks_cautions_and_levels_the_most_urgent_first(made):
    verdict = made("verdict")
    name = verdict.study.plant.structure.member_name
    checks = (
        Check("peak", True, 0.1, "<=", 1.0, "m", "disp_x[8]"),
        Check("stroke", False, 0.1, "<=", 0.1, "m", "rest_length[15]", undecided=True),
        Check("utilisation", False, 2.0, "<=", 1.0, "", name(1)),
    )
    levels = (verdict.validity["slack"]._replace(scale=2.0, where=name(10)),)
    validity, cautions = replace(verdict.validity, levels=levels), (f"{name(11)} and {name(1)} yield.",)
    named = named_places(
        replace(verdict, checks=checks, cautions=cautions, validity=validity, capacity_cause="")
    )
    assert [(*place, tone) for place, (tone, _) in named.items()] == [
        (False, 1, "bad"),
        (False, 15, "unsure"),
        (False, 11, "caution"),
        (True, 8, "plain"),
        (False, 10, "plain"),
    ]
    assert named[Place(False, 1)][1] == ["Utilisation: fails at 2", "Named in a caution"]


def test_the_name_of_a_group_names_no_place():
    tower = structures.tower()
    bars, *others = tower.members
    tower = tower.replace(members=[replace(bars, group="by node 4"), *others])
    text = f"{tower.member_name(2)}, Bar 7 (rings), String 99 (rings), disp_x[99], mine[3] and node 5"
    assert list(places_in(tower, text)) == [(False, 2), (True, 5)]


@pytest.mark.parametrize("build", [structures.tower, structures.truss, lambda: tsg.shapes.grid(16)])
def test_labels_point_at_their_members_and_neither_overlap_nor_leave_the_figure(build):
    state = tsg.equilibrium(build())
    members = range(len(state.lengths) - 16, len(state.lengths))
    figure = marked_structure(state, {Place(False, k): "bad" for k in members}, MOST_LABELS)
    figure.draw_without_rendering()
    ax = figure.axes[0]
    labels = [text for text in ax.texts if text.get_text().isdigit()]
    boxes = [label.get_bbox_patch().get_window_extent() for label in labels]
    assert sorted(int(label.get_text()) for label in labels) == list(members[:MOST_LABELS])
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    leaders = {tuple(line.get_xydata()[1]): line.get_xydata()[0] for line in ax.lines if line.get_markevery()}
    for label in labels:
        ends = ax.collections[0].get_segments()[int(label.get_text())]
        distances = np.linalg.norm(ends - leaders[label.get_position()], axis=1)
        assert distances.sum() == pytest.approx(np.linalg.norm(ends[1] - ends[0]))


def test_only_a_member_that_is_too_small_to_see_gets_a_close_up():
    state = tsg.equilibrium(tsg.shapes.grid(24))
    part, pairs = neighbourhood(state, 1000), state.structure.pairs
    assert set(np.flatnonzero(np.isin(pairs, pairs[1000]).any(axis=1))) <= set(part) and len(part) < 60
    ax = marked_structure(state, {Place(False, 1000): "bad", Place(False, 0): "bad"}, MOST_LABELS, part).axes[
        0
    ]
    assert [text.get_text() for text in ax.texts] == ["1000"]
    assert neighbourhood(tsg.equilibrium(structures.tower()), 3) is None


def test_peaks_and_gaps_are_taken_at_the_same_times():
    """An undamped step response, reported only where it is at half of its peak or at rest."""
    plant = tsg.Plant(structures.oscillator(2.0, 800.0), disturbances=["force_x[1]"], outputs=["disp_x[1]"])
    verdict = tsg.verify(plant, np.pi / 20 * np.array([0, 0.5, 1.5, 2]), {"force_x[1]": 8.0}, search=False)
    blocks = loop_parts.linearity_section(verdict).blocks
    linear, nonlinear, gap = (
        float(cell.replace("−", "-")) for cell in next(b for b in blocks if isinstance(b, Table)).rows[0][2:5]
    )
    assert (linear, nonlinear, gap) == pytest.approx((0.01, 0.01, 0.0), abs=1e-4)
    assert "Between the report times, disp_x[1] reaches 0.02" in blocks[-1].text


def test_the_controller_shows_its_weights_and_an_unstable_loop_has_no_bode_plot(made, html):
    weights = dict(provenance.controller_facts(made("verdict").study.controller).facts)
    assert float(weights["R"].split()[0]) == 1e7 and "energy" in weights["Q"]
    assert f"<dt>R</dt><dd>{weights['R']}" in html("verdict")
    assert "Bode plot from ground_x to disp_x[" in html("verdict")
    assert "The loop gain at the actuators" in html("unstable") and "Bode plot from" not in html("unstable")


def test_an_output_that_symmetry_keeps_still_gives_way_to_one_that_moves():
    """The height of a hub on three equal spokes does not answer a sideways force, to first order."""
    angles = 2 * np.pi * np.arange(3) / 3 + 0.3
    spokes = tsg.Members("spokes", "bar", tsg.Material(0.0, 1e3), [[0, 3], [1, 3], [2, 3]], 1.0)
    nodes = [*np.c_[np.cos(angles), np.sin(angles), np.zeros(3)], [0, 0, 2]]
    tripod = tsg.Structure(nodes, [spokes], supports=[([0, 1, 2], "xyz")], masses=[([3], 1.0)])
    plant = tsg.Plant(tripod, ["rest_length[spokes]"], ["force_x[3]"], outputs=["disp_z[3]"])
    law = tsg.lqr(plant.linearize(), R=1e3)
    verdict = tsg.verify(plant, np.linspace(0, 1, 21), {"force_x[3]": 0.1}, law, search=False, max_scale=1)
    blocks = control_parts.controller_sections(verdict)[1].blocks
    assert [type(block) for block in blocks] == [Text, Text, Picture, Picture] and "Undamped" in blocks[
        1
    ].text
    assert "from force_x[3] to disp_x[3]" in blocks[-1].caption
    assert "The linear response of disp_z[3] is zero" in loop_parts.linearity_section(verdict).blocks[0].text
