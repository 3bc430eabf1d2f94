"""Series are built here from a table and the roles of its columns."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from tspo.errors import InputError
from tspo.reading.covariates import Kinds, align, read_covariate
from tspo.reading.numbers import count_cells, is_missing, read_flags, read_numbers, without_sentinels
from tspo.reading.options import ReadOptions
from tspo.reading.origins import is_after
from tspo.reading.placement.filling import fill
from tspo.reading.placement.known_grids import place_onto
from tspo.reading.placement.partial_sums import without_partial_sums
from tspo.reading.placement.placing import Placement, place, place_as_declared
from tspo.reading.table import Column, Dates, Mask, Table, cited, counted, noting, time_order
from tspo.reading.tables.roles import Roles
from tspo.reading.words import TOTAL
from tspo.series.fragments import Fragment, window
from tspo.series.grid import Grid
from tspo.series.limits import MAX_HORIZON, MIN_OBSERVATIONS
from tspo.series.timeseries import Floats, require_observations
from tspo.series.zones import NO_TIME, Ints

# A few bad cells are slips, reported and treated as gaps. More suggest that the column was misunderstood.
_UNREADABLE_SHARE = 0.1
# Series with the same times share one placement. This bounds the memory where all differ.
_REMEMBERED_PLACEMENTS = 1000


class Assembler:
    """An assembler reads each column once, and builds any number of series from its rows."""

    def __init__(self, table: Table, roles: Roles, options: ReadOptions, kinds: Kinds) -> None:
        self.table, self.roles, self.options = table, roles, options
        self.dates = roles.time
        counts = options.aggregate == "count"
        self.numbers = {it: count_cells(it) if counts else read_numbers(it, table) for it in roles.values}
        self.id_hint = None if options.aggregate else roles.distinguishing_column(table)
        self.usual: Grid | None = None
        self.placements: dict[tuple[bytes, Grid | None], Placement] = {}
        self.notices = [*table.notices, *roles.notices, *(self.dates.notices if self.dates is not None else ())]
        self.notices += [notice for numbers in self.numbers.values() for notice in numbers.notices]
        self.covariates = [read_covariate(table, it, self.notices, kinds.get(it.name)) for it in roles.covariates]
        self.flags = np.any([read_flags(it, table) for it in roles.unavailable], axis=0) if roles.unavailable else None
        # For each series that was built, this tells whether its rows are a log of events.
        self.are_logs: list[bool] = []

    def build(self, column: Column, rows: Ints, id_: str | None, onto: Grid | None = None) -> Fragment:
        """Build what a value column holds in `rows`, which are positions in the table.

        Rows that are put `onto` a given grid need not show their step, so there may be few of them, or no value.
        """
        notices: list[str] = []
        if self.dates is not None:
            rows = self._with_time(self.dates, column, rows, notices)
        values = self._values(column, rows, notices)
        observed = np.isfinite(values)
        if onto is None or not len(rows):
            require_observations(int(observed.sum()))
        if self.dates is None:
            # The index of a frame with several series runs through all of them, so it is the time of none.
            numbering = self.table.numbering if len(rows) == len(self.table.rows) else None
            placement = Placement(numbering or Grid(), np.arange(len(rows)))
            if onto and numbering:
                steps = Dates(numbering.stamps(placement.positions), counts=True, numbered=True)
                placement = place_onto(onto, steps, observed, self.table.rows[rows], self.options)
        else:
            dates = self.dates[rows]
            values = np.where(self._is_late[rows], np.nan, values)
            placement = self._place(dates, observed, rows, onto)
            if self.options.aggregate == "last":
                order = time_order(dates.wall if dates.offsets is None else dates.wall - dates.offsets)
                rows, values = rows[order], values[order]
                placement = replace(placement, positions=placement.positions[order])
        notices += placement.notices
        values, start, is_log = fill(values, placement, self.table.rows[rows], self.options, self.id_hint, notices)
        self.are_logs.append(is_log)
        placed = placement.positions != NO_TIME
        rows, positions = rows[placed], placement.positions[placed]
        if not len(values):
            start = int(positions.min()) if len(positions) else 0
        elif onto is not None:
            # The rows before the first value may still have news of the covariates.
            lead = min(start - int(positions.min()), MAX_HORIZON)
            values, start = window(values, -lead, len(values)), start - lead
        slots = positions - start
        # In a table with a row for each series, empty cells at the ends only pad the shorter ones.
        if (before := int((slots < 0).sum())) and self.table.id is None:
            notices.append(f"Left out {counted(before, 'step')} without a value at the start.")
        covariates = tuple(align(it, rows, slots, len(values), self.options.aggregate) for it in self.covariates)
        series = Fragment(values, placement.grid.shifted(start), str(column.name or "y"), id_, covariates, (*notices,))
        if self.dates and len(values) and self.options.aggregate in ("sum", "count") and not self.options.keep_last:
            summed = np.isfinite(self.numbers[column].values[rows]) & (slots >= 0) & (slots < len(values))
            summed &= ~self._is_late[rows]
            series = without_partial_sums(series, self.dates.wall[rows[summed]], slots[summed], self._times)
            slots -= len(values) - len(series)
        is_announced = bool(self.roles.ids and not self.table.turned and (covariates or not observed.any()))
        series = replace(series, reach=int(slots.max(initial=-1)) + 1, is_announced=is_announced)
        return series if self.flags is None else _without(series, slots[self.flags[rows]])

    @cached_property
    def _is_late(self) -> Mask:
        """A step that --as-of cuts through must not combine the rows after it. These are such rows."""
        if self.dates is None or self.dates.counts or not self.options.aggregate:
            return np.zeros(len(self.table.rows), dtype=bool)
        return is_after(self.dates, self.options)

    @cached_property
    def has_value(self) -> Mask:
        """Mark the rows in which any series has a value that counts."""
        return np.any([np.isfinite(each.values) for each in self.numbers.values()], axis=0) & ~self._is_late

    @cached_property
    def _times(self) -> Ints:
        """These are the distinct times at which any series has a value, in ascending order."""
        assert self.dates is not None
        return np.unique(self.dates.wall[self.has_value])

    def run_side_by_side(self, groups: list[Ints]) -> bool:
        """Tell whether these groups of rows mostly have values at the same times, and no --aggregate combines them."""
        if self.table.labels_of_series:
            return True
        if self.dates is None or self.options.aggregate:
            return False
        values = self.numbers[self.roles.values[0]].values
        stamps = [np.unique(self.dates.wall[rows[np.isfinite(values[rows])]]) for rows in groups]
        shared = sum(map(len, stamps)) - len(np.unique(np.concatenate(stamps)))
        return shared >= MIN_OBSERVATIONS and 2 * shared > min(map(len, stamps))

    def _with_time(self, dates: Dates, column: Column, rows: Ints, notices: list[str]) -> Ints:
        """Return the rows that have a time, and report or refuse the others."""
        timeless = dates.wall[rows] == NO_TIME
        if not timeless.any():
            return rows
        lost = rows[timeless]
        if dates.coarse is not None and (coarse := dates.coarse[lost]).any():
            notices.append(f"Periods of several lengths are mixed; left out {counted(coarse.sum(), 'longer one')}.")
            lost = lost[~coarse]
        parts = [replace(it, cells=it.cells[lost]).text for it in dates.columns]
        cells = np.array([" ".join(texts).strip() for texts in zip(*parts)], dtype=object)
        valued = np.isfinite(self.numbers[column].values[lost])
        totals = np.array([any(TOTAL.search(it) for it in texts) for texts in zip(*parts)], dtype=bool)
        said = np.array([not is_missing(cell) for cell in cells], dtype=bool)
        if (harmless := totals | (said & ~valued)).any():
            notices.append(f"Skipped totals or notes: {cited(cells[harmless], self.table.rows[lost[harmless]])}.")
        if (bad := valued & ~totals).any():
            where = cited(cells[bad], self.table.rows[lost[bad]])
            if bad.sum() > max(1, _UNREADABLE_SHARE * len(rows)):
                raise InputError(f"These are not dates: {where}. Correct them, or give their form with --date-format.")
            notices.append(f"Left out the values whose time is not a date: {where}.")
        return rows[~timeless]

    def _values(self, column: Column, rows: Ints, notices: list[str]) -> Floats:
        numbers, label = self.numbers[column], self.table.label(column)
        values, unreadable = numbers.values[rows], rows[numbers.unreadable[rows]]
        if len(unreadable):
            where = cited(column.text[unreadable], self.table.rows[unreadable])
            if len(unreadable) > max(1, _UNREADABLE_SHARE * len(rows)):
                raise InputError(
                    f"Column {label} has cells that are not numbers: {where}. Correct or empty them, or choose "
                    "another column with --value-column."
                )
            notices.append(f"Column {label} has a gap where a cell is not a number: {where}.")
        if (infinite := np.isinf(values)).any():
            first = self.table.rows[rows[infinite][0]]
            notices.append(f"Read {counted(infinite.sum(), 'infinite value')} as missing, first in row {first}.")
        return without_sentinels(values, label, notices) if self.table.from_file else values

    def _place(self, dates: Dates, observed: Mask, rows: Ints, onto: Grid | None) -> Placement:
        table, options = self.table, self.options
        keeps_its_grid = not options.frequency and not options.timezone and onto is None
        if table.grid and keeps_its_grid and (declared := place_as_declared(dates, table.grid)):
            return declared
        # A frame's empty rows are deliberate, so they count toward its step.
        telling = observed if table.from_file else np.ones(len(rows), dtype=bool)
        key = b"".join(it.tobytes() for it in (dates.wall, dates.offsets, dates.days, observed) if it is not None), onto
        if key in self.placements:
            return self.placements[key]
        if onto is None:
            placement = place(dates, observed, telling, table.rows[rows], options, self.usual)
        else:
            placement = place_onto(onto, dates, observed, table.rows[rows], options)
        # Notices name rows, which differ from series to series.
        if len(self.placements) < _REMEMBERED_PLACEMENTS and not any(" row " in it for it in placement.notices):
            self.placements[key] = placement
        return placement


def _without(series: Fragment, marked: Ints) -> Fragment:
    """Make gaps of the steps in which a row is marked as unavailable."""
    if not len(marked := np.unique(marked[marked >= 0])):
        return series
    values = series.values.copy()
    values[marked[marked < len(values)]] = np.nan
    series = replace(series, values=values, unavailable=tuple(marked.tolist()))
    return noting(series, "The steps that --unavailable marks are gaps, because their values are not demand.")
