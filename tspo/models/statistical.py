"""statsforecast's models, and the trend ARIMA of Telescope as published."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from telescope_core.arrays import Floats
from telescope_core.trend import fit_trend, forecast_trend
from tspo.features.table import features_of, time_columns
from tspo.models.base import Model
from tspo.preparation.component import Component

# With fewer values these models have more parameters than data, and the last value is the forecast.
MIN_LENGTH = 8
# Their cost grows steeply with the season. A longer one is left to a decomposition.
MAX_SEASON = 24


class Statistical(Model):
    library = "statsforecast.models"

    def history(self, past: Component) -> int:
        return 1_000 if self._season(past) == 1 else 360

    def build(self, season: int) -> Any:
        raise NotImplementedError

    def fit(self, past: Component, horizon: int) -> None:
        self._positive = past.values.min() > 0
        self._fitted: Any = self.build(self._season(past)).fit(past.values) if len(past.values) >= MIN_LENGTH else None

    def forecast_one(self, past: Component, horizon: int) -> Floats:
        if self._fitted is None:
            return np.full(horizon, past.values[-1])
        if self._positive and past.values.min() <= 0:
            # The fitted form may be multiplicative, which these later values rule out.
            return self.build(self._season(past)).forecast(past.values, horizon)["mean"]
        return self._fitted.forward(past.values, horizon)["mean"]

    @property
    def estimates(self) -> Any:
        return self._fitted

    def in_sample(self, values: Floats) -> Floats:
        """The one-step forecasts of the values that it was fitted to."""
        return self._fitted.predict_in_sample()["fitted"]

    @staticmethod
    def _season(past: Component) -> int:
        return past.cycle if past.cycle <= MAX_SEASON and len(past.values) >= 2 * past.cycle else 1


class Ets(Statistical):
    cost = 0.08
    options: ClassVar[Mapping[str, Any]] = {"trend": ("auto", "none", "damped")}

    def build(self, season: int) -> Any:
        from statsforecast.models import AutoETS

        form, damped = {"auto": ("ZZZ", None), "none": ("ZNZ", None), "damped": ("ZAZ", True)}[self.params["trend"]]
        return AutoETS(season, model=form, damped=damped)

    def fit(self, past: Component, horizon: int) -> None:
        # A damped trend has five parameters, and statsforecast refuses to fit them to fewer than ten points.
        if len(past.values) <= MIN_LENGTH + 3 and self.params["trend"] == "damped":
            self.params["trend"] = "auto"
        super().fit(past, horizon)


class Theta(Statistical):
    cost = 0.02
    options: ClassVar[Mapping[str, Any]] = {"form": ("standard", "dynamic", "auto")}

    def build(self, season: int) -> Any:
        from statsforecast.models import AutoTheta

        return AutoTheta(season, model={"auto": None, "standard": "STM", "dynamic": "DOTM"}[self.params["form"]])

    def in_sample(self, values: Floats) -> Floats:
        state = self._fitted.model_
        if state.get("decomposition_type") != "additive":
            return super().in_sample(values)
        # statsforecast adds this season to the residuals, so its fitted values lack it. These hold with or without
        # that fault.
        ahead = state["seas_forecast"]["mean"]
        season = ahead[np.arange(-len(values), 0) % len(ahead)]
        return self.build(1).forecast(values - season, 1, fitted=True)["fitted"] + season


class Ces(Statistical):
    cost = 0.01

    def build(self, season: int) -> Any:
        from statsforecast.models import AutoCES

        return AutoCES(season)


class Arima(Statistical):
    """Automatic ARIMA up to `max_order`. Orders are compared by their conditional fit, several times faster."""

    cost = 0.3
    takes_covariates = True
    options: ClassVar[Mapping[str, Any]] = {"max_order": 3}

    def history(self, past: Component) -> int:
        return 500 if self._season(past) == 1 else 200

    def build(self, season: int) -> Any:
        from statsforecast.models import AutoARIMA

        order = self.params["max_order"]
        start = min(order, 2)
        limits = {"max_p": order, "max_q": order, "start_p": start, "start_q": start, "max_P": 1, "max_Q": 1}
        return AutoARIMA(season_length=season, approximation=True, **limits)

    def fit(self, past: Component, horizon: int) -> None:
        self._features = [each for each in features_of(self.individual.features, past) if each.startswith("covariate")]
        table = time_columns(self._features, past, past.start, 0)
        # ARIMA refuses a column that is constant, or that repeats the others.
        self._columns: list[int] = []
        for index in range(table.shape[1] if len(table) >= 4 * MIN_LENGTH else 0):
            if np.linalg.matrix_rank(np.diff(table[:, [*self._columns, index]], axis=0)) > len(self._columns):
                self._columns.append(index)
        if self._columns:
            self._fitted = self.build(self._season(past)).fit(past.values, table[:, self._columns])
        else:
            super().fit(past, horizon)

    def forecast_one(self, past: Component, horizon: int) -> Floats:
        if not self._columns:
            return super().forecast_one(past, horizon)
        table = time_columns(self._features, past, past.start, horizon)[:, self._columns]
        return self._fitted.forward(past.values, horizon, X=table[:-horizon], X_future=table[-horizon:])["mean"]


class Croston(Model):
    library = "statsforecast.models"

    def history(self, past: Component) -> int:
        return 1_000

    def forecast_one(self, past: Component, horizon: int) -> Floats:
        from statsforecast.models import CrostonClassic

        return CrostonClassic().forecast(past.values, horizon)["mean"]


class Smoothing(Model):
    """The mean of ETS and Theta. Theta halves a trend, so it loses its say where ETS fits the past far better."""

    library = "statsforecast.models"
    cost = 0.05
    # Theta's weight is halved when its one-step squared error is this many times ETS's.
    TOLERATED = 1.5

    def history(self, past: Component) -> int:
        return 1_000

    def fit(self, past: Component, horizon: int) -> None:
        self._ets, self._theta = Ets(self.individual, self.seed), Theta(self.individual, self.seed)
        self._theta_weight = 0.5
        for model in (self._ets, self._theta):
            model.fit(past, horizon)
        if len(past.values) >= MIN_LENGTH:
            ets, theta = (
                np.mean((each.in_sample(past.values) - past.values)[2:] ** 2) + 1e-300
                for each in (self._ets, self._theta)
            )
            self._theta_weight /= 1 + min(theta / ets / self.TOLERATED, 10.0) ** 8

    def forecast_one(self, past: Component, horizon: int) -> Floats:
        ets = self._ets.forecast_one(past, horizon)
        return ets + self._theta_weight * (self._theta.forecast_one(past, horizon) - ets)


class TrendArima(Model):
    """pmdarima's non-seasonal automatic ARIMA."""

    library = "pmdarima"
    cost = 2.0

    def history(self, past: Component) -> int:
        return 1_000

    def fit(self, past: Component, horizon: int) -> None:
        self._fitted = fit_trend(past.values) if len(past.values) >= MIN_LENGTH else None

    def forecast_one(self, past: Component, horizon: int) -> Floats:
        if self._fitted is None:
            return np.full(horizon, past.values[-1])
        return forecast_trend(self._fitted, past.values, horizon)
