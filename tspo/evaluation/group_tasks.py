"""Tasks on many series at once: they share a message, a pretrained model's batches, and what is learned across them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from telescope_core.arrays import Floats
from tspo.evaluation.folds import Block
from tspo.evaluation.tasks import Job
from tspo.executors.base import Outcome, Task, attempt
from tspo.executors.batches import together_or_alone
from tspo.forecasting.forecaster import Member, fit_members
from tspo.pipeline.fitting import fit_recipe, forecast_components, libraries, quietly
from tspo.preparation.stages.annotations import Annotations
from tspo.preparation.workbench import Diagnoses, Workbench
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
class Refitted:
    """A member, and what its fit found in the series: `diagnoses` holds only those that the task did not bring."""

    member: Member
    annotations: Annotations
    diagnoses: Diagnoses


@dataclass(frozen=True)
class RefitGroup:
    """It fits a recipe to each of these series, or says why that failed.

    A state above `room` bytes is left out. `known` has the diagnoses of each series that earlier refits made.
    """

    series: tuple[int, ...]
    recipe: Recipe
    horizon: int
    room: float
    with_parts: bool
    known: Mapping[int, Diagnoses] = field(compare=False)

    @property
    def modules(self) -> Collection[str]:
        return libraries(self.recipe.scheme, self.recipe.individuals)

    def __call__(self, job: Job) -> list[Refitted | str]:
        def fit(indexes: Sequence[int]) -> list[Refitted]:
            benches = [job.bench(each) for each in indexes]
            for index, bench in zip(indexes, benches):
                bench.adopt(self.known[index])
            members = fit_members([(self.recipe, each, job.seed) for each in benches], self.horizon, job.own)
            with quietly():
                return list(map(self._refitted, indexes, benches, members))

        return together_or_alone(fit, self.series)

    def _refitted(self, index: int, bench: Workbench, member: Member) -> Refitted:
        state, parts = member.state if len(member.state) <= self.room else b"", member.parts
        new = {key: each for key, each in bench.diagnoses(len(bench.series)).items() if key not in self.known[index]}
        member = Member(state, member.forecast, parts if self.with_parts else None)
        return Refitted(member, bench.annotations(self.recipe.scheme), new)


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
