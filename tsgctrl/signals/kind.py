"""The extension point for signals: what a row of the table in ``table.py`` holds.

A kind is stated three times, each on its own: for the linear model, for the NumPy model and for the time loop.
The conformance test holds the three equal. No field has a default, so none of them can be forgotten.

A *site* is where a signal is: a member, a damper, a coordinate counted node by node, or an axis of the ground or
of a node set. A *selection* is a sparse matrix that links signals to the sites of one kind: by a 1, or by a sum's
weights.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..common.checks import Floats, Ints, Sparse
from ..mechanics.configuration import Configuration, coordinate_name
from ..mechanics.operating_point import OperatingPoint
from ..structure.structure import Structure, cables_of, dampers_of
from .rotation import undetermined


class Site(NamedTuple):
    """What stands in the brackets of a signal's name."""

    noun: str  # empty where there are no brackets
    set_noun: str
    has_axis: bool
    count: Callable[[Structure], int]
    sets: Callable[[Structure], Mapping[str, Ints]]
    obstacle: Callable[
        [Configuration, int, str], str
    ]  # why a signal, by site and name, cannot be there; or ""
    is_whole_set: bool = False  # whether a set's name gives one signal, and not one for each of its indices
    # If some indices are one site, as a cable's segments are for its winch: for each, a label that those share.
    labels: Callable[[Structure], Ints] | None = None

    def size(self, structure: Structure) -> int:
        """How many sites the structure has."""
        return self.count(structure) * (3 if self.has_axis else 1)


def no_obstacle(state: Configuration, site: int, name: str) -> str:
    """For a signal that can be anywhere."""
    return ""


def _unsupported(state: Configuration, coordinate: int, name: str) -> str:
    return (
        f"{name} needs a support, but {coordinate_name(coordinate)} is free. "
        "Choose a supported node, or add the support."
    ) * (not state.fixed.flat[coordinate])


def _no_floor(state: Configuration, coordinate: int, name: str) -> str:
    return f"{name} needs a floor, and the structure has none. Give it one." * (state.structure.floor is None)


def _passive(state: Configuration, damper: int, name: str) -> str:
    table = dampers_of(state.structure)
    return (
        ""
        if table.is_semi_active[damper]
        else f"{table.name(damper)} is passive, so it takes no command. Give it a max_coefficient."
    )


AT_NODE = Site(
    "node", "node set", True, lambda built: len(built.nodes), lambda built: built.node_sets, no_obstacle
)
AT_SUPPORT = AT_NODE._replace(obstacle=_unsupported)
AT_NODE_SET = AT_NODE._replace(
    noun="node set", count=lambda built: len(built.node_sets), obstacle=undetermined, is_whole_set=True
)
AT_MEMBER = Site(
    "member", "member group", False, lambda built: len(built.pairs), lambda built: built.groups, no_obstacle
)
AT_WINCH = AT_MEMBER._replace(labels=lambda built: cables_of(built).leads)
AT_FLOOR = AT_NODE._replace(obstacle=_no_floor)
AT_DAMPER = Site(
    "damper",
    "damper group",
    False,
    lambda built: len(dampers_of(built).pairs),
    lambda built: dampers_of(built).groups,
    no_obstacle,
)
AT_SEMI_ACTIVE = AT_DAMPER._replace(obstacle=_passive)
AT_GROUND = Site("", "", True, lambda built: 1, lambda built: {}, no_obstacle)


class Scales(NamedTuple):
    """A size in each of the basic units, such as that of the round-off in a run."""

    length: float
    speed: float
    acceleration: float
    force: float


class Loading(NamedTuple):
    """What inputs change: as vectors in the NumPy model, and as a column for each input in the linear one."""

    forces: Any  # on every coordinate
    rest_lengths: Any
    ground: Any  # its acceleration along each axis
    supports: Any  # the acceleration of every coordinate that is driven
    damper_commands: Any

    @classmethod
    def sizes(cls, structure: Structure) -> "Loading":
        """The length of each vector."""
        size = structure.nodes.size
        return cls(size, len(structure.pairs), 3, size, len(dampers_of(structure).pairs))


class Sensitivity(NamedTuple):
    """The derivatives of some outputs, a row for each; None for a term that is zero.

    The first three are with the motion of all coordinates relative to the ground, and the last with the inputs.
    """

    disp: Sparse = None
    vel: Sparse = None
    accel: Sparse = None
    direct: Sparse = None


class Snapshot(NamedTuple):
    """The NumPy model at one instant. The vectors hold every coordinate, relative to the ground."""

    rest: Configuration
    now: Configuration
    disp: Floats
    vel: Floats
    accel: Floats
    ground: Floats  # its acceleration, at every coordinate
    reactions: Floats


class Reading(NamedTuple):
    """Outputs in the time loop, as a sum of terms less an offset."""

    # Each is a variable of the signal buffer, its sites and their weights. Those are one for each output, or else
    # a sparse matrix of outputs by sites.
    terms: list[tuple[str, Ints, Any]]
    offsets: Any


@dataclass(frozen=True, kw_only=True)
class SignalKind:
    """What inputs and outputs both state."""

    name: str
    title: str  # of an axis in a figure
    unit: str
    site: Site
    scale: Callable[[Scales, Configuration], float]  # the size in its unit that goes with those scales


@dataclass(frozen=True, kw_only=True)
class InputKind(SignalKind):
    """A kind of input."""

    # The fields of a Loading that it changes, from the selection (sites by inputs).
    linear: Callable[[OperatingPoint, Sparse], dict[str, Sparse]]
    # The same fields, from the value at every site.
    value: Callable[[Configuration, Floats], dict[str, Floats]]
    action: int  # in the time loop: one of those in ``elements/integrator.py``
    variable: str  # of the signal buffer, that it acts on
    obstacle: Callable[
        [Configuration, int, str], str
    ]  # why one, by site and name, cannot be an actuator; or ""


@dataclass(frozen=True, kw_only=True)
class OutputKind(SignalKind):
    """A kind of output. Each is a change from the equilibrium."""

    # From the selection (outputs by sites) and the linear Loading of the inputs.
    linear: Callable[[OperatingPoint, Sparse, Loading], Sensitivity]
    value: Callable[[Snapshot], Floats]  # at every site
    reading: Callable[[Configuration, Ints], Reading]  # at these sites
    needs_forces: bool  # whether the time loop knows it only once it has evaluated the forces
    shows_fast_modes: bool  # whether it weighs them above their displacement, as rates and forces do
    shows_force_noise: bool  # whether the round-off in a stiff member's force is in it
    pooled: bool  # whether one far smaller than the largest of its kind may be left less accurate
