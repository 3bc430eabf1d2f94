"""One series may be laid out like a calendar: years by months, months by days, or days by hours."""

import re
from dataclasses import replace

import numpy as np

from tspo.reading.dates.fields import assemble
from tspo.reading.dates.text import read_clock, read_dates
from tspo.reading.numbers import is_number
from tspo.reading.options import ReadOptions
from tspo.reading.table import Column, Dates, Mask, Table, as_cells, cited, listed, noting, quoted
from tspo.reading.tables.kinds import column_kind, kind_of
from tspo.reading.tables.part_columns import is_fiscal_years, named_parts, read_part
from tspo.reading.words import date_part, first_month, fold, month_number, quarter_number
from tspo.series.zones import DAY, NO_TIME

# Fewer times of day than this may be separate variables.
_FEWEST_TIMES = 6
# A day has this many hours, half hours or quarter hours, with or without room for a 25th hour.
_STEPS_A_DAY = (24, 25, 48, 50, 96, 100)
_STEP_STEMS = "h|he|hr|hour|hh|sp|period|"
# A table of more rows than a thousand years of months with their headings is no pivot table.
_MOST_PERIODS = 13_000
_YEAR_HEADING = r"(?:FY ?(?:[12]\d)?\d\d|[12]\d{3}|\d\d(?=/))(?:[-/–]\d{2,4})?"


def _period_number(cell: str) -> int | None:
    return int(found[1]) if (found := re.fullmatch(r"(?:(?:p|period) ?|0(?=..))(0?[1-9]|1[0-2])", fold(cell))) else None


_PARTS_OF_A_YEAR = (
    ("month", month_number, 12),
    ("quarter", quarter_number, 4),
    ("month", first_month, 4),
    ("period", _period_number, 12),
)


def is_years(column: Column) -> bool:
    cells = column.sample
    return bool(cells) and (all(re.fullmatch(r"[12]\d{3}\D{0,3}", it) for it in cells) or is_fiscal_years(column))


def from_calendar(table: Table, options: ReadOptions) -> Table | None:
    return _periods_across(table, options) or _days_across(table, options) or _hours_across(table, options)


def _periods_across(table: Table, options: ReadOptions) -> Table | None:
    """Read a row for each year and a column for each month or quarter."""
    # Numbers that run on past 13, which may be the year's total, count weeks or days.
    if not 4 < len(table.columns) < 60 or any(column.name == "14" for column in table.columns):
        return None
    named = [column for column in table.columns if date_part(column.name) == "year" and is_years(column)]
    if not (year := next(iter(named or filter(is_years, table.columns[:2] + table.columns[-1:])), None)):
        return None
    others = table.without([year])
    for part, number, least in _PARTS_OF_A_YEAR:
        numbers = {column: found for column in others if (found := number(column.name))}
        if not any(column.name for column in others) and len(others) in (12, 13) and options.value_column is None:
            if len(set(year.sample)) < len(year.sample):
                return None
            numbers = dict(zip(others, range(1, 13)))
            table = noting(table, "The twelve columns after the year were read as January to December.")
        # A school year has no column for the summer.
        is_enough = len(numbers) == least or (is_fiscal_years(year) and len(numbers) > least / 2)
        if is_enough and len(numbers) == len(set(numbers.values())):
            kept = [column for column in others if column not in numbers and column_kind(column) == "text"]
            years = replace(year, name="year", aliases=year.names)
            return table.melt(list(numbers), [years, *kept], Column(part, np.array(list(numbers.values()))))
    return None


def periods_down(table: Table, years: list[Column], kept: list[Column]) -> Table | None:
    """Read a row for each month or quarter and a column for each year. Other rows, such as totals, are left out."""
    for part, number in (("quarter", quarter_number), ("month", month_number)):
        for column in kept:
            named, found = date_part(column.name), [each for each in map(number, column.sample) if each]
            is_worded = named == part or (column_kind(column) == "text" and named not in ("quarter", "month"))
            if not is_worded or len(set(found)) < 4 or 2 * len(found) <= len(column.sample):
                continue
            wanted = np.array([number(cell) is not None for cell in column.text])
            if not wanted.all():
                others = listed([quoted(cell) for cell in column.text[~wanted]])
                table = noting(table, f"Each row was read as a {part} of the years across; left out {others}.")
            label = Column("year", as_cells([each.name for each in years]))
            return table.melt(years, [replace(column, name=part)], label, wanted)
    return None


def _hours_across(table: Table, options: ReadOptions) -> Table | None:
    """Read a row for each day and a column for each time of day."""
    across = [column for column in table.columns if ":" in column.name and kind_of(column.name) == "clock"]
    label = Column("time", as_cells([column.name for column in across]))
    steps = [] if across or options.value_column is not None else _numbered(table, _STEP_STEMS, *_STEPS_A_DAY)
    # The columns beyond the 24th hour are for one day a year. If they are full, or --id names one, these are series.
    are_full = any(sum(map(is_number, it.sample)) > len(table.rows) / 50 + 1 for it in steps[len(steps) // 24 * 24 :])
    are_series = are_full or (len(steps) > 24 and options.id is not None and table.matching(str(options.id)))
    if steps and not are_series and any(_is_daily(column, options) for column in table.without(steps)[:10]):
        across, label = steps, Column("period", np.arange(1, len(steps) + 1))
        notice = f"The {len(steps)} numbered columns were read as the steps of each day, the first as starting at 00:00"
        table = noting(table, f"{notice}; --value-column reads them as separate series.")
    elif len(across) < _FEWEST_TIMES or (read_clock(label.text) == NO_TIME).any():
        return None
    kept = [it for it in table.without(across) if column_kind(it, options.date_format) != "number"]
    return table.melt(across, kept, label)


def _is_daily(column: Column, options: ReadOptions) -> bool:
    if column_kind(column, options.date_format) != "date":
        return False
    dates = column.cells if isinstance(column.cells, Dates) else read_dates(column.text, options)
    steps = np.diff(np.unique(dates.wall[dates.known]))
    return bool(len(steps)) and bool(np.median(steps) == DAY)


def _days_across(table: Table, options: ReadOptions) -> Table | None:
    """Read a row for each year and month, and a column for each day."""
    across = _numbered(table, "d|day|", 31)
    parts = named_parts(table.without(across))
    if not across or set(parts) != {"year", "month"} or options.value_column is not None:
        return None
    kept = [it for it in table.without(across) if it in parts.values() or column_kind(it) == "text"]
    long = table.melt(across, kept, Column("day", np.arange(1, 32)))
    dates = assemble({name: read_part(name, column) for name, column in named_parts([*long.columns]).items()})
    # February has no 30th, whatever the table holds there.
    return _only(long, dates.known)


def _numbered(table: Table, stems: str, *counts: int) -> list[Column]:
    """Find the columns that are numbered from 0 or 1, if their number is one of `counts`."""
    pattern = re.compile(rf"(?:{stems})[ _]?(\d\d?\d?)")
    found = {it: int(name[1]) for it in table.columns[:120] if (name := pattern.fullmatch(fold(it.name)))}
    count = len(found)
    return list(found) if count in counts and list(found.values()) in ([*range(count)], [*range(1, count + 1)]) else []


def _only(table: Table, wanted: Mask) -> Table:
    columns = {column: replace(column, cells=column.cells[wanted]) for column in table.columns}
    value = table.value and columns[table.value]
    return replace(table, columns=tuple(columns.values()), rows=table.rows[wanted], value=value)


def years_carried_down(table: Table) -> Table | None:
    """Date the months or quarters whose year stands only above them or beside the first, as in a pivot table."""
    labels = table.columns[0]
    if not 1 < len(table.columns) < 60 or len(table.rows) > _MOST_PERIODS or isinstance(labels.cells, Dates):
        return None
    # A first heading without a value was taken for part of the header.
    stamps, year = [], next((name for name in labels.names if re.fullmatch(_YEAR_HEADING, name)), "")
    for cell in labels.text:
        found = re.fullmatch(rf"({_YEAR_HEADING})[ :-]*(.*)", cell)
        year, period = found.groups() if found else (year, cell)
        is_period = not period.isdigit() and (month_number(period) or quarter_number(period))
        if is_period and not year:
            return None
        stamps.append(f"{year} {period}" if is_period else "")
    wanted = as_cells(stamps) != ""
    if 2 * sum(bool(it) and not re.match(_YEAR_HEADING, cell) for it, cell in zip(stamps, labels.text)) <= len(stamps):
        return None
    notice = f"In column {table.label(labels)}, each year was taken to hold for the rows below it"
    if not wanted.all():
        notice += f"; left out {cited(labels.text[~wanted], table.rows[~wanted])}"
    columns = (replace(labels, cells=as_cells(stamps)), *table.columns[1:])
    return _only(noting(replace(table, columns=columns), f"{notice}."), wanted)
