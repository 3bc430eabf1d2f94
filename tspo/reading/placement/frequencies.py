"""The option --frequency is parsed, and each time is assigned to the period of that length in which it falls."""

import re
from dataclasses import replace

import numpy as np

from tspo.errors import InputError
from tspo.reading.table import quoted
from tspo.series.grid import BUSINESS_DAYS, DAY_CODES, LAST_DAY, MONTH_CODES, Grid, month_of, month_start, weekday
from tspo.series.zones import DAY, HOUR, MINUTE, SECOND, WEEK, Ints

_SPELLINGS = {
    1: "us u",
    1000: "l millisecond",
    SECOND: "s sec second secondly",
    MINUTE: "t min minute minutely",
    30 * MINUTE: "half-hourly",
    HOUR: "h hr hour hourly",
    DAY: "d day daily",
    WEEK: "w week weekly",
    2 * WEEK: "fortnightly",
}
_LENGTHS = {unit: length for length, units in _SPELLINGS.items() for unit in units.split()}
_MONTH_WORDS = {"month": "m", "monthly": "m", "quarter": "q", "quarterly": "q", "year": "y", "yearly": "y"}
_MONTH_WORDS |= {"annual": "y", "annually": "y"}
_SUNDAY = 10 * DAY  # Weeks end on a Sunday by default, and 11 January 1970 was one.


def parse_frequency(written: str, option: str = "--frequency") -> Grid:
    """Make a grid of that step. Its `origin` and `month_days` are set only where the alias fixes them."""
    found = re.fullmatch(r"([1-9][0-9]{0,4})? ?(.*?)(?:-([A-Za-z]{3}))?", str(written).strip())
    count, code, anchor = (int(found[1] or 1), found[2], (found[3] or "").upper()) if found else (1, "", "")
    unit = "l" if code == "ms" else code.lower().replace(" ", "-")
    unit = unit[:-1] if len(unit) > 3 and unit.endswith("s") and unit != "business" else unit
    if unit in ("b", "business", "business-day", "weekday") and count == 1:
        return Grid("wall", 0, DAY, weekdays=BUSINESS_DAYS)
    if unit in ("sm", "sms", "sme") and count == 1:
        return Grid("months", month_days=(1, 15) if unit == "sms" else (15, LAST_DAY))
    if unit in _LENGTHS and (not anchor or (unit == "w" and anchor in DAY_CODES)):
        return Grid("wall", (DAY_CODES.index(anchor) + 4) * DAY if anchor else 0, count * _LENGTHS[unit])
    months = re.fullmatch(r"(b?)([mqya])([se]?)", _MONTH_WORDS.get(unit, unit))
    if not months or (anchor and anchor not in MONTH_CODES):
        shown = quoted(str(written))
        raise InputError(f"{option} {shown} is not known. Give one such as 15min, h, D, B, W, MS, QS or YS.")
    start = (MONTH_CODES.index(anchor) + (0 if months[3] == "s" else 1)) if anchor else 0
    edge = {"s": (1,), "e": (LAST_DAY,)}.get(months[3], (LAST_DAY,) if months[1] else ())
    roll = 0 if not months[1] else 1 if edge == (1,) else -1
    step = count * {"m": 1, "q": 3}.get(months[2], 12)
    return Grid("months", int(month_start(np.array([start]))[0]) * DAY, step, month_days=edge, roll=roll)


def agrees(found: Grid, wanted: Grid) -> bool:
    """Tell whether the grid that was found in the data is one that --frequency describes."""
    if (found.clock == "months") != (wanted.clock == "months") or found.step != wanted.step:
        return False
    if found.clock == "months":
        edges = [(len(grid.month_days), LAST_DAY in grid.month_days) for grid in (found, wanted)]
        return edges[0] == edges[1] or (not wanted.month_days and len(found.month_days) == 1)
    if found.step <= DAY:
        return found.weekdays == wanted.weekdays and not found.session
    return not wanted.origin or found.origin // DAY % 7 == wanted.origin // DAY % 7


def periods(wall: Ints, stamps: Ints, wanted: Grid, snap: bool) -> tuple[Grid, Ints]:
    """Return the grid of whole periods, and the position of the period that each stamp falls in.

    `stamps` are on the clock of the result. With `snap`, a stamp just before a period's start belongs to that period.
    """
    if wanted.clock == "months":
        return _months(wall, wanted)
    step = wanted.step
    if step % WEEK == 0:
        # As in pandas, a week is named after its last day.
        first = int(wall.min()) // DAY * DAY
        origin = first + ((wanted.origin or _SUNDAY) - first) % WEEK
        return replace(wanted, origin=origin), -((origin - wall // DAY * DAY) // step)
    if wanted.weekdays:
        days = (wall // DAY - np.maximum(weekday(wall) - BUSINESS_DAYS[-1], 0)) * DAY
        grid = replace(wanted, origin=int(days.min()))
        return grid, grid.nearest(days)
    first = int(stamps.argmin())
    origin = int(stamps[first] - wall[first] % DAY % step)
    phases = (stamps - origin) % step
    if snap and (phases == phases[0]).all():
        origin += int(phases[0])
    grid = replace(wanted, origin=origin)
    if snap and step < DAY and (np.minimum(phases, step - phases) < step / 4).all():
        return grid, grid.nearest(stamps)
    return grid, (stamps - origin) // step


def _months(wall: Ints, wanted: Grid) -> tuple[Grid, Ints]:
    months, days = month_of(wall), wanted.month_days or (1,)
    first = months.min() - (months.min() - int(month_of(np.array([wanted.origin]))[0])) % wanted.step
    stamped = first + (wanted.step - 1 if days == (LAST_DAY,) else 0)
    grid = replace(wanted, origin=int(month_start(np.array([stamped]))[0]) * DAY, month_days=days)
    grid = replace(grid, origin=int(grid.stamps(np.array([0]))[0]))
    if len(days) == 2:
        return grid, (months - first) * 2 + (wall // DAY - month_start(months) >= (14 if days[0] == 1 else 15))
    return grid, (months - first) // wanted.step
