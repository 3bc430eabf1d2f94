"""Objects of pandas and Polars, arrays and sequences become tables. The caller's data is never changed."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from tspo.errors import InputError
from tspo.reading.dates.numeric import read_numeric_dates
from tspo.reading.table import Cells, Column, Dates, Table, as_cell, as_cells
from tspo.reading.tables.kinds import column_kind
from tspo.series.grid import BUSINESS_DAYS, Grid
from tspo.series.limits import check_shape
from tspo.series.zones import DAY, NO_TIME, zone_name

# Under this key `read_series` records the grid and the columns' roles, so that its result reads back unchanged.
ATTRIBUTE = "tspo"
# An index of larger numbers may hold dates such as 202401, and hardly row numbers.
_COMPACT_DATES = 190_000


def from_object(source: Any, numbered: bool = False) -> Table:
    if type(source).__module__.partition(".")[0] == "polars":
        source = _from_polars(source)
    elif not isinstance(source, pd.Series | pd.DataFrame):
        source = _from_sequence(source)
    frame = source.to_frame(name="y" if source.name is None else source.name) if source.ndim == 1 else source
    check_shape(*frame.shape)
    columns = [Column(_name(name), _cells(frame.iloc[:, at])) for at, name in enumerate(frame.columns)]
    levels = [level for at in range(frame.index.nlevels) if (level := _index_level(frame.index, at, numbered))]
    declared = source.attrs.get(ATTRIBUTE, {})
    numbering = _numbering(frame.index)
    table = Table((*columns, *levels), np.arange(1, len(frame) + 1), from_file=False, numbering=numbering)
    values = columns if source.ndim == 1 else table.matching(declared["value"]) if declared else []
    grid = Grid.from_plain(declared["grid"]) if declared else None
    if isinstance(getattr(frame.index, "freq", None), pd.offsets.BusinessDay):
        grid = grid or Grid("wall", 0, DAY, weekdays=BUSINESS_DAYS)
    time = next((level for level in levels if isinstance(level.cells, Dates)), None)
    covariates = tuple(name for name in declared.get("covariates", ()) if table.matching(name))
    return replace(table, time=time, value=values[0] if values else None, grid=grid, covariates=covariates)


def _name(name: object) -> str:
    return " ".join(map(as_cell, name)).strip() if isinstance(name, tuple) else str(as_cell(name))


def _numbering(index: pd.Index) -> Grid | None:
    """Return the grid of an index that rises in equal steps. One with holes is what a filter left of row numbers."""
    if index.dtype.kind not in "iu" or index.hasnans or not len(index):
        return None
    first, step = int(index[0]), int(index[1]) - int(index[0]) if len(index) > 1 else 1
    is_regular = step > 0 and (np.diff(index) == step).all()
    return Grid(origin=first, step=step, numbered=True) if is_regular and (first, step) != (0, 1) else None


def _index_level(index: pd.Index, at: int, numbered: bool) -> Column | None:
    """Make a column of a level of the index, unless it only numbers the rows."""
    level = index.get_level_values(at)
    if isinstance(level, pd.RangeIndex) and level.name is None:
        return None
    column = Column(_name(level.name), _cells(pd.Series(level)))
    if level.name is not None or column_kind(column) == "date":
        return column
    if index.nlevels > 1:
        return replace(column, name="unique_id") if at == 0 else column
    if column_kind(column) != "number":
        return column
    if level.dtype.kind in "iu" and len(level) and level.min() > _COMPACT_DATES and not _numbering(level):
        is_dated = not numbered and read_numeric_dates(column, level.to_numpy(dtype=np.float64), named=False)
        return replace(column, name="date") if is_dated else None
    years = level.dtype.kind in "iuf" and len(level) > 0 and level.min() >= 1800 and level.max() <= 2100
    return replace(column, name="year") if years and level.is_unique and not numbered else None


def _cells(column: pd.Series) -> Cells | Dates:
    if isinstance(column.dtype, pd.PeriodDtype):
        months = column.dtype.name.startswith(("period[M", "period[Q", "period[Y", "period[A"))
        days = column.dt.asfreq("D" if months else "us", "start").array.asi8  # type: ignore[attr-defined,unused-ignore]
        return Dates(np.where(column.isna(), NO_TIME, days * DAY if months else days))
    if column.dtype == object and len(given := column.dropna()):
        zones = {getattr(cell, "tzinfo", None) for cell in given}
        if len(zones) == 1 and None not in zones and isinstance(given.iloc[0], datetime):
            column = pd.to_datetime(column, utc=True).dt.tz_convert(zones.pop())
    if column.dtype.kind == "M":
        return _dates(pd.DatetimeIndex(column))
    if column.dtype.kind == "c":
        raise InputError("The series holds complex numbers. Pass their real part or their magnitude.")
    if column.dtype.kind in "iu" and not column.hasnans:
        return column.to_numpy(dtype=np.int64 if column.dtype.kind == "i" else np.uint64)
    if column.dtype.kind in "iufb":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    return as_cells(column.astype(object).tolist())


def _dates(index: pd.DatetimeIndex) -> Dates:
    wall = index.tz_localize(None).to_numpy().astype("M8[us]").view(np.int64)
    if index.tz is None or index.isna().all():
        return Dates(wall)
    utc = index.tz_convert("UTC").tz_localize(None).to_numpy().astype("M8[us]").view(np.int64)
    return Dates(wall, wall - utc, zone_name(index.tz, index.max()))


def _from_polars(source: Any) -> pd.Series | pd.DataFrame:
    """Convert column by column through numpy, because Polars' own conversion needs pyarrow."""
    if hasattr(source, "collect"):
        source = source.collect()
    if hasattr(source, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in source.get_columns()})
    native = source.dtype.is_float() or source.dtype.is_integer() or str(source.dtype).startswith("Date")
    values = source.to_numpy() if native else np.fromiter(source.to_list(), dtype=object, count=len(source))
    series = pd.Series(values, name=source.name or None)
    zone = getattr(source.dtype, "time_zone", None)
    return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series


def _from_sequence(source: Any) -> pd.Series | pd.DataFrame:
    if isinstance(source, bytes) or not isinstance(source, Iterable) or isinstance(source, set | frozenset):
        raise InputError(
            f"A series is a path, a pandas or Polars object, or a sequence of numbers; got {type(source).__name__}."
        )
    try:
        if isinstance(source, Mapping):
            return pd.DataFrame(source) if any(np.ndim(it) for it in source.values()) else pd.Series(source)
        if isinstance(source, np.ndarray):
            if source.ndim == 1 or (source.ndim == 2 and 1 in source.shape):
                return pd.Series(source.ravel())
            return pd.DataFrame(source).rename(columns=lambda _: "") if source.ndim else pd.Series([source.item()])
        items = list(source)
        if items and isinstance(items[0], Mapping):
            return pd.DataFrame(items)
        if items and np.ndim(items[0]):
            return pd.DataFrame(items).rename(columns=lambda _: "")
        return pd.Series(items, dtype=None if items else float)
    except (ValueError, TypeError) as error:
        raise InputError(f"The data is neither a sequence of numbers nor a table ({error}).") from None
