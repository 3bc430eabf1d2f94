"""A series may suggest features that no group holds: unusual periods, and far lags that still matter."""

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.periods import NATURAL, find_peaks

# The scan reads this many values and tries lags up to this one, which bounds its time and covers a year of days.
MAX_POINTS = 6_000
MAX_LAG = 400
# Only this many of the strongest peaks and lags are proposed, so that they do not crowd out the other features.
MAX_PEAKS = MAX_LAGS = 4
# The feature groups hold the nearest lags anyway, so a proposed lag must add something to this many of them.
NEAR_LAGS = 3
# Lagged values are sorted into this many bins, so that a curved dependence shows too.
BINS = 8
# This is the chance of proposing a lag for pure noise.
RISK = 0.01
# A peak is a natural period's harmonic if the two drift apart by less than this many cycles over the whole past.
MAX_DRIFT = 0.15


def propose_features(values: Floats, periods: tuple[int, ...]) -> tuple[str, ...]:
    """`values` have no gaps, and end before the first validation window."""
    values = values[-MAX_POINTS:]
    # An unnatural period was rounded to whole steps, and its exact length may serve better.
    natural = [period for period in periods if period in NATURAL]
    unexplained = [
        peak
        for peak in find_peaks(values)
        if not any(abs(period / peak - round(period / peak)) < MAX_DRIFT * period / len(values) for period in natural)
    ]
    cycles = [f"fourier:{peak:.5g}:1" for peak in unexplained[:MAX_PEAKS]]
    return (*cycles, *(f"{kind}:{lag}" for lag in _informative_lags(values, periods) for kind in ("lag", "seasonal")))


def _informative_lags(values: Floats, periods: tuple[int, ...]) -> list[int]:
    """Find the lags on which the errors of a plain autoregression depend, along a line or a curve."""
    from scipy.special import fdtrc

    longest = min(MAX_LAG, len(values) // 4)
    if len(values) < 12 * BINS:
        return []
    times = np.arange(longest, len(values))
    usual = [*range(1, NEAR_LAGS + 1), *(period + extra for period in periods for extra in (0, 1) if period < longest)]
    table = np.column_stack([np.ones(len(times)), *(values[times - lag] for lag in usual)])
    errors = values[times] - table @ np.linalg.lstsq(table, values[times], rcond=None)[0]
    # The errors are replaced by their ranks, so that a few outliers cannot fake a dependence.
    errors = errors.argsort(kind="stable").argsort() - (len(errors) - 1) / 2
    bins = values.argsort(kind="stable").argsort() * BINS // len(values)
    explained = np.zeros(longest + 1)
    for lag in range(1, longest + 1):
        group = bins[times - lag]
        explained[lag] = (np.bincount(group, errors) ** 2 / np.maximum(np.bincount(group), 1)).sum()
    ratio = explained / (BINS - 1) / (np.maximum(errors @ errors - explained, 1e-9) / (len(times) - BINS))
    best = np.argsort(-ratio, kind="stable")[:MAX_LAGS]
    return [int(lag) for lag in best if fdtrc(BINS - 1, len(times) - BINS, ratio[lag]) * longest < RISK]
