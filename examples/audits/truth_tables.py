"""The arrays that the audit's time loop works on. There are m members, n free coordinates and k inputs."""

from typing import NamedTuple

import numpy as np


class Body(NamedTuple):
    """A structure about its equilibrium."""

    ends: np.ndarray  # (m, 6) the free coordinate of each end along each axis, or -1 where it is held
    spans: np.ndarray  # (m, 3) from the first end to the second
    members: np.ndarray  # (m,) records of the type MEMBER
    curves: np.ndarray  # (m, 2, branches) the strain at each branch's start, and its slope times the area
    inverse_mass: np.ndarray  # (n, n)
    damping: np.ndarray  # (n, n) the part that does not turn with the members; no rows if there is none
    modal: np.ndarray  # (modes, m + n) modal velocities times sqrt(2ζω), from rates of stretch and velocities
    loads: np.ndarray  # (1 + k, n) the constant load, and that of each input
    ground: np.ndarray  # (k, n) how much each input accelerates the ground along each coordinate
    damper_ends: np.ndarray  # (dampers, 6) as for the members
    dampers: (
        np.ndarray
    )  # (dampers, 7) the span, two coefficients, the exponent, and the command's signal or -1
    feet: np.ndarray  # (feet, 3) the free coordinates of each node over the floor, the upward one last; or -1
    foot_rests: (
        np.ndarray
    )  # (feet, 7) its offsets from its anchor, its height, its first signal, and its force
    floor: np.ndarray  # stiffness, damping and friction


MEMBER = np.dtype(
    [
        ("rest_length", float),  # of its whole cable
        ("cable", np.int64),  # the first member of that; itself if it does not slide
        ("at_rest", float),  # the force at equilibrium
        ("is_string", float),
        ("is_plastic", float),
        ("hardening", float),  # the back force for a unit of plastic strain
        ("dashpot", float),  # along the member
        ("beta", float),  # Rayleigh's coefficient, for the dashpot across it
        ("slenderness", float),  # 1 / (π² E I), or 0 for a string
    ]
)


class Loop(NamedTuple):
    """A law ``u = soft tanh((C z + D y) / soft)`` with the state equation ``A z + B y``, and its hardware."""

    reads: np.ndarray  # the place of each y among the signals
    law: np.ndarray  # [[C, D], [A, B]]
    soft: float  # infinite for a linear law
    gate: int  # the place of the signal that is 1 within the law's window and 0 outside it, or -1
    bias: float
    sampled: bool
    delay: float
    drives: np.ndarray  # (actuators, 2) the coordinate that each pushes and the member that it reels; else -1
    limits: np.ndarray  # (actuators, 5) stroke, rate, lag in rad/s or 0, and the strains at which it slips


PLAIN, SAMPLE, ARRIVAL = 0, 1, 2  # the kinds of event, in the order in which they act at one instant


class Events(NamedTuple):
    """The instants that no step crosses."""

    times: np.ndarray
    kinds: np.ndarray
    inputs: np.ndarray  # (events, k), linear in between
    noise: np.ndarray  # (samples, len(reads))


HELD, COMMITTED, POSITION, LATEST = range(4)  # the rows of Memory.actuators
WRITTEN, READ, ARRIVED = range(3)  # the entries of Memory.counts


# The floor's force on a foot along its three coordinates, and by how much it is past slip and past lift-off.
FOOT_SIGNALS = 5


class Memory(NamedTuple):
    """What changes during a run, apart from the state."""

    # Displacements, velocities and absolute accelerations (n each); changes of tension, strains and shares of
    # Euler's load (m each); the actuators as applied; five for each foot, as in FOOT_SIGNALS; the inputs.
    signals: np.ndarray
    plastic: np.ndarray  # (2, m) the plastic strain: committed, and as last evaluated
    slips: np.ndarray  # (2, feet, 2) how far each anchor has moved, likewise
    actuators: np.ndarray  # (4, actuators)
    directions: np.ndarray  # (m, 7) the unit vector; its cable's rest length, length and rate; its own length
    work: np.ndarray  # (3, m + n) nodal forces, rates of stretch and velocities, axial forces
    past: np.ndarray  # (rows, 1 + actuators) a ring of times and commands
    counts: np.ndarray


LEAST, MOST, SQUARES, PREVIOUS, EARLIER = range(5)  # the rows of Tally.rows


class Tally(NamedTuple):
    """What a run leaves behind."""

    rows: np.ndarray  # (5, signals) extremes, the integral of the square, and the last two accepted values
    history: np.ndarray  # (events, signals) just before each event
