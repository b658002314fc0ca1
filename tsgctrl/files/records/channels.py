"""Choosing one of a file's channels."""

import re
from collections.abc import Sequence
from typing import TypeAlias

from ...common.errors import InputError, listed

Choice: TypeAlias = int | str | None


def choose(labels: Sequence[str], channel: Choice, numbers: Sequence[int] | None = None) -> int:
    """The position of the channel asked for by its number, its label, or whole words of its label.

    Channels count from 1, unless the file gives them ``numbers``.
    """
    numbers = numbers or range(1, len(labels) + 1)
    offer = listed((f"{n} ({label})" if label else n for n, label in zip(numbers, labels, strict=True)), 24)
    remedy = f"Pass one's number or name, such as channel={numbers[0]} (--channel {numbers[0]})."
    if channel is None:
        if len(labels) == 1:
            return 0
        raise InputError(f"It holds {len(labels)} channels: {offer}. {remedy}")
    wanted = _words(str(channel))
    is_number = re.fullmatch(r"[-+]?\d+", str(channel).strip()) is not None
    found = [k for k, number in enumerate(numbers) if is_number and number == int(channel)]
    found = found or [k for k, label in enumerate(labels) if label == str(channel)]
    if not is_number and wanted.strip():
        found = found or [k for k, label in enumerate(labels) if _joined(label) == _joined(wanted)]
        found = found or [k for k, label in enumerate(labels) if wanted in _words(label)]
    if len(found) != 1:
        fault = "Several channels match" if found else "It has no channel"
        raise InputError(f"{fault} {channel!r}. It holds {offer}. {remedy}")
    return found[0]


def _words(text: str) -> str:
    return " " + " ".join(re.findall(r"[^\W_]+", text.casefold())) + " "


def _joined(text: str) -> str:
    return _words(text).replace(" ", "")
