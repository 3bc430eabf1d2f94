"""One series' paths: each step takes the forecast's quantiles, in the order of correlated normal values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from telescope_core.arrays import Floats
from tspo.combining.dependence import Dependence
from tspo.combining.intervals import sales_quantiles
from tspo.forecasting.finishing import Forecast
from tspo.series.zeros import is_slow_seller


@dataclass(frozen=True, eq=False)
class PathSampler:
    forecast: Forecast
    dependence: Dependence

    @cached_property
    def _past(self) -> Floats:
        return self.forecast.plan.usual_values(self.forecast.series)

    @property
    def is_slow_seller(self) -> bool:
        """A slow seller's forecast is a mean, and quantiles that lie around it would add up to more than that."""
        return is_slow_seller(self._past)

    def values(self, count: int) -> Floats:
        """For each step, this many values that are equally likely, ascending."""
        chances = (np.arange(count) + 0.5) / count
        if self.is_slow_seller:
            return self.forecast.bounded(sales_quantiles(self._past, self.forecast.point, chances))
        return self.forecast.quantiles(chances)

    def shocks(self, random: np.random.Generator, count: int) -> Floats:
        return random.standard_normal((2 * len(self.forecast.point) + 1, count))

    def paths(self, shocks: Floats) -> Floats:
        """The result has a row for each step and a column for each path."""
        order = np.argsort(self.dependence.scores(shocks), axis=1)
        paths = np.empty(order.shape)
        np.put_along_axis(paths, order, self.values(order.shape[1]), axis=1)
        return paths
