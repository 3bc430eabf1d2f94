"""A rhythm is an effect of the calendar that every step has a part in, and that no season of fixed length can hold.

Months and quarters follow how many days of a kind they have. Days and weeks follow their place in the month or quarter.
"""

import numpy as np

from telescope_core.arrays import Floats, Ints
from tspo.preparation.stages.calendar.almanac import WEEKDAYS, Key, working_days
from tspo.recipe import Inputs
from tspo.series.grid import month_of, month_start
from tspo.series.zones import DAY

COUNT = "count"
# The months of each span through which a series may take a course.
COURSES = {"month": 1, "quarter": 3}
RHYTHMS = (COUNT, *COURSES)
# A course adds up straight lines, which rise from these percentages of its span on. The negative ones run backward.
BENDS = (0, 25, 50, 75, 90, -50, -75, -90)
COUNTED = ("working days", "days off", "days", *(f"{each}s" for each in WEEKDAYS))
# A course must show alike in at least this many spans. This is the chance of a false one in each of its lines.
MIN_SPANS, RISK = 4, 0.001
# It must also show alike at all times of the year, at this risk, or it is a part of the yearly season.
SEASON_RISK = 0.02


def counts() -> list[Key]:
    return [(COUNT, name, 0) for name in COUNTED]


def courses(span: str) -> list[Key]:
    return [(span, "", bend) for bend in BENDS]


def rhythm_column(key: Key, inputs: Inputs, first: Ints, last: Ints) -> Floats:
    """Give a value to each step, which runs from a `first` to a `last` day."""
    kind, name, bend = key
    if kind == COUNT:
        return _count(name, inputs, first, last).astype(float)
    days = np.arange(first.min(), last.max() + 1)
    months = _spans(kind, days) * COURSES[kind]
    begins, ends = month_start(months), month_start(months + COURSES[kind])
    place = (days + 0.5 - begins) / (ends - begins)
    sums = np.r_[0.0, np.cumsum(np.maximum((1 - place if bend < 0 else place) - abs(bend) / 100, 0))]
    return (sums[last + 1 - days[0]] - sums[first - days[0]]) / (last + 1 - first)


def _count(name: str, inputs: Inputs, first: Ints, last: Ints) -> Ints:
    if name == "days":
        return last + 1 - first
    if name in ("working days", "days off"):
        working = working_days(inputs, first, last, with_holidays=True)
        return working if name == "working days" else last + 1 - first - working
    return np.busday_count(first.view("M8[D]"), (last + 1).view("M8[D]"), name[:3])


def _spans(span: str, days: Ints) -> Ints:
    return month_of(days * DAY) // COURSES[span]


def is_steady(span: str, days: Ints, table: Floats, target: Floats) -> bool:
    """Test whether a line of the course shows alike in all spans, for one Christmas must not pass for every month.

    `table` has the lines and `target` the series, both without level and season, on these `days`.
    """
    spans = _spans(span, days)
    firsts = np.flatnonzero(np.diff(spans, prepend=spans[0] - 1))
    sizes, products = (np.add.reduceat(table * each, firsts) for each in (table, target[:, None]))
    is_whole = sizes.sum(axis=1) > np.median(sizes.sum(axis=1)) / 2
    if is_whole.sum() < MIN_SPANS:
        return False
    slopes, places = products[is_whole] / (sizes[is_whole] + 1e-300), spans[firsts][is_whole] * COURSES[span] % 12
    by_place = np.array([slopes[places == each].mean(axis=0) for each in np.unique(places)])
    return bool(((_p_values(slopes) < RISK) & (_p_values(by_place) < SEASON_RISK)).any())


def _p_values(table: Floats) -> Floats:
    """Run a t test of whether each column's mean is zero."""
    from scipy.special import stdtr

    spread = np.sqrt(((table - table.mean(axis=0)) ** 2).sum(axis=0) / max(len(table) - 1, 1) / len(table))
    return 2 * stdtr(len(table) - 1, -np.abs(table.mean(axis=0)) / (spread + 1e-9))


def rhythm_words(key: Key) -> str:
    return f"the number of {key[1]} in each step" if key[0] == COUNT else f"the place in the {key[0]}"
