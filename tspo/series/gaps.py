"""Gaps are filled from the values before them."""

from collections.abc import Sequence

import numpy as np

from telescope_core.arrays import Floats

# A gap at the end is filled with the mean of so many latest values, perhaps beside the mean season of so many cycles.
WINDOWS, CYCLES = (1, 3, 8, 24), 3
# These ways are compared on this many latest steps, and only if there are at least so many.
MAX_TRIALS, MIN_TRIALS = 100, 10


def finite_mean(rows: Floats | Sequence[Floats]) -> Floats:
    """Average the known values along the first axis. NumPy's own warns where there is none."""
    known = np.isfinite(rows).sum(axis=0)
    return np.nansum(rows, axis=0) / np.where(known, known, np.nan)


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


def fill_to_forecast(values: Floats, period: int = 1) -> Floats:
    """Fill the gaps of a series that is to be forecast.

    A gap at its end sets the level of the forecast, and repeating a noisy value there would make that look certain.
    So it gets the moving average, with or without a season, that has lately forecast best across such a gap.
    """
    filled = fill_gaps(values, period)
    if not len(values) or not (steps := int(np.isfinite(values[::-1]).argmax())):
        return filled
    past, lead, best, least = filled[:-steps], (steps + 1) // 2, filled[-steps:], np.inf
    room = len(past) - max(WINDOWS) - lead
    cycles = min((room - MIN_TRIALS) // period, CYCLES) if period > 1 else 0
    if room < MIN_TRIALS or (period > 1 and not cycles):
        return filled
    # Each step's season comes from earlier cycles alone, so that the trials are fair.
    earlier = [np.roll(np.r_[past, np.resize(past[-period:], steps)], period * back) for back in range(1, cycles + 1)]
    seasons = [np.zeros(len(values)), *([np.mean(earlier, axis=0)] if earlier else [])]
    trials = min(room - cycles * period, MAX_TRIALS)
    for season in seasons:
        rest = past - season[:-steps]
        for window in WINDOWS:
            levels = np.convolve(rest[-trials - lead - window + 1 :], np.ones(window) / window, "valid")
            if (error := np.hypot.reduce(rest[-trials:] - levels[:trials])) < least:
                best, least = np.clip(levels[-1] + season[-steps:], past.min(), past.max()), error
    return np.r_[past, best]
