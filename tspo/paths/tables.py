"""A pipeline's paths and totals, as frames."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from telescope_core.arrays import Floats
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
# At least this many paths are drawn, and the first are returned. A single path drawn alone would be the median.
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


class Totals:
    """The quantiles of the sums of these forecasts' steps. `notices` has those of each forecast.

    A node of a hierarchy has its own paths here: quantiles do not add up anyway.
    """

    def __init__(self, pipeline: CollectionForecaster, forecasts: Sequence[Forecast]) -> None:
        self.forecasts = forecasts
        self._samplers, self.notices = _samplers(pipeline, forecasts)
        self._shocks: dict[int, Floats] = {}

    def quantiles(self, place: int, steps: int, probabilities: Sequence[float]) -> Floats:
        """Give those of the sum of the first `steps` of the forecast at this place."""
        sampler = self._samplers[place]
        if steps == 1 and not sampler.is_slow_seller:
            return sampler.forecast.quantiles(probabilities)[0]
        # Every series gets the same shocks, so that its total does not depend on the others in the file.
        if (horizon := len(sampler.forecast.point)) not in self._shocks:
            self._shocks[horizon] = sampler.shocks(np.random.default_rng(0), TOTAL_PATHS)
        sums = sampler.paths(self._shocks[horizon])[:steps].sum(axis=0)
        return np.quantile(sums, probabilities, method="hazen")


def total(pipeline: CollectionForecaster, forecasts: Sequence[Forecast], columns: Columns) -> pd.DataFrame:
    totals, wanted, rows = Totals(pipeline, forecasts), columns.probabilities(), []
    for place, (each, said) in enumerate(zip(forecasts, totals.notices)):
        rows.append(np.r_[each.point.sum(), totals.quantiles(place, len(each.point), [*wanted.values()])][None])
        said += each.table(columns)[1]
    return pipeline.frame(forecasts, ["forecast", *wanted], rows, totals.notices)


def _samplers(
    pipeline: CollectionForecaster, forecasts: Sequence[Forecast]
) -> tuple[list[PathSampler], list[list[str]]]:
    samplers, notices, panel = [], [], Panel(pipeline.series)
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
