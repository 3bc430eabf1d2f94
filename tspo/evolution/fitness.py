"""A recipe's fitness is the error of its recombined forecast, on the folds that evolution may see."""

import math
from dataclasses import dataclass, field

import numpy as np
from deap import base

from telescope_core.arrays import Floats, Ints
from tspo.evaluation.store import FoldForecasts
from tspo.evaluation.tasks import Candidate
from tspo.recipe import Recipe

# A candidate is scored on all folds, dropped after its first ones, or fails. The lower number ranks first.
COMPLETE, DROPPED, FAILED = 0, 1, 2
# With an ensemble, this share of the fitness is the error of the recipe averaged with the default combination.
ENSEMBLE_CREDIT = 0.5


class Fitness(base.Fitness):
    """It compares how far the evaluation got, and then the error. Subclassing avoids the global `deap.creator`."""

    weights = (-1.0, -1.0)


@dataclass
class Scored:
    """It gives a recipe the `fitness` that DEAP's tools need. Two are equal if their recipes are."""

    recipe: Recipe
    standing: int = field(compare=False)
    error: float = field(compare=False)

    def __post_init__(self) -> None:
        self.fitness = Fitness((self.standing, self.error))


class FitnessFunction:
    """`default` is the default combination's forecast, if recipes get credit for improving on it."""

    def __init__(self, store: FoldForecasts, rows: Ints, default: Floats | None) -> None:
        self._store, self._rows, self._default = store, rows, default
        probe = np.concatenate([store.scorer.block_rows[block] for block in store.probe])
        self._probe_rows = np.intersect1d(probe, rows) if np.isin(probe, rows).any() else probe

    def score(self, recipe: Recipe, component: int) -> Scored:
        """Score the recipe by how far this component's individual got. Its other individuals must be complete."""
        result = self._store.results.get(Candidate(recipe.scheme, component, recipe.individuals[component]).key)
        if result is None or result.has_failed:
            return Scored(recipe, FAILED, math.inf)
        error = self._error(recipe, self._rows) if result.is_complete else self.probe_error(recipe)
        return Scored(recipe, FAILED if error == math.inf else COMPLETE if result.is_complete else DROPPED, error)

    def probe_error(self, recipe: Recipe) -> float:
        return self._error(recipe, self._probe_rows)

    def _error(self, recipe: Recipe, rows: Ints) -> float:
        forecast, scorer = self._store.forecast(recipe), self._store.scorer
        alone = scorer.error(forecast, rows)
        if self._default is None:
            return alone
        return (1 - ENSEMBLE_CREDIT) * alone + ENSEMBLE_CREDIT * scorer.error((forecast + self._default) / 2, rows)
