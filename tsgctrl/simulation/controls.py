"""The tables of a controller and its actuators, for the time loop."""

import numpy as np
from scipy import linalg

from ..common.checks import Floats
from ..common.errors import InputError
from ..common.lanes import padded, zeros
from ..controllers.hardware import Hardware, has_limits, lag_rates, per_signal
from ..controllers.law import CompiledLaw
from ..controllers.wiring import Wiring, read_after_forces
from ..elements.catalogue import nonlinearities_of
from ..elements.integrator import REST_LENGTH
from ..elements.mesh import index_array
from ..lti.interconnect import fails_with_any_delay, loop_inverse
from ..lti.realization import Realization, positions
from ..mechanics.factor import Factor
from ..mechanics.modes import solve_modes
from ..models.access import operating_point, output_maps, signal_maps
from ..models.plant import Plant, signals_of
from ..signals.kind import Scales
from ..signals.names import AnySignal, Combination, Signal, built_in, terms_of
from ..signals.table import INPUT_KINDS, KINDS
from .buffer import input_terms
from .kernels import switches
from .kernels.algebraic import LOOP_MEMORY_ROWS
from .kernels.layout import (
    AFTER_FORCES,
    ALGEBRAIC_LOOP,
    BANDWIDTH,
    BEFORE_FORCES,
    LIMITS,
    RATE,
    UNLIMITED,
    Actuators,
    Control,
    Switches,
)
from .kernels.outputs import OutputMap

# A sampled controller's line has a row for each whole period in the delay, and these: one for a part of a
# period, one for the newest command, and one against round-off in the quotient.
_SPARE_ROWS = 3

# The round-off in a command on an algebraic loop, relative to the length or force that it is added to. It is some
# tens of machine epsilon, so that the iteration does not chase changes that cannot act.
_COMMAND_ROUND_OFF = 1e-14
# Without prestress, that force is taken as the stiffest member's at this small strain.
_LEAST_STRAIN_SCALE = 1e-6

# Anti-windup acts at this multiple of the structure's lowest natural frequency. It must be well above 1, to be
# faster than the motion that is controlled; a much larger one would shorten the explicit step.
_TRACKING_FACTOR = 20
_MODES_SEARCHED = 12  # for that frequency: six rigid-body modes, and as many again for mechanisms
# A singular value of the controller's balanced A below this fraction of the largest marks an integrator. It lies a
# little above round-off, so that a slow pole is not taken for one.
_INTEGRATOR_TOLERANCE = 1e-12
# A combination of integrators whose gain to the commands is below this fraction of the largest gets no
# anti-windup. It lies well above round-off, whose inverse would be a huge gain.
_OUTPUT_RANK_TOLERANCE = 1e-9

# Bounds on the strains that stand for a force limit, which keep the rest length ``length / (1 + strain)`` positive
# and finite. They apply where a member never carries that force, and are beyond any real strain.
_MAX_STRAIN, _MAX_COMPRESSION = 1e9, 0.999999


def control_table(plant: Plant, wiring: Wiring, readings: OutputMap) -> tuple[Control, CompiledLaw]:
    """The controller's table, and the compiled law, which the caller must keep while the table is in use."""
    law, count, delay, hardware = wiring.controller, len(plant.actuators), wiring.delay, wiring.hardware
    compiled = law.compiled(plant) if wiring.closed else CompiledLaw(0, np.zeros(0))
    timing, inverse_jacobian = _timing(plant, wiring)
    rows = int(delay / law.dt) + _SPARE_ROWS if law.dt else 1  # `with_room` adds to a continuous law's.
    linear, has_antiwindup = wiring.linear, has_limits(hardware) and hardware.antiwindup
    table = Control(
        active=wiring.closed,
        sampled=bool(law.dt),
        linear=law.is_linear,
        broyden=bool(
            delay or not law.is_linear or has_limits(hardware) or nonlinearities_of(plant.structure)
        ),
        timing=timing,
        states=law.nstates,
        function=compiled.address,
        delay=float(delay),
        readings=readings,
        data=compiled.data,
        known=padded(np.zeros(law.nstates + len(law.input_labels))),
        result=zeros(max(law.nstates, len(law.output_labels))),
        driven=index_array(positions(plant.actuators, law.output_labels)),
        jacobian=np.zeros(law.nstates**2) if linear is None else linear.A.flatten(),
        antiwindup=_antiwindup_gain(plant, linear, delay).ravel()
        if has_antiwindup and linear is not None
        else np.zeros(0),
        inverse_jacobian=inverse_jacobian.flatten(),
        loop_memory=np.pad(_command_round_off(plant, timing), (0, (LOOP_MEMORY_ROWS - 1) * count)),
        command=zeros(count),
        proposed=zeros(count),
        delivered=zeros(count),
        delay_line=zeros(rows * (1 + count)),
    )
    return table, compiled


def _timing(plant: Plant, wiring: Wiring) -> tuple[int, Floats]:
    """When an evaluation computes the command, and the inverse Jacobian of the algebraic loop if there is one.

    That is ``(I - D D_plant)⁻¹`` for a linear law. Any other starts from the identity, for Broyden's method to
    update.
    """
    law, identity = wiring.controller, np.eye(len(plant.actuators))
    if law.dt:  # It reads, and its command acts at a later breakpoint.
        return AFTER_FORCES, identity
    if not _late_readings(plant, wiring):
        return BEFORE_FORCES, identity
    if np.isfinite(lag_rates(plant, wiring.hardware)).all() or echoes_grow(plant, wiring):
        return AFTER_FORCES, identity
    if not law.is_linear:
        return ALGEBRAIC_LOOP, identity
    return ALGEBRAIC_LOOP, loop_inverse(wiring.linearization, _feedthrough(plant, wiring))


def echoes_grow(plant: Plant, wiring: Wiring) -> bool:
    """Whether a continuous law's command comes back to it, a delay later, with a direct gain of 1 or more."""
    if not wiring.continuous_delay or wiring.linear is None or not _late_readings(plant, wiring):
        return False
    return fails_with_any_delay(wiring.linear.D @ _feedthrough(plant, wiring))


def _late_readings(plant: Plant, wiring: Wiring) -> list[str]:
    """The readings that pass straight to the command, and that the command may change at once."""
    used = wiring.controller.input_labels
    if wiring.controller.is_linear:
        used = tuple(used[k] for k in np.flatnonzero(wiring.linearization.D.any(axis=0)))
    return read_after_forces(plant, wiring.measured, used)


def _feedthrough(plant: Plant, wiring: Wiring) -> Floats:
    """The direct gain from the commands to those readings, at the equilibrium."""
    law, after_forces = wiring.controller, _late_readings(plant, wiring)
    sensed, first = [name for name in after_forces if name in wiring.measured], len(plant.disturbances)
    read, matrices = output_maps(plant, sensed), operating_point(plant).matrices
    accelerations = Factor(matrices.state, matrices.M_aa).solve(
        signal_maps(plant).of_inputs().forces[:, first:].toarray()
    )
    feedthrough = np.zeros((len(law.input_labels), len(plant.actuators)))
    feedthrough[positions(law.input_labels, sensed)] = (
        read.direct[:, first:].toarray() + read.accel @ accelerations
    )
    own = [name for name in after_forces if name in plant.actuators]
    feedthrough[positions(law.input_labels, own), positions(plant.actuators, own)] = 1.0
    return feedthrough * ~np.isfinite(lag_rates(plant, wiring.hardware))


def _command_round_off(plant: Plant, timing: int) -> Floats:
    """The change in each command that is lost in round-off when it is added to a length or to the forces."""
    if timing != ALGEBRAIC_LOOP:
        return np.zeros(len(plant.actuators))
    state = plant.equilibrium
    force = max(np.abs(state.tensions).max(), _LEAST_STRAIN_SCALE * state.member_law.stiffest.max())
    scales = Scales(state.cable_rest_lengths.max(), 0.0, force / plant.structure.nodal_masses.max(), force)
    return _COMMAND_ROUND_OFF * np.array(
        [KINDS[s.kind].scale(scales, state) for s in signals_of(plant, plant.actuators)]
    )


def _antiwindup_gain(plant: Plant, controller: Realization, delay: float) -> Floats:
    """The gain ``L`` of back-calculation anti-windup [1]_, which acts on the controller's integrators alone.

    The integrators are the null space ``N`` of ``A``, or of ``A - I`` if it is sampled. With
    ``L = rate N (C N)⁺``, the part of the command that saturation takes off decays at that rate. A sampled
    controller has ``1 - exp(-rate dt)`` in the place of the rate. The result is empty if there is no
    integrator.

    The excess is known only a delay and a period after its command. That loop would oscillate at a rate above
    ``1 / (e (delay + dt))``, and diverge at about four times that, so the rate is held to this bound.

    References
    ----------
    .. [1] K. J. Astrom and L. Rundqwist, "Integrator windup and how to avoid it", Proceedings of the American
       Control Conference, 1693-1698, 1989.
    """
    shifted = controller.A - np.eye(len(controller.A)) * bool(controller.dt)
    if not len(shifted):
        return np.zeros(0)
    balanced, scaling = linalg.matrix_balance(shifted, permute=False)
    integrators = scaling @ linalg.null_space(balanced, rcond=_INTEGRATOR_TOLERANCE)
    if not integrators.shape[1]:
        return np.zeros(0)
    matrices = operating_point(plant).matrices
    omega = np.abs(solve_modes(matrices, min(len(matrices.a), _MODES_SEARCHED)).omega)
    rate = _TRACKING_FACTOR * (omega[omega > 0].min() if omega.any() else 1.0)
    rate /= max(1.0, np.e * rate * (delay + controller.dt))
    gain = -np.expm1(-rate * controller.dt) if controller.dt else rate
    return gain * integrators @ np.linalg.pinv(controller.C @ integrators, rcond=_OUTPUT_RANK_TOLERANCE)


def actuator_table(plant: Plant, hardware: Hardware) -> Actuators:
    """Each actuator's limits. A force limit on a rest length becomes the strains at which it gives way."""
    count = len(plant.actuators)
    limited = any(getattr(hardware, key) is not None for key in ("stroke", "rate", "force", "bandwidth"))
    limits = np.zeros((count, LIMITS))
    if limited:
        stroke, rate, force = (
            per_signal(plant, getattr(hardware, key), plant.actuators, f"A {key} limit", UNLIMITED)
            for key in ("stroke", "rate", "force")
        )
        strains, terms = np.zeros((count, 3)), {term: k for k, term in enumerate(input_terms(plant))}
        sums = [signal for signal in signal_maps(plant).inputs if isinstance(signal, Combination)]
        for j, signal in enumerate(signals_of(plant, plant.actuators)):
            if KINDS[signal.kind].unit == "N":
                stroke[j] = min(stroke[j], force[j])
            elif INPUT_KINDS[signal.kind].action == REST_LENGTH and force[j] < UNLIMITED:
                alone = _lone_winch(signal, sums)
                strains[j] = *_limit_strains(plant, alone.at, force[j]), terms[alone]
        limits[:] = np.column_stack(
            [stroke, rate, np.nan_to_num(lag_rates(plant, hardware), posinf=0.0), strains]
        )
    return Actuators(limited, limits.ravel(), zeros(3 * count), zeros(4 * count))


def switch_table(control: Control, actuators: Actuators) -> Switches:
    """The actuators whose switches may fall between breakpoints, or which an ideal rate limit would mistime.

    A continuous law makes its own if it is not linear, and a delay moves those of its inputs off the breakpoints.
    """
    limits = actuators.limits.reshape(-1, LIMITS)
    searched = actuators.limited & (limits[:, RATE] < UNLIMITED) & (limits[:, BANDWIDTH] == 0)
    searched[control.driven] |= not control.sampled and (control.delay > 0 or not control.linear)
    return Switches(
        index_array(np.flatnonzero(searched)),
        np.zeros(switches.SIGNALS * switches.ENTRIES * np.count_nonzero(searched)),
        np.zeros(switches.MEMORY),
    )


def _lone_winch(signal: AnySignal, sums: list[Combination]) -> Signal:
    """A rest-length actuator with a force limit, which must have its member to itself."""
    for own in sums:
        if own == signal or signal in terms_of([own]):
            raise InputError(
                f"The force limit on {signal.name} is not modelled, since {own.name!r} is a sum of rest lengths. "
                "Give the hardware's force by name for the other actuators, and require a max_tension instead."
            )
    return built_in(signal)


def _limit_strains(plant: Plant, member: int, force: float) -> tuple[float, float]:
    """The least and the greatest strain at which a member's force is within this limit."""
    structure, at_rest = plant.structure, plant.equilibrium.tensions[member]
    if abs(at_rest) >= force:
        raise InputError(
            f"{structure.member_name(member)} carries {at_rest:.4g} N at rest, so its actuator cannot hold it "
            f"with a force limit of {force:.4g} N. Raise that."
        )
    group = next(members for members in structure.members if member <= structure.groups[members.group][-1])
    most = min(float(group.material.strain_at(force / structure.areas[member])), _MAX_STRAIN)
    return -_MAX_COMPRESSION if structure.goes_slack[member] else -min(most, _MAX_COMPRESSION), most
