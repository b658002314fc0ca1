"""TOML and JSON files as trees of tables: parsing, checking against a schema, and writing."""

import inspect
import json
import re
import tomllib
import typing
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, TypeVar

import tomli_w
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from ..common.atomic import PathLike, write_text
from ..common.errors import InputError, suggest
from .text import read_text

FORMAT = 1
LIMIT_MB = 64

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]


class Table(BaseModel):
    """A table with fixed keys, read whatever their letter case."""

    model_config = ConfigDict(extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        table = lower_keys(given)
        for key in table:
            if key not in cls.model_fields:
                raise InputError(f"unknown key {key!r}. {suggest(key, cls.model_fields)}")
        return table


Schema = TypeVar("Schema", bound=Table)


def lower_keys(table: dict[str, Any]) -> dict[str, Any]:
    """The table with its own keys in lower case."""
    return _unique([(key.strip().lower(), value) for key, value in table.items()])


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file's or a table's name in front of any InputError from the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def read_tree(path: PathLike) -> dict[str, Any]:
    """The top table of a TOML or JSON file, told apart by content, in a format this release knows."""
    text = read_text(path, LIMIT_MB)
    with located(path):
        try:
            is_json = text.lstrip().startswith("{") or Path(path).suffix.lower() == ".json"
            tree = json.loads(text, object_pairs_hook=_unique) if is_json else tomllib.loads(text)
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            hint = " A signal's name with brackets needs quotes." * bool(
                re.search(r"(?m)(^|[{,])[ \t]*\w+\[\w+\] *=", text)
            )
            raise InputError(
                f"not valid {'JSON' if is_json else 'TOML'}. {error}. Mend that line.{hint}"
            ) from None
        if not isinstance(tree, dict) or not tree:
            raise InputError("the file holds no tables. `tsgctrl new FILE` writes one to start from.")
        tree = lower_keys(tree)
        version = tree.pop("format", FORMAT)
        if isinstance(version, bool) or not isinstance(version, int | float):
            raise InputError(
                f"format is {version!r}. Write it as a number without quotes: format = {FORMAT}."
            )
        if version != FORMAT:
            raise InputError(
                f"format is {version!r}, but this release reads format = {FORMAT}. Upgrade tsgctrl to read "
                "a newer file."
            )
    return tree


def validated(schema: type[Schema], tree: Any) -> Schema:
    """The tree as its schema, or an error that names the first faulty place."""
    try:
        return schema.model_validate(tree)
    except ValidationError as error:
        fault = error.errors(include_url=False)[0]
        place = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])[1:]
        raise InputError(f"{place}{': ' * bool(place)}{_explained(typing.cast(Any, fault))}") from None


def called_with(function: Any, table: dict[str, Any], *first: Any, also: tuple[str, ...] = ()) -> Any:
    """Call a function with a table as its keyword arguments. ``also`` names keys that were taken out before."""
    parameters = list(inspect.signature(function).parameters.values())[len(first) :]
    names = {parameter.name.lower(): parameter.name for parameter in parameters}
    table = lower_keys(table)
    for key in table:
        if key not in names:
            raise InputError(f"unknown key {key!r}. {suggest(key, [*names.values(), *also])}")
    for parameter in parameters:
        if parameter.default is parameter.empty and parameter.name.lower() not in table:
            raise InputError(f"{parameter.name} is missing. Add it.")
    return function(*first, **{names[key]: value for key, value in table.items()})


def _explained(fault: dict[str, Any]) -> str:
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    if fault["type"] == "missing":
        return "this key is missing. Add it."
    if fault["type"] == "list_type" and isinstance(fault["input"], dict) and len(fault["loc"]) == 1:
        return f"should be a list of tables. Write [[{fault['loc'][0]}]], with double brackets."
    wanted = "should be a table" if fault["type"] == "model_type" else fault["msg"].removeprefix("Input ")
    hint = " Put a name that holds a dot in quotes." if isinstance(fault["input"], dict) else ""
    return f"{wanted}, not {repr(fault['input'])[:60]}.{hint}"


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"the key {key!r} comes twice. Keep one.")
        table[key] = value
    return table


def write_tree(tree: dict[str, Any], path: PathLike) -> None:
    """Write JSON or TOML, as the suffix says, with the format's version first."""
    tree = {"format": FORMAT, **tree}
    as_json = Path(path).suffix.lower() == ".json"
    write_text(path, json.dumps(tree, ensure_ascii=False) + "\n" if as_json else _toml(tree, ""))


def _toml(table: dict[str, Any], prefix: str) -> str:
    """TOML with a row of numbers on each line, where tomli-w would give every number its own."""
    entries, tables = [], []
    for key, value in table.items():
        quoted = tomli_w.dumps({key: 0}).removesuffix(" = 0\n")
        name = prefix + quoted
        if isinstance(value, dict):
            only_tables = value and all(isinstance(inner, dict) for inner in value.values())
            tables.append(("" if only_tables else f"\n[{name}]\n") + _toml(value, f"{name}."))
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            tables += [f"\n[[{name}]]\n{_toml(item, f'{name}.')}" for item in value]
        elif isinstance(value, list) and value and isinstance(value[0], list):
            entries.append(f"{quoted} = [\n" + "".join(f"  {row},\n" for row in value) + "]\n")
        elif isinstance(value, list):
            entries.append(f"{quoted} = {json.dumps(value, ensure_ascii=False)}\n")
        else:
            entries.append(tomli_w.dumps({key: value}))
    return "".join(entries + tables)
