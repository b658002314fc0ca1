"""The requirements on a design, and the checks that compare results with them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ..analysis.margins import Margins
from ..common.checks import Floats, number, positive
from ..common.errors import InputError, suggest
from ..models.plant import Plant, signals_of
from ..signals.names import OUTPUTS, expand, unit_of
from ..simulation.run import Run
from .check import Check
from .validity import Validity

# For each requirement on the linear loop: its title, its attribute of Margins and its unit.
_MARGINS = {
    "damping": ("least damping ratio", "least_damping", ""),
    "disk_margin": ("disk margin", "disk_margin", ""),
    "gain_margin": ("gain margin", "gain_margin", "dB"),
    "phase_margin": ("phase margin", "phase_margin", "°"),
    "delay_margin": ("delay margin", "delay_margin", "s"),
}


@dataclass(frozen=True, kw_only=True)
class Requirements:
    """Limits on the nonlinear closed loop and on its margins. A stable loop is always required.

    Parameters
    ----------
    peak, rms : mapping, optional
        Upper limits on the peak and the RMS, by signal. A limit on a set applies to each signal in it.
    stroke : float or mapping, optional
        An upper limit on the peak of every actuator, or of each named one, in its own unit.
    min_tension, max_tension : float or mapping, optional
        Bounds on the total force in every string, or in the members that ``tension[...]`` keys name.
    utilisation : float, optional
        The largest fraction of its strength, or of its Euler load, that any member may carry.
    damping : float, optional
        The least damping ratio of the closed loop's poles.
    disk_margin, gain_margin, phase_margin, delay_margin : float, optional
        The least margins, as `margins` gives them: α, dB, degrees and seconds.
    valid_to : float, optional
        The multiple of the excitation up to which the range of validity must extend.

    Examples
    --------
    Keep the top within 0.2 m and every string above 1 kN, with a phase margin of 30°:

    >>> import tsgctrl as tsg
    >>> limits = tsg.Requirements(peak={"disp_x[top]": 0.2}, min_tension=1e3, phase_margin=30)
    >>> limits.peak, limits.stroke
    ({'disp_x[top]': 0.2}, None)
    """

    peak: Mapping[str, float] = field(default_factory=dict)
    rms: Mapping[str, float] = field(default_factory=dict)
    stroke: float | Mapping[str, float] | None = None
    min_tension: float | Mapping[str, float] | None = None
    max_tension: float | Mapping[str, float] | None = None
    utilisation: float | None = None
    damping: float | None = None
    disk_margin: float | None = None
    gain_margin: float | None = None
    phase_margin: float | None = None
    delay_margin: float | None = None
    valid_to: float | None = None

    def __post_init__(self) -> None:
        for key in (entry.name for entry in fields(self)):
            given, by_signal = getattr(self, key), key in ("peak", "rms")
            if by_signal and not isinstance(given, Mapping):
                raise InputError(
                    f"The requirement {key} maps signals to limits, as in {{'disp_x[top]': 0.2}}."
                )
            named = isinstance(given, Mapping) and (
                by_signal or key in ("stroke", "min_tension", "max_tension")
            )
            for value in given.values() if named else [] if given is None else [given]:
                (number if key.endswith("tension") else positive)(value, f"The requirement {key}")


def as_requirements(given: Requirements | Mapping[str, Any] | None) -> Requirements:
    """Convert a mapping with the same keys, or None, to Requirements. Requirements pass through."""
    if isinstance(given, Requirements):
        return given
    if given is not None and not isinstance(given, Mapping):
        raise InputError("requirements must be a tsgctrl.Requirements, such as Requirements(stroke=0.05).")
    known = [entry.name for entry in fields(Requirements)]
    for key in set(given or ()) - set(known):
        raise InputError(f"Unknown requirement {key!r}. {suggest(key, known)}")
    return Requirements(**(given or {}))


def with_required_outputs(plant: Plant, requirements: Requirements, controlled: bool) -> Plant:
    """The plant with every output that a requirement needs. A requirement that cannot be judged raises."""
    named = signals_of(plant, [*requirements.peak, *requirements.rms])
    stroke_limited = (
        signals_of(plant, requirements.stroke) if isinstance(requirements.stroke, Mapping) else []
    )
    for signal in [signal for signal in named if signal.kind not in OUTPUTS] + stroke_limited:
        if signal.name not in plant.actuators:
            raise InputError(f"A requirement limits {signal.name}, which is not an actuator of the plant.")
    if requirements.stroke is not None and not plant.actuators:
        raise InputError("A stroke is required, but the plant has no actuators. Remove that requirement.")
    for key in _MARGINS:
        if getattr(requirements, key) is not None and not controlled:
            raise InputError(f"The requirement {key} needs a linear controller. Give one, or remove it.")
    for key in ("min_tension", "max_tension"):
        list(_bounded_members(plant, key, getattr(requirements, key)))
    missing = [s.name for s in named if s.kind in OUTPUTS and s.name not in plant.outputs]
    return plant.replace(outputs=[*plant.outputs, *missing]) if missing else plant


def run_checks(requirements: Requirements, plant: Plant, run: Run | None) -> list[Check]:
    """The requirements on a nonlinear run. Without a run, each fails."""
    checks = []
    strokes = requirements.stroke
    groups = [
        (f"{title} {key}", measure, [s.name for s in expand(plant.structure, key)], limit)
        for title, measure, limits in (
            ("peak", Run.peak, requirements.peak),
            ("RMS", Run.rms, requirements.rms),
            ("stroke", Run.peak, strokes if isinstance(strokes, Mapping) else {}),
        )
        for key, limit in limits.items()
    ]
    if strokes is not None and not isinstance(strokes, Mapping):
        groups.append(("stroke", Run.peak, list(plant.actuators), strokes))
    for title, measure, names, limit in groups:
        values = np.array([np.nan if run is None else measure(run, name) for name in names])
        worst = int(values.argmax())
        checks.append(_check(title, values[worst], "<=", limit, unit_of(names[worst]), names[worst]))
    structure, unknown = plant.structure, np.full(len(plant.structure.pairs), np.nan)
    min_forces = unknown if run is None or run.min_tensions is None else run.min_tensions
    max_forces = unknown if run is None or run.max_tensions is None else run.max_tensions
    for key, sense, sign, forces in (
        ("min_tension", ">=", -1, min_forces),
        ("max_tension", "<=", 1, max_forces),
    ):
        for title, members, limit in _bounded_members(plant, key, getattr(requirements, key)):
            worst = members[(sign * forces[members]).argmax()]
            check = _check(title, forces[worst], sense, limit, "N", structure.member_name(worst))
            slack = sign < 0 and forces[worst] == 0 and structure.goes_slack[worst] and limit >= 0
            checks.append(check._replace(passed=False, where=f"{check.where} goes slack") if slack else check)
    if requirements.utilisation is not None:
        ratios = utilisations(plant, min_forces, max_forces)
        where = structure.member_name(int(ratios.argmax()))
        checks.append(_check("utilisation", ratios.max(), "<=", requirements.utilisation, "", where))
    return checks


def utilisations(plant: Plant, min_forces: Floats, max_forces: Floats) -> Floats:
    """Each member's largest ratio of force to strength or to Euler load, given its extreme forces."""
    structure = plant.structure
    return np.maximum(
        np.maximum(max_forces, -min_forces) / structure.yield_forces, -min_forces / structure.euler_loads
    )


def margin_checks(requirements: Requirements, margins: Margins) -> list[Check]:
    """Stability, and the requirements on the linear loop."""
    checks = [Check("stable closed loop", margins.stable, where="" if margins.stable else margins.summary())]
    for key, (title, attribute, unit) in _MARGINS.items():
        if (limit := getattr(requirements, key)) is not None:
            checks.append(_check(title, getattr(margins, attribute), ">=", limit, unit, ""))
    return checks


def validity_checks(requirements: Requirements, validity: Validity | None) -> list[Check]:
    """The requirement on the range of validity."""
    if requirements.valid_to is None:
        return []
    value, cause = (np.nan, "") if validity is None else (validity.scale, validity.cause)
    return [_check("valid to", value, ">=", requirements.valid_to, "×", cause)]


def _check(name: str, value: float, sense: str, limit: float, unit: str, where: str) -> Check:
    passed = value <= limit if sense == "<=" else value >= limit
    return Check(
        name, bool(passed), float(value), sense, float(limit), unit, "" if np.isnan(value) else where
    )


def _bounded_members(plant: Plant, key: str, given: Any) -> Iterator[tuple[str, Any, float]]:
    title = "least" if key == "min_tension" else "most"
    if isinstance(given, Mapping):
        for name, limit in given.items():
            yield (
                f"{title} {name}",
                np.array([s.at for s in expand(plant.structure, name, ("tension",))]),
                limit,
            )
    elif given is not None:
        if not plant.structure.is_string.any():
            raise InputError(f"{key} as one number is for strings, and there are none. Name the members.")
        yield f"{title} string tension", np.flatnonzero(plant.structure.is_string), given
