"""Sections on a run that the pages of a verdict and of a run share: member forces and actuator effort."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..common.checks import Floats
from ..common.errors import counted
from ..controllers.hardware import Hardware
from ..models.plant import Plant
from ..signals.names import expand_values, unit_of
from ..simulation.run import Run
from ..verification.requirements import Requirements, run_utilisations
from .blocks import Amount, Block, Mark, Section, Table, Text, figures, picture, sheet, table
from .drawing import responses
from .drawing.style import BLUE, INK, PALE, RED, by_quantity, legend_above

_EVENTS = {
    "slack": "goes slack",
    "yield": "yields, or passes its strength",
    "euler": "passes its Euler load",
    "lift-off": "lifts off the floor",
    "slip": "slips on the floor",
    "touchdown": "comes down on the floor",
    "stroke": "reaches its stroke limit",
    "rate": "reaches its rate limit",
    "force": "reaches its force limit",
}


def limits_of(plant: Plant, given: Any, names: Sequence[str]) -> dict[str, float]:
    """The limit on each signal that has one, from one number for all or from a mapping. The tightest holds."""
    if not isinstance(given, Mapping):
        return {} if given is None else dict.fromkeys(names, given)
    limits: dict[str, float] = {}
    for key, limit in given.items():
        for signal in expand_values(plant, {key: limit}):
            limits[signal.name] = min(limit, limits.get(signal.name, np.inf))
    return limits


def signal_pictures(run: Run, names: Sequence[str], caption: str) -> list[Block]:
    """A figure for each quantity among the signals."""
    pictures: list[Block] = []
    for quantity, own in by_quantity(names, run).items():
        figure = sheet(2.3)
        responses.together(ax := figure.add_subplot(), run, own)
        legend_above(ax, 6 if max(map(len, own)) < 12 else 4)
        pictures.append(picture(figure, f"{caption}: {quantity}."))
    return pictures


def events_table(run: Run) -> list[Table]:
    """What happened to members, nodes and actuators, if anything did."""
    rows = [(event.time, event.name, _EVENTS.get(event.kind, event.kind)) for event in run.events]
    caption = "The first time that each thing happens at each place."
    return [table(caption, ("Time (s)", "Where", "What"), rows, 12)] if rows else []


def forces_title(plant: Plant) -> str:
    """The title of the section on forces."""
    return "String tensions" if plant.structure.is_string.any() else "Member forces"


def forces_section(plant: Plant, run: Run, open_loop: Run | None = None, required: Any = None) -> Section:
    """The range of force in every string, or in every bar if there are no strings."""
    structure, least, most = plant.structure, run.min_tensions, run.max_tensions
    if least is None or most is None:
        return Section(forces_title(plant), [Text("This run kept no member forces.", "aside")])
    strings = structure.is_string.any()
    members, noun = (
        (np.flatnonzero(structure.is_string), "string") if strings else (np.arange(len(least)), "bar")
    )
    lowest = members[np.argsort(least[members], kind="stable")[:3]]
    curves: list[Any] = [(run, {"color": BLUE, "label": "closed loop" if open_loop else "range in the run"})]
    if open_loop is not None:
        curves.insert(0, (open_loop, {"color": PALE, "label": "open loop"}))
    figure = sheet(2.7)
    responses.force_ranges(ax := figure.add_subplot(), plant.equilibrium.tensions, members, noun, curves)
    if strings and required is not None and not isinstance(required, Mapping):
        ax.axhline(required, color=RED, ls="--", lw=0.9, label="required least")
    legend_above(ax)
    blocks: list[Block] = [
        _forces_finding(plant, least, members, lowest[0]),
        picture(figure, f"The least and the most total force in each {noun}. Tension is positive."),
    ]
    if open_loop is not None and (slack := {e.member for e in open_loop.events if e.kind == "slack"}):
        blocks.insert(1, Text(f"Slack at some time without the controller: {counted(len(slack), 'string')}."))
    if run.tensions is not None:
        figure = sheet(2.3)
        responses.force_histories(figure.add_subplot(), structure, run.time, run.tensions, lowest)
        which = "strings with the least tension" if strings else "bars with the most compression"
        blocks.append(picture(figure, f"The {which}."))
    return Section(forces_title(plant), [*blocks, _groups_table(plant, run, least, most), *events_table(run)])


def _forces_finding(plant: Plant, least: Floats, members: Any, lowest: int) -> Text:
    structure = plant.structure
    name, force = structure.member_name(lowest), figures(least[lowest], "N")
    if not structure.is_string.any():
        return Text(f"There are no strings. The least force in a bar is {force}, in {name}.")
    if slack := int((structure.goes_slack & (least <= 0)).sum()):
        return Text(f"Slack at some time: {slack:,} of {counted(len(members), 'string')}.", "warning")
    if least[lowest] <= 0:
        return Text(f"{name} falls to {force}: it is modelled as able to push.", "warning")
    rest = figures(plant.equilibrium.tensions[lowest], "N")
    return Text(
        f"Every string stays taut. The least tension is {force}, in {name}, which has {rest} at rest."
    )


def _groups_table(plant: Plant, run: Run, least: Floats, most: Floats) -> Table:
    structure, used, rows = plant.structure, run_utilisations(plant, run), []
    rated = np.isfinite(structure.yield_forces) | np.isfinite(structure.euler_loads)
    for part, own in zip(structure.members, structure.groups.values(), strict=True):
        low, high, worst = own[least[own].argmin()], own[most[own].argmax()], own[used[own].argmax()]
        share = figures(used[worst] if rated[own].any() else None, digits=3)
        flagged = Mark(share, False) if used[worst] > 1 else Amount(share)
        rows.append((part.group, part.kind, least[low], low, most[high], high, flagged))
    header = "Group", "Kind", "Least (N)", "in member", "Most (N)", "in member", "Utilisation"
    caption = "Total forces by group. Utilisation is the largest share of a member's strength or Euler load."
    return table(caption, header, rows)


def effort_section(plant: Plant, run: Run, hardware: Hardware, requirements: Requirements) -> Section:
    """What each actuator did, against its limits."""
    physical, required = (limits_of(plant, of.stroke, plant.actuators) for of in (hardware, requirements))
    blocks: list[Block] = []
    for quantity, names in by_quantity(plant.actuators, run).items():
        figure = sheet(2.7)
        responses.together(ax := figure.add_subplot(), run, names)
        for limits, label, colour in (
            (required, "required stroke", RED),
            (physical, "hardware's stroke", INK),
        ):
            if len(values := {limits.get(name) for name in names}) == 1 and (limit := values.pop()):
                responses.bounds(ax, limit, label, colour)
        legend_above(ax)
        blocks.append(
            picture(figure, f"The actuators' {quantity}, after the hardware's delay, lag and limits.")
        )
    reached: dict[str, list[str]] = {}
    for event in run.events:
        reached.setdefault(event.name, []).append(event.kind)
    rows = [
        (
            name,
            unit_of(name, run),
            run.peak(name),
            run.rms(name),
            np.abs(np.diff(run[name]) / np.diff(run.time)).max(),
            physical.get(name, np.nan),
            Mark(", ".join(reached[name]), False) if name in reached else "none",
        )
        for name in sorted(plant.actuators, key=run.peak, reverse=True)
    ]
    header = "Actuator", "Unit", "Peak", "RMS", "Peak rate (per s)", "Hardware's stroke", "Limits reached"
    blocks.append(table("Effort, the largest first. Rates are between report times.", header, rows, 12))
    if run.energy is not None and (work := run.energy.actuators[-1]):
        verb = "put {} into" if work > 0 else "take {} out of"
        blocks.append(
            Text(f"Over the run, the actuators {verb.format(figures(abs(work), 'J', 3))} the structure.")
        )
    return Section("Actuator effort", blocks)
