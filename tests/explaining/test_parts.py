"""`explain` finds the parts that a series was made of, and they add up to the forecast that the user got."""

import io

import holidays
import numpy as np
import pandas as pd
import pytest
from constructed import dated, noise, recipe, wave
from known_parts import HORIZON, OPTIONS, known_parts, misses
from shops import daily, monthly, noisy, office

import tspo
from tspo.api.forecasting import pipeline_by_method
from tspo.cli.forecast import forecast as command
from tspo.explaining.counterfactuals import held_at
from tspo.explaining.networks import steadied
from tspo.forecasting.ensemble import Ensemble
from tspo.forecasting.plan import Plan
from tspo.pipeline.telescope import TELESCOPE
from tspo.pretrained.families import is_installed
from tspo.recipe import Inputs, bind
from tspo.series.timeseries import Covariate, TimeSeries


def explained(series, horizon, **options):
    if "pipeline" in options:
        parts, table = (tspo.forecast(series, horizon, explain=each, **options) for each in (True, False))
    else:
        pipeline = pipeline_by_method(series, "telescope", horizon, "none", options)
        parts, table = pipeline.explain(), pipeline.predict()
    assert parts.index.equals(table.index)
    assert parts.select_dtypes("number").sum(axis=1).to_numpy() == pytest.approx(table["forecast"], abs=1e-6)
    return parts


@pytest.mark.parametrize("pretrained", ["none", "amazon/chronos-bolt-tiny"])
def test_an_ensemble_is_split_into_the_known_parts(pretrained, request):
    if pretrained != "none" and not is_installed():
        pytest.skip("the pretrained extra is not installed")
    table, known = known_parts(first="2023-01-01")
    space = request.path.parents[1] / "pretrained" / "space.toml" if pretrained != "none" else "fast"
    result = tspo.search(table, HORIZON, 0, population=2, space=space, pretrained=pretrained, **OPTIONS)
    parts = result.pipeline.explain()
    assert ("pretrained" in repr(result.pipeline)) == (pretrained != "none")
    assert list(parts) == ["trend", "season_7", "promo", "price", "useless", "holidays", "events", "other"]
    assert parts.sum(axis=1).to_numpy() == pytest.approx(result.forecast["forecast"], abs=1e-6)
    assert misses(parts, known).max() < 0.15
    assert parts["useless"].abs().max() < 1


def test_another_future_changes_only_its_covariates_part():
    table, _ = known_parts(first="2024-01-01")
    pipeline = pipeline_by_method(table, "telescope", 7, "none", OPTIONS)
    future = table[-HORIZON:].drop(columns="sales")
    none, every = (pipeline.explain(14, future.assign(promo=each)) for each in (0.0, 1.0))
    assert (none["promo"] == 0).all()
    assert every["promo"].to_numpy() == pytest.approx(60, rel=0.15)
    pd.testing.assert_frame_equal(none[["trend", "season_7"]], every[["trend", "season_7"]])


@pytest.mark.parametrize("horizon", [5, 24, 400])
def test_two_seasons_are_told_apart_at_any_horizon(horizon):
    day, week = 20 * wave(1_400, 24), 10 * wave(1_400, 168)
    parts = explained(dated((100 + day + week + noise(1_400))[:1_000], "h"), horizon, period=[24, 168])
    assert np.abs(parts["season_24"] - day[1_000:][:horizon]).mean() < 0.15 * np.abs(day).mean()
    assert np.abs(parts["season_168"] - week[1_000:][:horizon]).mean() < 0.15 * np.abs(week).mean()
    assert parts["trend"].to_numpy() == pytest.approx(100, abs=1)


def test_a_season_that_grows_with_the_level_stays_a_season():
    truth = monthly(96, growth=2.0)
    parts, level = explained(noisy(truth, 0.01)[:72], 24), 800 * (12.05 + 0.5) / 12 * np.linspace(1, 3, 96)[72:]
    assert parts["trend"].to_numpy() == pytest.approx(level, rel=0.05)
    assert parts["other"].abs().mean() < 0.05 * parts["season_12"].abs().mean()


def test_a_line_is_all_trend():
    parts = explained(np.arange(40.0), 5)
    assert parts["trend"].to_numpy() == pytest.approx([40, 41, 42, 43, 44], abs=0.1)
    assert not parts.drop(columns="trend").any(axis=None)


def test_a_covariate_without_a_future_acts_through_its_lag():
    lead = noise(303, 1)
    table = pd.DataFrame({"y": 50 + 5 * lead[:-3] + 0.3 * noise(300), "lead": lead[3:]}, dated(range(300), "D").index)
    parts = explained(table, 6, covariates="lead")
    assert parts["lead"].to_numpy() == pytest.approx([*5 * (lead[-3:] - lead.mean()), 0, 0, 0], abs=0.5)


def test_a_closed_holiday_takes_the_whole_day_and_a_cap_shows_in_other():
    truth = daily("2022-01-01", "2023-12-31").where(lambda each: each.index.dayofweek < 6, 0)
    sales = noisy(truth).where([day not in holidays.country_holidays("DE") for day in truth.index], 0)
    sales.iloc[100:110] = np.nan
    parts = explained(sales[:"2023-12-17"], 14, holidays="DE", cap=550)
    assert parts.loc["2023-12-25", "holidays"] == pytest.approx(-truth["2023-12-25"], rel=0.05)
    assert parts.loc["2023-12-24", "season_7"] == pytest.approx(-truth[:7].mean(), rel=0.05)
    assert parts.loc["2023-12-23", "other"] == pytest.approx(550 - truth["2023-12-23"], abs=12)


def test_a_clock_change_leaves_the_seasons_on_the_wall_clock():
    truth = office("2024-02-19", "2024-04-08", tz="Europe/Berlin")
    parts = explained(noisy(truth, 0.01)[:"2024-03-24"], 336)
    assert parts["other"].abs().max() < 3
    assert parts["trend"].to_numpy() == pytest.approx(truth[:168].mean(), rel=0.03)


def test_a_covariate_keeps_apart_from_a_part_of_its_name():
    flag = np.resize([0.0, 0, 1, 0, 0, 0, 0, 0, 1, 0, 0], 124)
    table = pd.DataFrame({"y": dated(20 + 9 * flag + 0.1 * noise(124), "D").mask(np.arange(124) >= 120), "trend": flag})
    parts = explained(table, 4, covariates="trend")
    assert parts["trend (covariate)"].to_numpy() == pytest.approx(9 * flag[120:], abs=0.3)


def shops():
    tables = [known_parts(seed, "2023-06-01", size) for seed, size in enumerate((1.0, 2.0, 0.5, 1.5))]
    named = [table.assign(region="NS"[at // 2], shop=f"s{at}") for at, (table, _) in enumerate(tables)]
    return pd.concat(named), [parts for _, parts in tables]


def test_the_parts_of_a_hierarchy_add_up_from_node_to_node():
    table, known = shops()
    parts = explained(table, HORIZON, hierarchy="region,shop", **OPTIONS)
    nodes = {name: each.drop(columns="unique_id") for name, each in parts.groupby("unique_id")}
    assert nodes["Total"].to_numpy() == pytest.approx((nodes["N"] + nodes["S"]).to_numpy(), abs=1e-6)
    assert nodes["N"].to_numpy() == pytest.approx((nodes["N/s0"] + nodes["N/s1"]).to_numpy(), abs=1e-6)
    assert misses(nodes["Total"], sum(known))[["trend", "season_7", "holidays", "events"]].max() < 0.15


def test_a_global_learner_is_asked_without_each_input(tmp_path):
    table, known = shops()
    inputs = {"ahead": ["promo"], "holidays": "DE", "by_name": True}
    learner = {"model": "global-xgboost", "features": ["covariates", "calendar", "means"], "params": {"rows": 6_000}}
    path = recipe(tmp_path, [learner], HORIZON, regress=False, inputs=inputs)
    path.save(tmp_path / "one.json")
    plain = pd.read_json(tmp_path / "one.json", typ="series")
    plain["pipelines"] = [plain["pipelines"][0] | {"id": f"s{at}"} for at in range(4)]
    plain.to_json(tmp_path / "all.json")
    table = table[["shop", "date", "sales", "promo"]]
    parts = explained(table, HORIZON, pipeline=tmp_path / "all.json", id_column="shop").query("unique_id == 's1'")
    assert parts["promo"].sum() == pytest.approx(known[1]["promo"].sum(), rel=0.15)
    assert parts.loc["2024-05-20", "holidays"] < 0.3 * known[1].loc["2024-05-20", "holidays"]
    assert (parts.loc["2024-05-28":, "holidays"] == 0).all()


def test_a_network_owes_a_covariate_only_what_goes_with_its_value():
    flag, price, stir = (noise(38, 1) > 0.5) * 1.0, noise(38, 2), 2 + noise((2, 28), 3)
    whole = TimeSeries(noise(10), covariates=(Covariate("flag", flag), Covariate("price", price)))
    series = [whole, plain := held_at(whole, "flag", 0, 10), held_at(plain, "price", 0, 10)]
    parts = np.array([60 * flag[10:], -15 * price[10:]])
    rows = 300 - np.cumsum([np.zeros(28), *(parts + stir)], axis=0) + parts.sum(axis=0)
    plan = Plan(Ensemble((bind(TELESCOPE, None, Inputs(("flag", "price"))),)), 28)
    found = -np.diff(steadied(rows, series, plan), axis=0)
    assert not found[0, flag[10:] == 0].any()
    assert np.abs(found - parts).mean(axis=1).max() < 1


def test_the_command_prints_the_parts_and_their_sums(tmp_path, capsys):
    dated(100 + 10 * wave(60, 12) + noise(60)).to_csv(tmp_path / "data.csv")
    tables = []
    for total in (False, True):
        command(series=str(tmp_path / "data.csv"), horizon=6, explain=True, total=total)
        tables.append(pd.read_csv(io.StringIO(capsys.readouterr().out), index_col="ds"))
    assert list(tables[0]) == ["trend", "season_12", "holidays", "events", "other"]
    assert tables[1].loc["2006-01-01"].to_numpy() == pytest.approx(tables[0].sum().to_numpy())
