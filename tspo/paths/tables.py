"""A pipeline's paths and totals, as frames."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tspo.combining.dependence import Dependence
from tspo.forecasting.calibrating import measured
from tspo.forecasting.collection import CollectionForecaster
from tspo.forecasting.columns import Columns
from tspo.forecasting.finishing import Forecast
from tspo.paths.drawing import PathSampler
from tspo.paths.hierarchy import coherent_paths
from tspo.preparation.panel import Panel
from tspo.preparation.workbench import Workbench
from tspo.pretrained.checkpoint import Unavailable

# A total's 95% quantile from this many paths is off by about 2% of its distance from the median.
TOTAL_PATHS = 4_000
# Fewer paths are the first of this many. Drawn alone, a single one would be the median.
FEWEST_PATHS = 200
UNMEASURED = (
    "How its errors hang together from step to step could not be measured, so its totals and paths are rough. "
    "Search again on more data, with a horizon of several steps."
)
SLOW_SELLER = "It is mostly zero, so its paths and totals are made of zeros and past sales."


def sample(pipeline: CollectionForecaster, forecasts: Sequence[Forecast], count: int, seed: int) -> pd.DataFrame:
    samplers, notices = _samplers(pipeline, forecasts)
    random, drawn = np.random.default_rng(seed), max(count, FEWEST_PATHS)
    if hierarchy := pipeline.structure.hierarchy:
        paths = [*coherent_paths(samplers, hierarchy.parents(pipeline.series), random, drawn)[..., :count]]
    else:
        paths = [each.paths(each.shocks(random, drawn))[:, :count] for each in samplers]
    return pipeline.frame(forecasts, [f"path_{number}" for number in range(count)], paths, notices)


def total(pipeline: CollectionForecaster, forecasts: Sequence[Forecast], columns: Columns) -> pd.DataFrame:
    """A node of a hierarchy has its own paths here: quantiles do not add up anyway."""
    (samplers, notices), wanted, rows = _samplers(pipeline, forecasts), columns.probabilities(), []
    shocks: dict[int, Any] = {}
    for each, said in zip(samplers, notices):
        table, more = each.forecast.table(columns)
        # Every series gets the same shocks, so that its total does not depend on the others in the file.
        if (steps := len(table["forecast"])) not in shocks:
            shocks[steps] = each.shocks(np.random.default_rng(0), TOTAL_PATHS)
        if steps == 1 and not each.is_slow_seller:
            rows.append(np.column_stack([*table.values()]))
        else:
            sums = each.paths(shocks[steps]).sum(axis=0)
            rows.append(np.r_[table["forecast"].sum(), np.quantile(sums, [*wanted.values()], method="hazen")][None])
        said += more
    return pipeline.frame(forecasts, ["forecast", *wanted], rows, notices)


def _samplers(
    pipeline: CollectionForecaster, forecasts: Sequence[Forecast]
) -> tuple[list[PathSampler], list[list[str]]]:
    samplers, notices, panel = [], [], Panel([each.series for each in forecasts])
    for each in forecasts:
        dependence, steps = each.plan.errors.dependence, len(each.point)
        # It was not measured for a pipeline of an early release, or for one that was made for a single step.
        if dependence is None and steps > 1:
            # A stored forecast needs no pretrained model, so neither must its total.
            with contextlib.suppress(Unavailable):
                bench = Workbench(each.series, panel=panel, device=pipeline.device)
                dependence = measured(replace(each.plan, horizon=steps), bench, pipeline.own).plan.errors.dependence
        samplers.append(PathSampler(each, dependence or Dependence()))
        said = {UNMEASURED: dependence is None and steps > 1, SLOW_SELLER: samplers[-1].is_slow_seller}
        notices.append([notice for notice, holds in said.items() if holds])
    return samplers, notices
