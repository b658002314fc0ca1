"""Telling a table's samples from its titles and footers, without ever dropping a damaged sample."""

import re
from collections import Counter
from datetime import datetime
from typing import NamedTuple

from ...common.errors import InputError
from ..delimited import BLANKS, Row, Table
from .titles import read_title, stated

_MISSING = re.compile(r"[-+]?(?:nan|inf\w*)|n/?a|null|none|#.+|\*+|-|\?|", re.I)
_WORDY_NUMBER = re.compile(r"(?:[^\d\s=:]* )?[-+~<>]?[\d.,]+(?:[eE][-+]?\d+)?")
_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d+.*|\d+:\d\d.*")

# About this many rows decide the usual shape of a row. It bounds the time on a long file.
_SAMPLED_ROWS = 2000
# Column titles are looked for within this many rows of the first row of numbers, which may itself be a title.
_TITLE_LOOKAHEAD = 5
# The most leading rows that may give the count and the step, and the most cells in the first of them.
_MOST_COUNT_ROWS = 3
_MOST_COUNT_CELLS = 3
# A whole number among fractional samples is taken for their count only if there are more than this many. In a
# shorter table, a sample could equal the count by chance.
_LEAST_COUNT = 20
# A whole number in the first row is no sample if it is above this multiple of the largest later one. A ground
# motion does not start that far above its own peak.
_OUTLIER_RATIO = 20
# Patterns see only this many characters of a cell, which bounds their time.
_CELL_WIDTH = 200


class Body(NamedTuple):
    """The rows of samples, the columns that hold numbers, and the rows and comments above."""

    rows: list[Row]
    columns: list[int]
    above: list[Row]


def find_body(table: Table) -> Body:
    """The block of rows that have numbers in the usual columns."""
    rows = table.rows
    if not rows:
        raise InputError("It is empty. Check that the file was saved whole.")
    columns, width = _usual_shape(table)

    def fits(row: Row) -> bool:
        any_width = table.separator != BLANKS and len(columns) > 1
        return (any_width or len(row.cells) == width) and all(
            table.number(row.cell(k)) is not None for k in columns
        )

    first = next(index for index, row in enumerate(rows) if fits(row))
    for index in range(first + 1, min(first + _TITLE_LOOKAHEAD, len(rows) - 2)):
        # Titles may be bare numbers.
        if not any(map(_numeric, rows[index].cells)) and any(read_title(c).role for c in rows[index].cells):
            if rows[index].cells not in [row.cells for row in rows[:first]]:
                first = index + 1
            break
    while first and (
        _like_data(rows[first - 1])
        or (first > 1 and _is_damaged_sample(rows[first - 2], rows[first - 1], width))
    ):
        first -= 1
    last = len(rows)
    while last > first + 1 and not fits(rows[last - 1]) and _is_footer(rows[last - 1], columns[0]):
        last -= 1
    first += _counting_rows(table, rows[first:last], len(columns))
    header = rows[first - 1].cells if first else ()
    _check_titled(table, header, rows[first], columns)
    timed = len(header) > 1 and any(read_title(cell).role == "time" for cell in header)
    body = [row for row in rows[first:last] if not (timed and row.cells == header)]  # Repeated on each page.
    above = rows[:first] + [row for row in table.comments if row.line < body[0].line]
    return Body(body, columns, sorted(above))


def _check_titled(table: Table, header: tuple[str, ...], row: Row, columns: list[int]) -> None:
    """Refuse a column that is titled as time or acceleration but whose numbers cannot be read."""
    if table.separator != BLANKS and len(header) == len(row.cells):
        for column, title in enumerate(header):
            if column not in columns and read_title(title).role and _numeric(row.cell(column)):
                table.value(row, column)


def _usual_shape(table: Table) -> tuple[list[int], int]:
    """The columns in which most rows have numbers, and the width of those rows."""
    shapes: Counter[tuple[tuple[int, ...], int]] = Counter()
    for row in table.rows[:: len(table.rows) // _SAMPLED_ROWS + 1]:
        columns = tuple(k for k, cell in enumerate(row.cells) if table.number(cell) is not None)
        if columns:
            shapes[columns, len(row.cells)] += 1
    if not shapes:
        for row in filter(_like_data, table.rows[:_SAMPLED_ROWS]):
            table.value(row, 0)  # Says what is wrong with it.
        raise InputError(
            "It holds no columns of numbers. Records are read from PEER, CSMIP V2, USGS SMC, K-NET, KiK-net "
            "and ESM files, and from text or CSV."
        )
    columns, width = max(shapes, key=lambda s: (shapes[s] * (len(s[0]) / s[1]) ** 2, len(s[0])))
    return list(columns), width


def _numeric(cell: str) -> bool:
    """Whether a cell is a number, or a damaged or missing one."""
    return bool(_MISSING.fullmatch(cell) or (re.match(r"[-+]?[.,]?\d", cell) and not _DATE.fullmatch(cell)))


def _like_data(row: Row) -> bool:
    prose = any(re.search(r"\d\W* [^\W\d]{2}", cell[:_CELL_WIDTH]) for cell in row.cells)
    return (
        not prose
        and all(_numeric(cell) or clock(cell) for cell in row.cells)
        and any(map(_numeric, row.cells))
    )


def _is_damaged_sample(header: Row, row: Row, width: int) -> bool:
    """Whether a row right under the column titles is a sample with a word beside it, as in ``about 0.1``."""
    titles, cells = ((" ".join(each.cells),) if width == 1 else each.cells for each in (header, row))
    return (
        len(titles) == len(cells)
        and any(read_title(title).role for title in titles)
        and all(_WORDY_NUMBER.fullmatch(cell[:_CELL_WIDTH]) for cell in cells)
        and stated([row]) == (None, None, None)
    )


def _is_footer(row: Row, column: int) -> bool:
    rule = not re.search(r"[\w?]", "".join(row.cells))
    dated = clock(row.cells[0]) is not None and len(row.cells) > 1
    return rule or not (dated or _like_data(row) or (column == 0 and row.cells[0] and _numeric(row.cells[0])))


def _counting_rows(table: Table, rows: list[Row], width: int) -> int:
    """How many leading rows, such as ``2688 0.02``, give the count of samples and are not samples."""
    if not any(re.fullmatch(r"[1-9]\d*", cell) for cell in rows[0].cells):
        return 0
    later = [value for row in rows[3:] for cell in row.cells if (value := table.number(cell)) is not None]
    fractional = any(value % 1 for value in later)
    largest = max(map(abs, later), default=0.0)
    for skipped in range(1, min(_MOST_COUNT_ROWS + 1, len(rows) - 2)):
        counts = [int(c) for row in rows[:skipped] for c in row.cells if re.fullmatch(r"[1-9]\d{0,11}", c)]
        left = len(rows) - skipped
        sizes = (left, (left - 1) * width + len(rows[-1].cells))
        short = len(rows[0].cells) <= _MOST_COUNT_CELLS and any(
            cell in map(str, sizes) for cell in rows[0].cells
        )
        if short and any(
            count in sizes and (count > largest or (fractional and count > _LEAST_COUNT)) for count in counts
        ):
            return skipped
    for cell in rows[0].cells:
        if (
            re.fullmatch(r"[1-9]\d*", cell)
            and fractional
            and len(later) > _LEAST_COUNT
            and float(cell) > _OUTLIER_RATIO * largest
        ):
            raise InputError(
                f"Line {rows[0].line} has {cell}, which is unlike the samples, yet is not their count. "
                "If the line is a title, start it with #. If it is a count, the file is cut short."
            )
    return 0


def clock(cell: str) -> datetime | None:
    """The instant in a cell such as ``2019-07-28T16:09:05.700`` or ``16:09:05.700``."""
    if not re.search(r"\d\d:\d\d:\d\d", cell):
        return None
    try:
        return datetime.fromisoformat(f"2000-01-01T{cell}" if cell[2] == ":" else cell).replace(tzinfo=None)
    except ValueError:
        return None
