"""Snap-through under a structure's own weight and loads."""

import warnings

import pytest

import tsgctrl as tsg

LIGHT = tsg.Material(0.0, 2e11)
LIMIT = 2 * 2e7 * (0.1 / 1.01**0.5) ** 3 / 27**0.5  # of a shallow truss: 2 E A (h / l)³ / (3 √3)


def arch(load, as_weight):
    bars = tsg.Members("bars", "bar", LIGHT, [[0, 1], [1, 2]], area=1e-4)
    given = (
        {"masses": [([1], load / 10)], "gravity": [0, -10]} if as_weight else {"loads": [([1], [0, -load])]}
    )
    return tsg.Structure([[-1, 0], [0, 0.1], [1, 0]], [bars], supports=[([0, 2], "xy")], **given)


@pytest.mark.parametrize(("as_weight", "multiple"), [(False, 30.0), (True, 1.05)])
def test_a_load_beyond_the_limit_warns_of_the_snap(as_weight, multiple):
    with pytest.warns(tsg.TsgWarning, match="node 1 snaps through") as caught:
        state = tsg.equilibrium(arch(multiple * LIMIT, as_weight))
    percent = float(str(caught[0].message).split(" at ")[1].split("%")[0])
    assert percent == pytest.approx(100 / multiple, rel=0.02)
    assert state.nodes[1, 1] < -0.1


@pytest.mark.parametrize("sag", [0.0, 0.3])
def test_a_load_below_the_limit_and_a_hanging_chain_are_silent(sag):
    links = tsg.Members("links", "bar", LIGHT, [[k, k + 1] for k in range(4)], area=1e-4)
    nodes = [[k, -sag * min(k, 4 - k)] for k in range(5)]
    chain = tsg.Structure(nodes, [links], supports=[([0, 4], "xy")], loads=[([1, 2, 3], [0, -500.0])])
    with warnings.catch_warnings(action="error"):
        assert tsg.equilibrium(arch(0.95 * LIMIT, True)).nodes[1, 1] > 0
        assert (tsg.equilibrium(chain).tensions > 0).all()


def test_a_spring_that_retracts_when_unloaded_does_not_hide_the_snap():
    plain = arch(1.25 * LIMIT, True)
    spring = tsg.Members("spring", "bar", tsg.Material(0.0, 20 / 1.5), [[1, 3]], 1.0, rest_length=0.2)
    structure = plain.replace(
        nodes=[[-1, 0], [0, 0.1], [1, 0], [0, -0.4]],
        members=[*plain.members, spring],
        supports=[([0, 2], "xy"), ([3], "x")],
        masses=[*plain.masses, ([3], 2.0)],
    )
    with pytest.warns(tsg.TsgWarning, match="limit point at (79|80)"):
        tsg.equilibrium(structure)
