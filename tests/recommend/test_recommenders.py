import io
import json
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsforecast.models import AutoARIMA, AutoETS

import tspo
from tspo.methods.registry import METHODS, find_method
from tspo.models import trees
from tspo.models.registry import make_model
from tspo.preparation.workbench import Workbench
from tspo.reading.collection import read_collection
from tspo.recipe import Individual
from tspo.recommend import fforms, star
from tspo.recommend.forest import grow_classifier, grow_regressor
from tspo.recommend.generator import Donor, generate
from tspo.recommend.recommender import read_recommender, shipped
from tspo.recommend.simulation import simulate_arima, simulate_ets

# One tree: up to 20 values get the random walk, more get the drift.
VERSION_1 = Path(__file__).parent / "recommender-1.npz"
ZIGZAG = 10 + np.arange(30) + np.tile([0.0, 2, 1], 10) * np.arange(30) % 3


def bench_of(series):
    return Workbench(read_collection(series).series[0])


def test_the_shipped_recommenders_are_small_plain_and_credited():
    files = [(resources.files("tspo.recommend") / "trained" / f"{kind}.npz") for kind in (fforms.KIND, star.KIND)]
    assert sum(len(file.read_bytes()) for file in files) < 10e6
    for file in files:
        arrays = np.load(io.BytesIO(file.read_bytes()), allow_pickle=False)
        assert {arrays[name].dtype.kind for name in arrays} == {"U", "i", "f"}
        assert "Makridakis" in json.loads(str(arrays["about"]))["credit"]
    assert {period: len(group.labels) for period, group in shipped("fforms").groups.items()} == {1: 9, 4: 15, 12: 15}
    assert len(shipped("telescope-star").groups[0].forests) == 7


def test_format_1_is_still_read():
    years = pd.Series(ZIGZAG, pd.date_range("1990", periods=30, freq="YS"))
    short, long = (tspo.forecast(each, 1, f"fforms:{VERSION_1}")["forecast"].item() for each in (years[:15], years))
    assert short == pytest.approx(ZIGZAG[14])
    assert long == pytest.approx(ZIGZAG[-1] + (ZIGZAG[-1] - ZIGZAG[0]) / 29)


@pytest.mark.parametrize(
    ("about", "arrays", "message"),
    [
        ({"format_version": 2}, {}, "Upgrade tspo"),
        ({"kind": "telescope-star"}, {}, "for telescope-star, not for fforms"),
        ({"groups": [{}]}, {}, "damaged"),
        ({}, {"1-0-skip": np.zeros(3, dtype=np.int32)}, "damaged"),
        ({}, {"1-0-value": np.array([{}, {}, {}])}, "damaged"),
        ({}, {"1-0-value": np.array([20, 3, 99], dtype=np.float32)}, "damaged"),
    ],
)
def test_a_wrong_recommender_is_refused(tmp_path, about, arrays, message):
    stored = dict(np.load(VERSION_1))
    np.savez(tmp_path / "r.npz", **stored | arrays | {"about": json.dumps(json.loads(str(stored["about"])) | about)})
    with pytest.raises(tspo.InputError, match=message):
        find_method(f"fforms:{tmp_path / 'r.npz'}")


@pytest.mark.parametrize("content", [b"", b"month,sales\n", VERSION_1.read_bytes()[:300]])
def test_a_file_that_is_no_recommender_is_refused(tmp_path, content):
    (tmp_path / "r.npz").write_bytes(content)
    with pytest.raises(tspo.InputError, match="tspo train fforms"):
        find_method(f"fforms:{tmp_path / 'r.npz'}")


def test_fforms_combined_weights_the_likeliest_classes_by_their_votes(monthly):
    bench = bench_of(monthly(0))
    votes = list(fforms.votes(shipped("fforms"), bench.series.values, 12).values())
    single, combined = (METHODS[name](bench, 60, 12, pytest.fail) for name in ("fforms", "fforms-combined"))
    assert sum(votes) == pytest.approx(1)
    assert combined.recipes[:1] == single.recipes
    assert list(combined.weights) == sorted(votes, reverse=True)[: len(combined.weights)]
    assert sum(combined.weights[:-1]) < fforms.COMBINED_SHARE <= sum(combined.weights)


def test_fforms_hands_an_unknown_period_to_telescope_with_a_notice():
    values = 10 + np.tile(np.arange(7.0), 12) + np.random.default_rng(0).normal(0, 0.1, 84)
    found = tspo.forecast(values, 7, "fforms")
    assert any("unlike" in notice and "period of 7" in notice for notice in found.attrs["notices"])
    pd.testing.assert_frame_equal(found, tspo.forecast(values, 7, "telescope"))


def test_star_keeps_the_fixed_learner_for_a_series_unlike_its_training():
    notices, values = [], np.tile(np.arange(24.0), 250) + np.random.default_rng(0).normal(size=6_000)
    assert star.choose(shipped(star.KIND), bench_of(values), 6_000, notices.append) == "xgboost"
    assert "unlike" in notices[0]


def test_star_learns_which_learner_degrades_least_and_does_without_cubist(monthly, monkeypatch):
    bench = bench_of(monthly(0))
    found = star.describe(bench, 60)
    short = [star.StarExample(found | {"length": 60}, {"xgboost": 4, "svr": 3, "cubist": 2})] * 100
    long = [star.StarExample(found | {"length": 600}, {"xgboost": 1, "svr": 3, "cubist": 2})] * 100
    trained = star.grow(short + long, 0)
    monkeypatch.setattr(star, "has_cubist", lambda: True)
    assert star.choose(trained, bench, 60, pytest.fail) == "cubist"
    monkeypatch.setattr(star, "has_cubist", lambda: False)
    assert star.choose(trained, bench, 60, pytest.fail) == "svr"


def test_cubist_says_what_to_install(monkeypatch):
    monkeypatch.setattr(trees, "has_cubist", lambda: False)
    with pytest.raises(tspo.InputError, match=r"\.\[cubist\]"):
        make_model(Individual("cubist"), 0, {})


def test_forests_as_arrays_predict_what_they_were_taught():
    table = np.random.default_rng(0).uniform(size=(2_000, 3))
    forest = grow_regressor(table, 10 * (table[:, 1] > 0.5) + (table[:, 2] > 0.5), 20, 1, 0)
    found = [forest.predictions(np.array([0.5, *row])).mean() for row in ((0.2, 0.2), (0.2, 0.8), (0.8, 0.2))]
    assert found == pytest.approx([0, 1, 10], abs=0.5)


def test_a_tree_votes_for_the_least_regret_and_not_for_the_most_wins():
    # On the left the first class wins four times in five, narrowly, and loses the fifth by far.
    table = np.repeat([[0.0], [1.0]], 50, axis=0)
    regrets = np.array([[0, 1, 5]] * 40 + [[9, 0, 5]] * 10 + [[5, 5, 0]] * 50, dtype=float)
    forest = grow_classifier(table, regrets, 5, 1, 0)
    assert [set(forest.predictions(np.array([side]))) for side in (0.0, 1.0)] == [{1}, {2}]


@pytest.mark.parametrize(
    ("model", "simulate"),
    [
        (AutoETS(12, "AAA", damped=False), simulate_ets),
        (AutoETS(12, "MNM"), simulate_ets),
        (AutoARIMA(d=1, max_p=1, max_q=1, start_p=1, start_q=1), simulate_arima),
    ],
)
def test_simulated_futures_scatter_around_the_forecast_as_its_interval_says(monthly, model, simulate):
    random, expected = np.random.default_rng(0), model.fit(monthly(0).to_numpy()).predict(6, level=[68.27])
    paths = np.array([simulate(model, 6, random) for _ in range(300)])
    spread = np.asarray(expected["hi-68.27"] - expected["mean"])
    assert (np.abs(paths.mean(axis=0) - expected["mean"]) < 0.2 * spread).all()
    assert paths.std(axis=0) == pytest.approx(spread, rel=0.2)


def test_generated_series_mix_the_parts_of_their_donors():
    flat, random = np.zeros(48), np.random.default_rng(0)
    rising = Donor(np.linspace(1, 2, 48), flat.reshape(4, 12), flat)
    seasonal = Donor(flat + 1, np.tile(0.2 * np.sin(np.arange(12) * np.pi / 6), (4, 1)), flat)
    made = [generate([rising, seasonal], random) for _ in range(40)]
    kinds = {(values[-period] > values[0] + 0.3, bool((np.diff(values) < -1e-9).any())) for values, period in made}
    assert len(kinds) == 4
    assert len({period for _, period in made}) > 2


def test_star_is_retrained_on_a_folder_and_used_by_name(tmp_path, monthly):
    (folder := tmp_path / "data").mkdir()
    for seed in range(5):
        monthly(seed).to_csv(folder / f"{seed}.csv")
    (folder / "notes.txt").write_text("nothing here")
    with pytest.warns(tspo.TspoWarning, match=r"Left out .*notes\.txt"):
        method = tspo.train("telescope-star", folder, tmp_path / "mine.npz", generated=3)
    assert read_recommender(tmp_path / "mine.npz", star.KIND).groups[0].size == 20
    (recipe,) = find_method(method)(bench_of(monthly(1)), 48, 12, pytest.fail).recipes
    assert recipe.individuals[1] in star.LEARNERS.values()


def test_fforms_is_retrained_on_the_users_own_period(tmp_path, monkeypatch):
    monkeypatch.setattr(fforms, "MIN_EXAMPLES", 3)
    values = 10 + np.tile([0.0, 3, 1, 7, 2], 8) + np.random.default_rng(0).normal(0, 0.2, 40)
    method = tspo.train("fforms", values, tmp_path / "mine.npz", horizon=5, generated=2, period=5)
    assert {key: each.size for key, each in read_recommender(tmp_path / "mine.npz", "fforms").groups.items()} == {5: 3}
    assert tspo.backtest(values, method, 5, 1)["forecast"].to_numpy() == pytest.approx([10, 13, 11, 17, 12], abs=0.6)


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        ("ets", {}, "The recommenders are fforms, telescope-star"),
        ("telescope-star", {"horizon": 3}, "Drop --horizon"),
        ("fforms", {"generated": -1}, "--generated must be"),
        ("fforms", {"generated": 0}, "Give more series"),
        ("fforms", {"out": "no/such/folder.npz"}, "folder that exists"),
    ],
)
def test_training_that_cannot_work_is_refused(tmp_path, kind, settings, message):
    with pytest.raises(tspo.InputError, match=message):
        tspo.train(kind, ZIGZAG, **{"out": tmp_path / "r.npz"} | settings)
    assert not list(tmp_path.iterdir())
