"""Tasks on many series at once: they share a message, a pretrained model's batches, and what is learned across them."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from telescope_core.arrays import Floats
from tspo.evaluation.folds import Block
from tspo.evaluation.tasks import Job
from tspo.executors.base import Outcome, Task, attempt
from tspo.forecasting.forecaster import Member, fit_members
from tspo.pipeline.fitting import fit_recipe, forecast_components, libraries, quietly
from tspo.preparation.stages.marks import Marks
from tspo.recipe import Recipe

Item = TypeVar("Item")
Value = TypeVar("Value")


@dataclass(frozen=True)
class Several:
    """The outcome of each of these tasks."""

    tasks: tuple[Task, ...]

    @property
    def modules(self) -> Collection[str]:
        return {module for each in self.tasks for module in each.modules}

    def __call__(self, job: Job) -> list[Outcome]:
        return [attempt(each, job) for each in self.tasks]


@dataclass(frozen=True)
class RefitGroup:
    """A recipe fitted to each of these series, and what it found there; or why it failed.

    A state above `room` bytes is left out.
    """

    series: tuple[int, ...]
    recipe: Recipe
    horizon: int
    room: float
    with_parts: bool

    @property
    def modules(self) -> Collection[str]:
        return libraries(self.recipe.scheme, self.recipe.individuals)

    def __call__(self, job: Job) -> list[tuple[Member, Marks] | str]:
        def fit(indexes: Sequence[int]) -> list[tuple[Member, Marks]]:
            members = fit_members([(self.recipe, job.bench(each), job.seed) for each in indexes], self.horizon, job.own)
            members = [replace(each, state=each.state * (len(each.state) <= self.room)) for each in members]
            members = members if self.with_parts else [replace(each, parts=None) for each in members]
            with quietly():
                return list(zip(members, [job.bench(each).marks(self.recipe.scheme) for each in indexes]))

        return _together_or_alone(fit, self.series)


@dataclass(frozen=True)
class ValidateGroup:
    """A recipe's forecasts on each block's folds, in the series' own units, or why it failed there."""

    blocks: tuple[Block, ...]
    recipe: Recipe
    horizon: int

    @property
    def modules(self) -> Collection[str]:
        return libraries(self.recipe.scheme, self.recipe.individuals)

    def __call__(self, job: Job) -> list[Floats | str]:
        def forecast(blocks: Sequence[Block]) -> list[Floats]:
            benches = [job.bench(each.series) for each in blocks]
            fits = [
                (fit_recipe(self.recipe, bench, block.stops[0], self.horizon, job.seed, job.own), bench, block.stops)
                for bench, block in zip(benches, blocks)
            ]
            points = [
                fit[0].recombine(parts).point for fit, parts in zip(fits, forecast_components(fits, self.horizon))
            ]
            if not np.isfinite(points).all():
                raise ArithmeticError("the forecast is not finite")
            return points

        return _together_or_alone(forecast, self.blocks)


@dataclass(frozen=True)
class _Call:
    function: Callable[[Any], Any]
    modules = ()

    def __call__(self, items: Any) -> Any:
        return self.function(items)


def _together_or_alone(function: Callable[[Sequence[Item]], list[Value]], items: Sequence[Item]) -> list[Value | str]:
    """One item's failure costs the others nothing."""
    if (together := attempt(_Call(function), items)).error is None:
        return together.value
    return [alone.error or alone.value[0] for alone in (attempt(_Call(function), [each]) for each in items)]
