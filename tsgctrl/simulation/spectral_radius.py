"""The fastest rate of the closed loop, which limits the step of an explicit method."""

import numpy as np

from ..common.lanes import zeros
from ..elements.catalogue import ELEMENTS
from ..elements.integrator import STEP
from ..lti.realization import static_system
from ..mechanics.modes import highest_omega
from .compiled import CompiledModel
from .controls import echoes_grow
from .kernels import layout as at
from .kernels.explicit import POWER_METHOD, advance_explicit

# The iterations of the power method, of which the first half is discarded. The estimate need only be good to
# within the planner's margins on the stability limits, and each iteration costs one evaluation.
_ITERATIONS = 48
# The most that the finite difference moves a node, as a fraction of the shortest member. It is a little above the
# square root of machine epsilon, where round-off and nonlinearity are both small.
_PERTURBATION = 1e-7
# This floor, in 1/s, keeps the step limits finite where nothing is stiff. It is below any real rate.
_LEAST_RATE = 1e-30


def spectral_radius(compiled: CompiledModel) -> float:
    """The largest magnitude of an eigenvalue of the loop, in 1/s, with every string taut and every limit lifted.

    This is the power method [1]_ on the Jacobian of the rates at the initial state, with products taken by
    finite differences and measured in a mass-weighted norm. The dominant eigenvalues are usually a complex
    pair, for which the growth of a single iteration oscillates, so the result is the geometric mean over many.

    A continuous controller takes part if it has a linearization. Any other may have a jump, which has no rate.
    Behind a delay it acts within a step only in part, so the larger radius counts: with it or without it.

    References
    ----------
    .. [1] G. H. Golub and C. F. Van Loan, "Matrix Computations", 4th ed., Johns Hopkins University Press, 2013.
    """
    wiring = compiled.job.wiring
    acts = wiring.closed and wiring.linear is not None and not echoes_grow(compiled.job.plant, wiring)
    radius = _radius(compiled, with_controller=acts)
    return (
        max(radius, _radius(compiled, with_controller=False)) if acts and wiring.continuous_delay else radius
    )


def _radius(compiled: CompiledModel, *, with_controller: bool) -> float:
    """The spectral radius with the controller acting at once, or with its commands held."""
    compiled.reset()
    loop, numbering, state = compiled.loop, compiled.numbering, compiled.job.plant.equilibrium
    mesh, control, size = loop.mesh, loop.control, len(loop.state.trial)
    limits = loop.actuators.limits.copy().reshape(-1, at.LIMITS)
    limits[:, [at.STROKE, at.RATE]], limits[:, at.MOST_STRAIN] = at.UNLIMITED, 0.0
    stiff = loop._replace(
        elements=tuple(
            element.stiffest(tables, state, numbering)
            for element, tables in zip(ELEMENTS, loop.elements, strict=True)
        ),
        control=control._replace(active=with_controller and not control.sampled, delay=0.0),
        actuators=loop.actuators._replace(limits=limits.ravel()),
    )
    omega, root_mass = highest_omega(state), np.sqrt(mesh.masses) * mesh.free
    scratch = zeros(3 * size)
    direction, weights, _ = scratch.reshape(3, -1)
    weights[: 2 * len(root_mass)] = np.r_[omega * root_mass, root_mass] / (
        _PERTURBATION * state.lengths.min() * omega * root_mass[root_mass > 0].min()
    )
    np.divide(np.random.default_rng(0).standard_normal(size), weights, out=direction, where=weights > 0)
    log, loop.state.clock[STEP] = compiled.new_log(1), 1.0
    advance_explicit(stiff, log, POWER_METHOD, scratch, _ITERATIONS)
    compiled.raise_failure()
    growth = log.trace[_ITERATIONS // 2 : _ITERATIONS]
    rate = np.exp(np.log(growth).mean()) if (growth > 0).all() else 0.0
    # The norm covers the structure's states only, so the rates of the controller and the lags are taken
    # separately.
    controller = compiled.job.wiring.linear or static_system(np.zeros((0, 0)), (), (), 0.0)
    controller_rate = (
        np.abs(np.linalg.eigvals(controller.A)).max() if len(controller.A) and not controller.dt else 0.0
    )
    antiwindup_rate = (
        np.abs(control.antiwindup.reshape(len(controller.A), -1) @ controller.C).max()
        if len(control.antiwindup)
        else 0.0
    )
    return float(
        max(
            rate,
            controller_rate,
            antiwindup_rate * (not controller.dt),
            limits[:, at.BANDWIDTH].max(initial=0.0),
            _LEAST_RATE,
        )
    )
