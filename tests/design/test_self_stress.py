"""Self-stress, mechanisms and stability against closed forms and Maxwell's count."""

import numpy as np
import pytest
import structures

import tsgctrl as tsg


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
def test_prism_has_one_state_and_one_mechanism_in_any_units(scale):
    prism = structures.prism()
    found = tsg.self_stress(prism.replace(nodes=scale * prism.nodes))
    assert (len(found.states), len(found.mechanisms), found.rigid_motions, found.rank) == (1, 1, 6, 11)
    densities = found.states[0] / prism.lengths
    np.testing.assert_allclose(densities / densities[3], np.repeat([-(3**0.5), 1, 1, 3**0.5], 3))
    moved = prism.replace(nodes=prism.nodes + 1e-5 * found.mechanisms[0])
    assert np.abs(moved.lengths - prism.lengths).max() < 1e-9
    assert np.abs(found.mechanisms[0].sum(axis=0)).max() < 1e-12
    assert "verticals" in repr(found)


@pytest.mark.parametrize("name", tsg.shapes.__all__)
def test_maxwell_count(name):
    shape = getattr(tsg.shapes, name)()
    found = tsg.self_stress(shape)
    assert (
        len(found.states) - len(found.mechanisms) - found.rigid_motions
        == len(shape.pairs) - (~shape.fixed).sum()
    )


def test_groups_keep_only_uniform_states():
    assert len(tsg.self_stress(structures.tower()).states) == 2
    assert len(tsg.self_stress(structures.tower(), grouped=True).states) == 0  # Its rings differ.
    (state,) = tsg.self_stress(tsg.shapes.prism(6), grouped=True).states
    assert np.ptp(state[:6]) < 1e-12 and state[0] < 0 < state[6:].min()


def test_rounded_coordinates_are_pointed_out():
    prism = tsg.shapes.prism(7, radius=0.7)
    rounded = prism.replace(nodes=prism.nodes.round(5))
    with pytest.warns(tsg.TsgWarning, match="tolerance="):
        assert not len(tsg.self_stress(rounded).states)
    assert len(tsg.self_stress(rounded, tolerance=1e-4).states) == 1


def test_large_model_is_refused():
    with pytest.raises(tsg.InputError, match="dense"):
        tsg.self_stress(tsg.shapes.grid(35))


def chain(force):
    """Two massless bars in line between pins: sideways stiffness 2 t / l at the joint."""
    bars = tsg.Members("bars", "bar", tsg.Material(0.0, 1e9), [[0, 1], [1, 2]], 1e-4, force=force)
    return tsg.Structure([[0, 0], [2, 0], [4, 0]], [bars], supports=[([0, 2], "xy")])


@pytest.mark.parametrize(
    ("force", "verdict"), [(50.0, "super-stable"), (0.0, "unstable"), (-50.0, "unstable")]
)
def test_joint_between_two_bars(force, verdict):
    found = tsg.stability(chain(force))
    assert (found.verdict, found.stable) == (verdict, force > 0)
    assert found.stiffness == pytest.approx(force)
    np.testing.assert_allclose(np.abs(found.mode), [[0, 0, 0], [0, 1, 0], [0, 0, 0]], atol=1e-12)
    assert found.buckled.tolist() == [0, 1] * (force < 0)
    assert "node 1" in repr(found)


@pytest.mark.parametrize(
    ("name", "verdict"),
    [("prism", "super-stable"), ("ball", "super-stable"), ("tower", "prestress-stable"), ("truss", "stable")],
)
def test_known_verdicts(name, verdict):
    assert tsg.stability(getattr(tsg.shapes, name)()).verdict == verdict


def test_reversed_prism_is_unstable_in_its_mechanism():
    prism = structures.prism()
    bars = [tsg.Members(p.group, "bar", p.material, p.nodes, p.area, force=-p.force) for p in prism.members]
    found = tsg.stability(prism.replace(members=bars))
    assert found.verdict == "unstable"
    assert abs(np.vdot(found.mode, tsg.self_stress(prism).mechanisms[0])) > 0.99


def test_large_model_is_judged_sparsely():
    assert tsg.stability(tsg.shapes.grid(20)).verdict == "stable"
