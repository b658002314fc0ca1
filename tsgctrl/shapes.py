"""Standard structures: stable, in equilibrium as drawn, with named groups and node sets."""

from .design.shapes import ball, grid

__all__ = ["ball", "grid"]
