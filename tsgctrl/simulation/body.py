"""Laying a plant's structure out for the time loop."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..common.checks import Flags, Floats, Ints
from ..common.lanes import padded, zeros
from ..mechanics.damping import damping_coefficients
from ..mechanics.factor import node_order
from ..mechanics.matrices import block, node_mass
from ..structure.structure import Structure
from ..systems.plant import Plant, damping_of
from .kernels.layout import Drag, Frame, Inertia

_DENSE_UP_TO = 24  # moving nodes, below which a dense inverse beats substitution
_NEGLIGIBLE = 1e-15  # entries of the mass factor fall off exponentially, and add nothing below this

_BODIES: "WeakKeyDictionary[Plant, Body]" = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Body:
    """The constant tables of a plant, and the way between its numbering and the time loop's."""

    frame: Frame
    inertia: Inertia
    drag: Drag
    node_places: Ints  # where each of the user's nodes is in the time loop
    member_order: Ints  # which of the user's members each one in the time loop is
    member_places: Ints

    def slots(self, coordinates: Ints) -> Ints:
        """The time loop's slots of coordinates that are stacked node by node."""
        return 4 * self.node_places[coordinates // 3] + coordinates % 3

    def on_nodes(self, values: Floats) -> Floats:
        """An (n, 3) array in the time loop's layout."""
        return _on_nodes(self.node_places, self.frame.nodes, values)

    def on_members(self, values: Floats, fill: float = 0.0) -> Floats:
        """A value for each member in the time loop's layout."""
        return padded(values[self.member_order], fill)


def index_array(values: object) -> Ints:
    """Indices as the kernels take them: unsigned, so that no negative one has to be checked for."""
    return np.ascontiguousarray(values, dtype=np.uint32).ravel()


def body_of(plant: Plant) -> Body:
    """The plant's tables, made on first use."""
    if plant not in _BODIES:
        _BODIES[plant] = _body(plant)
    return _BODIES[plant]


def _on_nodes(places: Ints, count: int, values: Floats) -> Floats:
    flat = zeros(4 * count)
    flat.reshape(count, 4)[places, :3] = values
    return flat


def _body(plant: Plant) -> Body:
    state, structure, damping = plant.equilibrium, plant.structure, damping_of(plant)
    held = np.asarray(state.fixed.all(axis=1))
    moving = int((~held).sum())
    order = node_order(structure)
    order = order[np.argsort(held[order], kind="stable")]
    places, count = np.argsort(order), -(-len(order) // 4) * 4
    ends = places[structure.pairs]
    members = np.argsort(ends.min(axis=1), kind="stable") if moving > _DENSE_UP_TO else np.arange(len(ends))
    law, spare = state.law, -len(members) % 4
    coupling = structure.member_masses * (0.0 if structure.lumped else 1 / 6)
    rows = [law.last, law.floor, coupling, damping_coefficients(damping), state.tensions, law.plastic]
    for drop, limit in zip(law.drops, law.limits, strict=True):
        rows += [drop, np.minimum(limit, 1e100)]
    constants = padded(np.array(rows)[:, members]).reshape(len(rows), -1, 4).swapaxes(0, 1)
    frame = Frame(
        nodes=count,
        groups=len(constants),
        kinks=len(law.drops),
        viscous=bool(damping.beta),
        plastic=bool(law.plastic.any()),
        alpha=float(damping.alpha),
        beta=float(damping.beta),
        # Spare members join a node to itself, one metre long and with no stiffness.
        ends=index_array(np.concatenate([ends[members], np.full((spare, 2), count - 1)])),
        spans=padded(np.concatenate([state.vectors[members], np.tile([1.0, 0, 0], (spare, 1))])),
        constants=padded(constants.ravel()),
        loads=_on_nodes(places, count, state.loads + structure.weights),
        masses=_on_nodes(places, count, structure.nodal_masses[:, None]),
        free=_on_nodes(places, count, ~state.fixed),
    )
    free = ~state.fixed[order[:moving]]
    inertia = (
        _dense_inertia(structure, coupling, order[:moving], free)
        if moving <= _DENSE_UP_TO
        else _sparse_inertia(structure, order[:moving], free)
    )
    shapes = zeros(4 * count * len(damping.rates))
    shapes.reshape(-1, count, 4)[:, places, :3] = damping.shapes.T.reshape(-1, len(places), 3)
    drag = Drag(shapes, damping.rates, index_array([]), index_array([]), np.zeros(0))
    if damping.constant is not None:
        entries = damping.constant.tocoo()
        slots = [index_array(4 * places[index // 3] + index % 3) for index in entries.coords]
        drag = drag._replace(rows=slots[0], columns=slots[1], values=entries.data.copy())
    return Body(frame, inertia, drag, places, members, np.argsort(members))


def _dense_inertia(structure: Structure, coupling: Floats, nodes: Ints, free: Flags) -> Inertia:
    first, second = structure.pairs.T
    mass = np.zeros((len(structure.nodes),) * 2)
    np.add.at(mass, (first, second), coupling)
    mass += mass.T
    mass += np.diag(structure.nodal_masses - mass.sum(axis=1))
    count = len(nodes)
    inverse = np.zeros((-(-count // 4) * 4, count, 4))
    for axis in range(3):
        own = np.flatnonzero(free[:, axis])
        inverse[own[:, None], own, axis] = np.linalg.inv(mass[nodes[own, None], nodes[own]])
    values = padded(inverse.reshape(-1, 4, count, 4).swapaxes(1, 2).ravel())
    return Inertia(count, True, True, index_array([]), index_array([]), values, np.zeros(0))


def _sparse_inertia(structure: Structure, nodes: Ints, free: Flags) -> Inertia:
    mass, count = block(node_mass(structure), nodes, nodes), len(nodes)
    per_axis = bool((free != free[0]).any())
    lowers, pivots = [], np.zeros((count, 4))
    for axis in range(3 if per_axis else 1):
        matrix = mass
        if per_axis:
            keep = sparse.diags_array(1.0 * free[:, axis])
            matrix = keep @ mass @ keep + sparse.diags_array(1.0 * ~free[:, axis])
        lu = splu(matrix.tocsc(), "NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        lower, diagonal = sparse.tril(lu.L, -1, format="coo"), lu.U.diagonal()
        rows, columns = lower.coords
        lower.data[lower.data**2 * diagonal[columns] < _NEGLIGIBLE**2 * diagonal[rows]] = 0.0
        lowers.append(sparse.csc_array(lower))
        pivots[:, axis if per_axis else slice(3)] = 1 / (diagonal if per_axis else diagonal[:, None])
    pattern = sparse.csc_array(sum(abs(lower) for lower in lowers))
    pattern.eliminate_zeros()
    pattern.sort_indices()
    sizes = np.diff(pattern.indptr)
    columns, starts = np.arange(count).repeat(sizes), np.r_[0, np.cumsum((sizes + 1) // 2)]
    at = 2 * starts[columns] + np.arange(pattern.nnz) - pattern.indptr[columns]
    rows = np.arange(count).repeat(2 * np.diff(starts))  # A spare entry is a zero on the diagonal.
    rows[at] = pattern.indices
    values = np.zeros((len(rows), 4 if per_axis else 1))
    for axis, lower in enumerate(lowers if pattern.nnz else []):
        values[at, axis] = lower[pattern.indices, columns]
    return Inertia(
        count, False, per_axis, index_array(starts), index_array(rows), padded(values.ravel()), padded(pivots)
    )
