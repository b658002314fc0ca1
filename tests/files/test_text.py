"""Encodings, line ends and limits."""

import gzip

import pytest

from tsgctrl import InputError
from tsgctrl.files.text import MOST_LINES, read_lines, read_text


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_encoding_and_line_end(tmp_path, encoding, end):
    (tmp_path / "a").write_bytes(f"m/s²{end}1.5{end}\x1a".encode(encoding))
    assert read_text(tmp_path / "a", 1) == "m/s²\n1.5\n"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"1" * (3 * 2**20 + 1), "limit of 3 MB"),
        (b"\n" * (MOST_LINES + 1), "2,000,000 lines"),
        (gzip.compress(b"1\n2\n"), "unpack"),
        (bytes(range(256)), "not a text file"),
        ("12".encode("utf-16")[:-1], "cut short"),
    ],
    ids=["size", "lines", "archive", "binary", "cut"],
)
def test_what_is_refused(tmp_path, data, message):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_lines(tmp_path / "a", 3)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="Check the path"):
        read_text(tmp_path / "absent", 1)
