"""From connectivity alone to a verified controller: a three-bar mast that carries a load in an earthquake."""

import numpy as np

import tsgctrl as tsg

# Which nodes are joined, and a rough position: two triangles, one straight above the other.
rough = [(np.cos(a), np.sin(a), z) for z in (0, 4) for a in np.radians([0, 120, 240])]
steel, rope = tsg.MATERIALS["steel"], tsg.MATERIALS["steel_rope"]
members = [
    tsg.Members("bars", "bar", steel, [(0, 4), (1, 5), (2, 3)], area=1e-3),
    tsg.Members("ring", "string", rope, [(3, 4), (4, 5), (5, 3)], area=1e-4),
    tsg.Members("verticals", "string", rope, [(0, 3), (1, 4), (2, 5)], area=1e-4),
]
sets = {"base": [0, 1, 2], "top": [3, 4, 5]}
sketch = tsg.Structure(
    rough, members, supports=[("base", "xyz")], masses=[("top", 100.0)], node_sets=sets, name="Mast"
)

# The form, its prestress and its sections.
mast = tsg.size(tsg.find_form(sketch, {"bars": -2e4}), utilisation=0.3, wall=0.003)
mast = mast.replace(damping=tsg.Damping(ratio=0.005))

# Reel the vertical strings in and out to hold the top still.
plant = tsg.Plant(
    tsg.equilibrium(mast),
    actuators=["rest_length[verticals]"],
    disturbances=["ground_x"],
    outputs=["disp_x[top]"],
)
controller = tsg.lqr(plant.linearize(), allowed={"disp_x[top]": 0.005, "rest_length[verticals]": 0.005})

quake = tsg.synthetic_record(seed=1, duration=10.0)
limits = {"peak": {"disp_x[top]": 0.005, "rest_length[verticals]": 0.005}}
verdict = tsg.verify(plant, quake.time, {"ground_x": quake}, controller, requirements=limits)
print(mast, verdict, sep="\n")
