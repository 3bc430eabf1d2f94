"""The pretrained model as an individual: its genes, its inputs, and what it may see."""

import fake_hub
import numpy as np
import pandas as pd
import pytest
from constructed import dated, noise, recipe, seasonal, wave
from pretrained.searches import CHRONOS_2, TINY, member, needs_extra

import tspo
from telescope_core import stl
from tspo.api.pipeline import forecaster_of
from tspo.evaluation.folds import Block
from tspo.evaluation.tasks import Evaluate, Job, candidates_of
from tspo.pretrained import network
from tspo.reading.collection import read_collection
from tspo.reading.options import ReadOptions

pytestmark = needs_extra
DECILES = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]


def library_deciles(values, horizon):
    import torch
    from chronos import BaseChronosPipeline

    return BaseChronosPipeline.from_pretrained(TINY).predict(torch.tensor(values).float(), horizon)[0].numpy().T


def uncalibrated(pipeline, series):
    return forecaster_of(pipeline.refit(series)).forecasters[0].members[0].forecast.quantiles(DECILES)


def promoted(length=300, horizon=14, lag=0):
    promo = (np.random.default_rng(1).random(length + horizon) < 0.2).astype(float)
    sales = 100 + 40 * np.roll(promo, lag) + noise(length + horizon)
    return pd.DataFrame({"ds": pd.date_range("2021-01-01", periods=length + horizon), "y": sales, "promo": promo})


@pytest.mark.parametrize(
    ("genes", "scheme", "there", "back"),
    [
        ({}, {}, lambda y: y, lambda q: q),
        ({"context": 40}, {}, lambda y: y[-40:], lambda q: q),
        ({"flip": True}, {}, lambda y: -y, lambda q: -q),
        ({}, {"transform": "log"}, np.log, np.exp),
    ],
)
def test_quantiles_are_the_librarys_on_the_prepared_series(genes, scheme, there, back, tmp_path):
    expected = np.sort(back(library_deciles(there(seasonal().to_numpy()), 6)), axis=1)
    # On processors that have it, the encoder runs in bfloat16, which moves the fourth digit.
    assert uncalibrated(recipe(tmp_path, [member(**genes)], **scheme), seasonal()) == pytest.approx(expected, rel=5e-4)


def test_the_season_shifts_the_quantiles_of_the_adjusted_series(tmp_path):
    series = dated(100 + 30 * wave(240, 12) + noise(240))
    deciles = uncalibrated(recipe(tmp_path, [member(), {"model": "continued"}], 12, decomposition="stl"), series)
    season = stl.decompose(series.to_numpy(), [12])[1][12]
    expected = np.sort(library_deciles(series.to_numpy() - season, 12), axis=1) + season[-12:, None]
    assert deciles == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("offset", "unit"), [(1e12, 1.0), (0.0, 1e-30), (0.0, 1e150)])
def test_values_beyond_single_precision_keep_their_pattern(offset, unit, tmp_path):
    pipeline = recipe(tmp_path, [member()])
    expected = pipeline.refit(seasonal()).predict()["forecast"].to_numpy()
    moved = pipeline.refit(offset + unit * seasonal()).predict()["forecast"].to_numpy()
    assert (moved - offset) / unit == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("kind", ["real", *fake_hub.KINDS])
def test_no_fold_of_a_batch_sees_a_later_one_or_a_covariates_unknown_future(kind, tmp_path):
    model = CHRONOS_2 if kind == "real" else fake_hub.save_tiny(tmp_path / "model", kind)
    individual = member(model, ["covariates", "season"], context=64)
    pipeline = recipe(tmp_path, [individual], regress=False, periods=[7], inputs={"lagged": ["promo"]})
    (candidate,) = candidates_of(forecaster_of(pipeline).plans[None].ensemble.recipes[0])

    def forecasts(frame):
        job = Job(read_collection(frame, ReadOptions(covariates=["promo"])).series, 0, {})
        return Evaluate(candidate, (Block((70, 80, 90)),), 6)(job)[0].quantiles(DECILES)

    frame = promoted(100, 0)
    altered = frame.copy()
    altered.loc[80:, ["y", "promo"]] = 1e4 * noise(40).reshape(20, 2)
    honest, other = forecasts(frame), forecasts(altered)
    assert np.array_equal(honest[:2], other[:2])
    assert not np.allclose(honest[2], other[2])


@pytest.mark.parametrize("as_words", [False, True])
def test_chronos_2_uses_a_covariates_known_future(as_words):
    frame = promoted()
    truth = frame["y"][300:].to_numpy()
    frame["promo"] = frame["promo"].map({0: "none", 1: "flyer"}) if as_words else frame["promo"]
    past, future = frame[:300], frame[300:].drop(columns="y")
    table = tspo.forecast(past, 14, "pretrained", covariates="promo", future=future)
    assert truth.max() > 130
    assert np.abs(table["forecast"] - truth).max() < 8


def test_chronos_2_reads_a_past_only_covariate(tmp_path):
    frame = promoted(300, 0)

    def forecast(features):
        individual = member(CHRONOS_2, features)
        pipeline = recipe(tmp_path, [individual], regress=False, inputs={"lagged": ["promo"]})
        return pipeline.refit(frame).predict()["forecast"].to_numpy()

    assert not np.allclose(forecast(["covariates"]), forecast([]), rtol=1e-4)
    assert np.array_equal(forecast(["covariates"]), forecast(["covariate:0:promo"]))


def test_chronos_2_uses_holidays(tmp_path):
    import holidays

    days = pd.date_range("2020-01-01", "2023-12-20")
    is_off = np.array([day in holidays.US(years=day.year) for day in days])
    series = pd.Series(100 - 60 * is_off + noise(len(days)), days)
    pipeline = recipe(tmp_path, [member(CHRONOS_2, ["covariates"])], 7, regress=False, inputs={"holidays": "US"})
    forecast = pipeline.refit(series).predict()["forecast"]
    assert forecast["2023-12-25"] < 60
    assert forecast.drop("2023-12-25").min() > 90


def test_the_method_forecasts_many_series_as_it_does_each_alone():
    series = {f"s{seed}": seasonal(60 + 9 * seed, seed) for seed in range(3)} | {"flat": dated([5.0] * 30)}
    frame = pd.concat(series, names=["unique_id", "ds"]).reset_index()
    together = tspo.forecast(frame, 6, "pretrained", pretrained=TINY)
    for name, each in series.items():
        alone = tspo.forecast(each, 6, "pretrained", pretrained=TINY)
        assert together[together["unique_id"] == name].iloc[:, 1:].to_numpy() == pytest.approx(
            alone.to_numpy(), rel=1e-4
        )
    assert together.query("unique_id == 'flat'").iloc[:, 1:].to_numpy() == pytest.approx(5)


def test_the_method_shows_a_long_series_in_two_ways(monkeypatch):
    asked, predict = [], network.predict
    monkeypatch.setattr(network, "predict", lambda *given: asked.extend(given[2]) or predict(*given))
    tspo.forecast(seasonal(400), 6, "pretrained", pretrained=TINY)
    assert len(asked) == 2


def test_a_backtest_of_the_method_is_its_forecast_of_the_shortened_series():
    table = tspo.backtest(seasonal(), "pretrained", 6, folds=1, pretrained=TINY)
    expected = tspo.forecast(seasonal()[:90], 6, "pretrained", pretrained=TINY)["forecast"]
    assert table["forecast"].to_numpy() == pytest.approx(expected.to_numpy())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "pretrained", "pretrained": "none"}, "needs a model"),
        ({"pretrained": TINY}, "Add --method pretrained"),
        ({"method": "pretrained", "pretrained": 3}, "--pretrained must be auto, none"),
        ({"method": "pretrained", "pretrained": "/no/such/folder"}, "neither a folder"),
        ({"method": "pretrained", "device": "tpu"}, "--device must be one of auto, cpu, cuda, mps"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(tspo.InputError, match=message):
        tspo.forecast(seasonal(), **options)


def test_cuda_without_a_gpu_is_an_error():
    import torch

    if torch.cuda.is_available():
        pytest.skip("this machine has a GPU")
    with pytest.raises(tspo.InputError, match="cuda"):
        tspo.forecast(seasonal(), method="pretrained", pretrained=TINY, device="cuda")


def followers(length=200, lead=4):
    """A wide table in which each column repeats the noise of the first, some steps later."""
    leader = 100 + 10 * noise(length + lead)
    return pd.DataFrame(
        {"leader": leader[lead:], "follower": leader[:-lead]}, pd.date_range("2021-01-01", periods=length)
    )


def fold_forecasts(table, tmp_path, **genes):
    job = Job(read_collection(table, ReadOptions(value_column="leader,follower")).series, 0, {})
    recipes = forecaster_of(recipe(tmp_path, [member(CHRONOS_2, context=256, **genes)])).plans[None].ensemble.recipes
    return Evaluate(candidates_of(recipes[0])[0], (Block((180, 190), 0, 1),), 4)(job)[0].point


def test_series_that_are_read_together_inform_each_other_up_to_the_folds_date(tmp_path):
    table = followers()
    later, earlier = table.copy(), table.copy()
    later.iloc[180:] *= 3
    earlier.iloc[170:180, 0] += 30
    together = fold_forecasts(table, tmp_path, together=True)
    assert np.array_equal(fold_forecasts(later, tmp_path, together=True)[0], together[0])
    assert not np.allclose(fold_forecasts(earlier, tmp_path, together=True)[0], together[0], rtol=1e-3)
    assert np.array_equal(fold_forecasts(earlier, tmp_path), fold_forecasts(table, tmp_path))


def test_reading_together_is_the_librarys_cross_learning(tmp_path):
    import torch
    from chronos import BaseChronosPipeline

    table = followers()[:180]
    library = BaseChronosPipeline.from_pretrained(CHRONOS_2)
    inputs = [torch.tensor(table[name].to_numpy()).float() for name in table]
    expected = library.predict_quantiles(inputs, 4, quantile_levels=[0.5], cross_learning=True)[1][1].numpy().ravel()
    # The forecasts are in the unit that the scheme chose: the power of two next to the mean.
    assert 128 * fold_forecasts(followers(), tmp_path, together=True)[0] == pytest.approx(expected, rel=2e-3)
