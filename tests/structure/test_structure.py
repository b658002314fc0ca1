"""Building structures, and what is refused."""

import numpy as np
import pytest
from structures import MULTILINEAR, PLASTIC, STEEL, oscillator, tower

import tsgctrl as tsg

NODES = [[0, 0], [1, 0], [1, 1]]


def bars(pairs=((0, 1), (1, 2)), **options):
    return tsg.Members(
        **{"group": "bars", "kind": "bar", "material": STEEL, "nodes": pairs, "area": 1e-4} | options
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: tsg.Structure(NODES, [bars([[0, 1]])]), "Node 2 has no member"),
        (lambda: tsg.Structure([[0, 0], [1, 0], [1, 0]], [bars()]), r"Bar 1 \(bars\) has zero length"),
        (lambda: tsg.Structure(NODES, [bars([[0, 1], [1, 3]])]), r"Bar 1 \(bars\) names node 3"),
        (lambda: tsg.Structure(NODES, [bars([[0, 1], [-1, 1]])]), "names node -1"),
        (lambda: tsg.Structure(NODES, [bars()], supports=[([7], "x")]), r"supports\[0\] names node 7"),
        (lambda: tsg.Structure(NODES, [bars()], supports=[([0], "xw")]), "axes is 'xw'"),
        (lambda: tsg.Structure(NODES, [bars()], masses=[("tip", 1.0)]), "no node set 'tip'"),
        (lambda: tsg.Structure(NODES, [bars()], loads=[([1], [0, 0, 5])]), "planar"),
        (lambda: tsg.Structure([[0, 0], [1, np.nan], [1, 1]], [bars()]), "NaN or infinite at entry 1, 1"),
        (lambda: tsg.Structure(NODES, [bars(), bars()]), "Two groups are called 'bars'"),
        (lambda: tsg.Structure(NODES, [bars()], node_sets={"12": [0]}), "'12' would read as an index"),
        (lambda: tsg.Structure(NODES, [bars(kind="string", force=-1.0)]), "String 0 .* negative force"),
        (lambda: tsg.Structure(NODES, [bars(force=-1e9)]), "cannot carry its force"),
        (lambda: bars(area=[1, 2, 3]), "2 members but 3 values of area"),
        (lambda: bars([[0, 1.5]]), "whole numbers"),
        (lambda: bars(force=1, rest_length=1), "both force and rest_length"),
        (lambda: tsg.Material(1.0), "either a modulus or points"),
        (lambda: tsg.Material(1.0, 1e9, yield_stress=1e6), "both yield_stress and hardening_modulus"),
        (lambda: tsg.Material(1.0, points=[[2e-3, 1e6], [1e-3, 2e6]]), "strain must rise"),
        (lambda: tsg.Damping(ratio=2.0), "For 2 % write 0.02"),
        (lambda: tsg.Damping(ratio=0.02, mass=1.0), "not both"),
        (
            lambda: tsg.Plant(tsg.Structure(NODES, [bars(material=tsg.Material(0, 1e9))])),
            "Node 0, 1, 2 has no mass",
        ),
    ],
)
def test_a_bad_structure_is_refused_by_name(build, message):
    with pytest.raises(tsg.InputError, match=message):
        build()


def test_a_string_at_ten_percent_prestrain_has_engineering_strain():
    string = tsg.Members("s", "string", tsg.Material(1.0, 1e6), [[0, 1]], 1e-3, rest_length=1 / 1.1)
    structure = tsg.Structure([[0, 0], [1, 0]], [string], supports=[([0, 1], "xy")])
    assert tsg.equilibrium(structure).tensions == pytest.approx([1e6 * 1e-3 * 0.1], rel=1e-12)


@pytest.mark.parametrize("material", [STEEL, MULTILINEAR, PLASTIC])
@pytest.mark.parametrize("force", [1e8, -3.5e8, 6e8])
def test_the_force_given_is_the_force_as_drawn_on_every_branch(material, force):
    state = tsg.equilibrium(oscillator(force=force, material=material))
    assert state.tensions == pytest.approx([force], rel=1e-11)
    assert np.abs(state.displacements).max() < 1e-12


def test_supports_masses_and_loads_add_up():
    structure = tsg.Structure(
        NODES,
        [bars()],
        node_sets={"ends": [0, 2]},
        supports=[("ends", "x"), ([0], "Y")],
        masses=[("ends", 1.0), (2, 2.0)],
        loads=[([1], [1, 0]), ([1], [2, 5])],
    )
    assert structure.fixed[:, :2].tolist() == [[True, True], [False, False], [True, False]]
    assert structure.point_masses.tolist() == [1, 0, 3]
    assert structure.nodal_loads[1].tolist() == [3, 5, 0]


def test_a_structure_is_read_only_and_keeps_no_hold_on_the_users_arrays():
    nodes = np.array(NODES, dtype=float)
    structure = tsg.Structure(nodes, [bars()])
    nodes[2] = 9
    assert structure.nodes[2].tolist() == [1, 1, 0]
    with pytest.raises(ValueError, match="read-only"):
        structure.nodes[0, 0] = 1


@pytest.mark.parametrize("name", ["top.1", "s 1", "-a", "<b>", "a[0]"])
def test_odd_names_work_in_signals(name):
    plant = tsg.Plant(
        tower().replace(node_sets={name: [7, 8]}), outputs=[f"disp_x[{name}]"], actuators=["force_x[6]"]
    )
    assert plant.linearize().state_space().output_labels == ["disp_x[7]", "disp_x[8]"]


@pytest.mark.parametrize(
    ("role", "name", "message"),
    [
        ("outputs", "dsp_x[7]", "Did you mean 'disp_x'"),
        ("outputs", "disp_x[9]", "no node 9. They count from 0 to 8"),
        ("outputs", "disp_x[-1]", "no node -1"),
        ("outputs", "disp_x[tops]", "Did you mean 'top'"),
        ("outputs", "tension[top]", "no member group 'top'"),
        ("outputs", "disp_x", "needs a node in brackets"),
        ("outputs", "force_x[7]", "is an input"),
        ("outputs", "reaction_x[7]", "node 7 along x is free"),
        ("disturbances", "ground_x[0]", "takes no index"),
        ("disturbances", "support_z[top]", "node 6 along z is free"),
        ("actuators", "force_x[0]", "A support holds node 0"),
    ],
)
def test_a_bad_signal_is_refused_by_name(role, name, message):
    with pytest.raises(tsg.InputError, match=message):
        tsg.Plant(tsg.equilibrium(tower()), **{role: [name]})
