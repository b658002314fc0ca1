"""Controllability and observability, mode by mode."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ..common.checks import Floats, Ints, frozen, positive
from ..common.errors import InputError, listed
from ..common.summary import Summarized, table
from ..lti.poles import damping_ratios_of, decaying
from ..models.access import require_model
from ..models.plant import Model
from .subspaces import measures_by_frequency

# A mode with a measure below this is controllable or observable in name only. Coordinates that are rounded
# to about six digits break a symmetry by this much.
_WEAK_MEASURE = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class ModalMeasures(Summarized):
    """Which modes are controllable from some actuators, or observable from some sensors, and how well.

    A signal's measure is the product of its pattern and a mode's shape, each normalised by mass. It has no
    unit, and is 0 for a signal at a node of the mode. The pattern is normalised by the lumped masses. So for a
    lightly damped structure the measure is a cosine if its masses are lumped, and at most √3 if they are
    consistent. Repeated modes are rotated so that the first has the largest measure and the last the smallest.

    Attributes
    ----------
    rank : int
        How many states are controllable, or observable.
    order : int
        How many states there are.
    signals : tuple of str
        The actuators or the sensors.
    poles : ndarray
        Of each mode, in rad/s. Modes are in the order of `modes`, and driven supports follow those of zero
        frequency. Where damping couples the modes, each pair of poles and each real pole is a mode.
    frequencies : ndarray
        Of each mode, in Hz.
    kinds : tuple of str
        ``"elastic"``, ``"rigid"``, ``"mechanism"``, ``"unstable"``, ``"support"``, or ``"overdamped"`` for
        a real pole that counts as a mode.
    measures : ndarray, shape (modes, signals)
        The measure of each signal for each mode. It is 0 for a mode that is uncontrollable, or unobservable.
    signal_measures : ndarray
        Each signal's smallest measure over the frequencies, leaving out those at which every measure is 0.
    """

    rank: int
    order: int
    signals: tuple[str, ...]
    poles: Floats = field(kw_only=True)
    frequencies: Floats = field(kw_only=True)
    kinds: tuple[str, ...] = field(kw_only=True)
    measures: Floats = field(kw_only=True)
    signal_measures: Floats = field(kw_only=True)

    _words: ClassVar[tuple[str, str, str]]

    @property
    def mode_measures(self) -> Floats:
        """For each mode, the root of the sum of the squares of its measures. It grows with every signal added."""
        return np.linalg.norm(self.measures, axis=1)

    @property
    def out_of_reach(self) -> Ints:
        """The indices of the modes that are uncontrollable, or unobservable, wholly or in part."""
        return np.flatnonzero(self.mode_measures == 0)

    def _hidden_modes_decay(self) -> bool:
        return bool(decaying(self.poles[self.out_of_reach]).all())

    def summary(self) -> str:
        """The verdict, the uncontrollable or unobservable modes, and a row for each mode."""
        full_rank_word, decaying_word, noun = self._words
        lines = [f"{self.rank} of {self.order} states are {full_rank_word} with {listed(self.signals, 4)}"]
        if len(hidden := self.out_of_reach):
            kinds = [self.kinds[k] for k in hidden]
            counts = [f"{kinds.count(kind)} {kind}" for kind in dict.fromkeys(kinds)]
            named = listed(counts).replace("rigid", "rigid-body")
            lines.append(f"Modes out of reach: {listed(hidden, 12)} ({named})")
            decay = self._hidden_modes_decay()
            lines.append(
                f"{'All' if decay else 'Not all'} of them decay, so it is {'not ' * (not decay)}{decaying_word}"
            )
        if len(weak := weakly_coupled_modes(self)):
            lines.append(f"In name only, with measures under {_WEAK_MEASURE:g}: modes {listed(weak, 12)}")
        best = [self.signals[row.argmax()] if row.any() else "none" for row in self.measures]
        columns = self.frequencies, damping_ratios_of(self.poles), self.mode_measures
        rows = zip(range(len(best)), self.kinds, *(column.tolist() for column in columns), best, strict=True)
        return "\n".join([*lines, table(("mode", "kind", "Hz", "damping", "measure", f"best {noun}"), rows)])


def weakly_coupled_modes(result: ModalMeasures) -> Ints:
    """Return the modes whose measure is so small that rounded coordinates may be its only cause."""
    return np.flatnonzero((result.mode_measures > 0) & (result.mode_measures < _WEAK_MEASURE))


class Controllability(ModalMeasures):
    """The controllability of each mode. `ModalMeasures` lists the attributes."""

    _words = ("controllable", "stabilisable", "actuator")

    @property
    def controllable(self) -> bool:
        """Whether every state is controllable."""
        return self.rank == self.order

    @property
    def stabilisable(self) -> bool:
        """Whether every uncontrollable mode decays by itself."""
        return self._hidden_modes_decay()


class Observability(ModalMeasures):
    """The observability of each mode. `ModalMeasures` lists the attributes."""

    _words = ("observable", "detectable", "sensor")

    @property
    def observable(self) -> bool:
        """Whether every state is observable."""
        return self.rank == self.order

    @property
    def detectable(self) -> bool:
        """Whether every unobservable mode decays by itself."""
        return self._hidden_modes_decay()


def controllability(model: Model, *, tolerance: float | None = None) -> Controllability:
    """Which modes the actuators can move, and how well. The verdict does not depend on units.

    Parameters
    ----------
    model : LinearModel or ReducedModel
    tolerance : float, optional
        The measure below which a mode counts as uncontrollable. By default, that mode's round-off.

    Returns
    -------
    Controllability
        With ``rank``, ``stabilisable``, ``out_of_reach`` and ``measures``.

    Notes
    -----
    This is the Popov-Belevitch-Hautus test [1]_: a mode is uncontrollable if a left eigenvector has
    ``wᴴB = 0``. The measures follow the cosines of [2]_, but are weighted by mass so that they do not
    depend on units.

    References
    ----------
    .. [1] M. L. J. Hautus, "Controllability and observability conditions of linear autonomous systems",
       Indagationes Mathematicae 31, 443-448, 1969.
    .. [2] A. M. A. Hamdan and A. H. Nayfeh, "Measures of modal controllability and observability for first-
       and second-order linear systems", J. Guidance 12(3), 1989.

    Examples
    --------
    Two equal masses lie between three equal springs. The middle one cannot move them in phase.

    >>> import tsgctrl as tsg
    >>> springs = tsg.Members("springs", "bar", tsg.Material(0.0, 100.0), [[0, 1], [1, 2], [2, 3]], 1.0)
    >>> nodes, supports = [[0, 0], [1, 0], [2, 0], [3, 0]], [([0, 3], "xy"), ([1, 2], "y")]
    >>> chain = tsg.Structure(nodes, [springs], supports=supports, masses=[([1, 2], 1.0)])
    >>> result = tsg.controllability(tsg.Plant(chain, actuators=["rest_length[1]"]).linearize())
    >>> result.rank, result.order, result.out_of_reach.tolist(), result.stabilisable
    (2, 4, [0], False)
    """
    return Controllability(**_modal_measures(model, "actuators", tolerance))


def observability(model: Model, *, tolerance: float | None = None) -> Observability:
    """Which modes the sensors can see, and how well. The verdict does not depend on units.

    Parameters
    ----------
    model : LinearModel or ReducedModel
    tolerance : float, optional
        The measure below which a mode counts as unobservable. By default, that mode's round-off.

    Returns
    -------
    Observability
        With ``rank``, ``detectable``, ``out_of_reach`` and ``measures``.

    Notes
    -----
    This is the Popov-Belevitch-Hautus test [1]_: a mode is unobservable if an eigenvector has ``C v = 0``. The
    measures follow the cosines of [2]_, but are weighted by mass so that they do not depend on units.

    References
    ----------
    .. [1] M. L. J. Hautus, "Controllability and observability conditions of linear autonomous systems",
       Indagationes Mathematicae 31, 443-448, 1969.
    .. [2] A. M. A. Hamdan and A. H. Nayfeh, "Measures of modal controllability and observability for first-
       and second-order linear systems", J. Guidance 12(3), 1989.

    Examples
    --------
    Two equal masses lie between three equal springs. The middle one does not feel them move in phase.

    >>> import tsgctrl as tsg
    >>> springs = tsg.Members("springs", "bar", tsg.Material(0.0, 100.0), [[0, 1], [1, 2], [2, 3]], 1.0)
    >>> nodes, supports = [[0, 0], [1, 0], [2, 0], [3, 0]], [([0, 3], "xy"), ([1, 2], "y")]
    >>> chain = tsg.Structure(nodes, [springs], supports=supports, masses=[([1, 2], 1.0)])
    >>> result = tsg.observability(tsg.Plant(chain, sensors=["tension[1]"]).linearize())
    >>> result.rank, result.order, result.out_of_reach.tolist(), result.detectable
    (2, 4, [0], False)
    """
    return Observability(**_modal_measures(model, "sensors", tolerance))


def _modal_measures(model: Model, role: str, tolerance: float | None) -> dict[str, Any]:
    signals = getattr(require_model(model).plant, role)
    if not signals:
        raise InputError(f"The plant has no {role}. List them, as in Plant(equilibrium, {role}=[...]).")
    min_measure = 0.0 if tolerance is None else positive(tolerance, "The tolerance", or_zero=True)
    found = measures_by_frequency(model, role == "actuators", min_measure)
    counts = [len(each.kinds) for each in found]
    per_frequency = [np.linalg.norm(each.measures, axis=0) for each in found if each.measures.any()]
    return {
        "rank": sum(each.rank for each in found),
        "order": model.order,
        "signals": signals,
        "poles": frozen(np.repeat([each.pole for each in found], counts)),
        "frequencies": frozen(np.repeat([each.omega for each in found], counts) / (2 * np.pi)),
        "kinds": tuple(kind for each in found for kind in each.kinds),
        "measures": frozen(np.vstack([each.measures for each in found])),
        "signal_measures": frozen(np.min(per_frequency, axis=0) if per_frequency else np.zeros(len(signals))),
    }
