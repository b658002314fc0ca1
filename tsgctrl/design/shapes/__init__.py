"""Standard shapes. ``SHAPES`` holds them by the names that model files use."""

from collections.abc import Callable

from ...structure.structure import Structure
from .dome import cable_dome
from .frames import grid, truss
from .modules import ball, d_bar, prism, t_bar, tower

SHAPES: dict[str, Callable[..., Structure]] = {
    shape.__name__: shape for shape in (prism, tower, ball, t_bar, d_bar, cable_dome, truss, grid)
}
