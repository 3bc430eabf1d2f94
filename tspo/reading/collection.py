"""Reading starts here: any source becomes a collection of series, or a pandas object."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tspo.errors import InputError
from tspo.reading.assembly import Assembler
from tspo.reading.covariates import Future, padded
from tspo.reading.formats.frames import ATTRIBUTE
from tspo.reading.formats.sources import read_table
from tspo.reading.ids import group_rows, id_key, spellings
from tspo.reading.options import Columns, ReadOptions
from tspo.reading.panel import Static, as_hierarchy, level_values, noting_the_ended, static_values
from tspo.reading.placement.frequencies import parse_frequency
from tspo.reading.table import Column, counted, noting, quoted
from tspo.reading.tables.layouts import joined_ids, to_long, unknown_id
from tspo.reading.tables.roles import assign_roles
from tspo.series import limits
from tspo.series.timeseries import Collection, TimeSeries, require_observations
from tspo.series.zones import Ints

# Each series is some rows of one column. Its id is empty if the table holds no other.
Members = dict[str, tuple[Column, Ints]]


def read_collection(source: Any, options: ReadOptions | None = None) -> Collection:
    """Read every series in a path, standard input ("-"), a pandas or Polars object, or a sequence of numbers."""
    options = options or ReadOptions()
    if isinstance(source, TimeSeries):
        return Collection((source if options.future is None else with_future([source], options.future)[0],))
    if options.frequency is not None:
        parse_frequency(options.frequency)
    try:
        # Absurd values overflow on their way to becoming gaps or refusals.
        with np.errstate(all="ignore"):
            return _read(source, options)
    except MemoryError:
        raise InputError("The data does not fit in memory. Keep only the rows and columns you need.") from None


def _read(source: Any, options: ReadOptions) -> Collection:
    # In a table with a row for each series, the levels are the columns that name the rows.
    table = to_long(read_table(source, options), replace(options, id_column=options.id_column or options.hierarchy))
    if not len(table.rows):
        require_observations(0)
    assembler = Assembler(table, assign_roles(table, options), options)
    members = _chosen(_members(assembler), assembler, options)
    places = {id_: rows for id_, (_, rows) in members.items()}
    static = static_values(table, assembler.roles.static, places)
    if options.hierarchy is not None:
        paths = level_values(table, assembler.roles, options, places)
        leaves = _many(assembler, members, {id_: static[id_] | paths[id_] for id_ in places}, options)
        return as_hierarchy(leaves, tuple(next(iter(paths.values()))))
    if len(members) > 1 or (options.id_column is not None and options.id is None):
        return noting_the_ended(_many(assembler, members, static, options))
    ((id_, (column, rows)),) = members.items()
    series = assembler.build(column, rows, id_ or None)
    series = replace(series, notices=(*assembler.notices, *series.notices), static=static[id_])
    if options.future is not None:
        series = Future(options.future, series, options).attach(series)
    return Collection((series,))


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


def _many(assembler: Assembler, members: Members, static: dict[str, Static], options: ReadOptions) -> Collection:
    read: dict[str, TimeSeries] = {}
    failed: dict[str, str] = {}
    gaps = 0
    # The longest series goes first, and lends its grid to those with too few stamps to show one.
    for id_, (column, rows) in sorted(members.items(), key=lambda member: -len(member[1][1])):
        try:
            read[id_] = series = assembler.build(column, rows, id_)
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
        id_, reason = next(iter(failed.items()))
        raise InputError(f"None of the {len(failed):,} series can be read. For {quoted(id_)}: {reason}")
    if options.future is not None:
        ids = [each.name for each in assembler.roles.ids] if options.hierarchy is not None else options.id_column
        _attach_futures(read, Future(options.future, next(iter(read.values())), replace(options, id_column=ids)))
    ordered = [replace(read[id_], static=static[id_]) if static[id_] else read[id_] for id_ in members if id_ in read]
    failed = {id_: failed[id_] for id_ in members if id_ in failed}
    return Collection(tuple(ordered), failed, many=True, notices=tuple(assembler.notices))


def _attach_futures(read: dict[str, TimeSeries], future: Future) -> None:
    """A series whose future does not fit stays as it is, with a notice. If none fits, the table is wrong."""
    errors = []
    for id_, series in read.items():
        try:
            read[id_] = future.attach(series)
        except InputError as error:
            errors.append(error)
            read[id_] = noting(series, f"--future is not used for this series: {error}")
    if len(errors) == len(read):
        raise errors[0]


def with_future(series: Sequence[TimeSeries], source: Any, ids: Sequence[str] = ()) -> list[TimeSeries]:
    """Attach the covariates' future from a path or a frame. `ids` names the columns that tell its series apart."""
    future = Future(source, series[0], ReadOptions(id_column=ids or None))
    return [future.attach(each) for each in series]


def read_series(
    source: Any,
    *,
    time_column: Columns | None = None,
    value_column: Columns | None = None,
    id_column: Columns | None = None,
    id: str | None = None,
    frequency: str | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    aggregate: str | None = None,
    sheet: str | int | None = None,
    covariates: Columns | None = None,
    future: str | os.PathLike[str] | pd.DataFrame | None = None,
    stamps: str | None = None,
    static: Columns | None = None,
    hierarchy: Columns | None = None,
    keep_last: bool = False,
) -> pd.Series | pd.DataFrame:
    """Read `source` as every command does, and return it on its regular grid with NaN for gaps.

    One series gives a Series, or a DataFrame if it has covariates. Several give a long DataFrame with the columns
    unique_id, ds and y. Each guess or repair is a sentence in `.attrs["notices"]`, and series that could not be read
    are in `.attrs["failed_series"]`.
    """
    options = ReadOptions(
        time_column, value_column, id_column, id, frequency, date_format, timezone, aggregate, sheet, covariates,
        future, stamps, static, hierarchy, keep_last=keep_last
    )  # fmt: skip
    collection = read_collection(source, options)
    first = collection.series[0]
    name = "y" if collection.many else first.name
    result: pd.Series | pd.DataFrame
    if collection.many:
        result, notices = _long_frame(collection.series), list(collection.notices)
        notices += [f"{series.id}: {notice}" for series in collection.series for notice in series.notices]
        notices += [f"{id_} was left out: {reason}" for id_, reason in collection.failed.items()]
    else:
        columns, notices = _columns(first, name), list(first.notices)
        result = pd.DataFrame(columns, first.grid.index(0, len(columns[name])))
        result = result if first.covariates else result[name]
    grid = first.grid.to_plain(whole=True)
    declared = {"grid": grid, "value": name, "covariates": [it.name for it in first.covariates]}
    result.attrs = {"notices": notices, "failed_series": dict(collection.failed), ATTRIBUTE: declared}
    return result


def _columns(series: TimeSeries, name: str) -> dict[str, Any]:
    length = max([len(series), *(len(covariate.values) for covariate in series.covariates)])
    columns: dict[str, Any] = {name: padded(series.values, length)}
    for covariate in series.covariates:
        values = padded(covariate.values, length)
        names = np.array([*covariate.categories, None], dtype=object)
        columns[covariate.name] = names[np.nan_to_num(values, nan=-1).astype(int)] if covariate.categories else values
    return columns


def _long_frame(members: tuple[TimeSeries, ...]) -> pd.DataFrame:
    parts = [_columns(series, "y") for series in members]
    lengths = [len(part["y"]) for part in parts]
    keys = [(series.grid, length) for series, length in zip(members, lengths)]
    indexes = {(grid, length): grid.index(0, length) for grid, length in set(keys)}
    columns = {
        "unique_id": np.repeat(np.array([series.id for series in members], dtype=object), lengths),
        "ds": indexes[keys[0]].append([indexes[key] for key in keys[1:]]),
        **{name: np.concatenate([part[name] for part in parts]) for name in parts[0]},
    }
    for name in members[0].static:
        columns.setdefault(name, pd.Series([series.static[name] for series in members]).repeat(lengths).to_numpy())
    return pd.DataFrame(columns)
