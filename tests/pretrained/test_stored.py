"""A stored pipeline names its model. Without that model, its stored forecast still comes out, and nothing else."""

import json
import pickle
import shutil
import subprocess
import sys
import warnings

import fake_hub
import pandas as pd
import pytest
from constructed import AIRLINE, seasonal
from pretrained.searches import SPACE, TINY, needs_extra, search

import tspo
from tspo.api.forecasting import pipeline_by_method
from tspo.api.pipeline import forecaster_of
from tspo.cli.forecast import forecast
from tspo.forecasting import storage

HIDE_THE_EXTRA = "import sys; sys.modules.update(torch=None, chronos=None, huggingface_hub=None)\n"


def without_the_extra(script, *arguments, cwd=None):
    line = [sys.executable, "-c", HIDE_THE_EXTRA + script, *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, cwd=cwd, check=False)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return search(seasonal(), generations=0, quantile=0.99, out=tmp_path_factory.mktemp("run"))


@needs_extra
def test_a_pickle_holds_the_name_and_revision_and_no_weights(result):
    data = (result.folder / "pipeline.pkl").read_bytes()
    assert len(data) < 100_000
    assert all(each.encode() in data for each in result.summary["pretrained"].values())
    loaded = pickle.loads(data)
    pd.testing.assert_frame_equal(loaded.predict(), result.forecast, check_exact=True)
    assert loaded.predict(12)[:6].to_numpy() == pytest.approx(result.forecast.to_numpy(), rel=1e-4)
    refitted = tspo.forecast(seasonal(), pipeline=result.folder / "pipeline.json")
    assert refitted.to_numpy() == pytest.approx(result.forecast.to_numpy(), rel=1e-4)


@needs_extra
def test_without_the_extra_a_pickle_gives_its_stored_forecast_and_no_more(result):
    script = """
import pickle, tspo
pipeline = pickle.load(open(sys.argv[1], "rb"))
print(pipeline.predict().to_csv())
for more in (lambda: pipeline.predict(7), lambda: pipeline.refit(list(range(9)) * 5)):
    try:
        more()
    except tspo.InputError as error:
        print(error, file=sys.stderr)
"""
    done = without_the_extra(script, result.folder / "pipeline.pkl")
    assert done.stdout.strip() == (result.folder / "forecast.csv").read_text().strip()
    assert [TINY in line and "[pretrained]" in line for line in done.stderr.splitlines()] == [True, True]


@needs_extra
@pytest.mark.filterwarnings("ignore:This pipeline .* refitted from its recipe")
@pytest.mark.parametrize("is_upgraded", [False, True])
@pytest.mark.parametrize("fate", ["deleted", "replaced"])
def test_a_model_that_is_gone_or_changed_is_never_stood_in_for(fate, is_upgraded, tmp_path, monkeypatch):
    folder = fake_hub.save_tiny(tmp_path / "model", "bolt")
    pipeline = pipeline_by_method(seasonal(), "pretrained", 6, folder, {})
    data = pickle.dumps(pipeline)
    shutil.rmtree(folder)
    monkeypatch.setattr("tspo.pretrained.loading._loaded", {})
    if fate == "replaced":
        fake_hub.save_tiny(folder, "chronos-2")
    if is_upgraded:
        monkeypatch.setitem(storage.library_versions(), "numpy", "99")
    loaded = pickle.loads(pickle.dumps(pickle.loads(data)))
    pd.testing.assert_frame_equal(loaded.predict(), pipeline.predict(), check_exact=True)
    for more in (lambda: loaded.predict(7), lambda: loaded.refit(seasonal(100))):
        with pytest.raises(tspo.InputError, match="has changed" if fate == "replaced" else "neither a folder"):
            more()


@needs_extra
def test_after_an_upgrade_the_model_forecasts_further_again(result, monkeypatch):
    expected = result.pipeline.predict(9)
    monkeypatch.setitem(storage.library_versions(), "numpy", "99")
    with warnings.catch_warnings(action="ignore", category=tspo.TspoWarning):
        loaded = tspo.load(result.folder)
    assert not all(member.state for member in forecaster_of(loaded).forecasters[0].members)
    pd.testing.assert_frame_equal(loaded.predict(9), expected)


@needs_extra
def test_on_a_new_machine_only_a_new_forecast_downloads_the_model_and_says_so(tmp_path, monkeypatch, capsys):
    with fake_hub.serving(fake_hub.save_tiny(tmp_path / "model"), tmp_path / "cache", monkeypatch) as hub:
        pipeline_by_method(seasonal(), "pretrained", 6, fake_hub.NAME, {}).save(tmp_path / "pipeline.pkl")
        shutil.rmtree(tmp_path / "cache")
        hub.requests.clear()
        forecast(pipeline=tmp_path / "pipeline.pkl", horizon=6)
        assert hub.requests == []
        forecast(pipeline=tmp_path / "pipeline.pkl", horizon=7)
    assert capsys.readouterr().err.count(f"Downloading {fake_hub.NAME}") == 1


@needs_extra
def test_a_recipe_without_the_model_never_gains_one(tmp_path):
    search(seasonal(), generations=0, pretrained="none", out=tmp_path)
    assert "pretrained" not in repr(tspo.load(tmp_path / "pipeline.json").refit(seasonal(120)))
    with pytest.raises(tspo.InputError, match="keeps the --pretrained of its search"):
        tspo.forecast(seasonal(), pipeline=tmp_path / "pipeline.json", pretrained=TINY)


def test_without_the_extra_the_command_searches_and_says_once_what_is_missing(tmp_path):
    def command(*options):
        return without_the_extra("from tspo.__main__ import run; run()", *options, "--series", AIRLINE, cwd=tmp_path)

    done = command("search", "--space", SPACE, "--generations", 0, "--jobs", 1, "--out", "run")
    assert (done.returncode, done.stderr.count("[pretrained]")) == (0, 1)
    assert json.loads((tmp_path / "run/summary.json").read_text())["pretrained"] is None
    for options in (["search", "--pretrained", TINY], ["forecast", "--method", "pretrained"]):
        done = command(*options)
        assert done.returncode == 2
        assert done.stderr.startswith("Error: ")
        assert "[pretrained]" in done.stderr
