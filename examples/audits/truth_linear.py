"""The audit's own linear loop: poles, damping, the disk margin and the delay margin, by dense linear algebra."""

import math
from dataclasses import replace

import numpy as np
from description import Case, Law
from scipy import linalg, optimize, signal
from truth_model import Model, parse

PADE_ORDER, PADE_PHASE = 6, 3.0  # one section's phase is right to 1e-7 rad up to this lag, in rad
MAX_SECTIONS = 6
MOVED = 1e-3  # a pole that the controller shifts by this fraction of its size is one that it moves
GONE = 1e-6  # a sampled pole as small as this belongs to a delay
MAX_DELAY_TRIALS = 80


def running_law(case: Case) -> Law:
    """The law as the hardware runs it: a continuous one on sampled hardware goes through Tustin's rule."""
    law, period = case.law, case.hardware.sample_time
    if law is None:
        return Law(*np.zeros((4, 0, 0)), ())
    if law.dt or not period:
        return law
    if not len(law.A):
        return replace(law, dt=period)
    return Law(
        *signal.cont2discrete((law.A, law.B, law.C, law.D), period, "bilinear")[:4],
        law.reads,
        period,
        law.soft,
    )


class LinearLoop:
    """The plant from commands to what the law reads, with its lags, in states that are scaled by energy."""

    def __init__(self, model: Model, case: Case) -> None:
        self.law, self.delay, n, count = running_law(case), case.hardware.delay, model.n, len(case.actuators)
        shapes, omega = model.shapes, np.diag(model.omega)
        loads = np.array([model.input_load(name) for name in case.actuators]).reshape(count, n).T
        A = np.block([[np.zeros((n, n)), omega], [-omega, -shapes.T @ model.damping @ shapes]])
        B = np.vstack([np.zeros((n, count)), shapes.T @ loads])
        # The last row is that of a reference.
        signals = np.zeros((3 * n + model.m + count + 1, 2 * n + count))
        signals[:n, :n], signals[n : 2 * n, n : 2 * n] = shapes / model.omega, shapes
        signals[2 * n : 3 * n] = shapes @ np.hstack([A, B])[n:]
        stiffness = model.rigidities / model.rest
        signals[3 * n : 3 * n + model.m] = stiffness[:, None] * model.stretching @ signals[:n]
        for j, (kind, _, at) in enumerate(map(parse, case.actuators)):
            signals[3 * n + model.m + j, 2 * n + j] = 1
            if kind == "rest_length":
                signals[3 * n + np.flatnonzero(model.together[at]), 2 * n + j] = -model.release[at]
        places = {name: 3 * n + model.m + j for j, name in enumerate(case.actuators)}
        read = [
            -1 if name[:4] == "ref_" else places.get(name) or model.signal(name) for name in self.law.reads
        ]
        C, D = signals[read, : 2 * n], signals[read, 2 * n :]
        if case.hardware.bandwidth and count:
            lag = 2 * np.pi * case.hardware.bandwidth * np.eye(count)
            A, B = np.block([[A, B], [np.zeros((count, 2 * n)), -lag]]), np.vstack([0 * B, lag])
            C, D = np.hstack([C, D]), 0 * D
        self.A, self.B, self.C, self.D = A, B, C, D
        self.plant_poles = linalg.eigvals(A)

    def broken(self, delay: float, sections: int = 0) -> tuple[np.ndarray, ...]:
        """The loop from the command round to the command. A continuous delay takes so many Padé sections."""
        law, plant = self.law, (self.A, self.B, self.C, self.D)
        if law.dt:
            plant = self._sampled(delay)
        for _ in range(sections):
            plant = _series(_pade(delay / sections, self.B.shape[1]), plant)
        return _series(plant, (law.A, law.B, law.C, law.D))

    def _sampled(self, delay: float) -> tuple[np.ndarray, ...]:
        """The held plant, with past commands as states. A reading sees the oldest of them."""
        dt, (n, count) = self.law.dt, self.B.shape
        whole, fraction = divmod(round(delay / dt, 12), 1)
        both = np.block([[self.A, self.B], [np.zeros((count, n + count))]])
        early, late = linalg.expm(both * fraction * dt)[:n], linalg.expm(both * (1 - fraction) * dt)[:n]
        size = n + count * (int(whole) + 1)
        # Its columns are the state, the commands from oldest to newest, and the next command.
        step = np.zeros((size, size + count))
        step[:n, : n + count] = late[:, :n] @ early
        step[:n, n + count : n + 2 * count] = late[:, n:]
        step[n:, n + count :] = np.eye(size - n)
        C = np.hstack([self.C, self.D, np.zeros((len(self.C), size - n - count))])
        return step[:, :size], step[:, size:], C, 0 * self.D

    def poles(self, extra: float = 0.0) -> np.ndarray | None:
        """The closed loop's poles in rad/s, aliased if sampled. None if a delay is too long to approximate."""
        delay, sections = self.delay + extra, 0
        if delay and not self.law.dt and self.B.size:
            fastest = np.abs(np.r_[self.plant_poles, _closed(self.broken(0.0))].imag).max()
            if (sections := 1 + math.ceil(fastest * delay / PADE_PHASE)) > MAX_SECTIONS:
                return None
        values = _closed(self.broken(delay, sections))
        return np.log(values[np.abs(values) > GONE]) / self.law.dt if self.law.dt else values

    @property
    def spectral_radius(self) -> float:
        """The fastest rate that acts between events, in rad/s."""
        closed = [] if self.law.dt else np.r_[_closed(self.broken(0.0)), linalg.eigvals(self.law.A)]
        return float(np.abs(np.r_[self.plant_poles, closed]).max())

    def least_damping(self, poles: np.ndarray) -> float | None:
        """The least damping ratio; None where aliasing, a delay or an unmoved pole leaves its meaning open."""
        if (self.delay and not self.law.dt) or np.abs(self.plant_poles.imag).max() * self.law.dt > np.pi / 2:
            return None
        worst = poles[np.argmin(-poles.real / np.abs(poles))]
        moved = np.abs(self.plant_poles - worst).min() > MOVED * abs(worst)
        return (
            float(-worst.real / abs(worst)) if moved and abs(worst.imag) * self.law.dt < np.pi / 2 else None
        )

    def disk_margin(self, poles: np.ndarray) -> float | None:
        """``1 / max μ(S - I/2)``, for one or two actuators, where the best scaling has a closed form."""
        count, dt = self.B.shape[1], self.law.dt
        if count > 2:
            return None
        A, B, C, D = self.broken(self.delay)
        A, scaling = linalg.matrix_balance(A, permute=False)
        B, C = B / np.diag(scaling)[:, None], C @ scaling

        def size(omega: np.ndarray) -> np.ndarray:
            point = (np.exp(1j * omega * dt) if dt else 1j * omega)[:, None, None]
            gain = C @ np.linalg.solve(point * np.eye(len(A)) - A, B[None]) + D
            gain = gain if dt else gain * np.exp(-point * self.delay)
            shifted = np.linalg.inv(np.eye(count) - gain) - np.eye(count) / 2
            if count == 1:
                return np.abs(shifted[:, 0, 0])
            squares = np.abs(shifted * shifted.swapaxes(1, 2)).sum(axis=(1, 2))
            spread = np.sqrt(np.maximum(squares**2 - 4 * np.abs(np.linalg.det(shifted)) ** 2, 0))
            return np.sqrt((squares + spread) / 2)

        low, high = np.abs(poles).min() / 300, np.pi / dt if dt else 300 * np.abs(poles).max()
        near = (np.abs(poles.imag)[:, None] + np.outer(poles.real, [-2, -1, -0.4, 0, 0.4, 1, 2])).ravel()
        grid = np.unique(np.r_[np.geomspace(low, high, 150), np.clip(near, low, high)].astype(np.float32))
        grid = grid.astype(float)
        sizes = size(grid)
        peak, padded = sizes.max(), np.pad(sizes, 1)
        summits = np.flatnonzero((sizes >= padded[:-2]) & (sizes >= padded[2:]))
        for at in summits[np.argsort(-sizes[summits])[:4]]:
            bounds = grid[max(at - 1, 0)], grid[min(at + 1, len(grid) - 1)]
            found = optimize.minimize_scalar(lambda omega: -size(np.array([omega]))[0], bounds=bounds)
            peak = max(peak, -found.fun)
        return float(1 / peak)

    def delay_margin(self) -> float | None:
        """The extra delay at which a pole first grows, by a scan; None if that would take too long."""

        def growth(extra: float) -> float:
            poles = self.poles(extra)
            return np.nan if poles is None else poles.real.max()

        fastest = np.abs(np.r_[self.plant_poles, self.poles()].imag).max()
        step = min(0.25 / max(fastest, np.abs(self.plant_poles).min()), self.law.dt / 4 or np.inf)
        for trial in range(1, MAX_DELAY_TRIALS):
            if not (rate := growth(trial * step)) < 0:
                low = max(trial - 1, 0.01) * step
                if np.isnan(rate) or not growth(low) < 0:
                    return None
                return optimize.brentq(growth, low, trial * step, rtol=1e-5, xtol=1e-7 * step)
        return None


def _series(first: tuple[np.ndarray, ...], second: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
    (A, B, C, D), (E, F, G, H) = first, second
    both = np.block([[A, np.zeros((len(A), len(E)))], [F @ C, E]])
    return both, np.vstack([B, F @ D]), np.hstack([H @ C, G]), H @ D


def _closed(loop: tuple[np.ndarray, ...]) -> np.ndarray:
    A, B, C, D = loop
    return linalg.eigvals(A + B @ np.linalg.solve(np.eye(len(D)) - D, C))


def _pade(delay: float, count: int) -> tuple[np.ndarray, ...]:
    powers = np.arange(PADE_ORDER, -1, -1)
    weights = np.array([math.comb(PADE_ORDER, k) / math.perm(2 * PADE_ORDER, k) for k in powers])
    A, B, C, D = signal.tf2ss(weights * (-1.0) ** powers, weights)
    return tuple(np.kron(np.eye(count), part) for part in (A / delay, B / delay, C, D))
