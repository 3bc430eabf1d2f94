import os
import signal
import threading

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from run.searches import (
    ENDLESS,
    HORIZON,
    command,
    linux_only,
    result_in,
    search,
    signal_at,
    summary_in,
    wait_for,
)
from sklearn.dummy import DummyRegressor

import tspo
from tspo.executors.base import Executor
from tspo.run.budget.shares import WaitingSeries
from tspo.storage.journal import read_journal

COUNT, GENERATIONS = 5, 2
pytestmark = pytest.mark.filterwarnings("ignore:This pipeline was made for")


@pytest.fixture(scope="module")
def shops(tmp_path_factory):
    random, path = np.random.default_rng(0), tmp_path_factory.mktemp("shops") / "shops.csv"
    lengths = 120 + 10 * np.arange(COUNT)
    frames = [
        pd.DataFrame(
            {"unique_id": f"shop {n}", "ds": pd.date_range("2000", periods=n, freq="MS"), "y": signal_at(np.arange(n))}
        )
        for n in lengths
    ]
    table = pd.concat(frames)
    table.assign(y=table["y"] + random.normal(0, 2, len(table))).to_csv(path, index=False)
    return path


def each(shops, **options):
    return search(shops, **{"generations": GENERATIONS, "pooled": False} | options)


@pytest.fixture(scope="module")
def in_process(shops, tmp_path_factory):
    return each(shops, out=tmp_path_factory.mktemp("in-process"))


def results_in(folder):
    return read_journal(folder / "journal.log", "result/") if (folder / "journal.log").exists() else {}


def test_workers_give_the_same_files_and_counts(shops, in_process, tmp_path):
    summary = each(shops, jobs=2, out=tmp_path).summary
    assert result_in(tmp_path) == result_in(in_process.folder)
    assert summary["evaluations"] == in_process.summary["evaluations"] > COUNT * 10
    assert tspo.load(tmp_path).predict(2 * HORIZON).equals(in_process.pipeline.predict(2 * HORIZON))


def test_a_series_gets_the_answer_that_it_would_get_alone(shops, in_process):
    alone = search(shops, generations=GENERATIONS, id="shop 130").forecast["forecast"]
    assert in_process.forecast.query("unique_id == 'shop 130'")["forecast"].tolist() == alone.tolist()


def test_a_resumed_run_searches_only_the_series_without_a_result(shops, in_process, tmp_path, monkeypatch):
    each(shops, out=tmp_path)
    journal = tmp_path / "journal.log"
    journal.write_bytes(b"".join(line for line in journal.open("rb") if b"\tresult/3\t" not in line))
    refitted, run = set(), Executor.run

    def watched(self, tasks, *arguments):
        for task, outcome in run(self, tasks, *arguments):
            refitted.update(task.series if type(task).__name__ == "RefitGroup" else [])
            yield task, outcome

    monkeypatch.setattr(Executor, "run", watched)
    resumed = each(shops, out=tmp_path, resume=True)
    assert refitted == {3}
    assert resumed.summary["reused_evaluations"] == in_process.summary["evaluations"]
    assert result_in(tmp_path) == result_in(in_process.folder)
    assert tspo.load(tmp_path).predict(2 * HORIZON).equals(in_process.pipeline.predict(2 * HORIZON))


def test_more_generations_extend_every_series(shops, in_process, tmp_path):
    each(shops, out=tmp_path, generations=0, jobs=2)
    each(shops, out=tmp_path, resume=True, jobs=2)
    assert result_in(tmp_path) == result_in(in_process.folder)


def test_states_that_find_no_room_are_fitted_when_they_are_needed(shops, in_process, tmp_path, monkeypatch):
    monkeypatch.setattr("tspo.run.search.answer.STATES_BYTES", 0)
    each(shops, out=tmp_path)
    assert (tmp_path / "pipeline.pkl").stat().st_size < (in_process.folder / "pipeline.pkl").stat().st_size
    assert tspo.load(tmp_path).predict(2 * HORIZON).equals(in_process.pipeline.predict(2 * HORIZON))


@linux_only
def test_a_model_that_takes_its_worker_down_fails_alone(shops):
    class Aborts(DummyRegressor):
        def fit(self, X, y):
            os.abort()

    two = pd.read_csv(shops).query("unique_id < 'shop 140'")
    result = each(two, jobs=2, generations=0, models={"aborts": (Aborts(), {})})
    assert list(result.summary["failures"]) == ["aborts: it crashed its process"]
    assert set(result.leaderboard.query("name == 'evolved'")["unique_id"]) == {"shop 120", "shop 130"}


def test_a_metric_that_cannot_leave_the_process_still_scores_every_series(shops):
    lock = threading.Lock()

    def locked(actual, forecast):
        with lock:
            return float(np.abs(actual - forecast).mean())

    ours, builtin = (each(shops, jobs=2, generations=0, metric=metric).forecast for metric in (locked, "mae"))
    np.testing.assert_allclose(ours["forecast"], builtin["forecast"])


@linux_only
def test_a_killed_run_resumes_to_the_same_files(shops, in_process, tmp_path):
    with command(shops, tmp_path, "--jobs", 2, "--no-pooled", generations=GENERATIONS) as process:
        wait_for(lambda: results_in(tmp_path))
        process.kill()
    each(shops, out=tmp_path, resume=True, jobs=2)
    assert result_in(tmp_path) == result_in(in_process.folder)


@linux_only
def test_an_interrupted_run_keeps_what_the_series_in_flight_had_found(shops, tmp_path):
    with command(shops, tmp_path, "--jobs", 2, "--no-pooled", generations=ENDLESS) as process:
        journal = tmp_path / "journal.log"
        wait_for(lambda: journal.exists() and {"generation/3/1", "generation/4/1"} <= set(read_journal(journal, "")))
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
    leaderboard = pd.read_csv(tmp_path / "leaderboard.csv")
    assert set(leaderboard.query("name == 'evolved'")["unique_id"]) == {"shop 150", "shop 160"}
    assert summary_in(tmp_path)["generations"] >= 1
    assert not any(entry["is_final"] for entry in results_in(tmp_path).values())


@given(st.lists(st.integers(20, 9_000), min_size=1, max_size=60), st.integers(1, 9), st.floats(0.05, 1))
def test_no_series_goes_without_while_the_budget_has_a_fair_share_for_each(lengths, width, used):
    budget = 10.0 * len(lengths)
    waiting, free, shares = WaitingSeries(dict(enumerate(lengths)), dict.fromkeys(range(60), 0.01)), [0.0] * width, {}
    while taken := waiting.take(budget - min(free), width):
        shares[taken[0]] = taken[1]
        free[free.index(min(free))] += used * taken[1]
    assert len(shares) == len(lengths)
    assert max(free) <= budget * (1 + 1e-9)
    assert min(shares.values()) >= 1.0
