"""These models wrap any other model, to compress its target or to average it over several training windows."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from telescope_core.arrays import Floats
from tspo.models.base import Model
from tspo.models.regression import MAX_SPANS
from tspo.preparation.component import Component

# `Windows` fits on these shares of the past: a long window has less variance, and a short one adapts sooner.
WINDOWS = (1.0, 0.25, 0.06)
# A normal distribution's standard deviation is this many times its median absolute deviation.
DEVIATIONS = 1.48


class Compressed(Model):
    """The inner model sees the inverse hyperbolic sine of the values, so that peaks on either side weigh less."""

    def __init__(self, model: Model) -> None:
        super().__init__(model.individual, model.seed)
        self._model = model

    def fit(self, past: Component, horizon: int) -> None:
        self._centre = float(np.median(past.values))
        distances = np.abs(past.values - self._centre)
        self._unit = float(DEVIATIONS * max(np.median(distances), distances.mean() / 2)) or 1.0
        self._model.fit(self._shown(past), horizon)
        self.max_horizon = self._model.max_horizon

    def forecast(self, pasts: Sequence[Component], horizon: int) -> Floats:
        forecast = self._centre + self._unit * np.sinh(self._model.forecast(list(map(self._shown, pasts)), horizon))
        low, high = np.array([(past.values.min(), past.values.max()) for past in pasts]).T[..., None]
        return np.clip(forecast, low - MAX_SPANS * (high - low), high + MAX_SPANS * (high - low))

    def _shown(self, past: Component) -> Component:
        values = np.arcsinh((past.values - self._centre) / self._unit)
        return replace(past, values=values, key=(past.key, self._centre, self._unit))


class Windows(Model):
    """This averages models fitted on a long, a medium and a short past, each of at least `shortest` values."""

    def __init__(self, make: Callable[[], Model], shortest: int) -> None:
        self._models, self._shortest = [make() for _ in WINDOWS], shortest
        super().__init__(self._models[0].individual, self._models[0].seed)

    def fit(self, past: Component, horizon: int) -> None:
        lengths = (max(int(share * len(past.values)), self._shortest) for share in WINDOWS)
        self._starts = sorted({max(past.stop - length, past.start) for length in lengths})
        del self._models[len(self._starts) :]
        for model, start in zip(self._models, self._starts):
            model.fit(past.since(start), horizon)
        self.max_horizon = min(each.max_horizon for each in self._models)

    def forecast(self, pasts: Sequence[Component], horizon: int) -> Floats:
        fits = zip(self._models, self._starts)
        forecasts = [model.forecast([past.since(start) for past in pasts], horizon) for model, start in fits]
        return np.mean(forecasts, axis=0)
