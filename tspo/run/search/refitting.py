"""Fitting the recipes that a search has chosen to the whole of its series, as far as the time goes."""

import heapq
import math
from collections.abc import Callable, Sequence

import numpy as np

from tspo.evaluation.folds import CommonFolds
from tspo.evolution.loop import Evolution
from tspo.forecasting.borrowing import borrowed, is_global, must_borrow, reads_others
from tspo.forecasting.ensemble import Ensemble
from tspo.forecasting.forecaster import Forecaster
from tspo.forecasting.plan import TOO_SHORT
from tspo.models.pretrained import is_pretrained
from tspo.recipe import Recipe
from tspo.run.budget.allowance import Allowance, nominal_seconds
from tspo.run.context import SearchContext
from tspo.run.search.work import SeriesWork

# An ensemble stands without the members that could not be refitted while the others hold this much of the weight.
MIN_REFITTED_WEIGHT = 0.5
# In a pooled search, this many of the largest series get folds of their own, which cost more than all their refits.
# The others take the weights and the intervals of the pool.
WITH_OWN_FOLDS = 1_000
# With more series than that, the models that are fitted to each one cost more than all else together. So one of them
# stands for all, if its usual fit takes at most these seconds and the error rises by at most this share.
QUICK_SECONDS = 0.04
NEGLIGIBLE = 0.01


class Refitter:
    """`telescopes` are the answers so far, by series. With `common` folds the search is pooled.

    `seconds_for` estimates the work of a recipe's refit. The `short` series of a pooled search get only the members
    that learn from the `long` ones.
    """

    def __init__(
        self,
        context: SearchContext,
        evolution: Evolution,
        allowance: Allowance,
        seconds_for: Callable[[Recipe], float],
        telescopes: dict[int, Forecaster],
        common: CommonFolds | None,
    ) -> None:
        self._evolution, self._allowance, self._clock = evolution, allowance, context.clock
        self._seconds_for, self.common = seconds_for, common
        plans, limit = {index: each.plan for index, each in telescopes.items()}, evolution.settings.time_limit
        self.work = SeriesWork(context.job, context.executor, plans, allowance.is_over, limit, context.progress)
        telescope = evolution.references["telescope"]
        if not telescope.scheme.inputs.is_shared and all(each.members for each in telescopes.values()):
            self.work.members[telescope] = {index: each.members[0] for index, each in telescopes.items()}
        self.short = {index for index in plans if common and must_borrow(context.job.panel, index)}
        self.long = {index for index, each in telescopes.items() if len(each.series) > TOO_SHORT} - self.short
        sizes = {index: np.nanmean(np.abs(telescopes[index].series.values)) for index in sorted(self.long)}
        self._largest = heapq.nlargest(WITH_OWN_FOLDS, sizes, key=sizes.__getitem__)
        self._choices: list[Ensemble] = []
        self._passed_over: set[Recipe] = set()

    @property
    def is_vast(self) -> bool:
        """Whether there are so many series that refitting them costs more than the search."""
        return len(self.long) > WITH_OWN_FOLDS

    def is_refitted(self, recipe: Recipe) -> bool:
        """Whether it is fitted to more than the short series that borrow it."""
        return not (self.long or self.short).isdisjoint(self.work.members.get(recipe, ()))

    def reserve(self, recipes: Sequence[Recipe]) -> None:
        """Set aside the time to refit those of these recipes that may yet be chosen."""
        pending = [each for each in recipes if not self.is_refitted(each) and each not in self._passed_over]
        self._allowance.set_aside({each: self._seconds_for(each) for each in pending}, bool(self._evolution.logbook))

    def secure(self, with_folds: bool = True) -> None:
        """Refit the best ensemble so far. From here on, running out of time costs only what more search would add.

        `with_folds` gives each series of a pooled search forecasts on folds of its own.
        """
        ensemble, winner = self._evolution.ensemble(), self._evolution.winner()
        if ensemble is None or winner is None:
            return
        if self.is_vast:
            ensemble = self._thinned(ensemble)
            winner = min(ensemble.recipes, key=self._error_alone)
        self._choices.append(ensemble)
        weights = dict(zip(ensemble.recipes, ensemble.weights))
        if self.short:
            lender = next(filter(is_global, borrowed(weights, True, winner).recipes))
            self.work.refit({lender: self.short})
        order = sorted(weights, key=lambda each: self._seconds_for(each) / weights[each])
        pending = {each: self._seconds_for(each) for each in [*order, winner] if not self.is_refitted(each)}
        self.refit(self._allowance.affordable(pending), with_parts=[winner])
        if self.common and with_folds and not self._clock.interrupted:
            self._validate(list(filter(self.is_refitted, order)), self.common)
        self._passed_over = set(self._evolution.finalists())
        self.reserve([])

    def _error_alone(self, recipe: Recipe) -> float:
        return self._evolution.error(recipe) if self._evolution.store.is_complete(recipe) else math.inf

    def _thinned(self, ensemble: Ensemble) -> Ensemble:
        """Give the weight of all models of single series to a quick one, or to one that is refitted already."""
        evolution, scorer = self._evolution, self._evolution.problem.scorer
        weights = dict(zip(ensemble.recipes, ensemble.weights))
        others = {each: weight for each, weight in weights.items() if is_global(each) or is_pretrained(each)}
        local = [each for each in weights if each not in others]

        def error(members: Ensemble) -> float:
            return scorer.error(scorer.scored_part(members.combine(evolution.members(members))))

        def standing_for_all(recipe: Recipe) -> Ensemble:
            return Ensemble((*others, recipe), (*others.values(), sum(map(weights.__getitem__, local))), ensemble.trim)

        quick = [each for each in local if sum(nominal_seconds(it.model) for it in each.individuals) <= QUICK_SECONDS]
        best = min(map(standing_for_all, [*filter(self.is_refitted, local)] or quick), key=error, default=None)
        return best if best and error(best) <= (1 + NEGLIGIBLE) * error(ensemble) else ensemble

    def refit(self, recipes: Sequence[Recipe], with_parts: Sequence[Recipe]) -> None:
        served = {each: self.long | self.short if reads_others(each) else self.long for each in recipes}
        self.work.refit(served, with_parts if self.common else recipes)

    def _validate(self, recipes: list[Recipe], common: CommonFolds) -> None:
        """The series that scored the search have their folds already."""
        scored = self._evolution.problem.scorer.series_rows.keys()
        pending = [each for each in recipes if self._evolution.store.is_complete(each) and not self.work.folds[each]]
        wanted = set(self._largest) - scored
        share = len(wanted) / len(self.work.plans)
        work = {it: self._allowance.final_seconds(it) if is_pretrained(it) else self._seconds_for(it) for it in pending}
        chosen = self._allowance.affordable({each: share * seconds for each, seconds in work.items()}, on_folds=True)
        self.work.validate(dict.fromkeys(chosen, wanted), common)

    def chosen(self) -> tuple[Ensemble, Recipe] | None:
        """The ensemble and the best single recipe, of those that were refitted in time."""
        evolution = self._evolution
        if (winner := min(filter(self.is_refitted, evolution.finalists()), key=evolution.error, default=None)) is None:
            return None

        def is_ready(recipe: Recipe) -> bool:
            return self.is_refitted(recipe) and evolution.may_join(recipe)

        standing = [each for each in self._choices if each.share_of(is_ready) >= MIN_REFITTED_WEIGHT] or self._choices
        return (standing and standing[-1].restricted(is_ready)) or Ensemble((winner,)), winner
