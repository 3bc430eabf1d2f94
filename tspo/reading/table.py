"""Named columns: what every source becomes before its dates and numbers are read."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date, time, timedelta
from decimal import Decimal
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tspo.errors import InputError
from tspo.reading.options import Columns
from tspo.reading.words import fold, plain_name
from tspo.series.grid import Grid
from tspo.series.zones import DAY, Ints

Cells = NDArray[Any]
Mask = NDArray[np.bool_]
SAMPLE_SIZE = 200


class Typed(str):
    """The text of a cell that its source stored as a number or a date, so no dialect applies to it."""

    __slots__ = ()


@dataclass(frozen=True, eq=False)
class Dates:
    """A column of wall-clock stamps, NO_TIME where there is none; with `counts`, step numbers instead."""

    wall: Ints
    offsets: Ints | None = None
    zone: str | None = None
    counts: bool = False
    # Rows that sum up a longer period than the rest, such as years above a table of months.
    coarse: Mask | None = None
    notices: tuple[str, ...] = ()
    # The step numbers are the user's own, for the forecast to continue.
    numbered: bool = False
    # Each stamp marks the end of its interval.
    ends: bool = False
    # Where a date stands beside the number of a step in that day: the dates, and the step if it is numbered from 1.
    days: Ints | None = None
    period: int = 0

    def __len__(self) -> int:
        return len(self.wall)

    def __getitem__(self, rows: Any) -> "Dates":
        offsets = None if self.offsets is None else self.offsets[rows]
        coarse = None if self.coarse is None else self.coarse[rows]
        days = None if self.days is None else self.days[rows]
        return replace(self, wall=self.wall[rows], offsets=offsets, coarse=coarse, days=days)

    def past_midnight(self) -> Mask:
        """The numbered steps that only a day of 25 hours has."""
        return np.zeros(len(self), dtype=bool) if self.days is None else self.wall - self.ends - self.days >= DAY

    def noting(self, notice: str) -> "Dates":
        """The same stamps with one more notice."""
        return replace(self, notices=(*self.notices, notice))


@dataclass(frozen=True, eq=False)
class Column:
    """`cells` holds stripped text, numbers or dates. `aliases` are the column's cells in the other header rows."""

    name: str
    cells: Cells | Dates
    aliases: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """Everything that the header calls it."""
        return (self.name, *self.aliases)

    def is_called(self, names: frozenset[str]) -> bool:
        """Whether one of its names is among these plain names."""
        return any(plain_name(name) in names for name in self.names)

    def text(self) -> Cells:
        """The cells as text."""
        return self._text

    @cached_property
    def _text(self) -> Cells:
        if isinstance(self.cells, Dates):
            return np.datetime_as_string(self.cells.wall.view("M8[us]"), unit="auto").astype(object)
        if self.cells.dtype == object:
            return self.cells
        codes, distinct = pd.factorize(self.cells, use_na_sentinel=False)
        return as_cells(distinct.tolist())[codes]

    def sample(self) -> list[str]:
        """Some cells that are not empty, from all parts of the column."""
        return self._sample

    @cached_property
    def _sample(self) -> list[str]:
        cells = self.cells
        if not isinstance(cells, Dates):
            cells = cells[cells != ""] if cells.dtype == object else cells[cells == cells]
        return Column(self.name, cells[spread(len(cells))]).text().tolist()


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

    @cached_property
    def _by_name(self) -> dict[str, list[Column]]:
        columns: dict[str, list[Column]] = {}
        for column in self.columns:
            columns.setdefault(column.name, []).append(column)
        return columns

    def label(self, column: Column) -> str:
        """How a message refers to a column."""
        return quoted(column.name) if column.name else str(self.columns.index(column) + 1)

    def labels(self, columns: Iterable[Column]) -> str:
        """How a message refers to several."""
        return listed([self.label(column) for column in columns], 12)

    def without(self, columns: Iterable[Column]) -> list[Column]:
        """All other columns."""
        taken = set(columns)
        return [column for column in self.columns if column not in taken]

    def matching(self, name: str) -> list[Column]:
        """The columns of this name; failing that, of this name in another letter case or header row."""
        return (
            self._by_name.get(name)
            or [column for column in self.columns if fold(column.name) == fold(name)]
            or [column for column in self.columns if fold(name) in map(fold, column.aliases)]
        )

    def select(self, wanted: Columns | None, option: str) -> list[Column]:
        """The columns that an option names."""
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


def spread(count: int, size: int = SAMPLE_SIZE) -> Ints:
    """Up to `size` positions in order, at uneven distances so that no cycle in the rows hides from them."""
    if count <= size:
        return np.arange(count)
    return np.unique(np.append(np.random.default_rng(0).integers(0, count, size - 2), [0, count - 1]))


def as_cell(value: object) -> str:
    """A value from a workbook, a JSON document or a frame as the text of a cell."""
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
    """Values as a column of text."""
    return np.fromiter(map(as_cell, values), dtype=object)


def quoted(text: str) -> str:
    """A user's text for a message: short, and without control characters."""
    return repr(str(text) if len(text) <= 60 else text[:57] + "...")


def listed(items: Sequence[str], most: int = 5, total: int | None = None) -> str:
    """`a, b and c`, cut short after `most` of `total`."""
    rest = (total or len(items)) - min(most, len(items))
    shown = [*items[:most], f"{rest:,} more"] if rest else list(items)
    return " and ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))


def counted(count: int, noun: str) -> str:
    """`1 row`, `2 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def cited(cells: Cells, rows: Ints) -> str:
    """Some cells with their rows, for a message."""
    return listed([f"{quoted(cell)} in row {row}" for cell, row in zip(cells[:5], rows[:5])], total=len(rows))
