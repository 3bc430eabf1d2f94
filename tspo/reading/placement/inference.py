"""The regular grid behind a set of timestamps is inferred, despite gaps and jitter."""

from dataclasses import dataclass, replace

import numpy as np

from tspo.series.grid import BUSINESS_DAYS, LAST_DAY, UNITS, Grid, mean_phase, month_of, month_start, weekday
from tspo.series.zones import DAY, HOUR, MINUTE, SECOND, WEEK, Ints

# People choose such steps, so one that is near them is taken to be meant.
_ROUND_STEPS = np.array(
    [count * unit for unit in (1, 1000) for count in (1, 2, 5, 10, 20, 25, 40, 50, 100, 200, 250, 500)]
    + [count * unit for unit in (SECOND, MINUTE) for count in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)]
    + [count * HOUR for count in (1, 2, 3, 4, 6, 8, 12)]
    + [count * DAY for count in (1, 2, 3, 7, 14)]
)
# Half months and thirds of months are stamped on these days.
_PARTS_OF_MONTHS = ((1, 15), (15, LAST_DAY), (1, 16), (1, 11, 21), (10, 20, LAST_DAY))
# The smallest step is the step if it separates this share of neighbours; a rarer one is jitter or a stray stamp.
_USUAL_SHARE = 0.2
# Jittered stamps may crowd this share of the slots; more is a log of events.
_CROWDED_SHARE = 0.02
# A weekday or an hour is closed, rather than missing by chance, once it has been absent this often.
_ABSENCES = 3
_SHORTEST_MONTH = 26 * DAY  # Monthly stamps on working days can be this close.


@dataclass(frozen=True, eq=False)
class Fit:
    """If the fit is `exact`, every stamp lies on the grid. Otherwise each, less `lag`, moves to the nearest step."""

    grid: Grid
    exact: bool
    lag: int = 0
    by_date: bool = False

    def positions(self, stamps: Ints) -> Ints:
        return self.grid.nearest((stamps // DAY * DAY if self.by_date else stamps) - self.lag)


def lies_on(grid: Grid, stamps: Ints) -> bool:
    return bool((grid.stamps(grid.nearest(stamps)) == stamps).all())


def infer(stamps: Ints, calendar: bool = True) -> Fit | None:
    """Fit a grid to distinct, sorted stamps, unless they are irregular. Without `calendar`, only equal steps count."""
    if len(stamps) < 2:
        return None
    gaps = np.diff(stamps)
    typical, step = float(np.median(gaps)), int(np.gcd.reduce(gaps))
    if calendar and typical >= 9 * DAY and (months := _exact_months(stamps)):
        return Fit(months, True)
    dates_only = step % DAY == 0
    if (gaps == step).mean() < _USUAL_SHARE:
        if calendar and typical >= _SHORTEST_MONTH and (fit := _rough_months(stamps)):
            return fit
        if calendar and typical > 20 * HOUR and not dates_only and (fit := _by_date(stamps)):
            return fit
        # Stamps may be sparse and still on a round step, as with sales on some days only.
        is_sparse = (dates_only or (step in _ROUND_STEPS and step >= 5 * MINUTE)) and typical <= 30 * step
        if (fit := _jittered(stamps, gaps, calendar)) or not is_sparse:
            return fit
    return Fit(_with_closures(stamps, step) if calendar else Grid("wall", int(stamps[0]), step), True)


def _exact_months(stamps: Ints) -> Grid | None:
    months = month_of(stamps)
    days = stamps // DAY - month_start(months) + 1
    origin, steps = int(stamps[0]), np.diff(months)
    if steps.min() == 0:
        grids = [Grid("months", origin, month_days=each) for each in _PARTS_OF_MONTHS]
        return next((grid for grid in grids if len(stamps) > 3 and lies_on(grid, stamps)), None)
    step = int(np.gcd.reduce(steps))
    conventions = ((LAST_DAY, 0), (int(days.max()), 0), (LAST_DAY, -1), (1, 1))
    grids = [Grid("months", origin, step, month_days=(day,), roll=roll) for day, roll in conventions]
    return next((grid for grid in grids if lies_on(grid, stamps)), None)


def _rough_months(stamps: Ints) -> Fit | None:
    """Fit one stamp a month on a varying day, perhaps on either side of the month's end."""
    months = month_of(stamps)
    days = stamps // DAY - month_start(months) + 1
    lag = 0
    if ((days <= 5) | (days >= 26)).all() and (days <= 5).any() and (days >= 26).any():
        lag = -10 * DAY if (days <= 5).mean() >= 0.5 else 10 * DAY
        months = month_of(stamps - lag)
    steps = np.diff(months)
    if (steps == 0).sum() > max(_CROWDED_SHARE * len(steps), 1 if len(steps) > 10 else 0):
        return None
    step = _mode(steps[steps > 0])
    if (steps % step != 0).any():
        step = int(np.gcd.reduce(steps))
    if (steps == step).mean() < 0.5:
        return None
    day, roll = _mode(days), 0
    at_end = (month_start(month_of(stamps) + 1) - stamps // DAY <= 4).mean() > 0.8
    if lag > 0 or at_end or lag < 0 or (days <= 4).mean() > 0.8:
        day = LAST_DAY if lag > 0 or (at_end and not lag) else 1
        roll = (1 if day == 1 else -1) if len(stamps) > 8 and weekday(stamps).max() < 5 else 0
    grid = Grid("months", int(month_start(months[:1])[0]) * DAY, step, month_days=(day,), roll=roll)
    return Fit(replace(grid, origin=int(grid.stamps(np.array([0]))[0])), False, lag)


def _mode(numbers: Ints) -> int:
    distinct, counts = np.unique(numbers, return_counts=True)
    return int(distinct[counts.argmax()])


def _by_date(stamps: Ints) -> Fit | None:
    """Fit at most one reading a day, at any time of day. Readings around midnight are jitter instead."""
    times = stamps % DAY
    if (times < 2 * HOUR).any() and (times > 22 * HOUR).any() and (np.abs(times - 12 * HOUR) > 9 * HOUR).all():
        return None
    dates = np.unique(stamps - times)
    fit = infer(dates) if len(dates) >= (1 - _CROWDED_SHARE) * len(stamps) else None
    return replace(fit, exact=False, by_date=True) if fit else None


def _jittered(stamps: Ints, gaps: Ints, calendar: bool) -> Fit | None:
    middle = np.sort(gaps)[(len(gaps) - 1) // 2]
    typical = float(gaps[np.abs(gaps - middle) <= middle / 2].mean())
    step = int(_ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / typical)).argmin()])
    if abs(typical / step - 1) > 0.1:
        unit = next(unit for unit in UNITS if unit <= typical)
        step = round(typical / unit) * unit
    phases = (stamps - stamps[0] // DAY * DAY) % step
    phase = _mode(phases)
    if (phases == phase).mean() < 0.4:
        turn = mean_phase(phases / step)
        unit = next(unit for unit in UNITS if unit < step or unit == 1)
        phase = 0 if abs(turn) < 0.25 and step <= DAY else round(turn % 1 * step / unit) * unit
    grid = Grid("wall", int(stamps[0]) // DAY * DAY + phase, step)
    positions = grid.nearest(stamps)
    snapped = grid.stamps(positions)
    close = (np.abs(stamps - snapped) <= 0.3 * step).mean() >= 0.9
    drifting = (np.abs(gaps / step - np.maximum(np.round(gaps / step), 1)) <= 0.15).mean() >= 0.9
    moves = np.diff(positions)
    crowded = (moves == 0).sum() > max(_CROWDED_SHARE * len(moves), 1 if close and len(moves) > 10 else 0)
    if crowded or not (close or drifting) or (moves == 1).mean() < 0.5:
        return None
    return Fit(_with_closures(np.unique(snapped), step) if calendar else replace(grid, origin=int(snapped[0])), False)


def _with_closures(stamps: Ints, step: int) -> Grid:
    """Make a grid without the weekdays and the hours of the day that never occur."""
    grid = Grid("wall", int(stamps[0]), step)
    slots = int(stamps[-1] - stamps[0]) // step + 1
    if slots == len(stamps) or DAY % step or step < SECOND:
        return grid
    days = np.unique(stamps // DAY)
    seen = np.bincount(weekday(days * DAY), minlength=7)
    closed = grid
    if not seen[5:].any() and int(weekday(stamps[:1])[0]) + days[-1] - days[0] >= 7:
        closed = replace(grid, weekdays=BUSINESS_DAYS)
    # Three holidays on one weekday can happen around the new year.
    needed = 2 * _ABSENCES if closed.weekdays else _ABSENCES
    if not seen.all() and np.median(seen[seen > 0]) >= needed:
        closed = replace(grid, weekdays=tuple(np.flatnonzero(seen).tolist()))
    times = stamps % DAY
    count = int(times.max() - times.min()) // step + 1
    if count < DAY // step and len(days) >= _ABSENCES:
        closed = replace(closed, session=(int(times.min()), count))
    # In a short and sparse series, a weekday or an hour may be absent by chance.
    filled = len(stamps) / (int(closed.nearest(stamps[-1:])[0]) + 1)
    return closed if filled >= 0.6 or len(days) >= 60 else grid


def event_step(stamps: Ints) -> str:
    """Suggest a frequency at which to add up a log of events: days, if the events are frequent enough."""
    span = int(stamps[-1] - stamps[0])
    for alias, step in (("MS", 30 * DAY), ("W", WEEK)):
        if span > 12 * step and len(stamps) < 4 * span / step:
            return alias
    return next((alias for alias, step in (("D", DAY), ("h", HOUR), ("min", MINUTE)) if span >= 7 * step), "s")
