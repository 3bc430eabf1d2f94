"""What it means that a series is mostly zero."""

from collections.abc import Sequence

import numpy as np

from telescope_core.arrays import Floats

# With a larger share of zeros, the median is zero and says nothing about the rate of sales.
MOSTLY = 0.6


def is_intermittent(values: Floats) -> bool:
    known = values[np.isfinite(values)]
    return bool(known.any() and np.mean(known == 0) > MOSTLY)


def are_intermittent(series: Sequence[Floats]) -> bool:
    """Whether most of these series are mostly zero."""
    return 2 * sum(map(is_intermittent, series)) > len(series)


def is_slow_seller(values: Floats) -> bool:
    """Whether the series is mostly zero, and never negative."""
    return is_intermittent(values) and not (values < 0).any()
