import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tspo.errors import InputError
from tspo.reading.collection import read_collection, read_series
from tspo.reading.options import ReadOptions

ROWS = "".join(
    f"{id_},2020-0{month}-01,{base + month}\n" for month in (1, 2, 3) for id_, base in (("007", 0), ("NA", 10))
)
EXPECTED = {"007": [1, 2, 3], "NA": [11, 12, 13]}


def with_future(series, future):
    return read_collection(series, ReadOptions(future=future)).series[0]


def values(collection):
    return {series.id: series.values.tolist() for series in collection.series}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("unique_id,ds,y\n" + ROWS, {}),
        ("item_id,timestamp,target\n" + ROWS, {}),
        ("shop,date,sales\n" + ROWS, {"id_column": "shop"}),
        ("date,007,NA\n2020-01,1,11\n2020-02,2,12\n2020-03,3,13\n", {"value_column": "007,NA"}),
        ("shop,2020-01,2020-02,2020-03\n007,1,2,3\nNA,11,12,13\n", {}),
    ],
)
def test_many_series_keep_their_ids_as_text(read_all, write, text, options):
    collection = read_all(text, **options)
    assert (collection.many, values(collection)) == (True, EXPECTED)
    assert {series.grid.labels(3, 4)[0] for series in collection.series} == {"2020-04-01"}
    assert values(read_all(text, id="NA", **options)) == {"NA": [11, 12, 13]}
    frame = read_series(write(text), **options)
    assert list(frame.columns) == ["unique_id", "ds", "y"]
    assert values(read_all(frame)) == EXPECTED


def test_repeated_dates_suggest_the_id_column(read, refusal):
    assert "--id-column 'shop'" in refusal("shop,date,y\n" + ROWS)
    assert read("shop,date,y\n" + ROWS, id="007").values.tolist() == [1, 2, 3]
    assert "The ids are '007' and 'NA'" in refusal("unique_id,ds,y\n" + ROWS, id="7")


def test_one_bad_series_stops_no_other(read_all, refusal):
    collection = read_all("unique_id,ds,y\n" + ROWS + "a/b,2020-01-01,1\n" + "x,2020-01-01,oops\n" * 3)
    assert values(collection) == EXPECTED
    assert "at least 3" in collection.failed["a/b"]
    assert "'oops' in row 9" in collection.failed["x"]
    assert "None of the 2 series" in refusal("unique_id,ds,y\na,2020-01-01,1\nb,2020-01-01,1\n")


def test_a_short_series_takes_the_step_of_the_others(read_all):
    days = [("long", day) for day in range(1, 10)] + [("short", day) for day in (1, 3, 5)]
    short = read_all("unique_id,ds,y\n" + "".join(f"{id_},2020-01-0{day},{day}\n" for id_, day in days)).series[1]
    assert_array_equal(short.values, [1, np.nan, 3, np.nan, 5])


def test_rows_without_dates_are_series_of_any_length(read_all):
    collection = read_all("V1,V2,V3,V4,V5,V6,V7\nA,1,2,3,,,\nB,6,5,4,3,2,1\n")
    assert values(collection) == {"A": [1, 2, 3], "B": [6, 5, 4, 3, 2, 1]}
    assert collection.series[0].notices == ()


def test_frames_with_steps_or_two_index_levels_are_read(read_all):
    frame = pd.DataFrame({"unique_id": [7, 7, 7, 8, 8, 8], "ds": [3, 2, 1, 1, 2, 3], "y": [3, 2, 1, 4, 5, 6]})
    assert values(read_all(frame)) == {"7": [1, 2, 3], "8": [4, 5, 6]}
    frame["ds"] = pd.to_datetime(frame["ds"], unit="D")
    frame.columns = ["item_id", "timestamp", "target"]
    assert values(read_all(frame.set_index(["item_id", "timestamp"]))) == {"7": [1, 2, 3], "8": [4, 5, 6]}


PAST = "date,sales,price,promo\n2020-01-01,1,9.5,none\n2020-01-02,2,,tv\n2020-01-04,4,8,none\n"
AHEAD = "2020-01-05,,7,tv\n2020-01-06,,6,radio\n"


@pytest.mark.parametrize("apart", [False, True])
def test_covariates_reach_into_the_future(read, write, apart):
    future = write("date,sales,price,promo\n" + AHEAD, "future.csv") if apart else None
    series = read(PAST + ("" if apart else AHEAD), covariates="price,promo", future=future)
    assert "'radio', which its past does not" in " ".join(series.notices)
    for each in (series, read(read_series(series))):
        price, promo = each.covariates
        assert_array_equal(each.values, [1, 2, np.nan, 4])
        assert_array_equal(price.values, [9.5, np.nan, np.nan, 8, 7, 6])
        assert_array_equal(promo.values[:5], [0, 1, np.nan, 0, 1])
        assert np.isnan(promo.values[5:]).all()
        assert (price.categories, promo.categories) == ((), ("none", "tv"))


def test_a_future_with_holes_or_without_dates_is_explained(read):
    series = read(PAST, covariates=["price", "promo"])
    holed = with_future(series, pd.DataFrame({"price": [7, 5]}, pd.to_datetime(["2020-01-05", "2020-01-07"])))
    assert_array_equal(holed.covariates[0].values[4:], [7, np.nan, 5])
    assert "unknown at 1 step" in holed.notices[-2]
    assert "no column 'promo'" in holed.notices[-1]
    undated = with_future(series, pd.DataFrame({"price": [7, 5], "promo": ["tv", "none"]}))
    assert [it.values[4:].tolist() for it in undated.covariates] == [[7, 5], [1, 0]]
    assert with_future(holed, pd.DataFrame({"price": [7, 6, 5], "promo": "tv"})).notices == undated.notices


@pytest.mark.parametrize(
    ("future", "prices", "kept"),
    [
        ({"date": ["2020-01-07"], "price": [1], "promo": "tv"}, [7, 6, 1], "2 steps, first for 2020-01-05"),
        ({"date": ["2020-01-05"], "price": [1], "promo": "tv"}, [1, 6], "1 step, first for 2020-01-06"),
        ({"date": ["2020-01-05", "2020-01-06"], "promo": "tv"}, [7, 6], "2 steps, first for 2020-01-05"),
    ],
)
def test_a_future_says_where_the_earlier_one_stays_in_force(read, future, prices, kept):
    series = with_future(read(PAST + AHEAD, covariates="price,promo"), pd.DataFrame(future))
    assert series.covariates[0].values[4:].tolist() == prices
    (notice,) = (each for each in series.notices if "'price'" in each)
    assert f"no value of 'price' for {kept}" in notice


@pytest.mark.parametrize(
    ("future", "cause"),
    [
        ({"ds": ["2020-01-27", "2020-02-03"], "x": [1, 2]}, "2020-01-27 in row 1 does not line up"),
        ({"ds": ["2020-01-05", "2020-01-12"], "x": [1, 2]}, "start at 2020-01-26"),
        ({"ds": ["2020-01-26", "2020-01-26"], "x": [1, 2]}, "comes again in row 2"),
        ({"ds": ["2020-01-26", "2020-02-02"], "z": [1, 2]}, "none of the covariates 'x'"),
    ],
)
def test_a_future_that_does_not_fit_is_refused(read, future, cause):
    series = read("ds,y,x\n2020-01-05,1,1\n2020-01-12,2,0\n2020-01-19,3,1\n", covariates="x")
    with pytest.raises(InputError, match=cause):
        with_future(series, pd.DataFrame(future))


def test_each_series_gets_the_future_rows_of_its_id(read_all):
    text = "shop,ds,y,x\n" + ROWS.replace("\n", ",0\n")
    future = pd.DataFrame({"shop": ["NA", "007"], "ds": ["2020-04-01"] * 2, "x": [5, 6]})
    together = read_all(text, id_column="shop", covariates="x", future=future).series
    later = [with_future(it, future) for it in read_all(text, id_column="shop", covariates="x").series]
    assert [it.covariates[0].values[3] for it in (*together, *later)] == [6, 5, 6, 5]
