"""Frequency response and static gain."""

from typing import Any

import numpy as np

from ..common.checks import Floats, finite
from ..common.errors import InputError
from ..mechanics.damping import EVERY_MODE_LIMIT
from ..mechanics.modes import DENSE_LIMIT
from .linear import LinearModel, slowest_omega
from .model import Model, realize
from .plant import damping_of
from .poles import round_off, split
from .sizes import input_sizes, output_sizes
from .transfer import Transfer, modal_sum, resolvent, sparse_solves
from .truncation import Flexibility, lowest_modes, some_modes, truncate, whole_count

_ACROSS = np.array([-4, -2, -1, -0.5, -0.2, 0, 0.2, 0.5, 1, 2, 4])  # in half-widths of a resonance
_BESIDE = np.array([-3e-2, -1e-2, -1e-3, -1e-4, 1e-4, 1e-3, 1e-2, 3e-2])  # of an undamped frequency
_PER_DECADE = 50


def frequency_response(model: Model, omega: Any) -> Any:
    """See `Model.frequency_response`."""
    plant = model.plant
    if not plant.input_labels or not plant.output_labels:
        raise InputError(
            "A frequency response needs inputs and outputs. Give the Plant actuators or disturbances, "
            "and sensors or outputs."
        )
    if omega is None:
        if isinstance(model, LinearModel) and model.M_aa.shape[0] > DENSE_LIMIT:
            raise InputError(
                f"{model.order} states have too many resonances for a default grid. Give omega, "
                "or take the response of model.reduce(order)."
            )
        omega = resonance_grid(model.poles())
    omega = np.atleast_1d(finite(omega, "omega"))
    if omega.ndim != 1 or not omega.size:
        raise InputError("omega must be one frequency, or a flat list of them, in rad/s.")
    omega = np.sort(omega)
    moving = omega != 0
    values = np.empty((len(omega), len(plant.output_labels), len(plant.input_labels)), dtype=complex)
    if moving.any():
        with np.errstate(divide="ignore", invalid="ignore"):
            values[moving] = _transfer(model, len(omega))(1j * omega[moving])
    if not moving.all():
        values[~moving] = static_gain(model)
    for at in omega[moving & ~np.isfinite(values).all(axis=(1, 2))]:
        raise InputError(
            f"The response at {at:.6g} rad/s is infinite, as at an undamped natural frequency. "
            "Leave that frequency out, or add damping."
        )
    import control

    return control.FrequencyResponseData(
        np.ascontiguousarray(values.transpose(1, 2, 0)),
        omega,
        inputs=list(plant.input_labels),
        outputs=list(plant.output_labels),
        sysname=(plant.structure.name or "structure") + ", reduced" * (not isinstance(model, LinearModel)),
        return_magphase=True,
    )


def resonance_grid(poles: Floats) -> Floats:
    """From a decade below the poles to a decade above, with points across each peak and on no pole."""
    sizes = np.abs(poles[poles != 0]) if poles.any() else np.ones(1)
    low, high = sizes.min() / 10, sizes.max() * 10
    upper = poles[poles.imag > 0][:, None]
    sharp = (np.abs(upper.real) < 1e-7 * upper.imag).ravel()
    across, beside = upper[~sharp].imag + upper[~sharp].real * _ACROSS, upper[sharp].imag * (1 + _BESIDE)
    even = np.geomspace(low, high, int(_PER_DECADE * np.log10(high / low)) + 2)
    grid = np.sort(np.r_[even, across.ravel(), beside.ravel()])
    grid = grid[grid >= low]
    grid = grid[np.r_[True, np.diff(grid) > 1e-9 * grid[1:]]]
    undamped = np.sort(upper[sharp].imag.ravel())
    return grid[np.searchsorted(undamped, grid * (1 - 1e-6)) == np.searchsorted(undamped, grid * (1 + 1e-6))]


def static_gain(model: Model) -> Floats:
    """See `Model.static_gain`. A full model needs only its modes that are not elastic, and one sparse solve."""
    plant = model.plant
    if isinstance(model, LinearModel):
        modes = lowest_modes(model, 1)
        count = min(int((modes.eigenvalues <= 0).sum()) + 1, len(modes))
        modes = some_modes(modes, np.arange(whole_count(modes, count)))
        system = truncate(model, modes, Flexibility(model, modes)).realize(plant.output_labels)
    else:
        modes, system = model._modal_states()[0], realize(model)
    slowest = slowest_omega(modes)
    zero = max(round_off(system.A), 1e-7 * slowest)
    settling, drifting = split(system.A, lambda pole: abs(pole) > zero)
    gain = system.D - system.C @ settling.right @ np.linalg.solve(settling.A, settling.left @ system.B)
    noise = 1e-9 * np.outer(output_sizes(plant, plant.output_labels)(slowest), input_sizes(plant))
    rows, drift = system.C @ drifting.right, drifting.left @ system.B
    for _ in range(min(len(drifting.A), 4)):  # The highest power of time decides the sign.
        term = rows @ drift
        gain = np.where(np.abs(term) > noise, np.copysign(np.inf, term), gain)
        drift = drifting.A @ drift / slowest
    return gain


def _transfer(model: Model, points: int) -> Transfer:
    if not isinstance(model, LinearModel):
        return resolvent(realize(model))
    free = model.M_aa.shape[0]
    # Finding every mode costs about as much as free² / 10,000 sparse solves.
    worth = free <= EVERY_MODE_LIMIT or (free <= DENSE_LIMIT and points > free**2 / 1e4)
    return modal_sum(model) if worth and damping_of(model.plant).proportional else sparse_solves(model)
