"""This module decides whether a series is often zero, or mostly."""

from collections.abc import Sequence

import numpy as np

from telescope_core.arrays import Floats

# With a larger share of zeros, the median is zero and says nothing about the rate of sales.
MOSTLY = 0.6
# From this share of zeros on, a transform that evens out the spread puts the forecast well below the mean. Zeros with
# more than this autocorrelation come in runs.
SLOW_ZEROS, MAX_RUNS = 0.15, 0.3


def is_intermittent(values: Floats) -> bool:
    known = values[np.isfinite(values)]
    return bool(known.any() and np.mean(known == 0) > MOSTLY)


def are_intermittent(series: Sequence[Floats]) -> bool:
    """Whether most of these series are mostly zero."""
    return 2 * sum(map(is_intermittent, series)) > len(series)


def is_slow_seller(values: Floats) -> bool:
    """Whether the series is mostly zero, and never negative."""
    return is_intermittent(values) and not (values < 0).any()


def has_scattered_zeros(values: Floats) -> bool:
    """Tell whether these are a slow seller's values: often zero by chance, and not in runs such as the nights."""
    is_zero = values == 0
    if not len(values) or not SLOW_ZEROS <= is_zero.mean() < 1 or values.min() < 0:
        return False
    centred = is_zero - is_zero.mean()
    return bool(centred[1:] @ centred[:-1] < MAX_RUNS * (centred @ centred))
