"""The report of a verification."""

import numpy as np

from ..common.errors import counted
from ..signals.names import unit_of
from ..verification.check import Check
from ..verification.verdict import RUNS, Verdict, run_title
from . import loop_parts, provenance
from .blocks import (
    SENSES,
    Amount,
    Block,
    Facts,
    Items,
    Mark,
    Page,
    Section,
    Text,
    Tile,
    capital,
    figures,
    note_finding,
    table,
)
from .loop_parts import change_of, ranked_signals
from .run_parts import effort_section, forces_section, forces_title
from .viewer import view_section

_MOST_FINDINGS = 5


def verdict_page(verdict: Verdict, source: str) -> Page:
    """The verdict first, then all that it rests on."""
    plant, failed = verdict.study.plant, [check for check in verdict.checks if not check.passed]
    count = counted(len(verdict.checks), "check")
    findings = [
        f"{len(failed)} of {count} failed." if failed else f"{len(verdict.checks)} of {count} passed."
    ]
    measured = [check for check in failed if not (check.sense and np.isnan(check.value))]
    findings += [_failure(check) for check in measured[:_MOST_FINDINGS]]
    if len(measured) > _MOST_FINDINGS:
        findings.append(f"And {len(measured) - _MOST_FINDINGS} more, in the table of requirements.")
    if len(measured) < len(failed):
        findings.append(f"{counted(len(failed) - len(measured), 'requirement')} could not be measured.")
    if not any(check.sense for check in verdict.checks):
        findings.append("The study sets no limits of its own, so only stability is judged.")
    if verdict.validity is not None and verdict.validity.scale < 1:
        findings.append(f"The excitation is beyond the range of validity: {verdict.validity.cause}.")
    findings += note_finding(verdict.notes)
    played = {
        run_title(key): verdict.runs[key]
        for key in ("closed_nonlinear", "open_nonlinear")
        if key in verdict.runs
    }
    sections = [
        _requirements(verdict),
        loop_parts.validity_section(verdict),
        loop_parts.loops_section(verdict),
        loop_parts.linearity_section(verdict),
        *_forces_and_effort(verdict),
        loop_parts.margins_section(verdict),
        *([Section("Notes", [Items(verdict.notes)])] if verdict.notes else []),
        view_section(plant.equilibrium, played, verdict.modes),
        provenance.record_section(source, _inputs(verdict)),
    ]
    outcome = Mark("FAIL" if failed else "PASS", not failed)
    return Page(
        "Verification report",
        plant.structure.name,
        sections,
        _tiles(verdict),
        outcome,
        findings,
    )


def _failure(check: Check) -> str:
    if not check.sense:
        return f"No {check.name}. {capital(check.where)}".rstrip(". ") + "."
    side = "at most" if check.sense == "<=" else "at least"
    where = f" ({check.where})" * bool(check.where)
    value, limit = figures(check.value, check.unit), figures(check.limit, check.unit)
    return f"{capital(check.name)}: {value}{where}; required {side} {limit}."


def _tiles(verdict: Verdict) -> list[Tile]:
    validity, run, margins, plant = verdict.validity, verdict.run, verdict.margins, verdict.study.plant
    tiles = [Tile("Valid up to", "–", "there is no range of validity")]
    if validity is not None:
        detail = "the excitation" + ", by extrapolation" * validity.extrapolated
        beyond = "≥ " * (not np.isfinite(validity.levels[0].scale))
        tiles = [Tile("Valid up to", beyond + figures(validity.scale, "×", 3), detail)]
    if run is not None and (names := ranked_signals(verdict, run)):
        peak, before = run.peak(names[0]), verdict.runs.get("open_nonlinear", run)
        detail = "open loop" if verdict.study.controller is None else "closed loop"
        if before is not run:
            detail = f"{change_of(before.peak(names[0]), peak)} against open loop"
        tiles.append(Tile(f"Peak {names[0]}", figures(peak, unit_of(names[0]), 3), detail))
    if run is not None and run.min_tensions is not None and plant.structure.is_string.any():
        least = np.where(plant.structure.is_string, run.min_tensions, np.inf)
        where = plant.structure.member_name(int(least.argmin()))
        tiles.append(Tile("Least string tension", figures(least.min(), "N", 3), where))
    if margins is not None and margins.stable:
        delay = f"delay margin {figures(margins.delay_margin, 's', 3)}"
        tiles.append(Tile("Phase margin", "±" + figures(margins.phase_margin, "°", 3), delay))
    elif margins is not None:
        tiles.append(Tile("Linear closed loop", "Unstable", "by spillover" * margins.spillover))
    return tiles


def _requirements(verdict: Verdict) -> Section:
    rows = [
        (
            Mark("pass" if check.passed else "FAIL", check.passed),
            capital(check.name),
            Amount(figures(check.value, check.unit) if check.sense else "yes" if check.passed else "no"),
            Amount(f"{SENSES[check.sense]} {figures(check.limit, check.unit)}" if check.sense else "yes"),
            Amount(_reserve(check)),
            check.where,
        )
        for check in verdict.checks
    ]
    loop = "open" if verdict.study.controller is None else "closed"
    caption = f"Responses are those of the nonlinear {loop} loop. The reserve is a share of the limit."
    header = "Result", "Requirement", "Value", "Required", "Reserve", "Where"
    return Section("Requirements", [table(caption, header, rows, len(rows))])


def _reserve(check: Check) -> str:
    if not check.sense or not check.limit:
        return "–"
    reserve = check.limit - check.value if check.sense == "<=" else check.value - check.limit
    return figures(100 * reserve / abs(check.limit), "%", 3)


def _forces_and_effort(verdict: Verdict) -> list[Section]:
    study, run, plant = verdict.study, verdict.run, verdict.study.plant
    if run is None:
        missing = [Text("There is nothing to show: the nonlinear run did not reach its end.", "aside")]
        return [
            Section(forces_title(plant), missing),
            *[Section("Actuator effort", missing)] * bool(plant.actuators),
        ]
    before = None if study.controller is None else verdict.runs.get("open_nonlinear")
    sections = [forces_section(plant, run, before, study.requirements.min_tension)]
    if any(run[name].any() for name in plant.actuators):
        sections.append(effort_section(plant, run, study.hardware, study.requirements))
    elif plant.actuators:
        sections.append(Section("Actuator effort", [Text("No actuator moves in this run.", "aside")]))
    return sections


def _inputs(verdict: Verdict) -> list[Block]:
    study, validity = verdict.study, verdict.validity
    blocks = [*provenance.study_blocks(study), provenance.excitation_facts(study)]
    if validity is not None:
        how = (
            "extrapolated from one run"
            if validity.extrapolated
            else "searched by nonlinear runs, without noise"
        )
        blocks.append(
            Facts("Solver", [("Range of validity", f"{how}, up to {figures(study.max_scale, '×')}")])
        )
    if runs := {run_title(key): verdict.runs[key] for key in RUNS if key in verdict.runs}:
        blocks.append(provenance.solver_table(runs))
    return blocks
