"""The task that forecasts some folds of a series with all its inputs, and without each."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from telescope_core.arrays import Floats
from tspo.evaluation.folds import Block
from tspo.evaluation.tasks import Job, modules_of
from tspo.explaining.counterfactuals import blanked, covariates_of, events_in, without_events, without_holidays
from tspo.features.constructed.grammar import is_constructed
from tspo.forecasting.plan import Plan
from tspo.pipeline.fitting import FittedRecipe, fit_recipe, forecast_recipes
from tspo.preparation.panel import Panel
from tspo.preparation.stages.calendar.steps import EVENT, HOLIDAYS
from tspo.preparation.workbench import Workbench
from tspo.series import TimeSeries

COVARIATE = "covariate"
# An input has a kind and a name.
Input = tuple[str, str]


@dataclass(frozen=True, eq=False)
class Ablate:
    """Without a covariate the members are fitted anew, so that the season or another input may stand in for it.

    Nothing can stand in for a holiday or an event, and the same fits forecast as if it did not take place.
    """

    plan: Plan
    block: Block
    horizon: int

    @property
    def modules(self) -> Collection[str]:
        return modules_of(self.plan)

    def __call__(self, job: Job) -> tuple[Floats, dict[Input, Floats]]:
        """Each forecast has a row for each fold. An event that falls in none of them is left out."""
        plan, stops, bench = self.plan, self.block.stops, job.bench(self.block.series)
        fits = [self._fit(job, place, bench) for place in range(len(plan.ensemble.recipes))]
        members, without = forecast_recipes(fits, bench, stops, self.horizon), {}
        whole = plan.ensemble.combine(members).point
        for name in covariates_of(plan):
            other, made = self._bench(job, (COVARIATE, name), partial(blanked, name=name)), list(members)
            for place in [place for place, each in enumerate(fits) if _may_use(each, name)]:
                made[place] = self._fit(job, place, other).forecast(other, stops, self.horizon)
            without[COVARIATE, name] = plan.ensemble.combine(made).point
        if plan.inputs.holidays:
            without[HOLIDAYS] = self._forecast(fits, self._bench(job, HOLIDAYS, without_holidays), stops)
        touched = [events_in(bench.series, plan, stop, stop + self.horizon) for stop in stops]
        for name in dict.fromkeys(name for names in touched for name in names):
            rows = [row for row, names in enumerate(touched) if name in names]
            other = self._bench(job, (EVENT, name), partial(without_events, names=[name]))
            without[EVENT, name] = whole.copy()
            without[EVENT, name][rows] = self._forecast(fits, other, [stops[row] for row in rows])
        if not np.isfinite([whole, *without.values()]).all():
            raise ArithmeticError("the forecast is not finite")
        return whole, without

    def _fit(self, job: Job, place: int, bench: Workbench) -> FittedRecipe:
        recipe = self.plan.ensemble.recipes[place]
        return fit_recipe(recipe, bench, self.block.stops[0], self.horizon, self.plan.seed, job.own)

    def _forecast(self, fits: list[FittedRecipe], bench: Workbench, stops: Sequence[int]) -> Floats:
        return self.plan.ensemble.combine(forecast_recipes(fits, bench, stops, self.horizon)).point

    def _bench(self, job: Job, missing: Input, change: Callable[[TimeSeries], TimeSeries]) -> Workbench:
        """The input is taken from all series, or a global learner would learn its effect from the others."""
        size = 8 * sum(map(len, job.series))
        panel = job.panel.shared((Ablate, missing), lambda: Panel(list(map(change, job.series))), size)
        return Workbench(panel[self.block.series], panel=panel, device=job.device)


def _may_use(fitted: FittedRecipe, name: str) -> bool:
    """Tell whether the fit may read this covariate. If it does not, it needs no refit without it."""
    preparation, diagnosis = fitted.preparation, fitted.preparation.diagnosis
    effects = [*preparation.effects, *(diagnosis.shared.effects if diagnosis and diagnosis.shared else ())]
    known = {each.name for each in effects} | {each for each, _ in (diagnosis.closures.levels if diagnosis else ())}
    features = [feature for each in fitted.recipe.individuals for feature in each.features]
    return name in known or any(each.startswith(COVARIATE) or is_constructed(each) for each in features)
