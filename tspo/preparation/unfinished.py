"""A lone value at either end of a series that is far too low is taken for the sum of an unfinished period.

It is set aside before anything else sees the collection, so that no model, fold or score needs to know of it.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from telescope_core.arrays import Floats
from tspo.preparation.panel import Panel
from tspo.preparation.stages.baseline import deviation, finite_median
from tspo.preparation.stages.counters import find_counter
from tspo.preparation.stages.diagnosis import HISTORY, diagnose
from tspo.recipe import Inputs
from tspo.series import Collection, Grid, TimeSeries
from tspo.series.gaps import finite_mean
from tspo.series.hierarchy import is_total, with_totals
from tspo.series.unfinished import without_first, without_last

# A value with more than this share of what was expected does little harm, and is as likely to be real.
MAX_SHARE = 0.85
FIRST, LAST = 0, -1
# It must lie this many deviations too low. A first value does less harm, and a young series is often small.
DEPTHS = {FIRST: 5.0, LAST: 3.5}
# From this many deviations on, the value is worth a diagnosis, which may explain it or take other noise away.
SUSPECT = 2.5
# In a series that has this share of falls nearly as deep, such a fall is ordinary.
ORDINARY, NEARLY = 0.03, 0.75
# The expected value goes by few latest values if the level moves, or by more if they are noisy. Its season goes by
# this many cycles.
WINDOWS, CYCLES = (3, 9), 5
# Errors are ratios to this power, which is nearly the logarithm but allows a zero.
POWER = 0.25
# The deviation is measured on at least so many of the latest errors, and at most so many.
MIN_ERRORS, MAX_ERRORS = 5, 200
# Fewer series than this do not bear each other out.
MIN_TOGETHER = 3

REASON = "looks unfinished, since its value is far too low"


def without_unfinished(
    collection: Collection, end: int, inputs_of: Callable[[TimeSeries], Inputs], given: tuple[int, ...] | None
) -> Collection:
    """`end` is `FIRST` or `LAST`. `inputs_of` gives what may explain a low value. `given` are the user's periods."""
    leaves = [each for each in collection.series if not is_total(each, collection.levels)]
    kept, without = list(leaves), without_first if end == FIRST else without_last
    for group in _ending_together(leaves, end):
        are_all_short = _fall_together([leaves[index] for index in group], end, given)
        for index in group:
            if are_all_short or _falls_alone(leaves[index], end, inputs_of, given):
                kept[index] = without(leaves[index], REASON)
                if end == LAST and kept[index] is not leaves[index]:
                    kept[index] = replace(kept[index], set_aside=float(leaves[index].values[-1]))
    if all(new is old for new, old in zip(kept, leaves)):
        return collection
    return replace(collection, series=with_totals(kept, collection.levels) if collection.levels else tuple(kept))


def _ending_together(series: Sequence[TimeSeries], end: int) -> list[list[int]]:
    """Group the indexes of the series whose value at this end has the same date. One that ends in a gap has none."""
    groups: dict[tuple[int, int], list[int]] = {}
    for line, timeline in enumerate(Panel(series).timelines):
        times = timeline.starts if end == FIRST else timeline.starts + timeline.lengths
        for index, time in zip(timeline.members.tolist(), times.tolist()):
            if np.isfinite(series[index].values[end]):
                groups.setdefault((line, time), []).append(index)
    return list(groups.values())


def _towards(values: Floats, end: int) -> Floats:
    """Return the values near this end, in the order that makes it the last."""
    return (values[::-1] if end == FIRST else values)[-HISTORY:]


def _periods(grid: Grid, given: tuple[int, ...] | None) -> list[int]:
    return [round(each) for each in (*grid.natural_periods, *(given or ()))]


def _falls_alone(
    series: TimeSeries, end: int, inputs_of: Callable[[TimeSeries], Inputs], given: tuple[int, ...] | None
) -> bool:
    periods = _periods(series.grid, given)
    if _depth(_towards(series.values, end), periods) < SUSPECT:
        return False
    found = diagnose(series, 0, len(series) - 1, inputs_of(series), given, finds=True)
    if found.counter or (end == FIRST and found.start):
        return False
    values, known = found.cleaned(series, found.start, len(series))
    return bool(known[end]) and _depth(_towards(values, end), [*periods, *found.periods]) >= DEPTHS[end]


def _fall_together(members: Sequence[TimeSeries], end: int, given: tuple[int, ...] | None) -> bool:
    """An export cuts all its series short, and their mean shows that even where each is too noisy to."""
    pasts = [_towards(each.values, end) for each in members]
    pasts = [each / np.nanmean(each) for each in pasts if np.nanmin(each) >= 0 < np.nanmax(each)]
    if len(pasts) < MIN_TOGETHER or find_counter(members[0], 0, len(members[0])):
        return False
    length = int(np.median([len(each) for each in pasts]))
    table = np.array([each[-length:] for each in pasts if len(each) >= length])
    periods = _periods(members[0].grid, given)
    # Each half must show it, or the collapse of one series would pass for that of all.
    parts = [(table, DEPTHS[end]), (table[::2], SUSPECT), (table[1::2], SUSPECT)]
    return all(_depth(finite_mean(part), periods) >= least for part, least in parts)


def _depth(values: Floats, periods: Sequence[int]) -> float:
    """Measure by how many deviations the last value is too low. It is 0 unless the fall is large, lone and rare."""
    periods = [each for each in set(periods) if 1 < each < len(values)]
    before = values[[-2, *(-1 - each for each in periods)]] if len(values) > MIN_ERRORS else np.zeros(1)
    if not (values[-1] < MAX_SHARE * before).any() or (values < 0).any():
        return 0.0
    # A season that is too young to measure the errors by may still show that the value is low each time.
    plain, *seasonal = ([_errors(values, period, window) for window in WINDOWS] for period in (0, *periods))
    if any(each[-1] > MAX_SHARE**POWER - 1 for each, _ in seasonal if np.isfinite(each).sum() <= MIN_ERRORS):
        return 0.0
    tried = [each for pair in (plain, *seasonal) for each in pair if np.isfinite(each[:-1]).sum() >= MIN_ERRORS]
    if not tried:
        return 0.0
    # A trend makes all errors lean to one side.
    centred = [each - finite_median(each[:-1]) for each in tried]
    errors = min(centred, key=lambda each: deviation(each[:-1][np.isfinite(each[:-1])]))
    earlier, fall = errors[:-1][np.isfinite(errors[:-1])], -errors[-1]
    is_large = fall > 1 - MAX_SHARE**POWER
    is_lone = np.isfinite(values[-2]) and not -errors[-2] > fall / 2
    is_rare = np.mean(-earlier > NEARLY * fall) <= ORDINARY
    # Few errors give a rough deviation, so the value must then lie further out.
    doubt = 1 + MIN_ERRORS / len(earlier) / 2
    return float(fall / max(deviation(earlier) * doubt, 1e-9)) if is_large and is_lone and is_rare else 0.0


def _errors(values: Floats, period: int, window: int) -> Floats:
    """Compare the latest values with what those before them suggest.

    Each of the `window` steps before a value suggests itself, times the rise from its place to the value's in earlier
    cycles. An error is NaN where nothing above zero was expected.
    """
    padded = np.r_[np.full(window + CYCLES * period, np.nan), values]
    at = np.arange(len(padded) - len(values), len(padded))[-MAX_ERRORS:]
    recent = at - np.arange(1, window + 1)[:, None]
    with np.errstate(all="ignore"):
        back = period * np.arange(1, CYCLES + 1)[:, None, None]
        rises = finite_median(padded[at - back] / padded[recent - back]) if period else 1.0
        expected = finite_median(padded[recent] * rises)
        return (padded[at] / np.where(expected > 0, expected, np.nan)) ** POWER - 1
