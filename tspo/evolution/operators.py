"""These operators make and vary individuals. Every draw comes from the generator given, never from the global one."""

import random
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

from deap import tools

from tspo.evolution.seeded import seeded
from tspo.evolution.space.definition import GENES, SCHEME_GENES, ModelSpace, SchemeSpace, Space
from tspo.evolution.space.pretrained import Network, network_of
from tspo.evolution.space.ranges import Range
from tspo.features.ids import Shape, expand
from tspo.features.table import is_known_ahead
from tspo.models import pretrained
from tspo.models.registry import MODELS, learns_across
from tspo.preparation.stages.decompositions import decomposition_of
from tspo.preparation.workbench import HISTORY
from tspo.recipe import Individual, Scheme, params

# A mutation replaces only this share of the features, so that the child stays near its parent.
SWAPPED_SHARE = 0.1
# tsfresh's features are slow to compute, so one draw takes no more than this many.
MAX_WINDOW_FEATURES = 12
# Mutating again and again would end in a random individual, so the repeats stop here.
MOST_MUTATIONS = 4
# A random individual takes only the proposals and Fourier terms this often: a lone lag drowns among fifty others.
PROPOSALS_ALONE = 0.25
# A random pretrained individual takes each input this often: one costs as much as the series itself.
INPUT_RATE = 0.25


def takes_features(model: str) -> bool:
    return model not in MODELS or MODELS[model].takes_features


@dataclass(frozen=True)
class Genes:
    """The genes are what the individuals of one search are made of. `windows` are the ids of tsfresh's features.

    `networks` are the pretrained models among which the gene `checkpoint` chooses.
    """

    space: Space
    shape: Shape
    proposals: tuple[str, ...] = ()
    windows: tuple[str, ...] = ()
    networks: tuple[Network, ...] = ()
    constructed: tuple[str, ...] = ()

    @property
    def _inputs(self) -> tuple[str, ...]:
        """These are the features that a pretrained model may read as covariates."""
        return (*pretrained.offered_inputs(self.shape), *filter(is_known_ahead, self.constructed))

    def for_scheme(self, scheme: Scheme) -> "Genes":
        """Where the covariates' effects stay in the series, only the networks that read covariates can be chosen."""
        able = tuple(each for each in self.networks if each.traits.takes_covariates)
        return replace(self, networks=able) if able and self.shape.covariates and not scheme.regress else self

    def models_for(self, component: str, barred: Collection[str]) -> list[str]:
        usable = [name for name, each in self.space.models.items() if each.weight and name not in barred]
        usable = [name for name in usable if component == "series" or not learns_across(name)]
        named = [name for name in self.space.components.get(component, ()) if name in usable or name == "continued"]
        return named or usable or ["naive"]

    def random_individual(self, models: Sequence[str], rng: random.Random) -> Individual:
        return self._adopted(self._with_model(Individual(""), models, rng))

    def _adopted(self, individual: Individual) -> Individual:
        """A pretrained individual keeps only the genes that its network can use."""
        if individual.model != pretrained.NAME or not self.networks:
            return individual
        return (network_of(individual, self.networks) or self.networks[0]).adopted(individual)

    def mate(self, first: Individual, second: Individual, rng: random.Random) -> tuple[Individual, Individual]:
        """Swap the parents' features, and at random each gene that both models allow, if both models take features."""
        if not (takes_features(first.model) and takes_features(second.model)):
            return first, second
        pair = first, second
        names = [name for name in GENES if all(self._allows(a, name, b) for a, b in (pair, pair[::-1]))]
        crossed = seeded(tools.cxUniform, rng)(*([getattr(each, name) for name in names] for each in pair), 0.5)
        return (
            replace(first, features=second.features, **dict(zip(names, crossed[0]))),
            replace(second, features=first.features, **dict(zip(names, crossed[1]))),
        )

    def _allows(self, individual: Individual, gene: str, donor: Individual) -> bool:
        genes = self._model_space(individual.model).genes
        return gene in genes and getattr(donor, gene) in genes[gene].values

    def mutate(self, individual: Individual, models: Sequence[str], rng: random.Random) -> Individual:
        for _ in range(MOST_MUTATIONS):
            individual = self._adopted(self._mutate_once(individual, models, rng))
            if rng.random() >= self.space.settings.mutate_again:
                break
        return individual

    def _mutate_once(self, individual: Individual, models: Sequence[str], rng: random.Random) -> Individual:
        """Apply one of the three mutations. One that does not suit this individual leaves its chance to the others."""
        settings, ranges = self.space.settings, self._ranges(individual.model)
        weights = [
            settings.mutate_features if self._has_features(individual.model) else 0,
            settings.mutate_model,
            settings.mutate_hyperparameter if ranges else 0,
        ]
        kind = rng.choices(range(3), weights)[0] if any(weights) else 1
        if kind == 0:
            return replace(individual, features=self._replace_features(individual, rng))
        if kind == 1:
            return self._with_model(individual, [m for m in models if m != individual.model] or models, rng)
        name = rng.choice(sorted(ranges))
        if name in self._model_space(individual.model).genes:
            gene: dict[str, Any] = {name: ranges[name].move(getattr(individual, name), rng)}
            return replace(individual, **gene)
        values = dict(individual.params)
        return replace(individual, params=params(values | {name: ranges[name].move(values.get(name), rng)}))

    def _model_space(self, model: str) -> ModelSpace:
        return self.space.models.get(model) or ModelSpace({}, {})

    def _ranges(self, model: str) -> dict[str, Range]:
        space = self._model_space(model)
        genes = {name: each for name, each in space.genes.items() if takes_features(model) or name == "history"}
        return {name: each for name, each in (dict(space.params) | genes).items() if each.varies}

    def _with_model(self, individual: Individual, models: Sequence[str], rng: random.Random) -> Individual:
        model = rng.choices(models, [self._model_space(name).weight for name in models])[0]
        space = self._model_space(model)
        drawn = params({name: each.draw(rng) for name, each in space.params.items()})
        # What the individual has learned about its features and its training carries over where the model allows it.
        genes: dict[str, Any] = {
            name: getattr(individual, name)
            if individual.features and getattr(individual, name) in each.values
            else each.draw(rng)
            for name, each in space.genes.items()
            if takes_features(model) or name == "history"
        }
        inherited = individual.features if takes_features(model) and takes_features(individual.model) else ()
        features = (inherited or self._random_features(model, rng)) if self._has_features(model) else ()
        return Individual(model, features, drawn, **genes)

    def _has_features(self, model: str) -> bool:
        if model == pretrained.NAME:
            takes_inputs = any(each.traits.takes_covariates for each in self.networks)
            return takes_inputs and bool(self._inputs)
        return takes_features(model) or (MODELS[model].takes_covariates and bool(self.shape.covariates))

    def _pools(self, model: str, rng: random.Random) -> list[tuple[str, ...]]:
        if not takes_features(model):
            return [self.shape.covariates]
        groups = [expand([group], self.shape) for group in self.space.features.groups]
        windows = self.windows if rng.random() < self.space.features.tsfresh_rate else ()
        return [pool for pool in (*groups, self.proposals, self.constructed, windows) if pool] or [("lag:1",)]

    def _random_features(self, model: str, rng: random.Random) -> tuple[str, ...]:
        if model == pretrained.NAME:
            return tuple(sorted(each for each in self._inputs if rng.random() < INPUT_RATE))
        if self.proposals and takes_features(model) and rng.random() < PROPOSALS_ALONE:
            return expand(["fourier", *self.proposals], self.shape)
        pools = self._pools(model, rng)
        chosen: set[str] = set()
        for pool in [each for each in pools if each is self.windows or rng.random() < 0.6] or [rng.choice(pools)]:
            most = min(len(pool), MAX_WINDOW_FEATURES) if pool is self.windows else len(pool)
            chosen.update(rng.sample(pool, rng.randint((most + 2) // 3, most)))
        return tuple(sorted(chosen))

    def _replace_features(self, individual: Individual, rng: random.Random) -> tuple[str, ...]:
        """Replace a tenth of the features. The set shrinks if a drawn one is there already, and grows if none goes."""
        current = expand(individual.features, self.shape)
        if individual.model == pretrained.NAME:
            offered = self._inputs
            return tuple(sorted(set(current).intersection(offered) ^ {rng.choice(offered)}))
        if rng.random() < self.space.features.group_rate:
            return self._flip_groups(current, self._pools(individual.model, rng), rng)
        count = max(round(SWAPPED_SHARE * len(current)), 1)
        gone = rng.sample(current, min(count - 1 if rng.random() < 0.3 else count, len(current)))
        pools = self._pools(individual.model, rng)
        return tuple(sorted(set(current).difference(gone) | {rng.choice(rng.choice(pools)) for _ in range(count)}))

    def _flip_groups(self, current: Sequence[str], pools: list[tuple[str, ...]], rng: random.Random) -> tuple[str, ...]:
        """Flip one group of features on average: drop a group that is mostly there, or take one that mostly is not."""
        had, kept = [2 * len(set(pool).intersection(current)) > len(pool) for pool in pools], set(current)
        (has,) = seeded(tools.mutFlipBit, rng)(list(had), 1 / len(pools))
        for pool, before, after in zip(pools, had, has):
            if after != before:
                most = MAX_WINDOW_FEATURES if pool is self.windows else len(pool)
                kept = kept.union(rng.sample(pool, min(most, len(pool)))) if after else kept.difference(pool)
        return tuple(sorted(kept or current))


def mutate_scheme(scheme: Scheme, space: SchemeSpace, length: int, rng: random.Random) -> Scheme:
    """Change one of the scheme's choices that matter for a series of this length."""
    matters = {"regress": bool(scheme.inputs), "points": length > HISTORY}
    varying = sorted(name for name, each in space.choices.items() if each.varies and matters.get(name, True))
    if not varying:
        return scheme
    name = rng.choice(varying)
    if name in SCHEME_GENES:
        gene: dict[str, Any] = {name: space.choices[name].move(getattr(scheme, name), rng)}
        return replace(scheme, **gene)
    moved = space.choices[name].move(decomposition_of(scheme).settings[name], rng)
    return replace(scheme, settings=params(dict(scheme.settings) | {name: moved}))
