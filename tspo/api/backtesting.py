"""`tspo.backtest`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from tspo.api.options import read_data, read_for, rereadable, whole_number, with_bounds
from tspo.api.pipeline import Pipeline, forecaster_of, load
from tspo.errors import InputError
from tspo.evaluation.folds import Validation
from tspo.evolution.space.choosing import Names
from tspo.forecasting.collection import CollectionForecaster
from tspo.forecasting.columns import Columns, Numbers
from tspo.forecasting.dataset import Dataset
from tspo.forecasting.ensemble import Ensemble
from tspo.forecasting.plan import Plan
from tspo.forecasting.refitting import refit
from tspo.methods.fitting import fit_method
from tspo.methods.registry import NAMES, PRETRAINED, find_method
from tspo.operating.backtesting import Backtest, Fit
from tspo.operating.scores import KEYS, OURS
from tspo.pipeline.telescope import TELESCOPE
from tspo.pretrained.choice import Pretrained, choose_pretrained, refuse_for_stored
from tspo.series import Collection, TimeSeries, check_horizon
from tspo.storage.inputs import refuse_overwriting, sources_of
from tspo.writing import check_table_file, write_table


def backtest(
    series: Any,
    pipeline_or_method: Pipeline | PathLike[str] | str = "telescope",
    horizon: int | None = None,
    folds: int | None = 3,
    *,
    level: Numbers = None,
    step: int | None = None,
    against: Names = None,
    details: bool = False,
    out: str | PathLike[str] | None = None,
    pretrained: Pretrained = "auto",
    device: str = "auto",
    **options: Any,
) -> pd.DataFrame:
    """A row for each step of each fold: `cutoff`, `ds`, `actual` (NaN in a gap) and `forecast`, for `tspo.score`.

    Text is the name of a method, or else the path of a stored pipeline.
    Each fold is fitted afresh to the values up to and including its cutoff. The cutoffs lie `step` steps apart, and
    with `folds` None they are as many as a search takes. Each `level` adds the columns of its interval. Each name in
    `against`, a method or a column of your own forecasts, adds a column. `details` adds `seen`, which marks the windows
    on which the pipeline was chosen, and `scale`, the divisor of MASE. `options` are those of `forecast`.
    """
    source = pipeline_or_method
    if not isinstance(source, Pipeline | str | PathLike):
        raise InputError(f"backtest takes a method's name or a pipeline; got {type(source).__name__}.")
    if isinstance(source, str) and source and not _is_method(source) and Path(source).exists():
        source = Path(source)
    names, columns = _names(against), Columns(()).changed(level, None)
    count = 0 if folds is None else whole_number("folds", folds, 1)
    validation = Validation(folds=count, refits=0, step=0 if step is None else whole_number("step", step, 1))
    if out is not None:
        stored_files = [Path(source), Path(source) / "pipeline.pkl"] if isinstance(source, PathLike) else []
        refuse_overwriting([check_table_file(Path(out))], sources_of(series, options, *stored_files))
    own_models = "auto" if PRETRAINED in names and source != PRETRAINED else pretrained
    anew = rereadable(series)
    plan_of: Callable[[TimeSeries], Plan]
    if isinstance(source, str):
        choose_pretrained(pretrained, device)
        method, data = find_method(source, own_models, device=device), read_data(anew(), options)
        fit: Fit = partial(fit_method, method, horizon, device)
        plan_of = partial(data.plan, ensemble=Ensemble((TELESCOPE,)), horizon=horizon)
    else:
        refuse_for_stored(choose_pretrained(own_models, device))
        stored = _stored(source if isinstance(source, Pipeline) else load(source), horizon, options, device)
        (data, options), first = read_for(stored, anew, options), next(iter(stored.plans.values()))
        fit, plan_of = partial(refit, stored), lambda it: stored.plans.get(it.id, first)
    baselines = {
        name: _method(name, plan_of, data, pretrained, device) if _is_method(name) else _column(name, anew(), options)
        for name in names
    }
    table = Backtest(data, plan_of, validation).table(fit, columns, baselines, details)
    read = data.collection.notices if data.collection.many else data.collection.series[0].notices
    table.attrs["notices"] = [*read, *table.attrs["notices"]]
    if out is not None:
        table.attrs["notices"] += write_table(Path(out), table)
    return table


def _names(against: Names) -> list[str]:
    given = [] if against is None else [against] if isinstance(against, str) else against
    names = [name.strip() for each in given for name in str(each).split(",") if name.strip()]
    return list(dict.fromkeys(names))


def _stored(pipeline: Pipeline, horizon: int | None, options: dict[str, Any], device: str) -> CollectionForecaster:
    stored = with_bounds(forecaster_of(pipeline), options, device)
    if horizon is None:
        return stored
    return replace(
        stored, plans={name: replace(it, horizon=check_horizon(horizon)) for name, it in stored.plans.items()}
    )


def _is_method(name: str) -> bool:
    return name.partition(":")[0] in NAMES


def _method(name: str, plan_of: Callable[[TimeSeries], Plan], data: Dataset, models: Pretrained, device: str) -> Fit:
    """A baseline has the horizon of the forecaster that it is compared with, and its holidays."""
    method = find_method(name, models if name == PRETRAINED else "auto", device=device)

    def fit(past: Dataset, ids: set[str | None]) -> CollectionForecaster:
        plan = plan_of(next(each for each in data.collection.series if each.id in ids))
        return fit_method(method, plan.horizon, device, replace(past, holidays=plan.inputs.holidays), ids)

    return fit


def _column(name: str, series: Any, options: dict[str, Any]) -> Collection:
    """The user's forecasts are read as the values were, so that they are summed and placed alike."""
    if name in (*KEYS, OURS):
        raise InputError(f"--against names {name!r}, which is a column of the backtest's own table. Rename yours.")
    dropped = ("covariates", "future", "events", "ignore", "as_of", "unavailable", "like")
    reading = {key: value for key, value in options.items() if key not in dropped}
    try:
        return read_data(series, reading | {"value_column": name, "keep_last": True}).collection
    except InputError as error:
        raise InputError(
            f"--against {name!r} is none of the methods, such as snaive or ets, and cannot be read as a column of your "
            f"own forecasts. {str(error).replace('--value-column', '--against')}"
        ) from None
