"""A series with a time zone can be moved to its wall clock, on which every day has the same number of steps."""

from dataclasses import replace

import numpy as np

from telescope_core.arrays import Floats, Ints
from tspo.series import Grid, TimeSeries
from tspo.series.zones import DAY, HOUR, WEEK, offsets_at

# Two weeks on each side of a clock change give a steady daily profile, and are still in the same season.
COMPARED_DAYS = 14
# Most zoned series are people's doing, so elapsed time has to fit better by this factor.
CLEAR_LEAD = 0.9


def shifts(grid: Grid, start: int, stop: int) -> Ints:
    """Return the steps by which the wall clock has gone forward since position 0, at each position."""
    offsets = offsets_at(grid.stamps(np.r_[0, np.arange(start, stop)]), grid.timezone or "UTC")
    return (offsets[1:] - offsets[0]) // grid.step


def changes_clocks(grid: Grid, stop: int) -> bool:
    """Tell whether the grid's zone changes its clocks by whole steps within a year of this position."""
    if grid.clock != "elapsed" or not grid.timezone or HOUR % grid.step:
        return False
    moves = np.diff(offsets_at(grid.stamps(np.array([stop])) + np.arange(-52, 53, 4) * WEEK, grid.timezone))
    return bool(moves.any() and not (moves % grid.step).any())


def follows_wall_clock(series: TimeSeries, first: int, stop: int) -> bool:
    """A series does so unless its daily profile has kept to elapsed time at the clock changes before `stop`."""
    # Less than two days show no daily profile to follow.
    if (stop - first) * series.grid.step < 2 * DAY or not changes_clocks(series.grid, stop):
        return False
    day, moves = DAY // series.grid.step, np.diff(shifts(series.grid, first, stop))
    elapsed = wall = 0.0
    for at in (np.flatnonzero(moves) + 1).tolist():
        days = min(COMPARED_DAYS, at // day, (stop - first - at) // day)
        # Whole weeks are compared where there are any, so that both sides have the same weekdays.
        if days := days // 7 * 7 or days:
            sides = series.values[first + at - days * day : first + at + days * day].reshape(2, days, day)
            before, after = np.nansum(sides, axis=1) / np.maximum(np.isfinite(sides).sum(axis=1), 1)
            elapsed += days * _unlikeness(before, after)
            wall += days * _unlikeness(before, np.roll(after, moves[at - 1]))
    return elapsed >= CLEAR_LEAD * wall


def _unlikeness(one: Floats, other: Floats) -> float:
    one, other = ((each - each.mean()) / (np.abs(each - each.mean()).mean() or 1.0) for each in (one, other))
    return float(np.abs(one - other).mean())


def local_positions(grid: Grid, start: int, stop: int) -> Ints:
    return np.arange(start, stop) + shifts(grid, start, stop)


def local_stop(grid: Grid, stop: int) -> int:
    """Return the first position on the wall clock that no position before `stop` has reached."""
    return int(local_positions(grid, max(stop - 2 * HOUR // grid.step - 1, 0), stop).max()) + 1


def on_wall_clock(series: TimeSeries) -> TimeSeries:
    """The hour that is skipped becomes a gap. Of the hour that comes twice, the first stays."""
    grid = series.grid

    def moved(values: Floats) -> Floats:
        positions, firsts = np.unique(local_positions(grid, 0, len(values)), return_index=True)
        result = np.full(positions[-1] + 1, np.nan)
        result[positions[positions >= 0]] = values[firsts[positions >= 0]]
        return result

    origin = grid.origin + int(offsets_at(grid.stamps(np.arange(1)), str(grid.timezone))[0])
    values = moved(series.values)
    values[-1] = series.values[-1] if np.isnan(values[-1]) else values[-1]
    covariates = tuple(replace(each, values=moved(each.values)) for each in series.covariates)
    return replace(series, values=values, grid=Grid("wall", origin, grid.step), covariates=covariates)
