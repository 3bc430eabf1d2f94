"""What the record holds for its foremost series only, because it takes milliseconds or kilobytes for each."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from telescope_core.arrays import Floats
from tspo.combining.dependence import Dependence
from tspo.errors import TspoWarning
from tspo.forecasting.collection import CollectionForecaster
from tspo.forecasting.columns import Columns
from tspo.forecasting.finishing import Forecast
from tspo.forecasting.forecaster import Forecaster
from tspo.paths.tables import total
from tspo.pipeline.words import distinct_lines, recipe_lines
from tspo.report.curves import Plain, curve_of, finite, packed, positions, thin_history
from tspo.report.explanation import parts_of
from tspo.report.misses import backtest_of
from tspo.report.rows import levels_of, shown_columns

# A curve has a few points for each pixel of a wide screen, and fewer where many series share the page.
POINTS = {False: 3_000, True: 500}
# The chart draws the intervals of these levels beside those of forecast.csv.
FAN = (25, 50, 80, 95)
# A quarter of weekly updates shows a trend in the errors, and the folder's forecasts/ has the older ones.
MAX_PAST_FORECASTS = 13


def detail_of(
    row: Plain, tested: Forecaster, forecast: Forecast, parts: Mapping[str, Sequence[float]] | None, many: bool
) -> Plain:
    series, plan, points = forecast.series, forecast.plan, POINTS[many]
    steps = positions({"at": row["at"], "values": row["columns"]["forecast"]}) - len(series)
    fan = forecast.table(Columns(tuple(each for each in FAN if str(each) not in levels_of(row["columns"]))))[0]
    recipes, stretches = plan.ensemble.recipes, plan.annotations.stretches(series, plan.inputs, row["horizon"])
    return {
        "history": curve_of(series.own_values, 0, thin_history(series.own_values, 2 * points)),
        "fan": {name: packed(each[steps]) for name, each in fan.items() if name != "forecast"},
        "stretches": [
            {"kind": kind, "count": len(each), "spans": list(map(list, each[-(points // 15) :]))}
            for kind, each in stretches.items()
        ],
        "shifts": list(plan.annotations.shifts),
        "parts": parts and parts_of(parts, steps),
        "backtest": backtest_of(tested, points) if row["miss"] else None,
        "members": [
            {"weight": weight, "pipeline": line, "lines": recipe_lines(recipe)}
            for recipe, line, weight in zip(recipes, distinct_lines(recipes), plan.ensemble.weights)
        ],
        "trim": plan.ensemble.trim,
    }


def ranges_of_totals(pipeline: CollectionForecaster, forecasts: Sequence[Forecast]) -> list[Plain]:
    """Give each total's intervals and quantiles by their column, as `tspo forecast --total` does."""
    if not forecasts:
        return []
    with warnings.catch_warnings():
        # The forecast itself has given the same warnings.
        warnings.simplefilter("ignore", TspoWarning)
        table = total(pipeline, list(map(_needing_no_fit, forecasts)), pipeline.columns)
    names = shown_columns(dict.fromkeys(table.columns))[1:]
    return [
        {name: finite(value) for name, value in zip(names, values)}
        | {"is_rough": each.plan.errors.dependence is None and len(each.point) > 1}
        for each, values in zip(forecasts, table[names].to_numpy())
    ]


def _needing_no_fit(forecast: Forecast) -> Forecast:
    """Measuring how the errors hang together takes a fit, for which there is no time. So the defaults stand in."""
    errors = replace(forecast.plan.errors, dependence=forecast.plan.errors.dependence or Dependence())
    return replace(forecast, plan=replace(forecast.plan, errors=errors))


def reached_totals(made: Mapping[str, Floats], values: Floats) -> list[Plain]:
    """Sum each past forecast, and what happened, over its steps that have a value by now. The latest comes first."""
    found, steps = [], made["point"].shape[1]
    for index in np.argsort(-made["stops"], kind="stable")[:MAX_PAST_FORECASTS]:
        at = int(made["stops"][index]) + np.arange(steps)
        actual = np.where((at >= 0) & (at < len(values)), values[at.clip(0, len(values) - 1)], np.nan)
        if (known := np.isfinite(actual - made["point"][index])).any():
            sums = {name: made[name][index] for name in ("point", "overridden") if made[name] is not None}
            ends = {"first": int(at[known][0]), "last": int(at[known][-1])}
            found.append(ends | {name: finite(each[known].sum()) for name, each in (sums | {"actual": actual}).items()})
    return found
