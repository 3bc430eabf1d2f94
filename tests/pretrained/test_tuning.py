"""Fine-tuning, on a tiny random Chronos-2, which has everything to learn."""

import base64
import json
import pickle

import fake_hub
import numpy as np
import pandas as pd
import pytest
from constructed import dated, noise, recipe, space_file, wave
from pretrained.searches import member, needs_extra

import tspo
from tspo.api.pipeline import forecaster_of
from tspo.evaluation.folds import Block
from tspo.evaluation.tasks import Job, Tune
from tspo.reading.collection import read_collection
from tspo.reading.options import ReadOptions

pytestmark = needs_extra
SERIES = dated(50 + 10 * wave(4_000, 8) + noise(4_000), "h")
# With so few folds, nothing but the seeds gets a weight.
SPACE = """
[validation]
folds = 4
[features]
tsfresh = []
[[schemes]]
[models.naive]
[[seeds]]
name = "plain"
weight = 1.0
individuals = [{ model = "pretrained", params = { context = 32 } }]
[[seeds]]
name = "tuned"
weight = 1.0
individuals = [{ model = "pretrained", params = { context = 32, tuned = true } }]
"""


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    fake_hub.save_tiny(folder := tmp_path_factory.mktemp("model"))
    return folder


def adapter_for(series, model, folder, stop=3_000):
    plain = forecaster_of(recipe(folder, [member(model, context=32)])).plans[None].ensemble.recipes[0]
    return Tune(plain, (Block((stop,)),), 8, 600.0)(Job(read_collection(series, ReadOptions()).series, 0, {}))


def forecast(model, folder, **fields):
    pipeline = recipe(folder, [member(model, context=32) | fields], 8)
    return pipeline.refit(SERIES[:-8]).predict()["forecast"].to_numpy()


def test_an_adapter_lowers_the_error_and_leaves_the_model_as_it_was(model, tmp_path):
    before = forecast(model, tmp_path)
    tuned = forecast(model, tmp_path, adapter=adapter_for(SERIES, model, tmp_path))
    assert np.abs(tuned - SERIES[-8:]).mean() < 0.95 * np.abs(before - SERIES[-8:]).mean()
    assert np.array_equal(forecast(model, tmp_path), before)


def test_it_learns_from_nothing_after_the_first_fold(model, tmp_path):
    later, earlier = SERIES.copy(), SERIES.copy()
    later.iloc[400:], earlier.iloc[300:] = 7.0, 7.0
    ours, same, other = (
        forecast(model, tmp_path, adapter=adapter_for(each, model, tmp_path, 400)) for each in (SERIES, later, earlier)
    )
    assert np.array_equal(ours, same)
    assert not np.array_equal(ours, other)


@pytest.mark.parametrize("text", ["not Base64", base64.b64encode(b"PK\x03\x04 cut short").decode()])
def test_a_damaged_adapter_is_named(text, model, tmp_path):
    with pytest.raises(tspo.InputError, match="fine-tuning is damaged"):
        forecast(model, tmp_path, adapter=text)


def test_a_search_with_time_tunes_once_and_its_files_hold_the_adapter(model, tmp_path):
    run = tmp_path / "run"
    options = {"horizon": 8, "generations": 1, "space": space_file(tmp_path, SPACE), "pretrained": model, "jobs": 1}
    result = tspo.search(SERIES, time_budget=600, out=run, **options)
    board = result.leaderboard.set_index("name")
    assert board.loc["tuned", "validation_error"] < board.loc["plain", "validation_error"]
    assert "fine-tuned" in board.loc["tuned", "pipeline"]
    for stored in (pickle.loads((run / "pipeline.pkl").read_bytes()), tspo.load(run / "pipeline.json")):
        pd.testing.assert_frame_equal(stored.refit(SERIES).predict(), result.forecast, rtol=1e-4)
    (adapter,) = json.loads((run / "pipeline.json").read_text())["adapters"].values()
    assert adapter not in (run / "report.json").read_text()
    resumed = tspo.search(SERIES, time_budget=600, out=run, resume=True, **options)
    assert resumed.summary["reused_evaluations"] == result.summary["evaluations"]
    assert (run / "journal.log").read_text().count("\tadapter/") == 1


def test_a_search_without_a_budget_does_not_tune(model, tmp_path):
    result = tspo.search(SERIES, 8, 1, space=space_file(tmp_path, SPACE), pretrained=model, jobs=1)
    assert {"plain", "tuned"} & set(result.leaderboard["name"]) == {"plain"}
