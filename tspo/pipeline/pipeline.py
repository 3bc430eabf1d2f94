"""The pipeline that users hold."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tspo.errors import InputError, TspoWarning
from tspo.pipeline import storage
from tspo.pipeline.columns import Columns, Numbers
from tspo.pipeline.ensemble import Ensemble
from tspo.pipeline.forecaster import SERIES_TOGETHER, Forecaster, calibrated
from tspo.pipeline.models.registry import OwnModels
from tspo.pipeline.plan import Plan
from tspo.pipeline.preparation import Workbench
from tspo.pipeline.telescope import TELESCOPE
from tspo.pipeline.words import recipe_line
from tspo.runtime.files import write_json, write_whole
from tspo.series import Collection, ReadOptions, TimeSeries, check_horizon, read_collection, with_future

# New points warn when their mean error is this many times half the 80% interval: about four times the expected error.
DRIFT_FACTOR = 2.5


class Pipeline:
    """Forecasts one series or many. Get one from `tspo.search` or `tspo.load`; the constructor is not public."""

    def __init__(
        self,
        plans: Mapping[str | None, Plan],
        forecasters: Sequence[Forecaster],
        columns: Columns,
        own: OwnModels,
        device: str = "auto",
    ) -> None:
        """`plans` go by the series' id, or by None for a single series. `device` is not stored."""
        self._plans = dict(plans)
        self._forecasters = tuple(forecasters)
        self._columns = columns
        self._own = dict(own)
        self._device = device

    def predict(
        self, horizon: int | None = None, future: Any = None, *, level: Numbers = None, quantile: Numbers = None
    ) -> pd.DataFrame:
        """`forecast`, `lo_` and `hi_` for each level, and `q_` for each quantile, indexed by time.

        `unique_id` comes first for several series. What is not given is as in the search. `future`, a frame or a path,
        replaces the covariates' future. Notices are in `.attrs["notices"]`.
        """
        if not self._forecasters:
            raise InputError("This pipeline is a recipe without data. Give it a series with --series, or `refit`.")
        wanted = self._columns.changed(level, quantile)
        siblings = [each.series for each in self._forecasters]
        tables, indexes, ids = [], [], []
        notices: dict[str, list[str | None]] = {}
        for each in self._forecasters:
            steps = each.plan.horizon if horizon is None else check_horizon(horizon)
            series = each.series if future is None else with_future(each.series, future)
            forecast = each.forecast(steps, Workbench(series, siblings=siblings, device=self._device), self._own)
            columns, said = each.table(forecast, wanted)
            tables.append(columns)
            indexes.append(each.series.grid.index(len(each.series), len(each.series) + steps))
            ids += [each.series.id] * steps
            for notice in (*series.notices, *said):
                notices.setdefault(notice, []).append(each.series.id)
        table = pd.DataFrame({name: np.concatenate([each[name] for each in tables]) for name in tables[0]})
        table.index = indexes[0].append(indexes[1:]) if len(indexes) > 1 else indexes[0]
        if many := None not in self._plans:
            table.insert(0, "unique_id", ids)
        table.attrs["notices"] = [about(named) + notice if many else notice for notice, named in notices.items()]
        return table

    def refit(self, series: Any, **options: Any) -> "Pipeline":
        """The same recipes fitted to other data, as a new pipeline. `options` are those of `tspo.read_series`.

        It warns when this pipeline's error on the points that are new is far above what it expected.
        """
        return self._refit(read_collection(series, ReadOptions(**self._reading(options))))

    def save(self, path: str | PathLike[str]) -> None:
        """Write a pickle; or the recipes alone, without data or fitted state, if the name ends in .json."""
        if Path(path).suffix.lower() == ".json":
            write_json(Path(path), storage.recipes_to_plain(self._plans, self._columns))
        else:
            write_whole(Path(path), storage.dumps(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (storage.to_plain(self._plans, self._forecasters, self._columns, self._own),)

    def __repr__(self) -> str:
        if None not in self._plans:
            return f"<tspo.Pipeline for {len(self._plans)} series>"
        ensemble = self._plans[None].ensemble
        members = (f"  {weight:4.0%} {recipe_line(each)}" for each, weight in zip(ensemble.recipes, ensemble.weights))
        return "\n".join([f"<tspo.Pipeline for {self._plans[None].horizon} steps", *members]) + ">"

    def _reading(self, options: dict[str, Any]) -> dict[str, Any]:
        """These options, asking also for the covariates that the recipes use."""
        inputs = next(iter(self._plans.values())).inputs
        names = [*inputs.ahead, *inputs.lagged]
        return {"covariates": names} | options if names else options

    def _refit(self, collection: Collection) -> "Pipeline":
        earlier = {each.series.id if None not in self._plans else None: each for each in self._forecasters}
        forecasters, waiting, unknown = [], [], []
        for series in collection.series:
            name = series.id if None not in self._plans else None
            bench = Workbench(series, siblings=collection.series, device=self._device)
            if name in self._plans:
                waiting.append((self._plans[name], bench))
            elif name is None:
                raise InputError("This pipeline forecasts several series by their ids. Give data with an id column.")
            else:
                plan = replace(next(iter(self._plans.values())), ensemble=Ensemble((TELESCOPE,)))
                waiting.append((calibrated(plan, bench, self._own), bench))
                unknown.append(name)
            if len(waiting) == SERIES_TOGETHER or series is collection.series[-1]:
                forecasters += Forecaster.fit_together(waiting, self._own)
                waiting = []
            if name in earlier and (name is not None or not collection.many):
                _warn_of_drift(earlier[name], series)
        if unknown:
            warnings.warn(about(unknown) + "not in the pipeline, so forecast by Telescope.", TspoWarning, stacklevel=3)
        warn_of_failures(collection.failed)
        return pipeline_of(forecasters, collection.many, self._columns, self._own, self._device)


def pipeline_of(
    forecasters: Sequence[Forecaster], many: bool, columns: Columns, own: OwnModels, device: str
) -> Pipeline:
    plans = {each.series.id if many else None: each.plan for each in forecasters}
    return Pipeline(plans, forecasters, columns, own, device)


def restore(plain: dict[str, Any]) -> Pipeline:
    """Every pickle names this function as `tspo._restore`, so it must stay reachable there for ever."""
    return Pipeline(*storage.from_plain(plain))


restore.__module__, restore.__qualname__, restore.__name__ = "tspo", "_restore", "_restore"


def about(ids: Sequence[str | None]) -> str:
    """The opening of a notice that concerns these series."""
    more = f" and {len(ids) - 3} more" if len(ids) > 3 else ""
    return f"Series {', '.join(map(repr, ids[:3]))}{more}: "


def warn_of_failures(failed: Mapping[str, str]) -> None:
    for reason in dict.fromkeys(failed.values()):
        ids = [name for name, why in failed.items() if why == reason]
        warnings.warn(f"{about(ids)}no forecast. {reason}", TspoWarning, stacklevel=4)


def _warn_of_drift(earlier: Forecaster, series: TimeSeries) -> None:
    old, offset = earlier.series, earlier.series.grid.offset_of(series.grid)
    if offset is None or offset > len(old):
        return
    new = series.values[len(old) - offset :][: earlier.plan.horizon]
    if not (known := np.isfinite(new)).any():
        return
    expected = earlier.stored_forecast()[: len(new)].within(*earlier.plan.bounds.limits(old.values))
    forecast = expected.point
    error = np.abs(new - forecast)[known].mean()
    half = np.diff(earlier.plan.errors.spread(old.values, expected).quantiles([0.1, 0.9]))[known].mean() / 2
    # A single point is often far out by chance.
    if error > DRIFT_FACTOR * (1 + 1 / known.sum()) * half + 1e-9 * np.abs(forecast).max():
        warnings.warn(
            f"{about([series.id]) if series.id is not None else ''}The mean error on the {known.sum()} new points is "
            f"{error:.4g}, far above the expected {half / 1.55:.4g}. The series may have changed: search again.",
            TspoWarning,
            stacklevel=4,
        )
