import warnings

import numpy as np
import pandas as pd
import pytest
from constructed import dated, noise, recipe, seasonal, wave
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.neighbors import NearestNeighbors
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from tspo.features.calendar import calendar_field
from tspo.features.table import PastColumns, Rows
from tspo.features.windows import fresh, relevance, window_column, window_features
from tspo.models.registry import MODELS
from tspo.reading.collection import read_collection
from tspo.reading.options import ReadOptions
from tspo.recipe import Individual


@pytest.mark.filterwarnings("ignore")
def test_every_window_feature_has_tsfreshs_value():
    from tsfresh import extract_features

    window = seasonal(24).to_numpy()
    theirs = extract_features(pd.DataFrame({"id": 0, "y": window}), column_id="id", n_jobs=0, disable_progressbar=True)
    features = window_features(24, ["all"])
    assert len(features) > 350
    ours = [window_column(feature, window, np.array([23]))[0] for feature in features]
    # tsfresh adds a default parameter to the names of its unit-root test.
    row = theirs.iloc[0].rename(lambda name: name.removeprefix("y__").removesuffix('__autolag_"AIC"'))
    expected = [row[feature.split(":", 2)[2]] for feature in features]
    np.testing.assert_allclose(ours, expected, rtol=1e-9, atol=1e-9)


def test_fresh_selects_what_tsfresh_does():
    from tsfresh import select_features

    target = noise(80)
    table = pd.DataFrame({f"f{i}": target * i / 12 + noise(80, i + 1) for i in range(12)})
    table["binary"], table["constant"] = (target > 0).astype(float), 1.0
    with warnings.catch_warnings(action="ignore"):
        theirs = select_features(table, pd.Series(target), ml_task="regression", n_jobs=0)
    ours = fresh({name: relevance(table[name].to_numpy(), target) for name in table})
    assert 0 < len(ours) < 12
    assert set(ours) == set(theirs)


def test_a_fit_goes_on_when_fresh_selects_nothing(tmp_path):
    pipeline = recipe(tmp_path, [{"model": "ridge", "features": ["tsfresh:6:maximum", "tsfresh:6:length"]}])
    assert pipeline.refit(list(10 + noise(200))).predict()["forecast"].to_numpy() == pytest.approx(10, abs=0.2)


def test_past_columns_read_the_positions_that_their_names_say():
    rows = Rows(np.arange(100.0), np.array([50, 50, 50]), np.array([1, 7, 8]))
    table = PastColumns(["lag:1", "lag:3", "mean:5", "seasonal:7", "seasonal_median:7:3"])(rows)
    assert table.tolist() == [[50, 48, 48, 44, 37], [50, 48, 48, 50, 43], [50, 48, 48, 44, 37]]


@pytest.mark.parametrize("field", ["hour", "weekday", "day", "month", "quarter"])
def test_calendar_fields_are_pandas(field):
    series = dated(noise(3000), "5h")
    grid = read_collection(series, ReadOptions()).series[0].grid
    assert calendar_field(grid, field, 0, 3000).tolist() == list(getattr(series.index, field))


@pytest.mark.parametrize("strategy", ["recursive", "direct", "multi-output"])
@pytest.mark.parametrize("target", ["difference", "centred"])
@pytest.mark.parametrize("model", ["xgboost", "random-forest"])
def test_trees_follow_a_trend_beyond_their_training_range(model, target, strategy, tmp_path):
    values = 100 + 3 * np.arange(132) + 5 * wave(132, 12)
    individual = {"model": model, "features": ["lags", "fourier"], "target": target, "strategy": strategy}
    table = recipe(tmp_path, [individual], horizon=12).refit(dated(values[:120] + 0.1 * noise(120))).predict()
    assert table["forecast"].to_numpy() == pytest.approx(values[120:], rel=0.02)


def test_history_since_the_last_regime_forgets_the_old_one(tmp_path):
    values = np.r_[10 + noise(300), 30 + noise(60, 1)]
    individual = {"model": "seasonal-median", "params": {"cycles": 1000}, "history": "regime"}
    assert recipe(tmp_path, [individual]).refit(values).predict()["forecast"].to_numpy() == pytest.approx(30, abs=0.5)


@pytest.mark.filterwarnings("ignore")
def test_quick_predictors_agree_with_scikit_learn():
    table = np.random.default_rng(0).random((300, 4))
    target = table[:, 0] * table[:, 1] + 0.05 * noise(300)
    centred = table - table.mean(axis=0)
    forest = RandomForestRegressor(40, min_samples_leaf=3, max_features=0.4, random_state=0)
    network = MLPRegressor(hidden_layer_sizes=(32,), alpha=0.01, solver="lbfgs", max_iter=100, random_state=0)
    expected = {
        "random-forest": forest.fit(table, target).predict(table),
        "svr": SVR(epsilon=0.02).fit(table, target).predict(table),
        "network": network.fit(centred, target).predict(centred),
        "ridge": make_pipeline(StandardScaler(), Ridge(alpha=0.01 * 300)).fit(table, target).predict(table),
        "neighbours": np.median(target[NearestNeighbors(n_neighbors=10).fit(table).kneighbors(table)[1]], axis=1),
    }
    for name, theirs in expected.items():
        assert MODELS[name](Individual(name), 0).train(table, target)(table) == pytest.approx(theirs, abs=1e-6), name
