"""A calendar field, such as the hour or the month, is a feature that depends on the time alone."""

import numpy as np

from telescope_core.arrays import Floats
from tspo.preparation.stages.calendar.almanac import USUAL_WEEKEND
from tspo.series import Grid
from tspo.series.grid import weekday

DAY = 86_400
YEAR = 365 * DAY
# A field is useful if a step is shorter than its first number of seconds, and the series longer than its second.
FIELDS = {
    "minute": (3_600, 7_200),
    "hour": (DAY, 2 * DAY),
    "weekday": (7 * DAY, 14 * DAY),
    "weekend": (2 * DAY, 14 * DAY),
    "day": (8 * DAY, YEAR),
    "week": (28 * DAY, 2 * YEAR),
    "month": (89 * DAY, 2 * YEAR),
    "quarter": (YEAR, 2 * YEAR),
}


def calendar_fields(grid: Grid, length: int) -> tuple[str, ...]:
    """Name the fields that change along a series of this length, and come round again within it."""
    stamps = grid.wall_clock(0, 3)
    if stamps is None:
        return ()
    step = float(np.diff(stamps).min() / np.timedelta64(1, "s"))
    return tuple(name for name, (below, span) in FIELDS.items() if step < below and step * length >= span)


def calendar_field(grid: Grid, name: str, start: int, stop: int, weekend: tuple[int, ...] = USUAL_WEEKEND) -> Floats:
    """Return the field at each position from `start` to before `stop`, or zeros for a series without dates."""
    stamps = grid.wall_clock(start, stop)
    if stamps is None:
        return np.zeros(stop - start)
    days, months, years = (stamps.astype(f"datetime64[{unit}]") for unit in "DMY")
    minutes = (stamps - days) / np.timedelta64(1, "m")
    weekdays = weekday(stamps.view(np.int64))
    fields = {
        "minute": minutes % 60,
        "hour": minutes / 60,
        "weekday": weekdays,
        "weekend": np.isin(weekdays, weekend),
        "day": (days - months).astype(np.int64) + 1,
        "week": (days - years).astype(np.int64) / 7,
        "month": months.astype(np.int64) % 12 + 1,
        "quarter": months.astype(np.int64) % 12 // 3 + 1,
    }
    return np.asarray(fields[name], dtype=float)
