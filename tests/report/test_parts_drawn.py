"""Sliding cables and the floor in drawings and in the 3-D view."""

import numpy as np
import pytest
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

import tsgctrl as tsg
from tsgctrl.report.viewer import view_section


@pytest.fixture(scope="module")
def rest():
    rope = tsg.Members("rope", "string", tsg.Material(0.0, 1e9), [[0, 1], [1, 2]], 1e-4)
    parts = {"supports": [([0, 2], "xy")], "masses": [([1], 5.0)], "gravity": [0, -10], "cables": ["rope"]}
    return tsg.equilibrium(
        tsg.Structure([[0, 0], [1, -1], [2, 0]], [rope], floor=tsg.Floor(1e5, height=-3), **parts)
    )


def test_a_drawing_rings_the_pulley_and_reaches_down_to_the_floor(rest):
    ax = tsg.plot.structure(rest, ax=Figure().add_subplot())
    (ring,) = (line for line in ax.lines if line.get_marker() == "o")
    (floor,) = (each for each in ax.collections if isinstance(each, PolyCollection))
    assert np.ravel(ring.get_data()) == pytest.approx(rest.nodes[1, :2])
    assert set(floor.get_paths()[0].vertices[:, 1]) == {-3.0} and ax.get_ylim()[0] < -3


def test_the_view_is_given_both(rest):
    data = view_section(rest, {}, None).blocks[0].data
    assert (data["pulleys"], data["floor"]) == ([1], -3.0)
