"""Starting every pass of every run from the same state of a Python controller.

A run leaves the user's object as it ended, so that its state and its logs can be read. The next run of a
controller that has the same state first undoes that. To one that only reads it, it is data, and stays.

A `Snapshot` cannot see all state, so each restart is tested: the same readings must give the same commands.
"""

import sys
import weakref
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..common.errors import InputError
from .law import ControlLaw
from .snapshot import Part, Snapshot, is_same

# So many calls from the start of a pass are repeated to test a restart. State that is left over shows at once in
# nearly every law, and they take about a millisecond.
_REPEATED_CALLS = 200
# Commands may differ by this fraction of the largest, since a library's sums may depend on memory alignment.
_ROUND_OFF = 1e-9
# What a run changed is remembered while its controller lives. State can outlive that, as a list does that each new
# lambda is given, so this many of the latest runs are remembered in any case.
_REMEMBERED_RUNS = 64
# A run's history keeps so many numbers, and counts at least so many for each call: up to 2,500 calls and 1 MB.
_MAX_HISTORY, _LEAST_WIDTH = 25_000, 10
_SHOCKS = 1e6, -1e6  # readings that trip any threshold, since thinning may have lost the call that did
_ABSENT = object()

Law: TypeAlias = Callable[[float, list[float]], Any]  # from the time and the readings to the commands


class _Change(NamedTuple):
    part: Part
    before: Any  # None if the run made this part
    after: Any

    @property
    def is_growth(self) -> bool:
        """Whether a list has only been appended to, as a log is."""
        grown = isinstance(self.part.holder, list) and self.before is not None
        return grown and is_same(self.before, self.after[: len(self.before)])

    def is_intact(self) -> bool:
        """Whether what the run changed is still as it left it."""
        return not self.is_touched(self.after)

    def is_touched(self, since: Any) -> bool:
        """Whether what the run changed differs from this content of the part."""
        now = self.part.read()
        if isinstance(now, dict) and self.before is not None:
            return any(now.get(key, _ABSENT) is not since.get(key, _ABSENT) for key in self._keys())
        return not is_same(now, since)

    def undo(self) -> None:
        if isinstance(self.before, dict):  # Other entries, such as a gain, may have been set since.
            keys = self._keys()
            kept = {
                key: value for key, value in self.part.read().items() if key in self.before or key not in keys
            }
            self.part.write(kept | {key: self.before[key] for key in keys if key in self.before})
        elif self.before is not None:
            self.part.write(self.before)

    def _keys(self) -> set[Any]:
        before, after = self.before, self.after
        return {key for key in before | after if before.get(key, _ABSENT) is not after.get(key, _ABSENT)}


class History:
    """The readings of a pass, thinned evenly to a bounded number."""

    def __init__(self, labels: tuple[str, ...] = ()) -> None:
        self._labels, self._count, self._stride = labels, 0, 1
        self._most = max(_MAX_HISTORY // max(len(labels), _LEAST_WIDTH), _REPEATED_CALLS)
        self._calls: list[tuple[float, list[float]]] = []

    def add(self, time: float, readings: list[float]) -> None:
        """Note one call."""
        if not self._count % self._stride:
            self._calls.append((time, readings))
            if len(self._calls) > self._most:
                self._calls, self._stride = self._calls[::2], 2 * self._stride
        self._count += 1

    def __iter__(self) -> Iterator[tuple[float, dict[str, float]]]:
        """The arguments for each call, and then shocks. Another function may read other signals, which are 0."""
        shocks = [(time, [size] * len(self._labels)) for time, _ in self._calls[-1:] for size in _SHOCKS]
        for time, readings in self._calls + shocks:
            yield time, defaultdict(float, zip(self._labels, readings, strict=True))


class _Author(NamedTuple):
    """The code of a run's controller, and what it read."""

    code: Any
    history: History


class _Record:
    """What a run has changed. It refers only weakly to the objects that own that state, so that they can die."""

    def __init__(self, changes: dict[Hashable, _Change], start: Snapshot, author: _Author) -> None:
        self.changes, self.author = changes, author
        holders = {id(change.part.holder): change.part.holder for change in changes.values()}
        self._is_global = any(map(_is_global, holders.values()))
        self._owners: list[weakref.ref[Any]] = []
        for way in map(start.way_to, holders.values()):
            if not any(id(item) in holders for item in way):  # Else this record itself keeps them alive.
                self._owners += [weakref.ref(item) for item in way if type(item).__weakrefoffset__]

    @property
    def is_needed(self) -> bool:
        """Whether the state can still be reached in the way that the run reached it, or through part of that."""
        return self._is_global or any(owner() is not None for owner in self._owners)

    def is_state_of(self, function: Any) -> bool:
        """Whether a callable has the code that made these changes, or makes any of them on the same readings."""
        if _code_of(function) == self.author.code:
            return True
        present = [(change.part, change.part.read()) for change in self.changes.values()]
        self.undo()
        start, undone = Snapshot(function), [change.part.read() for change in self.changes.values()]

        def is_touched() -> bool:
            return any(map(_Change.is_touched, self.changes.values(), undone))

        try:
            for count, arguments in enumerate(self.author.history, 1):
                with suppress(Exception), np.errstate(all="ignore"):  # A reader may miss its data.
                    function(*arguments)
                if count.bit_count() == 1 and is_touched():  # Looking costs more than a call does.
                    return True
            return is_touched()
        finally:
            start.restore()
            for part, content in present:
                if not is_same(part.read(), content):
                    part.write(content)

    def undo(self) -> list[_Change]:
        """Undo the run, unless the user has set any of that state since. Return the growth that was taken out."""
        if not all(change.is_intact() for change in self.changes.values() if not change.is_growth):
            return []
        intact = [change for change in self.changes.values() if change.is_intact()]
        for change in intact:
            change.undo()
        return [change for change in intact if change.is_growth]


class FreshStart:
    """The state that a callable has before any run, and the first calls that were made from it."""

    def __init__(self, function: Any) -> None:
        self.function = function
        self._record: _Record | None = None
        self._calls: list[tuple[Law, float, list[float], Any]] = []
        self._snapshot = Snapshot(function)
        # No test can tell a log from a memory. So earlier runs' entries are out of a list while a pass lasts.
        self._set_aside: list[_Change] = []
        earlier = [run for run in _RECORDS if not run.changes.keys().isdisjoint(self._snapshot.parts)]
        self._author = _Author(_code_of(function), History())
        for run in reversed(earlier):
            if run.is_state_of(function):
                _RECORDS.remove(run)
                self._set_aside += run.undo()
                self._author = run.author._replace(code=self._author.code)
        if earlier:
            self._snapshot = Snapshot(function)
        self.is_recording = False
        if self._set_aside:
            self._remember()

    def restart(self, tested: bool = True) -> None:
        """Restore the state. If ``tested``, raise InputError unless the callable then answers as it did before."""
        self._snapshot.restore()
        self._forget()
        expected = [commands for *_, commands in self._calls]
        if expected and tested and not agree(expected, self._repeated(self._snapshot)):
            raise InputError(
                "The controller gave other commands when it was restarted on the same readings, so it has a "
                "state that cannot be restored, such as a clock's or a library's. Keep its state in "
                "attributes, lists or arrays, and seed any random numbers; or simulate it once, with a step."
            )
        self.is_recording = not self._calls

    def record(self, law: Law, time: float, readings: list[float], commands: Any) -> None:
        """Keep a call from the start of a pass, while ``is_recording``."""
        self._calls.append((law, time, readings, np.array(commands)))
        self.is_recording = len(self._calls) < _REPEATED_CALLS

    def finish(self, history: History) -> None:
        """End a pass that had these readings."""
        self._author, self.is_recording = self._author._replace(history=history), False
        self._remember()

    def _remember(self) -> None:
        """Note what has changed, for a later run to undo. Random numbers go on from where they are."""
        if _HELD.get() is self:
            return
        for growth in self._set_aside:
            entries, count = growth.part.holder, len(growth.before)
            if is_same(growth.before, entries[:count]):
                entries[count:count] = growth.after[count:]
        start, end = self._snapshot, Snapshot(self.function)
        changes = {
            key: _Change(part, start.contents.get(key), part.read())
            for key, part in (end.parts | start.parts).items()
            if not part.is_random
        }
        self._forget()
        changes = {k: c for k, c in changes.items() if c.before is None or not is_same(c.before, c.after)}
        if changes:
            self._record = _Record(changes, start, self._author)
            _RECORDS.append(self._record)
            _RECORDS[:-_REMEMBERED_RUNS] = [run for run in _RECORDS[:-_REMEMBERED_RUNS] if run.is_needed]

    def _forget(self) -> None:
        if self._record in _RECORDS:
            _RECORDS.remove(self._record)

    def _repeated(self, present: Snapshot) -> list[Any] | None:
        """The commands for the recorded readings, or None if it raises. The state is put back afterwards."""
        try:
            return [np.array(law(time, readings)) for law, time, readings, _ in self._calls]
        except Exception:  # The user's function may raise anything.
            return None
        finally:
            present.restore()


_RECORDS: list[_Record] = []  # the oldest first
_HELD: ContextVar[FreshStart | None] = ContextVar("held", default=None)


def fresh_start(function: Any) -> FreshStart:
    """The start for a new run of this callable: that of the enclosing `left_unchanged`, if there is one."""
    held = _HELD.get()
    return held if held is not None and held.function is function else FreshStart(function)


@contextmanager
def left_unchanged(controller: Any) -> Iterator[None]:
    """Start all runs of a controller within this block from one state, and leave it as it was given.

    It does nothing for a controller that is no Python callable, since the time loop holds the state of those.
    """
    function = getattr(controller, "function", None) if isinstance(controller, ControlLaw) else controller
    held = _HELD.get()
    is_system = hasattr(function, "input_labels")
    if not callable(function) or is_system or (held is not None and held.function is function):
        yield
        return
    given, remembered = Snapshot(function), list(_RECORDS)
    start = FreshStart(function)
    start._forget()
    token, undone = _HELD.set(start), sorted(set(remembered) - set(_RECORDS), key=remembered.index)
    try:
        yield
    finally:
        _HELD.reset(token)
        given.restore()
        _RECORDS.extend(undone)


def _code_of(function: Any) -> Any:
    """The code that a call enters, or the class of a callable object."""
    while isinstance(function, partial):
        function = function.func
    return getattr(function, "__code__", type(function))


def _is_global(holder: Any) -> bool:
    """Whether it is a class or a module's namespace, which outlive any one controller."""
    name = holder.get("__name__") if type(holder) is dict else None
    return isinstance(holder, type) or (isinstance(name, str) and name in sys.modules)


def agree(first: list[Any] | None, second: list[Any] | None) -> bool:
    """Whether two lists of commands are the same, but for round-off. None stands for a failure."""
    if first is None or second is None:
        return False
    allowed = _ROUND_OFF * max((np.abs(commands).max(initial=0.0) for commands in first), default=0.0)
    return all(np.abs(a - b).max(initial=0.0) <= allowed for a, b in zip(first, second, strict=True))
