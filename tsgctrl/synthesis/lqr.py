"""The linear quadratic regulator."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..analysis.rigid_body import rigid_body_note, uncontrollable_rigid_body
from ..controllers.controller import Controller
from ..controllers.hardware import Hardware
from ..lti.subspaces import complement, restricted
from ..models.access import realize, signal_maps, transforms
from ..models.plant import Model
from .design_model import actuation_of
from .record import saturation_note, settings
from .regulator import state_feedback
from .weights import actuated, quadratic_cost


def lqr(
    model: Model,
    Q: Any = None,
    R: Any = None,
    *,
    allowed: Mapping[str, float] | None = None,
    sample_time: float | None = None,
    hardware: Hardware | None = None,
) -> Controller:
    """State feedback that minimises the integral of ``xᵀQx + uᵀRu + Σ (signal / allowed)²``.

    Parameters
    ----------
    model : LinearModel or ReducedModel
    Q : array, sparse array, float or "energy", optional
        The weight on the physical states: a matrix, its diagonal or one number. ``"energy"`` is
        ``diag(K_Taa, M_aa)``, and is the default when R is given and ``allowed`` names no output.
    R : array, float or mapping, optional
        The weight on the actuators: a matrix, its diagonal, one number, or numbers by name.
    allowed : mapping, optional
        Bryson's rule: the acceptable size of any output signals and actuators, in their own units.
        Every actuator needs a weight, from here or from R.
    sample_time : float, optional
        Design for commands held over this period, in s. The cost is still the integral over all time.
    hardware : Hardware, optional
        Design for its sample time, its delay and each actuator's bandwidth. The actuators' weights then apply
        to the commands. Its limits play no part.

    Returns
    -------
    Controller
        It reads the ``disp_`` and ``vel_`` states. Its own states, if any, are copies of the lags and the
        delay, which its commands drive. Its ``notes`` name the modes that it cannot damp.

    Notes
    -----
    This is the linear quadratic regulator [1]_: ``u = -R⁻¹ BᵀP x``, where ``P`` solves the algebraic Riccati
    equation. ``allowed`` applies Bryson's rule [2]_, and a sampled cost is integrated exactly [3]_. Behind a
    delay, the gain acts on the state that is predicted for the time at which the command arrives.

    References
    ----------
    .. [1] B. D. O. Anderson and J. B. Moore, "Optimal Control: Linear Quadratic Methods", Prentice Hall,
       1990.
    .. [2] A. E. Bryson and Y.-C. Ho, "Applied Optimal Control: Optimization, Estimation, and Control",
       Hemisphere, 1975.
    .. [3] C. F. Van Loan, "Computing integrals involving the matrix exponential", IEEE Transactions on
       Automatic Control 23(3), 395-404, 1978.

    Examples
    --------
    With the energy as its cost, an undamped oscillator of stiffness k gets a gain of ``√(k² + k / R) - k`` on
    its displacement.

    >>> import tsgctrl as tsg
    >>> spring = tsg.Members("spring", "bar", tsg.Material(0.0, 100.0), [[0, 1]], 1.0)  # k = 100 N/m
    >>> supports, masses = [([0], "xy"), ([1], "y")], [([1], 1.0)]  # m = 1 kg, so ω = 10 rad/s
    >>> oscillator = tsg.Structure([[0, 0], [1, 0]], [spring], supports=supports, masses=masses)
    >>> model = tsg.Plant(oscillator, ["force_x[1]"]).linearize()
    >>> controller = tsg.lqr(model, Q="energy", R=1 / 300)
    >>> controller.input_labels
    ['disp_x[1]', 'vel_x[1]']
    >>> controller.gain.round(2).tolist()
    [[100.0, 22.36]]
    """
    plant = actuated(model)
    actuation, cost = actuation_of(model, hardware, sample_time), quadratic_cost(model, Q, R, allowed)
    rigid = uncontrollable_rigid_body(model)
    kept = complement(rigid)
    system = restricted(realize(model, ()).select(inputs=plant.actuators), kept)
    found = state_feedback(system, cost.projected(kept), actuation)
    B, D = (matrix @ kept.T @ transforms(model)[1] for matrix in (found.matrices.B, found.matrices.D))
    matrices = replace(found.matrices, B=B, D=D, inputs=tuple(signal_maps(plant).state_labels()))
    notes = rigid_body_note(rigid) + found.notes + saturation_note(matrices, hardware)
    given = settings(actuation.dt, hardware, Q=cost.Q, R=R, allowed=allowed)
    return Controller(matrices, "LQR", model, -D, found.residual, notes, settings=given)
