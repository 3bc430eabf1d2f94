"""A table that is no series, such as a list of items, is found by its headings and keeps every row."""

import numpy as np

from tspo.reading.table import Column, Table
from tspo.reading.tables.sheets import Sheet

# A known heading is looked for in this many rows.
HEADING_ROWS = 50


def bare_name(name: str) -> str:
    """Reduce a name to its small letters and digits, so that "Lead time" is lead_time."""
    return "".join(filter(str.isalnum, name.lower()))


def below_heading(sheet: Sheet, headings: frozenset[str]) -> Table | None:
    """The first row with one of these bare names is the header, and every row below it counts, whatever it holds."""
    filled = np.flatnonzero((sheet.cells != "").any(axis=1))
    for at, row in enumerate(filled[:HEADING_ROWS]):
        if not headings.isdisjoint(map(bare_name, sheet.cells[row])):
            body = filled[at + 1 :]
            columns = tuple(Column(name, cells) for name, cells in zip(sheet.cells[row], sheet.cells[body].T))
            return Table(columns, body + sheet.first_row, tuple(sheet.notices), sheet.separator)
    return None
