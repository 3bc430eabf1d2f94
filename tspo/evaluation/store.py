"""The fold forecasts of one search's candidates. Any recipe of them can be scored without another fit."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.boxcox import BoxCox
from tspo.combining.distribution import GRID, Distribution, add_up
from tspo.evaluation.scoring import Scorer
from tspo.evaluation.tasks import Candidate, candidates_of
from tspo.executors.base import LATE, Outcome
from tspo.executors.broken import packages_of
from tspo.models.registry import MODELS
from tspo.preparation.stages.saturation import transform_of
from tspo.recipe import Individual, Recipe


@dataclass
class Evaluation:
    """A candidate's forecasts of its component, NaN on the folds that it did not reach."""

    forecasts: Floats
    offsets: Floats | None = None
    transforms: dict[int, BoxCox] = field(default_factory=dict)
    seconds: float = 0.0
    has_failed: bool = False
    was_late: bool = False
    is_complete: bool = False


class FoldForecasts:
    """`probe` and `rest` divide the indexes of the scorer's blocks: a candidate races on the first."""

    def __init__(self, scorer: Scorer) -> None:
        self.scorer = scorer
        self.results: dict[str, Evaluation] = {}
        self.seen: set[str] = set()
        # These packages have failed to import.
        self.broken: set[str] = set()
        self._kills: Counter[str] = Counter()
        self._worked: set[str] = set()
        self._scored: dict[Recipe, Floats] = {}
        self.everything = tuple(range(len(scorer.blocks)))
        # The probe is the latest block of each series.
        self.probe = tuple({block.series: index for index, block in enumerate(scorer.blocks)}.values())
        if len(self.probe) == len(self.everything) > 2:
            self.probe = self.everything[::3]
        self.rest = tuple(index for index in self.everything if index not in self.probe)

    @property
    def retired(self) -> set[str]:
        """Models whose library is broken, or that have hung or taken a worker down twice or without ever working."""
        retired = {model for model, kills in self._kills.items() if kills > 1 or model not in self._worked}
        if self.broken:
            retired |= {name for name, each in MODELS.items() if self.lacks(each.libraries(Individual(name)))}
        return retired

    def lacks(self, modules: Collection[str]) -> bool:
        """Whether one of them is known not to import."""
        return not self.broken.isdisjoint(packages_of(modules))

    def add(self, candidate: Candidate, blocks: Sequence[int], outcome: Outcome) -> Evaluation:
        """Store what an `Evaluate` task gave on the blocks with these indexes."""
        if candidate.key not in self.seen:
            self.seen.add(candidate.key)
            self.results[candidate.key] = Evaluation(np.full(self.scorer.actual.shape, np.nan))
        result, model = self.results[candidate.key], candidate.individual.model
        result.seconds += outcome.seconds
        if outcome.error is not None:
            result.has_failed, result.was_late = True, outcome.error == LATE
            if outcome.killed:
                self._kills[model] += 1
            return result
        forecasts, transforms = outcome.value
        rows = np.concatenate([self.scorer.block_rows[each] for each in blocks])
        result.forecasts[rows] = forecasts.point
        if forecasts.offsets is not None:
            if result.offsets is None:
                result.offsets = np.full((*result.forecasts.shape, len(GRID)), np.nan)
            result.offsets[rows] = forecasts.offsets
        result.transforms |= {block: transform_of(numbers) for block, numbers in zip(blocks, transforms)}
        result.is_complete = len(result.transforms) == len(self.scorer.blocks)
        if result.is_complete:
            self._worked.add(model)
        return result

    def is_complete(self, recipe: Recipe) -> bool:
        return all(each.key in self.results and self.results[each.key].is_complete for each in candidates_of(recipe))

    def is_untried(self, recipe: Recipe) -> bool:
        """Whether some part of it has no result on the folds, and none has failed there for any reason but time."""
        results = [self.results[each.key] for each in candidates_of(recipe) if each.key in self.results]
        return not self.is_complete(recipe) and all(each.was_late or not each.has_failed for each in results)

    def distribution(self, recipe: Recipe) -> Distribution:
        """The recombined forecast of every fold, in the user's units."""
        parts = [self.results[each.key] for each in candidates_of(recipe)]

        def invert(total: Floats) -> Floats:
            values = np.full_like(total, np.nan)
            for block, transform in parts[0].transforms.items():
                rows = self.scorer.block_rows[block]
                values[rows] = transform.invert(total[rows])
            return values

        with np.errstate(all="ignore"):
            return add_up([Distribution(part.forecasts, part.offsets) for part in parts]).through(invert)

    def forecast(self, recipe: Recipe) -> Floats:
        """What the metric scores of the recipe's forecast. Calibrating quantiles is slow, so it is remembered."""
        made = self._scored.get(recipe)
        made = self.scorer.scored_part(self.distribution(recipe)) if made is None else made
        if self.is_complete(recipe):
            self._scored[recipe] = made
        return made

    def seconds(self, recipe: Recipe) -> float:
        return sum(self.results[each.key].seconds for each in candidates_of(recipe) if each.key in self.results)

    def keep_only(self, keys: Collection[str]) -> None:
        """Forget the forecasts of the dead. `seen` keeps them from being proposed, and so fitted, again."""
        self.results = {key: each for key, each in self.results.items() if key in keys}
        self._scored = {}
