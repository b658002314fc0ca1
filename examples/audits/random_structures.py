"""Small random structures at equilibrium: a shape, gravity, a kind of material and a form of damping."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from description import Unsuitable
from numpy.random import Generator
from truth_model import Model

import tsgctrl as tsg

MODULUS, GRAVITY = 2e10, 9.8
MATERIALS = ("elastic", "elastic", "plastic", "multilinear")
DAMPINGS = ("none", "mass", "stiffness", "rayleigh", "ratio", "ratio", "matrix", "heavy")
BALANCED = 1e-7  # of the largest force; it is a thousand times what the equilibrium is solved to


def between(rng: Generator, low: float, high: float) -> float:
    """A number whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def pick(rng: Generator, choices: Any) -> Any:
    return choices[rng.integers(len(choices))]


def _group(rng: Generator, name: str, kind: str, pairs: Any, rigidity: float, force: Any = None) -> Any:
    material = tsg.Material(pick(rng, (0.0, 1500.0, 7800.0)), MODULUS)
    areas = rigidity / MODULUS * rng.uniform(0.8, 1.25, len(pairs))
    return tsg.Members(name, kind, material, pairs, areas, force=force)


def _masses(rng: Generator, nodes: Any, mass: float) -> list[tuple[list[int], float]]:
    return [([int(node)], mass * rng.uniform(0.5, 2)) for node in nodes]


def hanger(rng: Generator) -> Any:
    """One or two masses that hang on strings."""
    count, mass = int(rng.integers(1, 3)), between(rng, 0.5, 50)
    nodes = np.column_stack([np.zeros(count + 1), -np.r_[0, np.cumsum(rng.uniform(0.5, 2, count))]])
    pairs, weight = [[k, k + 1] for k in range(count)], mass * GRAVITY
    strings = _group(rng, "strings", "string", pairs, weight / between(rng, 1e-5, 1e-2), weight)
    masses = _masses(rng, range(1, count + 1), mass)
    return tsg.Structure(nodes, [strings], supports=[([0], "xy")], masses=masses, gravity=[0, -GRAVITY])


def chain(rng: Generator) -> Any:
    """Up to three masses that slide in a line, on bars of which some may be far stiffer than the first."""
    count, rigidity = int(rng.integers(1, 4)), between(rng, 1e4, 1e7)
    nodes = np.column_stack([np.arange(count + 1.0), np.zeros(count + 1)])
    ratios = [1.0, *(between(rng, 0.3, pick(rng, (3, 1e5))) for _ in range(count - 1))]
    bars = [_group(rng, f"bar{k}", "bar", [[k, k + 1]], rigidity * ratios[k]) for k in range(count)]
    supports, masses = [([0], "x"), (range(count + 1), "y")], _masses(rng, range(1, count + 1), 100)
    return tsg.Structure(nodes, bars, supports=supports, masses=masses)


def net(rng: Generator) -> Any:
    """One or two masses on a line of strings, each also held by a string from either side."""
    count, force = int(rng.integers(1, 3)), between(rng, 50, 5e3)
    nodes = [[k, 0, 0] for k in range(count + 2)]
    pairs = [[k, k + 1] for k in range(count + 1)]
    for k in range(1, count + 1 if rng.random() < 0.7 else 1):
        pairs += [[k, len(nodes)], [k, len(nodes) + 1]]
        nodes += [[k, 1, 0.3], [k, -1, -0.3]]
    strings = _group(rng, "strings", "string", pairs, force / between(rng, 1e-3, 5e-2), force)
    anchors = [0, *range(count + 1, len(nodes))]
    masses = _masses(rng, range(1, count + 1), force / between(rng, 30, 1e3))
    return tsg.Structure(nodes, [strings], supports=[(anchors, "xyz")], masses=masses)


def mast(rng: Generator) -> Any:
    """A stiff bar, pinned at its foot, between two soft guys."""
    force, height = between(rng, 100, 1e4), rng.uniform(1, 3)
    rigidity = force / between(rng, 0.01, 0.1)
    guys = _group(rng, "guys", "string", [[1, 2], [1, 3]], rigidity, force)
    thrust = -2 * force * height / np.hypot(1, height)
    pole = _group(rng, "pole", "bar", [[0, 1]], rigidity * between(rng, 10, 1e5), thrust)
    nodes, masses = [[0, 0], [0, height], [-1, 0], [1, 0]], _masses(rng, [1], force / 100)
    return tsg.Structure(nodes, [pole, guys], supports=[([0, 2, 3], "xy")], masses=masses)


def truss(rng: Generator) -> Any:
    """A planar cantilever of bars."""
    shape = tsg.shapes.truss(int(rng.integers(1, 4)), depth=rng.uniform(0.5, 1.5))
    groups = [_group(rng, part.group, "bar", part.nodes, 2e7) for part in shape.members]
    return shape.replace(members=groups, masses=_masses(rng, range(len(shape.nodes)), between(rng, 20, 500)))


def _tensegrity(rng: Generator, shape: Any, force: float) -> Any:
    forces, rigidity = tsg.equilibrium(shape).tensions, force / between(rng, 0.01, 0.1)
    stiffer = {"string": 1.0, "bar": between(rng, 2, 40)}
    groups = [
        _group(rng, part.group, part.kind, part.nodes, rigidity * stiffer[part.kind], forces[own])
        for part, own in zip(shape.members, shape.groups.values(), strict=True)
    ]
    masses = _masses(rng, range(len(shape.nodes)), force / between(rng, 300, 5e3))
    return shape.replace(members=groups, masses=masses, supports=[("base", "xyz")])


def prism(rng: Generator) -> Any:
    force = between(rng, 40, 4e3)
    sides, radius, height = int(rng.integers(3, 5)), rng.uniform(0.3, 0.7), rng.uniform(0.6, 1.5)
    return _tensegrity(rng, tsg.shapes.prism(sides, radius=radius, height=height, prestress=force), force)


def tower(rng: Generator) -> Any:
    force, radius, height = between(rng, 100, 1e4), rng.uniform(0.5, 1), rng.uniform(0.8, 1.5)
    return _tensegrity(rng, tsg.shapes.tower(radius=radius, stage_height=height, prestress=force), force)


def _cable(rng: Generator, route: Any, force: float) -> Any:
    pairs = np.column_stack([route[:-1], route[1:]])
    part = _group(rng, "cable", "string", pairs, force / between(rng, 1e-3, 3e-2), force)
    return replace(part, area=part.area[0])


def line(rng: Generator) -> Any:
    """One or two masses that slide on a cable between two points, each tied down by two strings."""
    count, force = int(rng.integers(1, 3)), between(rng, 50, 5e3)
    nodes = [[k, -rng.uniform(0.4, 0.7) * (0 < k <= count)] for k in range(count + 2)]
    nodes += [[k + side, -1.7] for k in range(1, count + 1) for side in (-0.6, 0.6)]
    pairs = [[1 + k // 2, count + 2 + k] for k in range(2 * count)]
    ties = _group(rng, "ties", "string", pairs, force / between(rng, 0.03, 0.3), 0.4 * force)
    return tsg.Structure(
        nodes,
        [_cable(rng, np.arange(count + 2), force), ties],
        supports=[([0, *range(count + 1, len(nodes))], "xy")],
        masses=_masses(rng, range(1, count + 1), force / between(rng, 100, 1e3)),
        cables=["cable"],
    )


def hoop(rng: Generator) -> Any:
    """A closed cable through three or four masses, each held out by two strings from above and below."""
    count, force = int(rng.integers(3, 5)), between(rng, 50, 5e3)
    angles, rings = 2 * np.pi * np.arange(count) / count, ((1, 0, 0), (2, 0.4, 0.7), (2, -0.4, -0.7))
    nodes = [[r * np.cos(a + turn), r * np.sin(a + turn), z] for r, turn, z in rings for a in angles]
    pairs = [[k % count, k] for k in range(count, 3 * count)]
    stays = _group(rng, "stays", "string", pairs, force / between(rng, 5e-3, 5e-2), 1.2 * force)
    return tsg.Structure(
        nodes,
        [_cable(rng, np.arange(count + 1) % count, force), stays],
        supports=[(range(count, 3 * count), "xyz")],
        masses=_masses(rng, range(count), force / between(rng, 100, 1e3)),
        cables=["cable"],
    )


def _standing(rng: Generator, feet: Any) -> Any:
    """A mass on legs whose feet are joined by bars, drawn above a floor."""
    count, mass = len(feet), between(rng, 1, 100)
    top = np.r_[rng.uniform(-0.15, 0.15, len(feet[0])), rng.uniform(0.4, 1.6)]
    pairs, rigidity = (
        [[i, j] for j in range(count + 1) for i in range(j)],
        mass * GRAVITY / between(rng, 2e-4, 5e-3),
    )
    stiffness, friction = rigidity * between(rng, 0.2, 10), rng.uniform(0.2, 1.0)
    damping = pick(rng, (0, 2, 2)) * between(rng, 0.02, 0.6) * np.sqrt(stiffness * mass / 3)
    return tsg.Structure(
        np.vstack([np.column_stack([feet, np.zeros(count)]), top]),
        [_group(rng, "bars", "bar", pairs, rigidity)],
        masses=_masses(rng, range(count), mass / 3) + _masses(rng, [count], mass),
        gravity=GRAVITY * np.r_[rng.uniform(-0.1, 0.1, len(feet[0])), -1],
        floor=tsg.Floor(stiffness, damping, friction, -0.1, placing_friction=rng.uniform(0.15, 0.2)),
    )


def trestle(rng: Generator) -> Any:
    return _standing(rng, [[-0.5], [0.5]])


def tripod(rng: Generator) -> Any:
    return _standing(rng, [[0.6, 0], [-0.3, 0.5], [-0.3, -0.5]])


SHAPES = {shape.__name__: shape for shape in (hanger, chain, net, mast, truss, prism, tower)}
WITH_CABLES, ON_FLOOR = ("line", "hoop"), ("trestle", "trestle", "tripod")
_BUILDERS = SHAPES | {shape.__name__: shape for shape in (line, hoop, trestle, tripod)}


def draw_structure(rng: Generator, labels: dict[str, str], fits: Callable[[Model], bool]) -> Any:
    """The equilibrium of a structure with the shape, material and damping that the labels name.

    ``fits`` says from its frequencies, before the rest is drawn, whether it is of use.
    """
    structure = _BUILDERS[labels["shape"]](rng).replace(lumped=rng.random() < 0.25)
    if rng.random() < 0.5:  # Each member keeps its force, which no longer balances, so the nodes settle.
        shift = rng.normal(0, 0.02, structure.nodes.shape) * [
            1,
            labels["shape"] != "chain",
            not structure.planar,
        ]
        structure = structure.replace(nodes=structure.nodes + shift)
    if structure.gravity is None and rng.random() < 0.5:
        structure = structure.replace(gravity=[0, -GRAVITY] if structure.planar else [0, 0, -GRAVITY])
    structure = structure.with_members(rest_length=structure.rest_lengths)
    settled = tsg.equilibrium(structure)
    elastic = Model(settled)
    if (elastic.tensions[elastic.is_string] <= 0).any() or not elastic.omega[0] or not fits(elastic):
        raise Unsuitable
    if elastic.reserves and min(elastic.reserves["slip"].values()) < 0.02 * max(
        elastic.reserves["slip"].values()
    ):
        raise Unsuitable
    # Some stay drawn away from their equilibrium, which takes longer to find again.
    if rng.random() < 0.7 and not elastic.reserves:  # Drawn at rest, it would lose its friction.
        structure = structure.replace(nodes=settled.nodes)
    members = [
        _with_material(rng, part, elastic.tensions[own], elastic.rest[own], labels["material"])
        for part, own in zip(structure.members, structure.groups.values(), strict=True)
    ]
    damping = _damping(rng, elastic, structure.nodes.size, labels["damping"])
    equilibrium = tsg.equilibrium(structure.replace(members=members, damping=damping))
    model = Model(equilibrium)
    if model.imbalance > BALANCED * max(np.abs(model.tensions).max(), 1.0):  # It yielded on the way there.
        raise Unsuitable
    if not np.allclose(model.lengths, elastic.lengths, rtol=BALANCED, atol=0):
        raise Unsuitable
    return equilibrium


def _with_material(rng: Generator, part: Any, forces: np.ndarray, lengths: np.ndarray, kind: str) -> Any:
    """The group with a strength, an Euler load and perhaps a kink, each somewhat above its force at rest."""
    stress = np.abs(forces / part.area).max()
    if part.kind == "bar" and stress < 1e-4 * MODULUS:
        stress = max(stress, pick(rng, (1e-4, 1e-3)) * MODULUS)
    kink, density = stress * rng.uniform(1.2, 2.5), part.material.density
    strength = kink * rng.uniform(0.9, 2)
    if kind == "plastic":
        hardening = MODULUS * pick(rng, (0.0, 0.03, 0.2))
        material = tsg.Material(
            density, MODULUS, strength=strength, yield_stress=kink, hardening_modulus=hardening
        )
    elif kind == "multilinear":
        strains = kink / MODULUS * np.array([1, 1.5, 4])
        slopes = MODULUS * np.array([1, between(rng, 0.1, 0.8), between(rng, 0.05, 2)])
        points = np.column_stack([strains, np.cumsum(np.diff(strains, prepend=0) * slopes)])
        material = tsg.Material(density, strength=strength, points=points)
    else:
        material = tsg.Material(density, MODULUS, strength=strength)
    euler_load = stress * part.area * rng.uniform(1.3, 5)
    moment = euler_load * lengths**2 / (np.pi**2 * MODULUS) if part.kind == "bar" else None
    return replace(part, material=material, second_moment=moment)


def _damping(rng: Generator, model: Model, size: int, form: str) -> Any:
    ratio, lowest, highest = between(rng, 0.005, 0.1), model.omega[0], model.omega[-1]
    if form == "matrix":  # Dashpots in random directions, which couple the modes.
        directions = np.zeros((size, 3))
        directions[model.free] = model.mass @ model.shapes @ rng.normal(size=(model.n, 3))
        return tsg.Damping(matrix=2 * ratio * lowest / 3 * directions @ directions.T)
    pair = np.array([lowest, max(highest / 3, 2 * lowest)]) / (2 * np.pi)
    return {
        "none": None,
        "mass": tsg.Damping(mass=2 * ratio * lowest),
        "heavy": tsg.Damping(mass=2 * between(rng, 0.3, 4) * lowest),
        "stiffness": tsg.Damping(stiffness=min(2 * ratio / lowest, between(rng, 0.3, 4) / highest)),
        "rayleigh": tsg.Damping(ratio=ratio, frequencies=pair),
        "ratio": tsg.Damping(ratio=ratio),
    }[form]
