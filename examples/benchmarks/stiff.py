"""The ball with bars a hundred times as stiff as steel: the implicit method against our own explicit one."""

from collections.abc import Callable

import ball

WORK, PEER = "The ball with bars 100 times as stiff", "tsgctrl"
SETTINGS = ["explicit"]


def ours(record: str | None) -> Callable:
    return ball.ours(record, ball.structure(2.06e13))


def reference(record: str | None) -> Callable:
    return ball.ours(record, ball.structure(2.06e13), step=2e-6)


def peer(record: str | None, setting: str) -> Callable:
    return ball.ours(record, ball.structure(2.06e13), method=setting)
