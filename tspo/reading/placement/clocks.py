"""The stamps of a series on the wall clock and, where a zone is known or can be told, in UTC."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tspo.errors import InputError
from tspo.reading.options import ReadOptions
from tspo.reading.placement.clock_changes import Convention, Local, guess_zone, in_zone
from tspo.reading.table import Dates, Mask, counted
from tspo.series.grid import Grid
from tspo.series.zones import HOUR, NO_TIME, Ints, iso, offset_name, to_utc, to_wall

_REMARKS = {
    "ends": "At the clock changes, the times mark the ends of their intervals, and so do those of the forecast; "
    "--stamps says which they mark.",
    "elapsed": "On the days of clock changes, the numbers count the steps since midnight.",
}


@dataclass(frozen=True, eq=False)
class Clocks:
    """The stamps of the rows that are `kept`. `zoned` is a grid that carries their zone."""

    wall: Ints
    utc: Ints | None
    zoned: Grid
    kept: Mask
    ends: bool
    notices: tuple[str, ...] = ()

    def on(self, grid: Grid) -> Ints:
        """The stamps as `grid` counts them."""
        return self.utc if grid.clock == "elapsed" and self.utc is not None else self.wall

    def stamp(self, grid: Grid) -> Grid:
        """The grid in this zone."""
        ends = self.zoned.ends and grid.clock == "elapsed"
        return replace(grid, timezone=self.zoned.timezone, zone_source=self.zoned.zone_source, ends=ends)


def read_clocks(dates: Dates, observed: Mask, options: ReadOptions) -> Clocks:
    """The stamps in the zone of the data or of --timezone, if there is one."""
    zone = None if options.timezone is None else str(options.timezone)
    if dates.offsets is not None:
        return _with_offsets(dates, dates.wall - dates.offsets, zone)
    kept = observed | ~dates.past_midnight()
    if zone is None:
        return Clocks(dates.wall[kept], None, Grid(), kept, dates.ends)
    zoned, gaps = Grid(timezone=zone, zone_source="option"), np.diff(np.unique(dates.wall))
    if not len(gaps) or np.median(gaps) > 1.5 * HOUR:
        return Clocks(dates.wall[kept], None, zoned, kept, dates.ends)
    if local := in_zone(dates, observed, zone, _conventions(options)):
        return _from_local(dates, local, zoned, options)
    refuse_long_days(dates, observed)
    skipped = dates.wall[observed & ~to_utc(dates.wall, zone)[2]][0]
    raise InputError(
        f"The clocks of {zone} skip {iso(skipped)}, so the times are not in that zone. "
        "Leave --timezone out, or give a fixed offset such as +01:00."
    )


def guess_clocks(dates: Dates, observed: Mask, steps: Sequence[int], options: ReadOptions) -> Clocks | None:
    """The stamps in a zone that their skipped and repeated hours point to."""
    if not (local := guess_zone(dates, observed, steps, _conventions(options))):
        return None
    clocks = _from_local(dates, local, Grid(timezone=local.zone, zone_source="guess"), options)
    notice = f"The times repeat or skip an hour when the clocks change in {local.zone}, and were read as local time"
    return replace(clocks, notices=(f"{notice}; --timezone names the zone.", *clocks.notices))


def refuse_long_days(dates: Dates, observed: Mask) -> None:
    """For numbered steps beyond the 24th hour that no clock change explains."""
    if dates.days is not None and len(days := dates.days[dates.past_midnight() & observed]):
        raise InputError(
            f"The numbered steps of {iso(days[0])} run past its 24 hours. Name the zone whose clocks change on that "
            "day with --timezone, or correct the numbers."
        )


def on_clock_of(grid: Grid, dates: Dates) -> Ints:
    """Stamps as `grid` counts them. Those without an offset are taken to be in its zone."""
    if grid.clock == "elapsed" and dates.offsets is not None:
        return dates.wall - dates.offsets
    if grid.clock == "elapsed" and grid.timezone:
        conventions: list[Convention] = ["ends", "shown"] if grid.ends else ["shown", "ends"]
        local = in_zone(dates, np.ones(len(dates), dtype=bool), grid.timezone, [*conventions, "elapsed"])
        return local.utc if local else to_utc(dates.wall, grid.timezone)[0]
    if dates.offsets is not None and grid.timezone and "/" in grid.timezone:
        return to_wall(dates.wall - dates.offsets, grid.timezone)
    return dates.wall


def _conventions(options: ReadOptions) -> list[Convention]:
    return ["shown", "elapsed"] if options.stamps == "start" else ["shown", "ends", "elapsed"]


def _with_offsets(dates: Dates, utc: Ints, zone: str | None) -> Clocks:
    kept, offsets = np.ones(len(dates), dtype=bool), dates.wall - utc
    if zone or dates.zone:
        wall = to_wall(utc, zone) if zone else dates.wall
        return Clocks(wall, utc, Grid(timezone=zone or dates.zone), kept, dates.ends)
    latest = int(offsets[utc.argmax()])
    zoned = Grid(timezone=offset_name(latest) if latest else "UTC")
    notice = (
        f"The offset from UTC changes, and the forecast keeps the last one, {offset_name(latest)}; "
        "--timezone names the zone."
    )
    return Clocks(dates.wall, utc, zoned, kept, dates.ends, (notice,) if (offsets != latest).any() else ())


def _from_local(dates: Dates, local: Local, zoned: Grid, options: ReadOptions) -> Clocks:
    kept, ends = local.utc != NO_TIME, local.convention == "ends"
    utc, notices = local.utc[kept], []
    if local.convention in _REMARKS and not (ends and (dates.ends or options.stamps)):
        notices.append(_REMARKS[local.convention])
    if len(skipped := dates.wall[~kept & ~dates.past_midnight()]):
        notices.append(f"Left out {counted(len(skipped), 'empty row')} that the clocks skip, from {iso(skipped[0])}.")
    wall = to_wall(utc, local.zone) if local.convention == "elapsed" else dates.wall[kept]
    return Clocks(wall, utc, replace(zoned, ends=ends), kept, dates.ends or ends, tuple(notices))
