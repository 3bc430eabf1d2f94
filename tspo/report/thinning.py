"""A long series is thinned to fewer points for a picture, with its peaks kept."""

import math

import numpy as np

from telescope_core.arrays import Floats, Ints

# A curve keeps this many digits beyond those that all its values share, which is more than any chart resolves.
DIGITS = 6


def thin(values: Floats, most: int) -> Ints:
    """Pick up to `most` positions: both ends, and each stretch's lowest and highest value. Long gaps stay gaps."""
    count = len(values)
    if count <= most:
        return np.arange(count)
    size = math.ceil(count / max(most // 2 - 1, 1))
    stretches = np.r_[values, np.full(-count % size, np.nan)].reshape(-1, size)
    gaps, starts = np.isnan(stretches), np.arange(0, count, size)
    lowest = np.where(gaps, np.inf, stretches).argmin(axis=1)
    highest = np.where(gaps, -np.inf, stretches).argmax(axis=1)
    return np.unique(np.r_[0, starts + lowest, starts + highest, count - 1])


def thin_history(values: Floats, most: int) -> Ints:
    """Half of the positions go to the latest values, which stay whole."""
    older = max(len(values) - most // 2, 0)
    return np.r_[thin(values[:older], most // 2), np.arange(older, len(values))]


def rounded(values: Floats) -> list[float | None]:
    """Round the values so that they are short in JSON. What is not finite becomes None."""
    known = values[np.isfinite(values)]
    spread = float(known.max()) - float(known.min()) if len(known) else 0.0
    shared = math.ceil(math.log10(float(np.abs(known).max()) / spread)) if 0 < spread < math.inf else 0
    form = f".{DIGITS + max(shared, 1)}g"
    return [float(format(value, form)) if math.isfinite(value) else None for value in values.tolist()]
