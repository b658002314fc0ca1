"""The model file: a tree of tables to a Structure, and back."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import StrictBool
from scipy import sparse

from ..common.atomic import PathLike
from ..common.checks import finite
from ..common.errors import InputError, suggest
from ..structure.material import Material
from ..structure.parts import Damping, Members, indices
from ..structure.structure import Structure
from .tree import Number, Table, located, validated, write_tree

# The tables that a study adds to a model file.
STUDY_TABLES = ("plant", "controller", "hardware", "excitation", "requirements", "verify", "campaign")


class _Material(Table):
    density: Number
    modulus: Number | None = None
    strength: Number | None = None
    yield_stress: Number | None = None
    hardening_modulus: Number | None = None
    points: list[list[Number]] | None = None


class _Members(Table):
    group: str
    kind: str
    material: str
    nodes: list[list[Number]]
    area: Any
    force: Any = None
    rest_length: Any = None
    slack: StrictBool = True
    second_moment: Any = None


class _Support(Table):
    nodes: Any
    axes: str


class _Mass(Table):
    nodes: Any
    mass: Number


class _Load(Table):
    nodes: Any
    force: list[Number]


class _Damping(Table):
    mass: Number | None = None
    stiffness: Number | None = None
    ratio: Number | None = None
    frequencies: list[Number] | None = None
    matrix: list[tuple[Number, Number, Number]] | None = None


class _Model(Table):
    name: str = ""
    nodes: list[list[Number]]
    gravity: list[Number] | None = None
    lumped: StrictBool = False
    node_sets: dict[str, list[Number]] = {}
    materials: dict[str, _Material]
    members: list[_Members]
    supports: list[_Support] = []
    masses: list[_Mass] = []
    loads: list[_Load] = []
    damping: _Damping | None = None


def structure_from(tree: dict[str, Any], path: PathLike) -> Structure:
    """The Structure that a model or study file's tree describes; ``path`` is named in errors."""
    with located(path):
        given = validated(_Model, {key: value for key, value in tree.items() if key not in STUDY_TABLES})
        for node, row in enumerate(given.nodes):
            if len(row) != len(given.nodes[0]):
                raise InputError(
                    f"node {node} has {len(row)} coordinates, but node 0 has {len(given.nodes[0])}. "
                    "Give every node 3, or 2 in a planar model."
                )
        materials = {name: Material(**dict(table), name=name) for name, table in given.materials.items()}
        return Structure(
            np.array(given.nodes),
            [_members(part, materials) for part in given.members],
            supports=[(entry.nodes, entry.axes) for entry in given.supports],
            masses=[(entry.nodes, entry.mass) for entry in given.masses],
            loads=[(entry.nodes, entry.force) for entry in given.loads],
            gravity=given.gravity,
            node_sets=given.node_sets,
            damping=None if given.damping is None else _damping(given.damping, 3 * len(given.nodes)),
            lumped=given.lumped,
            name=given.name,
        )


def _members(part: _Members, materials: dict[str, Material]) -> Members:
    name = part.material
    matches = [name] if name in materials else [key for key in materials if key.lower() == name.lower()]
    if len(matches) != 1:
        raise InputError(
            f"group {part.group!r} names an unknown material {name!r}. {suggest(name, materials)}"
        )
    arguments: dict[str, Any] = {**dict(part), "material": materials[matches[0]]}
    return Members(**arguments)


def _damping(table: _Damping, size: int) -> Damping:
    matrix = None
    if table.matrix is not None:
        entries = finite(table.matrix, "damping.matrix").reshape(-1, 3)
        places = indices(entries[:, :2], "damping.matrix: rows and columns")
        if ((places < 0) | (places >= size)).any():
            raise InputError(f"damping.matrix: rows and columns count from 0 to {size - 1}.")
        matrix = sparse.csr_array((entries[:, 2], tuple(places.T)), shape=(size, size))
    return Damping(**dict(table) | {"matrix": matrix})


def model_tree(structure: Structure) -> dict[str, Any]:
    """The tree that ``structure_from`` turns back into an equal Structure."""
    width = 2 if structure.planar else 3
    materials: dict[str, Material] = {}
    members = []
    for part in structure.members:
        name = part.material.name or part.group
        while materials.setdefault(name, part.material) != part.material:
            name += "_"
        members.append(_table(part) | {"material": name})
    tree = {
        "name": structure.name,
        "lumped": structure.lumped,
        "gravity": None if structure.gravity is None else structure.gravity[:width].tolist(),
        "nodes": structure.nodes[:, :width].tolist(),
        "node_sets": {name: nodes.tolist() for name, nodes in structure.node_sets.items()},
        "materials": {name: _table(material) for name, material in materials.items()},
        "members": members,
        "supports": [{"nodes": nodes.tolist(), "axes": axes} for nodes, axes in structure.supports],
        "masses": [{"nodes": nodes.tolist(), "mass": mass} for nodes, mass in structure.masses],
        "loads": [
            {"nodes": nodes.tolist(), "force": force[:width].tolist()} for nodes, force in structure.loads
        ],
    }
    damping = {} if structure.damping is None else {"damping": _table(structure.damping)}
    return {key: value for key, value in tree.items() if value} | damping


def _table(part: Material | Members | Damping) -> dict[str, Any]:
    """The fields that differ from their defaults, as plain numbers and lists."""
    table = {}
    for field in dataclasses.fields(part):
        value = getattr(part, field.name)
        if value is field.default or field.name == "name":
            continue
        if sparse.issparse(value):
            entries = value.tocoo()
            value = [
                [int(i), int(j), float(v)] for i, j, v in zip(*entries.coords, entries.data, strict=True)
            ]
        elif isinstance(value, np.ndarray):
            value = (value[0] if value.ndim == 1 and (value == value[0]).all() else value).tolist()
        elif isinstance(value, tuple):
            value = np.array(value).tolist()
        table[field.name] = value
    return table


def write_model(structure: Structure, path: PathLike) -> None:
    """Save a Structure as TOML or JSON."""
    if Path(path).suffix.lower() not in (".toml", ".json"):
        raise InputError(f"A structure is saved as .toml or .json, not as {path}. For others, see export.")
    write_tree(model_tree(structure), path)
