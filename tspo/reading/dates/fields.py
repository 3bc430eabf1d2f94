"""Timestamps are assembled from arrays of their fields, in which -1 means that a cell has no such field."""

from calendar import SUNDAY
from dataclasses import replace
from datetime import date

import numpy as np

from tspo.reading.table import Dates, Mask, noting
from tspo.series.grid import month_start, weekday
from tspo.series.zones import DAY, HOUR, MINUTE, NO_TIME, SECOND, Ints

Parts = dict[str, Ints]
ABSENT = -1
# Plans and projections reach a few years ahead; a two-digit year beyond that belongs to the last century.
_YEARS_AHEAD = 15
# Timetables and broadcasters count the hours of the night on past 24, until the morning.
_LAST_HOUR = 31


def with_century(years: Ints) -> Ints:
    """Put two-digit years in the centuries that keep them closest together."""
    distinct = np.unique(years)
    latest = int(distinct[np.diff(distinct, append=distinct[0] + 100).argmax()])
    horizon = date.today().year + _YEARS_AHEAD
    return horizon - (horizon - latest) % 100 - (latest - years) % 100


def complete_years(years: Ints, short: Mask) -> list[str]:
    """Give the years that are `short` their century, in place, and return the notice about it."""
    if not short.any():
        return []
    years[short] = full = with_century(years[short])
    return [f"Two-digit years were read as {' to '.join(map(str, sorted({full.min(), full.max()})))}."]


def time_of_day(parts: Parts) -> Ints:
    """Return microseconds since midnight, or NO_TIME for an impossible time. 24:00 is the next midnight."""
    zeros = np.zeros_like(next(iter(parts.values())))
    hour, minute, second, fraction = (
        np.maximum(parts[name], 0) if name in parts else zeros for name in ("hour", "minute", "second", "fraction")
    )
    if "half_day" in parts:
        hour = np.where((parts["half_day"] == ABSENT) | (hour > 12), hour, parts["half_day"] + hour % 12)
    total = hour * HOUR + minute * MINUTE + second * SECOND + fraction
    return np.where((hour < _LAST_HOUR) & (minute < 60) & (second <= 60), total, NO_TIME)


def assemble(parts: Parts) -> Dates:
    """Build the timestamps. Where years, quarters and months are mixed, all but the finest are marked as coarse."""
    year = parts["year"].copy()
    if "era" in parts:
        year += np.maximum(parts["era"], 0)
    notices = complete_years(year, parts["short_year"] == 1) if "short_year" in parts else []
    if "part" in parts:
        parts = parts | _named_part(parts, year)
    valid = (year >= 1) & (year <= 9999)
    year = np.where(valid, year, 1970)
    months = (year - 1970) * 12
    fineness = np.zeros(len(year), dtype=np.int64)
    for level, (name, size) in enumerate((("half_year", 6), ("quarter", 3), ("month", 1)), 1):
        if name in parts:
            # Statistics offices number a year's average as its thirteenth month.
            average = (parts[name] == 13) & (parts.get("day", ABSENT) == ABSENT) & (size == 1)
            given = (parts[name] != ABSENT) & ~average
            valid &= ~given | ((parts[name] >= 1) & (parts[name] <= 12 // size))
            months = np.where(given & valid, (year - 1970) * 12 + (parts[name] - 1) * size, months)
            fineness[given] = level
    days = _month_starts(months)
    for name, length in (("day", 1), ("yearday", 12)):
        if name in parts:
            given = parts[name] != ABSENT
            valid &= ~given | ((parts[name] >= 1) & (parts[name] <= _month_starts(months + length) - days))
            days = np.where(given, days + parts[name] - 1, days)
            fineness[given] = 4
    if "week" in parts:
        given = parts["week"] != ABSENT
        start, exists = _week_starts(year, parts["week"])
        valid &= ~given | exists
        days = np.where(given, start + np.maximum(parts.get("weekday", 1), 1) - 1, days)
        fineness[given] = 4
    clock = time_of_day(parts)
    valid &= clock != NO_TIME
    counts = np.bincount(fineness[valid], minlength=5)
    finest = int(np.flatnonzero(counts >= min(3, counts.max()))[-1])
    coarse = valid & (fineness < finest)
    wall = np.where(valid & (fineness == finest), days * DAY, NO_TIME)
    dates = Dates(wall, coarse=coarse if coarse.any() else None, notices=tuple(notices))
    return with_clock(dates, clock) if "hour" in parts else dates


def with_clock(days: Dates, clock: Ints) -> Dates:
    """Add a time of day to each date. One after 24:00 is in the night that follows, or in a day of 25 hours."""
    known = days.known & (clock != NO_TIME)
    dates, times = replace(days, wall=np.where(known, days.wall + np.maximum(clock, 0), NO_TIME)), clock[known]
    if not len(times) or times.max() < DAY:
        return dates
    # Only the ends of intervals write midnight as 24:00 and never as 00:00.
    ends = bool(times.min() > 0 and (times == DAY).any())
    late = days.wall[known][times - ends >= DAY]
    # The clocks go back on a Sunday, and such a day's times would run into those of the next.
    if (weekday(late) == SUNDAY).all() and times.min() <= times.max() - DAY <= HOUR:
        return replace(dates, ends=ends, days=days.wall)
    if len(late) == 1 and times.min() <= times.max() - DAY - HOUR:
        # Among days that have their own early hours, a single such time is a slip.
        return replace(dates, wall=np.where(clock > DAY, NO_TIME, dates.wall), ends=ends)
    if times.max() > DAY:
        return noting(dates, "Times after 24:00 were read as the early hours of the next day.")
    return replace(dates, ends=ends)


def _week_starts(year: Ints, week: Ints) -> tuple[Ints, Mask]:
    """Weeks start on Monday as in ISO, or on Sunday as in health statistics if only that gives the 53rd week."""
    fourth, following = _month_starts((year - 1970) * 12) + 3, _month_starts((year - 1969) * 12)
    starts = [fourth - (weekday(fourth * DAY) + shift) % 7 + 7 * (week - 1) for shift in (0, 1)]
    return max(((start, (week >= 1) & (start + 3 < following)) for start in starts), key=lambda it: it[1].sum())


def _month_starts(months: Ints) -> Ints:
    """Look `month_start` up in a table, which is much faster for many rows."""
    low = months.min()
    return month_start(np.arange(low, months.max() + 1))[months - low]


def _named_part(parts: Parts, year: Ints) -> Parts:
    """Decide what the number beside the year is: the following year, a quarter, a month or a week."""
    given = parts["part"] != ABSENT
    numbers, years = parts["part"][given], year[given]
    if not given.any() or (np.all(numbers == (years + 1) % 100) and len(np.unique(years)) > 1):
        return {}
    name = "month"
    if len(np.unique(numbers[numbers > 13])) > 2:
        name = "week"
    elif set(np.unique(numbers).tolist()) == {1, 2, 3, 4} and len(np.unique(years)) > 1:
        name = "quarter"
    return {name: np.where(given, parts["part"], parts.get(name, ABSENT))}
