"""What the user asks of a search, checked before any work starts."""

import os
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from tspo.api.options import count_jobs, read_data, whole_number
from tspo.errors import InputError
from tspo.evaluation.metrics import Metric, OwnMetric
from tspo.evolution.space.choosing import Names, allowed_seeds, names_in, own_functions, with_boosting_of, with_only
from tspo.evolution.space.definition import Seed
from tspo.evolution.space.file import OwnSpaces, load_space, own_estimators
from tspo.evolution.space.pretrained import has_pretrained, with_pretrained_of
from tspo.forecasting.columns import Columns, Numbers
from tspo.models.boosting import NAME as BOOSTING
from tspo.models.registry import OwnModels
from tspo.pretrained.choice import Pretrained, PretrainedChoice, choose_pretrained
from tspo.run.resuming import stored_seeds
from tspo.run.settings import Request, RunSettings, SearchSettings
from tspo.series import check_horizon
from tspo.storage.inputs import sources_of

MAX_SEED = 2**31 - 1
MAX_POPULATION = 10_000


def make_request(
    series: Any,
    budget: float | None,
    *,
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
    pooled: bool | None = None,
    models: OwnSpaces | Names = None,
    exclude_models: Names = None,
    features: Any = None,
    holdout: int | None = None,
    is_command: bool = False,
    quantile: Numbers = None,
    pretrained: Pretrained = "auto",
    device: str = "auto",
    **options: Any,
) -> Request:
    estimators, wanted = (models, []) if isinstance(models, Mapping) else (None, names_in(models, "models"))
    loaded, excluded = load_space(space, estimators), names_in(exclude_models, "exclude-models")
    own = {**own_estimators(estimators), **own_functions(features)}
    loaded = with_boosting_of(loaded, load_space("default")) if features else loaded
    choice = choose_pretrained(pretrained, device)
    # The space's own list of models stands, unless the user names a pretrained one.
    if choice.is_named and not has_pretrained(loaded):
        loaded = with_pretrained_of(loaded, load_space("default"))
    loaded = with_only(loaded, wanted, excluded)
    if not has_pretrained(loaded):
        if choice.is_named:
            raise InputError(
                "--pretrained names a model that --models or --exclude-models rules out. Drop one of them."
            )
        choice = PretrainedChoice((), False, device)
    if features and loaded.allowed is not None and BOOSTING not in loaded.allowed:
        raise InputError(f"Only the model {BOOSTING} reads your `features`. Let it take part, or drop them.")
    if population is not None:
        size = whole_number("population", population, 2, MAX_POPULATION)
        loaded = replace(loaded, settings=replace(loaded.settings, population=size))
    chosen = None if metric is None else Metric(metric)
    jobs = count_jobs(jobs)
    checked: dict[str, Any] = {
        "horizon": None if horizon is None else check_horizon(horizon),
        "generations": None if generations is None else whole_number("generations", generations, 0),
        "seed": whole_number("seed", seed, 0, MAX_SEED),
        "holdout": None if holdout is None else whole_number("holdout", holdout, 0) or None,
    }
    columns = Columns().changed(level, quantile)
    given = {"series": series, "space": space, "scheduler": scheduler, "warm_start": warm_start, **options}
    as_given = checked | {
        "jobs": jobs,
        "time_budget": budget,
        "population": loaded.settings.population,
        "metric": chosen and chosen.name.lower(),
        "level": list(columns.levels),
        "quantile": list(columns.quantiles),
        "pretrained": "auto" if choice.is_auto else ",".join(choice.names) or "none",
        "device": None if device == "auto" else device,
        "pooled": pooled,
        "models": sorted(estimators or ()),
        "features": sorted(features or ()),
        "only_models": ",".join(wanted) or None,
        "exclude_models": ",".join(excluded) or None,
        **{name: _plain(value) for name, value in given.items()},
    }
    warm_seeds = () if warm_start is None else allowed_seeds(_warm_seeds(Path(warm_start), own), loaded.allowed)
    search = SearchSettings(
        **checked, space=loaded, metric=chosen, columns=columns, pretrained=choice, own=own,
        pooled=None if pooled is None else bool(pooled), warm_seeds=warm_seeds,
    )  # fmt: skip
    folder = None if out is None else Path(out)
    running = RunSettings(
        jobs=jobs,
        scheduler=scheduler,
        out=folder,
        resume=resume,
        is_command=is_command,
        as_given=as_given,
        sources=sources_of(series, options, space),
    )
    return Request(read_data(series, options), search, running)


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
    return stored_seeds(folder, own, "warm start")
