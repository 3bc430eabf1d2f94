import os
import signal
import socket
import sys
import time
import types

import pandas as pd
import pytest
from run.searches import SPACE, linux_only, result_in, search
from sklearn.dummy import DummyRegressor

import tspo
from tspo.storage.journal import read_journal

distributed = pytest.importorskip("distributed")


def cluster_of(workers):
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(
        n_workers=workers, threads_per_worker=2, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=quiet
    )


@pytest.fixture(scope="module")
def client():
    with cluster_of(2) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def test_a_cluster_gives_the_same_forecast(series, reference, client, tmp_path):
    result = search(series, scheduler=client.scheduler.address, out=tmp_path)
    assert result_in(tmp_path) == result_in(reference.folder)
    assert result.summary["failed_evaluations"] == 0


def test_series_side_by_side_give_the_same_forecast_and_journal_every_evaluation(series, client, tmp_path):
    one = pd.read_csv(series)
    shops = pd.concat(one[start:].assign(unique_id=str(start)) for start in (0, 20, 40, 60))
    options = {"generations": 1, "pooled": False}
    result = search(shops, scheduler=client, out=tmp_path, **options)
    assert result.forecast.equals(search(shops, **options).forecast)
    journalled = {key.rpartition("/")[0] for key in read_journal(tmp_path / "journal.log", "evaluation/")}
    assert len(journalled) == result.summary["evaluations"]


def test_splitting_and_speculating_on_a_wide_cluster_change_nothing(series, reference, client, tmp_path, monkeypatch):
    monkeypatch.setattr("tspo.run.search.evaluator.SPLIT_FROM_SECONDS", 0)
    monkeypatch.setattr("tspo.run.search.evaluator.SPECULATE_FROM_WIDTH", 2)
    result = search(series, scheduler=client, out=tmp_path)
    assert result_in(tmp_path) == result_in(reference.folder)
    assert result.summary["evaluations"] == reference.summary["evaluations"]


def test_a_worker_with_another_version_is_refused(series, client):
    def claim(version):
        import tspo.version

        tspo.version.__version__ = version

    one = list(client.nthreads())[:1]
    client.run(claim, "0.0.0", workers=one)
    try:
        with pytest.raises(tspo.InputError, match=rf"worker has tspo 0\.0\.0, but this is tspo {tspo.__version__}"):
            search(series, scheduler=client)
    finally:
        client.run(claim, tspo.__version__, workers=one)


def test_a_fit_that_meets_a_half_imported_library_does_not_count_as_failed(series, client):
    class Peeks(DummyRegressor):
        def fit(self, X, y):
            if "latecomer" not in sys.modules:
                sys.modules["latecomer"] = types.ModuleType("latecomer")
                raise AttributeError("partially initialized module 'latecomer'")
            return super().fit(X, y)

    class Breaks(DummyRegressor):
        def fit(self, X, y):
            raise AttributeError("broken")

    result = search(series, scheduler=client, models={"peeks": (Peeks(), {}), "breaks": (Breaks(), {})})
    assert any(client.run(lambda: "latecomer" in sys.modules).values())
    assert list(result.summary["failures"]) == ["breaks: AttributeError: broken"]


def test_a_late_task_is_abandoned(series, client, tmp_path):
    class Sleeps(DummyRegressor):
        def fit(self, X, y):
            time.sleep(1e6)

    (tmp_path / "space.toml").write_text(SPACE.read_text().replace("[search]\n", "[search]\ntime_limit = 4\n"))
    models = {"sleeps": (Sleeps(), {})}
    result = search(series, generations=1, scheduler=client, space=tmp_path / "space.toml", models=models)
    assert result.summary["failures"]["sleeps: it passed the time limit"] == 1
    assert result.summary["mode"] == "search"
    shops = pd.concat(pd.read_csv(series).assign(unique_id=name) for name in "abcd")
    result = search(shops, generations=0, pooled=False, scheduler=client, space=tmp_path / "space.toml", models=models)
    assert result.summary["failures"]["sleeps: it passed the time limit"] == 4


@linux_only
def test_a_killed_worker_changes_nothing_and_the_client_stays_open(series, reference, client, tmp_path):
    pids, started, killed = client.run(os.getpid), [], []
    scheduler = client.cluster.scheduler

    class Killer(distributed.SchedulerPlugin):
        def transition(self, key, start, finish, *arguments, **keywords):
            started.extend([key] * (finish == "processing"))
            if finish == "processing" and len(started) == 30:
                killed.append(pids[scheduler.tasks[key].processing_on.address])
                os.kill(killed[0], signal.SIGKILL)

    scheduler.add_plugin(Killer(), name="killer")
    result = search(series, scheduler=client, out=tmp_path)
    assert killed
    assert result_in(tmp_path) == result_in(reference.folder)
    assert result.summary["failed_evaluations"] == 0
    assert client.submit(abs, -1).result() == 1


def test_a_cluster_without_workers_does_not_hold_up_a_run_with_a_budget(series):
    with cluster_of(0) as cluster:
        assert search(series, scheduler=cluster.scheduler_address, time_budget=3).summary["mode"] == "telescope"


def test_an_unreachable_scheduler_is_a_clear_error_and_leaves_no_folder(series, tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(tspo.InputError, match=f"No Dask scheduler answers at '{address}'"):
            search(series, scheduler=address, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
