import contextlib
import json
import os
import sys

import pytest
from run.searches import GENERATIONS, SPACE, linux_only, result_in, search, summary_in, write_series

import tspo
from tspo.executors.base import late
from tspo.executors.pool import Pool
from tspo.run.budget.allowance import Allowance
from tspo.storage.journal import read_journal


def kill_ridges(patch):
    run = Pool.run

    def killing(*given):
        for task, outcome in run(*given):
            yield task, late(3.0) if "'ridge'" in repr(task) else outcome

    patch.setattr(Pool, "run", killing)


def files_in(folder):
    return {each.name: each.read_bytes() for each in folder.iterdir()}


def test_resuming_a_finished_run_fits_nothing_again(series, reference, finished):
    summary = search(series, out=finished, resume=True).summary
    assert summary["reused_evaluations"] == summary["evaluations"] == reference.summary["evaluations"]
    assert result_in(finished) == result_in(reference.folder)


def test_an_extended_run_equals_one_that_was_long_from_the_start(series, reference, tmp_path):
    short = search(series, out=tmp_path, generations=1).summary
    long = search(series, out=tmp_path, resume=True).summary
    assert long["reused_evaluations"] == short["evaluations"] < long["evaluations"]
    assert long["generations"] == GENERATIONS
    assert result_in(tmp_path) == result_in(reference.folder)


def test_what_the_clock_decided_is_replayed(series, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        # As under a tight budget: now and then there is no time for a candidate.
        answers = iter([index % 3 != 2 for index in range(10_000)])
        patch.setattr(Allowance, "affords", lambda *_: next(answers))
        first = search(series, out=tmp_path)
    again = search(series, out=tmp_path, resume=True)
    assert again.summary["reused_evaluations"] == again.summary["evaluations"] == first.summary["evaluations"]
    assert again.forecast.equals(first.forecast)


def test_seeds_that_had_no_time_are_evaluated_when_the_run_is_extended(series, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Allowance, "affords", lambda self, candidate, *_: candidate.individual.model != "naive")
        assert "naive" not in set(search(series, out=tmp_path, generations=1).leaderboard["name"])
    assert "naive" in set(search(series, out=tmp_path, generations=2, resume=True).leaderboard["name"])


@pytest.mark.parametrize("generations", [None, 2])
def test_a_resumed_run_never_has_fewer_generations(series, tmp_path, generations):
    search(series, out=tmp_path, generations=18)
    before = result_in(tmp_path)
    assert search(series, out=tmp_path, resume=True, generations=generations).summary["generations"] == 18
    assert result_in(tmp_path) == before


def test_a_stopped_run_goes_on_to_the_generations_that_it_was_asked_for(series, tmp_path):
    search(series, out=tmp_path, generations=17, time_budget=1e-6)
    assert search(series, out=tmp_path, resume=True, generations=None).summary["generations"] == 17


def test_what_a_short_budget_decided_does_not_outlive_it(series, tmp_path, monkeypatch):
    space = tmp_path / "space.toml"
    space.write_text(SPACE.read_text().replace("folds = 12", "").replace("tsfresh = []", 'tsfresh = ["median"]'))
    with monkeypatch.context() as patch:
        # As on a slow machine: few folds, and the ridge regressions are killed.
        patch.setattr("tspo.run.budget.sizing.SEEDS_IN_TELESCOPES", 1e9)
        kill_ridges(patch)
        short = search(series, out=tmp_path / "run", space=space, generations=1, time_budget=35).summary
    assert short["failed_evaluations"]
    assert not any(read_journal(tmp_path / "run/journal.log", "decision/0/tsfresh").values())
    long = search(series, out=tmp_path / "run", space=space, generations=1, resume=True).summary
    search(series, out=tmp_path / "fresh", space=space, generations=1)
    assert long["validation"]["folds"] > short["validation"]["folds"]
    assert result_in(tmp_path / "run") == result_in(tmp_path / "fresh")


def test_a_candidate_that_a_short_budget_killed_is_tried_again_on_the_same_folds(
    series, reference, tmp_path, monkeypatch
):
    with monkeypatch.context() as patch:
        kill_ridges(patch)
        assert search(series, out=tmp_path, time_budget=35).summary["failed_evaluations"]
    assert search(series, out=tmp_path, resume=True).summary["reused_evaluations"]
    assert result_in(tmp_path) == result_in(reference.folder)


def test_a_budget_too_short_to_replay_keeps_the_earlier_files(series, reference, finished):
    search(series, out=finished, resume=True, time_budget=1e-6)
    assert result_in(finished) == result_in(reference.folder)


def test_resume_without_out_takes_the_newest_matching_run_or_starts_afresh(series, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    older = search(series, generations=0, resume=True)
    assert any("starting afresh" in notice for notice in older.summary["notices"])
    os.utime(older.folder / "run.json", (0, 0))
    newer = search(series, generations=0, out="runs/0-newer")
    other = search(series, generations=0, resume=True, seed=1)
    resumed = search(series, generations=0, resume=True)
    assert len({older.folder, newer.folder, other.folder}) == 3
    assert resumed.folder == newer.folder
    assert f"Resuming the run in {newer.folder}." in resumed.summary["notices"]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 1}, r"seed \(0 then, 1 now\)"),
        ({"horizon": 3}, r"horizon \(6 then, 3 now\)"),
        ({"population": 5}, "population"),
        ({"metric": "rmse"}, "metric"),
        ({"level": 50}, "level"),
        ({"period": 6}, "period"),
        ({"cap": 500}, "cap"),
    ],
)
def test_other_settings_are_refused_by_name_and_change_no_file(series, finished, change, named):
    before = files_in(finished)
    with pytest.raises(tspo.InputError, match=f"differs in .*{named}"):
        search(series, out=finished, resume=True, **change)
    assert files_in(finished) == before


def test_other_data_or_another_space_is_refused_but_the_same_under_another_name_is_not(finished, tmp_path):
    with pytest.raises(tspo.InputError, match=r"differs in the data\."):
        search(write_series(tmp_path / "longer.csv", 201), out=finished, resume=True)
    space = tmp_path / "moved.toml"
    space.write_text(SPACE.read_text().replace("high = 30", "high = 31"))
    with pytest.raises(tspo.InputError, match=r"differs in the search space\."):
        search(write_series(tmp_path / "moved.csv"), out=finished, resume=True, space=space)
    space.write_text(SPACE.read_text() + "# A comment.\n")
    assert search(write_series(tmp_path / "moved.csv"), out=finished, resume=True, space=space).folder == finished


@linux_only
def test_a_file_name_that_is_not_text_costs_no_export(tmp_path):
    path = write_series(tmp_path / os.fsdecode(b"caf\xe9.csv"))
    search(path, generations=0, out=tmp_path / "run")
    assert summary_in(tmp_path / "run")["settings"]["series"] == str(path)


def test_a_folder_in_use_is_never_overwritten(series, finished, tmp_path):
    with pytest.raises(tspo.InputError, match="already holds a run"):
        search(series, out=finished)
    with pytest.raises(tspo.InputError, match="not empty"):
        search(series, out=tmp_path, resume=True)
    with pytest.raises(tspo.InputError, match="is a file"):
        search(series, out=series)
    with pytest.raises(tspo.InputError, match="Cannot write"):
        search(series, out=tmp_path / ("long" * 100))
    assert [each.name for each in tmp_path.iterdir()] == [finished.name]


@contextlib.contextmanager
def disk_full_at(size, monkeypatch):
    import resource

    # A cut-off .pyc file would outlast the test.
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@linux_only
@pytest.mark.parametrize("name", ["run.json", "forecast.csv", "pipeline.pkl", "journal.log"])
def test_a_full_disk_is_a_clear_error_that_leaves_whole_files_and_a_resumable_run(
    series, reference, tmp_path, monkeypatch, name
):
    size = (reference.folder / name).stat().st_size * 4 // 5
    with pytest.raises(tspo.InputError, match=r"Cannot write.*--resume"), disk_full_at(size, monkeypatch):
        search(series, out=tmp_path)
    assert not list(tmp_path.glob("*.draft"))
    for path in tmp_path.glob("*.pkl"):
        assert len(tspo.load(path).predict())
    search(series, out=tmp_path, resume=True)
    assert result_in(tmp_path) == result_in(reference.folder)


@pytest.mark.parametrize("tail", [b"", b"\0" * 4096], ids=["kill", "power cut"])
def test_a_torn_journal_loses_only_its_end(series, reference, finished, tail):
    journal = finished / "journal.log"
    data = journal.read_bytes()
    journal.write_bytes(data[: data.index(b"evaluation/", len(data) // 2) + 20] + tail)
    summary = search(series, out=finished, resume=True).summary
    assert 0 < summary["reused_evaluations"] < summary["evaluations"]
    assert result_in(finished) == result_in(reference.folder)
    assert search(series, out=finished, resume=True).summary["reused_evaluations"] == summary["evaluations"]


def newer(data):
    return data.replace(b'"format_version": ', b'"format_version": 9', 1)


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("journal.log", lambda data: data.replace(b"seconds", b"secomds", 1), "damaged.*delete it"),
        ("journal.log", lambda data: b"", "damaged"),
        ("journal.log", lambda data: bytes(range(255, 0, -1)), "damaged"),
        ("journal.log", newer, "newer.*Upgrade"),
        ("run.json", lambda data: data[:40], "damaged"),
        ("run.json", lambda data: b'{"format_version": 1, "identity": []}', "damaged"),
        ("run.json", newer, "newer.*Upgrade"),
    ],
)
def test_a_damaged_or_newer_run_is_refused_and_left_as_it_is(series, finished, name, spoil, message):
    (finished / name).write_bytes(spoil((finished / name).read_bytes()))
    before = files_in(finished)
    with pytest.raises(tspo.InputError, match=f"{name}.*{message}"):
        search(series, out=finished, resume=True)
    assert files_in(finished) == before


def test_a_warm_start_scores_the_earlier_recipes_afresh_among_new_ones(reference, tmp_path):
    result = search(write_series(tmp_path / "newer.csv", 212), generations=0, seed=1, warm_start=reference.folder)
    earlier = reference.leaderboard.query("name == 'evolved'")
    both = earlier.merge(result.leaderboard.query("name == 'warm start'"), on="pipeline")
    assert len(both)
    assert (both["validation_error_x"] != both["validation_error_y"]).all()
    assert result.summary["reused_evaluations"] == 0
    assert "evolved" in set(result.leaderboard["name"])


def test_a_warm_start_needs_a_sound_run(series, finished, tmp_path):
    with pytest.raises(tspo.InputError, match="--warm-start needs the folder"):
        search(series, warm_start=tmp_path)
    (finished / "pipeline.json").write_text(json.dumps({"format_version": 1}))
    with pytest.raises(tspo.InputError, match="damaged"):
        search(series, warm_start=finished)
