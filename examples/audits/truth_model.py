"""The audit's own mass, stiffness and damping, assembled from a structure's description and its equilibrium.

The equations are those of ``docs/formulation.md``. Every string must be taut at the equilibrium, and every member
on the first branch of its curve.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg
from truth_tables import FOOT_SIGNALS, MEMBER, Body

BRANCHES = 3  # the most that a stress-strain curve has
NO_KINK = 1e30


def parse(name: str) -> tuple[str, int, int]:
    """The kind of a signal, its axis and its node or member; -1 for what it lacks."""
    kind, axis, at = re.fullmatch(r"(\w+?)(?:_([xyz]))?(?:\[(\d+)\])?", name).groups()
    return kind, "xyz".index(axis) if axis else -1, int(at) if at else -1


def curve_of(material: Any) -> tuple[np.ndarray, np.ndarray]:
    """The strain at which each branch starts, and its modulus."""
    if material.points is not None:
        strains, stresses = np.vstack([[0, 0], material.points]).T
        starts, moduli = strains[:-1], np.diff(stresses) / np.diff(strains)
    elif material.yield_stress is not None:
        starts = np.array([0, material.yield_stress / material.modulus])
        moduli = np.array([material.modulus, material.hardening_modulus])
    else:
        starts, moduli = np.zeros(1), np.array([material.modulus])
    spare = (0, BRANCHES - len(starts))
    return np.pad(starts, spare, constant_values=NO_KINK), np.pad(moduli, spare)


class Model:
    """The matrices of one structure about its equilibrium, on its free coordinates."""

    def __init__(self, equilibrium: Any) -> None:
        structure, nodes = equilibrium.structure, np.array(equilibrium.nodes)
        each = [(group, k) for group in structure.members for k in range(len(group.nodes))]
        pairs = np.array([group.nodes[k] for group, k in each])
        areas = np.array([group.area[k] for group, k in each])
        materials = [group.material for group, _ in each]
        self.free = np.flatnonzero(~np.ravel(structure.fixed))
        self.n, self.m = len(self.free), len(pairs)
        self.place = np.full(nodes.shape, -1)
        self.place.flat[self.free] = np.arange(self.n)
        self.ends, self.spans = self.place[pairs].reshape(-1, 6), nodes[pairs[:, 1]] - nodes[pairs[:, 0]]
        self.together = np.eye(self.m)  # 1 for two members of one cable
        for cable in getattr(structure, "cables", ()):
            self.together[np.ix_(cable, cable)] = 1.0
        self.lengths, self.rest = np.linalg.norm(self.spans, axis=1), self.together @ equilibrium.rest_lengths
        self.curves = np.array([curve_of(material) for material in materials])
        self.curves[:, 1] *= areas[:, None]
        self.rigidities, self.strains = self.curves[:, 1, 0], self.together @ self.lengths / self.rest - 1
        self.release = self.rigidities * (1 + self.strains) / self.rest
        self.tensions = self.rigidities * self.strains
        self.is_string = np.array([group.kind == "string" and group.slack for group, _ in each])
        self.is_plastic = np.array([material.yield_stress is not None for material in materials])
        stresses = [min(each.yield_stress or np.inf, each.strength or np.inf) for each in materials]
        self.strengths = areas * stresses
        moments = [
            np.inf
            if group.kind == "string"
            else (area**2 / (4 * np.pi) if group.second_moment is None else group.second_moment[k])
            for (group, k), area in zip(each, areas, strict=True)
        ]
        self.slenderness = areas / (np.pi**2 * self.rigidities * moments)

        incidence = np.eye(len(nodes))[pairs[:, 1]] - np.eye(len(nodes))[pairs[:, 0]]
        masses = np.array([material.density for material in materials]) * areas * structure.rest_lengths
        shares = np.array([[3, 0], [0, 3]] if structure.lumped else [[2, 1], [1, 2]]) / 6
        mass = np.diag(np.array(structure.point_masses, dtype=float))
        for pair, own in zip(pairs, masses, strict=True):
            mass[np.ix_(pair, pair)] += own * shares
        self.nodal_masses = mass.sum(axis=1).repeat(3)[self.free]
        gravity = np.zeros(3) if structure.gravity is None else np.array(structure.gravity)
        self.constant_load = np.ravel(structure.nodal_loads)[self.free]
        self.constant_load = self.constant_load + self.nodal_masses * gravity[self.free % 3]

        on_free = np.ix_(self.free, self.free)
        self.mass = np.kron(mass, np.eye(3))[on_free]
        directions, densities = self.spans / self.lengths[:, None], self.tensions / self.lengths
        self.compatibility = (incidence[:, :, None] * directions[:, None]).reshape(self.m, -1)[:, self.free]
        geometric = np.kron(incidence.T * densities @ incidence, np.eye(3))[on_free]
        self.stretching = self.together @ self.compatibility
        axial = self.stretching.T * (self.rigidities / self.rest) - self.compatibility.T * densities
        of_members, held = geometric + axial @ self.compatibility, np.diag(self._add_floor(equilibrium))
        self.stiffness, geometric = of_members + self.floor[0] * held, geometric + self.floor[0] * held
        squares, self.shapes = linalg.eigh(self.stiffness, self.mass)
        self.omega = np.sqrt(np.maximum(squares, 0))

        alpha, self.beta, ratio, matrix = _damping_terms(structure.damping)
        self.fixed_damping = alpha * self.mass + (0 if matrix is None else matrix.toarray()[on_free])
        self.damping = self.fixed_damping + self.beta * of_members + self.floor[1] * held
        self.modal = np.zeros((0, self.m + self.n))
        if ratio:
            weights = np.sqrt(2 * ratio * self.omega)[:, None]
            self.modal = weights * (self.shapes / squares).T @ np.hstack([axial, geometric])
            momenta = weights * self.shapes.T @ self.mass
            self.damping = self.damping + momenta.T @ momenta
        self._add_dampers(getattr(structure, "dampers", ()), nodes)

    def _add_floor(self, equilibrium: Any) -> np.ndarray:
        """Describe the nodes over a floor, which must be free and have friction. Return 1 where it holds."""
        floor, planar = getattr(equilibrium.structure, "floor", None), equilibrium.structure.planar
        self.floor = np.array([floor.stiffness, floor.damping, floor.friction] if floor else [0.0] * 3)
        axes, held = [0, 2, 1] if planar else [0, 1, 2], np.zeros(self.n)
        nodes = np.flatnonzero((self.place[:, axes[2]] >= 0) & bool(floor))
        self.feet, self.foot_rests = self.place[nodes][:, axes], np.zeros((len(nodes), 7))
        kinds = *(f"contact_{'xyz'[axis]}" for axis in axes), "slip", "lift-off"
        self.foot_signals = [f"{kind}[{node}]" for node in nodes for kind in kinds]
        self.reserves: dict[str, dict[int, float]] = {}  # in N, before each event at each node that stands
        self.floor_load = np.zeros(self.n)
        for node, own, row in zip(nodes, self.feet, self.foot_rests, strict=True):
            row[:3] = (equilibrium.nodes - equilibrium.anchors)[node, axes]
            row[2] = equilibrium.nodes[node, axes[2]] - floor.height
            if row[2] < 0:
                row[4:] = -floor.stiffness * row[:3]
                held[own[own >= 0]], self.floor_load[own[own >= 0]] = 1.0, row[4:][own >= 0]
                self.reserves.setdefault("slip", {})[node] = floor.friction * row[6] - np.hypot(*row[4:6])
                self.reserves.setdefault("lift-off", {})[node] = row[6]
        return held

    def _add_dampers(self, groups: Sequence[Any], nodes: np.ndarray) -> None:
        each = [(group, k) for group in groups for k in range(len(group.nodes))]
        pairs = np.array([group.nodes[k] for group, k in each], dtype=int).reshape(-1, 2)
        laws = [
            [
                g.coefficient[k],
                (g.coefficient if g.max_coefficient is None else g.max_coefficient)[k],
                g.exponent[k],
            ]
            for g, k in each
        ]
        self.damper_ends = self.place[pairs].reshape(-1, 6)
        self.dampers = np.hstack([nodes[pairs[:, 1]] - nodes[pairs[:, 0]], np.reshape(laws, (-1, 3))])
        least, most, exponents = self.dampers[:, 3:].T
        self.parting = np.array([self.parting_of(nodes, pair) for pair in pairs]).reshape(-1, self.n)
        self.damping = self.damping + self.parting.T * (least * (exponents == 1)) @ self.parting
        self.semi_active = np.flatnonzero(most > least)
        self.is_linearizable = not len(self.semi_active) and (exponents == 1).all()

    def parting_of(self, nodes: np.ndarray, pair: Any) -> np.ndarray:
        """The rate at which two nodes part, for a unit velocity of each free coordinate."""
        row, span = np.zeros(nodes.shape), nodes[pair[1]] - nodes[pair[0]]
        row[pair[0]], row[pair[1]] = -span, span
        return row.ravel()[self.free] / np.linalg.norm(span)

    @property
    def imbalance(self) -> float:
        """The largest force out of balance at the equilibrium, in N."""
        return float(np.abs(self.constant_load + self.floor_load - self.tensions @ self.compatibility).max())

    def signal(self, name: str) -> int:
        """The place of an output among the signals of the time loop."""
        kind, axis, at = parse(name)
        if kind == "tension":
            return 3 * self.n + at
        return ("disp", "vel", "accel").index(kind) * self.n + self.coordinate(at, axis)

    def coordinate(self, node: int, axis: int) -> int:
        if self.place[node, axis] < 0:
            raise ValueError(f"Node {node} is held along axis {axis}.")
        return int(self.place[node, axis])

    def name(self, kind: str, coordinate: int) -> str:
        """The name of a signal on a free coordinate."""
        node, axis = divmod(int(self.free[coordinate]), 3)
        return f"{kind}_{'xyz'[axis]}[{node}]"

    def input_load(self, name: str) -> np.ndarray:
        """The nodal forces of a unit of an input; those of a rest length to first order."""
        if name.startswith("ref_"):
            return np.zeros(self.n)
        kind, axis, at = parse(name)
        if kind == "ground":
            return -self.nodal_masses * (self.free % 3 == axis)
        if kind == "damper_command":
            return -self.parting[at]
        if kind == "force":
            return np.eye(self.n)[self.coordinate(at, axis)]
        return self.stretching[at] * self.release[at]

    def body(self, inputs: Sequence[str], places: dict[str, int]) -> Body:
        """The tables of the time loop, for these inputs. ``places`` are those of the other signals."""
        commands = [places.get(f"damper_command[{k}]", -1) for k in range(len(self.dampers))]
        members, slopes = np.zeros(self.m, MEMBER), self.curves[:, 1]
        members["rest_length"], members["at_rest"], members["beta"] = self.rest, self.tensions, self.beta
        members["is_string"], members["is_plastic"] = self.is_string, self.is_plastic
        members["cable"], rests = self.together.argmax(axis=1), self.foot_rests.copy()
        rests[:, 3] = [places[name] for name in self.foot_signals[::FOOT_SIGNALS]]
        hardening = slopes[:, 1] * self.is_plastic
        members["hardening"] = self.rigidities * hardening / (self.rigidities - hardening)
        members["dashpot"], members["slenderness"] = self.beta * self.rigidities / self.rest, self.slenderness
        ground = [(self.free % 3 == parse(n)[1]) if n[:6] == "ground" else np.zeros(self.n) for n in inputs]
        tables = (
            self.ends,
            self.spans,
            members,
            self.curves,
            np.linalg.inv(self.mass),
            self.fixed_damping if self.fixed_damping.any() else np.zeros((0, self.n)),
            self.modal,
            np.array([self.constant_load, *map(self.input_load, inputs)]),
            np.array(ground, dtype=float).reshape(-1, self.n),
            self.damper_ends,
            np.column_stack([self.dampers, commands]),
            self.feet,
            rests,
            self.floor,
        )
        return Body(*map(np.ascontiguousarray, tables))


def _damping_terms(damping: Any) -> tuple[float, float, float, Any]:
    """Rayleigh's two coefficients, the ratio of every mode, and the constant matrix."""
    if damping is None:
        return 0.0, 0.0, 0.0, None
    if damping.frequencies is None:
        return damping.mass or 0.0, damping.stiffness or 0.0, damping.ratio or 0.0, damping.matrix
    omega = 2 * np.pi * np.array(damping.frequencies)
    alpha, beta = np.linalg.solve(np.column_stack([1 / omega, omega]), np.full(2, 2 * damping.ratio))
    return alpha, beta, 0.0, damping.matrix
