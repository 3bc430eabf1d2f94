"""A pipeline's paths and totals, as frames."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tspo.combining.calibration import fit_errors
from tspo.combining.dependence import Dependence
from tspo.forecasting.collection import CollectionForecaster
from tspo.forecasting.columns import Columns
from tspo.forecasting.forecaster import Forecaster, past_errors
from tspo.paths.drawing import Outlook
from tspo.paths.hierarchy import coherent_paths
from tspo.preparation.panel import Panel
from tspo.preparation.workbench import Workbench
from tspo.pretrained.checkpoint import Unavailable
from tspo.series.hierarchy import parents_of

# A total's 95% quantile from this many paths is off by about 2% of its distance from the median.
TOTAL_PATHS = 4_000
# Fewer paths are the first of this many. Drawn alone, a single one would be the median.
FEWEST_PATHS = 200
UNMEASURED = (
    "How its errors hang together from step to step could not be measured, so its totals and paths are rough. "
    "Search again on more data, with a horizon of several steps."
)
SPARSE = "It is mostly zero, so its paths and totals are made of zeros and past sales, not of the forecast's quantiles."


def sample(pipeline: CollectionForecaster, horizon: int | None, future: Any, count: int, seed: int) -> pd.DataFrame:
    panel = pipeline.panel(future)
    outlooks, notices = _outlooks(pipeline, horizon, panel)
    random, drawn = np.random.default_rng(seed), max(count, FEWEST_PATHS)
    if hierarchy := pipeline.structure.hierarchy:
        paths = [*coherent_paths(outlooks, parents_of(pipeline.series, hierarchy.levels), random, drawn)[..., :count]]
    else:
        paths = [each.paths(each.shocks(random, drawn))[:, :count] for each in outlooks]
    return pipeline.frame(panel, [f"path_{number}" for number in range(count)], paths, notices)


def total(pipeline: CollectionForecaster, horizon: int | None, future: Any, columns: Columns) -> pd.DataFrame:
    """A node of a hierarchy has its own paths here: quantiles do not add up anyway."""
    panel, wanted, rows = pipeline.panel(future), columns.probabilities(), []
    outlooks, notices = _outlooks(pipeline, horizon, panel)
    shocks: dict[int, Any] = {}
    for each, said in zip(outlooks, notices):
        table, more = each.forecaster.table(each.forecast, columns)
        # The same for every series, so that its total does not depend on the others in the file.
        if (steps := len(table["forecast"])) not in shocks:
            shocks[steps] = each.shocks(np.random.default_rng(0), TOTAL_PATHS)
        if steps == 1 and not each.is_sparse:
            rows.append(np.column_stack([*table.values()]))
        else:
            sums = each.paths(shocks[steps]).sum(axis=0)
            rows.append(np.r_[table["forecast"].sum(), np.quantile(sums, [*wanted.values()], method="hazen")][None])
        said += more
    return pipeline.frame(panel, ["forecast", *wanted], rows, notices)


def _outlooks(
    pipeline: CollectionForecaster, horizon: int | None, panel: Panel
) -> tuple[list[Outlook], list[list[str]]]:
    outlooks, notices = [], []
    for each, forecast, series in zip(*pipeline.distributions(horizon, panel), panel):
        dependence, steps = each.plan.errors.dependence, len(forecast.point)
        if dependence is None and steps > 1:
            dependence = _measured(each, steps, Workbench(series, panel=panel, device=pipeline.device), pipeline)
        outlooks.append(Outlook(each, forecast, dependence or Dependence()))
        notices.append([UNMEASURED] * (dependence is None and steps > 1) + [SPARSE] * outlooks[-1].is_sparse)
    return outlooks, notices


def _measured(each: Forecaster, steps: int, bench: Workbench, pipeline: CollectionForecaster) -> Dependence | None:
    """For a pipeline of an earlier release, one that was made for a single step, or one that was never validated."""
    try:
        found = past_errors(replace(each.plan, horizon=steps), bench, pipeline.own)
    except Unavailable:
        # Its stored forecast needs no pretrained model, so neither must its total.
        return None
    return found and fit_errors(bench.series.values, *found, each.plan.errors.own_share).dependence
