"""A counter adds up amounts and starts anew each day, week, month, quarter or year, as sales for the month to date do.

Its amounts are far easier to forecast than it is, so the models get those, and their forecast is added up again.
"""

from dataclasses import dataclass, replace

import numpy as np

from telescope_core.arrays import Floats
from tspo.preparation.stages.baseline import Mask
from tspo.preparation.stages.calendar.steps import Steps
from tspo.series import Grid, TimeSeries
from tspo.series.gaps import fill_gaps
from tspo.series.grid import month_of
from tspo.series.zones import DAY, WEEK

# Each span has a length in microseconds, or in months for those that begin with a month.
SPANS = {"day": DAY, "week": WEEK, "month": 1, "quarter": 3, "year": 12}
BY_MONTHS = ("month", "quarter", "year")
# It must have started anew this many times, and a span must have this many steps, or a season may look the same.
MIN_RESETS, MIN_STEPS = 2, 4
# Corrections may make it fall in up to this share of its other steps.
CORRECTIONS = 0.02
# A span's first value is one step's amount, so it is typically at most this many times a large one of the others.
MAX_FIRST = 1.5


@dataclass(frozen=True)
class Counter:
    """It starts anew with each `span`, of which one begins at `offset`, in the unit of that span."""

    span: str
    offset: int

    def resets(self, grid: Grid, start: int, stop: int) -> Mask:
        """Mark the steps that are the first of their span."""
        return np.diff((_times(grid, start - 1, stop, self.span) - self.offset) // SPANS[self.span]) != 0

    def amounts(self, series: TimeSeries) -> TimeSeries:
        """Return what each step added. Where the first step's amount is unknown, the next one stands in."""
        changes = np.diff(series.values, prepend=np.nan)
        values = np.where(self.resets(series.grid, 0, len(series)), series.values, changes)
        values[0] = fill_gaps(values)[0]
        return replace(series, values=values)

    def added_up(self, amounts: Floats, series: TimeSeries, stop: int) -> Floats:
        """Turn amounts that are forecast from `stop`, with the steps as last axis, into the counter's values."""
        seen = int(np.flatnonzero(np.isfinite(series.values[:stop]))[-1]) + 1
        missed = fill_gaps(self.amounts(series).values[:stop])[seen:] if seen < stop else np.zeros(0)
        steps = np.concatenate([np.broadcast_to(missed, (*amounts.shape[:-1], len(missed))), amounts], axis=-1)
        spans = np.split(steps, np.flatnonzero(self.resets(series.grid, seen, seen + steps.shape[-1])), axis=-1)
        sums = [np.cumsum(each, axis=-1) for each in spans]
        return np.concatenate([series.values[seen - 1] + sums[0], *sums[1:]], axis=-1)[..., len(missed) :]


def _times(grid: Grid, start: int, stop: int, span: str) -> np.ndarray:
    steps = Steps.of(grid, start, stop)
    return month_of(steps.ends - 1) if span in BY_MONTHS else steps.begins


def find_counter(series: TimeSeries, start: int, stop: int) -> Counter | None:
    values = series.values[start:stop]
    changes = np.diff(values, prepend=np.nan)
    falls = np.flatnonzero(values < -changes)
    is_rising = np.mean(changes < 0) <= 1 / MIN_STEPS and not (values < 0).any()
    if len(falls) < MIN_RESETS or not is_rising or series.grid.frequency is None:
        return None
    for span in SPANS:
        # A fiscal year or a shift may begin at any time, which the latest fall shows.
        last = start + int(falls[-1])
        counter = Counter(span, int(_times(series.grid, last, last + 1, span)[0]))
        resets, is_known = counter.resets(series.grid, start, stop), np.isfinite(changes)
        within, firsts = changes[~resets & is_known], np.flatnonzero(resets & is_known)
        if len(firsts) < MIN_RESETS or len(within) < (MIN_STEPS - 1) * len(firsts) or not (within > 0).any():
            continue
        is_reset = np.isin(firsts, falls).mean() > 0.8 and np.mean(within < 0) <= CORRECTIONS
        if is_reset and np.median(values[firsts]) <= MAX_FIRST * np.quantile(within[within > 0], 0.75):
            return counter
    return None
