"""``tsg.plot``: what is drawn, where, and with which labels."""

import runpy
import sys
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
import structures
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image

import tsgctrl as tsg

RECORD = tsg.Record(np.sin(np.arange(200) / 5), 0.01, name="_a $x^$")


@pytest.fixture(autouse=True)
def settings_stay():
    before = matplotlib.rcParams.copy()
    yield
    pyplot.close("all")
    assert matplotlib.rcParams.copy() == before


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_a_planar_structure_is_flat_and_numbered():
    truss = structures.truss()
    ax = tsg.plot.structure(truss, node_numbers=True, member_numbers=[30])
    assert (ax.name, ax.get_xlabel(), ax.get_ylabel(), ax.get_aspect()) == (
        "rectilinear",
        "x (m)",
        "y (m)",
        1.0,
    )
    np.testing.assert_array_equal(ax.collections[0].get_segments(), truss.nodes[truss.pairs, :2])
    assert [label.get_text() for label in ax.texts] == [*map(str, range(22)), "30"]
    assert ax.texts[21].get_position() == (10.0, 1.0)
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), [[0, 0], [0, 1]])


def test_an_equilibrium_is_coloured_by_force_about_zero():
    ax = tsg.plot.structure(tsg.equilibrium(structures.tower()))
    assert (ax.name, ax.get_zlabel()) == ("3d", "z (m)")
    np.testing.assert_allclose(ax.collections[0].get_array()[:6], -1e5, rtol=1e-6)
    assert ax.collections[0].get_clim() == pytest.approx((-1e5, 1e5))
    assert "(N)" in ax.figure.axes[1].get_ylabel()


def test_flat_axes_show_an_elevation_and_open_no_figure(ax):
    tower = structures.tower().replace(name="$x^$")
    assert tsg.plot.structure(tower, ax=ax) is ax
    np.testing.assert_array_equal(ax.collections[0].get_segments(), tower.nodes[tower.pairs][..., [0, 2]])
    assert ax.get_ylabel() == "z (m)" and not pyplot.get_fignums()
    ax.figure.draw_without_rendering()  # As a formula, this name would raise.


def test_a_mode_stretches_a_spring_into_tension(ax):
    tsg.plot.mode(tsg.modes(structures.oscillator(2.0, 800.0)), ax=ax)
    np.testing.assert_allclose(ax.collections[-1].get_segments(), [[[0, 0], [1.08, 0]]])
    assert ax.collections[-1].get_array().tolist() == [1.0]
    assert ax.get_title() == f"Mode 0: {20 / (2 * np.pi):.4g} Hz"


def test_a_run_has_axes_for_each_quantity(made, ax):
    run = made("run")
    first, second = tsg.plot.run(run, ["disp_x[top]", "tension[7]"])
    assert (first.get_ylabel(), second.get_ylabel()) == ("displacement (m)", "change of tension (N)")
    assert second.get_xlabel() == "time (s)"
    np.testing.assert_array_equal(first.lines[2].get_xydata().T, [run.time, run["disp_x[8]"]])
    assert tsg.plot.run(run, ax=ax) is ax and len(ax.lines) == 6
    with pytest.raises(tsg.InputError, match="need 2 axes"):
        tsg.plot.run(run, ["disp_x[8]", "tension[7]"], ax=ax)


def test_a_record_keeps_its_name_in_the_legend(ax):
    tsg.plot.record(RECORD, "velocity", ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 0.05 * (1 - np.cos(20 * RECORD.time)), atol=5e-4)
    assert ax.get_ylabel() == "ground velocity (m/s)"
    assert ax.get_legend().get_texts()[0].get_text().endswith(r"_a \$x^\$")


def test_a_spectrum_is_drawn_in_order_of_period(ax):
    spectrum = tsg.response_spectrum(RECORD, [2.0, 0.1, 0.5])
    tsg.plot.spectrum(spectrum, ax=ax)
    expected = (2 * np.pi / np.array([0.1, 0.5, 2.0])) ** 2 * spectrum.displacement[[1, 2, 0]]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), expected)
    assert (ax.get_xscale(), ax.get_ylabel()) == ("log", "pseudo-acceleration (m/s²)")
    assert tsg.plot.spectrum(tsg.response_spectrum(RECORD, [0.0, 1.0])).get_xscale() == "linear"


def test_a_load_path_ends_at_hookes_extension(ax, tmp_path):
    path = tsg.equilibrium_path(structures.oscillator(2.0, 800.0), {"force_x[1]": 8.0}, steps=2)
    tsg.plot.animate(path, ax=ax).save(tmp_path / "path.gif", writer="pillow", dpi=30)
    assert ax.get_title() == "100 % of the changes, motion × 5"
    np.testing.assert_allclose(ax.collections[-1].get_segments(), [[[0, 0], [1 + 5 * 8 / 800, 0]]])
    np.testing.assert_allclose(ax.collections[-1].get_array(), [8.0])


@pytest.mark.parametrize("name", ["modes", "run"])
def test_modes_and_runs_move_in_3d(made, name, tmp_path):
    tsg.plot.animate(made(name), frames=4).save(tmp_path / "moving.gif", writer="pillow", dpi=30)
    with Image.open(tmp_path / "moving.gif") as image:
        assert image.n_frames == 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda made: tsg.plot.mode(made("modes"), 4), "count from 0 to 3"),
        (lambda made: tsg.plot.mode(structures.tower()), "result of tsgctrl.modes"),
        (lambda made: tsg.plot.structure(structures.tower(), node_numbers=[9]), "nodes from 0 to 8"),
        (lambda made: tsg.plot.structure(tsg.shapes.grid(16), member_numbers=True), "could not be read"),
        (lambda made: tsg.plot.structure(structures.tower(), ax=Figure()), "must be Matplotlib axes"),
        (lambda made: tsg.plot.animate(replace(made("run"), nodes=None)), "store="),
        (lambda made: tsg.plot.run(made("run"), "accel_x[8]"), "did not keep"),
        (lambda made: tsg.plot.record(RECORD, "jerk"), "quantity cannot be"),
    ],
)
def test_refusals_name_the_remedy(made, call, message):
    with pytest.raises(tsg.InputError, match=message):
        call(made)


def test_the_readme_figure(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["readme_figure.py", str(tmp_path / "tower.png")])
    names = runpy.run_path(str(structures.EXAMPLES / "readme_figure.py"), run_name="__main__")
    assert names["ratio"] == pytest.approx(0.71, abs=0.02)
    assert (tmp_path / "tower.png").stat().st_size < 150_000
