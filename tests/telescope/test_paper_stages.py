import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tspo
from telescope_core.anomalies import generalised_esd, remove_anomalies
from telescope_core.clusters import cluster_periods, forecast_labels
from telescope_core.evtree import evolve_tree
from telescope_core.multiplicative import is_multiplicative
from tspo.preparation.stages.decompositions import Line, Stl
from tspo.recipe import params

# As long as the paper's IBM trace, and cut where it was.
HISTORY, HORIZON = 2_136, 534


def transactions(start):
    """Quarter-hourly, with quiet weekends: the series, its usual values, and where its spikes are."""
    times, random = pd.date_range(start, periods=HISTORY + HORIZON, freq="15min"), np.random.default_rng(0)
    hour = (times.hour + times.minute / 60).to_numpy()
    usual = 100 + 900 * np.exp(-(((hour - 13) / 4) ** 2)) * np.where(times.dayofweek < 5, 1, 0.1)
    values, spikes = usual + random.normal(0, 15, len(times)), random.choice(HISTORY, 12, replace=False)
    values[spikes] += random.uniform(150, 2_000, len(spikes))
    return pd.Series(values, times), usual, spikes


@pytest.mark.parametrize("start", ["2024-01-01", "2024-01-03 13:15"])
def test_planted_spikes_are_found_and_weekends_are_not_taken_for_them(start):
    series, usual, spikes = transactions(start)
    past = series.to_numpy()[:HISTORY]
    cleaned = remove_anomalies(past, 96)
    found = set(np.flatnonzero(cleaned != past))
    assert found >= set(spikes)
    assert len(found) <= len(spikes) + 2
    assert cleaned[spikes] == pytest.approx(usual[spikes], abs=60)


@pytest.mark.parametrize("start", ["2024-01-01", "2024-01-03 13:15"])
def test_telescope_2017_forecasts_the_weekends(start):
    series, usual, _ = transactions(start)
    forecast = tspo.forecast(series.iloc[:HISTORY], HORIZON, "telescope-2017")["forecast"]
    errors, weekend = np.abs(forecast.to_numpy() - usual[HISTORY:]), forecast.index.dayofweek >= 5
    assert weekend.sum() >= 96
    # A working day's noon is 810 above a weekend's.
    assert errors[weekend].max() < 80
    assert errors[~weekend].mean() < 20


def test_stl_removes_anomalies_only_when_asked():
    series, usual, spikes = transactions("2024-01-01")
    past = series.to_numpy()[:HISTORY]
    kept, removed = (sum(Stl(params({"anomalies": on})).split(past, (96,)).components) for on in (False, True))
    assert kept == pytest.approx(past)
    assert removed[spikes] == pytest.approx(usual[spikes], abs=60)


def test_esd_draws_the_line_at_the_critical_value():
    # Median 0 and MAD 1. Grubbs's two-sided 5% point for 11 values is 2.355, which is 3.49 in MADs of 1.4826.
    others = [-1.5, -1, -1, -1, -0.5, 0, 0.5, 1, 1, 1]
    assert generalised_esd(np.array([*others, 3.45]), 1).tolist() == []
    assert generalised_esd(np.array([*others, 3.53]), 1).tolist() == [10]


def test_esd_finds_outliers_on_both_sides_that_would_mask_each_other():
    values = np.r_[np.linspace(-1, 1, 40), 9, 9.1, 9.2, -8]
    assert sorted(generalised_esd(values, 8)) == [40, 41, 42, 43]


def test_only_a_positive_season_that_grows_with_the_trend_is_multiplicative(monthly):
    time = np.arange(120)
    values = np.exp(0.01 * time + 0.2 * np.sin(2 * np.pi * time / 12))
    assert is_multiplicative(values, 12)
    assert not is_multiplicative(5 + 10 * np.log(values), 12)
    assert not is_multiplicative(values - values.min(), 12)
    assert not is_multiplicative(monthly(0, 120).to_numpy(), 12)


def test_noise_has_no_kinds_of_period():
    assert cluster_periods(np.random.default_rng(0).normal(size=24 * 20), 24) is None


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 6), st.integers(15, 40))
def test_the_network_continues_a_week(first, days):
    weekend = ((first + np.arange(days + 14)) % 7 >= 5).astype(np.int64)
    assert forecast_labels(weekend[:days], 14, 0).tolist() == weekend[days:].tolist()


def test_an_evolved_tree_finds_what_no_first_split_reveals():
    table = np.random.default_rng(0).integers(2, size=(80, 2)).astype(float)
    either = (table[:, 0] != table[:, 1]).astype(float)
    assert evolve_tree(table, either, 100, 0.0, 0)(table) == pytest.approx(either)


def test_the_line_is_that_of_least_squares():
    trend, rest = Line(()).split(np.array([1.0, 3.0, 2.0, 6.0]), ()).components
    assert trend == pytest.approx([0.9, 2.3, 3.7, 5.1])
    assert rest == pytest.approx([0.1, 0.7, -1.7, 0.9])
