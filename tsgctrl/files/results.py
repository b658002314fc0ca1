"""Results as JSON: ``results.json``, and what the command prints with ``--json``."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from .. import __version__
from ..common.checks import Floats
from ..signals.names import unit_of

FORMAT = 1


def as_json(kind: str, content: dict[str, Any]) -> str:
    """Strict JSON under a header of its kind and format. A number that is NaN or infinite becomes null."""
    header = {"format": FORMAT, "kind": kind, "tsgctrl": __version__}
    return json.dumps(_plain(header | content), indent=1, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if hasattr(value, "items"):
        return {str(key): _plain(inner) for key, inner in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    if isinstance(value, complex):
        return [_plain(value.real), _plain(value.imag)]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def modes_content(modes: Any) -> dict[str, Any]:
    """The modal table."""
    keys = ("frequencies", "kinds", "multiplicities", "participation", "effective_masses")
    return {key: getattr(modes, key) for key in keys}


def run_content(run: Any) -> dict[str, Any]:
    """A run's settings, each signal's peak and RMS, and its events."""
    signals = {
        name: {"unit": unit_of(name, run), "peak": run.peak(name), "rms": run.rms(name)}
        for name in run.outputs | run.inputs
    }
    return {
        **{key: getattr(run, key) for key in ("method", "step", "error")},
        "energy_error": None if run.energy is None else run.energy.error,
        "signals": signals,
        "events": run.events,
        "notes": run.notes,
    }


def verdict_content(verdict: Any) -> dict[str, Any]:
    """Everything in a verdict but the histories, with what a reader needs most at the start."""
    from ..verification.excitation import described

    study, margins, validity = verdict.study, verdict.margins, verdict.validity
    figures = (
        "stable",
        "spillover",
        "fails_with_any_delay",
        "least_damping",
        "disk_margin",
        "gain_margin",
        "phase_margin",
        "delay_margin",
        "poles",
    )
    extent = ("scale", "cause", "searched_to", "extrapolated", "levels")
    headline = ("passed", "outcome", "undecided", "cautions", "capacity", "capacity_cause")
    doubts = ("uncertainty", "undecided", "reason")
    return {
        **{key: getattr(verdict, key) for key in headline},
        # Infinite and unknown are both null, so this tells a capacity beyond the search from none at all.
        "capacity_at_least": study.max_scale if verdict.capacity == np.inf else verdict.capacity,
        "name": study.plant.structure.name,
        "source": study.source,
        "checks": [
            check._asdict() | {key: getattr(check, key) for key in doubts} for check in verdict.checks
        ],
        "tolerance": study.tolerance,
        "method": study.method,
        "validity": None if validity is None else {key: getattr(validity, key) for key in extent},
        "margins": None if margins is None else {key: getattr(margins, key) for key in figures},
        "frequencies": verdict.modes.frequencies,
        "controller": getattr(study.controller, "method", None),
        "hardware": asdict(study.hardware),
        "excitation": {name: described(given) for name, given in study.inputs.items()},
        "runs": {key: run_content(run) for key, run in verdict.runs.items()},
        "failures": verdict.failures,
        "notes": verdict.notes,
    }


def record_content(record: Any, periods: Floats, accelerations: Floats) -> dict[str, Any]:
    """A record's measures, and its 5 % pseudo-acceleration at some periods."""
    keys = (
        "name",
        "dt",
        "duration",
        "peak",
        "peak_time",
        "peak_velocity",
        "peak_displacement",
        "arias_intensity",
    )
    return {key: getattr(record, key) for key in keys} | {
        "samples": len(record.acceleration),
        "significant_duration": record.significant_duration(),
        "spectrum": {"periods": periods, "pseudo_acceleration": accelerations},
    }
