"""The solve with the mass matrix, for the three axes together."""

from typing import Any

from ...common.checks import Floats
from ...common.jit import inline
from ...common.lanes import load, splat, store
from .layout import Inertia


@inline
def solve_mass(inertia: Inertia, forces: Floats, result: Floats, first: int) -> None:
    """Write ``M⁻¹ forces`` for the moving nodes into ``result``, from its node ``first`` on."""
    if inertia.dense:
        _multiply_inverse(inertia, forces, result, first)
        return
    for node in range(inertia.moving):
        store(result, first + node, load(forces, node))
    if inertia.per_axis:
        _substitute(inertia, result, first, True)
    else:
        _substitute(inertia, result, first, False)


@inline
def _multiply_inverse(inertia: Inertia, forces: Floats, result: Floats, first: int) -> None:
    """Four rows at once, so that four sums are under way together."""
    values, count = inertia.values, inertia.moving
    for block in range((count + 3) // 4):
        a, b, c, d = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
        for node in range(count):
            force, at = load(forces, node), 4 * (block * count + node)
            a += load(values, at) * force
            b += load(values, at + 1) * force
            c += load(values, at + 2) * force
            d += load(values, at + 3) * force
        store(result, first + 4 * block, a)
        store(result, first + 4 * block + 1, b)
        store(result, first + 4 * block + 2, c)
        store(result, first + 4 * block + 3, d)


@inline
def _entry(values: Floats, at: int, per_axis: bool) -> Any:
    return load(values, at) if per_axis else splat(values[at])


@inline
def _substitute(inertia: Inertia, x: Floats, first: int, per_axis: bool) -> None:
    """Forward and back through ``L D Lᵀ``. Each column is padded to an even number of entries."""
    starts, rows, values = inertia.starts, inertia.rows, inertia.values
    for column in range(inertia.moving):
        known = load(x, first + column)
        for pair in range(starts[column], starts[column + 1]):
            one, other = first + rows[2 * pair], first + rows[2 * pair + 1]
            store(x, one, load(x, one) - _entry(values, 2 * pair, per_axis) * known)
            store(x, other, load(x, other) - _entry(values, 2 * pair + 1, per_axis) * known)
    for column in range(inertia.moving - 1, -1, -1):
        even, odd = load(x, first + column) * load(inertia.pivots, column), splat(0.0)
        for back in range(starts[column + 1] - starts[column]):
            pair = starts[column + 1] - 1 - back  # The rows solved most recently come last.
            even -= _entry(values, 2 * pair, per_axis) * load(x, first + rows[2 * pair])
            odd -= _entry(values, 2 * pair + 1, per_axis) * load(x, first + rows[2 * pair + 1])
        store(x, first + column, even + odd)
