"""The result of a verification."""

from dataclasses import dataclass

import numpy as np

from ..analysis.margins import Margins
from ..common.summary import Summarized, table
from ..mechanics.modes import Modes
from ..models.plant import Model
from ..signals.names import unit_of
from ..simulation.run import Run
from .check import Check
from .study import Study
from .validity import Validity

RUNS = ("open_linear", "open_nonlinear", "closed_linear", "closed_nonlinear")
# The names of two checks that campaigns make too.
BOUNDED, STABLE_EQUILIBRIUM = "bounded nonlinear run", "stable equilibrium"
# How many of the lowest modes a verdict keeps. Unstable modes come first, so any count would detect them.
LOWEST_MODE_COUNT = 20


def run_title(key: str) -> str:
    """The title for one of ``RUNS``, such as ``Closed loop, nonlinear``."""
    return key.replace("_", " loop, ").capitalize()


@dataclass(frozen=True, eq=False, repr=False)
class Verdict(Summarized):
    """Whether a design meets its requirements, and its range of validity. It is true if it ``passed``.

    Attributes
    ----------
    study : Study
    checks : tuple of Check
    validity : Validity or None
        None if the nonlinear run itself diverged, or the loop is unstable.
    margins : Margins or None
        None without a linear controller.
    runs : dict of Run
        Under ``"open_linear"``, ``"open_nonlinear"``, ``"closed_linear"`` and ``"closed_nonlinear"``.
        One that diverged or does not apply is missing.
    failures : dict of str
        Why a run is missing, under the same keys.
    modes : Modes
        The lowest modes of the open loop.
    notes : tuple of str
        Caveats to read with the figures.
    cautions : tuple of str
        What a reader must know beside a pass, such as slack in the judged run, or ideal hardware.
    capacity : float
        The multiple of the excitation at which a requirement first fails. It is 0 if one fails whatever the
        excitation, infinite if none does up to ``max_scale``, and NaN if it is not known.
    capacity_cause : str
        That requirement, or why there is no figure.
    model : LinearModel, ReducedModel or None
        The linear model behind the margins and the linear runs.
    """

    study: Study
    checks: tuple[Check, ...]
    validity: Validity | None
    margins: Margins | None
    runs: dict[str, Run]
    failures: dict[str, str]
    modes: Modes
    notes: tuple[str, ...]
    cautions: tuple[str, ...] = ()
    capacity: float = np.nan
    capacity_cause: str = ""
    model: Model | None = None

    @property
    def passed(self) -> bool:
        """Whether every check passed."""
        return all(check.passed for check in self.checks)

    @property
    def undecided(self) -> tuple[str, ...]:
        """The names of the checks that could not be judged. They count as not passed."""
        return tuple(check.name for check in self.checks if check.undecided)

    @property
    def outcome(self) -> str:
        """``"PASS"``; ``"FAIL"`` if any check failed; or else ``"UNDECIDED"``."""
        if self.passed:
            return "PASS"
        return "UNDECIDED" if all(check.passed or check.undecided for check in self.checks) else "FAIL"

    @property
    def run(self) -> Run | None:
        """The run that is judged: the nonlinear one, in closed loop if there is a controller."""
        return self.runs.get("open_nonlinear" if self.study.controller is None else "closed_nonlinear")

    def __bool__(self) -> bool:
        return self.passed

    def summary(self) -> str:
        """The outcome and its cautions, the checks, the range of validity and the peaks of the four runs."""
        plant, count, open_count = self.study.plant, len(self.checks), len(self.undecided)
        failed = sum(not check.passed for check in self.checks) - open_count
        head = {
            "PASS": f"{count} of {count} checks hold",
            "FAIL": f"{failed} of {count} checks failed"
            + f", and {open_count} could not be judged" * bool(open_count),
            "UNDECIDED": f"{open_count} of {count} checks could not be judged",
        }[self.outcome]
        lines = [f"{plant.structure.name or 'Structure'}. {self.outcome}: {head}"]
        lines += [f"Caution: {caution}" for caution in self.cautions]
        lines += [f"Undecided: {check.name}. {check.reason}" for check in self.checks if check.undecided]
        if np.isfinite(self.capacity):
            lines.append(f"Capacity: {self.capacity:.3g} × the excitation, set by {self.capacity_cause}")
        elif self.capacity_cause:
            lines.append(f"Capacity: {self.capacity_cause}")
        checks = [
            (
                check.name,
                "pass" if check.passed else "undecided" if check.undecided else "FAIL",
                "-" if np.isnan(check.value) else f"{check.value:.4g} {check.unit}",
                f"{check.uncertainty:.1g}" if check.uncertainty else "-",
                f"{check.sense} {check.limit:.4g} {check.unit}" if check.sense else "-",
                check.where,
            )
            for check in self.checks
        ]
        keys = [key for key in RUNS if key in self.runs]
        peaks = [
            (name, unit_of(name, plant), *(self.runs[key].peak(name) for key in keys))
            for name in plant.outputs + plant.actuators
        ]
        sections = [
            "\n".join(lines),
            table(("check", "result", "value", "±", "limit", "where"), checks, most=len(checks)),
            self.validity.summary() if self.validity else "",
            table(("peak", "unit", *(key.replace("_", " ") for key in keys)), peaks, most=8)
            if peaks and keys
            else "",
            "\n".join(f"Note: {note}" for note in self.notes),
        ]
        return "\n\n".join(section for section in sections if section)
