"""A regime is a stretch in which a series' level and the size of its changes stay about the same."""

import numpy as np

from telescope_core.arrays import Floats

# Dropping history has a cost, so a split must explain this share of the variation in the level or in the changes.
MIN_EXPLAINED = 0.2


def last_regime(values: Floats, shortest: int) -> int:
    """Find where the latest regime of at least `shortest` values begins, which is 0 if there is only one."""
    start = 0
    while len(values) - start >= 2 * shortest:
        rest = values[start:]
        explained, split = max(_best_split(each, shortest) for each in (rest, np.abs(np.diff(rest, prepend=rest[0]))))
        if explained < MIN_EXPLAINED:
            break
        start += split
    return start


def _best_split(values: Floats, shortest: int) -> tuple[float, int]:
    """Return the largest share that two means explain beyond one straight line, and the cut between them."""
    count = len(values)
    time = np.arange(count) - (count - 1) / 2
    centred = values - values.mean()
    left = np.arange(1, count - shortest + 1)
    gain = np.cumsum(centred)[: len(left)] ** 2 * count / (left * (count - left))
    by_line = (time @ centred) ** 2 / (time @ time)
    best = int(np.argmax(gain))
    return float((gain[best] - by_line) / max(centred @ centred - by_line, 1e-300)), best + 1
