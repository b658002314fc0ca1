"""The steel ball with light Rayleigh damping, which makes its bars' modes decay faster than they ring."""

from collections.abc import Callable

import ball

import tsgctrl as tsg

WORK, PEER = "The steel ball with stiffness damping of 1e-3 s", "tsgctrl"
SETTINGS = ["explicit"]


def ours(record: str | None, **options: object) -> Callable:
    return ball.ours(record, ball.structure().replace(damping=tsg.Damping(stiffness=1e-3)), **options)


def reference(record: str | None) -> Callable:
    return ours(record, step=4e-6)


def peer(record: str | None, setting: str) -> Callable:
    return ours(record, method=setting)
