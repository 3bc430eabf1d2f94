"""What a time budget leaves for the search, and what a candidate is likely to cost."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from tspo.combining.weights import MAX_CHALLENGERS, MAX_SEEDS
from tspo.evaluation.folds import Block
from tspo.evaluation.tasks import Candidate, candidates_of
from tspo.executors.clock import Clock
from tspo.models import pretrained
from tspo.models.learners import OwnLearner
from tspo.models.registry import MODELS, learns_across
from tspo.preparation.workbench import HISTORY
from tspo.recipe import Individual, Recipe

# Importing these libraries takes this many seconds. pyts compiles its kernel in every process.
LOAD_SECONDS = {"pyts.decomposition": 5.0, "tsfresh": 1.5, "pmdarima": 0.7}
# No candidate starts that is expected to take more than this share of the time left...
MAX_SHARE_OF_LEFT = 0.25
# ...and one that takes this share of the whole allowance, and some seconds at least, is killed.
KILL_SHARE = 0.25
KILL_AFTER_SECONDS = 3.0
# The pretrained models get this share of the allowance at most, for one series and for many, so that the other seeds
# have their turn. Where those are slow they get less, down to the second share.
PRETRAINED_SHARE = {False: 0.5, True: 0.65}
LEAST_PRETRAINED_SHARE = 0.4
# Their final forecasts come first, and get this share of the allowance at most.
FINAL_SHARE = {False: 0.3, True: 0.5}
# Some of that is left unplanned, because its speed was measured only once.
PLANNED_SHARE = 0.9
# One of its seeds may need most of that, so a search with it kills only at this share.
PRETRAINED_KILL_SHARE = 0.45
# It starts only if it could take this many times as long and not be killed: a new worker needs seconds to load it.
PRETRAINED_SLACK = 1.4
# A forecast alone takes it this many times as long as one in a batch.
UNBATCHED = 1.5
# Preparing a series, and reading a model's weights, add this many seconds to a lone forecast.
CALL_SECONDS = 0.15
# A fit on more than the usual points takes longer, by their ratio to this power.
LONGER = 1.5
# A fit with one forecast takes this share of one with a pooled search's folds.
ONE_OF_FOLDS = 0.7
# A seed may take this share of the time left: it is worth more than a random candidate.
SEED_SHARE = 0.5
# With less time than this, tsfresh's import would cost more than its features bring.
TSFRESH_FROM_SECONDS = 40.0
# A refit sees more data than a fold's fit, and the machine may be busier by then. So its estimate gets this margin.
REFIT_MARGIN = 1.25
# The refits get at most this share of the time that was left after the last ones.
REFIT_SHARE = 0.65
# Forecasting a pooled search's folds of a series costs this many refits: for a pretrained recipe, and for any other.
FOLDS_IN_REFITS = {True: 3.0, False: 1.3}
# Choosing the ensemble takes some seconds, more where tasks are in flight, and a share of the allowance up to a limit.
WIND_DOWN_SECONDS = {False: 0.05, True: 0.3}
WIND_DOWN_SHARE = 0.03
WIND_DOWN_LIMIT = 10.0
# The answer for each series then takes the main process this long.
ANSWER_SECONDS = 0.003
# Fine-tuning gets this share of the allowance, unless that is more than the second share of what is left.
TUNING_SHARE = 0.35
LATEST_TUNING = 0.8
# Breeding features gets this share of the time left: if their learner leads the models of single series, and if not.
BREEDING_SHARE = {True: 0.9, False: 0.5}
# What was bred gets large fits if scoring and refitting those takes at most this share of the time left.
BRED_SHARE = 0.55


class OutOfTime(Exception):
    """The budget is spent, or the user has asked to stop."""


@dataclass(frozen=True)
class Workload:
    """What the cost of a search depends on, besides its candidates.

    A chosen candidate is refitted to this many `series` by `width` workers, of which `networks` can run a pretrained
    model. One forecast of that is expected to take `forecast_seconds`; read together, `crowd` are made for each that
    is scored. `other_seeds` is the time that the seeds without it are expected to take, and `preparation` that of one
    series' diagnosis, which the evaluations share.
    """

    series: int = 1
    width: int = 1
    networks: int = 0
    forecast_seconds: Callable[[Individual], float] = lambda _: 0.0
    crowd: float = 1.0
    other_seeds: float = 0.0
    preparation: float = 0.0
    has_loaded: Callable[[str], bool] = lambda _: False
    has_workers: bool = False


class Allowance:
    """A search's allowance: it must have its final answer when the clock shows `end` seconds left.

    `reserve` is the part of that which is set aside for the final refit.
    """

    def __init__(self, clock: Clock, end: float, time_limit: float, workload: Workload) -> None:
        self.clock, self._end, self._workload = clock, end + ANSWER_SECONDS * workload.series, workload
        self.reserve = 0.0
        self.seconds = self._after_refits = self.total_left
        kill_share = PRETRAINED_KILL_SHARE if workload.networks else KILL_SHARE
        self.limit = min(time_limit, max(kill_share * self.seconds, KILL_AFTER_SECONDS))
        spare = 1 - workload.other_seeds / max(self.seconds, 1e-9)
        share = min(max(spare, LEAST_PRETRAINED_SHARE), PRETRAINED_SHARE[workload.series > 1])
        self._pretrained_left = share * self.seconds * max(workload.networks, 1)
        self.finals_left = FINAL_SHARE[workload.series > 1] * self.seconds * max(workload.networks, 1)
        self._forecast_first: set[Candidate] = set()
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

    def set_aside(self, work: Mapping[Recipe, float], is_breeding: bool) -> None:
        """Reserve the time for the slowest of these refits that can join the ensemble. `work` has their seconds."""
        if not self.is_timed:
            return
        if not work:
            self._after_refits = self.total_left
        slowest = sorted(work, key=work.__getitem__)[-(MAX_CHALLENGERS if is_breeding else MAX_SEEDS) :]
        refits = min(self._wall_seconds({each: work[each] for each in slowest}), REFIT_SHARE * self._after_refits)
        wind_down = WIND_DOWN_SECONDS[self._workload.has_workers] + min(WIND_DOWN_SHARE * self.seconds, WIND_DOWN_LIMIT)
        self.reserve = refits + wind_down

    def affordable(self, work: Mapping[Recipe, float], on_folds: bool = False) -> list[Recipe]:
        """The recipes, in this order, whose refits fit into the time left; or whose forecasts `on_folds` do."""
        chosen: dict[Recipe, float] = {}
        for recipe, seconds in work.items():
            more = chosen | {
                recipe: seconds * FOLDS_IN_REFITS[pretrained.is_pretrained(recipe)] if on_folds else seconds
            }
            chosen = more if self._wall_seconds(more) <= self.total_left else chosen
        return list(chosen)

    def _wall_seconds(self, work: Mapping[Recipe, float]) -> float:
        """The workers share this work, but one series' refit is a single task."""
        load = self._workload
        widths = {each: max(load.networks, 1) if pretrained.is_pretrained(each) else load.width for each in work}
        longest = max((work[each] / min(widths[each], load.series) for each in work), default=0.0)
        return REFIT_MARGIN * max(sum(work[each] / widths[each] for each in work), longest)

    def tuning_seconds(self) -> float:
        seconds = TUNING_SHARE * self.seconds
        return seconds if self.is_timed and seconds <= LATEST_TUNING * self.left else 0.0

    def affords_bred(self, seconds: float) -> bool:
        return seconds <= BRED_SHARE * self.left

    def breeding_is_over(self, leads: bool, seconds: float) -> Callable[[], bool]:
        """Give a function that says when to stop breeding features, whose results will then need these seconds."""
        end = seconds + (1 - BREEDING_SHARE[leads]) * (self.left - seconds) if self.is_timed else 0.0
        return lambda: self.clock.interrupted or self.left <= end

    def affords_final(self, recipe: Recipe) -> bool:
        """The final forecasts were planned to fit. Only a machine that has since proved much slower must drop some."""
        most = min(max(self.finals_left, 0) + self.left / 4, self.left * self._workload.networks)
        return self.final_seconds(recipe) <= most

    def expected(self, candidate: Candidate, blocks: Sequence[Block]) -> float:
        """The seconds of an evaluation, going by what candidates of its kind have taken so far."""
        return self._slowness(candidate) * self._nominal(candidate, blocks)

    def _slowness(self, candidate: Candidate) -> float:
        seconds, nominal = self._measured[_kind(candidate)]
        return seconds / nominal if nominal else 1.0

    def _measure(self, candidate: Candidate, seconds: float, nominal: float) -> None:
        measured = self._measured[_kind(candidate)]
        measured[0] += seconds
        measured[1] += nominal

    def affords(self, candidate: Candidate, blocks: Sequence[Block], share: float = MAX_SHARE_OF_LEFT) -> bool:
        loading = sum(LOAD_SECONDS.get(module, 0.0) for module in candidate.modules if not self._is_loaded(module))
        evaluation = self.expected(candidate, blocks)
        work, is_pooled = self._workload, self._workload.series > 1
        refit = self.refit_seconds(candidate, blocks, evaluation)
        if _needs_network(candidate) and self.is_timed:
            # A pooled refit is paid from the reserve.
            own_turn = (evaluation if is_pooled else evaluation + refit) <= share * self.left
            fits_in = evaluation + refit <= self._pretrained_left and refit / work.networks <= self.total_left
            return PRETRAINED_SLACK * evaluation <= self.limit and own_turn and fits_in
        # Until its kind has been measured, the estimate for thousands of series says nothing.
        is_too_slow = is_pooled and self._measured[_kind(candidate)][1] and refit / work.width > self.total_left / 2
        return evaluation + loading <= share * self.left and not is_too_slow

    def refit_seconds(self, candidate: Candidate, blocks: Sequence[Block], seconds: float) -> float:
        """The work of its refit to all series, given the `seconds` of its evaluation on these blocks."""
        work = self._workload
        if candidate in self._forecast_first:
            return 0.0
        if _needs_network(candidate):
            each = seconds / sum(len(block.stops) for block in blocks) / self._crowd(candidate.individual)
            return (each + work.preparation) * work.series if work.series > 1 else each * UNBATCHED
        if learns_across(candidate.individual.model):
            return seconds * work.width + work.preparation * work.series
        return (seconds / len(blocks) * (ONE_OF_FOLDS if work.series > 1 else 1) + work.preparation) * work.series

    def final_seconds(self, recipe: Recipe) -> float:
        """The work that a pretrained recipe's final forecasts of all series are expected to take."""
        work, candidates = self._workload, filter(_needs_network, candidates_of(recipe))
        each = sum(self._slowness(it) * self._forecast_seconds(it.individual) for it in candidates)
        return (each + work.preparation) * work.series if work.series > 1 else each + CALL_SECONDS

    def observe_finals(self, recipes: Sequence[Recipe], seconds: float) -> None:
        """These recipes' final forecasts have been made, with these seconds of work in all."""
        ratio = seconds / sum(map(self.final_seconds, recipes))
        for candidate in [each for recipe in recipes for each in candidates_of(recipe) if _needs_network(each)]:
            nominal = self._forecast_seconds(candidate.individual) * self._workload.series
            self._measure(candidate, ratio * self._slowness(candidate) * nominal, nominal)
            self._forecast_first.add(candidate)
        self.finals_left -= seconds
        self._pretrained_left -= seconds

    def pretrained_folds(self, scored: Sequence[Recipe], everyone: Sequence[Recipe]) -> float:
        """On how many folds the `scored` pretrained recipes have time, after the final forecasts of `everyone`."""
        individuals = [each for recipe in scored for each in recipe.individuals if each.model == pretrained.NAME]
        seconds = list(map(self._forecast_seconds, individuals))
        left = self._pretrained_left - sum(map(self.final_seconds, everyone))
        return PLANNED_SHARE * min(left / sum(seconds), self.limit / PRETRAINED_SLACK / max(seconds))

    def observe(self, candidate: Candidate, blocks: Sequence[Block], seconds: float) -> None:
        self._measure(candidate, seconds, self._nominal(candidate, blocks))
        self._loaded.update(candidate.modules)
        if _needs_network(candidate):
            self._pretrained_left -= seconds
            if self._workload.series > 1:
                self._pretrained_left -= self.refit_seconds(candidate, blocks, seconds)

    def _crowd(self, individual: Individual) -> float:
        return self._workload.crowd if pretrained.is_together(individual) else 1.0

    def _forecast_seconds(self, individual: Individual) -> float:
        return self._workload.forecast_seconds(individual) * self._crowd(individual)

    def _is_loaded(self, module: str) -> bool:
        return module in self._loaded or self._workload.has_loaded(module)

    def _nominal(self, candidate: Candidate, blocks: Sequence[Block]) -> float:
        """The seconds to expect unmeasured. A pretrained model pays for each forecast, and the others for each fit."""
        if _needs_network(candidate):
            return self._forecast_seconds(candidate.individual) * sum(len(block.stops) for block in blocks)
        points = min(candidate.scheme.points, blocks[0].stops[0])
        return nominal_seconds(candidate.individual.model) * len(blocks) * max(points / HISTORY, 1) ** LONGER


def nominal_seconds(model: str) -> float:
    """Give the usual time of one fit, as the model states it."""
    return MODELS.get(model, OwnLearner).cost


def _needs_network(candidate: Candidate) -> bool:
    return candidate.individual.model == pretrained.NAME


def _kind(candidate: Candidate) -> tuple[object, ...]:
    if _needs_network(candidate):
        return pretrained.NAME, pretrained.checkpoint_of(candidate.individual)
    individual = candidate.individual
    is_whole = candidate.scheme.decomposition == "none"
    return individual.model, individual.strategy, is_whole, candidate.scheme.points, "tsfresh" in candidate.modules
