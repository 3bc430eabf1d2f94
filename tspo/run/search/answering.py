"""From the recipes that a search has refitted to an answer for each of its series."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tspo.combining.calibration import widths_like
from tspo.combining.distribution import Distribution
from tspo.combining.weights import tilted
from tspo.evaluation.folds import Block
from tspo.evaluation.scoring import Scorer
from tspo.evolution.loop import Evolution
from tspo.evolution.problem import can_score
from tspo.forecasting.borrowing import borrowed, widened
from tspo.forecasting.calibrating import shared_errors, with_errors
from tspo.forecasting.ensemble import Ensemble
from tspo.forecasting.forecaster import Forecaster
from tspo.recipe import Recipe
from tspo.run.context import SearchContext
from tspo.run.search.answer import Answer
from tspo.run.search.findings import on_folds, summarise_search
from tspo.run.search.refitting import Refitter
from tspo.series import TimeSeries

# A run names this many of the reasons for which final refits failed.
SHOWN_FAILURES = 3


def answers(context: SearchContext, evolution: Evolution, refitter: Refitter) -> dict[int, Answer]:
    for failure, count in refitter.work.failures.most_common(SHOWN_FAILURES):
        opening = "A pipeline was" if count == 1 else f"{count} times a pipeline was"
        context.progress.notice(f"{opening} left out, because its final refit failed: {failure}")
    chosen = refitter.chosen()
    return _Answers(context.job.series, evolution, refitter, *chosen).by_series() if chosen else {}


class _Answers:
    def __init__(
        self, series: Sequence[TimeSeries], evolution: Evolution, refitter: Refitter, ensemble: Ensemble, winner: Recipe
    ) -> None:
        self._series, self._evolution, self._refitter, self._work = series, evolution, refitter, refitter.work
        self._ensemble, self._lone, self._scorer = ensemble, Ensemble((winner,)), evolution.problem.scorer
        searched = {each: on_folds(evolution, each) for each in (ensemble, self._lone)}
        self._errors = {each: shared_errors(searched[each], self._scorer.windows()) for each in searched}
        self._searched = {each: [with_errors(it, self._errors[each]) for it in searched[each]] for each in searched}
        self._findings = summarise_search(evolution, ensemble, winner, self._searched[ensemble])

    def by_series(self) -> dict[int, Answer]:
        if (common := self._refitter.common) is None:
            (index,) = self._work.plans
            both = (self._fitted(index, self._searched[each][0], each) for each in (self._ensemble, self._lone))
            return {index: Answer(next(both), next(both), self._findings)}
        plans, store, cycle = self._work.plans, self._evolution.store, self._evolution.problem.cycle
        pasts = [plan.usual_values(self._series[index]) for index, plan in plans.items()]
        factors = dict(zip(plans, widths_like(pasts, cycle if cycle > 1 else common.horizon // 2 + 1)))
        shown = [each for each in self._findings.recipes if each and store.is_complete(each)]
        self._by_fold = {each: self._scorer.errors(store.forecast(each)) for each in shown}
        self._members = dict(zip(self._ensemble.recipes, self._evolution.members(self._ensemble)))
        served = sorted(self._refitter.long | self._refitter.short)
        found = {index: self._pooled(index, common.blocks.get(index), factors[index]) for index in served}
        return {index: answer for index, answer in found.items() if answer}

    def _fitted(self, index: int, forecaster: Forecaster, ensemble: Ensemble) -> Forecaster:
        plan = replace(forecaster.plan, annotations=self._work.plans[index].annotations).chosen_on(forecaster.series)
        return replace(forecaster, plan=plan, members=tuple(self._work.members[it][index] for it in ensemble.recipes))

    def _pooled(self, index: int, block: Block | None, width_factor: float) -> Answer | None:
        """`width_factor` suits the intervals to a series that has no folds of its own."""
        series, plan, (winner,) = self._series[index], self._work.plans[index], self._lone.recipes
        offered, errors = self._ensemble, self._errors[self._ensemble]
        if is_short := index in self._refitter.short:
            offered = replace(borrowed(dict(zip(offered.recipes, offered.weights)), True, winner), trim=offered.trim)
        if (ensemble := offered.restricted(lambda each: index in self._work.members[each])) is None:
            return None
        members = [self._on_folds(each, index) for each in ensemble.recipes]
        own_errors: dict[Recipe | None, float] = {}
        if block and any(members) and can_score(series, plan, block, self._scorer.horizon):
            pipeline, own_errors = self._on_own_folds(index, block, ensemble, members)
            errors = pipeline.plan.errors
        else:
            pipeline = Forecaster(plan.with_ensemble(ensemble), series)
            errors = errors if is_short else replace(errors, width=errors.width * width_factor)
        errors = widened(errors, len(series)) if is_short else errors
        pipeline = alone = self._fitted(index, replace(pipeline, plan=replace(pipeline.plan, errors=errors)), ensemble)
        if index in self._work.members[winner]:
            plan = replace(plan.with_ensemble(self._lone), errors=replace(self._errors[self._lone], width=errors.width))
            alone = self._fitted(index, Forecaster(plan, series), self._lone)
        return Answer(pipeline, alone, self._findings, own_errors)

    def _on_folds(self, recipe: Recipe, index: int) -> Distribution | None:
        if (rows := self._scorer.series_rows.get(index)) is None:
            return self._work.folds[recipe].get(index)
        return scored[rows] if (scored := self._members.get(recipe)) else None

    def _on_own_folds(
        self, index: int, block: Block, ensemble: Ensemble, members: list[Distribution | None]
    ) -> tuple[Forecaster, dict[Recipe | None, float]]:
        """Move the weights and intervals of all series toward what this one's folds show, and give its errors."""
        metric, cycle = self._scorer.metric, self._scorer.cycles.get(index, self._evolution.problem.cycle)
        scorer = Scorer(self._series, self._work.plans, [block], self._scorer.horizon, metric, {index: cycle})
        points = {recipe: each.point for recipe, each in zip(ensemble.recipes, members) if each}
        power = 2 if metric.choice in ("mse", "rmse") else 1
        misses = np.nanmean(np.abs([*points.values()] - scorer.actual) ** power, axis=(1, 2)) ** (1 / power)
        weights, is_known = np.array(ensemble.weights), [each is not None for each in members]
        weights[is_known] = tilted(weights[is_known], misses, scorer.windows())
        (forecaster,) = scorer.forecasters(replace(ensemble, weights=tuple(weights.tolist())), members)
        forecaster = with_errors(forecaster, self._errors[self._ensemble])
        errors: dict[Recipe | None, float] = {None: scorer.error(scorer.delivered([forecaster]))}
        if (rows := self._scorer.series_rows.get(index)) is not None:
            errors |= {recipe: float(each[rows].mean()) for recipe, each in self._by_fold.items()}
        elif not metric.scores_quantiles:
            errors |= {recipe: scorer.error(each) for recipe, each in points.items()}
        return forecaster, {name: each for name, each in errors.items() if np.isfinite(each)}
