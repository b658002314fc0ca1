"""What every force element must meet: tangents against differences, kernels against NumPy, and energy."""

from dataclasses import replace
from functools import cache

import numba
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from structures import ELEMENT_SAMPLES, NONLINEAR_SAMPLES, oscillator

import tsgctrl as tsg
from tsgctrl.elements.catalogue import ELEMENTS
from tsgctrl.elements.element import ElasticElement
from tsgctrl.elements.floor import grips_of
from tsgctrl.models.access import operating_point
from tsgctrl.simulation.compiled import CompiledModel
from tsgctrl.simulation.job import job_of
from tsgctrl.simulation.newton import empty_matrix
from tsgctrl.simulation.spectral_radius import spectral_radius
from tsgctrl.structure.structure import cables_of

SAMPLES = ELEMENT_SAMPLES | NONLINEAR_SAMPLES


@cache
def plant_of(sample):
    return tsg.Plant(tsg.equilibrium(SAMPLES[sample]()), outputs=["disp_x[6]", "vel_z[4]"])


def cases(wanted=lambda element: True, samples=SAMPLES):
    """Each such element, with each sample that holds it."""
    pairs = [(e, name) for name, build in samples.items() for e in ELEMENTS if wanted(e) and e.is_in(build())]
    return pytest.mark.parametrize(
        ("element", "sample"), pairs, ids=[f"{type(e).__name__}-{n}" for e, n in pairs]
    )


def elastic(element):
    return isinstance(element, ElasticElement)


def displaced(state, disp):
    return replace(state, nodes=state.nodes + np.reshape(disp, (-1, 3)))


def differences(function, size, step):
    return np.array([function(e * step) - function(-e * step) for e in np.eye(size)]).T / (2 * step)


def assert_close(found, expected, share):
    assert np.abs(np.subtract(found, expected)).max() <= share * np.abs(expected).max()


class Moving:
    """A sample far from rest, with strings slack and bars past their kinks, in NumPy and in the time loop."""

    def __init__(self, plant):
        self.point, self.rest = operating_point(plant), plant.equilibrium
        disp, vel = np.random.default_rng(1).normal(0, [[[0.02]], [[3.0]]], (2, *self.rest.nodes.shape))
        paid_out = self.rest.rest_lengths.copy()
        paid_out[-1] *= 1.5
        self.now, self.vel = replace(displaced(self.rest, disp), rest_lengths=paid_out), vel.ravel()
        self.now = replace(
            self.now, grips=grips_of(self.now)
        )  # Friction has a potential only at given limits.
        self.compiled = CompiledModel(job_of(plant, [0, 1], None, None, None, None, None))
        self.compiled.reset()
        self.loop, numbering = self.compiled.loop, self.compiled.numbering
        self.loop.state.trial[: 8 * numbering.nodes] = np.r_[
            numbering.on_nodes(disp), numbering.on_nodes(vel)
        ]
        buffer = self.compiled.buffer
        buffer.values[buffer.entries("rest_length", np.arange(len(paid_out)))] = self.now.cable_rest_lengths
        for element in ELEMENTS:  # One may read what another works out.
            self.kernel_forces(element)

    def call(self, element, kernel, *arguments):
        tables = self.loop.elements[ELEMENTS.index(element)]
        return from_python(getattr(element.kernels, kernel))(
            tables, self.loop.mesh, self.loop.state.trial, *arguments
        )

    def kernel_forces(self, element, halves=1):
        forces = np.zeros(4 * self.loop.mesh.nodes)
        power = sum(self.call(element, "add_forces", forces, half, halves) for half in range(halves))
        return -forces[self.compiled.numbering.slots], power

    def kernel_tangent(self, element, tau):
        """The matrix on the free coordinates, from its blocks, with the cables' own unknowns eliminated."""
        blocks, mesh = empty_matrix(self.compiled), self.loop.mesh
        moving = len(blocks.starts) - 1
        self.call(element, "add_tangent", blocks, tau)
        matrix = np.zeros((moving, 4, moving, 4))
        for column in range(moving):
            matrix[column, :, column, :3] = blocks.diagonal.reshape(-1, 3, 4)[column].T
            for at in range(blocks.starts[column], blocks.starts[column + 1]):
                matrix[blocks.rows[at], :, column, :3] = blocks.lower.reshape(-1, 3, 4)[at].T
                matrix[column, :, blocks.rows[at]] = matrix[blocks.rows[at], :, column].T
        slots = self.compiled.numbering.slots[self.rest.a]
        slots, hubs = 4 * mesh.vertices[slots // 4] + slots % 4, 4 * mesh.hubs
        matrix = matrix.reshape(4 * moving, -1)
        coupling = matrix[np.ix_(hubs, slots)]
        return (
            matrix[np.ix_(slots, slots)] - coupling.T @ np.linalg.pinv(matrix[np.ix_(hubs, hubs)]) @ coupling
        )


@cache
def from_python(kernel):
    return numba.njit(_nrt=False)(lambda *arguments: kernel(*arguments))


def damping_matrix(element, point):
    terms, size = element.linear_damping(point.state, point.damping.coefficients), point.state.nodes.size
    matrix = terms.mass * point.matrices.M.toarray() + (0 if terms.matrix is None else terms.matrix.toarray())
    if terms.stiffness:
        matrix += terms.stiffness * element.tangent(point.state, point.state.tensions).toarray()
    shapes, rates = terms.modal or (np.zeros((size, 0)), np.zeros(0))
    return matrix + shapes * rates @ shapes.T


@pytest.mark.parametrize("element", ELEMENTS, ids=lambda element: type(element).__name__)
def test_every_element_has_a_sample(element):
    assert any(element.is_in(build()) for build in SAMPLES.values())


@cases(elastic)
def test_the_force_and_the_tangent_are_the_derivatives_of_the_energy(element, sample):
    now = Moving(plant_of(sample)).now
    size, tangent = now.nodes.size, element.tangent(now, now.tensions).toarray()
    gradient = differences(lambda step: element.energies(displaced(now, step)).sum(), size, 1e-6)
    assert_close(element.forces(now).ravel(), gradient, 1e-7)
    assert_close(
        tangent, differences(lambda step: element.forces(displaced(now, step)).ravel(), size, 1e-6), 1e-7
    )
    rows, columns = np.nonzero(np.triu(np.abs(tangent).reshape(size // 3, 3, -1, 3).sum(axis=(1, 3)), 1))
    sliding = now.structure.pairs[cables_of(now.structure).segments]
    apart = ~(np.isin(rows, sliding) & np.isin(columns, sliding))
    assert set(zip(rows[apart], columns[apart], strict=True)) <= set(
        map(tuple, np.sort(element.coupled_nodes(now.structure)))
    )
    # A stiffness between two nodes is at most twice that stiffness on each of them alone.
    bound = np.diag(2 * element.stiffness_bound(now, now.tensions).repeat(3))
    assert np.linalg.eigvalsh(bound - tangent).min() > -1e-9 * bound.max()


@cases(samples=ELEMENT_SAMPLES)
def test_the_linear_damping_is_the_derivative_of_the_force_in_motion(element, sample):
    point = operating_point(plant_of(sample))
    rest, size = point.state, point.state.nodes.size

    def force(velocity):
        return element.dynamic_forces(rest, point.damping.coefficients, rest, velocity)

    assert_close(force(np.zeros(size)), element.forces(rest).ravel() if elastic(element) else 0.0, 1e-13)
    assert_close(damping_matrix(element, point), differences(force, size, 1e-3), 1e-7)


@cases()
def test_the_kernel_gives_the_numpy_force_and_its_power(element, sample):
    at = Moving(plant_of(sample))
    assert at.now.slack.any() and not at.now.slack[at.rest.structure.is_string].all()
    damping = at.point.damping.coefficients
    expected = element.dynamic_forces(at.rest, damping, at.now, at.vel)
    viscous = expected - (element.forces(at.now).ravel() if elastic(element) else 0.0)
    left_to_the_loop = element.linear_damping(at.rest, damping).mass * (at.point.matrices.M @ at.vel)
    for halves in (1, 2) if element.allows_two_threads(at.rest, damping) else (1,):
        forces, power = at.kernel_forces(element, halves)
        assert_close(forces + left_to_the_loop, expected, 1e-12)
        assert abs(power - viscous @ at.vel) <= 1e-12 * np.abs(expected) @ np.abs(at.vel)


@cases(elastic)
def test_the_kernel_gives_the_numpy_energy(element, sample):
    at = Moving(plant_of(sample))
    assert at.call(element, "energy") == pytest.approx(element.energies(at.now).sum(), rel=1e-12)


@cases(lambda element: element.kernels.add_tangent is not None)
def test_the_implicit_matrix_has_the_numpy_tangent(element, sample):
    at = Moving(plant_of(sample))
    free, (low, middle, high) = (
        np.ix_(at.rest.a, at.rest.a),
        (at.kernel_tangent(element, t) for t in (-1.0, 0.0, 1.0)),
    )
    if elastic(element):
        assert_close(
            (low + high) / 2 - middle, element.tangent(at.now, at.now.tensions).toarray()[free], 1e-11
        )
    # Newton's iteration needs the damping only roughly. What does not depend on tau is mass, which alpha scales.
    viscous = (high - low) / 2 - at.loop.mesh.alpha * middle
    damping, size = at.point.damping.coefficients, len(at.vel)
    expected = differences(
        lambda step: element.dynamic_forces(at.rest, damping, at.now, at.vel + step), size, 1e-4
    )[free]
    assert np.abs(viscous - expected).max() <= 0.05 * np.abs(expected).max() + 1e-13 * np.abs(high).max()


@pytest.mark.parametrize("element", ELEMENTS, ids=lambda element: type(element).__name__)
def test_tables_have_one_type_and_are_idle_where_the_element_is_absent(element):
    plants = [tsg.Plant(oscillator()), *map(plant_of, SAMPLES)]
    states, k = [Moving(plant) for plant in plants], ELEMENTS.index(element)
    assert len({numba.typeof(at.loop.elements[k]) for at in states}) == 1  # Another would recompile the loop.
    for at in (at for at in states if not element.is_in(at.rest.structure)):
        forces, power = at.kernel_forces(element)
        assert (forces.any(), power, element.cost(at.loop.elements[k])) == (False, 0.0, 0.0)


@pytest.mark.parametrize("method", ["rk4", "bathe"])
@pytest.mark.parametrize("sample", SAMPLES)
def test_a_run_keeps_its_energy_and_follows_the_numpy_model(sample, method):
    plant, times = plant_of(sample), np.linspace(0, 0.01, 11)
    rest = plant.equilibrium
    vel = np.random.default_rng(2).normal(0, 4.0, rest.nodes.shape) * ~rest.fixed
    run = tsg.simulate(plant, times, initial={"vel": vel}, method=method, step=2e-6)
    assert run.energy.error < 1e-4
    if rest.member_law.plastic.any():
        assert run.energy.plastic[-1] > 0.01 * run.energy.kinetic[0]
        return
    system, start = plant.nonlinear_system(), np.r_[np.zeros(len(rest.a)), vel.ravel()[rest.a]]
    start = np.pad(start, (0, system.nstates - len(start)))
    exact = solve_ivp(
        lambda t, x: system.dynamics(t, x, []), (0, 0.01), start, t_eval=times, rtol=1e-7, atol=1e-10
    )
    assert_close((run.nodes - rest.nodes).reshape(len(times), -1)[:, rest.a], exact.y[: len(rest.a)].T, 1e-4)


@pytest.mark.parametrize("sample", ELEMENT_SAMPLES)
def test_the_fastest_rate_is_that_of_the_linear_model(sample):
    plant = plant_of(sample)
    rate = spectral_radius(CompiledModel(job_of(plant, [0, 1], None, None, None, None, None)))
    assert rate == pytest.approx(np.abs(plant.linearize().poles()).max(), rel=0.1)


def test_the_fastest_rate_counts_a_slack_string_at_its_steepest_slope():
    stiffening = tsg.Material(0.0, points=[[0.1, 10.0], [0.2, 90.0]])
    slack = oscillator(2.0, kind="string", material=stiffening).with_members(rest_length=[1.25])
    rate = spectral_radius(CompiledModel(job_of(tsg.Plant(slack), [0, 1], None, None, None, None, None)))
    assert rate == pytest.approx(np.sqrt(800 / 1.25 / 2.0), rel=0.02)


@pytest.mark.parametrize("sample", SAMPLES)
def test_a_model_file_keeps_every_element(sample, tmp_path):
    tsg.save(structure := SAMPLES[sample](), tmp_path / "model.toml")
    assert tsg.load(tmp_path / "model.toml") == structure
