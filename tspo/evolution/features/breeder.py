"""A population of feature sets. It proposes and is told, like the rest of evolution."""

import math
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from deap import tools

from tspo.evolution.features.trees import Trees
from tspo.evolution.features.vocabulary import Vocabulary
from tspo.evolution.fitness import COMPLETE, DROPPED, Fitness
from tspo.evolution.seeded import seeded
from tspo.evolution.space.definition import Space
from tspo.features.constructed.grammar import Kind, kind_of, parse, parts_of
from tspo.models.boosting import Boosting
from tspo.recipe import Individual, params, with_defaults

# An individual is bred with small, quick fits. The result gets the seed's fits, or large ones if there is time.
# Those lower the error by about 3%, and take this many times as long.
QUICK = {"rows": 15_000, "rounds": 60, "learning_rate": 0.15, "colsample_bytree": 0.5}
LARGE = {"rows": 100_000, "rounds": 300, "learning_rate": 0.07}
LARGE_IN_SEEDS = 6.0
# Parents come from this many of the best individuals with the seed's settings, and this many of the best with others.
# Other settings often win on the breeding folds and lose after them, so they must not take over the population.
PARENTS, RETUNED_PARENTS = 5, 2
TOURNAMENT = 3
# Each part of each feature counts as this share of the error, so that an idle one does not stay.
SIZE_PENALTY = 1e-4
# An individual that is this far behind the best on the first block is not tried on the others.
RACE_MARGIN = 0.02
# A child gets this many new features, and the first generation this many random ones.
NEW_FEATURES = (3, 6, 10)
FIRST_FEATURES = 12
# The seed's features always stay, for the rare occasions that the breeding folds may lack. This many may join them.
MAX_BRED = 24
# A feature whose absence would raise the error by less than this share is dropped half of the time.
IDLE = 5e-4
# A child is made in each of these ways this often.
CHANGES = {"new features": 3.0, "varied features": 3.0, "crossover": 1.5, "new start": 0.5, "new settings": 0.8}
# After this many tries at a new individual, a small vocabulary is taken to hold no more.
ATTEMPTS = 8
# Breeding has stalled when this many generations have brought no better individual.
PATIENCE = 8


@dataclass(eq=False)
class FeatureSet:
    """One individual, how it came about, and what its evaluation gave. `worths` go by feature."""

    individual: Individual
    generation: int
    change: str
    parents: tuple["FeatureSet", ...] = ()
    errors: list[float] = field(default_factory=list)
    worths: dict[str, float] = field(default_factory=dict)
    fitness: Any = None

    @property
    def error(self) -> float:
        """The geometric mean over the blocks that it reached."""
        return math.prod(self.errors) ** (1 / len(self.errors)) if self.errors else math.inf


class Breeder:
    """It starts from the learner `first`. With `at_random` it draws features and never breeds them."""

    def __init__(
        self, first: Individual, vocabulary: Vocabulary, space: Space, blocks: int, seed: int, at_random: bool = False
    ) -> None:
        self._rng, self._first, self._blocks, self._at_random = random.Random(seed), first, blocks, at_random
        self._ranges, self._size = space.models[first.model].params, space.settings.population
        settings = dict(first.params) | QUICK
        if settings["loss"] == "pinball":
            # A point forecast is three times as quick as quantiles, and wants the same features.
            settings["loss"] = "absolute"
        quick = replace(first, params=params(settings))
        self._trees = Trees(vocabulary, self._rng)
        self._ancestor = quick
        self.evaluated: list[FeatureSet] = []
        self.generation = -1

    @property
    def ranked(self) -> list[FeatureSet]:
        """List the individuals that were scored on all blocks, the fittest first."""
        complete = [each for each in self.evaluated if len(each.errors) == self._blocks]
        return list(tools.selBest(complete, len(complete)))

    def _best(self, is_retuned: bool) -> list[FeatureSet]:
        kind = [each for each in self.ranked if (each.individual.params != self._ancestor.params) == is_retuned]
        return kind[: RETUNED_PARENTS if is_retuned else PARENTS]

    @property
    def bar(self) -> float:
        return (1 + RACE_MARGIN) * best[0].errors[0] if (best := self._best(is_retuned=False)) else math.inf

    def worths(self) -> dict[str, float]:
        """Give each feature that is worth something to one of the best individuals, with its mean worth to those.

        One learner with all these features forecasts as well as the mean of theirs, and better than the best alone.
        """
        best = self._best(is_retuned=False)
        found = {name: [it.worths[name] for it in best if name in it.worths] for each in best for name in each.worths}
        kept = {name: sum(each) / len(each) for name, each in found.items() if max(each) >= IDLE or _is_own(name)}
        return dict(sorted(kept.items(), key=lambda item: -item[1]))

    def learner(self, is_large: bool = False) -> Individual | None:
        """Give the seed with the features that have `worths` too. It is None if no such features have beaten it."""
        if not (best := self._best(is_retuned=False)) or best[0] is self.evaluated[0]:
            return None
        settings = params(dict(self._first.params) | (LARGE if is_large else {}))
        return replace(_with_features(self._first, [*self._first.features, *self.worths()]), params=settings)

    def retuned(self) -> Individual | None:
        """Give the fittest individual, with the seed's size of fit, if it has other settings than the seed."""
        if not (best := self._best(is_retuned=True)) or best[0] is not self.ranked[0]:
            return None
        size = {name: value for name, value in self._first.params if name in (*QUICK, "loss")}
        return replace(best[0].individual, params=params(dict(best[0].individual.params) | size))

    def has_stalled(self) -> bool:
        best = self._best(is_retuned=False)
        return self.generation - (best[0].generation if best else 0) >= PATIENCE

    def ask(self) -> list[FeatureSet]:
        self.generation += 1
        known, parents = {each.individual for each in self.evaluated}, [*self._best(False), *self._best(True)]
        found = [] if self.generation else [FeatureSet(self._ancestor, 0, "seed")]
        known.update(each.individual for each in found)
        for _ in range(ATTEMPTS * self._size):
            if len(found) >= self._size:
                break
            child = self._child(parents) if parents and not self._at_random else self._drawn()
            if child.individual not in known:
                known.add(child.individual)
                found.append(child)
        return found

    def tell(self, scored: FeatureSet, result: Mapping[str, Any] | None) -> None:
        """`result` is None if the evaluation failed. The order in which they are told must be that of `ask`."""
        if result:
            scored.errors, scored.worths = result["errors"], dict(zip(scored.individual.features, result["worths"]))
        size = sum(len(parts_of(parse(each))) for each in scored.individual.features)
        standing = COMPLETE if len(scored.errors) == self._blocks else DROPPED
        scored.fitness = Fitness((standing, scored.error * (1 + SIZE_PENALTY * size)))
        self.evaluated.append(scored)

    def _drawn(self) -> FeatureSet:
        first = self._ancestor
        features = [*first.features, *(self._trees.drawn() for _ in range(FIRST_FEATURES))]
        return FeatureSet(_with_features(first, features), self.generation, "random features")

    def _child(self, parents: list[FeatureSet]) -> FeatureSet:
        rng, trees = self._rng, self._trees
        is_retuned = rng.choice(parents).individual.params != self._ancestor.params
        (mother,), father = seeded(tools.selTournament, rng)(self._best(is_retuned), 1, TOURNAMENT), rng.choice(parents)
        change = rng.choices([*CHANGES], [*CHANGES.values()])[0]
        individual, settings = mother.individual, dict(mother.individual.params)
        useful = [each for each in individual.features if mother.worths[each] >= IDLE] or list(individual.features)
        chances, count = [math.sqrt(max(mother.worths[each], IDLE)) for each in useful], rng.choice(NEW_FEATURES)
        added: list[str] = []
        if change == "new features":
            added = [trees.drawn() for _ in range(count)]
        elif change == "varied features":
            pairs = (rng.choices(useful, chances, k=2) for _ in range(count))
            added = [
                trees.mutated(first) if rng.random() < 0.6 else trees.crossed(first, other) for first, other in pairs
            ]
        elif change == "crossover":
            added = [each for each in father.individual.features if father.worths[each] >= IDLE]
        elif change == "new start":
            starts = [
                (each, chance**2) for each, chance in zip(useful, chances) if kind_of(each) in (Kind.LEVEL, Kind.FACTOR)
            ]
            chosen = rng.choices(*zip(*starts))[0] if starts else trees.drawn(Kind.LEVEL)
            settings["start"] = rng.choices([chosen, trees.mutated(chosen), ""], [3, 2, 1])[0]
        elif self._ranges:
            name = rng.choice(sorted(self._ranges))
            settings[name] = self._ranges[name].move(settings.get(name), rng)
        bred = [each for each in individual.features if each not in self._first.features]
        kept = [each for each in bred if not added or each in useful or rng.random() < 0.3]
        kept.sort(key=lambda each: -mother.worths[each])
        added = [each for each in dict.fromkeys(added) if each not in individual.features][: MAX_BRED // 2]
        features = [*self._first.features, *kept[: MAX_BRED - len(added)], *added]
        # A setting at its default is left out, so that equal individuals are equal as data.
        usual = with_defaults(Boosting.options, self._ancestor.params)
        changed = {name: value for name, value in settings.items() if value != usual[name]}
        child = replace(_with_features(individual, features), params=params(dict(self._ancestor.params) | changed))
        return FeatureSet(child, self.generation, change, (mother, father) if change == "crossover" else (mother,))


def _is_own(feature: str) -> bool:
    return parse(feature)[0] == "own"


def _with_features(individual: Individual, features: Sequence[str]) -> Individual:
    return replace(individual, features=tuple(sorted(set(features))))
