"""Tables are written as CSV in which the user's text stays text."""

import re
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from tspo.series import TimeSeries

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
# This matches where a spreadsheet that splits at semicolons or tabs would begin a formula or a quoted cell.
_INNER_FORMULA = re.compile(r'(?<=[;\t\r\n])(?=\s*(?:[=+\-@"]|$))')
_NEEDS_QUOTES = re.compile(r'[,;|"\t\r\n]')
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def defused(table: pd.DataFrame) -> tuple[str, list[str]]:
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
    return "".join(",".join(row) + "\n" for row in zip(*columns)), notices[:1]


def to_csv(forecast: pd.DataFrame, fitted: Sequence[TimeSeries]) -> tuple[str, list[str]]:
    """Return a forecast as CSV, with its times written the way that these series wrote theirs."""
    many = "unique_id" in forecast
    steps = Counter(forecast["unique_id"]) if many else {}
    labels = [
        label
        for series in fitted
        for label in series.grid.labels(len(series), len(series) + (steps[series.id] if many else len(forecast)))
    ]
    table = forecast.reset_index(drop=True)
    table.insert(int(many), "ds", labels)
    return defused(table)
