"""From the recipes that a pooled search has chosen to an answer for each series."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from telescope_core.arrays import Floats
from tspo.combining.averaging import combine
from tspo.combining.intervals import ErrorModel
from tspo.combining.pooled import own_width, tilted, widths_like
from tspo.combining.weights import MAX_CHALLENGERS
from tspo.evaluation.folds import CommonFolds
from tspo.evolution.loop import Evolution
from tspo.forecasting.borrowing import borrowed, is_global, must_borrow, reads_others, widened
from tspo.forecasting.ensemble import Ensemble
from tspo.forecasting.forecaster import TOO_SHORT, Forecaster, truth
from tspo.models.pretrained import is_pretrained
from tspo.pretrained.families.base import TORCH
from tspo.recipe import Recipe
from tspo.run.search.allowance import Allowance
from tspo.run.search.answer import Answer
from tspo.run.search.context import SearchContext
from tspo.run.search.findings import common_error_model, summarise_search
from tspo.run.search.pooled_work import PooledWork, for_plan
from tspo.run.search.refitting import MIN_REFITTED_WEIGHT, wind_down_seconds

# An estimate for many series is a mean, and needs less of a margin than that for one.
MARGIN = 1.15
# The refits get this share of the allowance at most while the seeds are scored, and of what is left after that.
SEEDS_REFIT_SHARE = 0.65
CHALLENGERS_REFIT_SHARE = 0.5
# What the answer for one series takes this process.
ANSWER_SECONDS = 0.002
# Validating a recipe on a series costs this many refits: a pretrained one, and any other.
VALIDATION_REFITS = {True: 3.0, False: 1.3}


class PooledRefitter:
    """It has the methods of `Refitter`. Under a budget, what gives the most weight for its time is refitted first."""

    def __init__(
        self,
        context: SearchContext,
        evolution: Evolution,
        allowance: Allowance,
        seconds_for: Callable[[Recipe], float],
        telescopes: dict[int, Forecaster],
        common: CommonFolds,
    ) -> None:
        self._context, self._evolution, self._allowance = context, evolution, allowance
        self._telescopes, self._common, self._seconds_for = telescopes, common, seconds_for
        self._telescope, self._closing = evolution.references["telescope"], ANSWER_SECONDS * len(telescopes)
        plans, limit = (
            {index: each.plan for index, each in telescopes.items()},
            evolution.problem.genes.space.settings.time_limit,
        )
        self._work = PooledWork(context.job, context.executor, plans, lambda: self._left <= 0, limit, context.progress)
        if not self._telescope.scheme.inputs.is_shared and all(each.members for each in telescopes.values()):
            self._work.members[self._telescope] = {index: each.members[0] for index, each in telescopes.items()}
        self._short = {index for index in telescopes if must_borrow(context.job.panel, index)}
        self._long = {index for index, each in telescopes.items() if len(each.series) > TOO_SHORT} - self._short
        self._choice: Ensemble | None = None
        self._are_seeds_settled, self._passed_over = False, set[Recipe]()

    @property
    def _left(self) -> float:
        return self._allowance.total_left - self._closing

    def _seconds(self, recipe: Recipe) -> float:
        executor = self._context.executor
        if not self._evolution.store.is_complete(recipe):
            return 0.0
        return self._seconds_for(recipe) / (executor.room_for(TORCH) if is_pretrained(recipe) else executor.width)

    def _is_refitted(self, recipe: Recipe) -> bool:
        """For more than the short series that borrow it."""
        return not (self._long or self._short).isdisjoint(self._work.members.get(recipe, ()))

    def reserve(self, recipes: Sequence[Recipe]) -> None:
        priors = {seed.recipe: seed.weight for seed in self._evolution.seeds}
        pending = [each for each in recipes if not self._is_refitted(each) and each not in self._passed_over]
        if self._are_seeds_settled:
            refit = sum(sorted(map(self._seconds, pending))[-MAX_CHALLENGERS:])
            most = CHALLENGERS_REFIT_SHARE * self._left
        else:
            likely = sorted(pending, key=priors.__getitem__)[-self._evolution.weighting.max_seeds :]
            refit, most = sum(map(self._seconds, likely)), SEEDS_REFIT_SHARE * self._allowance.seconds
        wind_down = wind_down_seconds(self._allowance, self._context.executor)
        self._allowance.reserve = min(MARGIN * refit, most) + self._closing + wind_down

    def secure(self, has_all_seeds: bool) -> None:
        if has_all_seeds:
            self.finish()
            self._settle()

    def secure_early(self) -> bool:
        """The refits often take less than was set aside. The seeds left are worth more than every series' own folds."""
        self._refit()
        self._settle()
        return True

    def _settle(self) -> None:
        self._are_seeds_settled, self._passed_over = True, set(self._evolution.finalists())

    def finish(self) -> None:
        if (members := self._refit()) and not self._context.clock.interrupted:
            self._validate(members)

    def refit(self, recipes: Sequence[Recipe]) -> tuple[list[Recipe], float]:
        """Fit these to their series. It returns those that were done in time, and the seconds of work."""
        before = self._work.seconds
        self._work.refit({each: self._served_by(each) for each in recipes}, with_parts=recipes)
        return list(filter(self._is_refitted, recipes)), self._work.seconds - before

    def _served_by(self, recipe: Recipe) -> set[int]:
        return self._long | self._short if reads_others(recipe) else self._long

    def _refit(self) -> list[Recipe]:
        """The members of the best ensemble that are now refitted, in the order of their worth."""
        ensemble, winner = self._evolution.ensemble(), self._evolution.winner()
        if ensemble is None or winner is None:
            return []
        weights = dict(zip(ensemble.recipes, ensemble.weights))
        order = list(weights)
        if self._allowance.is_timed:
            order.sort(key=lambda each: self._seconds(each) / weights[each])
        chosen = self._affordable(
            [each for each in dict.fromkeys([*order, winner]) if not self._is_refitted(each)], lambda _: 1.0
        )
        wanted = {each: self._served_by(each) for each in chosen}
        if self._short:
            lender = next(filter(is_global, borrowed(weights, True, self._telescope).recipes))
            wanted = {lender: self._short} | wanted
        self._work.refit(dict(wanted), with_parts=[winner])
        kept, is_most = (
            ensemble.restricted(self._is_refitted),
            ensemble.share_of(self._is_refitted) >= MIN_REFITTED_WEIGHT,
        )
        if kept and (self._choice is None or len(kept.recipes) >= len(self._choice.recipes) or is_most):
            self._choice = kept
        return list(filter(self._is_refitted, order))

    def _affordable(self, recipes: list[Recipe], refits: Callable[[Recipe], float]) -> list[Recipe]:
        chosen, left = list[Recipe](), self._left
        for recipe in recipes:
            if (seconds := MARGIN * refits(recipe) * self._seconds(recipe)) <= left:
                chosen, left = [*chosen, recipe], left - seconds
        return chosen

    def _validate(self, recipes: list[Recipe]) -> None:
        """Every series gets folds of its own. Those that scored the search have them."""
        scorer, store, folds = self._evolution.problem.scorer, self._evolution.store, self._work.folds
        pending = [each for each in recipes if each not in folds or len(folds[each]) <= len(scorer.blocks)]
        pending = list(filter(store.is_complete, pending))
        for recipe in pending:
            points = store.distribution(recipe).point
            folds[recipe] = {block.series: points[rows] for block, rows in zip(scorer.blocks, scorer.block_rows)}
        share = 1 - len(scorer.blocks) / len(self._common.blocks)
        chosen = self._affordable(pending, lambda each: share * VALIDATION_REFITS[is_pretrained(each)])
        self._work.validate(dict.fromkeys(chosen, self._long), self._common)

    def answers(self) -> dict[int, Answer]:
        evolution, work = self._evolution, self._work
        for failure, count in work.failures.most_common(3):
            self._context.progress.notice(
                f"{count} times a pipeline was left out, because its final refit failed: {failure}"
            )
        refitted = [each for each in evolution.finalists() if self._is_refitted(each)]
        if self._choice is None or not refitted:
            return {}
        winner = min(refitted, key=evolution.error)
        choice = self._choice.restricted(evolution.may_join) or Ensemble((winner,))
        weights = dict(zip(choice.recipes, choice.weights))
        errors = {
            each: common_error_model(evolution, each, self._context.job.series)
            for each in (choice, Ensemble((winner,)))
        }
        findings = summarise_search(evolution, choice, winner, errors[choice], self._context.job.series)
        answers, lag = {}, evolution.problem.cycle if evolution.problem.cycle > 1 else self._common.horizon // 2 + 1
        factors = dict(
            zip(self._telescopes, widths_like([each.series.values for each in self._telescopes.values()], lag))
        )
        for index in sorted(self._long | self._short):
            telescope = self._telescopes[index]
            ensemble = (
                replace(borrowed(weights, True, self._telescope), trim=choice.trim) if index in self._short else choice
            )
            own = ensemble.restricted({each for each in ensemble.recipes if index in work.members[each]}.__contains__)
            if own is None:
                continue
            own, model, folds = self._personalised(index, own, errors[choice])
            if folds is None and index in self._long:
                model = replace(model, width=model.width * factors[index])
            pipeline = self._forecaster(
                index, own, widened(model, len(telescope.series)) if index in self._short else model
            )
            alone = pipeline
            if index in work.members[winner]:
                alone = self._forecaster(
                    index, Ensemble((winner,)), replace(errors[Ensemble((winner,))], width=model.width)
                )
            answers[index] = Answer(pipeline, alone, findings, folds)
        return answers

    def _personalised(
        self, index: int, ensemble: Ensemble, errors: ErrorModel
    ) -> tuple[Ensemble, ErrorModel, Floats | None]:
        """The weights and intervals of all, moved by this series' own folds; and its forecasts on those."""
        telescope, block = self._telescopes[index], self._common.blocks.get(index)
        values, plan = telescope.series.values, self._work.plans[index]
        is_known = np.array([index in self._work.folds[each] for each in ensemble.recipes])
        if block is None or not is_known.any():
            return ensemble, errors, None
        actual = plan.marks.truth(telescope.series, plan.inputs, block.stops, self._common.horizon)
        if np.isnan(actual).all():
            actual = truth(values, block.stops, self._common.horizon)
        points = np.array([self._work.folds[each][index] for each, known in zip(ensemble.recipes, is_known) if known])
        weights = np.array(ensemble.weights)
        windows = 1 + np.minimum(np.diff(block.stops), self._common.horizon).sum() / self._common.horizon
        power = 2 if self._evolution.problem.scorer.metric.choice in ("mse", "rmse") else 1
        folds = combine(points, weights[is_known], ensemble.trim)
        errors = own_width(errors, values[: block.stops[-1]], actual, folds, windows)
        weights[is_known] = tilted(
            weights[is_known], np.nanmean(np.abs(points - actual) ** power, axis=(1, 2)) ** (1 / power), windows
        )
        return replace(ensemble, weights=tuple(weights.tolist())), errors, folds

    def _forecaster(self, index: int, ensemble: Ensemble, errors: ErrorModel) -> Forecaster:
        telescope = self._telescopes[index]
        members = tuple(self._work.members[each][index] for each in ensemble.recipes)
        ensemble = replace(ensemble, recipes=tuple(for_plan(each, telescope.plan) for each in ensemble.recipes))
        return Forecaster(replace(self._work.plans[index], ensemble=ensemble, errors=errors), telescope.series, members)
