"""What every registered model and decomposition must do. A new one is tested by being registered."""

import importlib.util
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from constructed import dated, recipe, seasonal
from pretrained.searches import member

import tspo
from tspo.api.pipeline import forecaster_of
from tspo.evaluation.folds import Block
from tspo.evaluation.tasks import Evaluate, Job, candidates_of
from tspo.models.registry import MODELS
from tspo.preparation.stages.decompositions import DECOMPOSITIONS
from tspo.preparation.workbench import Workbench
from tspo.reading.collection import read_collection
from tspo.reading.options import ReadOptions

EXTRAS = {"cubist": "cubist", "pretrained": "chronos"}
FEATURES = ["lags", "means", "calendar", "fourier", "season"]


CONSTRUCTED = ['median(same(calendar("month")), 3)', "mean(nonzero(), 4)", "course(12, 1)", 'calendar("working_days")']


def _cases():
    for name, model in MODELS.items():
        is_missing = name in EXTRAS and importlib.util.find_spec(EXTRAS[name]) is None
        marks = [pytest.mark.skip(reason=f"the {name} extra is not installed")] * is_missing
        individual = {"model": name, "features": FEATURES * model.takes_features, "target": "centred"}
        individual |= {"features": CONSTRUCTED} if name == "global-boosting" else {}
        yield pytest.param(([individual], {}), id=name, marks=marks)
    for strategy in ("direct", "recursive"):
        individual = {"model": "ridge", "features": ["lags", *CONSTRUCTED], "strategy": strategy, "target": "centred"}
        yield pytest.param(([individual], {}), id=f"ridge-constructed-{strategy}")
    for strategy in ("direct", "multi-output"):
        for name in ("ridge", "random-forest"):
            individual = {"model": name, "features": [*FEATURES, "tsfresh:12:maximum"], "strategy": strategy}
            yield pytest.param(([individual], {}), id=f"{name}-{strategy}")
    for name, genes in (("ridge", {"history": "windows"}), ("xgboost", {"target": "compressed"})):
        individual = {"model": name, "features": [*FEATURES, "cycles"], "strategy": "aligned"} | genes
        yield pytest.param(([individual], {}), id=f"{name}-aligned")
    for name, decomposition in DECOMPOSITIONS.items():
        individuals = [{"model": "ridge", "features": FEATURES}] * len(decomposition(()).names)
        yield pytest.param((individuals, {"decomposition": name, "transform": "boxcox", "despike": True}), id=name)


@pytest.fixture(params=list(_cases()))
def pipeline(request, tmp_path):
    individuals, scheme = request.param
    if individuals[0]["model"] == "pretrained":
        individuals = [member()]
    return recipe(tmp_path, individuals, **scheme)


def gappy():
    series = seasonal(72)
    series.iloc[[7, 30, 31, 58, 59]] = np.nan
    return series


def altered_from(series, position):
    other = series.copy()
    other.iloc[position:] = -1_000 * np.arange(1, len(series) - position + 1.0) ** 2
    return other


def looks_ahead(method):
    """The first fold's cut-off lies in a gap, which a two-sided fill would close with a later value."""
    first, second = (tspo.backtest(each, method, horizon=6, folds=2) for each in (gappy(), altered_from(gappy(), 60)))
    assert first["cutoff"][0] == gappy().index[59]
    return not np.array_equal(first["forecast"][:6], second["forecast"][:6])


def test_forecast_is_finite_repeatable_and_survives_a_pickle(pipeline):
    fitted = pipeline.refit(gappy())
    table = fitted.predict(6)
    assert table.shape == (6, 5)
    assert np.isfinite(table.to_numpy()).all()
    pd.testing.assert_frame_equal(pipeline.refit(gappy()).predict(6), table, check_exact=True)
    with warnings.catch_warnings(action="error", category=tspo.TspoWarning):
        loaded = pickle.loads(pickle.dumps(fitted))
    pd.testing.assert_frame_equal(loaded.predict(6), table, check_exact=True)
    # That was the stored forecast. The stored state must give it too.
    (forecaster,) = forecaster_of(loaded).forecasters
    again = forecaster.members[0].fitted().forecast(Workbench(forecaster.series), [72], 6).point[0]
    assert again == pytest.approx(forecaster.members[0].forecast.point)


def test_a_constant_stays_that_constant(pipeline):
    assert pipeline.refit(dated([7.5] * 50)).predict(6).to_numpy() == pytest.approx(7.5)


def test_no_look_ahead(pipeline):
    assert not looks_ahead(pipeline)


def folds_look_ahead(pipeline):
    """A search's workers hold the whole series, and its folds share a fit."""

    def forecasts(series):
        job = Job(read_collection(series, ReadOptions()).series, 0, {})
        candidates = candidates_of(forecaster_of(pipeline).plans[None].ensemble.recipes[0])
        return np.array([Evaluate(each, (Block((54, 60, 66)),), 6)(job)[0].point for each in candidates])

    return not np.array_equal(forecasts(gappy())[:, :2], forecasts(altered_from(gappy(), 60))[:, :2])


def test_no_look_ahead_in_folds_that_share_a_fit(pipeline):
    assert not folds_look_ahead(pipeline)


@pytest.mark.parametrize("method", ["telescope", "telescope-paper"])
def test_no_look_ahead_in_telescope(method):
    assert not looks_ahead(method)


@pytest.mark.parametrize("decomposition", ["stl", "ssa"])
def test_the_check_fails_when_the_series_is_decomposed_before_the_split(decomposition, tmp_path, monkeypatch):
    honest = Workbench.components

    def leaking(self, scheme, preparation, stop):
        whole = honest(self, scheme, preparation, len(self.series))
        return tuple(type(each)(**vars(each) | {"values": each.values[:stop]}) for each in whole)

    monkeypatch.setattr(Workbench, "components", leaking)
    individuals = [{"model": "drift"}] + [{"model": "naive"}] * (len(DECOMPOSITIONS[decomposition](()).names) - 1)
    assert folds_look_ahead(recipe(tmp_path, individuals, decomposition=decomposition))


@pytest.mark.parametrize("name", DECOMPOSITIONS)
def test_components_add_up_to_the_series(name):
    values = seasonal().to_numpy()
    options = DECOMPOSITIONS[name].options
    for grouping in options.get("grouping", [None]):
        parts = DECOMPOSITIONS[name]((("grouping", grouping),) if grouping else ()).split(values, (12,))
        assert sum(parts.components) == pytest.approx(values)
