"""The state that a Python callable can reach, saved so that it can be put back in place.

A copy would not do: a function's globals cannot be copied, and a user who reads a log or an attribute after a run
must find it in the object that was given. So each mutable *part* is saved on its own, one level deep.
"""

import array
import functools
import io
import pickle
import random
import sys
import sysconfig
import types
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

_INSTALLED = tuple(sysconfig.get_path(key) for key in ("stdlib", "purelib", "platlib"))
_ATOMS = frozenset({type(None), bool, int, float, complex, str, bytes, np.float64})
# The objects of these packages are immutable or only take output, so they hold nothing that a command depends on.
_INERT = frozenset({"tsgctrl", "logging", "matplotlib", "tqdm", "rich", "numba", "pathlib", "typing", "enum"})
# The objects of these stand for something outside the interpreter, or are shared with other threads.
_EXTERNAL = frozenset(
    {
        "ctypes",
        "_ctypes",
        "cffi",
        "_cffi_backend",
        "socket",
        "subprocess",
        "multiprocessing",
        "queue",
        "_queue",
    }
    | {"threading", "asyncio", "concurrent", "mmap", "sqlite3", "tempfile"}
)
_GENERATORS = (np.random.BitGenerator, np.random.RandomState, random.Random)


class Part(NamedTuple):
    """One mutable thing. Its content is a dict of named values, a tuple of items, or bytes."""

    holder: Any
    read: Callable[[], Any]
    write: Callable[[Any], None]

    @property
    def is_random(self) -> bool:
        """Whether it is the state of a random number generator."""
        return isinstance(self.holder, _GENERATORS)


class Snapshot:
    """The present content of everything mutable that a callable refers to.

    That is its attributes, closure, defaults and bound arguments, the globals and module attributes that its code
    names, its class's attributes, and so on through whatever these hold. The code of libraries is not followed.

    Attributes
    ----------
    parts, contents : dict
        Each part, and what it held, under a key that is the same in any snapshot while its holder lives.
    unsaved : list of str
        The type of each object that has a state which cannot be saved, such as an iterator or a file.
    """

    def __init__(self, root: Any) -> None:
        self.parts: dict[Hashable, Part] = {}
        self.unsaved: list[str] = []
        self._package = _package_of(getattr(root, "func", root))
        self._names: set[str] = set()
        self._modules: list[types.ModuleType] = []
        self._referrers: dict[int, Any] = {id(root): None}
        seen, waiting = {}, [root]
        while waiting:
            item = waiting.pop()
            if type(item) not in _ATOMS and id(item) not in seen:
                seen[id(item)] = item
                inner = [value for value in self._visit(item) if type(value) not in _ATOMS]
                for value in inner:
                    if id(value) not in seen:
                        self._referrers.setdefault(id(value), item)
                waiting += inner
            if not waiting:  # Any code that was found may name an attribute of any module that was found.
                found = (value for module in self._modules for value in self._module_attributes(module))
                waiting = [value for value in found if type(value) not in _ATOMS and id(value) not in seen]
        self.contents = {key: part.read() for key, part in self.parts.items()}

    def restore(self) -> None:
        """Put back whatever has changed."""
        for key, part in self.parts.items():
            if not is_same(part.read(), self.contents[key]):
                part.write(self.contents[key])

    def way_to(self, item: Any) -> list[Any]:
        """The objects through which the callable reaches this one, the nearest first."""
        way = []
        while (item := self._referrers.get(id(item))) is not None:
            way.append(item)
        return way

    def _visit(self, item: Any) -> list[Any]:
        """Note the parts of one object, and return the objects that it refers to."""
        if isinstance(item, types.ModuleType):
            self._modules.append(item)
            return []
        if isinstance(item, types.FunctionType):
            return self._of_function(item)
        if isinstance(item, type):
            return [*item.__bases__, *self._add(_attributes(item))] if self._is_followed(item) else []
        if isinstance(item, types.MethodType | types.BuiltinMethodType | types.MethodWrapperType):
            owner = None if isinstance(item.__self__, types.ModuleType) else item.__self__
            return [owner, getattr(item, "__func__", None)]
        if isinstance(item, types.CellType):
            return self._add(_named(item, ["cell_contents"]))
        if isinstance(item, np.random.Generator):
            return [item.bit_generator]
        if isinstance(item, _GENERATORS) and not isinstance(item, random.SystemRandom):
            return self._add(_random_state(item))
        packages = {_package_of(kind) for kind in type(item).__mro__}
        if _package_of(type(item)) in _INERT or item is sys.stdout or item is sys.stderr:
            return []
        is_native_iterator = isinstance(item, Iterator) and not self._is_followed(type(item))
        if packages & _EXTERNAL or is_native_iterator or isinstance(item, io.IOBase | random.SystemRandom):
            self.unsaved.append(type(item).__name__)
            return []
        return [type(item), *self._of_container(item), *self._of_instance(item)]

    def _of_function(self, function: types.FunctionType) -> list[Any]:
        inner = [*(function.__closure__ or ()), function.__defaults__, function.__kwdefaults__]
        if not self._is_followed(function):  # It may be a library's wrapper around the user's function.
            return (
                [] if _package_of(function) == "tsgctrl" else [*inner, getattr(function, "__wrapped__", None)]
            )
        names = _names_in(function.__code__)
        self._names |= names
        # A function may import a module as it runs.
        imported = [sys.modules[name] for name in names if name in sys.modules]
        return [*inner, vars(function), *imported, *self._add_globals(function.__globals__, names)]

    def _module_attributes(self, module: types.ModuleType) -> list[Any]:
        if self._is_followed(module):
            return self._add_globals(vars(module), self._names)
        # Of a library, only the generator behind functions such as numpy.random.normal is taken.
        values = [vars(module).get(name) for name in self._names]
        owners = [getattr(value, "__self__", None) for value in values if callable(value)]
        return [v for v in values if isinstance(v, types.ModuleType)] + [
            owner for owner in owners if isinstance(owner, _GENERATORS)
        ]

    def _add_globals(self, namespace: dict[str, Any], names: set[str]) -> list[Any]:
        for name in names:
            if not name.startswith("__"):
                self.parts[id(namespace), name] = _entry(namespace, name)
        return [namespace[name] for name in names if name in namespace and not name.startswith("__")]

    def _of_container(self, item: Any) -> list[Any]:
        if isinstance(item, dict):
            return self._add(Part(item, lambda: dict(item), functools.partial(_refill, item, item.update)))
        if isinstance(item, list | deque | set):
            fill = item.update if isinstance(item, set) else item.extend
            return self._add(Part(item, lambda: tuple(item), functools.partial(_refill, item, fill)))
        if isinstance(item, tuple | frozenset):
            return list(item)
        if isinstance(item, np.ndarray | bytearray | array.array) and not isinstance(item, np.memmap):
            values = np.asarray(item) if isinstance(item, np.ndarray) else item
            return self._add(_elements(values)) if np.asarray(values).flags.writeable else []
        if isinstance(item, functools.partial):
            return [item.func, item.args, item.keywords]
        if isinstance(item, property):
            return [item.fget, item.fset]
        return [item.__func__] if isinstance(item, staticmethod | classmethod) else []

    def _of_instance(self, item: Any) -> list[Any]:
        slots = [
            name
            for kind in type(item).__mro__
            if "__slots__" in vars(kind)
            for name, value in vars(kind).items()
            if isinstance(value, types.MemberDescriptorType)
        ]
        found = self._add(_named(item, slots), "slots") if slots else []
        with suppress(AttributeError):
            found.append(object.__getattribute__(item, "__dict__"))
        return found

    def _add(self, part: Part, aspect: str = "") -> list[Any]:
        self.parts[id(part.holder), None, aspect] = part
        content = part.read()
        return (
            [] if isinstance(content, bytes) else list(content.values() if type(content) is dict else content)
        )

    def _is_followed(self, item: Any) -> bool:
        """Whether a function, class or module is the user's own, or of the package that the callable is from."""
        package = _package_of(item)
        own = package == self._package and package not in sys.stdlib_module_names
        return package not in _INERT and (own or not is_library(item))


def is_same(first: Any, second: Any) -> bool:
    """Whether two contents of a part are equal bytes, or hold the very same objects."""
    if isinstance(first, bytes):
        return bool(first == second)
    if isinstance(first, dict):
        return first.keys() == second.keys() and all(value is second[key] for key, value in first.items())
    return len(first) == len(second) and all(a is b for a, b in zip(first, second, strict=True))


def is_library(item: Any) -> bool:
    """Whether a function, a class or a module belongs to Python or to an installed package."""
    module = _module_of(item)
    if module.partition(".")[0] in sys.stdlib_module_names:
        return True
    path = getattr(sys.modules.get(module), "__file__", None) or ""
    return module != "__main__" and path.startswith(_INSTALLED)


def _module_of(item: Any) -> str:
    if isinstance(item, types.ModuleType):
        return item.__name__
    # A function that was made by exec in a bare namespace has no module, and is the user's.
    return getattr(item, "__module__", None) or ("__main__" if hasattr(item, "__code__") else "builtins")


def _package_of(item: Any) -> str:
    return str(_module_of(item)).partition(".")[0]


def _names_in(code: types.CodeType) -> set[str]:
    """The globals and attributes that some code names, directly or by a string."""
    inner = (_names_in(constant) for constant in code.co_consts if isinstance(constant, types.CodeType))
    strings = (text for text in code.co_consts if isinstance(text, str) and text.isidentifier())
    return set(code.co_names).union(strings, *inner)


def _refill(container: Any, fill: Callable[[Any], None], content: Any) -> None:
    container.clear()
    fill(content)


def _entry(namespace: dict[str, Any], name: str) -> Part:
    """One global, which need not exist yet."""

    def write(content: dict[str, Any]) -> None:
        namespace.pop(name, None)
        namespace.update(content)

    return Part(namespace, lambda: {name: namespace[name]} if name in namespace else {}, write)


def _named(item: Any, names: list[str]) -> Part:
    """Attributes that are in no dict and may be unset: slots, and the content of a closure's cell."""

    def read() -> dict[str, Any]:
        content = {}
        for name in names:
            with suppress(AttributeError, ValueError):
                content[name] = object.__getattribute__(item, name)
        return content

    def write(content: dict[str, Any]) -> None:
        for name in read().keys() - content.keys():
            object.__delattr__(item, name)
        for name, value in content.items():
            object.__setattr__(item, name, value)

    return Part(item, read, write)


def _attributes(kind: type) -> Part:
    """A class's own attributes and methods, without those that Python keeps there."""

    def read() -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(kind).items()
            if isinstance(value, types.FunctionType) or not name.startswith(("__", "_abc_"))
        }

    def write(content: dict[str, Any]) -> None:
        for name in read().keys() - content.keys():
            delattr(kind, name)
        for name, value in content.items():
            if name not in vars(kind) or vars(kind)[name] is not value:
                setattr(kind, name, value)

    return Part(kind, read, write)


def _elements(values: Any) -> Part:
    """The elements of a NumPy array, or of one of Python's own arrays."""
    holds_objects = isinstance(values, np.ndarray) and values.dtype == object

    def write(content: Any) -> None:
        if holds_objects:
            for index, value in zip(np.ndindex(values.shape), content, strict=True):
                values[index] = value
        elif isinstance(values, np.ndarray):
            values[...] = np.frombuffer(content, values.dtype).reshape(values.shape)
        else:
            values[:] = content if isinstance(values, bytearray) else array.array(values.typecode, content)

    def read() -> Any:
        if holds_objects:
            return tuple(values.flat)
        return values.tobytes() if isinstance(values, np.ndarray) else bytes(values)

    return Part(values, read, write)


def _random_state(generator: Any) -> Part:
    if isinstance(generator, random.Random):
        get, put = generator.getstate, generator.setstate
    elif isinstance(generator, np.random.RandomState):
        get, put = functools.partial(generator.get_state, legacy=False), generator.set_state  # type: ignore[assignment]
    else:
        get, put = lambda: generator.state, functools.partial(setattr, generator, "state")
    return Part(generator, lambda: pickle.dumps(get()), lambda content: put(pickle.loads(content)))
