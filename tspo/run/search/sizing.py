"""Cutting one search to its share of the time: how many folds it has, or how many of the pooled series."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tspo.evaluation.folds import MIN_FOLDS, suited_folds, validation_horizon
from tspo.evaluation.metrics import Metric
from tspo.evolution.problem import Problem, define_problem
from tspo.evolution.space.definition import Space
from tspo.evolution.space.pretrained import Network
from tspo.pipeline.models.pretrained import NAME, patches
from tspo.pipeline.plan import Plan
from tspo.pipeline.preparation import HISTORY, is_intermittent
from tspo.pipeline.recipe import Individual
from tspo.pretrained.loading import MODULE
from tspo.pretrained.network import DECILES
from tspo.run.search.allowance import Allowance
from tspo.run.search.context import SearchContext

# The seeds cost about this many times Telescope on a full set of folds. With less time there are fewer folds.
SEEDS_IN_TELESCOPES = 12.0
# On the few folds that a pretrained model leaves them, with their refits, they cost this many.
FEW_FOLDS_IN_TELESCOPES = 6.0
POOLED_SAMPLE = 24
# Under a budget the folds are cut to what the pretrained seeds can afford, down to this many. Then seeds are skipped.
FEWEST_FOLDS = 4


@dataclass(frozen=True)
class Sizing:
    """For the search of the series in `group`, on the first of which Telescope took `telescope_seconds`."""

    context: SearchContext
    group: list[int]
    telescope_seconds: float

    def allowance(self, problem: Problem) -> Allowance:
        context, network, executor = self.context, self.context.setup.network, self.context.executor
        limits = context.clock, context.end, problem.genes.space.settings.time_limit, len(self.group) - 1
        if network is None:
            allowance = Allowance(*limits)
        else:
            others = FEW_FOLDS_IN_TELESCOPES * self.telescope_seconds / executor.width
            allowance = Allowance(*limits, forecast_seconds(network, problem), executor.room_for(MODULE), others)
        allowance.has_loaded = executor.has_loaded
        return allowance

    def problem(self, plan: Plan) -> Problem | None:
        """`plan` is Telescope's for the first series. Each decision goes into the journal."""
        context, group = self.context, self.group
        job, space = context.job, context.setup.settings.space
        # How many times over the allowance would pay for the seeds.
        seconds = (context.clock.left - context.end) * context.executor.width
        ease = seconds / (SEEDS_IN_TELESCOPES * self.telescope_seconds + 1e-9)
        if len(group) > 1:
            size = self._decide("sample", int(np.clip(ease / 4, 4, POOLED_SAMPLE)))
            sample = sorted(np.random.default_rng(job.seed).permutation(group)[:size].tolist())
            return define_problem(job, sample, plan, space, self._metric(sample))
        metric = self._metric(group)
        if space.validation.folds or space.validation.kind != "rolling":
            return define_problem(job, group, plan, space, metric)
        length = len(job.series[group[0]])
        suited = suited_folds(length, validation_horizon(length, plan.horizon))
        folds = self._decide("folds", min(max(int(suited * min(ease / 2, 1)), MIN_FOLDS), suited))
        problem = define_problem(job, group, plan, _with_folds(space, folds), metric)
        if problem is None or context.setup.network is None:
            return problem
        fewer = self._decide("pretrained-folds", affordable_folds(problem, self.allowance(problem)))
        if fewer >= len(problem.scorer.rows):
            return problem
        return define_problem(job, group, plan, _with_folds(space, fewer), metric)

    def _decide(self, what: str, choice: int) -> int:
        return self.context.journal.decide(f"decision/{self.context.label}/{what}", choice)

    def _metric(self, group: list[int]) -> Metric:
        settings = self.context.setup.settings
        intermittent = sum(is_intermittent(self.context.job.series[each].values) for each in group)
        if settings.metric is None and 2 * intermittent > len(group):
            self.context.progress.notice(
                "A series of mostly zeros is validated by RMSE, because absolute errors favour forecasting zero. "
                "--metric overrides that."
            )
            return Metric("rmse")
        return settings.metric_for(settings.space.settings.metric)


def _with_folds(space: Space, folds: int) -> Space:
    return replace(space, validation=replace(space.validation, folds=folds))


def affordable_folds(problem: Problem, allowance: Allowance) -> int:
    """All seeds are compared on the same folds, so the dearest ones set their number."""
    seeds, folds = problem.seeds(problem.genes.space.seeds), len(problem.scorer.rows)
    individuals = [each for seed in seeds for each in seed.recipe.individuals if each.model == NAME]
    if not individuals or not allowance.is_timed:
        return folds
    if max(allowance.pretrained_folds([each]) for each in individuals) < FEWEST_FOLDS:
        # They will all be skipped, and the other seeds need not go without folds.
        return folds
    return min(max(int(allowance.pretrained_folds(individuals)), FEWEST_FOLDS), folds)


def forecast_seconds(network: Network, problem: Problem) -> Callable[[Individual], float]:
    shape = replace(problem.genes.shape, length=min(problem.length, HISTORY, network.traits.context))
    horizon, one_pass = problem.scorer.horizon, network.traits.horizon
    # Beyond one pass, the library continues the series along each of its deciles.
    passes = 1 + len(DECILES) * (math.ceil(horizon / one_pass) - 1)
    return lambda individual: network.patch_seconds * passes * patches(individual, shape, min(horizon, one_pass))
