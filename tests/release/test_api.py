"""The public interface is pinned in api.txt. Lines may be added to it, and none may change or go.

After adding to the interface, run this file as a script to append the new lines.
"""

import dataclasses
import inspect
import re
import typing
from pathlib import Path

import pytest
import typer.main

import tsgctrl as tsg
from tsgctrl.cli import app

PINNED = Path(__file__).with_name("api.txt")
BUILT_BY_USERS = (
    "Structure",
    "Members",
    "Material",
    "Damping",
    "Dampers",
    "Floor",
    "Record",
    "Plant",
    "Hardware",
    "Requirements",
    "Study",
    "Scatter",
)
INTERNAL = (
    "Equilibrium.member_law",
    "Equilibrium.plastic_offset",
    "Equilibrium.elastic_tangent",
    "Equilibrium.damper_commands",
    "Equilibrium.anchors",
    "Equilibrium.grips",
    "Matrices.state",
)


def public():
    for name in tsg.__all__:
        item = getattr(tsg, name)
        yield name, item
        if inspect.ismodule(item):
            yield from ((f"{name}.{inner}", getattr(item, inner)) for inner in item.__all__)


def own_attributes(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("tsgctrl")]
    names = {name for base in ours for name in (*vars(base), *vars(base).get("__annotations__", ()))}
    return sorted(name for name in names if name[0] != "_" and f"{kind.__name__}.{name}" not in INTERNAL)


def callables():
    for name, item in public():
        if inspect.isfunction(item) or name in BUILT_BY_USERS:
            yield name, item
        if inspect.isclass(item):
            methods = ((f"{name}.{key}", getattr(item, key, None)) for key in own_attributes(item))
            yield from (
                (key, method)
                for key, method in methods
                if inspect.isfunction(method) or inspect.ismethod(method)
            )


def arguments(function):
    return [
        argument for argument in inspect.signature(function).parameters.values() if argument.name != "self"
    ]


def records_within(kind):
    """The named tuples that a class's fields and methods hand to users."""
    hints = [field.type for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    hints += [
        getattr(getattr(kind, key, None), "__annotations__", {}).get("return") for key in own_attributes(kind)
    ]
    return [inner for hint in hints for inner in (hint, *typing.get_args(hint)) if hasattr(inner, "_fields")]


def interface():
    """One line for each fact that a user's program can depend on."""
    lines = set()
    for name, item in public():
        lines.add(name)
        if inspect.isclass(item):
            lines |= {f"{name}.{key}" for key in own_attributes(item)}
            lines |= {
                f"{inner.__name__} fields: {', '.join(inner._fields)}" for inner in records_within(item)
            }
    for name, function in callables():
        for k, argument in enumerate(arguments(function)):
            place = "keyword" if argument.kind >= argument.KEYWORD_ONLY else k
            default = "" if argument.default is argument.empty else f"={argument.default!r}"
            lines.add(f"{name}({place}: {argument.name}{default})")
    for name, command in typer.main.get_command(app).commands.items():
        lines |= {f"tsgctrl {name} {flag}" for option in command.params for flag in option.opts}
    return lines | {f"MATERIALS[{name}]" for name in tsg.MATERIALS}


def test_nothing_released_has_changed_or_gone():
    # A required argument may gain a default, since every call that gave it still works.
    required = {re.sub(r"=.*\)$", ")", line) for line in interface()}
    assert set(PINNED.read_text(encoding="utf-8").splitlines()) - interface() - required == set()


def test_nothing_is_exported_by_accident():
    assert interface() - set(PINNED.read_text(encoding="utf-8").splitlines()) == set()


@pytest.mark.parametrize(("name", "function"), list(callables()), ids=[name for name, _ in callables()])
def test_every_argument_is_documented(name, function):
    text = inspect.getdoc(function) or ""
    assert text
    assert [
        argument.name for argument in arguments(function) if not re.search(rf"\b{argument.name}\b", text)
    ] == []


def test_every_name_is_in_the_manual():
    page = (PINNED.parents[2] / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in tsg.__all__ if not re.search(rf"`{name}\b", page)] == []


if __name__ == "__main__":
    known = PINNED.read_text(encoding="utf-8").splitlines() if PINNED.exists() else []
    PINNED.write_text(
        "".join(f"{line}\n" for line in known + sorted(interface() - set(known))), encoding="utf-8"
    )
