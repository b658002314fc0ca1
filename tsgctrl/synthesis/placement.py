"""Where to put actuators and sensors."""

import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.checks import Floats, Ints, one_of, whole
from ..common.errors import InputError, listed, warn
from ..common.summary import Summarized
from ..equations.linear import modal_damping, slowest_omega
from ..lti.lyapunov import lyapunov_cholesky
from ..lti.poles import decaying, round_off
from ..mechanics.modes import Modes
from ..models.access import full_model, output_maps, require_model, signal_maps, state_form
from ..models.plant import LinearModel, Model, Plant, signals_of
from ..reduction.truncation import lowest_modes, select_modes
from ..signals.names import OUTPUTS
from ..signals.sizes import input_sizes, output_sizes
from .subsets import SubsetSearch

_MEASURES = {
    "modal": "the modal measure of the worst mode",
    "volume": "the geometric mean of the Gramian's eigenvalues",
    "energy": "the trace of the Gramian",
}

# The work of an exhaustive search is the number of choices times the matrix entries of one. Up to the first
# amount that search is the default, and above the second it is refused. Both only bound the user's wait.
_DEFAULT_EXHAUSTIVE_WORK, _MAX_EXHAUSTIVE_WORK = 5e6, 5e8
# A choice counts as at least this many entries, because listing and storing it costs something too.
_LEAST_WORK_PER_CHOICE = 50
# The most entries that the matrices of all the candidates may have together, which is 400 MB if they are
# real.
_MAX_STORED_ENTRIES = 5e7


@dataclass(frozen=True, eq=False, repr=False)
class Placement(Summarized):
    """The signals chosen from some candidates.

    Attributes
    ----------
    chosen : tuple of str
        In the order of the candidates.
    plant : Plant
        The model's plant, with these as its actuators or its sensors.
    measure : str
    score : float
        The value of that measure.
    modes : ndarray of int
        The modes that it covers, counted as `modes` counts them.
    exhaustive : bool
        Whether every choice was tried, so that none is better.
    """

    chosen: tuple[str, ...]
    plant: Plant
    measure: str
    score: float
    modes: Ints
    exhaustive: bool

    def summary(self) -> str:
        """The choice, its score and how it was found."""
        how = "the best of every choice" if self.exhaustive else "found by greedy search with exchanges"
        return (
            f"{listed(self.chosen, 12)}: {how}\n"
            f"Over {len(self.modes)} modes, {_MEASURES[self.measure]} is {self.score:.4g}"
        )


def place_actuators(
    model: Model,
    candidates: Iterable[str],
    count: int,
    *,
    measure: str = "modal",
    modes: int | Sequence[int] | None = None,
    exhaustive: bool | None = None,
) -> Placement:
    """Choose the actuators that make the modes most controllable.

    The choice maximizes either a modal measure of controllability, which is a cosine between an actuator's
    forces and a mode in the manner of [1]_, or a measure of the controllability Gramian [2]_. The Gramian of
    a set of actuators is the sum of those of its members, and so is the squared modal measure. Each
    candidate's term is therefore computed once, and the search only adds them.

    Parameters
    ----------
    model : LinearModel or ReducedModel
        Its own actuators play no part.
    candidates : list of str
        ``force_`` and ``rest_length`` signals, such as ``["rest_length[verticals]"]``.
    count : int
        How many to choose.
    measure : {"modal", "volume", "energy"}
        What to make largest. ``"modal"`` is the least of the ``mode_measures`` of `controllability`, and
        has no unit. The others are the geometric mean of the eigenvalues, and the trace, of the Gramian in
        energy-scaled modal states; they need damping, and candidates of one kind.
    modes : int or list of int, optional
        So many of the lowest modes, or the modes with these indices. By default, all that the model has.
        Rigid-body modes count only if listed, and repeated modes come together.
    exhaustive : bool, optional
        Try every choice, or search greedily and then exchange. By default, every choice if that is quick.

    Returns
    -------
    Placement

    References
    ----------
    .. [1] A. M. A. Hamdan and A. H. Nayfeh, "Measures of modal controllability and observability for
       first- and second-order linear systems", J. Guidance 12(3), 1989.
    .. [2] T. H. Summers, F. L. Cortesi and J. Lygeros, "On submodularity and controllability in complex
       dynamical networks", IEEE Transactions on Control of Network Systems 3(1), 91-101, 2016.

    Examples
    --------
    The first mode of a cantilever bends it, and is best driven across its tip:

    >>> import tsgctrl as tsg
    >>> model = tsg.Plant(tsg.shapes.truss(4)).linearize()
    >>> candidates = ["force_y[6]", "force_y[7]", "force_x[9]", "force_y[9]"]
    >>> tsg.place_actuators(model, candidates, 1, modes=1).chosen
    ('force_y[9]',)
    """
    return _place(model, "actuators", candidates, count, measure, modes, exhaustive)


def place_sensors(
    model: Model,
    candidates: Iterable[str],
    count: int,
    *,
    measure: str = "modal",
    modes: int | Sequence[int] | None = None,
    exhaustive: bool | None = None,
) -> Placement:
    """Choose the sensors that make the modes most observable.

    Parameters
    ----------
    model : LinearModel or ReducedModel
        Its own sensors play no part.
    candidates : list of str
        Any outputs, such as ``["accel_x[top]", "accel_y[top]"]``.
    count : int
        How many to choose.
    measure : {"modal", "volume", "energy"}
        As in `place_actuators`, with the measures of `observability` and its Gramian.
    modes : int or list of int, optional
        As in `place_actuators`.
    exhaustive : bool, optional
        As in `place_actuators`.

    Returns
    -------
    Placement
    """
    return _place(model, "sensors", candidates, count, measure, modes, exhaustive)


def _place(
    model: Model, role: str, names: Any, count: int, measure: str, wanted: Any, exhaustive: Any
) -> Placement:
    plant, measure = require_model(model).plant, one_of(measure, "measure", _MEASURES)
    signals = signals_of(
        plant, names, ("force", "rest_length", "damper_command") if role == "actuators" else OUTPUTS
    )
    names = list(dict.fromkeys(signal.name for signal in signals))
    if whole(count, "The count") > len(names):
        raise InputError(f"{count} {role} cannot be chosen from {len(names)} candidates. List more.")
    if measure != "modal" and len(kinds := {signal.kind for signal in signals}) > 1:
        raise InputError(
            f"A Gramian cannot compare {listed(sorted(kinds))} signals, whose units differ. "
            'Give candidates of one kind, or use measure="modal".'
        )
    indices, modes = _target_modes(model, wanted)
    if len(names) * (len(modes) if measure == "modal" else 4 * len(modes) ** 2) > _MAX_STORED_ENTRIES:
        raise InputError(
            f"{len(names)} candidates and {len(modes)} modes are too many to hold. Give fewer of either."
        )
    empty = plant.replace(actuators=(), disturbances=())
    trial = empty.replace(actuators=names) if role == "actuators" else empty.replace(sensors=names)
    terms = (
        _modal_measure_terms(trial, modes)
        if measure == "modal"
        else _gramians(full_model(model), trial, modes)
    )
    search = SubsetSearch(terms, measure)
    work = math.comb(len(names), count) * max(sum(term[0].size for term in terms), _LEAST_WORK_PER_CHOICE)
    if exhaustive and work > _MAX_EXHAUSTIVE_WORK:
        raise InputError(
            f"There are too many ways to choose {count} of {len(names)} to try them all. Leave out exhaustive."
        )
    exhaustive = work <= _DEFAULT_EXHAUSTIVE_WORK if exhaustive is None else bool(exhaustive)
    best, score = search.exhaustive(count) if exhaustive else search.greedy(count)
    chosen = tuple(names[k] for k in sorted(best))
    if not score:
        warn(
            f"With {count} of these {role}, some of the modes stay out of reach. Choose more, or fewer modes."
        )
    if role == "sensors":
        return Placement(chosen, plant.replace(sensors=chosen), measure, score, indices, exhaustive)
    placed = plant.replace(actuators=chosen, disturbances=[n for n in plant.disturbances if n not in chosen])
    return Placement(chosen, placed, measure, score, indices, exhaustive)


def _target_modes(model: Model, wanted: Any) -> tuple[Ints, Modes]:
    """Return the indices of the modes that the placement covers, and those modes. Repeated modes stay together."""
    lowest = isinstance(wanted, numbers.Number)
    if wanted is None:
        asked = []
    elif lowest or not isinstance(wanted, Iterable):
        asked = [whole(wanted, "modes") - 1]
    else:
        asked = [whole(index, "An index in modes", 0) for index in wanted]
    if isinstance(model, LinearModel) and asked:
        modes = lowest_modes(state_form(model).full, max(asked) + 1)
        if lowest and "rigid" in modes.kinds:
            modes = lowest_modes(state_form(model).full, max(asked) + 1 + modes.kinds.count("rigid"))
    else:
        modes = state_form(model).modal_states()[0]
    known = np.arange(len(modes))
    if wanted is None or lowest:
        known = known[np.array(modes.kinds) != "rigid"]
    if max(asked, default=0) >= len(known) or not (asked or wanted is None):
        raise InputError(f"modes must choose at least one of the model's {len(known)} modes, and no others.")
    picked = known if wanted is None else known[: asked[0] + 1] if lowest else known[asked]
    indices = known[np.isin(modes.clusters[known], modes.clusters[picked])]
    return indices, select_modes(modes, indices)


def _modal_output_matrices(plant: Plant, modes: Modes) -> list[Floats]:
    """Return the three matrices from modal displacement, velocity and acceleration to the sensors' readings."""
    return [part @ modes.vectors for part in output_maps(plant, plant.sensors)[:3]]


def _modal_measure_terms(plant: Plant, modes: Modes) -> list[Floats]:
    """Return each candidate's contribution to the squared modal measures.

    For a set of n repeated modes it is the n × n outer product of the candidate's normalized couplings to
    them, so the eigenvalues of a sum do not depend on the basis of the set. There is one array of shape
    (candidates, sets, n, n) for each multiplicity n.
    """
    if plant.actuators:
        couplings, sizes = (
            signal_maps(plant).of_inputs().forces.T @ modes.vectors,
            input_sizes(signal_maps(plant))[:, None],
        )
    else:
        omega = np.where(modes.eigenvalues != 0, np.abs(modes.omega), slowest_omega(modes))
        (disp, vel, accel), size_at = (
            _modal_output_matrices(plant, modes),
            output_sizes(signal_maps(plant), signals_of(plant, plant.sensors)),
        )
        pole = np.sqrt(-modes.eigenvalues + 0j)
        couplings, sizes = (
            (disp + pole * vel + pole**2 * accel) / omega,
            np.array(list(map(size_at, omega))).T,
        )
    couplings = couplings / np.where(sizes > 0, sizes, 1.0)
    repeats = np.bincount(modes.clusters)[modes.clusters]
    sets = [couplings[:, repeats == n].reshape(len(couplings), -1, n) for n in np.unique(repeats)]
    return [each[..., :, None].conj() * each[..., None, :] for each in sets]


def _gramians(model: LinearModel, plant: Plant, modes: Modes) -> list[Floats]:
    """Return each candidate's Gramian, in one array of shape (candidates, 1, states, states).

    The states are ``(ω q, q̇)`` for the modal coordinates q, so that their squared norm is twice the energy.
    The Gramian W solves ``A W + W Aᵀ + b bᵀ = 0``, or the dual equation for a sensor. It is formed from its
    Cholesky factor, which keeps it positive semidefinite.
    """
    omega, damping = np.diag(modes.omega), modal_damping(state_form(model).full, modes)
    A = np.block([[0 * omega, omega], [-np.abs(omega), -damping]])
    if not decaying(np.linalg.eigvals(A), round_off(A)).all():
        raise InputError('Not all of these modes decay, so they have no Gramian. Use measure="modal".')
    if plant.actuators:
        modal_forces = signal_maps(plant).of_inputs().forces.T @ modes.vectors
        rows = np.hstack([0 * modal_forces, modal_forces])
    else:
        disp, vel, accel = _modal_output_matrices(plant, modes)
        A, rows = A.T, np.hstack([disp / modes.omega, vel]) + accel @ A[len(modes) :]
    factors = np.array([lyapunov_cholesky(A, row[:, None]) for row in rows])
    return [(factors @ factors.transpose(0, 2, 1))[:, None]]
