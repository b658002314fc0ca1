"""What a page is made of. All text here is plain: the template escapes it."""

import base64
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ..common.checks import Floats
from ..common.errors import counted

WIDTH = 8.4  # of a figure, in inches
SENSES = {"<=": "≤", ">=": "≥"}
# Longer curves are thinned to this many points, which is still several for each pixel across a figure.
_MOST_POINTS = 4000

# Numbers between these are written in full with thousands separators. Larger ones read better with an
# exponent.
_GROUPED_FROM, _GROUPED_BELOW = 1000, 1e9
# The resolution of the parts of a figure that are stored as bitmaps.
_BITMAP_DPI = 150


class Text(NamedTuple):
    """A paragraph. Its ``tone`` is empty, ``"lead"``, ``"warning"`` or ``"aside"``."""

    text: str
    tone: str = ""


class Items(NamedTuple):
    """A list of sentences."""

    items: Sequence[str]


class Facts(NamedTuple):
    """Named values under a heading."""

    title: str
    facts: Sequence[tuple[str, str]]


class Mark(NamedTuple):
    """A table entry that stands out as good or bad, or as undecided if ``good`` is None."""

    text: str
    good: bool | None

    @property
    def tone(self) -> str:
        """Its class in the style sheet."""
        return "unsure" if self.good is None else "good" if self.good else "bad"


class Amount(NamedTuple):
    """A table entry that is text, but is aligned as a number."""

    text: str


class Table(NamedTuple):
    """Rows of text and marks, and which columns are aligned as numbers."""

    caption: str
    header: Sequence[str]
    rows: list[list[str | Mark]]
    numeric: list[bool]
    folds: bool = False  # whether each row becomes a few lines on a narrow screen


class Picture(NamedTuple):
    """A figure as a data URI."""

    caption: str
    uri: str


class KeyEntry(NamedTuple):
    """A label in a drawing, and what it stands for."""

    label: str
    tone: str
    round: bool
    name: str
    text: str


class Keyed(NamedTuple):
    """A picture with its key and any close-up beside it, or under it if the picture is ``wide``."""

    picture: Picture
    close_up: Picture | None
    key: Sequence[KeyEntry]
    wide: bool


class Viewer(NamedTuple):
    """The 3-D view's data, and the picture that stands in for it."""

    data: dict[str, Any]
    still: Picture
    note: str


Block = Text | Items | Facts | Table | Picture | Keyed | Viewer


class Section(NamedTuple):
    """A numbered part of the page."""

    title: str
    blocks: Sequence[Block]


class Tile(NamedTuple):
    """A headline figure."""

    label: str
    value: str
    detail: str = ""


@dataclass(frozen=True)
class Page:
    """A whole report."""

    kind: str
    name: str  # of the structure; may be empty
    sections: Sequence[Section]
    tiles: Sequence[Tile] = ()
    outcome: Mark | None = None
    findings: Sequence[str] = ()
    cautions: Sequence[str] = ()


def figures(value: float | None, unit: str = "", digits: int = 4) -> str:
    """A number to so many digits, with thousands set apart, and its unit. A dash if there is none."""
    if value is None or np.isnan(value):
        return "–"
    rounded = float(f"{value:.{digits}g}") + 0.0
    text = (
        f"{rounded:,.0f}"
        if _GROUPED_FROM <= abs(rounded) < _GROUPED_BELOW
        else f"{rounded:.{max(digits, 3)}g}"
    )
    text = text.replace("inf", "∞").replace("-", "−")
    return text + ("\N{NO-BREAK SPACE}" * (unit not in ("", "°")) + unit)


def capital(text: str) -> str:
    """The text with a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]


def note_finding(notes: Sequence[str]) -> list[str]:
    """A line for the top of the page that points to the notes, if there are any."""
    return [
        f"Read the {'note' if len(notes) == 1 else counted(len(notes), 'note')} with this result."
    ] * bool(notes)


def table(caption: str, header: Sequence[str], rows: Iterable[Sequence[Any]], most: int = 24) -> Table:
    """A table of the first ``most`` rows. Its caption says if there were more."""
    body = list(rows)
    if len(body) > most:
        caption += f" The first {most} of {len(body):,} rows are shown."
    body = body[:most]
    numeric = [any(_is_number(row[k]) for row in body) for k in range(len(header))]
    return Table(caption, header, [[_entry(value) for value in row] for row in body], numeric)


def _is_number(value: Any) -> bool:
    return value.text[:1].isdigit() if isinstance(value, Mark) else not isinstance(value, str)


def _entry(value: Any) -> str | Mark:
    if isinstance(value, str | Mark):
        return value
    if isinstance(value, Amount):
        return value.text
    return str(value) if isinstance(value, int | np.integer) else figures(value)


def sheet(height: float) -> Figure:
    """An empty figure as wide as the page, which pyplot knows nothing of."""
    return Figure((WIDTH, height), layout="constrained")


def stacked(count: int, height: float = 1.35) -> tuple[Figure, Any]:
    """A figure of axes one above the other, on one x axis."""
    figure = sheet(0.75 + height * count)
    return figure, figure.subplots(count, sharex=True, squeeze=False)[:, 0]


def picture(figure: Figure, caption: str) -> Picture:
    """The figure as SVG."""
    for ax in figure.axes:
        for line in ax.lines:
            if (
                ax.name != "3d"
                and line.get_linestyle() != "None"
                and np.size(line.get_xdata()) > _MOST_POINTS
            ):
                line.set_data(*thinned(np.asarray(line.get_xdata()), np.asarray(line.get_ydata())))
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", dpi=_BITMAP_DPI, metadata={"Date": None, "Creator": None})
    return Picture(caption, "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode())


def thinned(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """A long curve by the lowest and the highest point of each short stretch, so that no peak is lost."""
    length = -(-2 * len(y) // _MOST_POINTS)
    stretches = np.pad(y, (0, -len(y) % length), mode="edge").reshape(-1, length)
    starts = length * np.arange(len(stretches))
    kept = np.unique(
        np.r_[0, starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1), len(y) - 1]
    )
    return x[kept], y[kept]
