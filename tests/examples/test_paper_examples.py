"""The paper's three examples, against its values and independent integrations."""

import runpy

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from structures import EXAMPLES

import tsgctrl as tsg


def run_example(name):
    return runpy.run_path(str(EXAMPLES / f"paper_{name}.py"))


def test_the_pendulum_follows_the_rigid_body_equations():
    def rates(t, state):
        first, second, w1, w2 = state
        c, s = np.cos(first - second), np.sin(first - second)
        right = -3 * w2**2 * s - 9 * 9.8 * np.sin(first), 3 * w1**2 * s - 3 * 9.8 * np.sin(second)
        return w1, w2, *np.linalg.solve([[8, 3 * c], [3 * c, 2]], right)

    run = run_example("pendulum")["run"]
    angles = solve_ivp(
        rates, (0, 5), [np.pi / 4, np.pi / 4, 0, 0], "DOP853", run.time, rtol=1e-11, atol=1e-12
    ).y[:2]
    rigid = np.stack([np.sin(angles).cumsum(axis=0).T, -np.cos(angles).cumsum(axis=0).T], axis=2)
    assert np.abs(run.nodes[:, 1:, :2] - rigid).max() < 1e-4
    assert run.peak("length[bars]") < 3e-6


def test_the_truss_in_three_materials():
    found = run_example("truss")
    assert found["modes"].frequencies == pytest.approx([8.9734, 45.6159, 86.3678, 106.0784], abs=5e-5)
    references = {
        "linear": (0.27393, -0.26828, 1e-3),
        "multilinear": (1.294, -0.509, 1e-2),
        "plastic": (1.30158, -1.24183, 1e-3),
    }
    for name, (peak, halfway, share) in references.items():
        run = found["runs"][name]
        assert (run.peak("disp_y[21]"), run["disp_y[21]"][500]) == pytest.approx(
            (peak, halfway), abs=share * peak
        )


@pytest.mark.parametrize("slack", [False, True])
def test_the_tower_follows_the_papers_equation_with_moving_supports(slack):
    found = run_example("tower")
    assert found["modes"].frequencies == pytest.approx([0.0766, 0.1379, 0.2062, 0.2062], abs=5e-5)
    tower, run, w = found["tower"], found["runs"][slack], 4 * np.pi
    parts = tsg.matrices(tower)
    C, M, along_x = parts.C.toarray(), parts.M.toarray()[::3, ::3], np.tile([1.0, 0, 0], (3, 1))
    stiffness = tower.areas * np.where(tower.is_string, 7.6e10, 2.06e11)

    def rates(t, state):  # in the fixed frame, where the paper works
        vectors = C @ np.vstack([tower.nodes[:3] + 5 * np.sin(w * t) * along_x, state[:18].reshape(6, 3)])
        lengths = np.linalg.norm(vectors, axis=1)
        forces = stiffness * (lengths / tower.rest_lengths - 1)
        forces = np.where(tower.is_string & slack, np.maximum(forces, 0), forces)
        right = (
            -(C.T @ (vectors * (forces / lengths)[:, None]))[3:]
            + 5 * w**2 * np.sin(w * t) * M[3:, :3] @ along_x
        )
        return np.r_[state[18:], np.linalg.solve(M[3:, 3:], right).ravel()]

    jolted = -5 * w * np.linalg.solve(M[3:, 3:], M[3:, :3] @ along_x)
    solved = solve_ivp(
        rates, (0, 1), np.r_[tower.nodes[3:].ravel(), jolted.ravel()], "DOP853", run.time, rtol=1e-9
    )
    expected = solved.y[12] - tower.nodes[7, 0] - 5 * np.sin(w * run.time)
    assert np.abs(run["disp_x[7]"] - expected).max() < 1e-3 * np.abs(expected).max()
    assert (run.min_tensions[6:].min() == 0) == slack
