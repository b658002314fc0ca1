"""What the error of a pass is relative to, and the kinds of motion that decide how it converges."""

from typing import cast

import numpy as np

from ..common.checks import Floats
from ..elements.catalogue import nonlinearities_of
from ..signals.kind import OutputKind, Scales, SignalKind
from ..signals.names import kind_of, quantity_of
from .compiled import CompiledModel
from .passes import Pass

# Displacements above this fraction of the structure's extent change the geometry, and with it the modes.
_SMALL_MOTION = 0.2

# A signal's error is relative to at least this fraction of the largest peak of its kind, so that one that
# hardly moves does not set the step.
_SMALL_SIGNAL = 0.1

# Round-off, which no shorter step removes. The values are orders of magnitude: each must lie above machine
# epsilon, and far below any error that matters.
_NO_MOTION = 1e-12  # of the structure's extent: a run whose peak displacement is less has not moved
_POSITION_ROUND_OFF = 1e-14  # in a displacement, relative to the extent
_ACCUMULATED_ROUND_OFF = 1e-10  # what many steps add to that, relative to the peak displacement
_STRAIN_ROUND_OFF = 1e-15  # in a strain, and so in a member's force relative to its axial stiffness EA
_PEAK_STRAIN_ROUND_OFF = 4e-15  # the same at its worst over a run, which is what the user is warned of
# A signal whose peak is within this multiple of its round-off is not judged. One that is zero by symmetry holds
# nothing but round-off, summed over many steps.
_ROUND_OFF_MARGIN = 30


def round_off_error(compiled: CompiledModel, result: Pass) -> float:
    """The round-off in the stiffest member's force, as a fraction of the largest change in any member's force.

    It is zero if no output shows that round-off, or if no force changes by more.
    """
    forces = any(kind.shows_force_noise for kind in _output_kinds(compiled))
    if not forces or not has_moved(compiled, result):
        return 0.0
    change, round_off = force_changes(compiled, result).max(), force_round_off(compiled).max()
    return float(round_off / change) if change > round_off else 0.0


def is_smooth_small_motion(compiled: CompiledModel, result: Pass) -> bool:
    """Whether the motion is smooth and small, so that it is taken not to amplify small errors."""
    return (
        is_smooth(compiled, result)
        and result.peak_displacement < _SMALL_MOTION * compiled.job.plant.structure.extent
    )


def is_smooth(compiled: CompiledModel, result: Pass) -> bool:
    """Whether the run met no slack, saturation or kink in an elastic member law or a damper's, and interpolated
    no delay.

    Yielding counts as smooth here, and passing Euler's load changes no force.
    """
    state, wiring, run = compiled.job.plant.equilibrium, compiled.job.wiring, result.run
    member_law = state.member_law
    if nonlinearities_of(state.structure):
        return False
    if len(member_law.drops) and run.min_tensions is not None and run.max_tensions is not None:
        kinked = np.maximum(-run.min_tensions, run.max_tensions) > member_law.elastic * member_law.limits[0]
        if (kinked & ~member_law.plastic).any():
            return False
    return all(event.kind in ("yield", "euler") for event in run.events) and not wiring.continuous_delay


def _output_kinds(compiled: CompiledModel) -> list[OutputKind]:
    plant = compiled.job.plant
    return [cast(OutputKind, kind_of(name, plant)) for name in plant.output_labels]


def force_round_off(compiled: CompiledModel) -> Floats:
    """The round-off in each member's force at its worst over a run, in N."""
    return _PEAK_STRAIN_ROUND_OFF * compiled.job.plant.equilibrium.member_law.stiffest


def force_changes(compiled: CompiledModel, result: Pass) -> Floats:
    """The largest change in each member's force, in N."""
    at_rest = compiled.job.plant.equilibrium.tensions
    return np.maximum(result.figures.most - at_rest, at_rest - result.figures.least)


def relative_force_errors(compiled: CompiledModel, errors: Floats, result: Pass) -> Floats:
    """Each error in a member's extreme force, less its round-off, over the largest change in any member's force.

    A member whose whole force is less than that change is measured against its own force, down to a fraction.
    """
    change, round_off = force_changes(compiled, result).max(), force_round_off(compiled).max()
    if not has_moved(compiled, result) or change < _ROUND_OFF_MARGIN * round_off:
        return np.zeros(len(errors))
    own = np.maximum(result.figures.most, -result.figures.least)
    return np.maximum(errors - round_off, 0.0) / np.clip(own, _SMALL_SIGNAL * change, change)


def has_moved(compiled: CompiledModel, result: Pass) -> bool:
    """Whether any node has moved by more than round-off."""
    return bool(result.peak_displacement >= _NO_MOTION * compiled.job.plant.structure.extent)


def relative_errors(
    compiled: CompiledModel, names: tuple[str, ...], errors: Floats, peaks: Floats, result: Pass
) -> Floats:
    """Each error less its round-off, over the signal's peak or a fraction of the largest peak of its kind."""
    state, peaks = compiled.job.plant.equilibrium, peaks.copy()
    if not has_moved(compiled, result):
        return np.zeros(len(names))
    length, force = (
        _POSITION_ROUND_OFF * state.structure.extent + _ACCUMULATED_ROUND_OFF * result.peak_displacement,
        _STRAIN_ROUND_OFF * state.member_law.stiffest.max(),
    )
    masses = state.structure.nodal_masses
    acceleration = force / masses[masses > 0].min()
    speed = length / compiled.job.duration + np.sqrt(acceleration * _STRAIN_ROUND_OFF * state.lengths.max())
    floors = Scales(length, speed, acceleration, force)
    plant = compiled.job.plant
    rows = [cast(SignalKind, kind_of(name, plant)) for name in names]
    round_off = np.array([row.scale(floors, state) for row in rows])
    pooled = [
        getattr(row, "pooled", name not in plant.signals) for name, row in zip(names, rows, strict=True)
    ]
    kinds = np.where(pooled, [quantity_of(name) for name in names], "")
    for kind in set(kinds) - {""}:
        own = kinds == kind
        peaks[own] = np.maximum(peaks[own], _SMALL_SIGNAL * peaks[own].max())
    return np.where(
        peaks > _ROUND_OFF_MARGIN * round_off, np.maximum(errors - round_off, 0.0), 0.0
    ) / np.maximum(peaks, round_off)
