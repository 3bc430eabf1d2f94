"""Fitting an individual to a component, and a recipe to a series. Folds and the final refit both come through here."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from telescope_core.arrays import Floats
from tspo.combining.distribution import GRID, Distribution, add_up, stack
from tspo.executors.base import require
from tspo.executors.quiet import muted, single_threaded
from tspo.models import pretrained
from tspo.models.base import Model
from tspo.models.global_learners import SHORT
from tspo.models.learners import OwnLearner
from tspo.models.registry import MODELS, OwnModels, make_model
from tspo.models.wrappers import Compressed, Windows
from tspo.preparation.component import Component
from tspo.preparation.stages.decompositions import decomposition_of
from tspo.preparation.stages.regime import last_regime
from tspo.preparation.workbench import Preparation, Workbench
from tspo.recipe import Individual, Recipe, Scheme

# A shortened history still holds three cycles, two horizons, and this many values.
MIN_HISTORY = 24
# The shortest of several training windows is this many times as long as that.
WINDOW_HISTORIES = 10


def libraries(scheme: Scheme, individuals: Iterable[Individual]) -> set[str]:
    """The modules that fitting these will import."""
    needed = {decomposition_of(scheme).library}
    for individual in individuals:
        needed |= MODELS.get(individual.model, OwnLearner).libraries(individual)
        if any(feature.startswith("tsfresh") for feature in individual.features):
            needed.add("tsfresh")
    return needed


def classical_libraries(recipe: Recipe) -> set[str]:
    """Name the recipe's libraries but for a pretrained model's, which are imported and checked as it loads."""
    return libraries(recipe.scheme, (each for each in recipe.individuals if each.model != pretrained.NAME))


@contextlib.contextmanager
def quietly(modules: Iterable[str] = ()) -> Iterator[None]:
    """Run library code on one thread and without its warnings, which are about candidates and not the user's doing."""
    require(modules)
    with muted(), np.errstate(all="ignore"), single_threaded():
        yield


@dataclass(frozen=True)
class FittedIndividual:
    """`model` is None for a past that was a straight line or a constant: libraries stumble over those."""

    model: Model | None
    start: int
    gives_quantiles: bool = False
    slack: int = 0


Request = tuple[FittedIndividual, Sequence[Component]]


def forecast_individuals(requests: Sequence[Request], horizon: int) -> list[Distribution]:
    """Give each request a row for each of its pasts. Models of one kind are asked together, so they can batch."""
    requests = [(fitted, [past.since(fitted.start) for past in pasts]) for fitted, pasts in requests]
    made: dict[int, Distribution] = {}
    kinds = [(type(fitted.model), pasts[0].slack) for fitted, pasts in requests]
    for kind, slack in dict.fromkeys(kinds):
        own = {
            index: (each.model, pasts) for index, (each, pasts) in enumerate(requests) if kinds[index] == (kind, slack)
        }
        if issubclass(kind, Model):
            made |= dict(zip(own, kind.distributions(list(own.values()), horizon + slack)))
    forecasts = []
    for index, (fitted, pasts) in enumerate(requests):
        forecast = made.get(index) or _continued_line(pasts, horizon + pasts[0].slack, fitted.gives_quantiles)
        if fitted.model is not None and fitted.model.learns_across:
            # It forecasts the series as it was read, so there is nothing to put back.
            forecasts.append(forecast[:, :horizon])
            continue
        rows = [past.restored(forecast[row], horizon)[None] for row, past in enumerate(pasts)]
        forecasts.append(stack(rows))
    return forecasts


def _continued_line(pasts: Sequence[Component], horizon: int, with_quantiles: bool) -> Distribution:
    line = np.array([past.values[-1] + _slope(past.values) * np.arange(1, horizon + 1) for past in pasts])
    return Distribution(line, np.zeros((*line.shape, len(GRID))) if with_quantiles else None)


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
    # A few values may lie on a line by chance, and a global learner knows better.
    is_line &= not (model.learns_across and past.stop <= SHORT and len(past.peers.panel) > 1)
    # The baselines are exact as they stand: the naive forecast of a line is its last value.
    if is_line and (model.library != "numpy" or model.takes_features or not _slope(past.values)):
        return FittedIndividual(None, past.start, model.gives_quantiles)
    if not (model.gives_quantiles or model.learns_across):
        make = partial(_with_target, individual, seed, own)
        model = Windows(make, WINDOW_HISTORIES * shortest) if individual.history == "windows" else make()
    model.fit(past, horizon + past.slack)
    return FittedIndividual(model, past.start, model.gives_quantiles, past.slack)


def _with_target(individual: Individual, seed: int, own: OwnModels) -> Model:
    model = make_model(individual, seed, own)
    return Compressed(model) if individual.target == "compressed" and model.takes_features else model


def _slope(values: Floats) -> float:
    return float(values[-1] - values[0]) / max(len(values) - 1, 1)


@dataclass(frozen=True)
class FittedRecipe:
    recipe: Recipe
    preparation: Preparation
    individuals: tuple[FittedIndividual, ...]

    @property
    def max_horizon(self) -> float:
        return min((each.model.max_horizon - each.slack for each in self.individuals if each.model), default=np.inf)

    def forecast(self, bench: Workbench, stops: Sequence[int], horizon: int) -> Distribution:
        """Give a row in the user's units for each of `stops`, which are that of the fit or later ones."""
        return self.recombine(forecast_components([(self, bench, stops)], horizon)[0])

    def recombine(self, components: Sequence[Distribution]) -> Distribution:
        with np.errstate(all="ignore"):
            return add_up(components).through(self.preparation.transform.invert)


def forecast_components(
    fits: Sequence[tuple[FittedRecipe, Workbench, Sequence[int]]], horizon: int
) -> list[list[Distribution]]:
    """For each fit, each component's forecasts from these stops, in transformed units."""
    requests: list[Request] = []
    with quietly({decomposition_of(fitted.recipe.scheme).library for fitted, _, _ in fits}):
        for fitted, bench, stops in fits:
            pasts = zip(*(bench.components(fitted.recipe.scheme, fitted.preparation, stop) for stop in stops))
            requests += zip(fitted.individuals, pasts)
        forecasts = iter(forecast_individuals(requests, horizon))
    return [[next(forecasts) for _ in fitted.individuals] for fitted, _, _ in fits]


def forecast_recipes(
    fits: Sequence[FittedRecipe], bench: Workbench, stops: Sequence[int], horizon: int
) -> list[Distribution]:
    components = forecast_components([(each, bench, stops) for each in fits], horizon)
    return [each.recombine(parts) for each, parts in zip(fits, components)]


def fit_recipe(recipe: Recipe, bench: Workbench, stop: int, horizon: int, seed: int, own: OwnModels) -> FittedRecipe:
    """Fit to the values before position `stop`."""
    with quietly(classical_libraries(recipe)):
        preparation = bench.prepare(recipe.scheme, stop)
        pasts = bench.components(recipe.scheme, preparation, stop)
        fitted = (fit_individual(each, past, horizon, seed, own) for each, past in zip(recipe.individuals, pasts))
        return FittedRecipe(recipe, preparation, tuple(fitted))
