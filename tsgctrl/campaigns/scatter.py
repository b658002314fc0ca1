"""Scatter: what is uncertain about a structure, and the structure that each sample draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..common.checks import Floats, positive
from ..common.errors import InputError, SolverError, suggest
from ..elements.member_law import MemberLaw
from ..mechanics.configuration import AT_REST_TOLERANCE, Configuration, is_balanced
from ..models.equilibrium import equilibrium
from ..models.plant import Plant, signals_of
from ..signals.names import expand_built_in
from ..structure.material import Material
from ..structure.parts import Damping
from ..structure.structure import Structure, cables_of

Variation: TypeAlias = float | Mapping[str, float]

# A kind's place here is part of its random stream, so new kinds go at the end.
_KINDS = ("prestress", "stiffness", "mass", "damping", "failed_actuator", "broken_string")
# The rest length of a broken string, in extents of the structure. No motion is large enough to pull it taut.
_BROKEN_REST_LENGTH = 1e3
# A structure has no prestress if every rest length is within this fraction of its drawn length. It is some tens
# of times the round-off of a length.
_NO_PRESTRESS_STRAIN = 1e-14


@dataclass(frozen=True, kw_only=True)
class Scatter:
    """How the structures of a campaign differ from the nominal one.

    The first four are coefficients of variation, such as 0.1 for 10 %. Each sample draws one lognormal
    factor of mean 1 for the whole structure. For the first three, a mapping from member groups to
    coefficients draws a factor for each of those groups.

    Parameters
    ----------
    prestress : float or mapping
        The scatter of the member forces at the nominal shape. Only rest lengths change.
    stiffness : float or mapping
        The scatter of the moduli. Shape, forces, strengths and masses stay.
    mass : float or mapping
        The scatter of the densities, and of the point masses unless groups are named. Weight follows mass.
    damping : float
        The scatter of the damping as the structure states it: coefficients, ratio, matrix, dampers and floor.
    failed_actuator : float
        The probability that a sample has one actuator stuck at zero. The controller is not told.
    broken_string : float
        The probability that a sample has one string that carries nothing. Its mass and index stay. A
        sliding cable counts as one string.
    actuators, strings : list of str, optional
        Those that may fail or break, each as likely as the next: signal names for actuators, and groups
        or indices for strings. By default all.
    """

    prestress: Variation = 0.0
    stiffness: Variation = 0.0
    mass: Variation = 0.0
    damping: float = 0.0
    failed_actuator: float = 0.0
    broken_string: float = 0.0
    actuators: Sequence[str] | None = None
    strings: Sequence[str | int] | None = None

    def __post_init__(self) -> None:
        def fraction(value: Any, key: str) -> float:
            if (value := positive(value, f"The scatter's {key}", or_zero=True)) > 1:
                raise InputError(f"The scatter's {key} is {value:g}, above 1. For 10 % write 0.1.")
            return value

        for key in _KINDS:
            given = getattr(self, key)
            if isinstance(given, Mapping) and key in _KINDS[:3]:
                object.__setattr__(self, key, {group: fraction(v, key) for group, v in given.items()})
            else:
                object.__setattr__(self, key, fraction(given, key))
        for key, probability in (("actuators", "failed_actuator"), ("strings", "broken_string")):
            if (given := getattr(self, key)) is not None:
                object.__setattr__(self, key, tuple(np.atleast_1d(np.array(given, dtype=object))))
                if not getattr(self, probability):
                    raise InputError(
                        f"The scatter names {key}, but its {probability} is 0. Give a probability."
                    )

    def __bool__(self) -> bool:
        given = [getattr(self, key) for key in _KINDS]
        return any(any(value.values()) if isinstance(value, Mapping) else value for value in given)


class Draw(NamedTuple):
    """One sample. ``factors`` is keyed by kind and group, with no group for the whole structure."""

    factors: dict[tuple[str, str], float]
    failed_actuator: str = ""
    broken_string: int = -1


@dataclass(frozen=True)
class Sampler:
    """A scatter resolved against a plant. A draw depends on the seed and the sample's number alone."""

    seed: int
    # For each kind and group: the number of its random substream, and its coefficient of variation.
    spreads: dict[tuple[str, str], tuple[int, float]] = field(default_factory=dict)
    # For each kind of fault: its probability, and the actuators or strings that it may strike.
    faults: dict[str, tuple[float, tuple[Any, ...]]] = field(default_factory=dict)

    def draw(self, sample: int) -> Draw:
        """Draw one sample. Each kind and group has its own random stream, so adding one changes no other.

        A factor is lognormal with mean 1: for a coefficient of variation ``c``, its logarithm has the variance
        ``ln(1 + c²)`` and a mean of minus half that.
        """

        def stream(kind: str, substream: int = 0) -> np.random.Generator:
            key = (sample, _KINDS.index(kind), substream)
            return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

        factors, faults = {}, {}
        for (kind, group), (substream, variation) in self.spreads.items():
            variance = np.log1p(variation**2)
            factors[kind, group] = float(stream(kind, substream).lognormal(-variance / 2, np.sqrt(variance)))
        for kind, (probability, candidates) in self.faults.items():
            occurrence, which = stream(kind).random(2)
            if occurrence < probability:
                faults[kind] = candidates[int(which * len(candidates))]
        return Draw(factors, **faults)


def sampler_of(plant: Plant, scatter: Scatter | None, seed: int) -> Sampler:
    """Resolve names, and refuse a scatter that has nothing to act on."""
    if scatter is None:
        return Sampler(seed)
    if not isinstance(scatter, Scatter):
        raise InputError("scatter must be a tsgctrl.Scatter, such as Scatter(prestress=0.1).")
    state, structure = plant.equilibrium, plant.structure
    streams = {group: k + 1 for k, group in enumerate(structure.groups)}
    spreads = {}
    faults: dict[str, tuple[float, tuple[Any, ...]]] = {}
    for kind in _KINDS[:4]:
        given = getattr(scatter, kind)
        for group in set(given) - set(streams) if isinstance(given, Mapping) else ():
            raise InputError(
                f"The scatter's {kind} names no member group {group!r}. {suggest(group, streams)}"
            )
        for group, variation in sorted(given.items()) if isinstance(given, Mapping) else [("", given)]:
            if variation:
                spreads[kind, group] = streams.get(group, 0), variation
                _require_whole_cables(structure, kind, group)
    if scatter.prestress and np.allclose(
        state.rest_lengths, structure.lengths, rtol=_NO_PRESTRESS_STRAIN, atol=0
    ):
        raise InputError("The structure has no prestress to scatter. Leave that out of the scatter.")
    stated = structure.damping or Damping()
    is_damped = (
        stated.mass or stated.stiffness or stated.ratio or stated.matrix is not None or structure.dampers
    )
    if scatter.damping and not (is_damped or (structure.floor and structure.floor.damping)):
        raise InputError("The structure has no damping to scatter. Give it some, or leave that out.")
    if scatter.failed_actuator:
        named = plant.actuators if scatter.actuators is None else scatter.actuators
        actuators = tuple(dict.fromkeys(signal.name for signal in signals_of(plant, named)))
        for name in set(actuators) - set(plant.actuators):
            raise InputError(f"{name} is no actuator, so it cannot fail. {suggest(name, plant.actuators)}")
        faults["failed_actuator"] = scatter.failed_actuator, actuators
    if scatter.broken_string:
        strings = np.flatnonzero(structure.is_string).tolist()
        if scatter.strings is not None:
            strings = sorted(
                {s.at for s in expand_built_in(structure, [f"tension[{s}]" for s in scatter.strings])}
            )
        for member in (member for member in strings if not structure.is_string[member]):
            raise InputError(f"{structure.member_name(member)} is no string. Name only strings to break.")
        faults["broken_string"] = (
            scatter.broken_string,
            tuple(np.unique(cables_of(structure).leads[strings]).tolist()),
        )
    for kind in (kind for kind, (_, candidates) in faults.items() if not candidates):
        raise InputError(
            f"The scatter has a {kind.replace('_', ' ')}, but there is none to choose. Remove it."
        )
    return Sampler(seed, spreads, faults)


def _require_whole_cables(structure: Structure, kind: str, group: str) -> None:
    for k, cable in enumerate(structure.cables if group else ()):
        if len(set(np.isin(cable, structure.groups[group]))) > 1:
            raise InputError(
                f"The scatter's {kind} names {group!r}, which holds only a part of cables[{k}]. Put that cable's "
                "segments in one group, or give one number for the whole structure."
            )


def scattered(nominal: Configuration, draw: Draw) -> Configuration:
    """A sample's structure at its own equilibrium, or at the nominal position if that is out of balance.

    Member masses follow the Structure's rest lengths, and forces follow the Configuration's. Only the
    latter change here, so nothing but the mass scatter moves any mass.
    """
    state = {entry.name: getattr(nominal, entry.name) for entry in fields(nominal)}
    if not draw.factors and draw.broken_string < 0:
        return Configuration(**state)
    structure = _scaled_structure(nominal.structure, draw)
    stiffness_factor, prestress_factor = (
        _per_member(structure, draw, kind) for kind in ("stiffness", "prestress")
    )
    # Stiffening a material divides the strains of its curve, so these strains give the wanted forces.
    strains = _strains_for(nominal, prestress_factor) / stiffness_factor
    if not (possible := np.isfinite(strains) & (strains > -1)).all():
        raise SolverError(f"{structure.member_name(int(possible.argmin()))} cannot carry its prestress.")
    unchanged = nominal.slack | ((stiffness_factor == 1) & (prestress_factor == 1))
    rest = np.where(unchanged, nominal.rest_lengths, nominal.lengths / (1 + strains))
    member_law = MemberLaw.of(structure)
    if draw.broken_string >= 0:
        broken = cables_of(structure).whole(draw.broken_string)
        rest[broken], member_law.floor[broken] = _BROKEN_REST_LENGTH * structure.extent, 0.0
    state |= {
        "structure": structure,
        "rest_lengths": rest,
        "plastic_offset": nominal.plastic_offset / stiffness_factor,
        "member_law": member_law,
    }
    if is_balanced(nominal, AT_REST_TOLERANCE):
        found = equilibrium(Configuration(**state))  # type: ignore[arg-type]
        state |= {key: getattr(found, key) for key in ("nodes", "rest_lengths", "plastic_offset", "anchors")}
    # A Plant on an Equilibrium would refuse a slack actuator. In a sample that is an outcome to simulate.
    return Configuration(**state)


def _factor(draw: Draw, kind: str, group: str = "") -> float:
    """The factor that was drawn for a group, or else for the whole structure, or else 1."""
    return draw.factors.get((kind, group), draw.factors.get((kind, ""), 1.0))


def _per_member(structure: Structure, draw: Draw, kind: str) -> Floats:
    factors = [_factor(draw, kind, group) for group in structure.groups]
    return np.repeat(factors, [len(own) for own in structure.groups.values()])


def _strains_for(state: Configuration, factors: Floats) -> Floats:
    """The strains at which the nominal materials carry these multiples of their forces."""
    structure, forces = state.structure, factors * state.tensions
    loading = [
        members.material.strain_at(forces[own] / members.area)
        for members, own in zip(structure.members, structure.groups.values(), strict=True)
    ]
    # A member that has yielded moves along its elastic line instead.
    elastic = state.strains + (forces - state.tensions) / state.member_law.elastic
    return np.where((state.plastic_offset != 0) | (factors == 1), elastic, np.concatenate(loading))


def _scaled_structure(structure: Structure, draw: Draw) -> Structure:
    """The structure with the sample's moduli, masses and damping, and the nominal rest lengths."""
    groups = [
        replace(
            members,
            material=_scaled_material(
                members.material, *(_factor(draw, k, members.group) for k in ("stiffness", "mass"))
            ),
            force=None,
            rest_length=structure.rest_lengths[own],
        )
        for members, own in zip(structure.members, structure.groups.values(), strict=True)
    ]
    damping, factor = structure.damping, _factor(draw, "damping")
    if damping is not None:
        damping = replace(
            damping,
            mass=_scaled(damping.mass, factor),
            stiffness=_scaled(damping.stiffness, factor),
            ratio=damping.ratio and min(factor * damping.ratio, 1.0),
            matrix=_scaled(damping.matrix, factor),
        )
    masses = [(nodes, _factor(draw, "mass") * mass) for nodes, mass in structure.masses]
    dampers = [
        replace(
            group,
            coefficient=factor * group.coefficient,
            max_coefficient=_scaled(group.max_coefficient, factor),
        )
        for group in structure.dampers
    ]
    floor = structure.floor and replace(structure.floor, damping=factor * structure.floor.damping)
    return structure.replace(members=groups, masses=masses, damping=damping, dampers=dampers, floor=floor)


def _scaled_material(material: Material, stiffness_factor: float, mass_factor: float) -> Material:
    points = material.points
    return replace(
        material,
        density=mass_factor * material.density,
        modulus=_scaled(material.modulus, stiffness_factor),
        hardening_modulus=_scaled(material.hardening_modulus, stiffness_factor),
        points=points and [(strain / stiffness_factor, stress) for strain, stress in points],
    )


def _scaled(value: Any, factor: float) -> Any:
    return None if value is None else factor * value
