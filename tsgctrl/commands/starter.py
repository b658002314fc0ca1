"""The command that writes a study to start from."""

import json
import tomllib
from importlib import resources
from pathlib import Path

from ..common.errors import InputError
from .outcome import Outcome, write_together


def new(path: Path, force: bool) -> Outcome:
    if path.exists() and not force:
        raise InputError(f"{path} exists already. Choose another name, or pass --force to replace it.")
    if path.suffix.lower() == ".mat":
        raise InputError("A study is TOML or JSON. End its name in .toml.")
    text = (resources.files(__package__) / "starter.toml").read_text(encoding="utf-8")
    if path.suffix.lower() == ".json":
        text = json.dumps(tomllib.loads(text), indent=1) + "\n"
    return Outcome(f"Next: tsgctrl verify {path} -o out", {}, write_together({path: text}))
