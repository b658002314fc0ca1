"""A job as the tables that the time loop works on, and the conversion of its log to a Run."""

from dataclasses import replace

import numpy as np

from ..common.checks import Floats
from ..common.errors import DivergenceError, InputError, SolverError
from ..common.lanes import CACHE_LINE, padded, padded_length, zeros
from ..controllers.loop import loop_outputs
from ..elements.cable_limits import closed_up
from ..elements.catalogue import ELEMENTS, nonlinearities_of
from ..elements.integrator import (
    CLOCK,
    CLOSED_UP,
    COUNTS,
    CULPRIT,
    LAW_FAILED,
    LOOP_UNSOLVED,
    NOW,
    PIECES,
    REELED_IN,
    RUNNING,
    STALLED,
    STATES_PER_NODE,
    STATUS,
    STEPS,
    State,
)
from ..lti.realization import positions
from ..mechanics.factor import Factor
from ..models.access import operating_point, signal_maps
from ..models.plant import signals_of
from ..signals.names import AnySignal, Signal, unit_of
from .buffer import SignalBuffer
from .checkpoints import with_checkpoints
from .controls import actuator_table, control_table, switch_table
from .figures import Figures, ductilities
from .job import Job
from .kernels import layout as at
from .kernels.handoff import FLAGS
from .kernels.watch import HIGH, LOW, MEMORY, ROWS, Watch
from .run import Energy, Event, Run
from .tables import tables_of
from .turning import fitted_tilts

# The trace from which the error is predicted holds at most so many signals, spread evenly over the monitored
# ones, and so many rows, spread evenly over the steps. They keep it to about 6 MB and to a small part of the
# cost of a step.
_MAX_TRACED_SIGNALS = 24
_MAX_TRACE_ROWS = 2**15


class CompiledModel:
    """The tables of one job. `reset` readies them for a pass from the start.

    Attributes
    ----------
    loop : Loop
        What the kernels are given.
    labels : tuple of str
        The signals that are logged at each report time.
    monitored : tuple of str
        Those whose peak and RMS are taken over every step.
    judged : int
        How many of them, from the first, have their accuracy judged. The rest only show whether a regularized
        force has converged, and how far a node set has turned.
    regularized : ndarray of int
        Which of them are such forces.
    tilts : dict
        Which of them are the tilts of each node set.
    traced : tuple of str
        Those of them from which the error is predicted. The last is repeated to fill a vector of four.
    """

    def __init__(self, job: Job) -> None:
        plant, wiring, tables = job.plant, job.wiring, tables_of(job.plant)
        watched = len(plant.output_labels) + len(plant.actuators) + len(plant.structure.pairs)
        job = replace(job, timeline=with_checkpoints(job.timeline, watched))
        self.job, self.numbering, self.mesh = job, tables.numbering, tables.mesh
        forces = [name for each in nonlinearities_of(plant.structure) for name in each.regularized]
        named = loop_outputs(wiring, plant.output_labels)
        outputs = dict(zip(named, signals_of(plant, named), strict=True))
        self.tilts = fitted_tilts(plant.equilibrium, outputs.values())
        witnesses = [*signals_of(plant, forces), *(tilt for own in self.tilts.values() for tilt in own)]
        hidden = {signal.name: signal for signal in witnesses if signal.name not in plant.output_labels}
        stand_ins = self._stand_ins() | hidden
        outputs |= stand_ins
        # The states of the controller and the lags fill whole vectors, and the energy integrals take one more.
        size = (
            STATES_PER_NODE * self.mesh.nodes
            + padded_length(wiring.controller.nstates + len(plant.actuators))
            + 4
        )
        buffer = self.buffer = SignalBuffer(job, tables, outputs, size)
        control, self.compiled_law = control_table(
            plant, wiring, buffer.outputs(wiring.controller.input_labels, noisy=True)
        )
        actuators = actuator_table(plant, wiring.hardware)
        self.loop = at.Loop(
            self.mesh,
            tuple(
                element.Tables(
                    *(given[key] if key in given else buffer[key] for key in element.Tables._fields)
                )
                for element, given in zip(ELEMENTS, tables.constants, strict=True)
            ),
            tables.inverse_mass,
            at.ThreadSync(
                tables.split,
                np.zeros(FLAGS, np.int64),
                zeros(4 * self.mesh.nodes * tables.split),
                zeros(CACHE_LINE + 1),
            ),
            buffer.inputs(),
            control,
            actuators,
            switch_table(control, actuators),
            job.timeline,
            State(
                buffer.values,
                zeros(size),
                buffer["trial"],
                buffer["rates"],
                np.zeros(CLOCK),
                np.zeros(COUNTS, np.int64),
            ),
        )
        self._start = self._initial_state()
        self.labels = plant.output_labels + plant.input_labels + wiring.references + tuple(stand_ins)
        self.monitored = plant.output_labels + plant.actuators + tuple(stand_ins)
        self.judged = len(self.monitored) - len(hidden)
        self.regularized = positions(self.monitored, forces)
        self.traced = self.monitored[: self.judged : -(-self.judged // _MAX_TRACED_SIGNALS)]
        self.traced += self.traced[-1:] * (-len(self.traced) % 4)
        self._reported, self._monitored, self._traced = map(
            buffer.outputs, (self.labels, self.monitored, self.traced)
        )
        self._initial_loop_memory = control.inverse_jacobian.copy(), control.loop_memory.copy()
        self._stored_map = buffer.stored()

    def reset(self) -> None:
        """Return to the state before the first step."""
        control, actuators, state = self.loop.control, self.loop.actuators, self.loop.state
        self.buffer.reset()
        self.compiled_law.reset()
        for array in (
            state.clock,
            state.counts,
            control.command,
            control.delivered,
            actuators.position,
            actuators.excess,
            self.loop.switches.table,
            self.loop.switches.memory,
        ):
            array[:] = 0
        state.accepted[:] = state.trial[:] = self._start
        state.clock[NOW], state.clock[PIECES] = self.job.times[0], 1
        control.inverse_jacobian[:], control.loop_memory[:] = self._initial_loop_memory

    def new_log(self, steps: int, safe_step: float = np.inf) -> at.Log:
        """An empty log for a pass of about so many steps; see `Watch` for ``safe_step``."""
        statistics, tensions = padded(np.zeros((at.STATISTICS, len(self.monitored)))), self.buffer["tension"]
        signals = statistics.ravel()[: padded_length(len(self.monitored))]
        width = len(signals) + len(tensions)
        table = zeros(ROWS * width)
        table.reshape(-1, ROWS, 4)[:, HIGH], table.reshape(-1, ROWS, 4)[:, LOW] = -np.inf, np.inf
        rows = 1 + int(np.count_nonzero(self.job.timeline.flags & at.CHECKPOINT))
        count = len(self.job.times)
        stride = -(-steps // _MAX_TRACE_ROWS)
        return at.Log(
            self._reported,
            signals=np.empty(count * len(self._reported.offsets)),
            stored_map=self._stored_map,
            stored=np.empty(count * len(self._stored_map.columns)),
            energies=np.empty(count * at.ENERGIES),
            monitored=self._monitored,
            statistics=statistics,
            traced=self._traced,
            trace=np.empty(_MAX_TRACE_ROWS * len(self.traced)),
            stride=stride,
            events=np.full(at.SATURATIONS * len(self.job.plant.actuators), np.inf),
            watch=Watch(
                signals, tensions, table, np.zeros(MEMORY), safe_step, zeros(rows * (width + at.ENERGY_SLOTS))
            ),
        )

    def raise_failure(self) -> None:
        """Raise whatever stopped the time loop, if anything did."""
        loop, structure = self.loop, self.job.plant.structure
        status, time = loop.state.counts[STATUS], float(loop.state.clock[NOW])
        if status == LAW_FAILED:
            raise self.compiled_law.failure(time)
        if status == LOOP_UNSOLVED:
            raise SolverError(
                f"At {time:.4g} s the algebraic loop from the actuators through the sensors and back does not "
                "settle. Give the actuators a bandwidth or a delay, or a Python controller a sample_time."
            )
        if status == RUNNING:
            return
        cause = (
            "The closed loop may be unstable: check its margins" if loop.control.active else "Lower the load"
        )
        culprit = self.numbering.member_order[loop.state.counts[CULPRIT]]
        if status == CLOSED_UP:
            raise DivergenceError(f"At {time:.4g} s, {closed_up(structure, culprit)}", time)
        if status == REELED_IN:
            member = structure.member_name(culprit)
            raise DivergenceError(
                f"At {time:.4g} s, {member} is reeled in to nothing. {cause}, or limit the stroke.", time
            )
        stretch = np.nan_to_num(self.of_members("length") / self.of_members("rest_length"), nan=np.inf)
        member = structure.member_name(int(stretch.argmax()))
        fault = "the implicit step finds no solution" if status == STALLED else "the motion blows up"
        sliding = bool(status == STALLED) and not (loop.control.linear or loop.control.sampled)
        advice = " A law that slides along a jump, as a relay does, needs method='explicit'." * sliding
        raise DivergenceError(
            f"At {time:.4g} s {fault}, worst in {member}. {cause}, or shorten the step.{advice}", time
        )

    def run(self, log: at.Log, method: str) -> Run:
        """The Run of a finished pass."""
        job, numbering, plant, count = self.job, self.numbering, self.job.plant, len(self.job.times)
        signals = dict(zip(self.labels, np.ascontiguousarray(log.signals.reshape(count, -1).T), strict=False))
        energies = log.energies.reshape(count, -1).T.copy()
        for term in (at.POTENTIAL, at.PLASTIC_WORK, at.DISTURBANCE_WORK, at.ACTUATOR_WORK):
            energies[term] -= energies[term, 0]
        stored = log.stored.reshape(count, -1)
        nodes = (
            stored[:, : plant.equilibrium.nodes.size].reshape(count, -1, 3) if "nodes" in job.stored else None
        )
        tensions = stored[:, -len(numbering.member_places) :] if "tensions" in job.stored else None
        _, _, peaks, squares = log.statistics.reshape(at.STATISTICS, -1)
        figures = self._figures(peaks, np.sqrt(squares / job.duration))
        statistics = zip(figures.peak.tolist(), figures.rms.tolist(), strict=True)
        return Run(
            time=job.times,
            outputs={name: signals[name] for name in plant.output_labels},
            inputs={name: signals[name] for name in plant.input_labels + job.wiring.references},
            method=method,
            step=job.duration / int(self.loop.state.counts[STEPS]),
            nodes=nodes,
            tensions=tensions,
            min_tensions=figures.least,
            max_tensions=figures.most,
            events=self._events(log.events),
            energy=Energy(*energies),
            plant=plant,
            _measures=dict(zip(plant.output_labels + plant.actuators, statistics, strict=False)),
            _figures=figures,
            _projected=tuple(
                each
                for element, tables in zip(ELEMENTS, self.loop.elements, strict=True)
                for each in element.projected_events(tables, plant.equilibrium)
            ),
        )

    def element_notes(self) -> list[str]:
        """The elements' warnings on the pass that was made last."""
        pairs, rest = zip(ELEMENTS, self.loop.elements, strict=True), self.job.plant.equilibrium
        return [note for element, tables in pairs for note in element.notes(tables, rest, self.numbering)]

    def of_members(self, name: str) -> Floats:
        """A copy of one of the members' variables, in the user's order."""
        return self.buffer[name][self.numbering.member_places]

    def _figures(self, peaks: Floats, rms: Floats) -> Figures:
        rest, count, least = self.job.plant.equilibrium, len(self.monitored), self.of_members("least_tension")
        moments = self.of_members("least_buckling")
        compression = -np.where(np.isfinite(moments), moments / rest.rest_lengths**2, least)
        return Figures(
            peaks[:count],
            rms[:count],
            least,
            self.of_members("most_tension"),
            np.maximum(compression, 0.0) / rest.euler_loads,
            ductilities(rest, self.of_members("least_strain"), self.of_members("most_strain")),
        )

    def _events(self, times: Floats) -> tuple[Event, ...]:
        """The events of the elements and the saturations of the actuators, in order of time."""
        plant = self.job.plant
        events = [
            Event(*noted)
            for element, tables in zip(ELEMENTS, self.loop.elements, strict=True)
            for noted in element.events(tables, plant.equilibrium, self.numbering)
        ]
        for j, k in np.argwhere(np.isfinite(times.reshape(-1, at.SATURATIONS))).tolist():
            kind = ("force" if unit_of(plant.actuators[j], plant) == "N" else "stroke", "rate", "force")[k]
            events.append(Event(float(times[at.SATURATIONS * j + k]), kind, None, plant.actuators[j]))
        return tuple(sorted(events, key=lambda event: event.time))

    def _stand_ins(self) -> dict[str, AnySignal]:
        """Displacements to judge accuracy by, if the plant has no outputs.

        They are spread over the free coordinates, at an odd stride so that a planar model gets both axes.
        """
        free = self.job.plant.equilibrium.a
        chosen = (
            [] if self.job.plant.output_labels else free[:: -(-len(free) // _MAX_TRACED_SIGNALS) | 1].tolist()
        )
        signals = [Signal("disp", coordinate % 3, coordinate // 3) for coordinate in chosen]
        return {signal.name: signal for signal in signals}

    def _initial_state(self) -> Floats:
        """The state vector at the start, with the jump in velocity that the initial impulses give."""
        plant, (displacements, velocities) = self.job.plant, self.job.initial.copy()
        if self.job.initial_impulses.any():
            matrices, input_maps = operating_point(plant).matrices, signal_maps(plant).of_inputs()
            velocities.ravel()[matrices.a] += Factor(matrices.state, matrices.M_aa).solve(
                input_maps.forces @ self.job.initial_impulses
            )
            velocities.ravel()[signal_maps(plant).driven_supports] += (
                input_maps.support_accel @ self.job.initial_impulses
            )
        first, second = plant.structure.pairs.T
        spans = plant.equilibrium.vectors + displacements[second] - displacements[first]
        for member in np.flatnonzero(~spans.any(axis=1))[:1]:
            raise InputError(
                f"The initial displacement gives {plant.structure.member_name(member)} zero length."
            )
        start = np.zeros(len(self.loop.state.accepted))
        start[: STATES_PER_NODE * self.mesh.nodes] = np.r_[
            self.numbering.on_nodes(displacements), self.numbering.on_nodes(velocities)
        ]
        return start
