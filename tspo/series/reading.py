"""Files, frames and sequences as series."""

import sys
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from tspo.errors import InputError
from tspo.series.grid import BUSINESS_DAYS, Grid, month_of, weekday
from tspo.series.options import ReadOptions
from tspo.series.timeseries import Collection, TimeSeries, require_observations
from tspo.series.zones import DAY


def read_collection(source: Any, options: ReadOptions | None = None) -> Collection:
    """Read every series in `source`."""
    options = options or ReadOptions()
    if isinstance(source, TimeSeries):
        return Collection((source,))
    if isinstance(source, str | PathLike):
        try:
            source = pd.read_csv(sys.stdin if source == "-" else source, float_precision="round_trip")
        except OSError as error:
            raise InputError(f"Cannot read {source}: {error.strerror}. Check the path.") from None
    if isinstance(source, pd.DataFrame):
        if source.shape[1] > 1:
            source = source.set_index(options.time_column or source.columns[0])
            source.index = pd.to_datetime(source.index)
        name = options.value_column or source.columns[0]
        if name not in source.columns:
            raise InputError(f"--value-column {name!r} is not a column. The columns are {list(source.columns)}.")
        source = source[name]
    series = pd.Series(source, dtype=float)
    require_observations(int(np.isfinite(series).sum()))
    grid, positions = Grid(), np.arange(len(series))
    if isinstance(series.index, pd.DatetimeIndex):
        stamps = series.index.to_numpy().astype("M8[us]").view(np.int64)
        origin, step = int(stamps[0]), int(np.diff(stamps).min())
        grid = Grid("wall", origin, step, weekdays=BUSINESS_DAYS if step == DAY and weekday(stamps).max() < 5 else ())
        if step >= 28 * DAY:
            months = int(np.diff(month_of(stamps)).min())
            grid = Grid("months", origin, months, month_days=(int(series.index.day.max()),))
        positions = grid.nearest(stamps)
    values = np.full(positions[-1] + 1, np.nan)
    values[positions] = series
    first, last = np.flatnonzero(np.isfinite(values))[[0, -1]]
    return Collection((TimeSeries(values[first : last + 1], grid.shifted(first), str(series.name or "y")),))


def read_series(source: Any, **options: Any) -> pd.Series:
    """Read `source` as tspo would for a forecast."""
    series = read_collection(source, ReadOptions(**options)).series[0]
    result = pd.Series(series.values.copy(), series.grid.index(0, len(series)), name=series.name)
    result.attrs["notices"] = list(series.notices)
    return result


def with_future(series: TimeSeries, future: Any) -> TimeSeries:
    """Attach the future values of the series' covariates."""
    raise InputError("--future needs --covariates to say which of its columns to use.")
