"""A search or a method around several pretrained models, and what a budget makes of them."""

import json
import pickle
import shutil
import sys

import fake_hub
import numpy as np
import pandas as pd
import pytest
from constructed import noise, seasonal, space_file
from pretrained.searches import CHRONOS_2, TIMESFM, TINY, needs_extra, search
from run.searches import result_in

import tspo
from tspo.api.forecasting import pipeline_by_method
from tspo.pretrained import families
from tspo.pretrained.families.base import Family, Traits
from tspo.run import pretrained as preparing

pytestmark = needs_extra


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    return {kind: str(fake_hub.save_tiny(folder / kind, kind)) for kind in ("chronos-2", "chronos-3", "timesfm")}


@pytest.fixture
def defaults(models, tmp_path, monkeypatch):
    """`auto` takes a real model that is tiny, and then a random one in a folder that the test may spoil."""
    second = shutil.copytree(models["timesfm"], tmp_path / "second")
    monkeypatch.setattr("tspo.pretrained.choice.default_models", lambda: (TINY, str(second)))
    return second


def slowed(monkeypatch, **seconds):
    """Have the models whose names end in these keys measured at these seconds for a patch."""
    load = preparing._load

    def measured(checkpoint, *rest):
        return next((each for name, each in seconds.items() if checkpoint.name.endswith(name)), load(checkpoint, *rest))

    monkeypatch.setattr(preparing, "_load", measured)


def names(result):
    return [each["name"] for each in result.summary["pretrained_models"]]


def members(pipeline, tmp_path):
    """Each pretrained member's weight, scheme and individual."""
    pipeline.save(path := tmp_path / "recipe.json")
    found = json.loads(path.read_text())["pipelines"][0]["members"]
    return [
        (it["weight"], it["scheme"], one) for it in found for one in it["individuals"] if "checkpoint" in one["params"]
    ]


def promoted(length=200, seed=0):
    promo = (np.random.default_rng(seed).random(length + 6) < 0.2).astype(float)
    days = pd.date_range("2021-01-01", periods=length + 6)
    return pd.DataFrame({"ds": days, "y": 100 + 40 * promo + noise(length + 6), "promo": promo})


def test_auto_takes_chronos_2_and_timesfm_and_only_what_is_installed(monkeypatch):
    assert families.default_models() == (CHRONOS_2, TIMESFM)
    monkeypatch.setitem(sys.modules, "chronos", None)
    assert families.default_models() == (TIMESFM,)


def test_the_folds_prefer_the_better_model_and_the_model_is_a_gene(models, tmp_path):
    result = search(seasonal(), pretrained=f"{models['timesfm']}, {TINY}", generations=4, out=tmp_path / "run")
    assert names(result) == [TINY, models["timesfm"]]
    assert result.summary["pretrained"] == result.summary["pretrained_models"][0]
    assert result.summary["failed_evaluations"] == 0
    assert result.forecast["forecast"].to_numpy() == pytest.approx(seasonal(102)[96:], rel=0.08)
    loaded = pickle.loads((tmp_path / "run/pipeline.pkl").read_bytes())
    pd.testing.assert_frame_equal(loaded.refit(seasonal()).predict(), result.forecast, rtol=1e-4)
    before = result_in(tmp_path / "run")
    again = search(seasonal(), pretrained=[models["timesfm"], TINY], generations=4, out=tmp_path / "run", resume=True)
    assert again.summary["reused_evaluations"] == again.summary["evaluations"]
    assert result_in(tmp_path / "run") == before


def test_breeding_tries_each_model(models, monkeypatch):
    from tspo.pretrained import network

    asked, predict = set(), network.predict
    monkeypatch.setattr(
        network, "predict", lambda *given: asked.add((given[0].name, len(given[2][0].target))) or predict(*given)
    )
    search(seasonal(), pretrained=[models["timesfm"], models["chronos-2"]], generations=4)
    # No seed has a context of 32.
    assert {name for name, context in asked if context == 32} == {models["timesfm"], models["chronos-2"]}


def test_a_model_without_covariates_gets_the_series_without_their_effects(models, tmp_path):
    frame = promoted()
    options = {"covariates": "promo", "future": frame[200:].drop(columns="y")}
    both = [models["chronos-2"], models["timesfm"]]
    pipeline = pipeline_by_method(frame[:200], "pretrained", 6, both, options)
    found = members(pipeline, tmp_path)
    assert all(scheme["regress"] and not one["features"] for _, scheme, one in found if "timesfm" in str(one))
    assert sum(weight for weight, _, one in found if one["features"]) > 0.6
    alone = tspo.forecast(frame[:200], 6, "pretrained", pretrained=TINY, **options)
    assert frame["promo"][200:].any()
    assert alone["forecast"].to_numpy() == pytest.approx(frame["y"][200:], abs=6)


def test_a_model_that_averages_over_the_flip_is_not_asked_for_it(models, tmp_path):
    def flips(kind):
        pipeline = pipeline_by_method(seasonal(), "pretrained", 6, models[kind], {})
        return {bool(one["params"].get("flip")) for _, _, one in members(pipeline, tmp_path)}

    assert (flips("chronos-2"), flips("chronos-3")) == ({False, True}, {False})


def test_the_method_lies_between_its_models(models):
    def forecast(*kinds):
        named = [models[each] for each in kinds]
        return tspo.forecast(seasonal(400), 6, "pretrained", pretrained=named, floor="none")["forecast"]

    mean = (forecast("chronos-2") + forecast("timesfm")) / 2
    assert forecast("chronos-2", "timesfm").to_numpy() == pytest.approx(mean.to_numpy(), rel=1e-6)


@pytest.mark.parametrize("fault", ["missing", "damaged", "does not load"])
def test_auto_goes_on_with_the_other_model_and_says_so(fault, defaults):
    if fault == "missing":
        shutil.rmtree(defaults)
    elif fault == "damaged":
        (defaults / fake_hub.WEIGHTS).write_bytes(b"cut short")
    else:
        config = json.loads((defaults / "config.json").read_text())
        (defaults / "config.json").write_text(json.dumps(config | {"hidden_size": 64}))
    result = search(seasonal(), pretrained="auto", generations=0)
    assert names(result) == [TINY]
    assert sum(f"goes on without {defaults}." in each for each in result.summary["notices"]) == 1
    pd.testing.assert_frame_equal(result.forecast, search(seasonal(), generations=0).forecast)
    table = tspo.forecast(seasonal(), 6, "pretrained")
    assert sum(f"made without {defaults}." in each for each in table.attrs["notices"]) == 1
    for named in (lambda **it: search(seasonal(), **it), lambda **it: tspo.forecast(seasonal(), 6, "pretrained", **it)):
        with pytest.raises(tspo.InputError, match="second"):
            named(pretrained=[TINY, defaults])


def test_auto_goes_on_without_a_model_that_is_too_slow(defaults, monkeypatch):
    slowed(monkeypatch, second=1e4)
    result = search(seasonal(), pretrained="auto", generations=0, time_budget=600)
    assert names(result) == [TINY]
    assert sum(f"too short for {defaults}" in each for each in result.summary["notices"]) == 1
    with pytest.raises(tspo.InputError, match=r"too short for .*second"):
        search(seasonal(), pretrained=[TINY, defaults], generations=0, time_budget=600)


def test_auto_takes_only_the_models_that_the_memory_holds(defaults, monkeypatch):
    monkeypatch.setattr("tspo.pretrained.choice.default_models", lambda: (str(defaults), TINY))
    monkeypatch.setattr(preparing, "WORKER_MEGABYTES", 0)
    monkeypatch.setattr(preparing, "free_megabytes", lambda: 20)
    result = search(seasonal(), pretrained="auto", generations=0)
    assert names(result) == [str(defaults)]
    assert sum(TINY in each and "20 are free" in each for each in result.summary["notices"]) == 1


def test_a_run_of_one_model_keeps_it_under_auto(defaults, tmp_path):
    search(seasonal(), generations=0, out=tmp_path / "run")
    assert names(search(seasonal(), generations=1, pretrained="auto", out=tmp_path / "run", resume=True)) == [TINY]


@pytest.mark.parametrize("pooled", [False, True])
def test_a_model_with_time_only_for_the_final_forecast_joins_with_its_prior(pooled, monkeypatch, tmp_path):
    space = """
    [[schemes]]
    [models.snaive]
    [[seeds]]
    name = "model"
    weight = 3.0
    individuals = [{ model = "pretrained", params = { context = 512 } }]
    [[seeds]]
    name = "median"
    weight = 1.0
    individuals = [{ model = "seasonal-median" }]
    """
    frames = [seasonal(600, seed).rename_axis("ds").reset_index().assign(unique_id=f"s{seed}") for seed in range(3)]
    # A context of 512 would take far over the budget, one of 128 fits into it once, and the folds do not.
    slowed(monkeypatch, tiny=9.0 if pooled else 15.0)
    monkeypatch.setattr("tspo.run.budget.allowance.Allowance.observe_finals", lambda *_: None)
    options = {"space": space_file(tmp_path, space), "time_budget": 600, "out": tmp_path / "run", "pooled": pooled}
    result = search(pd.concat(frames) if pooled else seasonal(600), generations=0, **options)
    row = result.leaderboard.query("name == 'model'").iloc[0]
    assert row["weight"] == pytest.approx(0.75) and np.isnan(row["validation_error"])
    assert "context 128" in row["pipeline"]
    assert names(result) == [TINY]
    assert (result.forecast["lo_80"] < result.forecast["forecast"]).all()
    assert "context 128" in (tmp_path / "run/report.html").read_text()


def test_a_third_family_takes_one_class_and_one_line(tmp_path, monkeypatch):
    import torch
    from safetensors.torch import load_file, save_file

    class Echo(Family):
        """It repeats the last twelve values."""

        name, library, package = "Echo", "safetensors", "safetensors"

        @classmethod
        def recognises(cls, config):
            return config.get("model_type") == "echo"

        @classmethod
        def traits(cls, config, source):
            return Traits(context=48, horizon=12, patch=12)

        def __init__(self, folder, config, device):
            self.module, self.levels = torch.nn.Linear(1, 3, bias=False), (0.1, 0.5, 0.9)
            self.module.load_state_dict(load_file(folder / fake_hub.WEIGHTS))

        def predict(self, queries, horizon):
            points = np.array([np.resize(each.target[-12:], horizon) for each in queries])
            return points[..., None] + self.module.weight.numpy().ravel()

    monkeypatch.setattr(families, "FAMILIES", [*families.FAMILIES, Echo])
    (tmp_path / "config.json").write_text('{"model_type": "echo"}')
    save_file({"weight": torch.tensor([[-0.1], [0.0], [0.1]])}, tmp_path / fake_hub.WEIGHTS)
    board = search(seasonal(), pretrained=tmp_path, generations=1).leaderboard.set_index("name")
    assert board.loc["pretrained", "validation_error"] == pytest.approx(board.loc["snaive", "validation_error"], 1e-4)


@pytest.mark.parametrize("given", ["a/b,", "auto,a/b", [], ["a/b", 3], ",".join(f"a/b{each}" for each in range(7))])
def test_a_wrong_list_of_models_is_refused(given):
    with pytest.raises(tspo.InputError, match=r"--pretrained (must be|takes up to)"):
        search(seasonal(), pretrained=given)


def test_a_learner_starts_from_a_pretrained_forecast_and_learns_what_that_lacks(tmp_path):
    """The tiny model reads no covariate, so only the learner can know of the promotions."""
    promo = (np.random.default_rng(0).random(206) < 0.3).astype(int)
    truth = 100 + 40 * promo
    shop = pd.DataFrame({"y": np.r_[(truth + noise(206))[:200], [np.nan] * 6], "promo": promo})
    learner = """{ model = "global-boosting", params = { start = "pretrained" }, features = ['input("promo")'] }"""
    text = '[models.naive]\n[[schemes]]\ndecomposition = "none"\n[[seeds]]\nname = "corrected"\nweight = 1.0\n'
    space = space_file(tmp_path, f"{text}scheme = {{ regress = false }}\nindividuals = [{learner}]")
    result = search(shop, generations=0, space=space, population=2, covariates="promo")
    assert "global-boosting (after chronos-bolt-tiny" in repr(result.pipeline)
    assert names(result) == [TINY]
    assert result.forecast["forecast"].to_numpy() == pytest.approx(truth[200:], abs=8)
