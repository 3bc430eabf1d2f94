"""A search with a pretrained model keeps the guarantees of one without."""

import json
import shutil
import subprocess
import sys

import fake_hub
import pandas as pd
import pytest
from constructed import ROOT, seasonal
from pretrained.searches import CHRONOS_2, SPACE, TINY, needs_extra, search, weight_of_pretrained
from run.searches import result_in

import tspo

pytestmark = needs_extra


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return search(seasonal(), out=tmp_path_factory.mktemp("reference"))


@pytest.fixture
def random_model(tmp_path):
    return fake_hub.save_tiny(tmp_path / "model")


@pytest.fixture
def default_on_hub(random_model, tmp_path, monkeypatch):
    """`auto` takes one model here. test_several.py has two."""
    monkeypatch.setattr("tspo.pretrained.choice.default_models", lambda: (CHRONOS_2,))
    with fake_hub.serving(random_model, tmp_path / "cache", monkeypatch, name=CHRONOS_2) as hub:
        yield hub


def test_the_model_gets_weight_and_its_genes_evolve(reference):
    summary = reference.summary
    assert summary["pretrained"]["name"] == TINY
    assert len(summary["pretrained"]["revision"]) == 40
    assert summary["failed_evaluations"] == 0
    assert weight_of_pretrained(reference) > 0.5
    scored = [line for line in (reference.folder / "journal.log").read_text().splitlines() if "\tevaluation/" in line]
    assert any('"pretrained"' in line and "/probe\t" in line for line in scored), "only seeds skip the probe"
    assert reference.forecast["forecast"].to_numpy() == pytest.approx(seasonal(102)[96:], rel=0.08)


def test_two_workers_give_the_same_result(reference, tmp_path):
    search(seasonal(), jobs=2, out=tmp_path)
    assert result_in(tmp_path) == result_in(reference.folder)


def test_a_cluster_gives_the_same_result(reference, tmp_path):
    distributed = pytest.importorskip("distributed")
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, host="127.0.0.1", **quiet) as cluster:
        search(seasonal(), scheduler=cluster.scheduler_address, out=tmp_path)
    assert result_in(tmp_path) == result_in(reference.folder)


@pytest.mark.parametrize("kept", [0.2, 0.6])
def test_a_run_that_was_killed_resumes_to_the_same_result(reference, tmp_path, kept):
    shutil.copy(reference.folder / "run.json", tmp_path)
    journal = (reference.folder / "journal.log").read_bytes()
    (tmp_path / "journal.log").write_bytes(journal[: int(kept * len(journal))])
    summary = search(seasonal(), out=tmp_path, resume=True).summary
    assert 0 < summary["reused_evaluations"] < summary["evaluations"]
    assert result_in(tmp_path) == result_in(reference.folder)


def test_a_run_is_not_resumed_with_another_model(reference, tmp_path):
    folder = shutil.copytree(reference.folder, tmp_path / "run")
    with pytest.raises(tspo.InputError, match=f"differs in pretrained .'{TINY}' then, None now"):
        search(seasonal(), out=folder, resume=True, pretrained="none")
    assert search(seasonal(), out=folder, resume=True, pretrained="auto").summary["pretrained"]["name"] == TINY


def test_a_released_run_resumes_without_the_model(tmp_path, monkeypatch):
    search(seasonal(), out=tmp_path, pretrained="none")
    before, stored = result_in(tmp_path), json.loads((tmp_path / "run.json").read_text())
    del stored["identity"]["pretrained"], stored["identity"]["quantile"]
    (tmp_path / "run.json").write_text(json.dumps(stored | {"format_version": 1}))
    summary = search(seasonal(), out=tmp_path, resume=True, pretrained="auto").summary
    assert (summary["pretrained"], summary["reused_evaluations"]) == (None, summary["evaluations"])
    assert result_in(tmp_path) == before


def test_none_imports_no_torch_even_with_a_warm_start_that_had_the_model(reference):
    script = f"""
import sys, tspo
result = tspo.search({str(ROOT / "examples/airline.csv")!r}, generations=1, space={str(SPACE)!r}, pretrained="none",
                     warm_start={str(reference.folder)!r})
print(result.summary["pretrained"], result.summary["failed_evaluations"], "torch" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["None", "0", "False"]


def test_a_space_without_the_model_gets_it_only_by_name():
    options = {"space": ROOT / "tests/run/space.toml", "generations": 0}
    assert search(seasonal(), pretrained="auto", **options).summary["pretrained"] is None
    assert weight_of_pretrained(search(seasonal(), **options)) > 0


def test_the_first_search_downloads_the_model_and_says_so(default_on_hub, capsys):
    summary = search(seasonal(), pretrained="auto", generations=0, progress=True).summary
    assert summary["pretrained"] == {"name": CHRONOS_2, "revision": fake_hub.COMMIT}
    assert f"Downloading {CHRONOS_2}" in capsys.readouterr().err


@pytest.mark.parametrize("fault", ["no network", "refused", "damaged", "too slow"])
def test_a_model_that_cannot_be_had_is_a_notice_under_auto_and_an_error_by_name(
    fault, default_on_hub, tmp_path, monkeypatch
):
    if fault == "no network":
        fake_hub.point_at(fake_hub.closed_endpoint(), tmp_path / "cache", monkeypatch)
    default_on_hub.status = 403 if fault == "refused" else None
    default_on_hub.corrupts = fault == "damaged"
    default_on_hub.stalls_at = 1_000 if fault == "too slow" else None
    if fault == "too slow":
        monkeypatch.setattr("tspo.run.budget.schedule.LOADING_SHARE", {False: 0.005, True: 0.005})
    options = {"time_budget": 100} if fault == "too slow" else {}
    result = search(seasonal(), pretrained="auto", **options)
    assert (result.summary["mode"], result.summary["pretrained"]) == ("search", None)
    assert sum(f"goes on without {CHRONOS_2}" in each for each in result.summary["notices"]) == 1
    pd.testing.assert_frame_equal(result.forecast, search(seasonal(), pretrained="none").forecast)
    with pytest.raises(tspo.InputError, match=CHRONOS_2):
        search(seasonal(), pretrained=CHRONOS_2, out=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_a_resumed_run_takes_up_the_model_that_it_had_to_do_without(default_on_hub, tmp_path):
    default_on_hub.status = 403
    assert search(seasonal(), pretrained="auto", out=tmp_path / "run").summary["pretrained"] is None
    default_on_hub.status = None
    assert search(seasonal(), pretrained="auto", out=tmp_path / "run", resume=True).summary["pretrained"]


def test_a_run_whose_model_is_gone_is_not_resumed_without_it(default_on_hub, tmp_path):
    search(seasonal(), pretrained="auto", out=tmp_path / "run")
    before, default_on_hub.status = result_in(tmp_path / "run"), 404
    shutil.rmtree(tmp_path / "cache")
    with pytest.raises(tspo.InputError, match=CHRONOS_2):
        search(seasonal(), pretrained="auto", out=tmp_path / "run", resume=True)
    assert result_in(tmp_path / "run") == before


def test_a_damaged_folder_is_an_error(random_model):
    weights = random_model / fake_hub.WEIGHTS
    weights.write_bytes(weights.read_bytes()[:-100])
    with pytest.raises(tspo.InputError, match="damaged"):
        search(seasonal(), pretrained=random_model)


def test_too_little_time_for_a_named_model_is_an_error():
    with pytest.raises(tspo.InputError, match=r"budget of 0\.01 s is too short for .*Raise --time-budget"):
        search(seasonal(), time_budget=0.01)
    assert search(seasonal(), time_budget=0.01, pretrained="auto").summary["mode"] == "telescope"


def test_a_dear_model_gets_fewer_folds_and_leaves_the_other_seeds_their_turn(monkeypatch):
    monkeypatch.setattr("tspo.run.pretrained._load", lambda *_: 1.5)
    result = search(seasonal(400), generations=0, time_budget=600)
    assert 4 <= result.summary["validation"]["folds"] < 20
    assert {"pretrained", "pretrained-flipped", "median"} <= set(result.leaderboard["name"])
    assert search(seasonal(400), generations=0).summary["validation"]["folds"] > 30


@pytest.mark.parametrize("pooled", [False, True])
def test_many_series_and_the_pinball_loss(pooled):
    frames = [seasonal(seed=seed).rename_axis("ds").reset_index().assign(unique_id=f"s{seed}") for seed in range(3)]
    result = search(pd.concat(frames), generations=0, pooled=pooled, metric="pinball", quantile=0.9)
    assert (result.summary["failed_evaluations"], result.summary["pretrained"]["name"]) == (0, TINY)
    assert (result.forecast["q_0.9"] > result.forecast["forecast"]).all()
