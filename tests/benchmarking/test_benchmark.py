import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import tspo
from tspo.benchmarking.libra import friedman, measure
from tspo.methods import registry as methods

# The mean step of the first eight is 2.
VALUES = [10.0, 12, 10, 12, 10, 12, 10, 12, 15, 6]


def test_the_measures_by_hand():
    found = measure(np.array([10.0, 20, 40, 50, np.nan]), np.array([12.0, 15, 20, 50, 1]), 2.0)
    smape = 200 / 4 * (2 / 22 + 5 / 35 + 20 / 60)
    expected = {"smape": smape, "mase": 27 / 8, "mues": 0.5, "moes": 0.25, "muas": (0.25 + 0.5) / 2, "moas": 0.2}
    assert found == pytest.approx(expected)


def test_an_actual_zero_counts_in_the_shares_and_not_in_the_accuracies():
    found = measure(np.array([0.0, 10]), np.array([1.0, 11]), 1.0)
    assert [found[name] for name in ("moes", "moas", "mues", "muas")] == pytest.approx([1, 0.1, 0, 0])


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(4, 20), st.integers(3, 6))
def test_friedman_agrees_with_scipy_also_with_ties(seed, series, count):
    errors = np.random.default_rng(seed).integers(5, size=(series, count))
    assert friedman(stats.rankdata(errors, axis=1)) == pytest.approx(stats.friedmanchisquare(*errors.T).pvalue)


def test_friedman_of_two_methods_is_the_sign_test():
    assert friedman(np.array([[1.0, 2]] * 8 + [[2.0, 1]])) == pytest.approx(2 * stats.norm.sf(7 / 3))
    assert np.isnan(friedman(np.array([[1.0, 2]])))


@pytest.mark.parametrize(
    ("evaluation", "more", "horizon", "origins", "mase"),
    [
        ("multi-step", {}, 2, 1, (3 + 6) / 2 / 2),
        ("multi-step", {"horizon": 3}, 3, 1, (2 + 5 + 4) / 3 / 2),
        ("one-step", {}, 1, 1, 9 / (17 / 8)),
        ("rolling", {"folds": 2}, 1, 2, (3 / 2 + 9 / (17 / 8)) / 2),
    ],
)
def test_each_evaluation_cuts_where_it_should(evaluation, more, horizon, origins, mase):
    (row,) = tspo.benchmark(VALUES, "naive", evaluation, period=1, **more).results.to_dict("records")
    assert (row["horizon"], row["origins"], row["mase"]) == (horizon, origins, pytest.approx(mase))


@pytest.fixture
def folder(tmp_path, monthly):
    (tmp_path / "data").mkdir()
    for seed in range(3):
        monthly(seed, 60 + seed).to_csv(tmp_path / "data" / f"{seed}.csv")
    return tmp_path / "data"


def test_a_failure_is_counted_and_ranks_last(folder, monkeypatch):
    def fickle(bench, stop, horizon, notify):
        if len(bench.series) == 61:
            raise ArithmeticError("no luck")
        return methods.METHODS["telescope"](bench, stop, horizon, notify)

    monkeypatch.setitem(methods.METHODS, "theta", fickle)
    result = tspo.benchmark(folder, ["theta", "naive"])
    assert result.summary["failures"].to_dict() == {"theta": 1, "naive": 0}
    assert result.summary["smape_rank"].to_dict() == pytest.approx({"theta": 4 / 3, "naive": 5 / 3})
    assert "On 1 series, theta failed: ArithmeticError: no luck" in result.notices
    errors = result.results.query("method == 'naive'")["smape"].to_numpy()
    found = result.summary.loc["naive", ["smape_mean", "smape_median", "smape_std"]].tolist()
    assert found == pytest.approx([errors.mean(), np.median(errors), errors.std(ddof=1)])


def test_an_interrupt_keeps_the_finished_series(folder, monkeypatch, tmp_path):
    def impatient(bench, stop, horizon, notify):
        if len(bench.series) == 62:
            raise KeyboardInterrupt
        return methods.METHODS["naive"](bench, stop, horizon, notify)

    monkeypatch.setitem(methods.METHODS, "theta", impatient)
    with pytest.warns(tspo.TspoWarning, match="interrupted"):
        tspo.benchmark(folder, "naive,theta", out=tmp_path / "r.csv")
    assert pd.read_csv(tmp_path / "r.csv")["method"].tolist() == ["naive", "theta"] * 2


def test_the_search_is_benchmarked_on_the_history_alone(monthly):
    series, given = monthly(0), {"generations": 0, "space": "fast"}
    forecast = tspo.search(series.iloc[:48], 12, **given).forecast["forecast"].to_numpy()
    expected = measure(series.to_numpy()[48:], forecast, 1)["smape"]
    assert tspo.benchmark(series, "search", **given).results["smape"].item() == pytest.approx(expected)


def test_the_command_runs_in_parallel_prints_a_table_and_writes_a_csv(folder, tmp_path):
    (folder / "notes.txt").write_text("nothing here")
    command = [
        sys.executable,
        "-m",
        "tspo",
        "benchmark",
        "--series",
        "data",
        "--methods",
        "naive,snaive",
        "--jobs",
        "2",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert all(word in done.stdout for word in ("sMAPE", "MOAS", "median", "rank", "Friedman", "3 series"))
    assert "of 6 forecasts" in done.stderr
    assert "notes.txt" in done.stderr
    written, alone = pd.read_csv(tmp_path / "benchmark.csv"), tspo.benchmark(folder, "naive,snaive").results
    assert written["smape"].tolist() == pytest.approx(alone["smape"].tolist())
    assert written.query("method == 'snaive'")["time"].tolist() == [1, 1, 1]


def test_an_id_stays_text_in_the_csv(tmp_path):
    frame = pd.DataFrame({"unique_id": np.repeat(["=1+1", "b"], 10), "ds": [*range(10)] * 2, "y": VALUES * 2})
    tspo.benchmark(frame, "naive", out=tmp_path / "r.csv")
    assert pd.read_csv(tmp_path / "r.csv")["series"].tolist() == ["'=1+1", "b"]


def test_the_results_never_overwrite_a_series(folder):
    with pytest.raises(tspo.InputError, match="would overwrite"):
        tspo.benchmark(folder, "naive", out=folder / "0.csv")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"methods": "prophet"}, "The methods are"),
        ({"methods": []}, "names none"),
        ({"evaluation": "weekly"}, "multi-step, one-step, rolling"),
        ({"evaluation": "one-step", "horizon": 2}, "Drop --horizon"),
        ({"folds": 3}, "--evaluation rolling"),
        ({"generations": 3}, "Add search"),
        ({"time_limit": "soon"}, "--time-limit"),
        ({"horizon": 9}, "too short"),
    ],
)
def test_a_mistake_is_refused_before_any_work(given, message):
    with pytest.raises(tspo.InputError, match=message):
        tspo.benchmark(VALUES, **given)
