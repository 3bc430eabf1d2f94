"""The work that an executor runs: pure functions of the job's data."""

import time
from collections import defaultdict
from collections.abc import Collection
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from tspo.combining.distribution import Distribution, stack
from tspo.errors import InputError
from tspo.evaluation.folds import Block
from tspo.features.windows import is_calculator, window_features
from tspo.forecasting.calibrating import calibrated
from tspo.forecasting.forecaster import Member, fit_together
from tspo.forecasting.plan import Plan
from tspo.forecasting.record import FoldRecord
from tspo.models.pretrained import Pretrained
from tspo.models.registry import OwnModels
from tspo.pipeline.fitting import fit_individual, forecast_individuals, libraries, quietly
from tspo.preparation.cache import Cache
from tspo.preparation.panel import Panel
from tspo.preparation.stages.diagnosis import HISTORY_LIMIT
from tspo.preparation.workbench import CACHE_BYTES, Workbench
from tspo.pretrained import network
from tspo.pretrained.checkpoint import Checkpoint, Unavailable
from tspo.pretrained.families.base import Query
from tspo.pretrained.loading import describe
from tspo.recipe import Individual, Recipe, Scheme
from tspo.series import TimeSeries

# A network's speed is measured on this many patches: with fewer, reading the weights would take most of the time.
TIMED_PATCHES = 80

# This process's measurements, for each model and device. A later search adds one.
_timings: dict[tuple[Checkpoint, str], list[float]] = defaultdict(list)


class Job:
    """The data that goes to each worker once. Its cache fills there."""

    def __init__(self, series: tuple[TimeSeries, ...], seed: int, own: OwnModels, device: str = "auto") -> None:
        self.series, self.seed, self.own, self.device = series, seed, own, device
        self.panel, self._cache = Panel(series), Cache(CACHE_BYTES)

    def __reduce__(self) -> tuple[Any, ...]:
        return Job, (self.series, self.seed, self.own, self.device)

    def bench(self, series: int, first: int = 0) -> Workbench:
        return self._cache.get(
            ("bench", series, first),
            lambda: Workbench(self.series[series], self._cache, first, self.panel, device=self.device),
        )


@dataclass(frozen=True)
class Candidate:
    """An individual as one component of a scheme."""

    scheme: Scheme
    component: int
    individual: Individual

    @property
    def key(self) -> str:
        return f"{self.scheme.key}.{self.component}.{self.individual.key}"

    @property
    def modules(self) -> Collection[str]:
        return libraries(self.scheme, [self.individual])


def candidates_of(recipe: Recipe) -> list[Candidate]:
    return [Candidate(recipe.scheme, index, each) for index, each in enumerate(recipe.individuals)]


@dataclass(frozen=True)
class Evaluate:
    """A candidate's forecasts of its component on these blocks' folds, and each block's transform as plain numbers."""

    candidate: Candidate
    blocks: tuple[Block, ...]
    horizon: int

    @property
    def modules(self) -> Collection[str]:
        return self.candidate.modules

    def __call__(self, job: Job) -> tuple[Distribution, list[Any]]:
        scheme, requests, transforms = self.candidate.scheme, [], []
        with quietly():
            for block in self.blocks:
                bench = job.bench(block.series, block.first)
                preparation = bench.prepare(scheme, block.stops[0])
                pasts = [bench.components(scheme, preparation, stop)[self.candidate.component] for stop in block.stops]
                fitted = fit_individual(self.candidate.individual, pasts[0], self.horizon, job.seed, job.own)
                requests.append((fitted, pasts))
                transforms.append(astuple(preparation.transform))
            forecasts = stack(forecast_individuals(requests, self.horizon))
        if not forecasts.is_finite:
            raise ArithmeticError("the forecast is not finite")
        return forecasts, transforms


@dataclass(frozen=True)
class Tune:
    """It gives the adapter for a recipe of one pretrained individual, from what lies before these blocks' folds."""

    recipe: Recipe
    blocks: tuple[Block, ...]
    horizon: int
    seconds: float

    @property
    def modules(self) -> Collection[str]:
        return libraries(self.recipe.scheme, self.recipe.individuals)

    def __call__(self, job: Job) -> str:
        scheme, pasts = replace(self.recipe.scheme, points=HISTORY_LIMIT), []
        with quietly():
            for block in self.blocks:
                bench, stop = job.bench(block.series, block.first), block.stops[0]
                pasts.append(bench.components(scheme, bench.prepare(scheme, stop), stop)[0])
            return Pretrained(self.recipe.individuals[0], job.seed).tuned_on(pasts, self.horizon, self.seconds)


def modules_of(plan: Plan) -> set[str]:
    return {name for each in plan.ensemble.recipes for name in libraries(each.scheme, each.individuals)}


@dataclass(frozen=True)
class Calibrate:
    """A plan calibrated on and fitted to a whole series, with no search."""

    series: int
    plan: Plan

    @property
    def modules(self) -> Collection[str]:
        return modules_of(self.plan)

    def __call__(self, job: Job) -> tuple[Plan, tuple[Member, ...], FoldRecord | None]:
        bench = job.bench(self.series)
        forecaster = fit_together([(calibrated(self.plan, bench, job.own), bench)], job.own)[0]
        return forecaster.plan, forecaster.members, forecaster.record


@dataclass(frozen=True)
class LoadNetwork:
    """A pretrained model's seconds for one patch in this worker, or why it cannot be had there."""

    checkpoint: Checkpoint

    @property
    def modules(self) -> Collection[str]:
        return describe(self.checkpoint).modules

    def __call__(self, job: Job) -> float | str:
        try:
            return _patch_seconds(self.checkpoint, job.device)
        except Unavailable as error:
            return str(error)


def _patch_seconds(checkpoint: Checkpoint, device: str) -> float:
    """The least of this process's timings, because any may be disturbed."""
    traits, timings = describe(checkpoint).traits, _timings[checkpoint, device]
    length = TIMED_PATCHES // 2 * traits.patch
    # The first forecast loads the model and reads its weights from the disk.
    network.predict(checkpoint, device, [Query(np.arange(3.0))], 1)
    # Each timing needs new values, because the answers to earlier ones are remembered.
    queries, started = [Query(np.sin(np.arange(length) + len(timings)))] * 2, time.perf_counter()
    network.predict(checkpoint, device, queries, 1)
    timings.append((time.perf_counter() - started) / (2 * traits.patches(length, 1)))
    return min(timings)


@dataclass(frozen=True)
class ListWindowFeatures:
    """tsfresh's catalogue. Asking a worker spares the main process seconds of imports."""

    window: int
    calculators: tuple[str, ...]
    modules = ("tsfresh",)

    def __call__(self, job: Job) -> tuple[str, ...]:
        for name in self.calculators:
            if name != "all" and not is_calculator(name):
                raise InputError(
                    f"features.tsfresh in the search space names {name!r}, which is no tsfresh calculator."
                )
        return window_features(self.window, self.calculators)
