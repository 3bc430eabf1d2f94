"""Where the table is in a rectangle of cells: below titles and headers, above totals and footnotes."""

from collections import Counter
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from tspo.errors import InputError
from tspo.series.kinds import Kind, counts_rows, kind_of, usual_kind
from tspo.series.numbers import plain_floats
from tspo.series.table import Cells, Column, Table, counted, quoted, spread
from tspo.series.words import TOTAL, VALUE_NAMES, date_part, names_time, plain_name
from tspo.series.zones import Ints

_HEADER_ROWS = 12
_JUDGED_COLUMNS = 80
# A header that follows this few rows of data shows them to be metadata.
_METADATA_ROWS = 3


@dataclass(frozen=True, eq=False)
class Sheet:
    """Cells of stripped text, with the number of fields on each row and the last comment above them."""

    cells: Cells
    widths: Ints
    first_row: int = 1
    separator: str | None = None
    comment: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()


class _Profile:
    """What each column mostly holds, and so which rows are data."""

    def __init__(self, sheet: Sheet, filled: Ints, date_format: str | None) -> None:
        width = sheet.cells.shape[1]
        self.judged = np.union1d(np.arange(min(width, _JUDGED_COLUMNS // 2)), spread(width, _JUDGED_COLUMNS // 2))
        self.row = cache(lambda row: [kind_of(cell, date_format) for cell in sheet.cells[row, self.judged]])
        sample = [self.row(row) for row in filled[spread(len(filled))]]
        sample = [kinds for kinds in sample if "number" in kinds or "date" in kinds]
        self.kinds = [usual_kind(Counter(kinds[at] for kinds in sample)) for at in range(len(self.judged))]
        self.numeric = [at for at, kind in enumerate(self.kinds) if kind == "number"]
        dated = [at for at, kind in enumerate(self.kinds) if kind == "date"]
        dated = [at for at in dated if sum(kinds[at] in ("date", "number") for kinds in sample) * 2 >= len(sample)]
        self.key = dated[0] if dated else None
        self.stacked = bool(dated) and sum(kinds[dated[0]] == "number" for kinds in sample) > 1
        self.cells = sheet.cells

    def count(self, row: int, *kinds: Kind) -> int:
        """How many of the row's cells in numeric columns are of these kinds."""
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
        """Whether the row holds years or 1, 2, 3, ... above the numeric columns."""
        cells = self.cells[row]
        run = [int(cell) for cell in cells if cell.isascii() and cell.isdigit() and len(cell) < 9]
        steps = [after - before for before, after in pairwise(run)]
        if len(run) < 3 or len(run) * 2 < len(self.numeric) or not (min(steps) > 0 or max(steps) < 0):
            return False
        if min(run) >= 1500 and max(run) <= 2200:
            return sum(abs(step) in (1, 5, 10) for step in steps) >= 0.7 * len(steps)
        compact_dates = all(len(str(it)) in (6, 8) and str(it)[:2] in ("19", "20") for it in run)
        return (compact_dates and steps.count(1) * 2 > len(steps)) or (
            run[0] in (0, 1) and set(steps) == {1} and (len(run) > 3 or cells[0] == "")
        )


def find_table(sheet: Sheet, date_format: str | None = None) -> Table:
    """The header and the rows of data, with notices of what was left out."""
    used = sheet.cells != ""
    filled = np.flatnonzero(used.any(axis=1))
    if not len(filled):
        raise InputError("The file is empty. Export the series again.")
    profile = _Profile(sheet, filled, date_format)
    first = _first_data_row(sheet, filled, profile)
    last = next(at for at in range(len(filled) - 1, first - 1, -1) if at == first or profile.is_data(filled[at]))
    header = _header_rows(filled[:first], profile)
    body = filled[first : last + 1]
    if profile.key is None and len(header) < 2 and _ends_with_total(sheet.cells[body], len(profile.numeric)):
        body, last = body[:-1], last - 1
    notices = list(sheet.notices)
    if skipped := first - len(header):
        notices.append(f"Skipped {counted(skipped, 'row')} above the table, from {_shown(sheet, filled[0])}.")
    if skipped := len(filled) - 1 - last:
        notices.append(f"Skipped {counted(skipped, 'row')} below the table, from {_shown(sheet, filled[last + 1])}.")
    if header:
        width = int(used[header[-1]].argmax())
        again = body[sheet.cells[body, width] == sheet.cells[header[-1], width]]
        if len(again := again[(sheet.cells[again] == sheet.cells[header[-1]]).all(axis=1)]):
            notices.append(f"Skipped the header where it is repeated, as in row {again[0] + sheet.first_row}.")
            body = np.setdiff1d(body, again)
    occupied = used[body].any(axis=0)
    if occupied.sum() == 1 and (np.diff(body) == 1).any() and len(body) == last + 1 - first:
        body = np.arange(body[0], body[-1] + 1)  # Without dates, an empty line is all that marks a gap.
    names = _names(sheet, header, body, profile, occupied)
    cells = sheet.cells[body]
    width = max(at for at in range(len(names)) if occupied[at] or names[at]) + 1
    columns = tuple(Column(names[at][0] if names[at] else "", cells[:, at], names[at][1:]) for at in range(width))
    return Table(columns, body + sheet.first_row, tuple(notices), sheet.separator)


def _shown(sheet: Sheet, row: int) -> str:
    return f"{quoted(' '.join(filter(None, sheet.cells[row, :20])))} in row {row + sheet.first_row}"


def _first_data_row(sheet: Sheet, filled: Ints, profile: _Profile) -> int:
    """Its position among the filled rows."""
    for at, row in enumerate(filled):
        if not profile.is_data(row):
            continue
        following = filled[at + 1 : at + 1 + _METADATA_ROWS]
        if len(filled) > at + 2 * _METADATA_ROWS and any(
            profile.is_header(it) and (sheet.cells[it] != "").sum() >= (sheet.cells[filled[at + 4]] != "").sum() > 1
            for it in following
        ):
            continue
        if profile.key is None and len(following) and _is_numeric_header(sheet, row, filled[at + 1 :], profile):
            continue
        # A row between the header and the first good date is data with a bad date.
        if at > 1 and profile.is_header(filled[at - 2]) and filled[at - 2] == row - 2 and profile.key is not None:
            numbers = profile.count(row - 1, "number")
            if numbers and numbers == len(profile.numeric) and names_time(sheet.cells[row - 2, profile.key]):
                return at - 1
        return at
    raise InputError(
        f"No rows of numbers were found; the file starts with {_shown(sheet, filled[0])}. "
        "A series needs at least 3 values, one to a row."
    )


def _is_numeric_header(sheet: Sheet, row: int, below: Ints, profile: _Profile) -> bool:
    if profile.numbers_its_columns(row) and not profile.numbers_its_columns(below[0]):
        return True
    if sheet.cells[row, :2].tolist() == ["", "0"] and sheet.cells[below[0], 0] != "":
        return True  # As pandas writes a series without a name.
    widths = sheet.widths[below[:20]]
    return len(widths) > 2 and bool((widths == widths[0]).all()) and sheet.widths[row] * 2 < widths[0]


def _ends_with_total(cells: Cells, numeric: int) -> bool:
    """Whether the last row sums up the rest. Among rows that each hold a series, a total is one more series."""
    return len(cells) > 1 and numeric < 4 and any(TOTAL.match(cell) for cell in cells[-1, :20])


def _header_rows(above: Ints, profile: _Profile) -> list[int]:
    """The unbroken rows above the data that say something about its columns."""
    rows: list[int] = []
    single = sum(kind != "empty" for kind in profile.kinds) == 1
    for row in above[::-1][:_HEADER_ROWS].tolist():
        if rows and row < rows[0] - 1:
            break
        kinds = profile.row(row)
        named = [at for at, kind in enumerate(kinds) if kind not in ("empty", "missing")]
        beyond_first = any(kind != "empty" for kind in profile.kinds[: named[-1]]) if named else False
        if beyond_first or (named and not rows and (single or len(above) > 1)):
            rows.insert(0, row)
        elif rows:
            break
    if len(rows) == 1 and not single and sum(kind != "empty" for kind in profile.row(rows[0])) == 1:
        return rows if profile.count(rows[0], "text", "number") and profile.row(rows[0])[0] == "empty" else []
    return rows[-1:] if single else rows


def _names(sheet: Sheet, header: list[int], body: Ints, profile: _Profile, occupied: Cells) -> list[tuple[str, ...]]:
    """For each column, its name and then its cells in the other header rows."""
    width = sheet.cells.shape[1]
    usual = int(np.bincount(sheet.widths[body]).argmax())
    if not header:
        comment = [cell.strip() for cell in sheet.comment] if len(sheet.comment) == usual > 1 else []
        return [(name,) if name else () for name in comment + [""] * (width - len(comment))]

    def merit(row: int) -> tuple[int, ...]:
        cells = sheet.cells[row, :_JUDGED_COLUMNS]
        distinct = len({cell for cell in cells[occupied[:_JUDGED_COLUMNS]] if cell})
        known = sum(names_time(cell) or bool(date_part(cell)) or plain_name(cell) in VALUE_NAMES for cell in cells)
        timed = profile.numbers_its_columns(row) or profile.count(row, "date") > 2
        worded = len(set(sheet.cells[row, profile.judged[profile.numeric]]) - {""}) - profile.count(row, "date")
        return timed, worded, distinct, known, -row

    main = max(header, key=merit)
    rows = [sheet.cells[row].tolist() for row in [main, *(row for row in header if row != main)]]
    if sheet.separator and not _fit_header(rows[0], int(sheet.widths[main]), sheet, body, profile):
        return [()] * width
    return [tuple(dict.fromkeys(filter(None, names))) for names in zip(*rows)]


def _fit_header(names: list[str], length: int, sheet: Sheet, body: Ints, profile: _Profile) -> bool:
    """Mend a header with fewer names than the rows have cells; False if it cannot name the columns."""
    longer = body[(sheet.cells[body, length:] != "").any(axis=1)]
    blanks = sheet.separator == " "
    if not len(longer):
        return not blanks or length <= sheet.widths[body].max()
    if len(longer) == len(body) and (sheet.widths[body] == length + 1).all():
        row_names = profile.kinds[0] != "number" and not names_time(names[0]) and profile.kinds[1:] != ["number"] * 2
        if "clock" in profile.kinds or row_names or counts_rows(plain_floats(sheet.cells[body, 0])):
            names.insert(profile.kinds.index("clock") if "clock" in profile.kinds else 0, "")
            del names[-1]
            return True
    if blanks:
        return len(longer) * 2 < len(body)
    split = next((row for row in longer[:1000] if kind_of(sheet.cells[row, length]) == "number"), None)
    if split is not None and sheet.separator == ",":
        raise InputError(
            f"Row {split + sheet.first_row} has more cells than the header has names: "
            f"{quoted(','.join(sheet.cells[split, : sheet.widths[split]]))}. Put numbers that hold a comma in quotes, "
            "or name every column."
        )
    return True
