"""Nothing is invented, nothing is learned from the future, and no past is too odd."""

import numpy as np
import pandas as pd
import pytest
from constructed import dated, noise, recipe, wave
from hypothesis import given, settings
from hypothesis import strategies as st
from shops import daily, monthly, noisy, office, said

import tspo

FINDINGS = ("shock", "level changed", "stands out", "launch", "closed")


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """It diagnoses, and then repeats the last value."""
    return recipe(tmp_path_factory.mktemp("recipe"), [{"model": "naive"}], diagnose=True)


@pytest.mark.parametrize("kind", ["noise", "walk"])
@pytest.mark.parametrize(("freq", "length"), [("MS", 24), ("QS", 8), ("W", 104), ("D", 730)])
def test_noise_and_walks_get_neither_a_season_nor_a_finding(plain, kind, freq, length):
    alarms = 0
    for seed in range(40):
        steps = noise(length, seed)
        table = plain.refit(dated(300 + (steps.cumsum() if kind == "walk" else 5 * steps), freq)).predict()
        alarms += np.ptp(table["forecast"]) > 1e-6 or any(word in said(table) for word in FINDINGS)
    # Five per cent of 40 seeds are two, and three or four happen by chance.
    assert alarms <= 4


@pytest.mark.parametrize(("freq", "length", "period"), [("MS", 72, 12), ("W", 200, 52.18), ("D", 1_100, 365.25)])
def test_a_clean_season_has_no_finding(plain, freq, length, period):
    series = [noisy(dated(100 + 30 * wave(length, period), freq), 0.03, seed) for seed in range(20)]
    assert sum(any(word in said(plain.refit(each).predict()) for word in FINDINGS) for each in series) <= 1


@pytest.mark.parametrize(
    ("series", "options"),
    [
        (noisy(daily("2021", "2023-12-31")), {"holidays": "US"}),
        (noisy(monthly(30)), {}),
        (noisy(office("2024-02-01", "2024-04-01", tz="Europe/Berlin")), {}),
    ],
)
def test_a_fold_learns_nothing_from_what_follows(series, options):
    altered = series.copy()
    altered.iloc[-14:] *= [0, 0, 0, 5, 5, 5, 1] * 2
    first, second = (tspo.backtest(each, horizon=14, folds=1, **options)["forecast"] for each in (series, altered))
    assert np.array_equal(first, second)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    freq=st.sampled_from(["YS", "QE", "MS", "SMS", "2W", "W", "3D", "D", "B", "6h", "h"]),
    length=st.integers(3, 40) | st.integers(3, 900),
    period=st.sampled_from([None, 1, 2, 3, 12]),
    stretches=st.lists(
        st.tuples(st.floats(0, 1), st.floats(0, 0.5), st.sampled_from([0, -1, 0.1, 9, np.nan])), max_size=3
    ),
    level=st.sampled_from([0.1, 3, 1e9]),
    zone=st.sampled_from([None, "Europe/Berlin"]),
    country=st.sampled_from([None, "IL"]),
)
def test_any_past_gets_a_finite_forecast(freq, length, period, stretches, level, zone, country):
    length = min(length, 60) if freq in ("YS", "QE") else length
    values = np.random.default_rng(length).poisson(level, length).astype(float)
    for begin, share, factor in stretches:
        values[3:-1][int(begin * length) :][: int(share * length) + 1] *= factor
    series = pd.Series(values, pd.date_range("1990-03-01", periods=length, freq=freq, tz=zone))
    assert np.isfinite(tspo.forecast(series, 5, period=period, holidays=country).to_numpy()).all()
