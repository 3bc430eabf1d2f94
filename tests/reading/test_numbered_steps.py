"""Whole numbers as the time: the forecast continues them."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import tspo
from tspo.series import Grid, describe


def numbered(first=101, step=1, count=60):
    values = 50 + np.random.default_rng(0).normal(size=count).round(2)
    return pd.DataFrame({"ds": first + step * np.arange(count), "y": values})


@pytest.mark.parametrize(("first", "step"), [(101, 1), (1, 1), (0, 5), (-300, 3)])
def test_the_numbers_go_on_in_the_frame_the_file_and_the_backtest(first, step, write, tmp_path):
    path, following = write(numbered(first, step).to_csv(index=False)), [first + 60 * step, first + 61 * step]
    assert tspo.forecast(path, 2, "naive", out=tmp_path / "out.csv").index.tolist() == following
    assert pd.read_csv(tmp_path / "out.csv")["ds"].tolist() == following
    folds = tspo.backtest(path, "naive", horizon=2)
    assert folds["actual"].tolist() == numbered(first, step).set_index("ds")["y"][folds["ds"]].tolist()


def test_the_numbers_go_on_after_pickling_and_refitting(tmp_path):
    result = tspo.search(numbered(), horizon=2, generations=0, population=2, space="fast", pretrained="none", jobs=1)
    pipeline = pickle.loads(pickle.dumps(result.pipeline))
    assert pipeline.predict().index.tolist() == [161, 162]
    assert tspo.forecast(numbered(111), pipeline=pipeline).index.tolist() == [171, 172]
    like_years = numbered(1801)
    for source in (like_years, like_years.set_index(like_years["ds"].to_numpy())["y"]):
        assert pipeline.refit(source).predict().index.tolist() == [1861, 1862]


@pytest.mark.parametrize(
    ("index", "following"),
    [(range(101, 105), 105), ([101, 102, 103, 104], 105), ([0, 10, 20, 30], 40), ([3, 4, 8, 9], 4), ([9, 8, 7, 6], 4)],
)
def test_an_index_is_continued_if_it_rises_in_equal_steps(read, index, following):
    assert read(pd.Series([4.0, 5, 7, 6], index)).grid.index(4, 5)[0] == following


def test_the_index_of_a_slice_yields_to_a_time_column_and_to_ids(read, read_all):
    assert read(numbered(101)[10:]).grid.index(0, 1)[0] == 111
    long = pd.DataFrame({"unique_id": list("aaaabbbb"), "y": 1.0}, range(50, 58))
    assert [each.grid for each in read_all(long).series] == [Grid(), Grid()]


def test_empty_rows_at_the_start_keep_their_numbers(read):
    facts = describe(read("ds,y\n10,\n20,1\n30,2\n50,4\n60,5\n"))
    assert (facts["first_timestamp"], facts["last_timestamp"], facts["n_missing"]) == ("20", "60", 1)


@pytest.mark.parametrize("source", [[np.nan, 4.0, 5.0, 7.0], "y\n4\n5\n7\n", "id,1,2,3,4,5,6\na,,,,4,5,7\n"])
def test_without_a_time_column_steps_count_from_zero(read, source):
    assert read(source).grid.labels(0, 4) == ["0", "1", "2", "3"]


def test_series_line_up_by_their_numbers(read_all):
    starts = {"a": (100, 2), "b": (110, 2), "c": (101, 2), "d": (100, 4)}
    frame = pd.concat(numbered(*start, 9).assign(unique_id=name) for name, start in starts.items())
    grids = [each.grid for each in read_all(frame).series]
    assert [grids[0].offset_of(each) for each in grids] == [0, 5, None, None]
    assert grids[1].offset_of(grids[0]) == -5
    assert Grid().offset_of(grids[0]) == 0


def test_numbers_like_years_read_back_as_numbers():
    series = tspo.read_series(numbered(2001).rename(columns={"ds": "t"}))
    assert tspo.read_series(series).index.tolist() == list(range(2001, 2061))


@pytest.mark.parametrize("steps", [[161, 162], [162, 161], [159, 160, 161, 162]])
def test_the_future_lines_up_by_its_numbers(read, steps):
    future = pd.DataFrame({"ds": steps, "price": steps})
    series = read(numbered().assign(price=1.0), covariates="price", future=future)
    assert series.covariates[0].values[59:].tolist() == [1, 161, 162]


def test_a_future_with_numbers_like_years_lines_up(read):
    future = pd.DataFrame({"ds": [1000, 1001, 1002], "price": [5, 6, 7]})
    series = read(numbered(941).assign(price=1.0), covariates="price", future=future)
    assert series.covariates[0].values[60:].tolist() == [6, 7]


def test_a_future_with_a_count_of_its_own_gets_a_notice(read):
    future = pd.DataFrame({"ds": [1, 2], "price": [6, 7]})
    series = read(numbered().assign(price=1.0), covariates="price", future=future)
    assert series.covariates[0].values[60:].tolist() == [6, 7]
    assert "its rows are the next steps" in series.notices[0]


def test_a_future_that_skips_a_step_is_refused(refusal):
    future = pd.DataFrame({"ds": [162, 163], "price": 2.0})
    assert "continues with 161" in refusal(numbered().assign(price=1.0), covariates="price", future=future)


def test_the_numbers_are_no_part_of_a_runs_identity(read):
    """Released runs of such files hold the digest of an empty grid."""
    assert json.dumps(read(numbered()).grid.to_plain()) == "{}"
