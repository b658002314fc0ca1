"""The report of a campaign."""

from collections import Counter

import numpy as np

from ..campaigns.result import Campaign, FailureProbability
from ..common.errors import counted
from ..signals.names import is_shaking
from . import provenance
from .blocks import (
    SENSES,
    Amount,
    Block,
    Facts,
    Items,
    Mark,
    Page,
    Picture,
    Section,
    Table,
    Text,
    Tile,
    capital,
    figures,
    note_finding,
    picture,
    sheet,
    table,
)
from .drawing import intensity
from .drawing.style import legend_above, legend_entries
from .viewer import view_section

_MOST_CURVES = 12
_MOST_COLUMNS = 6  # intensities, side by side


def campaign_page(campaign: Campaign, source: str) -> Page:
    """The probabilities of failure first, then the curves and the runs that failed."""
    plant, overall = campaign.study.plant, campaign.failure_probability()
    each = [campaign.failure_probability(criterion.name) for criterion in campaign.requirements]
    failing = sorted((one for one in each if one.failures.any()), key=lambda one: -one.failures.sum())
    failed, runs = int(overall.failures.sum()), counted(len(campaign), "run")
    findings = [f"{failed:,} of {runs} failed." if failed else f"{len(campaign):,} of {runs} passed."]
    findings += [
        f"{capital(one.name)}: not met in {counted(one.failures.sum(), 'run')}." for one in failing[:4]
    ]
    findings += [f"And {counted(len(failing) - 4, 'more requirement')}."] * (len(failing) > 4)
    sections = [
        Section("Probability of failure", _probabilities(campaign, overall, each, failing)),
        Section("Intensity curves", _curves(campaign)),
        Section("Records", [_records(campaign)]),
        *([Section("Failed runs", _failures(campaign))] if failed else []),
        *([Section("Notes", [Items(campaign.notes)])] if campaign.notes else []),
        view_section(plant.equilibrium, {}, None),
        provenance.record_section(source, [*provenance.study_blocks(campaign.study), *_settings(campaign)]),
    ]
    outcome = Mark("FAIL" if failed else "PASS", not failed)
    findings += note_finding(campaign.notes)
    return Page(
        "Campaign report", plant.structure.name, sections, _tiles(campaign, overall), outcome, findings
    )


def _tiles(campaign: Campaign, overall: FailureProbability) -> list[Tile]:
    levels = campaign.intensities
    clear = int(np.cumprod(overall.failures == 0).sum())
    steps = f"{len(levels):,} {'intensity' if len(levels) == 1 else 'intensities'}"
    sizes = f"{counted(len(campaign.records), 'record')} × {steps} × {counted(campaign.samples, 'sample')}"
    return [
        Tile("Runs", f"{len(campaign):,}", sizes),
        Tile("No run fails up to", figures(levels[clear - 1]), campaign.measure)
        if clear
        else Tile("Lowest intensity that fails", figures(levels[0]), campaign.measure),
        Tile(
            "Probability of failure at the top intensity",
            figures(100 * overall.probability[-1], "%", 3),
            f"95 % interval: {_interval(overall, -1)} %",
        ),
    ]


def _interval(found: FailureProbability, k: int) -> str:
    return f"{100 * found.low[k]:.1f} to {100 * found.high[k]:.1f}"


def _probabilities(
    campaign: Campaign,
    overall: FailureProbability,
    each: list[FailureProbability],
    failing: list[FailureProbability],
) -> list[Block]:
    figure, levels = sheet(3.5), campaign.intensities
    intensity.probabilities(ax := figure.add_subplot(), overall, failing, campaign.measure)
    legend_above(ax, 3)
    rows = [
        (
            level,
            Amount(f"{overall.failures[k]:,} of {overall.runs:,}"),
            Amount(figures(100 * overall.probability[k], digits=3)),
            Amount(_interval(overall, k)),
            Amount(figures(overall.independent[k], digits=3)),
        )
        for k, level in enumerate(levels)
    ]
    header = (
        capital(campaign.measure),
        "Failed runs",
        "Probability (%)",
        "95 % interval (%)",
        "Independent runs",
    )
    shown = np.linspace(0, len(levels) - 1, min(len(levels), _MOST_COLUMNS)).round().astype(int)
    by_requirement = [
        (
            capital(name),
            Amount(f"{SENSES[sense]} {figures(limit, unit)}" if sense else "yes"),
            *(Mark(figures(100 * p, digits=3), False) if p else Amount("0") for p in one.probability[shown]),
        )
        for (name, sense, limit, unit), one in zip(campaign.requirements, each, strict=True)
    ]
    columns = "Requirement", "Required", *(f"at {figures(level)}" for level in levels[shown])
    caption = f"The probability of failing each requirement, in %, by {campaign.measure}."
    given = "records" if overall.over == "samples" else "structure"
    return [
        Text(
            f"The intervals take the {overall.over} as drawn at random, and the {given} as given. They are "
            "Clopper and Pearson's, for as many independent runs as these runs are worth."
        ),
        picture(
            figure, "The share of the runs that fail, in all and for up to six requirements that fail most."
        ),
        table("Failure of any requirement.", header, rows, 50),
        table(caption, columns, by_requirement, len(each)),
    ]


def _curves(campaign: Campaign) -> list[Block]:
    limits = {criterion.name: criterion.limit for criterion in campaign.requirements if criterion.sense}
    peaks = [name for name in campaign.units if name.startswith("peak ") and name not in limits]
    largest: dict[str, str] = {}
    for name in sorted(peaks, key=lambda name: -np.nan_to_num(campaign[name]).max()):
        largest.setdefault(name.partition("[")[0], name)
    names = [*limits, *largest.values()]
    if not names:
        return [Text("The study has no limits and no outputs, so there is no curve.", "aside")]
    blocks: list[Block] = [
        Text(
            "Each requirement's figure, then the largest peak of each kind of signal. A run with no figure, such "
            "as one that diverged, ranks as the worst, so a curve ends where it reaches such runs."
        )
    ]
    drawn = names[:_MOST_CURVES]
    blocks += [_panels(campaign, drawn[start : start + 4], limits) for start in range(0, len(drawn), 4)]
    if len(drawn) < len(names):
        blocks.append(Text(f"The first {len(drawn)} of {len(names):,} curves are drawn.", "aside"))
    return blocks


def _panels(campaign: Campaign, names: list[str], limits: dict[str, float]) -> Picture:
    rows = -(-len(names) // 2)
    figure = sheet(0.4 + 2.3 * rows)
    for place, name in enumerate(names, 1):
        ax = figure.add_subplot(rows, min(2, len(names)), place)
        intensity.intensity_curve(ax, campaign, name, limits.get(name))
    figure.legend(*legend_entries(figure.axes), loc="outside upper center", ncols=5, frameon=False)
    return picture(figure, "Over all records and samples, against intensity.")


def _records(campaign: Campaign) -> Table:
    shape = campaign.samples, len(campaign.records), len(campaign.intensities)
    failed, scales, rows = ~campaign["passed"].reshape(shape), campaign["scale"].reshape(shape)[0], []
    for k in np.argsort(-failed.sum(axis=(0, 2)), kind="stable"):
        own = failed[:, k]
        first = campaign.intensities[own.any(axis=0)][0] if own.any() else np.nan
        name = provenance.without_folder(campaign.records[k])
        rows.append((name, provenance.span(scales[k]), Amount(f"{own.sum():,} of {own.size:,}"), first))
    header = "Record", "Scaled by", "Failed runs", "First fails at"
    return table("The records, those that fail most first.", header, rows, 200)


def _failures(campaign: Campaign) -> list[Block]:
    failed = np.flatnonzero(~campaign["passed"])
    rows = [
        (
            *(campaign[column][k] for column in ("run", "intensity", "sample")),
            provenance.without_folder(str(campaign["record"][k])),
            str(campaign["cause"][k]),
        )
        for k in failed[np.argsort(campaign["intensity"][failed], kind="stable")]
    ]
    others = [f"{status}: {n:,}" for status, n in Counter(campaign["status"]).items() if status != "ok"]
    lost = [Text(f"Some runs gave no result, and count as failures ({'; '.join(others)}).", "warning")]
    header = "Run", "Intensity", "Sample", "Record", "Cause"
    return [*lost * bool(others), table("Failed runs, the lowest intensity first.", header, rows, 10)]


def _settings(campaign: Campaign) -> list[Block]:
    study, columns = campaign.study, list(campaign.table)
    facts = [
        ("Intensities", f"{', '.join(map(figures, campaign.intensities))}; as {campaign.measure}"),
        ("Samples", f"{campaign.samples:,}, from seed {campaign.seed}"),
        ("Solver", "each run is nonlinear, and chooses its own method and step as simulate does"),
    ]
    for name, given in study.inputs.items():
        if not is_shaking(name, study.plant):
            facts.append((name, provenance.described_input(name, given, study.plant)))
    if campaign.resumed:
        facts.append(("Resumed", f"{counted(campaign.resumed, 'run')} had been finished before"))
    drawn = []
    for name in columns[columns.index("scale") + 1 : columns.index("status")]:
        values = campaign[name][:: len(campaign) // campaign.samples]
        if values.dtype.kind == "f":
            values = values[np.isfinite(values)] if np.isfinite(values).any() else values
            mean, deviation = figures(values.mean(), digits=3), figures(values.std(), digits=2)
            title = "Shift of the nodes (m)" if name == "shift" else capital(name)
            drawn.append(
                (title, f"{provenance.span(values).text}; mean {mean}, standard deviation {deviation}")
            )
        else:
            count = int((values != "").sum())
            drawn.append((capital(name), f"in {count:,} of {counted(campaign.samples, 'sample')}"))
    return [
        Facts("Campaign", facts),
        Facts("Scatter, as drawn", drawn or [("Structure", "nominal in every run")]),
    ]
