"""The model file: a tree of tables to a Structure, and back."""

import dataclasses
import inspect
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import AfterValidator, StrictBool
from scipy import sparse

from ..common.atomic import PathLike
from ..common.checks import Floats, finite, one_of
from ..common.errors import InputError, suggest
from ..design.materials import with_stock
from ..design.shapes import SHAPES
from ..structure.dampers import Dampers
from ..structure.floor import Floor
from ..structure.material import Material
from ..structure.parts import Damping, Members, indices, matching_key
from ..structure.structure import Structure
from .tree import Number, Table, located, lower_keys, validated, write_tree

# The tables that a study adds to a model file.
STUDY_TABLES = ("plant", "controller", "hardware", "excitation", "requirements", "verify", "campaign")


def _numbers(value: Any) -> Any:
    for entry in value if isinstance(value, list) else [value]:
        if type(entry) not in (int, float):
            raise InputError(f"should be a number or a list of numbers, not {repr(entry)[:60]}.")
    return value


_Numbers = Annotated[Any, AfterValidator(_numbers)]
_Nodes = Annotated[Any, AfterValidator(lambda value: value if isinstance(value, str) else _numbers(value))]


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
    area: _Numbers
    force: _Numbers = None
    rest_length: _Numbers = None
    slack: StrictBool = True
    second_moment: _Numbers = None


class _Dampers(Table):
    group: str
    nodes: list[list[Number]]
    coefficient: _Numbers
    exponent: _Numbers = 1
    max_coefficient: _Numbers = None


class _Floor(Table):
    stiffness: Number
    damping: Number = 0.0
    friction: Number = 0.0
    height: Number = 0.0
    placing_friction: Number | None = None


class _Support(Table):
    nodes: _Nodes
    axes: str


class _Mass(Table):
    nodes: _Nodes
    mass: Number


class _Load(Table):
    nodes: _Nodes
    force: list[Number]


class _Damping(Table):
    mass: Number | None = None
    stiffness: Number | None = None
    ratio: Number | None = None
    frequencies: list[Number] | None = None
    matrix: list[tuple[Number, Number, Number]] | None = None


class _Common(Table):
    name: str = ""
    gravity: list[Number] | None = None
    lumped: StrictBool = False
    node_sets: dict[str, list[Number]] = {}
    materials: dict[str, _Material] = {}
    supports: list[_Support] = []
    masses: list[_Mass] = []
    loads: list[_Load] = []
    damping: _Damping | None = None
    dampers: list[_Dampers] = []
    cables: list[_Nodes] = []
    floor: _Floor | None = None


class _Model(_Common):
    nodes: list[list[Number]]
    members: list[_Members]
    shape: None = None  # So that a misspelt [shape] is suggested.


class _Shaped(_Common):
    shape: dict[str, Any]


def structure_from(tree: dict[str, Any], path: PathLike) -> Structure:
    """The Structure that a model or study file's tree describes; ``path`` is named in errors."""
    with located(path):
        own = {key: value for key, value in tree.items() if key not in STUDY_TABLES}
        if "shape" in own and ("nodes" in own or "members" in own):
            raise InputError("[shape] stands in place of nodes and members. Keep one or the other.")
        given = validated(_Shaped, own) if "shape" in own else validated(_Model, own)
        materials = {name: Material(**dict(table), name=name) for name, table in given.materials.items()}
        base = _listed(given, materials) if isinstance(given, _Model) else _shape(given.shape, materials)
        for name in given.node_sets.keys() & base.node_sets.keys():
            raise InputError(f"the shape has a node set {name!r} already. Give yours another name.")
        return Structure(
            base.nodes,
            base.members,
            planar=base.planar,
            dampers=[Dampers(**dict(part)) for part in given.dampers],
            cables=given.cables,
            floor=None if given.floor is None else Floor(**dict(given.floor)),
            supports=[*base.supports, *((entry.nodes, entry.axes) for entry in given.supports)],
            masses=[(entry.nodes, entry.mass) for entry in given.masses],
            loads=[(entry.nodes, entry.force) for entry in given.loads],
            gravity=given.gravity,
            node_sets={**base.node_sets, **given.node_sets},
            damping=None if given.damping is None else _damping(given.damping, 3 * len(base.nodes)),
            lumped=given.lumped,
            name=given.name or base.name,
        )


class _Listed(NamedTuple):
    """What a file lists in the place of a shape. It is not yet a Structure, since a node may have only dampers."""

    nodes: Floats
    members: list[Members]
    supports: tuple[Any, ...] = ()
    node_sets: dict[str, Any] = {}
    planar: bool = False
    name: str = ""


def _listed(given: _Model, materials: dict[str, Material]) -> _Listed:
    for node, row in enumerate(given.nodes):
        if len(row) != len(given.nodes[0]):
            raise InputError(
                f"node {node} has {len(row)} coordinates, but node 0 has {len(given.nodes[0])}. "
                "Give every node 3, or 2 in a planar model."
            )
    members = []
    for part in given.members:
        material = material_named(part.material, materials, f"group {part.group!r}")
        arguments: dict[str, Any] = {**dict(part), "material": material}
        members.append(Members(**arguments))
    return _Listed(np.array(given.nodes), members)


def _shape(table: dict[str, Any], materials: dict[str, Material]) -> Structure:
    with located("shape"):
        arguments = lower_keys(table)
        if "name" not in arguments:
            raise InputError(f'add a name, such as name = "tower". Choose from {", ".join(SHAPES)}.')
        build = SHAPES[one_of(arguments.pop("name"), "name", SHAPES)]
        known = inspect.signature(build).parameters
        for key, value in arguments.items():
            if key not in known:
                raise InputError(f"{build.__name__} has no parameter {key!r}. {suggest(key, known)}")
            if key.endswith("_material"):
                arguments[key] = material_named(str(value), with_stock(materials), key)
            elif type(value) not in (int, float):
                raise InputError(f"{key} should be a number, not {repr(value)[:60]}.")
        return build(**arguments)


def material_named(name: str, materials: dict[str, Material], user: str) -> Material:
    """The material of that name, in any letter case that leaves no doubt. ``user`` is what asks for it."""
    if (key := matching_key(name, materials)) is None:
        hint = suggest(name, materials) if materials else "Describe it in a [materials] table."
        raise InputError(f"{user} names an unknown material {name!r}. {hint}")
    return materials[key]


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
        "cables": [cable.tolist() for cable in structure.cables],
        "node_sets": {name: nodes.tolist() for name, nodes in structure.node_sets.items()},
        "materials": {name: _table(material) for name, material in materials.items()},
        "members": members,
        "dampers": [_table(part) for part in structure.dampers],
        "floor": structure.floor and _table(structure.floor),
        "supports": [{"nodes": nodes.tolist(), "axes": axes} for nodes, axes in structure.supports],
        "masses": [{"nodes": nodes.tolist(), "mass": mass} for nodes, mass in structure.masses],
        "loads": [
            {"nodes": nodes.tolist(), "force": force[:width].tolist()} for nodes, force in structure.loads
        ],
    }
    damping = {} if structure.damping is None else {"damping": _table(structure.damping)}
    return {key: value for key, value in tree.items() if value} | damping


def _table(part: Material | Members | Dampers | Damping | Floor) -> dict[str, Any]:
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
