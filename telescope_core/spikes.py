"""This module removes the few spikes that are far larger than anything else in a series."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from telescope_core.arrays import Floats

# The median of this many values is unmoved by a spike that lasts two steps.
WINDOW = 5
# A spike lies this many times the ordinary deviation (the 90% quantile) from its neighbours' median.
ORDINARY_FACTOR = 6.0
# It also is this many times the largest deviation that is not rare, because some series consist of bursts.
FREQUENT_FACTOR = 3.0
RARE_SHARE = 0.01


def remove_spikes(values: Floats, period: int) -> Floats:
    """Replace each spike by the median around it. What recurs a period apart stays, and so does a shift of level.

    The last value stays too: only what follows can tell a spike from a shift.
    """
    if len(values) < 2 * WINDOW:
        return values
    usual = np.median(sliding_window_view(np.pad(values, WINDOW // 2, mode="reflect"), WINDOW), axis=1)
    deviation = values - usual
    size = np.abs(deviation)
    frequent = np.sort(size)[-1 - max(2, int(RARE_SHARE * len(values)))]
    spikes = size > max(ORDINARY_FACTOR * np.quantile(size, 0.9, method="lower"), FREQUENT_FACTOR * frequent)
    spikes[-1] = False
    if 1 < period < len(values):
        padded = np.pad(deviation, period)
        echo = np.maximum(padded[: -2 * period] * np.sign(deviation), padded[2 * period :] * np.sign(deviation))
        spikes &= echo < size / 3
    return np.where(spikes, usual, values)
