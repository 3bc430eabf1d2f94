"""The names of the columns come from one header row, from several, or from a comment."""

from itertools import pairwise

import numpy as np

from tspo.errors import InputError
from tspo.reading.dates.fiscal import named_year
from tspo.reading.numbers import plain_floats
from tspo.reading.table import Cells, quoted
from tspo.reading.tables.kinds import counts_rows, kind_of
from tspo.reading.tables.sheets import JUDGED_COLUMNS, Sheet, SheetProfile
from tspo.reading.words import VALUE_NAMES, date_part, names_time, plain_name
from tspo.series.zones import Ints

# Rows further above the data are a preamble. Rows of facts about each column can be many more than those of names.
_HEADER_ROWS = 12
_FACT_ROWS = 40


def years_above(upper: list[str], lower: list[str]) -> list[str] | None:
    """Put the upper row's year before each month or quarter of the lower row, if the rows are such a pair."""
    names, year = [], ""
    for above, cell in zip(upper, lower):
        year = above if (len(above) == 4 and above.isdigit()) or named_year(above) else "" if above else year
        joined = f"{year} {cell}"
        names.append(joined if year and kind_of(cell) == "text" and kind_of(joined) == "date" else cell)
    return names if sum(new != old for new, old in zip(names, lower)) >= 3 else None


def header_rows(above: Ints, profile: SheetProfile) -> list[int]:
    """Find the unbroken rows above the data that say something about its columns."""
    if facts := _names_and_facts(above, profile):
        return facts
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


def _names_and_facts(above: Ints, profile: SheetProfile) -> list[int]:
    """Find a row of names with labelled rows of facts below it, such as Unit or Series start."""
    key = profile.key
    rows: list[int] = []
    if key is None or not profile.numeric or len(above) < 3:
        return []
    for row in above[::-1][:_FACT_ROWS].tolist():
        label, kind = profile.cells[row, profile.judged[key]], profile.row(row)[key]
        words = profile.count(row, "text")
        # With one column of values, a fact about the whole file looks like a name, so nothing may part them.
        if kind not in ("text", "empty") or (len(profile.numeric) == 1 and rows and row < rows[0] - 1):
            break
        if words and names_time(label) and not rows:
            return []
        if kind == "empty" and words < len(profile.numeric):
            break
        rows.insert(0, row)
        if kind == "empty" or (words and names_time(label)):
            break
    while rows and profile.count(rows[0], "text") < len(profile.numeric):
        del rows[0]
    return rows if len(rows) >= 3 else []


def column_names(
    sheet: Sheet, header: list[int], body: Ints, profile: SheetProfile, occupied: Cells
) -> list[tuple[str, ...]]:
    """Return, for each column, its name and then its cells in the other header rows."""
    width = sheet.cells.shape[1]
    usual = int(np.bincount(sheet.widths[body]).argmax())
    if not header:
        comment = [cell.strip() for cell in sheet.comment] if len(sheet.comment) == usual > 1 else []
        return [(name,) if name else () for name in comment + [""] * (width - len(comment))]

    def merit(row: int) -> tuple[int, ...]:
        cells = sheet.cells[row, :JUDGED_COLUMNS]
        distinct = len({cell for cell in cells[occupied[:JUDGED_COLUMNS]] if cell})
        known = sum(names_time(cell) or bool(date_part(cell)) or plain_name(cell) in VALUE_NAMES for cell in cells)
        timed = profile.numbers_its_columns(row) or profile.count(row, "date") > 2
        worded = len(set(sheet.cells[row, profile.judged[profile.numeric]]) - {""}) - profile.count(row, "date")
        return timed, worded, distinct, known, -row

    for upper, lower in pairwise(header):
        if joined := years_above(sheet.cells[upper].tolist(), sheet.cells[lower].tolist()):
            return [(name,) if name else () for name in joined]
    if sheet.separator == " ":
        # Titles and rows of units have their own number of words, so they do not line up with the columns.
        header = [row for row in header if sheet.widths[row] == usual] or header[-1:]
    main = max(header, key=merit)
    if header == _names_and_facts(np.array(header), profile):
        # Codes tell the columns apart where their names do not.
        words = {row: set(sheet.cells[row, profile.judged[profile.numeric]]) for row in header}
        main = max((row for row in header if profile.count(row, "text")), key=lambda row: (len(words[row]), -row))
    rows = [sheet.cells[row].tolist() for row in [main, *(row for row in header if row != main)]]
    if sheet.separator and not _fit_header(rows[0], int(sheet.widths[main]), sheet, body, profile):
        return [()] * width
    return [tuple(dict.fromkeys(filter(None, names))) for names in zip(*rows)]


def _fit_header(names: list[str], length: int, sheet: Sheet, body: Ints, profile: SheetProfile) -> bool:
    """Mend a header with fewer names than the rows have cells, and tell whether it can name the columns."""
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
