"""Tables that continue each other in time, such as a sheet for each year, are joined into one."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np

from tspo.errors import InputError
from tspo.reading.dates.fiscal import named_year
from tspo.reading.ids import id_key
from tspo.reading.options import ReadOptions
from tspo.reading.table import Cells, Column, Dates, Table, as_cells
from tspo.reading.tables.kinds import column_kind, is_date_heading
from tspo.reading.tables.part_columns import named_parts
from tspo.reading.tables.time_columns import find_time
from tspo.reading.words import fold, month_number, quarter_number
from tspo.series.limits import check_shape
from tspo.series.zones import NO_TIME

_YEAR_IN_A_NAME = r"(?i)\bFY ?(?:19|20)?\d\d(?:[-/]\d{2,4})?\b|(?<!\d)(?:19|20)\d\d[-/–]\d{2,4}(?!\d)"


def with_year(name: str, table: Table) -> Table:
    """Months and quarters without a year get the one in the name of their table."""
    years = [each for each in re.findall(_YEAR_IN_A_NAME, name) if named_year(each)]
    years = years or re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", name)
    if len(years) != 1 or "year" in named_parts([*table.columns]):
        return table
    if any(column_kind(column) == "date" for column in table.columns[:20]):
        return table

    def dated(cell: str) -> str:
        is_period = not cell.isdigit() and len(cell) > 1 and (month_number(cell) or quarter_number(cell))
        return f"{years[0]} {cell}" if is_period else cell

    if sum(dated(column.name) != column.name for column in table.columns) > 1:
        return replace(table, columns=tuple(replace(column, name=dated(column.name)) for column in table.columns))
    first, *rest = table.columns
    if 2 * sum(dated(cell) != cell for cell in first.sample) > len(first.sample):
        return replace(table, columns=(replace(first, cells=as_cells(map(dated, first.text))), *rest))
    return table


def continued(main: str, tables: dict[str, Table], options: ReadOptions) -> tuple[Table, list[str]] | None:
    """Join the table `main` with those of its layout, unless their times overlap, and return their names too."""
    across = len(_dated(tables[main], options)) > 2

    def layout(table: Table) -> object:
        if across:
            return bool(_dated(table, options)) and len(_labels(table, options)) + 1
        return sorted(fold(column.name) for column in table.columns)

    alike = {name: table for name, table in tables.items() if layout(table) == layout(tables[main])}
    if len(alike) < 2 or any(table.time or table.value for table in alike.values()):
        return None
    parts = list(alike.values())
    joined = _side_by_side(parts, options) if across else _in_time_order(parts, options)
    return (replace(joined, notices=tables[main].notices), list(alike)) if joined else None


def _dated(table: Table, options: ReadOptions) -> list[Column]:
    return [column for column in table.columns if is_date_heading(column.name, options.date_format)]


def _labels(table: Table, options: ReadOptions) -> list[Column]:
    """Return the columns before the first date, which name the rows."""
    return [*table.columns[: table.columns.index(_dated(table, options)[0])]]


def _side_by_side(tables: list[Table], options: ReadOptions) -> Table | None:
    """Rows are matched by their labels, and rows with equal labels by their order."""
    dated = [_dated(table, options) for table in tables]
    names = [name for columns in dated for name in {column.name for column in columns}]
    if len(set(names)) < len(names):
        return None
    rows: dict[tuple[tuple[str, ...], int], tuple[int, tuple[str, ...], int]] = {}
    places = []
    for table in tables:
        seen: Counter[tuple[str, ...]] = Counter()
        texts, place = [column.text for column in _labels(table, options)], []
        for at, row in enumerate(table.rows):
            labels = tuple(cells[at] for cells in texts)
            seen[key := tuple(map(id_key, labels))] += 1
            place.append(rows.setdefault((key, seen[key]), (len(rows), labels, row))[0])
        places.append(place)
    check_shape(len(rows), len(names))
    columns = [
        replace(column, cells=as_cells(labels[at] for _, labels, _ in rows.values()))
        for at, column in enumerate(_labels(tables[0], options))
    ]
    for across, place in zip(dated, places):
        for column in across:
            cells: Cells = np.full(len(rows), "", dtype=object)
            cells[place] = column.text
            columns.append(replace(column, cells=cells))
    return replace(tables[0], columns=tuple(columns), rows=np.array([row for _, _, row in rows.values()]))


def _in_time_order(tables: list[Table], options: ReadOptions) -> Table | None:
    """Stack the tables unless their times overlap. Neighbours may share the stamp at which they meet."""
    if any(isinstance(column.cells, Dates) for table in tables for column in table.columns):
        return None
    try:
        time = find_time(_stacked(tables), options, [])
    except InputError:
        return None
    if time is None:
        return None
    walls = np.split(time.wall, np.cumsum([len(table.rows) for table in tables])[:-1])
    timed = [(wall[wall != NO_TIME], table) for wall, table in zip(walls, tables) if (wall != NO_TIME).any()]
    timed.sort(key=lambda it: int(it[0].min()))
    neighbours = pairwise(wall for wall, _ in timed)
    if len(timed) < 2 or any(before.max() > after.min() or before.min() == after.min() for before, after in neighbours):
        return None
    # The order of the rows tells the two halves of a repeated hour apart, so it must be one throughout.
    newest_first = any(wall[0] > wall[-1] for wall, _ in timed)
    return _stacked([table for _, table in timed[:: -1 if newest_first else 1]])


def _stacked(tables: list[Table]) -> Table:
    check_shape(sum(len(table.rows) for table in tables), len(tables[0].columns))
    by_name = [sorted(table.columns, key=lambda column: fold(column.name)) for table in tables]
    cells = {alike[0]: np.concatenate([column.text for column in alike]) for alike in zip(*by_name)}
    columns = tuple(replace(column, cells=cells[column]) for column in tables[0].columns)
    return replace(tables[0], columns=columns, rows=np.concatenate([table.rows for table in tables]))
