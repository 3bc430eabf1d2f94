"""Rows may stand for intervals: numbered hours and half hours, or times that mark an interval's end."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tspo.reading.options import ReadOptions
from tspo.reading.table import Column, Dates, Table, noting
from tspo.reading.tables.kinds import column_kind
from tspo.reading.tables.part_columns import names_an_end, read_part
from tspo.reading.words import INTERVAL_WORDS, plain_name
from tspo.series.zones import DAY, HOUR, MINUTE, NO_TIME, Ints

_STEPS_A_DAY = (24, 48, 96, 144, 288)  # Markets and meters number steps of 60, 30, 15, 10 and 5 minutes.
_FAR_BEYOND = 1000  # No day has so many steps, so such a number is an unreadable cell.
_STUDIED_ROWS = 500  # This is more than a day of the shortest step.


def with_hours(dates: Dates, hours: Ints, column: Column, options: ReadOptions) -> Dates:
    """Add an hour to each date. Hours from 1 to 24 are named after their ends."""
    if options.day_steps and options.day_steps[1] == HOUR:
        return _numbered(dates, hours, HOUR, first=options.day_steps[0], ends=bool(options.day_steps[0]))
    known = dates.known & (hours <= 25)
    low, high = (int(hours[known].min()), int(hours[known].max())) if known.any() else (0, 0)
    ends = low >= 1 and (names_an_end(column) or (low == 1 and high >= 24))
    # Readings from 0 to 24 o'clock on every day are no days of 25 hours.
    if not ends and (low > 1 or high < 22 or (hours == 24).sum() > max(1, (hours == 0).sum() // 5)):
        return replace(dates, wall=np.where(known & (hours <= 24), dates.wall + hours * HOUR, NO_TIME))
    return _numbered(dates, hours, HOUR, first=1 if ends else 0, ends=ends)


def with_periods(table: Table, dates: Dates, free: list[Column], options: ReadOptions) -> Dates | None:
    """Add the step that one of the `free` columns numbers within each day, such as half hours from 1 to 48."""
    told = options.time_column is not None and len(free) == 1 and free[0] is not table.value
    if told and options.day_steps:
        first, step = options.day_steps
        days = replace(_local_days(dates), columns=list(dict.fromkeys([*dates.columns, *free])))
        return _numbered(days, read_part("period", free[0]), step, first, bool(first) and names_an_end(free[0]))
    # An --aggregate without a --frequency asks for one value a date.
    if options.aggregate and not options.frequency and table.value is None and not told:
        return None
    for column in free[:20]:
        is_named = told or not INTERVAL_WORDS.isdisjoint(plain_name(column.name).split())
        if (not is_named and options.aggregate) or not (found := _steps_in(column, dates.wall, is_named)):
            continue
        numbers, first, count = found
        reading = f"the number of each step of {DAY // count // MINUTE} minutes in its day"
        notice = f"Column {table.label(column)} was read as {reading}; --id-column reads it as an id instead."
        days = replace(_local_days(dates), columns=list(dict.fromkeys([*dates.columns, column])))
        days = days if table.value or told else noting(days, notice)
        return _numbered(days, numbers, DAY // count, first, ends=bool(first) and names_an_end(column))
    return None


def _local_days(dates: Dates) -> Dates:
    """Some systems write every date as a midnight in UTC, though its steps are local."""
    return dates if dates.offsets is not None and dates.offsets.any() else replace(dates, offsets=None, zone=None)


def _steps_in(column: Column, days: Ints, is_named: bool) -> tuple[Ints, int, int] | None:
    """If the column counts through each day, return its numbers, the first of a day, and how many a day has."""
    cells = column.sample
    if column_kind(column) not in ("number", "text") or sum(len(cell) <= 7 for cell in cells) < 0.9 * len(cells):
        return None
    head = read_part("period", Column("", column.cells[:_STUDIED_ROWS]))
    moves = np.abs(np.diff(head))
    if not is_named and (moves == 1).mean() < 0.9:
        return None
    numbers, known = read_part("period", column), days != NO_TIME
    valid = known & (numbers < _FAR_BEYOND)
    if valid.sum() <= 0.9 * known.sum() or (first := int(numbers[valid].min())) > 1:
        return None
    usual = float(pd.Series(numbers[valid]).groupby(days[valid]).max().quantile(0.75)) + 1 - first
    # Without a telling name, only a count that little else has will do: there may well be 24 shops.
    count = next((it for it in _STEPS_A_DAY[0 if is_named else 1 :] if abs(usual - it) <= it // 24), None)
    if count is None:
        return None
    # Hours worked reach 24 as well, but neither in order nor once a day each.
    in_order = (moves <= 1).mean() >= 0.9 and np.bincount(numbers[valid]).max() < 0.2 * valid.sum()
    slots = len(pd.unique(days[valid] + numbers[valid]))
    once = slots > max(0.99 * valid.sum(), 0.8 * count * len(pd.unique(days[valid])))
    return (numbers, first, count) if in_order or once else None


def _numbered(dates: Dates, numbers: Ints, step: int, first: int, ends: bool) -> Dates:
    slots, days = numbers - first, dates.wall
    if step == HOUR:
        # Some files call the repeated hour the 25th, and put it where it belongs.
        again = np.flatnonzero((slots[1:] == 24) & (slots[:-1] < 4) & (days[1:] == days[:-1]))
        slots[again + 1] = slots[again]
    known = (days != NO_TIME) & (slots * step < DAY + HOUR)
    wall = np.where(known, days + (slots + 1 if ends else slots) * step, NO_TIME)
    return replace(dates, wall=wall, days=days, ends=ends, day_steps=(first, step))


def with_ends(dates: Dates, stamps: str | None) -> Dates:
    """Mark the times as starts or ends of intervals, by --stamps or else by what the file shows."""
    if dates.counts:
        return dates
    if stamps != "start" and dates.days is None:
        dates = _with_closing_midnights(dates)
    if stamps is not None:
        # Written times stay as they are. A numbered step moves to its start or its end.
        ends = stamps == "end"
        period = dates.day_steps[1] if dates.day_steps and dates.day_steps[0] else 0
        shift = 0 if ends == dates.ends else period if ends else -period
        # Steps that are numbered from 0 have no number for the day's end.
        days = dates.days if period or not ends or dates.ends else None
        return replace(dates, wall=np.where(dates.known, dates.wall + shift, NO_TIME), ends=ends, days=days)
    if dates.days is None and any(map(names_an_end, dates.columns)) and (dates.wall[dates.known] % DAY).any():
        dates = replace(dates, ends=True)
    if dates.ends:
        notice = "Each time was read as the end of its interval, and so are those of the forecast"
        return noting(dates, f"{notice}; --stamps start reads them as starts.")
    return dates


def _with_closing_midnights(dates: Dates) -> Dates:
    """Where each day's rows end with 00:00 under that day's date, it stands for 24:00."""
    wall = dates.wall
    rows = np.flatnonzero((wall % DAY == 0) & (wall != NO_TIME))
    since = wall[np.clip([rows - 1, rows + 1], 0, len(wall) - 1)] - wall[rows]
    closing = ((since >= DAY - 2 * HOUR) & (since < DAY)).any(axis=0)
    if len(rows) < 2 or closing.mean() < 0.9:
        return dates
    wall = wall.copy()
    wall[rows] += DAY
    return noting(replace(dates, wall=wall, ends=True), "The time 00:00 closes the rows of its date, so it is 24:00.")
