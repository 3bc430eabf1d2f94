"""Calendar fields of the times on a grid."""

import numpy as np

from telescope_core.arrays import Floats
from tspo.series import Grid

DAY = 86_400
YEAR = 365 * DAY
# For each field, in seconds: steps must be shorter than the first, and the series longer than the second.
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
    """The fields that change along a series of this length, and come round again within it."""
    stamps = grid.wall_clock(0, 3)
    if stamps is None:
        return ()
    step = float(np.diff(stamps).min() / np.timedelta64(1, "s"))
    return tuple(name for name, (below, span) in FIELDS.items() if step < below and step * length >= span)


def calendar_field(grid: Grid, name: str, start: int, stop: int, weekend: tuple[int, ...] = (5, 6)) -> Floats:
    """The field at each position from `start` to before `stop`; zeros without dates."""
    stamps = grid.wall_clock(start, stop)
    if stamps is None:
        return np.zeros(stop - start)
    days, months, years = (stamps.astype(f"datetime64[{unit}]") for unit in "DMY")
    minutes = (stamps - days) / np.timedelta64(1, "m")
    # 1970-01-01 was a Thursday.
    weekday = (days.astype(np.int64) + 3) % 7
    fields = {
        "minute": minutes % 60,
        "hour": minutes / 60,
        "weekday": weekday,
        "weekend": np.isin(weekday, weekend),
        "day": (days - months).astype(np.int64) + 1,
        "week": (days - years).astype(np.int64) / 7,
        "month": months.astype(np.int64) % 12 + 1,
        "quarter": months.astype(np.int64) % 12 // 3 + 1,
    }
    return np.asarray(fields[name], dtype=float)
