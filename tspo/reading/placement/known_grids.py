"""Rows are placed on a grid that is known already, as those of an update are. They may be too few to show a step."""

from dataclasses import replace

import numpy as np

from tspo.errors import InputError
from tspo.reading.options import ReadOptions
from tspo.reading.placement.clocks import on_clock_of
from tspo.reading.placement.placing import Placement
from tspo.reading.table import Dates, Mask, counted, listed
from tspo.series.grid import LAST_DAY, Grid, month_of
from tspo.series.zones import DAY, NO_TIME, WEEK, Ints, iso

# A reading may be early or late by this share of a step, and still belong to it.
_JITTER = 0.3
# With more than this share of the rows between two steps, the rows keep to another step.
_STRAY_SHARE = 0.1


def place_onto(grid: Grid, dates: Dates, observed: Mask, rows: Ints, options: ReadOptions) -> Placement:
    """Place rows that all have a stamp. Those that are `observed` have a value, and must fit the grid."""
    if dates.counts and not (dates.numbered and grid.clock == "none"):
        return Placement(Grid(), np.unique(dates.wall, return_inverse=True)[1])
    if dates.counts != (grid.clock == "none"):
        raise InputError("The new rows have dates, but the stored series has none. Search again on the whole file.")
    if dates.counts:
        grid = replace(grid, numbered=True)
    stamps = on_clock_of(grid, dates)
    positions = grid.nearest(stamps)
    distance = np.abs(grid.stamps(positions) - stamps)
    if not dates.counts and options.aggregate and (distance.any() or options.frequency):
        return Placement(grid, periods_of(grid, stamps, dates.ends), readings=True)
    if not distance[observed].any():
        return Placement(grid, np.where(distance == 0, positions, NO_TIME))
    if options.frequency and grid.step >= DAY:
        return Placement(grid, periods_of(grid, stamps, ends=False))
    if grid.clock == "wall" and grid.step % DAY == 0 and grid.origin % DAY == 0 and (stamps % DAY).any():
        # A reading of a day belongs to its date, at whatever time it was taken.
        positions = grid.nearest(stamps // DAY * DAY)
        distance = np.abs(grid.stamps(positions) - stamps // DAY * DAY)
    if grid.clock == "months":
        # Its month is all that a stamp must have right, whether it marks the start or the end.
        fits = np.ones(len(stamps), dtype=bool)
    else:
        # Weeks that are all stamped on another weekday are other weeks, unless a holiday has moved them by a day.
        slack = _JITTER * grid.step if not distance.all() else min(_JITTER * grid.step, DAY)
        fits = distance <= (0 if dates.counts else slack)
    notices = [f"The times that lie a little off the step {grid.frequency} were moved onto it."]
    # Of several rows near one step, the nearest is its reading.
    order = np.lexsort((distance, ~observed, positions))
    fits[order[1:][(np.diff(positions[order]) == 0) & (np.diff(stamps[order]) != 0)]] = False
    if (strays := observed & ~fits).sum() > _STRAY_SHARE * observed.sum():
        raise _off_the_grid(grid, dates[strays], rows[strays])
    if strays.any():
        notices.append(f"Left out {counted(strays.sum(), 'row')} between two steps, first in row {rows[strays][0]}.")
    return Placement(grid, np.where(fits, positions, NO_TIME), tuple(notices))


def periods_of(grid: Grid, stamps: Ints, ends: bool) -> Ints:
    """Find the step whose period holds each stamp. With `ends`, a stamp belongs to the period that it closes."""
    is_daily = grid.clock == "months" or grid.step >= DAY
    if is_daily:
        stamps = (stamps - ends) // DAY * DAY + grid.origin % DAY
    if grid.clock == "months" and len(grid.month_days) == 1:
        months = month_of(stamps) - month_of(np.array([grid.origin]))
        return -(-months // grid.step) if grid.month_days == (LAST_DAY,) else months // grid.step
    positions = grid.nearest(stamps)
    # As in pandas, a week is named after its last day.
    if (grid.step % WEEK == 0 or LAST_DAY in grid.month_days) if is_daily else ends:
        return positions + (grid.stamps(positions) < stamps)
    return positions - (grid.stamps(positions) > stamps)


def _off_the_grid(grid: Grid, dates: Dates, rows: Ints) -> InputError:
    time = dates.wall[0] if dates.counts else iso(dates.wall[0])
    steps = listed(grid.labels(0, 2))
    return InputError(
        f"The time {time} in row {rows[0]} does not line up with the series, which has steps such as {steps}. "
        "Correct it, or search again on a file with the new steps."
    )
