"""Forecasts of the past, on the folds that a search uses."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from tspo.errors import InputError
from tspo.evaluation.folds import Validation, plan_blocks
from tspo.forecasting.collection import CollectionForecaster, warn_of_failures
from tspo.forecasting.dataset import Dataset
from tspo.forecasting.ensemble import Bounds, Ensemble
from tspo.forecasting.forecaster import forecast_from
from tspo.forecasting.plan import Plan
from tspo.forecasting.salvage import Notify, salvaged, warn_once
from tspo.methods.registry import Method
from tspo.models.registry import OwnModels
from tspo.preparation.panel import Panel
from tspo.preparation.workbench import Workbench
from tspo.recipe import Inputs, bind
from tspo.series import check_horizon

Planner = Callable[[Workbench, int], Plan]


def backtest_collection(
    source: CollectionForecaster | Method, data: Dataset, horizon: int | None, validation: Validation, device: str
) -> pd.DataFrame:
    collection, tables = data.collection, []
    failed, panel, warn = dict(collection.failed), Panel(collection.series), warn_once()
    for each in collection.series:
        try:
            bench = Workbench(each, panel=panel, given=data.periods, device=device)
            table = _backtest(bench, *_planner(source, bench, data, horizon, warn), validation)
        except InputError as error:
            if not collection.many:
                raise
            failed[str(each.id)] = str(error)
            continue
        if collection.many:
            table.insert(0, "unique_id", each.id)
        tables.append(table)
    if not tables:
        raise InputError(next(iter(failed.values())))
    warn_of_failures(failed)
    return pd.concat(tables, ignore_index=True)


def _planner(
    source: CollectionForecaster | Method, bench: Workbench, data: Dataset, horizon: int | None, warn: Notify
) -> tuple[Planner, int, OwnModels]:
    """What to fit at a cut-off, the horizon, and the user's models."""
    series = bench.series
    if not isinstance(source, CollectionForecaster):
        method, steps = source, data.plan(series, Ensemble(()), horizon).horizon
        return lambda bench, stop: data.plan(series, method(bench, stop, steps, lambda _: None), steps), steps, {}
    plan = source.plans.get(None) or source.plans.get(series.id)
    if plan is None:
        raise InputError(f"The pipeline has no recipe for the series {series.id!r}. Give one of its own series.")
    steps = plan.horizon if horizon is None else check_horizon(horizon)
    bounds = plan.bounds if data.bounds == Bounds() else data.bounds
    recipes = tuple(bind(each, data.periods, Inputs()) for each in data.amended(plan, series).ensemble.recipes)
    chosen = replace(plan, ensemble=replace(plan.ensemble, recipes=recipes), bounds=bounds)
    chosen = salvaged(chosen, bench, source.many, warn)
    return lambda bench, stop: chosen, steps, source.own


def _backtest(bench: Workbench, planner: Planner, horizon: int, own: OwnModels, validation: Validation) -> pd.DataFrame:
    series, tables = bench.series, []
    for block in plan_blocks(series.values, horizon, validation, lag=0):
        stop = block.stops[0]
        forecast = forecast_from(planner(bench, stop), bench, [stop], horizon, own).point[0]
        times = series.grid.index(stop - 1, stop + horizon)
        columns = {"cutoff": times[:1].repeat(horizon), "ds": times[1:], "actual": series.values[stop : stop + horizon]}
        tables.append(pd.DataFrame(columns | {"forecast": forecast}))
    if not tables:
        raise InputError("No fold has values both before and after its cutoff. Ask for fewer folds.")
    return pd.concat(tables, ignore_index=True)
