"""Short plain-text summaries of results."""

from collections.abc import Iterable, Sequence
from typing import Any


class Summarized:
    """A result that prints as its ``summary()``. Dataclasses that use it set ``repr=False``."""

    def summary(self) -> str:
        """A few readable lines."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary()


def cell(value: Any) -> str:
    """A table entry: floats to four digits, None as a dash."""
    if value is None:
        return "-"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def table(header: Sequence[str], rows: Iterable[Sequence[Any]], most: int = 20) -> str:
    """Aligned columns, text to the left and numbers to the right, cut after ``most`` rows."""
    body = list(rows)
    shown = body[:most]
    lines = [list(header), *([cell(value) for value in row] for row in shown)]
    columns = range(len(header))
    widths = [max(len(line[k]) for line in lines) for k in columns]
    pads = [str.ljust if any(isinstance(row[k], str) for row in shown) else str.rjust for k in columns]
    text = ["  ".join(pads[k](line[k], widths[k]) for k in columns).rstrip() for line in lines]
    if len(body) > most:
        text.append(f"... and {len(body) - most} more")
    return "\n".join(text)
