"""The true value of everything that a study can be limited in, with the proof that it has converged."""

from dataclasses import dataclass, replace

import numpy as np
from description import Case
from truth_linear import LinearLoop
from truth_model import Model
from truth_run import Motion, run

Measure = tuple[str, str]  # a field of Requirements, and a signal's name if the field takes one

FIRST_STEP = 0.3  # in radians of the fastest rate
LEAST_STEPS = 1000
RAMP_STEPS = 3  # Any stretch between events gets two steps, so with fewer a refinement might not change it.
REFINEMENT, MAX_REFINEMENTS = 0.47, 4  # Not a half, so that two runs share no instants by which to agree.
CONVERGED = 2e-4  # the most that a measure may move in the last refinement; a fiftieth of the gap to a limit
NUDGE = 1e-9  # a random initial velocity, as a fraction of the peak velocity
SENSITIVE = 1e-4  # motion is chaotic if that moves a measure by this fraction
LONG_RUN, LONG_STEP, LONG_PROBES = 8, 0.5, 2400  # in durations, and in radians
CLEAR_DAMPING = 1e-4  # a pole nearer the axis than this ratio is not called stable or unstable
DECAYED, SUSTAINED = 0.3, 0.98  # the RMS velocity at the end of the long run, over that in its early parts
AT_REST = 1e-4  # of the largest RMS velocity in any part of the long run
LEVEL_GAP = 2e-3  # a level of validity is bracketed to this fraction either way
NEARLY_LINEAR = 0.04  # well under the gap of 10 % that ends the range of validity


@dataclass(frozen=True)
class Truth:
    """What is known of a study. A measure that has not converged is left out."""

    values: dict[Measure, float]
    settles: bool | None  # None where that is not clear
    chaotic: bool = False
    unconverged: tuple[Measure, ...] = ()
    error: float = 0.0  # the most that the last refinement moved any of the values, as a fraction
    valid_below: bool = (
        False  # whether the motion is so nearly linear that only an event can end its validity
    )
    events: tuple[str, ...] = ()


def measures(case: Case, motion: Motion) -> dict[Measure, float]:
    """Every measure of one run that the study puts a limit on."""
    model, (least, most) = motion.model, motion.tensions
    found = {(key, name): getattr(motion, key)(name) for name in case.limited for key in ("peak", "rms")}
    found["utilisation", ""] = motion.utilisation
    if case.law:
        found["stroke", ""] = max(map(motion.peak, case.actuators))
    if model.is_string.any():
        found["min_tension", ""] = least[model.is_string].min()
        found["max_tension", ""] = most[model.is_string].max()
    else:
        moving = np.flatnonzero(most > least)
        for key, forces, member in (("min_tension", least, moving[0]), ("max_tension", most, moving[-1])):
            if abs(forces[member]) > 0.01 * (most - least)[member]:
                found[key, f"tension[{member}]"] = forces[member]
    return {key: float(value) for key, value in found.items()}


def _changes(first: dict[Measure, float], second: dict[Measure, float]) -> dict[Measure, float]:
    return {
        key: abs(first.get(key, np.inf) - value) / (abs(value) or 1e-300) for key, value in second.items()
    }


def find_truth(case: Case) -> Truth:
    """Refine until two runs agree in every measure, then test the sensitivity and the stability."""
    model = Model(case.equilibrium)
    loop = LinearLoop(model, case)
    poles, rate = loop.poles(), loop.spectral_radius
    settles = _settles(model, case, poles, rate)
    ramps = [np.diff(curve.times).min() for name, curve in case.inputs.items() if name[:4] == "ref_"]
    step = min(FIRST_STEP / rate, case.times[-1] / LEAST_STEPS, min(ramps, default=np.inf) / RAMP_STEPS)
    if settles is False or not (motion := run(model, case, step)).bounded:
        return Truth({}, settles)
    values = measures(case, motion)
    size = np.maximum(motion.most, -motion.least)[model.n : 2 * model.n].max()
    nudged = _changes(measures(case, run(model, case, step, nudge=NUDGE * size)), values)
    sensitive = {key for key, change in nudged.items() if not change < SENSITIVE}
    for _ in range(1 if sensitive else MAX_REFINEMENTS):
        coarser, step = values, step * REFINEMENT
        values = measures(case, motion := run(model, case, step))
        changes = _changes(coarser, values)
        if max(changes.values()) < CONVERGED:
            break
    unconverged = tuple(key for key in values if key in sensitive or not changes[key] < CONVERGED)
    values = {key: value for key, value in values.items() if key not in unconverged and motion.bounded}
    error = max((changes[key] for key in values), default=0.0)
    truth = Truth(values, settles, bool(unconverged), unconverged, error, events=_events(case, motion))
    if (
        settles
        and case.law
        and not isinstance(case.system, str)
        and poles is not None
        and model.is_linearizable
    ):
        margins = {"damping": loop.least_damping(poles)}
        if model.n <= 9:  # Beyond that they take longer than the runs do.
            margins |= _disk_margins(loop.disk_margin(poles)) | {"delay_margin": loop.delay_margin()}
        values |= {(key, ""): value for key, value in margins.items() if value}
    if settles and case.asks_validity and not truth.chaotic:
        return _with_validity(model, case, step / REFINEMENT, truth)
    return truth


def _disk_margins(disk: float | None) -> dict[str, float]:
    if disk is None or disk > 1.9:
        # Near 2 the gain margin is unbounded, and the peak is at no finite frequency.
        return {}
    gain, phase = 20 * np.log10((2 + disk) / (2 - disk)), np.degrees(2 * np.arctan(disk / 2))
    return {"disk_margin": disk, "gain_margin": float(gain), "phase_margin": float(phase)}


def _quiet(case: Case) -> Case:
    return replace(case, hardware=replace(case.hardware, noise=None))


def _settles(model: Model, case: Case, poles: np.ndarray | None, rate: float) -> bool | None:
    """Whether the motion dies away, by the poles and by a long run with the inputs held at their last values."""
    ratio = np.nan if poles is None else (-poles.real / np.maximum(np.abs(poles), model.omega[0])).min()
    if not model.is_linearizable:  # The poles then show no growth for sure.
        ratio = abs(ratio)
    if case.law and not isinstance(case.system, str) and ratio < -CLEAR_DAMPING:
        return False
    longer = replace(_quiet(case), times=LONG_RUN * case.times)
    motion = run(model, longer, LONG_STEP / rate, LONG_PROBES)
    if not motion.bounded:
        return False if case.law else None
    velocities = motion.probed[:, model.n : 2 * model.n]
    speeds = np.sqrt((velocities @ model.mass * velocities).sum(axis=1).reshape(LONG_RUN, -1).mean(axis=1))
    if not case.law:
        # A structure by itself is passive, but one that has yielded may be on its way to collapse.
        return True if speeds[-1] < 1.2 * speeds[:2].max() and not _collapses(motion) else None
    if ratio > CLEAR_DAMPING and speeds[-1] < max(DECAYED * speeds[1:3].max(), AT_REST * speeds.max()):
        return True if speeds[-1] < max(0.9 * speeds[-3], AT_REST * speeds.max()) else None
    sustained = speeds[-2:].min() > SUSTAINED * speeds[1:-2].max() and speeds[-1] > 0.5 * speeds[0]
    return False if sustained and (ratio < -CLEAR_DAMPING or speeds[-1] > 2 * speeds[:2].max()) else None


def _collapses(motion: Motion) -> bool:
    """Whether the nodes go on drifting, as on a perfectly plastic member that is overloaded."""
    means = motion.probed[:, : motion.model.n].reshape(2, -1, motion.model.n).mean(axis=1)
    return bool(np.abs(means[1] - means[0]).max() > 0.3 * np.abs(motion.probed[:, : motion.model.n]).max())


def _shares(case: Case, motion: Motion) -> dict[str, float]:
    """How much of the way from the equilibrium to each event a run has gone. It is 1 or more if it happened."""
    model, (fall, rise) = motion.model, motion.of_members(0)
    at_rest, strengths = model.tensions, model.strengths
    buckling = -at_rest * model.rest**2 * model.slenderness
    shares = {
        "slack": (-fall[model.is_string] / at_rest[model.is_string]).max(initial=0.0),
        "yield": max((rise / (strengths - at_rest)).max(), (-fall / (strengths + at_rest)).max()),
        "euler": ((motion.of_members(2)[1] - buckling) / (1 - buckling)).max(),
    }
    shares |= motion.floor_shares
    if case.hardware.stroke:
        shares["saturation"] = max(map(motion.peak, case.actuators)) / case.hardware.stroke
    return shares


def _events(case: Case, motion: Motion) -> tuple[str, ...]:
    return tuple(kind for kind, share in _shares(case, motion).items() if share > 1 - 1e-9)


def _with_validity(model: Model, case: Case, step: float, truth: Truth) -> Truth:
    """Add the multiple of the excitation at which the first event happens, found by proportion from below."""
    hardware, quiet = case.hardware, _quiet(case)
    weaker = (
        model.is_plastic & (model.strengths < model.rigidities * model.curves[:, 0, 1] * (1 - 1e-9))
    ).any()
    if (
        weaker
        or hardware.rate
        or hardware.force
        or (hardware.stroke and (hardware.bandwidth or hardware.delay))
    ):
        return truth  # The event is then not one that the applied signals show.
    small, probes = 1e-3, 400
    linear = run(model, quiet.scaled(small), step, probes)
    scale = small * (1 - LEVEL_GAP) / max(_shares(case, linear).values())
    for _ in range(6):
        below = run(model, case.scaled(scale), step, probes)  # Sensor noise stays as it is, at any scale.
        if not below.bounded or not (share := max(_shares(case, below).values())) > 0:
            return truth
        if abs(share - (1 - LEVEL_GAP)) < LEVEL_GAP / 4:
            break
        scale *= (1 - LEVEL_GAP) / share if share < 1 - 1e-9 else 0.9
    level = scale / (1 - LEVEL_GAP)
    if (
        share > 1 - LEVEL_GAP / 2
        or level > 15
        or not _events(case, run(model, case.scaled(level * 1.003), step))
    ):
        return truth
    below = run(model, quiet.scaled(scale), step, probes) if hardware.noise else below
    gaps = np.abs(below.probed - scale / small * linear.probed).max(axis=0)
    peaks, n = np.abs(below.probed).max(axis=0), model.n
    kinds = [slice(0, n), slice(n, 2 * n), slice(2 * n, 3 * n), slice(3 * n, 3 * n + model.m)]
    kinds += [[below.place(name)] for name in case.plant().output_labels + case.limited]
    nearly_linear = all(gaps[kind].max() <= NEARLY_LINEAR * peaks[kind].max() for kind in kinds)
    return replace(truth, values=truth.values | {("valid_to", ""): float(level)}, valid_below=nearly_linear)
