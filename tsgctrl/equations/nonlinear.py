"""The nonlinear plant in NumPy, for python-control's own tools."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..common.checks import Floats
from ..common.errors import InputError
from ..elements.catalogue import elements_of
from ..elements.floor import dragged_anchors, floor_of
from ..mechanics.factor import Factor
from ..signals.kind import Snapshot
from ..signals.loading import loading_of
from ..signals.maps import SignalMaps
from ..signals.names import AnySignal, by_kind, names_of
from ..signals.table import OUTPUT_KINDS
from ..structure.structure import AXES, floor_axis, floor_nodes

# The anchor of a slipping node follows it with a lag, so that it has a differential equation. The lag is this many
# radians of the lightest node's bounce on the floor: short beside that motion, and not much stiffer to integrate.
_SLIP_LAG = 0.05


class NonlinearEquations:
    """``M q'' + (the elements' forces) = loads``, on the states of the physical state-space form.

    It is written apart from the linear model and from the time loop, and tests compare both with it.
    A floor with friction adds states at the end: how far each node has slipped along it.
    """

    def __init__(self, maps: SignalMaps, outputs: Sequence[AnySignal]) -> None:
        self._maps, self._outputs, self._count = maps, by_kind(outputs), len(outputs)
        self._mass = Factor(maps.point.state, maps.point.matrices.M_aa)
        self._elements, self._damping = (
            elements_of(maps.point.state.structure),
            maps.point.damping.coefficients,
        )
        structure = maps.point.state.structure
        floor, slides = floor_of(structure), np.arange(2 if structure.planar else 3) != floor_axis(structure)
        nodes = np.flatnonzero(floor_nodes(structure) & (floor.friction > 0))
        self._slips = (3 * nodes[:, None] + np.flatnonzero(slides)).ravel()
        self._lag = _SLIP_LAG * np.sqrt(structure.nodal_masses[nodes].min(initial=np.inf) / floor.stiffness)

    def state_labels(self) -> list[str]:
        """A name for each state."""
        return self._maps.state_labels() + [f"slip_{AXES[c % 3]}[{c // 3}]" for c in self._slips.tolist()]

    def snapshot(self, x: Floats, u: Floats) -> Snapshot:
        """The motion and the reactions, for a state and the values of the inputs."""
        rest, M, driven = self._maps.point.state, self._maps.point.matrices.M, self._maps.driven_supports
        structure, loading = rest.structure, loading_of(rest, self._maps.inputs, u)
        disp, vel = np.zeros((2, rest.nodes.size))
        disp[rest.a], vel[rest.a], disp[driven], vel[driven], slips = np.split(
            x, np.cumsum([len(rest.a), len(rest.a), len(driven), len(driven)])
        )
        anchors = np.array(rest.nodes if rest.anchors is None else rest.anchors)
        anchors.ravel()[self._slips] += slips
        now = replace(
            rest,
            nodes=rest.nodes + disp.reshape(-1, 3),
            rest_lengths=rest.rest_lengths + loading.rest_lengths,
            damper_commands=loading.damper_commands,
            anchors=anchors,
        )
        applied = rest.loads + structure.weights - np.outer(structure.nodal_masses, loading.ground)
        internal = sum(element.dynamic_forces(rest, self._damping, now, vel) for element in self._elements)
        forces, accel = loading.forces + applied.ravel() - internal, loading.supports
        accel[rest.a] = self._mass.solve((forces - M @ accel)[rest.a])
        return Snapshot(
            rest, now, disp, vel, accel, np.tile(loading.ground, len(rest.nodes)), M @ accel - forces
        )

    def rates(self, t: float, x: Floats, u: Floats, params: Any) -> Floats:
        """The derivative of the state."""
        at = self.snapshot(x, u)
        rates = [each[k] for k in (at.rest.a, self._maps.driven_supports) for each in (at.vel, at.accel)]
        if len(self._slips):
            rates.append((dragged_anchors(at.now) - at.now.anchors).ravel()[self._slips] / self._lag)
        return np.concatenate(rates)

    def read(self, t: float, x: Floats, u: Floats, params: Any) -> Floats:
        """The outputs."""
        at, values = self.snapshot(x, u), np.zeros(self._count)
        for kind, (places, sites, weights) in self._outputs.items():
            values += np.bincount(places, weights * OUTPUT_KINDS[kind].value(at)[sites], self._count)
        return values


def nonlinear_system(maps: SignalMaps, outputs: Sequence[AnySignal]) -> Any:
    """The plant as a ``control.NonlinearIOSystem``."""
    import control

    plastic = maps.point.state.member_law.plastic
    if plastic.any():
        member = maps.point.state.structure.member_name(int(plastic.argmax()))
        raise InputError(
            f"{member} is plastic, and a NonlinearIOSystem cannot "
            "hold its history. Use simulate, or an elastic material."
        )
    equations = NonlinearEquations(maps, outputs)
    return control.NonlinearIOSystem(
        equations.rates,
        equations.read,
        inputs=list(names_of(maps.inputs)),
        outputs=list(names_of(outputs)),
        states=equations.state_labels(),
    )
