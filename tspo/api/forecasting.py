"""Forecasting without a search: by a named method, or by a stored pipeline."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from tspo.api.options import read_data, read_for, rereadable, with_bounds
from tspo.api.pipeline import Pipeline, forecaster_of, load
from tspo.errors import InputError
from tspo.explaining import parts
from tspo.forecasting.collection import CollectionForecaster
from tspo.forecasting.columns import Columns, Numbers
from tspo.forecasting.plan import Plan
from tspo.forecasting.refitting import refit, warn_of_drift
from tspo.methods.fitting import fit_method
from tspo.methods.registry import find_method
from tspo.models.pretrained import checkpoints_of
from tspo.operating.overriding import with_overrides
from tspo.paths import tables as paths
from tspo.pretrained.choice import Pretrained, choose_pretrained, refuse_for_stored
from tspo.pretrained.fetching import obtain
from tspo.progress import Progress
from tspo.report.record import panels_of
from tspo.series import check_horizon
from tspo.storage.inputs import refuse_overwriting, sources_of
from tspo.writing import check_table_file, to_csv, write_forecast


@dataclass(frozen=True, kw_only=True)
class ForecastSettings:
    """The options of `forecast` that are not about reading the series."""

    horizon: int | None
    method: str | None
    pipeline: Pipeline | str | PathLike[str] | None
    level: Numbers
    quantile: Numbers
    pretrained: Pretrained
    device: str
    out: Path | None
    plot: Path | None
    overrides: Any = None
    total: bool = False
    explain: bool = False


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
    total: bool = False,
    explain: bool = False,
    overrides: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """Forecast `series` by `method` ("telescope" unless named), or by `pipeline`, refitted if there is a series.

    The result is that of `Pipeline.predict`; `out` writes it in the format that its name says, and `plot` draws it.
    With `total` or `explain` it is that of the method of this name, and with both the parts' sums over the horizon.
    `pretrained` names the models of the method "pretrained", and `device` is where they run.
    `options` are `period`, `floor`, `cap`, `holidays`, `events`, `ignore`, and those of `read_series`.
    """
    if plot is not None and not isinstance(plot, str | PathLike):
        raise InputError(f"`plot` must be the name of a file, such as 'forecast.png'; got {plot!r}.")
    settings = ForecastSettings(
        horizon=horizon, method=method, pipeline=pipeline, level=level, quantile=quantile, pretrained=pretrained,
        device=device, out=None if out is None else Path(out), plot=None if plot is None else Path(plot),
        total=total, explain=explain, overrides=overrides,
    )  # fmt: skip
    return run_forecast(series, settings, options, Progress())[0]


def run_forecast(
    series: Any, settings: ForecastSettings, options: dict[str, Any], progress: Progress
) -> tuple[pd.DataFrame, str]:
    """Give the forecast as a frame, and as CSV unless it goes to a file. The files that `settings` name are written."""
    Columns().changed(settings.level, settings.quantile)
    outputs = [settings.out and check_table_file(settings.out), settings.plot]
    refuse_overwriting(outputs, sources_of(series, options, settings.overrides, *_own_files(settings)))
    if settings.plot is not None:
        from tspo.report.plotting import picture_format, write_picture

        picture_format(settings.plot)
    fitted, notices = _fit(series, settings, options, progress)
    fitted = with_overrides(fitted, settings.overrides, settings.horizon)
    future = options.get("future") if series is None else None
    columns = fitted.columns.changed(settings.level, settings.quantile)
    table = _table(fitted, settings, future, columns)
    if settings.out is None:
        text, said = to_csv(table, fitted.series)
    else:
        text, said = "", write_forecast(settings.out, table, fitted.series)
    table.attrs["notices"] = [*notices, *table.attrs["notices"], *said]
    if settings.plot is not None:
        is_other = settings.total or settings.explain
        drawn = fitted.table(fitted.forecasts(settings.horizon, future), columns) if is_other else table
        write_picture(panels_of(fitted.forecasters, drawn), settings.plot)
    return table, text


def _table(fitted: CollectionForecaster, settings: ForecastSettings, future: Any, columns: Columns) -> pd.DataFrame:
    if not settings.explain:
        forecasts = fitted.forecasts(settings.horizon, future)
        return paths.total(fitted, forecasts, columns) if settings.total else fitted.table(forecasts, columns)
    table = parts.explain(fitted, settings.horizon, future, is_summed=settings.total)
    if settings.level is not None or settings.quantile is not None:
        table.attrs["notices"].append("An explanation has no intervals or quantiles. Drop --explain to get those.")
    return table


def _own_files(settings: ForecastSettings) -> list[Any]:
    """The files that must not be overwritten: a trained recommender, and a stored pipeline."""
    stored = [] if settings.pipeline is None or isinstance(settings.pipeline, Pipeline) else [Path(settings.pipeline)]
    return [str(settings.method).partition(":")[2], *stored, *(each / "pipeline.pkl" for each in stored)]


def _fit(
    series: Any, settings: ForecastSettings, options: dict[str, Any], progress: Progress
) -> tuple[CollectionForecaster, tuple[str, ...]]:
    """The fitted pipeline, and the notices from reading the collection."""
    source, choice = settings.pipeline, choose_pretrained(settings.pretrained, settings.device)
    if source is not None and settings.method is not None:
        raise InputError("Give either --method or --pipeline, not both.")
    if source is None and series is None:
        raise InputError("There is nothing to forecast. Give --series, or a stored --pipeline.")
    if source is None:
        name = "telescope" if settings.method is None else settings.method
        data = read_data(series, options)
        method = find_method(name, settings.pretrained, progress, settings.device)
        return fit_method(method, settings.horizon, settings.device, data), data.collection.notices
    stored = forecaster_of(source if isinstance(source, Pipeline) else load(source))
    refuse_for_stored(choice)
    for name in ("period", "holidays"):
        if options.get(name) is not None:
            raise InputError(f"A stored pipeline keeps the --{name} of its search. Drop the option, or search again.")
    stored = with_bounds(stored, options, settings.device)
    is_new = series is not None or options.get("future") is not None
    _download_for([plan for plan in stored.plans.values() if is_new or _asks_members(settings, plan)], progress)
    if series is not None:
        data, _ = read_for(stored, rereadable(series), options)
        warn_of_drift(stored, refitted := refit(stored, data))
        return refitted, data.collection.notices
    if unused := sorted(options.keys() - {"floor", "cap", "future"}):
        raise InputError(f"--{unused[0].replace('_', '-')} says how to read a series. Give --series too.")
    return stored, ()


def pipeline_by_method(
    series: Any, method: str, horizon: int | None, pretrained: Pretrained, options: dict[str, Any]
) -> Pipeline:
    return Pipeline(fit_method(find_method(method, pretrained), horizon, "auto", read_data(series, options)))


def _asks_members(settings: ForecastSettings, plan: Plan) -> bool:
    """Whether the stored forecast is not enough."""
    is_beyond = settings.horizon is not None and check_horizon(settings.horizon) > plan.horizon
    return is_beyond or (settings.explain and parts.needs_members(plan))


def _download_for(plans: Sequence[Plan], progress: Progress) -> None:
    """Their members would fetch a missing model themselves, but in silence."""
    recipes = [recipe for plan in plans for recipe in plan.ensemble.recipes]
    for checkpoint in {each for recipe in recipes for each in checkpoints_of(recipe)}:
        obtain(checkpoint.name, checkpoint.revision, progress=progress)
