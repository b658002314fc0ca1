"""The line search of the static solver, on the total potential energy."""

import numpy as np

from ..common.checks import EPSILON, TINY, Floats
from ..elements.deformation import nodal_forces, tension_changes
from ..structure.structure import cables_of
from .assembly import strain_energies
from .configuration import Configuration, imbalance
from .contact import landing_fraction
from .matrices import Matrices
from .tangent import TangentFactor, displaced, relative_step

# The largest `relative_step` of one Newton iteration. It must be well below 1, where a member could pass through
# zero length and the linearized geometry means nothing. A smaller value needs more iterations for a large turn.
MAX_RELATIVE_STEP = 0.3
# Armijo's constant: a step must lower the energy by this fraction of what the slope predicts. It is the
# customary value, which refuses only steps that gain next to nothing.
_SUFFICIENT_DECREASE = 1e-4
# A step that achieves this fraction of the predicted decrease needs no second-order correction. A full Newton
# step on a quadratic energy achieves one half, and this is nine tenths of that.
_GOOD_DECREASE = 0.45
# The most second-order corrections of one trial step. Each costs a solve, and the first few gain the most.
_MAX_CORRECTIONS = 6
# The most halvings of a step. After so many it is down to the round-off of its first length.
_MAX_HALVINGS = 50
# The round-off in a difference of energies, relative to the size of the terms in it. Each term passes through
# several roundings. Without this allowance the last steps to an equilibrium would be refused.
_ENERGY_ROUND_OFF = 8 * EPSILON


def line_search(
    state: Configuration, tangent: TangentFactor, step: Floats
) -> tuple[Configuration, Floats, float]:
    """Backtracking line search with Armijo's condition and second-order corrections.

    A straight step stretches a bar as it turns it. In a stiff bar that stretch costs so much energy that only
    very short steps would be accepted. Each trial point is therefore corrected, with the factors already at
    hand, towards the lengths ``l + fraction * B_l step`` that the linearization predicts. This is the
    second-order correction with which constrained optimization avoids the Maratos effect [1]_. Here the stiff
    members take the place of the constraints, and the correction is repeated while it lowers the energy.

    Returns
    -------
    state : Configuration
        The accepted point, or the starting point if no step lowers the energy.
    tensions : ndarray
        The tensions at the predicted lengths. They are free of the spurious stretch, so they give the next
        iteration a better geometric stiffness than the actual tensions do.
    fraction : float
        The fraction of ``step`` that was taken.

    References
    ----------
    .. [1] J. Nocedal and S. J. Wright, "Numerical Optimization", 2nd ed., Springer, 2006.
    """
    elongations = Matrices(state).B_l[:, state.a] @ step
    slope = imbalance(state) @ step
    fraction = min(1.0, MAX_RELATIVE_STEP / max(relative_step(state, step), TINY))
    landing = landing_fraction(state, step)
    for _ in range(_MAX_HALVINGS):
        predicted_lengths = state.lengths + fraction * elongations
        trial = displaced(state, fraction * step)
        decrease, round_off = _energy_decrease(state, trial)
        for _ in range(_MAX_CORRECTIONS):
            if decrease > _GOOD_DECREASE * fraction * slope - round_off:
                break
            excess_tensions = tension_changes(state, trial.lengths - predicted_lengths)
            excess_forces = nodal_forces(state, excess_tensions).ravel()[state.a]
            corrected = displaced(trial, -tangent.solve(excess_forces))
            corrected_decrease, _ = _energy_decrease(state, corrected)
            if not corrected_decrease > decrease:
                break
            trial, decrease = corrected, corrected_decrease
        if decrease > _SUFFICIENT_DECREASE * fraction * slope - round_off:
            predicted_strains = (
                cables_of(state.structure).summed(predicted_lengths) / state.cable_rest_lengths - 1
            )
            return trial, state.member_law.force(predicted_strains, state.plastic_offset), fraction
        # Halving alone would bring a node ever nearer to a stiff floor, which the tangent would never feel.
        fraction = landing if fraction / 2 < landing < fraction else fraction / 2
    return state, state.tensions, 0.0


def _energy_decrease(before: Configuration, after: Configuration) -> tuple[float, float]:
    """How much the total potential energy falls between two configurations, and the round-off in that."""
    applied = before.loads + before.structure.weights
    old, new = strain_energies(before), strain_energies(after)
    decrease = (old - new).sum() + (applied * (after.nodes - before.nodes)).sum()
    forces = np.abs(before.tensions).sum() + np.abs(applied).sum()
    round_off = _ENERGY_ROUND_OFF * (forces * np.abs(before.nodes).max() + np.abs(old).sum())
    return float(decrease), float(round_off)
