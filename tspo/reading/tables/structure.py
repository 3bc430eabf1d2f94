"""The table is located in a rectangle of cells: below titles and headers, and above totals and footnotes."""

from itertools import takewhile

import numpy as np

from tspo.errors import InputError
from tspo.reading.table import Column, Table, counted, quoted
from tspo.reading.tables.headers import column_names, header_rows, years_above
from tspo.reading.tables.sheets import Sheet, SheetProfile
from tspo.reading.words import TOTAL, names_time
from tspo.series.zones import Ints

# A header that follows this few rows of data shows them to be metadata.
METADATA_ROWS = 3


def find_table(sheet: Sheet, date_format: str | None = None) -> Table:
    used = sheet.cells != ""
    filled = np.flatnonzero(used.any(axis=1))
    if not len(filled):
        raise InputError("The file is empty. Export the series again.")
    profile = SheetProfile(sheet, filled, date_format)
    first = _first_data_row(sheet, filled, profile)
    last = _last_data_row(filled, first, profile)
    first, last = first - _odd_dates(filled[:first][::-1], profile), last + _odd_dates(filled[last + 1 :], profile)
    header = header_rows(filled[:first], profile)
    body = filled[first : last + 1]
    # Among rows that each hold a series, a total is one more series.
    may_be_summed = profile.key is None and len(header) < 2 and len(body) > 1 and len(profile.numeric) < 4
    if may_be_summed and any(map(TOTAL.match, sheet.cells[body[-1], :20])):
        body, last = body[:-1], last - 1
    if len(body) > 2 and used[body[-1]].sum() == 1 and profile.key is None and len(profile.numeric) > 5:
        body, last = body[:-1], last - 1
    again = _repeats_of(header[-1], sheet, body) if header else body[:0]
    notices = list(sheet.notices)
    if skipped := first - len(header):
        notices.append(f"Skipped {counted(skipped, 'row')} above the table, from {_shown(sheet, filled[0])}.")
    if skipped := len(filled) - 1 - last:
        notices.append(f"Skipped {counted(skipped, 'row')} below the table, from {_shown(sheet, filled[last + 1])}.")
    if len(again):
        notices.append(f"Skipped the header where it is repeated, as in row {again[0] + sheet.first_row}.")
        body = np.setdiff1d(body, again)
    occupied = used[body].any(axis=0)
    if occupied.sum() == 1 and (np.diff(body) == 1).any() and len(body) == last + 1 - first:
        body = np.arange(body[0], body[-1] + 1)  # Without dates, an empty line is all that marks a gap.
    names = column_names(sheet, header, body, profile, occupied)
    cells = sheet.cells[body]
    width = max(at for at in range(len(names)) if occupied[at] or names[at]) + 1
    columns = tuple(Column(names[at][0] if names[at] else "", cells[:, at], names[at][1:]) for at in range(width))
    return Table(columns, body + sheet.first_row, tuple(notices), sheet.separator)


def _odd_dates(rows: Ints, profile: SheetProfile) -> int:
    """Count the rows next to the data that are data too, but with dates in an unknown form."""
    if profile.key is None:
        return 0
    keys = profile.cells[rows, profile.judged[profile.key]]
    run = takewhile(lambda at: any(map(str.isdigit, keys[at])) and profile.count(rows[at], "number"), range(len(rows)))
    return count if (count := len(list(run))) > METADATA_ROWS else 0


def _repeats_of(header: int, sheet: Sheet, body: Ints) -> Ints:
    column = int((sheet.cells[header] != "").argmax())
    alike = body[sheet.cells[body, column] == sheet.cells[header, column]]
    return alike[(sheet.cells[alike] == sheet.cells[header]).all(axis=1)]


def _shown(sheet: Sheet, row: int) -> str:
    return f"{quoted(' '.join(filter(None, sheet.cells[row, :20])))} in row {row + sheet.first_row}"


def _first_data_row(sheet: Sheet, filled: Ints, profile: SheetProfile) -> int:
    """Return the position, among the `filled` rows, at which the data begins."""
    for at, row in enumerate(filled):
        if not profile.is_data(row):
            continue
        following = filled[at + 1 : at + 1 + METADATA_ROWS]
        if len(filled) > at + 2 * METADATA_ROWS and any(
            profile.is_header(it) and (sheet.cells[it] != "").sum() >= (sheet.cells[filled[at + 4]] != "").sum() > 1
            for it in following
        ):
            continue
        if profile.key is None and len(following) and _is_numeric_header(sheet, row, filled[at + 1 :], profile):
            continue
        # A row between the header and the first good date is data with a bad date.
        if at > 1 and profile.is_header(filled[at - 2]) and filled[at - 2] == row - 2:
            key, numbers = profile.key or 0, profile.count(row - 1, "number")
            plain = all(cell[-1:].isdigit() for cell in sheet.cells[row - 1, profile.judged[profile.numeric]])
            if numbers and plain and names_time(sheet.cells[row - 2, profile.judged[key]]):
                return at - 1
        return at
    raise InputError(
        f"No rows of numbers were found; the file starts with {_shown(sheet, filled[0])}. "
        "A series needs at least 3 values, one to a row."
    )


def _last_data_row(filled: Ints, first: int, profile: SheetProfile) -> int:
    return next((at for at in range(len(filled) - 1, first, -1) if profile.is_data(filled[at])), first)


def _is_numeric_header(sheet: Sheet, row: int, below: Ints, profile: SheetProfile) -> bool:
    filled = sheet.cells[row][sheet.cells[row] != ""]
    if profile.numbers_its_columns(row) and not profile.numbers_its_columns(below[0]):
        named = row > 0 and profile.is_header(row - 1) and len(set(sheet.cells[row - 1]) - {""}) >= len(filled) - 1
        return not named or len(filled[-1]) >= 4
    if years_above(sheet.cells[row].tolist(), sheet.cells[below[0]].tolist()):
        return True
    if sheet.cells[row, :2].tolist() == ["", "0"] and sheet.cells[below[0], 0] != "":
        return True  # This is how pandas writes a series without a name.
    widths = sheet.widths[below[:20]]
    return len(widths) > 2 and (widths == widths[0]).mean() >= 0.6 and sheet.widths[row] * 4 < widths[0]
