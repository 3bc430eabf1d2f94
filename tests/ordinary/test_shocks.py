import numpy as np
import pandas as pd
import pytest
from constructed import wave
from shops import daily, half_width, miss, monthly, noisy, office, said, search, worst

import tspo


def shocked(truth, first, factors, share=0.03, seed=0):
    series = noisy(truth, share, seed)
    series.iloc[first : first + len(factors)] *= np.array(factors)
    return series


def weekly(length):
    return pd.Series(900 * (1 + 0.25 * wave(length, 52.18)), pd.date_range("2017", periods=length, freq="W"))


def seasonal_days():
    truth = daily("2018", "2021-08-31")
    return truth * (1 + 0.15 * wave(len(truth), 365.25))


# The truth, the horizon, and the shock's first step and factors.
SHOCKS = {
    "lockdown": (monthly(96, 0.3), 12, 62, [0.6, 0.1, 0.1, 0.4, 0.7]),
    "lockdown in the last year": (monthly(72), 12, 51, [0.3, 0.2, 0.5]),
    "lockdown in four years": (monthly(60), 12, 26, [0.4, 0.2, 0.3, 0.6]),
    "long lockdown": (monthly(120), 12, 74, [0.4] * 14),
    "panic buying in one month": (monthly(84), 12, 62, [1.8]),
    "closed for a quarter": (monthly(84), 12, 63, [0, 0, 0]),
    "panic buying in weeks": (weekly(234), 26, 166, [1.5, 2.5, 2, 1.4]),
    "lockdown in weeks": (weekly(240), 26, 168, np.linspace(0.2, 0.7, 16)),
    "lockdown in days": (seasonal_days(), 180, 805, np.linspace(0.2, 0.6, 75)),
    "outage in days": (daily("2023", "2023-07-31"), 14, 180, [0] * 6),
    "outage in hours": (office("2024-01-01", "2024-02-29 23:00"), 168, 1_110, [0] * 40),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", SHOCKS)
def test_a_shock_stays_out_of_the_season_and_the_intervals(name, seed):
    truth, horizon, first, factors = SHOCKS[name]
    table = tspo.forecast(shocked(truth, first, factors, seed=seed)[:-horizon], horizon)
    assert miss(table, truth) < 0.04
    assert half_width(table) < 0.17
    assert "shock" in said(table)


@pytest.mark.parametrize("name", ["lockdown", "lockdown in the last year", "outage in days"])
def test_a_search_does_the_same(name):
    truth, horizon, first, factors = SHOCKS[name]
    table = search(shocked(truth, first, factors)[:-horizon], horizon).forecast
    assert miss(table, truth) < 0.04
    assert half_width(table) < 0.17


def test_two_lockdowns_are_both_found():
    truth = monthly(120)
    past = shocked(truth, 74, [0.2, 0.2, 0.5, *[1] * 5, 0.5, 0.4, 0.4, 0.6])[:-12]
    assert miss(tspo.forecast(past, 12), truth) < 0.03


@pytest.mark.parametrize("factor", [0.5, 1.6])
@pytest.mark.parametrize(
    ("truth", "since", "horizon"),
    [
        (monthly(84), 5, 12),
        (monthly(84), 9, 12),
        (monthly(60), 18, 12),
        (weekly(234), 20, 26),
        (seasonal_days(), 40, 60),
    ],
)
def test_a_lasting_change_of_level_is_followed(truth, since, horizon, factor):
    truth = truth * np.where(np.arange(len(truth)) >= len(truth) - horizon - since, factor, 1)
    table = tspo.forecast(noisy(truth)[:-horizon], horizon)
    assert miss(table, truth) < 0.05
    assert "shock" not in said(table)


def test_a_summer_break_that_comes_every_year_is_no_shock():
    truth = daily("2022", "2024-08-31")
    truth[(truth.index.month == 8) & (truth.index.day <= 20)] *= 0.3
    assert "shock" not in said(tspo.forecast(noisy(truth)[:"2024-07-20"], 14))


@pytest.mark.parametrize("method", ["telescope", "snaive", "theta"])
@pytest.mark.parametrize("ignore", ["2019-09..2019-12", [("2019-09-15", "2019-10"), "2019-11.."]])
def test_an_ignored_stretch_has_no_say_even_at_the_end(method, ignore):
    truth = monthly(84)
    one, other = (tspo.forecast(shocked(truth, 68, [each] * 4)[:72], 12, method, ignore=ignore) for each in (0.2, 3))
    assert one["forecast"].to_numpy() == pytest.approx(other["forecast"].to_numpy())
    assert miss(one, truth) < 0.04


def test_steps_without_dates_are_ignored_by_their_numbers():
    table = tspo.forecast([10.0, 11, 9] * 6 + [90, 90], 2, ignore="18..19")
    assert table["forecast"].to_numpy() == pytest.approx(10, abs=1.5)


def test_a_pipeline_keeps_what_it_ignores_and_a_run_insists_on_it(tmp_path):
    truth = monthly(96)
    series = shocked(truth, 68, [0.7] * 4)
    search(series[:72], 12, ignore="2019-09..2019-12", out=tmp_path / "run")
    assert miss(tspo.load(tmp_path / "run" / "pipeline.json").refit(series[:73]).predict(), truth) < 0.04
    with pytest.raises(tspo.InputError, match="differs in ignore"):
        search(series[:72], 12, out=tmp_path / "run", resume=True)


@pytest.mark.parametrize(
    ("ignore", "message"),
    [
        ("spring", "must be like 2020-03-15"),
        ("2015-02-30..2015-04", "dates that exist"),
        ("3..5", "dates that exist"),
        ("2016..2015", "ends before it starts"),
        ("2014..2030", "leaves 0 values"),
    ],
)
def test_a_stretch_that_makes_no_sense_is_refused(ignore, message):
    with pytest.raises(tspo.InputError, match=message):
        tspo.forecast(monthly(48), ignore=ignore)


def test_a_stretch_outside_the_series_gets_a_notice():
    table = tspo.forecast(noisy(monthly(48)), ignore="1999..2000")
    assert "No step of the series" in said(table)
    assert worst(table, monthly(60)) < 0.1
