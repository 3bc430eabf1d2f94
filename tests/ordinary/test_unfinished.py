import numpy as np
import pandas as pd
import pytest
from constructed import dated, noise, recipe
from shops import daily, miss, monthly, noisy, office, said, search

import tspo


def cut_short(series, share=0.3, end=-1):
    series = series.copy()
    series.iloc[end] *= share
    return series


def several(truth, share, count=4, noise=0.03):
    pasts = [noisy(truth * (1 + each), noise, seed=each) for each in range(count)]
    shares = np.resize(share, count)
    tables = [cut_short(each, own).rename_axis("ds").reset_index(name="y") for each, own in zip(pasts, shares)]
    return pd.concat([each.assign(unique_id=f"s{place}") for place, each in enumerate(tables)])


@pytest.mark.parametrize("share", [0.0, 0.3, 0.65])
@pytest.mark.parametrize(
    "truth",
    [
        monthly(32),
        monthly(90),
        monthly(120).resample("QS").sum(),
        daily("2022-01-03", "2023-12-31").resample("W").sum(),
        daily("2023", "2023-06-30"),
    ],
)
def test_a_lone_low_last_value_does_not_set_the_level(truth, share):
    table = tspo.forecast(cut_short(noisy(truth)[:-6], share), 6)
    assert table.index.equals(truth.index[-6:])
    assert miss(table, truth) < 0.05
    assert "looks unfinished" in said(table)


def test_keep_last_says_that_it_is_real():
    past = cut_short(noisy(monthly(60)))
    table = tspo.forecast(past, 2, "naive", keep_last=True)
    assert table["forecast"].tolist() == pytest.approx([past.iloc[-1]] * 2)
    assert "unfinished" not in said(table)


def test_a_low_first_value_is_left_out():
    past = noisy(monthly(40))
    table = tspo.forecast(cut_short(past, end=0), 6)
    assert table["forecast"].tolist() == pytest.approx(tspo.forecast(past[1:], 6)["forecast"].tolist())
    assert "The first period" in said(table)


def test_low_values_that_the_past_explains_are_real():
    days = noisy(daily("2023", "2023-06-30"))
    is_open = (np.arange(len(days))[::-1] % 61 > 0) * 1
    cases = [
        (cut_short(cut_short(noisy(monthly(60))), end=-2), {}),
        (noisy(monthly(60) * np.resize([1] * 11 + [0.2], 60)), {}),
        (noisy(monthly(24) * np.resize([1] * 11 + [0.2], 24)), {}),
        (dated(1000 * 0.7 ** np.arange(20) * (1 + 0.01 * noise(20))), {}),
        (dated(np.r_[np.random.default_rng(0).poisson(2, 60), 0]), {}),
        (office("2024-01-01", "2024-02-03 03:00"), {}),
        (
            pd.DataFrame({"y": days * is_open, "open": is_open})
            .reindex(days.index.union([pd.Timestamp("2023-07-01")]))
            .fillna({"open": 1}),
            {"covariates": "open"},
        ),
    ]
    for past, options in cases:
        assert "unfinished" not in said(tspo.forecast(past, 1, "naive", **options))


@pytest.mark.parametrize("freq", ["MS", "ME", "W", "QS"])
@pytest.mark.parametrize("step", ["D", "B", "6h"])
def test_the_rows_show_that_a_sum_is_unfinished_at_either_end(freq, step):
    rows = pd.Series(1.0, pd.date_range("2018-10-01", "2023-12-31 23:00", freq=step))
    whole = tspo.read_series(rows, aggregate="sum", frequency=freq)
    assert "unfinished" not in said(whole)
    first, last = ("2018-10-04", "2023-12-27") if freq == "W" else ("2018-10-12", "2023-12-20")
    short = tspo.read_series(rows[first:last], aggregate="sum", frequency=freq)
    assert short.index.equals(whole.index[1:])
    assert short.tolist() == pytest.approx([*whole[1:-1], np.nan], nan_ok=True)
    kept = tspo.read_series(rows[first:last], aggregate="sum", frequency=freq, keep_last=True)
    assert kept.sum() == rows[first:last].sum()


def test_the_end_of_a_log_holds_for_its_slow_sellers_too():
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2022") + pd.to_timedelta(rng.uniform(0, 750, 3000), "D").round("s")
    log = pd.DataFrame({"ds": times, "unique_id": rng.choice(["fast", "slow"], 3000, p=[0.96, 0.04]), "y": 1})
    table = tspo.read_series(log.sort_values("ds"), aggregate="sum", frequency="MS", id_column="unique_id")
    assert table[table["ds"] == "2024-01-01"]["y"].isna().tolist() == [True, True]


def test_noisy_series_bear_each_other_out_and_one_collapse_stays_its_own():
    assert said(tspo.forecast(several(monthly(40), 0.6, 20, 0.2), 1, "naive")).count("17 more: The last period") == 1
    assert "Series 's0': The last period" in said(tspo.forecast(several(monthly(40), [0, 1, 1, 1]), 1, "naive"))


def test_every_node_of_a_hierarchy_is_protected():
    truth = monthly(66)
    table = search(several(truth[:60], 0.3), 6, hierarchy="unique_id").forecast
    assert miss(table[table["unique_id"] == "Total"], 10 * truth) < 0.04


@pytest.mark.parametrize("model", ["global-xgboost", "global-ridge"])
def test_a_global_learner_is_protected(tmp_path, model):
    truth, past = monthly(66), several(monthly(66)[:60], 0.3, 8)
    learner = recipe(tmp_path, [{"model": model, "features": ["lags", "seasonals"]}], regress=False)
    table = learner.refit(past).predict()
    assert miss(table[table["unique_id"] == "s0"], truth) < 0.06


def test_a_backtest_does_not_score_it_and_a_refit_takes_the_completed_value():
    past = noisy(monthly(60))
    assert tspo.backtest(cut_short(past), "naive", 2, 1)["actual"].isna().tolist() == [False, True]
    pipeline = search(cut_short(past), 3).pipeline
    assert "unfinished" in said(pipeline.refit(cut_short(past)).predict())
    assert "unfinished" not in said(pipeline.refit(past).predict())
