"""Tables are written in the format that a file's name says, and the user's text stays text in each."""

import importlib.util
import io
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from tspo.errors import InputError
from tspo.series import TimeSeries
from tspo.storage.files import write_whole

# These names promise a format that tspo does not write. They get CSV, like any unknown name, and a notice.
UNWRITTEN = (".xls", ".xlsm", ".xlsb", ".ods", ".feather", ".pkl", ".gz", ".zip", ".pdf", ".png", ".html")
PARQUET = (".parquet", ".pq")
MAX_SHEET_ROWS = 1_048_575
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
# This matches where a spreadsheet that splits at semicolons or tabs would begin a formula or a quoted cell.
_INNER_FORMULA = re.compile(r'(?<=[;\t\r\n])(?=\s*(?:[=+\-@"]|$))')
_NEEDS_QUOTES = re.compile(r'[,;|"\t\r\n]')
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def defused(table: pd.DataFrame, separator: str = ",") -> tuple[str, list[str]]:
    """Return CSV with an apostrophe before each text that a spreadsheet would run, and a notice if there was any."""
    changed: list[str] = []

    def cell(text: str, is_first: bool) -> str:
        # Quotes hold under another separator only at the start of a line.
        safe = text if is_first else _INNER_FORMULA.sub("'", text)
        if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
            safe = f"'{safe}"
        if safe != text:
            changed.append(text)
        return '"' + safe.replace('"', '""') + '"' if _NEEDS_QUOTES.search(safe) else safe

    columns = []
    for at, (name, column) in enumerate(table.items()):
        texts = column.astype(str).where(column.notna(), "").tolist()
        if not pd.api.types.is_numeric_dtype(column):
            cells = {text: cell(text, at == 0) for text in dict.fromkeys(texts)}
            texts = [cells[text] for text in texts]
        columns.append([cell(str(name), at == 0), *texts])
    notices = [f"In CSV, text such as {text!r} has an apostrophe, so that no spreadsheet runs it." for text in changed]
    return "".join(separator.join(row) + "\n" for row in zip(*columns)), notices[:1]


def labelled(forecast: pd.DataFrame, fitted: Sequence[TimeSeries]) -> pd.DataFrame:
    """Give a forecast with the column `ds`, whose times are written the way that these series wrote theirs."""
    many = "unique_id" in forecast
    steps = Counter(forecast["unique_id"]) if many else {}
    spans = [(each.grid, len(each), len(each) + (steps[each.id] if many else len(forecast))) for each in fitted]
    labels = {span: span[0].labels(*span[1:]) for span in set(spans)}
    table = forecast.reset_index(drop=True)
    table.insert(int(many), "ds", [label for span in spans for label in labels[span]])
    return table


def to_csv(forecast: pd.DataFrame, fitted: Sequence[TimeSeries]) -> tuple[str, list[str]]:
    return defused(labelled(forecast, fitted))


def check_table_file(path: Path) -> Path:
    """Refuse a format whose library is missing, before any work is done for it."""
    if path.suffix.lower() in PARQUET and importlib.util.find_spec("pyarrow") is None:
        raise InputError("Parquet needs pyarrow. Install tspo with its extra: pip install '.[parquet]'")
    return path


def write_table(path: Path, table: pd.DataFrame) -> list[str]:
    """Write the table without its index, and return the notices about that."""
    suffix, table, file = check_table_file(path).suffix.lower(), pd.DataFrame(table), io.BytesIO()
    table.attrs = {}
    if suffix in PARQUET:
        table.to_parquet(file, index=False)
    elif suffix == ".json":
        file.write(table.to_json(orient="records", date_format="iso", double_precision=15, force_ascii=False).encode())
    elif suffix == ".xlsx":
        _write_workbook(file, table)
    else:
        text, notices = defused(table, "\t" if suffix == ".tsv" else ",")
        write_whole(path, text)
        if suffix in UNWRITTEN:
            notices.append(f"{path.name} holds CSV text. tspo also writes .tsv, .xlsx, .parquet and .json.")
        return notices
    write_whole(path, file.getvalue())
    return []


def write_forecast(path: Path, forecast: pd.DataFrame, fitted: Sequence[TimeSeries]) -> list[str]:
    """A format that has a type for times gets them as such, and the others as these series wrote theirs."""
    if path.suffix.lower() not in (*PARQUET, ".xlsx"):
        return write_table(path, labelled(forecast, fitted))
    table = forecast.reset_index(drop=True)
    table.insert(int("unique_id" in table), "ds", forecast.index)
    return write_table(path, table)


def _write_workbook(file: io.BytesIO, table: pd.DataFrame) -> None:
    import xlsxwriter

    if len(table) > MAX_SHEET_ROWS:
        raise InputError(f"The table has {len(table):,} rows, more than a sheet holds. Write .csv or .parquet.")
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.freeze_panes(1, 0)
        sheet.set_column(0, len(table.columns) - 1, 18)
        for at, (name, column) in enumerate(table.items()):
            sheet.write_string(0, at, str(name))
            write, style = sheet.write_string, "@"
            if pd.api.types.is_numeric_dtype(column):
                write, style = sheet.write, "General"
            # A sheet knows no time zones, and no dates before 1900.
            elif pd.api.types.is_datetime64_dtype(column) and column.min().year > 1900:
                is_daily = (column == column.dt.normalize()).all()
                write, style = sheet.write_datetime, "yyyy-mm-dd" if is_daily else "yyyy-mm-dd hh:mm:ss"
            cells, look = column.astype(str) if style == "@" else column, book.add_format({"num_format": style})
            for row, (cell, is_known) in enumerate(zip(cells.tolist(), column.notna()), 1):
                if is_known:
                    write(row, at, cell, look)
