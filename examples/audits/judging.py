"""Put limits on either side of a study's truth, ask ``verify``, and compare check by check."""

import inspect
import time
import warnings
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from description import Case
from truth import Measure, Truth

import tsgctrl as tsg

GAP = 0.01  # between the truth and a limit
UPPER_LIMITS = ("peak", "rms", "stroke", "max_tension", "utilisation")
TITLES = {
    "rms": "RMS",
    "min_tension": "least",
    "max_tension": "most",
    "damping": "least damping ratio",
}
STABILITY = ("stability", "")  # all the checks that no requirement asked for, taken together
RIGHT, FALSE_PASS, FALSE_FAIL, UNDECIDED, ERROR = "right", "false PASS", "false FAIL", "undecided", "error"


class Finding(NamedTuple):
    """One check against the truth."""

    measure: Measure
    result: str
    truth: float = np.nan
    value: float = np.nan
    limit: float = np.nan
    uncertainty: float = np.nan
    remark: str = ""
    understated: bool = False  # whether the true error is larger than the check's uncertainty


@dataclass(frozen=True)
class Outcome:
    """The findings on one study."""

    seed: int
    labels: dict[str, str]
    truth: Truth
    findings: tuple[Finding, ...]
    seconds: float  # of processor time in ``verify``


def check_name(measure: Measure) -> str:
    """The name of the check that a requirement makes."""
    key, signal = measure
    signal = signal or ("string tension" if key.endswith("tension") else "")
    return f"{TITLES.get(key, key.replace('_', ' '))} {signal}".strip()


def limits_of(case: Case, truth: Truth, met: bool) -> dict[Measure, float]:
    """Limits that the study just meets, or just misses."""
    limits, measures = {}, list(truth.values)
    if case.few_limits:
        chosen = np.random.default_rng(int(1e6 * case.times[-1])).permutation(len(measures))[:2]
        measures = [measures[k] for k in sorted(chosen)]
    for key, signal in measures:
        value = truth.values[key, signal]
        size = abs(value)
        if key == "min_tension" and not value:  # A slack string is compared with the least prestress.
            size = case.equilibrium.tensions[case.equilibrium.structure.is_string].min()
        if size and not (key == "valid_to" and met and not truth.valid_below):
            limits[key, signal] = value + GAP * size * (1 if met == (key in UPPER_LIMITS) else -1)
    return limits


def verdict_of(case: Case, limits: dict[Measure, float]) -> Any:
    """What ``verify`` says of a study with these limits."""
    requirements: dict[str, Any] = defaultdict(dict)
    for (key, signal), limit in limits.items():
        requirements[key] = requirements[key] | {signal: limit} if signal else limit
    options = {"method": case.method} if "method" in inspect.signature(tsg.verify).parameters else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tsg.TsgWarning)
        return tsg.verify(
            **case.arguments(), requirements=dict(requirements), search=False, progress=False, **options
        )


def state_of(checks: list[Any]) -> bool | None:
    """True if all the checks pass, False if one fails, and otherwise None for undecided."""
    if any(not check.passed and not getattr(check, "undecided", False) for check in checks):
        return False
    return all(check.passed for check in checks) or None


def _result(checks: list[Any], holds: bool) -> str:
    state = state_of(checks)
    return UNDECIDED if state is None else RIGHT if state == holds else FALSE_PASS if state else FALSE_FAIL


def _remark(checks: list[Any]) -> str:
    return "; ".join(f"{c.name}: {getattr(c, 'reason', '') or c.where}" for c in checks if not c.passed)


def compare(verdict: Any, truth: Truth, limits: dict[Measure, float], met: bool) -> list[Finding]:
    """The findings on one verdict."""
    checks, findings = {check.name: check for check in verdict.checks}, []
    for measure, limit in limits.items():
        check, value = checks.pop(check_name(measure)), truth.values[measure]
        if truth.settles is None and np.isnan(check.value) and state_of([check]) is False:
            continue  # It follows from a judgement of stability that the truth cannot contradict.
        uncertainty = getattr(check, "uncertainty", np.nan)
        # The truth's own error is allowed for, and so is round-off in a figure that is claimed to be exact.
        excess = abs(check.value - value) - uncertainty - max(truth.error, 1e-5) * abs(value)
        understated = bool(excess > 0 and measure[0] in (*UPPER_LIMITS, "min_tension"))
        result = _result([check], met)
        findings.append(
            Finding(measure, result, value, check.value, limit, uncertainty, _remark([check]), understated)
        )
    if truth.settles is not None:
        others = list(checks.values())
        findings.append(
            Finding(STABILITY, _result(others, truth.settles), truth.settles, remark=_remark(others))
        )
    return findings


def judge(seed: int, case: Case, truth: Truth, verbose: bool = False) -> Outcome:
    """Verify a study with limits that it meets, and with limits that it misses."""
    findings, method, start = [], "none", time.process_time()
    for met in (True, False) if truth.values else (True,):
        limits = limits_of(case, truth, met)
        try:
            verdict = verdict_of(case, limits)
        except tsg.TsgError as error:
            findings.append(Finding(("verify", ""), ERROR, remark=f"{type(error).__name__}: {error}"))
            continue
        findings += compare(verdict, truth, limits, met)
        method = verdict.run.method if verdict.run else method
        if verbose:
            print(verdict.summary(), end="\n\n")
    motion = "chaotic" if truth.chaotic else "growing" if truth.settles is False else "regular"
    labels = {"method": method, "motion": motion, **case.labels, "events": "+".join(truth.events) or "none"}
    return Outcome(seed, labels, truth, tuple(findings), time.process_time() - start)
