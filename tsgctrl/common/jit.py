"""Compilation with Numba, cached on disk under a stamp of all the compiled source."""

import hashlib
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import caching, ccallback, cgutils
from numba.core.registry import cpu_target

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused. NaN and infinity keep their meaning, so divergence stays detectable.
FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}

# Without Numba's runtime (_nrt) a kernel cannot allocate, and counts no references to its arrays.
_OPTIONS = {"fastmath": FAST_MATH, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

# Files here may hold nothing but tables and constants for kernels.
_COMPILED_FOLDERS = ("common", "elements", "kernels")
_TAG = 12  # hexadecimal digits of a hash in the name of a file
_ROOT = Path(__file__).parent.parent


@cache
def source_stamp() -> str:
    """A hash of every file that holds compiled code, or tables and constants for it."""
    digest = hashlib.sha256()
    for path in sorted(_ROOT.rglob("*.py")):
        text = path.read_bytes()
        if b".jit import" in text or path.parent.name in _COMPILED_FOLDERS:
            digest.update(text)
    return digest.hexdigest()


class _StampedCache(caching.FunctionCache):
    """A cache whose files are named after all the compiled source and the processor.

    Numba watches only the file of a cached function, and not those of its helpers. It also unpickles an index
    before it compares stamps, which fails on one that names a class that has since been renamed.
    """

    def __init__(self, function: Callable[..., Any], notice: str | None) -> None:
        super().__init__(function)
        own = Path(function.__code__.co_filename).read_bytes()  # A control law's file is in no other stamp.
        self._stamp = hashlib.sha256(source_stamp().encode() + own).hexdigest()[:_TAG]
        self._name_start = f"{Path(function.__code__.co_filename).stem}.{function.__qualname__}-"
        processor = hashlib.sha256(
            repr(cpu_target.target_context.codegen().magic_tuple()).encode()
        ).hexdigest()
        name = f"{self._impl.filename_base}.{self._stamp}.{processor[:_TAG]}"
        self._cache_file = caching.IndexDataCacheFile(self._cache_path, name, self._stamp)
        self._notice = notice

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except Exception:  # A damaged entry, whatever unpickling makes of it, is a miss.
            found = None
            with suppress(OSError):
                self._cache_file.flush()
        if found is None and self._notice:
            print(f"tsgctrl: compiling {self._notice}; later runs load it from disk.", file=sys.stderr)
        return found

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(OSError):  # A full or read-only disk costs a compilation next time, and nothing else.
            for path in Path(self._cache_path).glob(f"{self._name_start}*.nb[ic]"):
                if self._stamp not in path.name:
                    path.unlink()
            super().save_overload(signature, data)


def kernel(notice: str | None = None) -> Callable[[Function], Function]:
    """Compile a function that Python calls. ``notice`` names it to a user who must wait for that."""

    def compiled(function: Function) -> Function:
        dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
        try:
            dispatcher._cache = _StampedCache(function, notice)
        except RuntimeError:  # No writable place for a cache.
            if notice:
                _announce_in_memory(dispatcher, notice)
        return cast(Function, dispatcher)

    return compiled


def _announce_in_memory(dispatcher: Any, notice: str) -> None:
    class Announcing(caching.NullCache):
        def load_overload(self, signature: Any, context: Any) -> None:
            print(f"tsgctrl: compiling {notice}; set NUMBA_CACHE_DIR to keep it.", file=sys.stderr)

    dispatcher._cache = Announcing()


def inline(function: Function) -> Function:
    """Compile a helper that only kernels call, and that is merged into each of them."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def shared(function: Function) -> Function:
    """Let kernels call a function of scalars that Python also calls, with NumPy arrays."""
    return cast(Function, numba.extending.register_jitable(forceinline=True, **_OPTIONS)(function))


class CFunction:
    """A function that is compiled for C on first use. Calling this returns its address."""

    _lock = threading.Lock()  # Two threads must not each compile a copy, of which one would then be freed.

    def __init__(self, function: Callable[..., Any], signature: Any) -> None:
        self._function, self._signature = function, signature
        self._compiled: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return CFunction, (self._function, self._signature)

    def __call__(self) -> int:
        with self._lock:
            if self._compiled is None:
                options = {key: value for key, value in _OPTIONS.items() if key != "no_cfunc_wrapper"}
                types = self._signature.args, self._signature.return_type
                compiled = ccallback.CFunc(self._function, types, {}, options)
                # No stamp watches the helpers of a function outside the package, so that is not cached.
                if Path(self._function.__code__.co_filename).is_relative_to(_ROOT):
                    with suppress(RuntimeError):  # No writable place for a cache.
                        compiled._cache = _StampedCache(self._function, None)
                compiled.compile()
                self._compiled = compiled
            return int(self._compiled.address)


def in_turn(functions: Sequence[Any]) -> Any:
    """For kernels: ``call(tables, arguments)`` sums ``functions[k](tables[k], *arguments)`` over ``k``.

    The calls are laid out when the caller is compiled, so this costs no more than writing them there. A function
    may be None, and one that returns nothing adds nothing.
    """

    @numba.extending.intrinsic
    def call(typing: Any, tables: Any, arguments: Any) -> Any:
        kinds = {k: numba.typeof(function) for k, function in enumerate(functions) if function is not None}
        signatures = {k: kind.get_call_type(typing, (tables[k], *arguments), {}) for k, kind in kinds.items()}

        def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
            total, given = None, cgutils.unpack_tuple(builder, values[1])
            for k, signature in signatures.items():
                own = zip((builder.extract_value(values[0], k), *given), (tables[k], *arguments), strict=True)
                converted = [
                    context.cast(builder, *pair, to) for pair, to in zip(own, signature.args, strict=True)
                ]
                result = context.get_function(kinds[k], signature)(builder, converted)
                if signature.return_type != numba.types.none:
                    result = context.cast(builder, result, signature.return_type, numba.float64)
                    total = result if total is None else builder.fadd(total, result)
            return context.get_constant(numba.float64, 0.0) if total is None else total

        return numba.float64(tables, arguments), build

    return call


@numba.extending.intrinsic
def _rarely(typing: Any, count: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        flag = ir.IntType(1)
        expect = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(flag, [flag] * 2), "llvm.expect.i1"
        )
        return builder.call(expect, [context.is_true(builder, count, values[0]), flag(0)])

    return numba.boolean(count), build


# For kernels: whether a count is above zero, with the hint that it seldom is. The code for parts that most
# structures lack then lies apart from the rest, and takes none of its registers.
rarely: Any = _rarely
