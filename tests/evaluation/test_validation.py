import numpy as np
import pandas as pd
import pytest
from constructed import noise, seasonal
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import tspo
from tspo.evaluation.folds import Validation, plan_blocks, validation_horizon
from tspo.evaluation.metrics import Metric, mase_scale


def error(name, actual, forecast, scale=2.0):
    return Metric(name)(np.array([actual], dtype=float), np.array([forecast], dtype=float), np.array([scale]))[0]


@pytest.mark.parametrize(
    ("name", "expected"),
    [("mae", 3), ("mse", 10), ("rmse", 10**0.5), ("mape", 20), ("smape", 100 * (2 / 22 + 4 / 36)), ("MASE", 1.5)],
)
def test_metrics_follow_their_formulas_and_skip_gaps(name, expected):
    assert error(name, [10, np.nan, 20], [12, 99, 16]) == pytest.approx(expected)


def test_the_pinball_loss_is_twice_scikit_learns_over_the_scale():
    from sklearn.metrics import mean_pinball_loss

    actual, forecast, quantiles = noise(9), noise(18, 1).reshape(9, 2), (0.2, 0.9)
    expected = np.mean([mean_pinball_loss(actual, forecast[:, i], alpha=q) for i, q in enumerate(quantiles)])
    assert Metric("pinball", quantiles)(actual[None], forecast[None], np.array([4.0])) == pytest.approx(expected / 2)


def test_a_search_by_the_pinball_loss_scores_the_quantiles_that_were_asked_for():
    def validated(**options):
        result = tspo.search(100 + noise(600), 10, 0, space="fast", population=2, metric="pinball", **options)
        return result.summary["validation"]["error"]

    # A normal's expected loss at a quantile is its density there, and naive's mean error is 2 / sqrt(pi).
    assert validated(quantile=0.5) == pytest.approx(norm.pdf(0) * np.sqrt(np.pi), rel=0.12)
    assert validated(quantile=0.9) == pytest.approx(norm.pdf(norm.ppf(0.9)) * np.sqrt(np.pi), rel=0.12)
    assert validated() == pytest.approx(norm.pdf(norm.ppf(np.arange(1, 10) / 10)).mean() * np.sqrt(np.pi), rel=0.12)


def test_smape_is_zero_where_both_are_zero():
    assert error("smape", [0, 0], [0, 1]) == 100


@pytest.mark.parametrize(("past", "expected"), [([1, 5, 2, 8], 2), ([1, 5, 1, 5], 4), ([3, 3, 3, 3], 3), ([0] * 4, 1)])
def test_the_scale_of_mase_is_never_zero(past, expected):
    assert mase_scale(np.array(past, dtype=float), 2) == expected


def test_mape_refuses_a_series_with_zeros():
    with pytest.raises(tspo.InputError, match=r"has zeros\. Use --metric mase"):
        tspo.search([0.0, 1, 2] * 10, metric="mape")


@given(st.integers(11, 3000), st.integers(1, 400))
def test_rolling_folds_stay_inside_the_series_and_end_at_its_end(length, wanted):
    horizon = validation_horizon(length, wanted)
    stops = [stop for block in plan_blocks(np.ones(length), horizon, Validation(), 0) for stop in block.stops]
    assert stops == sorted(set(stops))
    assert stops[0] >= length // 2
    assert stops[-1] + horizon == length


def test_the_thesis_folds_are_disjoint_with_the_rest_as_buffers():
    blocks = plan_blocks(np.ones(200), 12, Validation("blocks"), lag=24)
    assert [(block.first, block.stops) for block in blocks] == [(0, (48,)), (70, (118,)), (140, (188,))]


def test_backtest_of_naive_repeats_the_value_at_each_cutoff():
    series = seasonal()
    table = tspo.backtest(series, "naive", horizon=12, folds=3)
    assert list(table.columns) == ["cutoff", "ds", "actual", "forecast"]
    assert list(table["cutoff"].unique()) == list(series.index[[59, 71, 83]])
    assert table["forecast"].tolist() == series[table["cutoff"]].tolist()
    pd.testing.assert_series_equal(table.set_index("ds")["actual"], series[60:], check_names=False, check_freq=False)


def test_backtest_says_how_many_points_its_folds_need():
    with pytest.raises(tspo.InputError, match="need 17 points, and the series has 14"):
        tspo.backtest(noise(14), "naive", horizon=12, folds=3)
