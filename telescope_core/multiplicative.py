"""This module tests whether a season grows and shrinks with the trend."""

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.stl import decompose

# The regression is tested at the customary level, and needs three points to have a p-value.
RISK = 0.05
MIN_CYCLES = 3
# An additive season has an elasticity of 0, and a multiplicative one of 1.
MIN_ELASTICITY = 0.5
# Where the trend varies by less than this factor, the two kinds of season forecast alike.
MIN_GROWTH = 1.1


def is_multiplicative(values: Floats, period: int) -> bool:
    """Test whether the log of each period's amplitude rises clearly with that of its trend. A zero rules that out."""
    from scipy.stats import linregress

    count = len(values) // period
    if period < 2 or count < MIN_CYCLES or values.min() <= 0:
        return False
    trend = decompose(values, [period], trend_share=0.5)[0]
    levels = trend[-count * period :].reshape(count, period).mean(axis=1)
    # The amplitude is taken between two quantiles, so that a spike does not count.
    low, high = np.quantile((values - trend)[-count * period :].reshape(count, period), [0.1, 0.9], axis=1)
    if levels.min() <= 0 or levels.max() < MIN_GROWTH * levels.min() or (high <= low).any():
        return False
    line = linregress(np.log(levels), np.log(high - low), alternative="greater")
    return bool(line.slope > MIN_ELASTICITY and line.pvalue < RISK)
