"""Gaps are filled from the values before them."""

import numpy as np

from telescope_core.arrays import Floats


def fill_gaps(values: Floats, period: int = 1) -> Floats:
    """Repeat the last cycle at the latest level, or the last value where there is no cycle to go by.

    A gap at the very start has no past, and takes the first value.
    """
    missing = np.isnan(values)
    if not missing.any():
        return values
    latest = np.maximum.accumulate(np.where(missing, np.argmin(missing), np.arange(len(values))))
    filled = values[latest]
    if period > 1:
        low, high = np.fmin.accumulate(filled), np.fmax.accumulate(filled)
        for start, stop in np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2):
            if start > period:
                recent = min(start - period, max(period // 4, 2))
                rise = np.mean(filled[start - recent : start] - filled[start - recent - period : start - period])
                guess = np.resize(filled[start - period : start], stop - start) + rise
                filled[start:stop] = np.clip(guess, low[start], high[start])
    return filled
