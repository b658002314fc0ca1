"""The range of validity: how far the excitation can grow before the design's assumptions fail."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..common.checks import Floats
from ..common.summary import Summarized, table

# The linear prediction counts as wrong once its error exceeds this fraction of the peak. It is a convention,
# which the title below and the manual state.
LINEAR_ERROR = 0.1
EVENT_TITLES = {
    "slack": "a string goes slack",
    "saturation": "an actuator saturates",
    "yield": "a member yields",
    "euler": "a bar passes its Euler load",
    "lift-off": "a node lifts off the floor",
    "slip": "a node slips on the floor",
    "touchdown": "a node comes down on the floor",
    "nonlinear": "the linear prediction is 10 % off",
    "divergence": "the motion blows up",
}


class Level(NamedTuple):
    """The multiple of the excitation at which one kind of event first occurs.

    Attributes
    ----------
    kind : str
        ``"slack"``, ``"saturation"``, ``"yield"``, ``"euler"``, ``"nonlinear"`` or ``"divergence"``; with
        a floor also ``"lift-off"``, ``"slip"`` or ``"touchdown"``.
    scale : float
        Infinite if it does not happen within the search, or cannot happen.
    where : str
        The member, node, actuator or signal; or why there is no level.
    time : float
        When it happens at that scale, in s; NaN if unknown.
    """

    kind: str
    scale: float
    where: str
    time: float = np.nan


@dataclass(frozen=True, eq=False, repr=False)
class Validity(Summarized):
    """The levels of excitation at which a design's assumptions fail. ``validity["slack"]`` gives one Level.

    Attributes
    ----------
    levels : tuple of Level
        The lowest first. Each is found to 1 % by nonlinear runs, unless ``extrapolated``.
    searched_to : float
        The largest scale that counts as examined.
    extrapolated : bool
        True if the levels are projected linearly from one run in which no event occurred. They are capped by
        whatever other runs saw.
    scales, linear_errors : ndarray
        Each scale that was run, and the error of the linear prediction there, as a fraction of the largest
        displacement.
    """

    levels: tuple[Level, ...]
    searched_to: float
    extrapolated: bool
    scales: Floats
    linear_errors: Floats

    def __getitem__(self, kind: str) -> Level:
        return {level.kind: level for level in self.levels}[kind]

    @property
    def scale(self) -> float:
        """The multiple of the excitation up to which no event occurs."""
        return min(self.levels[0].scale, self.searched_to)

    @property
    def cause(self) -> str:
        """What ends the range, in words."""
        first = self.levels[0]
        return (
            f"{EVENT_TITLES[first.kind]}: {first.where}"
            if np.isfinite(first.scale)
            else "the end of the search"
        )

    def summary(self) -> str:
        """A row for each level."""
        rows = [
            (EVENT_TITLES[v.kind], float(f"{v.scale:.3g}") if v.scale < np.inf else None, v.where)
            for v in self.levels
        ]
        how = " (extrapolated from one run)" if self.extrapolated else ""
        return f"Valid up to {self.scale:.3g} × the excitation{how}\n" + table(
            ("first", "scale", "where"), rows
        )
