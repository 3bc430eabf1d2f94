"""Tasks on many series at once: they share a message, a pretrained model's batches, and what is learned across them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from telescope_core.arrays import Floats
from tspo.evaluation.folds import Block
from tspo.evaluation.tasks import Job
from tspo.executors.base import Outcome, Task, attempt
from tspo.executors.batches import together_or_alone
from tspo.forecasting.forecaster import Member, fit_members
from tspo.pipeline.fitting import fit_recipe, forecast_components, libraries, quietly
from tspo.preparation.stages.annotations import Annotations
from tspo.recipe import Recipe


@dataclass(frozen=True)
class Several:
    """It runs these tasks, and gives the outcome of each."""

    tasks: tuple[Task, ...]

    @property
    def modules(self) -> Collection[str]:
        return {module for each in self.tasks for module in each.modules}

    def __call__(self, job: Job) -> list[Outcome]:
        return [attempt(each, job) for each in self.tasks]


@dataclass(frozen=True)
class RefitGroup:
    """It fits a recipe to each of these series, and gives the member and what it found there, or why it failed.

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

    def __call__(self, job: Job) -> list[tuple[Member, Annotations] | str]:
        def fit(indexes: Sequence[int]) -> list[tuple[Member, Annotations]]:
            members = fit_members([(self.recipe, job.bench(each), job.seed) for each in indexes], self.horizon, job.own)
            members = [each if len(each.state) <= self.room else replace(each, state=b"") for each in members]
            members = members if self.with_parts else [replace(each, parts=None) for each in members]
            with quietly():
                return list(zip(members, [job.bench(each).annotations(self.recipe.scheme) for each in indexes]))

        return together_or_alone(fit, self.series)


@dataclass(frozen=True)
class ValidateGroup:
    """It gives a recipe's forecasts on each block's folds, in the series' own units, or why it failed there."""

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

        return together_or_alone(forecast, self.blocks)
