"""What a time budget leaves for the search, and what a candidate is likely to cost."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

from tspo.evaluation.folds import Block
from tspo.evaluation.tasks import Candidate
from tspo.executors.clock import Clock
from tspo.pipeline.models import pretrained
from tspo.pipeline.models.learners import OwnLearner
from tspo.pipeline.models.registry import MODELS
from tspo.pipeline.recipe import Individual

# Seconds to import the libraries that Telescope has not already loaded. pyts compiles its kernel in every process.
LOAD_SECONDS = {"pyts.decomposition": 5.0, "tsfresh": 1.5, "pmdarima": 0.7}
# No candidate starts that is expected to take more than this share of the time left...
MAX_SHARE_OF_LEFT = 0.25
# ...and one that takes this share of the whole allowance, and some seconds at least, is killed.
KILL_SHARE = 0.25
KILL_AFTER_SECONDS = 3.0
# The pretrained model gets this share of the allowance at most, so that the other seeds have their turn.
PRETRAINED_SHARE = 0.65
# Where they are slow it gets less, down to this share.
LEAST_PRETRAINED_SHARE = 0.4
# Some of that is left unplanned, because its speed was measured only once.
PLANNED_SHARE = 0.9
# One of its seeds may need most of that, so a search with it kills only at this share.
PRETRAINED_KILL_SHARE = 0.45
# It starts only if it could take this many times as long and not be killed: a new worker needs seconds to load it.
PRETRAINED_SLACK = 1.4
# A forecast alone takes it this many times as long as one in a batch.
UNBATCHED = 1.5


class OutOfTime(Exception):
    """The budget is spent, or the user has asked to stop."""


class Allowance:
    """A search's allowance: it must have its final answer when the clock shows `end` seconds left.

    `reserve` is the part of that which is set aside for the final refit. `refits` is the number of further fits that
    choosing a candidate would bring: a pooled search must pay for one on every series. `forecast_seconds` is what one
    forecast of a pretrained individual is expected to take, and `networks` how many workers can run one. `other_seeds`
    is the time that the seeds without one are expected to take.
    """

    def __init__(
        self,
        clock: Clock,
        end: float,
        time_limit: float,
        refits: int = 0,
        forecast_seconds: Callable[[Individual], float] = lambda _: 0.0,
        networks: int = 0,
        other_seeds: float = 0.0,
    ) -> None:
        self.clock, self._end, self._refits, self._forecast_seconds = clock, end, refits, forecast_seconds
        self.reserve = 0.0
        self.has_loaded: Callable[[str], bool] = lambda _: False
        self.seconds = self.total_left
        kill_share = PRETRAINED_KILL_SHARE if networks else KILL_SHARE
        self.limit = min(time_limit, max(kill_share * self.seconds, KILL_AFTER_SECONDS))
        share = min(max(1 - other_seeds / max(self.seconds, 1e-9), LEAST_PRETRAINED_SHARE), PRETRAINED_SHARE)
        self._pretrained_left = share * self.seconds * max(networks, 1)
        self._measured: dict[tuple[object, ...], list[float]] = defaultdict(lambda: [0.0, 0.0])
        self._loaded: set[str] = set()

    @property
    def is_timed(self) -> bool:
        return math.isfinite(self.seconds)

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

    def expected(self, candidate: Candidate, blocks: Sequence[Block]) -> float:
        """Seconds, going by what its kind has taken so far."""
        seconds, nominal = self._measured[_kind(candidate)]
        return (seconds / nominal if nominal else 1.0) * self._nominal(candidate, blocks)

    def affords(self, candidate: Candidate, blocks: Sequence[Block], share: float = MAX_SHARE_OF_LEFT) -> bool:
        loading = sum(LOAD_SECONDS.get(module, 0.0) for module in candidate.modules if not self._is_loaded(module))
        evaluation = self.expected(candidate, blocks)
        needed = evaluation * (1 + self._refits * refit_share(candidate, blocks))
        if _is_pretrained(candidate) and self.is_timed:
            is_within_limit = PRETRAINED_SLACK * evaluation <= self.limit
            refit = evaluation * refit_share(candidate, blocks)
            return is_within_limit and needed + refit <= min(self._pretrained_left, share * self.left)
        return needed + loading <= share * self.left

    def pretrained_folds(self, individuals: Sequence[Individual]) -> float:
        """On how many folds these pretrained individuals can all be scored, and then refitted."""
        seconds = [self._forecast_seconds(each) for each in individuals]
        in_all, at_once = self._pretrained_left / sum(seconds), self.limit / PRETRAINED_SLACK / max(seconds)
        return min(PLANNED_SHARE * in_all - UNBATCHED, PLANNED_SHARE * at_once)

    def observe(self, candidate: Candidate, blocks: Sequence[Block], seconds: float) -> None:
        measured = self._measured[_kind(candidate)]
        measured[0] += seconds
        measured[1] += self._nominal(candidate, blocks)
        self._loaded.update(candidate.modules)
        self._pretrained_left -= seconds * _is_pretrained(candidate)

    def _is_loaded(self, module: str) -> bool:
        return module in self._loaded or self.has_loaded(module)

    def _nominal(self, candidate: Candidate, blocks: Sequence[Block]) -> float:
        """Seconds, before any were measured. A pretrained model pays for each forecast, and the others for each fit."""
        if _is_pretrained(candidate):
            return self._forecast_seconds(candidate.individual) * sum(len(block.stops) for block in blocks)
        return MODELS.get(candidate.individual.model, OwnLearner).cost * len(blocks)


def refit_share(candidate: Candidate, blocks: Sequence[Block]) -> float:
    """What one refit costs, as a share of the evaluation on these blocks."""
    return UNBATCHED / sum(len(block.stops) for block in blocks) if _is_pretrained(candidate) else 1 / len(blocks)


def _is_pretrained(candidate: Candidate) -> bool:
    return candidate.individual.model == pretrained.NAME


def _kind(candidate: Candidate) -> tuple[object, ...]:
    if _is_pretrained(candidate):
        return (pretrained.NAME,)
    individual = candidate.individual
    is_whole = candidate.scheme.decomposition == "none"
    return individual.model, individual.strategy, is_whole, "tsfresh" in candidate.modules
