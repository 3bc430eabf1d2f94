"""Columns that stand side by side, put one below the other."""

from dataclasses import replace

import numpy as np

from tspo.reading.table import Column, Table


def melt(table: Table, across: list[Column], kept: list[Column], label: Column) -> Table:
    """One row for each cell of the columns `across`, with the column's `label` and the row's `kept` cells."""
    count, height = len(across), len(table.rows)
    numeric = all(isinstance(it.cells, np.ndarray) and it.cells.dtype != object for it in across)
    arrays = [it.cells if numeric and isinstance(it.cells, np.ndarray) else it.text() for it in across]
    value = Column("y", np.column_stack(arrays).ravel())
    each_row = np.repeat(np.arange(height), count)
    columns = [replace(column, cells=column.cells[each_row]) for column in kept]
    label = replace(label, cells=label.cells[np.tile(np.arange(count), height)])
    return replace(table, columns=(*columns, label, value), rows=table.rows[each_row], value=value)
