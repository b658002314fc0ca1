"""The result of a simulation."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..common.checks import TINY, Floats
from ..common.errors import InputError, suggest
from ..common.summary import Summarized, table
from ..models.plant import Plant
from ..signals.names import OUTPUTS, AnySignal, Combination, expand, unit_of
from .figures import Figures

_SUMMARY_ROWS = 12  # signals that a summary lists, so that it fits on a screen


class Event(NamedTuple):
    """The first time that something happened to a member, an actuator or a node on the floor.

    Attributes
    ----------
    time : float
        In s, to within one step.
    kind : str
        ``"slack"``, ``"yield"`` (or past its strength), ``"euler"`` (a bar past its Euler load); an
        actuator's limit: ``"stroke"``, ``"rate"`` or ``"force"``; or a node's ``"lift-off"``, ``"slip"`` or
        ``"touchdown"``.
    member : int or None
        For a sliding cable, the lowest index among its segments.
    name : str
        The member, actuator or node, as messages name it.
    """

    time: float
    kind: str
    member: int | None
    name: str


class Energy(NamedTuple):
    """The energy balance at each report time, in J, with velocities relative to the ground.

    Attributes
    ----------
    kinetic : ndarray
    potential : ndarray
        Strain energy and the potential of gravity and constant loads, counted from the start.
    damping, plastic : ndarray
        What each has taken out so far. The second includes the floor's friction.
    disturbances, actuators : ndarray
        The work that each has put in so far.
    """

    kinetic: Floats
    potential: Floats
    damping: Floats
    plastic: Floats
    disturbances: Floats
    actuators: Floats

    @property
    def residual(self) -> Floats:
        """What the balance misses at each time: the integrator's own gain or loss."""
        stored = self.kinetic - self.kinetic[0] + self.potential
        return stored + self.damping + self.plastic - self.disturbances - self.actuators

    @property
    def error(self) -> float:
        """The largest residual as a fraction of the largest term."""
        return float(np.abs(self.residual).max() / max(np.abs(self).max(), TINY))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Run(Summarized):
    """A simulated history. ``run["disp_x[8]"]`` has one value for each of ``time``.

    A name that covers several signals, such as ``run["disp_x[top]"]``, gives a row for each.

    Attributes
    ----------
    time : ndarray
    outputs, inputs : dict of ndarray
        The plant's outputs and sensors, free of noise, and its inputs as they acted on the structure.
    nodes : ndarray of shape (times, n, 3), or None
        Positions relative to the ground, if stored.
    tensions : ndarray of shape (times, m), or None
        Total member forces, if stored.
    min_tensions, max_tensions : ndarray of shape (m,), or None
        Each member's extreme total forces. A nonlinear run takes them over every step.
    events : tuple of Event
    energy : Energy or None
        Of a nonlinear run.
    method : str
        ``"verlet"`` or ``"rk4"`` (explicit), ``"bathe"`` (implicit), or ``"exact"`` (linear).
    step : float
        The mean integration step, in s.
    error : float
        The estimated integration error of the worst signal or member's extreme force, as a fraction of its peak.
    notes : tuple of str
    plant : Plant or None
        None in a run loaded from a file.
    """

    time: Floats
    outputs: dict[str, Floats]
    inputs: dict[str, Floats]
    method: str
    step: float
    error: float = 0.0
    nodes: Floats | None = None
    tensions: Floats | None = None
    min_tensions: Floats | None = None
    max_tensions: Floats | None = None
    events: tuple[Event, ...] = ()
    energy: Energy | None = None
    notes: tuple[str, ...] = ()
    plant: Plant | None = None
    _measures: dict[str, tuple[float, float]] = field(default_factory=dict)  # peak and RMS over every step
    _figures: Figures | None = None  # of a nonlinear run; see `figures_of`
    _uncertainty: Figures | None = None
    _projected: tuple[tuple[str, float, str], ...] = ()  # see `ForceElement.projected_events`
    _saved_kinds: dict[str, str] = field(default_factory=dict)  # of the user's own signals, if it was loaded

    def __getitem__(self, name: str) -> Floats:
        for kept in (self.outputs, self.inputs):
            if name in kept:
                return kept[name]
        if self.plant is None:
            raise InputError(f"This run has no signal {name!r}. {suggest(name, self.outputs | self.inputs)}")
        rows = [self._history(self.plant, signal) for signal in expand(self.plant, [name])]
        return rows[0] if len(rows) == 1 else np.array(rows)

    def __contains__(self, name: object) -> bool:
        return name in self.outputs or name in self.inputs

    def peak(self, name: str) -> float:
        """The largest magnitude of the signal or signals that ``name`` covers.

        A nonlinear run takes it over every step for outputs, sensors and actuators. Otherwise it is over the
        report times.
        """
        return max(self._measured(each)[0] for each in self._names(name))

    def rms(self, name: str) -> float:
        """The root mean square over time, taken as for `peak`; the largest if ``name`` covers several signals."""
        return max(self._measured(each)[1] for each in self._names(name))

    @property
    def response(self) -> Any:
        """The run as a ``control.TimeResponseData``."""
        import control

        if not self.outputs:
            raise InputError("This run has no outputs. Give the Plant some, as in outputs=['disp_x[3]'].")
        inputs = {"inputs": np.array(list(self.inputs.values())), "input_labels": list(self.inputs)}
        return control.TimeResponseData(
            self.time,
            np.array(list(self.outputs.values())),
            output_labels=list(self.outputs),
            issiso=False,
            sysname="linear" if self.method == "exact" else "nonlinear",
            **(inputs if self.inputs else {}),
        )

    def summary(self) -> str:
        """The method, the peaks and the first events."""
        span = f"{self.time[0]:g} to {self.time[-1]:g} s at {len(self.time)} times"
        if self.energy is None:
            lines = [f"Run from {span}, method {self.method}"]
        else:
            family = "implicit" if self.method == "bathe" else "explicit"
            error = (
                f"Estimated error {self.error:.2g} of the peak" if self.error < np.inf else "Error not known"
            )
            lines = [
                f"Nonlinear run from {span}: {family} ({self.method}), step {self.step:.3g} s",
                f"{error}; energy balance within {self.energy.error:.2g}",
            ]
        rows = [
            (name, unit_of(name, self), self.peak(name), self.rms(name))
            for name in self.outputs | self.inputs
        ]
        lines.append(table(("signal", "unit", "peak", "RMS"), rows, most=_SUMMARY_ROWS))
        for kind in dict.fromkeys(event.kind for event in self.events):
            first, *others = (event for event in self.events if event.kind == kind)
            more = f", then {len(others)} more" if others else ""
            lines.append(f"First {kind} event: {first.name} at {first.time:.4g} s{more}")
        return "\n".join([*lines, *self.notes])

    @property
    def _own(self) -> Mapping[str, Combination]:
        if self.plant is not None:
            return self.plant._own
        return {name: Combination(name, kind) for name, kind in self._saved_kinds.items()}

    def _names(self, name: str) -> list[str]:
        if name in self or self.plant is None:
            return [name]
        return [signal.name for signal in expand(self.plant, [name])]

    def _measured(self, name: str) -> tuple[float, float]:
        if name in self._measures:
            return self._measures[name]
        values = self[name]
        return float(np.abs(values).max()), float(
            np.sqrt(np.trapezoid(values**2, self.time) / np.ptp(self.time))
        )

    def _history(self, plant: Plant, signal: AnySignal) -> Floats:
        if signal.name in self:
            return self[signal.name]
        if isinstance(signal, Combination):
            if signal.kind in OUTPUTS:
                with suppress(InputError):
                    return np.sum(
                        [weight * self._history(plant, term) for term, weight in signal.terms], axis=0
                    )
        elif signal.kind == "disp" and self.nodes is not None:
            return self.nodes[:, signal.at, signal.axis] - plant.equilibrium.nodes[signal.at, signal.axis]
        elif signal.kind == "tension" and self.tensions is not None:
            return self.tensions[:, signal.at] - plant.equilibrium.tensions[signal.at]
        raise InputError(f"This run did not keep {signal.name}. List it among the plant's outputs or inputs.")


def figures_of(run: Run) -> tuple[Figures, Figures]:
    """The figures of a nonlinear run, and how far each may be from its converged value, or 0 if not known."""
    if run._figures is None:
        raise InputError("Only a nonlinear run can be judged. Simulate the Plant.")
    return run._figures, run._uncertainty or Figures(*map(np.zeros_like, run._figures))
