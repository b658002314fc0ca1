"""Cautions: what a reader must know beside a verdict, above all beside a pass."""

from dataclasses import fields

import numpy as np

from ..analysis.margins import Margins
from ..common.errors import listed
from ..controllers.function_law import FunctionLaw
from ..signals.names import Signal
from ..simulation.job import Job
from ..simulation.run import Run
from .study import Study
from .trials import events_of

_EVENTS = {
    "slack": "{} goes slack at {:.3g} s",
    "saturation": "{} goes into saturation at {:.3g} s",
    "yield": "{} yields, or passes its strength, at {:.3g} s",
    "euler": "{} passes its Euler load at {:.3g} s",
}
# An input counts as a preload if it holds one value over this last part of the run, so one that is ramped up does.
_HELD_FRACTION = 0.5


def cautions_of(study: Study, job: Job, run: Run | None, margins: Margins | None) -> tuple[str, ...]:
    """The cautions, with what happened in the judged run first."""
    cautions = [] if run is None else _of_run(run)
    if not any(getattr(study.requirements, key.name) not in (None, {}) for key in fields(study.requirements)):
        cautions.append(
            "There are no requirements, so a pass says only that the motion is stable and bounded."
        )
    structure = study.plant.structure
    if study.requirements.utilisation is not None:
        for bar in np.flatnonzero(np.isinf(structure.yield_forces) & ~structure.is_string)[:1].tolist():
            cautions.append(
                f"{structure.member_name(bar)} has no strength, so only its Euler load is judged."
            )
    if study.controller is not None:
        cautions += _of_loop(study, job, margins)
    if preloads := _preloads(job):
        cautions.append(
            f"The constant preload on {listed(preloads, 3)} is scaled with the rest of the excitation in the "
            "range of validity and the capacity. To keep it fixed, put it in the equilibrium."
        )
    return tuple(cautions)


def _of_run(run: Run) -> list[str]:
    cautions = []
    for kind, level in events_of(run, 1.0).items():
        own = {e.name for e in run.events if (e.kind if e.member is not None else "saturation") == kind}
        others = f", and so {'does' if len(own) == 2 else 'do'} {len(own) - 1} more" * (len(own) > 1)
        title = _EVENTS.get(kind, f"{{}} has a {kind} event at {{:.3g}} s").format(level.where, level.time)
        cautions.append(f"{title} in the judged run{others}.")
    return cautions


def _of_loop(study: Study, job: Job, margins: Margins | None) -> list[str]:
    hardware, period, cautions = study.hardware, job.wiring.controller.dt, []
    if not hardware.bandwidth and not hardware.delay:
        lacks = "lag or delay" if period else "sampling, lag or delay"
        cautions.append(f"The hardware is ideal, with no {lacks}. Real hardware can make this loop unstable.")
    free = study.plant.equilibrium.a.tolist()
    read = set(job.wiring.measured)
    states = (Signal(kind, c % 3, c // 3).name for kind in ("disp", "vel") for c in free)
    if not isinstance(job.wiring.controller, FunctionLaw) and all(name in read for name in states):
        cautions.append(
            "The controller is full state feedback: it reads the position and velocity of every free coordinate."
        )
    if margins is not None and margins.stable and margins.delay_margin < period:
        cautions.append(
            f"The delay margin of {margins.delay_margin:.3g} s is under one sample of {period:g} s."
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
