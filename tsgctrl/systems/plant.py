"""The Plant: a structure with named inputs and outputs, from which both of its models come."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ..common.errors import InputError, listed
from ..common.summary import Summarized
from ..mechanics.configuration import (
    Configuration,
    Equilibrium,
    as_drawn,
    coordinate_name,
    require_mass,
)
from ..mechanics.damping import DampingTerms, damping_terms
from ..mechanics.matrices import Matrices
from ..structure.signals import INPUTS, OUTPUTS, Signal, expand
from ..structure.structure import Structure

if TYPE_CHECKING:
    from .linear import LinearModel


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Plant(Summarized):
    """A structure with named inputs and outputs. Every signal is a change from the equilibrium.

    Parameters
    ----------
    structure : Equilibrium or Structure
        Given a Structure, motion starts from the position as drawn.
    actuators, disturbances : list of str, optional
        Inputs that a controller drives, and that the world drives.
    sensors, outputs : list of str, optional
        Outputs that a controller sees, and that the engineer watches.

    Attributes
    ----------
    equilibrium : Equilibrium
    actuators, disturbances, sensors, outputs : tuple of str
        With every node set and group expanded to one name per index.
    """

    equilibrium: Configuration
    actuators: tuple[str, ...]
    disturbances: tuple[str, ...]
    sensors: tuple[str, ...]
    outputs: tuple[str, ...]

    def __init__(
        self,
        structure: Structure | Configuration,
        actuators: Iterable[str] = (),
        disturbances: Iterable[str] = (),
        sensors: Iterable[str] = (),
        outputs: Iterable[str] = (),
    ) -> None:
        state = as_drawn(structure)
        require_mass(state)
        object.__setattr__(self, "equilibrium", state)
        for role, names, kinds in (
            ("actuators", actuators, INPUTS),
            ("disturbances", disturbances, INPUTS),
            ("sensors", sensors, OUTPUTS),
            ("outputs", outputs, OUTPUTS),
        ):
            found = signals_of(self, () if names is None else names, kinds)
            object.__setattr__(self, role, tuple(dict.fromkeys(signal.name for signal in found)))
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
    ) -> "Plant":
        """A copy with another ``structure``, ``actuators``, ``disturbances``, ``sensors`` or ``outputs``."""
        plant = Plant(
            self.equilibrium if structure is None else structure,
            self.actuators if actuators is None else actuators,
            self.disturbances if disturbances is None else disturbances,
            self.sensors if sensors is None else sensors,
            self.outputs if outputs is None else outputs,
        )
        if structure is None and "_damping" in self.__dict__:
            plant.__dict__["_damping"] = self._damping
        return plant

    def linearize(self) -> "LinearModel":
        """The linear model about the equilibrium, in sparse second-order form."""
        from .linear import linearized

        return linearized(self)

    def nonlinear_system(self) -> Any:
        """The plant as a ``control.NonlinearIOSystem``, with the states and signals of ``state_space()``.

        It is for elastic members, and for python-control's own tools; `simulate` is far faster.
        """
        from .nonlinear import nonlinear_system

        return nonlinear_system(self)

    def summary(self) -> str:
        """The signals in each role."""
        roles = ("actuators", "disturbances", "sensors", "outputs")
        head = (
            f"Plant of {self.structure.name or 'the structure'}, {len(self.equilibrium.a)} free coordinates"
        )
        return "\n".join([head, *(f"  {role}: {listed(getattr(self, role), 6) or 'none'}" for role in roles)])

    @cached_property
    def _damping(self) -> DampingTerms:
        return damping_terms(Matrices(self.equilibrium))


def damping_of(plant: Plant) -> DampingTerms:
    """The plant's damping; its ``parts`` are the plant's matrices. Both are worked out once."""
    return plant._damping


def signals_of(
    plant: Plant, names: str | Iterable[str], kinds: Iterable[str] = INPUTS + OUTPUTS
) -> list[Signal]:
    """Expand names, and refuse a support's signal where there is no support."""
    signals = expand(plant.structure, names, kinds)
    for signal in signals:
        if signal.kind in ("support", "reaction") and not plant.equilibrium.fixed[signal.at, signal.axis]:
            raise InputError(
                f"{signal.name} needs a support, but {coordinate_name(signal.coordinate)} is free. "
                "Choose a supported node, or add the support."
            )
    return signals


def require_working_actuators(plant: Plant) -> None:
    """Refuse an actuator that can do nothing at this equilibrium."""
    state = plant.equilibrium
    for signal in signals_of(plant, plant.actuators):
        if signal.kind == "rest_length" and state.slack[signal.at]:
            raise InputError(
                f"{plant.structure.member_name(signal.at)} is slack at this equilibrium, so it cannot act as "
                "an actuator. Raise its prestress or choose another."
            )
        if signal.kind == "force" and state.fixed[signal.at, signal.axis]:
            raise InputError(
                f"A support holds {coordinate_name(signal.coordinate)}, so {signal.name} cannot act as an "
                "actuator. Choose a free coordinate."
            )
