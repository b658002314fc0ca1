"""The report of a linear model, full or reduced."""

import numpy as np

from ..analysis.controllability import ModalMeasures, controllability, observability, weakly_coupled_modes
from ..common.checks import Floats
from ..common.errors import counted, listed
from ..lti.poles import damping_ratios_of, decaying
from ..lti.tolerances import UNDAMPED
from ..models.access import full_model, state_form
from ..models.plant import Model, ReducedModel
from . import provenance
from .blocks import (
    Block,
    Facts,
    Items,
    Mark,
    Page,
    Section,
    Text,
    Tile,
    figures,
    picture,
    sheet,
    stacked,
    table,
)
from .channels import MOST_SIGNALS, PAST_LAST_MODE, Channels, channels_of, grid_of
from .drawing import frequency
from .drawing.style import legend_above
from .modes_page import lowest_tile
from .viewer import view_section

# A model with more states than this is first reduced to _REDUCED_TO, to keep the dense analysis quick.
_FULL_UP_TO = 1200
_REDUCED_TO = 80
_MOST_BLOCKS = 8

# A pole is that of a natural mode if their frequencies agree to this fraction, which is about the precision
# to which the report prints them.
_SAME_FREQUENCY = 1e-3


def model_page(given: Model, source: str) -> Page:
    """Bode and singular-value plots, and the controllability and observability of each mode."""
    large = given.order > _FULL_UP_TO and not isinstance(given, ReducedModel)
    model, plant = given.reduce(_REDUCED_TO) if large else given, given.plant
    modes, full = state_form(model).modal_states()[0], full_model(model)
    findings = [
        f"The model has {given.order:,} states, so this report is on its lowest {len(modes)} modes, and on the "
        "static effect of the others. Pass model.reduce(order) to choose another size."
    ] * large
    detail = "full model" if model is full else f"reduced from {full.order:,}"
    tiles = [Tile("States", f"{model.order:,}", detail), *lowest_tile(modes)]
    elastic = modes.frequencies[modes.frequencies > 0]
    settings = [("Model", f"linear about the equilibrium, {counted(model.order, 'state')}, {detail}")]
    sections = [
        Section("Bode plots", [Text("A frequency response needs a plant with inputs and outputs.", "aside")])
    ]
    if plant.input_labels and plant.output_labels:
        compared = model is not full and full.order <= _FULL_UP_TO
        cut = model is not full and not compared and len(elastic) and len(modes) < len(plant.equilibrium.a)
        omega = grid_of(full if compared else model, PAST_LAST_MODE * elastic[-1] if cut else np.inf)
        blocks, hertz = channels_of(model, omega), omega / (2 * np.pi)
        marked = state_form(full if compared else model).modal_states()[0].frequencies
        sections = [
            _bode(model, blocks, hertz, marked),
            _singular(blocks, channels_of(full, omega) if compared else None, hertz, marked),
        ]
        span = f"{len(omega):,}, from {figures(hertz[0], digits=3)} to {figures(hertz[-1], 'Hz', 3)}"
        settings.append(("Frequencies", f"{span}, with points across each resonance"))
    for title, role, analyse in (
        ("Controllability", "actuators", controllability),
        ("Observability", "sensors", observability),
    ):
        if not getattr(plant, role):
            sections.append(Section(f"{title} by mode", [Text(f"The plant has no {role}.", "aside")]))
            continue
        measures = analyse(model)
        detail = "states, with " + counted(len(measures.signals), role[:-1])
        tiles.append(Tile(title.replace("ility", "le"), f"{measures.rank:,} of {measures.order:,}", detail))
        sections.append(
            Section(
                f"{title} by mode",
                [*_modal_measure_blocks(measures, role[:-1]), *_renumbered(measures, modes.frequencies)],
            )
        )
    if isinstance(given, ReducedModel):
        sections.append(Section("Reduction", [Items(given.summary().splitlines())]))
    inputs = [
        *provenance.structure_blocks(plant.equilibrium),
        provenance.plant_facts(plant),
        Facts("Solver", settings),
    ]
    sections += [view_section(plant.equilibrium, {}, modes), provenance.record_section(source, inputs)]
    return Page("Linear model report", plant.structure.name, sections, tiles, findings=findings)


def _sampled(block: Channels) -> str:
    return (
        f" Only {MOST_SIGNALS} signals of a kind are taken, evenly spread, so the whole gain may be higher."
        * (not block.complete)
    )


def undamped_warning(poles: Floats) -> list[Block]:
    """A warning for a plot of gains, if any of these poles is an undamped mode."""
    warning = Text("Undamped modes have infinite peaks: their heights here mean nothing.", "warning")
    return [warning] if (np.abs(damping_ratios_of(poles[poles.imag > 0])) < UNDAMPED).any() else []


def _bode(model: Model, blocks: list[Channels], hertz: Floats, marked: Floats) -> Section:
    content: list[Block] = [
        Text("Dotted lines mark the natural frequencies, with the mode's number above where it fits.")
    ]
    content += undamped_warning(model.poles())
    if len(blocks) > _MOST_BLOCKS:
        content.append(
            Text(f"The first {_MOST_BLOCKS} of {len(blocks)} pairs of quantities are drawn.", "aside")
        )
    for block in blocks[:_MOST_BLOCKS]:
        if not block.response.any():
            content.append(Text(f"{block.title}: there is no response.", "aside"))
            continue
        figure = sheet(4.2)
        gain, phase = figure.subplots(2, sharex=True, height_ratios=[2, 1])
        names = block.names
        count = frequency.bode(gain, phase, hertz, block.response.reshape(len(names), -1), names, block.unit)
        frequency.mark_modes([gain, phase], hertz, marked)
        figure.legend(loc="outside upper center", ncols=2, frameon=False)
        which = f": the {count} of {len(names):,} channels with the highest peaks" * (count < len(names))
        content.append(picture(figure, f"{block.title}{which}.{_sampled(block)}"))
    return Section("Bode plots", content)


def _singular(blocks: list[Channels], full: list[Channels] | None, hertz: Floats, marked: Floats) -> Section:
    content: list[Block] = [
        Text(
            "The largest singular value is the most gain from any mix of the inputs. Each plot keeps to one unit."
        )
    ]
    for k, block in enumerate(blocks[:_MOST_BLOCKS]):
        if block.response.any():
            figure, axes = stacked(1, 2.1)
            largest = full[k].singular_values[:, 0] if full else None
            frequency.singular_values(axes[0], hertz, block.singular_values, block.unit, largest)
            frequency.mark_modes(axes, hertz, marked)
            figure.legend(loc="outside upper center", ncols=3, frameon=False)
            size = f"{counted(len(block.inputs), 'input')}, {counted(len(block.outputs), 'output')}"
            content.append(picture(figure, f"{block.title}: {size}.{_sampled(block)}"))
    return Section("Singular values", content)


def _renumbered(analysis: ModalMeasures, natural: Floats) -> list[Block]:
    """A warning where the model's poles are not the structure's modes, one for one."""
    own = np.abs(analysis.frequencies)
    if len(own) <= len(natural) and np.allclose(own, np.abs(natural[: len(own)]), rtol=_SAME_FREQUENCY):
        return []
    warning = "This section counts the model's own poles. Match them to the natural modes by frequency."
    return [Text(warning, "warning")]


def _modal_measure_blocks(analysis: ModalMeasures, noun: str) -> list[Block]:
    uncoupled, totals = analysis.out_of_reach, analysis.mode_measures
    finding = Text(f"The {noun}s reach every mode. The weakest is mode {totals.argmin()}.")
    if len(weak := weakly_coupled_modes(analysis)):
        finding = Text(f"The {noun}s reach these modes in name only: {listed(weak, 12)}.", "warning")
    if len(uncoupled):
        rest = (
            "All of them decay by themselves"
            if decaying(analysis.poles[uncoupled]).all()
            else "Not all of them decay"
        )
        finding = Text(
            f"Out of the {noun}s' reach: mode{'s' * (len(uncoupled) > 1)} {listed(uncoupled, 12)}. {rest}.",
            "warning",
        )
    height = 0.4 + 0.17 * min(len(analysis.signals), frequency.MOST_SIGNALS)
    figure = sheet(2.1 + height)
    together, each = figure.subplots(2, sharex=True, height_ratios=[1.3, height])
    frequency.modal_measure_map(together, each, analysis)
    legend_above(together)
    caption = (
        f"Below: each {noun}'s measure, the product of its pattern and the mode's shape, both normalised by mass. "
        "It is 0 (white) at a node of the mode, and of the order of 1 where the two match. Above: the root of the "
        f"sum of their squares, which grows with the number of {noun}s."
    )
    if len(analysis.signals) > frequency.MOST_SIGNALS:
        caption += f" The best {frequency.MOST_SIGNALS} of {len(analysis.signals):,} {noun}s are mapped."
    if len(totals) > frequency.MOST_MAPPED:
        caption += f" The lowest {frequency.MOST_MAPPED} of {len(totals):,} modes are drawn."
    damping = 100 * damping_ratios_of(analysis.poles)
    rows = [
        (
            k,
            kind,
            analysis.frequencies[k],
            round(damping[k], 8),
            totals[k],
            analysis.measures[k].max(),
            analysis.signals[analysis.measures[k].argmax()] if totals[k] else Mark("out of reach", False),
        )
        for k, kind in enumerate(analysis.kinds)
    ]
    combined = "All together is the root of the sum of the squares of their measures."
    header = "Mode", "Kind", "Frequency (Hz)", "Damping (%)", "All together", "Best alone", f"Best {noun}"
    return [
        finding,
        picture(figure, caption),
        table(f"How well the {noun}s reach each mode. {combined}", header, rows, frequency.MOST_MAPPED),
    ]
