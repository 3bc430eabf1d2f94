"""A cell or a column is classed by what it appears to hold."""

import re
import unicodedata
from collections import Counter
from functools import lru_cache
from typing import Literal

import numpy as np

from tspo.reading.dates.fiscal import fiscal_period, named_year
from tspo.reading.dates.shapes import TO_SHAPE, fields_of
from tspo.reading.dates.text import parse_with_format
from tspo.reading.numbers import is_missing, is_number
from tspo.reading.table import Column, Dates
from tspo.series.timeseries import Floats

Kind = Literal["empty", "missing", "number", "date", "clock", "text"]


@lru_cache(maxsize=8192)
def kind_of(cell: str, date_format: str | None = None) -> Kind:
    """A cell that could be a number or a date, such as 2020, is a number."""
    if not cell:
        return "empty"
    if is_missing(cell) and cell not in ("x", "X", "#"):
        return "missing"
    if fiscal_period(cell) or (cell[:2].lower() in ("fy", "sy", "ay", "gj") and named_year(cell)):
        return "date"
    fields = fields_of((cell if cell.isascii() else unicodedata.normalize("NFKC", cell)).translate(TO_SHAPE))
    # In "2020 Jan" the letters are a month, though they stand where a flag would.
    worded = fields is not None and any(isinstance(fields.get(name), int) for name in ("month", "part", "era"))
    worded = worded or (fields is not None and "year" in fields and cell.endswith("年度"))
    if not worded and is_number(cell):
        return "number"
    if fields:
        return "date" if "year" in fields or "last" in fields else "clock"
    return "date" if date_format and parse_with_format(cell, date_format) else "text"


def is_date_heading(name: str, date_format: str | None) -> bool:
    """A heading may write a year or a date in digits alone, perhaps with the X that R puts before it."""
    return kind_of(name, date_format) == "date" or bool(re.fullmatch(r"(?:[XY]R?)?[12]\d{3}(\d\d){0,2}", name))


def usual_kind(counts: Counter[Kind]) -> Kind:
    # Years stand among quarters and months in stacked tables, and count as numbers.
    dates, numbers = counts["date"], counts["number"]
    if dates and dates * 2 >= numbers and dates + numbers >= counts["text"]:
        return "date"
    kinds: tuple[Kind, ...] = ("number", "clock", "text")
    best = max(kinds, key=lambda kind: counts[kind])
    return best if counts[best] else "empty"


def column_kind(column: Column, date_format: str | None = None) -> Kind:
    if isinstance(column.cells, Dates):
        return "date"
    if column.cells.dtype != object:
        return "number"
    return usual_kind(Counter(kind_of(cell, date_format) for cell in column.sample))


def counts_rows(numbers: Floats | None) -> bool:
    """Tell whether the numbers are 0, 1, 2, ... or 1, 2, 3, ..."""
    return numbers is not None and len(numbers) > 1 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())
