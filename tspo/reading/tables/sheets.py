"""A sheet is a rectangle of cells, and its profile says what its rows and columns mostly hold."""

from collections import Counter
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from tspo.reading.table import Cells, spread
from tspo.reading.tables.kinds import Kind, kind_of, usual_kind
from tspo.series.zones import Ints

JUDGED_COLUMNS = 80  # A wider sheet is judged on a sample of its columns, to bound the time.
# Dates that lost their format in a spreadsheet are day numbers of 1968 to 2064, a day to a quarter apart.
_SERIALS = (25_000, 60_000)
_CALENDAR_STEPS = ({1}, {7}, {28, 29, 30, 31}, {90, 91, 92})


@dataclass(frozen=True, eq=False)
class Sheet:
    """`widths` counts the fields on each row, and `comment` is the last comment above the cells, split into fields."""

    cells: Cells
    widths: Ints
    first_row: int = 1
    separator: str | None = None
    comment: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()


class SheetProfile:
    """What each column mostly holds decides which rows are data. `key` is the first column of dates."""

    def __init__(self, sheet: Sheet, filled: Ints, date_format: str | None) -> None:
        width = sheet.cells.shape[1]
        self.judged = np.union1d(np.arange(min(width, JUDGED_COLUMNS // 2)), spread(width, JUDGED_COLUMNS // 2))
        self.row = cache(lambda row: [kind_of(cell, date_format) for cell in sheet.cells[row, self.judged]])
        sample = [self.row(row) for row in filled[spread(len(filled))]]
        sample = [kinds for kinds in sample if "number" in kinds or "date" in kinds]
        if len(undated := [kinds for kinds in sample if kinds.count("date") < 3]) >= max(len(sample) - 2, 1):
            sample = undated  # One row of dates is a header, with time across.
        self.kinds = [usual_kind(Counter(kinds[at] for kinds in sample)) for at in range(len(self.judged))]
        self.numeric = [at for at, kind in enumerate(self.kinds) if kind == "number"]
        dated = [at for at, kind in enumerate(self.kinds) if kind == "date"]
        dated = [at for at in dated if sum(kinds[at] in ("date", "number") for kinds in sample) * 2 >= len(sample)]
        self.key = dated[0] if dated else None
        self.stacked = bool(dated) and sum(kinds[dated[0]] == "number" for kinds in sample) > 1
        self.cells = sheet.cells

    def count(self, row: int, *kinds: Kind) -> int:
        """Count the row's cells in numeric columns that are of these kinds."""
        found = self.row(row)
        return sum(found[at] in kinds for at in self.numeric)

    def is_data(self, row: int) -> bool:
        kinds = self.row(row)
        if self.key is not None:
            cell = self.cells[row, self.judged[self.key]]
            return kinds[self.key] == "date" or (self.stacked and len(cell) == 4 and cell.isdigit())
        if not self.numeric:
            return False
        numbers, others = self.count(row, "number", "missing"), self.count(row, "text", "date")
        return numbers > others or (kinds[self.numeric[0]] == "number" and numbers == others)

    def is_header(self, row: int) -> bool:
        return not self.is_data(row) and self.count(row, "text", "date") * 2 > len(self.numeric)

    def numbers_its_columns(self, row: int) -> bool:
        """Tell whether the row holds years, day numbers or 1, 2, 3, ... above the numeric columns."""
        cells = self.cells[row]
        run = [int(cell) for cell in cells if cell.isascii() and cell.isdigit() and len(cell) < 9]
        count = len(run)
        again = run.index(run[0], 1) if run and run[0] in run[1:] else count
        if run[again:] == run[: count - again]:
            run = run[:again]  # The same columns come in several blocks.
        steps = [after - before for before, after in pairwise(run)]
        if len(run) < 3 or count * 2 < len(self.numeric) or not (min(steps) > 0 or max(steps) < 0):
            return False
        if min(run) >= 1500 and max(run) <= 2200:
            return sum(abs(step) in (1, 5, 10) for step in steps) >= 0.7 * len(steps)
        if min(run) >= _SERIALS[0] and max(run) < _SERIALS[1] and len(run) >= 6:
            return any({*map(abs, steps)} <= each for each in _CALENDAR_STEPS)
        compact_dates = all(len(str(it)) in (6, 8) and str(it)[:2] in ("19", "20") for it in run)
        return (compact_dates and steps.count(1) * 2 > len(steps)) or (
            run[0] in (0, 1) and set(steps) == {1} and (len(run) > 3 or cells[0] == "")
        )
