"""Seeded random studies. Study k depends on seed k alone, and on the controller that tsgctrl designs for it."""

import warnings
from dataclasses import replace

import numpy as np
from description import Case, Curve, Unsuitable
from numpy.random import Generator
from random_controllers import CONTROLLERS, FUNCTIONS, with_controller, with_limits
from random_structures import DAMPINGS, MATERIALS, SHAPES, between, draw_structure, pick
from truth_linear import LinearLoop
from truth_model import Model
from truth_run import Motion, run

import tsgctrl as tsg

EXCITATIONS = ("step", "pulse", "record", "initial")
LOOPS = ("stable",) * 4 + (
    "any",
    "unstable",
)  # by their poles; limits may still keep a stable one from settling
MAX_DRAWS, DRAWS_PER_KIND, DRAWS_FOR_UNSTABLE = 400, 6, 24
CLEARLY_UNSTABLE = 1e-3  # a negative damping ratio
PILOT_STEP, PILOT_PROBES = 1.0, 300  # in radians of the fastest rate; the pilot runs only set sizes
# The fastest rate times the duration, in radians, sets what a study costs. A structure of few coordinates may
# have the most, and a Python function that is called at every evaluation the least.
MOST_PHASE, MOST_WORK, MOST_PHASE_IN_PYTHON = 1.5e4, 3e4, 300.0
LEAST_PERIODS = 1.5
SIGNIFICANT = 0.02  # of the largest of its kind: smaller signals get no limit


def draw(seed: int) -> Case:
    """The study of this seed. Its kinds are drawn first, so that those which are hard to draw are not rarer."""
    rng = np.random.default_rng(seed)
    controller = pick(rng, CONTROLLERS)
    methods = (None, None, "rk4", "verlet" if controller == "none" else "explicit")
    method = "implicit" if seed % 4 == 0 else pick(rng, methods)
    wanted, asks_validity = pick(rng, LOOPS), rng.random() < 0.4
    for attempt in range(MAX_DRAWS):
        if attempt % DRAWS_PER_KIND == 0:
            kinds = {
                "shape": list(SHAPES),
                "material": MATERIALS,
                "damping": DAMPINGS,
                "excitation": EXCITATIONS,
            }
            labels = {key: pick(rng, choices) for key, choices in kinds.items()} | {"controller": controller}
        wanted = "any" if wanted == "unstable" and attempt >= DRAWS_FOR_UNSTABLE else wanted
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", tsg.TsgWarning)
                case = _attempt(np.random.default_rng([seed, attempt]), labels, wanted, asks_validity)
            return replace(case, method=method)
        except (Unsuitable, tsg.TsgError):
            continue
    raise RuntimeError(f"Seed {seed} gave no usable study in {MAX_DRAWS} draws.")


def _attempt(rng: Generator, labels: dict[str, str], wanted: str, asks_validity: bool) -> Case:
    equilibrium, kind = draw_structure(rng, labels), labels["controller"]
    model = Model(equilibrium)
    period, most_phase = 2 * np.pi / model.omega[0], min(MOST_PHASE, MOST_WORK / model.n)
    most_phase = MOST_PHASE_IN_PYTHON if kind == FUNCTIONS[0] else most_phase
    fastest = LinearLoop(model, Case(equilibrium, np.zeros(0))).spectral_radius
    duration = min(period * between(rng, 2, 15), most_phase * rng.uniform(0.7, 1) / fastest)
    if duration < LEAST_PERIODS * period:
        raise Unsuitable
    times = np.linspace(0, duration, pick(rng, (3, 11, 21, 101, 401, 1001)))
    case = _excited(rng, model, Case(equilibrium, times, asks_validity=asks_validity), labels["excitation"])
    case = case.scaled(1e-3 / _severity(_pilot(model, case)))  # The first guess may be far from linear.
    case = case.scaled(
        pick(rng, (between(rng, 0.1, 1), between(rng, 0.7, 2))) / _severity(_pilot(model, case))
    )
    motion = _pilot(model, case)
    if kind != "none":
        case = with_controller(rng, model, case, motion, kind)
        loop = LinearLoop(model, case)
        poles = loop.poles()
        grows = poles is None or poles.real.max() > -1e-6 * model.omega[0]
        growth = 0.0 if poles is None else (poles.real / np.abs(poles)).max()
        unwanted = {"stable": grows, "any": False, "unstable": growth < CLEARLY_UNSTABLE}[wanted]
        if unwanted or loop.spectral_radius * duration > 1.5 * most_phase:
            raise Unsuitable
        motion = motion if grows else _pilot(model, case)
        case = case if grows else with_limits(rng, case, motion, kind)
    limited = _significant(rng, motion)
    hardware = ["stroke", "rate", "force", "bandwidth", "sample_time", "delay", "noise"]
    hardware = [key for key in hardware if getattr(case.hardware, key)]
    labels = labels | {"hardware": "+".join(hardware) or "ideal", "reports": str(len(times))}
    return replace(case, limited=limited, outputs=limited[:1], labels=labels)


def _pilot(model: Model, case: Case) -> Motion:
    motion = run(model, case, PILOT_STEP / LinearLoop(model, case).spectral_radius, PILOT_PROBES)
    if not motion.bounded:
        raise Unsuitable
    return motion


def _severity(motion: Motion) -> float:
    """The largest share of the way to slack, to a kink, to a strength or to a tenth of a member's length."""
    model, (fall, rise) = motion.model, motion.of_members(0)
    most = np.minimum(model.strengths, model.rigidities * model.curves[:, 0, 1])
    shares = [rise / (most - model.tensions), -fall / (model.tensions + most * ~model.is_string)]
    travel = np.maximum(motion.most, -motion.least)[: model.n].max() / (0.1 * model.lengths.min())
    if not (severity := max(np.max(shares), travel)) > 0:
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
    """A displacement, and at random some of a velocity, an acceleration and a tension."""
    model, chosen = motion.model, []
    groups = [[model.name(kind, k) for k in range(model.n)] for kind in ("disp", "vel", "accel")]
    for names in [*groups, [f"tension[{e}]" for e in range(model.m)]]:
        peaks = np.array([motion.peak(name) for name in names])
        name = names[pick(rng, np.flatnonzero(peaks >= SIGNIFICANT * peaks.max()))]
        if not chosen or rng.random() < 0.5:
            chosen.append(name)
    return tuple(chosen)
