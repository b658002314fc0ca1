"""Standard shapes. ``SHAPES`` holds them by the names that model files use."""

from collections.abc import Callable

from ...structure.structure import Structure
from .frames import grid
from .modules import ball

SHAPES: dict[str, Callable[..., Structure]] = {shape.__name__: shape for shape in (ball, grid)}
