"""Tables as spreadsheets save them."""

import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tsgctrl import InputError
from tsgctrl.files.delimited import parse_table, read_table


def table_of(text):
    return parse_table(text.split("\n"), "t.csv")


@pytest.mark.parametrize(
    "text",
    [
        "name,x\ntop,1.5\nlow,-2000.25",
        "Tower, 2020\n\nName;X;\n;;\ntop;1,5;\n# note\nlow;-2.000,25;",
        "sep=|\nname|x\ntop|1.5\nlow|−2 000.25",
        '"name","x"\n"top","1,5"\n"low","-2000,25"',
        'name, x\ntop, 1.5\nlow, "-2,000.25"',
        "2020\nname   x\ntop \t 1.5\nlow   -2.00025D3",
        "name;x\ntop;1,5\nlow;-2.00025E3",
        "name\tx\ntop\t1,5\nlow\t-2000,25",
        '"A title\nof two lines",\nname,x\ntop,1.5\nlow,-2000.25',
        'The 5" model\nname,x\ntop,1.5\nlow,-2000.25',
    ],
)
def test_spellings_of_one_table(text):
    table = table_of(text)
    _, rows = table.under(["name", "x"])
    assert [(row.cell(0), table.value(row, 1)) for row in rows] == [("top", 1.5), ("low", -2000.25)]


@pytest.mark.parametrize(
    ("cell", "message"),
    [('"1,234"', "thousands"), ("nan", "'nan'"), ("", "nothing"), ("1_0", "'1_0'"), ("1e999", "'1e999'")],
)
def test_a_bad_cell_is_named_with_its_line(tmp_path, cell, message):
    (tmp_path / "t.csv").write_text(f"# note\n\nname,x\na,{cell}\n")
    table = read_table(tmp_path / "t.csv", 1)
    with pytest.raises(InputError, match=f"t.csv, line 4 .*{message}"):
        table.value(table.rows[1], 1, "x")


def test_a_spreadsheets_error_is_not_a_comment():
    assert [row.cells for row in table_of("1\n#N/A\n#DIV/0!\n#Note").rows] == [
        ("1",),
        ("#N/A",),
        ("#DIV/0!",),
    ]


def test_a_missing_header():
    with pytest.raises(InputError, match="Add one with x, y"):
        table_of("1,2").under(["x", "y"])


@given(
    st.lists(
        st.tuples(st.from_regex(r'[a-z][a-z ,"]{0,6}[a-z]', fullmatch=True), st.floats(-1e9, 1e9)), min_size=1
    ),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(".,"),
)
def test_what_the_csv_module_writes_reads_back(rows, separator, quoting, mark):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator="\n")
    writer.writerows([("name", "x"), *((name, f"{value:.17e}".replace(".", mark)) for name, value in rows)])
    table = table_of(text.getvalue())
    assert [(row.cell(0), table.value(row, 1)) for row in table.rows[1:]] == rows
