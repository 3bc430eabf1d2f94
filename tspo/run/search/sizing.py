"""Cutting one search to its share of the time: how many folds it has, or how many of the pooled series."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from telescope_core.arrays import Floats
from tspo.evaluation.folds import MIN_FOLDS, CommonFolds, suited_folds, validation_horizon
from tspo.evaluation.metrics import Metric
from tspo.evolution.problem import Problem, define_problem
from tspo.evolution.space.definition import Seed, Space
from tspo.evolution.space.pretrained import network_of
from tspo.pipeline.fitting import quietly
from tspo.pipeline.models.pretrained import NAME, cheaper, checkpoints_of, is_pretrained, patches
from tspo.pipeline.plan import Plan
from tspo.pipeline.preparation import HISTORY, is_intermittent
from tspo.pipeline.recipe import Individual, digest
from tspo.pretrained.families.base import TORCH
from tspo.run.search.allowance import Allowance, Workload
from tspo.run.search.context import SearchContext
from tspo.series import TimeSeries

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
        context, executor = self.context, self.context.executor
        workload = Workload(len(self.plans), executor.width, has_loaded=executor.has_loaded)
        if self.common is not None:
            workload = replace(workload, preparation=PREPARATION_IN_TELESCOPES * self.telescope_seconds)
        if context.setup.networks:
            scored = set(problem.scorer.series.tolist())
            read = {each for index in scored for each in context.job.panel.group_of(index)}
            workload = replace(
                workload,
                networks=executor.room_for(TORCH),
                forecast_seconds=forecast_seconds(problem, own_share([context.job.series[each] for each in read])),
                crowd=len(read) / len(scored),
                other_seeds=FEW_FOLDS_IN_TELESCOPES * self.telescope_seconds * len(scored) / executor.width,
            )
        return Allowance(context.clock, context.end, problem.genes.space.settings.time_limit, workload)

    def problem(self) -> Problem | None:
        """Each decision goes into the journal."""
        context, plans, group = self.context, self.plans, list(self.plans)
        job, space, networks = context.job, context.setup.settings.space, context.setup.networks
        # How many times over the allowance would pay for the seeds.
        seconds = (context.clock.left - context.end) * context.executor.width
        ease = seconds / (SEEDS_IN_TELESCOPES * self.telescope_seconds + 1e-9)
        if self.common is not None:
            sample = self._sample(list(self.common.blocks), ease)
            with quietly():
                scoring = {
                    each: replace(plans[each], marks=job.bench(each).marks(plans[each].scheme)) for each in sample
                }
            return define_problem(job, scoring, space, self._metric(scoring), self.common, networks) if sample else None
        metric = self._metric(plans)
        if space.validation.folds or space.validation.kind != "rolling":
            return define_problem(job, plans, space, metric, networks=networks)
        length = len(job.series[group[0]])
        horizon = validation_horizon(length, plans[group[0]].horizon)
        usual, suited = suited_folds(length, horizon), suited_folds(length, horizon, _growth(ease))
        folds = self._decide("folds", min(max(int(suited * min(ease / 2, 1)), MIN_FOLDS), suited))
        problem = define_problem(job, plans, _with_folds(space, folds), metric, networks=networks)
        if problem is None or not networks:
            return problem
        fewer = self._decide("pretrained-folds", affordable_folds(problem, self.allowance(problem), usual))
        if fewer >= len(problem.scorer.rows):
            return problem
        return define_problem(job, plans, _with_folds(space, fewer), metric, networks=networks)

    def seeds(self, problem: Problem, allowance: Allowance) -> list[Seed]:
        """The seeds that suit the problem, with as many pretrained ones as have time for their final forecasts."""
        seeds = problem.seeds([*problem.genes.space.seeds, *self.context.setup.settings.warm_seeds])
        wanted = list(filter(is_forecast_first, seeds))
        if not wanted or not allowance.is_timed:
            return seeds
        forms = {seed: list(cheaper(seed.recipe, problem.length)) for seed in wanted}
        costs = {seed: list(map(allowance.final_seconds, recipes)) for seed, recipes in forms.items()}
        steps = {digest(seed.recipe.to_plain()): step for seed, step in fitting(costs, allowance.finals_left).items()}
        steps = self.context.journal.decide(f"decision/{self.context.label}/contexts", steps)
        chosen = {}
        for seed in seeds:
            if seed not in forms:
                chosen[seed.recipe] = seed
            elif (step := steps.get(digest(seed.recipe.to_plain()))) is not None:
                chosen[forms[seed][step]] = replace(seed, recipe=forms[seed][step])
        return list(chosen.values())

    def _sample(self, usable: list[int], ease: float) -> list[int]:
        """The series that score a pooled search: of one group, if a pretrained model is to read them together."""
        job = self.context.job
        order = np.random.default_rng(job.seed).permutation(usable).tolist()
        if self.context.setup.networks and order:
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


def is_forecast_first(seed: Seed) -> bool:
    """Whether its final forecast is made before any fold is, under a budget."""
    return is_pretrained(seed.recipe) and seed.weight > 0 and not seed.is_late


def fitting(costs: Mapping[Seed, Sequence[float]], seconds: float) -> dict[Seed, int]:
    """The pretrained seeds that fit into these seconds, each with the index of its form. `costs` has those of each.

    The weightiest seed of each model comes first, and gets a cheaper form if need be: a shorter context is better than
    no model. These share the time by their weights. The other seeds get what is left, and only in their full form.
    """
    ranked = sorted(costs, key=lambda seed: -seed.weight)
    firsts = {frozenset(checkpoints_of(seed.recipe)): seed for seed in reversed(ranked)}.values()
    waiting, chosen = sum(seed.weight for seed in firsts), {}
    for seed in sorted(ranked, key=lambda each: each not in firsts):
        step = 0
        if seed in firsts:
            most, waiting = seconds * seed.weight / waiting, waiting - seed.weight
            step = next((at for at, cost in enumerate(costs[seed]) if cost <= most), len(costs[seed]) - 1)
        if costs[seed][step] <= seconds:
            chosen[seed], seconds = step, seconds - costs[seed][step]
    return chosen


def own_share(series: Sequence[TimeSeries]) -> float:
    """The share of these series' covariates that differ from each other."""
    columns = [each.values[-HISTORY:].tobytes() for one in series for each in one.covariates]
    return len(set(columns)) / len(columns) if columns else 1.0


def forecast_seconds(problem: Problem, own: float) -> Callable[[Individual], float]:
    """A function that gives the seconds of one forecast by a pretrained individual."""
    shape = replace(problem.genes.shape, length=min(problem.length, HISTORY))

    def seconds(individual: Individual) -> float:
        network = network_of(individual, problem.genes.networks) or problem.genes.networks[0]
        return network.patch_seconds * patches(individual, network.traits, shape, problem.scorer.horizon, own)

    return seconds
