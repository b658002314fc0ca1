"""The PBH test on systems whose uncontrollable part is known by construction."""

import numpy as np
import pytest
from scipy import linalg, stats

from tsgctrl.lti import pbh
from tsgctrl.lti.poles import decaying
from tsgctrl.lti.sampling import zoh
from tsgctrl.lti.subspaces import unit_columns

CHAIN = np.eye(2, k=1)


def mode(omega, ratio=0.0):
    return omega * np.array([[0, 1], [-1, -2 * ratio]])


def rotated(blocks, B):
    """The system in random orthogonal states, and the rotation to them."""
    rotation = stats.ortho_group.rvs(len(B), random_state=0)
    return rotation @ linalg.block_diag(*blocks) @ rotation.T, rotation @ np.c_[B], rotation


def assert_same_span(found, expected):
    assert found.shape == expected.shape
    assert linalg.subspace_angles(found, expected).max() < 1e-6


@pytest.mark.parametrize("dt", [0.0, 1e-4])
def test_a_stiff_system_loses_only_its_undriven_undamped_mode(dt):
    A, B, rotation = rotated([mode(1), mode(7), mode(30, 0.1), mode(1e4)], [0, 1, 0, 0, 0, 0, 0, 1.0])
    A, B = zoh(A, B, dt) if dt else (A, B)
    assert_same_span(pbh.uncontrollable_subspace(A, unit_columns(B), dt), rotation[:, 2:4])


def test_one_input_cannot_control_the_difference_of_two_equal_modes():
    A, B, rotation = rotated([mode(3), mode(3)], [0, 1, 0, 1.0])
    assert_same_span(pbh.uncontrollable_subspace(A, B), rotation[:, :2] - rotation[:, 2:])


def test_a_free_mass_needs_a_force():
    A, B, rotation = rotated([0.1 * CHAIN, mode(5)], [0, 1, 0, 1.0])
    assert not pbh.uncontrollable_subspace(A, B).size
    assert_same_span(pbh.uncontrollable_subspace(A, rotation[:, [0]] + rotation[:, [3]]), rotation[:, [1]])


@pytest.mark.parametrize(("B", "hidden"), [([0, 0, 0, 1.0], 0), ([0, 1.0, 0, 0], 2), ([0.0] * 4, 4)])
def test_a_defective_undamped_pole_is_tested_along_its_chain(B, hidden):
    A, B, _ = rotated([np.kron(np.eye(2), mode(2)) + np.kron(CHAIN, np.eye(2))], B)
    assert pbh.uncontrollable_subspace(A, B).shape[1] == hidden


def test_unstable_poles_are_tested_on_request():
    A, B, rotation = rotated([2.0, -1.0, 3.0], [0, 0, 1.0])
    assert not pbh.uncontrollable_subspace(A, B).size
    assert_same_span(pbh.uncontrollable_subspace(A, B, growing=True), rotation[:, :1])


def test_design_and_analysis_share_the_threshold_for_an_undamped_mode():
    for ratio, damped in ((1e-8, False), (1e-7, True)):
        A = mode(1.0, ratio)
        assert decaying(linalg.eigvals(A)).all() == damped
        assert bool(pbh.uncontrollable_subspace(A, np.zeros((2, 1))).size) != damped


def test_blocks_are_invariant_and_their_staircases_add_up_to_the_kalman_rank():
    A, B, _ = rotated([mode(1, 0.1), mode(1, 0.1), mode(2, 1.0), CHAIN, -3.0], [0, 1, 0, 1, 0, 1, 0, 1, 0.0])
    rank = 0
    for block in pbh.pole_blocks(A, 1.0):
        np.testing.assert_allclose(A @ block.basis, block.basis @ block.A, atol=1e-12)
        hidden = pbh.cluster_staircase(block.A, B.T @ block.basis, 1e-10, 0.0 if block.pole else 1.0)
        rank += block.copies * (len(block.A) - hidden.shape[1])
    assert rank == np.linalg.matrix_rank([B[:, 0] @ np.linalg.matrix_power(A, k) for k in range(9)], 1e-8)


def test_the_staircase_distrusts_what_follows_from_a_weakly_observed_direction():
    A = 1e-4 * CHAIN
    assert not pbh.cluster_staircase(A, np.array([[1.0, 0]]), 1e-10, 1.0).size
    assert_same_span(pbh.cluster_staircase(A, np.array([[1e-8, 0]]), 1e-10, 1.0), np.eye(2)[:, 1:])
