"""What the compiled loop promises: vector instructions, no denormals, and the same result on two threads."""

import platform

import control
import numba
import numpy as np
import pytest
from scipy.sparse.linalg import spsolve
from structures import oscillator, truss

import tsgctrl as tsg
from tsgctrl.elements.member_kernels import add_own_forces
from tsgctrl.simulation import second_thread
from tsgctrl.simulation.compiled import CompiledModel
from tsgctrl.simulation.job import job_of


def test_the_member_loop_takes_square_roots_and_quotients_in_vectors():
    @numba.njit(_nrt=False)
    def forces(members, mesh, state, result):
        return add_own_forces(members, mesh, state, result, 0, 1)

    loop = CompiledModel(job_of(tsg.Plant(truss()), [0, 1], None, None, None, None, None)).loop
    forces(loop.elements[0], loop.mesh, loop.state.trial, loop.inputs.forces)
    assert loop.elements[0].length[:41] == pytest.approx(truss().lengths)
    if platform.machine() not in ("x86_64", "AMD64"):
        pytest.skip("the instructions are named for x86-64")
    assembly = forces.inspect_asm(forces.signatures[0])
    assert "sqrtpd" in assembly and "divpd" in assembly
    assert "sqrtsd" not in assembly and "divsd" not in assembly


def test_decaying_states_never_turn_denormal():
    plant = tsg.Plant(oscillator(), ["force_x[1]"])
    lag = control.ss([[-100.0]], [[100.0]], [[1.0]], [[0.0]], inputs=["ref_push"], outputs=["force_x[1]"])
    times = np.linspace(0, 10, 1001)
    force = np.abs(
        tsg.simulate(plant, times, {"ref_push": 1.0 * (times < 0.1)}, lag, step=1e-3)["force_x[1]"]
    )
    assert force[-1] == 0 and force[force > 0].min() > np.finfo(float).tiny


@pytest.fixture(scope="module")
def large():
    grid = tsg.shapes.grid(26).replace(damping=tsg.Damping(mass=1.0, stiffness=1e-6))
    return tsg.Plant(grid, disturbances=["force_z[centre]"], outputs=["accel_z[top]", "accel_z[bottom]"])


def test_the_split_mass_solve_is_the_inverse_of_the_mass_matrix(large):
    run, matrices = (
        tsg.simulate(large, [0, 1e-4], {"force_z[centre]": 1.0}, step=1e-4),
        tsg.matrices(large.structure),
    )
    expected = np.zeros(large.structure.nodes.size)
    expected[matrices.a] = spsolve(
        matrices.M_aa.tocsc(), 1.0 * (matrices.a == 3 * large.structure.node_sets["centre"][0] + 2)
    )
    assert np.abs(np.array(list(run.outputs.values()))[:, 0] - expected[2::3]).max() < 1e-10 * expected.max()
    assert (run.nodes, run.tensions) == (None, None)


def test_a_second_thread_changes_no_bit(large, monkeypatch):
    def simulated():
        run = tsg.simulate(large, np.linspace(0, 0.1, 5), {"force_z[centre]": 1e4}, step=2e-4)
        return np.array([*run.outputs.values(), *run.energy])

    alone = simulated()
    monkeypatch.setattr(second_thread.SecondThread, "__enter__", lambda self: self.start() or self)
    monkeypatch.setattr(second_thread.SecondThread, "record_slice", lambda *arguments: None)
    assert np.array_equal(simulated(), alone)
