"""What the scripts for finite-element programs have in common."""

from ...common.errors import warn
from ...mechanics.configuration import Configuration
from ...mechanics.damping import damping_terms
from ...mechanics.matrices import Matrices


def rayleigh(state: Configuration) -> tuple[float, float]:
    """The coefficients of mass and stiffness. Other damping is left out, with a warning."""
    damping = state.structure.damping
    if damping is None:
        return 0.0, 0.0
    modal = bool(damping.ratio) and damping.frequencies is None
    if modal or damping.matrix is not None:
        warn(
            f"The script holds Rayleigh damping only, so the damping {'ratio' if modal else 'matrix'} is left "
            "out. Give a ratio with two frequencies to export it."
        )
    if modal:
        return 0.0, 0.0
    terms = damping_terms(Matrices(state))
    return terms.alpha, terms.beta
