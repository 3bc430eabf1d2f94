"""Telescope's model of the level."""

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.smoothing import Smoother, fit_ets, fit_theta
from tspo.models.base import Model
from tspo.preparation.component import Component

# With fewer values these methods have more parameters than data, and the last value is the forecast.
MIN_LENGTH = 8
# Theta fits the past a little worse even where it forecasts well. At this ratio of errors its weight is halved.
TOLERATED = 1.5


class Level(Model):
    """It averages ETS and Theta, both without a season. Theta halves a trend, so it yields to a far better ETS."""

    cost = 0.01
    max_history = 1_000

    def fit(self, past: Component, horizon: int) -> None:
        self._members: list[tuple[float, Smoother]] = []
        if len(past.values) >= MIN_LENGTH:
            ets, theta = fit_ets(past.values), fit_theta(past.values)
            errors = np.sum([weight * each.run(past.values, 0)[0] for weight, each in ets], axis=0)
            share = theta_weight(past, errors, theta.run(past.values, 0)[0])
            self._members = [(share, theta), *(((1 - share) * weight, each) for weight, each in ets)]

    def forecast_one(self, past: Component, horizon: int) -> Floats:
        forecasts = [weight * each.run(past.values, horizon)[1] for weight, each in self._members]
        return np.sum(forecasts, axis=0) if forecasts else np.full(horizon, past.values[-1])


def theta_weight(past: Component, ets_errors: Floats, theta_errors: Floats) -> float:
    if past.restoration and past.restoration.diagnosis.sells_slowly:
        # Theta forgets a tenth of its level at each step, so a few zeros in a row would halve the forecast.
        return 0.0
    ets, theta = (np.mean(each[2:] ** 2) + 1e-300 for each in (ets_errors, theta_errors))
    return float(0.5 / (1 + min(theta / ets / TOLERATED, 10.0) ** 8))
