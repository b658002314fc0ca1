"""The parts that a Structure is put together from: groups of members, and damping."""

import re
from collections.abc import Collection
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, cast

import numpy as np
from scipy import sparse

from ..common.checks import Floats, Ints, finite, frozen, one_of, positive
from ..common.errors import InputError
from .material import Material

# Indices pass through float64, which holds every whole number up to this one.
_LARGEST_EXACT_INTEGER = 2**53


def checked_name(name: Any, what: str) -> str:
    """A name that can stand between the brackets of a signal."""
    if not isinstance(name, str) or not name or name != name.strip() or not name.isprintable():
        raise InputError(f"The {what} name {name!r} must be printable text with no space at either end.")
    if re.fullmatch(r"[+-]?\d+", name):
        raise InputError(f"The {what} name {name!r} would read as an index in a signal. Put a letter in it.")
    return name


def matching_key(name: str, keys: Collection[str]) -> str | None:
    """The key that a name means, in any letter case that leaves no doubt."""
    matches = [name] if name in keys else [key for key in keys if key.lower() == name.lower()]
    return matches[0] if len(matches) == 1 else None


def indices(value: Any, what: str) -> Ints:
    """Whole numbers as a read-only array."""
    array = finite(list(value) if isinstance(value, set | range) else value, what)
    if (
        (array != np.round(array)).any()
        or (np.abs(array) > _LARGEST_EXACT_INTEGER).any()
        or np.asarray(value).dtype == bool
    ):
        raise InputError(f"{what} must be whole numbers that count from 0.")
    return frozen(array.astype(np.int64))


def node_pairs(value: Any, label: str) -> Ints:
    """The two nodes of each part of a group."""
    pairs = indices(value, f"{label}: nodes")
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
        raise InputError(f"{label}: nodes must be one or more pairs, such as [[0, 1], [1, 2]].")
    return pairs


def one_for_each(value: Any, count: int, label: str, key: str, parts: str) -> Floats:
    """A number for each part of a group, from those or from one for all."""
    values = finite(value, f"{label}: {key}")
    if values.shape not in ((), (count,)):
        raise InputError(
            f"{label} has {count} {parts} but {values.size} values of {key}. Give one, or one for each."
        )
    return frozen(np.broadcast_to(values, count).copy())


def same(first: Any, second: Any) -> bool:
    """Exact equality of nested arrays, sparse matrices and containers."""
    if sparse.issparse(first) and sparse.issparse(second):
        return bool(first.shape == second.shape and (first != second).nnz == 0)
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return bool(np.array_equal(first, second))
    if isinstance(first, tuple) and isinstance(second, tuple):
        return len(first) == len(second) and all(map(same, first, second))
    if isinstance(first, dict) and isinstance(second, dict):
        return first.keys() == second.keys() and all(same(first[key], second[key]) for key in first)
    return type(first) is type(second) and bool(first == second)


class EqualByValue:
    """Equality for dataclasses that hold arrays."""

    def __eq__(self, other: Any) -> bool:
        return type(other) is type(self) and all(
            same(getattr(self, field.name), getattr(other, field.name)) for field in fields(cast(Any, other))
        )


@dataclass(frozen=True, eq=False)
class Members(EqualByValue):
    """A named group of bars or strings of one material. Numbers are one per group or one per member.

    Parameters
    ----------
    group : str
        The name that signals use, as in ``tension[rings]``.
    kind : {"bar", "string"}
    material : Material
    nodes : array_like, shape (m, 2)
        The two nodes of each member, counted from 0.
    area : float or array_like
        In m².
    force : float or array_like, optional
        The force at the drawn position, in N; tension is positive.
    rest_length : float or array_like, optional
        In m, in place of ``force``. With neither, members are unstressed as drawn.
    slack : bool
        False lets strings carry compression.
    second_moment : float or array_like, optional
        The second moment of area, in m⁴, for Euler's load. By default that of a solid round section.
    """

    group: str
    kind: str
    material: Material
    nodes: Any
    area: Any
    _: KW_ONLY
    force: Any = None
    rest_length: Any = None
    slack: bool = True
    second_moment: Any = None

    def __post_init__(self) -> None:
        label = f"Group {checked_name(self.group, 'group')!r}"
        object.__setattr__(self, "kind", one_of(self.kind, f"{label}: kind", ("bar", "string")))
        object.__setattr__(self, "slack", bool(self.slack))
        if not isinstance(self.material, Material):
            raise InputError(f"{label}: material must be a tsgctrl.Material.")
        object.__setattr__(self, "nodes", node_pairs(self.nodes, label))
        if self.force is not None and self.rest_length is not None:
            raise InputError(f"{label} has both force and rest_length. Give one of them.")
        for key in ("area", "force", "rest_length", "second_moment"):
            if key == "area" or getattr(self, key) is not None:
                object.__setattr__(self, key, self._per_member(key, label))

    def _per_member(self, key: str, label: str) -> Floats:
        values = one_for_each(getattr(self, key), len(self.nodes), label, key, "members")
        if key != "force" and (values <= 0).any():
            raise InputError(f"{label}: {key} must be positive, but entry {np.argmax(values <= 0)} is not.")
        return values


@dataclass(frozen=True, eq=False, kw_only=True)
class Damping(EqualByValue):
    """Viscous damping, on velocity relative to the ground.

    It is Rayleigh damping [1]_, or modal damping with one ratio for every mode [2]_, or a given matrix.

    Parameters
    ----------
    mass, stiffness : float, optional
        Rayleigh's coefficients in ``D = mass * M + stiffness * K_T``, in 1/s and s.
    ratio : float, optional
        A fraction of critical damping, such as 0.02. Alone, it holds for every mode.
    frequencies : (float, float), optional
        With ``ratio``: Rayleigh damping that has this ratio at both frequencies, in Hz.
    matrix : array_like or sparse, shape (3n, 3n), optional
        A constant ``D`` on all coordinates, stacked node by node. It adds to the rest.

    References
    ----------
    .. [1] A. K. Chopra, "Dynamics of Structures: Theory and Applications to Earthquake Engineering",
       4th ed., Prentice Hall, 2012.
    .. [2] E. L. Wilson and J. Penzien, "Evaluation of orthogonal damping matrices", International
       Journal for Numerical Methods in Engineering 4, 5-10, 1972.

    Examples
    --------
    An oscillator with ω = 10 rad/s and 2 % damping has the poles ``-ζω ± iω√(1 - ζ²)``:

    >>> import tsgctrl as tsg
    >>> bar = tsg.Members("spring", "bar", tsg.Material(0.0, 1e7), [[0, 1]], area=1e-4)
    >>> oscillator = tsg.Structure(
    ...     [[0, 0], [1, 0]], [bar], supports=[([0], "xy"), ([1], "y")], masses=[([1], 10.0)]
    ... )
    >>> damped = oscillator.replace(damping=tsg.Damping(ratio=0.02))
    >>> pole = tsg.Plant(damped).linearize().poles()[0]
    >>> print(f"{pole.real:.3f} ± {abs(pole.imag):.3f}i")
    -0.200 ± 9.998i
    """

    mass: float | None = None
    stiffness: float | None = None
    ratio: float | None = None
    frequencies: Any = None
    matrix: Any = None

    def __post_init__(self) -> None:
        for key in ("mass", "stiffness", "ratio"):
            if getattr(self, key) is not None:
                object.__setattr__(self, key, positive(getattr(self, key), f"damping.{key}", or_zero=True))
        if self.ratio is not None and (self.mass is not None or self.stiffness is not None):
            raise InputError("damping takes either ratio, or mass and stiffness, and not both.")
        if self.ratio is not None and self.ratio > 1:
            raise InputError(f"damping.ratio is {self.ratio:g}, above critical. For 2 % write 0.02.")
        if self.frequencies is not None:
            pair = finite(self.frequencies, "damping.frequencies")
            if self.ratio is None or pair.shape != (2,) or (pair <= 0).any():
                raise InputError("damping.frequencies must be two positive values in Hz, beside a ratio.")
            object.__setattr__(self, "frequencies", (float(pair[0]), float(pair[1])))
        if self.matrix is not None:
            given = self.matrix if sparse.issparse(self.matrix) else finite(self.matrix, "damping.matrix")
            if given.ndim != 2:
                raise InputError("damping.matrix must be a square matrix.")
            matrix = sparse.csr_array(given, dtype=float, copy=True)
            finite(matrix.data, "damping.matrix")
            object.__setattr__(self, "matrix", matrix)
