"""One series' paths: each step takes the forecast's quantiles, in the order of correlated normal values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from telescope_core.arrays import Floats
from tspo.combining.dependence import Dependence
from tspo.combining.distribution import Distribution
from tspo.combining.intervals import UNIT_POINTS
from tspo.forecasting.forecaster import Forecaster
from tspo.preparation.stages.baseline import is_intermittent

# A forecast far below the mean of so many of the latest values is no rate but a median. This share of it stands in.
RECENT, LEAST_RATE = 100, 0.5


@dataclass(frozen=True, eq=False)
class Outlook:
    """A `forecast` before calibration, what calibrates it, and how its steps hang together."""

    forecaster: Forecaster
    forecast: Distribution
    dependence: Dependence

    @property
    def limits(self) -> tuple[float, float]:
        return self.forecaster.plan.bounds.limits(self.forecaster.series.values)

    @cached_property
    def _open_past(self) -> Floats:
        series, plan = self.forecaster.series, self.forecaster.plan
        return series.values[np.isfinite(series.values) & ~plan.marks.unscored(series, plan.inputs)][-UNIT_POINTS:]

    @property
    def is_sparse(self) -> bool:
        """Mostly zeros. The forecast is then a mean, and the quantiles around it would add up to more than that."""
        return is_intermittent(self._open_past) and not (self._open_past < 0).any()

    def values(self, count: int) -> Floats:
        """For each step, this many values that are equally likely, ascending."""
        chances = (np.arange(count) + 0.5) / count
        values = self._sales(chances) if self.is_sparse else self.forecaster.quantiles(self.forecast, chances)
        return values.clip(*self.limits)

    def _sales(self, chances: Floats) -> Floats:
        """Zero, or a sale like one of the past, as often as gives the forecast on average."""
        past, point = self._open_past, self.forecast.point
        is_closed = (point == 0) & bool(self.forecaster.plan.marks.closures)
        lack = max(LEAST_RATE * past[-RECENT:].mean() - point.clip(0).mean(), 0)
        sizes = np.sort(past[past > 0])
        rates = np.where(is_closed, 0, point.clip(0) + lack)[:, None] / sizes.mean()
        places = len(sizes) * (1 - (1 - chances) / rates.clip(1e-12, 1))
        return np.where(places >= 0, sizes[places.clip(0).astype(int)], 0.0) * np.maximum(rates, 1)

    def shocks(self, random: np.random.Generator, count: int) -> Floats:
        return random.standard_normal((2 * len(self.forecast.point) + 1, count))

    def paths(self, shocks: Floats) -> Floats:
        """A row for each step and a column for each path."""
        order = np.argsort(self.dependence.scores(shocks), axis=1)
        paths = np.empty(order.shape)
        np.put_along_axis(paths, order, self.values(order.shape[1]), axis=1)
        return paths
