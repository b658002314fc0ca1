"""Form-finding against the closed forms of the prism, the ball and the funicular chain."""

import numpy as np
import pytest

import tsgctrl as tsg


def twist(nodes, sides):
    """The angle from the first corner of the base to the first of the top, in degrees."""
    low, high = (ring[0] - ring.mean(axis=0) for ring in (nodes[:sides], nodes[sides : 2 * sides]))
    return np.degrees(np.arccos(low @ high / np.linalg.norm(low) / np.linalg.norm(high)))


def untwisted(shape, sides, noise):
    nodes = shape.nodes.copy()
    nodes[sides:, :2] = np.tile(nodes[:sides, :2], (len(nodes) // sides - 1, 1))
    shake = noise * shape.extent * np.random.default_rng(sides).standard_normal(nodes.shape)
    return shape.replace(nodes=nodes + shake * ~shape.fixed)


@pytest.mark.parametrize("noise", [0.0, 0.03])
@pytest.mark.parametrize("sides", [3, 4, 5, 8])
def test_prism_twist(sides, noise):
    form = tsg.find_form(untwisted(tsg.shapes.prism(sides), sides, noise))
    assert twist(form.nodes, sides) == pytest.approx(90 - 180 / sides, abs=1e-6)
    assert np.abs(tsg.equilibrium(form).displacements).max() < 1e-9
    assert tsg.stability(form).verdict == "super-stable"


@pytest.mark.parametrize("seed", range(3))
def test_ball_from_random_nodes(seed):
    ball = tsg.shapes.ball().replace(nodes=np.random.default_rng(seed).standard_normal((12, 3)))
    form = tsg.find_form(ball, {"bars": -100.0})
    assert np.linalg.norm(form.nodes[0] - form.nodes[2]) / form.lengths[0] == pytest.approx(0.5, abs=1e-8)
    np.testing.assert_allclose(tsg.equilibrium(form).tensions[6:], 100 / 6**0.5, rtol=1e-6)


def test_supported_tower_keeps_its_base():
    tower = tsg.shapes.tower()
    form = tsg.find_form(untwisted(tower, 3, 0.01), {"bars": -1e5})
    np.testing.assert_array_equal(form.nodes[:3], tower.nodes[:3])
    assert [twist(form.nodes[k:], 3) for k in (0, 3)] == pytest.approx([30, 30], abs=1e-6)


def test_gravity_turns_the_tower_to_a_balanced_form():
    tower = tsg.shapes.tower(radius=1, stage_height=3, prestress=1e4).replace(gravity=[0, 0, -9.8])
    form = tsg.find_form(tower, {"bars": -1e4})
    rest = tsg.equilibrium(form)
    assert np.abs(rest.displacements).max() < 1e-9
    np.testing.assert_allclose(rest.tensions[:6], -1e4)
    assert 0.1 < abs(twist(form.nodes, 3) - 30) < 10


def test_loaded_chain_is_funicular():
    """Under equal loads the slope grows by the same amount at every joint."""
    across = np.array([0, 1, 2.5, 3, 4.2, 5])
    rope = tsg.Members("rope", "string", tsg.MATERIALS["steel_rope"], [[k, k + 1] for k in range(5)], 1e-5)
    rough = tsg.Structure(
        np.column_stack([across, [0, -2, -1, -2, -1, 0]]),
        [rope],
        supports=[([0, 5], "xy")],
        loads=[(range(1, 5), [0, -100.0])],
    )
    form = tsg.find_form(rough, regular=False)
    run, rise = np.diff(form.nodes[:, :2], axis=0).T
    thrust = tsg.equilibrium(form).reactions[5, 0]
    np.testing.assert_allclose(np.diff(rise / run), 100 / thrust, rtol=1e-7)
    np.testing.assert_allclose(form.lengths, rough.lengths, rtol=0.06)


def test_impossible_forms_are_explained():
    prism = tsg.shapes.prism()
    with pytest.raises(tsg.SolverError, match="Compression is negative"):
        tsg.find_form(prism, {"bars": 100.0})
    with pytest.raises(tsg.SolverError, match=r"stayed slack|collapses"):
        tsg.find_form(prism.replace(members=prism.members[:2]))
    with pytest.raises(tsg.InputError, match="needs strings"):
        tsg.find_form(tsg.shapes.truss())
