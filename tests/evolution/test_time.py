"""What a search does with more generations, and with more time."""

import json
import random

import pandas as pd
import pytest
from constructed import TINY_SPACE, dated, noise, seasonal, space_file, wave
from deap import tools

import tspo
from tspo.evolution.fitness import Scored
from tspo.evolution.seeded import seeded

SEEDS = """
[[seeds]]
name = "early"
weight = 1.0
individuals = [{ model = "naive" }]
[[seeds]]
name = "dear"
weight = 1.0
late = true
individuals = [{ model = "seasonal-median" }]
"""


@pytest.mark.parametrize(
    ("operator", "arguments"),
    [
        (tools.selTournament, lambda: ([Scored(index, 0, index % 7) for index in range(20)], 9, 3)),
        (tools.cxUniform, lambda: (list("abcdefgh"), list("ABCDEFGH"), 0.5)),
        (tools.mutFlipBit, lambda: ([True] * 12, 0.4)),
    ],
)
def test_a_seeded_operator_is_deaps_and_leaves_the_global_generator_alone(operator, arguments):
    random.seed(5)
    theirs, state = operator(*arguments()), random.getstate()
    assert seeded(operator, random.Random(5))(*arguments()) == theirs
    assert random.getstate() == state


def test_a_late_seed_joins_after_the_first_generation_also_on_resuming(tmp_path):
    series = dated(100 + 20 * wave(96, 12) + noise(96))
    options = {"space": space_file(tmp_path, TINY_SPACE + SEEDS), "horizon": 6}
    first = tspo.search(series, generations=0, out=tmp_path / "run", **options)
    resumed = tspo.search(series, generations=2, out=tmp_path / "run", resume=True, **options)
    assert "dear" not in set(first.leaderboard["name"])
    weights = resumed.leaderboard.groupby("name")["weight"].sum()
    assert weights["dear"] > 5 * weights.get("early", 0)
    pd.testing.assert_frame_equal(resumed.forecast, tspo.search(series, generations=2, **options).forecast)


def test_resting_populations_spare_evaluations(tmp_path):
    spaces = (TINY_SPACE.replace("[search]", f"[search]\nrest_for = {each}") for each in (8, 0))
    resting, restless = (
        tspo.search(seasonal(), generations=10, space=space_file(tmp_path, each)).summary["evaluations"]
        for each in spaces
    )
    assert resting < 0.85 * restless


def test_a_long_budget_buys_more_folds_and_stops_where_nothing_can_be_told_from_chance(tmp_path):
    """In noise, nothing improves on the mean."""
    seeds = '[[seeds]]\nweight = 1.0\nindividuals = [{ model = "mean" }]\n'
    space = space_file(
        tmp_path, "[search]\npopulation = 3\n[features]\ntsfresh = []\n[[schemes]]\n[models.naive]\n" + seeds
    )
    plain, ample = (
        tspo.search(list(50 + noise(1_500)), 10, space=space, jobs=1, **limit).summary
        for limit in ({"generations": 0}, {"time_budget": 3_600})
    )
    assert (plain["validation"]["folds"], ample["validation"]["folds"]) == (24, 72)
    assert "too little for the validation windows to tell from chance" in json.dumps(ample["notices"])
