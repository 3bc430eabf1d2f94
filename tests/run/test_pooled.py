import json
import pickle

import numpy as np
import pandas as pd
import pytest
from constructed import recipe_file, space_file
from hypothesis import given, settings
from hypothesis import strategies as st

import tspo
from tspo.api.request import make_request
from tspo.evaluation.folds import common_folds
from tspo.evaluation.tasks import Evaluate, Job, candidates_of
from tspo.executors.clock import Clock
from tspo.reading.collection import read_collection
from tspo.recipe import Individual, Recipe, Scheme, params
from tspo.run.pooling import choose_pooled

FEATURES = ["lags", "means", "seasonals", "calendar", "covariates"]
SPACE = """
[search]
population = 2
[features]
tsfresh = []
[[schemes]]
decomposition = "none"
[models.naive]
[models.global-xgboost]
rounds = [40]
rows = [4000]
[[seeds]]
name = "naive"
weight = 1.0
individuals = [{ model = "naive" }]
[[seeds]]
name = "snaive"
weight = 1.0
individuals = [{ model = "snaive" }]
[[seeds]]
name = "global"
weight = 2.0
needs = "pooled"
scheme = { regress = false }
individuals = [{ model = "global-xgboost", params = { rows = 4000 }, features = ["lags", "seasonals"] }]
"""
MONTHS = pd.date_range("2015-01-01", periods=72, freq="MS")
SEASON = 1 + 0.4 * np.sin(2 * np.pi * np.arange(72) / 12)


def long(values, times=MONTHS, **columns):
    """A row of `values` for each series; NaN is left out."""
    frames = [
        pd.DataFrame(
            {"unique_id": f"s{at}", "ds": times[: len(row)], "y": row, **{n: c[at] for n, c in columns.items()}}
        )
        for at, row in enumerate(values)
    ]
    return pd.concat(frames, ignore_index=True).dropna(subset="y")


def shops(count=12, length=60, seed=0):
    random = np.random.default_rng(seed)
    return random.uniform(50, 500, (count, 1)) * SEASON[:length] * random.normal(1, 0.03, (count, length))


def of(table, name):
    return table[table["unique_id"] == name]["forecast"].to_numpy()


@pytest.fixture(scope="module")
def space(tmp_path_factory):
    return space_file(tmp_path_factory.mktemp("space"), SPACE)


@pytest.fixture(scope="module")
def pooled(space, tmp_path_factory):
    return tspo.search(long(shops()), 6, 1, space=space, out=tmp_path_factory.mktemp("pooled"))


@pytest.mark.parametrize(
    ("count", "length", "options", "is_pooled"),
    [
        (8, 40, {}, True),
        (3, 40, {}, False),
        (8, 420, {}, False),
        (8, 420, {"time_budget": 20}, True),
        (50, 420, {}, True),
    ],
)
def test_the_default_goes_by_number_length_and_budget_and_says_so(count, length, options, is_pooled):
    data = long(np.random.default_rng(0).normal(9, 1, (count, length)), pd.date_range("2020", periods=length))
    request = make_request(data, None, jobs=1)
    choice, notice = choose_pooled(request, Clock(options.get("time_budget")))
    assert choice == is_pooled == ("--no-pooled" in notice)


def test_a_resumed_run_stays_as_it_was_started(space, pooled, tmp_path):
    assert pooled.summary["settings"]["pooled"]
    assert any("One pooled search" in each for each in pooled.summary["notices"])
    first = tspo.search(long(shops()), 6, 0, space=space, pooled=False, out=tmp_path)
    again = tspo.search(long(shops()), 6, 0, space=space, out=tmp_path, resume=True)
    assert again.summary["settings"]["pooled"] is False
    assert again.forecast.equals(first.forecast)
    assert list(again.forecast) == list(pooled.forecast)
    assert list(again.leaderboard) == list(pooled.leaderboard)


def test_workers_a_pickle_and_a_refit_all_give_the_same_forecast(space, pooled):
    assert tspo.search(long(shops()), 6, 1, space=space, jobs=2).forecast.equals(pooled.forecast)
    assert pickle.loads(pickle.dumps(pooled.pipeline)).predict().equals(pooled.forecast)
    refitted = tspo.load(pooled.folder / "pipeline.json").refit(long(shops())).predict()
    pd.testing.assert_frame_equal(refitted, pooled.forecast)


def test_a_series_own_folds_move_its_weights(space):
    values = shops()
    values[0] = np.resize(np.random.default_rng(1).uniform(100, 900, 12), 60)
    board = tspo.search(long(values), 6, 0, space=space).leaderboard.query("name == 'global'").set_index("unique_id")
    assert board["weight"]["s0"] < 0.7 * board["weight"].drop("s0").min()


def test_an_absolute_metric_is_in_the_series_own_units(space):
    values = shops()
    result = tspo.search(long(values), 6, 0, space=space, metric="mae")
    misses = [np.abs(values[:, stop : stop + 6] - values[:, [stop - 1]]) for stop in (42, 48, 54)]
    errors = result.leaderboard.query("name == 'naive'")["validation_error"]
    assert errors.tolist() == pytest.approx(np.mean(misses, axis=(0, 2)).tolist())


@pytest.mark.parametrize("pooling", [True, False])
def test_an_id_with_three_points_borrows_the_season_of_the_others(space, pooling):
    values = np.vstack([shops(), np.r_[np.full(57, np.nan), 100 * SEASON[57:60]]])
    result = tspo.search(long(values), 6, 0, space=space, pooled=pooling)
    assert of(result.forecast, "s12") == pytest.approx(100 * SEASON[60:66], rel=0.2)


def test_an_id_that_is_new_at_a_refit_gets_the_global_model(pooled):
    values = np.vstack([shops(), np.r_[np.full(56, np.nan), 100 * SEASON[56:60]]])
    with pytest.warns(tspo.TspoWarning, match="'s12': not in the pipeline, so forecast with what the other series"):
        table = pooled.pipeline.refit(long(values)).predict()
    assert of(table, "s12") == pytest.approx(100 * SEASON[60:66], rel=0.2)


def test_a_series_that_ended_long_ago_is_said_to_have_ended():
    values = shops(3)
    values[1, 30:], values[2, 58:] = np.nan, np.nan
    notices = [each for each in tspo.forecast(long(values), 3, "naive").attrs["notices"] if "ended long" in each]
    assert [each.partition(":")[0] for each in notices] == ["Series 's1'"]


@pytest.mark.parametrize("model", ["global-xgboost", "global-catboost"])
def test_a_static_column_tells_a_new_series_which_others_are_its_like(tmp_path, model):
    kinds = np.array(["ice cream", "soup"] * 11)
    seasons = np.where(kinds[:, None] == "soup", 2 - SEASON[:60], SEASON[:60])
    values = np.geomspace(30, 300, 22)[:, None] * seasons * np.random.default_rng(0).normal(1, 0.1, seasons.shape)
    values[20:, :57] = np.nan
    values[20:, 57:] = [95, 105, 100]
    learner = {"model": model, "features": FEATURES, "params": {"rows": 12_000, "learning_rate": 0.3}}
    stored = json.loads(recipe_file(tmp_path, [learner]).read_text())
    stored["pipelines"] = [stored["pipelines"][0] | {"id": f"s{at}"} for at in range(22)]
    (tmp_path / "recipe.json").write_text(json.dumps(stored))
    table = tspo.load(tmp_path / "recipe.json").refit(long(values, kind=kinds), static="kind").predict()
    assert of(table, "s20")[3] > 1.2 * of(table, "s21")[3]


def test_a_static_column_that_varies_is_refused():
    data = long(shops(2), region=np.array(["north", "south"]))
    data.loc[70, "region"] = "east"
    with pytest.raises(tspo.InputError, match=r"static column 'region' varies within the series 's1'.*--covariates"):
        tspo.forecast(data, static="region")


def test_counts_get_their_rate_and_not_their_median(tmp_path):
    counts = np.random.default_rng(0).poisson(0.3, (40, 60)).astype(float)
    job = Job(read_collection(long(counts)).series, 0, {})
    folds = common_folds(job.panel, range(40), 6)
    individual = Individual("global-xgboost", ("means",), params({"rows": 5_000}))
    candidate = candidates_of(Recipe(Scheme(), (individual,)))[0]
    forecasts, transforms = Evaluate(candidate, tuple(folds.blocks.values()), 6)(job)
    scales = np.repeat([each[0] for each in transforms], 3)[:, None]
    assert (forecasts.point * scales).mean() == pytest.approx(0.3, rel=0.15)


LEARNERS = [
    Individual("global-xgboost", tuple(sorted(FEATURES)), params({"rounds": 5, "rows": 400, "min_child_weight": 1})),
    Individual("global-ridge", tuple(sorted(FEATURES)), params({"rows": 400})),
    Individual("across"),
]


@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.integers(0, 25), st.integers(45, 60)), min_size=3, max_size=6),
    st.sampled_from([MONTHS, np.arange(101, 173), np.arange(0, 360, 5)]),
    st.sampled_from(LEARNERS),
    st.integers(0, 2),
    st.integers(0, 99),
)
def test_nothing_after_a_folds_date_changes_its_forecasts(spans, times, individual, fold, seed):
    values, random = shops(len(spans), seed=seed), np.random.default_rng(seed)
    for row, (start, end) in zip(values, spans):
        row[:start], row[end:], row[random.integers(start + 1, end - 1, 2)] = np.nan, np.nan, np.nan

    def forecasts(data):
        job = Job(read_collection(long(data, times)).series, 0, {})
        blocks = tuple(common_folds(job.panel, range(len(spans)), 4).blocks.values())
        dates = {spans[each.series][0] + each.stops[fold] for each in blocks}
        made = Evaluate(candidates_of(Recipe(Scheme(), (individual,)))[0], blocks, 4)(job)[0].point
        return made[fold::3], dates

    before, (date,) = forecasts(values)
    later = np.where(np.arange(60) >= date, values * random.uniform(2, 9, values.shape), values)
    assert np.array_equal(forecasts(later)[0], before)
    others = np.where(np.arange(len(spans))[:, None] == 0, values, values * random.uniform(0.5, 2, values.shape))
    assert individual.model == "across" or not np.array_equal(forecasts(others)[0][0], before[0])


@pytest.mark.parametrize("labels", [(0, 1), ("none", "leaflet")])
def test_a_promotion_that_each_series_had_only_twice_is_found_across_them(tmp_path, labels):
    random = np.random.default_rng(0)
    promoted = np.zeros((60, 63), dtype=int)
    for row in promoted:
        row[random.choice(np.arange(5, 60), 2, replace=False)] = 1
    values = random.uniform(50, 500, (60, 1)) * (1 + 0.3 * promoted) * random.normal(1, 0.15, promoted.shape)
    data = long(values, promo=np.array(labels)[promoted])
    past, future = data[data["ds"] < MONTHS[60]], data[data["ds"] >= MONTHS[60]].drop(columns="y")
    space = space_file(
        tmp_path,
        SPACE.replace(
            'individuals = [{ model = "naive" }]', 'scheme = { diagnose = true }\nindividuals = [{ model = "mean" }]'
        )
        .replace('weight = 1.0\nindividuals = [{ model = "snaive" }]', 'individuals = [{ model = "snaive" }]')
        .replace('"seasonals"]', '"covariates"]'),
    )
    pipeline = tspo.search(past, 3, 0, space=space, covariates="promo", future=future).pipeline
    on, off = (pipeline.predict(future=future.assign(promo=each))["forecast"] for each in labels[::-1])
    assert (on / off).mean() - 1 == pytest.approx(0.3, rel=0.2)


@pytest.mark.parametrize(("budget", "mode"), [("1h", "search"), (1e-6, "telescope")])
def test_where_telescope_is_put_off_every_series_still_gets_a_forecast(space, monkeypatch, budget, mode):
    monkeypatch.setattr("tspo.run.telescopes.PILOT", 2)
    monkeypatch.setattr("tspo.run.telescopes.TELESCOPE_SHARE", 0)
    result = tspo.search(long(shops()), 6, 0, budget, space=space)
    assert result.summary["mode"] == mode
    assert result.forecast["forecast"].to_numpy() == pytest.approx(shops()[:, 48:54].ravel(), rel=0.2)


def test_of_very_many_series_the_largest_get_own_folds_and_one_local_model_stands_for_all(tmp_path, monkeypatch):
    monkeypatch.setattr("tspo.run.search.refitting.WITH_OWN_FOLDS", 3)
    monkeypatch.setattr("tspo.run.budget.sizing.POOLED_SAMPLE", (4, 4))
    sizes = 10.0 * np.arange(1, 13)[:, None]
    values = sizes * SEASON * np.random.default_rng(0).normal(1, 0.05, (12, 72))
    twin = (
        '[[seeds]]\nname = "twin"\nweight = 1.0\nscheme = { transform = "log" }\nindividuals = [{ model = "snaive" }]'
    )
    result = tspo.search(long(values), 12, generations=0, pooled=True, space=space_file(tmp_path, SPACE + twin))
    members = result.leaderboard.query("weight > 0 and name != 'ensemble'")
    assert set(members["name"]) in ({"global", "snaive"}, {"global", "twin"})
    validated = set(members.dropna(subset="validation_error")["unique_id"])
    assert {"s9", "s10", "s11"} <= validated and len(validated) <= 3 + 4
    assert result.forecast["forecast"].to_numpy().reshape(12, 12) == pytest.approx(sizes * SEASON[:12], rel=0.15)
