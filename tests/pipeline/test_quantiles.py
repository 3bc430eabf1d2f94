"""Quantiles: their columns, their order, their bounds, and how often they hold."""

import pickle

import numpy as np
import pytest
from constructed import dated, noise, recipe, seasonal
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import tspo


def tails(table, distribution):
    """The true chances of a value below and above the 95% interval."""
    return distribution.cdf(table["lo_95"]).mean(), distribution.sf(table["hi_95"]).mean()


@pytest.mark.parametrize("sigma", [0.4, 1.0])
@pytest.mark.parametrize("how", ["telescope", "search"])
def test_each_tail_of_a_log_normal_series_holds_its_share(how, sigma):
    found = []
    for seed in range(4):
        series = dated(np.exp(sigma * noise(500, seed)), "D")
        table = (
            tspo.search(series, generations=0, space="fast", population=2).forecast
            if how == "search"
            else tspo.forecast(series)
        )
        found.append(tails(table, stats.lognorm(sigma)))
    assert np.mean(found, axis=0) == pytest.approx([0.03, 0.03], abs=0.02)


@pytest.mark.parametrize("sign", [1, -1])
def test_intervals_lean_the_way_of_the_errors_in_a_series_of_both_signs(sign):
    table = tspo.forecast(dated(sign * (np.random.default_rng(0).exponential(size=2_000) - 1), "h"))
    above, below = table["hi_95"] - table["forecast"], table["forecast"] - table["lo_95"]
    assert (above / below).mean() ** sign > 1.5


def test_normal_noise_gets_its_own_quantiles():
    table = tspo.forecast(dated(100 + noise(3_000), "h"), 96, quantile=[0.05, 0.3, 0.8])
    expected = 100 + stats.norm.ppf([0.05, 0.3, 0.8])
    assert table[["q_0.05", "q_0.3", "q_0.8"]].mean().to_numpy() == pytest.approx(expected, abs=0.25)


@given(
    seed=st.integers(0, 99),
    kind=st.sampled_from(["skewed", "counts", "signed", "walk"]),
    quantiles=st.lists(st.floats(1e-6, 1 - 1e-6).map(lambda each: round(each, 6)), min_size=2, max_size=8),
    cap=st.sampled_from([None, 2.0]),
)
def test_quantiles_never_cross_and_keep_to_the_bounds(seed, kind, quantiles, cap):
    draws = noise(20 + seed, seed)
    values = {
        "skewed": np.exp(2 * draws),
        "counts": np.maximum(draws, 0).round(),
        "signed": draws**3,
        "walk": draws.cumsum(),
    }
    table = tspo.forecast(values[kind], 5, "naive", level=[], quantile=[*quantiles, 0.5], cap=cap)
    columns = table.drop(columns="forecast").to_numpy()
    assert (np.diff(columns, axis=1) >= -1e-12).all()
    assert columns.max() <= (cap or np.inf)
    assert columns.min() >= (0 if values[kind].min() >= 0 else -np.inf)
    # A slow seller's forecast is a mean, and its median may lie below that.
    assert (table["q_0.5"] <= table["forecast"] if kind == "counts" else table["q_0.5"] == table["forecast"]).all()


def test_a_searchs_quantiles_are_stored_and_agree_with_its_levels(tmp_path):
    result = tspo.search(seasonal(), 3, 0, space="fast", population=2, quantile=[0.975, 0.1], out=tmp_path)
    table = pickle.loads((tmp_path / "pipeline.pkl").read_bytes()).predict()
    assert (tmp_path / "forecast.csv").read_text().startswith("ds,forecast,lo_80,hi_80,lo_95,hi_95,q_0.1,q_0.975\n")
    assert table[["q_0.1", "q_0.975"]].to_numpy() == pytest.approx(result.forecast[["lo_80", "hi_95"]].to_numpy())
    assert list(result.pipeline.predict(level=50, quantile=0.25)) == ["forecast", "lo_50", "hi_50", "q_0.25"]


def test_a_recipe_of_version_1_keeps_its_symmetric_t_intervals(tmp_path):
    table = recipe(tmp_path, [{"model": "naive"}]).refit([99.0, 101.0] * 20).predict(4, level=[33, 99.9])
    for level in (33, 99.9):
        half = 2 * np.sqrt([1, 2, 3, 4]) * stats.t.ppf(0.5 + level / 200, 5) / stats.t.ppf(0.9, 5)
        assert table[f"hi_{level}"].to_numpy() == pytest.approx(101 + half)
        assert table[f"lo_{level}"].to_numpy() == pytest.approx(101 - half)


@pytest.mark.parametrize("quantile", [0, 1, 90, -0.1, float("nan"), "0.9", [0.5, None]])
def test_a_quantile_outside_zero_to_one_is_refused(quantile):
    with pytest.raises(tspo.InputError, match="--quantile must be between 0 and 1"):
        tspo.forecast(seasonal(), quantile=quantile)


@pytest.mark.parametrize("rate", [0.06, 0.3])
def test_the_upper_quantiles_of_a_slow_seller_are_near_poissons(rate):
    table = tspo.forecast(dated(np.random.default_rng(0).poisson(rate, 400), "D"), 14, quantile=[0.9, 0.975])
    assert table[["q_0.9", "q_0.975"]].mean().to_numpy() == pytest.approx(
        stats.poisson.ppf([0.9, 0.975], rate), abs=0.8
    )
