"""TBATS and the neural autoregression are two of the baselines in docs/how-it-works/papers.md."""

from typing import ClassVar

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.autoregression import best_autoregression
from telescope_core.network import fit_network
from tspo.models.base import Model, Options
from tspo.models.level import MIN_LENGTH
from tspo.models.statistical import Ets
from tspo.preparation.component import Component
from tspo.recipe import Individual


class Tbats(Model):
    """Every period gets a trigonometric season, and ETS stands in if there is none. Box-Cox is left to the scheme."""

    library = "statsforecast.models"
    cost = 2.0
    options: ClassVar[Options] = {"arma_errors": False}
    # A fit is slow, so it sees three cycles of the longest period, but no more than this many values.
    MAX_HISTORY = 2_200

    def history(self, past: Component) -> int:
        return min(max(3 * max(past.periods, default=1), 400), self.MAX_HISTORY)

    def fit(self, past: Component, horizon: int) -> None:
        from statsforecast.models import AutoTBATS

        periods = {past.cycle, *past.periods} if past.cycle > 1 else set()
        held = sorted(each for each in periods if each > 2 and len(past.values) >= max(2 * each, 2 * MIN_LENGTH))
        self._ets = None if held else Ets(Individual("ets"), self.seed)
        if self._ets is not None:
            self._ets.fit(past, horizon)
            return
        fitted = AutoTBATS(held, use_boxcox=False, use_arma_errors=self.params["arma_errors"]).fit(past.values).model_
        self._matrices = fitted["F"], *(np.ravel(fitted[name]) for name in ("g", "w_transpose", "seed_states"))

    def forecast_one(self, past: Component, horizon: int) -> Floats:
        if self._ets is not None:
            return self._ets.forecast_one(past, horizon)
        # statsforecast cannot apply a fitted TBATS to later values, so its state equations are run here.
        transition, gain, measurement, state = self._matrices
        for value in past.values:
            state = transition @ state + gain * (value - measurement @ state)
        forecast = np.empty(horizon)
        for step in range(horizon):
            forecast[step], state = measurement @ state, transition @ state
        return forecast


class Nnetar(Model):
    """This averages `repeats` one-layer networks on the best autoregression's lags and one lag for each period.

    A season that the decomposition has found bypasses the networks, and is added to their forecast.
    """

    library = "sklearn.neural_network"
    cost = 0.2
    options: ClassVar[Options] = {"repeats": 3}

    def history(self, past: Component) -> int:
        return min(max(4 * max(past.periods, default=1), 1_000), 4_000)

    def fit(self, past: Component, horizon: int) -> None:
        values, self._network = past.values - _known_season(past, 0), None
        if len(values) < MIN_LENGTH:
            return
        cycle = past.cycle if 2 * past.cycle <= len(values) else 1
        phase = np.arange(len(values)) % cycle
        adjusted = values - (np.bincount(phase, values) / np.bincount(phase))[phase]
        seasonal = past.periods if past.cycle > 1 else ()
        lags = np.unique([1, *range(1, len(best_autoregression(adjusted)) + 1), cycle, *seasonal])
        self._network = fit_network(values, lags[2 * lags <= len(values)], max(self.params["repeats"], 1), self.seed)

    def forecast_one(self, past: Component, horizon: int) -> Floats:
        if self._network is None:
            return np.full(horizon, past.values[-1])
        season = _known_season(past, horizon)
        return season[-horizon:] + self._network.forecast(past.values - season[:-horizon], horizon)


def _known_season(past: Component, horizon: int) -> Floats:
    return past.season(horizon) if past.cycle > 1 else np.zeros(len(past.values) + horizon)
