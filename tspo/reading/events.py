"""The user's own events, and the stretches to ignore, are read as spans of time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tspo.errors import InputError
from tspo.reading.dates.text import read_dates
from tspo.reading.formats.sources import read_table
from tspo.reading.options import ReadOptions
from tspo.reading.table import Column, Dates, Table, cited, noting, quoted
from tspo.reading.words import ID_NAMES
from tspo.series import Collection, Grid
from tspo.series.zones import DAY, NO_TIME

NAMES = frozenset({"name", "event", "holiday"})
STARTS = frozenset({"start", "from", "begin", "date", "ds"})
ENDS = frozenset({"end", "to", "until"})
IDS = ID_NAMES | {"id", "series"}
_EXAMPLE = "2020-03-15..2020-06-01"
_STAMP = re.compile(r"\d{4}(-\d\d(-\d\d([T ]\d\d:\d\d(:\d\d)?)?)?)?")
# An end of a stretch is a time or the number of a step, or is left open.
_END = re.compile(rf"{_STAMP.pattern}|\d{{1,15}}|")


@dataclass(frozen=True, eq=False)
class Events:
    """Each row is one occurrence of an event. An empty id stands for all series."""

    names: Sequence[str]
    ids: Sequence[str]
    starts: Dates
    ends: Dates

    def on(self, grid: Grid) -> tuple[tuple[str, str, int, int], ...]:
        """List id, name, start and exclusive end on the grid's wall clock. An end without a time includes its day."""
        starts, ends = self.starts.wall_in(grid.timezone), self.ends.wall_in(grid.timezone)
        whole_days = (self.ends.wall % DAY == 0) & (self.starts.wall % DAY == 0)
        ends = np.maximum(np.where(whole_days, ends + DAY, ends), starts + 1)
        return tuple(sorted(set(zip(self.ids, self.names, starts.tolist(), ends.tolist()))))


def read_events(source: Any, options: ReadOptions, collection: Collection) -> tuple[Events, Collection]:
    """Read the events from a file or a frame, and return them with the collection, which gains their notices."""
    try:
        table = read_table(source, ReadOptions())
    except InputError as error:
        raise InputError(f"--events: {error}") from None
    name, start, end, key = (
        next((each for each in table.columns if each.is_called(names)), None) for names in (NAMES, STARTS, ENDS, IDS)
    )
    paths = _paths(collection)
    if isinstance(options.id_column, str):
        key = next((each for each in table.matching(options.id_column) if each is not name), key)
    others = [each for each in table.columns if each not in (name, start, end)]
    key = key or next((each for each in others if paths.intersection(each.text)), None)
    if name is None or start is None:
        layout = "It needs the columns name and start, and may have end and an id."
        raise InputError(f"--events has the columns {table.labels(table.columns)}. {layout}")
    if (unnamed := name.text == "").any():
        raise InputError(f"In --events, row {table.rows[unnamed][0]} has no name. Give it one.")
    starts, ends = _dates(table, start, end or start, options)
    if (reversed_ := ends.wall < starts.wall).any():
        raise InputError(f"In --events, row {table.rows[reversed_][0]} ends before it starts. Correct its dates.")
    ids = [""] * len(table.rows) if key is None else list(map(str, key.text))
    owners = set(ids) - {""}
    if not paths and len(owners) > 1:
        raise InputError("--events holds several ids, but the series has none. Keep only its rows.")
    if owners and collection.many and not owners & paths:
        raise InputError(
            f"No id of --events, such as {quoted(min(owners))}, is that of a series, such as {quoted(min(paths))}. "
            "Correct the ids, or leave them out."
        )
    events = Events(list(map(str, name.text)), ids, starts, ends)
    notices = tuple(f"In --events: {each}" for each in (*table.notices, *starts.notices))
    if collection.many:
        return events, noting(collection, *notices)
    return events, replace(collection, series=tuple(noting(each, *notices) for each in collection.series))


def _paths(collection: Collection) -> set[str]:
    """Collect the series' ids and, for an id such as north/shop, its leading parts."""
    parts = [each.id.split("/") for each in collection.series if each.id is not None]
    return {"/".join(each[: depth + 1]) for each in parts for depth in range(len(each))}


def _dates(table: Table, start: Column, end: Column, options: ReadOptions) -> tuple[Dates, Dates]:
    """Both columns are read as one, so that both have the day first or neither has. An empty end is the start."""
    count, cells = len(table.rows), np.r_[start.text, np.where(end.text == "", start.text, end.text)]
    is_iso = all(_STAMP.match(cell) and cell[4:5] == "-" for cell in cells)
    try:
        dates = read_dates(cells, ReadOptions(date_format=None if is_iso else options.date_format))
    except InputError as error:
        raise InputError(f"--events: {error}") from None
    if (bad := dates.wall == NO_TIME).any():
        where = cited(cells[bad][:1], np.tile(table.rows, 2)[bad][:1])
        raise InputError(f"In --events, {where} is not a date. Write it like 2024-12-31.")
    starts, ends = dates[:count], dates[count:]
    # An event with a time that ends on a bare date lasts through that day.
    is_bare = np.array([":" not in cell for cell in cells[count:]], dtype=bool) & (starts.wall % DAY > 0)
    return starts, replace(ends, wall=np.where(is_bare, ends.wall + DAY, ends.wall))


def read_stretches(given: Any) -> tuple[tuple[str, str], ...]:
    """Read --ignore: one or more of "FROM..TO", or of pairs. The ends stay text until the series is known."""
    stretches = []
    is_pair = isinstance(given, tuple) and len(given) == 2
    is_pair = is_pair and not any(isinstance(end, list | tuple) or ".." in str(end) for end in given)
    listed = given if isinstance(given, list | tuple) and not is_pair else [given]
    for each in [part for one in listed for part in (one.split(",") if isinstance(one, str) else [one])]:
        ends = each.split("..") if isinstance(each, str) else each if isinstance(each, list | tuple) else ()
        texts = [_text(end) for end in ends]
        if len(texts) not in (1, 2) or not any(texts) or not all(map(_END.fullmatch, texts)):
            raise InputError(f"--ignore must be like {_EXAMPLE}; got {quoted(str(each))}.")
        stretches.append((texts[0], texts[-1]))
    return tuple(stretches)


def _text(end: Any) -> str:
    if hasattr(end, "isoformat") and end is not pd.NaT:
        return pd.Timestamp(end).tz_localize(None).isoformat(timespec="seconds").removesuffix("T00:00:00")
    return "" if end is None else str(end).strip()


def stretch_on(grid: Grid, stretch: tuple[str, str], length: int) -> tuple[int, int]:
    """Return the start and the exclusive end on the wall clock, or as positions if the series has no dates."""
    first, last = stretch
    shown = quoted("..".join(stretch))
    if grid.frequency is None:
        if not all(each.isdecimal() for each in stretch if each):
            raise InputError(f"The series has no dates, so --ignore takes the numbers of its steps; got {shown}.")
        origin, step = grid.origin, grid.step
        span = -((origin - int(first)) // step) if first else 0, (int(last) - origin) // step + 1 if last else length
    else:
        ends = np.asarray(grid.wall_clock(0, length + 1))[[0, -1]]
        try:
            if not all(_STAMP.fullmatch(each) for each in stretch if each):
                raise ValueError(shown)
            stamps = np.datetime64(first) if first else ends[0], np.datetime64(last) + 1 if last else ends[1]
        except ValueError:
            raise InputError(f"--ignore needs dates that exist, like {_EXAMPLE}; got {shown}.") from None
        span = int(stamps[0].astype("M8[us]").view(np.int64)), int(stamps[1].astype("M8[us]").view(np.int64))
    if first and last and span[0] >= span[1]:
        raise InputError(f"--ignore {shown} ends before it starts. Give the earlier end first.")
    return span
