"""The signal buffer of one job: every value that a signal reads or sets, in one array with named parts."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from ..common.checks import Floats, Ints
from ..common.errors import InputError
from ..common.lanes import CACHE_LINE, WIDTH, zeros
from ..elements.integrator import FORCE, SUPPORT, InputMap, Variable
from ..elements.mesh import index_array
from ..elements.nodal import node_mass
from ..models.access import signal_maps
from ..models.plant import Plant
from ..signals.kind import Reading
from ..signals.names import AnySignal, Combination, Signal, by_kind, terms_of
from ..signals.table import INPUT_KINDS, OUTPUT_KINDS
from .job import Job
from .kernels.outputs import OutputMap, Row, output_map, summed
from .tables import ModelTables


def input_terms(plant: Plant) -> list[Signal]:
    """The built-in inputs that the plant's are sums of: those of the disturbances, then those of the actuators."""
    inputs, first = signal_maps(plant).inputs, len(plant.disturbances)
    return terms_of(inputs[:first]) + terms_of(inputs[first:])


class SignalBuffer:
    """The buffer, with the maps from the job's inputs into it and from it to any signals.

    ``outputs`` are all the outputs that will be read, and ``size`` is the length of the state vector.
    """

    def __init__(self, job: Job, tables: ModelTables, outputs: Mapping[str, AnySignal], size: int) -> None:
        self._job, self._numbering = job, tables.numbering
        plant, slots, count = job.plant, tables.numbering.slots, 4 * tables.numbering.nodes
        self._inputs, self._terms = signal_maps(plant).inputs, input_terms(plant)
        kinds = by_kind(read_terms := terms_of(outputs.values()))
        readings = {
            kind: OUTPUT_KINDS[kind].reading(plant.equilibrium, at) for kind, (_, at, _) in kinds.items()
        }
        terms = [term for reading in readings.values() for term in reading.terms]
        read, sensed = {name for name, _, _ in terms}, [at for name, at, _ in terms if name == "reactions"]
        of_elements = {
            name: Variable(np.zeros(0)) if variable.on_demand and name not in read else variable
            for name, variable in tables.variables.items()
        }
        # The constrained coordinates whose reactions the loop works out, and the row of each.
        self._supports = np.unique(np.concatenate([signal_maps(plant).driven_supports, *sensed]))
        rows = np.zeros(len(slots), dtype=int)
        rows[self._supports] = np.arange(len(self._supports))
        own = {
            "forces": Variable(np.zeros(count), slots),  # The mass solve counts on these two coming first.
            "rates": Variable(np.zeros(size)),
            "trial": Variable(np.zeros(size)),
            "ground": Variable(np.zeros(2 * WIDTH), np.arange(3)),  # its acceleration, and the momentum
            "reactions": Variable(np.zeros(len(self._supports)), rows),
            "given": Variable(np.zeros(len(job.input_labels))),
            "applied": Variable(np.zeros(len(self._inputs))),
            "acting": Variable(np.zeros(len(self._terms))),
            "last_step": Variable(np.zeros(2 * len(self._terms))),
        }
        self._variables, self._starts, end = own | of_elements, {}, 0
        # Each variable starts on a cache line, so that no vector straddles two.
        for name, (values, *_) in self._variables.items():
            self._starts[name], end = end, end + len(values) + -len(values) % CACHE_LINE
        self.values, self._initial = zeros(end), {name: each.values for name, each in of_elements.items()}
        # These three are views into the state vector and its rates, laid out as the forces are.
        for name, within, skipped in (
            ("displacement", "trial", 0),
            ("velocity", "trial", count),
            ("acceleration", "rates", count),
        ):
            self._starts[name], self._variables[name] = self._starts[within] + skipped, own["forces"]
        if len(self._variables) < len(own) + len(tables.variables) + 3:
            raise TypeError("A force element's variable has the name of one of the time loop's. Rename it.")
        self._rows = {
            name: Row([(self._starts["given"] + k, 1.0)]) for k, name in enumerate(job.input_labels)
        }
        self._rows |= {
            name: Row([(self._starts["applied"] + k, 1.0)]) for k, name in enumerate(plant.input_labels)
        }
        of_term = {
            read_terms[k]: row
            for kind, (places, _, _) in kinds.items()
            for k, row in zip(places, self._rows_of(readings[kind], len(places)), strict=True)
        }
        for name, signal in outputs.items():
            self._rows[name] = (
                summed([(of_term[term], weight) for term, weight in signal.terms])
                if isinstance(signal, Combination)
                else of_term[signal]
            )

    def __getitem__(self, name: str) -> Floats:
        """A view of one variable."""
        return self.values[self._starts[name] : self._starts[name] + len(self._variables[name].values)]

    def reset(self) -> None:
        """Give every variable the value that a run starts with."""
        self.values[: self._starts[next(iter(self._initial))]] = 0.0  # The loop's own variables come first.
        for name, values in self._initial.items():
            self[name][:] = values

    def entries(self, name: str, sites: Ints) -> Ints:
        """Where a variable's values at some of the user's members or coordinates lie in the buffer."""
        if (places := self._variables[name].places) is None:
            raise TypeError(f"The variable {name!r} states no places, so no signal can name it.")
        return self._starts[name] + places[sites]

    def outputs(self, names: Sequence[str], *, noisy: bool = False) -> OutputMap:
        """The map to some outputs and inputs; with ``noisy``, as the sensors read them."""
        rows, noise = [self._rows[name] for name in names], self._job.wiring.noise if noisy else {}
        return output_map(
            [
                Row(row.terms + self._rows[f"noise_{name}"].terms, row.offset) if name in noise else row
                for name, row in zip(names, rows, strict=True)
            ]
        )

    def _rows_of(self, reading: Reading, count: int) -> list[Row]:
        rows = [Row([], offset) for offset in np.full(count, reading.offsets).tolist()]
        for name, sites, weights in reading.terms:
            whose = np.arange(count)
            if sparse.issparse(weights):
                whose, which, weights = sparse.find(weights)
                sites = sites[which]
            columns = whose, self.entries(name, sites), np.full(len(sites), weights)
            for k, entry, weight in zip(*(column.tolist() for column in columns), strict=True):
                rows[k].terms.append((entry, weight))
        return rows

    def stored(self) -> OutputMap:
        """The map to the positions and the total member forces, as far as the job stores them."""
        state, stored = self._job.plant.equilibrium, self._job.stored
        coordinates = np.arange(state.nodes.size * ("nodes" in stored))
        members = np.arange(len(state.lengths) * ("tensions" in stored))
        columns = np.concatenate(
            [self.entries("displacement", coordinates), self.entries("tension", members)]
        )
        offsets = np.concatenate([-state.nodes.ravel()[coordinates], np.zeros(len(members))])
        return OutputMap(index_array(columns), np.ones(len(columns)), offsets, index_array([]), np.zeros(0))

    def inputs(self) -> InputMap:
        """The map of the plant's inputs, with the rows of the mass matrix that the reactions need."""
        plant, supports, slots = self._job.plant, self._supports, self._numbering.slots
        actions, places, entries = np.zeros((3, len(self._terms)), dtype=int)
        bases, first = np.zeros(len(self._terms)), len(terms_of(self._inputs[: len(plant.disturbances)]))
        for kind, (own, sites, _) in by_kind(self._terms).items():
            row = INPUT_KINDS[kind]
            actions[own], entries[own] = row.action, self.entries(row.variable, sites)
            places[own] = entries[own] - self._starts[row.variable]
            bases[own] = (
                self.entries("reactions", sites) - self._starts["reactions"]
                if row.action == SUPPORT
                else self._variables[row.variable].values[places[own]]
            )
        self._require_one_driver(actions, entries)
        sums, weights = self._sums(first)
        starts, columns, values = [0], supports, np.zeros(0)
        if len(supports):
            mass = node_mass(plant.structure)[supports // 3]
            starts, values = mass.indptr, mass.data
            columns = 3 * mass.indices + (supports % 3).repeat(np.diff(starts))
        return InputMap(
            disturbances=len(plant.disturbances),
            disturbance_terms=first,
            sums=sums,
            weights=weights,
            acting=self["acting" if len(weights) else "applied"],
            actions=index_array(actions),
            places=index_array(places),
            entries=index_array(entries),
            bases=bases,
            reaction_slots=index_array(slots[supports]),
            mass_starts=index_array(starts),
            mass_slots=index_array(slots[columns]),
            mass_values=values,
            **{
                name: self[name]
                for name in ("given", "applied", "last_step", "ground", "forces", "reactions")
            },
        )

    def _require_one_driver(self, actions: Ints, entries: Ints) -> None:
        """Forces add up, but any other term sets its entry."""
        setters = np.flatnonzero(actions != FORCE)
        for k in np.delete(setters, np.unique(entries[setters], return_index=True)[1])[:1]:
            raise InputError(
                f"Two inputs set the same quantity at the same place, {self._terms[k].name}. A disturbance and an "
                "actuator can share only a force: list both as actuators, since an input given for one acts too."
            )

    def _sums(self, first: int) -> tuple[Ints, Floats]:
        """The matrix from the inputs to their terms, as triplets. The actuators' terms start at ``first``."""
        if not any(isinstance(signal, Combination) for signal in self._inputs):
            return index_array([]), np.zeros(0)
        places, count = (
            {(k < first, term): k for k, term in enumerate(self._terms)},
            len(self._job.plant.disturbances),
        )
        entries = [
            (places[k < count, term], k, weight)
            for k, signal in enumerate(self._inputs)
            for term, weight in signal.terms
        ]
        return index_array([entry[:2] for entry in entries]), np.array([entry[2] for entry in entries])
