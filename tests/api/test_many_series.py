import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from constructed import TINY_SPACE, recipe, seasonal, space_file

import tspo
from tspo.api.pipeline import forecaster_of

IDS = ["007", "NA", "a/b", "=1+1", "-5"]


def long(series):
    return pd.concat([each.rename_axis("ds").reset_index().assign(unique_id=name) for name, each in series.items()])


def shops():
    return {name: (1 + index) * seasonal(60 + 5 * index, index) for index, name in enumerate(IDS)}


def test_each_series_gets_the_forecast_that_it_would_get_alone():
    table = tspo.forecast(long(shops()), horizon=3)
    assert list(table["unique_id"].unique()) == IDS
    for name, series in shops().items():
        own = table[table["unique_id"] == name].drop(columns="unique_id")
        pd.testing.assert_frame_equal(own, tspo.forecast(series, horizon=3), check_freq=False)


def test_a_search_keeps_ids_as_text_and_goes_on_past_a_bad_series(tmp_path):
    long(shops() | {"tiny": seasonal(2)}).to_csv(tmp_path / "shops.csv", index=False)
    options = {"generations": 0, "population": 2, "space": space_file(tmp_path), "out": tmp_path / "run"}
    with pytest.warns(tspo.TspoWarning, match="1 series got no forecast"):
        result = tspo.search(tmp_path / "shops.csv", horizon=2, **options)
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert (summary["mode"], summary["failed_series"]) == ("search", ["tiny"])
    assert any("apostrophe" in notice for notice in summary["notices"])
    written = pd.read_csv(tmp_path / "run" / "forecast.csv", dtype=str, keep_default_na=False)
    assert list(written.columns[:2]) == ["unique_id", "ds"]
    assert list(written["unique_id"].unique()) == ["007", "NA", "a/b", "'=1+1", "-5"]
    assert list(result.forecast["unique_id"].unique()) == IDS
    assert not [each for each in (tmp_path / "run").iterdir() if each.is_dir()]
    pd.testing.assert_frame_equal(
        pickle.loads((tmp_path / "run" / "pipeline.pkl").read_bytes()).predict(), result.forecast
    )
    with pytest.warns(tspo.TspoWarning):
        resumed = tspo.search(tmp_path / "shops.csv", horizon=2, resume=True, **options)
    assert resumed.summary["reused_evaluations"] == summary["evaluations"]


def test_a_pooled_search_fits_one_choice_to_every_series(tmp_path):
    seed = '[[seeds]]\nneeds = "pooled"\nweight = 1.0\nindividuals = [{ model = "across" }]\n'
    result = tspo.search(long(shops()), 6, 1, pooled=True, space=space_file(tmp_path, TINY_SPACE + seed))
    assert len({plan.ensemble.recipes for plan in forecaster_of(result.pipeline).plans.values()}) == 1
    assert "across" in " ".join(result.leaderboard["pipeline"])
    for index, name in enumerate(IDS):
        truth = (1 + index) * seasonal(66 + 5 * index, index)[-6:].to_numpy()
        assert result.forecast[result.forecast["unique_id"] == name]["forecast"].to_numpy() == pytest.approx(
            truth, rel=0.05
        )
    pd.testing.assert_frame_equal(result.pipeline.refit(long(shops())).predict(), result.forecast)


def test_a_refit_gives_telescope_to_a_new_series_that_has_no_other_to_learn_from(tmp_path):
    pipeline = tspo.search(long(shops()), horizon=3, time_budget=0.01).pipeline
    with pytest.warns(tspo.TspoWarning, match="'new': not in the pipeline"):
        table = pipeline.refit(long({"007": seasonal(5), "new": seasonal()})).predict()
    assert list(table["forecast"][3:]) == list(tspo.forecast(seasonal(), 3)["forecast"])


def test_the_learner_across_series_sees_the_others_only_before_the_cutoff(tmp_path):
    def forecast(change_from):
        series = {
            name: each.where(each.index < change_from, each * 3 + np.arange(len(each)) % 5)
            for name, each in shops().items()
        }
        table = tspo.backtest(long(series | {"007": shops()["007"]}), recipe(tmp_path, [{"model": "across"}]), folds=1)
        assert table["cutoff"][0] == pd.Timestamp("2005-06-01")
        return list(table["forecast"][:6])

    assert forecast("2005-07-01") == forecast("2100-01-01") != forecast("2005-06-01")


def test_a_wide_file_gives_one_series_for_each_named_column(tmp_path):
    pd.DataFrame({"north": seasonal(), "south": 2 * seasonal()}).to_csv(tmp_path / "wide.csv")
    tspo.forecast(tmp_path / "wide.csv", 1, "naive", value_column="north,south", out=tmp_path / "out.csv")
    table = pd.read_csv(io.StringIO((tmp_path / "out.csv").read_text())).set_index("unique_id")
    assert table["forecast"].to_dict() == pytest.approx(
        {"north": seasonal().iloc[-1], "south": 2 * seasonal().iloc[-1]}
    )
