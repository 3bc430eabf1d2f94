"""A zip archive holds a table, often among files that describe it."""

import io
import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import PurePosixPath

from tspo.errors import InputError
from tspo.reading.formats.containers import choose_table, merit
from tspo.reading.formats.files import ZIP, read_packed, refusing_damage, too_much_unpacked
from tspo.reading.options import ReadOptions
from tspo.reading.table import Table, listed, quoted
from tspo.series import limits

_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
_TABLES = (".csv", ".tsv", ".dat", ".parquet", ".tsf", *_WORKBOOKS)
_DOCUMENTS = (".htm", ".html", ".xml", ".pdf", ".md", ".rst", ".doc", ".docx", ".odt", ".rtf", ".png", ".jpg", ".jpeg")
_MOST_FILES = 200  # Each file is parsed in search of the table, so this bounds the time.


def is_archive(data: bytes) -> bool:
    """A workbook is a zip file too, but no archive."""
    if not data.startswith(ZIP):
        return False
    with refusing_damage():
        names = zipfile.ZipFile(io.BytesIO(data)).namelist()
    return not {"[Content_Types].xml", "xl/workbook.xml", "content.xml"} & set(names)


def read_archive(data: bytes, options: ReadOptions, read: Callable[[bytes, ReadOptions], Table]) -> Table:
    """Read, with `read`, the file that --sheet names, or else the one that plainly holds the data."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    members = [each for each in archive.infolist() if each.file_size and not each.filename.startswith("__MACOSX")]
    members.sort(key=lambda member: -member.file_size)
    names = [member.filename for member in members]
    for member in members:
        if options.sheet in (member.filename, PurePosixPath(member.filename).name):
            return read(read_packed(archive.open, member), replace(options, sheet=None))
    if len(members) == 1:
        return read(read_packed(archive.open, members[0]), options)
    if options.sheet is not None and not any(name.lower().endswith(_WORKBOOKS) for name in names):
        raise InputError(_holds(names))
    members = [member for member in members if not member.filename.lower().endswith(_DOCUMENTS)]
    tables: dict[str, Table] = {}
    errors, room = [], limits.MAX_UNPACKED_BYTES
    for at, member in enumerate(members):
        if at == _MOST_FILES or (room := room - member.file_size) < 0:
            # What is left is too much to search, and matters only if it could rival what was found.
            if tables and 2 * member.file_size <= members[0].file_size:
                break
            raise InputError(too_much_unpacked() if room < 0 else _holds(names))
        unpacked = read_packed(archive.open, member)
        try:
            tables[member.filename] = read(unpacked, options)
        except InputError as error:
            errors.append(f"In the archive's file {quoted(member.filename)}: {error}")
            # A smaller file must not stand in for a table that cannot be read.
            has_data = any(merit(name, table, options)[1] for name, table in tables.items())
            if not has_data and _looks_like_a_table(member.filename, unpacked):
                raise InputError(errors[-1]) from None
    if not tables:
        raise InputError(errors[0] if errors else _holds(names))
    return choose_table(tables, names, "file", options)


def _looks_like_a_table(name: str, content: bytes) -> bool:
    head = content[:20_000]
    return name.lower().endswith(_TABLES) or 3 * sum(map(head.count, b"0123456789")) > len(head)


def _holds(names: list[str]) -> str:
    return f"The archive holds {listed([*map(quoted, names)]) or 'no file'}. Name the one with the series with --sheet."
