"""This stage finds the dates on which a series stands out again and again, without being told of them."""

import numpy as np

from telescope_core.arrays import Floats
from tspo.preparation.stages.baseline import Mask, deviation, moving_median
from tspo.preparation.stages.calendar.almanac import MONTHLY, NO_DAY, YEARLY, Key, recurring_days, years_of
from tspo.preparation.stages.calendar.steps import Steps
from tspo.series.zones import DAY

# This is the chance of a false date of each kind. It is small because nine kinds are tried.
RISK = 0.004
# A date must have been seen this often, and have stood out by this many deviations three times in four.
# A yearly date is seen less often than a monthly one, so it must stand out more.
LEAST_SEEN = {**dict.fromkeys(YEARLY, 2), **dict.fromkeys(MONTHLY, 3)}
LEAST_SIZE = {**dict.fromkeys(YEARLY, 2.5), **dict.fromkeys(MONTHLY, 1.0)}
# The steps of a date this large do not count as ordinary outliers, or strong dates would hide each other.
CLEAR_SIZE = 3.0
# The level is the median of this many days or longer steps, which a peak of a few steps does not move.
LEVEL_DAYS, LEVEL_STEPS = 15, 5


def find_dates(values: Floats, known: Mask, steps: Steps) -> list[Key]:
    """`values` has a row without gaps for each of `steps`, which are days or weeks, and a column for each hour."""
    first, last = steps.days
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
    """Measure how many deviations each value lies from the level and from its weekday's median."""
    is_daily = steps.ends[0] - steps.begins[0] == DAY
    window = LEVEL_DAYS if is_daily else LEVEL_STEPS
    weekdays = steps.begins // DAY % 7
    for _ in range(2 if is_daily else 0):
        rest = values - moving_median(values, window)
        usual = [np.median(own) if len(own := rest[known & (weekdays == day)]) else 0.0 for day in range(7)]
        values = values - np.array(usual)[weekdays]
    departures = values - moving_median(values, window)
    # The noise comes from the median change, because in weekly steps a monthly peak takes part in half of the changes.
    noise = float(np.median(np.abs(np.diff(values[known])))) / 0.954
    return departures / max(noise, deviation(departures[known]) if is_daily else 0, 1e-3 * float(np.ptp(values)), 1e-9)


def _chance(ordinary: Floats, size: float, count: int) -> float:
    """Return the chance that three quarters of `count` steps reach this size, given how often ordinary ones do."""
    from scipy.special import bdtrc

    share = (np.count_nonzero(ordinary >= size) + 1) / (len(ordinary) + 1)
    return float(bdtrc(count - count // 4 - 1, count, share))
