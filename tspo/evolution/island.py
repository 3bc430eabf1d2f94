"""One scheme's populations, one for each component, which evolve together."""

import random
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from deap import base, tools

from tspo.evaluation.store import FoldForecasts
from tspo.evaluation.tasks import Candidate
from tspo.evolution.fitness import COMPLETE, FAILED, FitnessFunction, Scored
from tspo.evolution.operators import Genes, swap_features
from tspo.evolution.space.definition import SchemeSpace
from tspo.pipeline.recipe import Individual, Recipe, Scheme
from tspo.pipeline.stages.decompositions import decomposition_of

# Tries at an individual that is new, before concluding that a small space holds no more.
ATTEMPTS = 8


def _tournament(scored: Sequence[Scored], size: int, rng: random.Random) -> Scored:
    """DEAP's own tournament draws from the global generator, which Dask and the user share."""
    return tools.selBest(rng.choices(scored, k=size), 1)[0]


class Island:
    """`best` holds each component's best individual: the partners with which the others are scored."""

    def __init__(self, scheme: Scheme, family: SchemeSpace, genes: Genes, store: FoldForecasts) -> None:
        self.scheme, self.family = scheme, family
        self.names = decomposition_of(scheme).names
        self.populations: list[list[Individual]] = [[] for _ in self.names]
        self.scored: list[list[Scored]] = [[] for _ in self.names]
        self.best: Scored | None = None
        # The error of `best` on the probe.
        self._bar = 0.0
        self._genes, self._store = genes, store

    def candidates(self) -> list[Candidate]:
        return [Candidate(self.scheme, index, one) for index, each in enumerate(self.populations) for one in each]

    def populate(self, ancestors: Sequence[Recipe], rng: random.Random) -> None:
        """Fill up to half of each population from these recipes, the best first, and the rest at random."""
        size = self._genes.space.settings.population
        for index, name in enumerate(self.names):
            inherited = [
                individual
                for recipe in sorted(ancestors, key=lambda each: each.scheme != self.scheme)
                for theirs, individual in zip(decomposition_of(recipe.scheme).names, recipe.individuals)
                if theirs == name and individual.model not in self._store.retired
            ]
            self.populations[index] = []
            for individual in list(dict.fromkeys(inherited))[: (size + 1) // 2]:
                self._admit(index, individual, self.populations[index])
            self._fill_at_random(index, self.populations[index], size, rng)

    def breed(self, rng: random.Random, at_random: bool = False) -> None:
        """The next generation: the elite, offspring by tournament, crossover and mutation, and random immigrants."""
        settings = self._genes.space.settings
        for index, scored in enumerate(self.scored):
            toolbox = base.Toolbox()
            toolbox.register("select", _tournament, scored, settings.tournament, rng)
            toolbox.register("mate", swap_features)
            toolbox.register("mutate", self._genes.mutate, models=self._models(index), rng=rng)
            alive = [each for each in scored if each.standing != FAILED]
            following = [each.recipe.individuals[index] for each in tools.selBest(alive, 1)]
            bred = settings.population - min(settings.immigrants, settings.population - 2)
            for _ in range(0 if at_random or not alive else 2 * bred):
                children = [toolbox.select().recipe.individuals[index]]
                if rng.random() < settings.crossover:
                    children = toolbox.mate(children[0], toolbox.select().recipe.individuals[index])
                for child in children[: max(bred - len(following), 0)]:
                    mutant = toolbox.mutate(child) if rng.random() < settings.mutation else child
                    self._admit(index, mutant, following, toolbox.mutate)
            self._fill_at_random(index, following, settings.population, rng)
            self.populations[index] = following

    def is_promising(self, candidate: Candidate, fitness: FitnessFunction) -> bool:
        margin = self._genes.space.settings.race_margin
        if self.best is None or not margin:
            return True
        rival = _with(self.best.recipe, candidate.component, candidate.individual)
        return fitness.probe_error(rival) <= self._bar + margin * abs(self._bar)

    def rank(self, fitness: FitnessFunction) -> None:
        """Score everyone from the stored forecasts, and take better partners until there are none."""
        results = self._store.results
        complete = [
            [one for one in each if (found := results.get(Candidate(self.scheme, i, one).key)) and found.is_complete]
            for i, each in enumerate(self.populations)
        ]
        if not all(complete):
            return
        recipe = self.best.recipe if self.best else Recipe(self.scheme, tuple(each[0] for each in complete))
        self.best = fitness.score(recipe, 0)
        index, unchanged = 0, 0
        while unchanged < len(self.names):
            self.scored[index] = [
                fitness.score(_with(self.best.recipe, index, one), index) for one in self.populations[index]
            ]
            top = tools.selBest(self.scored[index], 1)[0]
            if top.standing == COMPLETE and top.fitness > self.best.fitness:
                self.best, unchanged = top, 0
            index, unchanged = (index + 1) % len(self.names), unchanged + 1
        self._bar = fitness.probe_error(self.best.recipe)

    def _models(self, index: int) -> list[str]:
        return self._genes.models_for(self.names[index], self._store.retired)

    def _fill_at_random(self, index: int, population: list[Individual], size: int, rng: random.Random) -> None:
        draw = partial(self._genes.random_individual, self._models(index), rng)
        for _ in range(size - len(population)):
            self._admit(index, draw(), population, lambda _: draw())

    def _admit(
        self,
        index: int,
        individual: Individual,
        population: list[Individual],
        vary: Callable[[Individual], Individual] = lambda same: same,
    ) -> None:
        """Twins, and individuals that were tried and have died, are varied until they are new."""
        store = self._store
        for _ in range(ATTEMPTS):
            key = Candidate(self.scheme, index, individual).key
            is_dead = key in store.seen and key not in store.results
            if individual not in population and not is_dead and individual.model not in store.retired:
                population.append(individual)
                return
            individual = vary(individual)


def _with(recipe: Recipe, index: int, individual: Individual) -> Recipe:
    return replace(recipe, individuals=(*recipe.individuals[:index], individual, *recipe.individuals[index + 1 :]))
