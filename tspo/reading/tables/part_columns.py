"""Some columns hold one part of a date, or the time of day."""

import re

import numpy as np
import pandas as pd

from tspo.reading.dates.fields import time_of_day
from tspo.reading.dates.fiscal import FISCAL, LAST_PERIOD, PLAIN, named_year
from tspo.reading.dates.text import read_clock
from tspo.reading.numbers import numbers_in
from tspo.reading.table import Column, Dates, Table
from tspo.reading.tables.kinds import column_kind
from tspo.reading.words import END_WORDS, date_part, first_month, month_number, plain_name, quarter_number
from tspo.series.zones import NO_TIME, Ints

_NOT_A_PART = 99_999  # No field of a date can be so large, so its row gets no time.
_PERIOD_NAMES = (["period"], ["periode"], ["buchungsperiode"], ["poper"])
_CLOCK_NAMES = ("time", "hhmm", "hhmmss", "zeit", "uhrzeit")


def is_clock(column: Column) -> bool:
    """Recognise times of day, also where they are written like 18.30.00 and so could be dates."""
    cells = [] if isinstance(column.cells, Dates) else column.sample
    dotted = bool(cells) and all(re.fullmatch(r"[0-2]?\d\.[0-5]\d\.00", cell) for cell in cells)
    return column_kind(column) == "clock" or (dotted and any(cell.endswith(".00.00") for cell in cells))


def clock_beside(table: Table, free: list[Column], ends: bool) -> tuple[Ints | None, list[Column]]:
    """Read the time of day from the `free` columns, and return it with the columns that were used."""
    if clocks := list(filter(is_clock, free[:50])):
        clock = next(filter(names_an_end, clocks), clocks[0]) if ends else clocks[0]
        return read_clock(clock.text, ends), [clock]
    parts = named_parts(free)
    compact = [it for it in free[:50] if plain_name(it.name) in _CLOCK_NAMES and column_kind(it) == "number"]
    if compact and "hour" not in parts:
        digits = np.nan_to_num(numbers_in(table, compact[0]), nan=-1).clip(-1, 10**6).astype(np.int64)
        digits *= 1 if digits.max() > 2400 else 100 if digits.max() > 24 else 10_000
        times = time_of_day({"hour": digits // 10_000, "minute": digits // 100 % 100, "second": digits % 100})
        return (times, compact[:1]) if (times != NO_TIME).all() and digits.min() >= 0 else (None, [])
    if "hour" not in parts:
        return None, []
    used: dict[str, Column] = {name: parts[name] for name in ("hour", "minute") if name in parts}
    fields = {name: read_part(name, column) for name, column in used.items()}
    if 100 <= np.median(fields["hour"]) <= 2400:
        fields["hour"], fields["minute"] = np.divmod(fields["hour"], 100)
    return (None, []) if (fields["hour"] > 24).mean() > 0.1 else (time_of_day(fields), list(used.values()))


def named_parts(columns: list[Column]) -> dict[str, Column]:
    """Find the first column that is named after each part of a date."""
    parts: dict[str, Column] = {}
    for column in columns[:100]:
        if not isinstance(column.cells, Dates) and (part := next(filter(None, map(date_part, column.names)), None)):
            parts.setdefault(part, column)
    return parts


def read_part(part: str, column: Column, ends: bool = False) -> Ints:
    """Read the column as a part of a date. A year or month that is written only where it changes is carried down.

    A range of hours stands for its start, or with `ends` for its end.
    """
    codes, cells = pd.factorize(column.text)

    def number(cell: str) -> float:
        if not cell:
            return np.nan if part in ("year", "month") else _NOT_A_PART
        worded = month_number(cell) if part == "month" else quarter_number(cell) if part == "quarter" else None
        if part == "year" and (year := named_year(cell)):
            return year.year
        worded = worded or (first_month(cell) if part == "month" else None)
        digits = re.fullmatch(r"\D{0,7}([0-9]{1,4})(?:\.0*|:00)?\D{0,4}", cell)
        if part in ("hour", "period") and (span := re.fullmatch(r"([0-2]?\d) ?[-–] ?([0-2]?\d)", cell)):
            return int(span[2]) or 24 if ends else int(span[1])
        return worded or (int(digits[1]) if digits else _NOT_A_PART)

    return pd.Series(np.array([number(cell) for cell in cells])[codes]).ffill().fillna(_NOT_A_PART).to_numpy(np.int64)


def names_an_end(column: Column) -> bool:
    words = set(plain_name(column.name.replace("(", " ")).split())
    return not END_WORDS.isdisjoint(words) and words.isdisjoint(("start", "from", "von"))


def is_fiscal_years(column: Column) -> bool:
    """Recognise years that are written like 2021/22 or FY22, whatever their column is called."""
    years = [] if isinstance(column.cells, Dates) else [named_year(cell) for cell in column.sample]
    return bool(years) and sum(bool(each and each.naming != PLAIN) for each in years) > 0.7 * len(years)


def naming_of(column: Column) -> int:
    """Tell how a column of years names them."""
    naming = max((each.naming for each in map(named_year, column.sample) if each), default=PLAIN)
    is_fiscal = any({"fy", "fiscal", "financial"} & set(plain_name(name).split()) for name in column.names)
    return FISCAL if naming == PLAIN and is_fiscal else naming


def with_worded_parts(parts: dict[str, Column], free: list[Column]) -> dict[str, Column]:
    """Months and quarters in words are known by their content, whatever their column is called."""
    for column in free[:20]:
        is_period = plain_name(column.name).split()[-1:] in _PERIOD_NAMES and parts.keys() == {"year"}
        numbers = [re.fullmatch(r"(?i:p|period)? ?([0-9]{1,3})", cell) for cell in column.sample] if is_period else []
        if numbers and all(each and int(each[1]) <= LAST_PERIOD for each in numbers):
            return {"period": column} | parts
        if column is parts["year"] or column_kind(column) != "text":
            continue
        cells = column.sample
        for part, number in (("quarter", quarter_number), ("month", month_number), ("month", first_month)):
            found = [number(cell) for cell in cells]
            if sum(map(bool, found)) > 0.7 * len(cells) and len(set(found)) > 1:
                return {part: column} | parts
    return parts
