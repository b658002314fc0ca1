"""Numbers as Fortran prints them: free or in fixed columns, touching or not."""

import math
import re
from array import array
from collections.abc import Sequence

import numpy as np

from ...common.checks import Floats
from ...common.errors import InputError, warn

NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[EeDd][-+]?\d+)?"
"""A pattern for one number."""

_NUMBER = re.compile(NUMBER)
_TOUCHING = re.compile(r"(?<=[\d.])(?=[-+]\d*\.\d)")
_BARE_EXPONENT = re.compile(r"([-+]?\d*\.\d+)([-+]\d{3})")  # Fortran drops the E of 1.0E-100.


def to_float(word: str) -> float | None:
    """The finite value of one number, or None."""
    if _NUMBER.fullmatch(word):
        value = float(word.replace("D", "E").replace("d", "e"))
    elif bare := _BARE_EXPONENT.fullmatch(word):
        value = float(f"{bare[1]}e{bare[2]}")
    else:
        return None
    return value if math.isfinite(value) else None


def fields(line: str, width: int | None = None) -> list[str]:
    """The words of a line: its columns of this width if it keeps to them, or else what blanks part."""
    line = line.rstrip().replace("−", "-")
    if width and len(line) % width == 0:
        words = [line[first : first + width].lstrip() for first in range(0, len(line), width)]
        if all(map(_NUMBER.fullmatch, words)):
            return words
    return _TOUCHING.sub(" ", line).split()


def read_samples(
    lines: Sequence[str], first: int, count: int | None, width: int | None = None, last: int | None = None
) -> Floats:
    """The ``count`` numbers that start on ``lines[first]``; without a count, all that there are.

    Text or zeros may follow them. Further samples give a warning, since the count may be wrong.
    """
    values = array("d")
    stop = ""
    for index in range(first, len(lines) if last is None else last):
        words = fields(lines[index], width)
        row = [to_float(word) for word in words]
        good = row.index(None) if None in row else len(row)
        if good < len(row) and count is not None and len(values) >= count:
            break
        values.extend(row[:good])  # type: ignore[arg-type]
        if good < len(row):
            stop = f"line {index + 1} has {words[good][:30]!r} where a number should be"
            break
    if count is None:
        if stop:
            raise InputError(f"Its {stop}. Correct that line.")
        return np.array(values)
    if len(values) < count:
        raise InputError(
            f"It declares {count} samples but holds only {len(values)}: {stop or 'the data end early'}. "
            "The file is cut short or damaged; get a fresh copy."
        )
    if any(values[count:]):
        warn(f"The record file declares {count} samples but holds {len(values)}. The rest are left out.")
    return np.array(values[:count])


def header_number(text: str | None, what: str) -> float:
    """The positive number that a header's value starts with."""
    found = re.match(rf"\s*({NUMBER})(?![\d.,])", text or "")
    value = to_float(found[1]) if found else None
    if value is None or value <= 0:
        shown = repr(text.strip()[:40]) if text else "missing"
        raise InputError(f"Its {what} is {shown}, and must be a positive number. Correct the header.")
    return value
