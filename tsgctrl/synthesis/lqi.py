"""The regulator with integral action, which follows references with no steady error."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..analysis.rigid_body import rigid_body_note, uncontrollable_rigid_body
from ..common.checks import Flags, Floats
from ..common.errors import InputError, listed
from ..controllers.controller import Controller
from ..controllers.hardware import Hardware
from ..lti.pbh import uncontrollable_subspace
from ..lti.realization import Realization, positions, static_system
from ..lti.subspaces import complement, restricted, unit_columns
from ..lti.tolerances import ZERO_POLE
from ..models.access import output_maps, realize, signal_maps, transforms
from ..models.plant import Model
from ..signals.names import OUTPUTS, expand
from .design_model import actuation_of
from .record import saturation_note, settings
from .regulator import Regulator, state_feedback
from .weights import actuated, by_name, quadratic_cost

# A tracked signal sees rigid-body motion if that holds more than this fraction of its row of C. It must lie
# above the round-off of the basis, and below the share of any node that really moves with the body.
_SEES_RIGID_BODY = 1e-7
# An integrator is uncontrollable if its component in the orthonormal uncontrollable subspace exceeds this.
# It must lie between the round-off of that subspace and 1.
_UNCONTROLLABLE_SHARE = 1e-6


def lqi(
    model: Model,
    Q: Any = None,
    R: Any = None,
    *,
    track: Mapping[str, float],
    allowed: Mapping[str, float] | None = None,
    sample_time: float | None = None,
    hardware: Hardware | None = None,
) -> Controller:
    """State feedback with an integrator on the error of each tracked signal.

    Parameters
    ----------
    model : LinearModel or ReducedModel
    Q, R, allowed
        The cost on the structure and the actuators, as for `lqr`, but with no default for Q.
    track : mapping
        The output signals to follow, each with the acceptable integral of its error, in its unit times
        seconds. Smaller is faster. There can be no more of them than actuators.
    sample_time : float, optional
        In s.
    hardware : Hardware, optional
        Design for its sample time, its delay and each actuator's bandwidth, as `lqr` does.

    Returns
    -------
    Controller
        It reads the states, the tracked signals and a ``ref_<signal>`` for each. Its own states are the
        integrals of signal minus reference, and then any copies of the lags and the delay. ``gain`` is the
        part that acts on the physical states.

    Notes
    -----
    This is the linear quadratic regulator of the plant augmented by ``z' = signal - reference`` [1]_. The
    cost gains the term ``Σ (z / track)²``.

    References
    ----------
    .. [1] P. C. Young and J. C. Willems, "An approach to the linear multivariable servomechanism problem",
       International Journal of Control 15(5), 961-979, 1972.

    Examples
    --------
    With no cost on the structure, the gain on the integral is the allowed force over the allowed integral.

    >>> import tsgctrl as tsg
    >>> spring = tsg.Members("spring", "bar", tsg.Material(0.0, 100.0), [[0, 1]], 1.0)  # k = 100 N/m
    >>> supports, masses = [([0], "xy"), ([1], "y")], [([1], 1.0)]  # m = 1 kg, so ω = 10 rad/s
    >>> oscillator = tsg.Structure([[0, 0], [1, 0]], [spring], supports=supports, masses=masses)
    >>> oscillator = oscillator.replace(damping=tsg.Damping(ratio=0.02))
    >>> model = tsg.Plant(oscillator, ["force_x[1]"]).linearize()
    >>> controller = tsg.lqi(model, track={"disp_x[1]": 0.01}, allowed={"force_x[1]": 2.0})
    >>> controller.input_labels
    ['disp_x[1]', 'vel_x[1]', 'ref_disp_x[1]']
    >>> controller.C.round(3).tolist()
    [[-200.0]]
    """
    plant = actuated(model)
    actuation = actuation_of(model, hardware, sample_time)
    sizes = by_name(plant, track, "track")
    if not expand(plant, track, OUTPUTS):
        raise InputError("track is empty. Name the signals to follow, as in track={'disp_x[3]': 0.1}.")
    names, count = tuple(sizes), len(sizes)
    rigid = uncontrollable_rigid_body(model)
    kept = complement(rigid)
    whole = realize(model, names).select(inputs=plant.actuators)
    system = restricted(whole, kept)
    size = len(system.A)
    # Each integral is scaled to grow about as fast as the slowest mode moves.
    speeds = np.abs(np.linalg.eigvals(system.A))
    slowest = speeds[speeds > ZERO_POLE * speeds.max()].min() if speeds.any() else 1.0
    output_norms = np.linalg.norm(system.C, axis=1)
    scales = slowest / np.where(output_norms > 0, output_norms, 1.0)
    A = np.pad(np.vstack([system.A, scales[:, None] * system.C]), ((0, 0), (0, count)))
    B = np.vstack([system.B, scales[:, None] * system.D])
    _require_independent(A, B, names)
    cost = quadratic_cost(model, Q, R, allowed, states_optional=True).projected(kept)
    weight = np.insert(np.insert(cost.on_signals, [size] * count, 0.0, axis=0), [size] * count, 0.0, axis=1)
    integrators = size + np.arange(count)
    weight[integrators, integrators] = (scales * list(sizes.values())) ** -2.0
    extended = replace(system, A=A, B=B, C=np.pad(system.C, ((0, 0), (0, count))))
    found = state_feedback(extended, cost._replace(on_signals=weight), actuation, count)
    states = tuple(signal_maps(plant).state_labels())
    of_plant = output_maps(plant, names)
    is_physical = abs(of_plant.direct).sum(axis=1) + abs(of_plant.accel).sum(axis=1) > 0
    law = _reading_integrands(found, system.D.any(axis=1) & ~is_physical)
    if not (actuation.delay or np.isfinite(actuation.rates).any() or is_physical.any()):
        law = static_system(law.D, law.inputs, law.outputs, law.dt)  # It makes no use of the last command.
    matrices = _with_integrators(law, kept.T @ transforms(model)[1], states, names, scales)
    notes = rigid_body_note(rigid) + found.notes + saturation_note(matrices, hardware)
    if (np.linalg.norm(whole.C @ rigid, axis=1) > _SEES_RIGID_BODY * output_norms).any():
        notes.append("The tracked signals see rigid-body motion, so any drift winds up the integrators.")
    given = settings(actuation.dt, hardware, Q=Q, R=R, allowed=allowed, track=track)
    gain = -matrices.D[:, : len(states)]
    controller = Controller(matrices, "LQI", model, gain, found.residual, notes, settings=given)
    copies = [f"hardware[{k}]" for k in range(len(law.A))]
    controller.set_states([f"integral_{name}" for name in names] + copies)
    return controller


def _reading_integrands(found: Regulator, is_residual: Flags) -> Realization:
    """Return the law with the scaled integrands as further inputs.

    A sampled law acts on integrals that include the present reading. Where a reduction's residual flexibility
    gives that a feedthrough, the law takes it from the sensor and not from the last command.
    """
    law, count = found.matrices, len(is_residual)
    size, inputs = law.D.shape[1], law.inputs + tuple(f"integrand {k}" for k in range(count))
    whole = np.block([[law.B, law.A], [law.D, law.C]])
    on_readings = law.dt * whole[:, size - count : size] * is_residual
    if law.dt:
        whole = whole - on_readings @ found.integrands
    B, D = np.vsplit(np.hstack([whole[:, :size], on_readings]), [len(law.A)])
    A, C = np.vsplit(whole[:, size:], [len(law.A)])
    return Realization(A, B, C, D, inputs, law.outputs, law.dt)


def _with_integrators(
    law: Realization, to_own: Floats, states: tuple[str, ...], names: tuple[str, ...], scales: Floats
) -> Realization:
    """Return the whole controller, given one that reads the model's own states, the integrals and their rates."""
    count, dt = len(names), law.dt
    references = tuple(f"ref_{name}" for name in names)
    reads = (*dict.fromkeys((*states, *names)), *references)
    errors = np.zeros((count, len(reads)))
    errors[np.arange(count), positions(reads, names)] = dt or 1.0
    errors[np.arange(count), positions(reads, references)] = -(dt or 1.0)
    on_states, on_integrals, on_rates = np.hsplit(np.vstack([law.B, law.D]), [-2 * count, -count])
    on_reads = np.pad(on_states @ to_own, ((0, 0), (0, len(reads) - len(states))))
    on_reads[:, positions(reads, names)] += on_rates * scales
    B, D = np.vsplit(on_reads, [len(law.A)])
    A, C = np.vsplit(np.hstack([on_integrals * scales, np.vstack([law.A, law.C])]), [len(law.A)])
    A = np.vstack([np.eye(count, count + len(law.A)) * bool(dt), A])
    return Realization(A, np.vstack([errors, B]), C, D, reads, law.outputs, dt)


def _require_independent(A: Floats, B: Floats, names: tuple[str, ...]) -> None:
    """Refuse signals that the actuators cannot hold at independent steady values."""
    if len(names) > B.shape[1]:
        raise InputError(
            f"{len(names)} signals are tracked, but {B.shape[1]} actuators can hold at most {B.shape[1]}. "
            "Track fewer, or add actuators."
        )
    shares = np.linalg.norm(uncontrollable_subspace(A, unit_columns(B))[-len(names) :], axis=1)
    if uncontrollable := [
        name for name, share in zip(names, shares, strict=True) if share > _UNCONTROLLABLE_SHARE
    ]:
        raise InputError(
            f"The actuators cannot hold {listed(uncontrollable)} at any steady values asked for: such signals "
            "are out of their reach, tied to each other, or zero at rest. Track others, or add actuators."
        )
