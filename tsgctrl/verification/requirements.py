"""The requirements on a design, and the checks that compare results with them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, cast

import numpy as np

from ..analysis.delay_margin import COARSE_ERROR, FINE_ERROR, MAX_FINE_STATES
from ..analysis.margins import Margins
from ..common.checks import Floats, number, positive
from ..common.errors import InputError, suggest
from ..controllers.hardware import Hardware, saturation_levels
from ..lti.realization import positions
from ..lti.sampling import LESS_DELAY_FAILS
from ..models.plant import Plant, signals_of
from ..signals.names import OUTPUTS, expand, expand_built_in, unit_of
from ..simulation.figures import Figures, ductilities
from ..simulation.run import Run, figures_of
from .check import Check, undecided

# For each requirement on the linear loop: its title, its attribute of Margins and its unit.
_MARGINS = {
    "damping": ("least damping ratio", "least_damping", ""),
    "disk_margin": ("disk margin", "disk_margin", ""),
    "gain_margin": ("gain margin", "gain_margin", "dB"),
    "phase_margin": ("phase margin", "phase_margin", "°"),
    "delay_margin": ("delay margin", "delay_margin", "s"),
}
GOES_SLACK = " goes slack"  # ends the ``where`` of a check on the least tension
_SAFE_STRAIN = 1e-3  # ordinary structural materials bear this: it is 200 MPa in steel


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
        The largest fraction of its strength, or of its Euler load, that any member may carry. Past yield,
        a plastic member counts its strain over its yield strain.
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


def run_checks(
    requirements: Requirements, plant: Plant, run: Run | None, hardware: Hardware | None = None
) -> list[Check]:
    """The requirements on a nonlinear run. Without a run, each fails."""
    if run is None:
        figures = Figures(*(np.full(len(each), np.nan) for each in figures_at_rest(plant)))
        return figure_checks(requirements, plant, figures, figures)
    return figure_checks(requirements, run.plant or plant, *figures_of(run), hardware)


def figures_at_rest(plant: Plant) -> Figures:
    """The figures of a run in which nothing moves."""
    rest, signals = plant.equilibrium, np.zeros(len(plant.output_labels + plant.actuators))
    buckling = np.maximum(-rest.tensions, 0.0) / rest.euler_loads
    return Figures(
        signals,
        signals,
        rest.tensions,
        rest.tensions,
        buckling,
        ductilities(rest, rest.strains, rest.strains),
    )


def figure_checks(
    requirements: Requirements,
    plant: Plant,
    figures: Figures,
    bounds: Figures,
    hardware: Hardware | None = None,
) -> list[Check]:
    """The requirements on these figures. A check is undecided if its limit lies within their ``bounds``."""
    return _signal_checks(requirements, plant, figures, bounds, hardware or Hardware()) + _member_checks(
        requirements, plant, figures, bounds
    )


def _signal_checks(
    requirements: Requirements, plant: Plant, figures: Figures, bounds: Figures, hardware: Hardware
) -> list[Check]:
    strokes, checks = requirements.stroke, []
    groups = [
        (f"{title} {key}", measure, [s.name for s in expand(plant, key)], limit)
        for title, measure, limits in (
            ("peak", "peak", requirements.peak),
            ("RMS", "rms", requirements.rms),
            ("stroke", "peak", strokes if isinstance(strokes, Mapping) else {}),
        )
        for key, limit in limits.items()
    ]
    if strokes is not None and not isinstance(strokes, Mapping):
        groups.append(("stroke", "peak", list(plant.actuators), strokes))
    # Whatever the step, no actuator passes the hardware's own limit.
    ceilings = np.r_[np.full(len(plant.output_labels), np.inf), saturation_levels(plant, hardware)]
    for title, measure, names, limit in groups:
        at = positions(plant.output_labels + plant.actuators, names)
        values, errors = getattr(figures, measure)[at], getattr(bounds, measure)[at]
        extent = values - errors, np.minimum(values + errors, ceilings[at])
        name = names[int(values.argmax())]
        checks.append(_compared(title, values, extent, "<=", limit, unit_of(name, plant), name))
    return checks


def _member_checks(
    requirements: Requirements, plant: Plant, figures: Figures, bounds: Figures
) -> list[Check]:
    structure, checks = plant.structure, []
    for title, members, limit in _bounded_members(plant, "min_tension", requirements.min_tension):
        least, errors, worst = (
            figures.least[members],
            bounds.least[members],
            members[figures.least[members].argmin()],
        )
        extent = least - errors, least + errors
        check = _compared(title, least, extent, ">=", limit, "N", structure.member_name(worst))
        if check.value == 0 and structure.goes_slack[worst]:
            where = check.where + GOES_SLACK if limit >= 0 else check.where
            check = check._replace(passed=limit < 0, where=where, uncertainty=0.0, undecided=False, reason="")
        checks.append(check)
    for title, members, limit in _bounded_members(plant, "max_tension", requirements.max_tension):
        most, errors = figures.most[members], bounds.most[members]
        where = structure.member_name(members[most.argmax()])
        checks.append(_compared(title, most, (most - errors, most + errors), "<=", limit, "N", where))
    if requirements.utilisation is not None:
        checks.append(_utilisation_check(plant, figures, bounds, requirements.utilisation))
    return checks


def _utilisation_check(plant: Plant, figures: Figures, bounds: Figures, limit: float) -> Check:
    structure, ratios = plant.structure, utilisations(plant, figures)
    low, high = (utilisations(plant, _shifted(figures, bounds, sign)) for sign in (-1, 1))
    where = structure.member_name(int(ratios.argmax()))
    check = _compared("utilisation", ratios, (low, high), "<=", limit, "", where)
    # A bar without a strength is known to be safe only under its Euler load, and only at a small strain.
    rest = plant.equilibrium
    safe = limit * np.minimum(rest.euler_loads, _SAFE_STRAIN * rest.member_law.elastic)
    is_beyond = (figures.most > safe) | (-figures.least > limit * _SAFE_STRAIN * rest.member_law.elastic)
    unrated = np.isinf(structure.yield_forces) & (structure.is_string | is_beyond)
    if check.passed and unrated.any():
        name = structure.member_name(int(unrated.argmax()))
        return undecided(check, f"{name} has no strength to be judged against. Give its material one.")
    return check


def _shifted(figures: Figures, bounds: Figures, sign: int) -> Figures:
    """The figures at their worst, for a ``sign`` of 1, or at their best."""
    moved = Figures(*(values + sign * errors for values, errors in zip(figures, bounds, strict=True)))
    return moved._replace(least=figures.least - sign * bounds.least)


def utilisations(plant: Plant, figures: Figures) -> Floats:
    """Each member's largest ratio of force to strength or to Euler load.

    A member that flows carries little more force however far it is strained, so there its ductility counts too.
    """
    strengths = plant.structure.yield_forces
    of_strength = np.where(strengths < np.inf, np.maximum(figures.most, -figures.least), 0.0) / strengths
    flowing = np.where(figures.ductility > 1, figures.ductility, 0.0)
    return np.maximum(np.maximum(of_strength, figures.buckling), flowing)


def run_utilisations(plant: Plant, run: Run) -> Floats:
    """The `utilisations` in any run that has its members' extreme forces, such as a linear one."""
    if run._figures is not None:
        return utilisations(plant, run._figures)
    least, most = cast(Floats, run.min_tensions), cast(Floats, run.max_tensions)
    buckling = -least / plant.equilibrium.euler_loads
    return utilisations(plant, figures_at_rest(plant)._replace(least=least, most=most, buckling=buckling))


def margin_checks(requirements: Requirements, margins: Margins, model_error: float = 0.0) -> list[Check]:
    """Stability, and the requirements on the linear loop. A reduced model adds its relative error to theirs."""
    checks = [Check("stable closed loop", margins.stable, where="" if margins.stable else margins.summary())]
    if margins.fails_with_less_delay:
        checks[0] = undecided(checks[0], LESS_DELAY_FAILS)
    for key, (title, attribute, unit) in _MARGINS.items():
        if (limit := getattr(requirements, key)) is not None:
            is_coarse = key == "delay_margin" and len(margins.poles) > MAX_FINE_STATES
            value = np.array([getattr(margins, attribute)])
            error = model_error + (COARSE_ERROR if is_coarse else FINE_ERROR)
            extent = np.sort([value * (1 - error), value * (1 + error)], axis=0)
            checks.append(_compared(title, value, (extent[0], extent[1]), ">=", limit, unit, ""))
    return checks


def _compared(
    name: str, values: Floats, extent: tuple[Floats, Floats], sense: str, limit: float, unit: str, where: str
) -> Check:
    """The check on the worst of some values, each of which may lie anywhere in its ``extent``."""
    worst = np.max if sense == "<=" else np.min
    value, low, high = (float(worst(each)) for each in (values, *extent))
    if np.isnan(value):
        return Check(name, False, value, sense, float(limit), unit)
    holds = [each <= limit if sense == "<=" else each >= limit for each in (low, high)]
    uncertainty = max(value - low, high - value) if np.isfinite(value) else 0.0
    check = Check(name, all(holds), value, sense, float(limit), unit, where, uncertainty=uncertainty)
    if holds[0] == holds[1]:
        return check
    if uncertainty == np.inf:
        return undecided(check, "The error of the run is not known.")
    return undecided(
        check, f"The limit lies within the uncertainty of {f'{uncertainty:.2g} {unit}'.strip()}."
    )


def _bounded_members(plant: Plant, key: str, given: Any) -> Iterator[tuple[str, Any, float]]:
    title = "least" if key == "min_tension" else "most"
    if isinstance(given, Mapping):
        for name, limit in given.items():
            yield (
                f"{title} {name}",
                np.array([s.at for s in expand_built_in(plant, name, ("tension",))]),
                limit,
            )
    elif given is not None:
        if not plant.structure.is_string.any():
            raise InputError(f"{key} as one number is for strings, and there are none. Name the members.")
        yield f"{title} string tension", np.flatnonzero(plant.structure.is_string), given
