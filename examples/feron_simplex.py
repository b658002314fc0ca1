"""The aluminium simplex that Feron, Rhode-Barbarigos and Latteur built and tested, against their measurements.

J. Feron, L. Rhode-Barbarigos and P. Latteur, Journal of Structural Engineering 149(7), 2023, give the structure
and the load test, and J. Feron, IASS Symposium 2024, the frequencies. Only the level of self-stress is set here.
Pass the load test as a CSV file to compare with it; see docs/validation.md.
"""

import sys

import numpy as np
from scipy.optimize import brentq

import tsgctrl as tsg

GRAVITY, HEIGHT, RADIUS = 9.81, 1.95, 1.18
WEIGHTS = np.repeat([45.7, 41.6], 3)  # in N, on the nodes of the base and of the top


def simplex(strut_force: float) -> tsg.Structure:
    """Its struts are lengthened until they carry this mean compression, under its own weight."""
    angles = np.radians([240, 120, 0, 270, 150, 30])
    nodes = np.column_stack([RADIUS * np.cos(angles), RADIUS * np.sin(angles), np.repeat([0, HEIGHT], 3)])
    rings = [[1, 2], [0, 1], [0, 2], [4, 5], [3, 4], [3, 5]]
    unstressed = tsg.Structure(
        nodes,
        [
            tsg.Members("struts", "bar", tsg.Material(2700.0, 70.39e9), [[2, 4], [1, 3], [0, 5]], 364.4e-6),
            tsg.Members("rings", "string", tsg.Material(2700.0, 71.75e9), rings, 50.3e-6),
            tsg.Members(
                "verticals", "string", tsg.Material(2700.0, 72.19e9), [[2, 5], [1, 4], [0, 3]], 50.3e-6
            ),
        ],
        supports=[([0, 1, 2], "z"), ([1], "xy"), ([0], "x")],
        node_sets={"top": [3, 4, 5]},
    )

    def lengthened(extra: float) -> tsg.Structure:
        built = unstressed.with_members(rest_length=unstressed.lengths + extra * ~unstressed.is_string)
        joints = [([node], mass) for node, mass in enumerate(WEIGHTS / GRAVITY - built.nodal_masses)]
        return built.replace(masses=joints, gravity=[0, 0, -GRAVITY])

    return lengthened(
        brentq(lambda x: tsg.equilibrium(lengthened(x)).tensions[:3].mean() + strut_force, 1e-4, 0.02)
    )


def load_test(loads: np.ndarray) -> np.ndarray:
    """For each load on every top node, in kN: the mean strut force in kN, height in mm and twist in degrees."""
    start, rows = tsg.equilibrium(simplex(1500.0)), []
    for load in loads:
        state = tsg.equilibrium(start, {"force_z[top]": -1e3 * load}, steps=2)
        base, top = ((ring - ring.mean(axis=0)) @ [1, 1j, 0] for ring in (state.nodes[:3], state.nodes[3:]))
        twist = np.degrees(np.angle(top / base)).mean()
        rows.append([-state.tensions[:3].mean() / 1e3, 1e3 * state.nodes[3:, 2].mean(), twist])
    return np.array(rows)


def gaps(path: str) -> np.ndarray:
    """For each measured load: that load, and the model's excess in strut force (%), height (mm) and twist (°)."""
    table = np.genfromtxt(path, delimiter=",", names=True)
    columns = [
        [f"S{k}_kN" for k in (1, 2, 3)],
        *([name % k for k in (3, 4, 5)] for name in ("H%d_mm", "alpha%d_deg")),
    ]
    measured = np.array([np.mean([table[name] for name in names], axis=0) for names in columns]).T
    excess = load_test(table["load_kN"]) - measured
    return np.column_stack([table["load_kN"], 100 * excess[:, 0] / measured[:, 0], excess[:, 1:]])


frequencies = {
    force: tsg.modes(simplex(1e3 * force), 1).frequencies[0] for force in (1.5, 2.5, 3.5, 4.5, 5.5)
}
if __name__ == "__main__":
    for force, frequency in frequencies.items():
        print(f"Self-stress {force} kN: {frequency:.3f} Hz")
    for row in gaps(sys.argv[1]) if sys.argv[1:] else ():
        print("Load {:.2f} kN: strut force {:+.1f} %, height {:+.2f} mm, twist {:+.2f}°".format(*row))
