"""What all drawings share: colours, axes, labels, and users' names as plain text."""

from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ...common.errors import InputError
from ...signals.names import Named, kind_of, unit_of

INK, GREY, PALE = "#1f2933", "#8a939e", "#d5dae0"
BLUE, ORANGE, GREEN, RED = "#0b62a4", "#e07b00", "#1a7f56", "#c0282d"
SERIES = (BLUE, ORANGE, GREEN, "#9b4f96", "#56b4e9", "#8c6d31")
# From compression to tension. The middle is grey, so that an unloaded member still shows on white.
FORCE_COLOURS = ("#08408f", "#4b8fcf", "#b4b7bb", "#e8803f", "#b3121b")
FORCE_MAP = LinearSegmentedColormap.from_list("force", FORCE_COLOURS, N=255)

# An azimuth that is no multiple of 15°, at which the members of a symmetric structure would hide each other.
SPATIAL: dict[str, Any] = {"projection": "3d", "elev": 22, "azim": -52}


def plain(name: str) -> str:
    """A name that Matplotlib shows as it is: ``$x$`` is no formula, and ``_a`` stays in a legend."""
    text = "".join(letter if letter.isprintable() else " " for letter in name).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" * text.startswith("_") + text


def shortened(name: str, most: int = 48) -> str:
    """A plain name that is short enough for a legend or a title."""
    return plain(name if len(name) <= most else name[: most - 1] + "…")


def quantity_title(name: str, owner: Named) -> str:
    """What a signal measures, such as ``displacement``."""
    return row.title if (row := kind_of(name, owner)) else "value"


def by_quantity(names: Iterable[str], owner: Named) -> dict[str, list[str]]:
    """The signals under what they measure. Those of one quantity can share an axis."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(quantity_title(name, owner), []).append(name)
    return groups


def with_unit(text: str, signal: str, owner: Named) -> str:
    """An axis label that ends in the signal's unit."""
    return f"{text} ({unit})" if (unit := unit_of(signal, owner)) else text


def axes_or_new(ax: Any, *, spatial: bool = False) -> Any:
    """The user's axes, or those of a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.figure(layout="constrained").add_subplot(**(SPATIAL if spatial else {}))
    if not isinstance(ax, Axes):
        raise InputError(
            f"ax must be Matplotlib axes, not {type(ax).__name__}. Use fig, ax = plt.subplots()."
        )
    return ax


def logarithmic(ax: Any, which: str, *, dense: bool = False) -> None:
    """Make the ``"x"`` or ``"y"`` axis logarithmic, with ordinary numbers; at 1, 2 and 5 if ``dense``."""
    ax.set(**{f"{which}scale": "log"})
    axis = getattr(ax, f"{which}axis")
    if dense:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def legend_above(ax: Any, columns: int = 4) -> None:
    """A legend in rows above the axes, where it hides no curve."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, borderaxespad=0.1)


def legend_entries(axes: Iterable[Any]) -> tuple[list[Any], list[str]]:
    """The handles and the labels of several axes, each label once."""
    entries = {text: line for ax in axes for line, text in zip(*ax.get_legend_handles_labels(), strict=True)}
    return list(entries.values()), list(entries)


def require(value: Any, kind: Any, wanted: str) -> None:
    """Refuse something else than what a drawing takes."""
    if not isinstance(value, kind):
        raise InputError(f"Expected {wanted}, not {type(value).__name__}.")
