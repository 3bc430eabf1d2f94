"""Where rows are summed into periods, their times show whether they fill the first and the last one."""

from collections.abc import Sequence

import numpy as np

from tspo.series.timeseries import Series
from tspo.series.unfinished import without_first, without_last
from tspo.series.zones import DAY, Ints

# A period counts as whole if its rows miss less than this share of it, such as a holiday or a clock change.
TOLERATED = 0.05
# Weekends and chance leave the edges of some periods empty. This quantile of the other periods says how far.
USUAL = 0.9
REASON = "is unfinished: its rows cover only a part of it"


def without_partial_sums(series: Series, times: Ints, slots: Ints, everyone: Ints) -> Series:
    """The series' rows have these wall-clock `times`, and were summed into these positions.

    `everyone` has the distinct times of all series in ascending order, which tell more than a slow seller's own.
    """
    if (labels := series.grid.wall_clock(-1, int(slots.max()) + 2)) is None:
        return series
    stamps = labels.view(np.int64)
    # If many rows precede their period's label, it is named after its end, or after its last day.
    last_day = DAY if np.diff(stamps).min() > DAY else 0
    edges = stamps[:-1] + last_day if np.mean(times < stamps[slots + 1]) > 0.25 else stamps[1:]
    if 2 * np.count_nonzero(times == edges[slots + 1]) > len(series):
        # The times mark ends, so one on an edge belongs to the period before it.
        edges = edges + 1
    own = np.unique(times)
    if _ends_early([own, everyone], edges):
        series = without_last(series, REASON)
    # With time running backward, a late start is an early end.
    if _ends_early([-1 - own[::-1], -1 - everyone[::-1]], -edges[::-1]):
        series = without_first(series, REASON)
    return series


def _ends_early(candidates: Sequence[Ints], edges: Ints) -> bool:
    """Tell whether, in any of these sets of times, the last period's rows stop earlier than those of the others."""
    for times in candidates:
        places = np.searchsorted(times, edges)
        counts = np.diff(places)
        if len(counts) < 3 or not counts[-1] or np.median(counts) < 2:
            continue
        *others, last = (edges[1:] - times[places[1:] - 1])[counts > 0]
        middle, high = np.quantile(others, [0.5, USUAL])
        if last > high + max(high - middle, TOLERATED * (edges[-1] - edges[-2])):
            return True
    return False
