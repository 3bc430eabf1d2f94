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
QUICK = {"rows": 15_000, "rounds": 60, "learning_rate": 0.15}
LARGE = {"rows": 100_000, "rounds": 250, "learning_rate": 0.07}
LARGE_IN_SEEDS = 6.0
# Parents come from this many of the best individuals with the seed's settings, and this many of the best with others.
# Other settings often win on the breeding folds and lose after them, so they must not take over the population.
PARENTS, RETUNED_PARENTS = 5, 2
TOURNAMENT = 3
# Each part of each feature counts as this share of the error, so that an idle one does not stay.
SIZE_PENALTY = 1e-4
# An individual that is this far behind the best on the first block is not tried on the others.
RACE_MARGIN = 0.02
# Each evaluation screens this many features that its individual lacks, and the seed's this many times as many.
PROSPECTS = 40
FIRST_SCREENING = 3
# A child gets this many new features. An individual that is drawn and not bred gets this many.
NEW_FEATURES = (2, 4, 6)
DRAWN_FEATURES = 12
# The seed's features always stay, for the rare occasions that the breeding folds may lack. This many may join them.
MAX_BRED = 24
# A feature whose absence would raise the error by less than this share is dropped half of the time.
IDLE = 5e-4
# A child is made in each of these ways this often.
CHANGES = {"new features": 5.0, "varied features": 1.0, "crossover": 1.5, "new start": 0.5, "new settings": 0.8}
# After this many tries at a new individual, a small vocabulary is taken to hold no more.
ATTEMPTS = 8
# Breeding has stalled when this many generations have brought no better individual.
PATIENCE = 8


@dataclass(eq=False)
class FeatureSet:
    """One individual, how it came about, and what its evaluation gave. `worths` go by feature.

    Its evaluation also screens the `prospects`, and gives the best of them as `promises`, each with its likely gain.
    """

    individual: Individual
    generation: int
    change: str
    parents: tuple["FeatureSet", ...] = ()
    prospects: tuple[str, ...] = ()
    promises: dict[str, float] = field(default_factory=dict)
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
        """The first generation has the seed, and up to half a population of it with other settings."""
        self.generation += 1
        known, parents = {each.individual for each in self.evaluated}, [*self._best(False), *self._best(True)]
        found = [] if self.generation else [FeatureSet(self._ancestor, 0, "seed")]
        known.update(each.individual for each in found)
        for _ in range(ATTEMPTS * self._size):
            if len(found) >= (self._size if self.generation else self._size // 2):
                break
            if self._at_random or (self.generation and not parents):
                child = self._drawn()
            else:
                child = self._child(parents) if parents else self._retuned_seed()
            if child.individual not in known:
                known.add(child.individual)
                found.append(child)
        for each in [] if self._at_random else found:
            each.prospects = self._prospects(each)
        return found

    def tell(self, scored: FeatureSet, result: Mapping[str, Any] | None) -> None:
        """`result` is None if the evaluation failed. The order in which they are told must be that of `ask`."""
        if result:
            scored.errors, scored.worths = result["errors"], dict(zip(scored.individual.features, result["worths"]))
            scored.promises = result["promises"]
        size = sum(len(parts_of(parse(each))) for each in scored.individual.features)
        standing = COMPLETE if len(scored.errors) == self._blocks else DROPPED
        scored.fitness = Fitness((standing, scored.error * (1 + SIZE_PENALTY * size)))
        self.evaluated.append(scored)

    def _promises(self) -> dict[str, float]:
        """Give what the best individuals and the last generation have found promising."""
        finders = [*(each for each in self.evaluated if each.generation == self.generation - 1), *self._best(False)]
        return {name: gain for each in finders for name, gain in sorted(each.promises.items())}

    def _prospects(self, child: FeatureSet) -> tuple[str, ...]:
        """Half are drawn anew, and half are bred from the child's features and from those that showed promise."""
        count = PROSPECTS * (FIRST_SCREENING if child.change == "seed" else 1) // 2
        stock = {**dict.fromkeys(child.individual.features, IDLE), **self._promises()}
        found = [*(self._trees.drawn() for _ in range(count)), *self._varied(stock, count)]
        return tuple(sorted(set(found) - set(child.individual.features)))

    def _chosen(self, worths: Mapping[str, float], count: int) -> list[str]:
        """Draw features, the worthier ones more often."""
        return self._rng.choices([*worths], [math.sqrt(max(each, IDLE)) for each in worths.values()], k=count)

    def _varied(self, worths: Mapping[str, float], count: int) -> list[str]:
        pairs, trees = (self._chosen(worths, 2) for _ in range(count)), self._trees
        return [trees.mutated(one) if self._rng.random() < 0.6 else trees.crossed(one, other) for one, other in pairs]

    def _drawn(self) -> FeatureSet:
        first = self._ancestor
        features = [*first.features, *(self._trees.drawn() for _ in range(DRAWN_FEATURES))]
        return FeatureSet(_with_features(first, features), self.generation, "random features")

    def _retuned_seed(self) -> FeatureSet:
        """The window of the level matters most, so it is changed first."""
        settings = self._new_setting(self._ancestor, ["window"] if "window" in self._ranges else [*self._ranges])
        return FeatureSet(self._with_settings(self._ancestor, settings), 0, "new settings")

    def _new_setting(self, individual: Individual, names: Sequence[str]) -> dict[str, Any]:
        if not names:
            return {}
        name = self._rng.choice(sorted(names))
        return {name: self._ranges[name].move(dict(individual.params).get(name), self._rng)}

    def _with_settings(self, individual: Individual, settings: Mapping[str, Any]) -> Individual:
        # A setting at its default is left out, so that equal individuals are equal as data.
        usual, wanted = with_defaults(Boosting.options, self._ancestor.params), {**dict(individual.params), **settings}
        changed = {name: value for name, value in wanted.items() if value != usual[name]}
        return replace(individual, params=params(dict(self._ancestor.params) | changed))

    def _child(self, parents: list[FeatureSet]) -> FeatureSet:
        rng, trees = self._rng, self._trees
        is_retuned = rng.choice(parents).individual.params != self._ancestor.params
        (mother,), father = seeded(tools.selTournament, rng)(self._best(is_retuned), 1, TOURNAMENT), rng.choice(parents)
        change, count = rng.choices([*CHANGES], [*CHANGES.values()])[0], rng.choice(NEW_FEATURES)
        individual = mother.individual
        useful = {name: worth for name, worth in mother.worths.items() if worth >= IDLE} or mother.worths
        added: list[str] = []
        if change == "new features":
            promises = {name: gain for name, gain in self._promises().items() if name not in individual.features}
            added = self._chosen(promises, count) if promises else [trees.drawn() for _ in range(count)]
        elif change == "varied features":
            added = self._varied(useful, count)
        elif change == "crossover":
            added = [each for each in father.individual.features if father.worths[each] >= IDLE]
        elif change == "new start":
            starts = {name: worth for name, worth in useful.items() if kind_of(name) in (Kind.LEVEL, Kind.FACTOR)}
            chosen = self._chosen(starts, 1)[0] if starts else trees.drawn(Kind.LEVEL)
            start = rng.choices([chosen, trees.mutated(chosen), ""], [3, 2, 1])[0]
            individual = self._with_settings(individual, {"start": start})
        else:
            individual = self._with_settings(individual, self._new_setting(individual, [*self._ranges]))
        bred = [each for each in individual.features if each not in self._first.features]
        kept = [each for each in bred if not added or each in useful or rng.random() < 0.3]
        kept.sort(key=lambda each: -mother.worths[each])
        added = [each for each in dict.fromkeys(added) if each not in individual.features][: MAX_BRED // 2]
        child = _with_features(individual, [*self._first.features, *kept[: MAX_BRED - len(added)], *added])
        return FeatureSet(child, self.generation, change, (mother, father) if change == "crossover" else (mother,))


def _is_own(feature: str) -> bool:
    return parse(feature)[0] == "own"


def _with_features(individual: Individual, features: Sequence[str]) -> Individual:
    return replace(individual, features=tuple(sorted(set(features))))
