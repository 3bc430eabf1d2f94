import json

import numpy as np
import pandas as pd
import pytest
from constructed import dated, noise, recipe, recipe_file, seasonal
from hypothesis import given
from hypothesis import strategies as st

import tspo
from tspo.combining.averaging import combine

DIRECT = [{"model": "ridge", "features": ["lags", "fourier"], "strategy": "direct", "target": "centred"}]


def test_predicting_beyond_the_horizon_refits_and_says_so(tmp_path):
    longer = recipe(tmp_path, DIRECT, horizon=12).refit(seasonal()).predict()
    with pytest.warns(tspo.TspoWarning, match="made for 6 steps"):
        table = recipe(tmp_path, DIRECT, horizon=6).refit(seasonal()).predict(12)
    pd.testing.assert_frame_equal(table, longer)


@pytest.mark.filterwarnings("error")
def test_refit_continues_from_the_newer_data_and_leaves_the_old_pipeline(tmp_path):
    old = recipe(tmp_path, DIRECT).refit(seasonal()[:90])
    assert old.refit(seasonal()).predict().index[0] == pd.Timestamp("2009-01-01")
    assert old.predict().index[0] == pd.Timestamp("2008-07-01")


def test_refit_warns_when_the_new_points_are_far_off(tmp_path):
    newer = seasonal()
    newer.iloc[90:] += 200
    with pytest.warns(tspo.TspoWarning, match="6 new points .* far above the expected"):
        recipe(tmp_path, DIRECT).refit(seasonal()[:90]).refit(newer)


def test_a_recipe_without_data_asks_for_a_series(tmp_path):
    with pytest.raises(tspo.InputError, match="--series"):
        recipe(tmp_path, DIRECT).predict()


@pytest.mark.parametrize(
    ("individual", "message"),
    [
        ({"model": "os.system"}, "'os.system' is not built in"),
        ({"model": "ridge", "params": {"beta": 1}}, "got 'beta'"),
        ({"model": "ridge", "features": ["lag:0"]}, "got 'lag:0'"),
    ],
)
def test_a_recipe_can_name_only_what_is_registered(individual, message, tmp_path):
    with pytest.raises(tspo.InputError, match=message):
        tspo.load(recipe_file(tmp_path, [individual]))


def test_a_saved_recipe_holds_no_training_data(tmp_path):
    recipe(tmp_path, DIRECT).refit(seasonal() + 123_456).save(tmp_path / "saved.json")
    assert "1235" not in json.dumps(json.loads((tmp_path / "saved.json").read_text()))


@given(st.lists(st.floats(1, 99.9), min_size=1, max_size=4, unique_by=lambda level: f"{level:g}"))
def test_intervals_are_nested_at_any_levels(levels):
    table = tspo.forecast(seasonal(40), horizon=3, method="snaive", level=levels)
    names = [f"{level:g}" for level in sorted(levels)]
    ordered = table[[*(f"lo_{name}" for name in reversed(names)), "forecast", *(f"hi_{name}" for name in names)]]
    assert (np.diff(ordered.to_numpy()) > 0).all()


@pytest.mark.parametrize(("shape", "least", "most"), [(np.cumsum, 2.2, 6.0), (np.asarray, 0.99, 1.6)])
def test_intervals_widen_only_where_the_series_wanders(shape, least, most):
    table = tspo.forecast(list(500 + shape(noise(600))), horizon=20)
    width = (table["hi_80"] - table["lo_80"]).to_numpy()
    assert least <= width[-1] / width[0] <= most


def test_intervals_of_a_random_walk_cover_about_what_they_claim():
    inside = []
    for seed in range(40):
        values = 500 + np.cumsum(noise(210, seed))
        table = tspo.forecast(values[:200], horizon=10, method="naive")
        inside.append(
            [((table[f"lo_{p}"] <= values[200:]) & (values[200:] <= table[f"hi_{p}"])).mean() for p in (80, 95)]
        )
    assert np.mean(inside, axis=0) == pytest.approx([0.8, 0.95], abs=0.07)


def test_floor_and_cap_bound_forecast_and_intervals():
    table = tspo.forecast(dated(seasonal()), floor=145, cap=155)
    assert (table.to_numpy().min(), table.to_numpy().max()) == (145, 155)


def test_a_trimmed_ensemble_ignores_one_wild_member():
    forecasts = np.array([[1.0], [2.0], [3.0], [4.0], [1e9]])
    assert combine(forecasts, np.ones(5), 0.2) == pytest.approx([3.0])
    assert combine(forecasts[:2], np.array([3.0, 1.0]), 0.0) == pytest.approx([1.25])
