"""The grid of one series is chosen, and each of its rows gets a position on it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tspo.errors import InputError
from tspo.reading.options import ReadOptions
from tspo.reading.placement.clocks import Clocks, guess_clocks, on_clock_of, read_clocks, refuse_long_days
from tspo.reading.placement.frequencies import agrees, parse_frequency, periods
from tspo.reading.placement.inference import Fit, event_step, infer, lies_on
from tspo.reading.placement.step_changes import StepChange, find_step_change
from tspo.reading.table import Dates, Mask, counted, listed, noting
from tspo.series.grid import BUSINESS_DAYS, DAY_CODES, Grid
from tspo.series.zones import DAY, HOUR, NO_TIME, Ints, iso

# Fewer stamps than this say too little about their step to contradict other evidence.
FEW_STAMPS = 8


@dataclass(frozen=True, eq=False)
class Placement:
    """`positions` is NO_TIME for a row that is left out.

    `events` says that the rows keep to no step of their own, and `readings` that they do, however unevenly they fill
    the slots.
    """

    grid: Grid
    positions: Ints
    notices: tuple[str, ...] = ()
    events: bool = False
    readings: bool = False


def place(
    dates: Dates, observed: Mask, telling: Mask, rows: Ints, options: ReadOptions, usual: Grid | None = None
) -> Placement:
    """Place rows that all have a stamp. Those that are `observed` have a value, and the `telling` ones show the step.

    `usual` is the grid of similar series, for stamps too few to tell.
    """
    if dates.counts:
        first = int(dates.wall.min())
        step = max(int(np.gcd.reduce(dates.wall - first)), 1)
        grid = Grid(origin=first, step=step, numbered=True) if dates.numbered else Grid()
        return Placement(grid, (dates.wall - first) // step)
    clocks = read_clocks(dates, observed, options)
    fit = _fit(clocks)
    change = None if options.aggregate == "count" else find_step_change(_distinct(dates.wall[telling]))
    if clocks.zoned.timezone is None:
        clocks, fit = _across_clock_changes(dates, observed, clocks, fit, change, options)
    if clocks.zoned.timezone is None:
        refuse_long_days(dates, observed)
    telling, rows = telling[clocks.kept], rows[clocks.kept]
    if change and not options.frequency and _needs_longest_step(change, clocks, fit, options):
        placement = _over_longest_step(change, clocks, options)
    else:
        placement = _at_one_step(clocks, fit, bool(change), telling, rows, options, usual)
        if change:
            notice = f"{change}; the step {placement.grid.frequency} is kept throughout, and --frequency sets another."
            readings = len(_distinct(dates.wall)) >= 0.9 * len(dates)
            events = placement.events and not readings
            placement = replace(placement, notices=(notice, *placement.notices), events=events, readings=readings)
    positions = np.full(len(dates), NO_TIME)
    positions[clocks.kept] = placement.positions
    return replace(placement, positions=positions)


def _at_one_step(
    clocks: Clocks, fit: Fit | None, varies: bool, observed: Mask, rows: Ints, options: ReadOptions, usual: Grid | None
) -> Placement:
    if options.frequency:
        wanted = parse_frequency(options.frequency)
        # Rows that are to be combined belong to the period that they lie in, however near the next one is.
        binned = (options.aggregate or varies) and wanted.clock == "wall" and wanted.step <= DAY
        if not (fit and agrees(fit.grid, wanted)) or (binned and not fit.exact):
            return _in_periods(clocks, wanted, fit, options)
    elif usual and usual.clock != "none" and (not fit or len(rows) < FEW_STAMPS) and lies_on(usual, clocks.on(usual)):
        fit = Fit(usual, True)
    elif fit and FEW_STAMPS <= observed.sum() < len(rows):
        fit = _without_empty_rows(clocks, fit, observed)
    if fit and options.aggregate == "count" and not options.frequency:
        # Events that happen to keep to a step of minutes are not meant to be counted at it.
        fit = fit if fit.grid.clock == "months" or fit.grid.step >= (HOUR if fit.exact else DAY) else None
    if fit:
        return _on_grid(clocks, fit, observed, rows, options)
    distinct = np.unique(clocks.wall)
    if len(distinct) < 2:
        raise InputError(f"Every row has the time {iso(distinct[0])}. Choose another column with --time-column.")
    alias = event_step(distinct)
    if not options.aggregate:
        raise InputError(
            f"The times from {iso(distinct[0])} to {iso(distinct[-1])} keep to no regular step. Say how to combine "
            f"the rows with --aggregate sum, mean, last or count, and over what step with --frequency "
            f"(such as {alias})."
        )
    placement = _in_periods(clocks, parse_frequency(alias), None, options)
    notice = f"The times keep to no regular step, so the step {alias} was chosen; --frequency sets another."
    return noting(placement, notice)


def place_as_declared(dates: Dates, grid: Grid) -> Placement | None:
    """Place the rows on a grid that came with the data, if they are still its successive positions."""
    if dates.counts or grid.clock == "none" or (grid.timezone and dates.zone != grid.shown_zone):
        return None
    grid = grid if grid.timezone else replace(grid, timezone=dates.zone)
    grid = grid.shifted(int(grid.nearest(on_clock_of(grid, dates[:1]))[0]))
    wall = grid.wall_clock(0, len(dates))
    fits = wall is not None and np.array_equal(wall.view(np.int64), dates.wall)
    return Placement(grid, np.arange(len(dates))) if fits else None


def _distinct(stamps: Ints) -> Ints:
    ordered = np.sort(stamps, kind="stable")
    return ordered[np.diff(ordered, prepend=ordered[0] - 1) > 0]


def _fit(clocks: Clocks, chosen: Mask | slice = slice(None)) -> Fit | None:
    """Days and longer steps follow the wall clock; shorter ones follow elapsed time where that is known."""
    wall = infer(_distinct(clocks.wall[chosen]))
    calendar = wall is not None and bool(wall.grid.month_days or wall.grid.step >= DAY)
    if clocks.utc is None or (wall and wall.exact and (calendar or wall.grid.session or wall.grid.weekdays)):
        return wall
    utc = infer(_distinct(clocks.utc[chosen]), calendar=False)
    if utc and (not wall or utc.exact or not (wall.exact or calendar)):
        return replace(utc, grid=replace(utc.grid, clock="elapsed"))
    return wall


def _across_clock_changes(
    dates: Dates, observed: Mask, clocks: Clocks, fit: Fit | None, change: StepChange | None, options: ReadOptions
) -> tuple[Clocks, Fit | None]:
    if change:
        steps = change.steps.tolist()
    elif fit and fit.exact and fit.grid.clock == "wall" and not (fit.grid.session or fit.grid.weekdays):
        steps = [fit.grid.step]
    else:
        return clocks, fit
    # Among rows that are to be combined, a repeated time proves nothing, unless hardly any other repeats.
    is_log = options.aggregate and dates.days is None and len(_distinct(dates.wall)) < 0.99 * len(dates) - 4
    if is_log or any(HOUR % step for step in steps) or not (guess := guess_clocks(dates, observed, steps, options)):
        return clocks, fit
    if change or guess.utc is None:
        return guess, _fit(guess)
    if options.aggregate and not guess.zoned.ends and np.array_equal(guess.wall, dates.wall[guess.kept]):
        return clocks, fit  # The wall clock alone puts each row in its period.
    return guess, Fit(Grid("elapsed", int(guess.utc.min()), steps[0]), True)


def _needs_longest_step(change: StepChange, clocks: Clocks, fit: Fit | None, options: ReadOptions) -> bool:
    if fit is None:
        return True
    if options.aggregate:
        return not change.is_episode or change.longest == 0
    # Empty rows that fill the longer steps declare them to be gaps.
    has_gaps = fit.exact and (change.leaves_gaps or find_step_change(_distinct(clocks.wall)) is None)
    return not (change.is_episode or has_gaps)


def _over_longest_step(change: StepChange, clocks: Clocks, options: ReadOptions) -> Placement:
    longest, shortest = change.alias(change.longest), change.alias(int(change.steps.argmin()))
    if not options.aggregate:
        raise InputError(
            f"{change}. Combine the rows into steps of {longest} with --aggregate sum, mean or last, or keep the "
            f"shorter step, with gaps, with --frequency {shortest}."
        )
    stamps = clocks.utc if clocks.utc is not None and change.steps.max() <= HOUR else clocks.wall
    grid, ends = change.grid(change.longest), clocks.ends
    if grid.clock == "months":
        grid, positions = periods(clocks.wall - ends, stamps, grid, snap=False)
    else:
        grid = replace(grid, origin=int(stamps[(clocks.wall == grid.origin).argmax()]))
        positions = (stamps - ends - grid.origin) // grid.step + ends
    grid = replace(grid, clock="elapsed") if stamps is clocks.utc else grid
    notices = [*clocks.notices, f"{change}; the step {longest} serves throughout, and --frequency sets another."]
    if grid.clock != "months" and not clocks.ends and options.stamps is None:
        notices.append("Each time was read as the start of its step; --stamps end reads it as the end.")
    return Placement(clocks.stamp(grid), positions, tuple(notices), readings=True)


def _without_empty_rows(clocks: Clocks, fit: Fit, observed: Mask) -> Fit:
    """Prefer the sparser grid of the values, as when weekends are empty or a monthly table has a quarterly column."""
    sparse = _fit(clocks, observed)
    if not sparse or not sparse.exact:
        return fit
    spans = [np.ptp(each.positions(clocks.on(each.grid)[observed])) + 1 for each in (sparse, fit)]
    return sparse if spans[0] < spans[1] and observed.sum() >= 0.85 * spans[0] else fit


def _on_grid(clocks: Clocks, fit: Fit, observed: Mask, rows: Ints, options: ReadOptions) -> Placement:
    grid, stamps = clocks.stamp(fit.grid), clocks.on(fit.grid)
    positions, notices = fit.positions(stamps), list(clocks.notices)
    if not fit.exact and grid.clock != "months" and grid.step < DAY:
        positions = _strays_in_their_steps(grid, stamps, positions, clocks.ends)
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
        f"{counted((distance > 0).sum(), 'time')} off the regular step {grid.frequency} had to be moved onto it, "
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


def _strays_in_their_steps(grid: Grid, stamps: Ints, nearest: Ints, ends: bool) -> Ints:
    """Move extra rows into the step that they lie in. Only a step's own reading may round to it from outside."""
    early = (grid.stamps(nearest) - stamps) * (-1 if ends else 1)
    closest = pd.Series(np.abs(early)).groupby(nearest).transform("min").to_numpy()
    is_punctual = (early == 0).mean() >= 0.8
    strays = (early > closest) | (is_punctual & (early >= grid.step / 4))
    return np.where(strays, nearest + (1 if ends else -1), nearest)


def _in_periods(clocks: Clocks, wanted: Grid, fit: Fit | None, options: ReadOptions) -> Placement:
    if clocks.utc is not None and wanted.clock == "wall" and wanted.step <= HOUR:
        wanted = replace(wanted, clock="elapsed")
    is_short = wanted.clock != "months" and wanted.step < DAY
    # An end belongs to the period that it closes. Periods of a day or more go by their dates, shorter ones by ends.
    ends = clocks.ends and bool(options.aggregate or not is_short)
    grid, positions = periods(
        clocks.wall - ends, clocks.on(wanted) - ends, wanted, snap=not (options.aggregate or ends)
    )
    grid = grid.shifted(1) if ends and is_short else grid
    notices = list(clocks.notices)
    step = fit.grid.step if fit and fit.grid.clock != "months" else None
    looks_like_ends = clocks.wall.min() % DAY == step and clocks.wall.max() % DAY == 0
    if options.aggregate and not clocks.ends and options.stamps is None and looks_like_ends:
        notices.append("The times run from one step after midnight to midnight; if they mark ends, add --stamps end.")
    if not options.aggregate and (grid.stamps(positions) != clocks.on(grid)).any():
        notices.append(f"Each time was replaced by that of its period at --frequency {grid.frequency}.")
    return Placement(clocks.stamp(grid), positions, tuple(notices), events=fit is None)
