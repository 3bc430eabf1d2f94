"""Rows that stand for intervals: their ends, their numbers, the clock changes among them, and changes of their step."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import tspo
from tspo.reading.collection import read_collection
from tspo.reading.options import ReadOptions
from tspo.series import TimeSeries

HOUR = pd.Timedelta(hours=1)
# For each zone, a day before each of two successive clock changes.
CHANGES = {
    "Europe/Paris": ("2023-03-25", "2023-10-28"),
    "Europe/London": ("2024-03-30", "2024-10-26"),
    "America/New_York": ("2023-03-11", "2023-11-04"),
    "Australia/Sydney": ("2023-04-01", "2023-09-30"),
}


def text(stamps, form="%Y-%m-%d %H:%M"):
    return stamps.strftime(form).to_numpy(object)


def closing(starts, step, midnight):
    """The date of each interval, and the time of its end."""
    ends = text(starts.tz_localize(None) + step, "%H:%M")
    return text(starts, "%Y-%m-%d"), np.where(ends == "00:00", midnight, ends)


def count_in_day(starts, step):
    return (starts - starts.normalize()) // step + 1


def count_on_clock(starts, step):
    return count_in_day(starts.tz_localize(None), step)


# Each gives the time columns, and whether the stamps that are read are the ends.
CONVENTIONS = {
    "starts": lambda t, step: ({"time": text(t)}, False),
    "ranges": lambda t, step: ({"time": text(t) + " - " + text(t.tz_localize(None) + step)}, False),
    "ends": lambda t, step: ({"Interval end": text(t + step)}, True),
    "ends on the clock of the start": lambda t, step: ({"time": text(t.tz_localize(None) + step)}, True),
    "24:00": lambda t, step: ({"time": list(map(" ".join, zip(*closing(t, step, "24:00"))))}, True),
    "24:00 beside the date": lambda t, step: (dict(zip(["date", "time"], closing(t, step, "24:00"))), True),
    "00:00 closing the date": lambda t, step: (dict(zip(["date", "time"], closing(t, step, "00:00"))), True),
    "periods": lambda t, step: ({"date": text(t, "%d-%b-%Y"), "Period": count_in_day(t, step)}, False),
    "periods by the clock": lambda t, step: ({"date": text(t, "%F"), "Period": count_on_clock(t, step)}, False),
    "hours": lambda t, step: ({"date": text(t, "%F"), "hour": count_in_day(t, step)}, True),
    "hours from 0": lambda t, step: ({"date": text(t, "%F"), "hour": count_in_day(t, step) - 1}, False),
    "hours by the clock": lambda t, step: ({"date": text(t, "%F"), "Hour Ending": count_on_clock(t, step)}, True),
    "hours in parts": lambda t, step: (
        {"year": t.year, "month": t.month, "day": t.day, "hour": count_in_day(t, step)},
        True,
    ),
}


def written(convention, starts, step):
    columns, ends = CONVENTIONS[convention](starts, step)
    values = np.random.default_rng(len(starts)).integers(100, 999, len(starts)).astype(float)
    return pd.DataFrame(columns | {"load": values}), values, ends


def days_from(first, last, step, zone):
    return pd.date_range(first, pd.Timestamp(last) + pd.Timedelta(days=4), freq=step, tz=zone, inclusive="left")


@pytest.mark.parametrize("convention", CONVENTIONS)
@settings(max_examples=12, phases=[Phase.generate], derandomize=True, deadline=None, database=None)
@given(
    zone=st.sampled_from(list(CHANGES)),
    span=st.sampled_from([(0, 0), (1, 1), (0, 1)]),
    minutes=st.sampled_from([60, 30, 15]),
    told=st.booleans(),
    newest_first=st.booleans(),
    separator=st.sampled_from(",;\t"),
)
def test_a_zoned_series_reads_back_over_the_clock_changes(
    convention, zone, span, minutes, told, newest_first, separator
):
    step = pd.Timedelta(minutes=60 if convention.startswith("hours") or span == (0, 1) else minutes)
    starts = days_from(CHANGES[zone][span[0]], CHANGES[zone][span[1]], step, zone)
    frame, values, ends = written(convention, starts, step)
    data = frame[:: -1 if newest_first else 1].to_csv(index=False, sep=separator)
    (series,) = read_collection(io.StringIO(data), ReadOptions(timezone=zone if told else None)).series
    assert_array_equal(series.values, values)
    following = pd.date_range(starts[0], periods=len(starts) + 3, freq=step) + int(ends) * step
    if told:
        assert series.grid.index(0, len(following)).equals(following)
    else:
        assert series.grid.index(len(starts), len(following)).equals(following[-3:].tz_localize(None))
        assert any("--timezone" in notice for notice in series.notices)
    daily = ReadOptions(timezone=zone if told else None, frequency="D", aggregate="sum", stamps="end" if ends else None)
    (series,) = read_collection(io.StringIO(data), daily).series
    assert_array_equal(series.values, pd.Series(values, starts).resample("D").sum())
    assert series.grid.labels(0, 1)[0] == CHANGES[zone][span[0]]


@pytest.mark.parametrize("zone", [None, "America/New_York"])
@pytest.mark.parametrize(("convention", "hour"), [("starts", 2), ("ends on the clock of the start", 3)])
def test_an_empty_row_for_the_skipped_hour_is_no_gap(read, convention, hour, zone):
    frame, values, _ = written(convention, days_from("2023-03-11", "2023-03-11", HOUR, "America/New_York"), HOUR)
    frame.loc[25.5] = [f"2023-03-12 0{hour}:00", np.nan]
    for source in (frame.sort_index(), frame.sort_index().to_csv(index=False)):
        series = read(source, timezone=zone)
        assert_array_equal(series.values, values)
        assert any("1 empty row that the clocks skip" in notice for notice in series.notices)


def test_the_forecast_writes_a_clock_change_as_the_file_did(read):
    starts = pd.date_range("2023-03-11", "2023-11-05 03:00", freq="h", tz="America/New_York")
    frame = written("ends on the clock of the start", starts, HOUR)[0]
    series = TimeSeries.from_plain(read(frame[:-20].to_csv(index=False)).to_plain())
    assert [it[11:16] for it in series.grid.labels(0, len(frame))[-5:]] == ["01:00", "02:00", "02:00", "03:00", "04:00"]
    assert read(tspo.read_series(series)).grid == series.grid
    future = frame[-20:].rename(columns={"load": "price"})
    joined = read(frame[:-20].assign(price=1), value_column="load", covariates="price", future=future)
    assert_array_equal(joined.covariates[0].values[-20:], future["price"])


@pytest.mark.parametrize("stamps", [None, "start", "end"])
@pytest.mark.parametrize("convention", ["hours", "periods"])
def test_a_numbered_step_is_stamped_as_told_and_so_is_its_future(read, convention, stamps):
    frame, values, ends = written(convention, days_from("2023-10-26", "2023-10-26", HOUR, "Europe/Paris"), HOUR)
    frame["price"] = values + 1
    options = {"value_column": "load", "covariates": "price", "timezone": "Europe/Paris", "stamps": stamps}
    series = read(frame[:48], future=frame[48:].drop(columns="load"), **options)
    assert series.grid.labels(0, 1)[0][11:16] == ("01:00" if stamps == "end" or (ends and not stamps) else "00:00")
    assert_array_equal(series.covariates[0].values, values + 1)


@pytest.mark.parametrize(("step", "columns"), [("h", 25), ("30min", 50)])
def test_days_by_steps_have_room_for_the_long_day(read, step, columns):
    starts = days_from("2023-03-25", "2023-10-28", step, "Europe/Paris")
    frame, values, _ = written("periods", starts, starts[1] - starts[0])
    wide = frame.assign(date=text(starts, "%F")).pivot(index="date", columns="Period", values="load")
    assert wide.shape[1] == columns
    for zone in (None, "Europe/Paris"):
        assert_array_equal(read(wide.to_csv(), timezone=zone).values, values)


def test_a_25th_hour_in_the_place_of_the_repeated_one_is_that_hour(read):
    frame, values, _ = written("hours by the clock", days_from("2023-11-04", "2023-11-04", HOUR, "US/Pacific"), HOUR)
    frame.loc[frame.duplicated(["date", "Hour Ending"]), "Hour Ending"] = 25
    assert_array_equal(read(frame, timezone="America/Los_Angeles").values, values)


def test_days_newest_first_keep_the_repeated_hour_in_order(read):
    frame, values, _ = written("hours by the clock", days_from("2023-11-04", "2023-11-04", HOUR, "US/Eastern"), HOUR)
    assert_array_equal(read(frame.sort_values("date", ascending=False, kind="stable")).values, values)


def test_a_long_day_that_the_zone_does_not_have_is_refused(refusal):
    frame = written("periods", days_from("2023-10-28", "2023-10-28", HOUR, "Europe/Paris"), HOUR)[0]
    assert "2023-10-29 run past its 24 hours" in refusal(frame, timezone="America/New_York")


def test_stamps_overrules_what_the_file_suggests_and_settles_the_rest(read, refusal):
    frame, values, _ = written("ends", pd.date_range("2024-01-01", periods=96, freq="h"), HOUR)
    as_ends, as_starts = values.reshape(4, 24).sum(axis=1), np.add.reduceat(values, [0, 23, 47, 71, 95])
    daily, unnamed = {"frequency": "D", "aggregate": "sum"}, frame.set_axis(["time", "load"], axis=1)
    assert_array_equal(read(frame, **daily).values, as_ends)
    assert "--stamps start" in read(frame).notices[0]
    assert_array_equal(read(frame, stamps="start", keep_last=True, **daily).values, as_starts)
    assert_array_equal(read(unnamed, keep_last=True, **daily).values, as_starts)
    assert any("--stamps end" in notice for notice in read(unnamed, **daily).notices)
    assert_array_equal(tspo.read_series(unnamed, stamps="end", **daily), as_ends)
    assert read(frame, frequency="6h", aggregate="sum").grid.labels(0, 1) == ["2024-01-01T06:00:00"]
    assert "--stamps must be start or end" in refusal(frame, stamps="middle")


def test_24_00_is_read_under_a_date_format(read):
    frame, values, _ = written("24:00", pd.date_range("2024-01-01", periods=72, freq="h"), HOUR)
    series = read(frame, date_format="%Y-%m-%d %H:%M", frequency="D", aggregate="mean")
    assert_allclose(series.values, values.reshape(3, 24).mean(axis=1))


def test_an_aggregate_alone_still_gives_one_value_a_date(read):
    frame, values, _ = written("periods", pd.date_range("2024-01-01", periods=144, freq="30min"), HOUR / 2)
    assert_array_equal(read(frame, aggregate="sum").values, values.reshape(3, 48).sum(axis=1))


def test_numbered_shops_are_no_hours(refusal):
    frame = written("periods", pd.date_range("2024-01-01", periods=96, freq="h"), HOUR)[0]
    assert "--id-column 'Shop'" in refusal(frame.rename(columns={"Period": "Shop"}), value_column="load")


def two_steps(first, second, counts, at="2024-04-01", zone=None):
    before = pd.date_range(end=at, periods=counts[0] + 1, freq=first, tz=zone)[:-1]
    index = before.append(pd.date_range(at, periods=counts[1], freq=second, tz=zone))
    return pd.Series(np.random.default_rng(0).integers(1, 99, len(index)).astype(float), index.rename("time"), name="y")


@pytest.mark.parametrize(
    ("first", "second", "counts", "longest"),
    [
        ("h", "15min", (2000, 8), "h"),
        ("h", "15min", (100, 2000), "h"),
        ("15min", "h", (400, 50), "h"),
        ("15min", "10min", (200, 300), "15min"),
        ("D", "h", (60, 240), "D"),
        ("MS", "D", (24, 91), "MS"),
        ("MS", "QS", (24, 8), "QS"),
        ("7D", "D", (30, 70), "7D"),
    ],
)
def test_a_change_of_step_is_named_and_the_longer_step_serves(read, refusal, first, second, counts, longest):
    series = two_steps(first, second, counts)
    assert "at 2024-04-01. Combine the rows" in refusal(series.to_csv())
    found, expected = read(series.to_csv(), aggregate="mean"), series.resample(longest).mean()
    assert_allclose(found.values, expected)
    assert found.grid.index(0, len(found)).equals(expected.index)
    assert "at 2024-04-01" in found.notices[0]
    assert_array_equal(read(series, aggregate="sum", frequency=longest).values[-1], series.resample(longest).sum()[-1:])


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_a_change_of_step_and_of_the_clocks_in_one_file(read, zone):
    series = two_steps("h", "15min", (240, 4 * 24 * 30), "2025-10-01", "Europe/Berlin")
    found = read(series.tz_localize(None).to_csv(), aggregate="mean", timezone=zone)
    assert_allclose(found.values, series.resample("h").mean())


def test_ends_across_a_change_of_step_close_their_hour(read):
    series = two_steps("h", "15min", (48, 97))
    expected = series.resample("h", closed="right", label="right").sum()
    found = read(series, aggregate="sum", stamps="end")
    assert_array_equal(found.values, expected)
    assert found.grid.index(0, len(found)).equals(expected.index)


def test_a_statistic_that_was_once_rarer_keeps_its_step_with_gaps(read):
    found = read(two_steps("5YS", "YS", (8, 20), "2000-01-01").to_csv())
    assert (found.grid.frequency, len(found)) == ("YS", 60)
    assert "from 5YS to YS at 2000-01-01" in found.notices[0]


def test_the_shorter_step_is_kept_on_request(read):
    assert len(read(two_steps("h", "15min", (500, 8)), frequency="15min")) == 2008


@pytest.mark.parametrize("share", [0.05, 0.3, 0.6])
def test_rows_missing_by_chance_are_no_change_of_step(read, share):
    series = two_steps("h", "h", (5000, 5000))
    found = read(series[np.random.default_rng(0).random(len(series)) > share])
    assert not any("step changes" in notice for notice in found.notices)


@pytest.mark.parametrize("options", [{}, {"frequency": "h"}])
def test_a_stray_stamp_belongs_to_the_hour_that_it_lies_in(read, options):
    series = two_steps("h", "h", (100, 100))
    series[pd.Timestamp("2024-04-01 05:45")] = 1000
    assert_array_equal(read(series, aggregate="sum", **options).values, series.resample("h").sum())
