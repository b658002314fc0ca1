"""The result of a campaign: its table, its intensity curves and its probabilities of failure."""

import csv
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..common.atomic import PathLike, replacing
from ..common.checks import Floats, Ints, finite, number, one_of
from ..common.errors import InputError, suggest
from ..common.summary import Summarized, table
from ..verification.study import Study
from .statistics import independent_count, interval, percentile

FORMAT = 1
# Rows are converted for the CSV file in blocks of this many, so that writing makes no copy of the whole table.
_ROWS_AT_ONCE = 256


class Criterion(NamedTuple):
    """A requirement as a campaign judges it.

    Attributes
    ----------
    name : str
        As `verify` names the check.
    sense : str
        ``"<="`` or ``">="``. Empty for a check that only passes or fails, which has no curve.
    limit : float
    unit : str
    """

    name: str
    sense: str
    limit: float
    unit: str


class IntensityCurve(NamedTuple):
    """One figure against intensity, over all records and samples.

    A run with no figure, such as one that diverged, ranks as the worst. A percentile that falls among such
    runs is infinite.

    Attributes
    ----------
    name, unit : str
    intensities, median : ndarray
    percentiles : dict of ndarray
        Keyed by the percentage.
    """

    name: str
    unit: str
    intensities: Floats
    median: Floats
    percentiles: dict[float, Floats]


class FailureProbability(NamedTuple):
    """The probability of failing a requirement, at each intensity.

    Attributes
    ----------
    name : str
    intensities : ndarray
    probability : ndarray
        ``failures / runs``.
    low, high : ndarray
        The ends of its confidence interval.
    failures : ndarray
    runs : int
        At each intensity.
    independent : ndarray
        The effective sample size. The interval is the Clopper-Pearson interval for that many trials.
    confidence : float
    over : str
        What the interval takes as drawn at random: ``"samples"`` or ``"records"``.
    """

    name: str
    intensities: Floats
    probability: Floats
    low: Floats
    high: Floats
    failures: Ints
    runs: int
    independent: Floats
    confidence: float
    over: str


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Campaign(Summarized):
    """The runs of a campaign. ``campaign["peak disp_x[8]"]`` is a column of its ``table``.

    Attributes
    ----------
    study : Study
    table : dict of ndarray
        One array for each column, with one entry for each run: by sample, then record, then intensity.
        ``pandas.DataFrame(campaign.table)`` takes it. The columns are ``run``, ``sample``, ``record``,
        ``intensity`` and ``scale``; what the scatter drew; ``status``, ``passed`` and ``cause``; for each
        requirement ``NAME`` and ``NAME passed``; ``peak SIGNAL`` and ``RMS SIGNAL``; ``first event``,
        ``note`` and ``checks version``.
    units : dict of str
        The unit of each column that has an intensity curve.
    requirements : tuple of Criterion
    records : tuple of str
    intensities : ndarray
        In ascending order.
    measure : str
        What the intensities are, with their unit: the title of an axis.
    samples, seed : int
    notes : tuple of str
        Caveats to read with the figures.
    folder : Path or None
    resumed : int
        How many of the runs were found finished in the folder.
    """

    study: Study
    table: dict[str, NDArray[Any]]
    units: dict[str, str]
    requirements: tuple[Criterion, ...]
    records: tuple[str, ...]
    intensities: Floats
    measure: str
    samples: int
    seed: int
    notes: tuple[str, ...] = ()
    folder: Path | None = None
    resumed: int = 0

    def __getitem__(self, column: str) -> NDArray[Any]:
        if column not in self.table:
            raise InputError(f"The campaign has no column {column!r}. {suggest(column, self.table)}")
        return self.table[column]

    def __len__(self) -> int:
        return len(self.table["run"])

    def __bool__(self) -> bool:
        return self.passed

    @property
    def passed(self) -> bool:
        """Whether every run meets every requirement."""
        return bool(self.table["passed"].all())

    def curve(self, name: str, *, percentiles: Iterable[float] = (16, 84)) -> IntensityCurve:
        """The median and percentiles of a figure against intensity.

        Parameters
        ----------
        name : str
            A requirement, or a column such as ``"RMS disp_x[8]"``. A signal's name stands for its peak.
        percentiles : list of float
            From 0 to 100.
        """
        name = f"peak {name}" if f"peak {name}" in self.units else one_of(name, "The curve", self.units)
        percents = finite(percentiles, "percentiles").ravel().tolist()
        if not all(0 <= percent <= 100 for percent in percents):
            raise InputError("percentiles must lie from 0 to 100, as in (16, 84).")
        worst = -np.inf if any(c.name == name and c.sense == ">=" for c in self.requirements) else np.inf
        values = self.table[name].reshape(-1, len(self.intensities)).T
        found = {percent: percentile(values, percent, worst) for percent in percents}
        return IntensityCurve(name, self.units[name], self.intensities, percentile(values, 50, worst), found)

    def failure_probability(
        self, requirement: str = "any", *, confidence: float = 0.95, over: str | None = None
    ) -> FailureProbability:
        """The share of the runs that fail at each intensity, with its confidence interval.

        Parameters
        ----------
        requirement : str
            The name of one of ``requirements``, or ``"any"``.
        confidence : float
            The confidence level of the two-sided interval.
        over : {"samples", "records"}, optional
            What the interval takes as drawn at random; the other is taken as given. By default the
            samples, or the records if there is only one sample.
        """
        name = one_of(requirement, "The requirement", ["any", *(c.name for c in self.requirements)])
        if not 0 < (confidence := number(confidence, "confidence")) < 1:
            raise InputError(f"confidence is {confidence:g}. Give a fraction, such as 0.95.")
        usual = "samples" if self.samples > 1 else "records"
        over = one_of(usual if over is None else over, "over", ("samples", "records"))
        failed = ~self.table["passed" if name == "any" else f"{name} passed"]
        failed = failed.reshape(self.samples, len(self.records), -1).T
        failures, runs = failed.sum(axis=(1, 2)), failed[0].size
        counts = np.array([independent_count(f.T if over == "samples" else f, confidence) for f in failed])
        low, high = interval(failures / runs, counts, confidence)
        return FailureProbability(
            name, self.intensities, failures / runs, low, high, failures, runs, counts, confidence, over
        )

    def to_dict(self) -> dict[str, Any]:
        """The counts, curves and probabilities, ready for JSON. What is not finite becomes None."""
        requirements = [
            criterion._asdict() | {"failure": self.failure_probability(criterion.name)._asdict()}
            for criterion in self.requirements
        ]
        figures = {
            "format": FORMAT,
            "study": self.study.source,
            "passed": self.passed,
            "runs": len(self),
            "failed": (~self.table["passed"]).sum(),
            "statuses": Counter(self.table["status"]),
            "records": self.records,
            "measure": self.measure,
            "intensities": self.intensities,
            "samples": self.samples,
            "seed": self.seed,
            "failure": self.failure_probability()._asdict(),
            "requirements": requirements,
            "curves": [self.curve(name)._asdict() for name in self.units],
            "notes": self.notes,
        }
        return dict(_plain(figures))

    def summary(self) -> str:
        """The counts, and the probability of failing each requirement at up to four intensities."""
        failed, count = int((~self.table["passed"]).sum()), len(self.intensities)
        sizes = f"records {len(self.records)} × intensities {count} × samples {self.samples}"
        verdict = f"FAIL: {failed} of {len(self)} runs fail" if failed else f"PASS: all {len(self)} runs hold"
        others = [f"{n} {status}" for status, n in Counter(self.table["status"]).items() if status != "ok"]
        shown = np.unique(np.linspace(0, count - 1, 4).round().astype(int))
        found = [self.failure_probability(name) for name in (*(c.name for c in self.requirements), "any")]
        rows = [
            (
                p.name,
                *(
                    f"{100 * p.probability[k]:.3g} ({100 * p.low[k]:.1f}-{100 * p.high[k]:.1f})"
                    for k in shown
                ),
            )
            for p in found
        ]
        return "\n".join(
            [
                f"{self.study.plant.structure.name or 'Campaign'}. {'; '.join([verdict, *others])} ({sizes})",
                f"Probability of failure in %, with its 95 % interval over the {found[0].over}:",
                table((self.measure, *(f"{self.intensities[k]:.4g}" for k in shown)), rows, most=len(rows)),
                *(f"Note: {note}" for note in self.notes),
            ]
        )


def write_table(result: Campaign, path: PathLike) -> None:
    """Write the table as CSV, atomically. A last column, ``format``, holds the layout's version."""
    with (
        replacing(path) as scratch,
        scratch.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow([*map(_cell, result.table), "format"])
        for start in range(0, len(result), _ROWS_AT_ONCE):
            block = [column[start : start + _ROWS_AT_ONCE].tolist() for column in result.table.values()]
            writer.writerows([*map(_cell, row), FORMAT] for row in zip(*block, strict=True))


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet takes a cell that starts with one of these signs for a formula, and may also split
        # cells at semicolons. An apostrophe before the sign prevents that.
        text = " ".join(value.split())
        for sign in "=+-@":
            text = text.replace(f";{sign}", f";'{sign}").replace(f"; {sign}", f"; '{sign}")
        return f"'{text}" if text.startswith(tuple("=+-@")) else text
    return int(value) if isinstance(value, bool) else "" if value != value else value


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {f"{key:g}" if isinstance(key, float) else key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value
