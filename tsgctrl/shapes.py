"""Standard structures: stable, in equilibrium as drawn, with named groups and node sets."""

from .design.shapes.dome import cable_dome
from .design.shapes.frames import grid, truss
from .design.shapes.modules import ball, d_bar, prism, t_bar, tower

__all__ = ["ball", "cable_dome", "d_bar", "grid", "prism", "t_bar", "tower", "truss"]
