"""Random series written in random dialects read back as they were."""

import csv
import gzip
import io

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from tspo.reading.collection import read_collection

DAY_FORMS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y", "%m/%d/%y", "%d %b %Y", "%B %d, %Y", "%Y%m%d"]
FORMS = {
    "MS": [*DAY_FORMS, "%Y-%m", "%b %Y", "%YM%m", "%Y%m", "%m/%Y"],
    "ME": DAY_FORMS,
    "QS": DAY_FORMS,
    "YS": ["%Y", "%Y-%m-%d"],
    "W-TUE": DAY_FORMS,
    "D": DAY_FORMS,
    "B": DAY_FORMS,
    "h": ["%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M", "%Y/%m/%d %I:%M %p", "%Y%m%d%H%M"],
}


@st.composite
def files(draw):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    alias = pick(*FORMS)
    start = pd.Timestamp("1975-01-01") + pd.Timedelta(days=draw(st.integers(0, 16_000)))
    index = pd.date_range(start, periods=draw(st.integers(35, 50)), freq=alias)
    random = np.random.default_rng(draw(st.integers(0, 2**16)))
    values = random.normal(pick(0, 5e3), pick(10, 1e3, 1e6), len(index)).round(2)
    values[random.integers(1, len(index) - 1, pick(0, 3))] = np.nan
    decimal, group = pick((".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", " "), (",", "\u00a0"))
    negative, unit = pick("-{}", "({})", "{}-"), pick("{}", "${}", "{} €", "{}%")
    form, missing = pick(*FORMS[alias]), pick(None, "", "NA", ".", "#N/A")

    def number(value):
        text = unit.format(f"{abs(value):,.2f}".translate({ord(","): group, ord("."): decimal}))
        return missing if np.isnan(value) else negative.format(text) if value < 0 else text

    rows = [[stamp.strftime(form), number(value)] for stamp, value in zip(index, values) if number(value) is not None]
    rows = pick([], [["Date", "Sales"]], [["Sales by période"], [], ["DATE ", " Amount"]]) + rows[:: pick(1, -1)]
    rows += pick([], [["Total", "1"]], [[], ["Source: our shop"]])
    padding = pick([], [""])
    style = {"delimiter": pick(*",;\t|"), "lineterminator": pick("\n", "\r\n")}
    writer = csv.writer(text := io.StringIO(), quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL), **style)
    writer.writerows(row + padding for row in rows)
    data = text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    return pick(bytes, gzip.compress)(data), index, values


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(files())
def test_a_series_reads_back_from_any_dialect(file):
    data, index, values = file
    (series,) = read_collection(io.BytesIO(data)).series
    assert_array_equal(series.values, values)
    assert series.grid.index(0, len(series)).equals(index)
