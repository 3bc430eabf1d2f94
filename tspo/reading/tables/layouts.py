"""Tables with time across their columns are turned into one row for each observation."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from tspo.errors import InputError
from tspo.reading.dates.fiscal import PLAIN, named_year
from tspo.reading.dates.numeric import read_numeric_dates
from tspo.reading.dates.text import read_dates
from tspo.reading.ids import id_key
from tspo.reading.numbers import plain_floats
from tspo.reading.options import ReadOptions
from tspo.reading.table import Cells, Column, Dates, Table, as_cells, listed, quoted
from tspo.reading.tables.blocks import NUMBERED_RUN, one_block
from tspo.reading.tables.calendar_layouts import from_calendar, is_years, periods_down, years_carried_down
from tspo.reading.tables.kinds import column_kind, counts_rows, kind_of
from tspo.reading.words import ID_NAMES, names_time
from tspo.series.limits import MIN_OBSERVATIONS


def to_long(table: Table, options: ReadOptions) -> Table:
    """Make time run down the table, unless it already does."""
    if table.value or table.time:
        return table
    table = years_carried_down(table) or table
    beside = [column for column in table.columns[:50] if column_kind(column, options.date_format) == "date"]
    one_column = isinstance(options.value_column, str) and table.matching(options.value_column)
    if not one_column and (long := from_calendar(table, options)):
        return long
    if any(len(set(it.sample)) * 2 > len(it.sample) > 1 for it in beside):
        return table
    block = None if one_column else one_block(table, options)
    if not block and options.time_column is not None:
        return table
    return _dates_across(block or table, options) or _steps_across(block or table, options) or table


def _fewest_steps(options: ReadOptions) -> int:
    """An update may bring a single new column."""
    return MIN_OBSERVATIONS if options.grid is None else 1


def _header_dates(table: Table, options: ReadOptions) -> tuple[list[Column], Dates | None]:
    # R puts an X before a name that starts with a digit, and some exports add a code in brackets.
    names = [re.sub(r"^[XY]R?(?=\d{4})| \[.*\]$", "", column.name) for column in table.columns]
    kinds = [kind_of(name, options.date_format) for name in names]
    dated = kinds.count("date") >= _fewest_steps(options)
    chosen = [at for at, kind in enumerate(kinds) if kind == "number" or (dated and kind == "date")]
    if len(chosen) < _fewest_steps(options):
        return [], None
    across, cells = [table.columns[at] for at in chosen], as_cells([names[at] for at in chosen])
    if dated:
        return across, read_dates(cells, options)
    numbers = plain_floats(cells)
    # Five-digit names at uneven distances are codes, such as postcodes.
    if numbers is None or (10_000 < numbers.max() < 100_000 and len(numbers) > 1 and np.ptp(np.diff(numbers)) > 3):
        return [], None
    return across, read_numeric_dates(Column("", cells), numbers, named=False)


def _dates_across(table: Table, options: ReadOptions) -> Table | None:
    """Read a row for each series and a column for each date, or a row for each month and a column for each year."""
    years = [column for column in table.columns[:60] if (year := named_year(column.name)) and year.naming != PLAIN]
    is_pair = len(years) == 2 and options.id is None and options.value_column is None
    if is_pair and (long := periods_down(table, years, table.without(years))):
        return long
    across, dates = _header_dates(table, options)
    if dates is None or dates.known.sum() < _fewest_steps(options):
        return None
    kept = table.without(across)
    if any(names_time(column.name) and is_years(column) and len(set(column.sample)) > 2 for column in kept):
        return None
    by_year = options.id is None and all(it.name.isdigit() or named_year(it.name) for it in across)
    return (by_year and periods_down(table, across, kept)) or _rows_as_series(table, across, kept, dates, options)


def _steps_across(table: Table, options: ReadOptions) -> Table | None:
    """Read a row for each series without dates, where the columns are numbered or have no names."""
    if options.value_column is not None and table.columns[0].name and len(table.rows) > len(table.columns):
        return None
    stem = re.sub(r"\d+$", "", table.columns[-1].name)
    numbered = [it for it in table.columns if re.fullmatch(re.escape(stem) + r"\d*" if stem else r"\d*", it.name)]
    across = [it for at, it in enumerate(numbered) if at > 10 or column_kind(it) not in ("text", "date", "clock")]
    kept = table.without(across)
    if any(names_time(column.name) for column in kept) and len(table.rows) > 1:
        return None
    named_rows = options.id_column is not None or any(
        column_kind(it) == "text" and len(set(it.text)) == len(table.rows) for it in kept
    )
    if len(table.rows) == 1 and len(across) >= 3:
        named_rows = True
    elif len(across) < NUMBERED_RUN or (options.value_column is not None and not stem):
        return None
    steps = Dates(np.arange(len(across)), counts=True)
    return _rows_as_series(table, across, kept, steps, options) if named_rows else None


def _rows_as_series(
    table: Table, across: list[Column], kept: list[Column], dates: Dates, options: ReadOptions
) -> Table:
    ids = _row_ids(table, kept, options)
    wanted = options.id if options.id is not None else options.value_column
    chosen = np.arange(len(table.rows))
    if wanted is not None:
        chosen = _rows_named(str(wanted), ids, kept)
        ids = ids if len(chosen) > 1 else np.full(len(ids), str(wanted), dtype=object)
    long = table.melt(across, [Column("unique_id", ids)], Column("ds", dates), chosen)
    return replace(long, id=long.columns[0] if kept or len(chosen) > 1 else None, time=long.columns[1], turned=True)


def _row_ids(table: Table, kept: list[Column], options: ReadOptions) -> Cells:
    """Take the ids from the first column that tells the rows apart, or else join all columns of varying text."""
    columns = table.select(options.id_column, "--id-column")
    if not columns:
        candidates = [it for it in kept if not counts_rows(plain_floats(it.text)) or it.is_called(ID_NAMES)]
        candidates.sort(key=lambda it: (not it.is_called(ID_NAMES), column_kind(it) != "text"))
        unique = [it for it in candidates if len(set(it.text) - {""}) == len(table.rows)]
        columns = [it for it in unique if column_kind(it) == "text" or not any("." in cell for cell in it.sample)][:1]
        columns = columns or [it for it in candidates if column_kind(it) == "text" and len(set(it.text)) > 1]
    if not columns:
        return np.arange(1, len(table.rows) + 1).astype(str).astype(object)
    return joined_ids(columns)


def joined_ids(columns: list[Column]) -> Cells:
    if len(columns) == 1:
        return columns[0].text
    return as_cells("/".join(filter(None, parts)) for parts in zip(*(column.text for column in columns)))


def _rows_named(wanted: str, ids: Cells, kept: list[Column]) -> Cells:
    """Find the row with this id, or with this text in a leading column. Each spelling of the id may have one."""
    for key in (id_key, lambda text: id_key(text).casefold()):
        for cells in (ids, *(column.text for column in kept)):
            found = np.flatnonzero(as_cells(map(key, cells)) == key(wanted))
            if len(set(ids[found])) == len(found) and len(set(map(id_key, ids[found]))) == 1:
                return found
            if len(found):
                names = listed([quoted(name) for name in ids[found]])
                raise InputError(f"Several rows are called {quoted(wanted)}. Choose among {names} with --id.")
    raise unknown_id(wanted, ids)


def unknown_id(wanted: str, ids: Iterable[str]) -> InputError:
    known = listed([quoted(id_) for id_ in dict.fromkeys(ids)], 8)
    return InputError(f"--id {quoted(wanted)} names no series. The ids are {known}.")
