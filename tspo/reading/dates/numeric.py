"""Times may be written as numbers: years, decimal years, compact forms, spreadsheet serials and epochs."""

import re
from dataclasses import replace

import numpy as np

from tspo.reading.dates.fields import assemble
from tspo.reading.dates.fiscal import LAST_PERIOD, PLAIN, of_parts
from tspo.reading.dates.text import read_dates
from tspo.reading.options import ReadOptions
from tspo.reading.table import Column, Dates, as_cells, noting
from tspo.reading.words import date_part, fold
from tspo.series.grid import Grid, mean_phase, month_start
from tspo.series.timeseries import Floats
from tspo.series.zones import DAY, NO_TIME, SECOND, Ints, iso

_SERIAL_OF_1970 = 25_569
_SERIALS = (10_000, 80_000)  # These days, from 1927 to 2119, cannot be mistaken for years.
_EPOCH_SECONDS = (1e8, 1e10)  # From 1973 to 2286, the size of a number tells its unit.
_EPOCH_UNITS = (("seconds", 1), ("milliseconds", 10**3), ("microseconds", 10**6), ("nanoseconds", 10**9))
_CLOCK_FIELDS = ("month", "day", "hour", "minute", "second")


def read_numeric_dates(column: Column, numbers: Floats, named: bool, grid: Grid | None = None) -> Dates | None:
    """Read the numbers as timestamps, if they can be. A column that is `named` like a time may span more years.

    `grid` is that of the series which they continue, if any.
    """
    given = np.isfinite(numbers)
    if not given.any() or np.abs(numbers[given]).max() > 9e18:
        return None
    known = Column(column.name, column.cells[given], column.aliases)
    dates = _periods(known, numbers[given], grid) or _read(known, numbers[given], named)
    if dates is None:
        return None
    wall = np.full(len(numbers), NO_TIME)
    wall[given] = dates.wall
    coarse = np.zeros(len(numbers), dtype=bool)
    coarse[given] = False if dates.coarse is None else dates.coarse
    return replace(dates, wall=wall, offsets=None if dates.zone is None else wall * 0, coarse=coarse, days=None)


def _periods(column: Column, numbers: Floats, grid: Grid | None) -> Dates | None:
    """Read an accounting system's periods: 2021001, 2021.001, or the 13.2021 that a spreadsheet makes of 013.2021."""
    years, periods = np.divmod(np.round(numbers * (1000 if numbers.max() < 3000 else 1), 6), 1000)
    if numbers.max() <= LAST_PERIOD + 1:
        periods, years = np.divmod(np.round(numbers * 10_000, 6), 10_000)
    if (periods % 1).any() or (years % 1).any() or years.min() < 1900 or years.max() > 2100 or not periods.any():
        return None
    # Days of the year and decimal years run through each year before the next begins.
    is_called_so = any(re.search("per|fisc", fold(name)) for name in column.names)
    is_sure = years.min() < years.max() or (grid.clock == "months" if grid else is_called_so and numbers.max() > 3000)
    if periods.max() > LAST_PERIOD or not is_sure or (numbers.max() < 13 and periods.min() > 0):
        return None
    if numbers.max() < 3000 and not (periods % 10).any():
        return None
    return of_parts({"year": years.astype(np.int64), "period": periods.astype(np.int64)}, PLAIN, ReadOptions())


def _read(column: Column, numbers: Floats, named: bool) -> Dates | None:
    low, high = numbers.min(), numbers.max()
    whole = bool((numbers == np.round(numbers)).all())
    first_year, last_year = (1000, 3000) if named else (1500, 2400)
    if "year" in map(date_part, column.names) and low > 100:
        first_year, last_year = 100, 10_000
    if first_year <= low and high < last_year:
        return assemble({"year": numbers.astype(np.int64)}) if whole else _fractional_years(column, numbers)
    if not whole and high < 54 and all(re.fullmatch(r"\d\d?\.(19\d\d|20\d\d?)", cell) for cell in column.sample):
        # A spreadsheet drops the last zero of 1.2020.
        return read_dates(as_cells(f"{number:.4f}" for number in numbers), ReadOptions())
    if whole and low > _SERIALS[0] and (compact := _compact(numbers.astype(np.int64), first_year, last_year, named)):
        return compact
    if _SERIALS[0] <= low and high < _SERIALS[1]:
        wall = np.round((numbers - _SERIAL_OF_1970) * (DAY // SECOND)).astype(np.int64) * SECOND
        return noting(Dates(wall), f"Times were read as spreadsheet day numbers: {numbers[0]:.10g} is {iso(wall[0])}.")
    for unit, per_second in _EPOCH_UNITS:
        typical = np.median(np.abs(numbers)) / per_second
        if _EPOCH_SECONDS[0] <= typical < _EPOCH_SECONDS[1] and max(high, -low) / per_second < 2e11:
            wall = np.round(numbers * (SECOND / per_second)).astype(np.int64)
            notice = f"Times were read as {unit} since 1970 in UTC: {numbers[0]:.0f} is {iso(wall[0])}."
            return Dates(wall, zone="UTC" if (wall % DAY).any() else None, notices=(notice,))
    return None


def _compact(numbers: Ints, first_year: int, last_year: int, named: bool) -> Dates | None:
    """Read forms such as 20201 (a quarter), 202001, 2020045 (a day of the year) and 20200131, down to seconds."""
    digits = len(str(int(np.median(numbers))))
    if not 5 <= digits <= 14:
        return None
    year, rest = np.divmod(numbers, 10 ** (digits - 4))
    parts = {}
    if digits <= 7:
        parts = {{5: "quarter", 6: "part", 7: "yearday"}[digits]: rest}
    elif digits % 2 == 0 and (digits == 8 or np.median(year) >= 1900):
        parts = dict(zip(_CLOCK_FIELDS, (rest // 10**place % 100 for place in range(digits - 6, -1, -2))))
    if parts and first_year <= np.median(year) < min(last_year, 3000):
        dates = assemble({"year": year, **parts})
        if dates.known.mean() >= 0.95:
            return dates
    if named and digits in (6, 7, 8):
        width = 6 if numbers.max() < 10**6 else 8
        texts = [f"{text[:2]}-{text[2:4]}-{text[4:]}" for text in (f"{number:0{width}}" for number in numbers)]
        if width == 6 or all(text[6:8] in ("19", "20") for text in texts):
            dates = read_dates(np.array(texts, dtype=object), ReadOptions())
            return dates if dates.known.all() else None
    return None


def _fractional_years(column: Column, numbers: Floats) -> Dates:
    years = np.floor(numbers).astype(np.int64)
    hundredths = np.round((numbers - years) * 100, 6)
    seen = set(np.unique(hundredths).tolist())
    if seen <= set(range(1, 13)) and len(seen) > 2:
        return assemble({"year": years, "month": hundredths.astype(np.int64)})
    if seen == {10, 20, 30, 40} or {11, 12, 20} <= seen <= {11, 12, *range(10, 100, 10)}:
        return read_dates(column.text, ReadOptions())
    distinct = np.unique(numbers)
    per_year = 1 / np.median(np.diff(distinct)) if len(distinct) > 1 else 1
    count = next((count for count in (1, 2, 3, 4, 6, 12) if abs(per_year / count - 1) < 0.1), None)
    if count:
        months = _slots((numbers - 1970) * count) * (12 // count)
        wall = month_start(months) * DAY
    else:
        start, stop = month_start((years - 1970) * 12), month_start((years - 1969) * 12)
        days = (start + (numbers - years) * (stop - start)).astype(np.float64)
        wall = _slots(days) * DAY if per_year < 400 else np.round(days * 1440).astype(np.int64) * 60 * SECOND
    return noting(Dates(wall), f"Times were read as decimal years: {numbers[-1]:.10g} is {iso(wall[-1])}.")


def _slots(times: Floats) -> Ints:
    """Round times to whole steps, whether they mark the steps' starts (give or take rounding) or their middles."""
    phase = (mean_phase(times) + 0.25) % 1 - 0.25
    return np.round(times - phase).astype(np.int64)
