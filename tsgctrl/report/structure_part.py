"""The section of a verdict that shows the structure, with the members and nodes that the verdict names."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from ..common.errors import InputError, counted
from ..signals.kind import AT_DAMPER, AT_MEMBER
from ..signals.names import AnySignal, expand, expand_built_in, terms_of
from ..signals.table import KINDS
from ..structure.structure import Structure, dampers_of
from ..verification.validity import EVENT_TITLES
from ..verification.verdict import Verdict
from .blocks import Keyed, KeyEntry, Section, capital, figures, picture
from .drawing.marks import Place, is_wide, marked_structure, neighbourhood
from .drawing.members import parts_caption

# More labels than this would crowd the drawing. The other places are marked without one.
MOST_LABELS = 14
_TONES = ("bad", "unsure", "caution", "plain")  # from the most urgent to the least
# The start of a member's name, a signal at one place, or a node.
_NAMED = re.compile(
    r"\b(?:(?:Bar|String) (?P<member>\d+) \(|(?P<signal>[a-z_]+\[\d+\])|[Nn]ode (?P<node>\d+)\b)"
)


def structure_section(verdict: Verdict) -> Section:
    """The structure at rest with its marks, and a key that says why each is there."""
    state = verdict.study.plant.equilibrium
    structure, named = state.structure, named_places(verdict)
    tones = {place: tone for place, (tone, _) in named.items()}
    entries = [
        KeyEntry(
            str(place.number),
            tone,
            place.is_node,
            f"Node {place.number}" if place.is_node else structure.member_name(place.number),
            " ".join(f"{remark}." for remark in remarks),
        )
        for place, (tone, remarks) in list(named.items())[:MOST_LABELS]
    ]
    sizes = f"{counted(len(structure.nodes), 'node')} and {counted(len(structure.pairs), 'member')}"
    caption = f"The structure at rest: {sizes}. Bars are thick, strings thin, and triangles are supports."
    caption += parts_caption(structure)
    if named:
        caption += " The members (boxes) and nodes (circles) that the verdict names are marked."
    if len(named) > MOST_LABELS:
        caption += f" The {MOST_LABELS} most urgent of {len(named):,} are labelled."
    whole, close_up = picture(marked_structure(state, tones, MOST_LABELS), caption), None
    labelled = dict(list(tones.items())[:MOST_LABELS])
    member = next((place.number for place in labelled if not place.is_node), None)
    if member is not None and (part := neighbourhood(state, member)) is not None:
        first, second = structure.pairs[member]
        caption = f"Close to {structure.member_name(member)}, which joins nodes {first} and {second}."
        close_up = picture(marked_structure(state, labelled, MOST_LABELS, part), caption)
    return Section("Structure", [Keyed(whole, close_up, entries, is_wide(state))])


def named_places(verdict: Verdict) -> dict[Place, tuple[str, list[str]]]:
    """Each place that a verdict names, the most urgent first, with its tone and what is said of it."""
    plant, named = verdict.study.plant, dict[Place, tuple[str, list[str]]]()
    for tone, text, remark in sorted(_mentions(verdict), key=lambda mention: _TONES.index(mention[0])):
        first = text.partition("\n")[0]
        whole = expand(plant, first) if first in plant.output_labels + plant.actuators else []
        for place in [*_places_of(plant.structure, whole), *places_in(plant.structure, text)]:
            remarks = named.setdefault(place, (tone, []))[1]
            remarks += [remark] * (remark not in remarks)
    return named


def _mentions(verdict: Verdict) -> Iterator[tuple[str, str, str]]:
    """Each text that may name a place, between its tone and a remark for the key."""
    for check in verdict.checks:
        tone, word = ("unsure", "undecided") if check.undecided else ("bad", "fails")
        tone, word = ("plain", "passes") if check.passed else (tone, word)
        value = f" at {figures(check.value, check.unit)}" * bool(np.isfinite(check.value))
        yield tone, f"{check.where}\n{check.reason}", f"{capital(check.name)}: {word}{value}"
    for caution in verdict.cautions:
        yield "caution", caution, "Named in a caution"
    yield "plain", verdict.capacity_cause, "Sets the capacity"
    for level in verdict.validity.levels if verdict.validity else ():
        if np.isfinite(level.scale):
            when = f"at {figures(level.scale, '×', 3)}" if level.scale else "at any scale"
            remark = f"{capital(EVENT_TITLES.get(level.kind, level.kind))} {when}"
            yield "caution" if level.scale <= 1 else "plain", level.where, remark


def places_in(structure: Structure, text: str) -> Iterator[Place]:
    """The members and nodes that a text names, directly or by a signal. A group's own name is passed over."""
    start = 0
    while found := _NAMED.search(text, start):
        start = found.end()
        if found["member"] and (member := int(found["member"])) < len(structure.pairs):
            if text.startswith(name := structure.member_name(member), found.start()):
                start = found.start() + len(name)
                yield Place(False, member)
        elif found["node"] and int(found["node"]) < len(structure.nodes):
            yield Place(True, int(found["node"]))
        elif found["signal"]:
            with suppress(InputError):
                yield from _places_of(structure, expand_built_in(structure, found["signal"]))


def _places_of(structure: Structure, signals: Iterable[AnySignal]) -> Iterator[Place]:
    for term in terms_of(signals):
        site = KINDS[term.kind].site
        if site.is_whole_set:
            yield from (Place(True, node) for node in structure.node_sets[term.place].tolist())
        elif site.noun == AT_DAMPER.noun:
            yield from (Place(True, node) for node in dampers_of(structure).pairs[term.at].tolist())
        elif site.noun:
            yield Place(site.noun != AT_MEMBER.noun, term.at)
