"""Discretisation against closed forms, SciPy and quadrature."""

import numpy as np
import pytest
from scipy import integrate, linalg, signal
from systems import random_system, response, system_of

import tsgctrl as tsg
from tsgctrl.lti import sampling
from tsgctrl.lti.lyapunov import finite_gramian


def matrices(system):
    return np.block([[system.A, system.B], [system.C, system.D]])


def test_tustin_has_the_state_scaling_of_scipy():
    system = random_system(0, 5, 2, 3)
    expected = signal.cont2discrete((system.A, system.B, system.C, system.D), 0.03, "bilinear")
    np.testing.assert_allclose(matrices(sampling.tustin(system, 0.03)), matrices(system_of(*expected)), 1e-13)


def test_symmetric_tustin_keeps_the_gramian_and_has_an_inverse():
    system, z = random_system(1), np.exp(0.7j)
    mapped = sampling.tustin(system, 0.1, symmetric=True)
    np.testing.assert_allclose(response(mapped, z), response(system, 20 * (z - 1) / (z + 1)))
    np.testing.assert_allclose(
        linalg.solve_discrete_lyapunov(mapped.A, mapped.B @ mapped.B.T),
        linalg.solve_continuous_lyapunov(system.A, -system.B @ system.B.T),
    )
    np.testing.assert_allclose(matrices(sampling.inverse_tustin(mapped)), matrices(system))


@pytest.mark.parametrize(("omega", "unit"), [(3.0, 1.0), (1e7, 1.0), (3.0, 1e30)])
def test_holds_of_an_oscillator_in_any_units(omega, unit):
    A, B = np.array([[0, 1], [-(omega**2), 0]]), np.array([[0, 0], [unit * omega**2, 0]])
    cos, sin = np.cos(2.0), np.sin(2.0)
    state = [[cos, sin / omega], [-omega * sin, cos]]
    level = unit * np.array([[1 - cos, 0], [omega * sin, 0]])
    ramp = unit * np.array([[1 - sin / 2, 0], [omega * (1 - cos) / 2, 0]])
    found = *sampling.zoh(A, B, 2 / omega), *sampling.hold(A, B, 1)(2 / omega)
    np.testing.assert_allclose(found, [state, level, state, level, ramp], rtol=1e-13)


def test_the_sampled_cost_matches_quadrature():
    system, root = random_system(2), np.random.default_rng(0).normal(size=(6, 6))
    F = np.block([[system.A, system.B], [np.zeros((2, 6))]])
    expected = integrate.quad_vec(lambda t: linalg.expm(F.T * t) @ root @ root.T @ linalg.expm(F * t), 0, 1.5)
    np.testing.assert_allclose(sampling.sampled_cost(system.A, system.B, root @ root.T, 1.5), expected[0])


def test_van_loans_integral_does_not_overflow_on_a_fast_stable_mode():
    rates = np.array([1.0, 1e6])
    sums = rates[:, None] + rates
    np.testing.assert_allclose(
        finite_gramian(-np.diag(rates), np.ones((2, 1)), 2.0), -np.expm1(-2 * sums) / sums
    )


def test_van_loans_integral_of_nothing_is_zero_and_of_an_explosion_is_refused():
    assert not sampling.sampled_cost(np.eye(1), np.eye(1), np.zeros((2, 2)), 1.0).any()
    with pytest.raises(tsg.SolverError, match="grows past any number"):
        sampling.sampled_cost(1e4 * np.eye(1), np.eye(1), np.eye(2), 1.0)


@pytest.mark.parametrize("delay", [0.0, 0.03, 0.1, 0.25, 0.1 * 3])
def test_the_step_response_behind_a_delay_is_exact(delay):
    system = sampling.sampled_with_delay(system_of(-2, 2, 1, 0.5), 0.1, delay)
    assert len(system.A) == 2 + np.floor(round(delay / 0.1, 6))
    found = signal.dlsim((system.A, system.B, system.C, system.D, 0.1), np.ones(8))[1][:, 0]
    since = np.round(0.1 * np.arange(8) - delay, 12)
    np.testing.assert_allclose(found, np.where(since > 0, 1.5 - np.exp(-2 * since), 0.0), atol=1e-14)


def test_a_command_that_acts_for_an_instant_keeps_its_digits():
    system = sampling.sampled_with_delay(system_of(-1, 1, 1, 0), 1.0, 1e-8)
    assert system.A[0, 1] == pytest.approx(np.exp(-1) * np.expm1(1e-8), rel=1e-13, abs=0)
