from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tspo.reading.collection import read_series

VALUES = [1.0, np.nan, 3.0, 4.0]
MONTHS = pd.date_range("2020-01-01", periods=4, freq="MS")


@pytest.mark.parametrize(
    "source",
    [
        VALUES,
        (1, None, 3, 4),
        np.array(VALUES),
        np.array(VALUES, dtype=np.float32)[:, None],
        np.ma.masked_equal([1, 2, 3, 4], 2),
        pd.Series(VALUES),
        pd.Series(VALUES, index=[5, 9, 10, 40]),
        pd.Series([1, None, 3, 4], dtype="Int64"),
        pd.Series([1, None, 3, 4], dtype="Float64"),
        pd.Series([1, pd.NA, "3", Decimal(4)], dtype=object),
        pd.Series(["1", None, "3", "4"], dtype="string"),
        pd.DataFrame({"sales": VALUES}),
    ],
    ids=lambda source: type(source).__name__,
)
def test_any_sequence_gives_the_same_floats(read, source):
    series = read(source)
    assert_array_equal(series.values, VALUES)
    assert series.grid.index(4, 6).tolist() == [4, 5]


@pytest.mark.parametrize(
    "source",
    [
        pd.Series(VALUES, MONTHS),
        pd.Series(VALUES, MONTHS.to_period()),
        pd.Series(VALUES, MONTHS.date),
        pd.Series(VALUES, MONTHS.strftime("%Y-%m")),
        pd.Series(VALUES, MONTHS.as_unit("s"))[::-1],
        pd.Series(VALUES, pd.MultiIndex.from_product([[2020], [1, 2, 3, 4]], names=["year", "month"])),
        pd.DataFrame({"ds": MONTHS, "y": VALUES, "other": 1.5}),
        pd.DataFrame({0: MONTHS, 1: VALUES}),
        pd.DataFrame({"sales": VALUES}, MONTHS),
    ],
    ids=lambda source: type(source.index).__name__,
)
def test_any_index_gives_the_same_grid_and_the_data_is_unchanged(read, source):
    before = source.copy(deep=True)
    series = read(source)
    assert_array_equal(series.values, VALUES)
    assert series.grid.labels(4, 5) == ["2020-05-01"]
    assert source.equals(before)
    assert not source.attrs


def test_the_series_owns_its_values(read):
    array = np.array([1.0, 2.0, 3.0])
    series = read(array)
    array[0] = 9
    assert (series.values[0], series.values.flags.writeable) == (1, False)


def test_a_short_business_index_keeps_its_frequency(read):
    assert read(pd.Series([1, 2, 3], pd.bdate_range("2020-01-08", periods=3))).grid.labels(3, 4) == ["2020-01-13"]


def test_polars_is_read_without_pyarrow(read, monkeypatch):
    pl = pytest.importorskip("polars")
    for kind in (pl.DataFrame, pl.Series):
        monkeypatch.delattr(kind, "to_pandas")
        monkeypatch.delattr(kind, "to_arrow")
    frame = pl.DataFrame(
        {"ds": [date(2020, month, 1) for month in (1, 2, 3, 4)], "y": [1, None, 3, 4], "unique_id": "a"}
    )
    assert_array_equal(read(frame["y"]).values, VALUES)
    assert read(frame).grid.labels(4, 5) == ["2020-05-01"]
    zoned = frame.with_columns(pl.col("ds").cast(pl.Datetime).dt.replace_time_zone("Asia/Tokyo"))
    assert read(zoned).grid.index(4, 5)[0] == pd.Timestamp("2020-05-01", tz="Asia/Tokyo")


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (None, "sequence of numbers; got NoneType"),
        (5, "sequence of numbers; got int"),
        ({1, 2, 3}, "sequence of numbers; got set"),
        ([], "has no values"),
        (["a", "b", "c"], "not numbers: 'a' in row 1"),
        ([1j, 2j, 3j], "complex numbers"),
        (np.zeros((3, 3, 3)), "neither a sequence of numbers nor a table"),
    ],
)
def test_what_is_no_series_is_refused_with_its_cause(refusal, source, cause):
    assert cause in refusal(source)


def test_read_series_gives_pandas_with_notices(write, read):
    path = write("date,sales\n2020-01-06,1\n2020-01-07,2\n2020-01-09,4\n")
    result = read_series(path, frequency="B")
    expected = pd.Series([1, 2, np.nan, 4], pd.date_range("2020-01-06", periods=4, name="ds"), name="sales")
    pd.testing.assert_series_equal(result, expected, check_freq=False)
    assert "no value at 1 step" in result.attrs["notices"][0]
    assert read(result).grid == read(path, frequency="B").grid
    assert read(result.resample("12h").ffill().fillna(0)).grid.frequency == "12h"
