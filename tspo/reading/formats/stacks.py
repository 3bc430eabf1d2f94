"""A sheet or a text file may hold several tables below each other. They are told apart, and one is chosen."""

import re
from dataclasses import replace

import numpy as np

from tspo.errors import InputError
from tspo.reading.formats.containers import RIVAL_SHARE, is_observed, merit
from tspo.reading.options import ReadOptions
from tspo.reading.table import Table, listed, quoted
from tspo.reading.tables.continuation import continued, with_year
from tspo.reading.tables.kinds import is_date_heading, kind_of
from tspo.reading.tables.plain import below_heading
from tspo.reading.tables.sheets import JUDGED_COLUMNS, Sheet
from tspo.reading.tables.structure import METADATA_ROWS, find_table
from tspo.reading.words import TOTAL, fold
from tspo.series.zones import Ints

# Only so many rows are examined as possible headers, and only so many tables are read, to bound the time.
_MOST_CANDIDATES, _MOST_TABLES = 20_000, 200


def read_sheet(sheet: Sheet, options: ReadOptions) -> Table:
    """Read the table that --sheet names by its number, or else the first that fits the options and is not small."""
    if options.headings and (plain := below_heading(sheet, options.headings)):
        return plain
    parts = _parts(sheet, options.date_format)
    if options.table is not None:
        if not 1 <= options.table <= len(parts):
            raise InputError(f"--sheet asks for table {options.table}, but the last is table {len(parts)}.")
        return find_table(parts[options.table - 1], options.date_format)
    if len(parts) == 1:
        return find_table(sheet, options.date_format)
    tables: dict[str, Table] = {}
    for number, part in enumerate(parts[:_MOST_TABLES], 1):
        try:
            tables[str(number)] = with_year(_title(part), find_table(part, options.date_format))
        except InputError:
            # A smaller table must not stand in for one that cannot be read.
            if part is max(parts, key=lambda each: len(each.cells)):
                raise
    merits = {number: merit("", table, options) for number, table in tables.items()}
    *best, size = max(merits.values())
    main = next(it for it, (*rank, own) in merits.items() if rank == best and own >= RIVAL_SHARE["sheet"] * size)
    observed = {number: table for number, table in tables.items() if is_observed(_title(parts[int(number) - 1]))}
    table, joined = (main in observed and continued(main, observed, options)) or (tables[main], [main])
    notice = f"There are {len(parts)} tables below each other. "
    if len(joined) > 1:
        notice += f"Joined tables {listed(joined)}, which continue each other"
    else:
        notice += f"Read table {main}, from row {table.rows[0]}"
    if other := next((number for number in tables if number not in joined), None):
        name = f"{options.sheet or ''}#{other}"
        notice += f"; --sheet {quoted(name)} reads the one with {tables[other].labels(tables[other].columns[:4])}"
    return replace(table, notices=(f"{notice}.", *table.notices))


def _title(part: Sheet) -> str:
    """Join the rows above a table that have a single cell."""
    counts = (part.cells[:10] != "").sum(axis=1)
    return " ".join(filter(None, part.cells[: int((counts > 1).argmax())].ravel()))


def _parts(sheet: Sheet, date_format: str | None) -> list[Sheet]:
    """Cut the sheet above the title of each header that follows rows of data."""
    cells = sheet.cells[:, :JUDGED_COLUMNS]
    counts = (cells != "").sum(axis=1)
    rows = np.flatnonzero(counts)
    least = min(int(counts.max(initial=0)), 2)

    def is_header(at: int) -> bool:
        row = cells[rows[at]]
        return counts[rows[at]] + (row[0] == "") >= least and _heads(row, cells[rows[at + 1]], date_format)

    def is_data(at: int) -> bool:
        return counts[rows[at]] >= least and any(kind_of(it, date_format) == "number" for it in cells[rows[at]])

    starts, header, heads = [0], None, 0
    for at in _candidates(cells, counts, rows):
        is_apart = at == 0 or rows[at - 1] < rows[at] - 1 or counts[rows[at - 1]] < least
        # In a single column, only an empty row tells a header from a value that is no number.
        if (least == 1 and not is_apart) or not is_header(at):
            continue
        last = next((each for each in range(at - 1, heads, -1) if is_data(each) and not is_header(each)), heads)
        # Tables of one export share the name of their time, or the times that run across.
        is_alike = header is not None and ((cells[header] == cells[rows[at]]) & (cells[header] != "")).any()
        # A header comes again on each page, and where files were joined. A new table starts its times again.
        is_repeated = is_alike and (cells[header] == cells[rows[at]]).all()
        is_counted = counts[rows[at]] == 2 and cells[rows[at + 1], 0].lstrip("0") in ("", "1")
        if is_repeated and not (
            (is_apart or is_counted) and _starts_again(cells[rows[heads + 1]], cells[rows[at + 1]], date_format)
        ):
            continue
        # A few rows of numbers above the first header are facts about its table.
        needed = 1 if is_alike or len(starts) > 1 else METADATA_ROWS + 1
        has_data = sum(map(is_data, range(max(last - 2 * needed + 1, heads + 1), last + 1))) >= needed
        if has_data and (header is not None or least > 1):
            starts.append(int(rows[last]) + 1)
        header, heads = rows[at], at
    return [
        replace(sheet, cells=sheet.cells[a:b], widths=sheet.widths[a:b], first_row=sheet.first_row + a, comment=())
        if a
        else replace(sheet, cells=sheet.cells[:b], widths=sheet.widths[:b])
        for a, b in zip(starts, [*starts[1:], len(cells)])
    ]


def _candidates(cells: np.ndarray, counts: Ints, rows: Ints) -> list[int]:
    """List the filled rows that follow an empty one, change the width, or change from digits to words."""
    if len(rows) < 2:
        return []
    letters = cells[rows, (cells[rows[len(rows) // 2]] != "").nonzero()[0][-1]].astype("U1")
    is_word = np.char.isalpha(letters) | np.char.isalpha(cells[rows, 0].astype("U1"))
    changes = (np.diff(rows) > 1) | (np.diff(counts[rows]) != 0) | (np.diff(is_word.astype(int)) > 0)
    changes |= np.diff(np.char.isalpha(letters).astype(int)) > 0
    return np.flatnonzero(np.r_[True, changes[:-1]])[:_MOST_CANDIDATES].tolist()


def _heads(row: np.ndarray, below: np.ndarray, date_format: str | None) -> bool:
    """Tell whether a row names the columns of numbers below it, by words or by dates."""
    if TOTAL.match(row[0]) or (kind_of(row[0], date_format) in ("number", "date", "clock")):
        return False
    names = [name for name, cell in zip(row, below) if kind_of(cell, date_format) == "number" and name]
    if len(names) >= 3 and all(is_date_heading(name, date_format) for name in names):
        steps = np.diff([int(name) for name in names if name.isdigit()])
        return bool((np.abs(steps) == 1).all())
    is_worded = [kind_of(name, date_format) in ("text", "empty") or bool(re.match(r"\d+ \w", name)) for name in row]
    if names and all(row[:2]) and all(is_worded[:2]) and kind_of(below[0], date_format) in ("number", "date"):
        return True
    # A row of data may have a word in place of a number, but then it shares its other words with its neighbours.
    return bool(names) and all(is_worded) and not any(a and fold(a) == fold(b) for a, b in zip(row, below))


def _starts_again(first: np.ndarray, again: np.ndarray, date_format: str | None) -> bool:
    """Tell whether two tables under the same header start with the same labels, or count from the start again."""
    labels = [a == b for a, b in zip(first, again) if kind_of(a, date_format) in ("text", "date")]
    if labels:
        return all(labels) or len(labels) == 1
    return first[0] == again[0] or (first[0].isdigit() and len(again[0]) < len(first[0]))
