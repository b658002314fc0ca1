"""The kernels of all the force elements, each called in turn on its own tables."""

from ...common.jit import in_turn
from ...elements.catalogue import ELEMENTS

add_forces = in_turn([element.kernels.add_forces for element in ELEMENTS])
add_tangents = in_turn([element.kernels.add_tangent for element in ELEMENTS])
stored_energy = in_turn([element.kernels.energy for element in ELEMENTS])
commit_elements = in_turn([element.kernels.commit for element in ELEMENTS])
impact_rate = in_turn([element.kernels.impact_rate for element in ELEMENTS])
