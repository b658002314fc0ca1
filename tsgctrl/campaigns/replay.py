"""Confirming a journal whose fingerprint cannot be compared, by repeating all that it holds.

A fingerprint can differ although the study is the same; `Digest` says when. The stored outcomes are then the only
evidence. If the present study gives all their verdicts and figures again, they are its own. A sample of them
would prove nothing, since a change may show in one run alone.

Outcomes of release 1.0 cannot come out again exactly, since steps are now finer and some designs are corrected. So
they are never confirmed: the repeated runs supersede them. They are compared only to refuse another study's
folder. Where its fingerprint does agree, a closed loop's runs are still repeated once, since that release never
asked whether they settle.
"""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np

from ..common.errors import SolverError, listed, warn
from ..signals.names import unit_of
from ..verification.settling import SETTLES
from ..verification.study import Study
from .journal import JOURNAL, OLD_TABLE, Journal
from .plan import CHECKS_VERSION, LOST, Outcome, Plan

# Of each figure: above the round-off between releases and machines, and far below the accuracy of a run.
_AGREEMENT = 1e-6
# A signal that is zero by symmetry holds only round-off. Figures may therefore also differ by this fraction of the
# largest in their unit, and by this much in SI units.
_NOISE = 1e-12
# A peak or an RMS of release 1.0 may be off by this fraction of itself, or of a tenth of the largest in its unit.
# That release warned of an error only from 1 % on, and could underrate it.
_ROUGH_AGREEMENT = 0.03
_STANDING = 0.01  # a figure of that release is kept if its repeat is within this fraction
_KEPT = f" The new results take the place of the old, which stay in {JOURNAL} and {OLD_TABLE}."

# Does some tasks, and passes each outcome to a function.
Executor: TypeAlias = Callable[[Any, Callable[[int, Outcome], None]], None]


def confirmed(journal: Journal, study: Study, plan: Plan, execute: Executor) -> Iterator[tuple[int, Outcome]]:
    """The journal's outcomes. Raises before the first if they belong to another study."""
    stored: dict[int, Outcome] = {}
    for task, outcome in journal.finished(_may_be_redesigned(study)):
        if journal.unconfirmed or (journal.is_of_release_1 and plan.controller is not None):
            stored.setdefault(task, outcome)
        else:
            yield task, outcome
    if not journal.unconfirmed:
        yield from _rechecked(journal, plan, stored, execute).items()
        return
    is_redesigned = (
        journal.is_of_release_1 and "controller" in journal.unconfirmed and _may_be_redesigned(study)
    )
    repeated: dict[int, Outcome] = {}

    def compare(task: int, again: Outcome) -> None:
        if again == LOST:
            raise SolverError(f"A stored run could not be repeated, to confirm the folder. {LOST.cause}")
        if stored[task].version == CHECKS_VERSION:
            agrees = _agree(stored[task], again, _units(plan, task))
        else:
            agrees = is_redesigned or _roughly_agree(stored[task], again, plan, task)
        if not agrees:
            raise journal.refusal(journal.unconfirmed)
        repeated[task] = again

    execute(list(stored), compare)
    is_superseded = any(outcome.version < CHECKS_VERSION for outcome in stored.values())
    journal.confirm(repeated if is_superseded else None)
    kept = _KEPT * is_superseded
    if is_superseded and is_redesigned:
        warn(
            "The folder's controller could not be compared with this one, and may have been changed: release 1.0 "
            f"made another controller of the same design. All of its runs were done again with this one.{kept}"
        )
    elif stored:
        warn(
            f"The folder's fingerprint differs in the {listed(journal.unconfirmed)}, as it may after an upgrade. "
            f"All of its runs were repeated and agree, so it is resumed.{kept}"
        )
    yield from (repeated if is_superseded else stored).items()


def _rechecked(
    journal: Journal, plan: Plan, stored: dict[int, Outcome], execute: Executor
) -> dict[int, Outcome]:
    """A closed loop's outcomes, once those of release 1.0 have been put to the present checks.

    They stand if every run settles, and keeps its verdicts and nearly its figures. Otherwise the new ones
    supersede them.
    """
    old = {
        task: _as_settled(plan, task, each) for task, each in stored.items() if each.version < CHECKS_VERSION
    }
    if not old or journal.is_rechecked(old):
        return stored | old
    repeated: dict[int, Outcome] = {}
    execute(list(old), repeated.__setitem__)
    if LOST in repeated.values():
        raise SolverError(f"A stored run could not be repeated, to check that it settles. {LOST.cause}")
    if all(_agree(old[task], repeated[task], _units(plan, task), _STANDING) for task in old):
        journal.mark_rechecked(old)
        return stored | old
    journal.confirm(stored | repeated)
    warn(
        "Release 1.0 did not check that a loop settles, so its runs in this folder were done again. Not all of "
        f"them give the same verdicts and figures with the present checks and timing.{_KEPT}"
    )
    return stored | repeated


def _may_be_redesigned(study: Study) -> bool:
    """Whether release 1.0 made another controller of the same call or study file.

    Its sampled observers had another timing, and its study files told no design of a delay or a lag.
    """
    controller, hardware = study.controller, study.hardware
    if not hasattr(controller, "input_labels"):  # This saves importing python-control.
        return False
    from ..controllers.controller import Controller

    if not isinstance(controller, Controller) or controller.method == "Velocity feedback":
        return False
    is_late = bool(hardware.delay) or hardware.bandwidth is not None
    return bool(controller.dt and controller.nstates) or (is_late and bool(study.source))


def _as_settled(plan: Plan, task: int, outcome: Outcome) -> Outcome:
    """An outcome of release 1.0 with the present criteria, as it would be if its run were found to settle."""
    names = [criterion.name for criterion in plan.of_runs]
    if outcome.version > 1 or outcome.values is None or plan.locate(task)[1] is None or SETTLES not in names:
        return outcome
    at, values, passed = names.index(SETTLES), outcome.values, outcome.passed
    return outcome._replace(
        values=[*values[:at], np.nan, *values[at:]], passed=[*passed[:at], True, *passed[at:]]
    )


def _roughly_agree(stored: Outcome, again: Outcome, plan: Plan, task: int) -> bool:
    """Whether the signals of two runs have the same peaks and RMS, within the accuracy of release 1.0."""
    count = 2 * len(plan.signals)
    if plan.locate(task)[1] is None or not count:
        return True
    if stored.values is None or again.values is None:
        return stored.values is again.values
    old, new, units = (
        stored.values[-count:],
        np.array(again.values[-count:]),
        np.array(_units(plan, task)[-count:]),
    )
    floors = np.array([new[units == unit].max() / 10 for unit in units])
    return bool((np.abs(old - new) <= _ROUGH_AGREEMENT * np.maximum(new, floors) + _NOISE).all())


def _units(plan: Plan, task: int) -> list[str]:
    """The unit of each of a task's figures."""
    if plan.locate(task)[1] is None:
        return [*(criterion.unit for criterion in plan.of_samples), "m"]
    return [
        *(criterion.unit for criterion in plan.of_runs),
        *(unit_of(name, plan.plant) for name in plan.signals for _ in range(2)),
    ]


def _agree(stored: Outcome, again: Outcome, units: list[str], tolerance: float = _AGREEMENT) -> bool:
    if (stored.status, stored.passed) != (again.status, again.passed):
        return False
    if stored.values is None or again.values is None:
        return stored.values is again.values
    if len(stored.values) != len(again.values):
        return False
    sizes = np.nan_to_num(np.abs(again.values), nan=0.0, posinf=0.0)
    largest = {unit: sizes[np.array(units) == unit].max() for unit in set(units)}
    allowed = _NOISE * (1 + np.array([largest[unit] for unit in units]))
    return bool(np.isclose(stored.values, again.values, rtol=tolerance, atol=allowed, equal_nan=True).all())
