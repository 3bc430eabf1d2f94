"""Every source becomes a table of named columns before its dates and numbers are read."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date, time, timedelta
from decimal import Decimal
from functools import cached_property
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tspo.errors import InputError
from tspo.reading.options import Columns
from tspo.reading.words import fold, plain_name
from tspo.series.grid import Grid
from tspo.series.zones import DAY, NO_TIME, Ints, to_wall

Cells = NDArray[Any]
Mask = NDArray[np.bool_]
Noted = TypeVar("Noted", bound=Any)


class Typed(str):
    """The source stored this cell as a number or a date, so no decimal mark or order of fields has to be guessed."""

    __slots__ = ()


@dataclass(frozen=True, eq=False)
class Dates:
    """`wall` holds wall-clock times in microseconds since 1970, or NO_TIME. With `counts`, it holds step numbers."""

    wall: Ints
    offsets: Ints | None = None
    zone: str | None = None
    counts: bool = False
    # Coarse rows sum up a longer period than the rest, such as years above a table of months.
    coarse: Mask | None = None
    notices: tuple[str, ...] = ()
    # The step numbers are the user's own, for the forecast to continue.
    numbered: bool = False
    # Each stamp marks the end of its interval.
    ends: bool = False
    # If a date stands beside the number of a step in it, these are the dates, the first number and the step's length.
    days: Ints | None = None
    day_steps: tuple[int, int] | None = None
    # The times were read from these columns of the table.
    columns: Sequence["Column"] = ()
    # Where the text leaves it open, this is the order of day, month and year that it was read in.
    order: str | None = None
    # Where months or quarters stand beside a year, this is the number of the one with which it begins.
    year_start: int | None = None

    def __len__(self) -> int:
        return len(self.wall)

    def __getitem__(self, rows: Any) -> "Dates":
        offsets, coarse, days = (None if it is None else it[rows] for it in (self.offsets, self.coarse, self.days))
        return replace(self, wall=self.wall[rows], offsets=offsets, coarse=coarse, days=days)

    @property
    def known(self) -> Mask:
        return self.wall != NO_TIME

    def wall_in(self, zone: str | None) -> Ints:
        """Convert stamps with offsets to the wall clock of a zone. Other stamps are taken to be on it already."""
        return to_wall(self.wall - self.offsets, zone) if zone and self.offsets is not None else self.wall

    def past_midnight(self) -> Mask:
        """Mark the numbered steps that only a day of 25 hours has."""
        return np.zeros(len(self), dtype=bool) if self.days is None else self.wall - self.ends - self.days >= DAY


@dataclass(frozen=True, eq=False)
class Column:
    """`cells` holds stripped text, numbers or dates. `aliases` are the column's cells in the other header rows."""

    name: str
    cells: Cells | Dates
    aliases: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name, *self.aliases)

    def is_called(self, names: frozenset[str]) -> bool:
        """Tell whether one of the column's names, reduced by `plain_name`, is among these."""
        return any(plain_name(name) in names for name in self.names)

    @cached_property
    def text(self) -> Cells:
        if isinstance(self.cells, Dates):
            return np.datetime_as_string(self.cells.wall.view("M8[us]"), unit="auto").astype(object)
        if self.cells.dtype == object:
            return self.cells
        codes, distinct = pd.factorize(self.cells, use_na_sentinel=False)
        return as_cells(distinct.tolist())[codes]

    @cached_property
    def sample(self) -> list[str]:
        """The sample holds cells that are not empty, from all parts of the column."""
        cells = self.cells
        if not isinstance(cells, Dates):
            cells = cells[cells != ""] if cells.dtype == object else cells[cells == cells]
        return Column(self.name, cells[spread(len(cells))]).text.tolist()


@dataclass(frozen=True, eq=False)
class Table:
    """`rows` numbers each row as the user sees it. `value` and `grid` are what the source itself declares."""

    columns: tuple[Column, ...]
    rows: Ints
    notices: tuple[str, ...] = ()
    separator: str | None = None
    from_file: bool = True
    time: Column | None = None
    value: Column | None = None
    id: Column | None = None
    grid: Grid | None = None
    covariates: tuple[str, ...] = ()
    # Each series was a row, and `time` comes from the header.
    turned: bool = False
    # A frame's index may number its rows, and serves as their time if no column does.
    numbering: Grid | None = None
    # These columns tell apart the series that the source itself keeps apart.
    labels_of_series: tuple[Column, ...] = ()
    # An earlier file of the same form had this decimal mark.
    decimal_mark: str | None = None

    @cached_property
    def _by_name(self) -> dict[str, list[Column]]:
        columns: dict[str, list[Column]] = {}
        for column in self.columns:
            columns.setdefault(column.name, []).append(column)
        return columns

    def label(self, column: Column) -> str:
        return quoted(column.name) if column.name else str(self.columns.index(column) + 1)

    def labels(self, columns: Iterable[Column]) -> str:
        return listed([self.label(column) for column in columns], 12)

    def without(self, columns: Iterable[Column]) -> list[Column]:
        taken = set(columns)
        return [column for column in self.columns if column not in taken]

    def melt(self, across: list[Column], kept: list[Column], label: Column, rows: Any = slice(None)) -> "Table":
        """Make a row of each cell of the columns `across`, with its column's `label` and its row's `kept` cells."""
        chosen = np.arange(len(self.rows))[rows]
        numbers = [it.cells for it in across if isinstance(it.cells, np.ndarray) and it.cells.dtype != object]
        arrays = numbers if len(numbers) == len(across) else [it.text for it in across]
        value = Column("y", np.column_stack(arrays)[rows].ravel())
        each_row = np.repeat(chosen, len(across))
        columns = [replace(column, cells=column.cells[each_row]) for column in kept]
        label = replace(label, cells=label.cells[np.tile(np.arange(len(across)), len(chosen))])
        return replace(self, columns=(*columns, label, value), rows=self.rows[each_row], value=value)

    def matching(self, name: str) -> list[Column]:
        """Find the columns of this name; failing that, of this name in another letter case or header row."""
        return (
            self._by_name.get(name)
            or [column for column in self.columns if fold(column.name) == fold(name)]
            or [column for column in self.columns if fold(name) in map(fold, column.aliases)]
        )

    def has_names(self, wanted: Columns | None) -> bool:
        """Tell whether an option gives its columns by name, and the table has them all."""
        if isinstance(wanted, str):
            wanted = [wanted] if self.matching(wanted) else wanted.split(",")
        return isinstance(wanted, Iterable) and all(self.matching(str(each).strip()) for each in wanted)

    def select(self, wanted: Columns | None, option: str) -> list[Column]:
        """Find the columns that an option names, by name or by position from 1."""
        if wanted is None:
            return []
        if isinstance(wanted, str):
            parts: Iterable[str | int] = [wanted] if self.matching(wanted) else filter(None, wanted.split(","))
        else:
            parts = wanted if isinstance(wanted, Iterable) else [wanted]
        return list(dict.fromkeys(self._one(part, option) for part in parts))

    def _one(self, wanted: str | int, option: str) -> Column:
        name = str(wanted).strip()
        position = int(name) if name.isdecimal() and len(name) < 10 else 0
        found = self.matching(name)
        if 1 <= position <= len(self.columns) and not found:
            return self.columns[position - 1]
        if len(found) > 1:
            positions = listed([str(self.columns.index(column) + 1) for column in found])
            raise InputError(f"Columns {positions} are all called {quoted(name)}. Give {option} a position instead.")
        if not found:
            raise InputError(f"{option} {quoted(name)} is not a column. The columns are {self.labels(self.columns)}.")
        return found[0]


def noting(record: Noted, *notices: str) -> Noted:
    """Return a copy of a dataclass, such as a table or a series, with these notices after its own."""
    return replace(record, notices=(*record.notices, *notices))


def spread(count: int, size: int = 200) -> Ints:
    """Sample up to `size` positions in order, at uneven distances so that no cycle in the rows hides from them."""
    if count <= size:
        return np.arange(count)
    return np.unique(np.append(np.random.default_rng(0).integers(0, count, size - 2), [0, count - 1]))


def time_order(instants: Ints) -> Ints:
    """Sort rows by time. Those with equal times keep their order, or reverse it if the newest row comes first."""
    order = np.arange(len(instants))[:: -1 if instants[0] > instants[-1] else 1]
    return order[np.argsort(instants[order], kind="stable")]


def as_cell(value: object) -> str:
    """Write a value from a workbook, a JSON document or a frame as the text of a cell."""
    if isinstance(value, str):
        return value if isinstance(value, Typed) else value.strip()
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        number = float(value)
        return "" if number != number else Typed(int(number) if number.is_integer() and abs(number) < 1e16 else number)
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, date | time):
        return Typed(value.isoformat())
    if type(value) is timedelta and value == timedelta(days=1):
        return Typed("24:00:00")
    return Typed(value) if isinstance(value, Integral | Real | Decimal) else str(value).strip()


def as_cells(values: Iterable[object]) -> Cells:
    return np.fromiter(map(as_cell, values), dtype=object)


def quoted(text: str) -> str:
    """Make a user's text fit for a message: short, and without control characters."""
    return repr(str(text) if len(text) <= 60 else text[:57] + "...")


def listed(items: Sequence[str], most: int = 5, total: int | None = None) -> str:
    """Write `a, b and c`, cut short after `most` of `total` items."""
    rest = (total or len(items)) - min(most, len(items))
    shown = [*items[:most], f"{rest:,} more"] if rest else list(items)
    return " and ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))


def counted(count: int | np.integer[Any], noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def cited(cells: Cells, rows: Ints) -> str:
    """List the first few cells with their row numbers, for a message."""
    return listed([f"{quoted(cell)} in row {row}" for cell, row in zip(cells[:5], rows[:5])], total=len(rows))
