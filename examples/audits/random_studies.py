"""Seeded random studies. Study k depends on seed k alone, and on the controller that tsgctrl designs for it."""

import warnings
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from description import Case, Curve, Unsuitable
from numpy.random import Generator
from random_controllers import CONTROLLERS, FEEDFORWARD, FUNCTIONS, SWITCHED, with_controller, with_limits
from random_structures import (
    DAMPINGS,
    MATERIALS,
    ON_FLOOR,
    SHAPES,
    WITH_CABLES,
    between,
    draw_structure,
    pick,
)
from truth_linear import LinearLoop
from truth_model import Model
from truth_run import Motion, run

import tsgctrl as tsg

EXCITATIONS = ("step", "pulse", "record", "initial")
DAMPERS = ("linear", "power law", "semi-active")  # The last are the actuators.
LOOPS = ("stable",) * 4 + ("any", "unstable")  # by their poles; limits may keep a stable one from settling
MAX_STRUCTURES, CONTROLLERS_PER_STRUCTURE, STRUCTURES_FOR_UNSTABLE = 200, 4, 4
NEUTRAL, CLEARLY_UNSTABLE = 1e-6, 1e-3  # damping ratios: the least of a stable loop, and a negative one
PILOT_STEP, PILOT_PROBES = 1.0, 300  # in radians of the fastest rate; the pilot runs only set sizes
SIGNIFICANT = 0.02  # of the largest of its kind: smaller signals get no limit
# Under these forms of damping the highest modes ring on, and the implicit method needs far more time to follow
# them than an explicit one. Such studies are shorter by this factor, which keeps the audit to minutes.
RINGING, IMPLICIT_COST = ("none", "mass", "heavy", "matrix"), 5
HARDWARE = ("stroke", "rate", "force", "bandwidth", "sample_time", "delay", "noise")


class Span(NamedTuple):
    """How long a study is. Its work is the fastest rate times the duration times the free coordinates."""

    periods: tuple[float, float]  # of the lowest mode
    most_work: float
    shapes: tuple[str, ...] = tuple(SHAPES)
    least_ratio: float = 1.0  # of the highest frequency to the lowest


SPANS = {
    "short": Span((1.5, 15), 3e4),
    "long": Span((20, 500), 1e4, ("hanger", "chain", "net", "mast")),
    "stiff": Span((1.5, 15), 5e4, ("hanger", "chain", "mast"), least_ratio=100),
    "in Python": Span((1.5, 8), 1.5e3, ("hanger", "chain", "net", "mast", "truss", "prism")),
}


def draw(seed: int, controller: str | None = None) -> Case:
    """The study of this seed, with a kind of controller that is given or drawn.

    Its kinds are drawn first, so that those which are hard to draw are not rarer.
    """
    rng = np.random.default_rng(seed)
    drawn, span = pick(rng, CONTROLLERS), pick(rng, ("short",) * 4 + ("long", "stiff"))
    controller = controller or {5: SWITCHED, 9: FEEDFORWARD}.get(seed % 13, drawn)
    # Such a function is called at every evaluation, and such a delay must fit the truth's ring.
    span = "in Python" if controller in (FUNCTIONS[0], SWITCHED, FEEDFORWARD) else span
    methods = (None, None, "rk4", "verlet" if controller == "none" else "explicit")
    method = "implicit" if seed % 4 == 0 else pick(rng, methods)
    wanted, asks_validity, few = pick(rng, LOOPS), rng.random() < 0.4, rng.random() < 0.3
    has_dampers = seed % 7 == 3 and hasattr(tsg, "Dampers")  # The first release has none.
    parts = {2: WITH_CABLES, 4: ON_FLOOR}.get(seed % 11) if hasattr(tsg, "Floor") else None
    span = "short" if parts and span == "stiff" else span
    if controller in (SWITCHED, FEEDFORWARD):
        wanted, asks_validity = "stable" if controller == SWITCHED else "any", False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tsg.TsgWarning)
        for attempt in range(MAX_STRUCTURES):
            rng = np.random.default_rng([seed, attempt])
            if attempt % 3 == 0:
                kinds = parts or SPANS[span].shapes, MATERIALS, DAMPINGS, EXCITATIONS
                keys = "shape", "material", "damping", "excitation"
                labels = {key: pick(rng, choices) for key, choices in zip(keys, kinds, strict=True)}
                labels |= {"span": span, "controller": controller, "dampers": "none"}
            wanted = "any" if wanted == "unstable" and attempt >= STRUCTURES_FOR_UNSTABLE else wanted
            with suppress(Unsuitable, tsg.TsgError):
                case, motion = _open_loop(rng, labels, method)
                refused = method == "verlet" and (
                    labels["damping"] == "matrix" or has_dampers or parts == ON_FLOOR
                )
                case = replace(
                    case,
                    method="explicit" if refused else method,
                    asks_validity=asks_validity,
                    few_limits=few,
                )
                if has_dampers:
                    case, motion = _with_dampers(rng, case, motion)
                if controller != "none":
                    case, motion = _closed_loop(rng, case, motion, wanted)
                hardware = "+".join(key for key in HARDWARE if getattr(case.hardware, key)) or "ideal"
                limited = _significant(rng, motion)
                labels |= {"hardware": hardware, "reports": str(len(case.times))}
                return replace(case, limited=limited, outputs=limited[:1], labels=labels)
    raise RuntimeError(f"Seed {seed} gave no usable study in {MAX_STRUCTURES} draws.")


def _open_loop(rng: Generator, labels: dict[str, str], method: str | None) -> tuple[Case, Motion]:
    """A structure under an excitation that takes it from a tenth of the way to its first event to well past it."""
    span = SPANS[labels["span"]]
    if method == "implicit" and labels["damping"] in RINGING:
        span = span._replace(most_work=span.most_work / IMPLICIT_COST)

    def fits(model: Model) -> bool:
        ratio = model.omega[-1] / model.omega[0]
        return span.least_ratio <= ratio < span.most_work / (2 * np.pi * span.periods[0] * model.n)

    equilibrium = draw_structure(rng, labels, fits)
    model = Model(equilibrium)
    period, fastest = 2 * np.pi / model.omega[0], LinearLoop(model, Case(equilibrium, [])).spectral_radius
    longest = min(span.periods[1], span.most_work / (model.n * fastest * period))
    if longest < span.periods[0]:
        raise Unsuitable
    duration = period * between(rng, span.periods[0], longest)
    times = np.linspace(0, duration, pick(rng, (3, 11, 21, 101, 401, 1001)))
    case = _excited(rng, model, Case(equilibrium, times, labels=labels), labels["excitation"])
    case = case.scaled(1e-3 / _severity(_pilot(model, case)))  # The first guess may be far from linear.
    severity = pick(rng, (between(rng, 0.1, 1), between(rng, 0.7, 2.5)))
    case = case.scaled(severity / _severity(_pilot(model, case)))
    return case, _pilot(model, case)


def _with_dampers(rng: Generator, case: Case, plain: Motion) -> tuple[Case, Motion]:
    """The study with one or two dampers, each of which has a damping ratio of 2 to 50 % at its peak speed."""
    model, rest, groups = plain.model, case.equilibrium, []
    is_open = case.labels["controller"] == "none"
    kind = case.labels["dampers"] = pick(rng, DAMPERS[: 2 if is_open else None])
    for k in range(rng.integers(1, 3)):
        pair = rng.permutation(len(rest.nodes))[:2]
        parting = model.parting_of(rest.nodes, pair)
        speed = np.abs(plain.probed[:, model.n : 2 * model.n] @ parting).max()
        if speed <= SIGNIFICANT * np.abs(plain.probed[:, model.n : 2 * model.n]).max():
            raise Unsuitable
        exponent = between(rng, 0.35, 2) if kind == "power law" else 1
        coefficient = 2 * between(rng, 0.02, 0.5) * model.omega[0] / ((parting @ model.shapes) ** 2).sum()
        coefficient *= speed ** (1 - exponent)
        bounds = (
            (rng.uniform(0, 0.3) * coefficient, 1, 2 * coefficient)
            if kind == DAMPERS[2]
            else (coefficient, exponent)
        )
        groups.append(tsg.Dampers(f"damper{k}", [pair], *bounds))
    rest = replace(rest, structure=rest.structure.replace(dampers=groups))
    case = replace(case, equilibrium=rest, asks_validity=case.asks_validity and kind == DAMPERS[0])
    return case, _pilot(Model(rest), case)


def _closed_loop(rng: Generator, plain: Case, motion: Motion, wanted: str) -> tuple[Case, Motion]:
    """The study with a controller whose loop is stable, unstable or either, as wanted."""
    model, kind, span = motion.model, plain.labels["controller"], SPANS[plain.labels["span"]]
    for _ in range(CONTROLLERS_PER_STRUCTURE):
        with suppress(Unsuitable, tsg.TsgError):
            case = with_controller(rng, model, plain, motion, kind)
            loop = LinearLoop(model, case)
            poles = loop.poles()
            growth = 0.0 if poles is None else (poles.real / np.maximum(np.abs(poles), model.omega[0])).max()
            unwanted = {"stable": growth > -NEUTRAL, "any": False, "unstable": growth < CLEARLY_UNSTABLE}
            if unwanted[wanted] or loop.spectral_radius * case.times[-1] * model.n > 1.5 * span.most_work:
                continue
            if growth > -NEUTRAL and kind != FEEDFORWARD:
                return case, motion
            closed = _pilot(model, case)
            return with_limits(rng, case, closed, kind), closed
    raise Unsuitable


def _pilot(model: Model, case: Case) -> Motion:
    motion = run(model, case, PILOT_STEP / LinearLoop(model, case).spectral_radius, PILOT_PROBES)
    if not motion.bounded:
        raise Unsuitable
    return motion


def _severity(motion: Motion) -> float:
    """The largest share of the way to slack, a kink, a strength, slip or a tenth of a member's length."""
    model, (fall, rise) = motion.model, motion.of_members(0)
    most = np.minimum(model.strengths, model.rigidities * model.curves[:, 0, 1])
    shares = [rise / (most - model.tensions), -fall / (model.tensions + most * ~model.is_string)]
    travel = np.maximum(motion.most, -motion.least)[: model.n].max() / (0.1 * model.lengths.min())
    if not (severity := max(np.max(shares), travel, *motion.floor_shares.values())) > 0:
        raise Unsuitable
    return float(severity)


def _excited(rng: Generator, model: Model, case: Case, kind: str) -> Case:
    """The study with one or two inputs or initial values, each small."""
    period, end, inputs, initial = 2 * np.pi / model.omega[0], case.times[-1], {}, {}
    for coordinate in rng.permutation(model.n)[: rng.integers(1, 3)]:
        travel = 1e-6 * rng.uniform(0.3, 1) * pick(rng, (-1, 1))
        force = travel / ((model.shapes[coordinate] / model.omega) ** 2).sum()
        name, size = model.name("force", coordinate), force
        if kind == "record" or rng.random() < 0.3:
            name, size = f"ground_{'xyz'[model.free[coordinate] % 3]}", force / model.nodal_masses[coordinate]
        if kind == "step":
            inputs[name] = Curve(np.array([0, end]), np.full(2, size), "step")
        elif kind == "pulse":
            start, width = end * rng.uniform(0, 0.3), min(period * between(rng, 0.03, 1), end / 2)
            corners, form = start + width * np.array([0, rng.uniform(0.2, 0.8), 1]), "function"
            if len(case.times) > 20 and rng.random() < 0.5:
                at = np.searchsorted(case.times, corners[0]) + np.arange(3) * max(
                    1, int(width / 2 / case.times[1])
                )
                corners, form = case.times[at], "array"
            inputs[name] = Curve(corners, np.array([0, size, 0]), form)
        elif kind == "record":
            count, length = int(rng.integers(30, 300)), end * rng.uniform(0.4, 0.9)
            samples = np.convolve(rng.normal(size=count), np.hanning(rng.integers(3, 12)), "same")
            samples *= np.sin(np.linspace(0, np.pi, count)).round(12)
            inputs[name] = Curve(length / count * np.arange(count), size * samples, "record")
        else:
            what = pick(rng, ("disp", "vel"))
            speed = np.sqrt(force / travel / model.nodal_masses[coordinate])
            initial[model.name(what, coordinate)] = travel * (speed if what == "vel" else 1)
    if kind == "initial":  # An output-feedback design needs a disturbance to be designed against.
        inputs[name] = Curve(np.array([0, period / 4, period / 2]), np.array([0, size / 10, 0]))
    return replace(case, inputs=inputs, initial=initial)


def _significant(rng: Generator, motion: Motion) -> tuple[str, ...]:
    """A displacement, and at random some of a velocity, an acceleration, a tension and a contact."""
    model, chosen = motion.model, []
    groups = [[model.name(kind, k) for k in range(model.n)] for kind in ("disp", "vel", "accel")]
    contacts = [name for name in model.foot_signals if name.startswith("contact")]
    for names in filter(None, [*groups, [f"tension[{e}]" for e in range(model.m)], contacts]):
        peaks = np.array([motion.peak(name) for name in names])
        name = names[pick(rng, np.flatnonzero(peaks >= SIGNIFICANT * peaks.max()))]
        if not chosen or rng.random() < 0.45:
            chosen.append(name)
    return tuple(chosen)
