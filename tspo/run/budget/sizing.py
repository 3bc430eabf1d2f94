"""Cutting one search to its share of the time: how many folds it has, or how many of the pooled series."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tspo.evaluation.folds import MIN_FOLDS, POOLED_FOLDS, CommonFolds, suited_folds, validation_horizon
from tspo.evaluation.metrics import Metric
from tspo.evolution.problem import Problem, define_problem
from tspo.evolution.space.definition import Seed, Space
from tspo.evolution.space.pretrained import network_of
from tspo.forecasting.forecaster import annotated
from tspo.forecasting.plan import Plan
from tspo.models.pretrained import cheaper, checkpoints_of, context_of, is_pretrained, model_name, patches
from tspo.preparation.workbench import HISTORY
from tspo.pretrained.families.base import TORCH
from tspo.recipe import Individual, Recipe, digest
from tspo.run.budget.allowance import Allowance, Workload
from tspo.run.context import SearchContext
from tspo.series import TimeSeries

# The seeds cost about this many times Telescope on a full set of folds. With less time there are fewer folds.
SEEDS_IN_TELESCOPES = 12.0
# On the few folds that a pretrained model leaves them, with their refits, they cost this many.
FEW_FOLDS_IN_TELESCOPES = 6.0
# A pooled search is scored on as many series as hold these points, within these limits; on fewer if time is short.
POOLED_POINTS = 30_000
POOLED_SAMPLE = (24, 100)
FEWEST_POOLED = 4
# A series' diagnosis takes this share of Telescope's time.
PREPARATION_IN_TELESCOPES = 0.12
# Under a budget the folds are cut to what the pretrained seeds can afford, down to this many, and a pooled search's
# sample down to this many series. Then seeds go unscored. More of either gained under 1% on our tuning data.
FEWEST_FOLDS = 4
FEWEST_SERIES = 8
# Down to this context, a pretrained model loses less by reading less than the ensemble does by losing a seed.
FAIR_CONTEXT = 512
# A budget that pays for the seeds this many times over starts to buy more evidence: more folds with more fits, or more
# pooled series, up to this many times the usual. The pretrained seeds take less of their share for such folds.
AMPLE_EASE = 6.0
MOST_GROWTH = 3.0
AMPLE_PRETRAINED_SHARE = 0.35
FOLDS_OF_A_FIT = 16


@dataclass(frozen=True)
class Sizing:
    """It sizes the search of the series with these `plans` of Telescope's, which took about `telescope_seconds` each.

    With `common` folds it is pooled.
    """

    context: SearchContext
    plans: dict[int, Plan]
    telescope_seconds: float
    common: CommonFolds | None = None

    def allowance(self, problem: Problem) -> Allowance:
        context, executor = self.context, self.context.executor
        workload = Workload(
            len(self.plans), executor.width, has_loaded=executor.has_loaded, has_workers=executor.has_workers
        )
        if self.common is not None:
            workload = replace(workload, preparation=PREPARATION_IN_TELESCOPES * self.telescope_seconds)
        if context.setup.networks:
            scored = set(problem.scorer.series.tolist())
            group = [context.job.series[each] for each in context.job.panel.group_of(min(scored))]
            workload = replace(
                workload,
                networks=executor.room_for(TORCH),
                forecast_seconds=forecast_seconds(problem, own_share(group)),
                # A series that is searched alone is still read together with all of its group.
                crowd=len(group) if self.common is None else 1,
                other_seeds=FEW_FOLDS_IN_TELESCOPES * self.telescope_seconds * len(scored) / executor.width,
            )
        return Allowance(context.clock, context.end, problem.genes.space.settings.time_limit, workload)

    def fitted(self) -> tuple[Problem, list[Seed]] | None:
        """The problem and its seeds, cut to the time. It is None if no fold can be scored.

        Each decision goes into the journal.
        """
        seconds = (self.context.clock.left - self.context.end) * self.context.executor.width
        # The ease says how many times over the allowance would pay for the seeds.
        ease = seconds / (SEEDS_IN_TELESCOPES * self.telescope_seconds + 1e-9)
        return self._alone(ease) if self.common is None else self._pooled(self.common, ease)

    def _alone(self, ease: float) -> tuple[Problem, list[Seed]] | None:
        (index,), space, metric = self.plans, self.context.setup.settings.space, self._metric(self.plans)

        def problem_in(space: Space) -> Problem | None:
            return define_problem(self.context.job, self.plans, space, metric, None, self.context.setup.networks)

        if space.validation.folds or space.validation.kind != "rolling":
            problem = problem_in(space)
            return None if problem is None else (problem, self._seeds(problem))
        length = len(self.context.job.series[index])
        horizon = validation_horizon(length, self.plans[index].horizon)
        usual, suited = suited_folds(length, horizon), suited_folds(length, horizon, _growth(ease))
        folds = self._decide("folds", min(max(int(suited * min(ease / 2, 1)), MIN_FOLDS), suited))
        if (problem := problem_in(_with_folds(space, folds))) is None:
            return None
        seeds = self._seeds(problem)
        if self.context.setup.networks:
            fewer = self._decide("pretrained-folds", self._affordable_folds(problem, seeds, usual, FEWEST_FOLDS))
            if fewer < len(problem.scorer.rows):
                problem = problem_in(_with_folds(space, fewer)) or problem
        return problem, seeds

    def _pooled(self, common: CommonFolds, ease: float) -> tuple[Problem, list[Seed]] | None:
        job, setup, sample = self.context.job, self.context.setup, self._sample(list(common.blocks), ease)
        scoring = {index: annotated(self.plans[index], job.bench(index)) for index in sorted(sample)}
        metric = self._metric(scoring)

        def problem_on(indexes: list[int], folds: CommonFolds) -> Problem | None:
            plans = {index: scoring[index] for index in sorted(indexes)}
            return define_problem(job, plans, setup.settings.space, metric, folds, setup.networks)

        if not sample or (problem := problem_on(sample, common)) is None:
            return None
        seeds = self._seeds(problem)
        if setup.networks:
            folds = self._affordable_folds(
                problem, seeds, len(problem.scorer.rows), min(FEWEST_SERIES, len(sample)) * POOLED_FOLDS
            )
            threes, series = self._decide("pretrained-sample", folds // POOLED_FOLDS), len(problem.scorer.blocks)
            if threes * POOLED_FOLDS < len(problem.scorer.rows):
                # Each series gives up its earlier folds before any is left out.
                fewer = common.latest(POOLED_FOLDS * max(threes // series, 1))
                problem = problem_on(sample[:threes] if threes < series else sample, fewer) or problem
        return problem, seeds

    def _affordable_folds(self, problem: Problem, seeds: Sequence[Seed], usual: int, fewest: int) -> int:
        """All seeds are compared on the same folds, so the pretrained ones, which are slowest, set their number."""
        allowance, folds = self.allowance(problem), len(problem.scorer.rows)
        recipes = [seed.recipe for seed in seeds if is_forecast_first(seed)]
        if not recipes or not allowance.is_timed:
            return folds
        if max(allowance.pretrained_folds([each], recipes) for each in recipes) < fewest:
            # None of them will be scored, and the other seeds need not go without folds.
            return folds
        most = allowance.pretrained_folds(recipes, recipes)
        return min(int(max(min(most, usual), AMPLE_PRETRAINED_SHARE * most, fewest)), folds)

    def _seeds(self, problem: Problem) -> list[Seed]:
        """The seeds that suit the problem, with as many pretrained ones as have time for their final forecasts."""
        seeds = problem.seeds([*problem.genes.space.seeds, *self.context.setup.settings.warm_seeds])
        wanted, allowance = list(filter(is_forecast_first, seeds)), self.allowance(problem)
        if not wanted or not allowance.is_timed:
            return seeds
        forms = {seed: list(cheaper(seed.recipe, problem.length)) for seed in wanted}
        fitted = fitting(forms, allowance.final_seconds, allowance.finals_left)
        steps = {digest(seed.recipe.to_plain()): step for seed, step in fitted.items()}
        steps = self.context.journal.decide(f"decision/{self.context.label}/contexts", steps)
        chosen = {}
        for seed in seeds:
            if seed not in forms:
                chosen[seed.recipe] = seed
            elif (step := steps.get(digest(seed.recipe.to_plain()))) is not None:
                chosen[forms[seed][step]] = replace(seed, recipe=forms[seed][step])
            else:
                self.context.tally.skipped.update(model_name(each.name) for each in checkpoints_of(seed.recipe))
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
        return order[: self._decide("sample", int(size))]

    def _decide(self, what: str, choice: int) -> int:
        return self.context.journal.decide(f"decision/{self.context.label}/{what}", choice)

    def _metric(self, plans: dict[int, Plan]) -> Metric:
        values = [plan.usual_values(self.context.job.series[index]) for index, plan in plans.items()]
        return self.context.setup.settings.metric_for(values, self.context.progress.notice)


def _growth(ease: float) -> float:
    """A search without a budget does not grow: it would not know where to stop."""
    return min(max(ease / AMPLE_EASE, 1), MOST_GROWTH) if math.isfinite(ease) else 1.0


def _with_folds(space: Space, folds: int) -> Space:
    refits = space.validation.refits and max(space.validation.refits, folds // FOLDS_OF_A_FIT)
    return replace(space, validation=replace(space.validation, folds=folds, refits=refits))


def is_forecast_first(seed: Seed) -> bool:
    """Whether its final forecast is made before any fold is, under a budget."""
    return is_pretrained(seed.recipe) and seed.weight > 0 and not seed.is_late


def fitting(forms: Mapping[Seed, Sequence[Recipe]], cost: Callable[[Recipe], float], seconds: float) -> dict[Seed, int]:
    """The pretrained seeds that fit into these seconds, each with the index of one of its ever cheaper `forms`.

    First all contexts are shortened alike, as far as that does little harm. If that is not enough, only the weightiest
    seed of each model is cut further, because a shorter context is better than no model, and the others get the rest.
    """
    fair = {seed: max(sum(context_of(it) >= FAIR_CONTEXT for it in each) - 1, 0) for seed, each in forms.items()}
    for step in range(max(fair.values()) + 1):
        if sum(cost(each[min(step, fair[seed])]) for seed, each in forms.items()) <= seconds:
            return {seed: min(step, fair[seed]) for seed in forms}
    ranked = sorted(forms, key=lambda seed: -seed.weight)
    firsts = {frozenset(checkpoints_of(seed.recipe)): seed for seed in reversed(ranked)}.values()
    waiting, chosen = sum(seed.weight for seed in firsts), {}
    for seed in sorted(ranked, key=lambda each: each not in firsts):
        costs, step = list(map(cost, forms[seed])), fair[seed]
        if seed in firsts:
            # These seeds share the time by their weights.
            most, waiting = seconds * seed.weight / waiting, waiting - seed.weight
            while costs[step] > most and step + 1 < len(costs):
                step += 1
        if costs[step] <= seconds:
            chosen[seed], seconds = step, seconds - costs[step]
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
