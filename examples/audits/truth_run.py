"""One run of a study with the audit's own integrator."""

from dataclasses import dataclass, replace

import numpy as np
import truth_tables as tables
from description import Case, Curve, Law
from truth_kernel import integrate
from truth_linear import running_law
from truth_model import Model, parse

RING = 2**18  # remembered commands; a delay must span fewer steps than this
GATE, EDGE = "ref_gate", 1e-9  # the input that opens a law's window, within this fraction of the run
NO_SLIP = (-1 + 1e-9, 1e9)  # strains that no member reaches


@dataclass(frozen=True)
class Motion:
    """The extremes and RMS of every signal over continuous time, and the signals at the probes."""

    model: Model
    places: dict[str, int]  # of the actuators and the inputs among the signals
    bounded: bool
    least: np.ndarray
    most: np.ndarray
    root_mean_square: np.ndarray
    probed: np.ndarray  # (probes, signals)

    def place(self, name: str) -> int:
        return self.places[name] if name in self.places else self.model.signal(name)

    def peak(self, name: str) -> float:
        return float(max(self.most[self.place(name)], -self.least[self.place(name)]))

    def rms(self, name: str) -> float:
        return float(self.root_mean_square[self.place(name)])

    def of_members(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """The least and most change of tension (row 0), strain (1) or share of Euler's load (2)."""
        start = 3 * self.model.n + row * self.model.m
        return self.least[start : start + self.model.m], self.most[start : start + self.model.m]

    @property
    def tensions(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most total force in each member."""
        least, most = self.of_members(0)
        return least + self.model.tensions, most + self.model.tensions

    @property
    def floor_shares(self) -> dict[str, float]:
        """How much of the way from the equilibrium to slip and to lift-off the feet have gone."""
        return {
            kind: max(1 + self.most[self.place(f"{kind}[{node}]")] / left for node, left in reserves.items())
            for kind, reserves in self.model.reserves.items()
        }

    @property
    def utilisation(self) -> float:
        """The largest share of a strength, of Euler's load, or of a plastic member's yield strain."""
        model, (least, most), (shortest, longest) = self.model, self.tensions, self.of_members(1)
        strains = np.maximum(longest, -shortest * ~model.is_string) * model.is_plastic / model.curves[:, 0, 1]
        return float(np.max([np.maximum(most, -least) / model.strengths, self.of_members(2)[1], strains]))


def run(model: Model, case: Case, step: float, probes: int = 0, nudge: float = 0.0) -> Motion:
    """Integrate with steps no longer than ``step``. ``nudge`` is the size of a random initial velocity."""
    law, n, m, count = running_law(case), model.n, model.m, len(case.actuators)
    if law.window:
        edges = np.add.outer(law.window, [0, EDGE * case.times[-1]]).ravel()
        case = replace(case, inputs={**case.inputs, GATE: Curve(edges, np.array([0.0, 1.0, 1.0, 0.0]))})
    given = [*case.inputs, *(name for name in law.reads if name[:4] == "ref_" and name not in case.inputs)]
    places = {
        name: 3 * n + 3 * m + k for k, name in enumerate([*case.actuators, *model.foot_signals, *given])
    }
    probe_times = np.linspace(0, case.times[-1], probes)
    events = _events(case, law, given, probe_times)
    loop = _loop(model, case, law, places)
    if loop.delay and not loop.sampled:
        step = min(step, loop.delay / 3)
        if loop.delay / step > RING / 8:
            raise ValueError("The delay spans too many steps.")
    size = 3 * n + 3 * m + len(places)
    memory = tables.Memory(
        np.r_[np.zeros(size - len(given)), events.inputs[0]],
        np.zeros((2, m)),
        np.zeros((2, len(model.feet), 2)),
        np.zeros((4, count)),
        np.zeros((m, 7)),
        np.zeros((3, m + n)),
        np.zeros((RING, 1 + count)),
        np.zeros(3, dtype=np.int64),
    )
    tally = tables.Tally(np.zeros((5, size)), np.zeros((len(events.times), size)))
    tally.rows[tables.LEAST], tally.rows[tables.MOST] = np.inf, -np.inf
    x = np.zeros((7, 2 * n + count + len(law.A)))
    x[0, n : 2 * n] = nudge * np.random.default_rng(0).standard_normal(n)
    for name, value in case.initial.items():
        x[0, model.signal(name)] += value
    bounded = integrate(model.body(given, places), loop, memory, events, tally, x, float(step))
    least, most, squares = tally.rows[:3]
    probed = tally.history[np.searchsorted(events.times, probe_times, side="right") - 1]
    return Motion(model, places, bounded, least, most, np.sqrt(np.abs(squares) / case.times[-1]), probed)


def _events(case: Case, law: Law, given: list[str], probes: np.ndarray) -> tables.Events:
    end, hardware = case.times[-1], case.hardware
    corners = [curve.times for curve in case.inputs.values()]
    corners += [curve.times + hardware.delay for name, curve in case.inputs.items() if name[:4] == "ref_"]
    plain = np.unique(np.concatenate([[0, end], probes, *corners]))
    samples, arrivals = np.zeros(0), np.array([hardware.delay] if case.law and hardware.delay else [])
    if law.dt:
        # A delay of whole samples must arrive at the very instant of a sample, just after the reading.
        counts = np.arange(int(end / law.dt) + 1)
        samples, arrivals = counts * law.dt, (counts + round(hardware.delay / law.dt, 12)) * law.dt
    times = np.r_[plain, samples, arrivals]
    kinds = np.repeat(
        [tables.PLAIN, tables.SAMPLE, tables.ARRIVAL], [len(plain), len(samples), len(arrivals)]
    )
    order = np.lexsort((kinds, times))[: np.count_nonzero(times <= end)]
    inputs = np.zeros((len(order), len(given)))
    for k, curve in enumerate(case.inputs.values()):
        inputs[:, k] = curve(times[order])
    noise, densities = np.zeros((len(samples), len(law.reads))), hardware.noise or {}
    if noisy := [k for k, name in enumerate(law.reads) if name in densities]:
        draws = np.random.default_rng(hardware.seed).standard_normal((len(samples), len(noisy)))
        noise[:, noisy] = draws * [densities[law.reads[k]] for k in noisy] / np.sqrt(2 * law.dt)
    return tables.Events(times[order], kinds[order], inputs, noise)


def _loop(model: Model, case: Case, law: Law, places: dict[str, int]) -> tables.Loop:
    hardware, drives, limits = case.hardware, [], []
    stroke, rate, force = (limit or np.inf for limit in (hardware.stroke, hardware.rate, hardware.force))
    lag = 2 * np.pi * (hardware.bandwidth or 0.0)
    for kind, axis, at in map(parse, case.actuators):
        if kind != "rest_length":
            drives.append([model.coordinate(at, axis) if kind == "force" else -1, -1])
            limits.append([min(stroke, force), rate, lag, *NO_SLIP])
            continue
        slips = force / model.rigidities[at]
        if np.isfinite(slips) and slips > model.curves[at, 0, 1]:
            raise ValueError("An actuator must slip on the first branch of its member's curve.")
        least = NO_SLIP[0] if model.is_string[at] else max(-slips, NO_SLIP[0])
        drives.append([-1, at])
        limits.append([stroke, rate, lag, least, min(slips, NO_SLIP[1])])
    late = [name.startswith(("accel", "tension")) or name in case.actuators for name in law.reads]
    if law.D[:, late].any() and not (law.dt or lag):
        raise ValueError("A continuous law that reads its own feedthrough needs a bandwidth here.")
    return tables.Loop(
        np.array([places[name] if name in places else model.signal(name) for name in law.reads], np.int64),
        np.ascontiguousarray(np.block([[law.C, law.D], [law.A, law.B]]), dtype=float),
        float(law.soft),
        places.get(GATE, -1),
        float(law.bias),
        bool(law.dt),
        float(hardware.delay if case.law else 0.0),
        np.array(drives, dtype=np.int64).reshape(-1, 2),
        np.array(limits, dtype=float).reshape(-1, 5),
    )
