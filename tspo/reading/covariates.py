"""Covariates are read from their columns, placed on a series' grid, and continued by a table of future values."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tspo.errors import InputError
from tspo.reading.formats.sources import read_table
from tspo.reading.ids import group_rows, id_key
from tspo.reading.numbers import is_missing, read_numbers
from tspo.reading.options import ReadOptions
from tspo.reading.placement.clocks import on_clock_of
from tspo.reading.placement.filling import combine, position_label
from tspo.reading.table import Column, Dates, Table, cited, counted, listed, quoted
from tspo.reading.tables.kinds import column_kind
from tspo.reading.tables.layouts import joined_ids
from tspo.reading.tables.time_columns import find_time
from tspo.reading.words import ID_NAMES
from tspo.series import limits
from tspo.series.timeseries import Covariate, Floats, TimeSeries
from tspo.series.zones import DAY, NO_TIME, Ints, iso

# A category that the past does not hold ends as a gap, but must first replace the earlier value under this code.
_UNSEEN = -1


def read_covariate(table: Table, column: Column, notices: list[str], is_numeric: bool = False) -> Covariate:
    """Read a value for each row of the table. A column of text gives categories, unless it is known to be numeric."""
    name = column.name or f"column {table.label(column)}"
    if not is_numeric and column_kind(column) not in ("number", "empty"):
        codes, cells = pd.factorize(column.text)
        # "None" and "-" are ordinary names for no promotion or no holiday, and so is an empty cell among few names.
        unknown = [cell.upper() in ("NA", "N/A", "NAN", "NULL", "#N/A") for cell in cells]
        if "" in cells and (cells[codes] == "").mean() < 0.5:
            unknown[cells.tolist().index("")] = True
        categories = tuple(sorted(str(cell) for cell, gap in zip(cells, unknown) if not gap))
        numbers = {category: at for at, category in enumerate(categories)}
        return Covariate(name, np.array([numbers.get(cell, np.nan) for cell in cells], dtype=float)[codes], categories)
    read = read_numbers(column, table)
    notices += read.notices
    if read.unreadable.any():
        where = cited(column.text[read.unreadable], table.rows[read.unreadable])
        notices.append(f"The covariate {quoted(name)} has a gap where a cell is not a number: {where}.")
    return Covariate(name, read.values)


def align(
    variable: Covariate, rows: Ints, slots: Ints, length: int, aggregate: str | None, notices: list[str]
) -> Covariate:
    """Place the values in the table's `rows` at these `slots` of a series that has `length` steps."""
    values = variable.values[rows]
    known = slots[np.isfinite(values) & (slots < length + limits.MAX_HORIZON)]
    how = "last" if variable.categories or aggregate in (None, "last") else "mean"
    result = combine(values, slots, max(length, int(known.max(initial=0)) + 1), how)
    if not np.isfinite(result[:length]).any():
        notices.append(f"The covariate {quoted(variable.name)} has no value beside the series, so it cannot help.")
    if not variable.categories:
        return Covariate(variable.name, result)
    seen = np.unique(result[:length][np.isfinite(result[:length])])
    unseen = np.isfinite(result) & ~np.isin(result, seen)
    if unseen.any():
        notices.append(_unseen(variable.name, [variable.categories[int(code)] for code in np.unique(result[unseen])]))
    codes = np.where(np.isfinite(result) & ~unseen, np.searchsorted(seen, result), np.nan)
    return Covariate(variable.name, codes, tuple(variable.categories[int(code)] for code in seen))


def padded(values: Floats, length: int) -> Floats:
    return np.append(values, np.full(length - len(values), np.nan))


def _unseen(name: str, categories: list[str]) -> str:
    names = listed([quoted(category) for category in categories])
    return f"The future of {quoted(name)} holds {names}, which its past does not; it counts as the commonest category."


class Future:
    """A table of future covariates is read once, and attached to any number of series `like` the given one."""

    def __init__(self, source: Any, like: TimeSeries, options: ReadOptions) -> None:
        if not like.covariates:
            raise InputError("Future values were given, but the series has no covariates. Name them with --covariates.")
        own = ReadOptions(date_format=options.date_format, stamps=options.stamps, numbered=like.grid.numbered)
        self.table = table = read_table(source, own)
        self.columns = {it.name: found[0] for it in like.covariates if (found := table.matching(it.name))}
        if not self.columns:
            names, present = listed([quoted(it.name) for it in like.covariates]), table.labels(table.columns)
            raise InputError(f"--future has none of the covariates {names}. Its columns are {present}.")
        ids = _optional(table, options.id_column) or [it for it in table.columns if it.is_called(ID_NAMES)][:1]
        if _optional(table, options.time_column):
            own = replace(own, time_column=options.time_column)
        taken = [*ids, *self.columns.values()]
        self.dates = time = find_time(table, own, taken)
        if time and (bad := time.wall == NO_TIME).any():
            where = cited(time.columns[0].text[bad], table.rows[bad])
            raise InputError(f"In --future, {where} is not a date. Correct it, or give --date-format.")
        self.free = table.without([*taken, *(time.columns if time else ())])
        self.groups = group_rows(joined_ids(ids)) if ids else None
        self.numbers: dict[Column, tuple[Floats, list[str]]] = {}

    def attach(self, series: TimeSeries) -> TimeSeries:
        """Return the series with these future values. It keeps its own at the steps for which the table has none."""
        rows, length = self._rows_of(series), len(series)
        if not len(rows):
            raise InputError(f"--future has no rows for {quoted(series.id or series.name)}. Add them.")
        # What was said about an earlier table no longer holds.
        notices = [notice for notice in series.notices if not notice.startswith("--future ")]
        steps = self._positions(series, rows, notices) - length
        covariates = []
        for covariate in series.covariates:
            name, given = quoted(covariate.name), np.empty(0)
            if covariate.name in self.columns:
                given = combine(self._values(covariate, rows, notices), steps, int(steps.max()) + 1, "last")
            elif len(covariate.values) == length:
                notices.append(f"--future has no column {name}, so only the past of that covariate is used.")
            size = max(len(given), len(covariate.values) - length)
            new, earlier = padded(given, size), padded(covariate.values[length:], size)
            merged = np.where(np.isnan(new), earlier, new)
            if len(kept := np.flatnonzero(np.isnan(new) & np.isfinite(earlier))):
                notices.append(
                    f"--future has no value of {name} for {counted(len(kept), 'step')}, first for "
                    f"{position_label(series.grid, length + int(kept[0]))}, so those given earlier are used there."
                )
            if gaps := int(np.isnan(merged[: len(given)]).sum()):
                notices.append(f"--future leaves {name} unknown at {counted(gaps, 'step')} before its last row.")
            if covariate.categories:
                merged[merged == _UNSEEN] = np.nan
            covariates.append(replace(covariate, values=np.append(covariate.values[:length], merged)))
        return replace(series, covariates=tuple(covariates), notices=tuple(dict.fromkeys(notices)))

    def _rows_of(self, series: TimeSeries) -> Ints:
        """Return the rows with the series' id, or all rows if the table has no ids."""
        if self.groups is None and series.id is not None:
            ids = [column for column in self.free[:20] if (column.text == series.id).any()]
            self.groups = group_rows(ids[0].text) if ids else None
            self.free = [it for it in self.free if column_kind(it) == "text"]
        if self.groups is None or (series.id is None and len(self.groups) == 1):
            return np.arange(len(self.table.rows))
        if series.id is None:
            raise InputError("--future holds several ids, but the series has none. Keep only its rows.")
        # With several value columns, an id ends with the column's name, which the future does not repeat.
        for id_ in (series.id, series.id.rpartition("/")[0]):
            if id_ in self.groups:
                return self.groups[id_]
        return next((rows for id_, rows in self.groups.items() if id_key(id_) == id_key(series.id)), np.arange(0))

    def _values(self, covariate: Covariate, rows: Ints, notices: list[str]) -> Floats:
        column = self.columns[covariate.name]
        if not covariate.categories:
            if column not in self.numbers:
                remarks: list[str] = []
                self.numbers[column] = read_covariate(self.table, column, remarks, is_numeric=True).values, remarks
            values, remarks = self.numbers[column]
            notices += remarks
            return values[rows]
        cells, codes = column.text[rows], {name: at for at, name in enumerate(covariate.categories)}
        if unseen := sorted({cell for cell in cells if cell not in codes and not is_missing(cell)}):
            notices.append(_unseen(covariate.name, unseen))
        codes |= dict.fromkeys(unseen, _UNSEEN)
        return np.array([codes.get(cell, np.nan) for cell in cells], dtype=float)

    def _positions(self, series: TimeSeries, rows: Ints, notices: list[str]) -> Ints:
        """Place the rows on the series' grid by their dates, or by their step numbers, or else in their order."""
        grid, dates = series.grid, None if self.dates is None else self.dates[rows]
        if dates and grid.frequency and not dates.counts:
            return _by_date(series, dates, self.table.rows[rows])
        # Numbers that never pass the series' end are a count of the table's own, such as 1 for the first step ahead.
        if dates and grid.numbered and dates.numbered and dates.wall.max() >= grid.shifted(len(series)).origin:
            return _by_number(series, dates.wall, self.table.rows[rows])
        if grid.frequency or grid.numbered or dates:
            notices.append("--future cannot be lined up with the series by time, so its rows are the next steps.")
        return len(series) + (dates.wall.argsort().argsort() if dates else np.arange(len(rows)))


def _by_number(series: TimeSeries, numbers: Ints, rows: Ints) -> Ints:
    positions = (numbers - series.grid.origin) // series.grid.step
    order = numbers.argsort(kind="stable")
    ahead = order[positions[order] >= len(series)]
    found, wanted = numbers[ahead], series.grid.stamps(len(series) + np.arange(len(ahead)))
    if len(wrong := np.flatnonzero(found != wanted)):
        raise InputError(
            f"In --future, row {rows[ahead[wrong[0]]]} is for step {found[wrong[0]]}, but the series "
            f"continues with {wanted[wrong[0]]}. Give one row for each step."
        )
    return positions


def _by_date(series: TimeSeries, dates: Dates, rows: Ints) -> Ints:
    grid, length = series.grid, len(series)
    stamps, following = on_clock_of(grid, dates), position_label(grid, length)
    slots = grid.nearest(stamps)
    daily = grid.clock == "months" or (grid.clock == "wall" and grid.step >= DAY)
    off = (grid.stamps(slots) // DAY != stamps // DAY) if daily else grid.stamps(slots) != stamps
    # Rows for the days or hours that the series leaves out do no harm.
    spare = off & bool(grid.weekdays or grid.session) & (not off.all())
    if (wrong := off & ~spare & (slots >= length)).any():
        raise InputError(
            f"In --future, {iso(dates.wall[wrong][0])} in row {rows[wrong][0]} does not line up with the "
            f"series, which continues at {following} in steps of {grid.frequency}. Give one row for each step."
        )
    slots = np.where(off | (slots >= length + limits.MAX_HORIZON), -1, slots)
    ahead = np.flatnonzero(slots >= length)
    if not len(ahead):
        raise InputError(f"--future has no row for the steps after the series, which start at {following}. Add them.")
    if len(again := ahead[pd.Series(slots[ahead]).duplicated().to_numpy()]):
        raise InputError(
            f"In --future, {iso(dates.wall[again[0]])} comes again in row {rows[again[0]]}. "
            "Keep one row for each step and series."
        )
    return slots


def _optional(table: Table, wanted: Any) -> list[Column]:
    """Return the columns that an option names in the main table, if this table has them by name too."""
    try:
        return [] if isinstance(wanted, int) or str(wanted).isdecimal() else table.select(wanted, "")
    except InputError:
        return []
