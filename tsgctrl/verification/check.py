"""One line of a verdict: a value against its limit, with the uncertainty of that value."""

from typing import Any, NamedTuple, Self

import numpy as np


class _Fields(NamedTuple):
    name: str
    passed: bool
    value: float = np.nan
    sense: str = ""
    limit: float = np.nan
    unit: str = ""
    where: str = ""


class Check(_Fields):
    """One requirement: passed, failed or undecided.

    It is a named tuple of the first seven attributes. The last three are reached by name alone.

    Attributes
    ----------
    name : str
    passed : bool
        False if it failed, and also if it is undecided.
    value : float
        The value that was found; NaN if there is none, as after a run that diverged.
    sense : str
        ``"<="`` or ``">="``: how the value must compare with the limit. Empty if there is no limit.
    limit : float
    unit : str
    where : str
        The signal or member that governs the value, or the cause of a failure.
    uncertainty : float
        The estimated numerical error of the value, in its unit.
    undecided : bool
        Whether the limit lies within that uncertainty, or the check could not be judged at all.
    reason : str
        Why it is undecided.
    """

    uncertainty: float = 0.0
    undecided: bool = False
    reason: str = ""

    def __new__(
        cls, *values: Any, uncertainty: float = 0.0, undecided: bool = False, reason: str = "", **fields: Any
    ) -> Self:
        check = super().__new__(cls, *values, **fields)
        check.uncertainty, check.undecided, check.reason = float(uncertainty), bool(undecided), reason
        return check

    def _replace(self, **changes: Any) -> Self:  # type: ignore[override]
        return type(self)(**(self._asdict() | vars(self) | changes))

    def __repr__(self) -> str:
        shown = self._asdict() | {key: value for key, value in vars(self).items() if value}
        return f"Check({', '.join(f'{key}={value!r}' for key, value in shown.items())})"


def undecided(check: Check, reason: str) -> Check:
    """The same check, as one that could not be judged."""
    return check._replace(passed=False, undecided=True, reason=reason)
