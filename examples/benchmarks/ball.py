"""A six-bar ball of steel rods and rubber strings, driven by its strings, against MuJoCo's rigid bodies."""

from collections.abc import Callable

import numpy as np

import tsgctrl as tsg

WORK, PEER = "Six-bar ball driven by its strings, 10 s", "MuJoCo with tendons"
SETTINGS = [
    *(
        f"{rule} {step} ms"
        for rule, step in (("Euler", 10), ("Euler", 5), ("RK4", 10), ("Euler", 2), ("RK4", 5))
    ),
    *(
        f"{rule} {step} ms"
        for rule, step in (("Euler", 1), ("RK4", 2), ("Euler", 0.5), ("RK4", 1), ("RK4", 0.5))
    ),
]
TIMES = np.linspace(0, 10, 1001)
DRIVEN = (6, 11, 19, 26)
STIFFNESS = 30.0  # EA of a string, in N
OUTPUTS = [f"disp_{axis}[{node}]" for node in range(12) for axis in "xyz"]


def structure(bar_modulus: float = 2.06e11) -> tsg.Structure:
    """The strings have no mass, as MuJoCo's have none."""
    materials = {
        "bar_material": tsg.Material(7870, bar_modulus),
        "string_material": tsg.Material(0, STIFFNESS / 1e-5),
    }
    return tsg.shapes.ball(prestress=15.0, bar_area=3e-4, string_area=1e-5, **materials)


def reeling() -> np.ndarray:
    """The change of each driven string's rest length, a row for each."""
    return np.array([-0.08 * np.sin((0.6 + 0.15 * k) * TIMES) ** 2 for k in range(len(DRIVEN))])


def ours(record: str | None, ball: tsg.Structure | None = None, **options: object) -> Callable:
    ball = ball or structure()
    inputs = {f"rest_length[{member}]": change for member, change in zip(DRIVEN, reeling(), strict=True)}

    def call() -> np.ndarray:
        run = tsg.simulate(tsg.Plant(ball, list(inputs), outputs=OUTPUTS), TIMES, inputs, **options)
        return np.array(list(run.outputs.values()))

    return call


def reference(record: str | None) -> Callable:
    return ours(record, step=1e-5)


def peer(record: str | None, setting: str) -> Callable:
    import mujoco
    from mujoco import rollout

    rule, milliseconds, _ = setting.split()
    ball, step = structure(), float(milliseconds) / 1000
    model = mujoco.MjModel.from_xml_string(mujoco_model(ball, rule, step))
    data, every = mujoco.MjData(model), round(TIMES[1] / step)
    start = np.zeros(mujoco.mj_stateSize(model, mujoco.mjtState.mjSTATE_FULLPHYSICS))
    mujoco.mj_getState(model, data, start, mujoco.mjtState.mjSTATE_FULLPHYSICS)
    instants = step * (np.arange(every * (len(TIMES) - 1)) + 0.5 * (rule == "RK4"))
    rests = np.tile(ball.rest_lengths[6:], (len(instants), 1))
    for member, change in zip(DRIVEN, reeling(), strict=True):
        rests[:, member - 6] += np.interp(instants, TIMES, change)

    def call() -> np.ndarray:
        states, _ = rollout.rollout(model, data, start, 1 / rests)
        poses = np.vstack([start, states[0, every - 1 :: every]])[:, 1:43].reshape(-1, 6, 7)
        moved = np.zeros((len(TIMES), 12, 3))
        for bar, pair in enumerate(ball.pairs[:6]):
            w, v = poses[:, bar, 3:4], poses[:, bar, 4:]
            for node in pair:
                arm = ball.nodes[node] - ball.nodes[pair].mean(axis=0)
                moved[:, node] = poses[:, bar, :3] + arm + 2 * np.cross(v, np.cross(v, arm) + w * arm)
        return (moved - ball.nodes).reshape(len(TIMES), -1).T

    return call


def mujoco_model(ball: tsg.Structure, rule: str, step: float) -> str:
    """Each string is an actuator whose control is 1 / rest length, so that its force is EA (l / l0 - 1)."""

    def spaced(values: object) -> str:
        return " ".join(map(repr, np.ravel(values).tolist()))

    bodies = tendons = actuators = ""
    for pair, mass, length in zip(ball.pairs[:6], ball.member_masses, ball.lengths, strict=False):
        centre, across = ball.nodes[pair].mean(axis=0), float(mass * length**2 / 12)
        sites = "".join(f'<site name="n{node}" pos="{spaced(ball.nodes[node] - centre)}"/>' for node in pair)
        bodies += (
            f'<body pos="{spaced(centre)}"><freejoint/><inertial pos="0 0 0" mass="{mass}" '
            f'zaxis="{spaced(ball.nodes[pair[0]] - centre)}" diaginertia="{across} {across} {across / 1e3}"/>'
            f"{sites}</body>"
        )
    for k, (first, second) in enumerate(ball.pairs[6:]):
        tendons += f'<spatial name="s{k}"><site site="n{first}"/><site site="n{second}"/></spatial>'
        actuators += (
            f'<general tendon="s{k}" gaintype="affine" gainprm="0 {-STIFFNESS} 0" biastype="affine" '
            f'biasprm="{STIFFNESS} 0 0" forcerange="-1e9 0"/>'
        )
    return (
        f'<mujoco><option timestep="{step}" integrator="{rule}" gravity="0 0 0">'
        '<flag constraint="disable"/></option>'
        f"<worldbody>{bodies}</worldbody><tendon>{tendons}</tendon><actuator>{actuators}</actuator></mujoco>"
    )
