"""The transfer matrix at many points: by modal sums, by sparse solves, or from a small realization."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import linalg, sparse

from ..common.checks import Floats
from ..common.errors import SolverError
from ..mechanics.damping import EVERY_MODE_LIMIT
from ..mechanics.factor import Factor
from ..mechanics.matrices import block
from .linear import LinearModel, modal_damping
from .maps import InputMaps, OutputMaps, input_maps, output_maps
from .plant import damping_of
from .realization import Realization

Transfer: TypeAlias = Callable[[Floats], Floats]  # from values of s to shape (points, outputs, inputs)

_CHUNK = 1_000_000  # entries worked on at once


def chunks(points: Floats, entries: int) -> list[Floats]:
    """The points in runs short enough that so many entries for each stay small in memory."""
    return np.array_split(points, int(np.clip(len(points) * entries // _CHUNK, 1, max(len(points), 1))))


def modal_sum(model: LinearModel) -> Transfer:
    """For proportional damping: every mode is one oscillator."""
    modes, (drive, read) = model._modes, _maps(model)
    shapes, free = modes.vectors, len(modes)
    rates = np.diag(modal_damping(model, modes))
    coefficients = np.array([modes.eigenvalues, rates, np.ones(free)], dtype=complex)
    seen = [(k, part @ shapes) for k, part in enumerate(_readings(read, free)) if part.nnz]
    pushed = [(k, (part.T @ shapes).T) for k, part in enumerate(_loads(drive)) if part.nnz]

    def transfer(points: Floats) -> Floats:
        s = points[:, None]
        receptance = np.column_stack([np.ones(len(s)), s, s**2]) @ coefficients
        np.reciprocal(receptance, out=receptance)
        result = _bypass(drive, read, points)
        for lag, loads in pushed:
            for lead, rows in seen:
                result += _sum_over(rows, receptance, loads) * s[:, None] ** (lead - lag)
        return result

    return _chunked(transfer, free + int(np.prod(read.direct.shape)))


def sparse_solves(model: LinearModel) -> Transfer:
    """For any damping and any size: one factorization of ``K + s D + s² M`` at each point."""
    drive, read = _maps(model)
    state, damping = model.plant.equilibrium, damping_of(model.plant)
    M, K, D, free = model.M_aa, model.K_Taa, model.D_aa, len(state.a)
    thin, rates = np.zeros((free, 0)), np.zeros(0)
    if free > EVERY_MODE_LIMIT:  # The modal part of the damping is full, but of low rank.
        thin, rates, D = damping.shapes[state.a], damping.rates, damping.alpha * M + damping.beta * K
        if damping.constant is not None:
            D = D + block(damping.constant, state.a, state.a)
    readings, loads = _readings(read, free), _loads(drive)

    def at(s: complex) -> Floats:
        matrix = K + s * D + s**2 * M
        try:
            factor = Factor(state, matrix, pivot=True)
        except np.linalg.LinAlgError:
            return np.full(read.direct.shape, np.nan)
        spread = factor.solve(thin + 0j) * (s * rates) if len(rates) else thin
        core = np.eye(len(rates)) + thin.T @ spread
        forces = sparse.csc_array(loads[0] + loads[1] / s + loads[2] / s**2)
        reading, size = readings[0] + s * readings[1] + s**2 * readings[2], np.abs(matrix.data).max()
        columns = []
        for some in chunks(np.arange(forces.shape[1]), free):
            wanted = forces[:, some].toarray()
            moved, left = np.zeros_like(wanted), wanted
            for _ in range(2):  # The second pass refines the first.
                step = factor.solve(left)
                moved += step - spread @ np.linalg.solve(core, thin.T @ step)
                left = wanted - matrix @ moved - thin @ (s * rates[:, None] * (thin.T @ moved))
            if (np.abs(left).max(axis=0) > 1e-9 * size * np.abs(moved).max(axis=0)).any():
                raise SolverError(
                    f"The solve at {abs(s):.6g} rad/s fails its residual check. Move that frequency a little."
                )
            columns.append(reading @ moved)
        return np.hstack(columns)

    return lambda points: _bypass(drive, read, points) + np.array([at(s) for s in points])


def resolvent(system: Realization) -> Transfer:
    """For a small dense system: a sum over its poles, or triangular solves where they are near defective."""
    poles, vectors = np.linalg.eig(system.A)
    if np.linalg.cond(vectors) < 1e4:
        rows, loads = system.C @ vectors, np.linalg.solve(vectors, system.B)
        return _chunked(
            lambda s: system.D + _sum_over(rows, 1 / (s[:, None] - poles), loads), len(poles) + system.D.size
        )
    T, Z = linalg.rsf2csf(*linalg.schur(system.A))
    rows, loads, poles = system.C @ Z, Z.conj().T @ system.B, np.diag(T)

    def transfer(points: Floats) -> Floats:
        states = np.zeros((len(T), len(points), loads.shape[1]), dtype=complex)
        for k in reversed(range(len(T))):
            coupled = np.tensordot(T[k, k + 1 :], states[k + 1 :], 1)
            states[k] = (loads[k] + coupled) / (points - poles[k])[:, None]
        return system.D + np.tensordot(rows, states, 1).transpose(1, 0, 2)

    return _chunked(transfer, system.B.size + system.D.size)


def _maps(model: LinearModel) -> tuple[InputMaps, OutputMaps]:
    return input_maps(model.plant), output_maps(model.plant, model.plant.output_labels)


def _readings(read: OutputMaps, free: int) -> tuple[Any, ...]:
    """What multiplies 1, s and s² between the free coordinates and the outputs."""
    return read.disp[:, :free], read.vel[:, :free], read.accel


def _loads(drive: InputMaps) -> tuple[Any, ...]:
    """What multiplies 1, 1/s and 1/s² between the inputs and the forces."""
    return drive.forces, drive.support_vel @ drive.support_accel, drive.support_disp @ drive.support_accel


def _bypass(drive: InputMaps, read: OutputMaps, points: Floats) -> Floats:
    """What reaches the outputs without moving a free coordinate."""
    free, s = drive.forces.shape[0], points[:, None, None]
    vel, disp = ((part[:, free:] @ drive.support_accel).toarray() for part in (read.vel, read.disp))
    return read.direct.toarray() + (vel + disp / s) / s


def _sum_over(rows: Floats, weights: Floats, loads: Floats) -> Floats:
    """``rows @ diag(w) @ loads`` for each row ``w`` of the weights."""
    if rows.size * loads.shape[1] <= _CHUNK:
        products = (rows[:, None] * loads.T).reshape(-1, len(loads))
        return (weights @ products.T).reshape(len(weights), len(rows), -1)
    if len(rows) < loads.shape[1]:
        return _sum_over(loads.T, weights, rows.T).transpose(0, 2, 1)
    return np.stack([weights @ (rows * column).T for column in loads.T], axis=2)


def _chunked(transfer: Transfer, entries: int) -> Transfer:
    return lambda points: np.concatenate([transfer(some) for some in chunks(points, entries)])
