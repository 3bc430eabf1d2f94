"""Features that must work together, on every way to a forecast."""

import warnings

import numpy as np
import pandas as pd
import pytest
from constructed import space_file
from hypothesis import given, settings
from hypothesis import strategies as st
from shops import daily, noisy

import tspo

DAYS = pd.date_range("2023-02-06", periods=112)
PAST, AHEAD = DAYS[:105], DAYS[105:]
FAIRS = DAYS[[12, 31, 47, 66, 88, 108]]


def stores(seed=0, days=DAYS, **levels):
    made = {
        name: noisy(daily(days[0], days[-1], level), seed=seed + at) for at, (name, level) in enumerate(levels.items())
    }
    return pd.concat(made, names=["unique_id", "ds"]).rename("y").reset_index()


def before(table, day=AHEAD[0]):
    return table[table["ds"] < day]


def wide(table, column="forecast"):
    return table.pivot(columns="unique_id", values=column)


def fairs(store):
    return pd.DataFrame({"name": "fair", "start": FAIRS, "id": store})


@pytest.fixture(scope="module")
def search(tmp_path_factory):
    space = space_file(tmp_path_factory.mktemp("space"))
    return lambda table, **options: tspo.search(table, 7, 0, space=space, pretrained="none", **options)


@settings(max_examples=10)
@given(
    seed=st.integers(0, 99),
    way=st.sampled_from(["pooled", "separate"]),
    extras=st.sets(
        st.sampled_from(["hierarchy", "floor", "cap", "closed", "event", "promo", "new", "slow"]), min_size=3
    ),
)
def test_what_must_always_hold_does(search, seed, way, extras):
    table, random = stores(seed, north=80, south=150, west=300), np.random.default_rng(seed)
    is_north, options = table["unique_id"] == "north", {}
    if "slow" in extras:
        table.loc[table["unique_id"] == "south", "y"] = (random.random(len(DAYS)) < 0.2) * random.integers(
            1, 6, len(DAYS)
        )
    if "event" in extras:
        table.loc[is_north & table["ds"].isin(FAIRS), "y"] *= 2
        options["events"] = fairs("north")
    if "promo" in extras:
        table["promo"] = random.integers(0, 2, len(table))
        table["y"] *= 1 + 0.4 * table["promo"]
        options["covariates"] = "promo"
    if "closed" in extras:
        table.loc[is_north & (table["ds"].dt.dayofweek == 6), "y"] = 0
    if "new" in extras:
        table.loc[(table["unique_id"] == "west") & (table["ds"] < DAYS[60]), "y"] = 0
    floor, cap = -3 if "floor" in extras else 0, 350 if "cap" in extras else np.inf
    options |= {
        name: value for name, value in {"floor": floor, "cap": cap, "hierarchy": "unique_id"}.items() if name in extras
    }

    def known_at(day):
        rows = before(table, day + pd.Timedelta(days=7 if "promo" in extras else 0))
        return rows.assign(y=rows["y"].where(rows["ds"] < day))

    pipeline = search(known_at(AHEAD[0]), pooled=way == "pooled", **options).pipeline
    made = pipeline.predict()
    ordered = made[["lo_95", "lo_80", "forecast", "hi_80", "hi_95"]]
    assert (np.diff(ordered) >= -1e-9).all()
    leaves = ordered[made["unique_id"] != "Total"].to_numpy()
    assert floor <= leaves.min() <= leaves.max() <= cap
    if "hierarchy" in extras:
        assert np.allclose(wide(made)["Total"], wide(made).drop(columns="Total").sum(axis=1))
    if "closed" in extras:
        assert not ordered[made["unique_id"] == "north"].loc[AHEAD[-1]].any()
    assert np.allclose(pipeline.explain().drop(columns="unique_id").sum(axis=1), made["forecast"])
    assert np.allclose(pipeline.total()["forecast"], made.groupby("unique_id", sort=False)["forecast"].sum())
    tested = tspo.backtest(table, pipeline, folds=1, level=[80, 95])
    with warnings.catch_warnings(action="ignore", category=tspo.TspoWarning):
        again = pipeline.refit(known_at(AHEAD[0])).predict()
    assert tested["ds"].tolist() == again.index.tolist()
    assert np.allclose(tested[ordered.columns], again[ordered.columns])


def test_a_leaf_without_a_forecast_leaves_its_sales_to_nobody():
    table = stores(a=100, b=60, c=400).assign(
        promo=0, region=lambda rows: rows["unique_id"].map(dict(zip("abc", "XYX")))
    )
    table = table.assign(y=table["y"].where(table["ds"] < AHEAD[0])).query("unique_id != 'c' or ds < @AHEAD[2]")
    with pytest.warns(tspo.TspoWarning, match="'X/c': no forecast"):
        made = tspo.forecast(table, 7, covariates="promo", hierarchy="region,unique_id")
    week = daily(AHEAD[0], AHEAD[-1], 1).mean()
    means = wide(made).mean() / week
    assert means.to_dict() == pytest.approx({"Total": 560, "X": 500, "Y": 60, "X/a": 100, "Y/b": 60}, rel=0.03)
    assert any(
        each.startswith("Series 'Total', 'X': It includes a series that got no") for each in made.attrs["notices"]
    )


def test_an_event_of_one_leaf_lifts_the_total_and_not_its_siblings():
    table = before(stores(a=100, b=100)).copy()
    table.loc[(table["unique_id"] == "a") & table["ds"].isin(FAIRS), "y"] *= 3
    made = wide(tspo.forecast(table, 7, events=fairs("a"), hierarchy="unique_id")).loc[FAIRS[-1]]
    assert made.to_dict() == pytest.approx({"Total": 400, "a": 300, "b": 100}, rel=0.06)


def test_a_cap_that_no_leaf_reaches_changes_no_total(search):
    table = before(stores(a=100, b=120, c=140))
    free, capped = (search(table, hierarchy="unique_id", **cap).forecast for cap in ({}, {"cap": 240}))
    pd.testing.assert_frame_equal(free, capped)


def test_a_backtest_and_a_refit_take_the_options_of_a_forecast(search):
    sales = noisy(daily("2021-01-01", "2023-12-27", 100)).rename("y")
    is_christmas = (sales.index.month == 12) & (sales.index.day == 25)
    pipeline = search(sales[:60], floor=75).pipeline
    tested = tspo.backtest(sales.mask(is_christmas, 300), pipeline, folds=1, cap=200, holidays="US").set_index("ds")
    assert (tested["forecast"].min(), tested["forecast"]["2023-12-25"]) == (75, 200)
    shop = before(stores(a=100)).set_index("ds")["y"]
    shop[FAIRS[:-1]] *= 2
    made = pipeline.refit(shop, events=fairs("").drop(columns="id")).predict()
    assert made["forecast"][FAIRS[-1]] == pytest.approx(200, rel=0.1)


@pytest.fixture(scope="module")
def chain(search):
    """Thirty stores with noise of their own, of which the last opened three weeks ago."""
    random, truth = np.random.default_rng(5), daily(DAYS[0], DAYS[-1], 500)
    noises = {f"s{at:02}": noise for at, noise in enumerate(np.geomspace(0.03, 0.15, 30)[::-1])}
    table = pd.concat({name: noisy(truth, each, random) for name, each in noises.items()}, names=["unique_id", "ds"])
    table.loc["s29", : PAST[-22]] = 0
    return search(before(table.rename("y").reset_index()), pooled=True, metric="mae"), truth[AHEAD], pd.Series(noises)


def test_pooled_intervals_cover_what_they_claim(chain):
    from scipy.stats import norm

    result, truth, noises = chain
    for level in (80, 95):
        low, high = ((wide(result.forecast, f"{end}_{level}").div(truth, axis=0) - 1) / noises for end in ("lo", "hi"))
        held = norm.cdf(high) - norm.cdf(low)
        assert held.mean() == pytest.approx(level / 100, abs=0.05)
        assert held.mean(axis=0).min() > level / 100 - 0.25


def test_a_store_that_opened_lately_gets_an_interval_of_its_own_size(chain):
    made = chain[0].forecast.query("unique_id == 's29'")
    assert ((made["hi_80"] - made["lo_80"]) / made["forecast"]).max() < 0.3


def test_a_pooled_leaderboard_gives_each_series_its_own_error(chain):
    result, truth, noises = chain
    errors = result.leaderboard.query("name == 'ensemble'").set_index("unique_id")["validation_error"].dropna()
    expected = noises[errors.index] * truth.mean() * np.sqrt(2 / np.pi)
    assert len(errors) == 29
    assert (errors / expected).between(0.55, 1.9).all()


def test_a_slow_sellers_quantiles_are_those_of_its_sales():
    random = np.random.default_rng(2)
    sales = (random.random((12, 400)) < 0.15) * random.integers(1, 11, (12, 400))
    made = pd.concat(tspo.forecast(each, 5, period=1, quantile=[0.7, 0.97]) for each in sales)
    # A fifth of the sales are above 8, which is 3% of the days.
    assert made["q_0.97"].mean() == pytest.approx(8.5, abs=1.2)
    assert made["q_0.7"].median() < 1


def test_the_pinball_loss_is_that_of_the_quantiles_that_are_delivered(search):
    sales = 1_000 + pd.Series(np.random.default_rng(0).normal(0, 10, 400))
    summary = search(sales, metric="pinball", quantile=0.9, period=1).summary["validation"]
    # For normal noise, the loss of the true quantile is its density there. MASE's scale is 2 / sqrt(pi) deviations.
    assert summary["error"] == pytest.approx(2 * 0.1755 / 1.128, rel=0.15)


def test_the_importance_has_an_event_of_any_series(search):
    table = before(stores(**{f"s{at:02}": 100 for at in range(10)})).copy()
    table.loc[(table["unique_id"] == "s04") & table["ds"].isin(FAIRS), "y"] *= 2
    assert search(table, events=fairs("s04"), pooled=True).importance["rise"]["fair"] > 0


def test_the_record_of_folds_is_stored_and_follows_a_refit(search, tmp_path):
    from tspo.api.pipeline import forecaster_of

    shop = before(stores(a=100)).set_index("ds")["y"]
    search(shop).pipeline.save(tmp_path / "shop.pkl")
    loaded = tspo.load(tmp_path / "shop.pkl")
    for pipeline, values in ((loaded, shop), (loaded.refit(shop[10:]), shop[10:])):
        record = forecaster_of(pipeline).forecasters[0].record
        assert record.steered == len(record.stops) >= 6
        assert record.actual[-1].tolist() == values[record.stops[-1] :].tolist() == shop[-7:].tolist()
