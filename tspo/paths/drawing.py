"""One series' paths: each step takes the forecast's quantiles, in the order of correlated normal values."""

from dataclasses import dataclass

import numpy as np

from telescope_core.arrays import Floats
from tspo.combining.dependence import Dependence
from tspo.combining.distribution import Distribution
from tspo.pipeline.forecaster import Forecaster


@dataclass(frozen=True, eq=False)
class Outlook:
    """A `forecast` before calibration, what calibrates it, and how its steps hang together."""

    forecaster: Forecaster
    forecast: Distribution
    dependence: Dependence

    @property
    def limits(self) -> tuple[float, float]:
        return self.forecaster.plan.bounds.limits(self.forecaster.series.values)

    def values(self, count: int) -> Floats:
        """For each step, this many values that are equally likely, ascending."""
        return self.forecaster.quantiles(self.forecast, (np.arange(count) + 0.5) / count).clip(*self.limits)

    def shocks(self, random: np.random.Generator, count: int) -> Floats:
        return random.standard_normal((2 * len(self.forecast.point) + 1, count))

    def paths(self, shocks: Floats) -> Floats:
        """A row for each step and a column for each path."""
        order = np.argsort(self.dependence.scores(shocks), axis=1)
        paths = np.empty(order.shape)
        np.put_along_axis(paths, order, self.values(order.shape[1]), axis=1)
        return paths
