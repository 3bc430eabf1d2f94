"""Forecasting without a search: by a named method, or by a stored pipeline."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from tspo.api.methods import Method, find_method
from tspo.api.options import Data, parse_bounds, read_data
from tspo.api.pretrained import Pretrained, choose_pretrained, refuse_for_stored
from tspo.api.tables import to_csv
from tspo.errors import InputError
from tspo.evolution.space_file import OwnSpaces, own_estimators
from tspo.pipeline import storage
from tspo.pipeline.columns import Columns, Numbers
from tspo.pipeline.ensemble import Ensemble
from tspo.pipeline.forecaster import SERIES_TOGETHER, Forecaster, calibrated
from tspo.pipeline.models.pretrained import checkpoint_of
from tspo.pipeline.pipeline import Pipeline, pipeline_of, restore, warn_of_failures
from tspo.pipeline.plan import Plan
from tspo.pipeline.preparation import Workbench
from tspo.pretrained.fetching import obtain
from tspo.report.record import panels_of
from tspo.runtime.executor import attempt
from tspo.runtime.files import read_bytes, read_json, write_whole
from tspo.runtime.progress import Progress
from tspo.series import TimeSeries, check_horizon


def forecast(
    series: Any = None,
    horizon: int | None = None,
    method: str | None = None,
    *,
    pipeline: Pipeline | str | PathLike[str] | None = None,
    level: Numbers = None,
    quantile: Numbers = None,
    pretrained: Pretrained = "auto",
    device: str = "auto",
    out: str | PathLike[str] | None = None,
    plot: str | PathLike[str] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Forecast `series` by `method` ("telescope" unless named), or by `pipeline`, refitted if there is a series.

    The result is that of `Pipeline.predict`; `out` also writes it as CSV, and `plot` as a picture (.png, .svg or .pdf).
    `pretrained` is the model of the method "pretrained", and `device` where such a model runs.
    `options` are `period`, `floor`, `cap`, `holidays`, and those of `read_series`.
    """
    draw = painter(plot)
    table, text, fitted = forecast_table(
        series, horizon, method, pipeline, options, level=level, quantile=quantile, pretrained=pretrained, device=device
    )
    if out is not None:
        write_whole(Path(out), text)
    draw(table, fitted)
    return table


def painter(plot: str | PathLike[str] | None) -> Callable[[pd.DataFrame, Pipeline], None]:
    """What draws a pipeline's forecast to the file `plot`, if there is one. A wrong name is refused before any work."""
    if plot is None:
        return lambda table, pipeline: None
    if not isinstance(plot, str | PathLike):
        raise InputError(f"`plot` must be the name of a file, such as 'forecast.png'; got {plot!r}.")
    from tspo.api.plotting import picture_format, write_picture

    picture_format(path := Path(plot))
    return lambda table, fitted: write_picture(panels_of([each.series for each in fitted._forecasters], table), path)


def forecast_table(
    series: Any,
    horizon: int | None,
    method: str | None,
    source: Any,
    options: dict[str, Any],
    *,
    level: Numbers,
    quantile: Numbers,
    pretrained: Pretrained,
    device: str,
    progress: Progress | None = None,
) -> tuple[pd.DataFrame, str, Pipeline]:
    """The forecast as a frame and as CSV, and the pipeline that made it."""
    asked, choice = Columns().changed(level, quantile), choose_pretrained(pretrained, device)
    if source is not None and method is not None:
        raise InputError("Give either --method or --pipeline, not both.")
    if source is None and series is None:
        raise InputError("There is nothing to forecast. Give --series, or a stored --pipeline.")
    pipeline = source if source is None or isinstance(source, Pipeline) else load(source)
    if pipeline is not None:
        refuse_for_stored(choice)
        pipeline = _with_options(pipeline, options, device)
        is_new = series is not None or options.get("future") is not None
        _download_for([plan for plan in pipeline._plans.values() if is_new or _is_beyond(horizon, plan)], progress)
    chosen = find_method("telescope" if method is None else method, pretrained, progress)
    notices: tuple[str, ...] = ()
    if series is not None:
        data = read_data(series, options if pipeline is None else pipeline._reading(options))
        notices = data.collection.notices
        pipeline = _fit_method(chosen, data, horizon, device) if pipeline is None else pipeline._refit(data.collection)
    elif unused := sorted(options.keys() - {"floor", "cap", "future"}):
        raise InputError(f"--{unused[0].replace('_', '-')} says how to read a series. Give --series too.")
    assert pipeline is not None
    table = pipeline.predict(
        horizon,
        options.get("future") if series is None else None,
        level=None if level is None else asked.levels,
        quantile=None if quantile is None else asked.quantiles,
    )
    text, said = to_csv(table, pipeline)
    table.attrs["notices"] = [*notices, *table.attrs["notices"], *said]
    return table, text, pipeline


def fit_method(
    series: Any, method: str, horizon: int | None, pretrained: Pretrained, options: dict[str, Any]
) -> Pipeline:
    """The pipeline that the named method fits to `series`."""
    return _fit_method(find_method(method, pretrained), read_data(series, options), horizon, "auto")


def load(path: str | PathLike[str], models: OwnSpaces | None = None) -> Pipeline:
    """A stored pipeline: a pickle, ready to predict; or a .json recipe, to `refit`, which may need your own `models`.

    A pickle can run code, so load only those that you trust. A recipe cannot.
    """
    path = Path(path)
    if path.is_dir():
        path /= "pipeline.pkl"
    if path.suffix.lower() != ".json":
        return restore(storage.loads(read_bytes(path), path))
    own = own_estimators(models)
    plans, columns = storage.recipes_from_plain(read_json(path, storage.FORMAT_VERSION), own, path)
    return Pipeline(plans, (), columns, own)


def _is_beyond(horizon: int | None, plan: Plan) -> bool:
    return horizon is not None and check_horizon(horizon) > plan.horizon


def _download_for(plans: Sequence[Plan], progress: Progress | None) -> None:
    """Their members would fetch a missing model themselves, but in silence."""
    recipes = [recipe for plan in plans for recipe in plan.ensemble.recipes]
    for checkpoint in {checkpoint_of(each) for recipe in recipes for each in recipe.individuals}:
        if checkpoint is not None:
            obtain(checkpoint.name, checkpoint.revision, progress=progress)


def _with_options(pipeline: Pipeline, options: dict[str, Any], device: str) -> Pipeline:
    for name in ("period", "holidays"):
        if options.get(name) is not None:
            raise InputError(f"A stored pipeline keeps the --{name} of its search. Drop the option, or search again.")
    plans = {
        name: replace(
            plan, bounds=parse_bounds(options.get("floor", plan.bounds.floor), options.get("cap", plan.bounds.cap))
        )
        for name, plan in pipeline._plans.items()
    }
    forecasters = [replace(each, plan=plan) for each, plan in zip(pipeline._forecasters, plans.values())]
    return Pipeline(
        plans, forecasters, pipeline._columns, pipeline._own, pipeline._device if device == "auto" else device
    )


@dataclass(frozen=True)
class _FitMethod:
    method: Method
    data: Data
    horizon: int | None
    device: str
    modules = ()

    def __call__(self, group: Sequence[TimeSeries]) -> list[Forecaster]:
        wanted, said = [], []
        for series in group:
            bench, notices = Workbench(series, given=self.data.periods, device=self.device), list[str]()
            steps = self.data.plan(series, Ensemble(()), self.horizon).horizon
            plan = self.data.plan(series, self.method(bench, len(series), steps, notices.append), steps)
            wanted.append((calibrated(plan, bench, {}), bench))
            said.append(replace(series, notices=(*series.notices, *notices)))
        return [replace(each, series=series) for each, series in zip(Forecaster.fit_together(wanted, {}), said)]


def _fit_method(method: Method, data: Data, horizon: int | None, device: str) -> Pipeline:
    fit, collection = _FitMethod(method, data, horizon, device), data.collection
    if not collection.many:
        return pipeline_of(fit(collection.series), False, Columns(), {}, device)
    forecasters, failed = [], {}
    for start in range(0, len(collection.series), SERIES_TOGETHER):
        group = collection.series[start : start + SERIES_TOGETHER]
        if (together := attempt(fit, group)).error is None:
            forecasters += together.value
            continue
        for series in group:
            if (alone := attempt(fit, [series])).error is None:
                forecasters += alone.value
            else:
                failed[str(series.id)] = alone.error
    if not forecasters:
        raise InputError(next(iter(failed.values())))
    warn_of_failures(collection.failed | failed)
    return pipeline_of(forecasters, True, Columns(), {}, device)
