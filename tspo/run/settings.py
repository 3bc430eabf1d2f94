"""What the user asks of a run, after it was checked."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from telescope_core.arrays import Floats
from tspo.evaluation.metrics import DECILES, Metric
from tspo.evolution.space.definition import Seed, Space
from tspo.forecasting.columns import Columns
from tspo.forecasting.dataset import Dataset
from tspo.models.registry import OwnModels
from tspo.pretrained.choice import PretrainedChoice
from tspo.recipe import digest
from tspo.series.zeros import are_intermittent


@dataclass(frozen=True, kw_only=True)
class SearchSettings:
    """What shapes the result. `metric` None leaves it to the space, and the others' None to the run."""

    horizon: int | None
    generations: int | None
    seed: int
    space: Space
    metric: Metric | None
    columns: Columns
    pretrained: PretrainedChoice
    pooled: bool | None
    own: OwnModels
    warm_seeds: tuple[Seed, ...]
    holdout: int | None = None

    def metric_for(self, series: Sequence[Floats], notify: Callable[[str], None] = lambda _: None) -> Metric:
        """The user's metric, or the one that suits series with these values."""
        if self.metric is None and are_intermittent(series):
            notify(
                "A series of mostly zeros is validated by RMSE, because absolute errors favour forecasting zero. "
                "--metric overrides that."
            )
            return Metric("rmse", is_scaled=len(series) > 1)
        return replace(self.metric or Metric(self.space.settings.metric), quantiles=self.columns.quantiles or DECILES)

    def identity(self, data: Dataset) -> dict[str, Any]:
        """What a resumed run must share with the one that it continues."""
        fingerprint = hashlib.blake2b(digest_size=16)
        for series in data.collection.series:
            covariates = [(each.name, each.categories) for each in series.covariates]
            fingerprint.update(json.dumps([series.id, len(series), series.grid.to_plain(), covariates]).encode())
            for values in (series.values, *(each.values for each in series.covariates)):
                fingerprint.update(values.astype("<f8").tobytes())
            fingerprint.update(json.dumps(series.static).encode() if series.static else b"")
        first, names = data.collection.series[0], self.pretrained.names
        return {
            "data": fingerprint.hexdigest(),
            "space": self.space.fingerprint,
            "horizon": self.horizon or first.grid.default_horizon,
            "seed": self.seed,
            "population": self.space.settings.population,
            "metric": self.metric and self.metric.name,
            "level": list(self.columns.levels),
            "quantile": list(self.columns.quantiles) or None,
            "pretrained": list(names) if len(names) > 1 else next(iter(names), None),
            **data.identity(),
            "pooled": self.pooled,
            "holdout": self.holdout,
            "models": sorted(self.own),
            "warm_start": digest([seed.recipe.to_plain() for seed in self.warm_seeds]) if self.warm_seeds else None,
        }


@dataclass(frozen=True, kw_only=True)
class RunSettings:
    """Where the work and the files go. `as_given` has every option as summary.json shows it.

    `sources` are what the run reads. A command always has a run folder and workers, and its workers do not outlast it.
    """

    jobs: int
    scheduler: Any
    out: Path | None
    resume: bool
    is_command: bool
    as_given: dict[str, Any]
    sources: list[Any]

    @property
    def keeps_files(self) -> bool:
        return self.is_command or self.resume or self.out is not None


@dataclass(frozen=True)
class Request:
    data: Dataset
    search: SearchSettings
    running: RunSettings

    def with_settings(self, settings: SearchSettings) -> "Request":
        as_given = self.running.as_given | {"generations": settings.generations, "pooled": settings.pooled}
        return Request(self.data, settings, replace(self.running, as_given=as_given))
