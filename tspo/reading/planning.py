"""A planner's own tables: the items to order, and the overrides of a forecast."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tspo.errors import InputError
from tspo.reading.dates.text import read_dates
from tspo.reading.formats.sources import read_table
from tspo.reading.ids import id_key
from tspo.reading.numbers import read_numbers
from tspo.reading.options import ReadOptions
from tspo.reading.placement.clocks import on_clock_of
from tspo.reading.table import Column, quoted
from tspo.reading.tables.plain import bare_name
from tspo.reading.words import ID_NAMES
from tspo.series import limits
from tspo.series.grid import Grid
from tspo.series.timeseries import Floats, TimeSeries
from tspo.series.zones import DAY, NO_TIME, Ints

# A service level from this number up to 100 can only be a percentage.
LOWEST_PERCENTAGE = 50
# These are the columns of the items, besides their id.
REQUIRED = ("lead_time", "service_level")
OPTIONAL = ("review", "on_hand", "on_order", "pack")


@dataclass(frozen=True)
class Item:
    """`series` is the place of its series. An order must last for `steps`: the lead time and the review period."""

    series: int
    steps: int
    service_level: float
    stock: float
    pack: float


@dataclass(frozen=True)
class OverrideRow:
    """`series` is the place of its series, or None for all. It gives a `value` or a `factor`; the other is NaN."""

    row: int
    series: int | None
    time: str
    value: float
    factor: float
    reason: str


class _Sheet:
    """The table that an `option` names. Each of its complaints names the row."""

    def __init__(self, source: Any, option: str, series: Sequence[TimeSeries], id_column: Any, *headings: str) -> None:
        self.option, self._series = option, series
        try:
            self.table = read_table(source, ReadOptions(numbered=series[0].grid.numbered, headings=frozenset(headings)))
        except InputError as error:
            raise InputError(f"{option}: {error}") from None
        self.notices = [f"In {option}: {each}" for each in self.table.notices]
        own = id_column if isinstance(id_column, list) else [id_column]
        self.ids = self.column("unique_id") or self.column(*map(str, own[-1:]), *ID_NAMES, "id", "series")

    def column(self, *names: str) -> Column | None:
        return next((each for each in self.table.columns if bare_name(each.name) in map(bare_name, names)), None)

    def others(self, *names: str) -> list[Column]:
        """Give the columns that have none of these names, and are not the ids."""
        known = [self.ids, *map(self.column, names)]
        return [each for each in self.table.columns if not any(each is it for it in known)]

    def missing(self, layout: str) -> InputError:
        return InputError(f"{self.option} has the columns {self.table.labels(self.table.columns)}. {layout}")

    def refuse(self, is_wrong: Any, complaint: Callable[[int], str]) -> None:
        if len(wrong := np.flatnonzero(is_wrong)):
            raise InputError(f"In {self.option}, row {self.table.rows[wrong[0]]} {complaint(int(wrong[0]))}")

    def numbers(self, name: str, default: float, is_valid: Callable[[Floats], Any], rule: str) -> Floats:
        """An empty cell gets the `default`. With NaN for that, `is_valid` decides whether a cell may be empty."""
        if (column := self.column(name)) is None:
            return np.full(len(self.table.rows), default)
        try:
            read = read_numbers(column, self.table)
        except InputError as error:
            raise InputError(f"{self.option}: {error}") from None
        cells = column.text
        is_percent = np.array([cell.endswith("%") for cell in cells], dtype=bool)
        values = np.where(np.isnan(read.values), default, np.where(is_percent, read.values / 100, read.values))
        self.notices += [f"In {self.option}: {each}" for each in read.notices if not is_percent.any()]
        self.refuse(
            read.unreadable | np.isinf(values) | ~is_valid(values),
            lambda at: f"has {quoted(cells[at]) if cells[at] else 'nothing'} for {name}. It must be {rule}.",
        )
        return values

    def places(self) -> list[int | None]:
        """Find each row's series among the pipeline's. A row without an id has None."""
        ids = [""] * len(self.table.rows) if self.ids is None else list(map(str, self.ids.text))
        if self._series[0].id is None:
            self.refuse(
                [each != ids[0] for each in ids], lambda _: "has a second id, but there is one series. Drop it."
            )
            return [0] * len(ids)
        known = {id_key(str(each.id)): place for place, each in enumerate(self._series)}
        self.refuse(
            [bool(each) and id_key(each) not in known for each in ids],
            lambda at: (
                f"has the id {quoted(ids[at])}, for which there is no forecast. "
                f"The ids are like {quoted(str(self._series[-1].id))}. Correct it, or drop the row."
            ),
        )
        return [known[id_key(each)] if each else 0 if len(known) == 1 else None for each in ids]


def read_items(source: Any, series: Sequence[TimeSeries], id_column: Any) -> tuple[list[Item], list[str]]:
    """Read the items to order, and return them with the notices about their table."""
    sheet = _Sheet(source, "--items", series, id_column, "leadtime", "servicelevel")
    if not (all(map(sheet.column, REQUIRED)) and (sheet.ids or len(series) == 1)):
        raise sheet.missing(
            "It needs unique_id, lead_time and service_level, and may have review, on_hand, on_order and pack."
        )
    if not len(sheet.table.rows):
        raise InputError("--items has no rows. Give one for each product to order.")
    places = sheet.places()
    sheet.refuse([each is None for each in places], lambda _: "has no id. Give it one.")
    first_rows = {place: at for at, place in reversed([*enumerate(places)])}
    sheet.refuse([first_rows[it] != at for at, it in enumerate(places)], lambda _: "repeats an item. Keep one row.")

    def are_steps(values: Floats) -> Any:
        return (values >= 0) & (values <= limits.MAX_HORIZON / 2) & (values == np.floor(values))

    def are_levels(values: Floats) -> Any:
        return ((values > 0) & (values < 1)) | ((values >= LOWEST_PERCENTAGE) & (values < 100))

    steps = sheet.numbers("lead_time", math.nan, are_steps, "a whole number of steps, 0 or more")
    steps += sheet.numbers("review", 1, are_steps, "a whole number of steps, 0 or more")
    sheet.refuse(steps == 0, lambda _: "has neither a lead time nor a review period. Give one of them a step.")
    levels = sheet.numbers("service_level", math.nan, are_levels, "above 0 and below 1, such as 0.95")
    if (levels > 1).any():
        sheet.notices.append(f"In --items, a service level such as {levels.max():g} was read as a percentage.")
    stock = sheet.numbers("on_hand", 0, np.isfinite, "a number, which is negative for a backlog")
    stock += sheet.numbers("on_order", 0, lambda values: values >= 0, "a number, 0 or more")
    packs = sheet.numbers("pack", 1, lambda values: values > 0, "a number above 0")
    absent, unused = [it for it in OPTIONAL if not sheet.column(it)], sheet.others(*REQUIRED, *OPTIONAL)
    if absent and unused:
        sheet.notices.append(
            f"In --items, tspo does not use {sheet.table.labels(unused)}. Rename any column that is meant as one of "
            f"these: {', '.join(absent)}."
        )
    rows = zip(places, steps.astype(int).tolist(), np.where(levels > 1, levels / 100, levels), stock, packs)
    return [Item(place or 0, *rest) for place, *rest in rows], sheet.notices


class Overrides:
    """The `rows` of a table of overrides, and the `notices` about it."""

    def __init__(self, source: Any, series: Sequence[TimeSeries], id_column: Any) -> None:
        sheet = self._sheet = _Sheet(source, "--overrides", series, id_column, "value", "factor")
        if not (time := sheet.column("ds", "date")) or not (sheet.column("value") or sheet.column("factor")):
            raise sheet.missing("It needs ds and either value or factor, and may have unique_id and reason.")
        values = sheet.numbers("value", math.nan, lambda each: ~np.isinf(each), "a number")
        factors = sheet.numbers("factor", math.nan, lambda each: ~(each < 0), "a number, 0 or more")
        sheet.refuse(np.isnan(values) & np.isnan(factors), lambda _: "has neither a value nor a factor. Give one.")
        sheet.refuse(np.isfinite(values + factors), lambda _: "has both a value and a factor. Keep one.")
        places = sheet.places()
        sheet.refuse(
            np.isfinite(values) & [each is None for each in places],
            lambda _: "sets a value, but names no series. Give its unique_id; only a factor can be for all series.",
        )
        reasons = reason.text.tolist() if (reason := sheet.column("reason")) else [""] * len(places)
        cells = zip(sheet.table.rows.tolist(), places, time.text, values.tolist(), factors.tolist(), reasons)
        self.rows, self.notices, self._time = [OverrideRow(*each) for each in cells], sheet.notices, time
        self._positions: dict[Grid, tuple[Ints, Any]] = {}

    def position(self, at: int, grid: Grid) -> int:
        """Place the row with this index on a series' grid."""
        if grid not in self._positions:
            self._positions[grid] = self._placed(grid)
        (positions, is_off), row = self._positions[grid], self.rows[at]
        if is_off[at]:
            raise InputError(
                f"In --overrides, row {row.row} is for {quoted(row.time)}, which is no step of the series. "
                f"Write it as the forecast does, like {grid.labels(0, 1)[0]}."
            )
        return int(positions[at])

    def _placed(self, grid: Grid) -> tuple[Ints, Any]:
        if grid.frequency is None:
            numbers = np.nan_to_num(read_numbers(self._time, self._sheet.table).values, nan=0.5)
            steps = (numbers - grid.origin) / grid.step
            return steps.astype(np.int64), steps != np.floor(steps)
        try:
            cells = self._time.cells
            dates = read_dates(cells.astype(object), ReadOptions()) if isinstance(cells, np.ndarray) else cells
        except InputError as error:
            raise InputError(f"--overrides: {error}") from None
        self.notices += [notice for each in dates.notices if (notice := f"In --overrides: {each}") not in self.notices]
        self._sheet.refuse(
            dates.wall == NO_TIME, lambda at: f"has {quoted(self.rows[at].time)} for ds. Write a date like 2024-12-31."
        )
        stamps = on_clock_of(grid, dates)
        positions = grid.nearest(stamps)
        if grid.clock == "months" and grid.step == 1:
            # Any day names its month.
            return positions, np.zeros(len(positions), dtype=bool)
        unit = DAY if grid.clock == "months" or (grid.clock == "wall" and grid.step >= DAY) else 1
        return positions, grid.stamps(positions) // unit != stamps // unit
