"""A boom in free flight, whose tip must point as its base does after a thruster has pushed that aside."""

import numpy as np

import tsgctrl as tsg

bays, side, tension = 6, 0.5, 200.0  # square bays of crossed bars, framed by strings; in m and N
rod, cord, k = tsg.Material(1600.0, 7e10), tsg.Material(1000.0, 2e9), 2 * np.arange(bays)
battens = np.arange(2 * bays + 2).reshape(-1, 2)
boom = tsg.Structure(
    [[side * (node // 2), side * (node % 2)] for node in range(2 * bays + 2)],
    [
        tsg.Members(
            "bars", "bar", rod, np.c_[np.r_[k, k + 1], np.r_[k + 3, k + 2]], 1e-4, force=-tension * 2**0.5
        ),
        tsg.Members("lower", "string", cord, np.c_[k, k + 2], 1e-5, force=tension),
        tsg.Members("upper", "string", cord, np.c_[k + 1, k + 3], 1e-5, force=tension),
        tsg.Members("battens", "string", cord, battens, 1e-5, force=tension * np.r_[1, [2] * (bays - 1), 1]),
    ],
    node_sets={"base": battens[0], "tip": battens[-1]},
    masses=[("base", 10.0), ("tip", 2.0)],
    damping=tsg.Damping(ratio=0.005),
    name="Boom",
)
lower, upper = boom.groups["lower"][2], boom.groups["upper"][2]
plant = tsg.Plant(
    tsg.equilibrium(boom),
    actuators=["tendons"],
    disturbances=["thrust"],
    outputs=["pointing"],
    signals={
        "pointing": {"tilt_z[tip]": 1, "tilt_z[base]": -1},
        "tendons": {f"rest_length[{upper}]": 1, f"rest_length[{lower}]": -1},
        "thrust": {"force_y[base]": 0.5},
    },
)
controller = tsg.velocity_feedback(plant.linearize(), ratio=0.05)
hardware = tsg.Hardware(stroke={"tendons": 5e-4})

times = np.linspace(0, 3, 601)
thrust = np.interp(times, [0, 0.03, 0.09, 0.12], [0, 500.0, -500.0, 0])  # in N
requirements = tsg.Requirements(rms={"pointing": 6e-4}, min_tension=100.0)
verdict = tsg.verify(
    plant, times, {"thrust": thrust}, controller, hardware=hardware, requirements=requirements
)
print(verdict)
