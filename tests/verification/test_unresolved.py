"""Loops on a long, uneven chain, where Ritz models agree with each other and not with the full model."""

import control
import numpy as np
from scipy import linalg, optimize

import tsgctrl as tsg
from tsgctrl.verification import reference

COUNT, STIFFNESS, ALPHA = 620, 4e4, 0.5
MASSES = np.exp(np.random.default_rng(1).normal(0, 0.15, COUNT))


def growth_beside(pole, actuator, sensor, law):
    """The real part of the closed-loop pole beside this one, by Newton's method on the modal sum."""
    diagonal = np.r_[np.full(COUNT - 1, 2.0), 1.0] / MASSES
    values, shapes = linalg.eigh_tridiagonal(diagonal, -1 / np.sqrt(MASSES[1:] * MASSES[:-1]))
    weights = shapes[actuator - 1] * shapes[sensor - 1] / np.sqrt(MASSES[actuator - 1] * MASSES[sensor - 1])

    def residual(s):
        return 1 - law(s) * s * (weights / (s**2 + ALPHA * s + STIFFNESS * values)).sum()

    return optimize.newton(residual, pole).real


def doubt_of(actuator, sensor, law, monkeypatch):
    monkeypatch.setattr(reference, "_MAX_DECIDING_ORDER", 0)
    springs = [[k, k + 1] for k in range(COUNT)]
    chain = tsg.Structure(
        [[k, 0] for k in range(COUNT + 1)],
        [tsg.Members("springs", "bar", tsg.Material(0.0, STIFFNESS), springs, 1.0)],
        supports=[([0], "x"), (list(range(COUNT + 1)), "y")],
        masses=[([k + 1], mass) for k, mass in enumerate(MASSES)],
        damping=tsg.Damping(mass=ALPHA),
    )
    plant = tsg.Plant(chain, [f"force_x[{actuator}]"], ["ground_x"], [f"vel_x[{sensor}]"])
    law = control.ss(control.ss(law), inputs=list(plant.sensors), outputs=list(plant.actuators))
    return reference.variant_margins(plant.linearize(), 80, law, tsg.Hardware(), tsg.Requirements())[
        1
    ].loop_doubt


def test_a_growing_mode_that_no_ritz_model_shows_leaves_the_loop_in_doubt(monkeypatch):
    law = control.tf([-300 * 45.6, 0], [1, 45.6, 228**2]) - control.tf(500, [1, 1])
    assert growth_beside(0.08 + 226.8j, 133, 498, law) > 0
    assert "does not resolve the modes" in doubt_of(133, 498, law, monkeypatch)
    monkeypatch.setattr(reference, "unresolved", lambda *_: (0.0, np.inf))
    assert not doubt_of(133, 498, law, monkeypatch)
