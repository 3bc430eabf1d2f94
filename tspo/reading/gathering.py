"""The series of a table are told apart and built, and the choices that this took are recorded."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tspo.errors import InputError
from tspo.reading.assembly import Assembler
from tspo.reading.covariates import Kinds
from tspo.reading.ids import group_rows, id_key, spellings
from tspo.reading.options import ReadOptions
from tspo.reading.panel import level_values, static_values
from tspo.reading.placement.clocks import on_clock_of
from tspo.reading.placement.known_grids import periods_of
from tspo.reading.placement.partial_sums import USUAL
from tspo.reading.table import Column, Table, counted, quoted
from tspo.reading.tables.layouts import joined_ids, to_long, unknown_id
from tspo.reading.tables.roles import assign_roles
from tspo.series import limits
from tspo.series.fragments import Fragment
from tspo.series.grid import Grid
from tspo.series.timeseries import require_observations
from tspo.series.zones import Ints

# Each series is some rows of one column. Its id is empty if the table holds no other.
Members = dict[str, tuple[Column, Ints]]
# These options say how a later source is to be read too. The others hold for one reading.
_LASTING = (
    "time_column", "value_column", "id_column", "id", "frequency", "date_format", "timezone", "aggregate", "sheet",
    "covariates", "stamps", "static", "hierarchy", "unavailable",
)  # fmt: skip


@dataclass(frozen=True)
class Gathered:
    """The fields are those of a collection. With `is_padded`, empty cells at the end only pad the shorter series."""

    fragments: list[Fragment]
    failed: dict[str, str] = field(default_factory=dict)
    many: bool = False
    notices: tuple[str, ...] = ()
    levels: tuple[str, ...] = ()
    reading: dict[str, Any] = field(default_factory=dict)
    is_padded: bool = False


def assembler_of(table: Table, options: ReadOptions, kinds: Kinds) -> Assembler:
    if options.separator == table.separator:
        table = replace(table, decimal_mark=options.decimal_mark)
    # In a table with a row for each series, the levels are the columns that name the rows.
    table = to_long(table, replace(options, id_column=options.id_column or options.hierarchy))
    if not len(table.rows):
        require_observations(0)
    return Assembler(table, assign_roles(table, options), options, kinds)


def gather(assembler: Assembler, kinds: Kinds, grids: Mapping[str | None, Grid] | None = None) -> Gathered:
    """Build every series. In an update, `grids` has each stored id's grid. A new id gets that of the options."""
    table, options = assembler.table, assembler.options
    members = _chosen(_members(assembler), assembler, options)
    places = {id_: rows for id_, (_, rows) in members.items()}
    static, levels = static_values(table, assembler.roles.static, places, kinds), tuple[str, ...]()
    if options.hierarchy is not None:
        paths = level_values(table, assembler.roles, options, places)
        static, levels = {id_: static[id_] | paths[id_] for id_ in places}, tuple(next(iter(paths.values())))
    many = bool(levels) or len(members) > 1 or (options.id_column is not None and options.id is None)
    failed: dict[str, str] = {}
    if many:
        read, failed = _many(assembler, members, grids or {})
    else:
        ((id_, (column, rows)),) = members.items()
        series = assembler.build(column, rows, id_ or None, (grids or {}).get(id_, options.grid))
        read = {id_: replace(series, notices=(*assembler.notices, *series.notices))}
    fragments = [replace(read[id_], static=static[id_]) if static[id_] else read[id_] for id_ in members if id_ in read]
    notices = tuple(assembler.notices) if many else ()
    reading = _choices(assembler, assembler.usual or fragments[0].grid)
    return Gathered(fragments, failed, many, notices, levels, reading, table.id is not None)


def _members(assembler: Assembler) -> Members:
    table, roles = assembler.table, assembler.roles
    groups = group_rows(joined_ids(roles.ids)) if roles.ids else {"": np.arange(len(table.rows))}
    if len(groups) > 1 and (nameless := groups.pop("", None)) is not None:
        count, first = counted(len(nameless), "row"), table.rows[nameless[0]]
        assembler.notices.append(f"Left out {count} without an id, from row {first}.")
    names = [column.name for column in roles.values]
    if len(names) == 1:
        names = [""]
    elif "" in names or len(set(names)) < len(names):
        names = [str(table.columns.index(column) + 1) for column in roles.values]
    return {
        "/".join(filter(None, (id_, name))): (column, rows)
        for id_, rows in _merged(groups, assembler).items()
        for name, column in zip(names, roles.values)
    }


def _chosen(members: Members, assembler: Assembler, options: ReadOptions) -> Members:
    """Keep the series that --id names. With several value columns, it may name all those of one id."""
    if options.id is None or list(members) == [""]:
        return members
    wanted, several = str(options.id), len(assembler.roles.values) > 1
    for key in (str, id_key):
        ids = [it for it in members if key(wanted) in (key(it), key(it.rpartition("/")[0]) if several else None)]
        if ids:
            return {id_: members[id_] for id_ in ids}
    if assembler.table.turned and len(members) == 1:
        return members
    raise unknown_id(wanted, members)


def _merged(groups: dict[str, Ints], assembler: Assembler) -> dict[str, Ints]:
    """Join the ids that look the same, unless their rows show them to be different series."""
    merged, notices = {}, dict[str, str]()
    for same in spellings(groups):
        if len(same) == 1:
            merged[same[0]] = groups[same[0]]
            continue
        example = " and ".join(map(ascii, same))
        if assembler.run_side_by_side([groups[id_] for id_ in same]):
            merged |= {id_: groups[id_] for id_ in same}
            notices.setdefault("apart", f"kept apart where they have values at the same times, as {example} do.")
        else:
            merged[same[0]] = np.sort(np.concatenate([groups[id_] for id_ in same]))
            notices.setdefault("joined", f"read as one, such as {example}; rename one to keep them apart.")
    assembler.notices += [f"Ids that differ only in spaces or Unicode forms were {it}" for it in notices.values()]
    return merged


def _many(
    assembler: Assembler, members: Members, grids: Mapping[str | None, Grid]
) -> tuple[dict[str, Fragment], dict[str, str]]:
    read: dict[str, Fragment] = {}
    failed: dict[str, str] = {}
    gaps = 0
    # The longest series goes first, and lends its grid to those with too few stamps to show one.
    for id_, (column, rows) in sorted(members.items(), key=lambda member: -len(member[1][1])):
        try:
            read[id_] = series = assembler.build(column, rows, id_, grids.get(id_, assembler.options.grid))
        except InputError as error:
            failed[id_] = str(error)
            continue
        assembler.usual = assembler.usual or series.grid
        if (gaps := gaps + max(len(series) - len(rows), 0)) > limits.MAX_GRID_LENGTH:
            raise InputError(
                f"The series have more than the limit of {limits.MAX_GRID_LENGTH:,} empty steps between their rows. "
                "Give a longer --frequency with --aggregate."
            )
    if not read:
        raise none_read(failed)
    # A series that has too few values to be read alone may be a new one, on the grid of the others.
    for id_ in failed:
        column, rows = members[id_]
        if not assembler.numbers[column].unreadable[rows].any():
            with suppress(InputError):
                if (series := assembler.build(column, rows, id_, assembler.usual)).count < limits.MIN_OBSERVATIONS:
                    read[id_] = series
    return read, {id_: failed[id_] for id_ in members if id_ in failed and id_ not in read}


def none_read(failed: dict[str, str]) -> InputError:
    id_, reason = next(iter(failed.items()))
    return InputError(f"None of the {len(failed):,} series can be read. For {quoted(id_)}: {reason}")


def lasting(options: ReadOptions) -> dict[str, Any]:
    """Return the options that were given and hold for later sources too, as JSON can hold them."""

    def plain(value: Any) -> Any:
        is_list = isinstance(value, Iterable) and not isinstance(value, str)
        return list(map(plain, value)) if is_list else value if type(value) is int else str(value)

    given = {name: plain(value) for name in _LASTING if (value := getattr(options, name)) is not None}
    return given | ({"like": options.lenders} if options.like else {})


def row_times(assembler: Assembler, grid: Grid) -> Ints:
    """Return the distinct times of the rows that are combined into the steps of this grid, on its clock."""
    if (dates := assembler.dates) is None or dates.counts or not assembler.options.aggregate:
        return np.arange(0)
    used = assembler.has_value & dates.known
    return np.unique(on_clock_of(grid, dates[used])) if used.any() else np.arange(0)


def last_rows(assembler: Assembler, grid: Grid) -> list[int]:
    """Return the option of this name for rows that were combined into steps, or else nothing."""
    if assembler.dates is None or not len(times := row_times(assembler, grid)):
        return []
    steps = periods_of(grid, times, assembler.dates.ends)
    lasts = np.flatnonzero(np.diff(steps))
    delays = times[lasts] - grid.stamps(steps[lasts]) if len(lasts) else times[-1:] - grid.stamps(steps[-1:])
    return [int(times[steps == steps[-1]][0]), int(times[-1]), int(np.quantile(delays, 1 - USUAL))]


def _choices(assembler: Assembler, grid: Grid) -> dict[str, Any]:
    """Record how the table was read. Columns go by their names where they have any, since positions may change."""
    table, roles, dates, options = assembler.table, assembler.roles, assembler.dates, assembler.options
    columns = {"covariates": roles.covariates, "static": roles.static}
    if not table.turned:
        columns |= {"time_column": list(dates.columns) if dates else [], "value_column": roles.values}
        columns |= {"id_column": [] if options.hierarchy is not None else roles.ids}
    names = {
        option: [each.name for each in found]
        for option, found in columns.items()
        if found and all(each.name and table.matching(each.name) == [each] for each in found)
    }
    marks = [each.mark for each in assembler.numbers.values() if each.mark]
    found = {
        "stamps": "end" if dates and dates.ends else None,
        "numbered": dates is not None and dates.numbered,
        "date_order": dates.order if dates else None,
        "year_start": dates.year_start if dates else None,
        "day_steps": dates and dates.day_steps and list(dates.day_steps),
        "decimal_mark": next(iter(marks), None),
        "separator": table.separator if marks else None,
        "is_log": 2 * sum(assembler.are_logs) > len(assembler.are_logs),
        "last_rows": last_rows(assembler, grid),
    }
    return {name: value for name, value in found.items() if value} | lasting(options) | names
