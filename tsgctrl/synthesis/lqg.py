"""The Kalman filter, and the regulator that runs on its estimate."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ..analysis.rigid_body import rigid_body_note, uncontrollable_rigid_body
from ..common.checks import Floats
from ..common.errors import InputError, warn
from ..controllers.controller import Controller
from ..controllers.hardware import Hardware
from ..lti.interconnect import observer, observer_controller
from ..lti.pbh import uncontrollable_subspace, without_unobservable
from ..lti.poles import describe_modes
from ..lti.realization import Realization
from ..lti.riccati import optimal_gain
from ..lti.sampling import sampled
from ..lti.subspaces import complement, restricted, unit_columns
from ..models.access import realize, signal_maps, transforms
from ..models.plant import Model, Plant, signals_of
from ..signals.names import OUTPUTS
from .design_model import Actuation, actuation_of, commanded, designed, disturbed_model, resolving
from .record import saturation_note, settings
from .regulator import Regulator, regulator
from .weights import actuated, dense_plant, levels, quadratic_cost, require_each

# Unobservable and uncontrollable motions overlap where a cosine between their orthonormal bases exceeds
# this. It must lie above the round-off of those bases; the gain is corrected by its reciprocal at most.
_MIN_OVERLAP = 1e-6
# A disturbance moves a rigid-body mode, or a sensor sees it, if the product of their unit vectors exceeds
# this. It must lie above the round-off of the basis, and below the share of any real coupling.
RIGID_BODY_COUPLING = 1e-7

Levels = float | Mapping[str, float]
_REMEDY = "Raise the sensors' noise, lower the disturbances, or design on model.reduce(order)."


class _KalmanGain(NamedTuple):
    gain: Floats  # on the structure's states
    residual: float
    notes: list[str]
    uncorrected: str  # describes the modes whose estimation error never decays


def kalman(
    model: Model,
    *,
    noise: Levels | None = None,
    disturbances: Levels,
    outputs: Iterable[str] | None = None,
    sample_time: float | None = None,
    hardware: Hardware | None = None,
) -> Controller:
    """The steady Kalman filter, from the sensors and the actuators to estimates named ``est_<signal>``.

    Parameters
    ----------
    model : LinearModel or ReducedModel
    noise : float or mapping, optional
        White noise on every sensor, as in `Hardware`: the one-sided density, in its unit per √Hz. By default
        it is the hardware's.
    disturbances : float or mapping
        The same for the disturbances. A mapping may also name actuators, for error in what they apply.
    outputs : list of str, optional
        What to estimate. By default the plant's outputs and sensors, then the physical states.
    sample_time : float, optional
        In s. The sampled filter predicts: its state uses the readings up to the sample before.
    hardware : Hardware, optional
        Design for its sample time, delay, bandwidth and noise. The inputs that are named after the actuators
        are then the commands, which the filter passes through its own copy of the delay and the lags.

    Returns
    -------
    Controller

    Notes
    -----
    This is the steady Kalman-Bucy filter [1]_, ``x' = A x + B u + L (y - C x - D u)``. The gain ``L``
    minimises the variance of the estimation error, and comes from the Riccati equation dual to that of `lqr`.

    A sampled filter needs the command of the same sample. A sampled controller that reads an actuator by name
    gets the command before, so join the filter to a gain inside the controller, as in the second example, or use
    `lqg`.

    References
    ----------
    .. [1] R. E. Kalman and R. S. Bucy, "New results in linear filtering and prediction theory", Journal of
       Basic Engineering 83(1), 95-108, 1961.

    Examples
    --------
    On an undamped oscillator with a velocity sensor, the error obeys ``s² + (disturbance / noise) s + ω² = 0``.

    >>> import tsgctrl as tsg
    >>> spring = tsg.Members("spring", "bar", tsg.Material(0.0, 100.0), [[0, 1]], 1.0)  # k = 100 N/m
    >>> supports, masses = [([0], "xy"), ([1], "y")], [([1], 1.0)]  # m = 1 kg, so ω = 10 rad/s
    >>> oscillator = tsg.Structure([[0, 0], [1, 0]], [spring], supports=supports, masses=masses)
    >>> model = tsg.Plant(oscillator, disturbances=["ground_x"], sensors=["vel_x[1]"]).linearize()
    >>> estimator = tsg.kalman(model, noise=0.01, disturbances=0.12, outputs=["disp_x[1]"])
    >>> estimator.output_labels
    ['est_disp_x[1]']
    >>> sorted(estimator.poles().round(3).tolist(), key=lambda pole: pole.imag)
    [(-6-8j), (-6+8j)]

    Here a sampled filter is fed the commands of `lqr`, and the controller reads only the sensor.

    >>> import control
    >>> model = tsg.Plant(oscillator, ["force_x[1]"], ["ground_x"], ["vel_x[1]"]).linearize()
    >>> gain = tsg.lqr(model, "energy", 1e-4, sample_time=0.03)
    >>> F = tsg.kalman(model, noise=0.01, disturbances=0.12, outputs=gain.input_labels, sample_time=0.03)
    >>> from_sensors, from_commands, C = F.B[:, :1], F.B[:, 1:], gain.D @ F.C
    >>> names = {"inputs": F.input_labels[:1], "outputs": gain.output_labels}
    >>> joined = control.ss(F.A + from_commands @ C, from_sensors, C, 0, 0.03, **names)
    >>> tsg.margins(model, joined).stable
    True
    """
    plant = dense_plant(model)
    actuation, noise = actuation_of(model, hardware, sample_time), sensor_noise(noise, hardware)
    found = _kalman_gain(model, noise, disturbances, actuation, np.eye(model.order))
    names = plant.output_labels if outputs is None else [s.name for s in signals_of(plant, outputs, OUTPUTS)]
    names = tuple(dict.fromkeys(names))
    if outputs is not None and not names:
        raise InputError("outputs is empty. Name the signals to estimate, or leave it out.")
    system = realize(model, tuple(dict.fromkeys(names + plant.sensors))).select(inputs=plant.actuators)
    actuation, notes = resolving(system, actuation)
    system = commanded(system, actuation)
    wanted, copies = system.select(names), len(system.A) - model.order
    C, D = wanted.C, wanted.D
    if outputs is None:
        states = np.array(signal_maps(plant).state_labels())
        rest = ~np.isin(states, names)
        names += tuple(states[rest].tolist())
        C = np.vstack([C, np.pad(transforms(model)[0][rest], ((0, 0), (0, copies)))])
    gain = np.pad(found.gain, ((0, copies), (0, 0)))
    matrices = observer(system.select(plant.sensors), gain, C, [f"est_{name}" for name in names])
    matrices = replace(matrices, D=np.pad(D, ((0, len(C) - len(D)), (len(plant.sensors), 0))))
    given = settings(actuation.dt, hardware, noise=noise, disturbances=disturbances)
    notes = found.notes + notes
    return Controller(matrices, "Kalman filter", model, None, found.residual, notes, settings=given)


def lqg(
    model: Model,
    Q: Any = None,
    R: Any = None,
    *,
    noise: Levels | None = None,
    disturbances: Levels,
    allowed: Mapping[str, float] | None = None,
    sample_time: float | None = None,
    hardware: Hardware | None = None,
) -> Controller:
    """Output feedback from the sensors: the gain of `lqr` on the estimate of `kalman`.

    Parameters
    ----------
    model : LinearModel or ReducedModel
    Q, R, allowed
        The cost, as for `lqr`.
    noise, disturbances : float or mapping
        One-sided densities, as for `kalman`. By default the noise is the hardware's.
    sample_time : float, optional
        In s. A sampled command uses the readings up to the sample before, which leaves time to compute it.
    hardware : Hardware, optional
        Design for its sample time, delay, bandwidth and noise. Its limits play no part.

    Returns
    -------
    Controller
        Its ``gain`` acts on the estimated physical states. LQG has no guaranteed margins: check `margins`.

    Notes
    -----
    This is linear quadratic Gaussian control [1]_. By the separation principle, the poles of the closed loop
    are those of the regulator together with those of the filter. The states of the lags and the delay need no
    estimate, because the controller knows the commands that drive them.

    References
    ----------
    .. [1] B. D. O. Anderson and J. B. Moore, "Optimal Control: Linear Quadratic Methods", Prentice Hall,
       1990.

    Examples
    --------
    The regulator and the filter are those of the examples of `lqr` and `kalman`.

    >>> import tsgctrl as tsg
    >>> spring = tsg.Members("spring", "bar", tsg.Material(0.0, 100.0), [[0, 1]], 1.0)  # k = 100 N/m
    >>> supports, masses = [([0], "xy"), ([1], "y")], [([1], 1.0)]  # m = 1 kg, so ω = 10 rad/s
    >>> oscillator = tsg.Structure([[0, 0], [1, 0]], [spring], supports=supports, masses=masses)
    >>> plant = tsg.Plant(oscillator, ["force_x[1]"], disturbances=["ground_x"], sensors=["vel_x[1]"])
    >>> model = plant.linearize()
    >>> controller = tsg.lqg(model, Q="energy", R=1 / 300, noise=0.01, disturbances=0.12)
    >>> controller.input_labels, controller.output_labels
    (['vel_x[1]'], ['force_x[1]'])
    >>> abs(tsg.margins(model, controller).poles).round(2).tolist()
    [10.0, 10.0, 14.14, 14.14]
    """
    plant = actuated(model)
    actuation, noise = actuation_of(model, hardware, sample_time), sensor_noise(noise, hardware)
    cost, rigid = quadratic_cost(model, Q, R, allowed), uncontrollable_rigid_body(model)
    moved = kept = complement(rigid)  # the states of the regulator, and those of the filter
    if rigid.size and _rigid_body_is_sensed(model, kept, disturbances):
        kept = np.eye(model.order)
    found = _kalman_gain(model, noise, disturbances, actuation, kept)
    whole = realize(model, plant.sensors).select(inputs=plant.actuators)
    system, size = restricted(whole, kept), kept.shape[1]
    held = sampled(system, actuation.dt)

    def design(trial: Actuation) -> Regulator:
        law = regulator(restricted(whole, moved), cost.projected(moved), trial)
        on_structure, on_copies = np.hsplit(law.gain, [moved.shape[1]])
        on_estimate = on_structure if kept is moved else on_structure @ moved.T
        on_estimate = _without_drift(held, on_estimate)
        gain, copies = np.hstack([on_estimate, on_copies]), on_copies.shape[1]
        matrices = observer_controller(
            commanded(system, trial), np.pad(found.gain, ((0, copies), (0, 0))), gain
        )
        # Free drift that neither the sensors nor the gain see is told apart best before the loop is closed.
        hidden = uncontrollable_subspace(held.A.T, unit_columns(np.vstack([held.C, on_estimate]).T), held.dt)
        matrices = restricted(matrices, complement(np.pad(hidden, ((0, copies), (0, 0)))))
        return law._replace(gain=gain, matrices=without_unobservable(matrices))

    law, notes = designed(system, actuation, design)
    if found.uncorrected:
        warn(
            f"No disturbance excites {found.uncorrected}, so the filter never corrects them and the loop has no "
            "margin there. Name the actuators in disturbances too, with a small level, or add damping."
        )
    residual, gain = max(found.residual, law.residual), law.gain[:, :size] @ kept.T @ transforms(model)[1]
    notes = rigid_body_note(rigid) + law.notes + found.notes + notes + saturation_note(law.matrices, hardware)
    given = settings(
        actuation.dt, hardware, Q=cost.Q, R=R, allowed=allowed, noise=noise, disturbances=disturbances
    )
    return Controller(law.matrices, "LQG", model, gain, residual, notes, settings=given)


def sensor_noise(noise: Levels | None, hardware: Hardware | None) -> Levels | None:
    """Return the noise that a design is for: its own argument, or else the hardware's."""
    return hardware.noise if noise is None and hardware is not None else noise


def noise_and_disturbance_levels(plant: Plant, noise: Any, disturbances: Any) -> tuple[Floats, Floats]:
    """Return the checked level of noise on each sensor, and of disturbance on each input."""
    if not plant.sensors:
        raise InputError("The plant has no sensors. Give it some, as in sensors=['accel_x[top]'].")
    noise_levels = levels(plant, noise, "noise", plant.sensors, or_zero=True)
    require_each(
        plant.sensors,
        noise_levels,
        "There is no noise on",
        "A perfect sensor asks for infinite gain: give each a level, as in noise={{}: 1e-4}, here or in the "
        "hardware.",
    )
    disturbance_levels = levels(plant, disturbances, "disturbances", plant.input_labels, or_zero=True)
    if not isinstance(disturbances, Mapping):
        disturbance_levels[len(plant.disturbances) :] = 0.0
    if not disturbance_levels.any():
        raise InputError(
            "Nothing disturbs the structure. List disturbances in the Plant and give their levels, as in "
            "disturbances={'ground_x': 0.1}, or name the actuators there."
        )
    return noise_levels, disturbance_levels


def _without_drift(system: Realization, gain: Floats) -> Floats:
    """Make a gain zero on nondecaying motion that is both unobservable and uncontrollable.

    The position of a driven support is such a motion. Its estimate integrates noise without bound, and the
    commands must not follow it. The change moves no pole of the closed loop.
    """
    unobservable = uncontrollable_subspace(system.A.T, unit_columns(system.C.T), system.dt)
    if not unobservable.size:
        return gain
    uncontrollable = uncontrollable_subspace(system.A, unit_columns(system.B), system.dt)
    inverse_overlap = linalg.pinv(uncontrollable.T @ unobservable, atol=_MIN_OVERLAP)
    return gain - gain @ unobservable @ inverse_overlap @ uncontrollable.T


def _rigid_body_is_sensed(model: Model, kept: Floats, disturbances: Any) -> bool:
    """Return whether disturbances move the rigid-body modes and sensors see that, so the filter needs them."""
    plant, rigid = model.plant, complement(kept)
    system = realize(model, plant.sensors)
    disturbed = levels(plant, disturbances, "disturbances", plant.input_labels, or_zero=True) > 0
    disturbed[len(plant.disturbances) :] = False
    excited, observed = rigid.T @ unit_columns(system.B[:, disturbed]), rigid.T @ unit_columns(system.C.T)
    return bool(
        min(np.abs(excited).max(initial=0.0), np.abs(observed).max(initial=0.0)) > RIGID_BODY_COUPLING
    )


def _kalman_gain(
    model: Model, noise: Any, disturbances: Any, actuation: Actuation, kept: Floats
) -> _KalmanGain:
    """Solve the filter's Riccati equation, as the regulator of the transposed system.

    A disturbance that feeds through to a sensor correlates the two kinds of noise, and gives the cross term.
    The states of the lags and the delay are known exactly, so the equation is solved without them. Those that
    hold an actuator's last error get no gain, because no earlier reading tells of that error.
    """
    plant, dt = model.plant, actuation.dt
    noise_levels, disturbance_levels = noise_and_disturbance_levels(plant, noise, disturbances)
    continuous, disturbed = restricted(realize(model, plant.sensors), kept), disturbance_levels > 0
    system = disturbed_model(continuous, actuation, disturbed)
    size, errors = len(continuous.A), len(system.A) - len(continuous.A)
    # One common factor turns the densities into intensities, or into the variances of samples. The gain does
    # not depend on it, so it is left out.
    noise_map = np.vstack([system.B, system.D]) * disturbance_levels[disturbed]
    covariance = noise_map @ noise_map.T + np.diag(np.r_[np.zeros(len(system.A)), noise_levels**2])
    dual = np.pad(continuous.A.T, (0, errors))
    found = optimal_gain(
        system.A.T, system.C.T, covariance, dt, A_continuous=dual, signals="sensors", remedy=_REMEDY
    )
    # In the transposed system, uncontrollable means hidden from the sensors and unobservable means not excited.
    notes, uncorrected = [], ""
    if len(found.uncontrollable_poles):
        notes.append(f"Not seen by the sensors, and set aside: {describe_modes(found.uncontrollable_poles)}.")
    if len(unexcited := found.unobservable_poles):
        notes.append(f"Not excited by the disturbances, and left uncorrected: {describe_modes(unexcited)}.")
        disturbed[len(plant.disturbances) :] = True
        held = sampled(continuous, dt)
        if uncontrollable_subspace(held.A, unit_columns(held.B[:, disturbed]), dt).shape[1] < len(unexcited):
            uncorrected = describe_modes(unexcited)
    return _KalmanGain(found.gain.T[:size], found.residual, notes, uncorrected)
