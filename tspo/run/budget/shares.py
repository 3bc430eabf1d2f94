"""Sharing what is left of a budget among the series that wait."""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from tspo.preparation.workbench import HISTORY
from tspo.run.budget.schedule import MIN_SEARCH_TELESCOPES

# No search gets less time than this.
MIN_SHARE_SECONDS = 0.25
# Whatever a series' length, a fit costs as much as for this many points more.
FIXED_POINTS = 200


class WaitingSeries:
    """The longest goes first, so that the workers finish together. `lengths` and `telescope_seconds` go by index."""

    def __init__(self, lengths: Mapping[int, int], telescope_seconds: Mapping[int, float]) -> None:
        self._needs = {index: math.sqrt(min(length, HISTORY) + FIXED_POINTS) for index, length in lengths.items()}
        self._telescope_seconds = telescope_seconds
        self._waiting = deque(sorted(self._needs, key=lambda index: -self._needs[index]))
        self._total = sum(self._needs.values())

    def __len__(self) -> int:
        return len(self._waiting)

    def put_back(self, index: int) -> None:
        self._waiting.appendleft(index)
        self._total += self._needs[index]

    def take(self, seconds_left: float, width: int) -> tuple[int, float] | None:
        """The next series for which there is time, and its share. What one does not use goes to the later ones."""
        while self._waiting:
            # This is the need of one worker's series, with whole turns: the last turn may leave workers idle.
            turns = math.ceil(len(self._waiting) / width) * self._total / len(self._waiting)
            index = self._waiting.popleft()
            self._total -= self._needs[index]
            least = max(MIN_SHARE_SECONDS, MIN_SEARCH_TELESCOPES * self._telescope_seconds[index])
            if least <= seconds_left:
                return index, float(np.clip(seconds_left * self._needs[index] / turns, least, seconds_left))
        return None
