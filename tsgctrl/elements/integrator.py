"""What an element's kernels see of the integrator: its state, its status and the plant's inputs."""

from typing import NamedTuple

from ..common.checks import Floats, Ints


class Variable(NamedTuple):
    """A named part of the signal buffer."""

    values: Floats  # at the start of a run
    places: Ints | None = None  # the entry of each of the user's members or coordinates, for signals
    on_demand: bool = False  # whether it is left empty, for its kernel to skip, unless an output reads it


class State(NamedTuple):
    """Everything that the integrator carries from one step to the next.

    The state vector is ``[displacements, velocities, controller states, actuator lags, energy integrals]``. The
    signal buffer holds the nodal forces, ``rates``, ``trial``, the elements' variables, and all else that a signal
    reads or sets.
    """

    signal_buffer: Floats
    accepted: Floats  # the state vector at the end of the last accepted step
    trial: Floats  # the state vector at which the equations are being evaluated
    rates: Floats  # the time derivative of ``trial``
    clock: Floats
    counts: Ints


# The entries of the state vector for each node: a vector of four for its displacement, and one for its velocity.
STATES_PER_NODE = 8

# The entries of ``clock``: the accepted time, the longest step to try, the largest displacement so far, and the
# fewest steps between two breakpoints; then their number.
NOW, STEP, PEAK_DISPLACEMENT, PIECES, CLOCK = range(5)

# The entries of ``counts``.
(
    BREAKPOINT,  # the index in the timeline of the next breakpoint
    STEPS,  # accepted steps of nonzero length
    REPORTS,  # report times that have been logged
    WRITTEN,  # commands that have entered the delay line
    READ,  # the position in the delay line from which commands leave it
    STATUS,  # one of the values below
    CULPRIT,  # the member that REELED_IN or CLOSED_UP refers to
    EVALUATIONS,  # of the equations of motion
    FACTORIZATIONS,  # of the implicit method's matrix
    COUNTS,  # the number of entries
) = range(10)

# The values of STATUS. Any but the first stops the time loop.
(
    RUNNING,
    DIVERGED,  # a member's length is absurd, or is not a number
    REELED_IN,  # an input has shortened a rest length to almost nothing
    LOOP_UNSOLVED,  # the iteration on an algebraic loop did not converge
    LAW_FAILED,  # the control law's kernel reported a failure
    STALLED,  # Newton's iteration in the implicit method failed at the shortest step
    CLOSED_UP,  # a segment of a sliding cable has shrunk to nothing
) = range(7)

# The energy integrals, counted from the end of the state vector: what damping has dissipated, the work of the
# disturbances and of the actuators, and what yielding and slip have dissipated.
DISSIPATED, DISTURBED, ACTUATED, YIELDED = range(-4, 0)

# How an input acts: it adds to a nodal force, is a support's acceleration, or sets an entry of the signal buffer.
# The last three all set an entry. The loop sums the work of GROUND, and the members sum that of REST_LENGTH.
FORCE, SUPPORT, VARIABLE, GROUND, REST_LENGTH = range(5)


class InputMap(NamedTuple):
    """The plant's inputs, disturbances first, and the supports whose reactions are wanted.

    An input may be a sum, so it is its *terms* that act. Without sums, each input is its own term.
    """

    disturbances: int  # how many there are
    disturbance_terms: int
    sums: Ints  # a term and an input, for each of the weights; empty if there are no sums
    weights: Floats
    acting: Floats  # each term as it acts on the structure, now; without sums, the same array as ``applied``
    actions: Ints  # how each term acts: FORCE, SUPPORT and so on
    places: Ints  # within the variable that each acts on: a slot, a member or an axis
    entries: Ints  # the same places, counted over the whole signal buffer
    bases: Floats  # what that entry holds at rest; for a support, the number of its reaction
    given: Floats  # each input, reference and noise as the user gives it, now
    applied: Floats  # each input as it reaches the structure, now
    last_step: Floats  # for each term: the energy's slope with its entry, and that entry, at the last step
    ground: Floats  # its acceleration, then the structure's momentum
    forces: Floats  # on every node, now
    reaction_slots: Ints
    reactions: Floats
    mass_starts: Ints  # with the next two, each reaction's row of the mass matrix, in CSR form
    mass_slots: Ints
    mass_values: Floats
