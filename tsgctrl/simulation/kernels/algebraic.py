"""One pass around an algebraic loop: from the command that the readings ask for to a better command."""

from ...common.jit import inline
from .layout import Control

ROUND_OFF, STEP, MISFIT, PEAK, ROWS = range(5)  # of ``settling``, with an entry for each actuator


@inline
def settle(control: Control, learn: bool) -> bool:
    """Newton's step with the inverse in ``resolve``; true if there is nothing left to correct.

    With ``learn``, Broyden's rule first mends that inverse by what the last step did. A Python function
    needs that, since its gain is not known.
    """
    count, settling, resolve = len(control.command), control.settling, control.resolve
    squares = 0.0
    for j in range(count):
        control.proposed[j] -= control.command[j]
        settling[MISFIT * count + j] -= control.proposed[j]
        squares += settling[MISFIT * count + j] ** 2
    for j in range(count if learn and squares else 0):
        surprise = settling[STEP * count + j]
        for k in range(count):
            surprise -= resolve[j * count + k] * settling[MISFIT * count + k]
        for k in range(count):
            resolve[j * count + k] += surprise * settling[MISFIT * count + k] / squares
    settled = True
    for j in range(count):
        step = 0.0
        for k in range(count):
            step += resolve[j * count + k] * control.proposed[k]
        settling[STEP * count + j], settling[MISFIT * count + j] = step, control.proposed[j]
        allowed = (
            1e-9 * max(settling[PEAK * count + j], abs(control.command[j])) + settling[ROUND_OFF * count + j]
        )
        settled = settled and not abs(step) > allowed
    for j in range(count):
        if settled:
            settling[PEAK * count + j] = max(settling[PEAK * count + j], abs(control.command[j]))
        else:
            control.command[j] += settling[STEP * count + j]
    return settled
