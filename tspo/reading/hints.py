"""A later source is read as the stored one was, except where it is plainly of another form."""

import io
from dataclasses import fields, replace
from typing import Any

from tspo.errors import InputError
from tspo.reading.dates.text import parse_with_format
from tspo.reading.formats.files import read_bytes
from tspo.reading.formats.sources import is_file, read_table
from tspo.reading.options import ReadOptions
from tspo.reading.table import Table, spread
from tspo.series.timeseries import Collection, TimeSeries

_COLUMNS = ("time_column", "value_column", "id_column", "unavailable")


def read_like(source: Any, options: ReadOptions, stored: Collection, first: TimeSeries) -> tuple[Table, ReadOptions]:
    """Read the table, and add to the `options` those stored choices that fit it. `first` is a stored leaf."""
    given = {each.name: value for each in fields(options) if (value := getattr(options, each.name)) is not each.default}
    hints = {name: value for name, value in (_implied(stored, first) | stored.reading).items() if name not in given}
    given["grid"] = replace(first.grid, numbered=first.grid.clock == "none").shifted(len(first))
    data = read_bytes(source) if is_file(source) else None

    def read() -> Table:
        return read_table(source if data is None else io.BytesIO(data), ReadOptions(**(hints | given)))

    try:
        table = read()
    except InputError:
        if hints.pop("sheet", None) is None:
            raise
        table = read()
    if "date_format" in hints and not _has_dates_like(table, hints["date_format"]):
        del hints["date_format"]
    for name in ("value_column", "covariates", "static"):
        if isinstance(hints.get(name), list):
            hints[name] = [each for each in hints[name] if _has(table, each)] or None
    missing = [name for name in _COLUMNS if hints.get(name) is not None and not _has(table, hints[name])]
    hints = {name: value for name, value in hints.items() if name not in missing}
    # Rows that were counted have no values, so a table that has values holds the counts already.
    if hints.get("aggregate") == "count" and "time_column" in missing and (table.value or table.matching("y")):
        del hints["aggregate"]
    if "id" in hints and not any(_holds(table, at, str(hints["id"])) for at in range(min(len(table.columns), 50))):
        hints["id"] = hints["id"] if table.matching(str(hints["id"])) else None
    if stored.many and not stored.levels and "id_column" not in hints | given:
        hints["id_column"] = _id_columns(table, stored)
    return table, ReadOptions(**(hints | given))


def has_columns(source: Any, options: ReadOptions) -> bool:
    """Whether the source is a table with the columns of time, values, ids and marks that the options name."""
    try:
        table = read_table(source, options)
    except InputError:
        return False
    return all(_has(table, columns) for name in _COLUMNS if (columns := getattr(options, name)) is not None)


def _implied(stored: Collection, first: TimeSeries) -> dict[str, Any]:
    """The series themselves tell this much, also where an earlier release stored no choices."""
    return {
        "value_column": list(dict.fromkeys(each.name for each in stored.series)),
        "covariates": [each.name for each in first.covariates],
        "static": [name for name in first.static if name not in stored.levels],
        "hierarchy": list(stored.levels) or None,
        "numbered": first.grid.clock == "none",
        **({} if stored.many or first.id is None else {"id": first.id}),
    }


def _has(table: Table, columns: Any) -> bool:
    try:
        return bool(table.select(columns, ""))
    except InputError:
        return False


def _holds(table: Table, at: int, id_: str) -> bool:
    return any((table.columns[at].text == each).any() for each in (id_, *id_.split("/")))


def _has_dates_like(table: Table, date_format: str) -> bool:
    cells = [cell for column in table.columns[:50] for cell in (column.name, *column.sample[:5])]
    return any(parse_with_format(cell, date_format) for cell in cells)


def _id_columns(table: Table, stored: Collection) -> list[int] | None:
    """Find the positions of the columns that hold the stored ids, whole or part by part."""
    names = {each.name for each in stored.series}
    ids = [str(each.id).removesuffix(f"/{each.name}") if len(names) > 1 else str(each.id) for each in stored.series]
    rows = spread(len(table.rows))
    cells = [set(column.text[rows]) for column in table.columns[:50]]
    for parts in ([set(ids)], [set(each) for each in zip(*(id_.split("/") for id_ in ids))]):
        places = [next((at for at, it in enumerate(cells, 1) if 2 * len(it & own) > len(it)), 0) for own in parts]
        if all(places):
            return places
    return None
