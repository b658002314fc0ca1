"""Prestress and sizing against the paper's tower and statics by hand."""

import runpy

import numpy as np
import pytest
import structures

import tsgctrl as tsg

STEEL, ROPE = tsg.MATERIALS["steel"], tsg.MATERIALS["steel_rope"]
DOWN = [0, 0, -9.8]


def forces_as_drawn(structure):
    rest = tsg.equilibrium(structure)
    assert np.abs(rest.displacements).max() < 1e-9 * structure.extent
    return rest.tensions


def utilisations(structure, tensions):
    return np.maximum(np.abs(tensions) / structure.yield_forces, -tensions / structure.euler_loads)


@pytest.mark.parametrize("area", [1e-6, 1e-3, 10.0])
def test_tower_from_bare_geometry(area):
    paper = structures.tower()
    bare = paper.with_members(area=np.full(18, area), force=np.zeros(18))
    designed = tsg.size(tsg.prestress(bare, {"bars": -1e5}), utilisation=0.1)
    np.testing.assert_allclose(forces_as_drawn(designed), forces_as_drawn(paper), rtol=1e-9)
    np.testing.assert_allclose(designed.areas, paper.areas, rtol=1e-9)


def test_example_gives_the_printed_frequencies():
    found = runpy.run_path(str(structures.EXAMPLES / "design_tower.py"))["frequencies"]
    assert found.round(4).tolist() == [0.0766, 0.1379, 0.2062, 0.2062]


def test_area_that_cannot_carry_its_force_is_raised():
    thin = structures.tower().with_members(area=np.full(18, 1e-9), force=np.zeros(18))
    with pytest.warns(tsg.TsgWarning, match="Bar 0 .* area was raised"):
        assert forces_as_drawn(tsg.prestress(thin, {"bars": -1e5}))[0] == pytest.approx(-1e5)


def test_forces_by_member_and_by_list():
    tower = structures.tower()
    listed = tsg.prestress(tower, {"bars": [-2e5] * 3 + [-1e5] * 3})
    single = tsg.prestress(tower, {0: -2e5, np.int64(4): -1e5})
    np.testing.assert_allclose(forces_as_drawn(single), forces_as_drawn(listed), rtol=1e-9)
    np.testing.assert_allclose(forces_as_drawn(listed)[[12, 15]], [2 * 85318.38786523, 85318.38786523])


def star(angles):
    """Strings from a joint to pins at these angles, and a bar that pushes the joint up."""
    turns = np.radians([-90, *angles])
    nodes = np.vstack([[0, 0], np.column_stack([np.cos(turns), np.sin(turns)])])
    strings = tsg.Members("stays", "string", ROPE, [[0, k + 2] for k in range(len(angles))], 1e-5)
    members = [tsg.Members("mast", "bar", STEEL, [[0, 1]], 1e-3), strings]
    return tsg.Structure(nodes, members, supports=[(range(1, len(nodes)), "xy")])


def test_freedom_goes_to_the_best_margin():
    # Equal tensions balance sideways, and any other choice lowers one of them.
    found = forces_as_drawn(tsg.prestress(star([-30, -150, -60, -120]), {"mast": -1e3}))
    np.testing.assert_allclose(found[1:], 1e3 / (1 + 3**0.5), rtol=1e-7)
    # With both stays on the right at t, the one on the left needs t (cos 30° + cos 60°) / cos 30°.
    found = forces_as_drawn(tsg.prestress(star([-30, -60, -150]), {"mast": -1e3}))
    left = (1 + 3**0.5) / 3**0.5
    np.testing.assert_allclose(found[1:], np.array([1, 1, left]) * 2e3 / (1 + 3**0.5 + left), rtol=1e-7)


def test_symmetric_structure_gets_symmetric_forces():
    found = forces_as_drawn(tsg.prestress(tsg.shapes.tower(6, 3), {0: -1e4}))
    assert np.ptp(found.reshape(-1, 6), axis=1).max() < 1e-6 * 1e4


def test_unbounded_margin_keeps_forces_near_the_loads():
    loaded = tsg.shapes.d_bar(width=0.2).replace(loads=[("tip", [-1e3, 0])])
    found = forces_as_drawn(tsg.prestress(loaded))
    assert found[4:].min() > 100 and np.abs(found).max() < 3e3


def test_redundant_grid_with_strings_settles_under_gravity():
    grid = tsg.shapes.grid(8).replace(gravity=DOWN)
    top, bottom, diagonals = grid.members
    ties = tsg.Members("ties", "string", ROPE, bottom.nodes, 1e-4)
    found = forces_as_drawn(tsg.prestress(grid.replace(members=[top, ties, diagonals])))
    assert found[grid.groups["bottom"]].min() > 0.01 * np.abs(found).max()


def test_wrong_signs_are_listed():
    with pytest.raises(tsg.SolverError, match=r"1 would have to push: String 2 \(stays\)"):
        tsg.prestress(star([-60, -30]), {"mast": -1e3})


def test_weights_reach_the_supports():
    dome = tsg.shapes.cable_dome(string_material="rubber", prestress=2e3).replace(gravity=[0, 0, -0.1])
    found = tsg.prestress(dome, {0: -5e3})
    assert forces_as_drawn(found)[0] == pytest.approx(-5e3)
    assert abs(found.nodal_masses.sum() / dome.nodal_masses.sum() - 1) > 0.1  # Rest lengths have changed.
    assert tsg.equilibrium(found).reactions[:, 2].sum() == pytest.approx(0.1 * found.nodal_masses.sum())


def test_large_grid_under_gravity():
    grid = tsg.prestress(tsg.shapes.grid(35).replace(gravity=DOWN))
    assert forces_as_drawn(grid)[grid.groups["bottom"]].max() > 0


def test_loaded_cantilever_follows_the_bending_moment():
    truss = tsg.prestress(tsg.shapes.truss().replace(loads=[("tip", [0, -1e3])]))
    np.testing.assert_allclose(
        forces_as_drawn(truss)[truss.groups["top"]], 1e3 * np.arange(10, 0, -1), rtol=1e-8
    )


def test_rounded_coordinates_are_mended_with_a_warning():
    tower = structures.tower()
    with pytest.warns(tsg.TsgWarning, match="nodes were moved"):
        found = tsg.prestress(tower.replace(nodes=tower.nodes.round(2)), {"bars": -1e5})
    np.testing.assert_allclose(forces_as_drawn(found), forces_as_drawn(tower), rtol=1e-3)


@pytest.mark.parametrize(
    ("changes", "forces", "error", "message"),
    [
        ({}, {}, tsg.InputError, "Give a force"),
        ({}, {"bar": -1.0}, tsg.InputError, "Did you mean 'bars'"),
        ({}, {18: 1.0}, tsg.InputError, "no member 18"),
        ({}, {"bars": [1.0, 2.0]}, tsg.InputError, "6 members"),
        ({}, {"bars": np.nan}, tsg.InputError, "NaN"),
        ({}, {"rings": -1.0}, tsg.InputError, "cannot push"),
        ({}, {"bars": 1e5}, tsg.SolverError, "12 would have to push"),
        ({}, {"bars": -1e5, "verticals": 1e4}, tsg.SolverError, "contradict"),
        ({"gravity": DOWN}, {"bars": -1e5}, tsg.SolverError, "drive a mechanism"),
    ],
)
def test_impossible_requests_are_explained(changes, forces, error, message):
    with pytest.raises(error, match=message):
        tsg.prestress(structures.tower().replace(**changes), forces)


def test_wrong_twist_points_to_form_finding():
    prism = structures.prism()
    nodes = prism.nodes.copy()
    nodes[3:, :2] = nodes[3:, :2] @ [[0.96, 0.28], [-0.28, 0.96]]
    with pytest.raises(tsg.SolverError, match=r"no state of self-stress\. Call find_form"):
        tsg.prestress(prism.replace(nodes=nodes), {"bars": -100.0})


def column(force, length):
    bar = tsg.Members("bar", "bar", STEEL, [[0, 1]], 1.0, force=force)
    return tsg.Structure([[0, 0], [length, 0]], [bar], supports=[([0, 1], "xy")])


@pytest.mark.parametrize(("force", "length"), [(1e5, 9.0), (-1e5, 0.01)])
def test_ties_and_stubs_are_sized_by_yield(force, length):
    assert tsg.size(column(force, length), 0.5).areas[0] == pytest.approx(2e5 / 300e6)


def test_tube_buckles_at_its_load_and_is_lighter():
    wall = 0.004
    solid, tube = (tsg.size(column(-1e5, 9.0), 0.5, wall=w) for w in (None, wall))
    outer = (tube.areas[0] / (np.pi * wall) + wall) / 2
    moment = np.pi / 4 * (outer**4 - (outer - wall) ** 4)
    assert np.pi**2 * 206e9 * moment / 81 == pytest.approx(2e5) == tube.euler_loads[0]
    assert tube.areas[0] < solid.areas[0] / 3
    assert tsg.size(tube, 0.5) == solid
    assert tsg.size(tube, 0.5, wall=1.0).areas == pytest.approx(solid.areas)  # Too thick to leave a hole.


def test_self_weight_settles_on_the_closed_form():
    """A rope holds a mass and half its own weight: u σ A = g (m + ρ A l0 / 2)."""
    rope = tsg.Members("rope", "string", ROPE, [[0, 1]], 1.0)
    hung = tsg.Structure(
        [[0, 0], [0, -2e3]],
        [rope],
        supports=[([0], "xy"), ([1], "x")],
        masses=[([1], 100.0)],
        gravity=[0, -9.8],
    )
    stress = 0.1 * ROPE.strength
    area = 980 / (stress - 9.8 * 7870 * 1e3 / (1 + stress / ROPE.modulus))
    in_place = tsg.size(tsg.prestress(hung))
    assert in_place.areas[0] == pytest.approx(area, rel=1e-8)
    assert forces_as_drawn(in_place)[0] == pytest.approx(stress * area)
    assert tsg.size(hung).areas[0] == pytest.approx(980 / (stress - 9.8 * 7870 * 1e3), rel=1e-6)
    with pytest.raises(tsg.SolverError, match="do not settle"):
        tsg.size(tsg.prestress(hung), 0.01)


def test_dome_stays_in_equilibrium_at_its_utilisation():
    dome = tsg.prestress(tsg.shapes.cable_dome().replace(gravity=DOWN), {0: -2e5})
    sized = tsg.size(dome, {"bar": 0.5, "string": 0.3, "hoops": 0.2}, wall=0.004)
    used = utilisations(sized, forces_as_drawn(sized))
    for group, share in {"bars": 0.5, "ridges": 0.3, "hoops": 0.2}.items():
        np.testing.assert_allclose(used[sized.groups[group]], share, rtol=1e-7)


@pytest.mark.parametrize(
    "structure",
    [
        tsg.shapes.grid(4).replace(gravity=DOWN, loads=[("top", [0, 0, -1e4])]),
        tsg.shapes.tower(radius=1, stage_height=3, prestress=1e4).replace(gravity=DOWN),
    ],
)
def test_unbalanced_structure_is_sized_for_where_it_rests(structure):
    sized = tsg.size(structure, 0.4)
    assert utilisations(sized, tsg.equilibrium(sized).tensions).max() == pytest.approx(0.4, rel=2e-3)
    assert utilisations(sized, tsg.equilibrium(sized).tensions).max() < 0.4 * (1 + 1e-6)


@pytest.mark.parametrize(
    ("utilisation", "message"),
    [(10, "write 0.1"), (0, "positive"), ({"bars": 0.1}, "rings"), ({"x": 1}, "'x'")],
)
def test_bad_utilisation(utilisation, message):
    with pytest.raises(tsg.InputError, match=message):
        tsg.size(structures.tower(), utilisation)


def test_a_standing_prism_settles_under_its_weight():
    prism = tsg.shapes.prism().replace(gravity=DOWN, supports=[([0, 1, 2], "z")])
    with pytest.warns(tsg.TsgWarning, match="nodes were moved"):
        state = tsg.equilibrium(tsg.prestress(prism, {"bars": -1e3}))
    assert state.tensions[:3] == pytest.approx(-1e3)
    assert np.abs(state.displacements).max() < 1e-9
    assert state.reactions[:, 2].sum() == pytest.approx(-DOWN[2] * state.structure.nodal_masses.sum())
