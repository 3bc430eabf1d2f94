"""What constructed features are computed from: some series of one timeline, side by side."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from telescope_core.arrays import Floats, Ints
from tspo.preparation.cache import Cache
from tspo.preparation.stages.calendar.steps import ignored
from tspo.recipe import Inputs
from tspo.series import Grid, TimeSeries

T = TypeVar("T")
# The room for columns and indexes lies between these sizes, which hold those of some hundred features.
CACHE_BYTES = (60_000_000, 150_000_000)
# Within those limits, it holds this many tables of all its values.
CACHED_TABLES = 150
# A lift is relative to the mean of whole cycles, with at least this many values and at most this many.
BASE_WINDOW = (20, 168)
PLAIN_WINDOW = 8


@dataclass(frozen=True, eq=False)
class Targets:
    """Row `i` forecasts the time `target[i]` of the source's series `row[i]`, from the times before `origin[i]`.

    It may read the covariates that are known ahead before the time `limit[i]`.
    """

    row: Ints
    origin: Ints
    target: Ints
    limit: Ints


class Source:
    """Its time 0 is the position `first` of the `grid`, and its arrays have `length` times.

    `starts` are the positions of the series' first values on that grid, and `numbers` tell them apart. Whatever is
    learned from data comes from the `teacher`'s series before its time `learned`. Occasions that a series has
    cancelled do not take place from the time `cancelled_from` on.
    """

    def __init__(
        self,
        series: Sequence[TimeSeries],
        starts: Sequence[int] | Ints,
        numbers: Sequence[int] | Ints,
        grid: Grid,
        inputs: Inputs,
        span: tuple[int, int],
        horizon: int,
        learned: int,
        teacher: "Source | None" = None,
        cancelled_from: int | None = None,
    ) -> None:
        self.series, self.numbers, self.grid, self.inputs = series, np.array(numbers), grid, inputs
        self.first, self.length, self.horizon, self.learned = span[0], span[1] - span[0], horizon, learned
        self.starts, self.teacher, self.cancelled_from = np.array(starts) - self.first, teacher or self, cancelled_from
        self._cache = Cache(int(np.clip(CACHED_TABLES * 8 * len(series) * self.length, *CACHE_BYTES)))

    def remembered(self, key: Hashable, make: Callable[[], T], numbers: int) -> T:
        """Compute something once. It holds about this many numbers."""
        return self._cache.get(key, make, 8 * numbers)

    def placed(self, arrays: Sequence[Any]) -> Floats:
        """Put an array of each series at its times. The other times get NaN."""
        table = np.full((len(self.series), self.length), np.nan)
        for row, (start, values) in enumerate(zip(self.starts.tolist(), arrays)):
            part = values[max(-start, 0) : max(self.length - start, 0)]
            table[row, max(start, 0) :][: len(part)] = part
        return table

    @cached_property
    def values(self) -> Floats:
        """The values, without what the user has said to ignore, and without the zeros before the first sale."""
        arrays = []
        for each in self.series:
            has_begun = np.logical_or.accumulate(np.nan_to_num(each.values) != 0)
            arrays.append(np.where(has_begun & ~ignored(each, self.inputs, 0, len(each)), each.values, np.nan))
        return self.placed(arrays)

    @cached_property
    def window(self) -> int:
        """Lifts and courses are relative to the mean of this many values."""
        cycles = [round(each) for each in self.grid.natural_periods if float(each).is_integer()]
        if not cycles or cycles[0] > BASE_WINDOW[1]:
            return PLAIN_WINDOW
        if self.grid.clock == "months":
            return cycles[0]
        return max([cycles[0] * -(-BASE_WINDOW[0] // cycles[0]), *(each for each in cycles if each <= BASE_WINDOW[1])])
