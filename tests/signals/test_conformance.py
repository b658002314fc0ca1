"""What every kind of signal must meet: its linear map against differences, and the time loop against NumPy."""

from functools import cache

import control
import numpy as np
import pytest
from scipy import signal
from structures import DAMPINGS, ELEMENT_SAMPLES, NONLINEAR_SAMPLES, oscillator, random_structure

import tsgctrl as tsg
from tsgctrl.models.access import output_maps
from tsgctrl.signals.kind import Scales
from tsgctrl.signals.names import Signal, expand, kind_of
from tsgctrl.signals.table import INPUT_KINDS, KINDS, OUTPUT_KINDS

LINEARIZABLE = [name for name in ELEMENT_SAMPLES if name != "plastic"]  # The NumPy model holds no history.
SAMPLES = [*LINEARIZABLE, *NONLINEAR_SAMPLES]


def names_of(kind, rest):
    """The signal at every site that can have one."""
    site = KINDS[kind].site
    sites = [k for k in range(site.size(rest.structure)) if not site.obstacle(rest, k, "")]
    places = [(k % 3, k // 3 if site.noun else -1) if site.has_axis else (-1, k) for k in sites]
    titles = list(site.sets(rest.structure))
    return [Signal(kind, axis, at, titles[at] if site.is_whole_set else "").name for axis, at in places]


@cache
def plant_of(sample):
    rest = tsg.equilibrium((ELEMENT_SAMPLES | NONLINEAR_SAMPLES)[sample]())
    inputs, outputs = (
        [name for kind in kinds for name in names_of(kind, rest)] for kinds in (INPUT_KINDS, OUTPUT_KINDS)
    )
    return tsg.Plant(rest, disturbances=inputs, outputs=outputs)


def of_kind(kind, names):
    return np.array([kind_of(name, None).name == kind for name in names])


@cache
def derivatives(sample):
    """``[[A, B], [C, D]]`` of the linear model, and by central differences of the NumPy model."""
    plant = plant_of(sample)
    linear, system = plant.linearize().state_space(), plant.nonlinear_system()
    sizes = Scales(length=1e-6, speed=1e-3, acceleration=1e-2, force=1e-2)
    states = linear.nstates  # Any others are the slips on a floor, which stay at zero.
    slips = np.zeros(system.nstates - states)
    steps = [
        kind_of(name, None).scale(sizes, plant.equilibrium)
        for name in (*linear.state_labels, *plant.input_labels)
    ]

    def both(point):
        x, u = np.r_[point[:states], slips], point[states:]
        return np.r_[system.dynamics(0, x, u)[:states], system.output(0, x, u)]

    changes = np.array([both(step) - both(-step) for step in np.diag(steps)]).T / 2
    return np.block([[linear.A, linear.B], [linear.C, linear.D]]) * steps, changes, states


@pytest.mark.parametrize("sample", LINEARIZABLE)
@pytest.mark.parametrize("kind", OUTPUT_KINDS)
def test_an_outputs_linear_map_is_the_derivative_of_its_value(kind, sample):
    (linear, differenced, states), plant = derivatives(sample), plant_of(sample)
    rows = states + np.flatnonzero(of_kind(kind, plant.output_labels))
    if not len(rows):
        return assert_in_some_sample(kind)
    assert 0 < np.abs(differenced[rows]).max() > 1e6 * np.abs(linear[rows] - differenced[rows]).max()
    if not OUTPUT_KINDS[
        kind
    ].shows_fast_modes:  # It must then be a motion itself, and no rate or deformation.
        read = output_maps(plant, np.array(plant.output_labels)[rows - states].tolist())
        assert not (read.vel.nnz or read.accel.nnz) and abs(read.disp).sum() == abs(read.disp.sum())


@pytest.mark.parametrize("sample", LINEARIZABLE)
@pytest.mark.parametrize("kind", INPUT_KINDS)
def test_an_inputs_linear_map_is_the_derivative_of_its_value(kind, sample):
    (linear, differenced, states), plant = derivatives(sample), plant_of(sample)
    columns = states + np.flatnonzero(of_kind(kind, plant.input_labels))
    if not len(columns):
        return assert_in_some_sample(kind)
    assert 0 < np.abs(differenced[:, columns]).max() > 1e6 * np.abs((linear - differenced)[:, columns]).max()


def assert_in_some_sample(kind):
    assert any(names_of(kind, plant_of(sample).equilibrium) for sample in SAMPLES)


@pytest.mark.parametrize("sample", SAMPLES)
@pytest.mark.parametrize("driven", INPUT_KINDS)
def test_the_time_loop_reads_and_drives_as_the_numpy_model_does(driven, sample):
    plant, rng = plant_of(sample), np.random.default_rng(0)
    rest, system, sizes = plant.equilibrium, plant.nonlinear_system(), Scales(0.02, 1.0, 30.0, 500.0)
    moving = [name for name in system.state_labels if not name.startswith("slip")]
    x, u = (
        rng.normal(0, [kind_of(name, None).scale(sizes, rest) for name in names])
        for names in (moving, plant.input_labels)
    )
    u *= of_kind(driven, plant.input_labels)
    initial, inputs = (
        dict(zip(moving, x, strict=True)),
        dict(zip(plant.input_labels, u, strict=True)),
    )
    x = np.pad(x, (0, system.nstates - len(x)))
    run, expected = tsg.simulate(plant, [0, 1e-6], inputs, initial=initial, step=1e-6), system.output(0, x, u)
    found = np.array([run[name][0] for name in plant.output_labels])
    for own in (of_kind(kind, plant.output_labels) for kind in OUTPUT_KINDS):
        assert found[own] == pytest.approx(
            expected[own], rel=0, abs=1e-11 * np.abs(expected[own]).max(initial=0)
        )


@pytest.mark.parametrize("kind", INPUT_KINDS)
def test_the_work_of_an_input_closes_the_energy_balance(kind):
    plant = next(plant for plant in map(plant_of, SAMPLES) if of_kind(kind, plant.input_labels).any())
    size, rng = KINDS[kind].scale(Scales(1e-3, 0.1, 5.0, 100.0), plant.equilibrium), np.random.default_rng(0)
    inputs = {name: [0, *rng.normal(0, size, 2)] for name in names_of(kind, plant.equilibrium)}
    is_passive = kind == "damper_command"  # It does no work, and acts only in motion.
    initial = {"vel": rng.normal(0, 1, plant.equilibrium.nodes.shape) * ~plant.equilibrium.fixed * is_passive}
    energy = tsg.simulate(plant, [0, 0.01, 0.02], inputs, initial=initial, step=2e-6).energy
    assert energy.error < 1e-5 and is_passive != (
        np.abs(energy.disturbances).max() > 0.1 * np.abs(energy).max()
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_name_parses_back_to_its_kind_and_site(kind):
    rest = next(plant.equilibrium for plant in map(plant_of, SAMPLES) if names_of(kind, plant.equilibrium))
    names = names_of(kind, rest)
    assert [each.name for each in expand(tsg.Plant(rest), [name.upper() for name in names])] == names
    assert kind_of(f"ref_{names[0]}", None) is KINDS[kind] and KINDS[kind].unit and KINDS[kind].title


@pytest.mark.parametrize("linear", [False, True])
def test_strain_counts_from_the_present_rest_length(linear):
    plant = tsg.Plant(
        tsg.equilibrium(oscillator(force=200.0)), ["rest_length[0]"], outputs=["strain[spring]"]
    )
    times, change, rest = np.linspace(0, 0.5, 101), 1e-2, 1 / (1 + 200 / 800)
    run = tsg.simulate(plant.linearize() if linear else plant, times, {"rest_length[0]": change})
    # The load holds the strain of a quarter on average, and the step in rest length starts a swing about that.
    after = rest if linear else rest + change
    expected = -change / (rest * after) * np.cos(np.sqrt(800 / after / 2) * times)
    assert run["strain[0]"] == pytest.approx(expected, abs=1e-3 * change)


def test_strain_keeps_what_yielding_leaves_and_survives_a_file(tmp_path):
    steel = tsg.Material(0.0, 800.0, yield_stress=8.0, hardening_modulus=0.0)
    plant = tsg.Plant(oscillator(material=steel, damping=tsg.Damping(mass=1e-9)), outputs=["strain[0]"])
    run = tsg.simulate(plant, np.linspace(0, 1, 501), initial={"vel_x[1]": 1.0})
    # The kinetic energy, less the elastic, goes into yielding.
    peak = 0.01 + (0.5 * 2.0 - 0.5 * 8.0 * 0.01) / 8.0
    assert run.peak("strain[0]") == pytest.approx(peak, rel=1e-3)
    assert run["strain[0]"][250:].min() == pytest.approx(peak - 0.02, rel=2e-3)
    tsg.save(run, tmp_path / "run.csv")
    assert tsg.load_run(tmp_path / "run.csv").outputs["strain[0]"] == pytest.approx(run["strain[0]"])


def test_a_controller_that_reads_strain_acts_as_one_that_reads_tension():
    rest = tsg.equilibrium(random_structure(2, damping=DAMPINGS["modal"]))
    plant = tsg.Plant(rest, ["rest_length[19]"], ["ground_x"], outputs=["disp_x[6]"])
    runs = [
        tsg.simulate(plant, np.linspace(0, 0.1, 21), {"ground_x": 5.0}, law, step=1e-5)
        for name, gain in (("strain[19]", 0.9), ("tension[19]", 0.9 / (1e8 * 3e-5)))
        for law in [control.ss([], [], [], [[gain]], inputs=[name], outputs=["rest_length[19]"])]
    ]
    commands = [run["rest_length[19]"] for run in runs]
    assert (
        commands[0] == pytest.approx(commands[1], abs=1e-7 * np.abs(commands[1]).max()) and commands[1].any()
    )


@pytest.mark.parametrize("kind", OUTPUT_KINDS)
def test_a_controller_reads_the_present_value(kind):
    rest = next(plant.equilibrium for plant in map(plant_of, SAMPLES) if names_of(kind, plant.equilibrium))
    name = "contact_z[2]" if kind == "contact" else names_of(kind, rest)[-1]  # The last node is in the air.
    actuator = names_of("force", rest)[rest.a[-1]]
    plant, sizes = tsg.Plant(rest, [actuator], outputs=[name]), Scales(0.02, 1.0, 30.0, 500.0)
    gain = 1.0 / KINDS[kind].scale(sizes, rest)
    law = control.ss([], [], [], [[gain]], inputs=[name], outputs=[actuator])
    disp, vel = np.random.default_rng(0).normal(0, 0.01, (2, *rest.nodes.shape)) * ~rest.fixed
    run = tsg.simulate(plant, [0, 1e-3, 2e-3], None, law, initial={"disp": disp, "vel": vel}, step=1e-4)
    assert run[actuator].any() and run[actuator] == pytest.approx(gain * run[name], rel=1e-8)


def test_a_stiff_bars_strain_is_resolved_beside_a_soft_pads():
    structure = tsg.Structure(
        [[0, 0], [10, 0], [10.01, 0]],
        [
            tsg.Members("bar", "bar", tsg.Material(0.0, 2e9), [[0, 1]], 1.0),
            tsg.Members("pad", "bar", tsg.Material(0.0, 2e3), [[1, 2]], 1.0, second_moment=1.0),
        ],
        supports=[([0], "xy"), ([1, 2], "y")],
        masses=[([1], 10.0), ([2], 100.0)],
        damping=tsg.Damping(mass=2.0),
    )
    plant = tsg.Plant(structure, ["force_x[2]"], ["force_x[1]"], outputs=["strain[0]", "strain[1]"])
    law = control.ss([], [], [], [[-500.0]], inputs=["vel_x[2]"], outputs=["force_x[2]"])
    times, fine = np.linspace(0, 1, 201), np.linspace(0, 1, 50001)
    run = tsg.simulate(plant, times, {"force_x[1]": 100.0, "force_x[2]": np.minimum(100 * times, 50)}, law)
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [-2.002e7, 2e4, -2, 0], [2e3, -2e3, 0, -7]]
    chain = A, [[0, 0], [0, 0], [0.1, 0], [0, 0.01]], [[0.1, 0, 0, 0]], [[0, 0]]
    exact = signal.lsim(chain, np.c_[np.full(len(fine), 100.0), np.minimum(100 * fine, 50)], fine)[1]
    assert run.peak("strain[0]") == pytest.approx(exact.max(), rel=3e-3)
