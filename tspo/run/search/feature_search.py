"""Breeding constructed features for one search, and handing the best of them to it."""

from collections.abc import Callable
from dataclasses import astuple, replace
from typing import Any

from tspo.evaluation.feature_trial import FeatureFolds, TryFeatures
from tspo.evolution.features.breeder import Breeder, FeatureSet
from tspo.evolution.problem import Problem
from tspo.evolution.space.definition import Seed
from tspo.models import boosting
from tspo.preparation.panel import Panel
from tspo.recipe import digest
from tspo.run.context import SearchContext

# Two fits serve the breeding folds. Each serves a fifth of the past, but at most this many horizons.
BLOCKS = 2
MOST_HORIZONS = 6
ORIGINS_IN_A_HORIZON = 4
# The bred learners are usually better than their seed, so their prior weights are these multiples of its own: with its
# settings, and with others.
BRED_PRIORS = (2.0, 1.5)


def feature_folds(panel: Panel, problem: Problem) -> FeatureFolds | None:
    """Place them before all folds of the search, so that those judge the result fairly. None if there is no room."""
    horizon, first = problem.scorer.horizon, problem.scorer.blocks[0]
    line = panel.place(first.series)[0]
    own = [each for each in problem.scorer.blocks if panel.place(each.series)[0] == line]
    end = min(panel.start(each.series) + each.stops[0] for each in own)
    span = horizon * min(max(end // (5 * horizon), 1), MOST_HORIZONS)
    stride = max(horizon // ORIGINS_IN_A_HORIZON, 1)
    blocks = [range(end - back * span, end - (back - 1) * span - horizon + 1, stride) for back in range(1, BLOCKS + 1)]
    kept = tuple(tuple(each) for each in blocks if each[0] >= max(end // 2, 2 * horizon))
    return FeatureFolds(line, problem.inputs, horizon, kept) if kept else None


class FeatureSearch:
    """It starts from the `seed`, a learner of constructed features. Each result goes into the journal."""

    def __init__(self, context: SearchContext, problem: Problem, seed: Seed, folds: FeatureFolds, limit: float) -> None:
        self._context, self._seed, self._folds, self._limit = context, seed, folds, limit
        self._name = f"{context.name}.{digest(repr(astuple(folds)))[:8]}"
        individual, space = seed.recipe.individuals[0], problem.genes.space
        self.breeder = Breeder(individual, problem.vocabulary, space, len(folds.blocks), context.setup.settings.seed)

    def next_generation(self, stop: Callable[[], bool], on_result: Callable[[], None]) -> bool:
        """Evaluate one generation. It returns False if `stop` cut that short; what was finished by then counts."""
        journal, bar = self._context.journal, self.breeder.bar
        trials = {TryFeatures(each.individual, self._folds, bar, each.prospects): each for each in self.breeder.ask()}
        entries = {task: journal.recall(self._key(task)) for task in trials}
        self._context.tally.reused += sum(each is not None for each in entries.values())
        waiting = [task for task, entry in entries.items() if entry is None]
        for task, outcome in self._context.executor.run(waiting, stop, self._limit):
            entries[task] = {"seconds": round(outcome.seconds, 5), "value": outcome.value, "error": outcome.error}
            journal.record(self._key(task), entries[task])
            on_result()
        for task, trial in trials.items():
            if (entry := entries[task]) is not None:
                self._tell(trial, entry)
        return bool(trials) and all(entries.values())

    def _key(self, task: TryFeatures) -> str:
        return f"features/{self._name}/{task.individual.key}/{task.bar:.6g}/{digest(task.prospects)[:8]}"

    def _tell(self, trial: FeatureSet, entry: dict[str, Any]) -> None:
        tally = self._context.tally
        tally.evaluations += 1
        tally.seconds[boosting.NAME] = tally.seconds.get(boosting.NAME, 0.0) + entry["seconds"]
        if entry["error"] is not None:
            tally.failed += 1
            tally.failures[f"{boosting.NAME}: {entry['error']}"] += 1
        self.breeder.tell(trial, entry["value"])

    def results(self, is_large: bool) -> list[Seed]:
        """Give the bred learners as seeds."""
        seed, learners = self._seed, (self.breeder.learner(is_large), self.breeder.retuned())
        return [
            replace(seed, name="evolved", recipe=replace(seed.recipe, individuals=(each,)), weight=prior * seed.weight)
            for each, prior in zip(learners, BRED_PRIORS)
            if each is not None
        ]
