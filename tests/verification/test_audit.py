"""The audit of verdicts: its integrator against closed forms, its counting, and a slice of its studies."""

import ast
from dataclasses import replace

import counting
import numpy as np
import pytest
import verdicts
from description import Case, Curve, Law
from judging import FALSE_FAIL, FALSE_PASS, UNDECIDED, Finding, Outcome, judge
from random_studies import draw
from scipy import linalg
from structures import EXAMPLES
from truth import Truth, find_truth
from truth_linear import LinearLoop
from truth_model import Model
from truth_run import run

import tsgctrl as tsg

STIFFNESS, OMEGA = 100.0, 10.0  # of an oscillator of 1 kg
ELASTIC = tsg.Material(0.0, STIFFNESS, strength=10.0)


def oscillator(duration, material=ELASTIC, damping=None, **case):
    bar = tsg.Members("bar", "bar", material, [[0, 1]], 1.0)
    held = [([0], "xy"), ([1], "y")]
    structure = tsg.Structure([[0, 0], [1, 0]], [bar], supports=held, masses=[([1], 1.0)], damping=damping)
    return Case(tsg.equilibrium(structure), np.array([0, duration]), **case)


def step(size):
    return Curve(np.array([0.0, 1.0]), np.full(2, size), "step")


def gain(values, reads, hardware):
    law = Law(np.zeros((0, 0)), np.zeros((0, len(reads))), np.zeros((1, 0)), np.array([values]), reads)
    return {"law": law, "actuators": ("force_x[1]",), "hardware": hardware}


def motion_of(case, longest=0.004, probes=0):
    return run(Model(case.equilibrium), case, longest, probes)


@pytest.mark.parametrize(
    "damping",
    [
        tsg.Damping(mass=1.0),
        tsg.Damping(stiffness=0.01),
        tsg.Damping(ratio=0.05),
        tsg.Damping(ratio=0.05, frequencies=(OMEGA / (2 * np.pi), 9.0)),
        tsg.Damping(matrix=np.eye(6)),
    ],
)
def test_each_form_of_damping_gives_the_overshoot_and_rms_of_five_percent(damping):
    pushed = motion_of(oscillator(1.0, damping=damping, inputs={"ground_x": step(1.0)}))
    overshoot = np.exp(-np.pi * 0.05 / np.sqrt(1 - 0.05**2))
    assert pushed.peak("disp_x[1]") == pytest.approx((1 + overshoot) / STIFFNESS, rel=1e-5)
    struck = motion_of(oscillator(30.0, damping=damping, initial={"vel_x[1]": 0.1}))
    assert 30 * struck.rms("vel_x[1]") ** 2 == pytest.approx(0.1**2 / (4 * 0.05 * OMEGA), rel=1e-5)


def test_a_perfectly_plastic_bar_reaches_the_ductility_of_the_energy_balance():
    material = tsg.Material(0.0, STIFFNESS, strength=2.0, yield_stress=1.0, hardening_modulus=0.0)
    motion = motion_of(oscillator(2.0, material, inputs={"force_x[1]": step(0.9)}))
    assert motion.utilisation == pytest.approx(1 / (2 * (1 - 0.9)), rel=1e-5)
    assert motion.tensions[1][0] == pytest.approx(1.0)


def test_a_multilinear_bar_stores_the_kinetic_energy():
    material = tsg.Material(0.0, strength=9.0, points=[[0.01, 1.0], [0.05, 2.0]])
    energy = 0.01 * 1.0 / 2 + 0.02 * (1.0 + 1.5) / 2  # up to a strain of 0.03
    motion = motion_of(oscillator(1.0, material, initial={"vel_x[1]": -np.sqrt(2 * energy)}))
    assert motion.peak("disp_x[1]") == pytest.approx(0.03, rel=1e-5)


def hanging(kind, density, mass, **case):
    member = tsg.Members("member", kind, tsg.Material(density, 1e5, strength=1e3), [[0, 1]], 1.0)
    structure = tsg.Structure(
        [[0, 0], [0, -1]], [member], supports=[([0], "xy")], masses=[([1], mass)], gravity=[0, -10]
    )
    return Case(tsg.equilibrium(structure), np.array([0, 1.0]), **case)


def test_a_mass_flies_freely_while_its_string_is_slack():
    motion, sag = motion_of(hanging("string", 0.0, 1.0, initial={"vel_y[1]": 2.0}), 2e-4), 1e-4
    assert motion.peak("disp_y[1]") == pytest.approx(2.0**2 / (2 * 10) + sag / 2, rel=1e-5)
    assert motion.tensions[0][0] == 0
    assert motion.tensions[1][0] == pytest.approx(10 + 2.0 * np.sqrt(1e5), rel=1e-5)


def test_a_rod_swings_as_a_compound_pendulum():
    speed = np.sqrt(3 * 10 * (1 - np.cos(1.0)))  # of its tip, for a swing of one radian
    motion = motion_of(hanging("bar", 1.0, 0.0, initial={"vel_x[1]": speed}), 2e-4)
    assert motion.peak("disp_x[1]") == pytest.approx(np.sin(1.0), rel=2e-4)


@pytest.mark.parametrize("fraction", [0.0, 0.3, 0.99])
def test_a_sampled_law_reads_and_then_acts(fraction):
    hardware = tsg.Hardware(sample_time=0.0625, delay=0.0625 * fraction)
    law = gain([-3.0, -0.4], ("vel_x[1]", "accel_x[1]"), hardware)
    case = oscillator(1.0, initial={"disp_x[1]": 0.01}, **law)
    held = np.array([[0, 1, 0], [-STIFFNESS, 0, 1], [0, 0, 0]])  # on the displacement, velocity and force
    act = np.diag([1.0, 1.0, 0.0]) @ linalg.expm(held * hardware.delay)
    act[2] = [0.4 * STIFFNESS, -3.0, -0.4]
    sample = linalg.expm(held * (0.0625 - hardware.delay)) @ act
    expected = np.linalg.matrix_power(sample, 16) @ [0.01, 0, 0]
    assert motion_of(case, 0.002, probes=2).probed[-1, :2] == pytest.approx(expected[:2], rel=1e-6)
    growth = LinearLoop(Model(case.equilibrium), case).poles().real.max()
    assert np.exp(growth * 0.0625) == pytest.approx(np.abs(linalg.eigvals(sample)).max())


def test_a_command_that_arrives_at_a_sample_acts_after_the_reading():
    ends = []
    for delay in (0.0625, 0.0625 + 1e-9, 0.0625 - 1e-9):
        law = gain([-0.4], ("accel_x[1]",), tsg.Hardware(sample_time=0.0625, delay=delay))
        ends.append(motion_of(oscillator(1.0, initial={"disp_x[1]": 0.01}, **law), probes=2).probed[-1, 0])
    assert ends[0] == pytest.approx(ends[1], rel=1e-5)
    assert ends[0] != pytest.approx(ends[2], rel=0.1)


@pytest.mark.parametrize(
    ("hardware", "applied"),
    [
        (tsg.Hardware(rate=1.0, stroke=0.5, delay=0.13), lambda t: np.clip(t - 0.13, 0, 0.5)),
        (tsg.Hardware(bandwidth=1.0, force=0.7), lambda t: -0.7 * np.expm1(-2 * np.pi * t)),
    ],
)
def test_the_hardware_shapes_a_step_of_the_command(hardware, applied):
    case = oscillator(1.0, inputs={"ref_one": step(1.0)}, **gain([1.0], ("ref_one",), hardware))
    motion = motion_of(case, probes=11)
    assert motion.probed[:, motion.place("force_x[1]")] == pytest.approx(
        applied(np.linspace(0, 1, 11)), abs=1e-6
    )


@pytest.mark.parametrize(("share", "settles"), [(0.9, True), (1.1, False)])
def test_a_dashpot_settles_up_to_its_delay_margin(share, settles):
    """Its loop gain falls to 1 at 20 rad/s with a phase margin of 90°, so it tolerates π / 40 s."""
    law = gain([-15.0], ("vel_x[1]",), tsg.Hardware())
    case = oscillator(1.0, initial={"vel_x[1]": 1e-4}, system="object", **law)
    loop = LinearLoop(Model(case.equilibrium), case)
    assert loop.delay_margin() == pytest.approx(np.pi / 40, rel=1e-4)
    assert loop.least_damping(loop.poles()) == pytest.approx(0.75)
    assert find_truth(replace(case, hardware=tsg.Hardware(delay=share * np.pi / 40))).settles is settles


def test_the_disk_margin_is_that_of_a_dense_sweep():
    case = oscillator(1.0, **gain([-15.0], ("vel_x[1]",), tsg.Hardware(delay=0.03)))
    s = 1j * np.linspace(1, 200, 200_000)
    sensitivity = 1 / (1 + 15 * s * np.exp(-0.03 * s) / (s**2 + STIFFNESS))
    loop = LinearLoop(Model(case.equilibrium), case)
    assert loop.disk_margin(loop.poles()) == pytest.approx(1 / np.abs(sensitivity - 0.5).max(), rel=1e-6)


def test_a_mass_on_two_falls_of_a_cable_swings_at_the_frequency_of_both():
    falls = tsg.Members("falls", "string", tsg.Material(0.0, 1e3), [[0, 1], [1, 0]], 1.0, rest_length=1.0)
    held = {"supports": [([0], "xy"), ([1], "y")], "masses": [([1], 1.0)], "loads": [([1], [200.0, 0])]}
    rest = tsg.equilibrium(tsg.Structure([[0, 0], [1, 0]], [falls], cables=["falls"], **held))
    motion = motion_of(Case(rest, np.array([0, 1.0]), initial={"vel_x[1]": 0.1}), 1e-3)
    assert motion.peak("disp_x[1]") == pytest.approx(0.1 / np.sqrt(4 * 1e3 / 2), rel=1e-5)


def test_a_block_slides_as_far_as_friction_lets_it():
    bar = tsg.Members("bar", "bar", ELASTIC, [[0, 1]], 1.0)
    block = tsg.Structure(
        [[0, 0], [1, 0]], [bar], masses=[([0, 1], 1.0)], gravity=[0, -10], floor=tsg.Floor(1e6, 500.0, 0.4)
    )
    case = Case(tsg.equilibrium(block), np.array([0, 1.0]), initial={"vel_x[0]": 2.0, "vel_x[1]": 2.0})
    motion = motion_of(case, 1e-4)
    assert (motion.peak("disp_x[0]"), motion.peak("contact_x[0]")) == pytest.approx((0.5, 4.0), rel=1e-3)


def test_the_truth_imports_nothing_from_the_package():
    files = sorted((EXAMPLES / "audits").glob("truth*.py"))
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))]
    imports = [ast.unparse(node) for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    assert "import numpy as np" in imports
    assert not [line for line in imports if "tsgctrl" in line]


def test_a_value_that_is_two_percent_off_is_caught():
    case = oscillator(1.0, inputs={"force_x[1]": step(1.0)})
    for factor, result in ((1.02, FALSE_PASS), (0.98, FALSE_FAIL)):
        outcome = judge(0, case, Truth({("peak", "disp_x[1]"): factor * 2 / STIFFNESS}, settles=True))
        assert [finding.result for finding in outcome.findings if finding.result != "right"] == [result]
        assert counting.missed_targets([outcome])[0].startswith(f"{result}: 1 of 1")


def test_undecided_checks_count_only_outside_chaotic_motion():
    def outcomes(count, result, chaotic=False):
        return [Outcome(0, {}, Truth({}, True, chaotic), (Finding(("stroke", ""), result),), 0.0)] * count

    assert not counting.missed_targets(outcomes(95, "right") + outcomes(5, UNDECIDED))
    assert counting.missed_targets(outcomes(94, "right") + outcomes(6, UNDECIDED))
    assert not counting.missed_targets(outcomes(50, "right") + outcomes(50, UNDECIDED, chaotic=True))


def test_a_study_depends_on_its_seed_alone():
    first, _, again = draw(3), draw(2), draw(3)
    assert first.equilibrium.structure == again.equilibrium.structure
    assert (first.hardware, first.limited, first.times[-1]) == (
        again.hardware,
        again.limited,
        again.times[-1],
    )


def test_a_slice_of_the_audit_meets_its_targets(capsys):
    status = verdicts.main(["--first", "32", "--studies", "8"])
    assert status == 0, capsys.readouterr().out
