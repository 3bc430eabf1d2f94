"""A period at either end of a series may hold only a part of its total. Such a value is set aside."""

from dataclasses import replace

import numpy as np

from tspo.series.limits import MIN_OBSERVATIONS
from tspo.series.timeseries import Series, TimeSeries

REMEDY = "If it is complete, give --keep-last."


def without_last(series: Series, reason: str) -> Series:
    """Make a gap of the last value, so that the forecast keeps its dates and no model sees the value."""
    known = np.flatnonzero(np.isfinite(series.values))
    # A past that was lent does not tell what is too low for a new series.
    if np.isfinite(series.own_values).sum() <= MIN_OBSERVATIONS:
        return series
    values = np.where(np.arange(len(series)) == known[-1], np.nan, series.values)
    notice = f"The last period, {series.grid.name_of(int(known[-1]))}, {reason}, so it counts as a gap. {REMEDY}"
    return replace(series, values=values, notices=(*series.notices, notice))


def restored(series: TimeSeries) -> TimeSeries:
    """Put back the last value, if it was set aside on suspicion."""
    if series.set_aside is None:
        return series
    return replace(series, values=np.r_[series.values[:-1], series.set_aside], set_aside=None)


def without_first(series: Series, reason: str) -> Series:
    """Let the series begin with its second value. That needs dates, because plain positions count from the first."""
    known = np.flatnonzero(np.isfinite(series.values))
    if len(known) <= MIN_OBSERVATIONS or series.grid.frequency is None or series.lent:
        return series
    start, notice = int(known[1]), f"The first period, {series.grid.name_of(0)}, {reason}, so it was left out. {REMEDY}"
    return replace(
        series,
        values=series.values[start:],
        grid=series.grid.shifted(start),
        covariates=tuple(replace(each, values=each.values[start:]) for each in series.covariates),
        unavailable=tuple(each - start for each in series.unavailable if each >= start),
        notices=(*series.notices, notice),
    )
