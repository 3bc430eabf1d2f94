import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tspo.errors import InputError
from tspo.reading.collection import read_series
from tspo.series import TimeSeries, describe

ALIASES = ["YS", "YE", "YS-JUL", "QS", "QE", "QS-FEB", "QE-NOV", "MS", "ME", "2MS", "BME", "BMS", "SMS", "SME"]
ALIASES += ["W-SUN", "W-WED", "2W-FRI", "4W-MON", "D", "3D", "30D", "B", "h", "2h", "7min", "15min", "s", "100ms"]


def numbered(index):
    return pd.Series(np.arange(len(index), dtype=float), index)


def as_csv(index):
    return numbered(index).to_csv(index_label="time", header=["y"])


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("alias", ALIASES)
def test_the_grid_continues_like_pandas_despite_gaps(read, alias, zone):
    index = pd.date_range("2021-03-26", periods=70, freq=alias, tz=zone, name="ds")
    series = read(numbered(index[:50]).drop(index[[3, 17, 18]]))
    assert series.grid.frequency == alias
    assert np.flatnonzero(np.isnan(series.values)).tolist() == [3, 17, 18]
    assert series.grid.index(0, 70).equals(index)
    assert series.grid.index(0, 70).dtype == index.dtype
    assert_array_equal(series.grid.wall_clock(0, 70), index.tz_localize(None))
    assert series.grid.offset_of(read(numbered(index[20:])).grid) == 20
    assert read(numbered(index[20:])).grid.offset_of(series.grid) == -20
    assert read(read_series(series)).grid == series.grid


@pytest.mark.parametrize(
    ("alias", "periods", "horizon"),
    [
        ("YS", (), 6),
        ("QE", (4,), 8),
        ("MS", (12,), 12),
        ("W", (52.18,), 13),
        ("D", (7, 365.25), 14),
        ("B", (5, 261), 14),
        ("2h", (12, 84, 4383), 10),
        ("h", (24, 168, 8766), 48),
        ("5min", (12, 288, 2016, 105192), 288),
    ],
)
def test_the_step_sets_the_periods_and_the_horizon(read, alias, periods, horizon):
    grid = read(numbered(pd.date_range("2020", periods=20, freq=alias))).grid
    assert (grid.natural_periods, grid.default_horizon) == (periods, horizon)


def test_grids_that_differ_do_not_line_up(read):
    grids = [read(numbered(pd.date_range("2020", periods=20, freq=it))).grid for it in ("MS", "ME", "D", "B", "W", "h")]
    grids.append(read([1, 2, 3]).grid)
    assert [[a.offset_of(b) for b in grids] for a in grids] == np.where(np.eye(7), 0, None).tolist()


def test_a_fixed_day_of_the_month_survives_february(read):
    grid = read(as_csv(pd.to_datetime(["2020-11-30", "2020-12-30", "2021-01-30"]))).grid
    assert grid.labels(3, 5) == ["2021-02-28", "2021-03-30"]


def test_last_trading_days_are_months(read):
    index = pd.date_range("2020-01-01", periods=24, freq="BME").tolist()
    index[16] -= pd.Timedelta(days=3)
    series = read(as_csv(index))
    assert (series.grid.frequency, len(series)) == ("BME", 24)
    assert "2021-05-28 in row 18" in series.notices[0]


@pytest.mark.parametrize(("alias", "seconds"), [("min", 4), ("15min", 100), ("h", 400), ("D", 4000)])
def test_jitter_is_removed_with_a_notice(read, alias, seconds):
    index = pd.date_range("2020-01-01", periods=60, freq=alias)
    jitter = pd.to_timedelta(np.random.default_rng(1).integers(-seconds, seconds, 60), unit="s")
    series = read(as_csv((index + jitter).delete(9)))
    assert series.grid.index(0, len(series)).equals(index)
    assert "off the regular step" in series.notices[0]


def test_a_daily_reading_at_any_hour_is_daily(read):
    index = pd.date_range("2020-01-01", periods=30)
    series = read(as_csv(index + pd.to_timedelta(np.random.default_rng(1).integers(300, 1300, 30), unit="min")))
    assert series.grid.index(0, len(series)).equals(index)


def test_closed_days_and_hours_are_no_gaps(read):
    hours = pd.date_range("2020-01-06", "2020-02-02", freq="h")
    series = read(as_csv(hours[(hours.hour >= 9) & (hours.hour < 17) & (hours.day_of_week < 6)]))
    assert np.isfinite(series.values).all()
    assert series.grid.labels(len(series), len(series) + 1) == ["2020-02-03T09:00:00"]
    assert series.grid.natural_periods[:2] == (8, 48)
    assert read(read_series(series), frequency="h").grid.natural_periods[:2] == (24, 168)


def test_weekends_that_are_always_empty_are_business_days(read):
    days = numbered(pd.date_range("2020-01-06", periods=26))
    text = days.where(days.index.day_of_week < 5).to_csv()
    assert (read(text).grid.frequency, len(read(text))) == ("B", 20)
    assert len(read(text, frequency="D")) == 26


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    ("zone", "start"),
    [("Europe/Berlin", "2021-10-30"), ("Europe/London", "2021-03-27"), ("America/Chicago", "2021-11-06")],
)
def test_local_times_are_counted_through_a_clock_change(read, zone, start, newest_first):
    index = pd.date_range(start, periods=130, freq="30min", tz=zone)
    text = numbered(index[:120].tz_localize(None))[:: -1 if newest_first else 1].to_csv()
    guessed, told = read(text), read(text, timezone=zone)
    assert guessed.values.tolist() == told.values.tolist() == list(range(120))
    assert "--timezone" in guessed.notices[0]
    assert guessed.grid.index(0, 130).equals(index.tz_localize(None))
    assert told.grid.labels(0, 130) == [stamp.isoformat() for stamp in index]
    assert describe(told)["first_timestamp"] == f"{start}T00:00:00"
    assert read(read_series(guessed)).grid == guessed.grid


@pytest.mark.parametrize(("how", "values"), [("sum", [3, 4, 5]), ("mean", [1.5, 4, 5]), ("last", [2, 4, 5])])
def test_repeated_stamps_need_an_aggregate(read, refusal, how, values):
    text = "date,y\n2020-01-01,1\n2020-01-01,2\n2020-01-02,4\n2020-01-03,5\n"
    assert "2020-01-01 (rows 2 and 3). Combine them with --aggregate" in refusal(text)
    assert read(text, aggregate=how).values.tolist() == values


def test_an_event_log_is_summed_with_zeros_for_quiet_days(read, refusal):
    seconds = np.sort(np.random.default_rng(0).integers(0, 30 * 86400, 60))
    log = numbered(pd.Timestamp("2020-01-01") + pd.to_timedelta(seconds, unit="s"))
    assert "--aggregate" in refusal(log)
    assert_array_equal(read(log, aggregate="sum", frequency="D").values, log.resample("D").sum())
    assert_array_equal(read(log, aggregate="mean", frequency="D").values, log.resample("D").mean())


@pytest.mark.parametrize("alias", ["6h", "D", "B", "W", "W-WED", "MS", "ME", "QS", "QE"])
def test_a_longer_frequency_aggregates_like_pandas(read, alias):
    hourly = numbered(pd.date_range("2020-01-15 07:00", periods=6000, freq="h"))
    expected, series = hourly.resample(alias).mean(), read(hourly, frequency=alias, aggregate="mean")
    assert series.grid.index(0, len(series)).equals(expected.index)
    assert_array_equal(series.values, expected)


def test_a_missing_day_of_readings_is_a_gap_not_a_sum_of_zero(read):
    hourly = numbered(pd.date_range("2020-01-01", periods=120, freq="h"))
    assert np.isnan(read(hourly[hourly.index.day != 3], frequency="D", aggregate="sum").values[2])


def test_bad_options_are_named(refusal):
    days = numbered(pd.date_range("2020", periods=5))
    for option in ("frequency", "timezone", "aggregate"):
        assert f"--{option}" in refusal(days, **{option: "sometimes"})


def test_gaps_at_the_ends_are_dropped_with_notices(read):
    series = read(pd.Series([np.nan, 1, 2, 3, np.inf], pd.date_range("2020", periods=5)))
    assert (series.values.tolist(), series.grid.labels(0, 1), len(series.notices)) == ([1, 2, 3], ["2020-01-02"], 3)


STORED = {
    "format_version": 1,
    "values": [1.0, None, 3.0, 4.0],
    "grid": {"clock": "months", "origin": 1580428800000000, "month_days": [31]},
    "name": "sales",
    "id": "007",
    "covariates": [{"name": "promo", "values": [0.0, 1.0, None, 0.0, 1.0], "categories": ["no", "yes"]}],
    "notices": ["A notice."],
}


def test_the_first_stored_form_still_opens():
    series = pickle.loads(pickle.dumps(TimeSeries.from_plain(STORED)))
    assert series.grid.labels(0, 2) == ["2020-01-31", "2020-02-29"]
    assert json.loads(json.dumps(series.to_plain(), allow_nan=False)) == STORED
    assert not series.values.flags.writeable
    with pytest.raises(InputError, match="later release"):
        TimeSeries.from_plain(STORED | {"format_version": 2})


def test_two_bursts_of_readings_are_no_opening_hours(read):
    hours = pd.date_range("2020-01-06", periods=400, freq="h")
    series = read(numbered(hours[:8].append(hours[336:344])))
    assert (len(series), series.grid.natural_periods[0]) == (344, 24)
