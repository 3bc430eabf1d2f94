"""An island has one scheme, and a population for each of its components. The populations evolve together."""

import math
import random
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from deap import base, tools

from tspo.evaluation.store import FoldForecasts
from tspo.evaluation.tasks import Candidate
from tspo.evolution.fitness import COMPLETE, FAILED, FitnessFunction, Scored
from tspo.evolution.history import History
from tspo.evolution.operators import Genes
from tspo.evolution.seeded import seeded
from tspo.evolution.space.definition import SchemeSpace
from tspo.models.pretrained import NAME
from tspo.pipeline.words import recipe_line
from tspo.preparation.stages.decompositions import NOISY, decomposition_of
from tspo.recipe import Individual, Recipe, Scheme

# After this many tries at a new individual, a small space is taken to hold no more.
ATTEMPTS = 8


class Island:
    """`best` holds each component's best individual: the partners with which the others are scored.

    The pretrained model is far slower than the others and often far ahead, so it has an island of its own. Elsewhere
    it would crowd out the learners that could add something to it.
    """

    def __init__(
        self, scheme: Scheme, family: SchemeSpace, genes: Genes, store: FoldForecasts, is_pretrained: bool = False
    ) -> None:
        self.scheme, self.family, self.is_pretrained = scheme, family, is_pretrained
        self.names = decomposition_of(scheme).names
        self.populations: list[list[Individual]] = [[] for _ in self.names]
        self.scored: list[list[Scored]] = [[] for _ in self.names]
        self.best: Scored | None = None
        # This has the parents of each child that is not yet in the history, and how it came from them.
        self.origins: dict[tuple[int, Individual], tuple[list[Individual], str]] = {}
        # This is the error of `best` on the probe, the few folds on which a candidate is tried first.
        self._bar = 0.0
        self._genes, self._store = genes.for_scheme(scheme), store
        self._main = next((index for index, name in enumerate(self.names) if name in (*NOISY, "detrended")), 0)
        # These count how often each population has bred since it last improved on `best`, and how long it still rests.
        self._fruitless, self._resting = [0] * len(self.names), [0] * len(self.names)

    def candidates(self) -> list[Candidate]:
        return [Candidate(self.scheme, index, one) for index, each in enumerate(self.populations) for one in each]

    def populate(self, ancestors: Sequence[Recipe], rng: random.Random, fill: bool) -> None:
        """Up to half of each population comes from these recipes, the best first; with `fill`, the rest at random."""
        size = self._genes.space.settings.population
        for index, name in enumerate(self.names):
            inherited = [
                individual
                for recipe in sorted(ancestors, key=lambda each: each.scheme != self.scheme)
                for theirs, individual in zip(decomposition_of(recipe.scheme).names, recipe.individuals)
                if theirs == name and (individual.model == NAME) == self._is_for_network(index)
                if individual.model != NAME or (recipe.scheme == self.scheme and not individual.adapter)
            ]
            population = self.populations[index] = []
            for individual in list(dict.fromkeys(inherited))[: (size + 1) // 2]:
                self._admit(index, individual, population)
            self._fill_at_random(index, population, size if fill or not population else 0, rng)

    def breed(self, rng: random.Random, is_leading: bool) -> None:
        """Breed each population. One without gains rests ever longer, unless it is a leading island's main one."""
        longest = self._genes.space.settings.rest_for
        for index in range(len(self.names)):
            if self._resting[index] and not (is_leading and index == self._main):
                self._resting[index] -= 1
                continue
            self.populations[index] = self._following(index, rng)
            self._fruitless[index] += 1
            self._resting[index] = min(2 ** self._fruitless[index], longest)

    def _following(self, index: int, rng: random.Random) -> list[Individual]:
        """Breed the next population from the elite, offspring by tournament, crossover and mutation, and immigrants."""
        settings, scored = self._genes.space.settings, self.scored[index]
        toolbox = base.Toolbox()
        toolbox.register("select", seeded(tools.selTournament, rng), scored, tournsize=settings.tournament)
        toolbox.register("mate", self._genes.mate, rng=rng)
        toolbox.register("mutate", self._genes.mutate, models=self._models(index), rng=rng)
        alive = [each for each in scored if each.standing != FAILED]
        elite = tools.selBest(alive, min(settings.elite, settings.population // 2))
        following = [each.recipe.individuals[index] for each in elite]
        bred = settings.population - min(settings.immigrants, settings.population - len(following) - 1)
        for _ in range(2 * bred if alive else 0):
            parents = [each.recipe.individuals[index] for each in toolbox.select(k=2)]
            parents = parents if rng.random() < settings.crossover else parents[:1]
            children = toolbox.mate(*parents) if len(parents) > 1 else parents
            for child in children[: max(bred - len(following), 0)]:
                mutant = toolbox.mutate(child) if rng.random() < settings.mutation else child
                if self._admit(index, mutant, following, toolbox.mutate):
                    changes = {"crossover": len(parents) > 1, "mutation": following[-1] != child}
                    self.origins[index, following[-1]] = (
                        parents,
                        " and ".join(name for name in changes if changes[name]),
                    )
        self._fill_at_random(index, following, settings.population, rng)
        return following

    def is_promising(self, candidate: Candidate, fitness: FitnessFunction) -> bool:
        margin = self._genes.space.settings.race_margin
        if self.best is None or not margin:
            return True
        rival = _with(self.best.recipe, candidate.component, candidate.individual)
        return fitness.probe_error(rival) <= self._bar + margin * abs(self._bar)

    def rank(self, fitness: FitnessFunction) -> None:
        """Score all individuals from the stored forecasts, and update `best` until no component can improve it."""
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
                self._fruitless[index] = self._resting[index] = 0
            index, unchanged = (index + 1) % len(self.names), unchanged + 1
        self._bar = fitness.probe_error(self.best.recipe)

    def record(self, history: History, generation: int, error_of: Callable[[Recipe], float]) -> None:
        """Add the individuals that were evaluated since the last call."""
        for index, scored in enumerate(self.scored):
            for each in scored:
                key = Candidate(self.scheme, index, individual := each.recipe.individuals[index]).key
                if key in self._store.seen and key not in history:
                    parents, change = self.origins.pop((index, individual), ([], "new"))
                    keys = [Candidate(self.scheme, index, one).key for one in parents]
                    error = error_of(each.recipe) if each.standing == COMPLETE else math.inf
                    history.add(key, generation, keys, change, recipe_line(each.recipe), error, "search")

    def _models(self, index: int) -> list[str]:
        if self._is_for_network(index):
            return [NAME]
        barred = set(self._store.retired)
        if NAME not in self._genes.space.components.get(self.names[index], ()):
            barred.add(NAME)
        return self._genes.models_for(self.names[index], barred)

    def _is_for_network(self, index: int) -> bool:
        return self.is_pretrained and index == self._main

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
    ) -> bool:
        """Add the individual to the population, if it is new or can be varied until it is."""
        store = self._store
        for _ in range(ATTEMPTS):
            key = Candidate(self.scheme, index, individual).key
            is_dead = key in store.seen and key not in store.results
            if individual not in population and not is_dead and individual.model not in store.retired:
                population.append(individual)
                return True
            individual = vary(individual)
        return False


def _with(recipe: Recipe, index: int, individual: Individual) -> Recipe:
    return replace(recipe, individuals=(*recipe.individuals[:index], individual, *recipe.individuals[index + 1 :]))
