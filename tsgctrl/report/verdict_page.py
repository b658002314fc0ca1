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
from .control_parts import controller_sections
from .loop_parts import change_of, ranked_signals
from .run_parts import effort_section, forces_section, forces_title
from .structure_part import structure_section
from .viewer import view_section

_MOST_FINDINGS = 3  # so that the cautions under them are on the first screen of a phone
_MOST_DIGITS = 10  # with which a value is told from its limit


def verdict_page(verdict: Verdict, source: str) -> Page:
    """The verdict first, then all that it rests on."""
    plant = verdict.study.plant
    played = {
        run_title(key): verdict.runs[key]
        for key in ("closed_nonlinear", "open_nonlinear")
        if key in verdict.runs
    }
    sections = [
        structure_section(verdict),
        _requirements(verdict),
        loop_parts.validity_section(verdict),
        loop_parts.loops_section(verdict),
        loop_parts.linearity_section(verdict),
        *_forces_and_effort(verdict),
        *controller_sections(verdict),
        loop_parts.margins_section(verdict),
        *([Section("Notes", [Items(verdict.notes)])] if verdict.notes else []),
        view_section(plant.equilibrium, played, verdict.modes),
        provenance.record_section(source, _inputs(verdict)),
    ]
    outcome = Mark(verdict.outcome, {"PASS": True, "FAIL": False}.get(verdict.outcome))
    return Page(
        "Verification report",
        plant.structure.name,
        sections,
        _tiles(verdict),
        outcome,
        _findings(verdict),
        verdict.cautions,
    )


def _findings(verdict: Verdict) -> list[str]:
    """The count of the checks, the capacity, and what failed or could not be judged."""
    undecided = [check for check in verdict.checks if check.undecided]
    failed = [check for check in verdict.checks if not check.passed and not check.undecided]
    count = counted(len(verdict.checks), "check")
    head = f"{len(verdict.checks)} of {count} passed."
    if failed:
        head = f"{len(failed)} of {count} failed" + f", and {len(undecided)} could not be judged" * bool(
            undecided
        )
        head += "."
    elif undecided:
        head = f"{len(undecided)} of {count} could not be judged, so this is not a pass."
    measured = [check for check in failed if not (check.sense and np.isnan(check.value))]
    lines = [*map(_failure, measured), *map(_doubt, undecided)]
    findings = [head, _capacity(verdict), *lines[:_MOST_FINDINGS]]
    if len(lines) > _MOST_FINDINGS:
        findings.append(f"And {len(lines) - _MOST_FINDINGS} more, in the table of requirements.")
    if len(measured) < len(failed):
        findings.append(f"{counted(len(failed) - len(measured), 'requirement')} could not be measured.")
    if verdict.validity is not None and verdict.validity.scale < 1:
        findings.append(
            _sentence(f"The excitation is beyond the range of validity: {verdict.validity.cause}")
        )
    return findings + note_finding(verdict.notes)


def _sentence(text: str) -> str:
    return text.rstrip(".: ") + "."


def _capacity(verdict: Verdict) -> str:
    capacity, cause = verdict.capacity, verdict.capacity_cause
    if np.isnan(capacity):
        return _sentence(f"The capacity is not known: {cause}")
    if np.isinf(capacity):
        beyond = f"no requirement fails up to {figures(verdict.study.max_scale, '×', 3)}"
        return _sentence(f"Capacity: {cause or beyond}")
    if not capacity:
        return _sentence(f"Capacity 0, since a requirement fails at any excitation: {cause}")
    return _sentence(
        f"Capacity {_multiple(capacity)} the excitation, where a requirement first fails: {cause}"
    )


def _multiple(scale: float) -> str:
    """A multiple of the excitation, with a further digit if it would round to 1."""
    return figures(scale, "×", min(_digits_apart(scale, 1.0, 3), 4))


def _digits_apart(value: float, limit: float, fewest: int = 4) -> int:
    """How many digits tell a value from its limit."""
    apart = (n for n in range(fewest, _MOST_DIGITS) if figures(value, digits=n) != figures(limit, digits=n))
    return next(apart, fewest)


def _value_and_limit(check: Check) -> tuple[str, str]:
    digits = _digits_apart(check.value, check.limit)
    return figures(check.value, check.unit, digits), figures(check.limit, check.unit, digits)


def _failure(check: Check) -> str:
    if not check.sense:
        return _sentence(f"{capital(check.name)}: no. {capital(check.where)}")
    side = "at most" if check.sense == "<=" else "at least"
    where, (value, limit) = f" ({check.where})" * bool(check.where), _value_and_limit(check)
    return f"{capital(check.name)}: {value}{where}; required {side} {limit}."


def _doubt(check: Check) -> str:
    return _sentence(f"{capital(check.name)} is undecided. {capital(check.reason)}")


def _tiles(verdict: Verdict) -> list[Tile]:
    validity, run, margins, plant = verdict.validity, verdict.run, verdict.margins, verdict.study.plant
    tiles = [Tile("Capacity", "–", "not known")]
    if np.isinf(verdict.capacity):
        tiles = [Tile("Capacity", "> " + figures(verdict.study.max_scale, "×", 3), "no requirement fails")]
    elif not np.isnan(verdict.capacity):
        tiles = [Tile("Capacity", _multiple(verdict.capacity), "the excitation")]
    if validity is None:
        tiles.append(Tile("Valid up to", "–", "there is no range of validity"))
    else:
        detail = "the excitation" + ", by extrapolation" * validity.extrapolated
        beyond = "≥ " * (not np.isfinite(validity.levels[0].scale))
        tiles.append(Tile("Valid up to", beyond + _multiple(validity.scale), detail))
    if run is not None and (names := ranked_signals(verdict, run)):
        peak, before = run.peak(names[0]), verdict.runs.get("open_nonlinear", run)
        detail = "open loop" if verdict.study.controller is None else "closed loop"
        if before is not run:
            detail = f"{change_of(before.peak(names[0]), peak)} against open loop"
        tiles.append(Tile(f"Peak {names[0]}", figures(peak, unit_of(names[0], run), 3), detail))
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
    loop = "open" if verdict.study.controller is None else "closed"
    caption = (
        f"Responses are those of the nonlinear {loop} loop. The reserve is a share of the limit, and the "
        "uncertainty is the estimated numerical error of the value."
    )
    header = "Result", "Requirement", "Value", "Required", "Reserve", "Uncertainty", "Where, or why"
    rows = [_row(check) for check in verdict.checks]
    return Section("Requirements", [table(caption, header, rows, len(rows))._replace(folds=True)])


def _row(check: Check) -> tuple[str | Mark | Amount, ...]:
    result = Mark("pass" if check.passed else "FAIL", check.passed)
    value, required = "yes" if check.passed else "no", "yes"
    if check.undecided:
        result, value = Mark("UNDECIDED", None), "unknown"
    if check.sense:
        value, limit = _value_and_limit(check)
        required = f"{SENSES[check.sense]} {limit}"
    known = check.uncertainty > 0 and not np.isnan(check.value)
    uncertainty = f"± {figures(check.uncertainty, check.unit, 2)}" if known else "–"
    where = check.where or "not measured" * bool(check.sense and np.isnan(check.value) and not check.reason)
    if check.reason:
        where = f"{_sentence(where)} " * bool(where) + _sentence(capital(check.reason))
    return result, capital(check.name), *map(Amount, (value, required, _reserve(check), uncertainty)), where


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
    blocks = [*provenance.structure_blocks(study.plant.equilibrium), provenance.plant_facts(study.plant)]
    if study.controller is None:  # A controller has a section of its own.
        blocks += [provenance.controller_facts(None), provenance.hardware_facts(study.hardware)]
    tolerance = "the default" if study.tolerance is None else f"{study.tolerance:g}"
    solver = [("Method", study.method), ("Tolerance", tolerance)]
    if validity is not None:
        how = (
            "extrapolated from one run"
            if validity.extrapolated
            else "searched by nonlinear runs, without noise"
        )
        solver.append(("Range of validity", f"{how}, up to {figures(study.max_scale, '×')}"))
    blocks += [provenance.excitation_facts(study), Facts("Solver", solver)]
    if runs := {run_title(key): verdict.runs[key] for key in RUNS if key in verdict.runs}:
        blocks.append(provenance.solver_table(runs))
    return blocks
