"""What each released format version wrote still opens. Never regenerate a sample: add a folder for the new version."""

import json
import pickle
import shutil
from pathlib import Path

import pandas as pd
import pytest

import tspo
from tspo.api.folders import update_folder
from tspo.cli.report import report
from tspo.pretrained import adapters
from tspo.pretrained.families import is_installed

VERSIONS = sorted(each for each in Path(__file__).parent.glob("v*") if each.is_dir())
pytestmark = pytest.mark.filterwarnings("ignore:This pipeline .* refitted from its recipe")


@pytest.fixture(params=VERSIONS, ids=lambda each: each.name, autouse=True)
def stored(request, tmp_path, monkeypatch):
    shutil.copytree(request.param, tmp_path / "stored")
    monkeypatch.chdir(tmp_path / "stored")


def assert_same(table, path):
    expected = pd.read_csv(path, index_col="ds", parse_dates=True)
    assert list(table.index) == list(expected.index)
    assert table.select_dtypes("number").to_numpy() == pytest.approx(
        expected.select_dtypes("number").to_numpy(), rel=0.01
    )


@pytest.mark.parametrize(("path", "expected"), [("run/pipeline.pkl", "run/forecast.csv"), ("many.pkl", "many.csv")])
def test_a_pickle_repeats_its_forecast(path, expected):
    assert_same(pickle.loads(Path(path).read_bytes()).predict(), expected)


def test_a_recipe_refits_to_its_forecast():
    assert_same(tspo.forecast("data.csv", pipeline="run/pipeline.json"), "run/forecast.csv")


def test_a_run_resumes_with_its_search_space_and_its_journal():
    before = json.loads(Path("run/summary.json").read_text())["evaluations"]
    winner = json.loads(Path("run/summary.json").read_text())["validation"]["winner_error"]
    result = tspo.search("data.csv", generations=5, space="space.toml", covariates="promo", out="run", resume=True)
    assert 0 < result.summary["reused_evaluations"] <= before < result.summary["evaluations"]
    assert result.summary["validation"]["winner_error"] <= winner * (1 + 1e-9)


def test_a_run_is_updated_with_one_new_row():
    Path("new.csv").write_text("ds,y,promo\n2005-01-01,140,1\n2005-05-01,,0\n")
    first = pd.read_csv("run/forecast.csv")["forecast"][0]
    update_folder(Path("run"), "new.csv", None, "auto", {})
    assert pd.read_csv("run/scores.csv")["mae"].item() == pytest.approx(abs(first - 140))
    assert pd.read_csv("run/forecast.csv")["ds"][0] == "2005-02-01"
    assert len(list(Path("run/forecasts").iterdir())) == 2


def test_an_updated_run_keeps_its_bred_features_its_scores_and_its_override():
    if not Path("updated").exists():
        pytest.skip("this version had no updates")
    assert_same(tspo.load("updated").predict(), "updated/forecast.csv")
    Path("new.csv").write_text("unique_id,ds,y\na,2005-02-01,120\nb,2005-02-01,45\nc,2005-02-01,80\n")
    update_folder(Path("updated"), "new.csv", None, "auto", {})
    scores = pd.read_csv("updated/scores.csv", index_col=["unique_id", "forecaster"])
    assert scores["values"]["b", "forecast"] == 3
    earlier = pd.read_csv("updated/forecasts/2005-01-01.csv")["forecast"]
    assert scores["mae"]["a", "overridden"] == pytest.approx((abs(earlier[0] - 106) + abs(earlier[1] - 120) + 30) / 3)
    members = json.loads(Path("updated/pipeline.json").read_text())["pipelines"][0]["members"]
    assert [len(each["individuals"][0]["features"]) for each in members] == [26, 20]


def test_a_run_seeds_a_warm_start():
    result = tspo.search("data.csv", generations=0, space="fast", covariates="promo", warm_start="run")
    assert result.summary["failed_evaluations"] == 0


def test_a_run_gets_its_report():
    report(Path("run"))
    assert "Telescope" in Path("run/report.html").read_text(encoding="utf-8")


def test_a_pipeline_with_a_pretrained_model_opens_without_it():
    if not Path("pretrained.pkl").exists():
        pytest.skip("this version had no pretrained models")
    assert_same(pickle.loads(Path("pretrained.pkl").read_bytes()).predict(), "pretrained.csv")
    assert "pretrained (chronos-bolt-tiny, context 2048)" in repr(tspo.load("pretrained.json"))


def test_a_hierarchy_with_a_global_learner_and_a_diagnosis_opens_whole():
    if not Path("shops.pkl").exists():
        pytest.skip("this version had no hierarchies")
    assert_same(pickle.loads(Path("shops.pkl").read_bytes()).predict(), "shops-forecast.csv")
    assert_same(tspo.forecast("shops.csv", pipeline="shops.json"), "shops-forecast.csv")


def test_a_run_of_separate_searches_resumes_with_their_results():
    if not Path("separate").exists():
        pytest.skip("this version stored no results in its journal")
    options = {"id_column": "region,shop", "space": "space.toml", "pooled": False, "out": "separate", "resume": True}
    result = tspo.search("shops.csv", 2, generations=0, **options)
    assert result.summary["reused_evaluations"] == result.summary["evaluations"] > 0
    assert result.forecast.drop(columns="unique_id").to_numpy() == pytest.approx(
        pd.read_csv("separate.csv").select_dtypes("number").to_numpy()
    )


def test_every_pickle_gives_totals_paths_and_parts():
    for path in sorted(Path().rglob("*.pkl")):
        pipeline = tspo.load(path)
        forecast, total = pipeline.predict()["forecast"], pipeline.total(level=90)
        assert total["forecast"].sum() == pytest.approx(forecast.sum())
        assert ((total["lo_90"] <= total["forecast"]) & (total["forecast"] <= total["hi_90"])).all()
        assert pipeline.sample(n=3).index.equals(forecast.index)
        if path.stem != "pretrained" or is_installed():
            assert pipeline.explain().select_dtypes("number").sum(axis=1).tolist() == pytest.approx(forecast.tolist())


def test_a_recipe_without_data_says_to_refit():
    pipeline = tspo.load("run/pipeline.json")
    for call in (pipeline.total, pipeline.sample, pipeline.explain):
        with pytest.raises(tspo.InputError, match="refit"):
            call()


def test_a_recipe_with_the_later_genes_refits_to_its_forecast():
    if not Path("genes.json").exists():
        pytest.skip("this version had fewer genes")
    assert_same(tspo.forecast("data.csv", pipeline="genes.json"), "genes.csv")


def test_an_adapter_adds_the_product_of_its_two_sides():
    """The sample holds [0.5, -1] times [1, 2, 3]."""
    if not Path("adapter.txt").exists():
        pytest.skip("this version had no fine-tuning")
    torch = pytest.importorskip("torch")
    model, inputs = torch.nn.ModuleDict({"layer": torch.nn.Linear(3, 2)}), torch.ones(3)
    adapters.make_adaptable(model)
    with adapters.applied(adapters.from_text(Path("adapter.txt").read_text(), model)):
        adapted = model["layer"](inputs)
    assert (adapted - model["layer"](inputs)).tolist() == pytest.approx([3, -6])
