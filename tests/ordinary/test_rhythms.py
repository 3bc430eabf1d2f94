"""Counts of days in months, courses through a month, and counters that start anew."""

import pandas as pd
import pytest
from shops import daily, miss, monthly, noisy, said, search

import tspo

RUNS = [tspo.forecast, lambda *arguments, **options: search(*arguments, **options).forecast]


def to_date(amounts, span):
    return amounts.groupby(amounts.index.to_period(span)).cumsum()


@pytest.mark.parametrize(
    ("freq", "weekdays", "words"),
    [
        ("MS", range(5), "working days"),
        ("ME", [5, 6], "days off"),
        ("MS", [5], "Saturdays"),
        ("QS", [5, 6], "days off"),
    ],
)
def test_totals_follow_their_number_of_days(freq, weekdays, words):
    days = pd.date_range("2010", "2021-12-31")
    truth = pd.Series(100.0 * days.dayofweek.isin(weekdays) * (1 + days.quarter), days).resample(freq).sum()
    table = tspo.forecast(noisy(truth, 0.004)[:-12], 12)
    assert miss(table, truth) < 0.004
    assert f"number of {words}" in said(table)


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize(("span", "power"), [("M", 1), ("M", 4), ("Q", 1)])
def test_a_course_through_each_month_or_quarter_goes_on(run, span, power):
    truth = daily("2022", "2023-12-31")
    spans = truth.groupby(truth.index.to_period(span))
    truth *= 0.6 + 0.8 * (spans.cumcount() / spans.transform("size")) ** power
    assert miss(run(noisy(truth)[:-45], 45), truth) < 0.025


def test_one_odd_quarter_is_not_put_down_to_its_extra_sunday():
    quarters = noisy(monthly(72).resample("QS").sum().shift(-16, "QS"))
    quarters["2012-07-01"] *= 1.3
    assert "number of" not in said(tspo.forecast(quarters, 4))


def test_one_busy_december_is_no_course_of_every_month():
    truth = daily("2021", "2023-10-31")
    truth *= 1 + (truth.index.month == 12) * truth.index.day.to_numpy() / 15
    assert "place in the" not in said(tspo.forecast(noisy(truth), 7))


def test_an_explanation_counts_a_rhythm_among_the_calendars_effects():
    truth = daily("2023", "2023-10-31")
    rise = 400 * (truth.index.day / truth.index.days_in_month - 0.5).to_numpy()
    parts = tspo.forecast(noisy(truth + rise, 0.01)[:-31], 31, explain=True)
    assert parts["holidays"].to_numpy() == pytest.approx(rise[-31:], abs=20)


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize(
    ("amounts", "span", "horizon"),
    [
        (daily("2023", "2023-12-20"), "M", 40),
        (daily("2023", "2023-11-15") * (daily("2023", "2023-11-15").index.dayofweek < 5), "M", 14),
        (monthly(80), "Y-MAR", 12),
    ],
)
def test_a_counter_is_forecast_by_what_it_adds(run, amounts, span, horizon):
    past = noisy(amounts)[:-horizon]
    table = run(to_date(past, span), horizon)
    assert miss(table, to_date(pd.concat([past, amounts[-horizon:]]), span)) < 0.02
    assert "starts anew" in said(table)
    assert "unfinished" not in said(table)


def test_a_counter_goes_on_over_a_gap_at_its_end():
    truth = to_date(daily("2023", "2023-08-28"), "M")
    past = to_date(noisy(daily("2023", "2023-08-20"), 0.01), "M")
    assert miss(tspo.forecast(past[:-2], 8, as_of="2023-08-20"), truth) < 0.02
