"""Signal names such as ``disp_x[top]``: their grammar, units and expansion over a structure."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from ..common.checks import Floats, Ints
from ..common.errors import InputError, suggest
from ..structure.parts import matching_key
from ..structure.structure import AXES, Structure
from .kind import OutputKind, SignalKind, Site
from .table import INPUT_KINDS, KINDS, OUTPUT_KINDS

INPUTS, OUTPUTS = tuple(INPUT_KINDS), tuple(OUTPUT_KINDS)
# How the names begin of the inputs that are accelerations, which a record can drive.
_SHAKING = tuple(f"{name}_" for name, row in INPUT_KINDS.items() if row.unit == "m/s²")

_SHARED_KINDS = [name for name, row in KINDS.items() if row.site.labels]
_NAME = re.compile(r"\s*([A-Za-z_]+)\s*(?:\[(.*)\])?\s*")
# What stands before the brackets, with its kind and its axis.
_STEMS = {name: (name, -1) for name, row in KINDS.items() if not row.site.has_axis} | {
    f"{name}_{letter}": (name, axis)
    for name, row in KINDS.items()
    if row.site.has_axis
    for axis, letter in enumerate(AXES)
}


class Signal(NamedTuple):
    """One scalar signal. ``axis`` is -1 for a member's signal, and ``at`` is -1 for the ground."""

    kind: str
    axis: int
    at: int
    place: str = ""  # the name of the node set, for a signal of a whole set

    @property
    def name(self) -> str:
        stem = self.kind if self.axis < 0 else f"{self.kind}_{AXES[self.axis]}"
        return stem if self.at < 0 else f"{stem}[{self.place or self.at}]"

    @property
    def coordinate(self) -> int:
        """The place of a node's signal among the coordinates, stacked node by node."""
        return 3 * self.at + self.axis

    @property
    def site(self) -> int:
        """Its member, its coordinate, or its axis of the ground."""
        return self.at if self.axis < 0 else self.axis if self.at < 0 else 3 * self.at + self.axis

    @property
    def terms(self) -> tuple[tuple["Signal", float], ...]:
        """Itself, as a sum."""
        return ((self, 1.0),)


class Combination(NamedTuple):
    """One of the user's own signals: a weighted sum of inputs of one kind, or of outputs of one unit."""

    name: str
    kind: str  # of its first term
    terms: tuple[tuple[Signal, float], ...] = ()  # empty in a run that was loaded from a file

    @property
    def row(self) -> SignalKind:
        """What holds for the sum of what the table of kinds says of its terms."""
        first, rows = KINDS[self.kind], [KINDS[k] for k in dict.fromkeys(term.kind for term, _ in self.terms)]
        outputs = [row for row in rows if isinstance(row, OutputKind)]
        if not outputs or not isinstance(first, OutputKind):
            return first
        return replace(
            first,
            title=" and ".join(sorted(row.title for row in rows)),
            scale=lambda *sizes: sum(
                abs(weight) * KINDS[term.kind].scale(*sizes) for term, weight in self.terms
            ),
            needs_forces=any(row.needs_forces for row in outputs),
            shows_force_noise=any(row.shows_force_noise for row in outputs),
            pooled=False,  # A drift matters, however small it is beside the displacements.
        )


AnySignal: TypeAlias = Signal | Combination
# Where several indices mean one signal, the one that was used first names it. The key is its kind and its label.
Spellings: TypeAlias = dict[tuple[str, int], Signal]


class Named(Protocol):
    """What knows the user's own signals, as a Plant and a Run do."""

    @property
    def _own(self) -> Mapping[str, Combination]: ...


class Built(Named, Protocol):
    """The same with a structure, as a Plant has."""

    @property
    def structure(self) -> Structure: ...

    @property
    def _spellings(self) -> "Spellings": ...


def kind_of(name: str, owner: Named | None) -> SignalKind | None:
    """The kind of a signal, of a reference (``ref_...``) to it or of noise (``noise_...``) on it, or None."""
    stem = name.removeprefix("ref_").removeprefix("noise_")
    if owner is not None and (own := _own_signal(owner._own, stem)):
        return own.row
    stem = stem.partition("[")[0]
    return KINDS[_STEMS[stem][0]] if stem in _STEMS else None


def unit_of(name: str, owner: Named | None) -> str:
    """The unit of a signal, a reference or noise; empty for any other name."""
    return row.unit if (row := kind_of(name, owner)) else ""


def is_built_in(name: str) -> bool:
    """Whether a name without brackets is a whole signal already, as ``ground_x`` is."""
    return name.lower() in _STEMS and not KINDS[_STEMS[name.lower()][0]].site.noun


def is_shaking(key: object, owner: Named | None) -> bool:
    """Whether this names an acceleration of the ground or of supports."""
    if not isinstance(key, str):
        return False
    own = owner and _own_signal(owner._own, key)
    return (f"{own.kind}_" if own else key.strip().lower()).startswith(_SHAKING)


def by_kind(signals: Sequence[AnySignal]) -> dict[str, tuple[Ints, Ints, Floats]]:
    """For each kind among the terms of some signals: whose each term is, its site, and its weight."""
    found: dict[str, list[tuple[int, int, float]]] = {}
    for k, signal in enumerate(signals):
        for term, weight in signal.terms:
            found.setdefault(term.kind, []).append((k, term.site, weight))
    columns = {kind: np.array(terms).T.copy() for kind, terms in found.items()}
    return {
        kind: (k.astype(int), sites.astype(int), weights) for kind, (k, sites, weights) in columns.items()
    }


def terms_of(signals: Iterable[AnySignal]) -> list[Signal]:
    """The built-in signals that these are sums of, each once."""
    return list(dict.fromkeys(term for signal in signals for term, _ in signal.terms))


def quantity_of(name: str) -> str:
    """What a built-in signal's name shares with the same quantity at other places and along other axes."""
    return name.partition("[")[0].rstrip("xyz")


def expand(plant: Built, names: str | Iterable[str], kinds: Iterable[str] = KINDS) -> list[AnySignal]:
    """One signal for each index that the names cover, all of them of the given kinds."""
    return expand_with(plant.structure, plant._own, names, kinds, dict(plant._spellings))


def expand_with(
    structure: Structure,
    own: Mapping[str, Combination],
    names: str | Iterable[str],
    kinds: Iterable[str],
    spellings: Spellings,
) -> list[AnySignal]:
    """The same, before there is a plant. It adds to ``spellings``."""
    allowed, signals = tuple(kinds), list[AnySignal]()
    if not isinstance(names, Iterable):
        raise InputError(f"Expected signal names such as ['disp_x[3]'], not {names!r}.")
    for name in [names] if isinstance(names, str) else names:
        if found := _own_signal(own, name):
            _require_kind(name, [term.kind for term, _ in found.terms], allowed)
        signals += (
            [found] if found else _respelt(structure, _expand_one(structure, name, allowed, own), spellings)
        )
    return signals


def expand_built_in(
    owner: Built | Structure, names: str | Iterable[str], kinds: Iterable[str] = KINDS
) -> list[Signal]:
    """The same where a sum has no meaning."""
    signals = (
        expand_with(owner, {}, names, kinds, {})
        if isinstance(owner, Structure)
        else expand(owner, names, kinds)
    )
    return list(map(built_in, signals))


def built_in(signal: AnySignal) -> Signal:
    """The signal, which must not be one of the user's sums."""
    if isinstance(signal, Combination):
        raise InputError(
            f"{signal.name!r} is a sum of signals, which cannot stand here. Name its terms, such as "
            f"{signal.terms[0][0].name}."
        )
    return signal


def expand_values(
    owner: Built | Structure, values: Mapping[str, Any], kinds: Iterable[str] = KINDS
) -> dict[AnySignal, Any]:
    """A mapping from names, with each value repeated over its signals. No signal may come twice."""
    if not isinstance(values, Mapping):
        raise InputError("Expected a mapping from signal names to values, such as {'force_x[3]': 1e3}.")
    structure, own = (owner, {}) if isinstance(owner, Structure) else (owner.structure, owner._own)
    spellings = {} if isinstance(owner, Structure) else dict(owner._spellings)
    result: dict[AnySignal, Any] = {}
    for name, value in values.items():
        for signal in expand_with(structure, own, [name], kinds, spellings):
            if signal in result:
                raise InputError(f"{signal.name} is given twice, the second time by {name!r}. Give it once.")
            result[signal] = value
    return result


def plants_name(plant: Built, name: str) -> str:
    """The plant's own name for a signal that several indices mean. Any other text is returned as it is."""
    if plant._spellings and re.fullmatch(rf"(?:{'|'.join(_SHARED_KINDS)})\[\d+\]", name):
        with suppress(InputError):
            return expand(plant, name)[0].name
    return name


def names_of(signals: Iterable[AnySignal]) -> tuple[str, ...]:
    """The name of each signal."""
    return tuple(signal.name for signal in signals)


def _own_signal(own: Mapping[str, Combination], name: Any) -> Combination | None:
    """The user's signal of this name, in any letter case that leaves no doubt."""
    if not own or not isinstance(name, str) or "[" in name:
        return None
    key = matching_key(name.strip(), own)
    return None if key is None else own[key]


def _respelt(structure: Structure, signals: list[Signal], spellings: Spellings) -> list[Signal]:
    """Signals of one kind, each once and under the name that it has already."""
    if (labels_of := KINDS[signals[0].kind].site.labels) is None or not structure.cables:
        return signals
    labels = labels_of(structure)
    return list(dict.fromkeys(spellings.setdefault((s.kind, int(labels[s.at])), s) for s in signals))


@cache
def _stems_of(kinds: tuple[str, ...]) -> list[str]:
    return [stem for stem, (kind, _) in _STEMS.items() if kind in kinds]


def _require_kind(name: str, own_kinds: list[str], kinds: tuple[str, ...]) -> None:
    if not set(own_kinds) <= set(kinds):
        role = "an input" if own_kinds[0] in INPUTS else "an output"
        raise InputError(
            f"{name!r} is {role} that cannot stand here. Choose from {', '.join(_stems_of(kinds))}."
        )


def _expand_one(structure: Structure, name: Any, kinds: tuple[str, ...], own: Iterable[str]) -> list[Signal]:
    stems = _stems_of(kinds)
    match = _NAME.fullmatch(name) if isinstance(name, str) else None
    if match is None and not (own and isinstance(name, str) and "[" not in name):
        raise InputError(f"{name!r} is not a signal. Write it like {stems[0]}[3] or {stems[0]}[name].")
    stem, place = (match[1].lower(), match[2]) if match else (name, None)
    if stem not in _STEMS:
        raise InputError(f"Unknown signal {name!r}. {suggest(stem, [*stems, *own])}")
    kind, axis = _STEMS[stem]
    _require_kind(name, [kind], kinds)
    site = KINDS[kind].site
    if structure.planar and site.has_axis and (axis == 2) != site.is_whole_set:
        axes = "z" if site.is_whole_set else "x or y"
        raise InputError(f"{name!r} is out of the plane of this planar model. Use {axes}.")
    if not site.noun:
        if place is not None:
            raise InputError(f"{name!r} takes no index. Write {stem}, or support_{AXES[axis]}[{place}].")
        return [Signal(kind, axis, -1)]
    if not site.is_whole_set:
        return [Signal(kind, axis, at) for at in _places(structure, name, (place or "").strip(), site)]
    title = _set_name(structure, name, (place or "").strip(), site)
    if "." in title:
        raise InputError(f"{name!r}: python-control takes no dot in a signal's name. Rename the {site.noun}.")
    return [Signal(kind, axis, list(site.sets(structure)).index(title), title)]


def _places(structure: Structure, name: str, place: str, site: Site) -> list[int]:
    noun, count = site.noun, site.count(structure)
    if not count:
        raise InputError(f"{name!r} needs a {noun}, and the structure has none.")
    if not place:
        raise InputError(f"{name!r} needs a {noun} in brackets: an index or the name of a {site.set_noun}.")
    if re.fullmatch(r"[+-]?\d{1,18}", place):
        if not 0 <= int(place) < count:
            raise InputError(f"{name!r}: there is no {noun} {place}. They count from 0 to {count - 1}.")
        return [int(place)]
    return [int(at) for at in site.sets(structure)[_set_name(structure, name, place, site)]]


def _set_name(structure: Structure, name: str, place: str, site: Site) -> str:
    named = site.sets(structure)
    if (key := matching_key(place, named)) is None:
        raise InputError(f"{name!r}: there is no {site.set_noun} {place!r}. {suggest(place, named)}")
    return key
