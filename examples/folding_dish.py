"""A dish of six petals that one winch folds, by a hoop that slides through their tips: at rest and in motion."""

import numpy as np

import tsgctrl as tsg


def ring(radius: float, height: float, turn: float = 0.0) -> np.ndarray:
    angles = np.radians(60 * np.arange(6) + turn)
    return np.column_stack([radius * np.cos(angles), radius * np.sin(angles), np.full(6, height)])


tips, hinges, anchors = np.arange(18).reshape(3, 6)
ribs = np.column_stack([np.r_[tips, tips], np.r_[hinges, np.roll(hinges, 1)]])  # two to each tip, as a hinge
stays = np.column_stack([tips, anchors])  # Elastic cords pull it open.
dish = tsg.Structure(
    np.vstack([ring(1.5, 0.7), ring(0.4, 0.0, turn=30), ring(1.6, -0.8)]),
    [
        tsg.Members("ribs", "bar", tsg.MATERIALS["aluminium"], ribs, 2e-4),
        tsg.Members("stays", "string", tsg.Material(1100.0, 2e7), stays, 2e-5),
        tsg.Members(
            "hoop", "string", tsg.Material(970.0, 5e10), np.column_stack([tips, np.roll(tips, -1)]), 2e-6
        ),
    ],
    supports=[(np.r_[hinges, anchors], "xyz")],
    masses=[(tips, 0.3)],
    gravity=[0, 0, -9.81],
    damping=tsg.Damping(mass=3.0),
    cables=["hoop"],
)
dish = tsg.prestress(dish, {"hoop": 150.0})
plant = tsg.Plant(tsg.equilibrium(dish), ["rest_length[hoop]"], outputs=["disp_x[0]"])
folded = tsg.shape_control(plant, {"disp_x[0]": -1.0})  # from a radius of 1.5 m to 0.5 m

times = np.linspace(0, 6, 301)
ramp = np.sin(np.pi / 2 * np.minimum(times / 4, 1)) ** 2
run = tsg.simulate(plant, times, {winch: change * ramp for winch, change in folded.changes.items()})
print(folded)
travel, work = -run["disp_x[0]"][-1], run.energy.actuators[-1]
print(f"The tips end {travel:.4f} m further in, and the winch does {work:.0f} J of work.")
