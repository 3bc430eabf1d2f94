"""Series are built here from a table and the roles of its columns."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from tspo.errors import InputError
from tspo.reading.covariates import align, read_covariate
from tspo.reading.numbers import count_cells, is_missing, read_numbers, without_sentinels
from tspo.reading.options import ReadOptions
from tspo.reading.placement.filling import fill
from tspo.reading.placement.partial_sums import without_partial_sums
from tspo.reading.placement.placing import Placement, place, place_as_declared
from tspo.reading.table import Column, Dates, Mask, Table, cited, counted, time_order
from tspo.reading.tables.roles import Roles
from tspo.reading.words import TOTAL
from tspo.series.grid import Grid
from tspo.series.limits import MIN_OBSERVATIONS
from tspo.series.timeseries import Floats, TimeSeries, require_observations
from tspo.series.zones import NO_TIME, Ints

# A few bad cells are slips, reported and treated as gaps. More suggest that the column was misunderstood.
_UNREADABLE_SHARE = 0.1
# Series with the same times share one placement. This bounds the memory where all differ.
_REMEMBERED_PLACEMENTS = 1000


class Assembler:
    """An assembler reads each column once, and builds any number of series from its rows."""

    def __init__(self, table: Table, roles: Roles, options: ReadOptions) -> None:
        self.table, self.roles, self.options = table, roles, options
        self.dates = roles.time
        counts = options.aggregate == "count"
        self.numbers = {it: count_cells(it) if counts else read_numbers(it, table) for it in roles.values}
        self.id_hint = None if options.aggregate else roles.distinguishing_column(table)
        self.usual: Grid | None = None
        self.placements: dict[bytes, Placement] = {}
        self.notices = [*table.notices, *roles.notices, *(self.dates.notices if self.dates is not None else ())]
        self.notices += [notice for numbers in self.numbers.values() for notice in numbers.notices]
        self.covariates = [read_covariate(table, column, self.notices) for column in roles.covariates]

    def build(self, column: Column, rows: Ints, id_: str | None) -> TimeSeries:
        """Build the series that a value column holds in `rows`, which are positions in the table."""
        notices: list[str] = []
        if self.dates is not None:
            rows = self._with_time(self.dates, column, rows, notices)
        values = self._values(column, rows, notices)
        observed = np.isfinite(values)
        require_observations(int(observed.sum()))
        if self.dates is None:
            # The index of a frame with several series runs through all of them, so it is the time of none.
            numbering = self.table.numbering if len(rows) == len(self.table.rows) else None
            placement = Placement(numbering or Grid(), np.arange(len(rows)))
        else:
            dates = self.dates[rows]
            placement = self._place(dates, observed, rows)
            if self.options.aggregate == "last":
                order = time_order(dates.wall if dates.offsets is None else dates.wall - dates.offsets)
                rows, values = rows[order], values[order]
                placement = replace(placement, positions=placement.positions[order])
        notices += placement.notices
        values, start = fill(values, placement, self.table.rows[rows], self.options.aggregate, self.id_hint, notices)
        placed, length = placement.positions != NO_TIME, len(values)
        rows, slots = rows[placed], placement.positions[placed] - start
        covariates = tuple(align(it, rows, slots, length, self.options.aggregate, notices) for it in self.covariates)
        before, after = int((slots < 0).sum()), 0 if covariates else int((slots >= length).sum())
        for count, end in ((before, "start"), (after, "end")):
            # In a table with a row for each series, empty cells at the ends only pad the shorter ones.
            if count and self.table.id is None:
                notices.append(f"Left out {counted(count, 'step')} without a value at the {end}.")
        grid = placement.grid.shifted(start)
        series = TimeSeries(values, grid, str(column.name or "y"), id_, covariates, tuple(notices))
        if self.dates is None or self.options.keep_last or self.options.aggregate not in ("sum", "count"):
            return series
        summed = np.isfinite(self.numbers[column].values[rows]) & (slots >= 0) & (slots < length)
        return without_partial_sums(series, self.dates.wall[rows[summed]], slots[summed], self._times)

    @cached_property
    def _times(self) -> Ints:
        """These are the distinct times at which any series has a value, in ascending order."""
        assert self.dates is not None
        has_value = np.any([np.isfinite(each.values) for each in self.numbers.values()], axis=0)
        return np.unique(self.dates.wall[has_value])

    def run_side_by_side(self, groups: list[Ints]) -> bool:
        """Tell whether these groups of rows mostly have values at the same times, and no --aggregate combines them."""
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

    def _place(self, dates: Dates, observed: Mask, rows: Ints) -> Placement:
        table, options = self.table, self.options
        keeps_its_grid = not options.frequency and not options.timezone
        if table.grid and keeps_its_grid and (declared := place_as_declared(dates, table.grid)):
            return declared
        # A frame's empty rows are deliberate, so they count toward its step.
        telling = observed if table.from_file else np.ones(len(rows), dtype=bool)
        key = b"".join(it.tobytes() for it in (dates.wall, dates.offsets, dates.days, observed) if it is not None)
        if key in self.placements:
            return self.placements[key]
        placement = place(dates, observed, telling, table.rows[rows], options, self.usual)
        # Notices name rows, which differ from series to series.
        if len(self.placements) < _REMEMBERED_PLACEMENTS and not any(" row " in it for it in placement.notices):
            self.placements[key] = placement
        return placement
