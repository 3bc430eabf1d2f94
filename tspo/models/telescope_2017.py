"""Telescope as first published is one model, because its booster takes the forecast trend as a covariate."""

from typing import Any, ClassVar

import numpy as np

from telescope_core import stl
from telescope_core.anomalies import remove_anomalies
from telescope_core.arrays import Floats
from telescope_core.clusters import cluster_periods
from telescope_core.multiplicative import is_multiplicative
from tspo.models.base import Model, Options
from tspo.models.level import MIN_LENGTH
from tspo.models.linear import boosting_rounds, fit_boosted
from tspo.preparation.component import Component

# Boosting runs at XGBoost's default rate, and stops early after `PATIENCE` rounds without a gain on the last tenth.
ROUNDS, LEARNING_RATE, PATIENCE = 200, 0.3, 10
# The trend's window spans this share of the past, which makes it stiff enough for ARIMA to continue.
TREND_SHARE = 0.5
# A trend this smooth says no more at every step than at about this many, and ARIMA on it is far quicker.
TREND_POINTS = 150


class Telescope2017(Model):
    """Each option turns one stage on. `multiplicative` takes the logarithm where the test finds such a season."""

    library = "statsforecast.models"
    cost = 0.6
    options: ClassVar[Options] = {
        "anomalies": True,
        "multiplicative": True,
        "clusters": True,
        "early_stopping": True,
    }

    def history(self, past: Component) -> int:
        return len(past.values) if past.cycle > 1 else 1_000

    def fit(self, past: Component, horizon: int) -> None:
        self._period = past.cycle if len(past.values) > 2 * past.cycle else 1
        is_log = self.params["multiplicative"] and is_multiplicative(past.values, self._period)
        self._floor = past.values.min() / 3 if is_log else None
        self._stride = max(len(past.values) // TREND_POINTS, 1) if self._period > 1 else 1
        values = self._cleaned(past.values)
        trend, recurring = self._decompose(values, 0)
        self._arima = _fit_arima(self._thinned(trend))
        if self._period > 1:
            self._fit_booster(np.column_stack([trend, *recurring]), values)

    def forecast_one(self, past: Component, horizon: int) -> Floats:
        trend, recurring = self._decompose(self._cleaned(past.values), horizon)
        forecast = self._forecast_trend(trend, horizon)
        if self._period > 1:
            table = np.column_stack([forecast, *(each[-horizon:] for each in recurring)]) - self._centre
            forecast = self._line(table / self._unit)
            forecast = self._level + forecast * self._unit
        return forecast if self._floor is None else np.exp(forecast)

    def _cleaned(self, values: Floats) -> Floats:
        values = values if self._floor is None else np.log(np.maximum(values, self._floor))
        return remove_anomalies(values, self._period) if self.params["anomalies"] else values

    def _decompose(self, values: Floats, horizon: int) -> tuple[Floats, list[Floats]]:
        """Return the trend, and then the season and the clusters' centroids, which run on through the horizon."""
        period, length = self._period, len(values)
        if period == 1:
            return values, []
        trend, seasons = stl.decompose(values, [period], trend_share=TREND_SHARE)
        centroids = np.zeros(length + horizon)
        if self.params["clusters"] and (clusters := cluster_periods(values - trend - seasons[period], period)):
            centroids = clusters.covariate(length + horizon, self.seed)
            # A past that ends on a weekend would otherwise end on a falling trend.
            trend, seasons = stl.decompose(values - centroids[:length], [period], trend_share=TREND_SHARE)
        return trend, [np.r_[seasons[period], stl.continue_season(seasons[period], period, horizon)], centroids]

    def _fit_booster(self, table: Floats, values: Floats) -> None:
        """The booster is linear, because trees cannot follow a trend out of its range."""
        self._centre, self._level, self._unit = table.mean(axis=0), values.mean(), values.std() or 1.0
        table, target = (table - self._centre) / self._unit, (values - self._level) / self._unit
        rounds, cut = ROUNDS, len(values) - max(len(values) // 10, 1)
        if self.params["early_stopping"]:
            best = np.inf
            for count, line in zip(range(1, ROUNDS + 1), boosting_rounds(table[:cut], target[:cut], LEARNING_RATE)):
                if (error := np.mean((line(table[cut:]) - target[cut:]) ** 2)) < best:
                    best, rounds = error, count
                elif count - rounds >= PATIENCE:
                    break
        self._line = fit_boosted(table, target, rounds, LEARNING_RATE)

    def _thinned(self, trend: Floats) -> Floats:
        return trend[(len(trend) - 1) % self._stride :: self._stride].copy()

    def _forecast_trend(self, trend: Floats, horizon: int) -> Floats:
        thinned, steps = self._thinned(trend), -(-horizon // self._stride)
        if self._arima is not None:
            ahead = self._arima.forward(thinned, steps)["mean"]
        else:
            slope = (thinned[-1] - thinned[0]) / (len(thinned) - 1) if len(thinned) >= MIN_LENGTH else 0.0
            ahead = thinned[-1] + slope * np.arange(1, steps + 1)
        return np.interp(np.arange(1, horizon + 1), self._stride * np.arange(steps + 1), np.r_[thinned[-1], ahead])


def _fit_arima(trend: Floats) -> Any:
    """Return None for a trend that is too short for ARIMA, or that is a straight line."""
    from statsforecast.models import AutoARIMA

    if len(trend) < MIN_LENGTH or np.abs(np.diff(trend, 2)).max() <= 1e-9 * np.abs(trend).max():
        return None
    return AutoARIMA(seasonal=False, approximation=True).fit(trend)
