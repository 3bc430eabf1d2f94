"""What a time budget leaves for the search, and what a candidate is likely to cost."""

import math
from collections import defaultdict

from tspo.evaluation.tasks import Candidate
from tspo.pipeline.models.learners import OwnLearner
from tspo.pipeline.models.registry import MODELS
from tspo.runtime.clock import Clock

# Seconds to import the libraries that Telescope has not already loaded. pyts compiles its kernel in every process.
LOAD_SECONDS = {"pyts.decomposition": 5.0, "tsfresh": 1.5, "pmdarima": 0.7}
# No candidate starts that is expected to take more than this share of the time left...
MAX_SHARE_OF_LEFT = 0.25
# ...and one that takes this share of the whole allowance, and some seconds at least, is killed.
KILL_SHARE = 0.25
KILL_AFTER_SECONDS = 3.0


class OutOfTime(Exception):
    """The budget is spent, or the user has asked to stop."""


class Pace:
    """A search's allowance: it must have its final answer when the clock shows `end` seconds left.

    `reserve` is the part of that which is set aside for the final refit. `refits` is the number of further fits that
    choosing a candidate would bring: a pooled search must pay for one on every series.
    """

    def __init__(self, clock: Clock, end: float, time_limit: float, refits: int = 0) -> None:
        self.clock, self._end, self._refits = clock, end, refits
        self.reserve = 0.0
        self.allowance = self.total_left
        self.limit = min(time_limit, max(KILL_SHARE * self.allowance, KILL_AFTER_SECONDS))
        self._measured: dict[tuple[object, ...], list[float]] = defaultdict(lambda: [0.0, 0.0])
        self._loaded: set[str] = set()

    @property
    def is_timed(self) -> bool:
        return math.isfinite(self.allowance)

    @property
    def total_left(self) -> float:
        return self.clock.left - self._end

    @property
    def left(self) -> float:
        return self.total_left - self.reserve

    def search_is_over(self) -> bool:
        return self.clock.interrupted or self.left <= 0

    def is_over(self) -> bool:
        return self.total_left <= 0

    def affords(self, candidate: Candidate, blocks: int, share: float = MAX_SHARE_OF_LEFT) -> bool:
        seconds, fits = self._measured[_kind(candidate)]
        loading = sum(LOAD_SECONDS.get(module, 0.0) for module in candidate.modules if module not in self._loaded)
        each = seconds / fits if fits else nominal_cost(candidate)
        return each * (blocks + self._refits) + loading <= share * self.left

    def observe(self, candidate: Candidate, blocks: int, seconds: float) -> None:
        measured = self._measured[_kind(candidate)]
        measured[0] += seconds
        measured[1] += blocks
        self._loaded.update(candidate.modules)


def nominal_cost(candidate: Candidate) -> float:
    """Seconds a fit, from no clock: it orders the work."""
    return MODELS.get(candidate.individual.model, OwnLearner).cost


def _kind(candidate: Candidate) -> tuple[object, ...]:
    individual = candidate.individual
    is_whole = candidate.scheme.decomposition == "none"
    return individual.model, individual.strategy, is_whole, "tsfresh" in candidate.modules
