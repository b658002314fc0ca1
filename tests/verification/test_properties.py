"""Changes to a study that must change no verdict, on studies of the audit with limits 1 % from the truth."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from judging import check_name, limits_of, state_of, verdict_of
from random_studies import draw
from truth import find_truth
from truth_linear import running_law
from truth_model import Model

MARGINS = ("damping", "disk_margin", "gain_margin", "phase_margin", "delay_margin")
# The seed and the controller of each study. The first two have a limit on the range of validity.
STUDIES = {"open loop": (34, "none"), "sampled": (1, "lqg"), "continuous": (61, "static gain")}
CONTROLLED = ["sampled", "continuous"]


@cache
def study(name):
    """A study, and two sets of limits. Each limit is just met in one set and just missed in the other."""
    case = replace(draw(*STUDIES[name]), few_limits=False)
    truth = find_truth(case)
    met, missed = (limits_of(case, truth, side) for side in (True, False))
    return case, [
        {key: side[key] for k, key in enumerate(missed) if key in (side := (met, missed)[(k + first) % 2])}
        for first in (0, 1)
    ]


def states(case, sets):
    """Passed, failed or undecided, for each limit; and for all the other checks together, under "stability"."""
    found = {}
    for k, limits in enumerate(sets):
        checks = {check.name: check for check in verdict_of(case, limits).checks}
        found |= {(k, *measure): state_of([checks.pop(check_name(measure))]) for measure in limits}
        found[k, "stability"] = state_of(list(checks.values()))
    return found


@cache
def original(name):
    return states(*study(name))


def assert_same(name, change, without=()):
    sets = [{key: limit for key, limit in each.items() if key[0] not in without} for each in study(name)[1]]
    expected = {key: state for key, state in original(name).items() if key[1] not in without}
    assert {True, False} <= set(expected.values())
    assert states(change(study(name)[0]), sets) == expected


def with_more_outputs(case):
    model = Model(case.equilibrium)
    added = [model.name(kind, k) for kind in ("accel", "vel", "disp") for k in (model.n - 1, 0)]
    outputs = dict.fromkeys([*added, "tension[0]", f"tension[{model.m - 1}]", *case.outputs])
    return replace(case, outputs=tuple(outputs))


def with_other_times(case):
    return replace(case, times=np.linspace(0, case.times[-1], 2 if len(case.times) > 50 else 778))


def as_a_function(case):
    return replace(case, law=running_law(case), system="closure")


def with_a_nanosecond_of_delay(case):
    return replace(case, hardware=replace(case.hardware, delay=case.hardware.delay + 1e-9))


@pytest.mark.parametrize("name", STUDIES)
def test_adding_outputs_changes_no_verdict(name):
    assert_same(name, with_more_outputs)


@pytest.mark.parametrize("name", STUDIES)
def test_changing_the_report_times_changes_no_verdict(name):
    assert_same(name, with_other_times)


@pytest.mark.parametrize("name", CONTROLLED)
def test_writing_a_linear_law_as_a_function_changes_no_verdict(name):
    assert_same(name, as_a_function, without=MARGINS)


@pytest.mark.parametrize("name", CONTROLLED)
def test_a_nanosecond_of_delay_changes_no_verdict(name):
    hardware = study(name)[0].hardware
    assert (hardware.delay, hardware.sample_time is not None) == (0, name == "sampled")
    assert_same(name, with_a_nanosecond_of_delay)


@cache
def nonlinear_study():
    """A study whose validity ends by nonlinearity, with limits on either side of the level that it is given."""
    case = draw(113, "static gain")
    first = verdict_of(case, {}).validity.levels[0]
    assert first.kind == "nonlinear"
    sets = [{("valid_to", ""): factor * first.scale} for factor in (0.5, 2)]
    return case, sets, states(case, sets)


@pytest.mark.parametrize(
    "change", [with_more_outputs, with_other_times, as_a_function, with_a_nanosecond_of_delay]
)
def test_a_verdict_on_the_linear_prediction_changes_with_none_of_them(change):
    case, sets, expected = nonlinear_study()
    assert [expected[k, "valid_to", ""] for k in (0, 1)] == [True, False]
    assert states(change(case), sets) == expected
