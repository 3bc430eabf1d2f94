"""Each column of a table gets its role: the time, an id, the values or a covariate."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tspo.errors import InputError
from tspo.reading.ids import id_key
from tspo.reading.numbers import plain_floats
from tspo.reading.options import ReadOptions
from tspo.reading.table import Column, Dates, Table, quoted
from tspo.reading.tables.identifiers import is_identifier
from tspo.reading.tables.kinds import column_kind, counts_rows, kind_of
from tspo.reading.tables.time_columns import find_time
from tspo.reading.tables.unread_times import unread_times
from tspo.reading.words import ID_NAMES, ROW_NUMBER_NAMES, VALUE_NAMES, date_part, names_time, plain_name

# Forecasting libraries call the values so, which leaves no doubt and needs no notice.
_STRONGEST_VALUE_NAMES = frozenset(("y", "target"))
_STUDIED_ROWS = 200_000  # This bounds the time spent on a hint for an error message.
_FIRST_YEAR = 1500  # Smaller numbers in an unnamed column are row labels rather than years.


@dataclass(frozen=True, eq=False)
class Roles:
    """`time` is None for values in the order of their rows."""

    time: Dates | None
    ids: list[Column]
    values: list[Column]
    covariates: list[Column]
    notices: tuple[str, ...]
    static: list[Column]
    unavailable: list[Column]

    def distinguishing_column(self, table: Table) -> str | None:
        """Name a column that tells apart the rows with equal times, if there is one."""
        if self.time is None:
            return None
        stamps = self.time.wall[:_STUDIED_ROWS]
        known = pd.DataFrame({-1: stamps} | {at: it.text[: len(stamps)] for at, it in enumerate(self.ids)})
        if not (repeats := known.duplicated().sum()):
            return None
        taken = [*self.time.columns, *self.ids, *self.values, *self.covariates, *self.unavailable]
        for column in (column for column in table.columns[:30] if column not in taken):
            cells = column.text[: len(stamps)]
            if len(set(cells)) * 3 <= len(cells) and known.assign(other=cells).duplicated().sum() * 10 < repeats:
                return table.label(column)
        return None


def assign_roles(table: Table, options: ReadOptions) -> Roles:
    """Follow the options, and take what is obvious for the rest."""
    if table.id:
        ids, values = [table.id], [table.value] if table.value else []
    else:
        ids = table.select(options.id_column, "--id-column")
        ids = ids or [column for column in table.columns if column.is_called(ID_NAMES)][:1]
        if not ids and table.labels_of_series and options.hierarchy is None and not _is_in_a_column(table, options.id):
            ids = list(table.labels_of_series)
        ids = _with_levels(table.select(options.hierarchy, "--hierarchy"), ids)
        values = table.select(options.value_column, "--value-column") or ([table.value] if table.value else [])
    covariates = table.select(table.covariates if options.covariates is None else options.covariates, "--covariates")
    if both := [column for column in covariates if column in values]:
        raise InputError(f"Column {table.label(both[0])} is the one to forecast, so leave it out of --covariates.")
    static = table.select(options.static, "--static")
    unavailable = table.select(options.unavailable, "--unavailable")
    if both := [column for column in unavailable if column in values]:
        raise InputError(f"Column {table.label(both[0])} is the one to forecast. Give --unavailable another.")
    if len(values) > 1:
        values = list(dict.fromkeys([*values, *(it for name in options.lenders for it in table.matching(name))]))
    taken = [*ids, *values, *static, *unavailable]
    time = find_time(table, options, [*taken, *(it for it in covariates if not date_part(it.name))])
    free = table.without((*taken, *covariates, *(time.columns if time else ())))
    if options.id is not None and not ids and len(values) < 2:
        ids = [column for column in free[:50] if _holds_id(column, str(options.id))][:1]
        values = values or ([] if ids else table.matching(str(options.id))[:1])
        if not ids and not (values and values[0] in table.matching(str(options.id))):
            raise InputError(f"--id {quoted(str(options.id))} is in no column. Name the ids' column with --id-column.")
    notices: tuple[str, ...] = ()
    if options.aggregate == "count" and time is None:
        raise InputError("--aggregate count needs the time of each row. Name its column with --time-column.")
    if not values:
        values, notices = _obvious_values(table, [it for it in free if it not in ids], time, options)
    notices += unread_times(table, [it for it in free[:50] if it not in values and it not in ids], time)
    if options.frequency and (time is None or time.counts):
        notices += ("--frequency has no effect on a series without dates; --period gives the length of its season.",)
    return Roles(time, ids, values, covariates, notices, static, unavailable)


def _with_levels(levels: list[Column], ids: list[Column]) -> list[Column]:
    """An id column is the lowest level of a hierarchy, unless it only names the same series again."""
    own = [column for column in ids if column not in levels]
    if not levels or not own:
        return levels or ids
    cells = pd.DataFrame({at: column.text for at, column in enumerate([*levels, *own])}).drop_duplicates()
    paths, names = cells.iloc[:, : len(levels)], cells.iloc[:, len(levels) :]
    return [*levels, *own] if paths.duplicated().any() or names.duplicated().any() else levels


def _is_in_a_column(table: Table, id_: str | None) -> bool:
    return id_ is not None and any(_holds_id(column, str(id_)) for column in table.columns[:50])


def _holds_id(column: Column, id_: str) -> bool:
    if (column.text == id_).any():
        return True
    return column_kind(column) == "text" and id_key(id_) in map(id_key, pd.unique(column.text))


def _holds_numbers(column: Column) -> bool:
    kind = column_kind(column)
    if kind != "text":
        return kind == "number"
    return 3 * sum(kind_of(cell) == "number" for cell in column.sample) > len(column.sample)


def _is_bookkeeping(table: Table, column: Column, timed: bool) -> bool:
    """Tell whether the column numbers the rows, or repeats the time."""
    name = plain_name(column.name)
    if (not name or name in ROW_NUMBER_NAMES or name.startswith("unnamed")) and column is table.columns[0]:
        numbers = plain_floats(column.text)
        if numbers is None or name or not any(it.name for it in table.columns):
            return counts_rows(numbers)
        # R and pandas write row labels in an unnamed column, perhaps with some rows filtered out.
        return bool((numbers % 1 == 0).all()) and (timed or numbers.min() < _FIRST_YEAR)
    if name in ROW_NUMBER_NAMES and counts_rows(plain_floats(column.text)):
        return True
    return names_time(column.name) or date_part(column.name) in ("hour", "minute") or name.split()[-1:] == ["id"]


def _obvious_values(
    table: Table, free: list[Column], time: Dates | None, options: ReadOptions
) -> tuple[list[Column], tuple[str, ...]]:
    ones = Column("count", np.ones(len(table.rows)))
    if options.aggregate == "count":
        return [ones], ()
    numeric = [column for column in free if _holds_numbers(column)]
    labels = [it for it in numeric[:50] if time and is_identifier(table, it, time, options.aggregate)]
    numeric = [column for column in numeric if column not in labels]
    named = [it for it in free if plain_name(it.name) in VALUE_NAMES]
    named = named or [it for it in numeric if it.is_called(VALUE_NAMES)]
    named = [it for it in named if it in numeric or column_kind(it) == "empty"]
    data = [column for column in numeric if not _is_bookkeeping(table, column, time is not None)]
    data = data or ([] if labels else numeric)
    guessed = [column for column in labels if not _is_bookkeeping(table, column, True)]
    varying = [column for column in data if len(set(column.sample)) > 1]
    for candidates in ([it for it in named if it.is_called(_STRONGEST_VALUE_NAMES)], named, data, varying):
        if len(candidates) == 1:
            others = [column for column in data if column is not candidates[0]] + guessed
            notice = f"Took the values from column {table.label(candidates[0])}"
            notice += f", and {table.labels(guessed)} for names rather than amounts" if guessed else ""
            notice += "; --value-column chooses another."
            return candidates, (notice,) if others and not candidates[0].is_called(_STRONGEST_VALUE_NAMES) else ()
    if data:
        raise InputError(
            f"Several columns hold numbers: {table.labels(data)}. Choose one with --value-column, or several "
            "separated by commas."
        )
    if labels:
        raise InputError(
            f"The numbers in {table.labels(labels)} look like names, such as those of receipts, and no other column "
            "holds any. Count the rows with --aggregate count, or insist with --value-column."
        )
    if time and options.aggregate == "sum":
        return [ones], ("No column holds numbers, so the rows were counted.",)
    if len(free) == 1 and (column_kind(free[0]) == "empty" or time is None):
        return free, ()
    advice = "Add a column with at least 3 values" + (", or count the rows with --aggregate count" if time else "")
    raise InputError(f"No column holds numbers to forecast; the columns are {table.labels(table.columns)}. {advice}.")
