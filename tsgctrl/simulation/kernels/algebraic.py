"""The iteration on an algebraic loop, in which the command changes at once the readings that it is made from."""

from ...common.jit import inline
from .layout import Control

# The rows of ``Control.loop_memory``, each with an entry for each actuator: the round-off in the command, the last
# correction, the last residual, and the largest converged command so far.
ROUND_OFF, CORRECTION, RESIDUAL, PEAK, LOOP_MEMORY_ROWS = range(5)

# The loop has converged when no correction exceeds this fraction of its command's peak, plus round-off. It must
# lie well above machine epsilon and far below the target error of the run.
_LOOP_TOLERANCE = 1e-9


@inline
def correct_command(control: Control, broyden: bool) -> bool:
    """Take one Newton step on ``r(u) = proposed(u) - u = 0``, or return True if ``u`` has converged.

    The step is ``Δu = H r``, where ``H`` is ``inverse_jacobian``. For a linear law it is that of the equilibrium.
    That of any other law, or behind a delay, a limit or a semi-active damper, is not known. So with ``broyden`` it
    is first updated by Broyden's second method [1]_: ``H += (Δu - H y) yᵀ / (yᵀ y)``, where ``y`` is the decrease
    in ``r`` over the last step.

    References
    ----------
    .. [1] C. G. Broyden, "A class of methods for solving nonlinear simultaneous equations", Mathematics of
       Computation 19(92), 577-593, 1965.
    """
    count, memory, inverse_jacobian = len(control.command), control.loop_memory, control.inverse_jacobian
    squares = 0.0
    for j in range(count):
        control.proposed[j] -= control.command[j]
        memory[RESIDUAL * count + j] -= control.proposed[j]
        squares += memory[RESIDUAL * count + j] ** 2
    for j in range(count if broyden and squares else 0):
        secant_error = memory[CORRECTION * count + j]
        for k in range(count):
            secant_error -= inverse_jacobian[j * count + k] * memory[RESIDUAL * count + k]
        for k in range(count):
            inverse_jacobian[j * count + k] += secant_error * memory[RESIDUAL * count + k] / squares
    converged = True
    for j in range(count):
        correction = 0.0
        for k in range(count):
            correction += inverse_jacobian[j * count + k] * control.proposed[k]
        memory[CORRECTION * count + j], memory[RESIDUAL * count + j] = correction, control.proposed[j]
        allowed = (
            _LOOP_TOLERANCE * max(memory[PEAK * count + j], abs(control.command[j]))
            + memory[ROUND_OFF * count + j]
        )
        converged = converged and not abs(correction) > allowed
    for j in range(count):
        if converged:
            memory[PEAK * count + j] = max(memory[PEAK * count + j], abs(control.command[j]))
        else:
            control.command[j] += memory[CORRECTION * count + j]
    return converged
