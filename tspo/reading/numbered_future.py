"""The future of covariates where steps have numbers, in place of dates or beside them."""

from typing import Any

import numpy as np

from tspo.errors import InputError
from tspo.reading.covariates import Future
from tspo.reading.ids import id_key
from tspo.reading.options import ReadOptions
from tspo.reading.tables.intervals import as_told
from tspo.series.timeseries import Covariate, TimeSeries
from tspo.series.zones import Ints


class NumberedFuture(Future):
    """Rows without dates are taken in order, so those with numbers must be just the steps that follow the series."""

    def __init__(self, source: Any, covariates: tuple[Covariate, ...], options: ReadOptions) -> None:
        super().__init__(source, covariates, options)
        if self.dates is not None and options.stamps is not None:
            self.dates = as_told(self.dates, options.stamps)

    def rows_of(self, series: TimeSeries) -> Ints:
        rows, grid = super().rows_of(series), series.grid
        if not len(rows) and self.groups and series.id is not None:
            rows = next((found for id_, found in self.groups.items() if id_key(id_) == id_key(series.id)), rows)
        if not grid.numbered or self.dates is None or not self.dates.numbered:
            return rows
        ahead = rows[self.dates.wall[rows] > grid.origin + (len(series) - 1) * grid.step]
        if not len(ahead):
            return rows  # The table has a count of its own, such as 1 for the first step ahead.
        ahead = ahead[self.dates.wall[ahead].argsort(kind="stable")]
        found, wanted = self.dates.wall[ahead], grid.stamps(len(series) + np.arange(len(ahead)))
        if len(wrong := np.flatnonzero(found != wanted)):
            raise InputError(
                f"In --future, row {self.table.rows[ahead[wrong[0]]]} is for step {found[wrong[0]]}, but the series "
                f"continues with {wanted[wrong[0]]}. Give one row for each step."
            )
        return ahead
