"""Fiscal and school years run across two calendar years, and accounts number their periods."""

import re
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from tspo.errors import InputError
from tspo.reading.dates.fields import ABSENT, Parts, assemble, complete_years
from tspo.reading.dates.shapes import ERAS
from tspo.reading.options import ReadOptions
from tspo.reading.table import Cells, Dates, noting
from tspo.reading.words import fold, month_number, quarter_number
from tspo.series.grid import MONTH_CODES
from tspo.series.zones import NO_TIME, Ints

# A year's name is a plain number, a span such as 2021/22, or the year in which it ends, as in FY22. A plain
# number that is called a fiscal year names the calendar year that holds most of it, as is usual.
PLAIN, FISCAL, SPAN, ENDING = range(4)
# Accounting systems have up to four special periods after the twelfth, for the closing entries.
LAST_PERIOD = 16
_COUNTS = {"quarter": 4, "month": 12, "week": 53}
_MARK = r"(?:fy|sy|ay|gj|wj|sj)[ '’]?"
_YEAR = r"(?:[12]\d)?\d\d"
_NAME = re.compile(
    rf"(?P<mark>{_MARK})?(?P<first>{_YEAR})(?: ?[-/–_ ] ?(?P<second>{_YEAR}))?(?: ?\(?(?:[a-z]|prov|est|\*+)\.?\)?)?"
)
_WITHIN = rf"(?P<year>{_MARK}{_YEAR}(?:[-/–]{_YEAR}(?!\d))?|[12]\d{{3}}(?: ?[-/–] ?{_YEAR})?|\d\d/\d\d)"
_PART = r"(?P<part>[^\W\d]+\.? ?\d{0,3}|0\d\d|\d\d?月)"
_PAIRS = (re.compile(rf"{_WITHIN}[ ,./:-]*{_PART}"), re.compile(rf"(?:[a-z]\w/)?{_PART}[ ,./-]+{_WITHIN}"))


class Period(NamedTuple):
    """`field` is "month", "quarter", "period", or "year" for a whole one."""

    year: int
    naming: int
    field: str = "year"
    number: int = ABSENT


@lru_cache(maxsize=4096)
def named_year(cell: str) -> Period | None:
    """Read a year that is written like 2021, 2021/22, 21-22, FY22 or R3."""
    text = fold(cell)
    if era := re.fullmatch(rf"({'|'.join(ERAS)}) ?(\d\d?|元)(?:年度?)?", text):
        return Period(ERAS[era[1]] + int(era[2].replace("元", "1")), SPAN if "度" in text else PLAIN)
    if not (found := _NAME.fullmatch(text.removesuffix("年度"))):
        return None
    first = int(found["first"])
    if found["second"]:
        return Period(first, SPAN) if (int(found["second"]) - first) % 100 == 1 else None
    if found["mark"] or "度" in text:
        return Period(first, ENDING if found["mark"] else SPAN)
    return Period(first, PLAIN) if first > 100 else None


@lru_cache(maxsize=4096)
def fiscal_period(cell: str) -> Period | None:
    """Read a cell such as Apr 2021-22, FY22 Q1, 2021-P01 or 001.2021. An ordinary date gives None."""
    found = next(filter(None, (each.fullmatch(fold(cell)) for each in _PAIRS)), None) if len(cell) < 30 else None
    if not found or not (year := named_year(found["year"])):
        return None
    part = found["part"]
    if period := re.fullmatch(r"(?:(?:p|per|period|periode)\.? ?|(?=0\d\d$))(\d{1,3})", part):
        # These are a decimal year, a day of the year and a whole number.
        if re.fullmatch(r"\d{4}[.,-]?\d{3}", cell):
            return None
        return year._replace(field="period", number=int(period[1]))
    for field, number in (("month", month_number(part)), ("quarter", quarter_number(part))):
        if number and year.naming != PLAIN:
            return year._replace(field=field, number=number)
    return None


def read_fiscal(cells: Cells, options: ReadOptions) -> Dates | None:
    """Read distinct cells that are mostly fiscal periods, or all names of whole years. Return None for others."""
    some = cells[:: max(len(cells) // 20, 1)]
    if not any(map(fiscal_period, some)) or 2 * sum(bool(fiscal_period(it) or named_year(it)) for it in some) <= len(
        some
    ):
        return _whole_years(cells, options)
    found = [fiscal_period(cell) or named_year(cell) or Period(ABSENT, PLAIN) for cell in cells]
    field = next(name for name in ("month", "period", "quarter") if any(each.field == name for each in found))
    is_fine = np.array([each.field == field for each in found])
    years, namings, numbers = np.array([(it.year, it.naming, it.number) for it in found]).T
    dates = of_parts({"year": np.where(is_fine, years, ABSENT), field: numbers}, int(namings[is_fine].max()), options)
    coarse = (~is_fine & (years != ABSENT)) | (False if dates.coarse is None else dates.coarse)
    return replace(dates, coarse=coarse if coarse.any() else None)


def _whole_years(cells: Cells, options: ReadOptions) -> Dates | None:
    found = []
    for cell in cells:
        found.append(year := named_year(cell))
        if (year is None or cell.isdigit()) and re.search(r"\d", cell):
            return None
    years = np.array([each.year if each else ABSENT for each in found])
    # Alone, 2011-12 is a month.
    is_yearly = options.grid is not None and options.grid.clock == "months" and options.grid.step % 12 == 0
    if len(set(years) - {ABSENT}) < (1 if is_yearly else 2):
        return None
    return assemble({"year": years, "short_year": ((years >= 0) & (years < 100)).astype(np.int64)})


def of_parts(parts: Parts, naming: int, options: ReadOptions) -> Dates:
    """Assemble dates from a year that need not begin in January, and finer fields, of which the coarsest comes first.

    The rows must be in the order of the source, because that order shows when a year begins.
    """
    field, years = list(parts)[1], parts["year"].copy()
    notices, numbers = complete_years(years, (years >= 0) & (years < 100)), parts[field]
    if field == "period":
        return noting(_numbered(years, numbers), *notices)
    count, start = _COUNTS.get(field, 0), 1
    known = (years > 0) & (years <= 9999) & (numbers >= 1) & (numbers <= count)
    if count and (naming != PLAIN or field != "week"):
        start = options.year_start or _first_part(years[known], numbers[known], count, naming)
    if start > 1:
        is_ending = naming == ENDING or (naming == FISCAL and start > count // 2)
        years = np.where(known, years + (numbers < start) - is_ending, years)
        first = MONTH_CODES[start - 1].title() if field == "month" else f"{field} {start}"
        which = "before the one that it names" if is_ending else "that it names first"
        remedy = "" if naming == SPAN else " If that is wrong, write the years like 2021/22."
        notices.append(f"Each year was read as starting in {first} of the year {which}.{remedy}")
    elif naming >= SPAN:
        notices.append(f"The first {field} of each fiscal year is stamped in January, whenever that year begins.")
    return noting(replace(assemble(parts | {"year": years}), year_start=start if count else None), *notices)


def _first_part(years: Ints, parts: Ints, count: int, naming: int) -> int:
    """Find the month, quarter or week with which the years begin."""
    # Calendar years show themselves where their last part and the next year's first are neighbours.
    steps = np.diff(years * count + parts)
    if not len(years) or (naming < SPAN and ((np.abs(steps) <= 1 + (count > 12)) & (np.diff(years) != 0)).any()):
        return 1
    distinct = pd.unique(years * 100 + parts)
    runs = [distinct[distinct // 100 == year] % 100 for year in np.unique(distinct // 100)]
    moves = np.concatenate([np.diff(each) % count for each in runs])
    if (moves == count - 1).sum() > (moves == 1).sum():
        runs = [each[::-1] for each in runs]
    # The earliest year may lack its beginning.
    starts = {int(each[0]) for each in runs[1:] or runs}
    start = int(max(runs[1:] or runs, key=len)[0])
    is_ordered = all((np.diff((each - start) % count) > 0).all() for each in runs)
    if naming < SPAN:
        turns = any(((each[:-1] == count) & (each[1:] == 1)).any() for each in runs)
        is_whole = len(runs) > 1 or len(years) == len(distinct)
        return start if is_ordered and turns and is_whole and len(starts) == 1 else 1
    if not is_ordered:
        raise InputError(
            "The years run across two calendar years, but the rows do not show in which month they begin. Put the "
            "months of each year in the order in which they come."
        )
    return start


def _numbered(years: Ints, numbers: Ints) -> Dates:
    """Periods are months, unless their numbers run on as those of weeks do."""
    known = (years > 0) & (years <= 9999) & (numbers >= 0) & (numbers < 100)
    if (numbers[known] > LAST_PERIOD).any():
        return noting(assemble({"year": years, "week": numbers}), "The periods were read as weeks.")
    is_special = known & ((numbers == 0) | (numbers > 12))
    dates = assemble({"year": np.where(is_special, ABSENT, years), "month": numbers})
    notice = "Period 1 of each year is stamped in January, whenever the fiscal year begins."
    if is_special.any():
        notice += (
            " Periods 0 and 13 to 16 were taken for opening and closing entries, and left out. If your year has 13 "
            "periods of four weeks, give their dates instead."
        )
    return noting(replace(dates, wall=np.where(is_special, NO_TIME, dates.wall), coarse=is_special), notice)
