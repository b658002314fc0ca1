"""The linear run, exact for inputs joined by straight lines."""

from collections import deque
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ..common.checks import Floats
from ..common.errors import DivergenceError
from ..common.lanes import padded, padded_length
from ..common.progress import Progress
from ..controllers.hardware import has_limits
from ..controllers.loop import closed_loop, open_loop
from ..elements.mesh import index_array
from ..lti.realization import Realization
from ..lti.sampling import hold
from ..models.access import realize, signal_maps, transforms
from ..models.plant import Model
from ..signals.names import Signal
from .inputs import resolution
from .job import Job
from .kernels.layout import APPLY, REPORT, SAMPLE
from .kernels.recurrence import recur
from .run import Run

# These three bound the memory, and do not change the result. A batch of steps holds this many numbers in its
# states (16 MB), and the cache holds this many in its transition matrices, or at least this many matrices.
_BATCH = 2_000_000
_CACHED_NUMBERS = 10 * _BATCH
_MIN_CACHED = 16
# A response beyond this has diverged. It is far above any physical value, and its square is still finite.
_DIVERGED = 1e100
# Steps share one exponential if their lengths round to the same multiple of this fraction of the resolution
# of the times. It must be well below 1, so that only round-off is merged.
_SAME_STEP = 0.01
_PROGRESS_STEPS = 4096  # steps of a sampled loop between two updates of the progress display


def simulate_linear(model: Model, job: Job, progress: Progress) -> Run:
    """Run a job on a linear model. Lags, sampling, delay and noise apply, and limits do not.

    Each step is the exact solution behind a first-order hold, which joins the inputs by straight lines [1]_.

    References
    ----------
    .. [1] G. F. Franklin, J. D. Powell and M. L. Workman, "Digital Control of Dynamic Systems", 3rd ed.,
       Addison-Wesley, 1998.
    """
    plant, wiring, rest = job.plant, job.wiring, job.plant.equilibrium
    moving = np.r_[rest.a, signal_maps(plant).driven_supports]
    stored = {
        "nodes": [Signal("disp", c % 3, c // 3).name for c in moving.tolist() if "nodes" in job.stored],
        "tensions": [f"tension[{m}]" for m in range(len(rest.lengths)) if "tensions" in job.stored],
    }
    names = tuple(dict.fromkeys((*plant.output_labels, *stored["nodes"], *stored["tensions"])))
    system = (open_loop if wiring.controller.dt else closed_loop)(model, wiring, names)
    start = np.zeros(len(system.A))
    if job.initial.any():
        own = [
            job.initial[k].ravel()[at] for at in (rest.a, signal_maps(plant).driven_supports) for k in (0, 1)
        ]
        start[: model.order] = transforms(model)[1] @ np.concatenate(own)
    if job.initial_impulses.any():
        start[: model.order] += realize(model, ()).B @ job.initial_impulses
    with np.errstate(over="ignore", invalid="ignore"):
        values = (_run_sampled if wiring.controller.dt else _run_continuous)(system, job, start, progress)
    diverged = np.flatnonzero(~(np.abs(values) < _DIVERGED).all(axis=1))
    if len(diverged):
        when = float(job.times[diverged[0]])
        raise DivergenceError(
            f"The linear response has blown up by {when:.4g} s: the {'closed loop' if wiring.closed else 'model'} "
            "is unstable. Look at its poles.",
            when,
        )
    signals = dict(zip(names + plant.input_labels, np.ascontiguousarray(values.T), strict=False))
    given = job.timeline.values.reshape(len(job.timeline.times), -1)[job.timeline.flags & REPORT != 0]
    references = dict.fromkeys(wiring.references, np.zeros(len(job.times)))
    references |= {
        job.input_labels[c]: given[:, k]
        for c, k in zip(job.timeline.columns, job.timeline.sources, strict=True)
    }
    nodes = tensions = None
    if stored["nodes"]:
        nodes = np.tile(rest.nodes, (len(job.times), 1, 1))
        nodes.reshape(len(job.times), -1)[:, moving] += np.array(
            [signals[name] for name in stored["nodes"]]
        ).T
    if stored["tensions"]:
        tensions = rest.tensions + np.array([signals[name] for name in stored["tensions"]]).T
    return Run(
        time=job.times,
        outputs={name: signals[name] for name in plant.output_labels},
        inputs={n: signals[n] for n in plant.input_labels} | {n: references[n] for n in wiring.references},
        method="exact",
        step=job.duration / np.count_nonzero(np.diff(job.timeline.times)),
        nodes=nodes,
        tensions=tensions,
        min_tensions=None if tensions is None else tensions.min(axis=0),
        max_tensions=None if tensions is None else tensions.max(axis=0),
        notes=_notes(job),
        plant=plant,
    )


def _notes(job: Job) -> tuple[str, ...]:
    hardware, notes = job.wiring.hardware, []
    if has_limits(hardware):
        notes.append("A linear run leaves out the limits on stroke, rate and force.")
    if job.wiring.continuous_delay:
        notes.append(
            "The delay behind a continuous controller is Padé's approximant, or of first order if short."
        )
    return tuple(notes)


def _transitions(A: Floats, B: Floats) -> Callable[[float], Floats]:
    """Return a cached function from the length of a step to the matrix that takes that step.

    The matrix multiplies ``[x, u at the start, u at the end]``.
    """
    step = hold(A, B, 1)

    @lru_cache(maxsize=max(_MIN_CACHED, _CACHED_NUMBERS // len(A) ** 2))
    def transition(span: float) -> Floats:
        of_state, of_level, of_change = step(span)
        return np.hstack([of_state, of_level - of_change, of_change])

    return transition


def _of_curves(matrix: Floats, job: Job) -> Floats:
    """Return a column for each input curve: the sum of the columns of the inputs that follow that curve."""
    summed = np.zeros((job.timeline.curves, len(matrix)))
    np.add.at(summed, job.timeline.sources, matrix.T[job.timeline.columns])
    return summed.T


def _spans(job: Job) -> Floats:
    """Return the length of each step. Those that differ by round-off are made equal, to share one exponential."""
    spans = np.diff(job.timeline.times)
    _, which = np.unique(np.round(spans / (_SAME_STEP * resolution(job.times))), return_inverse=True)
    return (np.bincount(which, spans) / np.bincount(which))[which]


def _run_continuous(system: Realization, job: Job, state: Floats, progress: Progress) -> Floats:
    """Step a closed or uncontrolled system in compiled batches, and return its outputs at the reported times."""
    timeline, size, spans = job.timeline, len(state), _spans(job)
    inputs = timeline.values.reshape(len(timeline.times), -1)
    transition, direct = _transitions(system.A, _of_curves(system.B, job)), _of_curves(system.D, job)
    width = padded_length(size + 2 * inputs.shape[1])
    too_many_to_cache = len(np.unique(spans)) * size * width > _CACHED_NUMBERS
    batch, values = max(1, _BATCH // (width * (size if too_many_to_cache else 1))), []
    for first in range(0, len(spans), batch):
        lengths, which = np.unique(spans[first : first + batch], return_inverse=True)
        here = slice(first + 1, first + 1 + len(which))
        rows = np.zeros((len(which) + 1, width))
        rows[0, :size] = state
        rows[:-1, size : size + 2 * inputs.shape[1]] = np.hstack(
            [inputs[first : here.stop - 1], inputs[here]]
        )
        recur(
            padded([transition(span) for span in lengths.tolist()]),
            index_array(which),
            rows.ravel(),
            size,
            width,
        )
        reported, state = timeline.flags[here] & REPORT != 0, rows[-1, :size]
        values.append(rows[1:, :size][reported] @ system.C.T + inputs[here][reported] @ direct.T)
        progress.show(here.stop / len(timeline.times))
    return np.concatenate(values)


def _run_sampled(system: Realization, job: Job, state: Floats, progress: Progress) -> Floats:
    """Step an open loop from event to event under a sampled controller, and return its reported outputs."""
    timeline, controller = job.timeline, job.wiring.linearization
    inputs, count = timeline.values.reshape(len(timeline.times), -1), len(controller.outputs)
    B, D = (np.hstack([_of_curves(matrix, job), matrix[:, -count:]]) for matrix in (system.B, system.D))
    transition = _transitions(system.A, B)
    reports, reads = np.vsplit(np.hstack([system.C, D]), [len(system.outputs) - len(controller.inputs)])
    update = np.block([[controller.A, controller.B @ reads], [controller.C, controller.D @ reads]])
    controller_state, applied, values = np.zeros(len(controller.A)), np.zeros(count), []
    pending: deque[Floats] = deque()
    for k, (span, flags) in enumerate(zip(_spans(job).tolist(), timeline.flags[1:].tolist(), strict=True)):
        if span:
            state = transition(span) @ np.concatenate([state, inputs[k], applied, inputs[k + 1], applied])
        if flags & APPLY:
            applied = pending.popleft()
        if flags & SAMPLE:
            updated = update @ np.concatenate([controller_state, state, inputs[k + 1], applied])
            controller_state = updated[:-count]
            pending.append(updated[-count:])
        if flags & REPORT:
            values.append(reports @ np.concatenate([state, inputs[k + 1], applied]))
        if k % _PROGRESS_STEPS == 0:
            progress.show(k / len(timeline.times))
    return np.array(values)
