import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter
from shops import daily, noisy, office, said, search, worst

import tspo

PEAKS = {
    "9 May": lambda days: (days.month == 5) & (days.day == 9),
    "day 15 of each month": lambda days: days.day == 15,
    "the last day of each month": lambda days: days.is_month_end,
    "the second Sunday of May": lambda days: (days.month == 5) & (days.dayofweek == 6) & ((days.day - 1) // 7 == 1),
    "the first Monday of each month": lambda days: (days.dayofweek == 0) & (days.day <= 7),
    "day 39 after Easter": lambda days: (days - pd.Timedelta(days=39)).isin(
        pd.DatetimeIndex([easter(year) for year in range(2015, 2026)])
    ),
}


@pytest.mark.parametrize(("start", "factor"), [("2018", 3.0), ("2021", 0.3), ("2021", 1.4)])
@pytest.mark.parametrize("words", PEAKS)
def test_a_peak_that_recurs_is_forecast(words, start, factor):
    truth = daily(start, "2024-06-10", growth=0.3)
    truth[PEAKS[words](truth.index)] *= factor
    table = tspo.forecast(noisy(truth, 0.03, int(start))[:"2024-04-30"], 40)
    assert worst(table, truth) < 0.08 * max(factor, 1.5)
    assert words in said(table)


@pytest.mark.parametrize("seed", range(4))
def test_two_years_or_four_months_are_enough(seed):
    for start, words in (("2022-03", "9 May"), ("2024-01", "day 15 of each month")):
        truth = daily(start, "2024-05-20") + 800 * PEAKS[words](pd.date_range(start, "2024-05-20"))
        assert worst(tspo.forecast(noisy(truth, 0.03, seed)[:"2024-04-30"], 20), truth) < 0.4


def test_a_search_keeps_the_peak():
    truth = daily("2022", "2024-06-10")
    truth[truth.index.is_month_end] += 600
    assert worst(search(noisy(truth)[:"2024-05-20"], 14).forecast, truth) < 0.15


def test_a_peak_that_came_once_is_a_spike():
    truth = daily("2021", "2024-06-10")
    past = noisy(truth)[:"2024-04-30"].copy()
    past["2023-05-09"] *= 4
    table = tspo.forecast(past, 20)
    assert worst(table, truth) < 0.08
    assert "stands out" not in said(table)


def test_the_last_working_day_is_found_in_business_days():
    days = pd.bdate_range("2022", "2024-04-05")
    truth = pd.Series(100.0 + 150 * days.isin(pd.date_range("2022", "2025", freq="BME")), days)
    assert worst(tspo.forecast(noisy(truth)[:"2024-02-15"], 35), truth) < 0.15


def test_a_busy_first_of_the_month_is_found_in_hours():
    truth = office("2023-01-02", "2023-08-03")
    truth[truth.index.day == 1] *= 2
    assert worst(tspo.forecast(noisy(truth)[:"2023-07-30"], 72), truth) < 0.25


def test_the_week_of_a_date_is_found_in_weeks():
    days = pd.Series(100.0, pd.date_range("2016", "2024-04-01"))
    days[(days.index.month == 2) & (days.index.day == 14)] += 900
    truth = days.resample("W").sum()[1:-1]
    assert worst(tspo.forecast(noisy(truth)[:"2024-01-15"], 8), truth) < 0.15


def test_a_date_that_was_always_zero_is_closed():
    truth = daily("2021", "2024-01-05")
    truth[(truth.index.month == 12) & (truth.index.day == 25)] = 0
    table = tspo.forecast(noisy(truth)[:"2023-12-15"], 14)
    assert np.array_equal(table["forecast"] == 0, truth[table.index] == 0)
