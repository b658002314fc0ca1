"""Cautions: what a reader must know beside a verdict, above all beside a pass."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import fields

import numpy as np

from ..analysis.margins import Margins, margins
from ..common.errors import TsgError, listed
from ..controllers.hardware import lag_rates
from ..controllers.wiring import Wiring
from ..elements.cable_limits import MOVED_MASS
from ..elements.catalogue import nonlinearities_of
from ..elements.floor import BRAKED_FLIGHT, contact_doubts
from ..lti.realization import Realization
from ..models.plant import Model
from ..signals.names import Signal
from ..simulation.job import Job
from ..simulation.nonlinear import CRUSHED
from ..simulation.run import Run
from ..simulation.turning import FALSE_STRAIN, LARGE_TILT
from .check import Check
from .settling import SETTLES
from .study import Study
from .trials import events_of, level_kind

_EVENTS = {
    "slack": "{} goes slack at {:.3g} s",
    "saturation": "{} goes into saturation at {:.3g} s",
    "yield": "{} yields, or passes its strength, at {:.3g} s",
    "euler": "{} passes its Euler load at {:.3g} s",
    "lift-off": "{} lifts off the floor at {:.3g} s",
    "slip": "{} slips on the floor at {:.3g} s",
    "touchdown": "{} comes down on the floor at {:.3g} s",
}
_GRAVE_NOTES = FALSE_STRAIN, LARGE_TILT, CRUSHED, MOVED_MASS, BRAKED_FLIGHT
# An input counts as a preload if it holds one value over this last part of the run, so one that is ramped up does.
_HELD_FRACTION = 0.5
_NO_LAG = 1e-6  # in s: no real actuator follows its command so soon


def cautions_of(study: Study, job: Job, run: Run | None, checks: Iterable[Check]) -> list[str]:
    """The cautions on the run, the requirements and the excitation, with what happened in the run first."""
    cautions = [] if run is None else _of_run(run)
    cautions += [
        f"The loop settles, but {c.where}." for c in checks if c.name == SETTLES and c.passed and c.where
    ]
    if not any(getattr(study.requirements, key.name) not in (None, {}) for key in fields(study.requirements)):
        cautions.append(
            "There are no requirements, so a pass says only that the motion is stable and bounded."
        )
    structure = study.plant.structure
    unjudged = " So valid_to does not count the error of a linear prediction." * (
        study.requirements.valid_to is not None
    )
    cautions += [each.remark + unjudged for each in nonlinearities_of(structure)]
    cautions += contact_doubts(study.plant.equilibrium)
    if study.requirements.utilisation is not None:
        for bar in np.flatnonzero(np.isinf(structure.yield_forces) & ~structure.is_string)[:1].tolist():
            cautions.append(
                f"{structure.member_name(bar)} has no strength, so only its Euler load is judged."
            )
    if preloads := _preloads(job):
        cautions.append(
            f"The constant preload on {listed(preloads, 3)} is scaled with the rest of the excitation in the "
            "range of validity and the capacity. To keep it fixed, put it in the equilibrium."
        )
    return cautions


def _of_run(run: Run) -> list[str]:
    cautions = [note for note in run.notes if any(key in note for key in _GRAVE_NOTES)]
    for kind, level in events_of(run, 1.0).items():
        own = {e.name for e in run.events if level_kind(e) == kind}
        others = f", and so {'does' if len(own) == 2 else 'do'} {len(own) - 1} more" * (len(own) > 1)
        title = _EVENTS.get(kind, f"{{}} has a {kind} event at {{:.3g}} s").format(level.where, level.time)
        cautions.append(f"{title} in the judged run{others}.")
    return cautions


def loop_cautions(
    study: Study, wiring: Wiring, model: Model, linear: Realization | None, known: Margins | None
) -> list[str]:
    """The cautions on a controller, given its linearization and its margins where they are ``known``."""
    hardware, period, cautions = study.hardware, wiring.controller.dt, []
    if hardware.delay + (1 / lag_rates(study.plant, hardware)).max() < _NO_LAG:
        lacks = "lag or delay" if period else "sampling, lag or delay"
        cautions.append(f"The hardware is ideal, with no {lacks}. Real hardware can make this loop unstable.")
    if linear is None:
        unjudged = (
            "The controller has no linear model, so valid_to does not count the error of a linear prediction."
        )
        return cautions + [unjudged] * (study.requirements.valid_to is not None)
    # A function is given every output, so only those that it uses count as read.
    gains = np.abs(np.vstack([linear.B, linear.D])).sum(axis=0) + (wiring.linear is not None)
    read = {name for name, gain in zip(linear.inputs, gains, strict=True) if gain}
    free = study.plant.equilibrium.a.tolist()
    if all(Signal(kind, c % 3, c // 3).name in read for kind in ("disp", "vel") for c in free):
        cautions.append(
            "The controller is full state feedback: it reads the position and velocity of every free coordinate."
        )
    if period and known is None:
        with suppress(TsgError):
            known = margins(model, linear, hardware=hardware)
    if known is not None and known.stable and known.delay_margin < period:
        cautions.append(
            f"The delay margin of {known.delay_margin:.3g} s is under one sample of {period:g} s."
        )
    return cautions


def _preloads(job: Job) -> list[str]:
    """The plant's inputs that are held constant, if something else shakes the structure."""
    timeline = job.timeline
    values = timeline.values.reshape(len(timeline.times), -1)
    since = np.searchsorted(timeline.times, job.times[-1] - _HELD_FRACTION * job.duration, "right") - 1
    late = values[since:]
    held = (np.ptp(late, axis=0) == 0) & (late[-1] != 0)
    given = [
        (c, k)
        for c, k in zip(timeline.columns, timeline.sources, strict=True)
        if c < len(job.plant.input_labels)
    ]
    shaken = job.initial.any() or any(not held[k] and values[:, k].any() for _, k in given)
    return [job.input_labels[c] for c, k in given if held[k] and shaken]
