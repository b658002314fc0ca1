"""Node and member tables, as spreadsheets save them."""

import re

import numpy as np
import pytest

import tsgctrl as tsg

NODES = """node,x,y,fixed,mass,force_y,sets
1,0,0,xy,,,base
2,4.5,0,y,,,base
3,2.25,1.5,,12.5,-100,top apex
"""
MEMBERS = """member,from,to,kind,group,material,area,force
1,1,3,bar,legs,steel,0.0012,
2,2,3,bar,legs,steel,0.0015,
3,1,2,string,tie,cord,0.00005,75.5
"""
CORD = tsg.Material(1000.0, 1e9)
EXPECTED = tsg.Structure(
    [[0, 0], [4.5, 0], [2.25, 1.5]],
    [
        tsg.Members("legs", "bar", tsg.MATERIALS["steel"], [[0, 2], [1, 2]], [0.0012, 0.0015]),
        tsg.Members("tie", "string", CORD, [[0, 1]], 5e-5, force=75.5),
    ],
    supports=[([0], "xy"), ([1], "y")],
    masses=[([2], 12.5)],
    loads=[([2], [0, -100])],
    node_sets={"base": [0, 1], "top": [2], "apex": [2]},
)


@pytest.fixture
def read(tmp_path):
    def tables(change=str, encoding="utf-8", count_from=1):
        paths = tmp_path / "nodes.csv", tmp_path / "members.csv"
        for path, text in zip(paths, (NODES, MEMBERS), strict=True):
            path.write_bytes(change(text).encode(encoding))
        return tsg.read_tables(*paths, count_from=count_from, materials={"cord": CORD})

    return tables


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (str, "utf-8"),
        (
            lambda text: text.replace("sets\n", "sets\n-,m,[m],,kg,N\n").replace(
                "y,,,base\n3", "y,,,BASE\n3"
            ),
            "utf-8",
        ),
        (lambda text: text.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), "utf-8-sig"),
        (lambda text: text.replace(",", "\t"), "utf-16"),
        (lambda text: f"Brücke 2,,\n\n{text},,,\n", "cp1252"),
        (
            lambda text: text.replace(",x,", ",X (m),").replace("area", "Area [m²]").replace("bar", "Strut"),
            "utf-8",
        ),
        (lambda text: text.replace("from,to,kind", "Node 1,Node 2,Type"), "utf-8"),
        (lambda text: "\n".join(text.splitlines()[k] for k in (0, 3, 1, 2)), "utf-8"),
    ],
)
def test_ordinary_files_read_like_clean_ones(read, change, encoding):
    assert read(change, encoding) == EXPECTED


def test_counting_from_zero(read):
    def lowered(text):
        return re.sub(
            r"(?m)^(\d,){1,3}(?=bar|string)|^\d,", lambda m: m[0].translate({49: 48, 50: 49, 51: 50}), text
        )

    assert read(lowered, count_from=0) == EXPECTED
    with pytest.raises(tsg.InputError, match="pass count_from=0"):
        read(lowered)
    with pytest.raises(tsg.InputError, match="pass count_from=1"):
        read(count_from=0)


def test_least_columns(tmp_path):
    (tmp_path / "n.csv").write_text("x,y,z,note\n0,0,0\n1,0,0\n0,1,2,tip\n")
    (tmp_path / "m.csv").write_text("from,to,kind\n0,1,bar\n1,2,string\n2,0,bar\n")
    with pytest.warns(tsg.TsgWarning) as caught:
        found = tsg.read_tables(tmp_path / "n.csv", tmp_path / "m.csv")
    for phrase, warning in zip(("'note' is not read", "renumbered", "stand in"), caught, strict=True):
        assert phrase in str(warning.message)
    np.testing.assert_array_equal(found.pairs, [[0, 1], [2, 0], [1, 2]])
    assert list(found.groups) == ["bars", "strings"] and not found.planar


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("4.5", "four", "nodes.csv, line 3 has 'four' in x"),
        ("4.5", "", "line 3 has nothing in x"),
        ("75.5", "75,5", "line 4 has 9 cells under 8 titles"),
        (",x,", ",x (mm),", "must be in m"),
        ("sets\n", "sets\n-,mm,mm\n", "must be in m"),
        (",x,", ",east,", "no header row with the columns x, y"),
        ("mass", "X", "two columns for x"),
        ("3,2.25", "2,2.25", "node 2 comes twice"),
        ("2,2,3", "2,2,9", "line 3: to is 9"),
        ("2,2,3", "2,2,1.5", "whole number"),
        ("2,2,3", "2,2,2", "zero length"),
        (",xy,", ",yes,", "line 2: fixed is 'yes'"),
        ("string", "spring", "line 4: kind cannot be 'spring'"),
        ("cord", "card", "Did you mean 'cord'"),
        ("tie", "legs", "line 4: group 'legs' has a second kind"),
        ("0.0012,", "0.0012,-5", "line 3 has no force"),
        ("0.0015", "-1", "area must be positive"),
    ],
)
def test_faults_are_named(read, old, new, message):
    with pytest.raises(tsg.InputError, match=message):
        read(lambda text: text.replace(old, new))
