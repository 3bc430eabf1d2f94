"""Paths have the forecast's quantiles and the errors' dependence, and totals come from them."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from constructed import dated, noise, recipe_file, seasonal
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.stats import poisson
from shops import daily, noisy

import tspo
from tspo.api.forecasting import pipeline_by_method
from tspo.combining.dependence import Dependence, fit_dependence

QUANTILES = [0.05, 0.5, 0.95]


def fitted(series, horizon, **options):
    return pipeline_by_method(series, "telescope", horizon, "none", options)


def quantiles_of(pipeline):
    return pipeline.predict(level=[], quantile=QUANTILES).filter(like="q_").to_numpy()


@pytest.fixture(scope="module")
def pipeline():
    return fitted(seasonal(), 12)


def test_paths_have_the_forecasts_index_and_quantiles(pipeline):
    paths, wanted = pipeline.sample(), quantiles_of(pipeline)
    assert paths.shape == (12, 1000)
    assert paths.index.equals(pipeline.predict().index)
    assert pytest.approx(wanted, abs=0.01 * np.ptp(wanted[0])) == np.quantile(paths, QUANTILES, axis=1).T


def test_a_seed_repeats_its_paths_and_a_single_path_is_no_median(pipeline):
    assert pipeline.sample(n=5, seed=3).equals(pickle.loads(pickle.dumps(pipeline)).sample(n=5, seed=3))
    assert np.std([pipeline.sample(1, 1, seed).iloc[0, 0] for seed in range(20)]) > 0.5


@pytest.mark.parametrize("options", [{"n": 0}, {"n": 2.5}, {"seed": -1}, {"horizon": 0}])
def test_bad_numbers_are_refused(pipeline, options):
    with pytest.raises(tspo.InputError, match=next(iter(options))):
        pipeline.sample(**options)


def test_a_total_is_the_sum_of_the_forecast_with_the_quantiles_of_the_paths(pipeline):
    total, sums = pipeline.total(6, level=90, quantile=0.95), pipeline.sample(6, 4000, 1).sum()
    assert list(total) == ["forecast", "lo_90", "hi_90", "q_0.95"]
    assert total["forecast"].item() == pytest.approx(pipeline.predict(6)["forecast"].sum())
    assert total[["lo_90", "hi_90"]].iloc[0].tolist() == pytest.approx(sums.quantile([0.05, 0.95]), abs=sums.std() / 5)
    pd.testing.assert_frame_equal(pipeline.total(1), pipeline.predict(1))


@pytest.mark.parametrize(("memory", "deviation"), [(0.0, 28**0.5), (1.0, (28 * 29 * 57 / 6) ** 0.5)])
def test_a_total_is_about_as_wide_as_the_sum_of_the_errors(memory, deviation):
    """Wider, since the level is not known either. Added bounds would be 5.3 times as wide for independent errors."""
    series = [dated(500 + lfilter([1], [1, -memory], noise(700, seed)), "D") for seed in range(5)]
    totals = pd.concat(tspo.forecast(each, 28, level=90, total=True) for each in series)
    assert 0.85 < (totals["hi_90"] - totals["lo_90"]).median() / (2 * 1.645 * deviation) < 1.6


@given(st.floats(0, 1), st.floats(0, 1), st.floats(0, 0.99))
def test_scores_have_the_stated_correlations(common, share, memory):
    dependence, lags = Dependence(common, (1 - common) * share, memory), np.abs(np.subtract.outer(*[range(5)] * 2))
    loadings = dependence.scores(np.eye(11))
    assert loadings @ loadings.T == pytest.approx(np.where(lags, common + dependence.fading * memory**lags, 1))


def test_gaps_do_not_hide_the_dependence():
    errors = np.repeat(noise(200)[:, None], 10, axis=1)
    errors[np.random.default_rng(0).random(errors.shape) < 0.5] = np.nan
    loadings = fit_dependence([errors], 200).scores(np.eye(21))
    assert loadings[0] @ loadings[-1] > 0.9


def test_paths_keep_to_the_bounds_and_closures():
    sales = noisy(daily("2023-01-01", "2023-06-30"), 0.2).where(lambda each: each.index.dayofweek < 6, 0)
    paths = fitted(sales, 14, cap=600).sample(n=300)
    assert (paths[paths.index.dayofweek == 6] == 0).all(axis=None)
    assert (paths.min(axis=None), paths.max(axis=None)) == (0, 600)


def test_the_paths_of_a_hierarchy_add_up_and_keep_each_nodes_quantiles():
    shared = 8 * noise(120, 99)
    leaves = [dated(size * (100 + shared + 8 * noise(120, at)), "D") for at, size in enumerate((1, 2, 1, 3, 0.5))]
    table = pd.concat(each.reset_index().assign(state="AABBB"[at], shop=f"s{at}") for at, each in enumerate(leaves))
    pipeline = fitted(table, 7, hierarchy="state,shop")
    paths, wanted = pipeline.sample(n=2000), quantiles_of(pipeline)
    nodes = {name: each.to_numpy()[:, 1:].astype(float) for name, each in paths.groupby("unique_id")}
    assert nodes["Total"] == pytest.approx(nodes["A"] + nodes["B"])
    assert nodes["A"] == pytest.approx(nodes["A/s0"] + nodes["A/s1"])
    found = np.quantile(paths.drop(columns="unique_id"), QUANTILES, axis=1).T
    assert (np.abs(found - wanted) / np.ptp(wanted, axis=1, keepdims=True)).max() < 0.1
    totals = pipeline.total().set_index("unique_id")["forecast"]
    assert totals["Total"] == pytest.approx(totals["A"] + totals["B"])


def test_a_slow_seller_has_about_the_total_of_its_poisson_rate():
    sales = dated(np.random.default_rng(0).poisson(0.3, 400), "D")
    pipeline = fitted(sales, 28)
    total, paths = pipeline.total(level=90), pipeline.sample()
    assert total[["lo_90", "hi_90"]].iloc[0].tolist() == pytest.approx(poisson.interval(0.9, sales.mean() * 28), abs=4)
    assert paths.mean(axis=1).to_numpy() == pytest.approx(pipeline.predict()["forecast"], rel=0.05)
    assert (paths % 1 == 0).all(axis=None)


def test_a_series_too_short_to_measure_says_so():
    total = tspo.forecast([3.0, 5, 4, 6, 5], 3, total=True)
    assert total["lo_80"].item() < total["forecast"].item() < total["hi_80"].item()
    assert "could not be measured" in " ".join(total.attrs["notices"])


def test_a_recipe_with_impossible_correlations_is_damaged(tmp_path):
    path = recipe_file(tmp_path, [{"model": "naive"}])
    plain = json.loads(path.read_text())
    plain["pipelines"][0]["errors"]["dependence"] = {"common": 0.8, "fading": 0.8, "memory": 0.5}
    path.write_text(json.dumps(plain))
    with pytest.raises(tspo.InputError, match="damaged"):
        tspo.load(path)
