import pandas as pd
import pytest
from shops import noisy, office, search, worst

import tspo

# The zone, the step, and the first and the last day of the past.
CHANGES = {
    "forward tomorrow": ("Europe/Berlin", "h", "2024-02-01", "2024-03-30"),
    "back tomorrow": ("America/New_York", "h", "2024-09-01", "2024-11-02"),
    "forward last week": ("Europe/London", "30min", "2024-02-15", "2024-04-04"),
    "back last week": ("Australia/Sydney", "h", "2024-02-01", "2024-04-10"),
    "back in an hour": ("Europe/Berlin", "15min", "2024-09-20", "2024-10-27 01:45"),
    "the second time round": ("Europe/Berlin", "h", "2024-09-01", "2024-10-27 00:30Z"),
}


def steps_in(freq, hours):
    return pd.Timedelta(hours=hours) // pd.Timedelta(pd.tseries.frequencies.to_offset(freq))


def cut(series, end):
    return series[series.index <= pd.Timestamp(end)] if end.endswith("Z") else series[:end]


@pytest.mark.parametrize("name", CHANGES)
def test_a_profile_follows_local_time(name):
    zone, freq, start, end = CHANGES[name]
    truth = office(start, "2024-11-10", freq, zone)
    assert worst(tspo.forecast(cut(noisy(truth, 0.02), end), steps_in(freq, 72)), truth) < 0.15


@pytest.mark.parametrize("name", ["forward tomorrow", "back last week"])
def test_a_search_follows_it_to_the_last_step(name):
    zone, freq, start, end = CHANGES[name]
    truth = office(start, "2024-11-10", freq, zone)
    result = search(cut(noisy(truth, 0.02), end), 32)
    assert result.summary["failed_evaluations"] == 0
    assert worst(result.forecast, truth) < 0.2


def test_a_profile_that_kept_to_elapsed_time_goes_on_so():
    truth = office("2023-09-15", "2024-04-05", tz="UTC").tz_convert("Europe/Berlin")
    assert worst(tspo.forecast(noisy(truth, 0.02)[:"2024-03-30"], 72), truth) < 0.15


def test_a_covariate_stays_with_its_hour():
    truth = office("2024-02-01", "2024-04-02 23:00", tz="Europe/Berlin")
    frame = truth.to_frame("y").assign(oven=[int(step % 37 == 0) for step in range(len(truth))])
    truth = truth + 70 * frame["oven"]
    frame["y"] = noisy(truth, 0.02)
    assert worst(tspo.forecast(frame[:-96], 96, covariates="oven", future=frame[["oven"]][-96:]), truth) < 0.15
