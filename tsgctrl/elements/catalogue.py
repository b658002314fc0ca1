"""Every kind of force element. Statics, the linear model and the time loop take them in this order."""

from ..structure.structure import Structure
from .dampers import ViscousDampers
from .element import ForceElement, Nonlinearity
from .floor import FloorContact
from .mass_damping import MassDamping
from .matrix_damping import MatrixDamping
from .members import AxialMembers
from .modal_damping import ModalDamping

# An element that reads another's variables comes after it.
ELEMENTS: tuple[ForceElement, ...] = (
    AxialMembers(),
    ModalDamping(),
    MatrixDamping(),
    MassDamping(),
    ViscousDampers(),
    FloorContact(),
)


def elements_of(structure: Structure) -> list[ForceElement]:
    """The kinds that this structure has."""
    return [element for element in ELEMENTS if element.is_in(structure)]


def nonlinearities_of(structure: Structure) -> list[Nonlinearity]:
    """What the linear model of this structure misses, however small the motion."""
    return [each for element in elements_of(structure) for each in element.nonlinearities(structure)]
