"""What a series gets that is too short or too new to be judged by itself."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from tspo.combining.intervals import ErrorModel
from tspo.forecasting.ensemble import Ensemble
from tspo.forecasting.plan import TOO_SHORT, Plan
from tspo.models.pretrained import is_together
from tspo.models.registry import learns_across
from tspo.pipeline.telescope import TELESCOPE
from tspo.preparation.panel import Panel
from tspo.recipe import Individual, Recipe, Scheme, bind, params

GLOBAL = Recipe(
    Scheme(regress=False, diagnose=True),
    (
        Individual(
            "global-xgboost", ("calendar", "covariates", "lags", "means", "seasonals"), params({"loss": "absolute"})
        ),
    ),
)
# A series is short up to this many of its calendar's first cycle, unless that has more steps than the second number.
SHORT_CYCLES = 1.5
LONGEST_CYCLE = 53
# A short series borrows from the others on its timeline if one of those is this many times as long.
TEACHER_RATIO = 2.0
# For a series that the search has not seen, a global learner has at least this weight.
LEAST_GLOBAL = 0.3
# A recipe with less than this of the others' weight is not worth a fit.
LEAST_WEIGHT = 0.02


def is_global(recipe: Recipe) -> bool:
    return any(learns_across(each.model) for each in recipe.individuals)


def reads_others(recipe: Recipe) -> bool:
    return is_global(recipe) or any(map(is_together, recipe.individuals))


def has_teachers(panel: Panel, index: int, ratio: float = 0.0) -> bool:
    """Tell whether another series on its timeline is long enough to learn from, and over `ratio` times as long."""
    line, row = panel.place(index)
    lengths = panel.timelines[line].lengths
    return bool((np.delete(lengths, row) > max(TOO_SHORT, ratio * lengths[row])).any())


def must_borrow(panel: Panel, index: int) -> bool:
    series = panel[index]
    cycle = max((each for each in series.grid.natural_periods[:1] if each <= LONGEST_CYCLE), default=0)
    return len(series) <= max(TOO_SHORT, SHORT_CYCLES * cycle) and has_teachers(panel, index, TEACHER_RATIO)


def borrowed(weights: dict[Recipe, float], is_short: bool, like: Recipe) -> Ensemble:
    """Make an ensemble from the other series' weights. A short series keeps only the members that read others."""
    kept = {recipe: weight for recipe, weight in weights.items() if reads_others(recipe) or not is_short}
    if not any(map(is_global, kept)):
        kept[bind(GLOBAL, like.scheme.periods, like.scheme.inputs)] = 0.0
    best = max(filter(is_global, kept), key=kept.__getitem__)
    kept[best] = max(kept[best], LEAST_GLOBAL * sum(kept.values()) / (1 - LEAST_GLOBAL)) or 1.0
    return Ensemble(tuple(kept), tuple(each / sum(kept.values()) for each in kept.values()))


class Newcomers:
    """Plans for the ids that a pipeline with these plans has not seen."""

    def __init__(self, plans: Iterable[Plan], is_pooled: bool) -> None:
        self._plans = list(plans)
        self._weights: Counter[Recipe] = Counter()
        first = self._plans[0].ensemble.recipes[0].scheme
        self._telescope = bind(TELESCOPE, first.periods, first.inputs)
        for plan in self._plans if is_pooled else ():
            self._weights.update(dict(zip(plan.ensemble.recipes, plan.ensemble.weights)))
        self._typical = sorted(self._plans, key=lambda each: each.errors.width)[len(self._plans) // 2]

    def telescope(self) -> Plan:
        return replace(self._typical, ensemble=Ensemble((self._telescope,)), errors=ErrorModel())

    def plan(self, panel: Panel, index: int) -> Plan | None:
        """It is None if there is no other series to learn from."""
        if not has_teachers(panel, index):
            return None
        weights: dict[Recipe, float] = {
            each: weight for each, weight in self._weights.items() if weight >= LEAST_WEIGHT * len(self._plans)
        } or {self._telescope: 1.0}
        is_short = must_borrow(panel, index) or len(panel[index]) <= TOO_SHORT
        errors = widened(self._typical.errors, len(panel[index]))
        return replace(self._typical, ensemble=borrowed(weights, is_short, self._telescope), errors=errors)


def widened(errors: ErrorModel, length: int) -> ErrorModel:
    """Intervals are in units of a series' changes. A short series has shown few of those, so it gets wider ones."""
    return replace(errors, width=errors.width * (1 + 2 / length))
