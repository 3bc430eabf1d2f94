"""The times of a series are kept on the wall clock and, where a zone is known or can be told, in UTC."""

from calendar import MONDAY, SATURDAY, SUNDAY
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from tspo.errors import InputError
from tspo.reading.options import ReadOptions
from tspo.reading.table import Dates, Mask, counted, noting
from tspo.series.grid import Grid, month_of, weekday
from tspo.series.zones import DAY, HOUR, NO_TIME, Ints, iso, offset_name, to_utc, to_wall

# A file writes the days on which the clocks change in one of three ways:
# "shown"    as the clocks show each instant;
# "ends"     the end of each interval on the clock of its start, so the hour that is skipped or repeated is one later;
# "elapsed"  as time since midnight, so that a day has 23 or 25 hours in a row.
Convention = Literal["shown", "ends", "elapsed"]

# One zone stands for each rule in wide use. Zones that share a rule differ in their offsets only.
_RULES = (
    "Europe/Berlin",
    "America/New_York",
    "Europe/London",
    "Europe/Athens",
    "Australia/Sydney",
    "Pacific/Auckland",
)
# These rules change the clocks on Sundays of March, April, and September to November. January is 0.
_CHANGE_MONTHS = (2, 3, 8, 9, 10)
_REMARKS = {
    "ends": "At the clock changes, the times mark the ends of their intervals, and so do those of the forecast; "
    "--stamps says which they mark.",
    "elapsed": "On the days of clock changes, the numbers count the steps since midnight.",
}


@dataclass(frozen=True, eq=False)
class Instants:
    """`utc` is the instant of each row, or NO_TIME for an empty row at a time that the clocks skipped."""

    zone: str
    convention: Convention
    utc: Ints


@dataclass(frozen=True, eq=False)
class Clocks:
    """The times are those of the rows that are `kept`. `zoned` is a grid that only carries their zone."""

    wall: Ints
    utc: Ints | None
    zoned: Grid
    kept: Mask
    ends: bool
    notices: tuple[str, ...] = ()

    def on(self, grid: Grid) -> Ints:
        """Return the times as `grid` counts them: in UTC for elapsed time, and else on the wall clock."""
        return self.utc if grid.clock == "elapsed" and self.utc is not None else self.wall

    def stamp(self, grid: Grid) -> Grid:
        """Give the grid this zone."""
        ends = self.zoned.ends and grid.clock == "elapsed"
        return replace(grid, timezone=self.zoned.timezone, zone_source=self.zoned.zone_source, ends=ends)


def read_clocks(dates: Dates, observed: Mask, options: ReadOptions) -> Clocks:
    """Put the times in the zone of the data or of --timezone, if there is one."""
    zone = None if options.timezone is None else str(options.timezone)
    if dates.offsets is not None:
        return _with_offsets(dates, dates.wall - dates.offsets, zone)
    kept = observed | ~dates.past_midnight()
    zoned = Grid(timezone=zone, zone_source="option") if zone else Grid()
    # Steps of more than an hour follow the wall clock, so its changes do not concern them.
    if not zone or not len(gaps := np.diff(np.unique(dates.wall))) or np.median(gaps) > 1.5 * HOUR:
        return Clocks(dates.wall[kept], None, zoned, kept, dates.ends)
    if local := _in_zone(dates, observed, zone, _conventions(options)):
        return _from_local(dates, local, zoned, options)
    refuse_long_days(dates, observed)
    skipped = dates.wall[observed & ~to_utc(dates.wall, zone)[2]][0]
    raise InputError(
        f"The clocks of {zone} skip {iso(skipped)}, so the times are not in that zone. "
        "Leave --timezone out, or give a fixed offset such as +01:00."
    )


def refuse_long_days(dates: Dates, observed: Mask) -> None:
    """Refuse numbered steps beyond the 24th hour, once no clock change has explained them."""
    if dates.days is not None and len(days := dates.days[dates.past_midnight() & observed]):
        raise InputError(
            f"The numbered steps of {iso(days[0])} run past its 24 hours. Name the zone whose clocks change on that "
            "day with --timezone, or correct the numbers."
        )


def on_clock_of(grid: Grid, dates: Dates) -> Ints:
    """Return the times as `grid` counts them. Those without an offset are taken to be in its zone."""
    if grid.clock == "elapsed" and dates.offsets is not None:
        return dates.wall - dates.offsets
    if grid.clock == "elapsed" and grid.timezone:
        conventions: list[Convention] = ["ends", "shown"] if grid.ends else ["shown", "ends"]
        local = _in_zone(dates, np.ones(len(dates), dtype=bool), grid.timezone, [*conventions, "elapsed"])
        return local.utc if local else to_utc(dates.wall, grid.timezone)[0]
    return dates.wall_in(grid.timezone) if grid.timezone and "/" in grid.timezone else dates.wall


def _conventions(options: ReadOptions) -> list[Convention]:
    return ["shown", "elapsed"] if options.stamps == "start" else ["shown", "ends", "elapsed"]


def _with_offsets(dates: Dates, utc: Ints, zone: str | None) -> Clocks:
    kept, offsets = np.ones(len(dates), dtype=bool), dates.wall - utc
    if zone or dates.zone:
        return Clocks(dates.wall_in(zone), utc, Grid(timezone=zone or dates.zone), kept, dates.ends)
    latest = int(offsets[utc.argmax()])
    zoned = Grid(timezone=offset_name(latest) if latest else "UTC")
    clocks = Clocks(dates.wall, utc, zoned, kept, dates.ends)
    notice = f"The offset from UTC changes, and the forecast keeps the last one, {offset_name(latest)}"
    return noting(clocks, f"{notice}; --timezone names the zone.") if (offsets != latest).any() else clocks


def _from_local(dates: Dates, local: Instants, zoned: Grid, options: ReadOptions) -> Clocks:
    kept, ends = local.utc != NO_TIME, local.convention == "ends"
    utc, notices = local.utc[kept], []
    if local.convention in _REMARKS and not (ends and (dates.ends or options.stamps)):
        notices.append(_REMARKS[local.convention])
    if len(skipped := dates.wall[~kept & ~dates.past_midnight()]):
        notices.append(f"Left out {counted(len(skipped), 'empty row')} that the clocks skip, from {iso(skipped[0])}.")
    wall = to_wall(utc, local.zone) if local.convention == "elapsed" else dates.wall[kept]
    return Clocks(wall, utc, replace(zoned, ends=ends), kept, dates.ends or ends, tuple(notices))


def _in_zone(dates: Dates, observed: Mask, zone: str, conventions: Sequence[Convention]) -> Instants | None:
    """Choose the convention that leaves the fewest breaks; None if each puts a value at a time that was skipped."""
    best, fewest = None, np.inf
    for local in _readings(dates, observed, [zone], conventions):
        utc = local.utc[local.utc != NO_TIME]
        if (breaks := _breaks(utc)) < fewest:
            best, fewest = local, breaks
        if not breaks or (dates.days is None and np.diff(np.sort(utc, kind="stable")).all()):
            break
    return best


def guess_clocks(dates: Dates, observed: Mask, steps: Sequence[int], options: ReadOptions) -> Clocks | None:
    """Put the times in a zone whose clock changes explain their repeated or skipped hours."""
    if not _hints_at_a_change(dates, observed, steps):
        return None
    # The readings differ only around the Sundays of some months, so those rows decide.
    rows = np.flatnonzero(np.isin(weekday(dates.wall), (SATURDAY, SUNDAY, MONDAY)))
    sundays = dates.wall[rows] + ((SUNDAY + 1 - weekday(dates.wall[rows])) % 7 - 1) * DAY
    rows = rows[np.isin(month_of(sundays) % 12, _CHANGE_MONTHS)]
    near = dates[rows]
    best, most = None, 0
    for local in _readings(near, observed[rows], _RULES if len(rows) else (), _conventions(options)):
        kept = local.utc != NO_TIME
        mended = _breaks(near.wall[kept]) + int(near.past_midnight()[kept].sum()) - _breaks(local.utc[kept])
        if mended > most:
            best, most = local, mended
    if not best or not (whole := next(_readings(dates, observed, [best.zone], [best.convention]), None)):
        return None
    clocks = _from_local(dates, whole, Grid(timezone=best.zone, zone_source="guess"), options)
    notice = f"The times repeat or skip an hour when the clocks change in {best.zone}, and were read as local time"
    return replace(clocks, notices=(f"{notice}; --timezone names the zone.", *clocks.notices))


def _hints_at_a_change(dates: Dates, observed: Mask, steps: Sequence[int]) -> bool:
    for wall in (dates.wall, dates.wall[observed])[: 1 if observed.all() else 2]:
        ordered = np.sort(wall)
        gaps = np.diff(ordered)
        odd = ordered[:-1][(gaps == 0) | np.isin(gaps - HOUR, steps)]
        # Where the day's steps are numbered, the break is at its end.
        early = odd // HOUR % 24 <= 4 if dates.days is None else True
        if ((weekday(odd) == SUNDAY) & np.isin(month_of(odd) % 12, _CHANGE_MONTHS) & early).any():
            return True
    return bool((dates.past_midnight() & observed).any())


def _breaks(stamps: Ints) -> int:
    """An hour in the wrong place shows as stamps that repeat, or that lie more than an hour apart."""
    gaps = np.diff(np.sort(stamps, kind="stable"))
    return int(((gaps == 0) | (gaps > HOUR)).sum())


def _readings(
    dates: Dates, observed: Mask, zones: Sequence[str], conventions: Sequence[Convention]
) -> Iterator[Instants]:
    for convention in conventions:
        for zone in zones:
            if convention != "elapsed":
                utc = _by_clock(dates, zone, 1 if convention == "ends" else 0)
            elif dates.days is not None:
                utc = _since_midnight(dates, dates.days, zone)
            else:
                continue
            if (utc[observed] != NO_TIME).all():
                yield Instants(zone, convention, utc)


def _by_clock(dates: Dates, zone: str, lead: int) -> Ints:
    """The clocks are read `lead` microseconds before each stamp. The rows' order tells a repeated hour apart."""
    wall = dates.wall - lead
    first, last, shown = to_utc(wall, zone)
    twice = np.flatnonzero(first != last)
    # Days may come newest first and their hours still in order, so most rows decide.
    if len(twice) and np.sign(np.diff(wall)).sum() < 0:
        twice = twice[::-1]
    again = twice[pd.Series(wall[twice]).duplicated().to_numpy()]
    first[again] = last[again]
    return np.where(shown & ~dates.past_midnight(), first + lead, NO_TIME)


def _since_midnight(dates: Dates, days: Ints, zone: str) -> Ints:
    codes, distinct = pd.factorize(days)
    utc = to_utc(distinct, zone)[0][codes] + dates.wall - days
    return np.where(utc - dates.ends < to_utc(distinct + DAY, zone)[0][codes], utc, NO_TIME)
