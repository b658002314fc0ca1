"""Telling whether a folder's results belong to this campaign, and if not, which part has changed."""

import functools
import hashlib
import pickle
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .plan import Plan, pickled

# A controller or an equilibrium that is computed again differs in its last digits, and is the same one.
_ROUND_OFF = 1e-9
_INSTALLED = tuple(sysconfig.get_path(key) for key in ("stdlib", "purelib", "platlib"))


def fingerprint(plan: Plan) -> dict[str, Any]:
    """For each part, a hash of what is given and a few sums of what is computed.

    The number of samples is left out, so that a campaign can be continued with more.
    """
    plant, state, law = plan.plant, plan.plant.equilibrium, plan.law
    function = plan.function and pickle.loads(plan.function)
    parts: dict[str, tuple[Any, list[Any]]] = {
        "structure": (plant.structure.replace(name=""), []),
        "equilibrium": (state.fixed, [state.nodes, state.rest_lengths, state.loads, state.slip]),
        "signals": ((plant.actuators, plant.disturbances, plant.sensors, plant.outputs), []),
        "controller": (function, []) if law is None else ((law.inputs, law.dt), [law.A, law.B, law.C, law.D]),
        "hardware": (plan.hardware, []),
        "requirements": ((plan.requirements, [c.name for c in plan.of_samples + plan.of_runs]), []),
        "other inputs": ((plan.inputs, plan.initial), []),
        "records": (plan.motions, []),
        "report times": (None, plan.times),
        "intensities": (None, [plan.factors]),
        "scatter": ((plan.sampler.spreads, plan.sampler.faults), []),
        "seed": (plan.sampler.seed, []),
    }
    return {
        key: [_digest((given, [array.shape for array in arrays])), [_sums(array) for array in arrays]]
        for key, (given, arrays) in parts.items()
    }


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """The parts in which two fingerprints differ."""

    def same(first: Any, second: Any) -> bool:
        return first[0] == second[0] and all(
            np.abs(np.subtract(a, b)).max() <= _ROUND_OFF * b[0]
            for a, b in zip(first[1], second[1], strict=True)
        )

    return [key for key in new if key not in old or not same(old[key], new[key])]


def _sums(array: Any) -> list[float]:
    """The norm, and sums with weights that no change is likely to be blind to."""
    values, count = np.ravel(array), np.arange(1.0, np.size(array) + 1)
    return [float(np.linalg.norm(values)), *(float(values @ np.sin(k * count**1.5)) for k in (1, 2, 3))]


def _digest(item: Any) -> str:
    digest = hashlib.sha256()
    for piece in _pieces(item, ()):
        digest.update(b"%d:%b" % (len(piece), piece))
    return digest.hexdigest()


def _pieces(item: Any, within: tuple[int, ...]) -> Iterator[bytes]:
    """Bytes that depend on the item's content, and not on where it is in memory or in a file."""
    if id(item) in within:
        yield b"itself"
    elif isinstance(item, np.generic):
        yield from _pieces(item.item(), within)
    elif item is None or isinstance(item, str | bytes | int | float | complex):
        yield repr(int(item) if isinstance(item, float) and item.is_integer() else item).encode()
    elif isinstance(item, np.ndarray) and not item.dtype.hasobject:
        yield f"{item.dtype.str}{item.shape}".encode() + item.tobytes()
    elif (parts := _parts(item)) is None:
        yield pickled(item)
    else:
        yield f"{type(item).__name__} {len(parts)}".encode()
        for part in parts:
            yield from _pieces(part, (*within, id(item)))


def _parts(item: Any) -> list[Any] | None:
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
    if isinstance(item, types.FunctionType | type) and _is_library(item):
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
    if is_dataclass(item) and _is_library(type(item)):
        return [getattr(item, entry.name) for entry in fields(item) if entry.compare]
    if hasattr(item, "__dict__") and not _is_library(type(item)):
        return [type(item), vars(item)]
    return None


def _is_library(item: Any) -> bool:
    module = item.__module__ or "builtins"
    if module.partition(".")[0] in ("tsgctrl", *sys.stdlib_module_names):
        return True
    path = getattr(sys.modules.get(module), "__file__", None) or ""
    return module != "__main__" and path.startswith(_INSTALLED)


def _names(code: types.CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, types.CodeType))
    return set(code.co_names).union(*inner)
