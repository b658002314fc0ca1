"""The rigid-body motion that no actuator can change, which analysis and design leave out."""

import numpy as np
from scipy import linalg

from ..common.checks import Floats
from ..common.errors import counted
from ..lti.subspaces import null_space, unit_columns
from ..lti.tolerances import DEPENDENT, UNCOUPLED
from ..mechanics.rigid import rigid_motions
from ..models.access import operating_point, signal_maps, transforms
from ..models.plant import Model

# A rigid motion is free if the stiffness or the damping resists it by less than this fraction of its largest
# entry. It must lie above the round-off of that product and below the stiffness of any real support.
_UNRESISTED = 1e-10


def uncontrollable_rigid_body(model: Model) -> Floats:
    """Return an orthonormal basis, in the states of ``realize``, of rigid motion that no actuator can change.

    It is found from the geometry, so the verdict does not rest on the round-off in computed modes.
    """
    plant, matrices = model.plant, operating_point(model.plant).matrices
    rigid = rigid_motions(plant.equilibrium)
    if rigid.size:
        forces = signal_maps(plant).of_inputs().forces[:, len(plant.disturbances) :]
        sizes = np.sqrt(forces.power(2).sum(axis=0))
        rigid = rigid @ null_space(forces.T @ rigid / np.where(sizes > 0, sizes, 1.0)[:, None], UNCOUPLED)
        rigid = rigid @ null_space(matrices.K_Taa @ rigid, _UNRESISTED * matrices.K_Taa.diagonal().max())
        if (constant := operating_point(plant).damping.constant) is not None:
            rigid = rigid @ null_space(
                constant[matrices.a][:, matrices.a] @ rigid,
                _UNRESISTED * np.abs(constant.data).max(initial=0.0),
            )
    if not rigid.size:
        return np.zeros((model.order, 0))
    to_own, free = transforms(model)[1], len(rigid)
    both = np.hstack([to_own[:, :free] @ rigid, to_own[:, free : 2 * free] @ rigid])
    return linalg.orth(unit_columns(both), rcond=DEPENDENT)


def rigid_body_note(basis: Floats) -> list[str]:
    """Return the note that counts the modes of `uncontrollable_rigid_body`, if there are any."""
    modes = counted(basis.shape[1] // 2, "rigid-body mode")
    return [f"Out of reach of the actuators, and set aside: {modes}."] if basis.size else []
