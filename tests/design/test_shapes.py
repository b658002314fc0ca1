"""Every shape is in equilibrium as drawn and stable; the paper's two come out with its frequencies."""

import numpy as np
import pytest
import structures

import tsgctrl as tsg

VARIANTS = [
    *((name, {}) for name in tsg.shapes.__all__),
    ("prism", {"sides": 7, "height": 0.3}),
    ("tower", {"sides": 5, "stages": 4}),
    ("tower", {"stages": 1, "bar_material": "carbon_rod", "string_material": "UHMWPE"}),
    ("ball", {"length": 0.3, "prestress": 5.0, "string_material": "rubber", "bar_area": 1e-4}),
    ("t_bar", {"width": 0.1}),
    ("d_bar", {"length": 1.0, "width": 3.0}),
    ("cable_dome", {"sectors": 5, "hoops": 4, "rise": 9.0}),
    ("truss", {"bays": 1}),
    ("grid", {"bays": 1}),
    ("grid", {"bays": 5}),
]


@pytest.mark.parametrize(("name", "options"), VARIANTS)
def test_shape_is_balanced_taut_and_stable(name, options):
    shape = getattr(tsg.shapes, name)(**options)
    rest = tsg.equilibrium(shape)
    assert np.abs(rest.displacements).max() == 0
    assert (rest.tensions[shape.is_string] > 0).all()
    assert set(tsg.modes(rest).kinds) <= {"elastic", "rigid"}
    assert not len(tsg.stability(rest).buckled)
    assert shape.node_sets
    if "prestress" in options:
        assert rest.tensions.min() == pytest.approx(-options["prestress"])


def test_defaults_are_the_papers_structures():
    rope = tsg.Material(7870.0, 76e9, strength=1650e6)
    tower, paper = tsg.shapes.tower(string_material=rope), structures.tower()
    np.testing.assert_allclose(tower.nodes, paper.nodes, atol=1e-12)
    np.testing.assert_array_equal(tower.pairs, paper.pairs)
    np.testing.assert_allclose(tower.areas, paper.areas, rtol=1e-12)
    found = tsg.modes(tsg.shapes.truss(), 4).frequencies
    np.testing.assert_allclose(found, [8.9734, 45.6159, 86.3678, 106.0784], atol=5e-5)


@pytest.mark.parametrize(("bays", "members"), [(35, 9800), (112, 100_352)])
def test_grid_counts_and_centre(bays, members):
    grid = tsg.shapes.grid(bays)
    assert len(np.unique(np.sort(grid.pairs), axis=0)) == len(grid.pairs) == members
    assert grid.fixed.sum() == 3 * 4 * bays
    np.testing.assert_allclose(grid.nodes[grid.node_sets["centre"], :2], [[bays, bays]])


def test_ball_stands_on_triangles_of_strings():
    ball = tsg.shapes.ball()
    strings = ball.pairs[ball.groups["strings"]]
    assert [np.isin(strings, nodes).all(axis=1).sum() for nodes in ball.node_sets.values()] == [3, 3]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("prism", {"sides": 2}, "sides"),
        ("tower", {"stages": 10**9}, "limit"),
        ("grid", {"bays": 10**6}, "limit"),
        ("ball", {"prestress": -1.0}, "prestress"),
        ("ball", {"bar_material": "steal"}, "Did you mean 'steel'"),
        ("ball", {"bar_material": tsg.Material(1.0, 1e9)}, "no strength"),
        ("cable_dome", {"hoops": 30, "drop": 0.01}, "Raise the drop"),
    ],
)
def test_bad_parameters_are_named(name, options, message):
    with pytest.raises(tsg.InputError, match=message):
        getattr(tsg.shapes, name)(**options)
