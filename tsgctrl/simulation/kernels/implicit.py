"""Bathe's composite implicit method [1]_, in the form that is known as TR-BDF2 [2]_.

A step takes the trapezoidal rule to ``t + γ h``, and then the second-order backward difference formula to
``t + h``. With ``γ = 2 - √2`` both stages have the form ``x = base + tau f(x)`` with the same
``tau = γ h / 2``, so one factorization serves both. The method is of second order and L-stable: it damps out
modes whose period is far shorter than the step. An embedded third-order formula [2]_ estimates the local error.

Each stage is solved for its rates by a modified Newton iteration, which keeps its factors while they converge
well.

References
----------
.. [1] K. J. Bathe, "Conserving energy and momentum in nonlinear dynamics: a simple implicit time integration
   scheme", Computers & Structures 85(7-8), 437-445, 2007.
.. [2] M. E. Hosea and L. F. Shampine, "Analysis and implementation of TR-BDF2", Applied Numerical Mathematics
   20(1-2), 21-37, 1996.
"""

import math

from ...common.checks import Floats
from ...common.jit import inline, kernel
from ...common.lanes import greater, lane, load, magnitude, splat, store, total
from ...elements.integrator import (
    BREAKPOINT,
    FACTORIZATIONS,
    LOOP_UNSOLVED,
    NOW,
    PEAK_DISPLACEMENT,
    RUNNING,
    STALLED,
    STATES_PER_NODE,
    STATUS,
    STEP,
    State,
)
from ...elements.mesh import Mesh, across
from .accept import accept, note_inner_stage, report
from .actuation import release_command
from .elements import impact_rate
from .evaluate import evaluate
from .explicit import next_time
from .jacobian import Newton, factor_structure, invert_controller, solve_structure, times_mass
from .layout import APPLY, BANDWIDTH, LIMITS, LOCAL_HALVING_GAIN, SAMPLE, Log, Loop
from .switches import commit_commands, hides_switch, note_commands, shortened
from .watch import Watch, last_tension

# The Butcher tableau: the inner stage is (d, d) and the last is (w, w, d), for d = _DIAGONAL and w = _WEIGHT.
_GAMMA = 2 - math.sqrt(2)
_DIAGONAL, _WEIGHT = _GAMMA / 2, math.sqrt(2) / 4
# The weights of the last stage less those of the embedded formula.
_ERROR_WEIGHTS = (4 * _WEIGHT - 1) / 3, -1 / 3, 2 * _DIAGONAL / 3

# Newton's iteration. A residual is measured against what is allowed, so a stage has converged at 1 or less.
# The iterations allowed for one stage. One that converges needs a few; beyond this, a shorter step is the remedy.
_MAX_ITERATIONS = 12
_NOT_CONVERGED = 2.0  # added to the residual to force a further iteration; any value above 1 does that
# The first guess is accepted only below this. It is an explicit extrapolation, so accepting it freely would leave
# noise of the size of the tolerance in the fast modes, which keeps the step short.
_PREDICTOR_RESIDUAL = 1e-3
# The absolute tolerance on the states of the controller and the lags. It matters only while they are near zero.
_STATE_FLOOR = 1e-14
# The relative change in tau beyond which the matrix is factored again. It lets nearly equal steps share their
# factors, and must stay below the 0.5 of a halving.
_TAU_DRIFT = 0.1
# A stage counts as unsolved if it turns a member by more than the angle of this cosine, about 25°. An accurate
# step turns it by far less.
_LEAST_COSINE = 0.9

# Step control. The local error is measured against what is allowed too, so a step is accepted at 1 or less.
_SMALL_ERROR = 0.08  # below this the step doubles: eight times as much still passes, with a margin
# After a rejection the step halves until it is below one of these fractions of the rejected one. They lie a little
# above 1/2 and 1/4, so that a full step halves once, or twice if its error shows that once will not do.
_CUT, _DEEP_CUT = 0.75, 0.3
# The accepted steps for which doubling is barred after Newton's iteration has failed. The error estimate cannot
# foresee such a failure, and would otherwise return to the failing step at once.
_WAIT_AFTER_FAILURE = 8
# The factor by which the second filtering may lower the error estimate, and so by which the error in very fast
# modes may exceed the tolerance. At 1 those modes would set the step; with no bound their error would go
# unchecked.
_STIFF_ERROR_ALLOWANCE = 100.0

# The entries of ``Newton.memory``, and their number: the tau of the present factors (0 before the first), the
# largest inertia force so far, and a count of accepted steps that a rejection sets below zero to bar doubling.
FACTORED_TAU, PEAK_INERTIA_FORCE, GROWTH_COUNTER, MEMORY = range(4)


@kernel("the implicit time loop")
def advance_implicit(loop: Loop, log: Log, newton: Newton, steps: int) -> None:
    """Attempt up to so many steps. The step only halves and doubles, so that the factors can be kept."""
    mesh, state, timeline, counts = loop.mesh, loop.state, loop.timeline, loop.state.counts
    for _ in range(steps):
        breakpoint, now = counts[BREAKPOINT], state.clock[NOW]
        if breakpoint == len(timeline.times) or counts[STATUS]:
            break
        flags, time = (
            timeline.flags[breakpoint],
            shortened(loop, next_time(timeline, breakpoint, state.clock)),
        )
        h, sampling, solved = time - now, flags & SAMPLE != 0, True
        if flags & APPLY:
            release_command(loop.control, counts)
        _copy(state.rates, newton.start_rates)
        contact_step = math.inf
        for stage in range(0 if h else 1, 2):
            _begin_stage(state, newton, stage, h)
            last, has_impact = math.inf, False
            for iteration in range(_MAX_ITERATIONS):
                _set_trial(state, newton, mesh.nodes, _DIAGONAL * h)
                evaluate(loop, breakpoint, time if stage else now + _GAMMA * h, sampling)
                if not h:
                    break
                size = _residual(loop, newton, _DIAGONAL * h)
                solved = size <= (1 if iteration else _PREDICTOR_RESIDUAL)
                # A dashpot's force jumps at an impact, and a stage that ends within that jump has no solution.
                # At the shortest step either side of the jump will do.
                if h <= newton.shortest and size < math.inf:
                    has_impact = has_impact or _contact_step(loop, newton, log.watch) < math.inf
                    solved = solved or (has_impact and iteration == _MAX_ITERATIONS - 1)
                if solved or not size < math.inf:
                    break
                _newton_step(
                    loop,
                    newton,
                    _DIAGONAL * h,
                    size > (newton.refactor_ratio if iteration > 1 else 1.0) * last,
                )
                last = size
            solved = solved and not (h and _turns_too_far(mesh, state, log.watch.tensions))
            if not solved:
                break
            if h:
                _end_stage(state, newton, mesh.nodes, stage, h)
                contact_step = min(contact_step, _contact_step(loop, newton, log.watch))
            if not stage:
                note_inner_stage(loop, log)
                note_commands(loop)
        if solved and h > 4 * newton.shortest and hides_switch(loop, time, _GAMMA):
            _copy(newton.start_rates, state.rates)
            continue
        error = math.inf if not solved else _local_error(mesh, state, newton, h) if h else 0.0
        error = max(error, _NOT_CONVERGED) if h > contact_step else error
        if not error <= 1 and (h > newton.shortest or not solved):
            _reject(state, newton, h, error)
            continue
        commit_commands(loop, time, _GAMMA)
        accept(loop, log, time, sampling, _GAMMA)
        for k in range(len(state.rates) // 4):
            store(
                newton.trend, k, (load(state.rates, k) - load(newton.start_rates, k)) * (1 / h if h else 0.0)
            )
        if contact_step < newton.longest:
            newton.memory[GROWTH_COUNTER] = -newton.contact_wait
        newton.memory[GROWTH_COUNTER] += 1
        if error < _SMALL_ERROR and 2 * h > state.clock[STEP] and newton.memory[GROWTH_COUNTER] > 0:
            state.clock[STEP] = min(2 * state.clock[STEP], newton.longest)
        if time == timeline.times[breakpoint]:
            report(mesh, loop.elements, state, log, flags)
            counts[BREAKPOINT] += 1


@inline
def _turns_too_far(mesh: Mesh, state: State, tensions: Floats) -> bool:
    """Whether a member that carries force has turned so far in this step that the solution may be a spurious one.

    A member that is turned inside out has the same length, so Newton's iteration can converge to that.
    """
    for member in range(mesh.members):
        span = load(mesh.spans, member)
        old = span + across(mesh.ends, state.accepted, 0, member)
        new = span + across(mesh.ends, state.trial, 0, member)
        along = total(old * new)
        if tensions[member] and along * abs(along) < _LEAST_COSINE**2 * total(old * old) * total(new * new):
            return True
    return False


@inline
def _contact_step(loop: Loop, newton: Newton, watch: Watch) -> float:
    """The longest step that resolves the impacts since the last accepted step, as of strings that came taut."""
    mesh, rate = loop.mesh, impact_rate(loop.elements, (loop.mesh,))
    longest = newton.contact_angle / rate if rate else math.inf
    for member in range(mesh.members):
        if watch.tensions[member] > newton.force_round_off and not last_tension(watch, member):
            longest = min(longest, newton.contact_steps[member])
    return longest


@inline
def _copy(source: Floats, target: Floats) -> None:
    for k in range(len(source) // 4):
        store(target, k, load(source, k))


@inline
def _largest(values: Floats, count: int) -> float:
    """The largest magnitude among so many vectors; NaN if there is one."""
    most, every = splat(0.0), splat(0.0)
    for k in range(count):
        most, every = greater(most, magnitude(load(values, k))), every + load(values, k)
    return max(lane(most, 0), lane(most, 1), lane(most, 2), lane(most, 3)) + 0 * total(every)


@inline
def _begin_stage(state: State, newton: Newton, stage: int, h: float) -> None:
    """Set the stage's known part ``base``, and extrapolate the rates linearly for a first guess."""
    for k in range(len(state.trial) // 4):
        first = load(newton.start_rates, k)
        second = load(newton.inner_rates, k) if stage and h else first
        store(
            newton.base,
            k,
            load(state.accepted, k) + h * (_WEIGHT * (first + second) if stage else _DIAGONAL * first),
        )
        ahead = (second - first) * (1 / _GAMMA) if stage else _GAMMA * h * load(newton.trend, k)
        store(newton.guess, k, first + ahead)


@inline
def _set_trial(state: State, newton: Newton, nodes: int, tau: float) -> None:
    """Set the trial state to ``base + tau * guess``. The displacements take the new velocities as their rates."""
    for k in range(nodes, len(state.trial) // 4):
        store(state.trial, k, load(newton.base, k) + tau * load(newton.guess, k))
    for node in range(nodes):
        store(state.trial, node, load(newton.base, node) + tau * load(state.trial, nodes + node))


@inline
def _end_stage(state: State, newton: Newton, nodes: int, stage: int, h: float) -> None:
    """Keep the iterated accelerations, since those computed from the forces carry the stiff members' round-off."""
    for k in range(nodes, 2 * nodes):
        store(state.rates, k, load(newton.guess, k))
    energies = len(state.trial) // 4 - 1
    store(state.trial, energies, load(newton.base, energies) + _DIAGONAL * h * load(state.rates, energies))
    if not stage:
        _copy(state.rates, newton.inner_rates)


@inline
def _residual(loop: Loop, newton: Newton, tau: float) -> float:
    """Store the stage's unbalanced forces, and return the size of its whole residual over what is allowed."""
    mesh, state, nodes = loop.mesh, loop.state, loop.mesh.nodes
    inertia_force = splat(0.0)
    for node in range(nodes):
        guess = load(newton.guess, nodes + node)
        store(newton.change, node, load(state.rates, nodes + node) - guess)
        inertia_force = greater(inertia_force, magnitude(guess * load(mesh.masses, node)))
    times_mass(mesh, newton.change, newton.residual)
    scale, fraction = max(newton.memory[PEAK_INERTIA_FORCE], total(inertia_force)), newton.residual_tolerance
    size = _largest(newton.residual, nodes) / (fraction * scale + newton.force_round_off)
    for k in range(len(loop.inputs.reaction_slots)):  # A driven support must have its own acceleration.
        size += _NOT_CONVERGED * (newton.change[loop.inputs.reaction_slots[k]] != 0)
    first, lags = STATES_PER_NODE * nodes, STATES_PER_NODE * nodes + loop.control.states
    for start, end in ((first, lags), (lags, lags + len(loop.control.delivered))):
        mismatch = most = 0.0
        for k in range(start, end):
            mismatch, most = (
                max(mismatch, abs(state.rates[k] - newton.guess[k])),
                max(most, abs(state.trial[k])),
            )
        size += tau * mismatch / (newton.tolerance * most + _STATE_FLOOR)
    if size <= 1:
        newton.memory[PEAK_INERTIA_FORCE] = scale
    return size


@inline
def _newton_step(loop: Loop, newton: Newton, tau: float, slow: bool) -> None:
    """Correct the guess by one Newton step, after factoring again if convergence is ``slow`` or tau has changed.

    The Jacobian is taken as block diagonal: the structure, the controller and each lag have a block, and the
    coupling between them is left to the iteration.
    """
    mesh, state, control, nodes = loop.mesh, loop.state, loop.control, loop.mesh.nodes
    first, size = STATES_PER_NODE * nodes, 0 if control.sampled else control.states
    if slow or abs(newton.memory[FACTORED_TAU] - tau) > _TAU_DRIFT * tau:
        factor_structure(mesh, loop.elements, newton, state.trial, tau)
        if size and newton.memory[FACTORED_TAU] != tau:
            invert_controller(control, newton.controller_inverse, tau)
        newton.memory[FACTORED_TAU] = tau
        state.counts[FACTORIZATIONS] += 1
    solve_structure(mesh, newton)
    for node in range(nodes):
        free = load(mesh.free, node)
        solved = load(newton.guess, nodes + node) + load(newton.residual, node)
        store(newton.guess, nodes + node, free * solved + (1 - free) * load(state.rates, nodes + node))
    for k in range(first, first + size):
        newton.change[k] = state.rates[k] - newton.guess[k]
    for row in range(size):
        for k in range(size):
            newton.guess[first + row] += (
                newton.controller_inverse[(2 * row + 1) * size + k] * newton.change[first + k]
            )
    for j in range(len(control.delivered)):
        k = first + control.states + j
        newton.guess[k] += (state.rates[k] - newton.guess[k]) / (
            1 + tau * loop.actuators.limits[LIMITS * j + BANDWIDTH]
        )


@inline
def _local_error(mesh: Mesh, state: State, newton: Newton, h: float) -> float:
    """The estimated local error in displacement, over what is allowed.

    The embedded formula overstates the error in stiff modes. So an estimate that is not small already is filtered,
    up to twice, by ``(M + tau D + tau² K_T)⁻¹ M``, which leaves slow modes as they are.
    """
    nodes, tau = mesh.nodes, _DIAGONAL * h
    for node in range(nodes):
        error = splat(0.0)
        for k, weight in ((node, h), (nodes + node, h * tau)):
            stages = _ERROR_WEIGHTS[0] * load(newton.start_rates, k) + _ERROR_WEIGHTS[1] * load(
                newton.inner_rates, k
            )
            error += weight * (stages + _ERROR_WEIGHTS[2] * load(state.rates, k))
        store(newton.change, node, error * load(mesh.free, node))
    allowed = newton.tolerance * max(
        state.clock[PEAK_DISPLACEMENT], _largest(state.trial, nodes), newton.displacement_floor
    )
    size = _largest(newton.change, nodes) / allowed
    for allowance in (1.0, _STIFF_ERROR_ALLOWANCE):
        if size < _SMALL_ERROR or not newton.memory[FACTORED_TAU]:
            break
        times_mass(mesh, newton.change, newton.residual)
        solve_structure(mesh, newton)
        _copy(newton.residual[: 4 * nodes], newton.change)
        filtered = _largest(newton.change, nodes) / allowed
        size = max(filtered, size / allowance) if allowance > 1 else filtered
    return size


@inline
def _reject(state: State, newton: Newton, h: float, error: float) -> None:
    """Restore the rates and shorten the step. An infinite ``error`` means that Newton's iteration failed."""
    _copy(newton.start_rates, state.rates)
    newton.trend[:] = 0.0
    newton.memory[GROWTH_COUNTER] = -_WAIT_AFTER_FAILURE if error == math.inf else -1
    if h <= newton.shortest:
        state.counts[STATUS] = state.counts[STATUS] or STALLED
    elif state.counts[STATUS] == LOOP_UNSOLVED:  # That was at a rejected iterate, so a shorter step may do.
        state.counts[STATUS] = RUNNING
    while state.clock[STEP] > h * (_DEEP_CUT if LOCAL_HALVING_GAIN < error < math.inf else _CUT):
        state.clock[STEP] /= 2
