"""Dates on which a series stands out again and again, found without being told."""

import numpy as np

from telescope_core.arrays import Floats
from tspo.preparation.stages.baseline import Mask, deviation, moving_median
from tspo.preparation.stages.calendar.almanac import MONTHLY, NO_DAY, YEARLY, Key, recurring_days, years_of
from tspo.preparation.stages.calendar.steps import Steps
from tspo.series.zones import DAY

# The chance of a false date, for each kind of date.
RISK = 0.004
# How often a date must have been seen, and by how many deviations it must have stood out in three of four times.
LEAST_SEEN = {**dict.fromkeys(YEARLY, 2), **dict.fromkeys(MONTHLY, 3)}
LEAST_SIZE = {**dict.fromkeys(YEARLY, 2.5), **dict.fromkeys(MONTHLY, 1.0)}
# Steps that a date of this size explains do not count as the series' ordinary outliers.
CLEAR_SIZE = 3.0
# The level is the median of this many days, or of this many longer steps.
LEVEL_DAYS, LEVEL_STEPS = 15, 5


def find_dates(values: Floats, known: Mask, steps: Steps) -> list[Key]:
    """`values` has a row without gaps for each of `steps`, which are days or weeks, and a column for each hour."""
    first, last = steps.begins // DAY, (steps.ends - 1) // DAY
    departures, years = _departures(values.mean(axis=1), known, steps), years_of(first)
    suspects, explained = [], np.zeros(len(first), dtype=bool)
    for kind in YEARLY + MONTHLY:
        if last[-1] - first[0] < (350 if kind in YEARLY else 56):
            continue
        days = recurring_days(kind, *years)
        rows = np.searchsorted(last, days).clip(max=len(last) - 1)
        seen = (days != NO_DAY) & (first[rows] <= days) & (days <= last[rows]) & known[rows]
        counts = seen.sum(axis=1)
        for sign in (-1, 1):
            ranked = np.sort(np.where(seen, sign * departures[rows], np.inf), axis=1)
            sizes = ranked[np.arange(len(days)), counts // 4]
            for index in np.flatnonzero((counts >= LEAST_SEEN[kind]) & (sizes > LEAST_SIZE[kind])).tolist():
                own = rows[index, seen[index]]
                suspects.append(((kind, "", index), sign, sizes[index], own, 2 * len(days)))
                explained[own] |= sizes[index] > CLEAR_SIZE
    ordinary = departures[known & ~explained]
    return [key for key, sign, size, own, tries in suspects if tries * _chance(sign * ordinary, size, len(own)) < RISK]


def _departures(values: Floats, known: Mask, steps: Steps) -> Floats:
    """From the level and the weekday's median, in deviations."""
    is_daily = steps.ends[0] - steps.begins[0] == DAY
    window = LEVEL_DAYS if is_daily else LEVEL_STEPS
    weekdays = steps.begins // DAY % 7
    for _ in range(2 * is_daily):
        rest = values - moving_median(values, window)
        usual = [np.median(own) if len(own := rest[known & (weekdays == day)]) else 0.0 for day in range(7)]
        values = values - np.array(usual)[weekdays]
    departures = values - moving_median(values, window)
    # The median of the changes, for in weekly steps a monthly peak takes part in half of them.
    noise = max(float(np.median(np.abs(np.diff(values[known])))) / 0.954, deviation(departures[known]) * is_daily)
    return departures / max(noise, 1e-3 * float(np.ptp(values)), 1e-9)


def _chance(ordinary: Floats, size: float, count: int) -> float:
    """That three quarters of `count` steps reach this size, given how often ordinary ones do."""
    from scipy.special import bdtrc

    share = (np.count_nonzero(ordinary >= size) + 1) / (len(ordinary) + 1)
    return float(bdtrc(count - count // 4 - 1, count, share))
