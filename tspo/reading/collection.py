"""Reading starts here: any source becomes a collection of series, or a pandas object."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from tspo.errors import InputError
from tspo.reading.covariates import Future, checked
from tspo.reading.formats.frames import ATTRIBUTE
from tspo.reading.formats.sources import read_table
from tspo.reading.gathering import Gathered, assembler_of, gather
from tspo.reading.options import Columns, ReadOptions
from tspo.reading.placement.frequencies import parse_frequency
from tspo.reading.settling import settle
from tspo.series.fragments import Fragment, window
from tspo.series.timeseries import Collection, TimeSeries


def read_collection(source: Any, options: ReadOptions | None = None) -> Collection:
    """Read every series in a path, standard input ("-"), a pandas or Polars object, or a sequence of numbers."""
    options = options or ReadOptions()
    if isinstance(source, TimeSeries):
        is_as_it_is = options.future is None and options.as_of is None
        return Collection((source,)) if is_as_it_is else settle(Gathered([Fragment.of(source)]), options)
    if options.frequency is not None:
        parse_frequency(options.frequency)
    with guarded():
        return settle(gather(assembler_of(read_table(source, options), options, {}), {}), options)


@contextmanager
def guarded() -> Iterator[None]:
    try:
        # Absurd values overflow on their way to becoming gaps or refusals.
        with np.errstate(all="ignore"):
            yield
    except MemoryError:
        raise InputError("The data does not fit in memory. Keep only the rows and columns you need.") from None


def with_future(series: Sequence[TimeSeries], source: Any, ids: Sequence[str] = ()) -> list[TimeSeries]:
    """Attach the covariates' future from a path or a frame. `ids` names the columns that tell its series apart."""
    future = Future(source, series[0], ReadOptions(id_column=ids or None))
    return [checked(future.attach(each)) for each in series]


def read_series(
    source: Any,
    *,
    time_column: Columns | None = None,
    value_column: Columns | None = None,
    id_column: Columns | None = None,
    id: str | None = None,
    frequency: str | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    aggregate: str | None = None,
    sheet: str | int | None = None,
    covariates: Columns | None = None,
    future: str | os.PathLike[str] | pd.DataFrame | None = None,
    stamps: str | None = None,
    static: Columns | None = None,
    hierarchy: Columns | None = None,
    keep_last: bool = False,
    as_of: str | int | date | None = None,
    unavailable: str | int | None = None,
    like: str | Sequence[str] | Mapping[str, str] | None = None,
) -> pd.Series | pd.DataFrame:
    """Read `source` as every command does, and return it on its regular grid with NaN for gaps.

    One series gives a Series, or a DataFrame if it has covariates. Several give a long DataFrame with the columns
    unique_id, ds and y. Each guess or repair is a sentence in `.attrs["notices"]`, and series that could not be read
    are in `.attrs["failed_series"]`.
    """
    options = ReadOptions(
        time_column, value_column, id_column, id, frequency, date_format, timezone, aggregate, sheet, covariates,
        future, stamps, static, hierarchy, keep_last, as_of, unavailable, like
    )  # fmt: skip
    collection = read_collection(source, options)
    first = collection.series[0]
    name = "y" if collection.many else first.name
    result: pd.Series | pd.DataFrame
    if collection.many:
        # A past that was lent is no data of the series.
        own = [Fragment.of(each) if each.lent else each for each in collection.series]
        result, notices = _long_frame(own), list(collection.notices)
        notices += [f"{series.id}: {notice}" for series in collection.series for notice in series.notices]
        notices += [f"{id_} was left out: {reason}" for id_, reason in collection.failed.items()]
    else:
        columns, notices = _columns(first, name), list(first.notices)
        result = pd.DataFrame(columns, first.grid.index(0, len(columns[name])))
        result = result if first.covariates else result[name]
    grid = first.grid.to_plain(whole=True)
    declared = {"grid": grid, "value": name, "covariates": [it.name for it in first.covariates]}
    result.attrs = {"notices": notices, "failed_series": dict(collection.failed), ATTRIBUTE: declared}
    return result


def _columns(series: TimeSeries, name: str) -> dict[str, Any]:
    length = max([len(series), *(len(covariate.values) for covariate in series.covariates)])
    columns: dict[str, Any] = {name: window(series.values, 0, length)}
    for covariate in series.covariates:
        values = window(covariate.values, 0, length)
        names = np.array([*covariate.categories, None], dtype=object)
        columns[covariate.name] = names[np.nan_to_num(values, nan=-1).astype(int)] if covariate.categories else values
    return columns


def _long_frame(members: Sequence[TimeSeries]) -> pd.DataFrame:
    parts = [_columns(series, "y") for series in members]
    lengths = [len(part["y"]) for part in parts]
    keys = [(series.grid, length) for series, length in zip(members, lengths)]
    indexes = {(grid, length): grid.index(0, length) for grid, length in set(keys)}
    columns = {
        "unique_id": np.repeat(np.array([series.id for series in members], dtype=object), lengths),
        "ds": indexes[keys[0]].append([indexes[key] for key in keys[1:]]),
        **{name: np.concatenate([part[name] for part in parts]) for name in parts[0]},
    }
    for name in members[0].static:
        columns.setdefault(name, pd.Series([series.static[name] for series in members]).repeat(lengths).to_numpy())
    return pd.DataFrame(columns)
