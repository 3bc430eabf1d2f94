"""A spreadsheet is read from the sheet that --sheet names, or else from the one that plainly holds the data."""

import contextlib
import io
import re
import zipfile
from dataclasses import replace
from typing import Any

import numpy as np

from tspo.errors import InputError
from tspo.reading.formats.containers import choose_table
from tspo.reading.formats.delimited import holds_lines, split_text
from tspo.reading.formats.files import DAMAGE, ZIP, too_much_unpacked
from tspo.reading.formats.stacks import read_sheet
from tspo.reading.options import ReadOptions
from tspo.reading.table import Table, as_cells, listed, quoted, spread
from tspo.reading.tables.sheets import Sheet
from tspo.series import limits

_REFERENCE = re.compile(rb"""c r=["']([A-Z]{1,3})([0-9]{1,9})["'][^>/]*>""")


def read_workbook(data: bytes, options: ReadOptions) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        if data.startswith(ZIP):
            _check_size(zipfile.ZipFile(io.BytesIO(data)))
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if options.sheet is not None:
            return _table(book, _named(book.sheet_names, str(options.sheet)), options)
        visible = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        names, tables = visible or book.sheet_names, {}
        if len(names) == 1:
            return _table(book, names[0], options)
        for name in names:
            with contextlib.suppress(InputError):
                tables[name] = _table(book, name, options)
        return choose_table(tables, names, "sheet", options)
    except (CalamineError, *DAMAGE) as error:
        raise InputError(f"The workbook is damaged or protected ({error}). Save it again, or as CSV.") from None


def _check_size(archive: zipfile.ZipFile) -> None:
    """A sheet is held as a full rectangle, so one stray cell far out would exhaust the memory."""
    if sum(member.file_size for member in archive.infolist()) > limits.MAX_UNPACKED_BYTES:
        raise InputError(too_much_unpacked())
    for name in archive.namelist():
        if "worksheets/" not in name:
            continue
        rows, columns, tail = 0, 0, b""
        with archive.open(name) as stream:
            while chunk := stream.read(2**22):
                if found := _REFERENCE.findall(tail + chunk):
                    letters = max({letters for letters, _ in found}, key=lambda it: (len(it), it))
                    columns = max(columns, sum((it - 64) * 26**place for place, it in enumerate(letters[::-1])))
                    rows = max(rows, *(int(row) for _, row in found))
                    limits.check_shape(rows, columns)
                tail = chunk[-100:]


def _named(names: list[str], wanted: str) -> str:
    for name in [name for name in names if name == wanted] + names:
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise InputError(f"--sheet {quoted(wanted)} is not a sheet. The sheets are {listed([*map(quoted, names)], 12)}.")


def _table(book: Any, name: str, options: ReadOptions) -> Table:
    sheet = book.get_sheet_by_name(name)
    rows = sheet.to_python(skip_empty_area=True)
    if not rows:
        raise InputError(f"The sheet {quoted(name)} is empty. Choose another with --sheet.")
    cells = as_cells(cell for row in rows for cell in row).reshape(len(rows), -1)
    if cells.shape[1] == 1 and holds_lines(cells[spread(len(cells)), 0].tolist()):
        table = read_sheet(split_text("\n" * sheet.start[0] + "\n".join(cells[:, 0]), options), options)
        return replace(table, notices=("Each cell holds a whole line of a table, and was split.", *table.notices))
    return read_sheet(Sheet(cells, np.full(len(rows), cells.shape[1]), sheet.start[0] + 1), options)
