"""The tables of the time loop itself. Those of the nodes and the elements are in ``elements/``."""

from typing import Any, NamedTuple

from ...common.checks import Floats, Ints
from ...elements.integrator import InputMap, State
from ...elements.mesh import Mesh
from .outputs import OutputMap
from .watch import Watch


class InverseMass(NamedTuple):
    """The inverse of the mass matrix, as a sequence of row blocks; ``row_blocks.py`` builds it.

    A row block sets four consecutive nodal vectors of the signal buffer to weighted sums of other ones.
    """

    moving: int  # how many nodes have a free coordinate
    per_axis: bool  # whether supports differ between axes, so that each axis has its own values
    phases: Ints  # the first row block of each phase of `solve_mass`
    targets: Ints  # the first nodal vector that each row block sets
    starts: Ints  # each row block's first pair of entries
    sources: Ints  # the nodal vector that each entry reads
    values: Floats  # each entry's four weights, one for each row


class ThreadSync(NamedTuple):
    """What the time loop shares with a second thread, which takes half of each task on a large model."""

    split: bool  # whether tasks are done in two halves, which they then are with one thread too
    flags: Ints  # see ``handoff.py``
    forces: Floats  # the nodal forces from the second half of the elements
    power: Floats  # what each half dissipates, in entries 0 and CACHE_LINE so that the threads share no line


# When an evaluation computes the command. It comes first if it feeds through no reading that depends on the
# forces, such as an acceleration. It comes after the forces if it does, but a lag or a hold keeps it from
# changing them at once. Otherwise the command and the forces depend on each other, and are iterated to
# agreement, except in a step that is no longer than the delay.
BEFORE_FORCES, AFTER_FORCES, ALGEBRAIC_LOOP = range(3)


class Control(NamedTuple):
    """The control law, and the path of its commands to the actuators."""

    active: bool  # whether there is a controller
    sampled: bool
    linear: bool  # whether the law equals its linearization, so that its feedthrough D is known
    broyden: bool  # whether the gain around an algebraic loop may differ from that at the equilibrium
    timing: int  # BEFORE_FORCES, AFTER_FORCES or ALGEBRAIC_LOOP
    states: int
    function: int  # the address of the law's kernel
    delay: float
    readings: OutputMap
    data: Floats  # the kernel's own array
    known: Floats  # the kernel's arguments: the law's states, then its readings
    result: Floats  # what the kernel writes
    driven: Ints  # the actuator of each of the law's outputs
    jacobian: Floats  # the A of its linearization
    antiwindup: Floats  # the back-calculation gain, states by actuators; empty if there is none
    inverse_jacobian: Floats  # of an algebraic loop: (I - D D_plant)⁻¹, or Broyden's estimate of it
    loop_memory: Floats  # what the iteration on that loop keeps; see ``algebraic.py``
    command: Floats  # for each actuator
    proposed: Floats  # the law's output, which differs from the command until an algebraic loop has converged
    delivered: Floats  # the command at the actuators, after any zero-order hold and delay
    delay_line: Floats  # a ring buffer of earlier commands: in each row a time, then the commands


# The entries of ``Actuators.limits`` for one actuator, and their number. BANDWIDTH is in rad/s, and is 0 where
# there is no lag. The strains stand for a force limit on a rest-length actuator, and are 0 where there is none.
# TERM is then its place among the terms of the `InputMap`.
STROKE, RATE, BANDWIDTH, LEAST_STRAIN, MOST_STRAIN, TERM, LIMITS = range(7)
UNLIMITED = 1e150  # stands for no limit. It exceeds any physical value, yet its products stay finite.
SATURATIONS = 3  # the ways in which an actuator saturates: in stroke, in rate and in force, in this order


class Actuators(NamedTuple):
    """The actuators' limits and present positions."""

    limited: bool  # whether any has a limit or a lag
    limits: Floats  # LIMITS entries for each
    # Before the force limit is applied: for each one now, then for each at the last step, and then how far the
    # rate limit had left each short of its target there.
    position: Floats
    # What saturation took off the command: SATURATIONS entries for each one now, then each one's sum at the
    # last step.
    excess: Floats


class Switches(NamedTuple):
    """The search for jumps and corners in the commands; see ``switches.py``."""

    actuators: Ints  # those whose commands are searched
    table: Floats
    memory: Floats


# The flags of a breakpoint: the run reports, a sampled controller acts, a delayed command reaches the actuators,
# passes are compared there.
REPORT, SAMPLE, APPLY, CHECKPOINT = 1, 2, 4, 8

# An interval that exceeds a whole number of steps by less than this fraction of a step gets no further step. It
# must lie above the round-off in the quotient, and far below the margins on the stability limits.
STEP_ROUNDING = 1e-6
# Cutting an interval into pieces gives none shorter than this fraction of the step. So short an interval, as
# that of a tiny delay, adds no error, and its pieces would near the round-off in the time.
LEAST_PIECE = 1e-6

# The implicit method's local error goes as h³. So halving the step divides it by this, and dividing its tolerance
# by this halves an adaptive step.
LOCAL_HALVING_GAIN = 8


class Timeline(NamedTuple):
    """The breakpoints, which no step may cross. A jump is a step of zero length between two equal times."""

    times: Floats
    flags: Ints
    columns: Ints  # which inputs the user gives
    sources: Ints  # the curve that each of them follows
    curves: int
    values: Floats  # of the curves, a row for each time


# The entries of a row of ``Log.energies``, and their number.
KINETIC, POTENTIAL, DAMPING, PLASTIC_WORK, DISTURBANCE_WORK, ACTUATOR_WORK, ENERGIES = range(7)
ENERGY_SLOTS = 8  # the same, padded to whole vectors
# The rows of ``Log.statistics``: present values, previous squares, peaks, and integrals of squares.
STATISTICS = 4


class Log(NamedTuple):
    """What a run keeps. Each map is followed by the array that it fills, which is empty if it is not wanted."""

    reported: OutputMap  # the signals that are kept at each report time
    signals: Floats
    stored_map: (
        OutputMap  # positions and total member forces in the user's order, also kept at each report time
    )
    stored: Floats
    energies: Floats
    monitored: OutputMap  # the signals whose peak and RMS are taken over every step
    statistics: Floats
    traced: OutputMap  # the signals that are kept at every ``stride``-th step, for the error estimate
    trace: Floats
    stride: int
    events: Floats  # the time at which each actuator first saturated in each way
    watch: Watch


class Loop(NamedTuple):
    """Everything that one evaluation of the rates needs."""

    mesh: Mesh
    elements: tuple[Any, ...]  # the tables of each of ELEMENTS
    inverse_mass: InverseMass
    sync: ThreadSync
    inputs: InputMap
    control: Control
    actuators: Actuators
    switches: Switches
    timeline: Timeline
    state: State
