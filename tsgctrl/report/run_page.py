"""The report of one simulation."""

import numpy as np

from ..common.errors import counted
from ..signals.names import unit_of
from ..simulation.run import Run
from . import provenance
from .blocks import (
    Block,
    Facts,
    Items,
    Page,
    Section,
    Text,
    Tile,
    figures,
    note_finding,
    picture,
    sheet,
    table,
)
from .drawing import responses
from .drawing.style import by_quantity
from .run_parts import events_table, forces_section, signal_pictures
from .viewer import view_section


def run_page(run: Run, source: str) -> Page:
    """The outputs, the inputs, the member forces and the energy of a run."""
    plant, kind = run.plant, "Linear run" if run.method == "exact" else "Nonlinear run"
    tiles = [Tile(kind, figures(run.time[-1] - run.time[0], "s"), counted(len(run.time), "report time"))]
    for quantity, names in list(by_quantity(run.outputs, run).items())[:3]:
        largest = max(names, key=run.peak)
        tiles.append(Tile(f"Peak {quantity}", figures(run.peak(largest), unit_of(largest, run), 3), largest))
    acting = [name for name, values in run.inputs.items() if values.any()]
    sections = [
        _signals(run, "Outputs", list(run.outputs), "The plant has no outputs or sensors."),
        _signals(run, "Inputs", acting, "No input acts: the motion comes from the initial state."),
    ]
    if plant is not None:
        sections.append(forces_section(plant, run))
    elif run.events:
        sections.append(Section("Events", events_table(run)))
    if run.energy is not None:
        figure = sheet(2.8)
        responses.energies(figure.add_subplot(), run)
        caption = "The energy balance, with velocities relative to the ground."
        sections.append(Section("Energy", [picture(figure, caption)]))
    if run.notes:
        sections.append(Section("Notes", [Items(run.notes)]))
    inputs: list[Block] = [Text("This run was loaded from a file, which holds no structure.", "aside")]
    if plant is not None:
        sections.append(view_section(plant.equilibrium, {kind: run}, None))
        inputs = [*provenance.structure_blocks(plant.equilibrium), provenance.plant_facts(plant)]

    stamp = provenance.fingerprint(run.time, *run.inputs.values())
    inputs.append(Facts("Excitation", [provenance.times_fact(run.time), ("Fingerprint of inputs", stamp)]))
    sections.append(provenance.record_section(source, [*inputs, provenance.solver_table({kind: run})]))
    findings = note_finding(run.notes)
    name = plant.structure.name if plant else ""
    return Page("Simulation report", name, sections, tiles, findings=findings)


def _signals(run: Run, title: str, names: list[str], otherwise: str) -> Section:
    if not names:
        return Section(title, [Text(otherwise, "aside")])
    rows = [
        (
            name,
            unit_of(name, run),
            run.peak(name),
            run.time[np.abs(run[name]).argmax()],
            run.rms(name),
            run[name][-1],
        )
        for own in by_quantity(names, run).values()
        for name in sorted(own, key=run.peak, reverse=True)
    ]
    caption = f"{title}, as changes from rest, the largest of each quantity first."
    header = "Signal", "Unit", "Peak", "at time (s)", "RMS", "At the end"
    return Section(title, [*signal_pictures(run, names, title), table(caption, header, rows)])
