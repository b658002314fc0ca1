"""Results to report on, each made once."""

from dataclasses import replace
from functools import cache

import control
import numpy as np
import pytest
import structures

import tsgctrl as tsg
from tsgctrl.report.pages import render_report
from tsgctrl.verification.check import Check

HOSTILE = "</script><b>$x$ %{x}&amp;<!--"


@cache
def study():
    """The tower's study, cut short."""
    return tsg.load_study(structures.EXAMPLES / "paper_tower.toml").replace(
        times=np.arange(0, 8, 0.02), max_scale=3.0
    )


def unstable():
    law = study().controller
    wrong = control.ss(law.A, law.B, law.C, -law.D, inputs=law.input_labels, outputs=law.output_labels)
    return tsg.verify(study().replace(controller=wrong, hardware=tsg.Hardware()))


def planar():
    plant = tsg.Plant(
        tsg.equilibrium(structures.truss()), disturbances=["force_y[tip]"], outputs=["disp_y[tip]"]
    )
    limits = {"peak": {"disp_y[tip]": 0.02}}
    return tsg.verify(
        plant, np.linspace(0, 0.1, 51), {"force_y[tip]": -2e4}, requirements=limits, search=False
    )


def undecided():
    """A verdict whose only limit lies within the uncertainty of its value."""
    verdict = result("planar")
    doubt = {"uncertainty": 3e-5, "undecided": True, "reason": f"it did not converge {HOSTILE}"}
    checks = (
        Check("bounded nonlinear run", True),
        Check("peak disp_y[tip]", False, 0.019999, "<=", 0.02, "m", "disp_y[2]", **doubt),
    )
    cautions = (f"{verdict.study.plant.structure.member_name(1)} yields in the judged run.", HOSTILE)
    return replace(verdict, checks=checks, cautions=cautions, capacity=1.002, capacity_cause=checks[1].name)


def unstored():
    """As for a large model, whose runs keep neither nodes nor tensions."""
    verdict = result("verdict")
    return replace(
        verdict, runs={key: replace(run, nodes=None, tensions=None) for key, run in verdict.runs.items()}
    )


def named():
    tower = structures.tower(tsg.Damping(mass=0.01))
    bars, rings, verticals = tower.members
    groups = [replace(bars, group="_a"), replace(rings, group=HOSTILE), verticals]
    structure = tower.replace(name=HOSTILE + "塔\x01", members=groups)
    plant = tsg.Plant(tsg.equilibrium(structure), disturbances=["ground_x"], outputs=["disp_x[8]"])
    record = tsg.Record(np.sin(np.arange(101) / 10), 0.02, name="/srv/private folder/quake.AT2")
    return tsg.verify(plant, None, {"ground_x": record}, search=False)


def campaign():
    records = [tsg.synthetic_record(seed=seed, duration=4.0) for seed in range(2)]
    scatter = tsg.Scatter(prestress=0.05)
    return tsg.campaign(study(), records, peaks=[0.1, 30.0], scatter=scatter, samples=2, workers=1)


def model():
    return study().plant.replace(sensors=["disp_z[top]"]).linearize()


MAKERS = {
    "verdict": lambda: tsg.verify(study()),
    "run": lambda: result("verdict").run,
    "modes": lambda: tsg.modes(study().plant.equilibrium, 4),
    **{maker.__name__: maker for maker in (unstable, planar, undecided, unstored, named, campaign, model)},
}


@cache
def result(name):
    return MAKERS[name]()


@pytest.fixture(scope="session")
def made():
    """The result of a given name."""
    return result


@pytest.fixture(scope="session")
def html():
    """The report of the result of a given name."""
    return cache(lambda name: render_report(result(name)))


@pytest.fixture(scope="session")
def hostile():
    """A name that HTML, Matplotlib and Plotly would each read as markup."""
    return HOSTILE
