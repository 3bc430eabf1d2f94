"""Covariates are read from their columns, placed on a series' grid, and continued by a table of future values."""

from collections.abc import Mapping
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
from tspo.series.fragments import overlaid, recoded, window
from tspo.series.timeseries import Covariate, Floats, Series, TimeSeries
from tspo.series.zones import DAY, NO_TIME, Ints, iso

# The stored categories of each column by its name. A column of numbers has none.
Kinds = Mapping[str, tuple[str, ...]]
# A future that stays this many times below anything that the past has seen is likely to be in another unit.
_FAR_BELOW = 5
# Fewer values than this show no range.
_TELLING_PAST = 5


def read_covariate(table: Table, column: Column, notices: list[str], known: tuple[str, ...] | None = None) -> Covariate:
    """Read a value for each row. Text gives categories, unless the `known` ones tell what the column holds."""
    name = column.name or f"column {table.label(column)}"
    if known or (known is None and column_kind(column) not in ("number", "empty")):
        codes, cells = pd.factorize(column.text)
        # "None" and "-" are ordinary names for no promotion or no holiday, and so is an empty cell among few names.
        unknown = [cell.upper() in ("NA", "N/A", "NAN", "NULL", "#N/A") for cell in cells]
        if "" in cells and ("" not in known if known else (cells[codes] == "").mean() < 0.5):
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


def align(variable: Covariate, rows: Ints, slots: Ints, length: int, aggregate: str | None) -> Covariate:
    """Place the values in the table's `rows` at these `slots` of a series that has `length` steps."""
    values = variable.values[rows]
    known = slots[np.isfinite(values) & (slots < length + limits.MAX_HORIZON)]
    how = "last" if variable.categories or aggregate in (None, "last") else "mean"
    return replace(variable, values=combine(values, slots, max(length, int(known.max(initial=0)) + 1), how))


def checked(series: TimeSeries) -> TimeSeries:
    """Keep only the categories that the past holds, and say where a covariate's future is unlike its past."""
    covariates, notices = [], []
    for each in series.covariates:
        past, future = (part[np.isfinite(part)] for part in np.split(each.values, [len(series)]))
        name = quoted(each.name)
        if not len(past):
            notices.append(f"The covariate {name} has no value beside the series, so it cannot help.")
        if each.categories:
            if unseen := [quoted(each.categories[int(code)]) for code in np.setdiff1d(future, past)]:
                remark = "which its past does not; it counts as the commonest category"
                notices.append(f"The future of {name} holds {listed(unseen)}, {remark}.")
            each = recoded(each, tuple(each.categories[int(code)] for code in np.unique(past)))
        elif len(past) >= _TELLING_PAST and len(future) and (side := _far_side(past, future)):
            notices.append(
                f"The future of {name} lies far {side} its past. Check its unit: the forecast takes it as it stands."
            )
        covariates.append(each)
    if not covariates:
        return series
    return replace(series, covariates=tuple(covariates), notices=tuple(dict.fromkeys([*series.notices, *notices])))


def _far_side(past: Floats, future: Floats) -> str | None:
    """Tell on which side the future lies far outside the past, if it does."""
    low, high = past.min(), past.max()
    # What has hardly varied may well move by a tenth, and what was always zero may become one.
    span = max(high - low, abs(high) / 10) or 1.0
    if future.max() > high + span:
        return "above"
    if future.min() < low - span or 0 < _FAR_BELOW * future.min() < low > high / _FAR_BELOW:
        return "below"
    # Sunshine in too large a unit stays within a range that starts at zero, but no earlier stretch was so faint.
    peaks = np.maximum.reduceat(np.abs(past), np.arange(0, len(past), len(future)))
    faintest = peaks[peaks > 0].min() if peaks.any() else 0.0
    return "below" if 0 < _FAR_BELOW * np.abs(future).max() < faintest else None


class Future:
    """A table of future covariates is read once, and attached to any number of series `like` the given one."""

    def __init__(self, source: Any, like: TimeSeries, options: ReadOptions) -> None:
        if not like.covariates:
            raise InputError("Future values were given, but the series has no covariates. Name them with --covariates.")
        own = ReadOptions(date_format=options.date_format, stamps=options.stamps, numbered=like.grid.numbered)
        own = replace(own, date_order=options.date_order, year_start=options.year_start)
        self.table = table = read_table(source, own)
        self.columns = {it.name: found[0] for it in like.covariates if (found := table.matching(it.name))}
        if not self.columns:
            names, present = listed([quoted(it.name) for it in like.covariates]), table.labels(table.columns)
            raise InputError(f"--future has none of the covariates {names}. Its columns are {present}.")
        ids = _named(table, options.id_column) or [it for it in table.columns if it.is_called(ID_NAMES)][:1]
        if table.has_names(options.time_column):
            own = replace(own, time_column=options.time_column)
        taken = [*ids, *self.columns.values()]
        self.dates = time = find_time(table, own, taken)
        if time and (bad := time.wall == NO_TIME).any():
            where = cited(time.columns[0].text[bad], table.rows[bad])
            raise InputError(f"In --future, {where} is not a date. Correct it, or give --date-format.")
        self.free = table.without([*taken, *(time.columns if time else ())])
        self.groups = group_rows(joined_ids(ids)) if ids else None
        self.numbers: dict[Column, tuple[Floats, list[str]]] = {}

    def attach(self, series: Series) -> Series:
        """Return the series with these future values. It keeps its own at the steps for which the table has none."""
        rows, length = self._rows_of(series), len(series)
        if not len(rows):
            raise InputError(f"--future has no rows for {quoted(series.id or series.name)}. Add them.")
        # What was said about an earlier table no longer holds.
        notices = [notice for notice in series.notices if not notice.startswith(("--future ", "The future of "))]
        steps = self._positions(series, rows, notices) - length
        covariates = []
        for covariate in series.covariates:
            name, given = quoted(covariate.name), replace(covariate, values=np.empty(0))
            if covariate.name in self.columns:
                given = self._variable(covariate, rows, notices)
                given = replace(given, values=combine(given.values, steps, int(steps.max()) + 1, "last"))
            elif len(covariate.values) == length:
                notices.append(f"--future has no column {name}, so only the past of that covariate is used.")
            merged = overlaid(replace(given, values=window(given.values, -length, len(given.values))), covariate)
            ahead = merged.values[length:]
            if len(kept := np.flatnonzero(np.isnan(window(given.values, 0, len(ahead))) & np.isfinite(ahead))):
                notices.append(
                    f"--future has no value of {name} for {counted(len(kept), 'step')}, first for "
                    f"{position_label(series.grid, length + int(kept[0]))}, so those given earlier are used there."
                )
            if gaps := int(np.isnan(ahead[: len(given.values)]).sum()):
                notices.append(f"--future leaves {name} unknown at {counted(gaps, 'step')} before its last row.")
            covariates.append(merged)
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

    def _variable(self, covariate: Covariate, rows: Ints, notices: list[str]) -> Covariate:
        """Read the covariate's column at these rows."""
        column = self.columns[covariate.name]
        if not covariate.categories:
            if column not in self.numbers:
                remarks: list[str] = []
                self.numbers[column] = read_covariate(self.table, column, remarks, ()).values, remarks
            values, remarks = self.numbers[column]
            notices += remarks
            return Covariate(covariate.name, values[rows])
        cells = column.text[rows]
        names = sorted({str(cell) for cell in cells if cell in covariate.categories or not is_missing(cell)})
        codes = {name: at for at, name in enumerate(names)}
        return Covariate(covariate.name, np.array([codes.get(cell, np.nan) for cell in cells]), tuple(names))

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


def _named(table: Table, wanted: Any) -> list[Column]:
    """Return the columns that an option names in the main table, if this table has them by name too."""
    return table.select(wanted, "") if table.has_names(wanted) else []
