"""The grid of one series, and the position of each of its rows on it."""

from dataclasses import dataclass, replace

import numpy as np

from tspo.errors import InputError
from tspo.reading.options import ReadOptions
from tspo.reading.placement.clock_changes import guess_zone, localise
from tspo.reading.placement.frequencies import agrees, parse_frequency, periods
from tspo.reading.placement.inference import Fit, event_step, infer, lies_on
from tspo.reading.table import Dates, Mask, counted, listed
from tspo.series.grid import BUSINESS_DAYS, DAY_CODES, Grid
from tspo.series.zones import DAY, HOUR, NO_TIME, Ints, iso, offset_name, to_utc, to_wall

# Fewer stamps than this say too little about their step to contradict other evidence.
FEW_STAMPS = 8


@dataclass(frozen=True, eq=False)
class Placement:
    """`positions` is NO_TIME for a row that is left out. `events` says that the rows keep to no step of their own."""

    grid: Grid
    positions: Ints
    notices: tuple[str, ...] = ()
    events: bool = False


@dataclass(frozen=True, eq=False)
class _Clocks:
    """The stamps on the wall clock and, where a zone is known, in UTC. `zoned` is a grid that carries that zone."""

    wall: Ints
    utc: Ints | None
    zoned: Grid
    notices: tuple[str, ...] = ()

    def on(self, grid: Grid) -> Ints:
        return self.utc if grid.clock == "elapsed" and self.utc is not None else self.wall

    def stamp(self, grid: Grid) -> Grid:
        return replace(grid, timezone=self.zoned.timezone, zone_source=self.zoned.zone_source)


def place(dates: Dates, observed: Mask, rows: Ints, options: ReadOptions, usual: Grid | None = None) -> Placement:
    """Place rows that all have a stamp. `usual` is the grid of similar series, for stamps too few to tell."""
    if dates.counts:
        first = int(dates.wall.min())
        step = max(int(np.gcd.reduce(dates.wall - first)), 1)
        grid = Grid(origin=first, step=step, numbered=True) if dates.numbered else Grid()
        return Placement(grid, (dates.wall - first) // step)
    clocks = _clocks(dates, options)
    fit = _fit(clocks, np.ones(len(rows), dtype=bool))
    if clocks.zoned.timezone is None and fit and fit.exact and not options.aggregate:
        clocks, fit = _across_clock_changes(clocks, fit)
    if options.frequency:
        wanted = parse_frequency(options.frequency)
        if not (fit and agrees(fit.grid, wanted)):
            return _in_periods(clocks, wanted, fit, options)
    elif usual and usual.clock != "none" and (not fit or len(rows) < FEW_STAMPS) and lies_on(usual, clocks.on(usual)):
        fit = Fit(usual, True)
    elif fit and FEW_STAMPS <= observed.sum() < len(rows):
        fit = _without_empty_rows(clocks, fit, observed)
    if fit:
        return _on_grid(clocks, fit, observed, rows, options)
    distinct = np.unique(clocks.wall)
    if len(distinct) < 2:
        raise InputError(f"Every row has the time {iso(distinct[0])}. Choose another column with --time-column.")
    alias = event_step(distinct)
    if not options.aggregate:
        raise InputError(
            f"The times from {iso(distinct[0])} to {iso(distinct[-1])} keep to no regular step. Say how to combine "
            f"the rows with --aggregate sum, mean or last, and over what step with --frequency (such as {alias})."
        )
    placement = _in_periods(clocks, parse_frequency(alias), None, options)
    notice = f"The times keep to no regular step, so the step {alias} was chosen; --frequency sets another."
    return replace(placement, notices=(*placement.notices, notice))


def place_as_declared(dates: Dates, grid: Grid) -> Placement | None:
    """The placement on a grid that came with the data, if the rows are still its successive positions."""
    if dates.counts or grid.clock == "none" or (grid.timezone and dates.zone != grid.shown_zone):
        return None
    grid = grid if grid.timezone else replace(grid, timezone=dates.zone)
    grid = grid.shifted(int(grid.nearest(on_clock_of(grid, dates[:1]))[0]))
    wall = grid.wall_clock(0, len(dates))
    fits = wall is not None and np.array_equal(wall.view(np.int64), dates.wall)
    return Placement(grid, np.arange(len(dates))) if fits else None


def on_clock_of(grid: Grid, dates: Dates) -> Ints:
    """Stamps as `grid` counts them. Those without an offset are taken to be in its zone."""
    if grid.clock == "elapsed" and dates.offsets is not None:
        return dates.wall - dates.offsets
    if grid.clock == "elapsed" and grid.timezone:
        utc = localise(dates.wall, grid.timezone)
        return to_utc(dates.wall, grid.timezone)[0] if utc is None else utc
    if dates.offsets is not None and grid.timezone and "/" in grid.timezone:
        return to_wall(dates.wall - dates.offsets, grid.timezone)
    return dates.wall


def _clocks(dates: Dates, options: ReadOptions) -> _Clocks:
    zone = None if options.timezone is None else str(options.timezone)
    if dates.offsets is not None:
        utc = dates.wall - dates.offsets
        if zone or dates.zone:
            return _Clocks(to_wall(utc, zone) if zone else dates.wall, utc, Grid(timezone=zone or dates.zone))
        latest = int(dates.offsets[utc.argmax()])
        zoned = Grid(timezone=offset_name(latest) if latest else "UTC")
        notice = (
            f"The offset from UTC changes, and the forecast keeps the last one, {offset_name(latest)}; "
            "--timezone names the zone."
        )
        return _Clocks(dates.wall, utc, zoned, (notice,) if (dates.offsets != latest).any() else ())
    if zone is None:
        return _Clocks(dates.wall, None, Grid())
    zoned, gaps = Grid(timezone=zone, zone_source="option"), np.diff(np.unique(dates.wall))
    if not len(gaps) or np.median(gaps) > 1.5 * HOUR:
        return _Clocks(dates.wall, None, zoned)
    if (local := localise(dates.wall, zone)) is None:
        skipped = dates.wall[~to_utc(dates.wall, zone)[2]][0]
        raise InputError(
            f"The clocks of {zone} skip {iso(skipped)}, so the times are not in that zone. "
            "Leave --timezone out, or give a fixed offset such as +01:00."
        )
    return _Clocks(dates.wall, local, zoned)


def _distinct(stamps: Ints) -> Ints:
    ordered = np.sort(stamps, kind="stable")
    return ordered[np.diff(ordered, prepend=ordered[0] - 1) > 0]


def _fit(clocks: _Clocks, chosen: Mask) -> Fit | None:
    """Days and longer steps follow the wall clock; shorter ones follow elapsed time where that is known."""
    wall = infer(_distinct(clocks.wall[chosen]))
    calendar = wall is not None and bool(wall.grid.month_days or wall.grid.step >= DAY)
    if clocks.utc is None or (wall and wall.exact and (calendar or wall.grid.session or wall.grid.weekdays)):
        return wall
    utc = infer(_distinct(clocks.utc[chosen]), calendar=False)
    if utc and (not wall or utc.exact or not (wall.exact or calendar)):
        return replace(utc, grid=replace(utc.grid, clock="elapsed"))
    return wall


def _across_clock_changes(clocks: _Clocks, fit: Fit) -> tuple[_Clocks, Fit]:
    grid = fit.grid
    if grid.clock != "wall" or HOUR % grid.step or grid.session or grid.weekdays:
        return clocks, fit
    if not (guess := guess_zone(clocks.wall, grid.step)):
        return clocks, fit
    notice = f"The times repeat or skip an hour when the clocks change in {guess[0]}, and were read as local time"
    zoned = Grid(timezone=guess[0], zone_source="guess")
    grid = replace(grid, clock="elapsed", origin=int(guess[1].min()))
    return _Clocks(clocks.wall, guess[1], zoned, (f"{notice}; --timezone names the zone.",)), Fit(grid, True)


def _without_empty_rows(clocks: _Clocks, fit: Fit, observed: Mask) -> Fit:
    """The sparser grid of the values, as when weekends are empty or a monthly table has a quarterly column."""
    sparse = _fit(clocks, observed)
    if not sparse or not sparse.exact:
        return fit
    spans = [np.ptp(each.positions(clocks.on(each.grid)[observed])) + 1 for each in (sparse, fit)]
    return sparse if spans[0] < spans[1] and observed.sum() >= 0.85 * spans[0] else fit


def _on_grid(clocks: _Clocks, fit: Fit, observed: Mask, rows: Ints, options: ReadOptions) -> Placement:
    grid, stamps = clocks.stamp(fit.grid), clocks.on(fit.grid)
    positions, notices = fit.positions(stamps), list(clocks.notices)
    distance = np.abs(grid.stamps(positions) - stamps)
    if grid.session or grid.weekdays not in ((), BUSINESS_DAYS):
        days = listed([DAY_CODES[day].title() for day in grid.weekdays], 7) or "all days"
        opening, count = grid.session or (0, 0)
        times = [str(np.datetime64(opening + at * grid.step, "us"))[11:16] for at in (0, count - 1)]
        hours = f" from {times[0]} to {times[1]}" if count else ""
        notices.append(f"Values keep to {days}{hours}, and so will the forecast; --frequency counts every step.")
    if fit.exact:
        return Placement(grid, np.where(distance == 0, positions, NO_TIME), tuple(notices))
    worst = int(distance.argmax())
    notices.append(
        f"{counted(int((distance > 0).sum()), 'time')} off the regular step {grid.frequency} had to be moved onto it, "
        f"such as {iso(clocks.wall[worst])} in row {rows[worst]}."
    )
    if fit.by_date and grid.timezone == "UTC":
        notices.append("The dates are those in UTC; if the times mark midnight elsewhere, give that --timezone.")
    if not options.aggregate:
        order = np.lexsort((distance, ~observed, positions))
        same_slot = np.diff(positions[order]) == 0
        if len(strays := order[1:][same_slot & (np.diff(stamps[order]) != 0) & observed[order[1:]]]):
            positions[strays] = NO_TIME
            notices.append(
                f"Left out {counted(len(strays), 'row')} between two steps, such as {iso(clocks.wall[strays[0]])} in "
                f"row {rows[strays[0]]}; --aggregate combines them instead."
            )
    return Placement(grid, positions, tuple(notices))


def _in_periods(clocks: _Clocks, wanted: Grid, fit: Fit | None, options: ReadOptions) -> Placement:
    if clocks.utc is not None and wanted.clock == "wall" and wanted.step <= HOUR:
        wanted = replace(wanted, clock="elapsed")
    grid, positions = periods(clocks.wall, clocks.on(wanted), wanted, snap=not options.aggregate)
    notices = list(clocks.notices)
    if not options.aggregate and (grid.stamps(positions) != clocks.on(grid)).any():
        notices.append(f"Each time was replaced by that of its period at --frequency {grid.frequency}.")
    counts = np.unique(positions, return_counts=True)[1]
    # Repeated dates may be events too; readings at a regular step fill each period about equally.
    events = fit is None or len(_distinct(clocks.on(fit.grid))) < 0.9 * len(positions)
    if options.aggregate == "sum" and not events and len(counts) > 2 and min(counts[[0, -1]]) < 0.9 * np.median(counts):
        notices.append("The first or the last period is incomplete, so its sum is too low; consider cutting its rows.")
    return Placement(clocks.stamp(grid), positions, tuple(notices), events=fit is None)
