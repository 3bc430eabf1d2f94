import pickle

import numpy as np
import pandas as pd
import pytest
from constructed import recipe

import tspo

DAYS = pd.date_range("2023-01-02", periods=247)
HORIZON = 7
SPACE = """
[search]
population = 6
[features]
tsfresh = []
[[schemes]]
decomposition = "none"
[models.naive]
[models.global-boosting]
weight = 0
[[seeds]]
name = "naive"
weight = 1.0
scheme = { regress = false }
individuals = [{ model = "naive" }]
[[seeds]]
name = "constructed"
weight = 4.0
needs = "several"
scheme = { regress = false }
individuals = [{ model = "global-boosting", params = { rows = 3000, rounds = 60 }, features = ["constructed"] }]
"""


def shops(count=3):
    """An advertisement lifts the sales three days later."""
    random, tables = np.random.default_rng(0), []
    for number in range(count):
        advert = pd.Series(random.random(len(DAYS)) < 0.3).astype(int)
        truth = 100 * (number + 1) * (1 + 0.5 * advert.shift(3, fill_value=0))
        columns = {"unique_id": f"s{number}", "ds": DAYS, "advert": advert, "truth": truth}
        tables.append(pd.DataFrame(columns | {"y": truth * random.normal(1, 0.02, len(DAYS))}))
    table = pd.concat(tables)
    is_ahead = table["ds"] >= DAYS[-HORIZON]
    return table.assign(y=table["y"].mask(is_ahead)).drop(columns="truth"), table["truth"][is_ahead].to_numpy()


TABLE, TRUTH = shops()


def miss(forecast):
    return np.abs(forecast["forecast"].to_numpy() / TRUTH[: len(forecast)] - 1).mean()


@pytest.fixture(scope="module")
def search(tmp_path_factory):
    (space := tmp_path_factory.mktemp("space") / "space.toml").write_text(SPACE)
    options = {"space": space, "covariates": "advert", "pooled": True}
    return lambda generations, table=TABLE, **more: tspo.search(table, HORIZON, generations, **options | more)


@pytest.fixture(scope="module")
def bred(search, tmp_path_factory):
    return search(6, out=tmp_path_factory.mktemp("run"))


def test_breeding_finds_a_delayed_effect_that_no_seed_has(search, bred):
    assert miss(bred.forecast) < 0.04 < 0.1 < miss(search(0).forecast)
    assert bred.summary["evolved_weight"] > 0.8
    assert "'advert' 3 steps earlier" in bred.summary["constructed_features"][0]["phrase"]


def test_the_history_has_every_individual_with_its_parents(bred):
    history = bred.history.set_index("id")
    bred_rows = history[history["folds"] == "breeding"]
    assert bred_rows["generation"].value_counts().to_dict() == {0: 1} | dict.fromkeys(range(1, 7), 6)
    for _, row in bred_rows[bred_rows["generation"] > 0].iterrows():
        assert len(row["parents"]) > 0
        assert (history.loc[list(row["parents"]), "generation"] < row["generation"]).all()
    assert bred_rows["validation_error"].min() < 0.5 * bred_rows["validation_error"].iloc[0]


def test_a_bred_pipeline_is_stored_resumed_and_explained(search, bred):
    assert pickle.loads((bred.folder / "pipeline.pkl").read_bytes()).predict().equals(bred.forecast)
    assert tspo.load(bred.folder / "pipeline.json").refit(TABLE).predict().equals(bred.forecast)
    resumed = search(2, out=bred.folder, resume=True)
    assert resumed.summary["reused_evaluations"] == bred.summary["evaluations"]
    assert resumed.forecast.equals(bred.forecast)
    # The first three days follow advertisements of the past, which an explanation leaves as they were.
    adverts = bred.pipeline.explain()["advert"].to_numpy().reshape(3, HORIZON)[:, 3:]
    levels = 100 * np.arange(1, 4)[:, None]
    assert adverts / levels == pytest.approx(TRUTH.reshape(3, HORIZON)[:, 3:] / levels - 1, abs=0.08)


def test_a_users_feature_sees_only_the_past_and_the_known_future_and_is_stored(search, tmp_path):
    def delayed(past, future):
        assert list(future.columns) == ["advert"]
        assert (len(future), future.index[0] - past.index[-1]) == (HORIZON, pd.Timedelta(days=1))
        return pd.concat([past["advert"][-3:], future["advert"]])[: len(future)]

    result = search(0, features={"delayed": delayed}, out=tmp_path)
    assert miss(result.forecast) < 0.04
    assert tspo.load(tmp_path).refit(TABLE).predict().equals(result.forecast)
    with pytest.raises(tspo.InputError, match=r"features=.'delayed': function"):
        tspo.load(tmp_path / "pipeline.json")
    assert (
        tspo.load(tmp_path / "pipeline.json", features={"delayed": delayed})
        .refit(TABLE)
        .predict()
        .equals(result.forecast)
    )


def test_a_users_feature_that_fails_is_named(search):
    notices = search(0, features={"short": lambda past, future: [1, 2]}).summary["notices"]
    assert any("Your feature 'short' returned an array of shape (2,)" in each for each in notices)


@pytest.mark.parametrize("feature", ['shift(input("advert"), -3)', 'mean(same(shift(input("advert"), -3)), 8)'])
def test_a_learner_of_one_series_takes_a_constructed_feature(tmp_path, feature):
    shop = TABLE[TABLE["unique_id"] == "s0"].drop(columns="unique_id")
    learner = {"model": "ridge", "features": [feature], "strategy": "direct"}
    inputs = {"ahead": ["advert"], "lagged": [], "holidays": None}
    assert miss(recipe(tmp_path, [learner], HORIZON, regress=False, inputs=inputs).refit(shop).predict()) < 0.02


@pytest.mark.parametrize(
    ("choice", "models"),
    [({"models": "ces,theta"}, {"ces", "theta"}), ({"exclude_models": ["ridge", "telescope", "ets"]}, None)],
)
def test_the_ensemble_holds_only_the_models_that_are_allowed(monthly, tmp_path, choice, models):
    from tspo.api.pipeline import forecaster_of
    from tspo.evolution.space.choosing import models_of

    result = tspo.search(monthly(0), 6, 1, space="fast", population=2, pretrained="none", **choice)
    used = {name for each in forecaster_of(result.pipeline).plans[None].ensemble.recipes for name in models_of(each)}
    assert used <= models if models else used.isdisjoint(choice["exclude_models"])
    children = result.history[result.history["generation"] == 1]
    assert children["change"].str.contains("mutation|crossover").any()


def test_a_model_that_is_not_in_the_space_is_refused(monthly):
    with pytest.raises(tspo.InputError, match=r"--exclude-models names 'prophet'.*It has .*ridge"):
        tspo.search(monthly(0), exclude_models="prophet")
