"""By how much the validation error rises without each covariate, holiday and event."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from telescope_core.arrays import Floats
from tspo.combining.distribution import Distribution
from tspo.errors import InputError
from tspo.evaluation.folds import Validation, plan_blocks, suited_folds, validation_horizon
from tspo.evaluation.metrics import Metric
from tspo.evaluation.scoring import Scorer
from tspo.executors.base import Outcome
from tspo.explaining.ablation import COVARIATE, Ablate, Input
from tspo.explaining.counterfactuals import covariates_of
from tspo.forecasting.ensemble import Ensemble
from tspo.forecasting.forecaster import Forecaster
from tspo.forecasting.plan import TOO_SHORT, Plan
from tspo.preparation.stages.calendar.almanac import REACH, holiday_days, years_of
from tspo.preparation.stages.calendar.steps import EVENT, HOLIDAYS, Steps
from tspo.preparation.stages.closures import Closures
from tspo.preparation.workbench import cycle_of
from tspo.series import TimeSeries
from tspo.series.zones import DAY

# Each input costs a validation, so it is measured on the heaviest members, and on few series and folds.
MAX_MEMBERS = 3
MAX_SERIES = 8
MAX_FOLDS = 12
MIN_FOLDS = 3
FOLDS_OF_A_FIT = 4
COLUMNS = ("input", "kind", "error", "rise", "lo_95", "hi_95")

# `rows` have the `COLUMNS`. `metric`, `error` and `folds` are of the validation with all inputs.
Importance = dict[str, Any]


def has_inputs(forecasters: Sequence[Forecaster]) -> bool:
    return any(each.plan.inputs for each in forecasters)


def ablations(forecasters: Mapping[int, Forecaster]) -> list[Ablate]:
    """The tasks for these series, which go by their index. The latest folds come first, in case time runs out."""
    usable = [index for index, each in forecasters.items() if each.plan.inputs and len(each.series) > TOO_SHORT]
    if not (chosen := [usable[at] for at in np.linspace(0, len(usable) - 1, min(len(usable), MAX_SERIES), dtype=int)]):
        return []
    # An event may be that of a single series, which must then be among them.
    events = {index: forecasters[index].plan.inputs.events_of(forecasters[index].series.id) for index in usable}
    for index in usable:
        if len(chosen) < 2 * MAX_SERIES and set(events[index]).difference(*(events[each] for each in chosen)):
            chosen.append(index)
    horizon = min(forecasters[index].plan.horizon for index in chosen)
    horizon = validation_horizon(int(np.median([len(forecasters[index].series) for index in chosen])), horizon)
    tasks = []
    for index in chosen:
        values, plan = forecasters[index].series.values, _heaviest(forecasters[index].plan)
        count = min(suited_folds(len(values), horizon), max(2 * MAX_FOLDS // (len(chosen) + 1), MIN_FOLDS))
        if validation_horizon(len(values), horizon) == horizon:
            validation = Validation(folds=count, refits=math.ceil(count / FOLDS_OF_A_FIT))
            blocks = reversed(plan_blocks(values, horizon, validation, 1, index))
            tasks += [(back, Ablate(plan, block, horizon)) for back, block in enumerate(blocks)]
    return [task for _, task in sorted(tasks, key=lambda each: each[0])]


def _heaviest(plan: Plan) -> Plan:
    kept = sorted(zip(plan.ensemble.recipes, plan.ensemble.weights), key=lambda each: -each[1])[:MAX_MEMBERS]
    recipes, weights = zip(*kept)
    return replace(plan, ensemble=Ensemble(recipes, weights, plan.ensemble.trim))


def importance_of(series: Sequence[TimeSeries], done: Sequence[tuple[Ablate, Outcome]], metric: Metric) -> Importance:
    """It is measured by the tasks that have finished. An `InputError` says why those are not enough."""
    good = sorted(
        (each for each in done if each[1].error is None), key=lambda it: (it[0].block.series, it[0].block.stops)
    )
    if sum(len(task.block.stops) for task, _ in good) < MIN_FOLDS:
        failures = [outcome.error for _, outcome in done if outcome.error]
        raise InputError(f"Its validation failed: {failures[0]}" if failures else "There are too few folds.")
    tasks = [task for task, _ in good]
    scorer, whole = _scorer(series, tasks, metric), np.vstack([outcome.value[0] for _, outcome in good])

    def errors(point: Floats) -> Floats:
        return scorer.errors(scorer.scored_part(Distribution(point)))

    usual = errors(whole)
    if len(rows := np.flatnonzero(np.isfinite(usual))) < MIN_FOLDS:
        raise InputError("There are too few folds.")
    forecasts: dict[Input, Floats | None] = {}
    for key in dict.fromkeys(key for task in tasks for key in _inputs(task.plan)):
        made = np.vstack([outcome.value[1].get(key, outcome.value[0]) for _, outcome in good])
        forecasts[key] = made if any(key in outcome.value[1] for _, outcome in good) else None
        if key == HOLIDAYS:
            nearest = np.vstack([_nearest_holidays(task, series[task.block.series]) for task in tasks])
            for name in sorted({*nearest.ravel()} - {""}):
                forecasts["holiday", name] = np.where(nearest == name, made, whole)
    error, found = float(usual[rows].mean()), list[dict[str, Any]]()
    for (kind, name), point in forecasts.items():
        rises = None if point is None else errors(point)[rows] - usual[rows]
        found.append(dict(zip(COLUMNS, (name or kind, kind, *_estimate(error, rises, scorer.windows(rows))))))
    found.sort(key=lambda row: math.inf if row["rise"] is None else -row["rise"])
    return {"metric": metric.name, "error": error, "folds": len(rows), "rows": found}


def _scorer(series: Sequence[TimeSeries], tasks: Sequence[Ablate], metric: Metric) -> Scorer:
    """Shocks and ignored stretches do not count. Closed days do: knowing them is an input's merit."""
    plans, horizon = {task.block.series: task.plan for task in tasks}, tasks[0].horizon
    cycles = {
        index: cycle_of(series[index], each.annotations.periods, len(series[index])) for index, each in plans.items()
    }
    plans = {
        index: replace(each, annotations=replace(each.annotations, closures=Closures()))
        for index, each in plans.items()
    }
    return Scorer(series, plans, [task.block for task in tasks], horizon, metric, cycles)


def _inputs(plan: Plan) -> list[Input]:
    covariates = [(COVARIATE, name) for name in covariates_of(plan)]
    events = [(EVENT, name) for name in plan.inputs.events_of(None)]
    return [*covariates, *([HOLIDAYS] if plan.inputs.holidays else []), *events]


def _nearest_holidays(task: Ablate, series: TimeSeries) -> Any:
    """For each fold and step, the name of the holiday whose effect it bears, or an empty one."""
    stops = np.array(task.block.stops)
    steps = Steps.of(series.grid, stops[0], stops[-1] + task.horizon)
    first, last = steps.begins // DAY, (steps.ends - 1) // DAY
    names, distances = np.full(len(first), "", dtype=object), np.full(len(first), REACH + 1)
    for (kind, name, offset), days in holiday_days(str(task.plan.inputs.holidays), *years_of(first)).items():
        if (kind, offset) == ("holiday", 0) and len(days := days[(days >= first[0]) & (days <= last[-1])]):
            away = np.maximum(np.maximum(first[:, None] - days, days - last[:, None]), 0).min(axis=1)
            names[away < distances], distances = name, np.minimum(away, distances)
    return names[stops[:, None] - stops[0] + np.arange(task.horizon)]


def _estimate(error: float, rises: Floats | None, windows: float) -> tuple[float | None, ...]:
    """The error without an input, its rise, and a t interval of that. Folds that overlap count for less."""
    from scipy.special import stdtrit

    if rises is None or not np.isfinite(rises).all():
        return (None,) * 4
    rise, size = float(rises.mean()), float(np.abs(rises).max()) or 1.0
    # That a fold holds no holiday is known beforehand, and adds no doubt about what the holidays are worth.
    touched = rises[rises != 0] if np.count_nonzero(rises) >= MIN_FOLDS else rises
    share = len(touched) / len(rises)
    doubt = share * size * (touched / size).std(ddof=1) / (share * windows) ** 0.5
    half = float(stdtrit(max(share * windows - 1, 1), 0.975) * doubt)
    return error + rise, rise, rise - half, rise + half


def importance_table(importance: Importance | None, notice: str | None = None) -> pd.DataFrame:
    """The table that users get. Without an `importance` it is empty."""
    importance = importance or {"rows": []}
    table = pd.DataFrame(importance["rows"], columns=list(COLUMNS)).astype(dict.fromkeys(COLUMNS[2:], float))
    table = table.set_index("input")
    table.attrs = {name: each for name, each in importance.items() if name != "rows"}
    table.attrs["notices"] = [notice] if notice else []
    return table
