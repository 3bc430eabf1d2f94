"""This module decides on which days holidays, weekends and recurring dates fall. No other asks `holidays`."""

import re
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from telescope_core.arrays import Floats, Ints
from tspo.errors import InputError
from tspo.recipe import Inputs
from tspo.series.grid import MONTH_CODES, Grid, month_start

# A key has a kind, a name and a number of days, such as ("holiday", "Christmas Day", -1) or ("date", "", 44).
Key = tuple[str, str, int]

# Shopping and travel gather in the week around a holiday, so it may affect this many days on each side.
REACH = 7
USUAL_WEEKEND = (5, 6)
# Some countries, such as China, make up for bridging days by working on a weekend.
WORKING_WEEKEND = ("holidays", "working weekend", 0)
# The library knows every calendar in these years, so they show how many holidays a year should have.
RECENT_YEARS = range(2021, 2026)
# A holiday of at least this share of a country's parts is one that users expect in the country's calendar.
MOST_PARTS = 2 / 3
NO_DAY = -(10**9)
YEARLY = ("date", "weekday of a month", "easter", "thanksgiving")
MONTHLY = ("day", "month end", "working day before", "working day after", "weekday")
# These run from Carnival to Corpus Christi, and from the eve of Thanksgiving to Cyber Monday.
EASTER_DAYS = np.arange(-52, 61)
THANKSGIVING_DAYS = np.arange(-1, 5)
_LEAP_YEAR = np.arange("2000-01-01", "2001-01-01", dtype="M8[D]")
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_ORDINALS = ("first", "second", "third", "fourth", "last")


def check_holidays(code: str) -> str:
    """Accept a country such as DE, or a country and its subdivision such as DE-BY."""
    _calendar(code := str(code).strip(), 2020, 2020)
    return code


@lru_cache(maxsize=64)
def _calendar(code: str, first: int, last: int) -> Any:
    """The names are in English where the library has that, so that they do not depend on the locale."""
    import holidays

    country, _, part = code.partition("-")
    try:
        whole = holidays.country_holidays(country.upper())
        parts = {each.casefold(): each for each in (*whole.subdivisions_aliases, *whole.subdivisions)}
        return holidays.country_holidays(
            country.upper(),
            parts.get(part.casefold(), part) or None,
            years=range(max(first, 1), min(last, 9998) + 1),
            expand=False,
            language="en_US" if "en_US" in whole.supported_languages else whole.default_language,
        )
    except (NotImplementedError, TypeError, AttributeError):
        raise InputError(f"--holidays does not know {code!r}. Give an ISO code such as US, DE or DE-BY.") from None


def weekend_of(inputs: Inputs) -> tuple[int, ...]:
    """Monday is 0. Recipes that treat all holidays alike were fitted with the usual weekend, and keep it."""
    code = inputs.holidays if inputs.by_name else None
    return tuple(sorted(_calendar(code, 2024, 2024).weekend)) if code else USUAL_WEEKEND


def years_of(days: Ints) -> tuple[int, int]:
    """Return the year before the first and the year after the last of these days, which count from 1970."""
    first, last = (days[[0, -1]].view("M8[D]").astype("M8[Y]").view(np.int64) + 1970).tolist()
    return first - 1, last + 1


def _holiday_dates(code: str, first: int, last: int) -> tuple[Ints, list[str]]:
    """Return the days of these years' holidays in ascending order, and their names."""
    named = sorted(_calendar(code, first, last).items())
    return _days([day for day, _ in named]), [_plain_name(name) for _, name in named]


def _days(dates: Iterable[Any]) -> Ints:
    return np.array(sorted(dates), dtype="M8[D]").view(np.int64)


def _plain_name(name: str) -> str:
    """A holiday is the same one whether or not its date is estimated, and whichever date it was moved from."""
    return re.sub(r" \([^)]*\d[^)]*\)| \(estimated\)|, estimated", "", name)


def working_days(inputs: Inputs, first: Ints, last: Ints, with_holidays: bool) -> Ints:
    """Count the working days from each `first` to each `last` day, both included."""
    days = worked = first[:0]
    if inputs.holidays and with_holidays:
        days = _holiday_dates(inputs.holidays, *years_of(last))[0]
        worked = days_of(WORKING_WEEKEND, inputs.holidays, years_of(last))
    is_working = [day not in weekend_of(inputs) for day in range(7)]
    usual = np.busday_count(first.view("M8[D]"), (last + 1).view("M8[D]"), is_working, days.view("M8[D]"))
    return usual + np.searchsorted(worked, last, "right") - np.searchsorted(worked, first)


def lacking_holidays(code: str, first: int, last: int) -> list[str]:
    """Give a notice for each thing that this calendar lacks in these years, by the library's own data."""
    counts = Counter(day.year for day in _calendar(code, min(first, RECENT_YEARS[0]), max(last, RECENT_YEARS[-1])))
    usual, notices = np.median([counts[each] for each in RECENT_YEARS]), []
    if years := [each for each in range(first, last + 1) if 2 * counts[each] <= usual]:
        span = f"{len(years)} of the years from {years[0]} to {years[-1]}" if years[1:] else str(years[0])
        notices.append(f"The calendar {code} has few or no holidays for {span}. Give those that matter with --events.")
    if "-" not in code and (names := _regional_holidays(code)):
        parts = ", ".join(f"{code.upper()}-{each}" for each in _calendar(code, last, last).subdivisions[:3])
        notices.append(
            f"The calendar {code} lacks {', '.join(names)}, which most of the country keeps. "
            f"Name a part of it with --holidays, such as {parts}."
        )
    return notices


@lru_cache(maxsize=64)
def _regional_holidays(country: str) -> list[str]:
    """Name the holidays that most parts of a country have, and that the calendar of the whole lacks."""
    year = RECENT_YEARS[-1]
    whole, names = _calendar(country, year, year), defaultdict(list)
    for part in whole.subdivisions:
        for day, name in _calendar(f"{country}-{part}", year, year).items():
            if day not in whole:
                names[day].append(_plain_name(name))
    kept = [names[day] for day in sorted(names) if len(names[day]) >= MOST_PARTS * len(whole.subdivisions)]
    return [Counter(each).most_common(1)[0][0] for each in kept]


def pooled_holidays(grid: Grid, code: str, start: int, end: int) -> Floats:
    """Make columns that treat all holidays alike. Stored recipes rest on them, so they must not change.

    They mark a holiday on a working day, one on a weekend, the day before and the day after. Longer steps get a count.
    """
    stamps = grid.wall_clock(start - 1, end + 1)
    if stamps is None:
        raise InputError("The pipeline uses holidays, so it needs a series with dates.")
    days = stamps.astype("M8[D]").view(np.int64)
    dates = _holiday_dates(code, *years_of(days))[0]
    if np.diff(days).min() > 1:
        # A month's last day stands for the month before it, and any other stamp for the time after it.
        is_end = (grid.frequency or "").lstrip("0123456789B")[:2] in ("ME", "QE", "YE")
        return np.diff(np.searchsorted(dates, days[:-1] + 1 if is_end else days[1:]))[:, None].astype(float)
    on, before, after = (np.isin(days[1:-1] + offset, dates) for offset in (0, 1, -1))
    working = np.is_busday(days[1:-1].view("M8[D]"))
    return np.column_stack([on & working, on & ~working, before & ~on, after & ~on]).astype(float)


def nearest_holidays(code: str, first: Ints, last: Ints) -> list[tuple[Ints, Ints]]:
    """For steps from a `first` to a `last` day, give the distance and the number of the next and the last holiday."""
    earliest, latest = years_of(first)
    days, names = _holiday_dates(code, earliest, latest + 1)
    if not names:
        return []
    # The number is a checksum of the name, because it must not depend on which other holidays there are.
    numbers = np.array([1 + zlib.crc32(name.encode()) % 10_000 for name in names])
    at = np.clip(np.searchsorted(days, first), 1, len(days) - 1)
    return [(days[at] - last, numbers[at]), (first - days[at - 1], numbers[at - 1])]


@lru_cache(maxsize=64)
def holiday_days(code: str, first: int, last: int) -> Mapping[Key, Ints]:
    """Give the days of each effect that holidays may have. The general ones come first, so that they win a tie."""
    calendar, named, resting = _calendar(code, first, last), defaultdict(list), []
    for date in sorted(calendar):
        day = int(np.datetime64(date, "D").view(np.int64))
        # Some countries have moved their weekend, which older versions of the library cannot tell.
        if calendar.is_weekend(date) if hasattr(calendar, "is_weekend") else date.weekday() in calendar.weekend:
            resting.append(day)
        for name in calendar.get_list(date):
            named[_plain_name(name)].append(day)
    every = np.unique(np.array([day for days in named.values() for day in days], dtype=np.int64))
    found = {
        ("holidays", "working day", 0): np.setdiff1d(every, resting),
        ("holidays", "weekend", 0): np.intersect1d(every, resting).astype(np.int64),
        **{("holidays", "", offset): np.setdiff1d(every + offset, every) for offset in (-1, 1)},
        WORKING_WEEKEND: _days(calendar.weekend_workdays),
    }
    for name in sorted(named):
        days = np.unique(named[name])
        begins, ends = np.setdiff1d(days, days + 1), np.setdiff1d(days, days - 1)
        found["holiday", name, 0] = days
        found["holiday on a working day", name, 0] = np.setdiff1d(days, resting)
        for sign, edge in ((-1, begins), (1, ends)):
            for offset in range(1, REACH + 1):
                found["holiday", name, sign * offset] = edge + sign * offset
            found["week of a holiday", name, sign] = np.unique(edge + sign * np.arange(1, REACH + 1)[:, None])
        # A long feast's days off differ from year to year, so its days count from its first.
        for index in range(int((ends - begins).max()) + REACH if len(begins) < len(days) else 0):
            found["day of a holiday", name, index] = begins + index
    return found


@lru_cache(maxsize=128)
def recurring_days(kind: str, first: int, last: int) -> Ints:
    """Return a row for each date of this kind, with its day in each year or month, or `NO_DAY`."""
    from dateutil.easter import easter

    months = np.arange((first - 1970) * 12, (last - 1969) * 12)
    begins, ends = month_start(months), month_start(months + 1)
    if kind == "easter":
        sundays = np.array([easter(min(max(year, 1), 9999)) for year in range(first, last + 1)], dtype="M8[D]")
        return sundays.view(np.int64) + EASTER_DAYS[:, None]
    if kind == "thanksgiving":
        return recurring_days("weekday", first, last)[3 * 7 + 3, 10::12] + THANKSGIVING_DAYS[:, None]
    if kind == "month end":
        return ends - 1 - np.arange(3)[:, None]
    if kind == "weekday":
        starts = np.vstack([begins + 7 * np.arange(4)[:, None], ends - 7])[:, None, :]
        return (starts + (np.arange(7)[:, None] - starts - 3) % 7).reshape(35, -1)
    if kind == "weekday of a month":
        return recurring_days("weekday", first, last).reshape(35, -1, 12).transpose(2, 0, 1).reshape(12 * 35, -1)
    days = begins + np.arange(31)[:, None]
    if kind.startswith("working day"):
        stamps = np.minimum(days, ends - 1).view("M8[D]")
        return np.busday_offset(stamps, 0, roll="backward" if kind.endswith("before") else "forward").view(np.int64)
    days = np.where(days < ends, days, NO_DAY)
    if kind == "day":
        return days
    month = _LEAP_YEAR.astype("M8[M]")
    return days.reshape(31, -1, 12)[(_LEAP_YEAR - month).view(np.int64), :, month.view(np.int64) % 12]


def days_of(key: Key, code: str | None, years: tuple[int, int]) -> Ints:
    """Return the days on which a holiday or a recurring date falls, in ascending order."""
    if key[0] in YEARLY + MONTHLY:
        days = recurring_days(key[0], *years)[key[2]]
        return days[days != NO_DAY]
    return holiday_days(str(code), *years).get(key, np.arange(0))


def date_words(key: Key) -> str:
    kind, _, index = key
    weekday = f"the {_ORDINALS[index % 35 // 7]} {WEEKDAYS[index % 7]} of"
    if kind == "date":
        date = _LEAP_YEAR[index].item()
        return f"{date.day} {MONTH_CODES[date.month - 1].title()}"
    if kind.startswith("weekday"):
        return f"{weekday} {'each month' if kind == 'weekday' else MONTH_CODES[index // 35].title()}"
    if kind in ("easter", "thanksgiving"):
        offset = int((EASTER_DAYS if kind == "easter" else THANKSGIVING_DAYS)[index])
        return f"day {abs(offset)} {'before' if offset < 0 else 'after'} {kind.title()}" if offset else kind.title()
    if kind == "month end":
        return f"the {('last', 'second last', 'third last')[index]} day of each month"
    if kind == "day":
        return f"day {index + 1} of each month"
    return f"{'the last day' if index == 30 else f'day {index + 1}'} of each month or the {kind}"
