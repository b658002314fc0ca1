"""Placement, against exhaustive search with the analysis functions."""

from itertools import combinations

import numpy as np
import pytest
from structures import prism, tower

import tsgctrl as tsg

STRINGS = [f"rest_length[{k}]" for k in range(6, 18)]
METERS = [f"accel_{axis}[{k}]" for axis in "xyz" for k in range(3, 9)]
ROLES = [(tsg.place_actuators, STRINGS), (tsg.place_sensors, METERS)]


@pytest.fixture(scope="module")
def model():
    return tsg.Plant(tower(tsg.Damping(ratio=0.02)), disturbances=["ground_x"]).linearize()


def test_the_best_pair_of_strings_is_the_best_by_controllability(model):
    scores = {
        pair: tsg.controllability(model.plant.replace(actuators=pair).linearize()).mode_measures.min()
        for pair in combinations(STRINGS, 2)
    }
    placed = tsg.place_actuators(model, ["rest_length[rings]", "rest_length[verticals]"], 2)
    assert placed.exhaustive
    assert placed.score == pytest.approx(max(scores.values())) == pytest.approx(scores[placed.chosen])
    assert tsg.controllability(placed.plant.linearize()).rank == 36


@pytest.mark.parametrize(("place", "candidates"), ROLES)
@pytest.mark.parametrize("measure", ["volume", "energy"])
def test_gramian_scores_are_those_of_the_gramian(model, place, candidates, measure):
    placed = place(model, candidates, 3, measure=measure)
    kind = "controllability" if place is tsg.place_actuators else "observability"
    gramian = tsg.gramian(placed.plant.linearize(), kind, signals=placed.chosen, coordinates="modal")
    expected = np.trace(gramian) if measure == "energy" else np.exp(np.linalg.slogdet(gramian)[1] / 36)
    assert placed.score == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("place", "candidates"), ROLES)
@pytest.mark.parametrize("measure", ["modal", "volume", "energy"])
@pytest.mark.parametrize("count", [2, 3, 4])
def test_greedy_search_finds_the_exhaustive_optimum_on_the_tower(model, place, candidates, measure, count):
    quick, best = (
        place(model, candidates, count, measure=measure, exhaustive=each) for each in (False, True)
    )
    assert quick.score == pytest.approx(best.score, rel=1e-6)


def test_chosen_modes_and_reduced_models(model):
    by_count, reduced = (
        tsg.place_sensors(model, METERS, 2, modes=3),
        tsg.place_sensors(model.reduce(8), METERS, 2),
    )
    assert by_count.modes.tolist() == reduced.modes.tolist() == [0, 1, 2, 3]
    assert by_count.chosen == reduced.chosen
    sight = tsg.observability(by_count.plant.linearize())
    assert by_count.score == pytest.approx(sight.mode_measures[:4].min())
    assert tsg.place_sensors(model, METERS, 2, modes=[2]).modes.tolist() == [2, 3]


def test_rigid_body_modes_are_left_aside():
    placed = tsg.place_actuators(
        tsg.Plant(prism()).linearize(), ["rest_length[rings]", "rest_length[verticals]"], 2
    )
    assert placed.modes.tolist() == list(range(6, 18))
    assert tsg.controllability(placed.plant.linearize()).rank == 24


def test_a_sensor_for_the_first_mode_of_a_large_grid_goes_to_its_centre():
    grid = tsg.shapes.grid(30)
    placed = tsg.place_sensors(tsg.Plant(grid).linearize(), ["disp_z[top]"], 1, modes=1)
    assert placed.chosen == (f"disp_z[{grid.node_sets['centre'][0]}]",)


def test_too_few_for_repeated_modes_warns(model):
    with pytest.warns(tsg.TsgWarning, match="out of reach"):
        assert tsg.place_actuators(model, STRINGS, 1).score == 0


def test_bad_requests_are_refused(model):
    for arguments, options, message in [
        ((STRINGS, 13), {}, "from 12 candidates"),
        ((METERS, 1), {}, "cannot stand here"),
        (([*STRINGS, "force_x[7]"], 2), {"measure": "volume"}, "units differ"),
        ((STRINGS, 2), {"modes": [18]}, "18 modes"),
        ((STRINGS, 2), {"modes": []}, "at least one"),
    ]:
        with pytest.raises(tsg.InputError, match=message):
            tsg.place_actuators(model, *arguments, **options)
    with pytest.raises(tsg.InputError, match='measure="modal"'):
        tsg.place_actuators(tsg.Plant(tower()).linearize(), STRINGS, 2, measure="energy")
