"""A new series is lent the past of another, so that every kind of model can forecast it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tspo.series.fragments import Fragment, overlaid, window
from tspo.series.limits import MIN_OBSERVATIONS
from tspo.series.timeseries import Collection, Covariate, Floats, TimeSeries
from tspo.series.zeros import is_intermittent

# A loan is scaled to at most this many of the series' own values. With more, the series can stand alone.
FEW_VALUES = 10
# A series' present level is the mean of this many of its latest values, and its present shape is four times as long.
LEVEL_STEPS = 26
# Without a value of its own, a new series' level is off by about a factor of two. This is the logarithm of that.
UNSEEN_DOUBT = 0.7
# Beyond this, a log-normal's upper quantiles pass the largest series by far.
MOST_DOUBT = 1.2
# However well the first values fit, a launch settles at another level, by about this share.
LEAST_DOUBT = 0.2


def level_of(values: Floats) -> float:
    return float(values[np.isfinite(values)][-LEVEL_STEPS:].mean())


def typical(others: Sequence[TimeSeries]) -> tuple[TimeSeries, float, float]:
    """Choose the series whose recent course is most like that of all, among those with a long past.

    Also return their median level, and the deviation of their levels' logarithms.
    """
    levels, steps = np.array([level_of(each.values) for each in others]), 4 * LEVEL_STEPS
    shapes = np.array([window(each.values, len(each) - steps, len(each)) for each in others])
    shapes = np.nan_to_num(shapes / np.where(levels == 0, np.nan, levels)[:, None])
    distances = np.abs(shapes - np.median(shapes, axis=0)).mean(axis=1)
    lengths = np.array([len(each) for each in others])
    # A much smaller series has more noise for its size, and a much larger one less.
    usual = float(np.median(levels))
    is_odd = np.abs(levels - usual) > np.median(np.abs(levels - usual)) * (1 + 1e-9)
    best = np.lexsort((distances, is_odd, 2 * lengths < lengths.max(), levels == 0))[0]
    sizes = np.log(np.abs(levels[levels != 0]))
    return others[best], usual, float(sizes.std()) if len(sizes) else 0.0


def lend(new: Fragment, lender: TimeSeries, level: float | None = None, spread: float = 0.0) -> Fragment | None:
    """Put the lender's past before the first value of `new`. Return None if the lender has no such past.

    The past is scaled to the first values of `new`. If there are none, it is scaled to `level`, if that is given, and
    `spread` tells how far the logarithm of such a level may be off.
    """
    steps = lender.grid.offset_of(new.grid)
    if steps is None or np.isfinite(lender.values[: max(steps, 0)]).sum() < MIN_OBSERVATIONS:
        return None
    past, seen = window(lender.values, 0, steps), np.flatnonzero(np.isfinite(new.values))[:FEW_VALUES]
    usual = level_of(past)
    if len(seen):
        beside = window(lender.values, steps, steps + len(new))[seen]
        # A slow seller's single values say nothing about the season.
        is_telling = np.isfinite(beside).all() and beside.any() and not is_intermittent(past)
        theirs, ours = float(beside.mean()) if is_telling else usual, float(new.values[seen].mean())
        recent = past[np.isfinite(past)][-LEVEL_STEPS:]
        noise = np.abs(np.diff(recent)).mean() / (np.abs(recent).mean() or 1.0)
        doubt = min(float(np.hypot(LEAST_DOUBT, noise / np.sqrt(len(seen)))), UNSEEN_DOUBT)
        if ours == 0 and np.nanmin(past) >= 0 and theirs > 0:
            # No sale yet is no proof that there will be none, so half of the smallest sale stands in.
            ours, doubt = min(float(past[past > 0].min(initial=theirs)) / 2 / len(seen), theirs), UNSEEN_DOUBT
    else:
        theirs, ours = usual, usual if level is None else level
        doubt = float(np.clip(spread, UNSEEN_DOUBT, MOST_DOUBT))
    # Values of both signs have no zero to scale from, so they are shifted.
    is_scaled = theirs * ours > 0 and not np.nanmin(past) < 0 < np.nanmax(past)
    past = past * (ours / theirs) if is_scaled else past + (ours - theirs)
    longer = new.between(-steps, len(new))
    covariates = tuple(_lent(own, other, steps) for own, other in zip(longer.covariates, lender.covariates))
    return replace(longer, values=np.r_[past, new.values], covariates=covariates, lent=steps, doubt=doubt)


def _lent(own: Covariate, other: Covariate, steps: int) -> Covariate:
    """The lent values go with the lender's covariate. One of another size, such as a price, is scaled to ours."""
    known, theirs = own.values[np.isfinite(own.values)], other.values[np.isfinite(other.values)]
    if not len(known):
        return overlaid(own, other)
    past = other.values[:steps]
    if not other.categories and len(theirs) and theirs.min() > 0 and known[0] > 0:
        past = past if theirs.min() <= known[0] <= theirs.max() else past * known[0] / np.median(theirs)
    return overlaid(own, replace(other, values=past))


def without_loans(collection: Collection) -> Collection:
    """Keep only the series' own values, as a backtest needs. One that has too few of them counts as failed."""
    kept, failed = [], dict(collection.failed)
    for series in collection.series:
        if not series.lent:
            kept.append(series)
        elif (own := Fragment.of(series)).count >= MIN_OBSERVATIONS:
            kept.append(own.whole())
        else:
            failed[str(series.id)] = "It is new, and has too few values of its own to be tested on."
    return replace(collection, series=tuple(kept), failed=failed)
