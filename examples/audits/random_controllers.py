"""Random controllers and hardware for a study."""

import inspect
from dataclasses import replace
from typing import Any

import control
import numpy as np
from description import Case, Curve, Law, Unsuitable
from numpy.random import Generator
from random_structures import between, pick
from truth_model import Model, parse
from truth_run import Motion

import tsgctrl as tsg

DESIGNS = ("lqr", "lqg", "lqi", "hinf", "velocity_feedback")
FUNCTIONS = ("continuous function", "sampled function", "function with state")
CONTROLLERS = ("none", "none", "none", "static gain", "static gain", "high gain", *DESIGNS, *FUNCTIONS)
# Continuous laws whose commands change suddenly, at times that no input marks.
SWITCHED, FEEDFORWARD = "switched function", "delayed feedforward"
MAX_SAMPLES = 400  # in a run; five times as many in a long one


def with_controller(rng: Generator, model: Model, case: Case, open_loop: Motion, kind: str) -> Case:
    """The study with actuators, a controller of this kind, and hardware that has no limits yet."""
    designed = kind in DESIGNS
    sampled = kind in FUNCTIONS[1:] or (
        kind not in (FUNCTIONS[0], SWITCHED, FEEDFORWARD) and rng.random() < 0.55
    )
    period = 2 * np.pi / model.omega[0]
    samples = MAX_SAMPLES * (5 if case.times[-1] > 15 * period else 1) - rng.random()
    dt = max(period / between(rng, 15, 150), case.times[-1] / samples) if sampled else None
    if sampled:
        delay = dt * pick(rng, (0, 0, 1, 2, rng.uniform(0.05, 1), rng.uniform(1, 2.5)))
    else:
        delay = pick(rng, (0, 0, min(period / between(rng, 30, 300), between(rng, 1, 6) / model.omega[-1])))
    bandwidth = pick(rng, (None, between(rng, 3, 50) / period))
    hardware = tsg.Hardware(sample_time=dt, delay=float(delay), bandwidth=bandwidth, antiwindup=False)
    case = replace(case, actuators=_actuators(rng, model, kind), hardware=hardware)
    if set(case.actuators) & set(case.inputs):
        raise Unsuitable
    if designed:
        return _designed(rng, model, case, open_loop, kind)
    if kind == FEEDFORWARD:
        return _feedforward(rng, model, case, open_loop)
    law = _collocated(rng, model, case, kind)
    if kind == SWITCHED:
        start, width = case.times[-1] * rng.uniform(0, 0.4), period * between(rng, 0.05, 0.8)
        bias = between(rng, 0.5, 2) * pick(rng, (-1, 1)) * _static_command(model, case, open_loop)
        return replace(case, law=replace(law, window=(start, start + width), bias=bias), system="object")
    if kind not in FUNCTIONS:
        return replace(case, law=law, system=as_system(law, case.actuators))
    if rng.random() < 0.4:
        sizes = np.array([open_loop.peak(name) for name in law.reads])
        law = replace(law, soft=float((np.abs(law.D) @ sizes).max() * between(rng, 0.1, 1)) or np.inf)
    return replace(case, law=law, system=pick(rng, ("object", "closure")))


def as_system(law: Law, actuators: tuple[str, ...]) -> Any:
    """A linear law as a StateSpace."""
    return control.ss(law.A, law.B, law.C, law.D, law.dt, inputs=list(law.reads), outputs=list(actuators))


def with_limits(rng: Generator, case: Case, unlimited: Motion, kind: str) -> Case:
    """The study with limits near what its actuators do without any, and perhaps with noise."""
    model, limits = unlimited.model, {}
    stroke = max(map(unlimited.peak, case.actuators))
    commands = unlimited.probed[:, [unlimited.place(name) for name in case.actuators]]
    rate = np.abs(np.diff(commands, axis=0)).max() * len(commands) / case.times[-1]
    if not stroke or not rate:
        raise Unsuitable
    if rng.random() < 0.35:
        limits["stroke"] = stroke * between(rng, 0.3, 2)
    if kind == "high gain" or (kind == SWITCHED and rng.random() < 0.7):
        limits["rate"] = rate * between(rng, 0.02, 0.5)
    elif rng.random() < 0.25 and not case.asks_validity:
        limits["rate"] = rate * between(rng, 0.15, 1.5)
    if rng.random() < 0.2 and not case.asks_validity:
        reeled = [at for what, _, at in map(parse, case.actuators) if what == "rest_length"]
        at_rest, share = np.abs(model.tensions[reeled]).max(initial=0.0), between(rng, 0.4, 1.3)
        most = np.abs(np.array(unlimited.tensions)[:, reeled]).max() if reeled else stroke
        force = at_rest + share * (most - at_rest)
        if force > at_rest and (force < model.rigidities[reeled] * model.curves[reeled, 0, 1]).all():
            limits["force"] = force
    if case.hardware.sample_time and rng.random() < 0.4:
        noisy = [name for name in case.law.reads if name[:4] != "ref_" and name not in case.actuators]
        density = between(rng, 0.003, 0.1) * np.sqrt(2 * case.hardware.sample_time)
        # A function is given every output, in an order of the plant's own, so it has one noisy sensor.
        noisy = noisy[:1] if isinstance(case.system, str) else noisy
        limits["noise"] = {name: density * unlimited.rms(name) for name in noisy if unlimited.rms(name)}
        limits["seed"] = int(rng.integers(100))
    return replace(case, hardware=replace(case.hardware, **limits))


def _actuators(rng: Generator, model: Model, kind: str) -> tuple[str, ...]:
    if len(model.semi_active):
        return tuple(f"damper_command[{k}]" for k in model.semi_active)
    count = int(rng.integers(1, 4 if kind in DESIGNS else 3))
    if kind != "high gain" and rng.random() < 0.5:
        is_first = model.together.argmax(axis=1) == np.arange(model.m)
        movable = np.flatnonzero((np.abs(model.stretching).max(axis=1) > 0.1) & is_first)
        return tuple(f"rest_length[{e}]" for e in sorted(rng.permutation(movable)[:count]))
    weights = model.shapes[:, 0] ** 2 + 0.02 * (model.shapes[:, 0] ** 2).max()
    chosen = rng.choice(model.n, min(count, model.n), replace=False, p=weights / weights.sum())
    return tuple(model.name("force", k) for k in sorted(chosen))


def _peak_energy(model: Model, motion: Motion) -> float:
    """Twice the most strain energy at any probe."""
    shifts = motion.probed[:, : model.n]
    return (shifts @ model.stiffness * shifts).sum(axis=1).max()


def _static_command(model: Model, case: Case, open_loop: Motion) -> float:
    """The least command that would store as much energy, on one actuator, as the open loop does."""
    energy = _peak_energy(model, open_loop)
    loads = np.array([model.input_load(name) for name in case.actuators])
    return float(np.sqrt(energy / ((loads @ model.shapes / model.omega) ** 2).sum(axis=1).max()))


def _feedforward(rng: Generator, model: Model, case: Case, open_loop: Motion) -> Case:
    """The study with a gain on a reference alone, which is a pulse far shorter than the delay."""
    end, read = case.times[-1], model.name("disp", 0)
    delay = end * rng.uniform(0.2, 0.6)
    corners = end * rng.uniform(0.02, 0.2) + delay / between(rng, 10, 300) * np.arange(3)
    if len(case.times) > 100:  # The reports are then as close together as the corners.
        corners = case.times[np.searchsorted(case.times, corners[0]) + np.arange(3)]
    count, gain = len(case.actuators), between(rng, 0.5, 3) * _static_command(model, case, open_loop)
    D = np.tile([0.0, gain], (count, 1))
    law = Law(np.zeros((0, 0)), np.zeros((0, 2)), np.zeros((count, 0)), D, (read, f"ref_{read}"))
    return replace(
        case,
        inputs={**case.inputs, law.reads[1]: Curve(corners, np.array([0.0, 1.0, 0.0]), "array")},
        law=law,
        system=as_system(law, case.actuators),
        hardware=replace(case.hardware, delay=delay),
    )


def _collocated(rng: Generator, model: Model, case: Case, kind: str) -> Law:
    """Gains on the motion at each actuator: a dashpot, and perhaps a spring, a mass or an integrator."""
    loads, dt = np.array([model.input_load(name) for name in case.actuators]), case.hardware.sample_time
    used = np.flatnonzero(np.abs(loads).max(axis=0))
    mobility, lowest = ((loads @ model.shapes) ** 2).sum(axis=1), model.omega[0]
    frequency = 1 / np.sqrt(((loads @ model.shapes / model.omega) ** 2).sum(axis=1) / mobility)
    # This command gives each actuator's place a unit deceleration.
    unit = -loads[:, used] / mobility[:, None]
    speed = 2 * between(rng, 0.03, 0.7) * np.minimum(frequency, 0.5 / dt if dt else np.inf)[:, None]
    gains = {"vel": speed * unit * (-0.3 if rng.random() < 0.12 else 1)}
    if kind == "high gain":
        gains = {"disp": between(rng, 3, 12) * lowest**2 * unit, "vel": rng.uniform(1, 3) * lowest * unit}
    elif kind == "function with state" or rng.random() < 0.3:
        gains["disp"] = rng.uniform(-0.3, 1) * lowest**2 * unit
    if kind != "high gain" and (dt or case.hardware.bandwidth) and rng.random() < 0.35:
        gains["accel"] = rng.uniform(-0.3, 0.6) * unit
    reads, D = tuple(model.name(what, k) for what in gains for k in used), np.hstack(list(gains.values()))
    count = len(D)
    if kind != "function with state":
        return Law(np.zeros((0, 0)), np.zeros((0, len(reads))), np.zeros((count, 0)), D, reads)
    integrand = np.hstack([unit * (what == "disp") for what in gains]) * lowest**2 * speed
    leak = pick(rng, (0.0, 0.5)) * lowest
    return Law(
        np.exp(-leak * dt) * np.eye(count),
        between(rng, 0.05, 0.6) * dt * integrand,
        np.eye(count),
        D,
        reads,
        dt,
    )


def _designed(rng: Generator, model: Model, case: Case, open_loop: Motion, kind: str) -> Case:
    """The study with the result of one of tsgctrl's design functions, of which only the matrices are kept."""
    watched = model.name("disp", int(np.argmax(open_loop.root_mean_square[: model.n])))
    size, lowest = open_loop.peak(watched), model.omega[0]
    energy = _peak_energy(model, open_loop)
    effort = between(rng, 0.05, 1)  # of what would store as much energy as the open loop does
    allowed = {watched: size}
    for name in case.actuators:
        allowed[name] = effort * np.sqrt(
            energy / ((model.input_load(name) @ model.shapes / model.omega) ** 2).sum()
        )
    sensors = []
    if kind in ("lqg", "hinf"):
        candidates = [
            model.name(what, k) for what in ("disp", "vel", "accel", "accel") for k in range(model.n)
        ]
        candidates += [f"tension[{e}]" for e in range(model.m)]
        candidates = [name for name in candidates if open_loop.rms(name) > 1e-9]
        sensors = list(dict.fromkeys(pick(rng, candidates) for _ in range(rng.integers(1, 5))))
    shaking = {name: np.abs(curve.values).max() for name, curve in case.inputs.items()}
    plant = tsg.Plant(case.equilibrium, list(case.actuators), disturbances=list(shaking), sensors=sensors)
    linear, options = plant.linearize(), {"allowed": allowed}
    if kind in ("lqg", "hinf"):
        share, quality = between(rng, 0.05, 0.5), between(rng, 0.01, 0.3)
        options["disturbances"] = shaking | {name: share * allowed[name] for name in case.actuators}
        options["noise"] = {name: quality * open_loop.peak(name) for name in sensors}
    elif kind == "lqi":
        options["track"] = {watched: size / lowest * between(rng, 1, 10)}
        if rng.random() < 0.6:
            reference = Curve(case.times[[0, -1]], np.full(2, size * rng.uniform(-0.3, 0.3)), "step")
            case = replace(case, inputs={**case.inputs, f"ref_{watched}": reference})
    elif kind == "velocity_feedback":
        fastest = min(3 * lowest, 0.5 / (case.hardware.sample_time or 1e-30)) * between(rng, 0.1, 1)
        mobilities = {name: ((model.input_load(name) @ model.shapes) ** 2).sum() for name in case.actuators}
        scales = {name: np.abs(model.input_load(name)).max() for name in case.actuators}
        options = {"gain": {name: fastest * scales[name] / mobilities[name] for name in case.actuators}}
    design, aware, discrete = getattr(tsg, kind), rng.random() < 0.5, rng.random() < 0.75
    if aware and "hardware" in inspect.signature(design).parameters:
        options["hardware"] = case.hardware
    elif discrete:
        options["sample_time"] = case.hardware.sample_time
    if model.n > 3 and kind != "velocity_feedback" and rng.random() < 0.2:
        linear = linear.reduce(6)
    system = design(linear, **options)
    if tuple(system.output_labels) != case.actuators:
        raise ValueError("The controller must drive the actuators in their order.")
    matrices = (np.array(part) for part in (system.A, system.B, system.C, system.D))
    direct = system.D[:, [name.startswith(("accel", "tension")) for name in system.input_labels]].any()
    if direct and not (case.hardware.sample_time or case.hardware.bandwidth):
        raise Unsuitable  # The audit's integrator does not solve algebraic loops.
    return replace(case, law=Law(*matrices, tuple(system.input_labels), float(system.dt or 0)), system=system)
