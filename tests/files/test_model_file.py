"""The model file: saving and loading are exact inverses, and faults are named."""

import dataclasses
import json

import numpy as np
import pytest
import structures
from hypothesis import given
from hypothesis import strategies as st

import tsgctrl as tsg

TEXT = (structures.EXAMPLES / "paper_tower.toml").read_text(encoding="utf-8")
SMALL = """
format = 1
nodes = [[0, 0], [1.0, 0]]
[materials.steel]
density = 7870
modulus = 2e11
[[members]]
group = "bars"
kind = "bar"
material = "steel"
area = 1e-4
nodes = [[0, 1]]
[[supports]]
nodes = [0]
axes = "xy"
"""

sizes = st.floats(1e-12, 1e12)
names = st.text(min_size=1, max_size=6).map(lambda text: f"a{text}z").filter(str.isprintable)
materials = st.one_of(
    st.builds(tsg.Material, sizes, sizes, strength=st.none() | sizes, name=st.text(max_size=3)),
    st.sampled_from([structures.MULTILINEAR, structures.PLASTIC]),
)
dampings = st.one_of(
    st.none(),
    st.builds(tsg.Damping, mass=st.none() | sizes, stiffness=st.none() | sizes),
    st.builds(tsg.Damping, ratio=st.floats(0, 1), frequencies=st.none() | st.tuples(sizes, sizes)),
    st.builds(tsg.Damping, matrix=st.sampled_from([np.zeros((12, 12)), np.eye(12) / 3])),
)


@st.composite
def any_structure(draw):
    width = draw(st.sampled_from([2, 3]))
    vectors = st.lists(st.floats(-1e9, 1e9), min_size=width, max_size=width)
    some_nodes = st.lists(st.integers(0, 3), min_size=1, unique=True)
    per_member = sizes | st.lists(sizes, min_size=2, max_size=2)
    groups = draw(st.lists(names, min_size=2, max_size=2, unique=True))
    members = [
        tsg.Members(
            group,
            draw(st.sampled_from(["bar", "string"])),
            draw(materials),
            pairs,
            draw(per_member),
            slack=draw(st.booleans()),
            second_moment=draw(st.none() | per_member),
            **draw(st.dictionaries(st.sampled_from(["force", "rest_length"]), per_member, max_size=1)),
        )
        for group, pairs in zip(groups, ([[0, 1], [2, 1]], [[2, 3], [3, 0]]), strict=True)
    ]
    return tsg.Structure(
        draw(sizes) * np.random.default_rng(draw(st.integers(0, 99))).standard_normal((4, width)),
        members,
        supports=draw(st.lists(st.tuples(some_nodes, st.sampled_from(["x", "xy", "yz"])), max_size=2)),
        masses=draw(st.lists(st.tuples(some_nodes, sizes), max_size=2)),
        loads=draw(st.lists(st.tuples(some_nodes, vectors), max_size=2)),
        gravity=draw(st.none() | vectors),
        node_sets=draw(st.dictionaries(names, some_nodes, max_size=2)),
        damping=draw(dampings),
        lumped=draw(st.booleans()),
        name=draw(st.text(max_size=8)),
    )


@given(structure=any_structure(), suffix=st.sampled_from([".toml", ".json"]))
def test_save_and_load_are_exact_inverses(tmp_path_factory, structure, suffix):
    path = tmp_path_factory.getbasetemp() / f"model{suffix}"
    tsg.save(structure, path)
    saved = path.read_bytes()
    assert tsg.load(path) == structure
    tsg.save(tsg.load(path), path)
    assert path.read_bytes() == saved


@pytest.fixture
def load(tmp_path):
    def loaded(text, encoding="utf-8", name="model.toml"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tsg.load(tmp_path / name)

    return loaded


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_and_line_ends(load, encoding):
    assert load(f"# Maßstab\n{TEXT}".replace("\n", "\r\n"), encoding) == load(TEXT)


def test_letter_case(load):
    assert load(
        SMALL.replace("area", "Area").replace('"bar"', '"BAR"').replace('"steel"', '"Steel"')
    ) == load(SMALL)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("area", "aera", r"members\[0\]: unknown key 'aera'. Did you mean 'area'"),
        ("[[supports]]", "[[support]]", "Did you mean 'supports'"),
        ("area = 1e-4", "", r"members\[0\].area: this key is missing"),
        ("1e-4", "nan", "area is NaN"),
        ("1e-4", "-1e-4", "area must be positive"),
        ("1e-4", "true", "area: should be a number"),
        ("1e-4", '["1e-4"]', "area: should be a number"),
        ("1e-4", "[1e-4, 1e-4]", "1 members but 2 values"),
        ("1e-4", "1e-4\nforce = 1\nrest_length = 1", "both force and rest_length"),
        ("2e11", "inf", "materials.steel.modulus"),
        ("[1.0, 0]", "[nan, 0]", r"nodes\[1\]\[0\]"),
        ("[1.0, 0]", "[1, 0, 0]", "node 1 has 3 coordinates"),
        ("[1.0, 0]", "[0, 0]", "zero length"),
        ("[1.0, 0]", "[1, 0], [2, 0]", "Node 2 has no member"),
        ("[[0, 1]]", "[[1, 2]]", "names node 2"),
        ("[[0, 1]]", "[[0, -1]]", "names node -1"),
        ("[[0, 1]]", "[[0, 0.5]]", "whole numbers"),
        ("nodes = [0]", "nodes = [7]", r"supports\[0\] names node 7"),
        ("nodes = [0]", "nodes = [0, true]", "should be a number"),
        ("nodes = [0]", 'nodes = "base"', "no node set 'base'"),
        ('"xy"', '"xw"', "axes"),
        ('material = "steel"', 'material = "steal"', "Did you mean 'steel'"),
        ('"bars"', '"12"', "'12' would read as an index"),
        ("format = 1", "format = 2", "format is 2"),
        ("area =", "area", "line 11"),
    ],
)
def test_faults_are_named(load, old, new, message):
    with pytest.raises(tsg.InputError, match=rf"model\.toml: .*{message}"):
        load(SMALL.replace(old, new))


@pytest.mark.parametrize("name", ["top.1", "s 1", "-a", "<b>", 'q"\\', "größe"])
def test_odd_names_work_in_signals(load, name):
    quoted = json.dumps(name)
    structure = load(SMALL.replace('"bars"', quoted) + f"[node_sets]\n{quoted} = [1]")
    plant = tsg.Plant(structure, outputs=[f"tension[{name}]", f"disp_x[{name}]"])
    assert plant.outputs == ("tension[0]", "disp_x[1]")


def test_a_group_named_twice(load):
    with pytest.raises(tsg.InputError, match="Two groups are called 'bars'"):
        load(SMALL + SMALL[SMALL.index("[[members]]") :])


@pytest.mark.parametrize("name", tsg.shapes.__all__)
def test_every_shape_by_name(load, name):
    assert load(json.dumps({"shape": {"name": name}}), name="model.json") == getattr(tsg.shapes, name)()


def test_a_file_adds_to_a_shape(load):
    found = load("""
        gravity = [0, 0, -9.8]
        shape = {name = "Tower", sides = 4, radius = 2, bar_material = "titanium", string_material = "STEEL"}
        materials.Steel = {density = 7000, modulus = 1e11, strength = 1e9}
        node_sets.corner = [4]
        supports = [{nodes = "corner", axes = "z"}]
        masses = [{nodes = "top", mass = 5}]
        loads = [{nodes = [8], force = [1, 0, 0]}]
        damping.ratio = 0.02
    """)
    steel = tsg.Material(7000, 1e11, strength=1e9)
    shape = tsg.shapes.tower(4, radius=2, bar_material="titanium", string_material=steel)
    assert found == dataclasses.replace(
        shape,
        gravity=[0, 0, -9.8],
        node_sets={**shape.node_sets, "corner": [4]},
        supports=[("base", "xyz"), ([4], "z")],
        masses=[("top", 5)],
        loads=[([8], [1, 0, 0])],
        damping=tsg.Damping(ratio=0.02),
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("shape.sides = 3", "add a name"),
        ('shape.name = "towr"', "Did you mean 'tower'"),
        ('shape = "tower"', "shape: should be"),
        ('shap.name = "tower"', "Did you mean 'shape'"),
        ('shape = {name = "tower", side = 3}', "Did you mean 'sides'"),
        ('shape = {name = "tower", sides = 3.5}', "whole number"),
        ('shape = {name = "tower", radius = true}', "radius should be a number"),
        ('shape = {name = "grid", bays = 100000}', "limit"),
        ('shape = {name = "ball", bar_material = "oak"}', "unknown material 'oak'"),
        ('shape.name = "ball"\nnodes = []', "in place of nodes"),
        ('shape.name = "ball"\nnode_sets.top = [1]', "'top' already"),
    ],
)
def test_faults_in_a_shape_are_named(load, text, message):
    with pytest.raises(tsg.InputError, match=message):
        load(text)
