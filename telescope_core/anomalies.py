"""Anomalies are found by the generalised extreme studentised deviate test (ESD), with the median and the MAD."""

import numpy as np

from telescope_core.arrays import Floats, Ints
from telescope_core.clusters import cluster_periods
from telescope_core.stl import decompose

# This is the customary chance of finding an outlier in pure noise.
RISK = 0.05
# What happens more often than this is part of the series.
MAX_SHARE = 0.03
# The MAD of a normal distribution, times this, is its standard deviation.
MAD_TO_DEVIATION = 1.4826
# With fewer cycles a phase cannot tell which of its values is the odd one.
MIN_CYCLES = 3


def generalised_esd(values: Floats, most: int, risk: float = RISK) -> Ints:
    """Return the positions of up to `most` outliers, the farthest first."""
    from scipy.special import stdtrit

    order = np.argsort(values, kind="stable")
    ranked, low, high = values[order], 0, len(values)
    removed, count = [], 0
    for _ in range(min(most, len(values) - 3)):
        rest, size = ranked[low:high], high - low
        distances = np.abs(rest - np.median(rest))
        spread = MAD_TO_DEVIATION * np.median(distances)
        if spread == 0:
            break
        if distances[0] > distances[-1]:
            removed.append(order[low])
            low += 1
        else:
            high -= 1
            removed.append(order[high])
        t = stdtrit(size - 2, 1 - risk / (2 * size))
        if distances.max() / spread > (size - 1) * t / np.sqrt((size - 2 + t**2) * size):
            count = len(removed)
    return np.array(removed[:count], dtype=np.int64)


def remove_anomalies(values: Floats, period: int) -> Floats:
    """Replace each outlier of STL's remainder by the value that the trend and the season expect."""
    if period < 2 or len(values) < MIN_CYCLES * period:
        return values
    remainder = _remainder(values, period)
    # Without the clusters, the test would take every weekend for a run of anomalies.
    if clusters := cluster_periods(remainder, period):
        remainder = _remainder(values - clusters.covariate(len(values)), period)
    if np.abs(remainder).max() <= 1e-9 * np.abs(values).max():
        return values
    cleaned, found = values.copy(), generalised_esd(remainder, max(int(MAX_SHARE * len(values)), 1))
    cleaned[found] -= remainder[found]
    return cleaned


def _remainder(values: Floats, period: int) -> Floats:
    # STL's own robust weights can vanish for a whole phase. The median of each phase cannot be led astray so.
    detrended = values - decompose(values, [period], trend_share=0.5)[0]
    cycles = np.r_[detrended, np.full(-len(values) % period, np.nan)].reshape(-1, period)
    return detrended - np.resize(np.nanmedian(cycles, axis=0), len(values))
