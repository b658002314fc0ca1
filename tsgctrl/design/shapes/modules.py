"""Small tensegrities."""

import itertools
import numpy as np
from ...structure.material import Material
from ...structure.parts import Members
from ...structure.structure import Structure
from ..materials import material_of


def ball(
    length: float = 1.0,
    *,
    prestress: float = 1e3,
    bar_material: Material | str = "steel",
    string_material: Material | str = "steel_rope",
    bar_area: float = 2.5e-4,
    string_area: float = 3e-6,
) -> Structure:
    """The free-floating six-bar ball; ``prestress`` is the compression in each bar, in N."""
    corners = [(end / 2, side / 4, 0.0) for side in (-1, 1) for end in (-1, 1)]
    nodes = np.array([np.roll(corner, axis) for axis in range(3) for corner in corners])
    near = [
        p
        for p in itertools.combinations(range(12), 2)
        if np.isclose(np.sum((nodes[p[0]] - nodes[p[1]]) ** 2), 3 / 8)
    ]
    return Structure(
        length * nodes,
        [
            Members(
                "bars",
                "bar",
                material_of(bar_material, "bar_material"),
                np.arange(12).reshape(6, 2),
                bar_area,
                force=-prestress,
            ),
            Members(
                "strings",
                "string",
                material_of(string_material, "string_material"),
                near,
                string_area,
                force=prestress / np.sqrt(6),
            ),
        ],
        name="Six-bar ball",
    )
