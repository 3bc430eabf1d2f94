import numpy as np
import pytest
from constructed import dated, noise, wave
from shops import WEEK, YEAR, daily, half_width, miss, monthly, noisy, said, search

import tspo

CYCLES = {
    "MS": YEAR,
    "QS": np.array([0.8, 1.1, 1.3, 0.9]),
    "D": WEEK,
    "W": 1 + 0.3 * wave(52, 52),
    "h": 1 + 0.5 * wave(24, 24),
}


def cycles(freq, count):
    return dated(500 * np.tile(CYCLES[freq], count), freq, "2021-01-04")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("extra", [0, 1, 3])
@pytest.mark.parametrize("freq", CYCLES)
def test_two_cycles_are_enough_for_a_calendar_season(freq, extra, seed):
    truth, period = cycles(freq, 4), len(CYCLES[freq])
    table = tspo.forecast(noisy(truth, 0.02, seed)[: 2 * period + extra], period)
    assert miss(table, truth) < 0.045


@pytest.mark.parametrize("seed", range(2))
def test_730_days_show_the_year_beside_the_week(seed):
    truth = daily("2021-01-01", "2023-06-30")
    truth *= 1 + 0.3 * wave(len(truth), 365.25)
    assert miss(tspo.forecast(noisy(truth, 0.05, seed)[:730], 180), truth) < 0.04


@pytest.mark.parametrize(("freq", "length"), [("MS", 13), ("MS", 15), ("MS", 20), ("QS", 6), ("W", 60), ("D", 10)])
def test_a_named_period_is_used_from_just_over_one_cycle(freq, length):
    truth, period = cycles(freq, 3), len(CYCLES[freq])
    tables = [tspo.forecast(noisy(truth, 0.02, seed)[:length], period, period=period) for seed in range(4)]
    assert np.mean([miss(table, truth) for table in tables]) < 0.06


def test_a_named_year_is_used_in_400_days():
    truth = daily("2021-01-01", "2022-08-31")
    truth *= 1 + 0.3 * wave(len(truth), 365)
    assert miss(tspo.forecast(noisy(truth, 0.05)[:400], 180, period=[7, 365]), truth) < 0.05


def test_a_named_period_that_is_not_there_is_shrunk():
    swings = [tspo.forecast(dated(100 + 5 * noise(18, seed)), 12, period=12)["forecast"].std() for seed in range(12)]
    assert np.mean(swings) < 2


@pytest.mark.parametrize(
    ("series", "options", "words"),
    [
        (noisy(monthly(18)), {}, "give --period 12"),
        (noisy(daily("2021-01-01", "2022-05-01")), {}, "give --period 7,365"),
        (noisy(monthly(12)), {"period": 12}, "needs more than one cycle"),
    ],
)
def test_a_season_left_out_for_want_of_data_gets_a_notice(series, options, words):
    assert words in said(tspo.forecast(series, **options))


@pytest.mark.parametrize("length", [24, 27, 30, 36, 42])
def test_short_intervals_reflect_the_noise(length):
    widths, held = [], []
    for seed in range(8):
        series = noisy(monthly(length + 12), 0.03, seed)
        table = tspo.forecast(series[:length], 12)
        widths.append(half_width(table))
        held.append(series[length:].between(table["lo_95"], table["hi_95"]).mean())
    assert np.mean(widths) < 0.17
    assert np.mean(held) > 0.88


@pytest.mark.parametrize("length", [24, 31, 36])
def test_a_search_keeps_a_short_season_and_its_intervals(length):
    truth = monthly(length + 12)
    table = search(noisy(truth, 0.03, 1)[:length], 12).forecast
    assert miss(table, truth) < 0.04
    assert half_width(table) < 0.2


def test_the_published_methods_still_need_more_than_two_cycles():
    table = tspo.forecast(noisy(monthly(24)), 12, "telescope-paper")
    assert miss(table, monthly(36)) > 0.1
