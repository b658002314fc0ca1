"""A six-bar ball with a payload slung at its centre, dropped on a floor. How hard does the payload land?"""

import numpy as np
from scipy.spatial.transform import Rotation

import tsgctrl as tsg

cord = tsg.Material(1100.0, 2e8)
ball = tsg.shapes.ball(
    prestress=600.0, bar_material=tsg.MATERIALS["aluminium"], string_material=cord, string_area=2e-5
)
slings = tsg.Members("slings", "string", cord, [[node, 12] for node in range(12)], 1e-6, force=40.0)
upright = Rotation.align_vectors([0, 0, 1], [1, 1, 1])[0].as_matrix()  # It stands on a triangle of strings.
lander = ball.replace(
    nodes=np.vstack([ball.nodes, [0, 0, 0]]) @ upright.T + [0, 0, 1],
    members=[*ball.members, slings],
    masses=[([12], 1.0)],
    gravity=[0, 0, -9.81],
    damping=tsg.Damping(stiffness=2e-4),
    floor=tsg.Floor(stiffness=2e5, damping=100.0, friction=0.5, placing_friction=0.0),
)
rest = tsg.equilibrium(lander)
plant = tsg.Plant(rest, outputs=["accel_z[12]", "disp_z[12]"])

height, times = 0.5, np.linspace(0, 0.7, 701)
lifted = {"disp": np.tile([0, 0, height], (13, 1))}
limits = tsg.Requirements(peak={"accel_z[12]": 20 * 9.81})
verdict = tsg.verify(plant, times, initial=lifted, requirements=limits, max_scale=2, search=False)

feet = np.flatnonzero(rest.contact_forces[:, 2])
peak = verdict.run.peak("accel_z[12]") / 9.81
print(f"It stands on nodes {feet.tolist()}. From {height} m the payload meets {peak:.1f} g.")
print(verdict)
