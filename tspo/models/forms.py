"""Statistical models of a given form. FFORMS chooses among these, where automatic ETS and ARIMA choose by AICc."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.autoregression import best_autoregression
from tspo.models.base import Model
from tspo.models.statistical import Arima, Statistical
from tspo.preparation.component import Component


class Mean(Model):
    """White noise around a constant."""

    def forecast_one(self, past: Component, horizon: int) -> Floats:
        return np.full(horizon, past.values.mean())


class Autoregression(Model):
    """Yule-Walker estimates, of the order with the lowest AIC."""

    def history(self, past: Component) -> int:
        return 3_000

    def fit(self, past: Component, horizon: int) -> None:
        self._mean, self._coefficients = float(past.values.mean()), best_autoregression(past.values)

    def forecast_one(self, past: Component, horizon: int) -> Floats:
        order = len(self._coefficients)
        path = np.r_[past.values[len(past.values) - order :] - self._mean, np.zeros(horizon)]
        for step in range(horizon):
            path[order + step] = path[step : order + step] @ self._coefficients[::-1]
        return path[order:] + self._mean


class EtsForm(Statistical):
    """ETS with this trend, and with or without a season. AICc only decides what is additive and what multiplies."""

    cost = 0.02
    options: ClassVar[Mapping[str, Any]] = {"trend": ("none", "linear", "damped"), "seasonal": True}
    # statsforecast refuses a trend or a season with fewer values than its parameters and this many more.
    SPARE = 9

    def build(self, season: int, multiplies: bool = False) -> Any:
        from statsforecast.models import AutoETS

        trend = "N" if self.params["trend"] == "none" else "A"
        form = f"M{trend}M" if multiplies else f"Z{trend}{'A' if season > 1 and self.params['seasonal'] else 'N'}"
        return AutoETS(season, model=form, damped=self.params["trend"] == "damped")

    def fit(self, past: Component, horizon: int) -> None:
        length, season = len(past.values), self._season(past)
        if season == 1 or length < season + self.SPARE:
            self.params["seasonal"] = False
        if length < self.SPARE + (self.params["trend"] == "damped"):
            self.params["trend"] = "none"
        super().fit(past, horizon)
        if self.params["seasonal"] and self._positive:
            other = self.build(season, multiplies=True).fit(past.values)
            self._fitted = min(self._fitted, other, key=lambda each: each.model_["aicc"])


class PlainArima(Arima):
    """Automatic ARIMA without seasonal terms; if `stationary`, without differences too."""

    cost = 0.15
    options: ClassVar[Mapping[str, Any]] = {**Arima.options, "stationary": False}

    def build(self, season: int) -> Any:
        model = super().build(1)
        model.stationary = self.params["stationary"]
        return model


def estimates(model: Model | None) -> Any:
    """The fitted statsforecast model inside; None where the past was too short or too plain for one."""
    return model.estimates if isinstance(model, Statistical) else None
