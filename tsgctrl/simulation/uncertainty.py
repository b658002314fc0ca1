"""The uncertainty of a pass: from its differences with coarser passes, and from what no such difference shows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common.checks import TINY, Flags, Floats
from .accuracy import (
    force_changes,
    force_round_off,
    has_moved,
    is_smooth_small_motion,
    relative_errors,
    relative_force_errors,
)
from .compiled import CompiledModel
from .figures import Figures
from .passes import Pass

# The difference between two passes over the finer one's error, for smooth, small motion. Richardson's 2**order - 1
# would give 3, 15 and 3. The explicit methods get less, since they carry fast modes that are out of phase in both.
_RICHARDSON_DIVISOR = {"verlet": 1, "rk4": 4, "bathe": 3}
# A bound is this multiple of the difference, and of what lies between steps. It then holds if a halving removes
# a third of the error or more.
_SAFETY = 2
# A peak or an RMS can agree between two passes by chance while their histories do not, so it is bounded by the
# difference of the histories. That is mostly a drift in phase, which changes such figures little, so the likely
# error counts only this share of it, and no more than the figure's spread over three passes.
_LIKELY_SHARE = 0.1
# Histories that do not converge would make every figure wholly uncertain. Once there are three passes, the
# bound is at most this multiple of a figure's spread over them, or this fraction of the signal's amplitude if
# that is more.
_SPREADS, _SENSITIVE_SCATTER = 3, 0.2
# Vibration that was damped out is known as the root of a sum of squared amplitudes. Several modes together peak
# at about this multiple of it.
_CREST_FACTOR = 2
# Bathe's stages see a kick to the velocity of a fast mode only divided by about this fraction of ``ω h``, so a
# bound is raised by as much. The cap leaves out faster modes, in which a given kick does ever less.
_KICK_FRACTION, _MAX_KICK_FACTOR = 0.15, 30.0
# A force that its cap sets doubles from pass to pass. With a change below this fraction, the rest of its growth is
# about as much again, which the bounds hold. One below the second fraction of the members' is zero by symmetry.
_CAPPED_CHANGE, _NEGLIGIBLE_FORCE = 0.15, 1e-10
# A creep above the first fraction of its nodes' motion must fall to the second of itself in each pass. The rest
# is then twice the fall at most, which the bounds hold. It halves once the force no longer depends on the cap.
_LARGE_CREEP, _CREEP_RATIO = 0.02, 2 / 3
_EVEN_FALL = 0.1  # two ratios that agree to this fraction show a creep in proportion to a power of the step
_GROWING_CHANGE = 2e-3  # of a peak: smaller steps may grow by chance, as they do where a force has a kink


class Errors(NamedTuple):
    """The likely errors of a pass, as fractions of peaks, and the bound on each of its figures."""

    histories: Floats  # of each monitored signal at single times
    signals: Floats  # of its peak and its RMS
    members: Floats  # of each member's extreme forces
    bounds: Figures


def measured_errors(compiled: CompiledModel, passes: Sequence[Pass], highest: float) -> Errors:
    """The errors of the last of two or three ever finer passes. ``highest`` is the top frequency, in rad/s.

    This is Richardson's error estimate [1]_, applied to whole runs: for a method of order ``p``, the error of the
    finer pass is its difference from the coarser one over ``2**p - 1``. Smaller divisors are used for the explicit
    methods, and none where the motion is not smooth and small.

    References
    ----------
    .. [1] E. Hairer, S. P. Norsett and G. Wanner, "Solving Ordinary Differential Equations I: Nonstiff
       Problems", 2nd ed., Springer, 1993.
    """
    coarse, fine, count = passes[-2], passes[-1], len(compiled.monitored)
    regular = coarse.plan.method == fine.plan.method and is_smooth_small_motion(compiled, fine)
    divisor = _RICHARDSON_DIVISOR[fine.plan.method] if regular and not fine.has_switched else 1
    gaps = np.abs(fine.checkpoints - coarse.checkpoints)
    worst = gaps.max(axis=0)
    worst[:count] = np.maximum(worst[:count], _peaks(fine.monitored - coarse.monitored))
    drifts = _by_figure(compiled, fine, worst, np.sqrt((gaps[:, :count] ** 2).mean(axis=0)))
    likely, bounds = [], []
    for k, amplitude in enumerate(_amplitudes(compiled, fine)):
        values = np.array([each.envelope[k] for each in passes])
        change = np.abs(values[-1] - values[-2])
        spread = np.ptp(values, axis=0) if len(passes) > 2 else np.inf
        scatter = np.maximum(_SPREADS * spread, _SENSITIVE_SCATTER * amplitude)
        likely.append(np.maximum(change / divisor, np.minimum(_LIKELY_SHARE * drifts[k] / divisor, spread)))
        bounds.append(np.maximum(_SAFETY * change, np.minimum(_SAFETY * drifts[k], scatter)))
    peaks = np.maximum(_peaks(fine.monitored), _peaks(fine.checkpoints[:, :count]))
    histories = relative_errors(compiled, compiled.monitored, worst[:count] / divisor, peaks, fine)
    errors = _with_unseen(compiled, fine, highest, histories, Figures(*likely), Figures(*bounds))
    return unknown(compiled, errors) if _is_capped(compiled, passes) else errors


def unknown(compiled: CompiledModel, errors: Errors) -> Errors:
    """The errors of a pass whose regularized forces were not seen to converge, so that nothing has a bound."""
    errors.histories[: compiled.judged] = np.inf
    return errors._replace(bounds=Figures(*(np.full_like(each, np.inf) for each in errors.bounds)))


def _is_capped(compiled: CompiledModel, passes: Sequence[Pass]) -> bool:
    """Whether the cap on a regularized force still shapes the motion, so that differences bound nothing.

    That shows in a creep that does not fall, in the force itself, in the energy that it misses, or in a figure
    that changes ever more.
    """
    at, fine = compiled.regularized, passes[-1]
    if not len(at) or not has_moved(compiled, fine):
        return False
    if ((fine.creep_shares > _LARGE_CREEP) & ~_creep_vanishes(passes)).any():
        return True
    before, after = (np.array([each.figures.peak[at], each.figures.rms[at]]) for each in passes[-2:])
    is_noise = after[0] <= _NEGLIGIBLE_FORCE * force_changes(compiled, fine).max()
    is_changing = (np.abs(after - before) > _CAPPED_CHANGE * after).any(axis=0) & ~is_noise
    if is_changing.any() or fine.energy_gain > _CAPPED_CHANGE:
        return True
    if len(passes) < 3:
        return False
    steps = [np.diff(values, axis=0) for values in zip(*(each.figures for each in passes), strict=True)]
    growing = Figures(*(np.abs(new) * (new * old > 0) * (np.abs(new) > np.abs(old)) for old, new in steps))
    is_growing = (growing.rms[at] > _GROWING_CHANGE * after[1]) & ~is_noise
    worst = np.concatenate(relative_figure_errors(compiled, growing, fine)).max()
    return bool(worst > _GROWING_CHANGE or is_growing.any())


def _creep_vanishes(passes: Sequence[Pass]) -> Flags:
    """Which parts' creep has twice fallen by the same ratio. An uneven fall may leave a share that stays."""
    creeps = np.array([each.creep[:, 0] for each in passes])
    ratios = creeps[1:] / (creeps[:-1] + TINY)
    is_even = np.ptp(ratios, axis=0) <= _EVEN_FALL * ratios[-1]
    return is_even & ((ratios <= _CREEP_RATIO).sum(axis=0) == 2)


def assumed_errors(compiled: CompiledModel, result: Pass, highest: float, bound: float) -> Errors:
    """The errors of a single pass, given a bound as a fraction of every signal's amplitude.

    Its likely errors are only those that the pass has measured itself.
    """
    amplitudes = _amplitudes(compiled, result)
    return _with_unseen(
        compiled,
        result,
        highest,
        np.zeros(len(compiled.monitored)),
        Figures(*map(np.zeros_like, amplitudes)),
        Figures(*(bound * each for each in amplitudes)),
    )


def disagreement(compiled: CompiledModel, coarse: Figures, fine: Pass) -> float:
    """The largest difference between the figures of an earlier pass and of this one, as a fraction of a peak."""
    gaps = Figures(*(np.abs(first - second) for first, second in zip(coarse, fine.figures, strict=True)))
    return float(np.concatenate(relative_figure_errors(compiled, gaps, fine)).max())


def _with_unseen(
    compiled: CompiledModel, result: Pass, highest: float, histories: Floats, likely: Figures, bounds: Figures
) -> Errors:
    """Add what two passes can both miss: extremes between steps, vibration that is damped out, and round-off.

    An error in the energy balance adds the same fraction of the amplitude to every bound. Where a law is
    regularized, the energy that the run has gained is a likely error too: see ``elements/dampers.py``.
    """
    count, rms = len(compiled.monitored), result.figures.rms
    kicks = _KICK_FRACTION * highest * result.longest_step if result.plan.method == "bathe" else 1.0
    steps = Figures(*(np.abs(a - b) for a, b in zip(result.envelope, result.figures, strict=True)))
    steps = _by_figure(compiled, result, np.r_[steps.peak, steps.least], steps.rms)._replace(most=steps.most)

    def total(seen: Figures, factor: float, round_off: Floats | float) -> Figures:
        lost = factor * result.damped_out * has_moved(compiled, result)
        extremes = _CREST_FACTOR * lost
        extremes[count:] += round_off
        unseen = _by_figure(compiled, result, extremes, np.hypot(rms, lost[:count] / np.sqrt(2)) - rms)
        return Figures(*(a + b + c for a, b, c in zip(seen, steps, unseen, strict=True)))

    bounds = Figures(*(a + (_SAFETY - 1) * b for a, b in zip(bounds, steps, strict=True)))
    bounds = total(bounds, float(np.clip(kicks, 1.0, _MAX_KICK_FACTOR)), force_round_off(compiled))
    imbalance = result.energy_error * has_moved(compiled, result)
    bounds = Figures(*(a + imbalance * b for a, b in zip(bounds, _amplitudes(compiled, result), strict=True)))
    if len(compiled.regularized):
        histories = np.maximum(histories, result.energy_gain * has_moved(compiled, result))
    histories[compiled.judged :] = 0.0
    return Errors(histories, *relative_figure_errors(compiled, total(likely, 1.0, 0.0), result), bounds)


def _by_figure(compiled: CompiledModel, result: Pass, of_watched: Floats, of_rms: Floats) -> Figures:
    """The errors in all the figures, from that in each watched signal and in each RMS."""
    figures, rest = result.figures, compiled.job.plant.equilibrium
    of_signals, of_members = np.split(of_watched, [len(compiled.monitored)])
    per_newton = np.maximum(1 / rest.euler_loads, figures.buckling / np.maximum(-figures.least, TINY))
    largest = np.maximum(np.maximum(figures.most, -figures.least), TINY)
    return Figures(
        of_signals,
        of_rms,
        of_members,
        of_members,
        of_members * per_newton,
        figures.ductility * of_members / largest,
    )


def _amplitudes(compiled: CompiledModel, result: Pass) -> Figures:
    """How far the motion moves each figure from its value at rest."""
    figures = result.figures
    return _by_figure(compiled, result, np.r_[figures.peak, force_changes(compiled, result)], figures.rms)


def relative_figure_errors(compiled: CompiledModel, errors: Figures, result: Pass) -> tuple[Floats, Floats]:
    """The worst relative error in the figures of each monitored signal, and of each member."""
    names, figures = compiled.monitored, result.figures
    scaled_rms = errors.rms * figures.peak / np.maximum(figures.rms, TINY)
    signals = relative_errors(compiled, names, np.maximum(errors.peak, scaled_rms), figures.peak, result)
    signals[compiled.judged :] = 0.0
    return signals, relative_force_errors(compiled, np.maximum(errors.least, errors.most), result)


def _peaks(values: Floats) -> Floats:
    return np.abs(np.ascontiguousarray(values.T)).max(axis=1)
