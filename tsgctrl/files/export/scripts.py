"""What the scripts for finite-element programs have in common."""

from ...common.errors import InputError, warn
from ...mechanics.configuration import Configuration
from ...mechanics.damping import damping_terms
from ...mechanics.matrices import Matrices
from ...structure.structure import cables_of


def require_plain_members(state: Configuration, program: str) -> None:
    """Refuse the parts that a script of trusses cannot hold."""
    cables = cables_of(state.structure)
    for member in cables.firsts[:1]:
        raise InputError(
            f"{state.structure.member_name(member)} is a segment of a sliding cable, which a truss in {program} "
            "cannot be. Export structure.replace(cables=[]) if the cables may be clamped at their nodes."
        )
    if state.structure.floor is not None:
        raise InputError(
            f"The floor cannot be written for {program}. Export structure.replace(floor=None), with supports in "
            "its place."
        )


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
