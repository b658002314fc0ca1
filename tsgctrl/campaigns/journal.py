"""The journal: a line for each finished task, from which a killed campaign resumes.

Each line is a checksum and JSON. The first holds the format and the campaign's fingerprint. A later
line of the same form takes its place, once all the outcomes before it are confirmed for another fingerprint.
An outcome after such lines holds their count, so that it cannot pass for an earlier study's if one is lost. Such a
line may also hold outcomes that supersede all before it, which makes that one atomic step. No line is ever
removed.

An outcome ends with the version of the checks that judged it. Those of release 1.0 end before that.
"""

import json
import os
import shutil
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from ..common.errors import InputError, listed, warn
from .fingerprint import Fingerprint, differences
from .plan import CHECKS_VERSION, Outcome

FORMAT = 1
JOURNAL, TABLE, OLD_TABLE = "journal.log", "runs.csv", "runs-superseded.csv"
_RECHECKED = "rechecked.txt"  # holds a checksum of the runs of release 1.0 that have met the present checks
_HEAD = b'{"campaign"'  # how a line with a fingerprint begins, after its checksum
_PORTABLE = "portable hashes"  # a key of the first line that the journals of release 1.0 lack
_SUPERSEDING = (
    "superseding"  # a key of a later line with a fingerprint: the outcomes that count from there on
)
_FIRST_FIELDS = 7  # of an outcome's line in release 1.0: the task, and then the outcome up to its note
_REMEDY = "Choose another folder, or delete this one to start again."
# The least time between syncs to the disk, in seconds, since one for every line would slow short runs down.
# A killed process loses nothing. A power cut loses the lines that were written since the last sync.
_SYNC_INTERVAL = 2.0
_PREFIX_LENGTH = 9  # A line begins with its CRC-32 in eight hexadecimal digits, and a space.


class Journal:
    """An open, locked journal. Read ``finished`` to its end before the first ``add``."""

    def __init__(self, file: BinaryIO, folder: Path, identity: Fingerprint) -> None:
        self._file, self._folder, self._identity, self._synced = file, folder, identity, time.monotonic()
        self._confirmations = 0  # lines with a fingerprint, after the first
        self.is_of_release_1 = False  # whether release 1.0 wrote the fingerprint that counts
        self.unconfirmed: list[str] = []  # the entries that differ, although the study may not

    def finished(self, may_be_redesigned: bool = False) -> Iterator[tuple[int, Outcome]]:
        """The outcomes so far. An incomplete last line is removed, and a changed study is refused.

        With ``may_be_redesigned``, a controller that differs from that of release 1.0 is only ``unconfirmed``.
        """
        file, damaged = self._file, 0
        file.seek(0)
        first = file.readline()
        if not first.endswith(b"\n") and first[_PREFIX_LENGTH:].startswith(
            _HEAD[: max(len(first) - _PREFIX_LENGTH, 0)]
        ):
            file.truncate(0)
            self._write_head()
            return
        heads = [line for line in file if line.startswith(_HEAD, _PREFIX_LENGTH) and line.endswith(b"\n")]
        decoded = [_decoded(line) for line in (first, *heads)]
        self._require_same(decoded[-1] if all(decoded[1:]) else None, may_be_redesigned)
        superseding = [head for head in decoded[1:] if _SUPERSEDING in head]
        end, self._confirmations = file.seek(len(first)), len(heads)
        for line in file:
            if not line.endswith(b"\n"):
                file.truncate(end)
                break
            end += len(line)
            if (entry := _decoded(line)) is None:
                damaged += 1
            elif isinstance(entry, list):
                if sum(entry[_FIRST_FIELDS : _FIRST_FIELDS + 1]) > self._confirmations:
                    raise InputError(f"{self._folder / JOURNAL} is damaged: a fingerprint is lost. {_REMEDY}")
                if not superseding:
                    yield _outcome_of(entry)
            elif _SUPERSEDING in entry and len(superseding := superseding[1:]) == 0:
                yield from map(_outcome_of, entry[_SUPERSEDING])
        if damaged:
            warn(f"{damaged} lines of {self._folder / JOURNAL} are damaged. Any run they held is done again.")

    def add(self, task: int, outcome: Outcome) -> None:
        """Append one outcome."""
        self._write(self._entry_of(task, outcome))

    def _entry_of(self, task: int, outcome: Outcome) -> list[Any]:
        return [task, *outcome[:-1], self._confirmations, outcome.version]

    def _write(self, entry: Any) -> None:
        text = json.dumps(entry, separators=(",", ":")).encode()
        with _writing(self._folder):
            self._file.write(b"%08x %b\n" % (zlib.crc32(text), text))
            self._file.flush()
            if time.monotonic() > self._synced + _SYNC_INTERVAL:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()

    def _require_same(self, head: Any, may_be_redesigned: bool) -> None:
        if not isinstance(head, dict):
            raise InputError(f"{self._folder / JOURNAL} is damaged, or is no campaign's journal. {_REMEDY}")
        if head.get("format") != FORMAT:
            raise InputError(
                f"{self._folder / JOURNAL} has format {head.get('format')!r}, but this release reads format "
                f"{FORMAT}. Upgrade tsgctrl, or choose another folder."
            )
        stored, entries = head["campaign"], self._identity.entries
        changed, doubtful = differences(stored, entries), set(self._identity.unstable)
        # Designs differ from those of release 1.0 by round-off, which an ill-conditioned one amplifies.
        self.is_of_release_1 = _PORTABLE not in head
        if self.is_of_release_1 and (
            may_be_redesigned or stored["controller"][0] == entries["controller"][0]
        ):
            doubtful.add("controller")
        self.unconfirmed = [key for key in changed if key in doubtful]
        if certain := [key for key in changed if key not in self.unconfirmed]:
            raise self.refusal(certain)

    def confirm(self, superseding: dict[int, Outcome] | None = None) -> None:
        """Record that every outcome so far, or else each of these in their place, is the present study's."""
        if superseding is None:
            self._write_head()
        else:
            with _writing(self._folder):
                if (self._folder / TABLE).exists() and not (self._folder / OLD_TABLE).exists():
                    shutil.copy(self._folder / TABLE, self._folder / OLD_TABLE)
            self._write_head(**{_SUPERSEDING: [self._entry_of(*pair) for pair in superseding.items()]})
        self._confirmations += 1

    def is_rechecked(self, outcomes: dict[int, Outcome]) -> bool:
        """Whether `mark_rechecked` was called with these outcomes, for this study."""
        try:
            return (self._folder / _RECHECKED).read_bytes() == self._checksum(outcomes)
        except OSError:
            return False

    def mark_rechecked(self, outcomes: dict[int, Outcome]) -> None:
        """Record that the present checks gave these outcomes' verdicts again. The journal stays as it is."""
        with _writing(self._folder):
            (self._folder / _RECHECKED).write_bytes(self._checksum(outcomes))

    def _checksum(self, outcomes: dict[int, Outcome]) -> bytes:
        return b"%08x\n" % zlib.crc32(json.dumps([CHECKS_VERSION, self._identity.entries, outcomes]).encode())

    def _write_head(self, **more: Any) -> None:
        self._write({"campaign": self._identity.entries, "format": FORMAT, _PORTABLE: True, **more})

    def refusal(self, changed: list[str]) -> InputError:
        """The error for a folder whose study differs from this one in these parts."""
        return InputError(
            f"{self._folder} holds results of a different study. Changed: {listed(changed)}. {_REMEDY}"
        )


@contextmanager
def journal_in(folder: Path, identity: Fingerprint) -> Iterator[Journal]:
    """The folder's journal, under a lock that the system frees however this process ends."""
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        if (folder / TABLE).exists() and not (folder / JOURNAL).exists():
            raise InputError(f"{folder / TABLE} would be overwritten. Move it, or choose another folder.")
        file = (folder / JOURNAL).open("a+b")
    try:
        _lock(file, folder)
        yield Journal(file, folder, identity)
    finally:
        with _writing(folder):
            file.close()


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write in {folder}: {error.strerror or error}. Mend that and run again, or choose "
            "another folder."
        ) from None


def _lock(file: BinaryIO, folder: Path) -> None:
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(0)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise InputError(
            f"Another campaign is running in {folder}. Wait, or choose another folder."
        ) from None
    except OSError:
        warn(f"{folder} is on a file system without locks. Run only one campaign in it at a time.")


def _outcome_of(entry: list[Any]) -> tuple[int, Outcome]:
    version = entry[_FIRST_FIELDS + 1] if len(entry) > _FIRST_FIELDS + 1 else 1
    return entry[0], Outcome(*entry[1:_FIRST_FIELDS])._replace(version=version)


def _decoded(line: bytes) -> Any:
    text = line[_PREFIX_LENGTH:].rstrip(b"\r\n")
    return json.loads(text) if line[:_PREFIX_LENGTH] == b"%08x " % zlib.crc32(text) else None
