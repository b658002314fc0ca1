"""Collocated velocity feedback: each actuator acts as a dashpot, so no mode can gain energy."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import linalg, optimize, sparse

from ..analysis.rigid_body import uncontrollable_rigid_body
from ..common.checks import Floats, positive
from ..common.errors import InputError, warn
from ..controllers.controller import Controller
from ..elements.dampers import damper_stretches
from ..elements.deformation import release_rates
from ..lti.interconnect import feedback
from ..lti.realization import Realization, static_system
from ..lti.sampling import sampled
from ..lti.subspaces import complement, restricted, unit_columns
from ..lti.tolerances import REPEATED_POLE, UNCOUPLED, ZERO_POLE
from ..models.access import operating_point, realize, signal_maps
from ..models.plant import Model, Plant, signals_of
from ..signals.names import Signal
from ..structure.structure import cables_of
from .weights import actuated, levels, period

# A sampled loop is unstable if a pole is further than this outside the unit circle. It allows for the
# round-off of an undamped mode that the feedback does not move.
_UNIT_CIRCLE_ROUND_OFF = 1e-9

# The root locus is followed in steps of the dashpot. The first step moves the pole by at most the first of
# these fractions of its size, and later steps by the second. Both are small, so that the pole that is
# nearest to the prediction is the same mode.
_FIRST_POLE_STEP, _MAX_POLE_STEP = 0.02, 0.05
# A step is divided by _STEP_CUT if the pole misses the prediction by more than this fraction of its move.
_MAX_PREDICTION_ERROR, _STEP_CUT = 0.3, 3
# Where two branches meet no step is small enough, so one below this fraction of the first is accepted.
_MIN_STEP = 1e-9
# A locus takes some tens of full steps to reach critical damping. The rest of this bound is for cut steps.
_MAX_STEPS = 200
# The locus has passed its best damping when the ratio falls by more than this allowance for round-off.
_DAMPING_ROUND_OFF = 1e-12
# The relative accuracy of the dashpot, which is far finer than the four digits that the note gives.
_DASHPOT_TOLERANCE = 1e-10


def velocity_feedback(
    model: Model,
    gain: float | Mapping[str, float] | None = None,
    *,
    ratio: float | None = None,
    sample_time: float | None = None,
) -> Controller:
    """Feed each actuator the velocity at its own place. With ideal hardware this is stable at any gain.

    A force is ``-gain`` times its node's velocity. A rest length is ``-gain`` times the rate at which its
    member lengthens, which is read from the velocities of the end nodes. A damper's command is ``gain`` times
    the rate at which it lengthens. A sum of inputs reads the same sum of
    those velocities, with each member weighted by its stiffness.

    Parameters
    ----------
    model : LinearModel or ReducedModel
    gain : float or mapping, optional
        In N s/m for a force, and in s for a rest length. Actuators left out of a mapping stay idle.
    ratio : float, optional
        In place of ``gain``: the damping ratio for the lowest controllable mode. Each actuator
        then acts as the same dashpot, and the notes give the gains.
    sample_time : float, optional
        In s. Sampling takes away the guarantee; a warning tells if the loop is unstable on this model.

    Returns
    -------
    Controller
        A static gain on ``vel_`` signals.

    Notes
    -----
    This is direct velocity feedback [1]_. Each actuator and its sensor are collocated, so the controller can
    only take energy out of the structure.

    References
    ----------
    .. [1] M. J. Balas, "Direct velocity feedback control of large space structures", Journal of Guidance
       and Control 2(3), 252-253, 1979.

    Examples
    --------
    A dashpot of ``2 ζ m ω`` gives an oscillator the damping ratio ζ.

    >>> import tsgctrl as tsg
    >>> spring = tsg.Members("spring", "bar", tsg.Material(0.0, 100.0), [[0, 1]], 1.0)  # k = 100 N/m
    >>> supports, masses = [([0], "xy"), ([1], "y")], [([1], 1.0)]  # m = 1 kg, so ω = 10 rad/s
    >>> oscillator = tsg.Structure([[0, 0], [1, 0]], [spring], supports=supports, masses=masses)
    >>> model = tsg.Plant(oscillator, ["force_x[1]"]).linearize()
    >>> controller = tsg.velocity_feedback(model, ratio=0.1)
    >>> controller.input_labels, controller.D.round(6).tolist()
    (['vel_x[1]'], [[-2.0]])
    """
    plant, dt = actuated(model, dense=ratio is not None or sample_time is not None), period(sample_time)
    if (gain is None) == (ratio is None):
        raise InputError(
            "Give either gain, or the damping ratio wanted in the lowest mode, as in ratio=0.05."
        )
    reads, rates, forces_per_command = _collocated_rates(plant)
    system = None
    if dt or ratio is not None:
        system = restricted(
            realize(model, reads).select(inputs=plant.actuators), complement(uncontrollable_rigid_body(model))
        )
        system = replace(system, C=rates @ system.C, D=rates @ system.D, outputs=plant.actuators)
    notes = []
    if system is None or ratio is None:
        gains = levels(plant, gain, "gain", plant.actuators, or_zero=True)
    else:
        force_driven = replace(system, B=system.B / forces_per_command, D=np.zeros_like(system.D))
        dashpot, hertz = _dashpot(force_driven, positive(ratio, "ratio"))
        gains = dashpot / forces_per_command
        spread = " to ".join(dict.fromkeys(f"{value:.4g}" for value in (gains.min(), gains.max())))
        notes.append(f"A gain of {spread} gives the mode at {hertz:.4g} Hz a damping ratio of {ratio:g}.")
    if (
        system is not None
        and dt
        and np.abs(_closed_loop_poles(sampled(system, dt), gains)).max() > 1 + _UNIT_CIRCLE_ROUND_OFF
    ):
        notes.append(
            f"Sampled every {dt:g} s, this velocity feedback is unstable. Lower the gain or the sample time."
        )
        warn(notes[-1])
    matrices = static_system(-gains[:, None] * rates, reads, plant.actuators, dt)
    return Controller(matrices, "Velocity feedback", model, notes=notes)


def _collocated_rates(plant: Plant) -> tuple[list[str], Floats, Floats]:
    """Return the velocities to read, the matrix from them to the rate at each actuator, and each unit force.

    The unit force is the force that an actuator applies for a command of 1.
    """
    state, signals = plant.equilibrium, signals_of(plant, plant.actuators)
    moving = set(np.r_[state.a, signal_maps(plant).driven_supports].tolist())
    release = release_rates(state)
    rows, forces_per_command = [], []
    for signal in signals:
        row: dict[int, float] = defaultdict(float)
        pushes = [(weight, *_unit_push(plant, term, release)) for term, weight in signal.terms]
        force = max(own for _, own, _ in pushes)
        for weight, own, along in pushes:
            for k in moving.intersection(along) if own > 0 else ():
                row[k] += weight * own / force * along[k]
        row = {k: share for k, share in row.items() if share}
        if not row or force <= 0:
            raise InputError(f"{signal.name} cannot move the structure. Choose another actuator.")
        rows.append(row)
        forces_per_command.append(force)
    coordinates = sorted({k for row in rows for k in row})
    rates = np.array([[row.get(k, 0.0) for k in coordinates] for row in rows])
    return [Signal("vel", k % 3, k // 3).name for k in coordinates], rates, np.array(forces_per_command)


def _unit_push(plant: Plant, term: Signal, release: Floats) -> tuple[float, dict[int, float]]:
    """The force that a built-in input applies for a command of 1, and its share on each coordinate."""
    if term.kind == "force":
        return 1.0, {term.coordinate: 1.0}
    if term.kind == "rest_length":
        segments = operating_point(plant).matrices.B_l[cables_of(plant.structure).whole(term.at)]
        force, along = release[term.at], sparse.csr_array(np.ones((1, segments.shape[0]))) @ segments
    elif term.kind == "damper_command":
        force, along = 1.0, -damper_stretches(plant.equilibrium)[[term.at]]
    else:
        raise InputError(f"{term.name} has no velocity of its own. Use force_ or rest_length actuators.")
    return force, dict(zip(along.indices.tolist(), along.data, strict=True))


def _dashpot(system: Realization, ratio: float) -> tuple[float, float]:
    """Return the dashpot that gives the lowest controllable mode a damping ratio, and that mode's frequency in Hz.

    The mode's root locus is followed by predictor-corrector continuation. The first prediction uses the
    derivative of the eigenvalue, and later ones the secant. Brent's method finds the dashpot in the last step.
    """
    A, B, C = system.A, system.B, system.C
    poles, left, right = linalg.eig(A, left=True)
    couplings = np.abs(left.conj().T @ unit_columns(B)).max(axis=1)
    candidates = np.flatnonzero((poles.imag > ZERO_POLE * np.abs(poles).max()) & (couplings > UNCOUPLED))
    if not len(candidates):
        raise InputError("The actuators reach no mode that vibrates. Choose others, or give gain.")
    lowest = candidates[np.abs(poles[candidates]).argmin()]
    pole, hertz = poles[lowest], float(np.abs(poles[lowest]) / (2 * np.pi))
    if ratio <= (best := -pole.real / abs(pole)) or ratio >= 1:
        raise InputError(
            f"ratio must lie between the {best:.3g} that the mode at {hertz:.4g} Hz has now and 1."
        )
    # Of repeated modes, follow the combination that the actuators move most.
    repeated = np.abs(poles - pole) <= REPEATED_POLE * abs(pole)
    dual = np.linalg.solve(left[:, repeated].conj().T @ right[:, repeated], left[:, repeated].conj().T)
    slopes = linalg.eigvals(-dual @ B @ C @ right[:, repeated])
    slope = slopes[np.abs(slopes).argmax()]

    def nearest(dashpot: float, guess: complex) -> complex:
        moved = _closed_loop_poles(system, np.full(len(C), dashpot))
        return complex(moved[np.abs(moved - guess).argmin()])

    def damping(at: complex) -> float:
        return -at.real / abs(at)

    low, step = 0.0, min(ratio - best, _FIRST_POLE_STEP) * abs(pole) / abs(slope)
    first = step
    for _ in range(_MAX_STEPS):
        guess = pole + slope * step
        after = nearest(low + step, guess)
        if abs(after - guess) > _MAX_PREDICTION_ERROR * abs(guess - pole) and step > _MIN_STEP * first:
            step /= _STEP_CUT
        elif damping(after) >= ratio:
            found = optimize.brentq(
                lambda c, low=low, pole=pole, slope=slope: (
                    damping(nearest(c, pole + slope * (c - low))) - ratio
                ),
                low,
                low + step,
                xtol=_DASHPOT_TOLERANCE * (low + step),
            )
            return float(found), hertz
        elif damping(after) < best - _DAMPING_ROUND_OFF:
            break
        else:
            low, slope, pole, best = low + step, (after - pole) / step, after, damping(after)
            step = min(2 * step, _MAX_POLE_STEP * abs(pole) / abs(slope))
    raise InputError(
        f"Velocity feedback at these actuators gives the mode at {hertz:.4g} Hz a damping ratio of about "
        f"{best:.4g} at most: a higher gain locks them. Ask for less, move them, or use lqr."
    )


def _closed_loop_poles(system: Realization, gains: Floats) -> Floats:
    """Return the poles when each input is ``-gain`` times the output at the same place."""
    controller = static_system(-np.diag(gains), system.outputs, system.inputs, system.dt)
    return linalg.eigvals(feedback(system, controller).A)
