"""A forecast as parts that add up to it.

An input's part is by how much the whole ensemble's forecast falls without it. The inputs are taken away one after
another, so that their parts add up, and what then remains is split into trend and seasons.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from telescope_core.arrays import Floats
from tspo.combining.distribution import Distribution
from tspo.combining.reconciliation import leaves_of, summed
from tspo.explaining.counterfactuals import (
    baseline,
    covariates_of,
    events_in,
    held_at,
    without_events,
    without_holidays,
)
from tspo.explaining.networks import reads_covariates, steadied
from tspo.explaining.seasons import course_of, diagnosed
from tspo.forecasting.collection import CollectionForecaster
from tspo.forecasting.ensemble import Bounds
from tspo.forecasting.finishing import Draft, Forecast, finish, reconciled_parts
from tspo.forecasting.plan import Plan
from tspo.pipeline.fitting import forecast_recipes
from tspo.preparation.panel import Panel
from tspo.preparation.workbench import Preparation, Workbench
from tspo.series import TimeSeries
from tspo.series.hierarchy import parents_of

# Of a covariate without a future, learners read this many of the latest values, unless its effect comes later.
LATEST = 3
OWN_COLUMNS = ("trend", "holidays", "events", "other", "unique_id", "ds")


def explain(pipeline: CollectionForecaster, horizon: int | None, future: Any, is_summed: bool = False) -> pd.DataFrame:
    """With `is_summed`, a series has one row, for the whole horizon."""
    panel = pipeline.panel(future)
    drafts, hierarchy = pipeline.drafts(horizon, panel), pipeline.structure.hierarchy
    own, finals = _unbounded(drafts), finish(drafts, hierarchy)
    benches = (Workbench(each, panel=panel, device=pipeline.device) for each in panel)
    preparations = [diagnosed(each.plan, bench) for each, bench in zip(pipeline.forecasters, benches)]
    names = list(dict.fromkeys(name for each in pipeline.forecasters for name in covariates_of(each.plan)))
    panels = [panel, *map(Panel, _stripped(pipeline, panel, names, preparations, [len(each.point) for each in own]))]
    effects, courses = [], []
    for index, (forecast, preparation) in enumerate(zip(own, preparations)):
        points = _forecasts(pipeline, index, panels, forecast.point)
        effects.append(points[:-1] - points[1:])
        courses.append(course_of(points[-1], panel[index], panels[-1][index], preparation))
    periods = sorted({period for each in courses for period in each.seasons})
    parts = [
        np.column_stack([each.trend, *(each.seasons.get(period, 0 * each.trend) for period in periods), *effect])
        for each, effect in zip(courses, effects)
    ]
    if hierarchy:
        parts = list(reconciled_parts(drafts, np.array(parts), hierarchy))
    tables = []
    for point, each in zip((final.point for final in finals), parts):
        each = np.where(np.abs(each) > 1e-12 * np.abs(each).max(), each, 0.0)
        rest = point - each.sum(axis=1)
        tables.append(np.column_stack([each, np.where(np.abs(rest) > 1e-14 * np.abs(point), rest, 0.0)]))
    tables = [each.sum(axis=0, keepdims=True) for each in tables] if is_summed else tables
    seasons = [f"season_{period}" for period in periods]
    covariates = [f"{name} (covariate)" if name in (*OWN_COLUMNS, *seasons) else name for name in names]
    frame = pipeline.frame(finals, ["trend", *seasons, *covariates, "events", "holidays", "other"], tables)
    return frame[[*frame.columns[:-3], "holidays", "events", "other"]]


def _unbounded(drafts: Sequence[Draft]) -> list[Forecast]:
    """The parts explain the forecast without its bounds and overrides. What those change shows in `other`."""
    return finish([replace(each, plan=replace(each.plan, bounds=Bounds(None)), overrides=()) for each in drafts])


def _stripped(
    pipeline: CollectionForecaster, panel: Panel, names: list[str], preparations: list[Preparation], steps: list[int]
) -> Iterator[list[TimeSeries]]:
    """All series without each covariate in turn, then without events, and without holidays.

    Holidays go last, so that a promotion adds nothing on a day on which the shop is closed.
    """
    series, plans = list(panel), [each.plan for each in pipeline.forecasters]
    for name in names:
        series = [
            held_at(each, name, value, len(each) - _lag(preparation, plan, name))
            if name in covariates_of(plan)
            else each
            for each, plan, preparation, value in zip(series, plans, preparations, _baselines(pipeline, name))
        ]
        yield series
    series = [
        without_events(each, events_in(each, plan, len(each), len(each) + count))
        for each, plan, count in zip(series, plans, steps)
    ]
    yield series
    yield [without_holidays(each) if _has_holidays(plan) else each for each, plan in zip(series, plans)]


def _has_holidays(plan: Plan) -> bool:
    found = plan.annotations
    return bool(plan.inputs.holidays or found.dates or found.rhythms or found.closures.occasions)


def needs_members(plan: Plan) -> bool:
    """Whether explaining it may take other forecasts than the stored one."""
    return bool(plan.inputs) or _has_holidays(plan)


def _lag(preparation: Preparation, plan: Plan, name: str) -> int:
    """This many of a covariate's latest values act on the forecast alone, and on no step of the past."""
    lags = [each.lag for each in preparation.effects if each.name == name]
    return min(lags, default=LATEST if name in plan.inputs.lagged else 0)


def _baselines(pipeline: CollectionForecaster, name: str) -> Floats:
    """A total's covariate is the mean of its leaves', and so is its baseline."""
    nodes = pipeline.forecasters
    values = np.array([baseline(it.series, it.plan, name) if name in covariates_of(it.plan) else 0 for it in nodes])
    hierarchy = pipeline.structure.hierarchy
    if hierarchy is None or any(each.name == name and each.categories for each in nodes[0].series.covariates):
        return values
    parents = parents_of(pipeline.series, hierarchy.levels)
    return summed(values.astype(float), parents) / summed(leaves_of(parents), parents)


def _forecasts(pipeline: CollectionForecaster, index: int, panels: Sequence[Panel], known: Floats) -> Floats:
    """A row for the series in each of the panels. That of the first is `known`."""
    if panels[-1][index] is panels[0][index]:
        return np.tile(known, (len(panels), 1))
    forecaster = pipeline.forecasters[index]
    benches = [Workbench(each[index], panel=each, device=pipeline.device) for each in panels]
    fits, made = forecaster.fits(len(known), benches[0], pipeline.own)[0], list[list[Floats]]()
    # The first is made again too: a stored forecast may be of another batch or library, and differ by its rounding.
    for place, bench in enumerate(benches):
        if place and bench.series is benches[place - 1].series:
            made.append(made[-1])
        else:
            made.append([each.point[0] for each in forecast_recipes(fits, bench, [len(bench.series)], len(known))])
    plan, series = forecaster.plan, [each.series for each in benches]
    members = [
        Distribution(steadied(rows, series, plan) if reads_covariates(recipe) else rows)
        for recipe, rows in zip(plan.ensemble.recipes, np.array(made).swapaxes(0, 1))
    ]
    drafts = [Draft(plan, each, [member[row] for member in members]) for row, each in enumerate(series)]
    return np.array([each.point for each in _unbounded(drafts)])
