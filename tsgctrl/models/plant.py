"""The Plant and its linear models: thin fronts that turn names into signals, and call the layers below.

They share a file because each of them hands out the others.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ..common.checks import Floats, Sparse, one_of, positive
from ..common.errors import InputError, listed, warn
from ..common.summary import Summarized
from ..elements.catalogue import nonlinearities_of
from ..equations.linear import SecondOrderSystem, StateForm
from ..equations.nonlinear import nonlinear_system
from ..equations.poles import model_poles
from ..lti.poles import damping_ratios_of
from ..mechanics.configuration import (
    AT_REST_TOLERANCE,
    Configuration,
    Equilibrium,
    as_drawn,
    is_balanced,
    require_mass,
    worst_imbalance,
)
from ..mechanics.modes import warn_of_linearization
from ..mechanics.operating_point import OperatingPoint
from ..reduction.order import Reduction, reduce
from ..reduction.static_gain import static_gain
from ..signals.maps import SignalMaps
from ..signals.names import INPUTS, OUTPUTS, AnySignal, Combination, Spellings, expand, expand_with, terms_of
from ..signals.own import combinations_of
from ..signals.table import INPUT_KINDS, KINDS
from ..structure.structure import Structure
from .frequency import frequency_response

# A string counts as having no tension up to this elastic strain. It is well above the round-off of a strain,
# and far below any prestress that is meant.
_ZERO_TENSION_STRAIN = 1e-12
# A frequency may exceed ``error_band`` by this fraction, which covers the round-off between Hz and rad/s.
_BAND_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Plant(Summarized):
    """A structure with named inputs and outputs. Every signal is a change from the equilibrium.

    One plant gives both the linear model that a controller is designed on and the nonlinear simulation that it
    is verified on. Both follow the finite element formulation of [1]_.

    Parameters
    ----------
    structure : Equilibrium or Structure
        Given a Structure, motion starts from the position as drawn.
    actuators, disturbances : list of str, optional
        Inputs that a controller drives, and that the world drives.
    sensors, outputs : list of str, optional
        Outputs that a controller sees, and that the engineer watches.
    signals : mapping, optional
        New signals, each a weighted sum of outputs of one unit or of inputs of one kind, such as
        ``{"drift": {"disp_x[2]": 1, "disp_x[1]": -1}}``. Their names go wherever a signal's name does.

    Attributes
    ----------
    equilibrium : Equilibrium
    actuators, disturbances, sensors, outputs : tuple of str
        With every node set and group expanded to one name per index.
    signals : dict
        The weight of each term of each new signal, expanded likewise.

    References
    ----------
    .. [1] S. Ma, M. Chen and R. E. Skelton, "Tensegrity system dynamics based on finite element method",
       Composite Structures 280, 114838, 2022. doi:10.1016/j.compstruct.2021.114838

    Examples
    --------
    A mass on a spring, which the ground shakes and a force controls:

    >>> import tsgctrl as tsg
    >>> spring = tsg.Members("spring", "bar", tsg.Material(0.0, 1e7), [[0, 1]], area=1e-4)
    >>> oscillator = tsg.Structure(
    ...     [[0, 0], [1, 0]], [spring], supports=[([0], "xy"), ([1], "y")], masses=[([1], 10.0)]
    ... )
    >>> plant = tsg.Plant(
    ...     oscillator, actuators=["force_x[1]"], disturbances=["ground_x"], sensors=["vel_x[1]"]
    ... )
    >>> plant.input_labels, plant.output_labels
    (('ground_x', 'force_x[1]'), ('vel_x[1]',))
    """

    equilibrium: Configuration
    actuators: tuple[str, ...]
    disturbances: tuple[str, ...]
    sensors: tuple[str, ...]
    outputs: tuple[str, ...]
    signals: dict[str, dict[str, float]] = field(default_factory=dict)

    def __init__(
        self,
        structure: Structure | Configuration,
        actuators: Iterable[str] = (),
        disturbances: Iterable[str] = (),
        sensors: Iterable[str] = (),
        outputs: Iterable[str] = (),
        *,
        signals: Mapping[str, Mapping[str, float]] | None = None,
    ) -> None:
        state = as_drawn(structure)
        require_mass(state)
        object.__setattr__(self, "equilibrium", state)
        own = combinations_of(state.structure, {} if signals is None else signals, self._spellings)
        self.__dict__["_sums"] = own
        _require_sites(state, own.values())
        weights = {name: {term.name: weight for term, weight in each.terms} for name, each in own.items()}
        object.__setattr__(self, "signals", weights)
        parsed: dict[str, AnySignal] = {}
        for role, names, kinds in (
            ("actuators", actuators, INPUTS),
            ("disturbances", disturbances, INPUTS),
            ("sensors", sensors, OUTPUTS),
            ("outputs", outputs, OUTPUTS),
        ):
            named = expand_with(state.structure, own, () if names is None else names, kinds, self._spellings)
            _require_sites(state, named)
            found = {signal.name: signal for signal in named}
            object.__setattr__(self, role, tuple(found))
            parsed |= found
        object.__setattr__(self, "_parsed", parsed)
        if both := set(self.actuators) & set(self.disturbances):
            raise InputError(
                f"{listed(sorted(both))} is both an actuator and a disturbance. List it as an actuator only: "
                "an input given for an actuator adds to the controller's command."
            )
        if isinstance(state, Equilibrium):
            require_working_actuators(self)

    @property
    def structure(self) -> Structure:
        """What is built."""
        return self.equilibrium.structure

    @property
    def input_labels(self) -> tuple[str, ...]:
        """Disturbances, then actuators."""
        return self.disturbances + self.actuators

    @property
    def output_labels(self) -> tuple[str, ...]:
        """Outputs, then sensors. A signal in both lists comes once."""
        return tuple(dict.fromkeys(self.outputs + self.sensors))

    def replace(
        self,
        structure: Structure | Configuration | None = None,
        *,
        actuators: Iterable[str] | None = None,
        disturbances: Iterable[str] | None = None,
        sensors: Iterable[str] | None = None,
        outputs: Iterable[str] | None = None,
        signals: Mapping[str, Mapping[str, float]] | None = None,
    ) -> "Plant":
        """A copy with another ``structure``, ``actuators``, ``disturbances``, ``sensors``, ``outputs``
        or ``signals``.
        """
        plant = Plant(
            self.equilibrium if structure is None else structure,
            self.actuators if actuators is None else actuators,
            self.disturbances if disturbances is None else disturbances,
            self.sensors if sensors is None else sensors,
            self.outputs if outputs is None else outputs,
            signals=self.signals if signals is None else signals,
        )
        if structure is None:  # The same state has the same matrices and damping.
            plant.__dict__["_point"] = self._point
        return plant

    def linearize(self) -> "LinearModel":
        """The linear model about the equilibrium, in sparse second-order form.

        Returns
        -------
        LinearModel
            The model ``M_aa q'' + D_aa q' + K_Taa q = forces``, for small displacements ``q`` of the free
            coordinates. A warning tells of strings without tension, of members that are yielding, and of
            dampers that have no linearization.

        Examples
        --------
        A mass of 10 kg on a spring of 1000 N/m has poles at ±10j rad/s, and a static gain of 1 mm/N:

        >>> import tsgctrl as tsg
        >>> spring = tsg.Members("spring", "bar", tsg.Material(0.0, 1e7), [[0, 1]], area=1e-4)
        >>> oscillator = tsg.Structure(
        ...     [[0, 0], [1, 0]], [spring], supports=[([0], "xy"), ([1], "y")], masses=[([1], 10.0)]
        ... )
        >>> model = tsg.Plant(oscillator, ["force_x[1]"], outputs=["disp_x[1]"]).linearize()
        >>> abs(model.poles()).round(6).tolist(), model.static_gain().round(9).tolist()
        ([10.0, 10.0], [[0.001]])
        """
        return _linearized(self)

    def nonlinear_system(self) -> Any:
        """The plant as a ``control.NonlinearIOSystem``, with the states and signals of ``state_space()``.

        It is for elastic members, and for python-control's own tools; `simulate` is far faster. A floor with
        friction adds the states ``slip_x[node]`` and so on, at the end.
        """
        return nonlinear_system(self._maps, self._outputs)

    def summary(self) -> str:
        """The signals in each role."""
        roles = ("actuators", "disturbances", "sensors", "outputs")
        head = (
            f"Plant of {self.structure.name or 'the structure'}, {len(self.equilibrium.a)} free coordinates"
        )
        return "\n".join([head, *(f"  {role}: {listed(getattr(self, role), 6) or 'none'}" for role in roles)])

    @property
    def _own(self) -> Mapping[str, Combination]:
        return self.__dict__["_sums"]

    @cached_property
    def _spellings(self) -> Spellings:
        return {}

    @cached_property
    def _point(self) -> OperatingPoint:
        return OperatingPoint(self.equilibrium)

    @cached_property
    def _maps(self) -> SignalMaps:
        return SignalMaps(self._point, self._signals(self.input_labels))

    @cached_property
    def _outputs(self) -> tuple[AnySignal, ...]:
        return self._signals(self.output_labels)

    def _signals(self, names: Iterable[str]) -> tuple[AnySignal, ...]:
        """Some of the plant's own signals, as they were parsed when it was made."""
        return tuple(map(self.__dict__["_parsed"].__getitem__, names))


class Model(Summarized):
    """A linear model of a Plant, full or reduced."""

    plant: Plant

    @property
    def order(self) -> int:
        """The number of states. A full model has two for each free coordinate and each driven support."""
        return self._form.order

    def state_space(self, coordinates: str = "physical") -> Any:
        """The model as a ``control.StateSpace``, in the given ``coordinates``."""
        raise NotImplementedError

    def frequency_response(self, omega: ArrayLike | None = None) -> Any:
        """The response of every output to every input, by modal sums or by sparse solves.

        Parameters
        ----------
        omega : array_like, optional
            In rad/s; they are sorted. By default, a logarithmic grid with points across every resonance.

        Returns
        -------
        control.FrequencyResponseData
            With the signals of ``state_space()``.

        Examples
        --------
        A mass of 10 kg on a spring of 1000 N/m has the receptance ``1 / |k - m ω²|``, here in mm/N:

        >>> import tsgctrl as tsg
        >>> spring = tsg.Members("spring", "bar", tsg.Material(0.0, 1e7), [[0, 1]], area=1e-4)
        >>> oscillator = tsg.Structure(
        ...     [[0, 0], [1, 0]], [spring], supports=[([0], "xy"), ([1], "y")], masses=[([1], 10.0)]
        ... )
        >>> model = tsg.Plant(oscillator, ["force_x[1]"], outputs=["disp_x[1]"]).linearize()
        >>> (1000 * model.frequency_response([5.0, 20.0]).magnitude).round(4).ravel().tolist()
        [1.3333, 0.3333]
        """
        return frequency_response(self._form, omega)

    def poles(self) -> Floats:
        """One complex pole for each state, in rad/s, in ascending order of magnitude."""
        return model_poles(self._form)

    def damping_ratios(self) -> Floats:
        """``-Re(p) / |p|`` for each of ``poles()``: 1 for a stable real pole, and 0 for a pole at zero."""
        return damping_ratios_of(self.poles())

    def static_gain(self) -> Floats:
        """The DC gain: the steady outputs per unit of each constant input, shape (outputs, inputs).

        An entry is infinite where the output drifts for ever, as a free body does under a force.
        """
        return static_gain(self._form)

    def reduce(
        self, order: int | None = None, *, method: str = "modal", tolerance: float | None = None
    ) -> "ReducedModel":
        """A smaller model with the same signals and static gain, which states its error.

        The methods are modal truncation with a static correction [1]_, and balanced residualization, which is
        also called singular perturbation [2]_.

        Parameters
        ----------
        order : int, optional
            The number of states, two for each mode. It is raised where it would split repeated modes or
            drop rigid-body or unstable ones, and the result's ``notes`` say so.
        method : {"modal", "balanced"}
            The modal method keeps the lowest modes. It works on sparse matrices and suits any structure.
            The balanced method keeps the states with the largest Hankel singular values. It needs damping
            and dense matrices.
        tolerance : float, optional
            In place of ``order``: the largest ``error`` to accept, such as 0.01.

        Returns
        -------
        ReducedModel

        References
        ----------
        .. [1] M. Geradin and D. J. Rixen, "Mechanical Vibrations: Theory and Application to Structural
           Dynamics", 3rd ed., Wiley, 2015.
        .. [2] Y. Liu and B. D. O. Anderson, "Singular perturbation approximation of balanced systems",
           International Journal of Control 50, 1379-1405, 1989.

        Examples
        --------
        Three springs of 1000 N/m in series have a compliance of 3 mm/N, which a model of one mode keeps:

        >>> import tsgctrl as tsg
        >>> springs = tsg.Members("springs", "bar", tsg.Material(1e4, 1e7), [[0, 1], [1, 2], [2, 3]], 1e-4)
        >>> chain = tsg.Structure(
        ...     [[x, 0] for x in range(4)], [springs], supports=[([0], "xy"), ([1, 2, 3], "y")]
        ... )
        >>> model = tsg.Plant(chain, ["force_x[3]"], outputs=["disp_x[3]"]).linearize()
        >>> reduced = model.reduce(2)
        >>> model.order, reduced.order, reduced.static_gain().round(9).tolist()
        (6, 2, [[0.003]])
        """
        full, reference = (
            (self.full, self._reduction.reference) if isinstance(self, ReducedModel) else (self, None)
        )
        found = reduce(self._form, reference, order, method, tolerance)
        return ReducedModel(self.plant, cast(LinearModel, full), found.method, found.notes, _reduction=found)

    @property
    def _form(self) -> StateForm:
        raise NotImplementedError


@dataclass(frozen=True, eq=False, repr=False)
class LinearModel(Model):
    """``M_aa q'' + D_aa q' + K_Taa q = forces``, as ``Plant.linearize`` returns it.

    Attributes
    ----------
    plant : Plant
    M_aa, D_aa, K_Taa, M_ab, D_ab, K_Tab : sparse arrays
        Rows are the free coordinates ``plant.equilibrium.a``; ``b`` are the constrained ones. With a modal
        damping ratio on a large model, the blocks of ``D`` are LinearOperators. With long sliding cables, so
        are those that hold the stiffness; they can be added and sliced, and have ``tocsr`` and ``toarray``.
    """

    plant: Plant
    M_aa: Sparse = field(kw_only=True)
    D_aa: Sparse = field(kw_only=True)
    K_Taa: Sparse = field(kw_only=True)
    M_ab: Sparse = field(kw_only=True)
    D_ab: Sparse = field(kw_only=True)
    K_Tab: Sparse = field(kw_only=True)

    def state_space(self, coordinates: str = "physical") -> Any:
        """The model as a ``control.StateSpace``, with every signal and state named.

        Parameters
        ----------
        coordinates : {"physical", "modal"}
            Physical states are the displacements of the free coordinates, then their velocities. Modal
            states are ``omega * q`` and ``q'`` of the mass-normalised modes, so that half their squared
            length is the energy. Driven supports add their own states at the end.

        Returns
        -------
        control.StateSpace
            Inputs are disturbances, then actuators. Outputs are outputs, then sensors.
        """
        form = self._form
        if one_of(coordinates, "coordinates", ("physical", "modal")) == "modal":
            return form.realize(form.outputs).to_control(states=form.labels())
        return form.physical().to_control(states=form.maps.state_labels())

    def summary(self) -> str:
        """The size and the signals."""
        return f"Linear model with {self.order} states\n{self.plant.summary()}"

    @cached_property
    def _form(self) -> SecondOrderSystem:
        return SecondOrderSystem(self.M_aa, self.D_aa, self.K_Taa, self.plant._maps, self.plant._outputs)


@dataclass(frozen=True, eq=False, repr=False)
class ReducedModel(Model):
    """A model of few states with the signals of the full one, as ``reduce`` returns it.

    Attributes
    ----------
    plant : Plant
    full : LinearModel
        The model that it was reduced from.
    method : {"modal", "balanced"}
    notes : tuple of str
        Why the order is not the one asked for, and what was kept whatever the order.
    """

    plant: Plant
    full: LinearModel
    method: str
    notes: tuple[str, ...]
    _reduction: Reduction = field(kw_only=True)

    @property
    def errors(self) -> Floats:
        """The peak of ``|G - G_reduced|`` up to ``error_band``, in SI units, shape (outputs, inputs)."""
        return self._reduction.errors

    @property
    def error(self) -> float:
        """The largest of ``errors``, each as a share of the peak gain between signals of its two kinds.

        It is NaN for a plant with no inputs or no outputs.
        """
        return self._reduction.error

    @property
    def error_band(self) -> float:
        """The frequency up to which the error is measured, in Hz. It is finite only for large models."""
        return self._reduction.reference.band / (2 * np.pi)

    def error_below(self, frequency: float) -> float:
        """The ``error`` with both the difference and the peak gain taken up to a frequency only.

        Parameters
        ----------
        frequency : float
            In Hz, and no higher than ``error_band``.
        """
        if positive(frequency, "The frequency") > self.error_band * (1 + _BAND_TOLERANCE):
            raise InputError(f"The error is known only up to {self.error_band:.4g} Hz. Keep more modes.")
        reference = replace(self._reduction.reference, band=2 * np.pi * frequency)
        return replace(self._reduction, reference=reference).error

    def state_space(self, coordinates: str | None = None) -> Any:
        """The model as a ``control.StateSpace``, with every signal and state named.

        Parameters
        ----------
        coordinates : str, optional
            A reduced model has only the states of its ``method``: energy-scaled modal ones, or balanced.

        Returns
        -------
        control.StateSpace
            Inputs are disturbances, then actuators. Outputs are outputs, then sensors.
        """
        choices = ("physical", "modal", "balanced")
        if coordinates is not None and one_of(coordinates, "coordinates", choices) != self.method:
            raise InputError(
                f"This reduced model has {self.method} states only. Leave out coordinates, and list as "
                "outputs of the Plant any displacements that you need."
            )
        return self._form.realize(self.plant._outputs).to_control(states=self._form.labels())

    def summary(self) -> str:
        """The size, the error and the notes."""
        lines = [f"Reduced model with {self.order} of {self.full.order} states, by {self.method} truncation"]
        if np.isnan(self.error):
            lines.append("Its error is not known: the plant needs inputs and outputs to measure it between.")
        else:
            row, column = np.unravel_index(
                (self.errors / self._reduction.reference.peaks).argmax(), self.errors.shape
            )
            band = f"up to {self.error_band:.4g} Hz" if np.isfinite(self.error_band) else "at any frequency"
            lines.append(
                f"Error {100 * self.error:.3g} % of the peak gain {band}, "
                f"from {self.plant.input_labels[column]} to {self.plant.output_labels[row]}"
            )
            if (
                self.method == "modal"
                and 0 < (top := self._form.modal_states()[0].frequencies[-1]) < self.error_band
            ):
                lines.append(f"Up to the highest mode kept it is {100 * self.error_below(top):.3g} %")
            if added := self._reduction.reference.added_damping:
                lines.append(
                    f"Undamped peaks are infinite, so it is measured with {100 * added:g} % damping."
                )
        return "\n".join([*lines, *self.notes])

    @property
    def _form(self) -> StateForm:
        return self._reduction.form


def signals_of(
    plant: Plant, names: str | Iterable[str], kinds: Iterable[str] = INPUTS + OUTPUTS
) -> list[AnySignal]:
    """Expand names, and refuse a signal that cannot be where it is, such as a reaction with no support."""
    signals = expand(plant, names, kinds)
    _require_sites(plant.equilibrium, signals)
    return signals


def _require_sites(state: Configuration, signals: Iterable[AnySignal]) -> None:
    for term in terms_of(signals):
        if obstacle := KINDS[term.kind].site.obstacle(state, term.site, term.name):
            raise InputError(obstacle)


def require_working_actuators(plant: Plant) -> None:
    """Refuse an actuator that can do nothing at this equilibrium, by any of its terms."""
    for signal in plant._signals(plant.actuators):
        obstacles = [INPUT_KINDS[t.kind].obstacle(plant.equilibrium, t.site, t.name) for t, _ in signal.terms]
        if all(obstacles):
            raise InputError(obstacles[0])


def _linearized(plant: Plant) -> LinearModel:
    """Linearize a plant that is in balance, and warn of members that are stiff in one direction only."""
    state = plant.equilibrium
    if not is_balanced(state, AT_REST_TOLERANCE):
        raise InputError(
            f"As drawn, {worst_imbalance(state)}, so there is nothing to linearize about. "
            "Build the Plant on equilibrium(structure)."
        )
    require_working_actuators(plant)
    warn_of_linearization(state)
    for each in nonlinearities_of(plant.structure):
        if each.is_left_out:
            warn(each.remark)
    untensioned = np.flatnonzero(
        plant.structure.goes_slack & (state.tensions <= _ZERO_TENSION_STRAIN * state.member_law.elastic)
    )
    if len(untensioned):
        others = f" (so do strings {listed(untensioned[1:])})" if len(untensioned) > 1 else ""
        warn(
            f"{plant.structure.member_name(untensioned[0])} has zero tension{others}. The linear model "
            "leaves out a slack string and lets a just-taut one push, so it will not match the motion. "
            "Add prestress."
        )
    damping, matrices = plant._point.damping, plant._point.matrices
    return LinearModel(
        plant,
        M_aa=matrices.M_aa,
        D_aa=damping.block(matrices.a, matrices.a),
        K_Taa=matrices.K_Taa,
        M_ab=matrices.M_ab,
        D_ab=damping.block(matrices.a, matrices.b),
        K_Tab=matrices.K_Tab,
    )
