"""Which columns of a table hold the time, and the stamp of each row."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tspo.errors import InputError
from tspo.series.date_fields import assemble, with_century
from tspo.series.dates import read_clock, read_dates
from tspo.series.inference import infer
from tspo.series.kinds import column_kind, counts_rows
from tspo.series.numbers import plain_floats, read_numbers
from tspo.series.numeric_dates import read_numeric_dates
from tspo.series.options import ReadOptions
from tspo.series.table import Column, Dates, Table, Typed, quoted
from tspo.series.timeseries import Floats
from tspo.series.words import DATE_PARTS, MONTHS, ROMAN, STEP_NAMES, date_part, fold, names_time
from tspo.series.zones import DAY, HOUR, MINUTE, NO_TIME, Ints

_UNNAMED_PARTS = (("month", 1, 12), ("day", 1, 31), ("hour", 0, 24), ("minute", 0, 59))
_NOT_A_PART = 99_999


@dataclass(frozen=True, eq=False)
class Time:
    """The stamps of the rows, and the columns they were read from."""

    dates: Dates
    columns: tuple[Column, ...]


def month_number(cell: str) -> int | None:
    """The month that a cell such as March, 3, M03 or III stands for."""
    word = fold(cell).rstrip(".")
    digits = re.fullmatch(r"m?(0?[1-9]|1[0-2])", word)
    return int(digits[1]) if digits else MONTHS.get(word) or ROMAN.get(word)


def quarter_number(cell: str) -> int | None:
    """The quarter that a cell such as Q3, 3rd quarter or III stands for."""
    words = "|".join(("q", "t", "k", *DATE_PARTS["quarter"]))
    found = re.fullmatch(rf"(?:{words})?\.? ?0?([1-4]|i{{1,3}}|iv)(?:st|nd|rd|th|er|e|\.)? ?(?:{words})?", fold(cell))
    return (ROMAN.get(found[1]) or int(found[1])) if found else None


def find_time(table: Table, options: ReadOptions, taken: list[Column]) -> Time | None:
    """The table's time; None if it has none. Columns that are `taken` for something else are not considered."""
    free = [column for column in table.columns if column not in taken]
    if options.time_column is not None:
        return _chosen(table, table.select(options.time_column, "--time-column"), free, options)
    if table.time:
        return _single(table, table.time, [], options)
    dated = [column for column in free if column_kind(column, options.date_format) == "date"]
    named = [column for column in free if any(map(names_time, column.names)) or column.is_called(STEP_NAMES)]
    alone = len(table.columns) == 1
    if options.date_format and not alone:
        dated = dated or named[:1] or free[:1]
    variety = {column: len(set(column.sample())) for column in dated}
    dated = [column for column in dated if variety[column] >= 0.8 * max(variety.values())]
    dated.sort(key=lambda column: (column.name != "ds", column not in named))
    parts = _from_parts(table, _named_parts(free), free)
    if dated and (variety[dated[0]] > 1 or not (parts or len(named) > 1)):
        time = _single(table, dated[0], free, options)
        if time and len(dated) > 1:
            notice = f"The time was taken from column {table.label(dated[0])}; --time-column chooses another."
            time = replace(time, dates=time.dates.noting(notice))
        if time:
            return time
    if alone:
        return None
    numeric = [it for it in named if it not in dated and (date_part(it.name) in (None, "year") or not parts)]
    times = [parts, *(_single(table, column, free, options) for column in numeric[:5])]
    if found := [time for time in times if time]:
        return max(found, key=lambda time: (not time.dates.counts, len(pd.unique(time.dates.wall))))
    for column in named:
        if sum(len(re.findall(r"\d", cell)) >= 5 for cell in column.sample()) * 2 > len(column.sample()) and (
            column_kind(column) != "number" or options.date_format
        ):
            raise _unreadable(table, column, options)
    return _by_content(table, free, options)


def _unreadable(table: Table, column: Column, options: ReadOptions) -> InputError:
    example = quoted(next(iter(column.sample()), ""))
    if options.date_format:
        return InputError(f"Column {table.label(column)} holds {example}, which does not match --date-format.")
    return InputError(
        f"Column {table.label(column)} holds {example}, which is not a date that can be read. Give its form with "
        "--date-format (such as '%d/%m/%Y'), or choose another column with --time-column."
    )


def _chosen(table: Table, columns: list[Column], free: list[Column], options: ReadOptions) -> Time:
    if not columns:
        raise InputError(f"--time-column is empty. The columns are {table.labels(table.columns)}.")
    parts = _named_parts(columns)
    if len(columns) > 1 and len(parts) < len(columns) and column_kind(columns[0]) == "number":
        parts = dict(zip(("year", "month", "day", "hour", "minute", "second"), columns))
    time = _from_parts(table, parts, columns) if len(columns) > 1 else None
    time = time or _single(table, columns[0], columns[1:] or free, options)
    if time is None:
        raise _unreadable(table, columns[0], options)
    return time


def _numbers(table: Table, column: Column) -> Floats:
    values = None if isinstance(column.cells, Dates) else plain_floats(column.cells)
    return read_numbers(column, table).values if values is None else values


def _single(table: Table, column: Column, free: list[Column], options: ReadOptions) -> Time | None:
    """One column as the time, with a column of times of day if it has dates only."""
    dates = column.cells if isinstance(column.cells, Dates) else None
    kind = column_kind(column, options.date_format)
    if dates is None and (kind == "date" or (options.date_format and "%s" not in options.date_format)):
        dates = read_dates(column.text(), options)
        if (dates.wall != NO_TIME).sum() * 2 < (column.text() != "").sum() and dates.coarse is None:
            if options.date_format or (dates.wall != NO_TIME).any():
                raise _unreadable(table, column, options)
            return None
        dates = _with_serials(dates, column)
    elif dates is None and kind == "number":
        numbers = _numbers(table, column)
        if not column.is_called(STEP_NAMES) or np.nanmax(numbers, initial=0) > 1e8:
            dates = read_numeric_dates(column, numbers, named=True)
        dates = dates or _steps(numbers, column, options)
    if dates is None:
        return None
    known = dates.wall != NO_TIME
    if dates.counts or (dates.wall[known] % DAY).any():
        return Time(dates, (column,))
    clock, used = _time_of_day(table, [it for it in free if it is not column], pd.Series(dates.wall[known]).is_unique)
    if clock is not None:
        dates = replace(dates, wall=np.where(known & (clock != NO_TIME), dates.wall + np.maximum(clock, 0), NO_TIME))
    return Time(dates, (column, *used))


def _with_serials(dates: Dates, column: Column) -> Dates:
    """A workbook's cell that lost its date format still holds the day's number."""
    cells = column.text()
    lost = [at for at in np.flatnonzero(dates.wall == NO_TIME) if isinstance(cells[at], Typed) and len(cells[at]) == 5]
    numbers = plain_floats(cells[lost]) if lost else None
    serials = None if numbers is None else read_numeric_dates(Column("", numbers), numbers, named=False)
    if serials is None:
        return dates
    wall = dates.wall.copy()
    wall[lost] = serials.wall
    return replace(dates, wall=wall, notices=dates.notices + serials.notices)


def _steps(numbers: Floats, column: Column, options: ReadOptions) -> Dates | None:
    """Whole numbers that count steps. Months that run from 1 to 12 again and again do not."""
    known = np.isfinite(numbers)
    if not known.any() or (numbers[known] % 1).any() or np.abs(numbers[known]).max() > 1e15:
        return None
    distinct = np.unique(numbers[known])
    gaps = np.diff(distinct)
    if not len(gaps) or (gaps == gaps.min()).mean() < 0.5:
        return None
    cyclic = date_part(column.name) and len(distinct) < known.sum() and distinct[-1] <= 366
    if cyclic and options.time_column is None and options.id_column is None:
        return None
    return Dates(np.where(known, np.where(known, numbers, 0).astype(np.int64), NO_TIME), counts=True)


def _time_of_day(table: Table, free: list[Column], unique: bool) -> tuple[Ints | None, list[Column]]:
    if unique:
        return None, []
    if clock := next((column for column in free[:50] if column_kind(column) == "clock"), None):
        return read_clock(clock.text()), [clock]
    parts = _named_parts(free)
    if "hour" not in parts:
        return None, []
    hours, minutes = (_part(table, name, parts[name]) if name in parts else 0 for name in ("hour", "minute"))
    hours = np.asarray(hours)
    if 100 <= np.median(hours) <= 2400:
        hours, minutes = np.divmod(hours, 100)
    if (hours > 24).mean() > 0.1:
        return None, []
    clock_time = np.where((hours <= 24) & (np.asarray(minutes) < 60), hours * HOUR + minutes * MINUTE, NO_TIME)
    return clock_time, [parts[name] for name in ("hour", "minute") if name in parts]


def _named_parts(columns: list[Column]) -> dict[str, Column]:
    parts: dict[str, Column] = {}
    for column in columns[:100]:
        if not isinstance(column.cells, Dates) and (part := next(filter(None, map(date_part, column.names)), None)):
            parts.setdefault(part, column)
    return parts


def _part(table: Table, part: str, column: Column) -> Ints:
    """The column as a part of a date. A year or month that is written only where it changes is carried down."""
    codes, cells = pd.factorize(column.text())

    def number(cell: str) -> float:
        if not cell:
            return np.nan if part in ("year", "month") else _NOT_A_PART
        worded = month_number(cell) if part == "month" else quarter_number(cell) if part == "quarter" else None
        digits = re.fullmatch(r"\D{0,5}([0-9]{1,4})(?:\.0*|:00)?\D{0,4}", cell)
        return worded or (int(digits[1]) if digits else _NOT_A_PART)

    return pd.Series(np.array([number(cell) for cell in cells])[codes]).ffill().fillna(_NOT_A_PART).to_numpy(np.int64)


def _from_parts(table: Table, parts: dict[str, Column], free: list[Column]) -> Time | None:
    """The time from a year and the finer columns that go with it."""
    if "year" not in parts:
        return None
    parts = _with_worded_parts(parts, free)
    arrays = {name: _part(table, name, column) for name, column in parts.items()}
    arrays = {
        name: it for name, it in arrays.items() if (it <= {"year": 9999, "yearday": 366}.get(name, 60)).mean() > 0.7
    }
    chains = (("month", "day"), ("yearday",), ("week",), ("month",), ("quarter",), ())
    chain: tuple[str, ...] = next(chain for chain in chains if set(chain) <= set(arrays))
    if "year" not in arrays or not chain:
        return None
    if chain in chains[:2]:
        chain += tuple(name for name in ("hour", "minute", "second") if name in arrays and "hour" in arrays)
    notices: tuple[str, ...] = ()
    if (short := arrays["year"] < 100).any():
        arrays["year"] = arrays["year"].copy()
        arrays["year"][short] = years = with_century(arrays["year"][short])
        notices = (f"Two-digit years were read as {years.min()} to {years.max()}.",)
    dates = replace(assemble({name: arrays[name] for name in ("year", *chain)}), notices=notices)
    used = [parts[name] for name in ("year", *chain)]
    if chain in chains[:2]:
        return _single_with(table, dates, used, free)
    return Time(dates, tuple(used))


def _single_with(table: Table, dates: Dates, used: list[Column], free: list[Column]) -> Time:
    time = _single(table, Column("", dates), [it for it in free if it not in used], ReadOptions())
    return Time(time.dates, (*used, *time.columns[1:])) if time else Time(dates, tuple(used))


def _with_worded_parts(parts: dict[str, Column], free: list[Column]) -> dict[str, Column]:
    """Months and quarters in words are known by their content, whatever their column is called."""
    for column in free[:20]:
        if column is parts["year"] or column_kind(column) != "text":
            continue
        cells = column.sample()
        for part, number in (("quarter", quarter_number), ("month", month_number)):
            found = [number(cell) for cell in cells]
            if sum(map(bool, found)) > 0.7 * len(cells) and len(set(found)) > 1:
                return {part: column} | parts
    return parts


def _by_content(table: Table, free: list[Column], options: ReadOptions) -> Time | None:
    """Numbers in the first column are the time only if they make a regular one."""
    numeric = [column for column in free[:10] if column_kind(column) == "number"]
    if len(numeric) > 1 and counts_rows(_numbers(table, numeric[0])):
        numeric = numeric[1:]
    if not numeric or sum(column_kind(column) == "number" for column in table.columns[:20]) < 2:
        return None
    first, numbers = numeric[0], _numbers(table, numeric[0])
    years = numbers[np.isfinite(numbers)]
    time = None
    if len(years) and not (years % 1).any() and years.min() >= 1500 and years.max() < 2400:
        parts = {"year": first}
        for (name, low, high), column in zip(_UNNAMED_PARTS, numeric[1:]):
            if not pd.DataFrame({part: it.text() for part, it in parts.items()}).duplicated().any():
                break
            values = _numbers(table, column)
            if not ((values >= low) & (values <= high) & (values % 1 == 0)).all():
                break
            parts["quarter" if name == "month" and set(values) == {1, 2, 3, 4} else name] = column
        time = _from_parts(table, parts, free)
    if time is None and (dates := read_numeric_dates(first, numbers, named=False)):
        time = Time(dates, (first,))
    if time is None:
        return None
    stamps = pd.unique(time.dates.wall[time.dates.wall != NO_TIME])
    moves = np.diff(stamps)
    fit = infer(np.sort(stamps)) if len(stamps) > 2 and max((moves > 0).mean(), (moves < 0).mean()) >= 0.9 else None
    if fit is None or len(stamps) < 0.6 * (np.ptp(fit.positions(stamps)) + 1):
        return None
    return replace(
        time,
        dates=time.dates.noting(
            f"The time was taken from column{'s' * (len(time.columns) > 1)} {table.labels(time.columns)}."
        ),
    )
