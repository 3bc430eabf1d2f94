"""A column that looks like time but could not be read is never passed over in silence."""

import re
from itertools import pairwise

import numpy as np

from tspo.errors import InputError
from tspo.reading.dates.numeric import read_numeric_dates
from tspo.reading.placement.placing import FEW_STAMPS
from tspo.reading.table import Column, Dates, Table, as_cells, quoted
from tspo.reading.tables.kinds import column_kind
from tspo.reading.tables.time_columns import UNREADABLE
from tspo.reading.words import MONTHS, WEEKDAYS, fold, names_time

_STUDIED_ROWS = 500  # So many rows show which way the times run.


def unread_times(table: Table, unused: list[Column], time: Dates | None) -> tuple[str, ...]:
    """Give a notice about such a column. Refuse if it alone orders the rows, and they seem to run backward."""
    if time is not None:
        # A time that was read may be coarser than the one that was not, as a year is.
        steps = len(np.unique(time.wall[:_STUDIED_ROWS]))
        unused = [it for it in unused if column_kind(it) == "text" and any(map(names_time, it.names))]
        unused = [it for it in unused if len(set(it.text[:_STUDIED_ROWS])) > steps or time.counts]
    if not (suspects := [column for column in unused if _resembles_time(column)]):
        return ()
    column = max(suspects, key=lambda it: len(set(it.sample)))
    found = f"Column {table.label(column)} holds no full dates that can be read, such as {quoted(column.sample[0])}"
    if time is not None:
        return (f"{found}, so the time was taken from {table.labels(time.columns) or 'the headings'} alone.",)
    if _runs_backward(column):
        raise InputError(f"{found}, and its newest row seems to come first. {UNREADABLE}")
    return (f"{found}, so the values were read in row order, the first as the oldest.",)


def _numbers(cell: str) -> list[int]:
    words = re.findall(r"[0-9]{1,18}|[^\W\d_]+", fold(cell))
    return [MONTHS.get(word) or int(word) for word in words if word in MONTHS or (word.isascii() and word.isdigit())]


def _resembles_time(column: Column) -> bool:
    if not (cells := column.sample):
        return False
    if any(map(names_time, column.names)) or (kind := column_kind(column)) in ("date", "clock"):
        return True
    if kind == "number" and all(re.fullmatch(r"[0-9]{6}([0-9]{2})?", cell) for cell in cells):
        # Numbers such as 990131 are no amounts if they are all dates, and in order.
        dates = read_numeric_dates(Column("", as_cells(cells)), np.array(cells, dtype=float), named=True)
        return dates is not None and len(cells) >= FEW_STAMPS and len(set(np.sign(np.diff(dates.wall)))) == 1
    numbered = sum(bool(_numbers(cell)) or fold(cell) in WEEKDAYS for cell in cells)
    return kind == "text" and 2 * numbered > len(cells) and len(set(cells)) > 2


def _runs_backward(column: Column) -> bool:
    """From one step to the next, mostly a single field of a date moves, and it moves the way that time does."""
    cells = column.text[:_STUDIED_ROWS]
    if any(re.search(r"\bago\b|^\D*-\d+$", cell) for cell in cells):
        return False
    moves = []
    for before, after in pairwise(map(_numbers, cells)):
        if len(before) == len(after) and len(changes := [b - a for a, b in zip(before, after) if a != b]) == 1:
            moves += changes
    return 3 * sum(move < 0 for move in moves) > 2 * max(len(moves), 2)
