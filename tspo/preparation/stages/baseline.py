"""These functions estimate a series' level and seasons so that gaps and unusual stretches do not sway them."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from telescope_core.arrays import Floats, Ints
from telescope_core.boxcox import BoxCox, fit_boxcox, fit_scale
from tspo.series.zeros import is_intermittent

Mask = NDArray[np.bool_]
# A span runs from its first position to before its second.
Span = tuple[int, int]

# A value below this share of the mean counts as a zero, whose logarithm needs a shift.
NEARLY_ZERO = 0.02
# A gap's level is the mean of half a cycle on each side: enough values to be steady, and few enough to be near.
NEIGHBOURS = (3, 24)
# Level and seasons are estimated in turn, and change little after this many rounds.
BACKFITS = 3


def runs(mask: Mask) -> list[Span]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2]))


def covered(spans: Iterable[Span], start: int, stop: int) -> Mask:
    mask = np.zeros(stop - start, dtype=bool)
    for first, last in spans:
        mask[max(first - start, 0) : max(last - start, 0)] = True
    return mask


def relative_scale(values: Floats) -> BoxCox:
    """Fit the logarithm, on which shares of the level add up, or a plain scale if the level is not positive."""
    known = values[np.isfinite(values)]
    if known.min() < 0 or is_intermittent(known):
        return fit_scale(known)
    return fit_boxcox(known if known.min() > NEARLY_ZERO * known.mean() else np.r_[known, 0.0], 1, 0.0)


def deviation(values: Floats) -> float:
    """Estimate the standard deviation around zero from a quantile that a fifth of outliers cannot move."""
    rank = int(0.8 * (len(values) - 1) + 0.5)
    return float(np.partition(np.abs(values), rank)[rank]) / 1.28


def finite_median(table: Floats) -> Floats:
    """Take the median of the finite values along the first axis. NumPy's own is slow, and warns where there is none."""
    is_finite = np.isfinite(table)
    ranked, known = np.sort(np.where(is_finite, table, np.nan), axis=0), is_finite.sum(axis=0)
    return np.take_along_axis(ranked, np.array([np.maximum(known - 1, 0) // 2, known // 2]), axis=0).mean(axis=0)


def moving_median(values: Floats, window: int) -> Floats:
    from scipy.ndimage import median_filter

    return median_filter(values, min(window, len(values) - 1) | 1, mode="mirror")


def moving_mean(table: Floats, known: Mask, window: int) -> Floats:
    """Average each column's known rows in a centred window. A window without any gets 0."""
    from scipy.ndimage import uniform_filter1d

    weights = known.astype(float)[:, None]
    counts = uniform_filter1d(weights, window, axis=0, mode="constant")
    sums = uniform_filter1d(table * weights, window, axis=0, mode="constant")
    return np.where(counts > 0.5 / window, sums / np.maximum(counts, 0.5 / window), 0)


def phase_means(table: Floats, phase: Ints, known: Mask | None = None) -> Floats:
    """Give each row the mean of the rows in its phase, or of the `known` ones among them."""
    table = table if known is None else np.where(known[:, None], table, 0)
    counts = np.maximum(np.bincount(phase, known), 1)
    return np.array([np.bincount(phase, column) / counts for column in table.T]).reshape(-1, len(counts)).T[phase]


def irregular(table: Floats, known: Mask, phases: Sequence[Ints], window: int) -> Floats:
    """Remove each column's linear trend, its moving level and its mean in each phase. Unknown rows get 0."""
    time = (np.arange(len(table)) - np.flatnonzero(known).mean())[:, None]
    rest = table - table[known].mean(axis=0)
    rest = rest - time * (time[known].T @ rest[known]) / max(float((time[known] ** 2).sum()), 0.5)
    for _ in range(2):
        for phase in phases:
            rest = rest - phase_means(rest, phase, known)
        rest = rest - moving_mean(rest, known, window)
    return np.where(known[:, None], rest, 0)


def fill_expected(values: Floats, periods: Sequence[int]) -> Floats:
    """Each gap gets the mean season of its phase, at the level of the values on both sides of it."""
    known = np.isfinite(values)
    if known.all():
        return values
    scale, time = relative_scale(values), np.arange(len(values))
    scaled = scale.apply(np.where(known, values, values[known][0]))[:, None]
    seasons = {period: np.zeros_like(scaled) for period in sorted(periods) if 1 < period < known.sum()}
    adjusted = scaled
    for period in [*seasons] * BACKFITS:
        level = moving_mean(adjusted, known, period | 1)
        adjusted = adjusted + seasons[period]
        seasons[period] = phase_means(adjusted - level, time % period, known)
        adjusted = adjusted - seasons[period]
    count = int(np.clip(min(seasons, default=1) // 2, *NEIGHBOURS))
    at, gaps, sums = time[known], time[~known], np.r_[0.0, np.cumsum(adjusted[known, 0])]
    following = np.searchsorted(at, gaps)
    before, after = np.maximum(following, 1), np.minimum(following, len(at) - 1)
    first, last = np.maximum(before - count, 0), np.minimum(after + count, len(at))
    left, right = (sums[before] - sums[first]) / (before - first), (sums[last] - sums[after]) / (last - after)
    share = np.clip((gaps - at[before - 1]) / np.maximum(at[after] - at[before - 1], 1), 0, 1)
    share = np.where(following == 0, 1.0, np.where(following == len(at), 0.0, share))
    filled = values.copy()
    guess = scale.invert(left + share * (right - left) + (scaled - adjusted)[~known, 0])
    filled[~known] = np.clip(guess, values[known].min(), values[known].max())
    return filled
