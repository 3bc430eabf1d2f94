"""These simple models repeat, average or regress on the past, and need no modelling library."""

from typing import ClassVar

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.autoregression import best_autoregression
from telescope_core.stl import continue_season
from tspo.models.base import Model, Options
from tspo.preparation.component import Component


def chosen_period(past: Component, use: str) -> int:
    """Return the "shortest" season, or the "longest" of which the past holds a whole cycle."""
    held = [period for period in past.periods if period <= len(past.values)]
    return min(max(held, default=past.cycle) if use == "longest" and past.cycle > 1 else past.cycle, len(past.values))


class Naive(Model):
    def forecast_one(self, past: Component, horizon: int) -> Floats:
        return np.full(horizon, past.values[-1])


class Mean(Model):
    def forecast_one(self, past: Component, horizon: int) -> Floats:
        return np.full(horizon, past.values.mean())


class Drift(Model):
    def forecast_one(self, past: Component, horizon: int) -> Floats:
        rate = (past.values[-1] - past.values[0]) / max(len(past.values) - 1, 1)
        return past.values[-1] + rate * np.arange(1, horizon + 1)


class SeasonalNaive(Model):
    options: ClassVar[Options] = {"use": ("shortest", "longest")}

    def forecast_one(self, past: Component, horizon: int) -> Floats:
        return continue_season(past.values, chosen_period(past, self.params["use"]), horizon)


class SeasonalMedian(Model):
    options: ClassVar[Options] = {"use": ("shortest", "longest"), "cycles": 4}

    def forecast_one(self, past: Component, horizon: int) -> Floats:
        period = chosen_period(past, self.params["use"])
        cycles = max(min(self.params["cycles"], len(past.values) // period), 1)
        return np.resize(np.median(past.values[-cycles * period :].reshape(cycles, period), axis=0), horizon)


class ContinuedSeason(Model):
    """This continues each of the decomposition's seasons, or repeats the last cycle if it has none."""

    def forecast_one(self, past: Component, horizon: int) -> Floats:
        if past.seasons:
            return past.season(horizon)[-horizon:]
        return continue_season(past.values, past.cycle, horizon)


class Autoregression(Model):
    """The coefficients are Yule-Walker estimates, and the order is that with the lowest AIC."""

    max_history = 3_000

    def fit(self, past: Component, horizon: int) -> None:
        self._mean, self._coefficients = float(past.values.mean()), best_autoregression(past.values)

    def forecast_one(self, past: Component, horizon: int) -> Floats:
        order = len(self._coefficients)
        path = np.r_[past.values[len(past.values) - order :] - self._mean, np.zeros(horizon)]
        for step in range(horizon):
            path[order + step] = path[step : order + step] @ self._coefficients[::-1]
        return path[order:] + self._mean


class Reversion(Model):
    """The forecast returns from the latest level to the usual one, which is the median of the last `window` horizons.

    How much of a departure is left at each step is measured on the past, as a regression through the origin.
    """

    cost = 0.005
    options: ClassVar[Options] = {"window": 8, "latest": 1}
    max_history = 3_000

    def fit(self, past: Component, horizon: int) -> None:
        from scipy.ndimage import median_filter, uniform_filter1d

        values, self.max_horizon = past.values, horizon
        self._window = window = max(min(self.params["window"] * horizon, len(values) // 2), 1)
        self._latest = latest = max(min(self.params["latest"], window), 1)
        usual = median_filter(values, window, mode="reflect", origin=(window - 1) // 2)
        departure = uniform_filter1d(values, latest, mode="reflect", origin=(latest - 1) // 2) - usual
        # Weighing by the sign alone keeps a few outliers from deciding.
        sign, first = np.sign(departure), window // 2
        left = np.zeros(horizon)
        for step in range(1, min(horizon, len(values) - first - 1) + 1):
            later = values[first + step :] - usual[first:-step]
            left[step - 1] = sign[first:-step] @ later / max(np.abs(departure[first:-step]).sum(), 1e-300)
        self._left = np.minimum.accumulate(left.clip(0, 1))

    def forecast_one(self, past: Component, horizon: int) -> Floats:
        usual = np.median(past.values[-self._window :])
        return usual + (past.values[-self._latest :].mean() - usual) * self._left[:horizon]
