import contextlib
import os
import pickle
import subprocess
import sys
import threading

import numpy as np
import pytest
from constructed import dated, seasonal
from run.searches import (
    ENDLESS,
    HORIZON,
    PATIENCE,
    SPACE,
    Report,
    command,
    linux_only,
    result_in,
    search,
    signal_at,
    summary_in,
)
from sklearn.dummy import DummyRegressor

import tspo
from tspo.executors.base import Executor, attempt
from tspo.executors.pool import Pool
from tspo.preparation.stages.decompositions import Stl


def test_the_reference_rests_on_evolution(reference):
    assert "evolved" in set(reference.leaderboard.query("weight > 0")["name"])
    assert reference.summary["failed_evaluations"] == 0


def test_one_worker_gives_the_same_forecast_even_without_resource_or_fork(series, reference, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import os, sys\nsys.modules['resource'] = None\ndel os.fork\n")
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    with command(series, tmp_path / "run", "--jobs", 1, env={"PYTHONPATH": path}) as process:
        _, said = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0, said
    assert result_in(tmp_path / "run") == result_in(reference.folder)


def test_two_workers_give_the_same_forecast_and_counts(series, reference, tmp_path):
    result = search(series, jobs=2, out=tmp_path)
    assert result_in(tmp_path) == result_in(reference.folder)
    assert result.summary["evaluations"] == reference.summary["evaluations"]


def test_a_model_that_cannot_travel_is_refused(series):
    with pytest.raises(tspo.InputError, match=r"cannot be sent to the workers.*lock"):
        search(series, jobs=2, models={"locked": (DummyRegressor(constant=threading.Lock()), {})})


def test_a_budget_too_short_for_telescope_says_how_long_it_took(series):
    summary = search(series, generations=ENDLESS, time_budget=1e-6).summary
    assert summary["mode"] == "telescope"
    assert any("Telescope alone took" in notice for notice in summary["notices"])


@pytest.mark.parametrize(("budget", "seconds"), [(90, 90), ("90", 90), ("10m", 600), ("2h", 7200), ("1.5 h", 5400)])
def test_budgets_are_read_with_their_units(budget, seconds):
    assert search([1.0, 3.0, 2.0, 4.0], time_budget=budget).summary["settings"]["time_budget"] == seconds


@pytest.mark.parametrize("budget", [0, -5, "soon", "10x", "", float("nan"), float("inf"), True])
def test_other_budgets_are_refused(series, budget):
    with pytest.raises(tspo.InputError, match="90, 10m or 2h"):
        search(series, time_budget=budget)


PLANTED = """
import os, sys, time
from sklearn.base import BaseEstimator
from sklearn.linear_model import Ridge
import tspo

class Sleeps(BaseEstimator):
    def fit(self, X, y):
        time.sleep(1e6)
    def predict(self, X):
        pass

class Aborts(Sleeps):
    def fit(self, X, y):
        os.abort()

class Allocates(Sleeps):
    def fit(self, X, y):
        held = []
        while True:
            held.append(b"x" * 20_000_000)

MARK = os.path.abspath("shot")

class Works(Ridge):
    def fit(self, X, y):
        if not os.path.exists(MARK):
            os.makedirs(MARK, exist_ok=True)
            os.kill(os.getpid(), 9)
        return super().fit(X, y)

print("the script ran")
models = {kind.__name__.lower(): (kind(), {}) for kind in (Sleeps, Aborts, Allocates, Works)}
result = tspo.search(sys.argv[1], int(sys.argv[2]), 2, jobs=2, space="space.toml", models=models, out="run")
"""


@pytest.fixture(scope="module")
def planted(series, tmp_path_factory):
    """The folder and the output of a script that has no main guard, and defines its models itself."""
    home = tmp_path_factory.mktemp("planted")
    limits = "[search]\ntime_limit = 8\nmemory_limit = 700\n"
    seed = '[[seeds]]\nname = "own"\nweight = 9.0\nindividuals = [{ model = "works", features = ["lags"] }]\n'
    (home / "space.toml").write_text(SPACE.read_text().replace("[search]\n", limits) + seed)
    (home / "script.py").write_text(PLANTED)
    line = [sys.executable, "script.py", series, str(HORIZON)]
    done = subprocess.run(line, cwd=home, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stderr
    return home / "run", done.stdout + done.stderr


@linux_only
def test_models_that_hang_abort_and_allocate_are_reported_and_the_forecast_is_good(planted):
    summary = summary_in(planted[0])
    assert summary["failures"] == {
        "sleeps: it passed the time limit": 1,
        "aborts: it crashed its process": 1,
        "allocates: it passed the memory limit": 1,
    }
    assert all(any(failure in notice for notice in summary["notices"]) for failure in summary["failures"])
    assert (summary["mode"], summary["status"], summary["generations"]) == ("search", "complete", 2)
    forecast = tspo.load(planted[0]).predict()["forecast"]
    assert np.abs(forecast - signal_at(np.arange(200, 200 + HORIZON))).mean() < 2


@linux_only
def test_a_worker_that_gets_sigkill_once_fails_no_candidate(planted):
    assert (planted[0].parent / "shot").exists()
    assert not any(failure.startswith("works") for failure in summary_in(planted[0])["failures"])


@linux_only
def test_a_script_without_a_main_guard_runs_once_and_quietly(planted):
    assert planted[1] == "the script ran\n"


@linux_only
@pytest.mark.filterwarnings("ignore:This pipeline was made for")
def test_a_model_defined_in_a_script_travels_in_the_pickle(planted):
    pipeline = pickle.loads((planted[0] / "pipeline.pkl").read_bytes())
    assert "works" in repr(pipeline)
    assert np.isfinite(pipeline.predict(2 * HORIZON)["forecast"]).all()


@linux_only
def test_a_recipe_or_journal_that_names_a_missing_model_is_refused(planted, series):
    with pytest.raises(tspo.InputError, match="'works'"):
        tspo.load(planted[0] / "pipeline.json")
    with pytest.raises(tspo.InputError, match="'works'"):
        search(series, out=planted[0], resume=True)


def test_a_heavy_library_is_imported_by_few_workers_and_only_for_tasks_that_need_it(monkeypatch):
    monkeypatch.setattr("tspo.executors.pool.usable_cores", lambda: 1)
    monkeypatch.setattr("tspo.executors.processes._idle", [])
    with contextlib.closing(Pool(None, 3, 4_000, heavy="sched")) as pool:
        done = list(pool.run([Report(("sched",) * (index % 2)) for index in range(16)]))
    assert len(done) == 16
    assert len({outcome.value[0] for _, outcome in done}) == 3
    assert len({outcome.value[0] for _, outcome in done if outcome.value[1]}) == 1


def test_many_workers_decompose_each_fold_once_and_find_what_one_does(monkeypatch):
    """Every task meets a worker that has never seen the series."""
    series, options = dated(seasonal(96), "MS"), {"generations": 1, "space": "fast", "pretrained": "none"}
    splits, split = [], Stl.split
    monkeypatch.setattr(Stl, "split", lambda self, *given: splits.append(1) or split(self, *given))
    alone, once = tspo.search(series, **options), len(splits)

    def on_a_new_worker(self, task, limit):
        return attempt(*pickle.loads(pickle.dumps((task, self._job))))

    monkeypatch.setattr(Executor, "_attempt", on_a_new_worker)
    monkeypatch.setattr(Executor, "width", 8)
    monkeypatch.setattr("tspo.evaluation.sharing.WORTH_SENDING_SECONDS", -1)
    splits.clear()
    assert tspo.search(series, **options).forecast.equals(alone.forecast)
    # Only the final refits and the explanation decompose again.
    assert once <= len(splits) < 2 * once
