import pickle

import numpy as np
import pandas as pd
import pytest
from constructed import dated, noise
from shops import daily, miss, monthly, noisy, office, said, search, worst

import tspo

RUNS = [tspo.forecast, lambda *arguments, **options: search(*arguments, **options).forecast]


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize(
    ("truth", "zeros", "horizon"),
    [
        (daily("2021", "2023-06-30"), 840, 14),
        (daily("2023", "2023-12-31"), 60, 14),
        (monthly(84), 36, 12),
        (office("2024-01-01", "2024-03-31 23:00"), 1_500, 48),
    ],
)
def test_zeros_before_a_launch_are_not_history(run, truth, zeros, horizon):
    table = run((noisy(truth) * (np.arange(len(truth)) >= zeros))[:-horizon], horizon)
    assert miss(table, truth) < 0.04
    assert "launch" in said(table)


@pytest.mark.parametrize("rate", [0.05, 0.3, 1.0])
def test_the_zeros_of_a_slow_seller_mean_nothing(rate):
    for seed in range(10):
        notices = said(tspo.forecast(dated(np.random.default_rng(seed).poisson(rate, 90), "D")))
        assert "launch" not in notices
        assert "closed" not in notices


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize("has_rows", [True, False])
@pytest.mark.parametrize("freq", ["h", "30min"])
def test_opening_hours_may_differ_by_weekday(run, has_rows, freq):
    times = pd.date_range("2024-01-01", "2024-02-11 23:30", freq=freq)
    closing = np.array([18, 18, 13, 20, 18, 14, 0])[times.dayofweek]
    truth = pd.Series((40.0 + 3 * times.hour) * ((times.hour >= 9) & (times.hour < closing)), times)
    past = noisy(truth, 0.05)[:"2024-02-04"]
    table = run(past if has_rows else past[past > 0], 60 if freq == "h" else 120)
    assert np.array_equal((table == 0).all(axis=1), truth[table.index] == 0)
    assert miss(table, truth) < 0.05


def test_a_business_that_is_shut_each_winter_stays_so():
    truth = monthly(72) * ~monthly(72).index.month.isin([12, 1, 2])
    table = tspo.forecast(noisy(truth)[:58], 12)
    assert np.array_equal(table["forecast"] == 0, truth[table.index] == 0)
    assert miss(table, truth) < 0.04


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize(("shut", "usual"), [(0, 1), (1, 0), ("closed", "open")])
def test_an_input_under_which_it_was_always_zero_gives_zero(run, shut, usual):
    truth = daily("2023", "2023-10-31")
    is_shut = np.random.default_rng(3).random(len(truth)) < 0.08
    is_shut[[-16, -15, -5]] = True
    truth *= ~is_shut
    frame = noisy(truth, 0.05).to_frame("y").assign(state=np.where(is_shut, shut, usual))
    table = run(frame[:-14], 14, covariates="state", future=frame[["state"]][-14:])
    assert np.array_equal((table == 0).all(axis=1), is_shut[-14:])
    assert miss(table, truth) < 0.03


def test_a_stored_pipeline_closes_on_the_days_of_another_future():
    truth = daily("2023", "2023-10-31")
    frame = noisy(truth).to_frame("y").assign(open=(np.arange(len(truth)) % 23 > 0) * 1)
    frame["y"] *= frame["open"]
    pipeline = search(frame[:-7], 7, covariates="open", future=frame[["open"]][-7:]).pipeline
    table = pickle.loads(pickle.dumps(pipeline)).predict(future=frame[["open"]][-7:].assign(open=[1, 0, 1, 1, 1, 1, 0]))
    assert (table["hi_95"] == 0).tolist() == [False, True, False, False, False, False, True]


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize(("factor", "amount"), [(1.8, 0), (1, 500)])
def test_an_effect_is_a_share_of_the_level_or_an_amount_as_the_past_shows(run, factor, amount):
    usual = daily("2022", "2023-12-31", level=200, growth=3)
    promo = np.random.default_rng(0).random(len(usual)) < 0.1
    promo[-12::3] = True
    truth = usual * factor**promo + amount * promo
    frame = (truth + 10 * noise(len(truth))).to_frame("y").assign(promo=promo * 1)
    assert worst(run(frame[:-14], 14, covariates="promo", future=frame[["promo"]][-14:]), truth) < 0.07


@pytest.mark.parametrize("in_one_table", [True, False])
def test_an_unseen_category_gets_the_effect_of_the_commonest(in_one_table):
    kind = np.random.default_rng(0).choice(["usual", "sale"], 207, p=[0.85, 0.15]).astype(object)
    kind[199:] = ["sale", "new", "new", "sale", "new", "usual", "sale", "new"]
    truth = dated(50 + 60 * (kind == "sale"), "D")
    frame = (truth + noise(207)).to_frame().assign(kind=kind)
    if in_one_table:
        table = tspo.forecast(frame.assign(y=frame["y"][:200]), covariates="kind")
    else:
        table = tspo.forecast(frame[:200], covariates="kind", future=frame[["kind"]][200:])
    assert worst(table, truth) < 0.05
    assert "'new', which its past does not" in said(table)
