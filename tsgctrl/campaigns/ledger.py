"""Gathering outcomes, in any order, into the columns of the table."""

import sys
from typing import Any

import numpy as np

from ..common.checks import Flags, Floats, Ints
from ..common.errors import InputError
from ..signals.names import unit_of
from .plan import CHECKS_VERSION, Outcome, Plan
from .result import Criterion

# The most cells in the table, which then takes 4 GB at 8 bytes a cell.
MAX_CELLS = 500_000_000
# A round allowance, in that count, for the columns that are neither signals nor criteria of a run.
_OTHER_COLUMNS = 20
_TEXTS = ("status", "cause", "event", "note")


class _Sheet:
    """The outcomes of one kind of task."""

    def __init__(self, count: int, criteria: tuple[Criterion, ...], figures: int) -> None:
        self.criteria = criteria
        self.values = np.full((len(criteria) + figures, count), np.nan)
        self.passed = np.zeros((len(criteria), count), dtype=bool)
        self.texts = {key: np.full(count, "", dtype=object) for key in _TEXTS}
        self.versions = np.full(count, CHECKS_VERSION)

    def enter(self, row: int, outcome: Outcome) -> None:
        if outcome.values is not None:
            self.values[:, row], self.passed[:, row] = outcome.values, outcome.passed
        self.versions[row] = outcome.version
        for key, column in self.texts.items():
            column[row] = sys.intern(getattr(outcome, key))

    def columns(self, rows: Any) -> dict[str, Any]:
        columns = {}
        for criterion, values, passed in zip(self.criteria, self.values, self.passed, strict=False):
            if criterion.sense:
                columns[criterion.name] = values[rows]
            columns[f"{criterion.name} passed"] = passed[rows]
        return columns


class Ledger:
    """The table while it is being filled. No other memory grows with the number of runs."""

    def __init__(self, plan: Plan) -> None:
        runs, figures = plan.samples * plan.factors.size, 2 * len(plan.signals)
        if runs * (cells := _OTHER_COLUMNS + figures + len(plan.of_runs)) > MAX_CELLS:
            raise InputError(
                f"{runs:,} runs of {cells:,} columns would pass the table's limit of {MAX_CELLS:,} cells. "
                "Take fewer samples, or keep fewer outputs."
            )
        self._plan = plan
        self._done: Flags = np.zeros(plan.tasks, dtype=bool)
        self._runs, self._samples = (
            _Sheet(runs, plan.of_runs, figures),
            _Sheet(plan.samples, plan.of_samples, 1),
        )
        self.tasks_done = self.runs_done = 0

    def enter(self, task: int, outcome: Outcome) -> None:
        """Take an outcome, unless it is known already or lies beyond this campaign's samples."""
        if task >= len(self._done) or self._done[task]:
            return
        sample, run_index = self._plan.locate(task)
        self._done[task] = True
        self.tasks_done += 1
        if run_index is None:
            self._samples.enter(sample, outcome)
        else:
            self._runs.enter(sample * self._plan.factors.size + run_index, outcome)
            self.runs_done += 1

    def pending(self) -> Ints:
        """The tasks that are still to do."""
        return np.flatnonzero(~self._done)

    def table(self, intensities: Floats) -> tuple[dict[str, Any], dict[str, str]]:
        """The columns, and the units of those that have intensity curves."""
        plan, runs, samples = self._plan, self._runs, self._samples
        numbers = np.arange(runs.values.shape[1])
        sample, record, level = np.unravel_index(numbers, (plan.samples, *plan.factors.shape))
        causes = zip(samples.texts["cause"][sample], runs.texts["cause"], strict=True)
        figures = {
            f"{title} {name}": unit_of(name, plan.plant) for name in plan.signals for title in ("peak", "RMS")
        }
        columns = {
            "run": numbers,
            "sample": sample,
            "record": np.array([motion.name for motion in plan.motions], dtype=object)[record],
            "intensity": intensities[level],
            "scale": plan.factors[record, level],
            **{key: drawn[sample] for key, drawn in self._draws().items()},
            "status": np.where((samples.texts["status"] == "lost")[sample], "lost", runs.texts["status"]),
            "passed": samples.passed[:, sample].all(axis=0) & runs.passed.all(axis=0),
            "cause": np.array([_joined(*pair) for pair in causes], dtype=object),
            **samples.columns(sample),
            **runs.columns(slice(None)),
            **dict(zip(figures, runs.values[len(plan.of_runs) :], strict=True)),
            "first event": runs.texts["event"],
            "note": runs.texts["note"],
            "checks version": np.minimum(samples.versions[sample], runs.versions),
        }
        return columns, {c.name: c.unit for c in plan.of_samples + plan.of_runs if c.sense} | figures

    def _draws(self) -> dict[str, Any]:
        sampler, count = self._plan.sampler, self._plan.samples
        factors = {key: np.empty(count) for key in sampler.spreads}
        faults = {kind: np.full(count, "", dtype=object) for kind in sampler.faults}
        for sample in range(count):
            draw = sampler.draw(sample)
            for key, column in factors.items():
                column[sample] = draw.factors[key]
            if draw.failed_actuator:
                faults["failed_actuator"][sample] = draw.failed_actuator
            if draw.broken_string >= 0:
                faults["broken_string"][sample] = self._plan.plant.structure.member_name(draw.broken_string)
        columns = {f"{kind}{f'[{group}]' * bool(group)} factor": v for (kind, group), v in factors.items()}
        columns |= {kind.replace("_", " "): column for kind, column in faults.items()}
        return columns | {"shift": self._samples.values[-1]} if columns else {}


def _joined(first: str, second: str) -> str:
    return sys.intern(f"{first}; {second}") if first and second and first != second else first or second
