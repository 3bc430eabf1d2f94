"""The archipelago decides which schemes have an island, which islands breed, and which one is replaced."""

import random
from collections.abc import Callable, Sequence

import numpy as np
from deap import tools

from tspo.evaluation.store import FoldForecasts
from tspo.evaluation.tasks import Candidate
from tspo.evolution.fitness import COMPLETE, FitnessFunction, Scored
from tspo.evolution.history import History
from tspo.evolution.island import ATTEMPTS, Island
from tspo.evolution.operators import mutate_scheme
from tspo.evolution.problem import Problem
from tspo.models.pretrained import NAME, is_pretrained
from tspo.recipe import Recipe, Scheme

# An island leads while its error is within this share of the best one's, since so small a gap may be chance.
LEAD = 0.02


class Archipelago:
    def __init__(self, problem: Problem, store: FoldForecasts, fitness: FitnessFunction, seed: int) -> None:
        self._problem, self._space, self._store, self._fitness = problem, problem.genes.space, store, fitness
        self._rng = random.Random(seed)
        self._islands: list[Island] = []
        self._tried: set[tuple[Scheme, bool]] = set()

    def populate(self, ancestors: Sequence[Recipe]) -> None:
        """Each family of schemes starts from its best ancestor, and the pretrained model from its own best."""
        drawn = {name for name, each in self._space.models.items() if each.weight}
        for has_network in sorted({name == NAME for name in drawn}):
            kin = [each.scheme for each in ancestors if is_pretrained(each) == has_network]
            has_one = has_network and len(drawn) > 1
            for family in self._space.schemes[: 1 if has_one else None]:
                starts = [each for each in kin if has_one or family.holds(each)]
                starts.append(self._problem.scheme(family.scheme({})))
                if scheme := next((each for each in starts if (each, has_network) not in self._tried), None):
                    island = Island(scheme, family, self._problem.genes, self._store, has_network)
                    self._islands.append(self._settled(island, ancestors, fill=not has_network))

    def breed(self, generation: int) -> None:
        ranked = sorted((each for each in self._islands if not each.is_pretrained), key=_error_of)
        bar = min(map(_error_of, ranked), default=0.0)
        for island in self._islands:
            is_leading = island in ranked and _error_of(island) <= bar + LEAD * abs(bar)
            island.breed(self._rng, is_leading or not ranked)
        every = self._space.settings.replace_scheme_every
        if every and generation % every == 0 and len(ranked) > 1:
            self._replace(ranked[-1], ranked[0])

    def candidates(self) -> list[Candidate]:
        return [each for island in self._islands for each in island.candidates()]

    def is_promising(self, candidate: Candidate) -> bool:
        island = next(each for each in self._islands if candidate in each.candidates())
        return island.is_promising(candidate, self._fitness)

    def rank(self) -> None:
        for island in self._islands:
            island.rank(self._fitness)

    def record(self, history: History, generation: int, error_of: Callable[[Recipe], float]) -> None:
        for island in self._islands:
            island.record(history, generation, error_of)

    def complete(self) -> list[Scored]:
        return [one for island in self._islands for each in island.scored for one in each if one.standing == COMPLETE]

    def _settled(self, island: Island, ancestors: Sequence[Recipe], fill: bool) -> Island:
        self._tried.add((island.scheme, island.is_pretrained))
        island.populate(ancestors, self._rng, fill)
        island.rank(self._fitness)
        return island

    def _replace(self, worst: Island, best: Island) -> None:
        """Replace the worst island by a mutation of the best, which inherits its individuals."""
        schemes = (mutate_scheme(best.scheme, best.family, self._problem.length, self._rng) for _ in range(ATTEMPTS))
        if scheme := next((each for each in schemes if (each, False) not in self._tried), None):
            scored = [one for each in best.scored for one in each]
            heir = Island(scheme, best.family, self._problem.genes, self._store)
            ancestors = [each.recipe for each in tools.selBest(scored, len(scored))]
            self._islands[self._islands.index(worst)] = self._settled(heir, ancestors, fill=False)


def _error_of(island: Island) -> float:
    return island.best.error if island.best else np.inf
