"""Cutting one search to its share of the time: how many folds it has, or how many of the pooled series."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from telescope_core.arrays import Floats
from tspo.evaluation.folds import MIN_FOLDS, CommonFolds, suited_folds, validation_horizon
from tspo.evaluation.metrics import Metric
from tspo.evolution.problem import Problem, define_problem
from tspo.evolution.space.definition import Space
from tspo.evolution.space.pretrained import Network
from tspo.pipeline.fitting import quietly
from tspo.pipeline.models.pretrained import NAME, patches
from tspo.pipeline.plan import Plan
from tspo.pipeline.preparation import HISTORY, is_intermittent
from tspo.pipeline.recipe import Individual
from tspo.pretrained.loading import MODULE
from tspo.pretrained.network import DECILES
from tspo.run.search.allowance import Allowance, Workload
from tspo.run.search.context import SearchContext

# The seeds cost about this many times Telescope on a full set of folds. With less time there are fewer folds.
SEEDS_IN_TELESCOPES = 12.0
# On the few folds that a pretrained model leaves them, with their refits, they cost this many.
FEW_FOLDS_IN_TELESCOPES = 6.0
# A pooled search is scored on as many series as hold these points, within these limits; on fewer if time is short.
POOLED_POINTS = 30_000
POOLED_SAMPLE = (24, 100)
FEWEST_POOLED = 4
PREPARATION_IN_TELESCOPES = 0.12
# Under a budget the folds are cut to what the pretrained seeds can afford, down to this many. Then seeds are skipped.
FEWEST_FOLDS = 4
# A budget that pays for the seeds this many times over starts to buy more evidence: more folds with more fits, or more
# pooled series, up to this many times the usual. The pretrained seeds take less of their share for such folds.
AMPLE_EASE = 6.0
MOST_GROWTH = 3.0
AMPLE_PRETRAINED_SHARE = 0.35
FOLDS_OF_A_FIT = 16


@dataclass(frozen=True)
class Sizing:
    """For the search of the series that have these `plans` of Telescope's, which took about `telescope_seconds` each.

    With `common` folds it is pooled.
    """

    context: SearchContext
    plans: dict[int, Plan]
    telescope_seconds: float
    common: CommonFolds | None = None

    def allowance(self, problem: Problem) -> Allowance:
        context, network, executor = self.context, self.context.setup.network, self.context.executor
        workload = Workload(len(self.plans), executor.width, has_loaded=executor.has_loaded)
        if self.common is not None:
            workload = replace(workload, preparation=PREPARATION_IN_TELESCOPES * self.telescope_seconds)
        if network is not None:
            scored = set(problem.scorer.series.tolist())
            read = {each for index in scored for each in context.job.panel.group_of(index)}
            workload = replace(
                workload,
                networks=executor.room_for(MODULE),
                forecast_seconds=forecast_seconds(network, problem),
                crowd=len(read) / len(scored),
                other_seeds=FEW_FOLDS_IN_TELESCOPES * self.telescope_seconds * len(scored) / executor.width,
            )
        return Allowance(context.clock, context.end, problem.genes.space.settings.time_limit, workload)

    def problem(self) -> Problem | None:
        """Each decision goes into the journal."""
        context, plans, group = self.context, self.plans, list(self.plans)
        job, space = context.job, context.setup.settings.space
        # How many times over the allowance would pay for the seeds.
        seconds = (context.clock.left - context.end) * context.executor.width
        ease = seconds / (SEEDS_IN_TELESCOPES * self.telescope_seconds + 1e-9)
        if self.common is not None:
            sample = self._sample(list(self.common.blocks), ease)
            with quietly():
                scoring = {
                    each: replace(plans[each], marks=job.bench(each).marks(plans[each].scheme)) for each in sample
                }
            return define_problem(job, scoring, space, self._metric(scoring), self.common) if sample else None
        metric = self._metric(plans)
        if space.validation.folds or space.validation.kind != "rolling":
            return define_problem(job, plans, space, metric)
        length = len(job.series[group[0]])
        horizon = validation_horizon(length, plans[group[0]].horizon)
        usual, suited = suited_folds(length, horizon), suited_folds(length, horizon, _growth(ease))
        folds = self._decide("folds", min(max(int(suited * min(ease / 2, 1)), MIN_FOLDS), suited))
        problem = define_problem(job, plans, _with_folds(space, folds), metric)
        if problem is None or context.setup.network is None:
            return problem
        fewer = self._decide("pretrained-folds", affordable_folds(problem, self.allowance(problem), usual))
        if fewer >= len(problem.scorer.rows):
            return problem
        return define_problem(job, plans, _with_folds(space, fewer), metric)

    def _sample(self, usable: list[int], ease: float) -> list[int]:
        """The series that score a pooled search: of one group, if a pretrained model is to read them together."""
        job = self.context.job
        order = np.random.default_rng(job.seed).permutation(usable).tolist()
        if self.context.setup.network is not None and order:
            groups = defaultdict(list)
            for index in order:
                groups[job.panel.group_of(index)[0]].append(index)
            ranked = sorted(groups.values(), key=len, reverse=True)
            order = [each for group in ranked for each in group][: max(len(ranked[0]), POOLED_SAMPLE[0])]
        most = np.clip(POOLED_POINTS / np.median([len(job.series[each]) for each in order] or [1]), *POOLED_SAMPLE)
        size = np.clip(ease / 2, FEWEST_POOLED, most * _growth(ease / most))
        return sorted(order[: self._decide("sample", int(size))])

    def _decide(self, what: str, choice: int) -> int:
        return self.context.journal.decide(f"decision/{self.context.label}/{what}", choice)

    def _scored_values(self, index: int, plan: Plan) -> Floats:
        """The zeros before a launch, or of a closed shop, do not make it intermittent."""
        series = self.context.job.series[index]
        return series.values[~plan.marks.unscored(series, plan.inputs)]

    def _metric(self, group: dict[int, Plan]) -> Metric:
        settings = self.context.setup.settings
        intermittent = sum(is_intermittent(self._scored_values(*each)) for each in group.items())
        if settings.metric is None and 2 * intermittent > len(group):
            self.context.progress.notice(
                "A series of mostly zeros is validated by RMSE, because absolute errors favour forecasting zero. "
                "--metric overrides that."
            )
            return Metric("rmse", is_scaled=len(group) > 1)
        return settings.metric_for(settings.space.settings.metric)


def _growth(ease: float) -> float:
    """A search without a budget does not grow: it would not know where to stop."""
    return min(max(ease / AMPLE_EASE, 1), MOST_GROWTH) if math.isfinite(ease) else 1.0


def _with_folds(space: Space, folds: int) -> Space:
    refits = space.validation.refits and max(space.validation.refits, folds // FOLDS_OF_A_FIT)
    return replace(space, validation=replace(space.validation, folds=folds, refits=refits))


def affordable_folds(problem: Problem, allowance: Allowance, usual: int) -> int:
    """All seeds are compared on the same folds, so the dearest ones set their number."""
    seeds, folds = problem.seeds(problem.genes.space.seeds), len(problem.scorer.rows)
    individuals = [each for seed in seeds if not seed.is_late for each in seed.recipe.individuals if each.model == NAME]
    if not individuals or not allowance.is_timed:
        return folds
    if max(allowance.pretrained_folds([each]) for each in individuals) < FEWEST_FOLDS:
        # They will all be skipped, and the other seeds need not go without folds.
        return folds
    most = allowance.pretrained_folds(individuals)
    return min(int(max(min(most, usual), AMPLE_PRETRAINED_SHARE * most, FEWEST_FOLDS)), folds)


def forecast_seconds(network: Network, problem: Problem) -> Callable[[Individual], float]:
    shape = replace(problem.genes.shape, length=min(problem.length, HISTORY, network.traits.context))
    horizon, one_pass = problem.scorer.horizon, network.traits.horizon
    # Beyond one pass, the library continues the series along each of its deciles.
    passes = 1 + len(DECILES) * (math.ceil(horizon / one_pass) - 1)
    return lambda individual: network.patch_seconds * passes * patches(individual, shape, min(horizon, one_pass))
