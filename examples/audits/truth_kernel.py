"""The audit's own time loop: the classical Runge-Kutta method, on dense matrices, one member at a time.

It imports nothing from tsgctrl. It steps from event to event: corners of inputs, samples, and arrivals of delayed
commands. A step in which a switch changes, such as a string going slack or an actuator meeting a limit, is
bisected. Extremes between steps come from the parabola through three points of one smooth stretch.
"""

import math

import numpy as np
import truth_tables as rows
from numba import njit
from truth_tables import Body, Events, Loop, Memory, Tally

SHORTEST_STEP = 2.0**-6  # of the usual one, at a switch
NO_TIME = 1e-12  # a stretch shorter than this fraction of the run is round-off
ON_YIELD_SURFACE = 1 - 1e-9  # the radial return leaves a member there only to round-off
HASH_MASK = 2**56 - 1

# Without Numba's runtime a call does not count references to every array, which would take most of the time.
OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
compiled = njit(no_cpython_wrapper=True, **OPTIONS)
inlined = njit(no_cpython_wrapper=True, forceinline=True, **OPTIONS)


@inlined
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@inlined
def dot(matrix: np.ndarray, row: int, vector: np.ndarray) -> float:
    total = 0.0
    for k in range(matrix.shape[1]):
        total += matrix[row, k] * vector[k]
    return total


@inlined
def difference(ends: np.ndarray, values: np.ndarray, member: int, axis: int) -> float:
    """The value at a member's second end less that at its first."""
    first, second = ends[member, axis], ends[member, 3 + axis]
    return (values[second] if second >= 0 else 0.0) - (values[first] if first >= 0 else 0.0)


@inlined
def draw_together(ends: np.ndarray, forces: np.ndarray, member: int, axis: int, force: float) -> None:
    if ends[member, axis] >= 0:
        forces[ends[member, axis]] += force
    if ends[member, 3 + axis] >= 0:
        forces[ends[member, 3 + axis]] -= force


@inlined
def apply_law(
    loop: Loop, signals: np.ndarray, z: np.ndarray, command: np.ndarray, change: np.ndarray
) -> None:
    """Work out the command, and the rate or the next value of the controller's state."""
    for row in range(len(loop.law)):
        total = 0.0
        for k in range(len(z)):
            total += loop.law[row, k] * z[k]
        for k in range(len(loop.reads)):
            total += loop.law[row, len(z) + k] * signals[loop.reads[k]]
        if row >= len(command):
            change[row - len(command)] = total
        else:
            command[row] = total if loop.soft == np.inf else loop.soft * math.tanh(total / loop.soft)
            if loop.gate >= 0:
                command[row] = (command[row] + loop.bias) * signals[loop.gate]


@inlined
def remember(memory: Memory, time: float) -> None:
    at = memory.counts[rows.WRITTEN] % len(memory.past)
    memory.past[at, 0] = time
    for j in range(memory.actuators.shape[1]):
        memory.past[at, 1 + j] = memory.actuators[rows.LATEST, j]
    memory.counts[rows.WRITTEN] += 1


@inlined
def recall(memory: Memory, time: float) -> None:
    """Hold the continuous command of an earlier time."""
    past, size, at = memory.past, len(memory.past), memory.counts[rows.READ]
    while at > 0 and past[at % size, 0] > time:
        at -= 1
    while at < memory.counts[rows.WRITTEN] - 2 and past[(at + 1) % size, 0] < time:
        at += 1
    memory.counts[rows.READ], before, after = at, at % size, (at + 1) % size
    share = (time - past[before, 0]) / (past[after, 0] - past[before, 0])
    for j in range(1, past.shape[1]):
        memory.actuators[rows.HELD, j - 1] = past[before, j] + share * (past[after, j] - past[before, j])


@inlined
def measure(body: Body, memory: Memory, x: np.ndarray) -> None:
    """Find each member's direction and length, and sum the lengths and their rates over each cable."""
    unit, v = memory.directions, x[len(body.inverse_mass) :]
    for e in range(len(body.ends)):
        square, lengthening = 0.0, 0.0
        for a in range(3):
            unit[e, a] = body.spans[e, a] + difference(body.ends, x, e, a)
            square += unit[e, a] ** 2
        unit[e, 4], unit[e, 5], unit[e, 6] = 0.0, 0.0, math.sqrt(square)
        for a in range(3):
            unit[e, a] *= 1 / unit[e, 6]
            lengthening += unit[e, a] * difference(body.ends, v, e, a)
        memory.work[1, e] = lengthening
        unit[body.members[e].cable, 4] += unit[e, 6]
        unit[body.members[e].cable, 5] += lengthening


@inlined
def actuate(body: Body, loop: Loop, memory: Memory, since: float, x: np.ndarray) -> int:
    """Apply the held commands, ``since`` the last accepted step, as forces and rest lengths."""
    n, m, act, switches = len(body.inverse_mass), len(body.ends), memory.actuators, 0
    for e in range(m):
        memory.directions[e, 3] = body.members[e].rest_length
    for j in range(len(loop.drives)):
        stroke, rate, lag = loop.limits[j, 0], loop.limits[j, 1], loop.limits[j, 2]
        position = x[2 * n + j] if lag else clip(act[rows.HELD, j], -stroke, stroke)
        if not lag and rate < np.inf:
            last = act[rows.COMMITTED, j]
            reached = clip(position, last - rate * since, last + rate * since)
            switches, position = 3 * switches + (reached > position) + 2 * (reached < position), reached
        act[rows.POSITION, j], e = position, loop.drives[j, 1]
        if e >= 0:
            e, rest = body.members[e].cable, body.members[e].rest_length
            length, least, most = memory.directions[e, 4], loop.limits[j, 3], loop.limits[j, 4]
            slipped = clip(position, length / (1 + most) - rest, length / (1 + least) - rest)
            switches = 3 * switches + (slipped != position) + (abs(slipped) > stroke)
            position = clip(slipped, -stroke, stroke)
            memory.directions[e, 3] += position
        elif loop.drives[j, 0] >= 0:
            memory.work[0, loop.drives[j, 0]] += position
        memory.signals[3 * n + 3 * m + j] = position
    return switches


@inlined
def material_force(body: Body, plastic: np.ndarray, e: int, strain: float) -> tuple[float, int]:
    """The force of a member's material as if it could push, and the branch of its curve."""
    member, curves, branch, force = body.members[e], body.curves, 0, 0.0
    if member.is_plastic:  # An elastic trial, and a radial return.
        plastic[1, e], rigidity = plastic[0, e], curves[e, 1, 0]
        force = rigidity * (strain - plastic[0, e])
        relative, radius = force - member.hardening * plastic[0, e], rigidity * curves[e, 0, 1]
        if abs(relative) < ON_YIELD_SURFACE * radius or (member.is_string and force < 0):
            return force, 0
        flow = math.copysign(max(abs(relative) - radius, 0.0), relative) / (rigidity + member.hardening)
        plastic[1, e] += flow
        return force - rigidity * flow, 1
    while branch + 1 < curves.shape[2] and abs(strain) > curves[e, 0, branch + 1]:
        force += curves[e, 1, branch] * (curves[e, 0, branch + 1] - curves[e, 0, branch])
        branch += 1
    return math.copysign(force + curves[e, 1, branch] * (abs(strain) - curves[e, 0, branch]), strain), branch


@inlined
def add_members(body: Body, memory: Memory, x: np.ndarray, switches: int) -> int:
    """Add the members' forces and the damping that turns with them."""
    n, m, signals, unit = len(body.inverse_mass), len(body.ends), memory.signals, memory.directions
    forces, speeds, axial, v = memory.work[0], memory.work[1], memory.work[2], x[n:]
    for e in range(m):
        member, length, lengthening = body.members[e], unit[e, 6], speeds[e]
        strain = unit[member.cable, 4] / unit[member.cable, 3] - 1
        tension, branch = material_force(body, memory.plastic, e, strain)
        axial[e] = tension + member.dashpot * unit[member.cable, 5]
        if member.is_string and tension <= 0:
            tension, speeds[e], axial[e], branch = 0.0, 0.0, -np.inf, 6
        elif member.is_plastic and branch:
            branch += unit[member.cable, 5] > 0
        switches = (7 * switches + branch) & HASH_MASK
        signals[3 * n + e], signals[3 * n + m + e] = tension - member.at_rest, strain
        signals[3 * n + 2 * m + e] = -tension * unit[e, 3] ** 2 * member.slenderness
        if member.beta:
            faded = clip(4 * tension, min(member.at_rest, 0.0), max(member.at_rest, 0.0))
            for a in range(3):
                across = difference(body.ends, v, e, a) - lengthening * unit[e, a]
                draw_together(body.ends, forces, e, a, member.beta * faded / length * across)
    for i in range(n):
        speeds[m + i] = v[i]
    for mode in range(len(body.modal)):
        speed = dot(body.modal, mode, speeds)
        for e in range(m):
            axial[e] += body.modal[mode, e] * speed
        for i in range(n):
            forces[i] -= body.modal[mode, m + i] * speed
    for e in range(m):
        pushes = body.members[e].is_string != 0 and axial[e] < 0
        switches = (3 * switches + pushes) & HASH_MASK
        for a in range(0 if pushes else 3):
            draw_together(body.ends, forces, e, a, axial[e] * unit[e, a])
    return switches


@inlined
def add_dampers(body: Body, memory: Memory, x: np.ndarray, switches: int) -> int:
    """Add the dampers' forces, by their exact laws."""
    ends, v = body.damper_ends, x[len(body.inverse_mass) :]
    for k in range(len(ends)):
        square, product = 0.0, 0.0
        for a in range(3):
            span = body.dampers[k, a] + difference(ends, x, k, a)
            square, product = square + span**2, product + span * difference(ends, v, k, a)
        length, exponent, signal = math.sqrt(square), body.dampers[k, 5], int(body.dampers[k, 6])
        unit_force = math.copysign(abs(product / length) ** exponent, product)
        first, second = body.dampers[k, 3] * unit_force, body.dampers[k, 4] * unit_force
        wanted = memory.signals[signal] if signal >= 0 else 0.0
        force = clip(wanted, min(first, second), max(first, second))
        if exponent != 1 or signal >= 0:
            switches = (
                7 * switches + (product > 0) + 2 * (force > wanted) + 4 * (force < wanted)
            ) & HASH_MASK
        for a in range(3):
            along = (body.dampers[k, a] + difference(ends, x, k, a)) / length
            draw_together(ends, memory.work[0], k, a, force * along)
    return switches


@inlined
def add_floor(body: Body, memory: Memory, x: np.ndarray, switches: int) -> int:
    """Add the floor's forces. A planar foot has no second coordinate along it."""
    n, stiffness, damping, friction = len(body.inverse_mass), body.floor[0], body.floor[1], body.floor[2]
    for k in range(len(body.feet)):
        i, j, up, at = body.feet[k, 0], body.feet[k, 1], body.feet[k, 2], int(body.foot_rests[k, 3])
        spring = -stiffness * (body.foot_rests[k, 2] + x[up])
        pressing = spring - damping * x[n + up]
        normal = max(pressing, 0.0) if spring > 0 else 0.0
        pull = stiffness * complex(
            body.foot_rests[k, 0] + x[i] - memory.slips[0, k, 0],
            body.foot_rests[k, 1] + (x[j] if j >= 0 else 0.0) - memory.slips[0, k, 1],
        )
        over = abs(pull) - friction * max(spring, 0.0)
        held = pull * (1 - over / abs(pull)) if over > 0 else pull
        memory.slips[1, k, 0] = memory.slips[0, k, 0] + (pull - held).real / stiffness
        memory.slips[1, k, 1] = memory.slips[0, k, 1] + (pull - held).imag / stiffness
        drag = held + damping * complex(x[n + i], x[n + j] if j >= 0 else 0.0)
        beyond = abs(drag) - friction * normal
        drag = drag * (1 - beyond / abs(drag)) if beyond > 0 else drag
        for a, force in enumerate((-drag.real, -drag.imag, normal)):
            memory.signals[at + a] = force - body.foot_rests[k, 4 + a]
            if body.feet[k, a] >= 0:
                memory.work[0, body.feet[k, a]] += force
        memory.signals[at + 3], memory.signals[at + 4] = max(over, beyond), -min(spring, pressing)
        switches = (11 * switches + (normal > 0) * (1 + (over > 0) + 2 * (beyond > 0))) & HASH_MASK
    return switches


@compiled
def evaluate(
    body: Body, loop: Loop, memory: Memory, time: float, since: float, x: np.ndarray, rates: np.ndarray
) -> int:
    """Fill the signals, and the rates of ``x``: displacements, velocities, lags and the controller's state.

    The inputs must be among the signals already. The result is a hash of the state of every switch.
    """
    n, count, signals, act = len(body.inverse_mass), len(loop.drives), memory.signals, memory.actuators
    forces, given, z = memory.work[0], len(signals) - len(body.ground), 2 * n + count
    for i in range(n):
        signals[i], signals[n + i], rates[i], forces[i] = x[i], x[n + i], x[n + i], body.loads[0, i]
        for k in range(len(body.ground)):
            forces[i] += body.loads[1 + k, i] * signals[given + k]
    if not loop.sampled and not loop.delay:  # Actuators without a lag depend only on what is known by now.
        apply_law(loop, signals, x[z:], act[rows.HELD], rates[z:])
    elif not loop.sampled and memory.counts[rows.ARRIVED]:
        recall(memory, time - loop.delay)
    measure(body, memory, x)
    switches = add_members(body, memory, x, actuate(body, loop, memory, since, x))
    switches = add_floor(body, memory, x, add_dampers(body, memory, x, switches))
    for i in range(len(body.damping)):
        forces[i] -= dot(body.damping, i, x[n:])
    for i in range(n):
        rates[n + i] = signals[2 * n + i] = dot(body.inverse_mass, i, forces)
        for k in range(len(body.ground)):
            signals[2 * n + i] += body.ground[k, i] * signals[given + k]
    if not loop.sampled:
        apply_law(loop, signals, x[z:], act[rows.LATEST], rates[z:])
    for j in range(count):
        stroke, rate, lag = loop.limits[j, 0], loop.limits[j, 1], loop.limits[j, 2]
        wanted = act[rows.HELD if loop.sampled or loop.delay else rows.LATEST, j]
        speed = lag * (clip(wanted, -stroke, stroke) - x[2 * n + j])
        rates[2 * n + j] = clip(speed, -rate, rate)
        switches = (5 * switches + (abs(wanted) > stroke) + 2 * (abs(speed) > rate)) & HASH_MASK
    return switches


@compiled
def observe(tally: np.ndarray, signals: np.ndarray, step: float, before: float, first: bool) -> None:
    """Take in the signals at the end of a step. ``before`` is the previous step if both are smooth, or else 0.

    The integral of the square is the trapezoidal rule with its error term, which the ``first`` pair of steps
    in a smooth stretch supplies for both.
    """
    cubes = (step**3 + first * before**3) / (6 * (step + before)) if before else 0.0
    for k in range(len(signals)):
        new, old, older = signals[k], tally[rows.PREVIOUS, k], tally[rows.EARLIER, k]
        tally[rows.SQUARES, k] += step * (new * new + old * old) / 2
        extreme = new
        if before:
            rise, earlier = (new - old) * (1 / step), (old - older) * (1 / before)
            tally[rows.SQUARES, k] -= cubes * (rise * (new + old) - earlier * (old + older))
            bend = (rise - earlier) * (1 / (step + before))
            slope = rise - bend * step
            if (slope - 2 * bend * before) * (slope + 2 * bend * step) < 0:
                extreme = old - slope * slope / (4 * bend)
        tally[rows.LEAST, k] = min(tally[rows.LEAST, k], min(new, extreme))
        tally[rows.MOST, k] = max(tally[rows.MOST, k], max(new, extreme))
        tally[rows.PREVIOUS, k], tally[rows.EARLIER, k] = new, old


@compiled
def commit(memory: Memory) -> None:
    for e in range(memory.plastic.shape[1]):
        memory.plastic[0, e] = memory.plastic[1, e]
    for k in range(memory.slips.shape[1]):
        memory.slips[0, k, 0], memory.slips[0, k, 1] = memory.slips[1, k, 0], memory.slips[1, k, 1]
    for j in range(memory.actuators.shape[1]):
        memory.actuators[rows.COMMITTED, j] = memory.actuators[rows.POSITION, j]


@compiled
def advance(
    body: Body, loop: Loop, memory: Memory, events: Events, tally: Tally, x: np.ndarray, to: int, usual: float
) -> None:
    """Step from the event before to event ``to``. The rows of ``x`` are the state, a trial, and five rates."""
    start, end, size = events.times[to - 1], events.times[to], x.shape[1]
    given, span = len(memory.signals) - len(body.ground), end - start
    usual = span / max(2, math.ceil(span / usual))
    time, step, before, first = start, usual, 0.0, True
    switches = evaluate(body, loop, memory, time, 0.0, x[0], x[2])
    while time < end:
        last = end - time < step * (1 + SHORTEST_STEP)
        step, now = end - time if last else step, switches
        for stage in range(4):  # The last one is at the new state, and serves the next step.
            since = step / 2 if stage < 2 else step
            for i in range(size):
                rate = x[2 + stage, i] if stage < 3 else (x[2, i] + 2 * x[3, i] + 2 * x[4, i] + x[5, i]) / 6
                x[1, i] = x[0, i] + since * rate
            for k in range(len(body.ground)):
                rise = events.inputs[to, k] - events.inputs[to - 1, k]
                memory.signals[given + k] = events.inputs[to - 1, k] + rise * (time + since - start) / span
            now = evaluate(body, loop, memory, time + since, since, x[1], x[3 + stage])
        if now != switches and step > 1.5 * SHORTEST_STEP * usual:
            step /= 2
            continue
        time = end if last else time + step
        for i in range(size):
            x[0, i], x[2, i] = x[1, i], x[6, i]
        commit(memory)
        if loop.delay and not loop.sampled:
            remember(memory, time)
        smooth = now == switches
        observe(tally.rows, memory.signals, step, before if smooth else 0.0, first)
        first, before = not (smooth and before > 0), step if smooth else 0.0
        switches, step = now, min(2 * step, usual) if smooth else usual


@njit(cache=True, **OPTIONS)
def integrate(
    body: Body, loop: Loop, memory: Memory, events: Events, tally: Tally, x: np.ndarray, usual: float
) -> bool:
    """Run through the events, and say whether the motion stayed within the size of the structure."""
    n, count, samples, signals = len(body.inverse_mass), len(loop.drives), 0, memory.signals
    z, act, reach = 2 * n + count, memory.actuators, 0.0
    for e in range(len(body.ends)):
        reach += 2 * body.members[e].rest_length
    for at in range(len(events.times)):
        time, kind = events.times[at], events.kinds[at]
        if at and time - events.times[at - 1] > NO_TIME * events.times[-1]:
            advance(body, loop, memory, events, tally, x, at, usual)
        for k in range(len(signals)):
            tally.history[at, k] = signals[k]
        for i in range(n):
            if not abs(x[0, i]) < reach:
                return False
        if kind == rows.SAMPLE:  # It reads what the command before has left, and only then acts.
            for k in range(len(loop.reads)):
                signals[loop.reads[k]] += events.noise[samples, k]
            apply_law(loop, signals, x[0, z:], act[rows.LATEST], x[1, z:])
            for k in range(z, x.shape[1]):
                x[0, k] = x[1, k]
            for k in range(len(signals)):
                signals[k] = tally.history[at, k]
            remember(memory, time)
            samples += 1
        elif kind == rows.ARRIVAL:
            for j in range(count if loop.sampled else 0):
                act[rows.HELD, j] = memory.past[memory.counts[rows.ARRIVED] % len(memory.past), 1 + j]
            memory.counts[rows.ARRIVED] += 1
        if kind == rows.ARRIVAL or not at:
            evaluate(body, loop, memory, time, 0.0, x[0], x[2])
            commit(memory)
            observe(tally.rows, signals, 0.0, 0.0, not at)
            if loop.delay and not loop.sampled and not at:
                remember(memory, time)
    return True
