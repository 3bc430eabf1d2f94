"""Any source becomes a table. A file's format is told from its content, not from its name."""

import contextlib
import io
import os
import re
from dataclasses import replace
from typing import Any

from tspo.errors import InputError
from tspo.reading.formats.archives import is_archive, read_archive
from tspo.reading.formats.delimited import split_text
from tspo.reading.formats.documents import is_json, read_json
from tspo.reading.formats.files import ZIP, decode, read_bytes, too_much_unpacked, unpack
from tspo.reading.formats.frames import from_object
from tspo.reading.formats.stacks import read_sheet
from tspo.reading.formats.tsf import is_tsf, read_tsf
from tspo.reading.formats.workbooks import read_workbook
from tspo.reading.options import ReadOptions
from tspo.reading.table import Table
from tspo.series import limits

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


def is_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) or (hasattr(source, "readline") and not hasattr(source, "columns"))


def read_table(source: Any, options: ReadOptions) -> Table:
    """Read a path, standard input ("-"), an open file or an object in memory."""
    if not is_file(source):
        return from_object(source, options.numbered)
    data = read_bytes(source)
    if not (numbered := re.fullmatch(r"(.*)#([0-9]{1,4})", str(options.sheet))):
        return _from_bytes(data, options)
    # The number of a table may follow the name of its sheet, but a sheet may also have such a name.
    with contextlib.suppress(InputError):
        return _from_bytes(data, options)
    return _from_bytes(data, replace(options, sheet=numbered[1] or None, table=int(numbered[2])))


def _from_bytes(data: bytes, options: ReadOptions) -> Table:
    return read_archive(data, options, _from_file) if is_archive(data) else _from_file(unpack(data), options)


def _from_file(data: bytes, options: ReadOptions) -> Table:
    if data.startswith((ZIP, _OLD_WORKBOOK)):
        return read_workbook(data, options)
    if str(options.sheet).isdecimal():
        options = replace(options, sheet=None, table=int(str(options.sheet)))
    if options.sheet is not None:
        raise InputError("--sheet is for workbooks and archives, and this file is neither. Leave it out.")
    if data.startswith(b"PAR1") and data.endswith(b"PAR1"):
        return _from_parquet(data)
    text, notices = decode(data)
    del data
    if text[:200].lstrip().lower().startswith(("<!doctype", "<html", "<?xml")):
        raise InputError("The file is a web page or XML, not a table. Download or export the data as CSV.")
    if is_json(text):
        table = read_json(text)
    elif is_tsf(text):
        table = read_tsf(text)
    else:
        table = read_sheet(split_text(text, options), options)
    return replace(table, notices=notices + table.notices)


def _from_parquet(data: bytes) -> Table:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise InputError("Parquet needs pyarrow. Install tspo with its extra: pip install '.[parquet]'") from None
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        limits.check_shape(about.num_rows, about.num_columns)
        if sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups)) > limits.MAX_UNPACKED_BYTES:
            raise InputError(too_much_unpacked())
        return from_object(file.read(use_threads=False).to_pandas(use_threads=False))
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"The Parquet file is damaged ({error}). Export it again.") from None
