"""Workspaces saved by the MATLAB codes TsgFEM and CTSFEM, and any ``.mat`` with ``N``, ``C_b`` and ``C_s``."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ..common.atomic import PathLike
from ..common.checks import TINY, Flags, Floats, Ints, finite, one_of
from ..common.errors import InputError, listed, warn
from ..design.materials import STAND_INS
from ..structure.material import Material
from ..structure.parts import Damping, Members, indices
from ..structure.structure import AXES, Structure
from .matlab import read_variables
from .tree import located

_NAMES = (
    *("N", "C", "C_b", "C_s", "index_s", "Ia", "pinned_X", "pinned_Y", "pinned_Z"),
    *("E", "Eb", "Es", "rho", "rho_b", "rho_s", "sigmab", "sigmas", "material", "consti_data"),
    *("A", "l0", "t", "mass", "lumped", "gravity", "w0", "D"),
    *("S", "E_c", "A_c", "l0_c", "t_c", "E_qa", "sld"),
)
_Variables = dict[str, Any]

# A stored mass that differs from rho * A * l0 by more than this fraction draws a warning. It is above the
# round-off even of single precision, and below any intended difference.
_MASS_TOLERANCE = 1e-6
# A sparse variable is made dense only up to this many entries, or 80 MB. A small file can declare any shape.
_MOST_DENSE_ENTRIES = 1e7
# The acceleration given to a workspace that has gravity, m/s². The workspace stores only a flag.
_GRAVITY = 9.8
# Loads w0 within this fraction of the weights are taken to be those weights, and are not applied a second
# time. It allows for weights that were computed on the drawn lengths, or with another value of g.
_WEIGHT_TOLERANCE = 1e-2


def read_workspace(path: PathLike) -> Structure:
    """The structure in a workspace. Nodes and members keep their order, and count from 0."""
    found = read_variables(path, _NAMES)
    with located(path):
        if "N" not in found or not found.keys() & {"C", "C_b", "C_s"}:
            raise InputError(
                "this is not a TsgFEM workspace. It needs the nodes N (3 × n) and the connectivity: "
                "C_b and C_s, or C."
            )
        nodes = _dense(found, "N").T
        if nodes.ndim != 2 or nodes.shape[1] not in (2, 3):
            raise InputError(
                f"N is {nodes.shape[-1]} × {len(nodes)}. It must be 3 × n, a column for each node."
            )
        found, cables = _by_segment(found, nodes)
        pairs, strings = _connectivity(found, len(nodes))
        structure = Structure(
            nodes,
            _members(found, pairs, strings),
            supports=_supports(found, *nodes.shape),
            cables=cables,
            lumped=_flag(found, "lumped"),
            name=Path(path).stem,
        )
        if "mass" in found and not np.allclose(
            _each(found, "mass", len(pairs)), structure.member_masses, _MASS_TOLERANCE, 0
        ):
            warn("The workspace's mass is not rho * A * l0, which is what is used. Correct rho to match it.")
        return _loaded(structure, found)


def _dense(found: _Variables, name: str) -> Floats:
    value = found[name]
    if sparse.issparse(value):
        if np.prod(value.shape, dtype=float) > _MOST_DENSE_ENTRIES:
            raise InputError(f"{name} is {value.shape[0]} × {value.shape[1]}, which fits no structure.")
        value = _sparse(found, name).toarray()
    if value.dtype.kind not in "biuf":
        raise InputError(f"{name} must be an array of real numbers.")
    return finite(value, name)


def _sparse(found: _Variables, name: str) -> Any:
    value = found[name]
    if sparse.issparse(value):
        try:
            value = sparse.csc_array(value)
            value.check_format(full_check=True)
        except ValueError:
            raise InputError(f"{name} is a damaged sparse matrix. Save the file again.") from None
        finite(value.data, name)
    elif (value := _dense(found, name)).ndim != 2:
        raise InputError(f"{name} must be a matrix.")
    matrix = sparse.coo_array(value, dtype=float)
    matrix.eliminate_zeros()
    return matrix


def _each(found: _Variables, name: str, count: int) -> Floats:
    values = _dense(found, name).ravel()
    if len(values) not in (1, count):
        raise InputError(f"{name} has {len(values)} values, where {count} are needed.")
    return np.broadcast_to(values, count)


def _flag(found: _Variables, name: str) -> bool:
    return name in found and bool(_each(found, name, 1)[0])


def _counted(found: _Variables, name: str, count: int) -> Ints:
    """MATLAB's indices, counted from 0."""
    values = indices(_dense(found, name).ravel(), name)
    for value in values[(values < 1) | (values > count)][:1]:
        raise InputError(f"{name} holds {value}, but must count from 1 to {count}.")
    return np.unique(values) - 1


def _pairs(found: _Variables, name: str, count: int) -> Ints:
    if name not in found or not found[name].shape[0]:
        return np.zeros((0, 2), dtype=np.int64)
    matrix = _sparse(found, name)
    if matrix.shape[1] != count or matrix.shape[0] > 2 * matrix.nnz:
        raise InputError(
            f"{name} must have a row for each member and a column for each of the {count} nodes."
        )
    rows, columns = matrix.coords
    ends = [matrix.data == sign for sign in (-1, 1)]
    tallies = np.array(
        [np.bincount(own, minlength=matrix.shape[0]) for own in (*(rows[e] for e in ends), rows)]
    )
    for row in np.flatnonzero((tallies.T != [1, 1, 2]).any(axis=1))[:1]:
        raise InputError(f"row {row + 1} of {name} must hold one -1 and one 1, at the member's two nodes.")
    return np.column_stack([columns[end][np.argsort(rows[end])] for end in ends]).astype(np.int64)


def _connectivity(found: _Variables, count: int) -> tuple[Ints, Flags]:
    bars, string_pairs = (_pairs(found, name, count) for name in ("C_b", "C_s"))
    pairs = _pairs(found, "C", count) if "C" in found else np.vstack([bars, string_pairs])
    if "index_s" in found:
        return pairs, np.isin(np.arange(len(pairs)), _counted(found, "index_s", len(pairs)))
    if "C" not in found:
        return pairs, np.arange(len(pairs)) >= len(bars)
    if not len(bars) and not len(string_pairs):
        warn("The workspace has no C_s and no index_s, so every member is taken to be a bar.")
        return pairs, np.zeros(len(pairs), dtype=bool)
    named = np.isin(
        np.sort(pairs) @ [count, 1], np.sort(string_pairs if len(string_pairs) else bars) @ [count, 1]
    )
    return pairs, named if len(string_pairs) else ~named


def _by_segment(found: _Variables, nodes: Floats) -> tuple[_Variables, list[Ints]]:
    """CTSFEM's variables, which count cables, as TsgFEM's, which count members; and the sliding cables.

    Its ``S`` has a row for each cable. That of a TsgFEM workspace is something else, and is passed over.
    """
    if found.keys() >= {"E_qa", "sld"}:
        raise InputError(
            "this workspace has CTSFEM's rollers (sld and E_qa), whose positions along the cable are unknowns. "
            "Only cables that slide freely are read: save it from the formulation with S alone."
        )
    if not found.keys() & {"E_c", "A_c", "l0_c"} and not _clusters(found):
        return found, []
    if not found.keys() >= {"S", "C"}:
        raise InputError("a CTSFEM workspace needs C, and the clustering matrix S. Save it with both.")
    pairs, S = _pairs(found, "C", len(nodes)), _sparse(found, "S")
    count, owners = S.shape[0], S.coords[0][np.argsort(S.coords[1])]
    if (
        not np.array_equal(np.sort(S.coords[1]), np.arange(len(pairs)))
        or (S.data != 1).any()
        or count > S.nnz
    ):
        raise InputError(f"S must have a row for each cable, and a single 1 in each of {len(pairs)} columns.")
    found = dict(found)
    for name, source in (("E", "E_c"), ("A", "A_c"), ("l0", "l0_c"), ("t", "t_c"), ("rho", "rho")):
        if source in found and (
            source != "rho" or _dense(found, source).size != len(pairs) or count == len(pairs)
        ):
            found[name] = _each(found, source, count)[owners]
    if "l0_c" in found:
        lengths = np.linalg.norm(nodes[pairs[:, 1]] - nodes[pairs[:, 0]], axis=1)
        found["l0"] = found["l0"] * lengths / np.maximum(np.bincount(owners, lengths)[owners], TINY)
    if "index_s" in found:
        found["index_s"] = np.flatnonzero(np.isin(owners, _counted(found, "index_s", count))) + 1
    cables = np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))[:-1])
    return found, [cable for cable in cables if len(cable) > 1]


def _clusters(found: _Variables) -> bool:
    """Whether ``S`` is a clustering matrix: zeros and ones, with several ones in some row, unlike an SVD's."""
    if "S" not in found or found["S"].dtype.kind not in "biuf" or found["S"].ndim != 2:
        return False
    S = sparse.coo_array(found["S"])
    return bool(np.isin(S.data, (0, 1)).all() and len(set(S.coords[0])) < S.nnz == len(set(S.coords[1])))


def _members(found: _Variables, pairs: Ints, strings: Flags) -> list[Members]:
    """A group for each run of members of one kind and material, so that their order stays."""
    count, guessed = len(pairs), []
    if not count:
        raise InputError("the connectivity has no rows, so there are no members.")

    def values(name: str, by_kind: tuple[str, str], stand_ins: list[Any], what: str) -> Floats:
        if name in found:
            return _each(found, name, count)
        if any(
            key not in found for key, used in zip(by_kind, (~strings, strings), strict=True) if used.any()
        ):
            guessed.append(what)
        bar, string = (
            _each(found, k, 1) if k in found else v for k, v in zip(by_kind, stand_ins, strict=True)
        )
        return np.where(strings, string, bar)

    stock, stock_areas = zip(*STAND_INS.values(), strict=True)
    moduli = values("E", ("Eb", "Es"), [material.modulus for material in stock], "moduli")
    densities = values("rho", ("rho_b", "rho_s"), [material.density for material in stock], "densities")
    unknown = [material.strength if "moduli" in guessed else 0.0 for material in stock]
    areas = values("A", ("", ""), list(stock_areas), "areas")
    if guessed:
        warn(
            f"The workspace gives no {listed(guessed)}. Steel bars of {stock_areas[0]:g} m² and steel rope of "
            f"{stock_areas[1]:g} m² stand in. Call prestress and size, or put in your own materials."
        )
    strengths = values("", ("sigmab", "sigmas"), unknown, "strengths")
    behaviour, slack = _material_behaviour(found)
    state = {
        key: _each(found, name, count)
        for key, name in (("force", "t"), ("rest_length", "l0"))
        if name in found and (name == "l0" or "l0" not in found)
    }
    changes = np.diff(np.column_stack([strings, moduli, densities]), axis=0).any(axis=1)
    members, runs = [], {"bar": 0, "string": 0}
    for own in np.split(np.arange(count), np.flatnonzero(changes) + 1):
        first = own[0]
        kind = "string" if strings[first] else "bar"
        runs[kind] += 1
        group = f"{kind}s" if runs[kind] == 1 else f"{kind}s_{runs[kind]}"
        curve = (
            {"modulus": moduli[first]} if behaviour == "linear_elastic" else _curve(found, behaviour, kind)
        )
        material = Material(densities[first], strength=strengths[first] or None, name=group, **curve)
        given = {key: value[own] for key, value in state.items()}
        members.append(
            Members(group, kind, material, pairs[own], areas[own], slack=slack or kind == "bar", **given)
        )
    return members


def _material_behaviour(found: _Variables) -> tuple[str, bool]:
    """TsgFEM's name for the kind of stress-strain curve, and whether strings go slack."""
    if "material" not in found:
        return "linear_elastic", True
    cell = found["material"]
    entries = list(cell.ravel()) if not sparse.issparse(cell) and cell.dtype == object else [cell]
    if not entries or sparse.issparse(entries[0]) or entries[0].dtype.kind != "U":
        raise InputError("material must be a cell such as {'linear_elastic', 1}.")
    behaviour = one_of(
        "".join(entries[0].ravel()), "material{1}", ("linear_elastic", "multielastic", "plastic")
    )
    return behaviour, len(entries) < 2 or _flag({"material{2}": entries[1]}, "material{2}")


def _curve(found: _Variables, behaviour: str, kind: str) -> dict[str, Any]:
    """A Material's arguments from the stress-strain table. In TsgFEM only bars are ever plastic."""
    key, data = f"data_{kind[0]}1", found.get("consti_data")
    if data is None or key not in (data.dtype.names or ()) or data.size != 1:
        raise InputError(f"the law {behaviour!r} needs consti_data.{key}, which is missing.")
    table = _dense({key: data[key].item()}, key)
    points = table.T[table[0] > 0] if table.ndim == 2 and len(table) == 2 else table[:0]
    plastic = behaviour == "plastic" and kind == "bar"
    if len(points) < 1 + plastic:
        raise InputError(f"consti_data.{key} must be a row of strains over a row of stresses, to past yield.")
    if not plastic:
        return {"points": points}
    slopes = Material(0.0, points=points[:2]).slopes
    return {"modulus": slopes[0], "yield_stress": points[0, 1], "hardening_modulus": slopes[1]}


def _supports(found: _Variables, count: int, width: int) -> list[tuple[Ints, str]]:
    constrained = np.zeros((count, 3), dtype=bool)
    if "Ia" in found:
        free = _sparse(found, "Ia")
        if free.shape[0] != 3 * count or free.nnz != free.shape[1] or (free.data != 1).any():
            raise InputError(f"Ia must have {3 * count} rows, and a single 1 in each column.")
        constrained = ~np.isin(np.arange(3 * count), free.coords[0]).reshape(count, 3)
    else:
        for axis, letter in enumerate("XYZ"):
            if f"pinned_{letter}" in found:
                constrained[_counted(found, f"pinned_{letter}", count), axis] = True
    constrained[:, width:] = False
    return [
        (np.flatnonzero((constrained == axes).all(axis=1)), "".join(np.array(list(AXES))[axes]))
        for axes in np.unique(constrained[constrained.any(axis=1)], axis=0)
    ]


def _loaded(structure: Structure, found: _Variables) -> Structure:
    """Add gravity, the constant loads ``w0`` that the prestress was designed for, and the damping ``D``."""
    size = structure.nodes.size
    if _flag(found, "gravity"):
        down = (
            1 if structure.planar or (structure.fixed[:, 2].all() and not structure.nodes[:, 2].any()) else 2
        )
        structure = structure.replace(gravity=-_GRAVITY * np.eye(3)[down])
        warn(
            f"The workspace has gravity but does not store its direction, so it is 9.8 m/s² along -{AXES[down]}. "
            "If that is wrong, use structure.replace(gravity=...)."
        )
    loads = _each(found, "w0", size).reshape(-1, 3) if "w0" in found else np.zeros((0, 3))
    if loads.any() and not np.allclose(loads, structure.weights, rtol=_WEIGHT_TOLERANCE, atol=0):
        structure = structure.replace(
            loads=[([node], loads[node]) for node in np.flatnonzero(loads.any(axis=1))]
        )
    if "D" in found and (matrix := _sparse(found, "D")).nnz:
        if matrix.shape != (size, size):
            raise InputError(f"D must be the damping matrix, {size} × {size}. Clear it if it is not.")
        structure = structure.replace(damping=Damping(matrix=matrix))
    return structure
