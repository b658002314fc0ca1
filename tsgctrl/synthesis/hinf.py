"""H∞ synthesis on Slycot, with the problem scaled, its assumptions checked first and its norm verified."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..analysis.rigid_body import rigid_body_note, uncontrollable_rigid_body
from ..common.checks import Flags, Floats, Ints, positive
from ..common.errors import InputError, SolverError, listed
from ..controllers.controller import Controller
from ..controllers.hardware import Hardware
from ..lti.hinf import hinf_controller, hinf_norm
from ..lti.interconnect import feedback, in_series
from ..lti.pbh import uncontrollable_subspace
from ..lti.poles import describe_modes
from ..lti.realization import Realization, positions
from ..lti.sampling import inverse_tustin, tustin
from ..lti.subspaces import complement, poles_of, restricted, unit_columns
from ..lti.tolerances import ZERO_POLE
from ..models.access import realize
from ..models.plant import Model
from .design_model import ANY_DELAY_FAILS, Actuation, actuation_of, design_model, designed
from .lqg import RIGID_BODY_COUPLING, Levels, noise_and_disturbance_levels, sensor_noise
from .record import saturation_note, settings
from .weights import actuated, bryson, require_each

# The weight on the actuators rises by this factor above its corner and then levels off, which keeps it
# proper. The docstring of `hinf` states the value.
_ROLL_OFF_SPAN = 100.0
_FAILED = (
    "H∞ synthesis found no controller that passes its checks: a mode is all but undamped and out of reach, or "
    "the weights are too far apart. Add damping, raise the noise, or design on model.reduce(order)."
)


class _Design(NamedTuple):
    matrices: Realization
    gamma: float


def hinf(
    model: Model,
    *,
    allowed: Mapping[str, float],
    noise: Levels | None = None,
    disturbances: Levels,
    rolloff: float | None = None,
    sample_time: float | None = None,
    hardware: Hardware | None = None,
) -> Controller:
    """Output feedback that minimises the peak gain from disturbances and noise to the allowed signals.

    Parameters
    ----------
    model : LinearModel or ReducedModel
    allowed : mapping
        The acceptable amplitude of some output signals and of every actuator, in their own units.
    noise : float or mapping, optional
        The amplitude of the error of every sensor, in its unit. By default it is the hardware's noise in a band
        of 1 Hz, which is the same number as its density.
    disturbances : float or mapping
        The amplitude of the disturbances. A mapping may also name actuators, for error in what they apply.
    rolloff : float, optional
        Above this frequency, in Hz, the actuators' allowance falls in proportion, to a hundredth at the least.
        It keeps the controller off modes that the model leaves out.
    sample_time : float, optional
        In s. The norm is then that at the sample instants, with the disturbances held between them.
    hardware : Hardware, optional
        Design for its sample time, delay, bandwidth and noise. The actuators' allowances then apply to the
        commands. Its limits play no part.

    Returns
    -------
    Controller
        Its ``gamma`` is the norm measured on the closed loop, within about 10 % of the least possible.
        Below 1, every signal stays within its allowance under a sinusoid of any frequency on any one input.
        It is infinite if a disturbance sets a free structure drifting and an allowed signal or a sensor follows
        the drift. The ``notes`` then name those signals, and give the norm without the rigid-body motion. It is
        also infinite, with a note, if the hardware has a delay and the loop's direct gain tolerates none.

    Notes
    -----
    This is suboptimal H∞ synthesis from two Riccati equations [1]_ [2]_, with bisection on the norm. A sampled
    problem is solved in continuous time through Tustin's rule, which keeps the norm.

    References
    ----------
    .. [1] J. C. Doyle, K. Glover, P. P. Khargonekar and B. A. Francis, "State-space solutions to standard
       H2 and H-infinity control problems", IEEE Transactions on Automatic Control 34(8), 831-847, 1989.
    .. [2] K. Glover and J. C. Doyle, "State-space formulae for all stabilizing controllers that satisfy an
       H-infinity-norm bound and relations to risk sensitivity", Systems & Control Letters 11(3), 167-172,
       1988.

    Examples
    --------
    Shaking of 1 m/s² at resonance moves this oscillator by 1 / (2 ζ ω²) = 0.25 m, five times what is allowed.

    >>> import tsgctrl as tsg
    >>> spring = tsg.Members("spring", "bar", tsg.Material(0.0, 100.0), [[0, 1]], 1.0)  # k = 100 N/m
    >>> supports, masses = [([0], "xy"), ([1], "y")], [([1], 1.0)]  # m = 1 kg, so ω = 10 rad/s
    >>> oscillator = tsg.Structure([[0, 0], [1, 0]], [spring], supports=supports, masses=masses)
    >>> oscillator = oscillator.replace(damping=tsg.Damping(ratio=0.02))
    >>> plant = tsg.Plant(oscillator, ["force_x[1]"], disturbances=["ground_x"], sensors=["vel_x[1]"])
    >>> model = plant.linearize()
    >>> allowed = {"disp_x[1]": 0.05, "force_x[1]": 2.0}
    >>> controller = tsg.hinf(model, allowed=allowed, noise=0.01, disturbances={"ground_x": 1.0})
    >>> controller.gamma < 1, tsg.margins(model, controller).stable
    (True, True)
    """
    plant = actuated(model)
    actuation, noise = actuation_of(model, hardware, sample_time), sensor_noise(noise, hardware)
    sizes, input_scales = bryson(plant, allowed)
    require_each(
        plant.actuators,
        input_scales,
        "Nothing limits the use of",
        "H∞ then asks for infinite gain: say how far each actuator may go, as in allowed={{}: 0.01}.",
    )
    if not sizes:
        raise InputError(
            "allowed names only actuators. Add what should stay small, such as 'disp_x[3]': 0.1."
        )
    noise_levels, disturbance_levels = noise_and_disturbance_levels(plant, noise, disturbances)
    corner = None if rolloff is None else 2 * np.pi * positive(rolloff, "rolloff")
    rigid, disturbed, dt = uncontrollable_rigid_body(model), disturbance_levels > 0, actuation.dt
    whole = realize(model, tuple(dict.fromkeys((*sizes, *plant.sensors))))
    system, drifting = _without_drift(whole, rigid, disturbed)
    counts = len(plant.actuators), len(plant.sensors)

    def generalised(trial: Actuation) -> Realization:
        scales = input_scales, noise_levels, disturbance_levels[disturbed]
        return _generalised_plant(design_model(system, trial, disturbed), sizes, plant.sensors, *scales)

    def weighted(trial: Actuation) -> Realization:
        continuous = inverse_tustin(generalised(trial))
        efforts = len(sizes) + np.arange(len(input_scales))
        return continuous if corner is None else _rolled_off(continuous, efforts, corner)

    def design(trial: Actuation) -> _Design:
        problem = weighted(trial)
        law = tustin(_synthesised(problem, *counts), dt, symmetric=True)
        if trial.delay and not dt:  # The norm is measured on a closer approximant than the design has seen.
            problem = weighted(replace(trial, sections=2 * trial.sections))
        gamma = hinf_norm(feedback(tustin(problem, dt, symmetric=True), law))
        B, C, D = law.B / noise_levels, law.C / input_scales[:, None], law.D / noise_levels
        names = plant.sensors, plant.actuators
        return _Design(Realization(law.A, B, C, D / input_scales[:, None], *names, dt), gamma)

    _require_well_posed(generalised(actuation.ideal()), *counts)
    (matrices, gamma), notes = designed(system.select(plant.sensors, plant.actuators), actuation, design)
    if actuation.delay and ANY_DELAY_FAILS in notes:
        gamma = np.inf
    elif not np.isfinite(gamma):
        raise SolverError(_FAILED)
    notes = rigid_body_note(rigid) + notes + saturation_note(matrices, hardware)
    if drifting:
        notes.append(
            f"The norm is infinite: the disturbances set the whole structure drifting, which no actuator can "
            f"stop, and {listed(drifting)} would follow. Without the rigid-body motion the norm is {gamma:.4g}. "
            "Support the structure, or allow and sense only what does not drift, such as lengths."
        )
        gamma = np.inf
    given = settings(dt, hardware, allowed=allowed, noise=noise, disturbances=disturbances, rolloff=rolloff)
    return Controller(matrices, "H∞", model, notes=notes, gamma=gamma, settings=given)


def _without_drift(whole: Realization, rigid: Floats, disturbed: Flags) -> tuple[Realization, list[str]]:
    """Return the system without its rigid-body drift, and the outputs that the disturbances make drift.

    Only mass-proportional damping ``a`` resists the rigid-body modes, so their response is
    ``(s C B + C (A + a) B) / (s (s + a))``. An output in which the pole at zero cancels keeps ``C B / (s + a)``,
    for which the system gains a state for each disturbance.
    """
    system = restricted(whole, complement(rigid))
    if not rigid.size:
        return system, []
    A, B, C = rigid.T @ whole.A @ rigid, rigid.T @ whole.B * disturbed, whole.C @ rigid
    size = np.linalg.norm(A, 2)
    decay = -2 * np.trace(A) / len(A)
    decay *= decay > ZERO_POLE * size
    least = RIGID_BODY_COUPLING * np.outer(np.linalg.norm(whole.C, axis=1), np.linalg.norm(whole.B, axis=0))
    speeds = C @ B * (np.abs(C @ B) > least)
    drifts = np.abs(C @ (A + decay * np.eye(len(A))) @ B) > least * size
    drifting = (drifts if decay else drifts | (speeds != 0)).any(axis=1)
    speeds[drifting] = 0.0
    moving = speeds.any(axis=0)
    loads = np.linalg.norm(B[:, moving], axis=0)
    system = replace(
        system,
        A=linalg.block_diag(system.A, -decay * np.eye(moving.sum())),
        B=np.vstack([system.B, loads[:, None] * np.eye(len(moving))[moving]]),
        C=np.hstack([system.C, speeds[:, moving] / loads]),
    )
    return system, list(compress(whole.outputs, drifting))


def _generalised_plant(
    system: Realization,
    sizes: dict[str, float],
    sensors: tuple[str, ...],
    input_scales: Floats,
    noise_levels: Floats,
    disturbance_levels: Floats,
) -> Realization:
    """Return the generalised plant of a `design_model`, with each signal divided by its level.

    Its inputs are the disturbances, the noise and the commands. Its outputs are the allowed signals, the
    commands and the readings. The states are scaled so that ``B`` and ``C`` are equal in norm.
    """
    size, count = len(system.A), len(input_scales)
    input_map = np.diag(np.r_[disturbance_levels, 1 / input_scales])
    input_map = np.insert(input_map, [len(disturbance_levels)] * len(sensors), 0.0, axis=1)
    rows = positions(system.outputs, (*sizes, *sensors))
    divisors = np.r_[list(sizes.values()), noise_levels][:, None]
    C, D = system.C[rows] / divisors, system.D[rows] @ input_map / divisors
    D[len(sizes) :, -count - len(sensors) : -count] = np.eye(len(sensors))
    A, B = system.A, system.B @ input_map
    balance = np.sqrt(np.linalg.norm(C) / np.linalg.norm(B)) if B.any() and C.any() else 1.0
    B, C = B * balance, C / balance
    effort_rows, selection = np.zeros((count, size)), np.eye(input_map.shape[1])[-count:]
    C, D = (
        np.insert(C, [len(sizes)] * count, effort_rows, axis=0),
        np.insert(D, [len(sizes)] * count, selection, axis=0),
    )
    names = tuple(map(str, range(B.shape[1]))), tuple(map(str, range(len(C))))
    return Realization(A, B, C, D, *names, system.dt)


def _rolled_off(generalised: Realization, rows: Ints, corner: float) -> Realization:
    """Weight these outputs by ``(1 + s / corner) / (1 + s / pole)``, realised as a direct term less a lag."""
    pole, count = _ROLL_OFF_SPAN * corner, len(rows)
    root, selection = np.sqrt(pole * (_ROLL_OFF_SPAN - 1)), np.eye(len(generalised.outputs))[rows]
    direct = np.diag(np.where(selection.any(axis=0), _ROLL_OFF_SPAN, 1.0))
    names = generalised.outputs, generalised.outputs
    return in_series(
        generalised, Realization(-pole * np.eye(count), root * selection, -root * selection.T, direct, *names)
    )


def _require_well_posed(generalised: Realization, commands: int, readings: int) -> None:
    """Check the assumptions of the H∞ formulae with the PBH test, and name the modes that break one.

    The plant must be stabilisable and detectable. Each pole on the imaginary axis must also be excited by
    the disturbances and show in the allowed signals.
    """
    A, B, C = generalised.A, generalised.B, generalised.C.T
    if not uncontrollable_subspace(A, B[:, :0], growing=True).size:
        return
    for state_matrix, signals, growing, fault, remedy in (
        (A, B[:, -commands:], True, "the actuators do not reach", "add actuators"),
        (A.T, C[:, -readings:], True, "the sensors do not see", "add sensors"),
        (A, B[:, :-commands], False, "no disturbance excites", "name the actuators in disturbances too"),
        (A.T, C[:, :-readings], False, "nothing in allowed sees", "name more signals there"),
    ):
        hidden = uncontrollable_subspace(state_matrix, unit_columns(signals), growing=growing)
        if hidden.size:
            raise InputError(
                f"This H∞ problem is ill-posed: {fault} {describe_modes(poles_of(state_matrix, hidden))}. "
                f"Give the structure damping and supports that hold still, {remedy}, or use lqg."
            )


def _synthesised(generalised: Realization, commands: int, readings: int) -> Realization:
    """Return the controller of a continuous generalised plant, or say why there is none."""
    open_norm = hinf_norm(generalised.select(generalised.outputs[:-readings], generalised.inputs[:-commands]))
    if not open_norm:
        raise InputError("The disturbances move nothing that allowed names. Name signals that they do move.")
    controller = hinf_controller(generalised, commands, readings, open_norm)
    if controller is None:
        raise SolverError(_FAILED)
    return controller
