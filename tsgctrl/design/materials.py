"""A small table of common materials. docs/structures.md gives the source of each."""

from collections.abc import Mapping
from types import MappingProxyType

from ..common.checks import one_of
from ..structure.material import Material

MATERIALS: Mapping[str, Material] = MappingProxyType(
    {
        name: Material(density, modulus, strength=strength, name=name)
        for name, density, modulus, strength in (
            ("steel", 7870.0, 206e9, 300e6),
            ("steel_rope", 7870.0, 76e9, 1223.5e6),
        )
    }
)
"""Linear elastic materials by name, with a ``strength`` for sizing."""


def material_of(material: Material | str, what: str) -> Material:
    """The material itself, or the one of that name in the table."""
    return material if isinstance(material, Material) else MATERIALS[one_of(material, what, MATERIALS)]
