import pickle

import numpy as np
import pandas as pd
import pytest
from constructed import space_file

import tspo

PATHS = [
    ("NSW", "Sydney"),
    ("NSW", "Hunter"),
    ("NSW", "Central"),
    ("VIC", "Melbourne"),
    ("VIC", "Central"),
    ("ACT", "ACT"),
]
QUARTERS = pd.date_range("2010-01-01", periods=44, freq="QS")
LEVELS = {"hierarchy": "State,Region"}


def trips(paths=PATHS, length=40):
    random, season = np.random.default_rng(0), np.resize([1.3, 0.9, 0.7, 1.1], length)
    return pd.concat(
        pd.DataFrame(
            {"ds": QUARTERS[:length], "State": state, "Region": region, "y": random.poisson(3.0**at * season / 2)}
        )
        for at, (state, region) in enumerate(paths)
    ).reset_index(drop=True)


def assert_adds_up(table):
    wide = table.pivot(columns="unique_id", values="forecast")
    leaves = [each for each in wide if "/" in each]
    for node in wide.columns.difference(leaves):
        under = [each for each in leaves if node == "Total" or each.startswith(f"{node}/")]
        np.testing.assert_allclose(wide[node], wide[under].sum(axis=1), atol=1e-6, rtol=0)
    assert (table["lo_95"] <= table["forecast"]).all()
    assert (table["forecast"] <= table["hi_95"]).all()
    assert (table["lo_95"] < table["hi_95"]).all()


def test_the_totals_are_built_and_named_by_their_paths():
    table = tspo.read_series(trips(), **LEVELS)
    assert list(table["unique_id"].unique()) == ["Total", "NSW", "VIC", "ACT", *map("/".join, PATHS)]
    assert (
        table.query("unique_id == 'VIC'")["y"].tolist()
        == trips().query("State == 'VIC'").groupby("ds")["y"].sum().tolist()
    )


@pytest.mark.parametrize("pooled", [None, False])
def test_a_search_adds_up_and_so_do_its_pickle_its_recipe_and_its_refit(tmp_path, pooled):
    result = tspo.search(trips(), 4, 0, space=space_file(tmp_path), out=tmp_path / "run", pooled=pooled, **LEVELS)
    assert result.summary["reconciliation"] in ("bottom-up", "mint-top", "mint-variance", "mint-structural", "mint-ols")
    assert not any("no folds" in each for each in result.summary["notices"])
    assert (result.forecast["lo_95"] >= 0).all()
    assert_adds_up(result.forecast)
    sums = result.forecast.groupby("unique_id")["forecast"].sum()
    assert sums[list(map("/".join, PATHS))].tolist() == pytest.approx(2 * 3.0 ** np.arange(6), rel=0.15, abs=3)
    assert_adds_up(tspo.backtest(trips(), result.pipeline, folds=1, level=95).set_index("ds"))
    assert_adds_up(result.winner.predict())
    assert pickle.loads((tmp_path / "run/pipeline.pkl").read_bytes()).predict().equals(result.forecast)
    pd.testing.assert_frame_equal(tspo.load(tmp_path / "run/pipeline.json").refit(trips()).predict(), result.forecast)
    with pytest.warns(tspo.TspoWarning):
        assert_adds_up(result.pipeline.refit(trips([*PATHS, ("VIC", "Geelong")], 44)).predict(6))


def test_floor_and_cap_hold_for_the_leaves_and_their_sums_for_the_totals():
    table = tspo.forecast(trips(), 4, floor=1, cap=100, **LEVELS)
    total = table[table["unique_id"] == "Total"]
    assert total["forecast"].min() > 100
    assert ((total["hi_95"] - total["lo_95"]) < 0.6 * total["forecast"]).all()
    assert table[table["unique_id"] == "ACT"]["hi_95"].max() == 100
    leaves = table[table["unique_id"].str.contains("/")]["forecast"]
    assert (leaves.min(), leaves.max()) == (1, 100)
    wide = table.pivot(columns="unique_id", values="forecast")
    np.testing.assert_allclose(wide["Total"], wide[list(map("/".join, PATHS))].sum(axis=1))


def test_leaves_that_start_late_or_end_early_still_add_up():
    data = trips().query("not (Region == 'Hunter' and ds < '2015') and not (Region == 'Melbourne' and ds > '2014')")
    table = tspo.forecast(data, 4, **LEVELS)
    assert set(table.index) == set(QUARTERS[40:])
    wide = table.pivot(columns="unique_id", values="forecast")
    assert not table[table["unique_id"] == "VIC/Melbourne"].drop(columns="unique_id").any(axis=None)
    np.testing.assert_allclose(wide["VIC"], wide["VIC/Central"])
    assert wide["VIC"].sum() == pytest.approx(4 * 3**4 / 2, rel=0.15)
    assert any("'VIC/Melbourne': It ended long" in each for each in table.attrs["notices"])


def test_another_future_reaches_the_totals():
    data = trips(length=44).assign(fair=np.random.default_rng(1).integers(0, 2, 44 * len(PATHS)))
    data["y"] += 200 * data["fair"]
    past, future = data[data["ds"] < QUARTERS[40]], data[data["ds"] >= QUARTERS[40]].drop(columns="y")
    pipeline = tspo.search(past, 4, time_budget=1e-6, covariates="fair", future=future, **LEVELS).pipeline
    on, off = (pipeline.predict(future=future.assign(fair=each)) for each in (1, 0))
    assert_adds_up(on)
    gain = (on["forecast"] - off["forecast"])[on["unique_id"] == "Total"]
    assert gain.to_numpy() == pytest.approx(200 * len(PATHS), rel=0.3)


def with_total(state, region):
    data = trips()
    total = data[data["State"] == "NSW"].groupby("ds", as_index=False)["y"].sum()
    return pd.concat([data, total.assign(State=state, Region=region)])


def moved():
    data = trips()
    return data.assign(State=data["State"].mask((data["Region"] == "Hunter") & (data["ds"] > "2015"), "VIC"))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (with_total("NSW", "Total"), "'NSW/Total'.*seems to be a total"),
        (with_total("NSW", ""), "seems to be a total"),
        (with_total("NSW", "NSW"), "'NSW/NSW' seems to be a total"),
        (with_total("All", "All"), "seems to be a total"),
        (trips([("A/B", "C"), ("A", "B/C")]), "'A/B/C' is ambiguous"),
        (trips([("A/B", "C"), ("A", "B")]), "'A/B' is ambiguous"),
        (moved(), "'Hunter' lies under 'NSW' at first and under 'VIC' later"),
        (trips().drop(columns="Region"), "--hierarchy 'Region' is not a column"),
    ],
)
def test_what_cannot_be_added_up_is_refused(data, message):
    with pytest.raises(tspo.InputError, match=message):
        tspo.forecast(data, **LEVELS)


def test_a_series_that_only_equals_the_sum_of_its_siblings_gets_a_notice():
    notices = tspo.read_series(with_total("NSW", "Statewide"), **LEVELS).attrs["notices"]
    assert any("'NSW/Statewide': equal to the sum of its siblings" in each for each in notices)


def test_an_id_column_is_the_lowest_level_unless_it_only_repeats_the_path():
    data = trips().rename(columns={"Region": "unique_id"})
    assert "NSW/Sydney" in set(tspo.read_series(data, hierarchy="State")["unique_id"])
    data = trips().assign(unique_id=lambda rows: rows["State"] + "-" + rows["Region"])
    assert tspo.read_series(data, **LEVELS).equals(tspo.read_series(trips(), **LEVELS))
