"""Fitting an individual to a component, and a recipe to a series. Folds and the final refit both come through here."""

import contextlib
import importlib
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from telescope_core.arrays import Floats
from tspo.pipeline.component import Component
from tspo.pipeline.decompositions import decomposition_of
from tspo.pipeline.models.base import Model
from tspo.pipeline.models.learners import OwnLearner
from tspo.pipeline.models.registry import MODELS, OwnModels, make_model
from tspo.pipeline.preparation import Preparation, Workbench
from tspo.pipeline.recipe import Individual, Recipe, Scheme
from tspo.pipeline.regime import last_regime

# A shortened history still holds three cycles, two horizons, and this many values.
MIN_HISTORY = 24


def libraries(scheme: Scheme, individuals: Iterable[Individual]) -> set[str]:
    """The modules that fitting these will import."""
    needed = {decomposition_of(scheme).library}
    for individual in individuals:
        needed.add(MODELS.get(individual.model, OwnLearner).library)
        if any(feature.startswith("tsfresh") for feature in individual.features):
            needed.add("tsfresh")
    return needed


@contextlib.contextmanager
def quietly(modules: Iterable[str] = ()) -> Iterator[None]:
    """Run library code on one thread and without its warnings, which are about candidates and not the user's doing."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for module in sorted(modules):
            importlib.import_module(module)
        # Importing statsmodels turns some of its warnings on again.
        warnings.simplefilter("ignore")
        with np.errstate(all="ignore"), _thread_pools(len(sys.modules)).limit(limits=1):
            yield


@lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> Any:
    """Finding the pools takes milliseconds, so it is repeated only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@dataclass(frozen=True)
class FittedIndividual:
    """`model` is None for a past that was a straight line or a constant: libraries stumble over those."""

    model: Model | None
    start: int

    def forecast(self, pasts: Sequence[Component], horizon: int) -> Floats:
        pasts = [past.since(self.start) for past in pasts]
        owed = np.array([past.owed(horizon) for past in pasts])
        if self.model is not None:
            return owed + self.model.forecast(pasts, horizon)
        return owed + [past.values[-1] + _slope(past.values) * np.arange(1, horizon + 1) for past in pasts]


def fit_individual(
    individual: Individual, past: Component, horizon: int, seed: int, own: OwnModels
) -> FittedIndividual:
    model = make_model(individual, seed, own)
    past = past.since(past.stop - model.history(past))
    shortest = max(3 * min(past.periods, default=1), 2 * horizon, MIN_HISTORY)
    if individual.history == "regime":
        past = past.since(past.start + last_regime(past.values, shortest))
    elif not isinstance(individual.history, str):
        past = past.since(past.stop - max(int(individual.history * len(past.values)), shortest))
    steps = np.diff(past.values) - _slope(past.values)
    is_line = np.abs(steps).max(initial=0) <= 1e-14 * np.abs(past.values).max()
    # The baselines are exact as they stand: the naive forecast of a line is its last value.
    if is_line and (model.library != "numpy" or model.takes_features or not _slope(past.values)):
        return FittedIndividual(None, past.start)
    model.fit(past, horizon)
    return FittedIndividual(model, past.start)


def _slope(values: Floats) -> float:
    return float(values[-1] - values[0]) / max(len(values) - 1, 1)


@dataclass(frozen=True)
class FittedRecipe:
    recipe: Recipe
    preparation: Preparation
    individuals: tuple[FittedIndividual, ...]

    @property
    def max_horizon(self) -> float:
        return min((each.model.max_horizon for each in self.individuals if each.model), default=np.inf)

    def forecast(self, bench: Workbench, stops: Sequence[int], horizon: int) -> Floats:
        """In the user's units, a row for each of `stops`: the one of the fit, or later ones."""
        return self.preparation.transform.invert(self.component_forecasts(bench, stops, horizon).sum(axis=0))

    def component_forecasts(self, bench: Workbench, stops: Sequence[int], horizon: int) -> Floats:
        scheme = self.recipe.scheme
        with quietly([decomposition_of(scheme).library]):
            pasts = zip(*(bench.components(scheme, self.preparation, stop) for stop in stops))
            return np.array([each.forecast(past, horizon) for each, past in zip(self.individuals, pasts)])


def fit_recipe(recipe: Recipe, bench: Workbench, stop: int, horizon: int, seed: int, own: OwnModels) -> FittedRecipe:
    """Fit to the values before position `stop`."""
    with quietly(libraries(recipe.scheme, recipe.individuals)):
        preparation = bench.prepare(recipe.scheme, stop)
        pasts = bench.components(recipe.scheme, preparation, stop)
        fitted = (fit_individual(each, past, horizon, seed, own) for each, past in zip(recipe.individuals, pasts))
        return FittedRecipe(recipe, preparation, tuple(fitted))
