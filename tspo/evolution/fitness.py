"""The fitness of a recipe: the error of its recombined forecast, on the folds that evolution may see."""

import math

import numpy as np
from deap import base

from telescope_core.arrays import Floats, Ints
from tspo.evaluation.store import FoldForecasts
from tspo.evaluation.tasks import Candidate
from tspo.recipe import Recipe

COMPLETE, DROPPED, FAILED = 0, 1, 2
# With an ensemble, this share of the fitness is the error of the recipe averaged with the default combination.
ENSEMBLE_CREDIT = 0.5


class Fitness(base.Fitness):
    """Compared in order: how far the evaluation got, then the error. A class of our own keeps out of `deap.creator`."""

    weights = (-1.0, -1.0)


class Scored:
    """Anything with a fitness, as DEAP's tools want it."""

    def __init__(self, recipe: Recipe, standing: int, error: float) -> None:
        self.recipe, self.standing, self.error = recipe, standing, error
        self.fitness = Fitness((standing, error))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scored) and self.recipe == other.recipe

    def __hash__(self) -> int:
        return hash(self.recipe)

    def __deepcopy__(self, memo: object) -> "Scored":
        return self


class FitnessFunction:
    """`default` is the default combination's forecast, if recipes get credit for improving on it."""

    def __init__(self, store: FoldForecasts, rows: Ints, default: Floats | None) -> None:
        self._store, self._rows, self._default = store, rows, default
        probe = np.concatenate([store.scorer.block_rows[block] for block in store.probe])
        self._probe_rows = np.intersect1d(probe, rows) if np.isin(probe, rows).any() else probe

    def score(self, recipe: Recipe, component: int) -> Scored:
        """The recipe's other individuals are complete."""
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
