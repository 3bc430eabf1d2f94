"""A search space says what may be searched, and holds the algorithm's settings."""

import random
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from tspo.evaluation.folds import Validation
from tspo.evolution.space.ranges import Range
from tspo.models.pretrained import is_untuned
from tspo.preparation.stages.decompositions import decomposition_of
from tspo.recipe import Recipe, Scheme, params

GENES = ("strategy", "target", "history")
NEEDS = ("", "inputs", "no-inputs", "pooled", "peers", "counts", "intermittent", "several")
SCHEME_GENES = ("transform", "despike", "regress", "points")


@dataclass(frozen=True)
class Settings:
    population: int = 8
    tournament: int = 3
    crossover: float = 0.5
    mutation: float = 0.5
    mutate_features: float = 0.4
    mutate_model: float = 0.2
    mutate_hyperparameter: float = 0.4
    mutate_again: float = 0.0
    elite: int = 1
    immigrants: int = 0
    rest_for: int = 0
    replace_scheme_every: int = 0
    race_margin: float = 0.0
    ensemble: bool = False
    metric: str = "mase"
    time_limit: float = 600.0
    memory_limit: float = 4_000.0


@dataclass(frozen=True)
class FeatureSettings:
    groups: tuple[str, ...] = ()
    group_rate: float = 0.0
    window: int = 0
    tsfresh: tuple[str, ...] = ()
    tsfresh_rate: float = 0.0
    proposals: bool = False


@dataclass(frozen=True)
class ModelSpace:
    """`weight` is how often the model is drawn, relative to the others."""

    params: Mapping[str, Range]
    genes: Mapping[str, Range]
    weight: float = 1.0


@dataclass(frozen=True)
class SchemeSpace:
    """It holds the choices for a scheme's transform, despiking and settings. The search starts at the first of each."""

    decomposition: str
    choices: Mapping[str, Range]
    diagnose: bool = False

    def scheme(self, values: Mapping[str, Any]) -> Scheme:
        chosen = {name: each.values[0] for name, each in self.choices.items()} | dict(values)
        own = {name: chosen.pop(name) for name in SCHEME_GENES if name in chosen}
        return Scheme(decomposition=self.decomposition, settings=params(chosen), diagnose=self.diagnose, **own)

    def drawn(self, rng: random.Random) -> Scheme:
        return self.scheme({name: each.draw(rng) for name, each in self.choices.items()})

    def holds(self, scheme: Scheme) -> bool:
        values = decomposition_of(scheme).settings | {name: getattr(scheme, name) for name in SCHEME_GENES}
        return scheme.decomposition == self.decomposition and all(
            values[name] in each.values for name, each in self.choices.items()
        )


@dataclass(frozen=True)
class Seed:
    """A seed is a recipe of the first generation. `weight` is its prior weight in the default combination.

    It is tried on series whose length, and whose shortest period (1 without one), lie within these limits, and
    only where the search has what it `needs`: "inputs" (covariates or holidays), "no-inputs", "pooled" series,
    pooled "counts", "peers" (pooled series, or the few of a small file), "several" series on one timeline, or an
    "intermittent" series. A `late` one is slow, and is tried only by a search that goes beyond its first generation.
    """

    name: str
    recipe: Recipe
    weight: float = 0.0
    min_length: int = 0
    max_length: int = 10**9
    min_period: int = 0
    max_period: int = 10**9
    needs: str = ""
    late: bool = False

    @property
    def is_late(self) -> bool:
        return self.late or is_untuned(self.recipe)

    def fits(self, length: int, cycle: int) -> bool:
        return self.min_length <= length <= self.max_length and self.min_period <= cycle <= self.max_period


@dataclass(frozen=True)
class Space:
    """`components` limits the models of the components that it names. `fingerprint` covers what the user wrote."""

    settings: Settings
    validation: Validation
    features: FeatureSettings
    schemes: tuple[SchemeSpace, ...]
    models: Mapping[str, ModelSpace]
    components: Mapping[str, tuple[str, ...]]
    seeds: tuple[Seed, ...]
    fingerprint: str
    # These are the only models that may take part, where the user has named any.
    allowed: frozenset[str] | None = None
