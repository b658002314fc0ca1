"""A hash of what an object holds, which does not depend on where or under what name its class is defined.

Stored journals hold these hashes, so the bytes that an object is turned into are part of the campaign format.
"""

import functools
import hashlib
import io
import types
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, fields, is_dataclass
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from scipy import sparse

from ..controllers.snapshot import is_library
from ..models.plant import ReducedModel
from ..structure.parts import same
from .format_1 import COMPUTED, FORMAT_1, MODULE_OF
from .plan import pickled


class Digest(NamedTuple):
    """A hash, and whether the same object is sure to have it in every release.

    That holds unless the object refers to a computed result of this package, whose numbers may differ by
    round-off, or to something that format 1 does not list, of which release 1.0 hashed the private parts.
    """

    text: str
    stable: bool


def digest(item: Any) -> Digest:
    """The SHA-256 hash of an object's content. That of a user's function covers its code and what it refers to."""
    encoder, total = _Encoder(), hashlib.sha256()
    for piece in encoder.pieces(item, ()):
        total.update(b"%d:%b" % (len(piece), piece))
    return Digest(total.hexdigest(), encoder.stable)


def defaults_of(kind: Any) -> dict[str, Any]:
    """The default of each field of a dataclass or a named tuple that counts for equality, or else MISSING."""
    if not is_dataclass(kind):
        return {name: kind._field_defaults.get(name, MISSING) for name in kind._fields}
    return {
        entry.name: entry.default if entry.default_factory is MISSING else entry.default_factory()
        for entry in fields(kind)
        if entry.compare
    }


class _Encoder:
    """Turns an object into bytes that depend on its content, and not on where it is in memory or in a file."""

    def __init__(self) -> None:
        self.stable = True

    def pieces(self, item: Any, within: tuple[int, ...]) -> Iterator[bytes]:
        if id(item) in within:
            yield b"itself"
        elif isinstance(item, np.generic):
            yield from self.pieces(item.item(), within)
        elif item is None or isinstance(item, str | bytes | int | float | complex):
            yield repr(int(item) if isinstance(item, float) and item.is_integer() else item).encode()
        elif isinstance(item, np.ndarray) and not item.dtype.hasobject:
            yield f"{item.dtype.str}{item.shape}".encode() + item.tobytes()
        else:
            name, content = self._of_ours(item) if _is_ours(item) else (type(item).__name__, _content(item))
            if content is None:
                yield self._pickled(item)
                return
            yield f"{name} {len(content)}".encode()
            for part in content:
                yield from self.pieces(part, (*within, id(item)))

    def _of_ours(self, item: Any) -> tuple[str, list[Any]]:
        kind = type(item)
        if kind in FORMAT_1:
            self.stable &= kind not in COMPUTED
            name, listed = FORMAT_1[kind][0], FORMAT_1[kind][1].split()
            return name, [*(getattr(item, key) for key in listed), *_changed_fields(item, listed)]
        if isinstance(item, types.FunctionType | type):
            self.stable &= item.__qualname__ in MODULE_OF
            return kind.__name__, [MODULE_OF.get(item.__qualname__), item.__qualname__]
        self.stable = False
        if isinstance(item, ReducedModel):
            system = item.state_space()
            return "reduced", [item.full, item.notes, system.A, system.B, system.C, system.D]
        if is_dataclass(kind) or hasattr(kind, "_fields"):
            return "fields", _changed_fields(item, [])
        keys = ("A", "B", "C", "D", "dt", "gain", "input_labels", "output_labels")
        return "system", [getattr(item, key, None) for key in keys]  # a Controller

    def _pickled(self, item: Any) -> bytes:
        """The pickle of a library's object, with a hash in the place of any object of ours inside it."""
        data, replaced = pickled(item), []

        class Pickler(cloudpickle.Pickler):
            def persistent_id(self, inner: Any) -> str | None:
                if not _is_ours(inner):
                    return None
                replaced.append(inner)
                return digest(inner).text

        Pickler(file := io.BytesIO()).dump(item)
        # python-control numbers its systems as they are made, and their pickles hold that number.
        self.stable &= not replaced and not type(item).__module__.startswith("control.")
        return file.getvalue() if replaced else data


def _changed_fields(item: Any, listed: list[str]) -> list[tuple[str, Any]]:
    """The public fields that are not listed and not at their default, by name."""
    return [
        (key, getattr(item, key))
        for key, default in sorted(defaults_of(type(item)).items())
        if key not in listed and key[0] != "_" and not same(getattr(item, key), default)
    ]


def _content(item: Any) -> list[Any] | None:
    """What an object that is not ours consists of; None if only its pickle can tell."""
    if isinstance(item, Mapping):
        return sorted(item.items(), key=lambda entry: repr(entry[0]))
    if isinstance(item, set | frozenset):
        return sorted(item, key=repr)
    if isinstance(item, list | tuple | np.ndarray):
        return list(item)
    if sparse.issparse(item):
        return [item.shape, *sparse.find(item)]
    if isinstance(item, types.ModuleType):
        return [item.__name__]
    if isinstance(item, types.CodeType):
        return [item.co_code, item.co_consts, item.co_names]
    if isinstance(item, types.MethodType):
        return [item.__func__, item.__self__]
    if isinstance(item, functools.partial):
        return [item.func, item.args, item.keywords]
    if isinstance(item, types.FunctionType | type) and is_library(item):
        return [item.__module__, item.__qualname__]
    if isinstance(item, types.FunctionType):
        used = {name: item.__globals__[name] for name in _names(item.__code__) if name in item.__globals__}
        cells = [cell.cell_contents for cell in item.__closure__ or ()]
        return [item.__code__, item.__defaults__, item.__kwdefaults__, cells, used]
    if isinstance(item, type):
        own = {key: value for key, value in vars(item).items() if key[:2] != "__" or callable(value)}
        return [item.__bases__, {key: value for key, value in own.items() if key != "_abc_impl"}]
    if isinstance(item, property):
        return [item.fget]
    if isinstance(item, staticmethod | classmethod):
        return [item.__func__]
    if is_dataclass(item) and is_library(type(item)):
        return [getattr(item, entry.name) for entry in fields(item) if entry.compare]
    if hasattr(item, "__dict__") and not is_library(type(item)):
        return [type(item), vars(item)]
    return None


def _is_ours(item: Any) -> bool:
    """Whether this is a function or a class of this package, or an instance of such a class."""
    owner = item if isinstance(item, types.FunctionType | type) else type(item)
    return (owner.__module__ or "").partition(".")[0] == "tsgctrl"


def _names(code: types.CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, types.CodeType))
    return set(code.co_names).union(*inner)
