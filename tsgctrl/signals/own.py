"""The user's own signals: named linear combinations of outputs, or of inputs."""

from collections.abc import Mapping
from typing import Any

from ..common.checks import number
from ..common.errors import InputError
from ..structure.parts import checked_name
from ..structure.structure import Structure
from .names import INPUTS, Combination, Signal, Spellings, expand_with, is_built_in
from .table import KINDS

# The signals of a closed loop begin with these, and a run's table and a study's [excitation] have these keys.
_PREFIXES = ("ref_", "noise_", "command_", "read_")
_KEYS = ("time", "duration", "report_step", "initial", "disp", "vel")


def combinations_of(structure: Structure, given: Any, spellings: Spellings) -> dict[str, Combination]:
    """Check the ``signals`` of a Plant. Each may use those before it, and a signal that comes twice adds up."""
    example = "{'drift': {'disp_x[2]': 1, 'disp_x[1]': -1}}"
    if not isinstance(given, Mapping):
        raise InputError(f"signals must map each new name to the weights of its terms, as in {example}.")
    own: dict[str, Combination] = {}
    for name, terms in given.items():
        _check_name(name)
        if not isinstance(terms, Mapping) or not terms:
            raise InputError(f"The signal {name!r} must map one or more signals to weights, as in {example}.")
        try:
            own[name] = _combination(structure, own, name, terms, spellings)
        except InputError as error:
            raise InputError(f"The signal {name!r}: {error}") from None
    return own


def _check_name(name: Any) -> None:
    if set(checked_name(name, "signal")) & set("[]."):
        raise InputError(f"The signal name {name!r} may hold no brackets and no dot. Rename it.")
    if is_built_in(name) or name.lower() in _KEYS or name.lower().startswith(_PREFIXES):
        raise InputError(
            f"The signal name {name!r} is taken. Choose one that is no built-in signal, none of "
            f"{', '.join(_KEYS)}, and begins with none of {', '.join(_PREFIXES)}."
        )


def _combination(
    structure: Structure,
    own: dict[str, Combination],
    name: str,
    terms: Mapping[str, Any],
    spellings: Spellings,
) -> Combination:
    weights: dict[Signal, float] = {}
    for key, given in terms.items():
        factor = number(given, f"the weight of {key}")
        for signal in expand_with(structure, own, [key], KINDS, spellings):
            for term, weight in signal.terms:
                weights[term] = weights.get(term, 0.0) + factor * weight
    first, *others = weights
    for other in others:
        if (first.kind in INPUTS) != (other.kind in INPUTS):
            raise InputError(
                f"it sums an input and an output, {first.name} and {other.name}. Use one or the other."
            )
        if (units := [KINDS[each.kind].unit for each in (first, other)])[0] != units[1]:
            raise InputError(
                f"{first.name} is in {units[0]} and {other.name} in {units[1]}. Sum signals of one unit."
            )
        if first.kind in INPUTS and first.kind != other.kind:
            raise InputError(
                f"{first.name} and {other.name} are inputs of two kinds. Give each kind a signal."
            )
    kept = tuple((term, weight) for term, weight in weights.items() if weight)
    if not kept:
        raise InputError("its weights are zero, or cancel. Give it a term that counts.")
    return Combination(name, kept[0][0].kind, kept)
