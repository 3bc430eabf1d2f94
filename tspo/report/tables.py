"""Tables as CSV, in which the user's text stays text."""

import re
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from tspo.series import TimeSeries

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def defused(table: pd.DataFrame) -> tuple[str, list[str]]:
    """The CSV text, with an apostrophe before each text that a spreadsheet would run; and a notice if there is one."""
    table, changed = table.copy(), dict[str, str]()
    for column in table.columns:
        if not pd.api.types.is_numeric_dtype(table[column]) and column != "ds":
            texts = [each for each in table[column].unique() if isinstance(each, str)]
            risky = {text: f"'{text}" for text in texts if _FORMULA.match(text) and not _NUMBER.fullmatch(text)}
            table[column] = table[column].map(lambda text, risky=risky: risky.get(text, text))
            changed |= risky
    notices = [
        f"In CSV, text such as {text!r} has a leading apostrophe, so that no spreadsheet runs it." for text in changed
    ]
    return table.to_csv(index=False, lineterminator="\n"), notices[:1]


def to_csv(forecast: pd.DataFrame, fitted: Sequence[TimeSeries]) -> tuple[str, list[str]]:
    """A forecast of these series, with its times written the way theirs were."""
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
