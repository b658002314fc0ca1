"""Groups of dampers, and all of a structure's dampers as one table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..common.checks import Flags, Floats, Ints, frozen
from ..common.errors import InputError
from .parts import EqualByValue, checked_name, node_pairs, one_for_each


@dataclass(frozen=True, eq=False)
class Dampers(EqualByValue):
    """A named group of massless viscous dampers. Numbers are one per group or one per damper.

    Each carries the tension ``coefficient * |v| ** exponent * sign(v)`` along the line between its nodes, where
    ``v`` is the rate at which they part.

    Parameters
    ----------
    group : str
        The name that signals use, as in ``damper_force[braces]``.
    nodes : array_like, shape (k, 2)
        The two nodes of each damper. One that has no member must be held along every axis.
    coefficient : float or array_like
        In N (s/m) ** exponent.
    exponent : float or array_like
        A damper for which it is not 1 has no linearization, and linear models leave it out.
    max_coefficient : float or array_like, optional
        Makes the dampers semi-active [1]_. Each then carries the tension nearest to its ``damper_command`` that
        lies between those of its two coefficients.

    References
    ----------
    .. [1] S. J. Dyke, B. F. Spencer, M. K. Sain and J. D. Carlson, "Modeling and control of magnetorheological
       dampers for seismic response reduction", Smart Materials and Structures 5(5), 565-575, 1996.

    Examples
    --------
    A dashpot of ``2 ζ m ω`` gives a mass of 10 kg on a spring of 1000 N/m the damping ratio ζ:

    >>> import tsgctrl as tsg
    >>> spring = tsg.Members("spring", "bar", tsg.Material(0.0, 1e7), [[0, 1]], area=1e-4)
    >>> oscillator = tsg.Structure(
    ...     [[0, 0], [1, 0]], [spring], supports=[([0], "xy"), ([1], "y")], masses=[([1], 10.0)]
    ... )
    >>> damped = oscillator.replace(dampers=[tsg.Dampers("dashpot", [[0, 1]], 20.0)])
    >>> tsg.Plant(damped).linearize().damping_ratios().round(6).tolist()
    [0.1, 0.1]
    """

    group: str
    nodes: Any
    coefficient: Any
    exponent: Any = 1
    max_coefficient: Any = None

    def __post_init__(self) -> None:
        label = f"Damper group {checked_name(self.group, 'damper group')!r}"
        object.__setattr__(self, "nodes", node_pairs(self.nodes, label))
        for key in ("coefficient", "exponent", *["max_coefficient"] * (self.max_coefficient is not None)):
            object.__setattr__(
                self, key, one_for_each(getattr(self, key), len(self.nodes), label, key, "dampers")
            )
        for faulty, fault in (
            (self.coefficient < 0, "coefficient must not be negative"),
            (self.exponent <= 0, "exponent must be positive"),
            (_most(self) < self.coefficient, "max_coefficient must not be below coefficient"),
        ):
            if faulty.any():
                raise InputError(f"{label}: {fault}, but entry {faulty.argmax()} breaks that. Mend it.")


def _most(group: Dampers) -> Floats:
    return group.coefficient if group.max_coefficient is None else group.max_coefficient


class DamperTable(NamedTuple):
    """Every damper of a structure, counted from 0 through its groups."""

    groups: dict[str, Ints]
    pairs: Ints
    least: Floats  # the coefficient
    most: Floats  # the same, unless it is semi-active
    exponents: Floats
    is_semi_active: Flags

    @classmethod
    def of(cls, groups: Sequence[Dampers]) -> "DamperTable":
        """The table of these groups."""
        if not all(isinstance(group, Dampers) for group in groups):
            raise InputError(
                "dampers must be a list of tsgctrl.Dampers, such as Dampers('braces', [[0, 4]], 1e3)."
            )
        names, sizes = [group.group for group in groups], [len(group.nodes) for group in groups]
        for name in (name for name in names if names.count(name) > 1):
            raise InputError(f"Two damper groups are called {name!r}. Merge them or rename one.")
        least, most, exponents = np.hstack(
            [np.zeros((3, 0)), *(np.array([g.coefficient, _most(g), g.exponent]) for g in groups)]
        )
        return cls(
            dict(zip(names, np.split(np.arange(sum(sizes)), np.cumsum(sizes, dtype=int)), strict=False)),
            frozen(np.vstack([np.zeros((0, 2), dtype=np.int64), *(group.nodes for group in groups)])),
            least,
            most,
            exponents,
            np.array([group.max_coefficient is not None for group in groups], dtype=bool).repeat(sizes),
        )

    def name(self, damper: int) -> str:
        """How messages speak of a damper, such as ``Damper 2 (braces)``."""
        return f"Damper {damper} ({next(name for name, own in self.groups.items() if damper <= own[-1])})"
