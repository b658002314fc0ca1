"""Dampers against closed forms, dense matrices, SciPy and OpenSees."""

import runpy

import control
import meshio
import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp
from structures import oscillator

import tsgctrl as tsg
from tsgctrl.common.progress import Progress
from tsgctrl.simulation.job import job_of
from tsgctrl.simulation.nonlinear import simulate_nonlinear

pytestmark = pytest.mark.filterwarnings("ignore:.*has no linearization")
STOREYS = np.full(3, 98.3), np.array([5.16e5, 6.84e5, 6.84e5]), np.array([125.0, 50, 50])  # of Dyke et al.
DRIFTS = np.eye(3) - np.eye(3, k=-1)


def chain(masses, stiffnesses, *dampers):
    count = len(masses)
    springs = tsg.Members(
        "springs",
        "bar",
        tsg.Material(0.0, 10.0),
        [[k, k + 1] for k in range(count)],
        stiffnesses,
        second_moment=1e9,
    )
    return tsg.Structure(
        [[10.0 * k, 0] for k in range(count + 1)],
        [springs],
        supports=[([0], "xy"), (range(1, count + 1), "y")],
        masses=[([k + 1], mass) for k, mass in enumerate(masses)],
        dampers=dampers,
    )


def building(*more):
    return chain(*STOREYS[:2], tsg.Dampers("storeys", [[0, 1], [1, 2], [2, 3]], STOREYS[2]), *more)


def by_scipy(force, times, start, push=lambda t: 0.0):
    """The displacement and the velocity of the oscillator, with this damper force of the time and the velocity."""

    def rates(t, x):
        return x[1], (push(t) - 800 * x[0] - force(t, x[1])) / 2

    return solve_ivp(rates, times[[0, -1]], start, "LSODA", times, rtol=1e-9, atol=1e-11, max_step=5e-4).y


@pytest.mark.parametrize("coefficient", [0.3, 1.2, 8.0])
def test_every_tuned_mass_damper_passes_through_den_hartogs_fixed_points(coefficient):
    ratio = 0.05
    tuned = chain(
        [1.0, ratio], [100.0, 100 * ratio / (1 + ratio) ** 2], tsg.Dampers("d", [[1, 2]], coefficient)
    )
    omega = 10 * np.sqrt((1 + np.array([-1, 1]) * np.sqrt(ratio / (2 + ratio))) / (1 + ratio))
    model = tsg.Plant(tuned, ["force_x[1]"], outputs=["disp_x[1]"]).linearize()
    assert 100 * np.ravel(model.frequency_response(omega).magnitude) == pytest.approx(
        [np.sqrt(41)] * 2, rel=1e-9
    )


def test_the_three_storeys_have_their_dense_model():
    model = tsg.Plant(building(), disturbances=["ground_x"], outputs=["damper_force[storeys]"]).linearize()
    K, C = (DRIFTS.T @ np.diag(values) @ DRIFTS for values in STOREYS[1:])
    system = model.state_space()
    assert sparse.issparse(model.D_aa) and model.D_aa.toarray() == pytest.approx(C, rel=1e-14)
    assert system.A[3:] == pytest.approx(-np.hstack([K, C]) / 98.3, rel=1e-12)
    assert system.C[:, 3:] == pytest.approx(np.diag(STOREYS[2]) @ DRIFTS)
    assert np.sort_complex(model.poles()) == pytest.approx(np.sort_complex(np.linalg.eigvals(system.A)))


@pytest.mark.parametrize("method", ["modal", "balanced"])
def test_a_reduction_states_its_error_beside_a_strong_damper(method):
    structure = chain(np.ones(12), np.full(12, 1e4), tsg.Dampers("d", [[0, 3]], 200.0))
    model = tsg.Plant(structure, ["force_x[12]"], outputs=["disp_x[12]", "damper_force[0]"]).linearize()
    reduced, omega = model.reduce(8, method=method), np.geomspace(1, 1e3, 4000)
    full, small = (each.state_space()(1j * omega) for each in (model, reduced))
    assert reduced.errors == pytest.approx(np.abs(full - small).max(axis=2), rel=0.05)


def test_a_large_model_with_dampers_stays_sparse():
    grid = tsg.shapes.grid(16)
    damped = grid.replace(dampers=[tsg.Dampers("d", grid.pairs[::50], 1e4)])
    D = tsg.Plant(damped).linearize().D_aa
    assert sparse.issparse(D) and 0 < D.nnz <= 36 * len(grid.pairs[::50])


@pytest.mark.parametrize("method", ["rk4", "implicit"])
@pytest.mark.parametrize(("coefficient", "exponent"), [(3.0, 0.3), (6.0, 0.5), (5.0, 1.0), (40.0, 2.0)])
def test_a_power_law_follows_scipy(coefficient, exponent, method):
    damped = oscillator().replace(dampers=[tsg.Dampers("d", [[0, 1]], coefficient, exponent)])
    plant = tsg.Plant(damped, disturbances=["force_x[1]"], outputs=["disp_x[1]", "damper_force[0]"])
    times = np.linspace(0, 1, 201)

    def law(t, v):
        return coefficient * np.abs(v) ** exponent * np.sign(v)

    disp, vel = by_scipy(law, times, [0, 1.0], lambda t: 20 * t)
    run = tsg.simulate(plant, times, {"force_x[1]": 20 * times}, initial={"vel_x[1]": 1.0}, method=method)
    assert run["disp_x[1]"] == pytest.approx(disp, abs=1e-3 * disp.max()) and run.energy.error < 1e-3
    assert run["damper_force[0]"] == pytest.approx(law(times, vel), abs=0.01 * coefficient)


@pytest.mark.parametrize("method", ["rk4", "implicit"])
def test_a_damper_that_all_but_locks_creeps_at_its_own_speed(method):
    damped = oscillator().replace(dampers=[tsg.Dampers("d", [[0, 1]], 100.0, 0.4)])
    plant = tsg.Plant(damped, disturbances=["force_x[1]"], outputs=["disp_x[1]"])
    run = tsg.simulate(plant, [0, 1], {"force_x[1]": 5.0}, method=method)
    # Without inertia, F - k x = c v**0.4, so (F - k x)**-1.5 rises at 1.5 k / c**2.5.
    exact = (5 - (5**-1.5 + 1.5 * 800 / 100**2.5) ** (-1 / 1.5)) / 800
    assert run["disp_x[1]"][-1] == pytest.approx(exact, rel=2e-3)


def test_a_cap_that_binds_beside_a_heavy_mass_passes_nothing():
    """A brace leads to a damper by a node of a gram. The ten tonnes hide the energy that its cap misses."""
    springs = tsg.Members(
        "s", "bar", tsg.Material(0.0, 1.0), [[0, 1], [0, 2], [2, 3]], [4e5, 2e3, 1e4], second_moment=1e9
    )
    braced = tsg.Structure(
        [[x, 0] for x in range(5)],
        [springs],
        supports=[([0, 4], "xy"), ([1, 2, 3], "y")],
        masses=[([1], 1e4), ([2], 10.0), ([3], 1e-3)],
        dampers=[tsg.Dampers("d", [[3, 4]], 50.0, 0.5)],
    )

    def rates(t, x):  # with a massless brace end
        force = 1e4 * (x[0] - x[2])
        return x[1], -np.sin(7 * t) - (1e3 * x[0] + force) / 10, force * abs(force) / 50**2

    times = np.linspace(0, 1, 401)
    x = solve_ivp(rates, [0, 1], [0, 0, 0], "LSODA", times, rtol=1e-9, atol=1e-12).y
    peak, plant = 1e4 * np.abs(x[0] - x[2]).max(), tsg.Plant(braced, disturbances=["ground_x"])
    options = {"requirements": {"peak": {"damper_force[0]": 0.6 * peak}}, "search": False, "max_scale": 1}
    check = tsg.verify(plant, times, {"ground_x": np.sin(7 * times)}, method="implicit", **options).checks[-1]
    assert not check.passed and abs(check.value - peak) <= check.uncertainty + 1e-3 * peak
    assert tsg.simulate(plant, times, {"ground_x": np.sin(7 * times)}, step=1e-4).error == np.inf


def test_a_run_that_ends_with_the_cap_binding_leaves_every_check_undecided(monkeypatch):
    """A ripple on the light joint fixes the damper's force, while the slow mass behind it has yet to follow."""
    monkeypatch.setattr("tsgctrl.simulation.refinement._MAX_PASSES", 4)
    springs = tsg.Members(
        "s", "bar", tsg.Material(0.0, 1.0), [[1, 3], [0, 2], [0, 3]], [6e3, 4e3, 1.2e6], second_moment=1e9
    )
    joint = tsg.Structure(
        [[x, 0] for x in range(4)],
        [springs],
        supports=[([0], "xy"), ([1, 2, 3], "y")],
        masses=[([1], 1e-3), ([2], 1e3), ([3], 1e4)],
        dampers=[tsg.Dampers("d", [[1, 2]], 1e5, 0.5)],
    )
    plant, times = tsg.Plant(joint, disturbances=["force_x[1]", "force_x[3]"]), np.linspace(0, 2, 2001)
    inputs = {"force_x[1]": 150 * np.sin(100 * np.pi * times), "force_x[3]": 750 * np.sin(2 * times)}
    options = {
        "requirements": {"peak": {"disp_x[2]": 1.0}, "utilisation": 1.0},
        "search": False,
        "max_scale": 1,
    }
    verdict = tsg.verify(plant, times, inputs, method="rk4", **options)
    assert set(verdict.undecided) == {"peak disp_x[2]", "utilisation"} and np.isnan(verdict.capacity)


def test_an_algebraic_loop_through_a_semi_active_damper_is_solved():
    damped = oscillator().replace(dampers=[tsg.Dampers("d", [[0, 1]], 0.5, max_coefficient=30.0)])
    plant, times = tsg.Plant(damped, ["damper_command[0]"], outputs=["disp_x[1]"]), np.linspace(0, 0.5, 51)
    law = control.ss(
        [], [], [], [[0.9, 5.0]], inputs=["damper_force[0]", "vel_x[1]"], outputs=plant.actuators
    )
    run = tsg.simulate(plant, times, None, law, initial={"vel_x[1]": 1.0})
    exact = by_scipy(lambda t, v: 30 * v, times, [0, 1.0])[0]  # It asks for 32 v, and gets 30 v.
    assert run["disp_x[1]"] == pytest.approx(exact, abs=1e-3 * exact.max())


def test_a_damper_turns_with_its_nodes_and_does_not_brake_a_rotation():
    rod = tsg.Members("rod", "bar", tsg.Material(0.0, 1e6), [[0, 1]], 1.0)
    whirl = tsg.Structure(
        [[0, 0], [1, 0]],
        [rod],
        supports=[([0], "xy")],
        masses=[([1], 1.0)],
        dampers=[tsg.Dampers("d", [[0, 1]], 500.0)],
    )
    run = tsg.simulate(tsg.Plant(whirl), [0, 1], initial={"vel_y[1]": 3.0})
    assert run.nodes[-1, 1, :2] == pytest.approx([np.cos(3), np.sin(3)], abs=1e-3)


@pytest.mark.parametrize("method", ["rk4", "implicit"])
def test_a_semi_active_damper_gives_the_nearest_force_and_never_adds_energy(method):
    damped = oscillator().replace(dampers=[tsg.Dampers("d", [[0, 1]], 0.5, max_coefficient=30.0)])
    plant, times = (
        tsg.Plant(damped, ["damper_command[d]"], outputs=["vel_x[1]", "damper_force[0]"]),
        np.linspace(0, 1, 401),
    )
    command = np.random.default_rng(0).normal(0, 8, 401)

    def law(t, v):
        return np.clip(np.interp(t, times, command), np.minimum(0.5 * v, 30 * v), np.maximum(0.5 * v, 30 * v))

    run = tsg.simulate(plant, times, {"damper_command[0]": command}, initial={"vel_x[1]": 1.0}, method=method)
    assert run["vel_x[1]"] == pytest.approx(by_scipy(law, times, [0, 1.0])[1], abs=1e-3)
    assert run["damper_force[0]"] == pytest.approx(law(times, run["vel_x[1]"]), abs=1e-6)
    assert (
        np.diff(run.energy.kinetic + run.energy.potential) < 1e-7
    ).all() and not run.energy.actuators.any()


def test_the_linear_model_takes_a_command_for_a_pair_of_forces():
    valve = tsg.Dampers("valve", [[1, 3]], 10.0, max_coefficient=5e3)
    signals = {"pair": {"force_x[1]": 1, "force_x[3]": -1}}
    plant = tsg.Plant(
        building(valve), ["damper_command[valve]", "pair"], outputs=["damper_force[3]"], signals=signals
    )
    system = plant.linearize().state_space()
    assert system.B[:, 0] == pytest.approx(system.B[:, 1]) and system.D.tolist() == [[1.0, 0.0]]
    assert tsg.velocity_feedback(plant.linearize(), 7.0).D.tolist() == [[-7.0, 7.0], [-7.0, 7.0]]


def verdict_of(structure, actuator, gain, **requirements):
    law = control.ss([], [], [], [[gain]], inputs=["vel_x[1]"], outputs=[actuator])
    plant = tsg.Plant(structure, [actuator], outputs=["disp_x[1]"])
    return tsg.verify(
        plant, [0, 1], None, law, initial={"vel_x[1]": 1.0}, requirements=requirements, search=False
    )


def test_semi_active_dampers_settle_under_a_law_whose_poles_grow():
    damped = oscillator().replace(dampers=[tsg.Dampers("d", [[0, 1]], 1.0, max_coefficient=30.0)])
    verdict = verdict_of(damped, "damper_command[0]", -5.0, peak={"disp_x[1]": 0.05})
    assert verdict.passed and not verdict.margins.stable and "semi-active" in " ".join(verdict.cautions)
    assert verdict_of(damped, "damper_command[0]", 70.0, damping=0.8).undecided == ("least damping ratio",)


def test_poles_that_need_a_semi_active_damper_to_push_pass_no_loop():
    damped = oscillator().replace(dampers=[tsg.Dampers("d", [[0, 1]], 0.0, max_coefficient=1.0)])
    actuators = ["force_x[1]", "damper_command[0]"]
    law = control.ss([], [], [], [[1.3], [5.0]], inputs=["vel_x[1]"], outputs=actuators)
    verdict = tsg.verify(
        tsg.Plant(damped, actuators), [0, 1], None, law, initial={"vel_x[1]": 1e-3}, search=False
    )
    assert verdict.margins.stable and verdict.outcome == "FAIL"


def test_a_power_law_is_left_out_with_a_warning_and_leaves_margins_undecided():
    damped = oscillator().replace(dampers=[tsg.Dampers("d", [[0, 1]], 3.0, 2.0)])
    with pytest.warns(tsg.TsgWarning, match=r"Damper 0 \(d\) has an exponent of 2"):
        assert not tsg.Plant(damped).linearize().D_aa.nnz
    verdict = verdict_of(damped, "force_x[1]", -5.0, phase_margin=10)
    assert verdict.undecided == ("phase margin",) and all(c.passed or c.undecided for c in verdict.checks)


def anchored():
    """A prism with a damper to the ground, at a last node that has no member."""
    prism = tsg.shapes.prism()
    return prism.replace(
        nodes=np.vstack([prism.nodes, prism.nodes[4] * [3, 3, 0]]),
        supports=[([0, 1, 2, 6], "xyz")],
        dampers=[tsg.Dampers("stay <b>", [[6, 4]], 300.0)],
    )


def test_a_node_may_only_anchor_a_damper(tmp_path):
    structure, plain = anchored(), tsg.shapes.prism().replace(supports=[([0, 1, 2], "xyz")])
    assert tsg.modes(structure).omega == pytest.approx(tsg.modes(plain).omega)
    for supports in ([([0, 1, 2], "xyz")], []):
        found = tsg.stability(structure.replace(supports=[*supports, ([6], "xyz")]))
        assert found.verdict == tsg.stability(plain.replace(supports=supports)).verdict
    tsg.save(structure, tmp_path / "model.toml")
    assert tsg.load(tmp_path / "model.toml") == structure
    plant = tsg.Plant(structure, disturbances=["ground_x"], outputs=["damper_force[0]", "reaction_z[6]"])
    span = structure.nodes[4] - structure.nodes[6]
    for subject in (plant, plant.linearize()):
        run = tsg.simulate(subject, np.linspace(0, 0.1, 11), {"ground_x": 0.01})
        along = -run["damper_force[0]"] * span[2] / np.linalg.norm(span)
        assert run["reaction_z[6]"] == pytest.approx(along, rel=1e-3, abs=1e-9) and along.any()


def test_drawings_and_vtk_hold_the_dampers(tmp_path):
    from matplotlib.figure import Figure

    structure = anchored()
    rod = (
        tsg.plot.structure(structure, view="xz", ax=Figure().add_subplot()).collections[-1].get_segments()[0]
    )
    assert rod == pytest.approx(structure.nodes[[6, 4]][:, [0, 2]])
    mesh = meshio.read(tsg.export(structure, tmp_path / "model.vtu")[0])
    assert mesh.cells[0].data[mesh.cell_data["is_damper"][0] == 1].tolist() == [[6, 4]]


def test_a_campaign_scatters_their_coefficients():
    damped = oscillator().replace(dampers=[tsg.Dampers("d", [[0, 1]], 8.0)])
    record, scatter = tsg.Record(np.ones(101), 0.01), tsg.Scatter(damping=0.3)
    study = tsg.Study(
        tsg.Plant(damped, disturbances=["ground_x"], outputs=["disp_x[1]"]), inputs={"ground_x": record}
    )
    result = tsg.campaign(study, [record], scatter=scatter, samples=3, workers=1, progress=False)
    ratio = 0.1 * result["damping factor"]
    overshoot = np.exp(-np.pi * ratio / np.sqrt(1 - ratio**2))
    assert result["peak disp_x[1]"] == pytest.approx((1 + overshoot) / 400, rel=1e-3) and np.ptp(ratio) > 0.01


@pytest.mark.parametrize(("coefficient", "exponent"), [(5.0, 1.0), (20.0, 1.6)])
def test_the_exported_script_moves_alike_in_opensees(coefficient, exponent, tmp_path):
    ops = pytest.importorskip("openseespy.opensees")
    damped = chain([2.0], [800.0], tsg.Dampers("d", [[0, 1]], coefficient, exponent))
    runpy.run_path(str(tsg.export(damped, tmp_path / "model.py")[0]))
    ops.timeSeries("Constant", 2)
    ops.pattern("Plain", 2, 2)
    ops.load(2, 50.0, 0.0, 0.0)
    ops.constraints("Plain")
    ops.numberer("Plain")
    ops.system("BandGeneral")
    ops.test("NormDispIncr", 1e-12, 30)
    ops.algorithm("Newton")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    assert ops.analyze(4000, 1e-4) == 0
    run = tsg.simulate(tsg.Plant(damped, ["force_x[1]"]), [0, 0.4], {"force_x[1]": 50.0})
    assert ops.nodeDisp(2, 1) == pytest.approx(run["disp_x[1]"][-1], rel=2e-3)


def test_an_export_that_cannot_hold_a_damper_names_it(tmp_path):
    valve = tsg.Dampers("valve", [[1, 3]], 10.0, max_coefficient=5e3)
    for name, message in (
        ("a.apdl", r"Damper 0 \(storeys\)"),
        ("a.py", r"Damper 3 \(valve\) is semi-active"),
    ):
        with pytest.raises(tsg.InputError, match=message):
            tsg.export(building(valve), tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("d", [[1, 1]], 1.0), r"Damper 3 \(d\) has zero length"),
        (("d", [[1, 9]], 1.0), r"Damper 3 \(d\) names node 9"),
        (("d", [1, 2], 1.0), "pairs"),
        (("d", [[1, 2]], -1.0), "must not be negative"),
        (("d", [[1, 2]], [1.0, 2.0]), "1 dampers but 2 values"),
        (("d", [[1, 2]], 1.0, 0.0), "exponent must be positive"),
        (("d", [[1, 2]], 2.0, 1, 1.0), "must not be below"),
        (("storeys", [[1, 2]], 1.0), "Two damper groups"),
    ],
)
def test_a_bad_damper_is_refused(arguments, message):
    with pytest.raises(tsg.InputError, match=message):
        building(tsg.Dampers(*arguments))


def test_a_passive_damper_takes_no_command_and_a_free_node_needs_a_member():
    with pytest.raises(tsg.InputError, match=r"Damper 1 \(storeys\) is passive"):
        tsg.Plant(building(), ["damper_command[1]"])
    with pytest.raises(tsg.InputError, match="Node 6 has only dampers"):
        anchored().replace(supports=[([0, 1, 2], "xyz")])


def beside_an_oscillator(masses, stiffnesses, damper, **plant):
    """Masses on springs to the ground, the first two joined by a damper, and a last one that has most energy."""
    count = len(masses)
    springs = [
        tsg.Members(f"spring{k}", "bar", tsg.Material(0.0, 1e3 * (k + 1) * stiffness), [[0, k + 1]], 1.0)
        for k, stiffness in enumerate(stiffnesses)
    ]
    structure = tsg.Structure(
        [[1e3 * k, 0] for k in range(count + 1)],
        springs,
        supports=[([0], "x"), (range(count + 1), "y")],
        masses=[([k + 1], mass) for k, mass in enumerate(masses)],
        dampers=[tsg.Dampers("damper", [[1, 2]], *damper)],
    )
    return tsg.Plant(structure, disturbances=[f"force_x[{k + 1}]" for k in range(count)], **plant)


def test_the_capacity_is_not_raised_by_a_cap_that_binds_only_at_higher_scales():
    masses, stiffnesses, times = np.array([1.0, 1e3]), 1e5, np.linspace(0, 1, 201)
    plant = beside_an_oscillator([*masses, 1e5], [stiffnesses] * 2 + [1e7], (1e4, 3.0), outputs=["disp_x[1]"])

    def rates(t, x):
        force = 1e4 * (x[3] - x[2]) ** 3
        return np.r_[
            x[2:], (np.array([force, 8 * 300 * np.sin(10 * t) - force]) - stiffnesses * x[:2]) / masses
        ]

    peak = np.abs(solve_ivp(rates, (0, 1), np.zeros(4), "LSODA", rtol=1e-7, atol=1e-10).y[0]).max()
    inputs = {"force_x[2]": 300 * np.sin(10 * times), "force_x[3]": 1e5 * np.sin(10 * times)}
    verdict = tsg.verify(plant, times, inputs, requirements={"peak": {"disp_x[1]": peak}}, search=False)
    assert verdict.capacity == pytest.approx(8, rel=0.015)


def test_a_knock_does_not_hide_a_cap_that_binds_afterwards():
    """The light node all but locks to the heavy one, and passes on a share of its load that the cap withholds."""
    plant = beside_an_oscillator([0.01, 1e5, 1e5], [1e6, 1e8, 1e7], (2000.0, 0.15), outputs=["disp_x[2]"])
    times = np.linspace(0, 0.4, 1601)

    def pulse(start, end):
        return np.sin(np.pi * np.clip((times - start) / (end - start), 0, 1)) ** 2

    inputs = {"force_x[1]": 3e4 * pulse(0, 0.002) + 5e3 * pulse(0.1, 1), "force_x[2]": 4e4 * pulse(0, 0.8)}
    with pytest.warns(tsg.TsgWarning, match="error of this run is not known"):
        assert effortless(plant, times, inputs | {"force_x[3]": 1e6 * pulse(0, 0.3)}).error == np.inf


def effortless(plant, times, inputs):
    """A run with the budget of a few passes."""
    job = job_of(plant, times, inputs, None, None, None, None)
    return simulate_nonlinear(job, "rk4", None, 0.05, Progress("", False), effort=1e-3)
