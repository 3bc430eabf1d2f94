"""Seasonal patterns and opening days that have lately changed."""

import numpy as np
import pytest
from shops import YEAR, daily, half_width, miss, monthly, noisy, said, search

import tspo

RUNS = [tspo.forecast, lambda *arguments, **options: search(*arguments, **options).forecast]


def changed(old, new, weeks):
    truth = daily("2022-01-03", "2023-06-04")
    is_new = np.arange(len(truth)) >= len(truth) - 14 - 7 * weeks - 2
    return truth * np.where(is_new, *(np.resize(each, 7)[truth.index.dayofweek] for each in (new, old)))


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize(
    ("old", "new", "weeks"),
    [
        (1, [1.2, 1.1, 1.1, 1.1, 1.5, 0, 0], 4),
        ([1, 1, 1, 1, 1, 0, 0], 1, 3),
        ([1, 1, 1, 1, 1, 1, 0], [0, 1, 1, 1, 1, 1, 1], 10),
        (1, [1.4, 1.3, 1, 1, 0.7, 0.6, 1.2], 5),
    ],
)
def test_a_new_weekly_pattern_is_followed(run, old, new, weeks):
    truth = changed(old, new, weeks)
    table = run(noisy(truth)[:-14], 14)
    assert miss(table, truth) < 0.03
    assert np.array_equal(table["hi_95"] == 0, truth[-14:] == 0)
    assert "The pattern changed" in said(table)


def test_the_change_does_not_widen_the_intervals():
    assert half_width(tspo.forecast(noisy(changed(1, [1.2, 1, 1, 1, 1.5, 0, 0], 6))[:-14], 14)) < 0.1


def test_days_that_have_lately_had_no_rows_are_closed():
    truth = changed(1, [0, 1, 1, 1, 1, 1, 1], 5)
    past = noisy(truth)[:-14]
    assert miss(tspo.forecast(past[past > 0], 14), truth) < 0.03


def test_a_stored_pipeline_keeps_the_newly_closed_days(tmp_path):
    truth = changed(1, [1, 1, 1, 1, 1, 1, 0], 4)
    search(noisy(truth)[:-14], 14).pipeline.save(tmp_path / "shop.pkl")
    assert np.array_equal(tspo.load(tmp_path / "shop.pkl").predict()["hi_95"] == 0, truth[-14:] == 0)


@pytest.mark.parametrize("months", [24, 33])
def test_a_new_yearly_pattern_is_followed(months):
    truth = monthly(120, growth=0.3)
    truth[-12 - months :] *= (np.roll(YEAR, 4) / YEAR)[truth.index.month[-12 - months :] - 1]
    assert miss(tspo.forecast(noisy(truth)[:-12], 12), truth) < 0.035


@pytest.mark.parametrize("days", [slice(-20, None), slice(-24, -3), slice(-8, None, 7)])
def test_an_outage_or_two_holidays_close_no_weekday(days):
    past = noisy(daily("2023", "2023-10-31"))
    past.iloc[days] = 0
    assert "lately" not in said(tspo.forecast(past, 7, keep_last=True))
