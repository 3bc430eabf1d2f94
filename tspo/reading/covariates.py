"""Covariates: their columns, their place on a series' grid, and their future."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tspo.errors import InputError
from tspo.reading.formats.sources import read_table
from tspo.reading.numbers import is_missing, read_numbers
from tspo.reading.options import ReadOptions
from tspo.reading.placement.filling import combine
from tspo.reading.placement.placing import on_clock_of
from tspo.reading.table import Column, Table, cited, counted, listed, quoted
from tspo.reading.tables.kinds import column_kind
from tspo.reading.tables.layouts import joined_ids
from tspo.reading.tables.time_columns import find_time
from tspo.reading.words import ID_NAMES
from tspo.series import limits
from tspo.series.timeseries import Covariate, Floats, TimeSeries
from tspo.series.zones import DAY, NO_TIME, Ints, iso

# The code of a category that the past does not hold, until it has replaced what an earlier future had in its place.
UNSEEN = -1


@dataclass(frozen=True, eq=False)
class Variable:
    """A covariate's column, row by row: numbers, or positions in `categories`."""

    name: str
    values: Floats
    categories: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()


def read_variable(table: Table, column: Column, categorical: bool | None = None) -> Variable:
    """A column of text is categorical, unless the caller knows better."""
    name = column.name or f"column {table.label(column)}"
    if categorical is None:
        categorical = column_kind(column) not in ("number", "empty")
    if categorical:
        codes, cells = pd.factorize(column.text())
        # "None" and "-" are ordinary names for no promotion or no holiday, and so is an empty cell among few names.
        unknown = [cell.upper() in ("NA", "N/A", "NAN", "NULL", "#N/A") for cell in cells]
        if "" in cells and (cells[codes] == "").mean() < 0.5:
            unknown[cells.tolist().index("")] = True
        categories = tuple(sorted(str(cell) for cell, gap in zip(cells, unknown) if not gap))
        numbers = {category: at for at, category in enumerate(categories)}
        return Variable(name, np.array([numbers.get(cell, np.nan) for cell in cells], dtype=float)[codes], categories)
    read = read_numbers(column, table)
    notices = read.notices
    if read.unreadable.any():
        where = cited(column.text()[read.unreadable], table.rows[read.unreadable])
        notices += (f"The covariate {quoted(name)} has a gap where a cell is not a number: {where}.",)
    return Variable(name, read.values, (), notices)


def align(
    variable: Variable, rows: Ints, slots: Ints, length: int, aggregate: str | None
) -> tuple[Covariate, list[str]]:
    """The covariate of a series of `length`, from the table's `rows`, which lie in these `slots`."""
    values = variable.values[rows]
    known = slots[np.isfinite(values) & (slots < length + limits.MAX_HORIZON)]
    how = "last" if variable.categories or aggregate in (None, "last") else "mean"
    result = combine(values, slots, max(length, int(known.max(initial=0)) + 1), how)
    name, notices = quoted(variable.name), []
    if not np.isfinite(result[:length]).any():
        notices.append(f"The covariate {name} has no value beside the series, so it cannot help.")
    if not variable.categories:
        return Covariate(variable.name, result), notices
    seen = np.unique(result[:length][np.isfinite(result[:length])])
    unseen = np.isfinite(result) & ~np.isin(result, seen)
    if unseen.any():
        notices.append(_unseen(variable.name, [variable.categories[int(code)] for code in np.unique(result[unseen])]))
    codes = np.where(np.isfinite(result) & ~unseen, np.searchsorted(seen, result), np.nan)
    return Covariate(variable.name, codes, tuple(variable.categories[int(code)] for code in seen)), notices


def _unseen(name: str, categories: list[str]) -> str:
    names = listed([quoted(category) for category in categories])
    return f"The future of {quoted(name)} holds {names}, which its past does not; it counts as the commonest category."


class Future:
    """A table of future covariates, read once for any number of series."""

    def __init__(self, source: Any, covariates: tuple[Covariate, ...], options: ReadOptions) -> None:
        if not covariates:
            raise InputError("Future values were given, but the series has no covariates. Name them with --covariates.")
        table = read_table(source, ReadOptions(date_format=options.date_format))
        self.columns = {it.name: found[0] for it in covariates if (found := table.matching(it.name))}
        if not self.columns:
            names = listed([quoted(covariate.name) for covariate in covariates])
            raise InputError(
                f"--future has none of the covariates {names}. Its columns are {table.labels(table.columns)}."
            )
        ids = _optional(table, options.id_column) or [it for it in table.columns if it.is_called(ID_NAMES)][:1]
        time_column = options.time_column if _optional(table, options.time_column) else None
        taken = [*ids, *self.columns.values()]
        time = find_time(table, ReadOptions(time_column=time_column, date_format=options.date_format), taken)
        self.table, self.dates = table, time.dates if time else None
        self.free = [it for it in table.columns if it not in taken and not (time and it in time.columns)]
        self.groups = _groups(ids) if ids else None
        self.variables: dict[tuple[str, bool], Variable] = {}
        if time and (bad := time.dates.wall == NO_TIME).any():
            where = cited(time.columns[0].text()[bad], table.rows[bad])
            raise InputError(f"In --future, {where} is not a date. Correct it, or give --date-format.")

    def rows_of(self, series: TimeSeries) -> Ints:
        """The rows with the series' id; all rows if the table has no ids."""
        if self.groups is None and series.id is not None:
            ids = [column for column in self.free[:20] if (column.text() == series.id).any()]
            self.groups = _groups(ids[:1]) if ids else None
            self.free = [it for it in self.free if column_kind(it) == "text"]
        if self.groups is None or (series.id is None and len(self.groups) == 1):
            return np.arange(len(self.table.rows))
        if series.id is None:
            raise InputError("--future holds several ids, but the series has none. Keep only its rows.")
        return self.groups.get(series.id, self.groups.get(series.id.rpartition("/")[0], np.arange(0)))

    def attach(self, series: TimeSeries) -> TimeSeries:
        """The series with these future values in place of any that it had at the same steps."""
        rows, length = self.rows_of(series), len(series)
        if not len(rows):
            raise InputError(f"--future has no rows for {quoted(series.id or series.name)}. Add them.")
        slots, notices = self._slots(series, rows)
        covariates = []
        for covariate in series.covariates:
            name = quoted(covariate.name)
            if covariate.name not in self.columns:
                notices.append(f"--future has no column {name}, so only the past of that covariate is used.")
                covariates.append(covariate)
                continue
            cells = self._values(covariate, rows, notices)
            future = combine(cells, slots - length, int(slots.max()) + 1 - length, "last")
            values = np.pad(
                covariate.values, (0, max(length + len(future) - len(covariate.values), 0)), constant_values=np.nan
            )
            np.copyto(values[length : length + len(future)], future, where=np.isfinite(future))
            if gaps := int(np.isnan(values[length:]).sum()):
                notices.append(f"The future of {name} is unknown at {counted(gaps, 'step')} before its last row.")
            if covariate.categories:
                values[values == UNSEEN] = np.nan
            covariates.append(replace(covariate, values=values))
        return replace(series, covariates=tuple(covariates), notices=tuple(dict.fromkeys((*series.notices, *notices))))

    def _values(self, covariate: Covariate, rows: Ints, notices: list[str]) -> Floats:
        column = self.columns[covariate.name]
        if covariate.categories:
            cells, codes = column.text()[rows], {name: at for at, name in enumerate(covariate.categories)}
            if unseen := sorted({cell for cell in cells if cell not in codes and not is_missing(cell)}):
                notices.append(_unseen(covariate.name, unseen))
            codes |= dict.fromkeys(unseen, UNSEEN)
            return np.array([codes.get(cell, np.nan) for cell in cells], dtype=float)
        if (covariate.name, False) not in self.variables:
            self.variables[covariate.name, False] = read_variable(self.table, column, categorical=False)
        variable = self.variables[covariate.name, False]
        notices += variable.notices
        return variable.values[rows]

    def _slots(self, series: TimeSeries, rows: Ints) -> tuple[Ints, list[str]]:
        grid, length, numbers = series.grid, len(series), self.table.rows[rows]
        if self.dates is None or self.dates.counts or grid.clock == "none":
            order = np.arange(len(rows)) if self.dates is None else self.dates.wall[rows].argsort().argsort()
            notice = "--future has no dates, so its rows were taken for the steps that follow the series."
            return length + order, [notice] if grid.frequency else []
        dates, following = self.dates[rows], grid.labels(length, length + 1)[0]
        stamps = on_clock_of(grid, dates)
        slots = grid.nearest(stamps)
        daily = grid.clock == "months" or (grid.clock == "wall" and grid.step >= DAY)
        off = (grid.stamps(slots) // DAY != stamps // DAY) if daily else grid.stamps(slots) != stamps
        # Rows for the days or hours that the series leaves out do no harm.
        spare = off & bool(grid.weekdays or grid.session) & (not off.all())
        if (wrong := off & ~spare & (slots >= length)).any():
            raise InputError(
                f"In --future, {iso(dates.wall[wrong][0])} in row {numbers[wrong][0]} does not line up with the "
                f"series, which continues at {following} in steps of {grid.frequency}. Give one row for each step."
            )
        slots = np.where(off | (slots >= length + limits.MAX_HORIZON), -1, slots)
        ahead = np.flatnonzero(slots >= length)
        if not len(ahead):
            raise InputError(
                f"--future has no row for the steps after the series, which start at {following}. Add them."
            )
        if len(again := ahead[pd.Series(slots[ahead]).duplicated().to_numpy()]):
            raise InputError(
                f"In --future, {iso(dates.wall[again[0]])} comes again in row {numbers[again[0]]}. "
                "Keep one row for each step and series."
            )
        return slots, []


def _optional(table: Table, wanted: Any) -> list[Column]:
    """The columns that an option names in the main table, if this table has them by name too."""
    try:
        return [] if isinstance(wanted, int) or str(wanted).isdecimal() else table.select(wanted, "")
    except InputError:
        return []


def _groups(columns: list[Column]) -> dict[str, Ints]:
    return group_rows(joined_ids(columns))


def group_rows(ids: Any) -> dict[str, Ints]:
    """The rows of each id, in the order in which the ids first appear."""
    codes, names = pd.factorize(ids)
    return dict(zip(map(str, names), np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum())))
