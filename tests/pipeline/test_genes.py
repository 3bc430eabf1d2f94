"""How a learner is trained: on which origins, on which scale, on how much of the past, and with which covariates."""

import numpy as np
import pandas as pd
import pytest
from constructed import dated, noise, recipe, wave
from hypothesis import given, settings
from hypothesis import strategies as st

import tspo
from tspo.features.table import AheadColumns
from tspo.preparation.workbench import Workbench
from tspo.reading.collection import read_collection
from tspo.reading.options import ReadOptions
from tspo.recipe import Inputs, Scheme


def forecast(folder, series, horizon, scheme=None, **individual):
    pipeline = recipe(folder, [{"model": "ridge"} | individual], horizon, **scheme or {})
    return pipeline.refit(series).predict()["forecast"].to_numpy()


def test_aligned_learns_what_differs_by_the_hour(tmp_path):
    """Each hour repeats yesterday's last value with a factor of its own, which no model for all hours can learn."""
    factors, days = np.r_[np.cos(np.arange(23.0)), 0], noise(201)
    values = 50 + np.outer(np.r_[0, days[:-1]], factors)
    values[:, -1] += days
    past, genes = dated(values[:200].ravel(), "h"), {"features": ["lag:1"], "params": {"alpha": 1e-6}}
    aligned, direct = (
        forecast(tmp_path, past, 24, {"periods": [24]}, strategy=each, **genes)[:23] for each in ("aligned", "direct")
    )
    assert aligned == pytest.approx(values[200, :23], abs=1e-3)
    assert np.abs(direct - values[200, :23]).mean() > 0.3 * abs(days[199])


def test_a_compressed_target_is_the_centred_one_on_the_inverse_hyperbolic_sine(tmp_path):
    values = np.sinh(wave(300, 12) + 0.3 * noise(300))
    centre, genes = np.median(values), {"features": ["lags"], "strategy": "direct"}
    unit = 1.48 * np.median(np.abs(values - centre))
    inner = forecast(
        tmp_path, list(np.arcsinh((values - centre) / unit)), 6, {"periods": [12]}, target="centred", **genes
    )
    ours = forecast(tmp_path, list(values), 6, {"periods": [12]}, target="compressed", **genes)
    assert ours == pytest.approx(centre + unit * np.sinh(inner))


def test_windows_are_the_mean_of_three_histories(tmp_path):
    values, genes = list(50 + np.cumsum(noise(5_000)) / 10), {"features": ["lag:1", "lag:2"]}
    single = [forecast(tmp_path, values, 6, {"periods": [1]}, history=each, **genes) for each in (1.0, 0.25, 0.06)]
    assert np.ptp(single, axis=0).max() > 1e-3
    assert forecast(tmp_path, values, 6, {"periods": [1]}, history="windows", **genes) == pytest.approx(
        np.mean(single, axis=0)
    )


@pytest.mark.parametrize(("points", "seen"), [(0, 6_000), (8_000, 8_000), (100, 6_000)])
def test_a_scheme_may_see_more_points_than_usual(points, seen, tmp_path):
    values = np.linspace(10, 20, 9_000) + noise(9_000)
    ours = forecast(tmp_path, list(values), 1, {"periods": [1], "points": points}, model="drift")
    assert ours == pytest.approx(values[-1] + (values[-1] - values[-seen]) / (seen - 1))


def priced(length, horizon):
    price = np.cumsum(noise(length + horizon, 1))
    table = pd.DataFrame(
        {"ds": pd.date_range("2021-01-01", periods=length + horizon), "y": 500 - 3 * price, "price": price}
    )
    return table[:length], table[length:]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(span=st.integers(1, 20), origin=st.integers(20, 59), step=st.integers(1, 5))
def test_changes_are_those_of_pandas(span, origin, step):
    table, _ = priced(70, 0)
    table.loc[60:, "y"] = np.nan
    (series,) = read_collection(table, ReadOptions(covariates=["price"])).series
    bench, scheme, price = Workbench(series), Scheme(inputs=Inputs(("price",))), table["price"]
    (past,) = bench.components(scheme, bench.prepare(scheme, 60), 60)
    columns = AheadColumns([f"change:{span}:price", f"relative:{span}:price"], past, 10, 5)
    expected = [price.diff(span)[origin + step], price[origin + step] - price.rolling(span).mean()[origin]]
    assert columns.at(np.array([origin - 10]), np.array([step]))[0] == pytest.approx(expected)


@pytest.mark.parametrize("strategy", ["recursive", "direct", "aligned"])
def test_a_relative_covariate_explains_the_move_from_the_last_value(strategy, tmp_path):
    past, future = priced(200, 6)
    individual = {"model": "ridge", "features": ["relative:1:price"], "params": {"alpha": 1e-9}}
    pipeline = recipe(
        tmp_path,
        [individual | {"strategy": strategy, "target": "difference"}],
        regress=False,
        inputs={"ahead": ["price"]},
    )
    table = tspo.forecast(past, pipeline=pipeline, covariates="price", future=future.drop(columns="y"))
    assert table["forecast"].to_numpy() == pytest.approx(future["y"].to_numpy(), abs=1e-4)
