"""What a command hands back, and writing its files together."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from ..common.atomic import replacing
from ..common.errors import InputError


class Outcome(NamedTuple):
    """The text for people, the content for ``--json``, the files written, and whether requirements hold."""

    text: str
    content: dict[str, Any]
    files: list[Path]
    passed: bool = True


def require_folder(folder: Path) -> None:
    """Refuse, before any work is done, a folder that results cannot go to."""
    existing = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(
            f"Cannot write into {folder}: {existing} is not a writable folder. Give another with -o."
        )


def write_together(texts: dict[Path, str]) -> list[Path]:
    """Write every file to scratch first, so that a failure replaces none of them."""
    with ExitStack() as stack:
        for path, text in texts.items():
            if path.is_dir():
                raise InputError(
                    f"Cannot write {path}: it is a folder. Remove it, or give another place with -o."
                )
            stack.enter_context(replacing(path)).write_text(text, encoding="utf-8", newline="")
    return list(texts)
