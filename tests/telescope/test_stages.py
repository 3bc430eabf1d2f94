import math

import numpy as np
import pytest
from constructed import airline, dated, noise, wave
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from statsmodels.tsa.seasonal import STL

import tspo
from telescope_core import stl
from telescope_core.boxcox import fit_boxcox, guerrero
from telescope_core.stl import decompose


@pytest.mark.parametrize("power", [0.0, 0.5, 1.0])
def test_guerrero_finds_the_power_that_evens_out_the_spread(power):
    level = np.repeat(np.linspace(100, 2000, 20), 12)
    assert guerrero(level + 0.1 * level ** (1 - power) * wave(240, 12), 12) == pytest.approx(power, abs=0.01)


def test_boxcox_is_scipys_on_values_scaled_by_their_mean():
    values = airline().to_numpy()
    assert fit_boxcox(values, 12, 0.3).apply(values) == pytest.approx(special.boxcox(values / values.mean(), 0.3))


@given(st.lists(st.floats(-1e6, 1e6), min_size=3, max_size=40), st.sampled_from([None, 0.0, 0.5]))
def test_the_inverse_undoes_shift_and_transform(numbers, power):
    values = np.round(numbers, 3)
    transform = fit_boxcox(values, 4, power)
    assert transform.invert(transform.apply(values)) == pytest.approx(values, abs=1e-6)


def test_stl_separates_two_seasons():
    _, seasons = decompose(5 + wave(1680, 24) + 2 * wave(1680, 168) + 0.05 * noise(1680), (24, 168))
    assert seasons[24] == pytest.approx(wave(1680, 24), abs=0.1)
    assert seasons[168] == pytest.approx(2 * wave(1680, 168), abs=0.15)


@pytest.mark.parametrize("method", ["telescope", "telescope-paper"])
def test_telescope_continues_trend_and_season(method):
    values = 50 + 0.3 * np.arange(132) + 8 * wave(132, 12)
    table = tspo.forecast(dated(values[:120] + 0.2 * noise(120)), method=method)
    assert table["forecast"].to_numpy() == pytest.approx(values[120:], rel=0.02)


@pytest.mark.parametrize("method", ["telescope", "telescope-paper"])
def test_telescope_without_a_season_follows_the_trend(method):
    table = tspo.forecast(list(100 + 2 * np.arange(80) + 0.3 * noise(80)), horizon=5, method=method)
    assert table["forecast"].to_numpy() == pytest.approx(100 + 2 * np.arange(80, 85), rel=0.01)
    assert list(table.index) == [80, 81, 82, 83, 84]


@given(
    cycles=st.integers(2, 40),
    period=st.sampled_from([2, 7, 12, 24, 168]),
    span=st.sampled_from([0, 3, 5, 11, 21]),
    trend_share=st.sampled_from([0.0, 0.5, 1.2]),
)
def test_the_filters_equal_the_stl_of_statsmodels(cycles, period, span, trend_share):
    length = cycles * period + cycles % period
    values = np.random.default_rng(length).normal(size=length).cumsum() + 5 * np.sin(np.arange(length) * 6.28 / period)
    trend, seasons = stl.decompose(values, [period], span, trend_share=trend_share)
    windows = dict(zip(("seasonal", "trend", "low_pass"), stl.windows(length, period, span, trend_share)))
    jumps = {f"{name}_jump": math.ceil(each / 10) for name, each in windows.items()}
    expected = STL(values, period, seasonal_deg=0, **windows, **jumps).fit(inner_iter=2, outer_iter=0)
    assert trend == pytest.approx(expected.trend, abs=1e-8)
    assert seasons[period] == pytest.approx(expected.seasonal, abs=1e-8)
