"""Stamps from the fields of dates, held as arrays in which -1 means that a cell has no such field."""

from datetime import date

import numpy as np

from tspo.reading.table import Dates, Mask
from tspo.series.grid import month_start, weekday
from tspo.series.zones import DAY, HOUR, MINUTE, NO_TIME, SECOND, Ints

Parts = dict[str, Ints]
ABSENT = -1
# Plans and projections reach a few years ahead; a two-digit year beyond that belongs to the last century.
_YEARS_AHEAD = 15


def with_century(years: Ints) -> Ints:
    """Two-digit years in the centuries that keep them closest together."""
    distinct = np.unique(years)
    latest = int(distinct[np.diff(distinct, append=distinct[0] + 100).argmax()])
    horizon = date.today().year + _YEARS_AHEAD
    return horizon - (horizon - latest) % 100 - (latest - years) % 100


def century_notice(years: Ints) -> str:
    """Which years `with_century` chose."""
    span = dict.fromkeys((str(years.min()), str(years.max())))
    return f"Two-digit years were read as {' to '.join(span)}."


def time_of_day(parts: Parts) -> Ints:
    """Microseconds since midnight; NO_TIME where the fields are no time of day. 24:00 is the next midnight."""
    zeros = np.zeros_like(next(iter(parts.values())))
    hour, minute, second, fraction = (
        np.maximum(parts[name], 0) if name in parts else zeros for name in ("hour", "minute", "second", "fraction")
    )
    if "afternoon" in parts:
        hour = np.where((parts["afternoon"] == ABSENT) | (hour > 12), hour, hour % 12 + 12 * parts["afternoon"])
    total = hour * HOUR + minute * MINUTE + second * SECOND + fraction
    return np.where((hour <= 24) & (minute < 60) & (second <= 60), total, NO_TIME)


def assemble(parts: Parts) -> Dates:
    """The stamps. Where years, quarters and months are mixed, all but the finest are marked as coarse."""
    year = parts["year"]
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
    wall = np.where(valid & (fineness == finest), days * DAY + np.maximum(clock, 0), NO_TIME)
    return Dates(wall, coarse=coarse if coarse.any() else None, ends="hour" in parts and marks_ends(clock[valid]))


def marks_ends(times: Ints) -> bool:
    """Whether times of day write midnight as 24:00, as only the ends of intervals do."""
    return bool((times == DAY).any() and not (times == 0).any())


def _week_starts(year: Ints, week: Ints) -> tuple[Ints, Mask]:
    """ISO weeks, which start on Monday; or weeks from Sunday, as in health statistics, if only they have that 53rd."""
    fourth, following = _month_starts((year - 1970) * 12) + 3, _month_starts((year - 1969) * 12)
    starts = [fourth - (weekday(fourth * DAY) + shift) % 7 + 7 * (week - 1) for shift in (0, 1)]
    return max(((start, (week >= 1) & (start + 3 < following)) for start in starts), key=lambda it: it[1].sum())


def _month_starts(months: Ints) -> Ints:
    """`month_start` through a table, which is much faster for many rows."""
    low = months.min()
    return month_start(np.arange(low, months.max() + 1))[months - low]


def name_part(parts: Parts) -> Parts:
    """Decide what the number beside the year is: the following year, a quarter, a month or a week."""
    parts = dict(parts)
    part = parts.pop("part")
    given = part != ABSENT
    numbers, years = part[given], parts["year"][given]
    if not given.any() or (np.all(numbers == (years + 1) % 100) and len(np.unique(years)) > 1):
        return parts
    name = "month"
    if len(np.unique(numbers[numbers > 13])) > 2:
        name = "week"
    elif set(np.unique(numbers).tolist()) == {1, 2, 3, 4} and len(np.unique(years)) > 1:
        name = "quarter"
    parts[name] = np.where(given, part, parts.get(name, ABSENT))
    return parts
