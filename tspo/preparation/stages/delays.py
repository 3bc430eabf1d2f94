"""An input may act later, as advertising does, or again later, as a promotion does by the dip that follows it."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from telescope_core.arrays import Floats
from tspo.preparation.stages.baseline import Mask

# An effect may set in this many steps later, but no later than this share of the past.
MAX_LAG, MAX_SHARE = 28, 1 / 8
# An effect that fades has one of these half-lives, and sets in at one of this many first lags. A slower one cannot be
# told from a change of level.
HALF_LIVES, FADING_LAGS = (1, 2, 4), 4
# After this many half-lives, too little is left to matter.
FADED = 5


def _weights(half_life: int) -> Floats:
    """Give the share of an effect that falls on each step from its onset."""
    weights = 0.5 ** (np.arange(FADED * half_life + 1) / max(half_life, 1))
    return weights / weights.sum()


def faded(columns_from: Callable[[int], Floats], start: int, half_life: int) -> Floats:
    """Spread each row over the following ones. `columns_from` gives an input's rows from a position on."""
    weights = _weights(half_life)
    return sliding_window_view(columns_from(start - len(weights) + 1), len(weights), axis=0) @ weights[::-1]


class Delays:
    """It screens all the `timings` of an input, each a lag and a half-life, so that only the best needs a full test."""

    def __init__(self, table: Floats, known: Mask, first: int) -> None:
        """`table` has the input's columns without level and season. `first` is the least lag that may be used."""
        longest = max(min(MAX_LAG, int(MAX_SHARE * len(table))), first)
        self.timings = [(lag, 0) for lag in range(first, longest + 1)]
        self.timings += [(first + lag, each) for each in HALF_LIVES if each < longest for lag in range(FADING_LAGS)]
        reach = max(lag + len(_weights(half_life)) for lag, half_life in self.timings)
        self._mixes = np.zeros((reach, len(self.timings)))
        for place, (lag, half_life) in enumerate(self.timings):
            weights = _weights(half_life)
            self._mixes[lag : lag + len(weights), place] = weights
        self._known = known
        self._lagged = [sliding_window_view(np.r_[np.zeros(reach - 1), each], reach)[:, ::-1] for each in table.T]

    def likeliest(self, target: Floats, used: Floats, may_fade: bool) -> tuple[int, int]:
        """Return the timing that explains most of what the orthonormal columns `used` leave of the known `target`."""
        rest, gains = target - used @ (used.T @ target), np.zeros(len(self.timings))
        for lagged in self._lagged:
            table = lagged[self._known] @ self._mixes
            sizes = (table**2).sum(axis=0)
            new = sizes - ((used.T @ table) ** 2).sum(axis=0)
            gains += (rest @ table) ** 2 / np.where(new > 0.01 * sizes, new, np.inf)
        is_allowed = [may_fade or not half_life for _, half_life in self.timings]
        return self.timings[int(np.where(is_allowed, gains, -1).argmax())]
