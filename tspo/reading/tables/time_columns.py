"""The columns that hold a table's time are found, and give each row its timestamp."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from tspo.errors import InputError
from tspo.reading.dates.fields import with_clock
from tspo.reading.dates.fiscal import named_year, of_parts
from tspo.reading.dates.numeric import read_numeric_dates
from tspo.reading.dates.text import read_dates
from tspo.reading.numbers import numbers_in, plain_floats
from tspo.reading.options import ReadOptions
from tspo.reading.placement.inference import infer
from tspo.reading.placement.placing import FEW_STAMPS
from tspo.reading.table import Column, Dates, Table, Typed, noting, quoted
from tspo.reading.tables.intervals import with_ends, with_hours, with_periods
from tspo.reading.tables.kinds import column_kind, counts_rows
from tspo.reading.tables.part_columns import (
    clock_beside,
    is_clock,
    is_fiscal_years,
    named_parts,
    names_an_end,
    naming_of,
    read_part,
    with_worded_parts,
)
from tspo.reading.words import STEP_NAMES, date_part, fold, names_time
from tspo.series.timeseries import Floats
from tspo.series.zones import DAY, NO_TIME

# Columns without names may follow a year as these fields, if their numbers keep within these ranges.
_UNNAMED_PARTS = (("month", 1, 12), ("day", 1, 31), ("hour", 0, 24), ("minute", 0, 59))
UNREADABLE = (
    "Give its form with --date-format (such as '%d/%m/%Y'), write its dates like 2024-01-31, or remove the column and "
    "put the oldest row first."
)


def find_time(table: Table, options: ReadOptions, taken: list[Column]) -> Dates | None:
    """Find the table's time, if it has one, among the columns that are not `taken` for something else."""
    time = _find(table, options, table.without(taken))
    return None if time is None else with_ends(time, options.stamps)


def _find(table: Table, options: ReadOptions, free: list[Column]) -> Dates | None:
    # In a table that was turned, --time-column has chosen the block of columns.
    if options.time_column is not None and not table.turned:
        return _chosen(table, table.select(options.time_column, "--time-column"), free, options)
    if table.time:
        return _single(table, table.time, [], options)
    dated = [column for column in free if column_kind(column, options.date_format) == "date"]
    dated = [column for column in dated if not is_clock(column)]
    named = [column for column in free if any(map(names_time, column.names)) or column.is_called(STEP_NAMES)]
    alone = len(table.columns) == 1
    if options.date_format and not alone:
        dated = dated or named[:1] or free[:1]
    variety = {column: len(set(column.sample)) for column in dated}
    dated = [column for column in dated if variety[column] >= 0.8 * max(variety.values())]
    # With --stamps end, a column of ends goes before one of starts.
    dated.sort(key=lambda it: (it.name != "ds", not (options.stamps == "end" and names_an_end(it)), it not in named))
    parts = _from_parts(table, _parts_in(free), free, options)
    if parts and dated and dated[0] is parts.columns[0] and is_fiscal_years(dated[0]):
        return parts
    if dated and variety[dated[0]] > 1 and (time := _single(table, dated[0], free, options)):
        notice = f"The time was taken from column {table.label(dated[0])}; --time-column chooses another."
        return noting(time, notice) if len(dated) > 1 else time
    if alone and not dated:
        return None
    numeric = [it for it in named if it not in dated and (date_part(it.name) in (None, "year") or not parts)]
    # "Data" is the date in several languages, but in English it names the values.
    numeric = [it for it in numeric if fold(it.name) != "data" or it is table.columns[0]]
    times = [parts, *(_single(table, column, free, options) for column in numeric[:5])]
    if dated and all(time is None or len(pd.unique(time.wall)) == 1 for time in times):
        times.insert(0, _single(table, dated[0], free, options))
    if found := [time for time in times if time]:
        return max(found, key=lambda time: (not time.counts, len(pd.unique(time.wall))))
    for column in named:
        has_digits = sum(len(re.findall(r"\d", cell)) >= 5 for cell in column.sample) * 2 > len(column.sample)
        if has_digits and (column_kind(column) != "number" or options.date_format):
            raise _unreadable(table, column, options)
    return _by_content(table, free, options)


def _parts_in(columns: list[Column]) -> dict[str, Column]:
    years = next(filter(is_fiscal_years, columns[:20]), None)
    return ({"year": years} if years else {}) | named_parts(columns)


def _unreadable(table: Table, column: Column, options: ReadOptions) -> InputError:
    example = quoted(next(iter(column.sample), ""))
    if options.date_format:
        return InputError(f"Column {table.label(column)} holds {example}, which does not match --date-format.")
    return InputError(
        f"Column {table.label(column)} holds {example}, which is not a date that can be read. {UNREADABLE}"
    )


def _chosen(table: Table, columns: list[Column], free: list[Column], options: ReadOptions) -> Dates:
    if not columns:
        raise InputError(f"--time-column is empty. The columns are {table.labels(table.columns)}.")
    parts = _parts_in(columns)
    if len(columns) > 1 and "year" in parts:
        parts = with_worded_parts(parts, columns)
    if len(columns) > 1 and len(parts) < len(columns) and column_kind(columns[0]) == "number":
        parts = dict(zip(("year", "month", "day", "hour", "minute", "second"), columns))
    time = _from_parts(table, parts, columns, options) if len(columns) > 1 else None
    if len(columns) == 1 and parts and (column_kind(columns[0]) != "date" or is_fiscal_years(columns[0])):
        # One part of a date stands for all of them.
        whole = _from_parts(table, _parts_in(free), free, options)
        time = whole if whole and columns[0] in whole.columns else None
    time = time or _single(table, columns[0], columns[1:] or free, options)
    if time is None:
        raise _unreadable(table, columns[0], options)
    return time


def _single(table: Table, column: Column, free: list[Column], options: ReadOptions) -> Dates | None:
    """Read one column as the time, with a column of times of day if it has dates only."""
    dates = column.cells if isinstance(column.cells, Dates) else None
    kind = column_kind(column, options.date_format)
    # Only its column's name tells a year such as H30 from an id.
    if kind == "text" and date_part(column.name) == "year" and all(map(named_year, column.sample)):
        kind = "date"
    if dates is None and (kind == "date" or (options.date_format and "%s" not in options.date_format)):
        hourly = any(is_clock(it) or date_part(it.name) == "hour" for it in free[:50])
        dates = read_dates(column.text, replace(options, frequency=options.frequency or ("h" if hourly else None)))
        if dates.known.sum() * 2 < (column.text != "").sum() and dates.coarse is None:
            if options.date_format or dates.known.any():
                raise _unreadable(table, column, options)
            return None
        dates = _with_serials(dates, column)
    elif dates is None and kind == "number":
        numbers = numbers_in(table, column)
        declared = options.numbered or (column.name == "ds" and table.grid is not None and table.grid.numbered)
        if not declared and (not column.is_called(STEP_NAMES) or np.nanmax(numbers, initial=0) > 1e8):
            dates = read_numeric_dates(column, numbers, named=True, grid=options.grid)
        dates = dates or _steps(numbers, column, options)
    return None if dates is None else _within_days(table, replace(dates, columns=[column]), free, options)


def _within_days(table: Table, dates: Dates, free: list[Column], options: ReadOptions) -> Dates:
    """Where whole dates repeat, add the time of day or the numbered step that other columns hold."""
    days = dates.wall[dates.known]
    # The few rows of an update need not repeat a date to have a time of day.
    grid = options.grid
    has_times = grid is not None and bool(options.aggregate or (grid.clock != "months" and grid.step < DAY))
    if dates.counts or (days % DAY).any() or (pd.Series(days).is_unique and not has_times):
        return dates
    free = [column for column in free if column not in dates.columns]
    clock, used = clock_beside(table, free, options.stamps == "end")
    if clock is None:
        return with_periods(table, dates, free, options) or dates
    dates = replace(dates, columns=[*dates.columns, *used])
    is_hour = len(used) == 1 and named_parts(used).keys() == {"hour"} and not is_clock(used[0])
    if is_hour and np.median(hours := read_part("hour", used[0], options.stamps == "end")) < 100:
        return with_hours(dates, hours, used[0], options)
    return with_clock(dates, clock)


def _with_serials(dates: Dates, column: Column) -> Dates:
    """A workbook's cell that lost its date format still holds the day's number."""
    cells = column.text
    lost = [at for at in np.flatnonzero(dates.wall == NO_TIME) if isinstance(cells[at], Typed) and len(cells[at]) == 5]
    numbers = plain_floats(cells[lost]) if lost else None
    serials = None if numbers is None else read_numeric_dates(Column("", numbers), numbers, named=False)
    if serials is None:
        return dates
    wall = dates.wall.copy()
    wall[lost] = serials.wall
    return replace(dates, wall=wall, notices=dates.notices + serials.notices)


def _steps(numbers: Floats, column: Column, options: ReadOptions) -> Dates | None:
    """Read whole numbers that count steps. Months that run from 1 to 12 again and again are no such count."""
    known = np.isfinite(numbers)
    if not known.any() or (numbers[known] % 1).any() or np.abs(numbers[known]).max() > 1e15:
        return None
    distinct = np.unique(numbers[known])
    gaps = np.diff(distinct)
    if options.grid is None and (not len(gaps) or (gaps == gaps.min()).mean() < 0.5):
        return None
    cyclic = date_part(column.name) and len(distinct) < known.sum() and distinct[-1] <= 366
    if cyclic and options.time_column is None and options.id_column is None:
        return None
    return Dates(np.where(known, np.where(known, numbers, 0).astype(np.int64), NO_TIME), counts=True, numbered=True)


def _from_parts(table: Table, parts: dict[str, Column], free: list[Column], options: ReadOptions) -> Dates | None:
    """Read the time from a year and the finer columns that go with it."""
    if "year" not in parts:
        return None
    parts = with_worded_parts(parts, free)
    arrays = {name: read_part(name, column, options.stamps == "end") for name, column in parts.items()}
    largest = {"year": 9999, "yearday": 366}
    arrays = {name: it for name, it in arrays.items() if (it <= largest.get(name, 60)).mean() > 0.7}
    chains = (("month", "day"), ("yearday",), ("week",), ("month",), ("quarter",), ("period",), ())
    chain: tuple[str, ...] = next(chain for chain in chains if set(chain) <= set(arrays))
    if "year" not in arrays or not chain:
        return None
    if chain in chains[:2]:
        chain += tuple(name for name in ("hour", "minute", "second") if name in arrays and "hour" in arrays)
    used = [parts[name] for name in ("year", *chain)]
    # Hours without minutes may be numbered steps, which are added to the dates afterwards.
    fields = {name: arrays[name] for name in ("year", *(chain[:-1] if chain[-1] == "hour" else chain))}
    dates = replace(of_parts(fields, naming_of(parts["year"]), options), columns=used)
    if chain[-1] == "hour":
        found = (
            with_periods(table, dates, used[-1:], options) if arrays["hour"].max() > 25 or options.day_steps else None
        )
        return found or with_hours(dates, arrays["hour"], parts["hour"], options)
    return _within_days(table, dates, free, options) if chain in chains[:2] else dates


def _ticks(numbers: Floats) -> bool:
    """Tell whether the numbers are large enough for epoch seconds, and rise in exactly equal steps."""
    steps = np.diff(numbers)
    return bool(len(steps) > 1 and numbers[0] > 1e8 and steps[0] > 0 and (steps == steps[0]).all())


def _by_content(table: Table, free: list[Column], options: ReadOptions) -> Dates | None:
    """Take the first column of numbers for the time if it is regular, or the second in Graphite's unnamed pairs."""
    numeric = [column for column in free[:10] if column_kind(column) == "number"]
    if len(numeric) > 1 and counts_rows(numbers_in(table, numeric[0])):
        numeric = numeric[1:]
    if not numeric or sum(column_kind(column) == "number" for column in table.columns[:20]) < 2:
        return None
    if len(table.columns) == len(numeric) == 2 and not numeric[1].name and _ticks(numbers_in(table, numeric[1])):
        numeric = numeric[::-1] if not _ticks(numbers_in(table, numeric[0])) else numeric
    first, numbers = numeric[0], numbers_in(table, numeric[0])
    years = numbers[np.isfinite(numbers)]
    time = None
    if len(years) and not (years % 1).any() and years.min() >= 1500 and years.max() < 2400:
        parts = {"year": first}
        for (name, low, high), column in zip(_UNNAMED_PARTS, numeric[1:]):
            if not pd.DataFrame({part: it.text for part, it in parts.items()}).duplicated().any():
                break
            values = numbers_in(table, column)
            if not ((values >= low) & (values <= high) & (values % 1 == 0)).all():
                break
            quarters = name == "month" and set(values) == {1, 2, 3, 4} and years.min() < years.max()
            parts["quarter" if quarters else name] = column
        time = _from_parts(table, parts, free, options)
    if time is None and (dates := read_numeric_dates(first, numbers, named=False)):
        time = replace(dates, columns=[first])
    if time is None:
        return None
    stamps = pd.unique(time.wall[time.known])
    moves = np.diff(stamps)
    if len(stamps) < 3 or not (fit := infer(np.sort(stamps))):
        return None
    in_order = max((moves > 0).mean(), (moves < 0).mean()) >= 0.9
    filled = len(stamps) / (np.ptp(fit.positions(stamps)) + 1)
    if filled < 0.6 or not (in_order or (filled == 1 and len(stamps) == len(numbers) >= FEW_STAMPS)):
        return None
    noun = "columns" if len(time.columns) > 1 else "column"
    return noting(time, f"The time was taken from {noun} {table.labels(time.columns)}.")
