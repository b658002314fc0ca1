"""Units of ground motion, in the many ways that they are spelled."""

import re
import unicodedata
from typing import NamedTuple

from ..common.errors import InputError

GRAVITY = 9.80665
"""Standard gravity, m/s²."""

QUANTITIES = ("displacement", "velocity", "acceleration")

_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "μm": 1e-6, "nm": 1e-9, "in": 0.0254, "ft": 0.3048}
_ACCELERATIONS = {
    "g": GRAVITY,
    "g's": GRAVITY,
    "%g": GRAVITY / 100,
    "g/10": GRAVITY / 10,
    "mg": GRAVITY / 1000,
    "gal": 1e-2,
    "gals": 1e-2,
    "mgal": 1e-5,
}
_PER_SECOND = {"": 0, "/s": 1, "s-1": 1, "/s2": 2, "/s/s": 2, "/ss": 2, "s-2": 2}
_WORDS = (
    (r"met(?:er|re)s?", "m"),
    ("centi", "c"),
    ("milli", "m"),
    (r"inch(?:es)?", "in"),
    ("feet|foot", "ft"),
    (r"sec(?:ond)?s?", "s"),
    ("per", "/"),
    ("squared", "2"),
    ("−", "-"),
    (r"[\s^*·⋅{}]", ""),
)


class Unit(NamedTuple):
    """What a unit measures, and its size in SI."""

    quantity: str
    factor: float


def find_unit(text: str) -> Unit | None:
    """The unit that the whole of the text spells, if it spells one."""
    word = unicodedata.normalize("NFKC", text).lower()
    for pattern, short in _WORDS:
        word = re.sub(pattern, short, word)
    word = word.rstrip(".")
    if word in _ACCELERATIONS:
        return Unit("acceleration", _ACCELERATIONS[word])
    for length, factor in _LENGTHS.items():
        if word.startswith(length) and word[len(length) :] in _PER_SECOND:
            return Unit(QUANTITIES[_PER_SECOND[word[len(length) :]]], factor)
    return None


def parse_unit(units: object) -> Unit:
    """The unit that a user gave."""
    unit = find_unit(units) if isinstance(units, str) else None
    if unit is None:
        raise InputError(
            f"The units {units!r} are not known. Give an acceleration (g, m/s2, cm/s2, gal, mm/s2, in/s2, "
            "ft/s2), a velocity (such as cm/s) or a displacement (such as cm)."
        )
    return unit
