"""Delimited text is split into a rectangle of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from tspo.errors import InputError
from tspo.reading.numbers import is_number
from tspo.reading.options import ReadOptions
from tspo.reading.table import quoted, spread
from tspo.reading.tables.kinds import kind_of
from tspo.reading.tables.sheets import Sheet
from tspo.reading.words import names_time
from tspo.series.limits import check_shape

_OPENING_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]?$)|//|%\s|```)")
_LATER_COMMENT = ("# ", "## ", "```")
_SEPARATOR = re.compile(r"[,;\t|]")
_QUOTED_LINE = re.compile(r'"([^"]*+(?:""[^"]*+)*+)"[,;\t ]*')
_QUOTED_CELL = re.compile(r'[,;\t|]"[^"]*"(?:[,;\t|]|$)|^"[^"]*"[,;\t|]')
_BLANKS = " "
_ONE_COLUMN = "\x00"
# The separator is judged on a sample, so that a large or wide file takes no longer.
_SHARED_CELLS = 100_000
_SNIFFED_LINES = 60
_SNIFFED_LETTERS = 600


def split_text(text: str, options: ReadOptions) -> Sheet:
    """Find the separator and split the text. Row numbers are kept, so comments become empty rows."""
    check_shape(text.count("\n"), 1)
    lines = text.rstrip().split("\n")
    if unquoted := _without_line_quotes(lines, text):
        lines, text = unquoted, "\n".join(unquoted)
    declared = re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE)
    last_comment, start = "", int(bool(declared))
    while start < len(lines) and (_OPENING_COMMENT.match(lines[start]) or not lines[start].strip()):
        last_comment = re.sub(r"^\s*(#+|//|%)[ \t]*", "", lines[start]) or last_comment
        start += 1
    lines = lines[start:]
    if any(f"\n{mark}" in text for mark in _LATER_COMMENT):
        lines = ["" if line.startswith(_LATER_COMMENT) else line for line in lines]
    separator, notices = (declared[1], ()) if declared and declared[1] != '"' else _sniff(lines, options)
    if unquoted:
        notices += ("Whole lines stand in quotes, which were taken off.",)
    if separator == _BLANKS:
        lines = [line.expandtabs().rstrip() for line in lines]
    else:
        # Separators inside quotes count too, so this bounds the size before anything is split.
        check_shape(1, max(lines, key=len, default="").count(separator) + 1)
        check_shape(len(lines), text.count(separator) // max(len(lines), 1) + 1)
    try:
        flat, widths = _flatten(_rows(lines, separator, strict=True))
    except csv.Error:
        # A stray quote must not swallow the lines after it.
        flat, widths = _flatten(_row(line, separator) for line in lines)
    lengths = np.array(widths, dtype=np.int64)
    width = int(lengths.max(initial=0))
    check_shape(len(lengths), width)
    cells = np.full((len(lengths), width), "", dtype=object)
    cells[np.arange(width) < lengths[:, None]] = np.fromiter(map(str.strip, flat), dtype=object, count=len(flat))
    sheet = Sheet(cells, lengths, start + 1, separator, tuple(_row(last_comment, separator)), notices)
    if separator == _BLANKS and len(lines) == len(lengths):
        _align(sheet, lines)
    return sheet


def holds_lines(cells: list[str]) -> bool:
    """Tell whether these cells of a single column are each a whole line of a table."""
    cells = [cell for cell in cells if cell]
    split = [cell for cell in cells if _SEPARATOR.search(cell)]
    # Lines such as 2020,5 could be numbers, but not below a header such as year,sales.
    if split and len(split) == len(cells) and ", " not in cells[0] and names_time(_SEPARATOR.split(cells[0])[0]):
        return True
    return 2 * sum(kind_of(cell) == "text" and any(map(str.isdigit, cell)) for cell in split) > len(cells)


def _without_line_quotes(lines: list[str], text: str) -> list[str] | None:
    """A spreadsheet that opened a table as one column saves its lines in quotes: all, or those that hold one."""

    def inside(line: str) -> str | None:
        found = _QUOTED_LINE.fullmatch(line) if line.startswith('"') else None
        return found[1].replace('""', '"') if found else None

    if '"' not in text:
        return None
    sample = [line for row in spread(len(lines), _SNIFFED_LINES) if (line := lines[row]).strip(",;\t ")]
    wrapped = [line for line in map(inside, sample) if line]
    if 2 * len(wrapped) > len(sample) and holds_lines(wrapped):
        return [inside(line) or line for line in lines]
    if '""' not in text:
        return None
    # A quoted cell within the line tells it from a title or a note.
    mended = [it if '""' in line and (it := inside(line)) and _QUOTED_CELL.search(it) else line for line in lines]
    return mended if mended != lines else None


def _rows(lines: Iterable[str], separator: str, strict: bool = False) -> Iterator[list[str]]:
    if separator == _BLANKS:
        lines = map(str.strip, lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _row(line: str, separator: str) -> list[str]:
    try:
        return next(_rows([line], separator), [])
    except csv.Error:
        raise InputError(f"The line {quoted(line)} has a cell too long for a table. Export it as CSV.") from None


def _flatten(rows: Iterable[list[str]]) -> tuple[list[str], list[int]]:
    """Put all cells in one list, because a million small lists would keep the garbage collector busy.

    Equal cells share one string. Ids and dates repeat, so that saves most of the memory of a long table.
    """
    flat: list[str] = []
    widths = []
    shared: dict[str, str] = {}
    for row in rows:
        flat += map(shared.setdefault, row, row)
        widths.append(len(row))
        if len(shared) > _SHARED_CELLS:
            shared.clear()
    return flat, widths


def _sniff(lines: list[str], options: ReadOptions) -> tuple[str, tuple[str, ...]]:
    sample = [lines[row][:_SNIFFED_LETTERS] for row in spread(len(lines), _SNIFFED_LINES)]
    data = [line for line in sample if re.search(r"\d", line)] or sample
    for separator in "\t;|":
        if sum(len(_row(line.strip(" "), separator)) > 1 for line in data) * 2 > len(data):
            mixed = separator == "\t" and max(_legibility(data, it) for it in ", ") > _legibility(data, "\t") + 0.3
            if not mixed:
                return separator, ()
    filled = [line[:_SNIFFED_LETTERS] for line in lines[:_SNIFFED_LINES] if line.strip()]
    header = next((above for above, line in pairwise(filled) if _is_data(line) and not _is_data(above)), None)
    # Rows such as "Week 9,12" have too many letters to pass for data, but the header above them has no digit.
    if len(filled) > 1 and filled[0].count(",") == filled[1].count(",") > 0 and not re.search(r"\d", filled[0]):
        header = filled[0]
    numbers = [line.strip() for line in filled if is_number(line.strip())]
    rows = sum(_is_data(line) and "," in line and not is_number(line.strip()) for line in filled)
    counter = _starts_with_counter(numbers)
    if len(numbers) >= max(0.7 * (len(filled) - 1), 10 * rows, 1) and not counter:
        split = next((line for line in numbers if re.search(r"(\d[, ]|^,)\d", line)), None)
        if not split or (header and len(_row(header, "," if "," in split else _BLANKS)) == 1):
            return _ONE_COLUMN, ()
        if not header and options.value_column is None:
            return _ONE_COLUMN, (f"Lines such as {quoted(split)} were read as one number; --value-column splits them.",)
    whole = [row[0] for line in data if len(row := _row(line, ",")) == 1]
    if not counter and sum(map(is_number, whole)) * 2 > len(data):
        return ("," if any("," in line for line in data) else _ONE_COLUMN), ()

    def merit(separator: str) -> tuple[float, bool]:
        width = Counter(len(_row(line, separator)) for line in data).most_common(1)[0][0] if data else 1
        fits = header is not None and len(_row(header, separator)) == width
        return (round(_legibility(data, separator), 1) + (1 if fits else 0) if width > 1 else -1, fits)

    return max((",", _BLANKS), key=merit), ()


def _is_data(line: str) -> bool:
    return len(re.findall(r"\d", line)) > len(re.findall(r"[^\W\d]", line))


def _legibility(lines: list[str], separator: str) -> float:
    """Return the share of the digits that end up in numbers and dates under this separator."""
    cells = [cell.strip() for line in lines for cell in _row(line, separator)]
    digits = [(sum(map(str.isdigit, cell)), kind_of(cell) != "text") for cell in cells]
    return sum(count for count, legible in digits if legible) / max(sum(count for count, _ in digits), 1)


def _starts_with_counter(lines: list[str]) -> bool:
    """Tell whether lines such as 2020,5 are a year or a row number and a value, and not one number."""
    starts = [int(start[1]) for line in lines if (start := re.match(r"([0-9]{1,18})[, ]", line))]
    steps = Counter(after - before for before, after in pairwise(starts))
    return len(starts) > 2 and 0 not in steps and steps.most_common(1)[0][1] >= 0.8 * (len(starts) - 1)


def _align(sheet: Sheet, lines: list[str]) -> None:
    """In columns padded with blanks, move the cells of short rows back under their columns."""
    usual = int(np.bincount(sheet.widths[sheet.widths > 0], minlength=1).argmax())
    full = [lines[row] for row in np.flatnonzero(sheet.widths == usual)[-_SNIFFED_LINES:]]
    for edge in (re.Match.end, re.Match.start):
        layouts = Counter(tuple(map(edge, re.finditer(r"\S+", line))) for line in full).most_common(1)
        if not layouts or layouts[0][1] < 0.8 * len(full) or len(layouts[0][0]) != usual:
            continue
        columns = {position: column for column, position in enumerate(layouts[0][0])}
        for row in np.flatnonzero((sheet.widths > 0) & (sheet.widths < usual)):
            tokens = list(re.finditer(r"\S+", lines[row]))
            if all(edge(token) in columns for token in tokens):
                sheet.cells[row] = ""
                sheet.cells[row, [columns[edge(token)] for token in tokens]] = [token[0] for token in tokens]
                sheet.widths[row] = usual
