"""What the user asks of a search, checked before any work starts."""

import hashlib
import json
import os
from dataclasses import asdict, dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from tspo.api.options import Data, read_data, whole_number
from tspo.api.pretrained import Pretrained, PretrainedChoice, choose_pretrained
from tspo.errors import InputError
from tspo.evaluation.metrics import DECILES, Metric, OwnMetric
from tspo.evolution.pretrained import has_pretrained, with_pretrained_of
from tspo.evolution.space import Seed, Space
from tspo.evolution.space_file import OwnSpaces, load_space, own_estimators
from tspo.pipeline import storage
from tspo.pipeline.columns import Columns, Numbers
from tspo.pipeline.models.registry import OwnModels
from tspo.pipeline.recipe import digest
from tspo.runtime.files import read_json
from tspo.runtime.pool import usable_cores
from tspo.series import check_horizon

DEFAULT_GENERATIONS = 15
MAX_WARM_SEEDS = 12
MAX_SEED = 2**31 - 1
MAX_POPULATION = 10_000


@dataclass(frozen=True)
class Request:
    """`metric` None leaves it to the space. `generations` None leaves them to the time budget."""

    data: Data
    horizon: int | None
    generations: int | None
    seed: int
    jobs: int
    space: Space
    metric: Metric | None
    columns: Columns
    pretrained: PretrainedChoice
    scheduler: Any
    out: Path | None
    resume: bool
    pooled: bool
    own: OwnModels
    warm_seeds: tuple[Seed, ...]
    settings: dict[str, Any]

    def metric_for(self, default: str) -> Metric:
        """The user's, or this one."""
        return replace(self.metric or Metric(default), quantiles=self.columns.quantiles or DECILES)

    def identity(self) -> dict[str, Any]:
        """What a resumed run must share with the one that it continues."""
        fingerprint = hashlib.blake2b(digest_size=16)
        for series in self.data.collection.series:
            covariates = [(each.name, each.categories) for each in series.covariates]
            fingerprint.update(json.dumps([series.id, len(series), series.grid.to_plain(), covariates]).encode())
            for values in (series.values, *(each.values for each in series.covariates)):
                fingerprint.update(values.astype("<f8").tobytes())
        first = self.data.collection.series[0]
        return {
            "data": fingerprint.hexdigest(),
            "space": self.space.fingerprint,
            "horizon": self.horizon or first.grid.default_horizon,
            "seed": self.seed,
            "population": self.space.settings.population,
            "metric": self.metric and self.metric.name,
            "level": list(self.columns.levels),
            "quantile": list(self.columns.quantiles) or None,
            "pretrained": self.pretrained.name,
            "period": self.data.periods and list(self.data.periods),
            **asdict(self.data.bounds),
            "holidays": self.data.holidays,
            "pooled": self.pooled,
            "models": sorted(self.own),
            "warm_start": digest([seed.recipe.to_plain() for seed in self.warm_seeds]) if self.warm_seeds else None,
        }


def make_request(
    series: Any,
    budget: float | None,
    horizon: int | None = None,
    generations: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    space: str | PathLike[str] = "default",
    population: int | None = None,
    metric: str | OwnMetric | None = None,
    level: Numbers = None,
    scheduler: Any = None,
    out: str | PathLike[str] | None = None,
    resume: bool = False,
    warm_start: str | PathLike[str] | None = None,
    pooled: bool = False,
    models: OwnSpaces | None = None,
    *,
    quantile: Numbers = None,
    pretrained: Pretrained = "auto",
    device: str = "auto",
    **options: Any,
) -> Request:
    loaded, own = load_space(space, models), own_estimators(models)
    choice = choose_pretrained(pretrained, device)
    if not has_pretrained(loaded):
        # The space's own list of models stands, unless the user names a pretrained one.
        loaded = with_pretrained_of(loaded, load_space("default")) if choice.is_named else loaded
        choice = choice if choice.is_named else PretrainedChoice(None, False, device)
    if population is not None:
        size = whole_number("population", population, 2, MAX_POPULATION)
        loaded = replace(loaded, settings=replace(loaded.settings, population=size))
    if generations is None and budget is None:
        generations = DEFAULT_GENERATIONS
    chosen = None if metric is None else Metric(metric)
    jobs = usable_cores() if jobs is None or jobs == -1 else whole_number("jobs", jobs, 1)
    checked = {
        "horizon": None if horizon is None else check_horizon(horizon),
        "generations": None if generations is None else whole_number("generations", generations, 0),
        "seed": whole_number("seed", seed, 0, MAX_SEED),
        "jobs": jobs,
    }
    columns = Columns().changed(level, quantile)
    given = {"series": series, "space": space, "scheduler": scheduler, "warm_start": warm_start, **options}
    settings = checked | {
        "time_budget": budget,
        "population": loaded.settings.population,
        "metric": chosen and chosen.name.lower(),
        "level": list(columns.levels),
        "quantile": list(columns.quantiles),
        "pretrained": "auto" if choice.is_auto else choice.name or "none",
        "device": None if device == "auto" else device,
        "pooled": bool(pooled),
        "models": sorted(own),
        **{name: _plain(value) for name, value in given.items()},
    }
    return Request(
        **checked,  # type: ignore[arg-type]
        space=loaded,
        metric=chosen,
        columns=columns,
        pretrained=choice,
        scheduler=scheduler,
        out=None if out is None else Path(out),
        resume=resume,
        pooled=bool(pooled),
        own=own,
        warm_seeds=() if warm_start is None else _warm_seeds(Path(warm_start), own),
        settings=settings,
        data=read_data(series, options),
    )


def _plain(value: Any) -> Any:
    """An option as summary.json shows it. Data and clients that were passed as objects are left out."""
    if isinstance(value, PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple) and len(value) < 20 and all(isinstance(each, str | int) for each in value):
        return list(value)
    return value if isinstance(value, str | int | float) else None


def _warm_seeds(folder: Path, own: OwnModels) -> tuple[Seed, ...]:
    if not (folder / "pipeline.json").is_file():
        raise InputError(f"--warm-start needs the folder of an earlier search, and {folder} has no pipeline.json.")
    recipes = []
    for path in filter(Path.is_file, (folder / "winner.json", folder / "pipeline.json")):
        plans, _ = storage.recipes_from_plain(read_json(path, storage.FORMAT_VERSION), own, path)
        recipes += [recipe for plan in plans.values() for recipe in plan.ensemble.recipes]
    return tuple(Seed("warm start", recipe) for recipe in list(dict.fromkeys(recipes))[:MAX_WARM_SEEDS])
