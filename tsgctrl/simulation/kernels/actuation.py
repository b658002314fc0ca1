"""From commands to what the actuators do: the delay, the lag, and the limits on stroke, rate and force."""

import math

from ...common.checks import Floats, Ints
from ...common.jit import inline
from ...elements.cables import length_of
from ...elements.integrator import READ, WRITTEN, InputMap
from ...elements.member_law import clip
from ...elements.mesh import Mesh
from .layout import (
    BANDWIDTH,
    LEAST_STRAIN,
    LIMITS,
    MOST_STRAIN,
    RATE,
    SATURATIONS,
    STEP_ROUNDING,
    STROKE,
    TERM,
    UNLIMITED,
    Actuators,
    Control,
)

# A jump in a continuous law's command passes at once if the delay is below this fraction of the step. Held back,
# it would count as late by a part of the whole step, which is a far greater error.
_INSTANT_DELAY = 1e-3


@inline
def actuate(
    mesh: Mesh,
    inputs: InputMap,
    actuators: Actuators,
    delivered: Floats,
    state: Floats,
    rates: Floats,
    lags: int,
    elapsed: float,
) -> None:
    """Turn the delivered commands into the inputs that act on the structure.

    Each is clipped to the stroke, and then passes a first-order lag and a rate limit. Under a force limit, a
    rest length gives way as far as keeps its member's strain within bounds. ``lags`` is where the lags' states
    start in the state vector, and ``elapsed`` is the time since the last accepted step.
    """
    count = len(delivered)
    for j in range(count):
        k = inputs.disturbances + j
        wanted = delivered[j] + inputs.given[k]
        if not actuators.limited:
            inputs.applied[k] = wanted
            continue
        stroke, rate = actuators.limits[LIMITS * j + STROKE], actuators.limits[LIMITS * j + RATE]
        bandwidth = actuators.limits[LIMITS * j + BANDWIDTH]
        target = clip(wanted, -stroke, stroke)
        if bandwidth:
            position = state[lags + j]
            speed = bandwidth * (target - position)
            rates[lags + j] = clip(speed, -rate, rate)
            rate_excess = (speed - rates[lags + j]) / bandwidth
        else:
            last, travel = actuators.position[count + j], rate * elapsed if rate < UNLIMITED else UNLIMITED
            position = _rate_limited(target, last, actuators.position[2 * count + j], travel)
            rate_excess = target - position
        actual = position
        if actuators.limits[LIMITS * j + MOST_STRAIN]:
            term = int(actuators.limits[LIMITS * j + TERM])
            length = length_of(mesh, state, inputs.places[term])
            shortest = length / (1 + actuators.limits[LIMITS * j + MOST_STRAIN]) - inputs.bases[term]
            longest = length / (1 + actuators.limits[LIMITS * j + LEAST_STRAIN]) - inputs.bases[term]
            actual = clip(position, shortest, longest)
        actuators.position[j], inputs.applied[k] = position, clip(actual, -stroke, stroke)
        actuators.excess[SATURATIONS * j], actuators.excess[SATURATIONS * j + 1] = (
            wanted - target,
            rate_excess,
        )
        actuators.excess[SATURATIONS * j + 2] = position - actual


@inline
def _rate_limited(target: float, last: float, shortfall: float, travel: float) -> float:
    """Where an actuator gets to that can travel so far in a step, and began it so far short of its target.

    It goes on at full speed until it meets the target, and only then can it turn. That is exact for a target that
    moves steadily; ``switches.py`` shortens a step in which it does not.
    """
    ahead = math.copysign(travel, shortfall)
    overshoot = last + ahead - target
    if shortfall * overshoot > 0:
        share = shortfall / (shortfall + overshoot)
        last, travel = last + share * ahead, (1 - share) * travel
    return clip(target, last - travel, last + travel)


@inline
def push_command(control: Control, counts: Ints, time: float) -> None:
    """Append the present command to the delay line."""
    width = 1 + len(control.command)
    at = counts[WRITTEN] % (len(control.delay_line) // width) * width
    control.delay_line[at] = time
    for j in range(width - 1):
        control.delay_line[at + 1 + j] = control.command[j]
    counts[WRITTEN] += 1


@inline
def release_command(control: Control, counts: Ints) -> None:
    """Deliver the oldest command in the delay line. For a continuous law this starts the interpolation."""
    width = 1 + len(control.command)
    at = counts[READ] % (len(control.delay_line) // width) * width
    for j in range(width - 1):
        control.delivered[j] = control.delay_line[at + 1 + j]
    counts[READ] += 1


@inline
def interpolate_command(control: Control, counts: Ints, time: float) -> None:
    """Deliver a continuous law's command of one delay ago, interpolated linearly in the delay line."""
    width, then = 1 + len(control.command), time - control.delay
    rows = len(control.delay_line) // width
    later = min(counts[READ], counts[WRITTEN] - 1)
    while later < counts[WRITTEN] - 1 and control.delay_line[later % rows * width] < then:
        later += 1
    while (
        later > max(1, counts[WRITTEN] - rows + 1) and control.delay_line[(later - 1) % rows * width] > then
    ):
        later -= 1
    counts[READ] = max(later, 1)
    before, after = max(later - 1, 0) % rows * width, later % rows * width
    gap = control.delay_line[after] - control.delay_line[before]
    fraction = (then - control.delay_line[before]) / gap if gap > 0 else 1.0
    for j in range(width - 1):
        old = control.delay_line[before + 1 + j]
        control.delivered[j] = old + fraction * (control.delay_line[after + 1 + j] - old)


@inline
def present_share(control: Control, counts: Ints, elapsed: float, step: float) -> float:
    """The weight of the present command in the one that is delivered, so long after the last accepted step.

    A delay that is shorter than that reaches back to a time within the step. The command then is interpolated
    between the last accepted one and the present one, with an error in proportion to the delay and the step.
    """
    if control.sampled or not control.delay:
        return 0.0 if control.sampled else 1.0
    if counts[READ] and elapsed > control.delay * (1 + 2 * STEP_ROUNDING):
        return 1 - control.delay / elapsed
    return 1.0 if control.delay < _INSTANT_DELAY * step else 0.0


@inline
def blend_command(control: Control, counts: Ints, share: float) -> None:
    """Deliver this share of the present command, and the rest of the last accepted one."""
    width, newest = 1 + len(control.command), 0
    if share < 1:
        newest = (counts[WRITTEN] - 1) % (len(control.delay_line) // width) * width
    for j in range(width - 1):
        control.delivered[j] = control.command[j]
        if share < 1:
            control.delivered[j] += (1 - share) * (control.delay_line[newest + 1 + j] - control.command[j])
