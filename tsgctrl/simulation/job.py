"""One simulation as the user asked for it, checked and ready for any integrator."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..common.checks import Floats, one_of
from ..common.errors import InputError
from ..common.lanes import DOUBLE_BYTES
from ..controllers.hardware import Hardware
from ..controllers.wiring import Wiring, wire
from ..models.plant import Plant
from ..structure.structure import require_above_floor
from .input_function import InputFunction
from .inputs import checked_times, curves_of, initial_state
from .kernels.layout import Timeline
from .timeline import timeline_of

# Positions and member forces are stored by default up to so many members, and so many numbers, which is 80 MB.
_DEFAULT_STORE_MEMBERS, _DEFAULT_STORE_NUMBERS = 1000, 10_000_000
# A run that would keep more numbers than this, which is 4 GB, is refused before it fills the memory.
_MAX_STORED = 500_000_000
_GIGABYTE = 1e9


class Approximated(NamedTuple):
    """A curve of the timeline that stands for a multiple of a function."""

    source: int
    function: InputFunction
    factor: float = 1.0


@dataclass(frozen=True, eq=False)
class Job:
    """What is to be simulated."""

    plant: Plant
    wiring: Wiring
    times: Floats
    timeline: Timeline
    initial: Floats  # displacements and velocities, shape (2, n, 3)
    initial_impulses: Floats  # an impulse at the start on each of the plant's inputs
    stored: tuple[str, ...]  # which of "nodes" and "tensions" the run keeps
    approximated: tuple[Approximated, ...]

    @property
    def input_labels(self) -> tuple[str, ...]:
        """Every input of the loop; the timeline's columns count among these."""
        return self.plant.input_labels + self.wiring.extra_inputs

    @property
    def duration(self) -> float:
        return float(self.times[-1] - self.times[0])


def job_of(
    plant: Plant,
    times: Any,
    inputs: Mapping[str, Any] | None,
    controller: Any,
    hardware: Hardware | None,
    initial: Mapping[str, Any] | None,
    store: Iterable[str] | None,
    noise_period: float | None = None,
) -> Job:
    """Check the arguments of ``simulate``, and lay the inputs out in time."""
    inputs = {} if inputs is None else inputs
    if not isinstance(inputs, Mapping):
        raise InputError("inputs must be a mapping from signal names, such as {'ground_x': record}.")
    times = checked_times(times)
    stored = _stored(plant, len(times), store)
    wiring = wire(plant, controller, hardware, inputs)
    curves = curves_of(plant, wiring, times, inputs, noise_period)
    timeline = timeline_of(times, curves, plant.input_labels + wiring.extra_inputs, wiring)
    initial_impulses = np.array(
        [curves[name].initial_impulse if name in curves else 0.0 for name in plant.input_labels]
    )
    by_source = dict(zip(timeline.sources.tolist(), curves.values(), strict=True))
    approximated = tuple(Approximated(k, curve.function) for k, curve in by_source.items() if curve.function)
    start = initial_state(plant, initial)
    return Job(plant, wiring, times, timeline, start, initial_impulses, stored, approximated)


def _stored(plant: Plant, count: int, store: Iterable[str] | None) -> tuple[str, ...]:
    sizes = {"nodes": plant.equilibrium.nodes.size, "tensions": len(plant.structure.pairs)}
    if store is None:
        small = (
            sizes["tensions"] <= _DEFAULT_STORE_MEMBERS
            and count * sum(sizes.values()) <= _DEFAULT_STORE_NUMBERS
        )
        store = sizes if small else ()
    stored = tuple(
        one_of(key, "An entry of store", sizes) for key in ([store] if isinstance(store, str) else store)
    )
    total = count * (sum(sizes[key] for key in stored) + len(plant.output_labels) + len(plant.input_labels))
    if total > _MAX_STORED:
        gigabytes = DOUBLE_BYTES * total / _GIGABYTE
        raise InputError(
            f"This run would keep {gigabytes:.3g} GB, and the limit is 4 GB. Report at fewer times, "
            "or keep fewer outputs."
        )
    return stored


def require_clear_start(job: Job) -> None:
    """Refuse an initial displacement that takes a node far into the floor."""
    if job.initial[0].any():
        rest = job.plant.equilibrium
        remedy = "Lessen its initial displacement."
        require_above_floor(rest.structure, rest.nodes + job.initial[0], remedy, rest.contact_forces.max())
