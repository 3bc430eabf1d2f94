"""Models around other models, for the genes that suit any: a compressed target, and several training windows."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from telescope_core.arrays import Floats
from tspo.models.base import Model
from tspo.models.regression import MAX_SPANS
from tspo.preparation.component import Component

# The shares of the past on which `Windows` fits.
WINDOWS = (1.0, 0.25, 0.06)
# A normal distribution's standard deviation over its median absolute deviation.
DEVIATIONS = 1.48


class Compressed(Model):
    """Shows its model the inverse hyperbolic sine of the values, so that peaks on either side weigh less."""

    def __init__(self, model: Model) -> None:
        super().__init__(model.individual, model.seed)
        self._model = model

    @property
    def max_horizon(self) -> float:
        return self._model.max_horizon

    def fit(self, past: Component, horizon: int) -> None:
        self._centre = float(np.median(past.values))
        distances = np.abs(past.values - self._centre)
        self._unit = float(DEVIATIONS * max(np.median(distances), distances.mean() / 2)) or 1.0
        self._model.fit(self._shown(past), horizon)

    def forecast(self, pasts: Sequence[Component], horizon: int) -> Floats:
        forecast = self._centre + self._unit * np.sinh(self._model.forecast(list(map(self._shown, pasts)), horizon))
        low, high = np.array([(past.values.min(), past.values.max()) for past in pasts]).T[..., None]
        return np.clip(forecast, low - MAX_SPANS * (high - low), high + MAX_SPANS * (high - low))

    def _shown(self, past: Component) -> Component:
        values = np.arcsinh((past.values - self._centre) / self._unit)
        return replace(past, values=values, key=(past.key, self._centre, self._unit))


class Windows(Model):
    """The mean of models that were fitted on a long, a shorter and a short past, of `shortest` values at least."""

    def __init__(self, make: Callable[[], Model], shortest: int) -> None:
        self._models, self._shortest = [make() for _ in WINDOWS], shortest
        super().__init__(self._models[0].individual, self._models[0].seed)

    @property
    def max_horizon(self) -> float:
        return min(each.max_horizon for each in self._models)

    def fit(self, past: Component, horizon: int) -> None:
        lengths = (max(int(share * len(past.values)), self._shortest) for share in WINDOWS)
        self._starts = sorted({max(past.stop - length, past.start) for length in lengths})
        del self._models[len(self._starts) :]
        for model, start in zip(self._models, self._starts):
            model.fit(past.since(start), horizon)

    def forecast(self, pasts: Sequence[Component], horizon: int) -> Floats:
        fits = zip(self._models, self._starts)
        return np.mean(
            [model.forecast([past.since(start) for past in pasts], horizon) for model, start in fits], axis=0
        )
