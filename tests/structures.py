"""Structures that many tests use."""

from pathlib import Path

import numpy as np

import tsgctrl as tsg

EXAMPLES = Path(__file__).parent.parent / "examples"
STEEL = tsg.Material(7870.0, 2.0604e11)
MULTILINEAR = tsg.Material(7870.0, points=[[1.456e-3, 300e6], [23.301e-3, 435e6]])
PLASTIC = tsg.Material(7870.0, 2.0604e11, yield_stress=300e6, hardening_modulus=6.1799e9)


def tower(damping=None):
    """The paper's tower."""
    return tsg.load(EXAMPLES / "paper_tower.toml").replace(damping=damping)


def truss(material=None, damping=None):
    """The paper's cantilever truss."""
    structure = tsg.load(EXAMPLES / "truss.toml").replace(damping=damping)
    bars = structure.members[0]
    return structure.replace(
        members=[tsg.Members("bars", "bar", material or bars.material, bars.nodes, bars.area)]
    )


def oscillator(mass=2.0, stiffness=800.0, *, kind="bar", force=None, damping=None, material=None):
    """One mass on one massless member of length 1 m, free along x at node 1."""
    member = tsg.Members("spring", kind, material or tsg.Material(0.0, stiffness), [[0, 1]], 1.0, force=force)
    return tsg.Structure(
        [[0, 0], [1, 0]],
        [member],
        supports=[([0], "xy"), ([1], "y")],
        masses=[([1], mass)],
        loads=[([1], [force, 0])] if force else [],
        damping=damping,
    )


def prism(bar_modulus=2e9, damping=None):
    """A free-floating three-bar prism in self-stress, from the closed-form force densities."""
    angles = 2 * np.pi * np.arange(3) / 3
    ends = ((0.0, 0.0), (5 * np.pi / 6, 1.5))
    nodes = np.array([[np.cos(a + turn), np.sin(a + turn), z] for turn, z in ends for a in angles])

    def group(name, kind, material, pairs, area, density):
        lengths = np.linalg.norm(np.diff(nodes[pairs], axis=1)[:, 0], axis=1)
        return tsg.Members(name, kind, material, pairs, area, force=100 * density * lengths)

    rod, cord = tsg.Material(2000.0, bar_modulus), tsg.Material(1000.0, 1e9)
    rings = [[0, 1], [1, 2], [2, 0], [3, 4], [4, 5], [5, 3]]
    members = [
        group("bars", "bar", rod, [[0, 3], [1, 4], [2, 5]], 3e-4, -np.sqrt(3)),
        group("rings", "string", cord, rings, 1e-5, 1.0),
        group("verticals", "string", cord, [[1, 3], [2, 4], [0, 5]], 1e-5, np.sqrt(3)),
    ]
    return tsg.Structure(nodes, members, damping=damping)


def random_structure(seed, *, material=None, damping=None, lumped=False):
    """Seven nodes, all joined: self-strained and loaded bars, and taut strings, on uneven supports."""
    rng = np.random.default_rng(seed)
    corners = [[0, 0, 0], [2, 0, 0], [1, 2, 0], [0, 0, 2], [2, 0, 2], [1, 2, 2], [1, 0.7, 3.5]]
    nodes = corners + rng.uniform(-0.3, 0.3, (7, 3))
    crossing = [(0, 4), (1, 5), (2, 3)]
    pairs = np.array([(i, j) for j in range(7) for i in range(j) if (i, j) not in crossing] + crossing)
    bars = tsg.Members(
        "bars",
        "bar",
        material or tsg.Material(3000.0, 2e9),
        pairs[:18],
        rng.uniform(1e-4, 3e-4, 18),
        force=rng.uniform(-600, 600, 18),
    )
    strings = tsg.Members("strings", "string", tsg.Material(1000.0, 1e8), pairs[18:], 3e-5, force=600.0)
    return tsg.Structure(
        nodes,
        [bars, strings],
        supports=[([0], "xyz"), ([1], "yz"), ([2], "xz")],
        masses=[([6], 3.0)],
        loads=[([6], rng.uniform(-200, 200, 3))],
        gravity=[0, 0, -9.8],
        node_sets={"roof": [3, 4, 5, 6], "Side": [1, 2, 5]},
        damping=damping,
        lumped=lumped,
    )


_dashpot = np.zeros(21)
_dashpot[[4, 12, 19]] = 1.0, -2.0, 1.5
DAMPINGS = {
    "none": None,
    "rayleigh": tsg.Damping(mass=2.0, stiffness=2e-4),
    "modal": tsg.Damping(ratio=0.03),
    "matrix": tsg.Damping(matrix=10 * np.outer(_dashpot, _dashpot), mass=0.5),
}
EVERY_SIGNAL = {  # for random_structure
    "actuators": ["rest_length[19]", "rest_length[2]", "force_x[4]"],
    "disturbances": ["ground_x", "ground_z", "support_y[1]", "force_z[1]"],
    "sensors": ["accel_x[6]", "accel_y[1]", "accel_z[0]", "reaction_y[1]", "reaction_z[1]", "reaction_x[2]"],
    "outputs": ["disp_y[5]", "disp_y[1]", "vel_z[3]", "vel_y[1]", "length[2]", "tension[2]", "tension[19]"],
}


def shuffled_grid(damping):
    """Few of its nodes are joined, and it is large enough for the time loop to renumber nodes and members."""
    rng, grid = np.random.default_rng(0), tsg.shapes.grid(5)
    order, pairs = rng.permutation(len(grid.nodes)), rng.permutation(grid.pairs)
    nodes, places = grid.nodes[order] + rng.uniform(-0.1, 0.1, grid.nodes.shape), np.argsort(order)
    bars = tsg.Members(
        "bars", "bar", tsg.Material(3e3, 2e9), places[pairs[3:]], rng.uniform(1e-4, 3e-4, len(pairs) - 3)
    )
    strings = tsg.Members("strings", "string", tsg.Material(1e3, 1e8), places[pairs[:3]], 3e-5, force=600.0)
    supports = [(np.flatnonzero(grid.fixed[order].any(axis=1))[::2], "xyz")]
    return tsg.Structure(nodes, [bars, strings], supports=supports, damping=damping)


def with_cable(structure, route, material=None):
    """The structure with a taut cable added, which slides over these nodes."""
    pairs = np.column_stack([route[:-1], route[1:]])
    cable = tsg.Members("cable", "string", material or tsg.Material(30.0, 1e8), pairs, 2e-5, force=500.0)
    return structure.replace(members=[cable, *structure.members], cables=["cable"])


def on_soft_floor(floor, damping=None):
    """``random_structure`` hinged at one foot, with the two others on a floor."""
    built = random_structure(9, damping=damping)
    nodes = built.nodes * [1, 1, 0] + np.outer(built.nodes[:, 2] * (np.arange(7) > 2), [0, 0, 1])
    return built.replace(
        nodes=nodes, supports=[([0], "xyz"), ([1], "y")], masses=[(range(7), 40.0)], floor=floor
    )


# Between them, these hold every kind of force element. The conformance test fails for a kind that none has.
ELEMENT_SAMPLES = {
    **{
        name: lambda damping=damping: random_structure(3, damping=damping)
        for name, damping in DAMPINGS.items()
    },
    "grid": lambda: shuffled_grid(DAMPINGS["rayleigh"]),
    "dampers": lambda: random_structure(8, damping=DAMPINGS["modal"]).replace(
        dampers=[tsg.Dampers("links", [[0, 4], [6, 3], [1, 5]], [300.0, 40.0, 100.0])]
    ),
    "cable": lambda: with_cable(random_structure(10, damping=DAMPINGS["rayleigh"]), [0, 5, 4, 6, 3, 5, 1]),
    "cable, modal": lambda: with_cable(random_structure(11, damping=DAMPINGS["modal"]), [3, 6, 4, 3]),
    "long cable": lambda: with_cable(shuffled_grid(DAMPINGS["rayleigh"]), [*range(61), 0]),
    "floor": lambda: on_soft_floor(tsg.Floor(2e4, friction=0.6), DAMPINGS["rayleigh"]),
    "damped floor": lambda: on_soft_floor(tsg.Floor(2e4, damping=20.0)),
    "lumped": lambda: random_structure(4, damping=DAMPINGS["rayleigh"], lumped=True),
    "multilinear": lambda: random_structure(5, material=tsg.Material(3e3, points=[[4e-3, 8e6], [0.1, 4e7]])),
    "plastic": lambda: random_structure(
        6, material=tsg.Material(3e3, 2e9, yield_stress=1.2e7, hardening_modulus=2e8)
    ),
}
# These have no linearization.
NONLINEAR_SAMPLES = {
    "nonlinear dampers": lambda: shuffled_grid(None).replace(
        dampers=[
            tsg.Dampers("fluid", [[2, 57], [40, 9]], 5.0, exponent=[1.5, 2.0]),
            tsg.Dampers("valves", [[11, 30], [5, 21], [7, 33]], 3.0, max_coefficient=400.0),
        ]
    ),
}
